"""Logs are sorted, so what starts late in one must be seen. The checks' sample is shrunk here to keep these quick."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ope_trulr import ConstantPolicy, compare, evaluate, read_log, scan_log
from ope_trulr._samples import runs

N, SAMPLED = 60_000, 12_000
ARMS = {"a": ConstantPolicy("a"), "b": ConstantPolicy("b")}
pytestmark = [pytest.mark.usefixtures("on_engine"), pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")]


@pytest.fixture(params=["memory", "polars", "files"])
def opened(request, tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "SAMPLED_ROWS", SAMPLED)

    def open_log(log):
        if request.param == "memory":
            return read_log(log)
        if request.param == "polars":
            return scan_log(pl.from_pandas(log).lazy())
        for number, start in enumerate(range(0, len(log), 25_000)):
            log.iloc[start : start + 25_000].to_parquet(tmp_path / f"{number}.parquet")
        return scan_log(str(tmp_path / "*.parquet"))

    return open_log


def trial(rng):
    """The arms earn the same."""
    return pd.DataFrame({"action": rng.choice(["a", "b"], N), "reward": rng.binomial(1, 0.2, N), "propensity": 0.5})


def said(log, **asked):
    result = evaluate(ARMS, log, baseline="a", **asked)
    return result.recommendation.action, " ".join(result.to_dict()["results"][-1]["diagnostics"]["warnings"])


def test_a_clean_log_raises_no_alarm_and_says_which_rows_were_checked(opened, rng):
    log = opened(trial(rng).assign(user=rng.integers(N // 4, size=N)))
    assert said(log) == ("wait", "")
    assert "12,000 rows from all over the log" in compare(ARMS, log).attrs["notes"][0]


def test_rows_lost_late_are_a_mismatch(opened, rng):
    log = trial(rng)
    lost = (log.index > N // 2) & (log["action"] == "b") & (log["reward"] == 0) & (rng.random(N) < 0.25)
    action, warnings = said(opened(log[~lost]))
    assert action == "wait" and "sample-ratio mismatch" in warnings


def test_users_who_repeat_only_late_are_found(opened, rng):
    log = trial(rng).assign(user=np.arange(N))
    late = np.arange(N // 3, N)
    log.iloc[late] = log.iloc[N // 3 + rng.integers(late.size // 8, size=late.size)]
    assert "groups='user'" in said(opened(log))[1]


def test_late_rows_that_were_logged_with_certainty_are_left_out_of_the_lift(opened, rng):
    log = trial(rng).assign(action=rng.choice(["a", "b", "c"], N), propensity=1 / 3)
    log.loc[N - 1200 :, ["action", "propensity", "reward"]] = ["a", 1.0, 1]
    row = compare([ARMS["b"]], opened(log)).iloc[0]
    varied = log.iloc[: N - 1200]
    lift = varied.loc[varied["action"] == "b", "reward"].mean() - varied["reward"].mean()
    assert row["lift"] == pytest.approx(0.98 * lift, abs=1e-3)


def test_bins_of_a_sorted_column_are_of_like_size(opened, rng):
    log = trial(rng).assign(age=np.sort(rng.gamma(9, 5, N)))
    results = evaluate([ARMS["b"]], opened(log), by="age").to_dict()["results"]
    assert [row["n"] for row in results] == pytest.approx([N / 5] * 5, rel=0.1)


@given(st.integers(1, 10**9))
def test_the_sampled_rows_are_distinct_and_spread_over_the_log(n):
    positions = runs.sampled_rows(n)
    if n <= runs.SAMPLED_ROWS:
        assert positions == slice(None)
        return
    assert np.all(np.diff(positions) > 0) and positions[0] >= 0 and positions[-1] < n
    assert np.bincount(positions * 4 // n) == pytest.approx(runs.SAMPLED_ROWS / 4, rel=0.11)
