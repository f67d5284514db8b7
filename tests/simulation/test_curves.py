import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from sklearn.base import clone

from ope_trulr import (
    AdaptiveEstimator,
    LREstimator,
    Quantile,
    TruLREstimator,
    UniformPolicy,
    design_logger,
    plots,
    read_log,
    scan_log,
    value_curve,
)
from ope_trulr.datasets import LogPricePaths, make_digits_log

NORMAL = stats.norm()


def normals(means):
    return {mean: stats.norm(mean) for mean in means}


@pytest.mark.parametrize(
    "estimator",
    [
        AdaptiveEstimator(),
        AdaptiveEstimator(unnormalized=True),
        AdaptiveEstimator(unseen_reward=0),
        AdaptiveEstimator(statistic=Quantile(0.8)),
        LREstimator(),
        LREstimator(normalize=True),
        TruLREstimator(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("mean", [0.3, 1.0, 2.5, 6.0])
def test_a_lone_point_is_the_estimators_own_answer(estimator, mean, rng):
    x = rng.normal(size=30_000)
    rewards, estimator = np.exp(x / 2) + rng.normal(size=x.size), clone(estimator).set_params(behavior=NORMAL)
    row = value_curve(normals([mean]), x, rewards, estimator=estimator).iloc[0]
    estimator.set_params(target=stats.norm(mean)).fit(x, rewards)
    low, high = estimator.interval(method="approximate")
    assert row["value"] == pytest.approx(estimator.estimate(), abs=1e-3 * min(high - low, 1))
    assert [row["low"], row["high"]] == pytest.approx([low, high], abs=0.02 * min(high - low, 1))
    assert row["status"] == estimator.diagnostics().status


def test_the_band_holds_everywhere_and_is_narrower_than_bonferronis(rng):
    means, held = np.linspace(-1, 1, 21), []
    targets, estimator = normals(means), AdaptiveEstimator(behavior=stats.norm(0, 1.5))
    for _ in range(150):
        x = rng.normal(0, 1.5, 3000)
        curve = value_curve(targets, x, x**2, estimator=estimator)
        held.append(((curve["low"] <= 1 + means**2) & (1 + means**2 <= curve["high"])).all())
    assert 0.91 <= np.mean(held) <= 0.99
    alone = estimator.set_params(target=targets[0]).fit(x, x**2)
    assert np.ptp(alone.interval()) < np.ptp(curve.loc[0, ["low", "high"]]) < np.ptp(alone.interval(1 - 0.05 / 21))


def test_the_curve_and_its_plot_mark_where_the_sample_ends(rng):
    x = rng.normal(size=5000)
    curve = value_curve(normals([6, 0, 1, -6]), x, x**2, estimator=AdaptiveEstimator(behavior=NORMAL))
    assert (
        curve["reliable"].to_dict() == {-6: False, 0: True, 1: True, 6: False} and curve.index.is_monotonic_increasing
    )
    ax = plots.plot_value_curve(curve, Figure().subplots())
    assert [patch.get_x() for patch in ax.patches] == [-6, 3.5]


@pytest.mark.parametrize("method", ["approximate", "betting"])
@pytest.mark.slow
def test_a_sweep_of_theta_has_a_guaranteed_band(method):
    thetas, covered = np.linspace(0, 0.9, 7), 0
    for digits in (make_digits_log(1500, random_state=seed) for seed in range(12)):
        targets = {theta: clone(digits.target).set_params(theta=theta) for theta in thetas}
        truth = 0.1 + thetas * (digits.true_value - 0.1) / digits.target.theta
        curve = value_curve(targets, digits.X, digits.log, method=method)
        covered += ((curve["low"] < truth) & (truth < curve["high"])).all()
        assert (curve["guaranteed"] == (method == "betting")).all()
    assert covered >= 10


def test_a_lazy_log_gives_the_same_values(table):
    lazy, eager = (value_curve({0: "bad", 1: "good"}, read(table), groups="user") for read in (scan_log, read_log))
    assert lazy[["value", "low", "high"]].to_numpy() == pytest.approx(eager[["value", "low", "high"]], abs=1e-3)


def test_bad_curves_are_refused(table):
    with pytest.raises(ValueError, match="Each key of targets must be a number"):
        value_curve({"good": "good"}, table)
    with pytest.raises(ValueError, match=r"At 0\.5: .*'best'"):
        value_curve({0: "good", 0.5: "best"}, table)


def exact_divergences(targets, shares, alpha):
    x = np.linspace(-25, 25, 10_001)
    each = np.array([target.pdf(x) for target in targets])
    return ((each / (shares @ each)) ** alpha * (shares @ each)).sum(axis=1) * (x[1] - x[0])


@pytest.mark.parametrize("alpha", [1.3, 2, 3])
def test_the_mixture_is_as_good_as_a_search_by_quadrature(alpha):
    targets = [stats.norm(0), stats.norm(0.2), stats.norm(0.4), stats.norm(3, 2)]
    design = design_logger(targets, alpha=alpha)

    def worst(logits):
        return exact_divergences(targets, np.exp(logits) / np.exp(logits).sum(), alpha).max()

    best = optimize.minimize(worst, np.zeros(4), method="Nelder-Mead").fun
    reached = exact_divergences(targets, design.shares.to_numpy(), alpha)
    assert reached.max() < 1.005 * best < worst(np.zeros(4))
    assert design.divergences.to_numpy() == pytest.approx(reached, rel=2e-3)


@pytest.mark.parametrize(
    ("targets", "reward", "truths"),
    [
        (normals([0, 2, 4]), lambda x: x, [0, 2, 4]),
        ({mean: stats.poisson(mean) for mean in (2, 10)}, lambda x: x, [2, 10]),
        ({s: LogPricePaths(s, 0.2, rate=0) for s in (90, 100)}, lambda x: np.exp(x[:, -1]), [90, 100]),
    ],
)
def test_the_mixture_serves_as_a_behaviour(targets, reward, truths):
    design = design_logger(targets)
    behavior = pickle.loads(pickle.dumps(design.policy))
    x = behavior.rvs(5000, random_state=0)
    curve = value_curve(targets, x, reward(x), estimator=AdaptiveEstimator(behavior=behavior), confidence_level=0.99)
    assert curve["reliable"].all() and ((curve["low"] < truths) & (truths < curve["high"])).all()
    assert (5000 / curve["effective_sample_size"]).to_numpy() == pytest.approx(design.divergences, rel=0.1)
    for target in targets.values():
        assert (
            LREstimator(target=target, behavior=behavior).fit(x, reward(x)).weights_.max() <= design.max_ratio * 1.001
        )


def test_a_baseline_keeps_all_but_the_budget():
    assert design_logger(normals([0, 2, 4]), baseline=0, budget=0.2).shares[0] == pytest.approx(0.8, abs=1e-4)
    for candidates, message in [([NORMAL, stats.poisson(2)], "discrete"), ([NORMAL, UniformPolicy(2)], "each kind")]:
        with pytest.raises(ValueError, match=message):
            design_logger(candidates)
    with pytest.raises(ValueError, match="pass X"):
        design_logger([UniformPolicy(2)])
