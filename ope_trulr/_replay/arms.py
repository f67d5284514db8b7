"""How a reference learner chooses, given what it has learnt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from .._ratios.densities import Density
from .._ratios.thompson import ThompsonPolicy
from .._types import Array
from .memories import Counts, Memory, Regressors, Ridges

_TIED = 1e-12
"""Scores that differ by less than this share are equal but for rounding."""


M = TypeVar("M", bound=Memory)


class Arms(Protocol[M]):
    """A memory, and a rule for choosing. `offered` is None, or says in each row which actions may be taken."""

    memory: M

    def probabilities(self, X: Array, offered: Array | None) -> Array: ...

    def choices(self, X: Array, offered: Array | None, rng: np.random.Generator) -> Array:
        """Anything whose mean is the probabilities, if that is quicker to give."""
        return self.probabilities(X, offered)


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
class UpperBounds(Arms[Ridges]):
    memory: Ridges
    alpha: float

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        return among_the_best(self.memory.means(X) + self.alpha * self.memory.spreads(X), offered)


@dataclass
class Greedy(Arms[Ridges | Regressors]):
    memory: Ridges | Regressors
    epsilon: float

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        best = among_the_best(self.memory.means(X), offered)
        even = 1 / best.shape[1] if offered is None else offered / offered.sum(axis=1, keepdims=True)
        return (1 - self.epsilon) * best + self.epsilon * even


@dataclass
class NormalPosteriors(Arms[Ridges]):
    memory: Ridges
    scale: float

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        from scipy.stats import norm

        means, deviations = self.memory.means(X).T, self.scale * self.memory.spreads(X).T
        return _chances_of_being_best(list(map(norm, means, deviations)), len(X), offered)

    def choices(self, X: Array, offered: Array | None, rng: np.random.Generator) -> Array:
        return among_the_best(rng.normal(self.memory.means(X), self.scale * self.memory.spreads(X)), offered)


@dataclass
class BetaPosteriors(Arms[Counts]):
    memory: Counts
    prior: tuple[float, float]

    @property
    def _parameters(self) -> tuple[Array, Array]:
        return self.prior[0] + self.memory.successes, self.prior[1] + self.memory.failures

    def probabilities(self, X: Array, offered: Array | None) -> Array:
        from scipy.stats import beta

        return _chances_of_being_best(list(map(beta, *self._parameters)), len(X), offered)

    def choices(self, X: Array, offered: Array | None, rng: np.random.Generator) -> Array:
        return among_the_best(rng.beta(*self._parameters, (len(X), self.memory.successes.size)), offered)
