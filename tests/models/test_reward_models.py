import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

import ope_trulr as ope

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")

EFFECT, HABIT = np.random.default_rng(5).normal(size=(2, 3, 6)) / 1.7


def chances(X):
    return softmax(4 * np.asarray(X, dtype=float)[:, :3] @ EFFECT, axis=1)


TARGET = ope.FunctionPolicy(chances, actions=6)
SHAPES = {
    "linear": lambda X: X @ EFFECT,
    "folded": lambda X: np.abs(X @ EFFECT),
    "worse where seldom logged": lambda X: X @ EFFECT - (softmax(1.5 * X @ HABIT, axis=1) < 0.03),
}


def draw(seed, shape="linear", n=1500):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    logger = softmax(1.5 * X @ HABIT, axis=1)
    taken = np.arange(n), (logger.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    reward = rng.normal(SHAPES[shape](X)[taken], 0.5)
    return X, pd.DataFrame({"action": taken[1], "reward": reward, "propensity": logger[taken]})


def error_over_none(shape, model):
    X = np.random.default_rng(0).normal(size=(300_000, 3))
    truth, logs = (chances(X) * SHAPES[shape](X)).sum(axis=1).mean(), [draw(seed, shape) for seed in range(25)]
    plain, modelled = (
        np.mean(
            [(ope.AdaptiveEstimator(target=TARGET, reward_model=m).fit(*log).estimate() - truth) ** 2 for log in logs]
        )
        for m in (None, model)
    )
    return modelled / plain


def test_a_plain_linear_model_sees_interactions():
    assert error_over_none("linear", Ridge()) < 0.35


@pytest.mark.parametrize(
    ("shape", "model"),
    [("linear", KNeighborsRegressor(1)), ("folded", Ridge()), ("worse where seldom logged", Ridge())],
)
@pytest.mark.slow
def test_a_bad_model_costs_little(shape, model):
    assert error_over_none(shape, model) < 1.2


def test_another_log_is_scored_by_the_fitted_model():
    class Counting(Ridge):
        fits = 0

        def fit(self, X, y):
            Counting.fits += 1
            return super().fit(X, y)

    fitted = ope.LREstimator(target=TARGET, rule="direct", reward_model=Counting()).fit(*draw(0))
    (X, log), fits = draw(1), Counting.fits
    assert fitted.estimate(X, log) == fitted.estimate(X, log.assign(reward=log["reward"] + 100))
    assert fitted.estimate(X, log) == pytest.approx((chances(X) * (X @ EFFECT)).sum(axis=1).mean(), abs=0.1)
    assert Counting.fits == fits > 0


def test_a_fitted_model_survives_a_pickle():
    fitted = ope.AdaptiveEstimator(target=TARGET, reward_model=Ridge()).fit(*draw(0))
    copy = pickle.loads(pickle.dumps(fitted))
    assert (copy.estimate(*draw(1)), copy.interval()) == (fitted.estimate(*draw(1)), fitted.interval())


def test_text_and_gaps_in_contexts(rng):
    city, action = rng.choice(np.array(["Oslo", "Lima", None]), 900), rng.integers(2, size=900)
    age = np.where(rng.random(900) < 0.2, np.nan, rng.normal(size=900))
    if_treated = 2.0 * (city == "Lima") - pd.isna(city) + 3 * np.isnan(age)
    log = pd.DataFrame({"action": action, "reward": action * if_treated, "propensity": 0.5, "all": 1})
    direct = ope.LREstimator(target=ope.DeterministicPolicy("all"), rule="direct", reward_model=Ridge())
    assert direct.fit(pd.DataFrame({"city": city, "age": age}), log).estimate() == pytest.approx(
        if_treated.mean(), abs=0.01
    )


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_the_estimate_follows_the_rewards_units(seed, shift, scale):
    (X, log), estimator = draw(seed, n=400), ope.AdaptiveEstimator(target=TARGET, reward_model=Ridge())
    value = estimator.fit(X, log).estimate()
    moved = estimator.fit(X, log.assign(reward=shift + scale * log["reward"])).estimate()
    assert (moved - shift) / scale == pytest.approx(value, abs=1e-4)


def test_predictions_in_every_form_give_the_doubly_robust_formula():
    X, log = draw(0)
    table, rows = X @ EFFECT, np.arange(len(log))
    log = log.assign(new=chances(X)[rows, log["action"]], q=table[rows, log["action"]], v=(chances(X) * table).sum(1))
    log[list("abcdef")] = table
    by_hand = (log["v"] + log["new"] / log["propensity"] * (log["reward"] - log["q"])).mean()
    forms = [table], [pd.DataFrame(table).iloc[:, ::-1]], [dict(enumerate("abcdef"))], ["q", "v"], [log["q"], log["v"]]
    for form in forms:
        fitted = ope.LREstimator(target=TARGET, reward_model=ope.Predictions(*form)).fit(X, log)
        assert fitted.estimate() == pytest.approx(by_hand, abs=2e-3)
    columns = ope.AdaptiveEstimator(target="new", reward_model=ope.Predictions("q", "v"))
    in_memory = columns.fit(log).estimate(), *columns.interval()
    assert (columns.fit(ope.scan_log(log)).estimate(), *columns.interval()) == pytest.approx(in_memory, abs=0.01)


def test_a_wrong_mean_prediction_is_caught():
    X, log = draw(0)
    log = log.assign(q=(X @ EFFECT)[np.arange(len(log)), log["action"]], v=5.0)
    fitted = ope.AdaptiveEstimator(target=TARGET, reward_model=ope.Predictions("q", "v")).fit(X, log)
    assert fitted.reward_model_weight_ == 0
    assert fitted.estimate() == ope.AdaptiveEstimator(target=TARGET).fit(X, log).estimate()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ope.Predictions("reward"), "Pass expected="),
        (ope.Predictions(np.zeros((1500, 4))), "4 columns for 6 actions"),
        (ope.Predictions({0: "reward"}), "lack the action 1"),
        (ope.Predictions(np.zeros(7), np.zeros(7)), "7"),
        (np.zeros(1500), "Wrap predictions"),
    ],
)
def test_bad_predictions_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        ope.AdaptiveEstimator(target=TARGET, reward_model=model).fit(*draw(0))
