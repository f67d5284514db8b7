import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from estimators.bandits import cressieread, gaussian, ips, snips
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from ope_trulr import AdaptiveEstimator, LREstimator, TablePolicy, TruLREstimator


def peer(estimator, w, h):
    for ratio, reward in zip(w, h, strict=True):
        estimator.add_example(1.0, reward, ratio)
    return estimator.get()


@pytest.mark.parametrize("scale", [0.8, 1.2])
def test_agreement_with_vw_estimators(heavy, scale):
    w, h = heavy[0] * scale, heavy[1]
    for ours, theirs in [({}, ips), ({"normalize": True}, snips), ({"rule": "cressie-read"}, cressieread)]:
        assert LREstimator(**ours).fit(w, h).estimate() == pytest.approx(peer(theirs.Estimator(), w, h), rel=1e-10)
    assert LREstimator().fit(w, h).interval(method="normal") == pytest.approx(peer(gaussian.Interval(), w, h))


@pytest.mark.parametrize("n", [100, 4000])
def test_agreement_with_arviz(heavy, n):
    w, h = heavy[0][:n], heavy[1][:n]
    log_weights, k = array_stats.psislw(-np.log(w))
    fitted = LREstimator(rule="pareto", normalize=True).fit(w, h)
    assert fitted.estimate() == pytest.approx(np.exp(log_weights) @ h, rel=1e-9)
    assert fitted.diagnostics().pareto_k == pytest.approx(k, rel=1e-9)


def test_rules_by_their_formulas(heavy):
    w, h = heavy[0], 2 * heavy[1]
    expected = {
        "power-mean": h / (0.9 / w + 0.1),
        "log-smoothing": np.log(1 + 0.1 * w * h) / 0.1,
        "shrinkage": 0.1 * w / (w**2 + 0.1) * h,
    }
    for rule, terms in expected.items():
        assert LREstimator(rule=rule, rule_parameter=0.1).fit(w, h).estimate() == pytest.approx(terms.mean())
        assert 0.6 < LREstimator(rule=rule).fit(w, h).estimate() / np.mean(w * h) < 1.05
    with pytest.raises(ValueError, match="Pass reward_model"):
        LREstimator(rule="direct").fit(w, h)


def test_cressie_read_with_an_absurd_ratio(heavy):
    values = [
        LREstimator(rule="cressie-read").fit(np.r_[heavy[0], w], np.r_[heavy[1], 1]).estimate() for w in (1e9, 1e300)
    ]
    assert values[1] == pytest.approx(values[0], rel=1e-4)


def test_pareto_smoothing_leaves_tied_ratios_alone():
    w, h = np.repeat([0.5, 5.5], [450, 50]), np.arange(500) % 2
    fitted = LREstimator(rule="pareto").fit(w, h)
    assert (fitted.estimate(), fitted.diagnostics().pareto_k) == (pytest.approx(np.mean(w * h)), None)


def linear_log(rng, n=400, noise=0.1):
    """Reward is context plus action, so the target's value is 0.8."""
    X, action = rng.normal(size=(n, 1)), (rng.random(n) < 0.1).astype(int)
    reward = X[:, 0] + action + rng.normal(0, noise, n)
    return X, pd.DataFrame({"action": action, "reward": reward, "propensity": np.where(action, 0.1, 0.9)})


TARGET = TablePolicy([0.2, 0.8])


@pytest.mark.parametrize(
    "estimator",
    [
        *(LREstimator(rule=rule) for rule in (None, "direct", "switch", "shrinkage")),
        LREstimator(normalize=True),
        TruLREstimator(),
        AdaptiveEstimator(),
    ],
    ids=repr,
)
def test_a_perfect_model_leaves_only_the_noise_of_the_contexts(estimator, rng):
    X, log = linear_log(rng, noise=0)
    fitted = estimator.set_params(target=TARGET, reward_model=LinearRegression()).fit(X, log)
    assert fitted.estimate() == pytest.approx(X.mean() + 0.8)
    for method in ("auto", "normal"):
        low, high = fitted.interval(method=method)
        assert high - low == pytest.approx(2 * 1.96 * X.std() / 20, rel=0.05)


@pytest.mark.parametrize("cls", [LREstimator, TruLREstimator, AdaptiveEstimator])
@pytest.mark.slow
def test_informative_models_help_and_useless_ones_do_little_harm(cls, rng):
    errors = []
    for _ in range(60):
        X, log = linear_log(rng)
        noise = rng.normal(size=X.shape)
        runs = [(None, X), (LinearRegression(), X), (DecisionTreeRegressor(random_state=0), noise)]
        runs.append((DummyRegressor(strategy="constant", constant=100), X))
        errors.append([cls(target=TARGET, reward_model=m).fit(x, log).estimate() - 0.8 for m, x in runs])
    plain, informed, *useless = np.mean(np.square(errors), axis=0)
    assert informed < 0.4 * plain
    assert max(useless) < 1.1 * plain


def test_a_model_without_skill_is_left_out(rng):
    X, log = linear_log(rng)
    plain = LREstimator(target=TARGET).fit(X, log).estimate()
    fitted = LREstimator(target=TARGET, reward_model=DummyRegressor()).fit(X, log)
    assert (fitted.estimate(), fitted.reward_model_weight_) == (plain, 0)


def test_models_for_classifiers_and_densities(digits, rng):
    fitted = AdaptiveEstimator(target=digits.target, reward_model=LogisticRegression(solver="newton-cholesky"))
    assert fitted.fit(digits.X, digits.log).estimate() == pytest.approx(digits.true_value, abs=0.06)
    x, pair = rng.normal(size=2000), {"target": stats.norm(2.5), "behavior": stats.norm()}
    assert LREstimator(**pair, reward_model=LinearRegression()).fit(x, x).estimate() == pytest.approx(2.5, abs=0.03)
    with pytest.raises(ValueError, match="every action"):
        LREstimator(reward_model=LinearRegression()).fit(np.ones(20), np.ones(20))
