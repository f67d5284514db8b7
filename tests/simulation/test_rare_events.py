import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from sklearn.linear_model import Ridge

from ope_trulr import (
    AdaptiveEstimator,
    CVaR,
    Episodes,
    LREstimator,
    Quantile,
    TruLREstimator,
    compare,
    read_log,
    scan_log,
)

NORMAL = stats.norm()


def shifted(rng, n, mean):
    """Draws, and their log ratios against the standard normal."""
    x = rng.normal(mean, 1, n)
    return x, mean**2 / 2 - mean * x


def normal_tail(rng, n):
    x, logs = shifted(rng, n, 6)
    return logs, x > 6


def exponential_tail(rng, n):
    x = rng.exponential(21, n)
    return np.log(21) - x + x / 21, x > 20.7


def corner(rng, n):
    x, logs = shifted(rng, (n, 2), 4)
    return logs.sum(axis=1), (x > 4).all(axis=1)


def binomial_tail(rng, n):
    x = rng.binomial(100, 0.32, n)
    return stats.binom.logpmf(x, 100, 0.1) - stats.binom.logpmf(x, 100, 0.32), x >= 32


def fitted(logs, rewards):
    return AdaptiveEstimator(log_ratios=True, unseen_reward=0).fit(logs, rewards)


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (normal_tail, NORMAL.sf(6)),
        (exponential_tail, np.exp(-20.7)),
        (corner, NORMAL.sf(4) ** 2),
        (binomial_tail, stats.binom.sf(31, 100, 0.1)),
    ],
)
@pytest.mark.slow
def test_tails_are_covered_at_the_textbook_width(draw, truth, rng):
    covered, widths, statuses = [], [], []
    for _ in range(100):
        logs, hits = draw(rng, 4000)
        terms, estimator = np.exp(logs) * hits, fitted(logs, hits)
        low, high = estimator.interval()
        assert estimator.estimate() == pytest.approx(terms.mean(), rel=1e-9, abs=0)
        covered.append(low <= truth <= high)
        widths.append((high - low) / (2 * 1.96 * stats.sem(terms)))
        statuses.append(estimator.diagnostics().status)
    assert np.mean(covered) >= 0.9 and 0.99 < np.mean(widths) < 1.1 and set(statuses) == {"ok"}


@pytest.mark.parametrize("kind", [AdaptiveEstimator, LREstimator, TruLREstimator])
@pytest.mark.parametrize("behavior", [stats.norm(4), stats.expon(4, 0.25)], ids=["shifted", "inside the event"])
def test_the_textbook_exercise(kind, behavior):
    x = behavior.rvs(20_000, random_state=0)
    estimator = kind(target=NORMAL, behavior=behavior, unseen_reward=0).fit(x, x > 4)
    interval = estimator.interval()
    assert interval.low < NORMAL.sf(4) < interval.high < 1.1 * interval.low
    assert estimator.diagnostics().status == "ok" and not interval.guaranteed
    assert any("unseen_reward" in sentence for sentence in interval.assumptions)


def test_the_complement_has_the_mirrored_answer(rng):
    x, logs = shifted(rng, 5000, 4)
    event, rest = fitted(logs, x > 4), AdaptiveEstimator(log_ratios=True, unseen_reward=1).fit(logs, x <= 4)
    assert 1 - rest.estimate() == pytest.approx(event.estimate())
    assert 1 - np.array(rest.interval()) == pytest.approx(event.interval()[::-1], rel=1e-4)


def test_the_figures_are_of_ratio_times_reward(rng):
    x, logs = shifted(rng, 10_000, 4)
    terms, found = np.exp(logs) * (x > 4), fitted(logs, x > 4).diagnostics()
    assert found.effective_sample_size == pytest.approx(terms.sum() ** 2 / (terms @ terms))
    assert found.pareto_k == pytest.approx(array_stats.psislw(-np.log(terms + 1e-300))[1], abs=0.01)


