"""Files that are small to send and would be huge to read, and bytes of any kind."""

import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ope_trulr import EvaluationWarning, LREstimator, read_log, scan_log


def test_a_far_cell_takes_no_room(tmp_path):
    book = openpyxl.Workbook()
    for row in (["reward", "propensity", "new"], [3, 0.5, 0.25], [1, 0.5, 0.75]):
        book.active.append(row)
    book.active.cell(300_000, 16_384).number_format = "0%"
    book.active.cell(2, 16_000).value = "a note"
    book.save(path := tmp_path / "log.xlsx")
    log = scan_log(path)
    assert LREstimator(target="new").fit(log).estimate() == 1.5
    assert sum(file.stat().st_size for file in log._scan.space.folder.iterdir()) < 100_000


def test_a_workbook_that_unpacks_to_too_much(tmp_path):
    openpyxl.Workbook().save(path := tmp_path / "log.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * (40 << 20))
    with pytest.raises(ValueError, match="100 times its size"):
        read_log(path)


def test_named_columns_are_read_from_a_very_wide_file(cli, tmp_path):
    names = [*(f"x{i}" for i in range(30_000)), "reward", "propensity", "new"]
    (path := tmp_path / "log").write_text(",".join(names) + "\n" + ("0," * 30_000 + "3,0.5,0.25\n") * 2)
    result = cli.json(path, "--target", "new", "--estimator", "lr")
    assert result["results"][0]["value"] == 1.5 and "30,003 columns" in result["warnings"][0]


@pytest.mark.parametrize("method", ["auto", "normal", "bootstrap"])
def test_the_limit_on_segments_holds_for_every_method(cli, tmp_path, method):
    pd.DataFrame({"reward": 1, "propensity": 0.5, "target": 0.5, "id": range(10_001)}).to_csv(tmp_path / "log")
    assert "over 10,000 values" in cli.error(tmp_path / "log", "--by", "id", "--method", method)


SAMPLES = [
    b'action;reward;propensity\n"a";1,5;50%\nb;TRUE;0,25\nTotal;2,5;\n',
    b'{"action": "a", "reward": 1, "propensity": 0.5}\n{"action": 2, "reward": "2,5", "propensity": 1e-1}\n',
    b"1 2:-1:0.5 'tag|u a:2 b\n3:0:0.25 | c\n",
    b"shared | s\n0:1:0.5 | a\n| b\n\nshared | t\n| a\n0:0:0.5 | b\n",
    b"ccb shared | s\nccb action | a\nccb action | b\nccb slot 0:1:0.5,1:0.5 0,1 |\nccb slot 1:0:1 |\n",
    b"slates shared 1 | s\nslates action 0 | a\nslates action 0 | b\nslates slot 1:0.5,0:0.5 |\n",
    b'{"_label_cost":0,"_label_probability":0.5,"_label_Action":1,"a":[1,2],"EventId":"e","c":{"u":{"x":[1]}},"pdrop":0}\n'
    b'{"RewardValue":1,"EventId":"e"}\n',
    b'{"_outcomes":[{"_label_cost":1,"_a":[0,1],"_p":[0.5,0.5]}],"c":{"_multi":[{"x":1},{}],"_slots":[{"_inc":[0,1]}]}}\n',
    b'{"type":"SampleBatch","eps_id":[1,1],"t":[0,1],"actions":[0,1],"rewards":[1,0],"action_logp":[-1,-1],"obs":[[1],[2]]}\n',
]
PIECES = [*(bytes([byte]) for byte in b"\n\r\",;:|[]{}' -.09\0\xff"), b"null", b"[]", b"{}", b"1e999", b'"x"', b""]


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(st.sampled_from(PIECES)) + data[start + draw(st.integers(0, 6)) :]
    return data


@settings(max_examples=100)
@given(damaged() | damaged() | st.binary(max_size=60))
@pytest.mark.slow
def test_any_bytes_give_a_log_or_a_clear_error(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "bytes").write_bytes(data)
    with warnings.catch_warnings(action="ignore", category=EvaluationWarning):
        try:
            assert np.isfinite(read_log(path)["reward"]).all()
        except ValueError as error:
            assert type(error) is ValueError and str(path) in str(error)


EVENTS = st.lists(
    st.tuples(
        st.integers(1, 3),
        st.integers(-(10**9), 10**9).map(lambda n: n / 16),
        st.integers(1, 10**4).map(lambda n: n / 1e4),
    ),
    min_size=1,
    max_size=6,
)


def dsjson(a, r, p):
    return json.dumps({"_label_cost": -r, "_label_probability": p, "_label_Action": a})


LINES = {
    "csv": ("action,reward,propensity\n", "{},{!r},{!r}".format),
    "european": (
        "action;reward;propensity\n",
        lambda a, r, p: f"{a};{r:_.4f};{p:.4f}".replace(".", ",").replace("_", "."),
    ),
    "json": ("", lambda a, r, p: json.dumps({"action": a, "reward": r, "propensity": p})),
    "vw": ("", lambda a, r, p: f"{a}:{-r}:{p} t|f x"),
    "adf": ("", lambda a, r, p: "shared |\n" + "".join(f"0:{-r}:{p} " * (i == a) + "| x\n" for i in range(4))),
    "ccb": ("", lambda a, r, p: "ccb shared |\n" + "ccb action |\n" * 4 + f"ccb slot {a}:{-r}:{p} |\n"),
    "slates": ("", lambda a, r, p: f"slates shared {-r} |\n" + "slates action 0 |\n" * 4 + f"slates slot {a}:{p} |\n"),
    "dsjson": ("", dsjson),
    "rllib": ("", lambda a, r, p: json.dumps({"eps_id": [0], "actions": [a], "rewards": [r], "action_prob": [p]})),
}


@pytest.mark.filterwarnings("ignore:.*totals or means")
@pytest.mark.parametrize("form", [*LINES, "xlsx", "parquet"])
@settings(max_examples=5)
@given(events=EVENTS)
@pytest.mark.slow(but_every=7)
def test_a_log_reads_back_the_same(tmp_path_factory, form, events):
    path, frame = (
        tmp_path_factory.getbasetemp() / "log.xlsx",
        pd.DataFrame(events, columns=["action", "reward", "propensity"]),
    )
    if form in LINES:
        path.write_text(LINES[form][0] + "\n".join(LINES[form][1](*event) for event in events))
    else:
        (frame.to_excel if form == "xlsx" else frame.to_parquet)(path, index=False)
    pd.testing.assert_frame_equal(read_log(path)[list(frame)], frame, check_dtype=False, rtol=1e-14)


@pytest.mark.slow
def test_a_very_wide_file_keeps_the_columns_that_the_question_needs(tmp_path, cli):
    columns = {f"x{i}": [0, 0] for i in range(300)} | {"new[a]": [0.2, 0.2], "new[b]": [0.8, 0.8]}
    columns |= {f"y{i}": [0, 0] for i in range(5000)} | {"action": ["a", "b"], "reward": [0, 1], "propensity": 0.5}
    pd.DataFrame(columns).to_csv(path := tmp_path / "wide.csv", index=False)
    found = cli.json(path, "--target", "new[{action}]", "--estimator", "lr")
    assert found["results"][0]["value"] == pytest.approx(0.8)
    found = cli.json(path, "--target-always", "b", "--estimator", "lr")
    assert found["results"][0]["value"] == 1 and "Beyond the first 200," in str(found["warnings"])
