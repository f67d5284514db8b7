import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ope_trulr import AdaptiveEstimator, EvaluationWarning, LREstimator, TruLREstimator, compare, select
from ope_trulr._inference.betting.wealth import best_stake_bound, mixture_bound
from ope_trulr._samples.points import Points, spread


def holds(interval, truth):
    return interval.low <= truth <= interval.high


def test_on_policy_clicks_give_clopper_and_pearsons_interval():
    """At a level of 95.5%, as the bound keeps a tenth of the error in hand."""
    interval = LREstimator().fit(np.ones(200), np.arange(200) < 30).interval()
    assert interval == pytest.approx(tuple(stats.binomtest(30, 200).proportion_ci(0.955)), rel=1e-3)
    assert (interval.guaranteed, interval.method) == (True, "betting")


@pytest.mark.parametrize("bound", [best_stake_bound, mixture_bound])
@pytest.mark.parametrize("n", [1, 2, 5, 20])
@pytest.mark.parametrize(
    ("values", "chances"),
    [([0, 1, 9], [0.5, 0.4, 0.1]), ([0, 0.9, 1], [0.1, 0.1, 0.8]), ([0, 1, 90], [0.9, 0.09, 0.01])],
)
def test_lower_bounds_hold_by_enumeration(bound, n, values, chances):
    missed, values = 0, np.array(values, dtype=float)
    for counts in (np.array([a, b, n - a - b]) for a in range(n + 1) for b in range(n + 1 - a)):
        if bound(Points(values[counts > 0], counts[counts > 0]), 0.1) > values @ chances:
            missed += stats.multinomial.pmf(counts, n, chances)
    assert missed <= 0.1


@given(st.lists(st.floats(0, 1e4), min_size=4, max_size=50), st.integers(1, 4))
def test_any_binning_only_loosens_the_bound(values, bins):
    values = pd.Series(values).round(6)
    sums = values.groupby(np.arange(len(values)) % bins).agg(["count", "sum", "min", "max"]).to_numpy().T
    for bound in (best_stake_bound, mixture_bound):
        exact = bound(Points(values.to_numpy(), np.ones(len(values))), 0.05)
        assert bound(spread(*sums), 0.05) <= exact * (1 + 1e-3) + 1e-9


def test_coverage_where_a_third_of_the_value_is_rarely_seen(rng):
    covered = {"auto": 0, "bootstrap": 0}
    for draw in range(400):
        rare = rng.random(200) < 0.001
        fitted = LREstimator().fit(np.where(rare, 300, 0.7 / 0.999), rare | (rng.random(200) < 0.5))
        for method in covered if draw < 25 else ["auto"]:
            covered[method] += holds(fitted.interval(method=method), 0.65)
    assert covered["auto"] >= 0.95 * 400 and covered["bootstrap"] < 12


def test_anytime_holds_over_every_look(rng):
    ever_missed = 0
    for _ in range(40):
        w = rng.lognormal(-0.5, 1, 1000)
        h = rng.random(1000) < 0.3
        looks = (LREstimator().fit(w[:n], h[:n]).interval(0.8, "anytime") for n in range(50, 1001, 50))
        ever_missed += not all(holds(interval, 0.3) for interval in looks)
    assert ever_missed <= 8
    fitted = LREstimator().fit(w, h)
    assert 1 < np.ptp(fitted.interval(method="anytime")) / np.ptp(fitted.interval()) < 1.8


@pytest.mark.parametrize("method", ["auto", "approximate", "normal"])
def test_groups_restore_coverage(method, rng):
    users, with_groups, without = np.repeat(np.arange(60), 40), 0, 0
    for _ in range(60):
        h = (rng.random(60) < 0.4)[users]
        fitted = AdaptiveEstimator().fit(rng.uniform(0.5, 1.5, users.size), {"reward": h, "shop": users})
        with_groups += holds(fitted.interval(method=method, groups="shop"), 0.4)
        without += holds(fitted.interval(method=method), 0.4)
    assert with_groups >= 53 and without < 40


def test_unbounded_rewards_are_approximate_and_cover(rng):
    covered, widths = 0, []
    for _ in range(150):
        x = rng.normal(size=500)
        interval = AdaptiveEstimator().fit(np.exp(x - 0.5), x + rng.normal(size=500)).interval()
        covered += holds(interval, 1)
        widths.append(np.ptp(interval))
    assert covered >= 138 and np.median(widths) < 0.6 and np.quantile(widths, 0.9) < 1.05
    assert (interval.guaranteed, interval.method) == (False, "approximate")


