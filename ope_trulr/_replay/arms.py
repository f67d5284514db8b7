"""What a reference learner has learnt of each action, and how it chooses. Stored pickles name this module."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sklearn.base import clone

from .._ratios.densities import Density
from .._ratios.thompson import ThompsonPolicy
from .._types import Array, Predictor

_TIED = 1e-12
"""Scores that differ by less than this share are equal but for rounding."""


class Arms(Protocol):
    """Actions are counted from 0. `offered` is None, or says in each row which of them may be taken."""

    def update(self, X: Array, actions: Array, rewards: Array) -> None: ...

    def probabilities(self, X: Array, offered: Array | None) -> Array: ...

    def choices(self, X: Array, offered: Array | None, rng: np.random.Generator) -> Array:
        """Anything whose mean is the probabilities, if that is quicker to give."""
        return self.probabilities(X, offered)


class Incremental(Predictor, Protocol):
    def partial_fit(self, X: Array, y: Array, /) -> object: ...


def among_the_best(scores: Array, offered: Array | None) -> Array:
    """Even probabilities on each row's highest scores."""
    if offered is not None:
        scores = np.where(offered, scores, -np.inf)
    highest = scores.max(axis=1, keepdims=True)
    is_best = scores >= highest * (1 - _TIED * np.sign(highest))
    return is_best / is_best.sum(axis=1, keepdims=True)


def _chances_of_being_best(posteriors: list[Density], size: int, offered: Array | None) -> Array:
    policy = ThompsonPolicy(dict(enumerate(posteriors)))
    return policy.predict_proba(np.empty((size, 0)), eligible=offered).to_numpy()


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
class UpperBounds(Arms):
    ridges: Ridges
    alpha: float

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        self.ridges.update(X, actions, rewards)

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        return among_the_best(self.ridges.means(X) + self.alpha * self.ridges.spreads(X), offered)


@dataclass
class Greedy(Arms):
    models: Ridges | Regressors
    epsilon: float

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        self.models.update(X, actions, rewards)

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        best = among_the_best(self.models.means(X), offered)
        even = 1 / best.shape[1] if offered is None else offered / offered.sum(axis=1, keepdims=True)
        return (1 - self.epsilon) * best + self.epsilon * even


@dataclass
class NormalPosteriors(Arms):
    ridges: Ridges
    scale: float

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        self.ridges.update(X, actions, rewards)

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        from scipy.stats import norm

        means, deviations = self.ridges.means(X).T, self.scale * self.ridges.spreads(X).T
        return _chances_of_being_best(list(map(norm, means, deviations)), len(X), offered)

    def choices(self, X: Array, offered: Array | None, rng: np.random.Generator) -> Array:
        return among_the_best(rng.normal(self.ridges.means(X), self.scale * self.ridges.spreads(X)), offered)


@dataclass
class BetaPosteriors(Arms):
    successes: Array
    failures: Array

    def update(self, X: Array, actions: Array, rewards: Array) -> None:
        if (outside := rewards[(rewards < 0) | (rewards > 1)]).size:
            raise ValueError(f"BetaThompson needs rewards from 0 to 1; got {outside[0]:g}. Use LinearThompson.")
        np.add.at(self.successes, actions, rewards)
        np.add.at(self.failures, actions, 1 - rewards)

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        from scipy.stats import beta

        return _chances_of_being_best(list(map(beta, self.successes, self.failures)), len(X), offered)

    def choices(self, X: Array, offered: Array | None, rng: np.random.Generator) -> Array:
        return among_the_best(rng.beta(self.successes, self.failures, (len(X), self.successes.size)), offered)
