"""A question has one answer, whether its log is in memory or on an engine."""

import itertools
import warnings

import pytest
from mixes import draw_log, evaluated, opened

pytestmark = pytest.mark.usefixtures("on_engine")

FEATURES = ["predictions", "certain", "weights", "ratio quantile", "groups", "time", "segments", "baseline"]
PAIRS = [" ".join(pair) for pair in itertools.combinations(FEATURES, 2) if pair != ("predictions", "ratio quantile")]
CROWDED = [
    "predictions ratio",
    "predictions certain weights groups time segments baseline",
    "certain weights ratio tail groups time baseline margins",
    "trial arms baseline mismatch bins cost",
    "trial arms repeats several",
    "listed arms certain counts segments",
    "episodes predictions weights groups baseline",
    "slates time segments",
]
WORDS = ["candidate", "outcome", "segment", "grade", "safety", "guaranteed", "caveat", "assumptions", "n"]
POINTS = ["value", "lift", "changed_share"]
ENDS = ["low", "high", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]


@pytest.mark.parametrize(("seed", "words"), list(enumerate(PAIRS + CROWDED)))
@pytest.mark.slow(but_every=7)
def test_the_engine_gives_the_answer_in_memory(seed, words):
    mix = set(words.split())
    log = draw_log(100 + seed, mix)
    with warnings.catch_warnings(action="ignore"):
        eager, lazy = (evaluated(opened(log, mix, route), mix).to_dict() for route in ("memory", "engine"))
    assert any("on its engine" in note for note in lazy["notes"])
    for key in ("action", "candidate", "grade", "headline"):
        assert lazy["recommendation"][key] == eager["recommendation"][key]
    assert lazy["selected"] == eager["selected"]
    for ours, theirs in zip(lazy["results"], eager["results"], strict=True):
        assert {key: ours.get(key) for key in WORDS} == {key: theirs.get(key) for key in WORDS}
        assert ours["diagnostics"]["status"] == theirs["diagnostics"]["status"]
        assert all(ours[key] == pytest.approx(theirs[key], rel=1e-6, abs=1e-9) for key in POINTS if key in theirs)
        for low, high in zip(ENDS[::2], ENDS[1::2], strict=True):
            if theirs[low] is not None and theirs[high] is not None:
                slack = 0.03 * (theirs[high] - theirs[low]) + 1e-9
                assert [ours[low], ours[high]] == pytest.approx([theirs[low], theirs[high]], abs=slack)
