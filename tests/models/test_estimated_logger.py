import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import ope_trulr as ope
from ope_trulr._estimators.base import fit_of
from ope_trulr._inference.confounding import Confounding
from ope_trulr._scores.estimand import Estimand

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")

EVERYONE = ope.DeterministicPolicy("treat")


def clinic(seed, effect=0.0, hidden=1.0, n=1500):
    """The sick are treated more and fare worse. What is `hidden` multiplies or divides the odds of treatment."""
    rng = np.random.default_rng(seed)
    X, luck = pd.DataFrame(rng.normal(size=(n, 2)), columns=["sickness", "age"]), rng.choice([-1, 1], n)
    action = rng.binomial(1, expit(X["sickness"] + luck * np.log(hidden)))
    reward = effect * action - X["sickness"] + luck + rng.normal(0, 0.2, n)
    return X, pd.DataFrame({"action": action, "reward": reward, "treat": 1})


def estimator(**options):
    return ope.AdaptiveEstimator(target=EVERYONE, behavior=ope.EstimatedPolicy(LogisticRegression(), **options))


def test_balance_and_overlap_by_hand():
    X, log = clinic(0)
    fitted, sickness = estimator().fit(X, log), X["sickness"]
    before = (sickness[log["action"] == 1].mean() - sickness.mean()) / sickness.std(ddof=0)
    assert fitted.balance_.loc[("sickness", 1), "before"] == pytest.approx(before) and before > 0.3
    assert fitted.balance_["after"].abs().max() < 0.1
    assert fitted.overlap_.loc[1].sum().tolist() == [log["action"].sum(), (1 - log["action"]).sum()]
    assert fitted.reward_model_weight_ > 0.8
    assert not hasattr(estimator(doubly_robust=False).fit(X, log), "reward_model_weight_")


@pytest.mark.slow
def test_the_interval_covers_when_the_loggers_model_is_wrong():
    covered = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (1200, 2))
        action = rng.binomial(1, expit(4 * X[:, 0] ** 2 - 1.5))
        log = pd.DataFrame({"action": action, "reward": rng.normal(3 * X[:, 0] ** 2 + action, 0.5), "treat": 1})
        low, high = estimator().fit(X, log).interval()
        covered += low < 2 < high < low + 0.7  # The treated earn 2.4.
    assert covered >= 11


@pytest.mark.parametrize("strength", [1.3, 4])
def test_the_confounders_bound_solves_its_linear_programme(strength):
    X, log = clinic(1, n=300)
    sample = fit_of(estimator(doubly_robust=False).fit(X, log)).sample
    treated = log["action"].to_numpy() == 1
    odds, rewards = 1 / sample.exposure.chances[0][treated] - 1, log["reward"][treated].to_numpy()
    best = linprog(-odds * rewards, A_eq=[odds], b_eq=[odds.sum()], bounds=(1 / strength, strength))
    bound = Confounding(Estimand.of(sample, None), 1).bound(strength)
    assert bound == pytest.approx((-best.fun - odds @ rewards) / 300)


@pytest.mark.slow
def test_sensitivity_sees_a_planted_confounder_and_grows_with_the_effect():
    def row(**knobs):
        return ope.compare({"all": EVERYONE}, *clinic(2, n=4000, **knobs), estimator=estimator()).iloc[0]

    false, small, large = row(hidden=2), row(effect=0.4), row(effect=2)
    assert false["grade"] == "likely better" and 1.2 < false["sensitivity"] <= 2
    assert 1 < small["sensitivity"] < 2 < large["sensitivity"]
    assert row()["sensitivity"] == 1
