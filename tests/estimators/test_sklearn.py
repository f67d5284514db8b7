import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from ope_trulr import AdaptiveEstimator, ClassifierPolicy, LREstimator, TruLREstimator, policy_scorer

CLASSES = [LREstimator, TruLREstimator, AdaptiveEstimator]


class AnyWidth:
    """A density for however many columns the checks bring."""

    def __init__(self, scale):
        self.scale = scale

    def __repr__(self):
        return f"AnyWidth({self.scale})"

    def logpdf(self, x):
        x = np.asarray(x, dtype=float).reshape(len(x), -1)
        return -np.log(np.pi * self.scale * (1 + (x / self.scale) ** 2)).sum(axis=1)


def exemptions(estimator):
    return {
        "check_fit1d": "One-dimensional X is how ratios and scalar draws are passed.",
        "check_sample_weight_equivalence_on_sparse_data": "Densities take dense draws; scikit-learn 1.6 asks anyway.",
    }


@parametrize_with_checks(
    [cls(target=AnyWidth(1.1), behavior=AnyWidth(1.0)) for cls in CLASSES], expected_failed_checks=exemptions
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("cls", CLASSES)
def test_clone_pickle_repr_and_unfitted(cls, digits):
    estimator = cls(target=digits.target, behavior=digits.behavior)
    for method in ("estimate", "interval", "error_bound", "diagnostics"):
        with pytest.raises(NotFittedError):
            getattr(estimator, method)()
    assert "theta=0.95" in repr(estimator)
    value = estimator.fit(digits.X, digits.log).estimate()
    assert clone(estimator).fit(digits.X, digits.log).estimate() == value
    revived = pickle.loads(pickle.dumps(estimator))
    assert (revived.estimate(), revived.interval()) == (value, estimator.interval())
    assert pickle.loads(pickle.dumps(estimator.interval())).guaranteed
    assert clone(estimator).set_params(target__theta=0.5).fit(digits.X, digits.log).estimate() < value
    assert digits.target.theta == 0.95
    with pytest.raises(ValueError, match="would not retrain"):
        clone(estimator).set_params(target__classifier__n_neighbors=1)


def test_a_failed_fit_leaves_no_stale_estimate(heavy):
    estimator = LREstimator().fit(*heavy)
    with pytest.raises(ValueError, match="NaN"):
        estimator.fit([np.nan], [1])
    with pytest.raises(NotFittedError):
        estimator.estimate()


@pytest.mark.parametrize("cls", CLASSES)
def test_pipeline_and_cross_validate(cls, digits):
    X, log, estimator = digits.X, digits.log, cls(target=digits.target)
    pipeline = make_pipeline(FunctionTransformer(np.negative), clone(estimator)).fit(-X, log)
    assert pipeline.score(-X, log) == estimator.fit(X, log).estimate()
    scores = cross_validate(estimator, X, log, cv=3, error_score="raise")["test_score"]
    train, test = next(KFold(3).split(X))
    assert scores[0] == estimator.fit(X[train], log.iloc[train]).estimate(X[test], log.iloc[test])


@pytest.mark.slow
def test_grid_search_over_theta_on_two_processes(digits):
    search = GridSearchCV(TruLREstimator(target=digits.target), {"target__theta": [0.1, 0.9, 0.5]}, n_jobs=2)
    assert search.fit(digits.X, digits.log).best_params_ == {"target__theta": 0.9}


@pytest.mark.parametrize("reward_model", [None, Ridge(tol=1e-10)])
def test_shuffled_indexes_and_sparse_contexts(digits, reward_model, rng):
    def value(X, log):
        model = DecisionTreeClassifier(max_depth=4, random_state=0).fit(X, digits.log["action"].to_numpy())
        model = model if not sparse.issparse(X) else clone(model).fit(X.toarray(), digits.log["action"])
        return AdaptiveEstimator(target=ClassifierPolicy(model, 0.9), reward_model=reward_model).fit(X, log).estimate()

    expected = value(digits.X, digits.log)
    frame = pd.DataFrame(digits.X, rng.permutation(1500)).add_prefix("pixel")
    assert value(frame, digits.log.set_axis(rng.permutation(1500))) == pytest.approx(expected)
    assert value(sparse.coo_matrix(digits.X).tocsr(), digits.log) == pytest.approx(expected, abs=1e-5)


def test_the_scorer_tunes_a_classifier_by_its_value(digits):
    X, log = digits.X, digits.log.set_axis(np.arange(1500)[::-1])
    search = GridSearchCV(
        DecisionTreeClassifier(random_state=0), {"max_depth": [1, 8]}, scoring=policy_scorer(log), n_jobs=2
    )
    search.fit(X, log["action"], sample_weight=(log["reward"] / log["propensity"]).to_numpy())
    assert search.best_params_ == {"max_depth": 8}
    model = LogisticRegression(max_iter=2000, C=1e-3).fit(X[:300], log["action"][:300])
    fitted = AdaptiveEstimator(target=ClassifierPolicy(model)).fit(X, log)
    assert policy_scorer(log, X=X)(model, None) == fitted.estimate()
    assert policy_scorer(log, X=X, lower_bound=True)(model, None) == fitted.interval(alternative="greater").low
    with pytest.raises(ValueError, match="by index"):
        policy_scorer(log)(model, X, log["action"].to_numpy())
