"""Comparing candidates with the logging policy, choosing among them, and scoring classifiers as policies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import check_number
from .._inference.diagnostics import Diagnostics
from .._inference.intervals import Interval
from .._ratios.build import as_frame
from .._ratios.policies import ClassifierPolicy
from .adaptive import AdaptiveEstimator
from .base import OffPolicyEstimator
from .intervals import make_interval


def _decide(lift: Interval, diagnostics: Diagnostics) -> str:
    if diagnostics.status == "unreliable" and not lift.guaranteed:
        return "can't tell"
    return "better" if lift.low > 0 else "worse" if lift.high < 0 else "can't tell"


def judge(
    estimator: OffPolicyEstimator,
    diagnostics: Diagnostics,
    candidates: int,
    confidence_level: float,
    method: str,
    groups: Any,
) -> dict[str, Any]:
    """One row of `compare`, for a fitted estimator that is one of so many `candidates`."""
    joint = 1 - (1 - check_number(confidence_level, "confidence_level", 0, 1)) / candidates

    def intervals(name: str) -> tuple[Interval, Interval]:
        value = make_interval(estimator, confidence_level, name, groups=groups)
        return value, make_interval(estimator, joint, name, groups=groups, lift=True)

    interval, lift = intervals(method)
    rough, rough_lift = (interval, lift)
    if interval.method in ("betting", "anytime"):
        rough, rough_lift = intervals("approximate")
    return {
        "value": estimator.estimate(),
        "low": interval.low,
        "high": interval.high,
        "lift": estimator.estimate() - estimator._sample.logging_value(),
        "lift_low": lift.low,
        "lift_high": lift.high,
        "decision": _decide(lift, diagnostics),
        "guaranteed": interval.guaranteed and lift.guaranteed,
        "status": diagnostics.status,
        "approximate_low": rough.low,
        "approximate_high": rough.high,
        "approximate_lift_low": rough_lift.low,
        "approximate_lift_high": rough_lift.high,
        "approximate_decision": _decide(rough_lift, diagnostics),
        "method": interval.method,
        "caveat": interval.caveat or lift.caveat or "",
    }


def compare(
    candidates: Mapping[Any, Any] | list[Any],
    X: Any = None,
    y: Any = None,
    *,
    estimator: OffPolicyEstimator | None = None,
    confidence_level: float = 0.95,
    method: str = "auto",
    groups: Any = None,
) -> pd.DataFrame:
    """Evaluate several candidates on one log, each against the logging policy.

    Parameters
    ----------
    candidates : dict from name to target, or list of targets
        A target is anything that an estimator's `target` takes, or an array of likelihood ratios.
    X, y : as for `fit`
    estimator : estimator, default AdaptiveEstimator()
        Its other parameters, such as `behavior` or `reward_range`, apply to every candidate.
    confidence_level, method, groups : as for `interval`

    Returns
    -------
    A data frame with a row per candidate: `value`, `low`, `high`; `lift` over the logging policy with
    `lift_low` and `lift_high`, which hold for all candidates at once (Bonferroni); `decision`, one of
    "better", "worse" and "can't tell"; whether the intervals are `guaranteed`; the diagnostics' `status`;
    the same under the narrower approximate interval; and the intervals' `method` and `caveat`.

    Examples
    --------
    >>> log = pd.DataFrame({"reward": [1, 0] * 100, "propensity": 0.5, "new": [0.9, 0.1] * 100})
    >>> compare(["new"], log)[["value", "lift", "decision"]].round(1)  # doctest: +NORMALIZE_WHITESPACE
               value  lift decision
    candidate
    new          0.9   0.4   better
    """
    if not isinstance(candidates, Mapping):
        listed = [candidates] if isinstance(candidates, str) else list(candidates)
        candidates = {target if isinstance(target, str) else i: target for i, target in enumerate(listed)}
    if not candidates:
        raise ValueError("candidates is empty. Pass a dict from each candidate's name to its policy.")
    rows = []
    for name, target in candidates.items():
        fitted = clone(AdaptiveEstimator() if estimator is None else estimator)
        try:
            if isinstance(target, np.ndarray | pd.Series | list):
                fitted.set_params(target=None).fit(target, y)
            else:
                fitted.set_params(target=target).fit(X, y)
        except ValueError as error:
            raise ValueError(f"Candidate {name!r}: {error}") from error
        rows.append(judge(fitted, fitted.diagnostics(), len(candidates), confidence_level, method, groups))
    return pd.DataFrame(rows, index=pd.Index(list(candidates), name="candidate"))


def select(comparison: pd.DataFrame) -> Any:
    """The name of the candidate with the highest lower bound in a table from `compare`.

    This is the safest of the candidates. Whether it beats the logging policy is its `decision`.
    Candidates with neither a guarantee nor a usable log come last.
    """
    trusted = comparison["guaranteed"] | (comparison["status"] != "unreliable")
    ranked = comparison.assign(trusted=trusted).sort_values(["trusted", "low", "value"], ascending=False)
    return ranked.index[0]


@dataclass(repr=False)
class _PolicyScorer:
    log: pd.DataFrame
    X: Any
    estimator: OffPolicyEstimator
    theta: float
    lower_bound: bool

    def __call__(self, classifier: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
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
        actions = pd.Index(classifier.classes_).append(pd.Index(pd.unique(self.log["action"]))).unique()
        policy = ClassifierPolicy(classifier, self.theta, actions=actions)
        fitted = clone(self.estimator).set_params(target=policy).fit(X, log)
        return fitted.interval(alternative="greater").low if self.lower_bound else fitted.estimate()


def policy_scorer(
    log: Any,
    *,
    X: Any = None,
    estimator: OffPolicyEstimator | None = None,
    theta: float = 1.0,
    lower_bound: bool = False,
) -> Any:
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
    """
    frame = as_frame(log)
    if frame is None or "action" not in frame.columns:
        raise ValueError("log must be a data frame with columns action, reward and propensity.")
    if X is None and not frame.index.is_unique:
        raise ValueError("The log's index repeats, so folds cannot be found in it. Call reset_index first.")
    return _PolicyScorer(frame, X, AdaptiveEstimator() if estimator is None else estimator, theta, lower_bound)
