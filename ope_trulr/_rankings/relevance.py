"""A cross-fitted model of relevance: what an item earns where it is surely examined."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.base import is_classifier

from .._logs.contexts import Contexts
from .._logs.log import Log
from .._models.base_learners import Inputs, train
from .._models.cross_fitting import FOLDS
from .._models.encoding import Encoder, raw_or_encoded
from .._models.given import Predictions
from .._ratios.choices import Moves
from .._types import Array, Features, Model

Predict: TypeAlias = Callable[[Array], Array]
"""From some rows of the log to their relevance."""


@dataclass(frozen=True)
class Clicks:
    """What a model of relevance learns from. Arrays have an entry for each row of the log."""

    log: Log
    examination: Array
    """Of the logged position, and 0 for an item that was not shown."""
    scores: Sequence[Array]
    """The rankers'. They are known for items that were never shown too."""


def _standardised(scores: Array, is_shown: Array) -> Array:
    """A lacking score counts as a low one. None lies further outside the shown ones than those are apart."""
    if not (known := scores[is_shown & ~np.isnan(scores)]).size:
        return np.zeros(scores.size)
    low, high = np.quantile(known, [0.01, 0.99])
    held = (np.clip(np.nan_to_num(scores, nan=low), 2 * low - high, 2 * high - low) - low) / ((high - low) or 1)
    return (held - held[is_shown].mean()) / (held[is_shown].std() or 1)


def _logistic(design: Array, clicks: Clicks, rows: Array) -> Predict:
    """Click ~ examination * expit(design @ b), by quasi-likelihood, with a standard normal prior on the slopes."""
    largest = float(clicks.log.rewards[rows].max(initial=0))
    if not largest:
        return lambda asked: np.zeros(asked.size)
    x, y, seen = design[rows], clicks.log.rewards[rows] / largest, clicks.examination[rows]
    is_slope = np.arange(x.shape[1]) > 0

    def loss(coefficients: Array) -> tuple[float, Array]:
        relevance = expit(np.clip(x @ coefficients, -30, 30))
        mean, slopes = seen * relevance, is_slope * coefficients
        value = slopes @ slopes / 2 - y @ np.log(mean) - (1 - y) @ np.log1p(-mean)
        return float(value) / y.sum(), (slopes - x.T @ ((y - mean) * (1 - relevance) / (1 - mean))) / y.sum()

    start = ~is_slope * logit(min(y.sum() / seen.sum(), 0.9))
    coefficients = minimize(loss, start, jac=True, method="BFGS").x
    return lambda asked: largest * expit(design[asked] @ coefficients)


def _users_model(model: Model, inputs: Inputs, scores: Array, clicks: Clicks, rows: Array) -> Predict:
    """A regressor learns click / examination, weighted by examination.

    A classifier learns to tell clicks from examinations, so that its odds are the relevance.
    """

    def features(asked: Array) -> Features:
        return inputs.side_by_side(Moves(asked, None, scores[asked]))

    rewards, seen = clicks.log.rewards[rows], clicks.examination[rows]
    if not is_classifier(model):
        regressor = train(model, features(rows), rewards / seen, seen)
        return lambda asked: np.maximum(regressor(features(asked)), 0)
    both = np.concatenate([rows, rows[rewards > 0]])
    is_click = (np.arange(both.size) >= rows.size).astype(float)
    classifier = train(model, features(both), is_click, np.concatenate([seen, rewards[rewards > 0]]))
    return lambda asked: 1 / np.maximum(1 - classifier(features(asked)), 1 / (1 + rewards.max())) - 1


def _cross_fitted(fit: Callable[[Array], Predict], clicks: Clicks, needed: Array) -> Array:
    fold_of, relevance = clicks.log.folds(FOLDS, "The model of relevance"), np.zeros(clicks.log.n)
    for fold in range(FOLDS):
        if (own := np.flatnonzero(needed & (fold_of == fold))).size:
            relevance[own] = fit(np.flatnonzero((clicks.examination > 0) & (fold_of != fold)))(own)
    if not np.isfinite(relevance).all():
        raise ValueError("reward_model predicted NaN or infinite rewards. Check the model and the contexts.")
    return relevance


def _given(given: Predictions, contexts: Contexts) -> Array:
    if given.expected is not None or not isinstance(given.predicted, str):
        raise ValueError(
            "With Rankings, Predictions takes one column: what each item would earn at the most examined position. "
            "Name that column, and leave expected out."
        )
    return contexts.numbers(given.predicted)


def relevance_of(clicks: Clicks, stated: Model | Predictions | None, needed: Array) -> Array:
    """In the `needed` rows. By default it is logistic in the rankers' scores, and 0 in a log too short for that."""
    log = clicks.log
    if isinstance(stated, Predictions):
        return _given(stated, log.contexts)
    scores = np.column_stack([_standardised(each, clicks.examination > 0) for each in clicks.scores])
    if stated is None:
        if log.layout is None or log.layout.labels.size < 2 * FOLDS:
            return np.zeros(log.n)
        design = np.column_stack([np.ones(log.n), scores])
        return _cross_fitted(lambda rows: _logistic(design, clicks, rows), clicks, needed)

    X = log.contexts.beside_action_features(log.contexts.X)
    numbers = np.empty((log.n, 0)) if X is None else Encoder(X)(X)
    names = [f"ranker_score_{i}" for i in range(scores.shape[1])]

    def attempt(encoded: bool) -> Array:
        inputs = Inputs(numbers if encoded else X, numbers, pd.Index([]), names)
        return _cross_fitted(lambda rows: _users_model(stated, inputs, scores, clicks, rows), clicks, needed)

    return raw_or_encoded(attempt)
