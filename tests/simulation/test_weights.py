import pickle

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from sklearn.base import clone

from ope_trulr import AdaptiveEstimator, EvaluationWarning, LREstimator, Quantile, TruLREstimator, compare, scan_log
from ope_trulr.datasets import AsianCall, LogPricePaths

KINDS = [AdaptiveEstimator, LREstimator, TruLREstimator]
BEHAVIOR, TARGET = stats.norm(0, 1.5), stats.norm(0.5, 1)
X = BEHAVIOR.rvs(2000, random_state=0)
LOGS = TARGET.logpdf(X) - BEHAVIOR.logpdf(X)


class Kernel:
    """The target without its constant, and with another."""

    def __init__(self, mean, offset=0.0):
        self.mean, self.offset = mean, offset

    def logpdf(self, x):
        return self.offset - (x - self.mean) ** 2 / 2


def answers(estimator):
    return [estimator.estimate(), *estimator.interval(), estimator.diagnostics().effective_sample_size]


@pytest.mark.parametrize("kind", KINDS)
@given(offset=st.floats(-5000, 5000))
def test_the_answer_does_not_depend_on_the_constant(kind, offset):
    plain, moved = (kind(log_ratios=True, unnormalized=True).fit(LOGS + each, X**2) for each in (0, offset))
    assert answers(moved) == pytest.approx(answers(plain), rel=1e-6)
    assert moved.log_normalizing_constant_ - plain.log_normalizing_constant_ == pytest.approx(offset, abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_scaled_weights_and_densities_give_the_self_normalised_answer(kind):
    weights = np.exp(LOGS - LOGS.max())
    value = np.average(X**2, weights=weights)
    error = np.linalg.norm(weights * (X**2 - value)) / weights.sum()
    for estimator in (
        kind(unnormalized=True).fit(weights, X**2),
        kind(target=Kernel(0.5, 800), behavior=BEHAVIOR, unnormalized=True).fit(X, X**2),
    ):
        assert estimator.estimate() == pytest.approx(value, abs=0.01 * error)
        assert estimator.interval(method="normal") == pytest.approx((value - 1.96 * error, value + 1.96 * error), 1e-3)
        assert np.ptp(estimator.interval()) < 1.1 * 2 * 1.96 * error and estimator.diagnostics().status == "ok"


def test_logarithms_give_what_ratios_do():
    logs = np.append(LOGS, -np.inf)
    rewards = np.append(X, 0) > 0
    assert answers(AdaptiveEstimator(log_ratios=True).fit(logs, rewards)) == answers(
        AdaptiveEstimator().fit(np.exp(logs), rewards)
    )
    assert not AdaptiveEstimator(log_ratios=True, unnormalized=True).fit(logs, rewards).interval().guaranteed


def test_a_missing_constant_is_named():
    with pytest.raises(ValueError, match="unnormalized=True"):
        AdaptiveEstimator(target=Kernel(0.5, 800), behavior=BEHAVIOR).fit(X, X)
    with pytest.warns(EvaluationWarning, match="unnormalized=True"):
        AdaptiveEstimator(log_ratios=True).fit(LOGS - 800, X)
    with pytest.raises(ValueError, match="log_ratios=True"):
        AdaptiveEstimator().fit(LOGS, X)
    assert "unnormalized=True" in AdaptiveEstimator().fit(np.exp(LOGS - LOGS.max()), X).diagnostics().verdict


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.slow
def test_the_constant_and_the_value_are_covered_for_draws_and_for_a_chain(correlation, rng):
    scores, covered, time = [], [], np.arange(4000) if correlation else None
    for _ in range(40):
        x = 1.5 * signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=4100))[100:]
        estimator = AdaptiveEstimator(target=Kernel(0.5), behavior=BEHAVIOR, unnormalized=True).fit(x, x, time=time)
        error = estimator.log_normalizing_constant_ - np.log(2 * np.pi) / 2
        scores.append(error / estimator.log_normalizing_constant_error_)
        low, high = estimator.interval()
        covered.append(low <= 0.5 <= high)
    assert 0.7 < np.std(scores) < 1.35 and np.mean(covered) >= 0.88


