"""Whole answers stay as they were recorded. After a change that is meant: python tests/routes/test_pinned.py"""

import json
import warnings
from pathlib import Path

import pytest
from mixes import draw_log, evaluated, opened

RECORDED = Path(__file__).with_name("pinned.jsonl")
MIXES = [
    "",
    "peers several",
    "null several baseline",
    "lower baseline",
    "money",
    "money range peers",
    "limits null",
    "unseen certain",
    "trial arms",
    "trial arms baseline cost margins",
    "trial arms baseline cost",
    "trial arms baseline segments",
    "trial arms mismatch",
    "trial arms repeats",
    "trial arms repeats groups",
    "trial arms every_prediction baseline",
    "listed arms certain",
    "rounded",
    "predictions several",
    "predictions certain",
    "predictions weights segments",
    "model money",
    "model segments",
    "estimated",
    "estimated baseline weights",
    "weights groups",
    "counts several",
    "quantile margins",
    "quantile baseline groups",
    "tail ratio margins",
    "time anytime",
    "time groups approximate",
    "bins cost",
    "normal peers baseline",
    "episodes peers",
    "episodes predictions segments groups",
    "slates weights baseline",
    "categories",
    "engine several baseline cost",
    "engine trial arms segments",
    "engine weights ratio groups",
    "engine counts listed quantile",
    "engine predictions",
    "engine episodes",
]


def answer(seed):
    mix = set(MIXES[seed].split())
    with warnings.catch_warnings(action="ignore"):
        found = evaluated(opened(draw_log(seed, mix), mix, "engine" if "engine" in mix else "memory"), mix)
    as_json = json.loads(json.dumps(found.to_dict()), parse_float=lambda text: float(f"{float(text):.9g}"))
    return {"mix": MIXES[seed], "printed": repr(found), "json": as_json | {"version": None}}


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    pairs = value.items() if isinstance(value, dict) else enumerate(value)
    return {place: leaf for key, each in pairs for place, leaf in leaves(each, f"{path}/{key}").items()}


@pytest.mark.parametrize("seed", range(len(MIXES)), ids=MIXES)
def test_the_whole_answer_is_as_recorded(seed):
    recorded = json.loads(RECORDED.read_text(encoding="utf-8").splitlines()[seed])
    expected = {
        place: pytest.approx(leaf, rel=1e-5, abs=1e-9) if isinstance(leaf, float) else leaf
        for place, leaf in leaves(recorded).items()
    }
    assert leaves(answer(seed)) == expected


if __name__ == "__main__":
    RECORDED.write_text("".join(json.dumps(answer(seed)) + "\n" for seed in range(len(MIXES))), encoding="utf-8")
