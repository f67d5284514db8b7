"""Guarantees that would rest on something unsaid, and width that need not be given up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

from ope_trulr import AdaptiveEstimator, ConstantPolicy, PolicyLearner, Predictions, evaluate
from ope_trulr._inference.betting import wealth
from ope_trulr._inference.dirichlet import chance_at_most
from ope_trulr._samples.points import Points

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
TREATED = ConstantPolicy(1)


def trial(action, reward, **more):
    return pd.DataFrame({"action": action, "reward": reward * 1, "propensity": 0.5, **more})


@given(st.integers(1, 10**6), st.integers(0, 10**6), st.floats(1e-7, 0.2))
def test_the_bound_on_gaffkes_chance_is_just_above_the_beta_laws(ones, zeros, chance):
    mean = stats.beta.ppf(chance, ones, zeros + 1)
    points = Points(np.array([0.0, 1.0]), np.array([zeros + 1.0, ones]))
    assert 1 - 1e-6 < chance_at_most(points, mean, chance / 100) / chance < 1.04


def test_a_proposal_that_is_too_high_is_not_taken(monkeypatch):
    points = Points(np.array([0.0, 1.0]), np.array([70.0, 30.0]))
    exact = stats.beta.ppf(0.025, 30, 71)
    monkeypatch.setattr(wealth, "lower_quantile", lambda *_: exact + 0.001)
    assert 0.15 < wealth.gaffke_bound(points, 0.025) < exact


@pytest.mark.parametrize(("n", "rate"), [(2000, 0.05), (2000, 0.5), (20_000, 0.01)])
def test_an_arms_guaranteed_value_is_near_clopper_and_pearsons(rng, n, rate):
    """The ratio varies with how evenly chance split the rows."""
    ratios = []
    for _ in range(10):
        log = trial(rng.integers(2, size=n), rng.random(n) < rate)
        ours, own = AdaptiveEstimator(target=TREATED).fit(log).interval(), log.query("action == 1")["reward"]
        exact = stats.binomtest(own.sum(), own.size).proportion_ci()
        assert ours.guaranteed
        ratios.append((ours.high - ours.low) / (exact.high - exact.low))
    assert 1 < np.mean(ratios) < 1.1


def test_ratios_that_average_over_one_by_chance_do_not_squeeze_the_interval():
    """The ratio is 2 in 532 rows of 1,000, where 500 are due, and a tenth of those rows are clicked."""
    rows = np.arange(1000)
    interval = AdaptiveEstimator().fit(2.0 * (rows < 532), rows < 53).interval()
    exact = stats.binomtest(53, 532).proportion_ci()
    assert interval.guaranteed and interval.high - interval.low > exact.high - exact.low


def test_an_outlier_in_another_arm_costs_no_width(rng):
    log = trial(np.arange(2000) % 2, rng.normal(10, 1, 2000))
    before = AdaptiveEstimator(target=TREATED).fit(log).interval()
    log.loc[0, "reward"] = 1000
    assert tuple(AdaptiveEstimator(target=TREATED).fit(log).interval()) == pytest.approx(tuple(before), abs=0.01)


@pytest.mark.parametrize("huge", [1e4, 1e12, 1e60])
def test_a_row_of_no_weight_changes_nothing(rng, huge):
    x = rng.normal(0, 1.5, 3000)
    log_ratios = np.append(stats.norm.logpdf(x) - stats.norm.logpdf(x, 0, 1.5), -300)
    plain, odd = (AdaptiveEstimator(log_ratios=True).fit(log_ratios, np.append(x**2, last)) for last in (1, huge))
    assert odd.estimate() == pytest.approx(plain.estimate(), abs=1e-3) and odd.diagnostics().status == "ok"
    assert tuple(odd.interval()) == pytest.approx(tuple(plain.interval()), abs=0.02)


def test_light_rows_that_carry_the_value_still_count():
    """E exp(3 x) comes mostly from where the ratios are small."""
    hits = 0
    for seed in range(40):
        x = np.random.default_rng(seed).normal(0, 2.5, 2000)
        log_ratios = stats.norm.logpdf(x) - stats.norm.logpdf(x, 0, 2.5)
        low, high = AdaptiveEstimator(log_ratios=True).fit(log_ratios, np.exp(3 * x)).interval()
        hits += low < np.exp(4.5) < high
    assert hits >= 37


def test_predictions_that_saw_their_rows_are_left_out(rng):
    log, x = trial(rng.integers(2, size=3000), rng.random(3000) < 0.3), rng.normal(size=(3000, 3))
    model = ExtraTreesRegressor(10, random_state=0).fit(np.column_stack([x, log["action"]]), log["reward"])
    for action in (0, 1):
        log[f"if_{action}"] = model.predict(np.column_stack([x, np.full(3000, action)]))
    modelled = AdaptiveEstimator(target=TREATED, reward_model=Predictions({0: "if_0", 1: "if_1"})).fit(log)
    assert modelled.estimate() == pytest.approx(log.query("action == 1")["reward"].mean())
    assert modelled.diagnostics().warnings


def test_groups_that_are_named_late_get_a_model_of_their_own(rng):
    user = np.repeat(np.arange(60), 20)
    x = rng.normal(size=(60, 2))[user]
    log = trial(rng.integers(2, size=60)[user], rng.normal(size=60)[user] + rng.normal(0, 0.1, 1200))
    plain = AdaptiveEstimator(target=TREATED).fit(log).interval(groups=user)
    model = ExtraTreesRegressor(10, random_state=0)
    modelled = AdaptiveEstimator(target=TREATED, reward_model=model).fit(x, log).interval(groups=user)
    assert modelled.high - modelled.low > 0.9 * (plain.high - plain.low)


def test_a_constant_reward_shows_no_range():
    log = trial(np.arange(400) % 2, np.zeros(400))
    assert not AdaptiveEstimator(target=TREATED).fit(log).interval().guaranteed
    assert AdaptiveEstimator(target=TREATED, reward_range=(0, 1)).fit(log).interval().guaranteed


def test_what_was_not_stated_is_in_the_advice(rng):
    action = rng.integers(2, size=4000)
    log = trial(action, rng.random(4000) < 0.2 + 0.3 * action, user=np.arange(4000) // 2, wait=rng.random(4000))
    assert "no larger than those seen" in evaluate(log, baseline=0, groups="user").recommendation.reason
    assert "no larger" not in evaluate(log, baseline=0, groups="user", max_group_size=2).recommendation.reason
    tail = "cvar95(wait)"
    guarded = evaluate(log, baseline=0, outcomes=["reward", tail], greater_is_better={tail: False}, margins=0.2)
    assert guarded.recommendation.action == "ship" and "nothing worse than was seen" in guarded.recommendation.reason


def test_a_failure_allows_for_all_the_guardrails():
    """One guardrail is 2.3 standard errors beyond its margin. That settles it alone, but not among twelve."""
    action, noise = np.arange(4000) % 2, np.repeat(stats.norm.ppf((np.arange(2000) + 0.5) / 2000), 2)
    others = {f"g{i}": 10 + np.roll(noise, 2 * i) for i in range(1, 12)}
    log = trial(action, 10 + noise + action, g0=10 + noise - action * (0.1 + 2.3 / 1000**0.5), **others)
    alone, among = (evaluate(log, baseline=0, outcomes=["reward", "g0", *more], margins=0.01) for more in ([], others))
    assert among.recommendation.action == "wait"
    assert alone.recommendation.action == "keep"


@pytest.mark.slow
def test_a_budget_holds_for_a_rare_dear_action():
    overspent = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, action = rng.random((1500, 1)), rng.integers(2, size=1500)
        log = trial(action, action * x[:, 0] + rng.normal(0, 0.1, 1500))
        learner = PolicyLearner(LinearRegression(), costs={1: 100}, budget=0.6, random_state=0).fit(x, log)
        overspent += 100 * np.mean(learner.predict(np.linspace(0, 1, 20_001)[:, None]) == 1) > 0.6
    assert overspent <= 2
