"""One rule for labels, by every way in."""

import warnings

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from ope_trulr import (
    DeterministicPolicy,
    EvaluationWarning,
    FunctionPolicy,
    LREstimator,
    SoftmaxPolicy,
    TablePolicy,
    read_log,
    scan_log,
)
from ope_trulr._labels import spelling


def saved(write):
    def way(frame, folder):
        write(frame, path := folder / "log")
        return path

    return way


as_csv = saved(lambda frame, path: frame.to_csv(path, index=False, na_rep="NaN"))
as_json = saved(lambda frame, path: frame.to_json(path, orient="records", lines=True))
WAYS = {
    "memory": lambda frame, _: frame,
    "read csv": lambda *given: read_log(as_csv(*given)),
    "read frame": lambda frame, _: read_log(frame),
    "scan csv": lambda *given: scan_log(as_csv(*given)),
    "scan json": lambda *given: scan_log(as_json(*given)),
    "scan parquet": lambda *given: scan_log(saved(pd.DataFrame.to_parquet)(*given)),
    "duckdb": lambda frame, _: scan_log(duckdb.connect().from_df(frame)),
    "polars": lambda frame, _: scan_log(pl.from_pandas(frame, nan_to_null=False).lazy()),
    "dask": lambda frame, _: scan_log(dd.from_pandas(frame, 2)),
}


@pytest.fixture(params=WAYS)
def value(request, tmp_path):
    """LR's estimate where row i earns 2 ** i, so that it tells which rows matched; and the warnings."""

    def estimate(target, **columns):
        n = len(columns["action"])
        frame = pd.DataFrame({"reward": 2.0 ** np.arange(n), "propensity": 1 / n, **columns})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EvaluationWarning)
            found = LREstimator(target=target).fit(WAYS[request.param](frame, tmp_path)).estimate()
        return pytest.approx(found), " ".join(str(w.message) for w in caught if w.category is EvaluationWarning)

    return estimate


@pytest.mark.parametrize(
    ("action", "choice", "matched"),
    [
        ([1, 0, 1, 0], [True, True, False, False], 1 + 8),
        (["1", "0", "1", "0"], [1.0, 0.0, 0.0, 1.0], 1 + 2),
        (["2.50", "3.00", "off", "2.50"], [2.5, 3.0, 3.0, 3.0], 1 + 2),
        (["2.1", "2.10", "2.1", "2.10", "x"], ["2.1", "2.1", "2.10", "2.10", "2.1"], 1 + 8),
        (np.float32([0.1, 0.7, 0.1]), [0.1, 0.1, 0.7], 1),
        (pd.Categorical(["a", "b", "a"]), pd.Categorical(["b", "b", "a"], ["b", "a"]), 2 + 4),
    ],
)
@pytest.mark.slow(but_every=7)
def test_choices_match_by_meaning(value, action, choice, matched, request):
    if "scan json" in request.node.name and np.asarray(action).dtype == np.float32:
        action = [0.1, 0.7, 0.1]  # pandas writes single precision with ten digits.
    assert value(DeterministicPolicy("choice"), action=action, choice=choice)[0] == matched


def test_uniform_counts_each_action_once(value):
    assert value("uniform", action=["7", "7,000", "7.0", "x"]) == (15 / 3, "")
    found, said = value("uniform", action=["Mail", "mail", "<b>post</b>", "post"])
    assert found == 15 / 4 and all(label in said for label in ("'Mail'", "'mail'", "'<b>post</b>'"))


@pytest.mark.parametrize("action", [["a", "b", "NaN"], [1.5, 2.5, np.nan]])
def test_a_missing_action_is_no_action(value, action):
    with pytest.raises(ValueError, match="action"):
        value("uniform", action=action)


def test_a_missing_action_can_be_dropped_or_left_unused(tmp_path):
    (path := tmp_path / "log").write_text("action,reward,propensity,new\nx,3,0.5,0.5\nnan,9,0.5,0.5\ny,1,0.5,0.5\n")
    assert LREstimator(target="new").fit(read_log(path)).estimate() == pytest.approx(13 / 3)
    with pytest.warns(EvaluationWarning, match="1 invalid rows"):
        assert LREstimator(target="uniform").fit(scan_log(path, drop_invalid=True)).estimate() == 2


