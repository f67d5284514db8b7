import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import ope_trulr as ope
from ope_trulr import datasets

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")


def steps(n, horizon, **columns):
    return pd.DataFrame(
        {"episode": np.repeat(np.arange(n), horizon), "step": np.tile(np.arange(horizon), n), **columns}
    )


@pytest.mark.parametrize("target", [1.0, 1e-6])
def test_products_beyond_floats_keep_their_proportions(target):
    log = steps(2, 400, propensity=1e-3, new=target, reward=0.0)
    log.loc[0, "propensity"] /= 3
    log.loc[399, "reward"] = 1
    snips = ope.LREstimator(target="new", normalize=True, setting=ope.Episodes(ratios="trajectory"))
    assert snips.fit(log).estimate() == pytest.approx(0.75)


def test_a_range_for_the_return_narrows_the_guarantee(rng):
    log = steps(2000, 8, propensity=0.5, new=rng.choice([0.45, 0.55], 16_000))
    log["reward"] = (log["step"] == 7) * (rng.random(16_000) < log["new"])
    by_step, whole = (
        ope.AdaptiveEstimator(target="new", setting=setting).fit(log).interval()
        for setting in (ope.Episodes(horizon=8), ope.Episodes(return_range=(0, 1)))
    )
    assert whole.guaranteed and whole.low < 0.45**2 + 0.55**2 < whole.high
    assert whole.high - whole.low < 0.85 * (by_step.high - by_step.low)
    with pytest.raises(ValueError, match=r"Episode \d+ has the discounted return 1, outside"):
        ope.AdaptiveEstimator(target="new", setting=ope.Episodes(return_range=(0, 0.5))).fit(log)


def test_fitted_q_is_exact_where_nothing_is_random(rng):
    """Each action is the next state, and pays only if it repeats the state, so its worth lies in later steps."""
    action = rng.integers(2, size=(300, 4))
    state = np.c_[np.zeros(300, int), action[:, :-1]].ravel()
    log = steps(300, 4, action=action.ravel(), propensity=0.5, reward=state * action.ravel(), always=1)
    options = {"target": ope.DeterministicPolicy("always"), "setting": ope.Episodes(0.5)}
    for estimator in (ope.LREstimator(rule="direct"), ope.LREstimator(), ope.AdaptiveEstimator()):
        estimator.set_params(reward_model=DecisionTreeRegressor(), **options).fit(state[:, None], log)
        assert estimator.estimate() == pytest.approx(0.5 + 0.25 + 0.125, abs=0.005)
        assert estimator.estimate(state[:, None], log) == pytest.approx(estimator.estimate())


@pytest.mark.slow
def test_a_linear_model_on_text_states_cuts_the_error_of_long_episodes():
    errors = []
    for seed in range(6):
        data = datasets.make_episode_log(250, horizon=15, random_state=seed)
        X, options = data.X.assign(name="s" + data.X["state"].astype(str)), {"setting": ope.Episodes(0.95)}
        pair = ope.LREstimator(normalize=True), ope.AdaptiveEstimator(reward_model=Ridge())
        fits = [each.set_params(target=data.target, **options).fit(X, data.log) for each in pair]
        errors.append([fit.estimate() - data.true_value for fit in fits])
        low, high = fits[1].interval(0.99, "approximate")
        assert low < data.true_value < high
    plain, modelled = np.square(errors).mean(axis=0)
    assert modelled < plain / 2


@pytest.mark.parametrize(
    ("ratios", "right"), [("per-decision", (2 * 3 + 1 * 5 + 0.25 + 1 * 2) / 2), ("trajectory", 5.5)]
)
def test_densities_above_one_multiply_along_an_episode(ratios, right):
    log = steps(2, 2, action=[0.2, 0.9, 0.4, 0.6], reward=[3, 5, 1, 2], propensity=[1.5, 4, 2, 0.5], new=[3, 2, 0.5, 2])
    setting = ope.Episodes(ratios=ratios, actions=ope.ContinuousActions())
    assert ope.LREstimator(target="new", setting=setting).fit(log).estimate() == pytest.approx(right)
