"""The reward's variance by action and context, as a log shows it.

It is a factor for the action times a log-linear factor for the context. Both are shrunk toward 1, since a design that
follows noise is worse than one that takes every variance to be the same.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._labels import coded, match
from .._logs.contexts import Contexts
from .._models.encoding import Encoder
from .._storage import Storable
from .._text import listing
from .._types import Array, Features

_PRIOR_SPREAD = 0.5
"""The standard deviation of an action's factor, before its rows are seen."""
_FEWEST_ROWS, _MOST_ROWS = 100, 50_000
_LEAST_FACTOR = 0.02
"""No context is taken to have less of the mean variance than this."""


@dataclass(frozen=True)
class ContextFactor(Storable):
    encoder: Encoder
    columns: pd.Index | None
    slopes: Array
    intercept: float
    limits: tuple[float, float]

    def __call__(self, X: Features) -> Array:
        if self.columns is not None and isinstance(X, pd.DataFrame):
            if missing := [str(name) for name in self.columns if name not in X.columns]:
                raise ValueError(f"X lacks the contexts {listing(missing)}, which the design was made on. Add them.")
            X = X[self.columns]
        return np.exp(np.clip(self.encoder(X) @ self.slopes + self.intercept, *self.limits))


@dataclass(frozen=True)
class RewardVariances(Storable):
    """About the one constant that a lift's estimate would subtract."""

    overall: float = 1.0
    actions: pd.Index | None = None
    by_action: Array | None = None
    by_context: ContextFactor | None = None

    def __call__(self, contexts: Contexts, actions: pd.Index) -> Array:
        table = np.full((contexts.size, len(actions)), self.overall)
        if self.actions is not None and self.by_action is not None:
            table *= np.append(self.by_action, 1.0)[match(actions, self.actions)]
        return table if self.by_context is None else table * self.by_context(contexts.features)[:, None]


def _effective_rows(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def _action_factors(codes: Array, squares: Array, weights: Array) -> Array:
    """The `squares` average 1."""
    totals = np.bincount(codes, weights)
    rows, means = totals**2 / np.bincount(codes, weights**2), np.bincount(codes, weights * squares) / totals
    noise = np.average((squares / np.maximum(means[codes], _LEAST_FACTOR) - 1) ** 2, weights=weights)
    prior_rows = noise / _PRIOR_SPREAD**2
    return np.maximum((rows * means + prior_rows) / (rows + prior_rows), _LEAST_FACTOR**2)


def _context_factor(X: Features, squares: Array, weights: Array) -> ContextFactor | None:
    """A quasi-Poisson regression, shrunk as by James and Stein. None where it explains little more than noise would."""
    from sklearn.linear_model import PoissonRegressor

    encoder, rows = Encoder(X), _effective_rows(weights)
    if not (count := len(encoder.names)) or rows < _FEWEST_ROWS or np.ptp(squares) == 0:
        return None
    numbers, mean = encoder(X), np.average(squares, weights=weights)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        slopes = PoissonRegressor(alpha=count / rows).fit(numbers, squares, sample_weight=weights).coef_
    logs = numbers @ slopes - np.average(numbers @ slopes, weights=weights)
    explained, noise = (np.average(each**2, weights=weights) for each in (logs, squares / mean - 1))
    if (chance := count * noise / rows) * 2 >= explained:
        return None
    slopes = slopes * (1 - chance / explained)
    logs = numbers @ slopes
    intercept = math.log(mean / np.average(np.exp(logs - logs.max()), weights=weights)) - logs.max()
    limits = max(logs.min() + intercept, math.log(_LEAST_FACTOR)), logs.max() + intercept
    return ContextFactor(encoder, X.columns if isinstance(X, pd.DataFrame) else None, slopes, intercept, limits)


def learn_variances(contexts: Contexts, rewards: Array, relevance: Array) -> RewardVariances:
    """Each row counts by its `relevance`: its part in the lifts' variances, over its chance of being logged."""
    weights = np.minimum(relevance, relevance.mean() * math.sqrt(relevance.size))
    if _effective_rows(weights) < _FEWEST_ROWS / 5 or np.ptp(rewards[weights > 0]) == 0:
        weights = np.ones(rewards.size)
    rows = np.flatnonzero(weights)[-_MOST_ROWS:]
    contexts, weights = contexts.subset(rows), weights[rows] / weights[rows].mean()
    squares = (rewards[rows] - np.average(rewards[rows], weights=weights)) ** 2
    if np.ptp(rewards[rows]) == 0:
        return RewardVariances(float(rewards.var()) or 1.0)
    overall, (codes, actions) = float(np.average(squares, weights=weights)), coded(contexts.actions)
    by_action = _action_factors(codes, squares / overall, weights)
    by_context = _context_factor(contexts.features, squares / overall / by_action[codes], weights)
    return RewardVariances(overall, actions, by_action, by_context)
