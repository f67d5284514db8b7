"""Propensities estimated from the log: cross-fitted, calibrated and checked."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from typing import cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._checks import check_count
from .._labels import coded, match
from .._logs.contexts import take_rows
from .._logs.log import Log
from .._notes import Note
from .._ratios.policies import TablePolicy
from .._ratios.policy import Policy
from .._ratios.trained import is_frozen
from .._samples.assumptions import Finding, Premises
from .._types import Array, Classifier, Features, Model, Probabilistic, meets
from .balance import Balancer, balance_table, expected_rewards, overlap_table
from .default_models import default_models
from .encoding import Encoder, fit_weighted, raw_or_encoded
from .threads import threads_for

_REFITS = 6
_RULED_OUT = 0.02
"""Other actions are ruled out in a context where they have this share of their usual probability, rare or not."""
_UNSUPPORTED = 0.25
"""The share of a candidate's changes that may lie there. A classifier is seldom sure of all of a fixed rule."""


class EstimatedPolicy(BaseEstimator):
    """A `behavior` learned from the log's contexts and actions, for logs without propensities.

    Each row's probabilities come from a copy of the classifier that did not see the row, and are then
    calibrated by isotonic regression, also out of fold. Last, they are adjusted so that each action's rows are
    balanced on the reward that their contexts predict. The fitted estimator shows the result as `calibration_`,
    `balance_` and `overlap_`.

    Parameters
    ----------
    classifier : untrained classifier with `predict_proba`, optional
        By default, a random forest with at least 10 rows in a leaf.
    cv : int, default 5
    doubly_robust : bool, default True
        Where the estimator has no `reward_model`, give it one: a stack of linear, quadratic and boosted models.

    See Also
    --------
    plots.plot_balance, plots.plot_overlap : Whether the estimated propensities will do.
    plots.plot_sensitivity : How strong a hidden confounder would change the answer.
    """

    def __init__(self, classifier: Model | None = None, *, cv: int = 5, doubly_robust: bool = True) -> None:
        self.classifier, self.cv, self.doubly_robust = classifier, cv, doubly_robust


@dataclass(frozen=True)
class LearnedLogger:
    policy: TablePolicy
    tables: dict[str, pd.DataFrame]
    """By the name of the estimator's attribute that shows each."""
    reward_models: list[Model]
    """To use where the user names none."""
    balancer: Balancer
    labels: pd.Index
    codes: Array
    """Each row's action, as its position among the labels."""
    weights: Array
    units: Array
    certain: Array
    """Whether the classifier all but rules out, in each row, any other action than the logged one."""

    def overlap_findings(self, probability: Array) -> list[Finding]:
        """`probability` is the candidate's of each logged action."""
        departures = self.weights * (1 - np.minimum(probability, 1))
        if (share := float(departures @ self.certain) / max(float(departures.sum()), 1e-9)) < _UNSUPPORTED:
            return []
        message = Note(
            "The logging policy looks deterministic in the contexts of {share:.0%} of what the candidate would "
            "change, so the log cannot answer what other actions would earn there. Log with exploration.",
            share=share,
        )
        return [Finding("unreliable", message, warns=True)]

    @property
    def premises(self) -> Premises:
        error = _calibration_error(self.tables["calibration_"])
        message = Note(
            "Propensities are estimated (calibration error {error:.1%}). They are right only if the contexts hold "
            "everything that the logger used. Log the true propensities if you can.",
            error=error,
        )
        is_grave = error > 0.1
        return Premises(
            ("The contexts hold everything that the logger used, and its model fits.",),
            ("the propensities are estimated",),
            (Finding("unreliable" if is_grave else "caution", message, warns=is_grave),),
        )

    @property
    def unbalanced(self) -> Array:
        return self.balancer.table

    @cached_property
    def refits(self) -> list[Array]:
        """Tables of probabilities that other draws of the log might have given, by the Bayesian bootstrap."""
        rng = np.random.default_rng(0)
        draws = (self.weights * rng.exponential(size=self.units.max() + 1)[self.units] for _ in range(_REFITS))
        return [self.balancer(weights / weights.mean()) for weights in draws]


def _calibration(table: Array, taken: Array, weights: Array) -> pd.DataFrame:
    """Predicted against observed frequency, over all pairs of row and action."""
    weight = np.repeat(weights, table.shape[1])
    pairs = pd.DataFrame({"predicted": weight * table.ravel(), "observed": weight * taken.ravel(), "weight": weight})
    bins = pd.cut(pd.Series(table.ravel(), name="probability"), [0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 1])
    grouped = pairs[weight > 0].groupby(bins, observed=True)
    sums = grouped.sum()
    return sums.drop(columns="weight").div(sums["weight"], axis=0).assign(pairs=grouped.size())