def test_the_verdict_names_the_statement_only_where_it_would_help(rng):
    x, logs = shifted(rng, 20_000, 4)
    assert "unseen_reward" in AdaptiveEstimator(log_ratios=True).fit(logs, x > 4).diagnostics().verdict
    noisy = AdaptiveEstimator(log_ratios=True).fit(logs, rng.normal(size=x.size)).diagnostics()
    assert noisy.status != "ok" and "unseen_reward" not in noisy.verdict


@pytest.mark.parametrize("mean", [-1, 8])
def test_a_sampler_that_misses_the_event_is_flagged(mean, rng):
    for _ in range(20):
        x, logs = shifted(rng, 5000, mean)
        estimator = fitted(logs, x > 4)
        assert estimator.diagnostics().status == "unreliable" and estimator.interval().high > NORMAL.sf(4)


def test_one_draw_from_a_second_region_is_flagged(rng):
    x, logs = shifted(rng, 20_000, 4)
    hits = x > 4
    hits[np.argmin(np.abs(x - 3.5))] = True  # As when another coordinate passes its own threshold.
    estimator = fitted(logs, hits)
    assert estimator.diagnostics().status == "unreliable" and "region" in estimator.diagnostics().verdict
    assert estimator.interval().high > 2 * NORMAL.sf(4)


@pytest.mark.parametrize("side", [1, -1])
def test_far_quantiles_and_tail_means(side, rng):
    tail, covered = 1e-7, []
    quantile = NORMAL.isf(tail)
    for _ in range(20):
        x, logs = shifted(rng, 5000, 5 * side)
        for metric, truth in ((Quantile, quantile), (CVaR, NORMAL.pdf(quantile) / tail)):
            statistic = metric(1 - tail if side > 0 else tail)
            estimator = AdaptiveEstimator(log_ratios=True, unseen_reward=0, statistic=statistic).fit(logs, x)
            low, high = estimator.interval()
            assert high - low < 0.05 and estimator.diagnostics().status == "ok"
            covered.append(low <= side * truth <= high)
    assert np.mean(covered) >= 0.85


@pytest.mark.usefixtures("on_engine")
def test_a_file_gives_the_same_in_memory_on_an_engine_and_at_the_shell(rng, tmp_path, cli):
    x = rng.normal(5, 1, 6000)
    path = tmp_path / "draws.csv"
    pd.DataFrame({"reward": 1 * (x > 5), "propensity": NORMAL.pdf(x - 5), "wanted": NORMAL.pdf(x)}).to_csv(
        path, index=False
    )
    expected = fitted(12.5 - 5 * x, x > 5)
    for log in (read_log(path), scan_log(path)):
        row = compare(["wanted"], log, estimator=AdaptiveEstimator(unseen_reward=0)).iloc[0]
        assert [row["value"], row["low"], row["high"]] == pytest.approx(
            [expected.estimate(), *expected.interval()], rel=1e-3, abs=0
        )
        assert row["status"] == "ok"
    values = cli.values(path, "--target", "wanted", "--unseen-reward", 0)
    assert values == pytest.approx(dict.fromkeys(["adaptive", "lr", "trulr"], expected.estimate()), rel=1e-6, abs=0)


def test_an_action_that_is_never_logged_earns_the_stated_reward():
    log = pd.DataFrame({"action": ["a", "b"] * 500, "reward": [1.0, 0.0] * 500, "propensity": 0.5, "new": 0.25})
    assert AdaptiveEstimator(target="new", unseen_reward=0.8).fit(log).estimate() == pytest.approx(0.25 + 0.5 * 0.8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"normalize": True}, "normalize and unseen_reward"),
        ({"unnormalized": True}, "how much weight is unseen"),
        ({"reward_model": Ridge()}, "reward model"),
        ({"setting": Episodes()}, "single rows"),
        ({"reward_range": (0.5, 2)}, "outside the rewards' range"),
        ({"unseen_reward": "none"}, "must be a number"),
    ],
)
def test_statements_that_conflict_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        LREstimator(**{"unseen_reward": 0} | settings).fit([1.0, 1.0], [1.0, 2.0])
