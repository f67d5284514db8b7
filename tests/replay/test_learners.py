import copy
import importlib
import os

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge, SGDClassifier, SGDRegressor

from ope_trulr import BetaThompson, EpsilonGreedy, EvaluationWarning, LinearThompson, LinUCB, ReplayPolicy, evaluate

ARMS = ["tea", "coffee", "water"]


@pytest.fixture(scope="module")
def world():
    """Coffee is best where x is high, and tea where it is low. Coffee is the best single action."""
    rng = np.random.default_rng(0)
    X, action = pd.DataFrame({"x": rng.choice([-1.0, 1.0], 900, p=[0.35, 0.65]), "one": 1.0}), rng.integers(3, size=900)
    rates = np.where(action == (X["x"] > 0), 0.9, 0.1)
    log = {"action": np.array(ARMS)[action], "reward": 1.0 * (rng.random(900) < rates), "propensity": 1 / 3}
    return X, pd.DataFrame(log)


def posteriors(X, log, new):
    """Each action's ridge mean and spread, by scikit-learn and by direct inversion."""
    means, spreads, design = [], [], np.column_stack([np.ones(len(new)), new])
    for arm in ARMS:
        own = np.column_stack([np.ones(len(X)), X])[log["action"] == arm]
        means.append(Ridge(fit_intercept=False).fit(own, log["reward"][log["action"] == arm]).predict(design))
        spreads.append(np.sqrt(np.diag(design @ np.linalg.inv(np.eye(3) + own.T @ own) @ design.T)))
    return np.transpose(means), np.transpose(spreads)


def test_the_reference_learners_follow_their_formulas(world, rng):
    X, log, new = world[0].to_numpy()[:15], world[1][:15], rng.normal(size=(40, 2))
    means, spreads = posteriors(X, log, new)

    def probabilities(learner):
        return learner.partial_fit(X, log["action"], log["reward"]).predict_proba(new).to_numpy()

    assert probabilities(LinUCB(2, actions=ARMS)) == pytest.approx(np.eye(3)[(means + 2 * spreads).argmax(axis=1)])
    assert probabilities(EpsilonGreedy(epsilon=0.3, actions=ARMS)) == pytest.approx(
        0.1 + 0.7 * np.eye(3)[means.argmax(axis=1)]
    )
    draws = rng.normal(means, 0.5 * spreads, (20_000, 40, 3)).argmax(axis=2)
    assert probabilities(LinearThompson(actions=ARMS)) == pytest.approx(np.eye(3)[draws].mean(axis=0), abs=0.015)
    wins = log.groupby("action")["reward"].agg(["sum", "size"]).loc[ARMS]
    draws = rng.beta(1 + wins["sum"], 1 + wins["size"] - wins["sum"], (20_000, 3)).argmax(axis=1)
    assert probabilities(BetaThompson(actions=ARMS))[0] == pytest.approx(np.bincount(draws) / 20_000, abs=0.015)


REFERENCE = [LinUCB(), LinearThompson(), BetaThompson(), EpsilonGreedy(), EpsilonGreedy(SGDRegressor(random_state=0))]


@pytest.mark.parametrize("blank", REFERENCE, ids=repr)
def test_they_act_among_the_actions_on_offer_and_clone_apart(blank, world):
    (X, log), learner = world, clone(blank).set_params(actions=ARMS)
    assert learner.predict_proba(X[:2]).to_numpy() == pytest.approx(1 / 3, abs=1e-3)
    learner.partial_fit(X[:60], log["action"][:60], log["reward"][:60])
    drawn = learner.sample(X[:50], eligible=["tea", "water"], random_state=0)
    assert set(drawn["action"]) <= {"tea", "water"} and drawn["propensity"].between(0, 1, "right").all()
    before = learner.predict_proba(X[:5])
    clone(learner).partial_fit(X, ["water"] * len(X), np.ones(len(X)))
    pd.testing.assert_frame_equal(learner.predict_proba(X[:5]), before)


