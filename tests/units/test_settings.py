import numpy as np
import pandas as pd
import pytest
from estimators.slates import pseudo_inverse
from matplotlib.figure import Figure
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from ope_trulr import (
    AdaptiveEstimator,
    ContinuousActions,
    DeterministicPolicy,
    Episodes,
    EstimatedPolicy,
    EvaluationWarning,
    LREstimator,
    MarginalActions,
    Slates,
    SoftmaxPolicy,
    TablePolicy,
    TruLREstimator,
    compare,
    plots,
)
from ope_trulr.datasets import (
    make_continuous_log,
    make_episode_log,
    make_many_actions_log,
    make_observational_log,
    make_slate_log,
)

CATEGORIES = make_many_actions_log(10)
CASES = {
    "per-decision": (make_episode_log, {"horizon": 5}, Episodes(0.95, horizon=5)),
    "trajectory": (make_episode_log, {"horizon": 5}, Episodes(0.95, ratios="trajectory")),
    "whole slate": (make_slate_log, {"clicks": "cascade"}, Slates(size=4)),
    "cascade": (make_slate_log, {"clicks": "cascade"}, Slates("cascade")),
    "position": (make_slate_log, {}, Slates("position")),
    "kernel": (make_continuous_log, {}, ContinuousActions((0, 1))),
    "density": (make_continuous_log, {"deterministic": False}, None),
    "categories": (make_many_actions_log, {}, MarginalActions(CATEGORIES.categories)),
    "embeddings": (make_many_actions_log, {}, MarginalActions(embeddings=CATEGORIES.embeddings)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow(but_every=7)
def test_every_estimator_interval_and_plot_works_in_every_setting(case):
    make, options, setting = CASES[case]
    data = make(20_000, random_state=0, **options)
    for cls in (LREstimator, TruLREstimator, AdaptiveEstimator):
        fitted = cls(target=data.target, behavior=data.behavior, setting=setting).fit(data.X, data.log)
        assert fitted.estimate() == pytest.approx(data.true_value, rel=0.08)
    for method in ("auto", "approximate", "normal"):
        low, high = fitted.interval(0.999, method)
        assert low < data.true_value < high < low + 0.7 * data.true_value
    assert fitted.interval().guaranteed == (case in ("per-decision", "whole slate"))
    assert fitted.diagnostics().status != "unreliable"
    assert plots.plot_ratio_tail(fitted, Figure().subplots()).lines
    assert plots.plot_boundary(fitted, Figure().subplots()).lines
    assert compare({"new": data.target}, data.X, data.log, estimator=fitted).loc["new", "lift"] > 0


EPISODES = pd.DataFrame(
    {
        "episode": ["b", "a", "a"],
        "step": [1, 2, 1],
        "reward": [5.0, 3.0, 1.0],
        "propensity": 0.25,
        "new": [0.125, 0.75, 0.5],
    }
)


def test_episodes_by_hand():
    def value(normalize=False, **options):
        return LREstimator(normalize=normalize, target="new", setting=Episodes(0.5, **options)).fit(EPISODES).estimate()

    assert value() == pytest.approx((2 * 1 + 0.5 * 6 * 3 + 0.5 * 5) / 2)
    assert value(ratios="trajectory") == pytest.approx((6 * 2.5 + 0.5 * 5) / 2)
    assert value(normalize=True) == pytest.approx(4.5 / 2.5 + 0.5 * 18 / 6.5)
    assert list(TruLREstimator(target="new", setting=Episodes()).fit(EPISODES).tau_) == [0, 1]


@pytest.mark.parametrize("steps", [[1, 3, 1], [1, 1, 1], [2, 2, 1]])
def test_missing_and_repeated_steps_are_refused(steps):
    with pytest.raises(ValueError, match=r"Episode . has step"):
        LREstimator(target="new", setting=Episodes()).fit(EPISODES.assign(step=steps))


@pytest.mark.slow
def test_adaptive_beats_per_decision_estimators_at_horizon_20():
    errors = []
    for seed in range(40):
        data = make_episode_log(300, random_state=seed)
        estimators = AdaptiveEstimator(), LREstimator(), LREstimator(normalize=True)
        fits = (e.set_params(target=data.target, setting=Episodes(0.95)).fit(data.X, data.log) for e in estimators)
        errors.append([fitted.estimate() - data.true_value for fitted in fits])
    adaptive, lr, weighted = np.mean(np.square(errors), axis=0)
    assert adaptive < min(lr / 2, weighted)


@pytest.mark.parametrize("cls", [LREstimator, TruLREstimator, AdaptiveEstimator])
@pytest.mark.parametrize("ratios", ["per-decision", "trajectory"])
@pytest.mark.slow
def test_a_thousand_steps(cls, ratios, rng):
    log = pd.DataFrame({"episode": np.repeat(np.arange(20), 1000), "step": np.tile(np.arange(1000), 20)})
    log = log.assign(reward=rng.integers(2, size=20_000), propensity=0.1, new=rng.choice([0.01, 0.19], 20_000))
    log.loc[log["episode"] == 0, "new"] = 1.0  # Its product is 1e1000.
    fitted = cls(target="new", setting=Episodes(ratios=ratios)).fit(log)
    assert np.isfinite([fitted.estimate(), *fitted.interval(), *fitted.interval(method="approximate")]).all()
    assert fitted.diagnostics().status == "unreliable"
    assert "horizon has made the log useless" in fitted.diagnostics().verdict


@pytest.mark.slow
def test_the_episode_is_the_unit_of_intervals(rng):
    lucky = rng.random(100) < 0.5
    log = pd.DataFrame({"episode": np.repeat(np.arange(100), 3), "step": np.tile(np.arange(3), 100)})
    fitted = AdaptiveEstimator(setting=Episodes(horizon=3)).fit(np.ones(300), log.assign(reward=np.repeat(lucky, 3)))
    returns = AdaptiveEstimator(reward_range=(0, 3)).fit(np.ones(100), 3.0 * lucky)
    for method in ("betting", "approximate", "normal", "bootstrap"):
        assert fitted.interval(method=method) == pytest.approx(returns.interval(method=method), rel=0.01)


def test_pseudo_inverse_matches_vw_and_refuses_what_it_must():
    data = make_slate_log(3000, random_state=0)
    log = data.log.assign(new=data.target.table[data.log["position"], data.log["action"]])
    theirs, params = pseudo_inverse.Estimator(), {"target": "new", "setting": Slates("pseudo-inverse")}
    for _, slate in log.groupby("slate"):
        theirs.add_example(slate["propensity"].tolist(), slate["reward"].sum(), slate["new"].tolist())
    fitted = LREstimator(**params).fit(log.sample(frac=1, random_state=0))
    assert fitted.estimate() == pytest.approx(theirs.get())
    low, high = interval = fitted.interval()
    assert interval.method == "normal" and low < data.true_value < high
    assert fitted.diagnostics().n == 3000
    for method in ("betting", "anytime", "approximate"):
        with pytest.raises(ValueError, match=f"'{method}' interval assumes that no ratio is negative"):
            fitted.interval(method=method)
    for name, estimator in {
        "TruLR": TruLREstimator(),
        "Adaptive": AdaptiveEstimator(),
        "pareto": LREstimator(rule="pareto"),
    }.items():
        with pytest.raises(ValueError, match=f"{name}.*negative"):
            estimator.set_params(**params).fit(log)


@pytest.mark.parametrize("choice", [0.0, 0.03, 0.25, 0.5])
def test_the_kernel_keeps_its_mass_at_the_ends(choice):
    log = pd.DataFrame({"action": (np.arange(20_000) + 0.5) / 40_000, "reward": 1.0, "propensity": 2.0, "new": choice})
    estimator = LREstimator(target=DeterministicPolicy("new"), setting=ContinuousActions((0, 0.5), bandwidth=0.1))
    assert estimator.fit(log).estimate() == pytest.approx(1, abs=1e-6)
    with pytest.raises(ValueError, match="outside the range"):
        estimator.fit(log.assign(new=0.6))


def test_the_bandwidth_shrinks_with_more_data():
    def width(n):
        logs = (make_continuous_log(n, random_state=seed) for seed in range(5))
        fits = (LREstimator(target=d.target, setting=ContinuousActions((0, 1))).fit(d.X, d.log) for d in logs)
        return np.median([fitted.bandwidth_ for fitted in fits])

    assert width(50_000) < 0.6 * width(500)


def test_marginal_ratios_halve_the_mse_of_snips():
    errors = []
    for seed in range(40):
        data = make_many_actions_log(1000, random_state=seed)
        marginal = LREstimator(
            normalize=True,
            target=data.target,
            behavior=data.behavior,
            setting=MarginalActions(data.categories),
        )
        plain = LREstimator(normalize=True, target=data.target)
        errors.append([e.fit(data.X, data.log).estimate() - data.true_value for e in (marginal, plain)])
    marginal, snips = np.mean(np.square(errors), axis=0)
    assert marginal < snips / 2


def test_marginal_ratios_by_hand():
    log = pd.DataFrame({"action": list("abc"), "reward": [1, 0, 1], "propensity": [0.1, 0.4, 0.5], "kind": list("xxy")})
    target, behavior = (
        TablePolicy({"a": 0.6, "b": 0.2, "c": 0.2}),
        TablePolicy({"a": 0.1, "b": 0.4, "c": 0.5}),
    )
    exact = LREstimator(target=target, behavior=behavior, setting=MarginalActions("kind"))
    assert exact.fit(log).estimate() == pytest.approx((1.6 + 0.4) / 3)
    averaged = LREstimator(target=target, setting=MarginalActions("kind", within=[]))
    assert averaged.fit(log).estimate() == pytest.approx((3.25 + 0.4) / 3)
    with pytest.raises(ValueError, match="within"):
        exact.set_params(behavior=None).fit(log)


def test_estimated_propensities():
    data = make_observational_log(20_000, random_state=0)
    fitted = AdaptiveEstimator(target=data.target, behavior=EstimatedPolicy(LogisticRegression())).fit(data.X, data.log)
    assert fitted.estimate() == pytest.approx(data.true_value, abs=0.02)
    assert abs(data.log["reward"].mean() - data.true_value) > 0.05
    assert not any(fitted.interval(method=method).guaranteed for method in ("auto", "anytime"))
    bins = fitted.calibration_
    noise = np.sqrt(bins["predicted"] * (1 - bins["predicted"]) / bins["pairs"])
    assert bins["pairs"].sum() == 80_000 and ((bins["predicted"] - bins["observed"]).abs() < 4 * noise).all()
    assert "calibration error" in fitted.diagnostics().verdict


@pytest.mark.parametrize("classifier", [LogisticRegression(), RandomForestClassifier(20, random_state=0)])
@pytest.mark.slow
def test_a_deterministic_logger_is_called_out(classifier, rng):
    X = rng.normal(size=(1500, 3))
    log = pd.DataFrame({"action": X.argmax(axis=1), "reward": rng.integers(2, size=1500)})
    estimator = AdaptiveEstimator(target=SoftmaxPolicy(lambda X: -X, actions=3), behavior=EstimatedPolicy(classifier))
    with pytest.warns(EvaluationWarning, match="looks deterministic.*cannot answer"):
        assert estimator.fit(X, log).diagnostics().status == "unreliable"
    explores = log.assign(action=np.where(rng.random(1500) < 0.1, rng.integers(3, size=1500), log["action"]))
    assert "deterministic" not in " ".join(estimator.fit(X, explores).diagnostics().warnings)
