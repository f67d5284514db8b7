"""Decisions that the logger never varied, rewards that are yet to come, and a kernel's bias."""

import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from ope_trulr import (
    AdaptiveEstimator,
    ConstantPolicy,
    ContinuousActions,
    EstimatedPolicy,
    LREstimator,
    compare,
    evaluate,
    read_log,
    scan_log,
)

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")


def with_exempt(rng, arms):
    """Key accounts, 3% of all, always get action 0. Action 1 adds 1 for the others."""
    key = rng.random(30_000) < 0.03
    action = np.where(key, 0, rng.integers(arms, size=key.size))
    reward = rng.normal(np.where(key, 200, 10 + (action == 1)), 4)
    return key, pd.DataFrame({"action": action, "reward": reward, "propensity": np.where(key, 1, 1 / arms)})


@pytest.mark.parametrize("reader", [read_log, scan_log])
@pytest.mark.parametrize("arms", [2, 3])
def test_the_lift_leaves_out_decisions_that_were_certain(arms, reader, rng):
    key, log = with_exempt(rng, arms)
    row = compare([ConstantPolicy(1)], reader(log)).iloc[0]
    assert row["grade"] == "likely better" and row["lift_low"] < 0.97 * (1 - 1 / arms) < row["lift_high"]
    assert f"leaves out {100 * key.mean():.3g}%" in row["summary"] and row["status"] == "caution"
    plain = compare([ConstantPolicy(1)], reader(log), estimator=LREstimator()).iloc[0]
    weighted = arms * log["reward"] * (log["action"] == 1)
    assert plain["value"] == pytest.approx(weighted.mean())
    assert plain["lift"] == pytest.approx(((weighted - log["reward"]) * ~key).mean())


def test_that_holds_with_a_model_and_against_a_baseline(rng):
    key, log = with_exempt(rng, 2)
    X, estimator = np.column_stack([key, rng.normal(size=key.size)]), AdaptiveEstimator(reward_model=Ridge())
    row = compare([ConstantPolicy(1), ConstantPolicy(0)], X, log, estimator=estimator, baseline=0).loc[1]
    assert row["grade"] == "likely better" and row["lift_low"] < 0.97 < row["lift_high"]


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_so_it_does_where_an_action_is_not_on_offer(reader, rng):
    key, log = with_exempt(rng, 3)
    log = log.assign(
        action=np.where(key, 2 * rng.integers(2, size=key.size), log["action"]), has_0=1, has_1=~key, has_2=1
    )
    row = compare([ConstantPolicy(1)], reader(log, propensity="uniform", eligible="has_{action}")).iloc[0]
    assert row["grade"] == "likely better" and row["lift_low"] < 0.97 * 2 / 3 < row["lift_high"]


def conversions(rng, delays, n=60_000):
    day, action = rng.random(n) * 28, rng.integers(2, size=n)
    reward = (rng.random(n) < 0.2) & (day + rng.exponential(np.take(delays, action)) < 28)
    when = pd.Timestamp("2026-03-01") + pd.to_timedelta(day.astype(int), "D")
    return pd.DataFrame({"action": action, "reward": reward * 1, "propensity": 0.5, "when": when})


def test_late_rewards_are_named_with_a_way_to_leave_them_out(cli, tmp_path, rng):
    conversions(rng, (2, 0.1)).to_csv(path := tmp_path / "log.csv", index=False)
    flags = [path, "--target-always", 1, "--time", "when", "--estimator", "adaptive"]
    found = cli.json(*flags)
    (warning,) = (each for each in found["results"][0]["diagnostics"]["warnings"] if "may be late" in each)
    assert not found["results"][0]["guaranteed"]
    start = shlex.split(warning.partition("--before")[2].removesuffix("."))[0]
    mature = cli.json(*flags, "--before", start)
    assert "2026-03-22" < start < "2026-03-28" and not any(
        "late" in each for each in mature["results"][0]["diagnostics"]["warnings"]
    )
    assert mature["n"] == (pd.read_csv(path)["when"] < start).sum() and "left out" in str(mature)
    assert "runs from 2026-03-01" in cli.error(*flags, "--before", 7)


def test_weekends_trends_and_steps_are_not_taken_for_delay(rng):
    log = conversions(rng, (0, 0))
    day = (log["when"] - log["when"].min()).dt.days
    for kept in (np.where(day % 7 > 4, 0.6, 1), 1 - day / 60, np.where(day < 12, 1, 0.5), 1):
        thinned = log.assign(reward=log["reward"] * (rng.random(len(log)) < kept))
        assert compare([ConstantPolicy(1)], thinned, time="when").iloc[0]["guaranteed"]
    with pytest.raises(ValueError, match="needs time"):
        evaluate([ConstantPolicy(1)], log, before="2026-03-20")


@pytest.mark.parametrize(
    ("mean", "dose"), [(lambda a: 1.0 * (a > 4), 4.02), (lambda a: -np.abs(a - 5), 5), (lambda a: a / 5, 0)]
)
def test_a_kernels_interval_holds_beside_a_step_at_a_peak_and_at_an_edge(mean, dose, rng):
    covered = 0
    for _ in range(30):
        action = rng.uniform(0, 10, 3000)
        log = pd.DataFrame({"action": action, "reward": rng.normal(mean(action), 2), "propensity": 0.1})
        low, high = (
            AdaptiveEstimator(target=ConstantPolicy(dose), setting=ContinuousActions((0, 10))).fit(log).interval()
        )
        covered += low < mean(np.float64(dose)) < high and high - low < 4
    assert covered >= 27


@pytest.mark.parametrize(("rule", "candidate", "flagged"), [("rare", 0, False), ("rare", 1, False), ("top", 0, True)])
def test_overlap_is_judged_by_what_the_candidate_needs(rule, candidate, flagged, rng):
    X = rng.normal(size=(12_000, 2))
    action = (rng.random(len(X)) < 0.009 if rule == "rare" else X[:, 0] > 1.6) * 1
    log = pd.DataFrame({"action": action, "reward": rng.random(len(X)) < 0.4})
    logger = EstimatedPolicy(LogisticRegression(C=100), doubly_robust=False)
    said = AdaptiveEstimator(target=ConstantPolicy(candidate), behavior=logger).fit(X, log).diagnostics().warnings
    assert any("deterministic" in each for each in said) == flagged