def test_a_parameter_that_is_set_after_training_takes_effect():
    learner = EpsilonGreedy(epsilon=1.0, actions=2).partial_fit(None, [0, 1], [0, 1])
    assert learner.set_params(epsilon=0.2).predict_proba([[0]]).to_numpy().ravel() == pytest.approx([0.1, 0.9])


def test_their_misuse_is_explained(world):
    X, log = world
    with pytest.raises(ValueError, match="ReplayPolicy"):
        evaluate(LinUCB(), X, log)
    with pytest.warns(EvaluationWarning, match="has learnt nothing"):
        evaluate(LinUCB(actions=ARMS), X, log)
    with pytest.raises(ValueError, match="in that order"):
        LinUCB(actions=ARMS).partial_fit(X, log["action"], log["reward"]).predict(X[["one", "x"]])
    with pytest.raises(ValueError, match="from 0 to 1"):
        BetaThompson(actions=2).partial_fit(None, [0], [3])
    with pytest.raises(ValueError, match="Encode any text"):
        LinUCB(actions=2).partial_fit([["Oslo"]], [0], [1])
    with pytest.raises(ValueError, match="use the learner itself"):
        ReplayPolicy(LinUCB(), horizon=5).sample(X)
    for model in (SGDRegressor(), SGDClassifier()):
        with pytest.raises(ValueError, match=r"EpsilonGreedy\(regressor\)"):
            evaluate(ReplayPolicy(model, horizon=5), X, log)


def from_river(contextual):
    from river import bandit, proba

    return bandit.LinUCBDisjoint(seed=0) if contextual else bandit.ThompsonSampling(proba.Beta(), seed=0)


def from_coba(contextual):
    import coba

    if contextual:  # Once it has been asked, it holds a module, which cannot be copied.
        learner = coba.LinUCBLearner(0.5)
        learner.predict([1.0, 1.0], [(1, 0, 0), (0, 1, 0), (0, 0, 1)])
        return learner
    return coba.CorralLearner([coba.BanditEpsilonLearner(), coba.BanditUCBLearner()], mode="off-policy")


def from_mabwiser(contextual):
    from mabwiser.mab import MAB, LearningPolicy

    return MAB(ARMS, LearningPolicy.LinUCB(0.5) if contextual else LearningPolicy.ThompsonSampling())


def from_contextualbandits(contextual):
    imported = importlib.import_module if os.environ.get("CI") else pytest.importorskip
    return imported("contextualbandits.online").LinUCB(ARMS, random_state=1, njobs=1)


def from_here(contextual):
    return LinearThompson(0.3) if contextual else BetaThompson()


@pytest.mark.parametrize("contextual", [True, False])
@pytest.mark.parametrize("make", [from_river, from_coba, from_mabwiser, from_contextualbandits, from_here])
def test_other_libraries_learners_are_taken_as_they_are(make, contextual, world):
    """An even choice earns 0.37, the best single action 0.62, and the best policy 0.9."""
    (X, log), policy = world, ReplayPolicy(make(contextual), horizon=150, shuffles=1)
    arguments = (X, log) if contextual else (log,)
    found = evaluate(policy, *arguments).to_frame()
    assert (0.7 < found["value"].item() < 0.92) if contextual else (0.43 < found["value"].item() < 0.68)
    # A learner that had been changed would now start ahead.
    assert evaluate(copy.copy(policy), *arguments).to_frame()["value"].item() == found["value"].item()


@pytest.mark.parametrize("make", [from_river, from_coba, from_here])
def test_a_learner_keeps_to_the_actions_on_offer(make, world):
    X, log = world
    offers = {f"has_{arm}": 1.0 if arm != "coffee" else 1.0 * (X["x"] < 0) for arm in ARMS}
    log = log.assign(**offers, propensity=np.where(X["x"] < 0, 1 / 3, 1 / 2))
    kept = (log["action"] != "coffee") | (X["x"] < 0)
    found = evaluate(ReplayPolicy(make(True), horizon=60, shuffles=1), X[kept], log[kept], eligible="has_{action}")
    assert found.to_dict()["results"][0]["diagnostics"]["mean_ratio"] == pytest.approx(1, abs=0.12)