def test_the_range_is_never_taken_from_the_sample(heavy):
    w, h = heavy
    assert not LREstimator().fit(w, 0.5 * h).interval().guaranteed
    with pytest.raises(ValueError, match="reward_range"):
        LREstimator().fit(w, 0.5 * h).interval(method="betting")
    scaled = AdaptiveEstimator(reward_range=(-2, 3)).fit(w, 5 * h - 2).interval()
    assert scaled.guaranteed
    assert scaled == pytest.approx(5 * np.array(AdaptiveEstimator().fit(w, h).interval()) - 2)
    with pytest.warns(EvaluationWarning, match="Every reward is 5"):
        LREstimator(normalize=True).fit(w, 5 + 0 * h).interval()
    assert LREstimator().fit(w, 0 * h).interval(method="approximate").high > 0


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("groups", [None, np.arange(4000) // 10])
def test_intervals_scale_with_the_rewards(heavy, scale, groups):
    w, h = heavy[0], heavy[1] + 0.5
    for method in ("approximate", "normal"):
        plain, scaled = (AdaptiveEstimator().fit(w, s * h).interval(method=method, groups=groups) for s in (1, scale))
        assert np.array(scaled) / scale == pytest.approx(plain)


def test_one_sided_paper_and_bootstrap(heavy):
    fitted = TruLREstimator(alpha=1.5, divergence=3, delta=0.05).fit(*heavy)
    low, high = fitted.interval(0.9)
    assert fitted.interval(alternative="greater") == pytest.approx((low, 1))
    assert fitted.interval(alternative="less") == pytest.approx((0, high))
    paper = fitted.interval(method="paper")
    assert paper.guaranteed and paper.high == pytest.approx(fitted.estimate() + fitted.error_bound())
    assert fitted.interval(method="bootstrap") == pytest.approx(fitted.interval(method="normal"), abs=0.01)


def test_ratios_that_average_far_above_one_void_the_guarantee(heavy):
    interval = AdaptiveEstimator().fit(2 * heavy[0], heavy[1]).interval()
    assert "propensities" in interval.caveat and np.ptp(interval) > 0.05


def test_one_tiny_propensity_is_called_out_by_row(rng):
    log = pd.DataFrame({"reward": rng.random(10_000) < 0.3, "propensity": 0.5, "new": 0.5})
    assert AdaptiveEstimator(target="new").fit(log).diagnostics().status == "ok"
    log.loc[4321, "propensity"] = 1e-6
    fitted = AdaptiveEstimator(target="new").fit(log)
    diagnostics = fitted.diagnostics()
    assert (diagnostics.status, diagnostics.max_ratio_row) == ("unreliable", 4321)
    assert "row 4321" in diagnostics.verdict and diagnostics.truncated_share > 0.95
    assert fitted.estimate() == pytest.approx(0.3, abs=0.02)


def test_diagnostic_figures(heavy):
    w, h = heavy
    diagnostics = TruLREstimator(5).fit(w, h).diagnostics()
    assert diagnostics.effective_sample_size == pytest.approx(w.sum() ** 2 / (w @ w))
    assert (diagnostics.max_ratio, diagnostics.mean_ratio) == (w.max(), pytest.approx(w.mean()))
    assert diagnostics.truncated_share == pytest.approx(np.maximum(w - 5, 0).sum() / w.sum())
    assert "effective sample size" in diagnostics._repr_html_() and diagnostics.verdict in str(diagnostics)
    assert "average 0.5" in LREstimator().fit(np.full(500, 0.5), h[:500]).diagnostics().verdict


def test_compare_and_select(table):
    result = compare({"good": "good", "bad": "bad", "same": "propensity"}, table)
    assert result["decision"].tolist() == ["better", "worse", "can't tell"]
    assert result["lift"].to_numpy() == pytest.approx(result["value"] - table["reward"].mean())
    assert result.loc["same", "lift_high"] - result.loc["same", "lift_low"] < 0.005  # Pairing cancels the noise.
    assert select(result) == "good"
    alone = compare(["good"], table, confidence_level=1 - 0.05 / 3)
    assert alone.loc["good", "lift_low"] == pytest.approx(result.loc["good", "lift_low"])
    by_ratios = compare({"good": table["good"] / table["propensity"]}, y=table["reward"])
    assert by_ratios.loc["good", "value"] == result.loc["good", "value"]


@pytest.mark.parametrize("method", ["auto", "approximate", "normal"])
@pytest.mark.slow
def test_false_verdicts_are_held_down_across_candidates(method, rng):
    wrong = 0
    for _ in range(150):
        candidates = {i: rng.lognormal(-0.125, 0.5, 600) for i in range(6)}
        wrong += (compare(candidates, y=rng.random(600) < 0.3, method=method)["decision"] != "can't tell").any()
    assert wrong <= 14  # At 5%, more come once in 100 runs.