def test_choices_that_seldom_match_are_shown_beside_the_logs(value):
    found, said = value(
        DeterministicPolicy("choice"), action=["a", "b", "a", "b"], choice=["a", "arm-b", "arm-a", "arm-b"]
    )
    assert found == 1 and all(words in said for words in ("75%", "'arm-b'", "'a', 'b'"))


def test_columns_of_the_same_labels_get_one_type(tmp_path):
    (path := tmp_path / "log").write_text("action,reward,pick,age\n01,1,2,2\n2,1,2,2\nnone,1,2,2\n")
    log = read_log(path)
    assert (log["action"].tolist(), log["pick"].tolist(), log["age"].tolist()) == (
        ["01", "2", "none"],
        ["2"] * 3,
        [2] * 3,
    )


def test_policies_read_columns_by_label():
    X, y = np.arange(9.0)[:, None], np.repeat(["p", "q", "r"], 3)
    model, log = LogisticRegression().fit(X, y), pd.DataFrame({"action": y, "reward": X[:, 0], "propensity": 1.0})
    right = np.mean(model.predict_proba(X)[np.arange(9), np.arange(9) // 3] * X[:, 0])

    def shuffled(X):
        return pd.DataFrame(model.predict_proba(X), columns=model.classes_)[["q", "r", "p"]]

    for policy in (
        SoftmaxPolicy(model, actions=["r", "p", "q"]),
        SoftmaxPolicy(lambda X: np.log(shuffled(X)), actions=["p", "q", "r"]),
        FunctionPolicy(shuffled, actions=["p", "q", "r"]),
    ):
        assert LREstimator(target=policy).fit(X, log).estimate() == pytest.approx(right)
    flags = pd.DataFrame({"action": [True, False], "reward": [1.0, 0], "propensity": 0.5})
    backwards = FunctionPolicy(lambda X: pd.DataFrame({1: [0.3, 0.3], 0: [0.7, 0.7]}), actions=2)
    for policy in (backwards, TablePolicy({"0": 0.7, "1": 0.3})):
        assert LREstimator(target=policy).fit(flags).estimate() == pytest.approx(0.3)


@given(st.lists(st.text(" \t\xa0017.,-ae\u0301", min_size=1, max_size=7).filter(str.strip), min_size=1, max_size=8))
@pytest.mark.slow
def test_the_engine_spells_labels_as_python_does(labels):
    log = read_log({"action": [*labels, "x"], "reward": [1] * (len(labels) + 1)})
    assert log["action"].tolist()[:-1] == list(map(spelling, labels))


ROWS = "action,reward,propensity\nx,4,0.5\ny,0,0.25\nx,1,0.5\n"


@pytest.mark.parametrize(
    "last", ["Mean,1.67,0.42", "Grand total,5,", "Total:,5,1.25\nAverage,1.666667,0.416667", "action,reward,propensity"]
)
def test_rows_that_are_no_events_are_skipped_and_reported(cli, tmp_path, last):
    (path := tmp_path / "log").write_text(ROWS + last)
    result = cli.json(path, "--target", "uniform", "--estimator", "lr")
    assert (result["n"], result["results"][0]["value"]) == (3, pytest.approx(5 / 3)) and "skipped" in result[
        "warnings"
    ][0]


@pytest.mark.parametrize(("last", "doubt"), [("Total,2,0.5", "says 'Total'"), ("z,1.667,0.417", "totals or means")])
def test_one_sign_of_a_summary_is_a_doubt(tmp_path, last, doubt):
    (path := tmp_path / "log").write_text(ROWS + last)
    with pytest.warns(EvaluationWarning, match=doubt):
        assert len(read_log(path)) == 4


def test_an_action_may_be_called_average():
    frame = pd.DataFrame({"action": ["low", "average", "high", "average"], "reward": [0, 1, 2, 1], "propensity": 0.3})
    assert len(read_log(frame)) == 4
    said = LREstimator(target="uniform").fit(frame.assign(action=["a", "b", "a", "Total"])).diagnostics().warnings
    assert any("'Total'" in warning for warning in said)