def _calibration_error(calibration: pd.DataFrame) -> float:
    """The share of probability that sits in the wrong bins."""
    gap = (calibration["predicted"] - calibration["observed"]).abs() @ calibration["pairs"]
    return float(gap / (calibration["observed"] @ calibration["pairs"]) / 2)


def _scores(
    classifier: Model, X: Features, actions: tuple[Array, pd.Index], fold_of: Array, weights: Array | None
) -> Array:
    """Each row's probabilities, from a copy that did not see it."""
    codes, labels = actions
    if is_frozen(classifier) and meets(classifier, Probabilistic):
        places = match(
            labels, pd.Index(cast(Classifier, classifier).classes_)
        )  # It was trained elsewhere, on the labels themselves.
        return np.where(places >= 0, classifier.predict_proba(X)[:, places], 0)
    scores = np.zeros((codes.size, codes.max() + 1))
    for fold in np.unique(fold_of):
        seen, held_out = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        if np.ptp(codes[seen]) == 0:
            scores[held_out, codes[seen[0]]] = 1
            continue
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The number of unique classes")
            model = fit_weighted(
                classifier, take_rows(X, seen), codes[seen], None if weights is None else weights[seen]
            )
        classes = model.classes_ if meets(model, Classifier) else np.unique(codes[seen])
        assert meets(model, Probabilistic)
        scores[np.ix_(held_out, classes)] = model.predict_proba(take_rows(X, held_out))
    return scores


def _calibrated(scores: Array, taken: Array, fold_of: Array, weights: Array) -> Array:
    from sklearn.isotonic import IsotonicRegression

    table, order = np.zeros(taken.shape), np.argsort(scores, axis=None)  # Sorted once, each fit is quick.
    rows = order // taken.shape[1]
    ranked, hits, sizes = scores.ravel()[order], taken.ravel()[order], weights[rows]
    for fold in np.unique(fold_of):
        kept, held_out = fold_of[rows] != fold, fold_of == fold
        # One pseudo-observation of a hit at a score of 0 keeps every probability positive.
        pairs = np.append(0, ranked[kept]), np.append(True, hits[kept])
        curve = IsotonicRegression(out_of_bounds="clip").fit(*pairs, sample_weight=np.append(1, sizes[kept]))
        table[held_out] = curve.predict(scores[held_out].ravel()).reshape(-1, taken.shape[1])
    return table / table.sum(axis=1, keepdims=True)


@cache
def _default_classifier() -> Model:
    """Only its clones are trained. Its import takes a while."""
    from .forest import TREES, SubsampledForest

    return SubsampledForest(TREES, min_samples_leaf=10, random_state=0, n_jobs=-1)


def classifier_of(spec: EstimatedPolicy) -> Model:
    if spec.classifier is None:
        return _default_classifier()
    if isinstance(spec.classifier, Policy) or not meets(spec.classifier, Probabilistic):
        raise ValueError("EstimatedPolicy needs a classifier with predict_proba. Leave it out for a random forest.")
    return cast(Model, spec.classifier)


def learn_logger(spec: EstimatedPolicy, log: Log) -> LearnedLogger:
    X, classifier = log.contexts.X, classifier_of(spec)
    if X is None:
        raise ValueError(
            "EstimatedPolicy needs contexts. Pass X before the log, or name them in evaluate(contexts=...)."
        )
    fold_of = log.folds(check_count(spec.cv, "cv", 2), "EstimatedPolicy")
    codes, labels = coded(log.contexts.actions, sort=True)
    taken, encoder = codes[:, None] == np.arange(len(labels)), Encoder(X)
    numbers, weights = encoder(X), np.ones(log.n) if log.weights is None else log.weights / log.weights.mean()

    with threads_for(*numbers.shape):
        scores = raw_or_encoded(
            lambda encoded: _scores(classifier, numbers if encoded else X, (codes, labels), fold_of, log.weights)
        )
    calibrated = _calibrated(scores, taken, fold_of, weights)
    balancer = Balancer(calibrated, taken, expected_rewards(numbers, log.rewards, fold_of), weights)
    chances = pd.DataFrame(balancer(), columns=labels)
    tables = {
        "calibration_": _calibration(chances.to_numpy(), taken, weights),
        "balance_": balance_table(numbers, encoder.names, chances, taken, weights),
        "overlap_": overlap_table(chances, taken, weights),
    }
    models = default_models(numbers) if spec.doubly_robust else []
    units = np.arange(log.n) if log.layout is None else log.layout.units
    otherwise, usually = 1 - balancer.table[taken], 1 - (weights @ taken / log.n)[codes]
    certain = otherwise <= _RULED_OUT * usually
    return LearnedLogger(
        TablePolicy(chances), tables, models, balancer, pd.Index(labels), codes, weights, units, certain
    )