def test_pareto_smoothing_agrees_with_arviz(rng):
    logs, rewards = 2.5 * rng.normal(size=4000) + 800, rng.normal(size=4000)
    smoothed, shape = array_stats.psislw(-logs)
    estimator = LREstimator(rule="pareto", log_ratios=True, unnormalized=True).fit(logs, rewards)
    assert estimator.weights_ / 4000 == pytest.approx(np.exp(smoothed), rel=0.02)
    assert estimator.diagnostics().pareto_k == pytest.approx(shape, abs=0.01)


def test_a_heavy_tail_is_unreliable_where_the_constant_is_unknown(rng):
    estimator = AdaptiveEstimator(unnormalized=True).fit(1 + rng.pareto(1, 50_000), 100 + rng.normal(size=50_000))
    assert estimator.diagnostics().status == "unreliable" and "Pareto k" in estimator.diagnostics().verdict


@pytest.mark.parametrize(
    "estimator",
    [
        AdaptiveEstimator(),
        AdaptiveEstimator(unnormalized=True),
        LREstimator(),
        LREstimator(rule="pareto", normalize=True),
        TruLREstimator(5.0),
        TruLREstimator(normalize=True),
    ],
    ids=repr,
)
def test_the_weights_give_the_estimate(estimator, heavy):
    weights = estimator.fit(*heavy).weights_
    assert np.mean(weights * heavy[1]) == pytest.approx(estimator.estimate(), rel=1e-9)
    if isinstance(estimator, AdaptiveEstimator) or estimator.normalize:
        assert weights.mean() == pytest.approx(1)


def test_the_weights_of_several_behaviours_are_in_the_rows_order(rng):
    source = rng.integers(2, size=500)
    x, behaviors = rng.normal(source, 1), [stats.norm(0), stats.norm(1)]
    estimator = LREstimator(target=TARGET, behavior=behaviors, combine="per-source").fit(x, x, source=source)
    assert estimator.weights_ == pytest.approx(TARGET.pdf(x) / stats.norm.pdf(x, source))


def test_a_lazy_log_has_no_weights(table):
    assert not hasattr(LREstimator(target="good").fit(scan_log(table)), "weights_")


@pytest.mark.parametrize("statistic", [None, Quantile(0.9)])
def test_several_outputs_give_what_each_gives_alone(statistic):
    outputs = pd.DataFrame({"first": X, "second": X**2, "positive": X > 0})
    template = AdaptiveEstimator(target=TARGET, behavior=BEHAVIOR, statistic=statistic)
    alone = [clone(template).fit(X, outputs[name].to_numpy()) for name in outputs]
    for y in (outputs, outputs.to_numpy(dtype=float)):
        estimator = pickle.loads(pickle.dumps(clone(template).fit(X, y)))
        assert list(estimator.estimate()) == list(estimator.estimate(X, y)) == [each.estimate() for each in alone]
        assert np.array(estimator.interval()).T.tolist() == [list(each.interval()) for each in alone]
        assert estimator.weights_.shape == (2000, 3)
    assert list(template.fit(X, outputs).interval().low.index) == list(outputs)
    with pytest.raises(ValueError, match="3 outputs"):
        template.estimate(X, outputs[["second", "first", "positive"]])


def test_the_verdict_on_several_outputs_names_the_worst():
    outputs = pd.DataFrame({"fine": X**2, "never": 0.0})
    found = AdaptiveEstimator(log_ratios=True).fit(LOGS, outputs).diagnostics()
    assert found.status == "unreliable" and found.verdict.startswith("Output 'never'")


def test_value_at_risk_of_an_option_agrees_with_direct_simulation():
    drawn, today, payoff = LogPricePaths(100, 0.3), LogPricePaths(101, 0.27), AsianCall(100)
    direct = np.sort(payoff(today.rvs(200_000, 1)))
    paths = drawn.rvs(20_000, 0)
    table = compare(
        {"today": today},
        paths,
        pd.DataFrame({"loss": payoff(paths)}),
        estimator=AdaptiveEstimator(behavior=drawn),
        outcomes=["p99(loss)", "cvar99(loss)"],
        confidence_level=0.99,
    )
    truths = np.array([direct[198_000], direct[198_000:].mean()])
    assert (table["low"] < truths).all() and (truths < table["high"]).all()
    assert table["value"].to_numpy() == pytest.approx(truths, rel=0.03)
