"""What a reference learner has learnt of each action. Stored pickles name this module."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sklearn.base import clone

from .._types import Array, Predictor


class Memory(Protocol):
    """Actions are counted from 0."""

    def update(self, X: Array, actions: Array, rewards: Array) -> None: ...


class Incremental(Predictor, Protocol):
    def partial_fit(self, X: Array, y: Array, /) -> object: ...


@dataclass
class Ridges:
    """A ridge regression for each action, with a penalty of 1, updated by the Sherman-Morrison formula."""

    inverses: Array
    """Of I + X'X."""
    coefficients: Array
    fit_intercept: bool

    @classmethod
    def untrained(cls, actions: int, columns: int, fit_intercept: bool) -> Ridges:
        fit_intercept = fit_intercept or not columns
        width = columns + fit_intercept
        return cls(np.tile(np.eye(width), (actions, 1, 1)), np.zeros((actions, width)), fit_intercept)

    def _design(self, X: Array) -> Array:
        return np.hstack([np.ones((len(X), 1)), X]) if self.fit_intercept else X

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        for x, action, reward in zip(self._design(X), actions, rewards, strict=True):
            direction = self.inverses[action] @ x
            gain = direction / (1 + direction @ x)
            self.coefficients[action] += gain * (reward - self.coefficients[action] @ x)
            self.inverses[action] -= np.outer(gain, direction)

    def means(self, X: Array) -> Array:
        return self._design(X) @ self.coefficients.T

    def spreads(self, X: Array) -> Array:
        """The root of x' (I + X'X)^-1 x."""
        design = self._design(X)
        return np.sqrt(np.maximum(((design @ self.inverses) * design).sum(axis=2).T, 1e-300))


@dataclass
class Regressors:
    """A copy of an incremental regressor for each action. One that has never been tried comes first."""

    blank: Incremental
    trained: list[Incremental | None]

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        for action in np.unique(actions):
            known = self.trained[action]
            regressor = self.trained[action] = clone(self.blank, safe=False) if known is None else known
            regressor.partial_fit(_or_constant(X[actions == action]), rewards[actions == action])

    def means(self, X: Array) -> Array:
        untried = np.full(len(X), np.inf)
        return np.column_stack([untried if each is None else each.predict(_or_constant(X)) for each in self.trained])


def _or_constant(X: Array) -> Array:
    return X if X.shape[1] else np.zeros((len(X), 1))


@dataclass
class Counts:
    successes: Array
    failures: Array

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        if (outside := rewards[(rewards < 0) | (rewards > 1)]).size:
            raise ValueError(f"BetaThompson needs rewards from 0 to 1; got {outside[0]:g}. Use LinearThompson.")
        np.add.at(self.successes, actions, rewards)
        np.add.at(self.failures, actions, 1 - rewards)
