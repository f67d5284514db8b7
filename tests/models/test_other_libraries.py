"""LightGBM and XGBoost in every role, and models whose output would be misread."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from xgboost import XGBClassifier, XGBRegressor

from ope_trulr import (
    AdaptiveEstimator,
    ClassifierPolicy,
    ConstantPolicy,
    DeterministicPolicy,
    EstimatedPolicy,
    LREstimator,
    PolicyLearner,
    SoftmaxPolicy,
)

SMALL = {"n_estimators": 8, "learning_rate": 0.5, "max_depth": 3, "n_jobs": 1}
CLASSIFIERS = [LGBMClassifier(**SMALL, verbose=-1), XGBClassifier(**SMALL)]
REGRESSORS = [LGBMRegressor(**SMALL, verbose=-1), XGBRegressor(**SMALL)]


@pytest.fixture(scope="module")
def world():
    """One action is logged once. "up" suits those whose first context is positive, and "down" the others."""
    rng, n = np.random.default_rng(0), 3000
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["size [cm]", 'say "a", b']).assign(
        plan=rng.choice(["x:y", "<z>"], n)
    )
    action = np.where(np.arange(n) == 5, "rare", rng.choice(["down", "up"], n))
    reward = rng.random(n) < 0.2 + 0.6 * ((action == "up") == (X.iloc[:, 0] > 0))
    return X, pd.DataFrame(
        {"action": action, "reward": reward * 1, "propensity": np.where(action == "rare", 4e-4, 0.4998)}
    )


@pytest.mark.parametrize("model", CLASSIFIERS + REGRESSORS)
def test_as_a_reward_model_and_as_a_learner(model, world):
    X, log = world
    plain, fitted = (AdaptiveEstimator(target=ConstantPolicy("up"), reward_model=m).fit(X, log) for m in (None, model))
    assert fitted.reward_model_weight_ > 0.5 and abs(fitted.estimate() - 0.5) < 0.03
    assert np.ptp(fitted.interval(method="approximate")) < np.ptp(plain.interval(method="approximate"))
    learner = PolicyLearner(model, random_state=0).fit(X, log)
    assert np.mean((learner.predict(X) == "up") == (X.iloc[:, 0] > 0)) > 0.9


@pytest.mark.parametrize("model", CLASSIFIERS)
def test_as_an_estimated_logger(model, world):
    X, log = world
    fitted = AdaptiveEstimator(target=ConstantPolicy("up"), behavior=EstimatedPolicy(model, doubly_robust=False))
    assert abs(fitted.fit(X, log.drop(columns="propensity")).estimate() - 0.5) < 0.05


@pytest.mark.parametrize("model", [*CLASSIFIERS, LogisticRegression()])
@pytest.mark.parametrize("policy", [ClassifierPolicy, SoftmaxPolicy, DeterministicPolicy])
def test_a_trained_model_gets_its_columns_by_name(policy, model, rng):
    X = pd.DataFrame(rng.normal(size=(500, 2)), columns=["first one", "second"])
    log = pd.DataFrame({"action": rng.integers(2, size=500), "propensity": 0.5})
    log["reward"] = log["action"] == (X["first one"] > 0)
    estimator = LREstimator(target=policy(model.fit(X, (X["first one"] > 0) * 1)))
    right = estimator.fit(X, log).estimate()
    assert right > 0.75 and estimator.fit(X.assign(more=1).iloc[:, ::-1], log).estimate() == right
    if isinstance(model, LGBMClassifier):
        assert estimator.fit(X.set_axis([0, 1], axis=1), log).estimate() == right
    with pytest.raises(ValueError, match="lacks the columns 'second'"):
        estimator.fit(X.rename(columns={"second": "other"}), log)


def test_scores_for_pairs_of_classes_are_refused(rng):
    X, y = rng.normal(size=(90, 2)), np.arange(90) % 3
    model = make_pipeline(StandardScaler(), SVC(decision_function_shape="ovo")).fit(X, y)
    with pytest.raises(ValueError, match="one-against-one"):
        SoftmaxPolicy(model).predict_proba(X)
    assert ClassifierPolicy(model).predict_proba(X).shape == (90, 3)


def test_a_frozen_model_serves_only_where_it_need_not_be_trained(world):
    X, log = world[0].iloc[:, :1], world[1]
    frozen = FrozenEstimator(LogisticRegression().fit(X, log["action"]))
    with pytest.raises(ValueError, match="reward_model is a FrozenEstimator"):
        AdaptiveEstimator(target="uniform", reward_model=FrozenEstimator(Ridge().fit(X, log["reward"]))).fit(X, log)
    with pytest.raises(ValueError, match="estimator is a FrozenEstimator"):
        PolicyLearner(make_pipeline(StandardScaler(), frozen)).fit(X, log)
    fitted = AdaptiveEstimator(target=ConstantPolicy("up"), behavior=EstimatedPolicy(frozen, doubly_robust=False))
    assert abs(fitted.fit(X, log.drop(columns="propensity")).estimate() - 0.5) < 0.05
