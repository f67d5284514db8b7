"""What a policy can be trained to do. docs/learning.md gives each formula."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.linear_model import Ridge

from .._logs.contexts import take_rows
from .._ratios.action_tables import best_columns
from .._types import Array, Features
from ..theory import truncation_boundary

_PENALTY, _FEWEST_ROWS = 30.0, 10
_DELTA = 0.05


class Lesson(NamedTuple):
    """For each row, an action to favour and how strongly."""

    actions: Array
    weights: Array


@dataclass(frozen=True)
class Experience:
    """Rows to learn from. Greater rewards are better, and actions count from 0."""

    numbers: Array | sparse.csr_matrix
    """The contexts, encoded."""
    actions: Array
    rewards: Array
    propensities: Array
    weights: Array
    n_actions: int
    offered: Array | None = None
    """Rows by actions, where not every action is always on offer."""

    def take(self, rows: Array) -> Experience:
        logged = self.actions[rows], self.rewards[rows], self.propensities[rows], self.weights[rows]
        offered = None if self.offered is None else self.offered[rows]
        return Experience(self.numbers[rows], *logged, self.n_actions, offered)

    @cached_property
    def availability(self) -> Array:
        """Each action's share of the rows that offer it."""
        return np.ones(self.n_actions) if self.offered is None else np.maximum(self.offered.mean(axis=0), 1e-12)

    def _line(self, goals: Array, rows: Array, at: Features) -> Array:
        if rows.size < _FEWEST_ROWS or not self.numbers.shape[1]:
            return np.full(at.shape[0], goals[rows].sum() / (rows.size + _FEWEST_ROWS))
        weights = self.weights[rows] / self.weights.mean()
        return Ridge(_PENALTY).fit(self.numbers[rows], goals[rows], sample_weight=weights).predict(at)

    @cached_property
    def is_binary(self) -> bool:
        return np.unique(self.rewards).size <= 2

    def baseline(self, at: Features) -> Array:
        """What the logger earns in these contexts, by a line."""
        mean = float(np.average(self.rewards, weights=self.weights))
        return mean + self._line(self.rewards - mean, np.arange(self.rewards.size), at)

    def expected(self, at: Features) -> Array:
        """What each action earns in these contexts, by a line for each."""
        left = self.rewards - self.baseline(self.numbers)
        each = [self._line(left, np.flatnonzero(self.actions == action), at) for action in range(self.n_actions)]
        return self.baseline(at)[:, None] + np.column_stack(each)

    @cached_property
    def gains(self) -> Array:
        """The reward above the baseline, scaled to a mean of 1."""
        gains = self.weights * np.maximum(
            self.rewards - (self.rewards.min() if self.is_binary else self.baseline(self.numbers)), 0
        )
        return gains / gains.mean() if gains.any() else gains

    @cached_property
    def boundary(self) -> float:
        """The paper's, for the rewarded rows that each action has, and a target that does what they did."""
        gains, ratios = self.gains, 1 / self.propensities
        if not gains.any():
            return 1.0
        rewarded = gains.sum() ** 2 / (gains @ gains) / self.n_actions
        divergence = float(np.average(ratios, weights=gains * np.minimum(ratios, math.sqrt(ratios.size))))
        return truncation_boundary(max(rewarded, 1), "simple", alpha=2, divergence=max(divergence, 1), delta=_DELTA)

    @property
    def truncated(self) -> Array:
        return np.minimum(1 / self.propensities, max(self.boundary, 1))

    @property
    def habit(self) -> Array:
        """Weighs the logger's favourites above what it only explores."""
        habit = self.weights * self.propensities
        return habit / habit.mean()


def _doubly_robust(log: Experience) -> Lesson:
    """The action with the best score, weighted by its lead over the others. The model is cross-fitted."""
    rows, scores = np.arange(log.rewards.size), np.empty((log.rewards.size, log.n_actions))
    for half in (rows < rows.size // 2, rows >= rows.size // 2):
        scores[half] = log.take(rows[~half]).expected(take_rows(log.numbers, rows[half]))
    scores[rows, log.actions] += log.truncated * (log.rewards - scores[rows, log.actions])
    best = best_columns(scores, log.offered)
    if log.offered is None:
        others = np.median(np.sort(scores, axis=1)[:, :-1], axis=1)
    else:  # A row that offers one action teaches nothing.
        is_rival = log.offered & (np.arange(log.n_actions) != best[:, None])
        others = np.nanmedian(
            np.where(is_rival | (log.offered & ~is_rival.any(axis=1)[:, None]), scores, np.nan), axis=1
        )
    return Lesson(best, log.weights * (scores[rows, best] - others))


LESSONS: dict[str, Callable[[Experience], Lesson]] = {
    "logger": lambda log: Lesson(log.actions, log.habit),
    "near logger": lambda log: Lesson(log.actions, log.gains + log.habit / 2),
    "rewarded": lambda log: Lesson(log.actions, log.gains),
    "truncated": lambda log: Lesson(log.actions, log.gains * log.truncated),
    "weighted": lambda log: Lesson(log.actions, log.gains / log.propensities),
    "doubly robust": _doubly_robust,
}
REWARD_MODEL = "reward model"
OBJECTIVES = (*LESSONS, REWARD_MODEL)
SINGLE_ACTION = "single action"


def _are_alike(one: Lesson, other: Lesson) -> bool:
    shares = [lesson.weights / (lesson.weights.sum() or 1) for lesson in (one, other)]
    return np.array_equal(one.actions, other.actions) and np.allclose(shares[0], shares[1], rtol=1e-9, atol=0)


def first_alike(objectives: Sequence[str], log: Experience) -> dict[str, str]:
    """For each, the first that teaches the same. Under equal propensities, for one, no ratio matters."""
    lessons = {name: LESSONS[name](log) for name in objectives if name in LESSONS}
    same = {name: next(first for first in lessons if _are_alike(lessons[first], own)) for name, own in lessons.items()}
    return {name: same.get(name, name) for name in objectives}
