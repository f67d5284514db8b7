"""Scoring classifiers as policies, for scikit-learn's searches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from sklearn.base import clone

from .._columns.eager import as_frame
from .._labels import coded, union
from .._ratios.policies import ClassifierPolicy
from .._types import Classifier, Features
from .adaptive_estimator import AdaptiveEstimator
from .base import OffPolicyEstimator


@dataclass(repr=False)
class _PolicyScorer:
    log: pd.DataFrame
    X: Features | None
    estimator: OffPolicyEstimator
    theta: float
    lower_bound: bool

    def __call__(self, classifier: Classifier, X: Features, y: object = None, sample_weight: object = None) -> float:
        # Searches pass on the weights that the classifier was trained with; they are not the log's.
        log = self.log
        if self.X is not None:
            X = self.X
        else:
            index = next((v.index for v in (y, X) if isinstance(v, pd.Series | pd.DataFrame)), None)
            if index is None or not index.isin(log.index).all():
                raise ValueError(
                    "The scorer finds each fold's rows by index. Fit the search with y as a series that "
                    "shares the log's index, such as log['action'], or give policy_scorer its own X."
                )
            log = log.loc[index]
        actions = union(pd.Index(classifier.classes_), coded(self.log["action"])[1])
        policy = ClassifierPolicy(classifier, self.theta, actions=actions)
        fitted = clone(self.estimator).set_params(target=policy).fit(X, log)
        return fitted.interval(alternative="greater").low if self.lower_bound else fitted.estimate()


def policy_scorer(
    log: pd.DataFrame,
    *,
    X: Features | None = None,
    estimator: OffPolicyEstimator | None = None,
    theta: float = 1.0,
    lower_bound: bool = False,
) -> Callable[..., float]:
    """A `scoring` for scikit-learn's searches: a classifier's off-policy value as a policy.

    Parameters
    ----------
    log : data frame with columns `action`, `reward` and `propensity`
    X : contexts, optional
        With them, every classifier is scored on this whole log, which it must not be trained on. Without,
        each is scored on its held-out fold, whose rows are found in `log` by the index of the search's y.
    estimator : estimator, default AdaptiveEstimator()
    theta : float, default 1
        As in `ClassifierPolicy`.
    lower_bound : bool, default False
        Score by the one-sided 95% lower bound.

    See Also
    --------
    PolicyLearner : Learns a policy from the log, and certifies it.
    """
    frame = as_frame(log)
    if frame is None or "action" not in frame.columns:
        raise ValueError("log must be a data frame with columns action, reward and propensity.")
    if X is None and not frame.index.is_unique:
        raise ValueError("The log's index repeats, so folds cannot be found in it. Call reset_index first.")
    return _PolicyScorer(frame, X, AdaptiveEstimator() if estimator is None else estimator, theta, lower_bound)
