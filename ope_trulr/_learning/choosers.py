"""A classifier or a regressor, trained to choose actions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sklearn.base import is_classifier

from .._logs.contexts import count_rows, take_rows
from .._models.base_learners import Trained, train
from .._models.encoding import fit_weighted
from .._types import Array, Features, Model, meets
from .objectives import LESSONS, Experience, Lesson

_FEWEST_ROWS = 5


class _Voting(Protocol):
    classes_: Array

    def predict_proba(self, X: Features, /) -> Array: ...


class Chooser(Protocol):
    def __call__(self, X: Features) -> Array:
        """A score for each row and action. The highest is chosen."""


@dataclass(frozen=True)
class Classified:
    """One classifier of the action; or none, where there is only one `fallback` action to favour."""

    model: Model | None
    fallback: int
    n_actions: int

    def __call__(self, X: Features) -> Array:
        scores = np.zeros((count_rows(X), self.n_actions))
        if meets(self.model, _Voting):
            scores[:, self.model.classes_] = self.model.predict_proba(X)
        else:
            scores[np.arange(len(scores)), self.fallback if self.model is None else self.model.predict(X)] = 1
        return scores


@dataclass(frozen=True)
class ByAction:
    """A model of each action's score."""

    models: list[Trained]

    def __call__(self, X: Features) -> Array:
        return np.column_stack([model(X) for model in self.models])


@dataclass(frozen=True)
class Ranking:
    """The same scores in every context: the best single action, and the next best where that is not on offer."""

    scores: Array

    def __call__(self, X: Features) -> Array:
        return np.tile(self.scores, (count_rows(X), 1))


def _constant(value: float) -> Trained:
    return Trained(None, np.array([value]))


def _learn_lesson(model: Model, X: Features, lesson: Lesson, log: Experience) -> Chooser:
    # An action that is seldom on offer would otherwise look like one that seldom pays.
    actions, weights = lesson.actions, lesson.weights / log.availability[lesson.actions]
    if not is_classifier(model):
        goals = (np.where(actions == action, weights / (weights.mean() or 1), 0.0) for action in range(log.n_actions))
        return ByAction([train(model, X, each, None) for each in goals])
    rows = np.flatnonzero(weights > 0)
    commonest = int(np.bincount(actions, weights if rows.size else None).argmax())
    if np.unique(actions[rows]).size < 2:
        return Classified(None, commonest, log.n_actions)
    return Classified(fit_weighted(model, take_rows(X, rows), actions[rows], weights[rows]), commonest, log.n_actions)


def _rewards_of(model: Model, X: Features, goals: Array, weights: Array) -> Trained:
    """A classifier sees each row as both a loss and a win, weighted by how far up its reward lies."""
    even = None if np.ptp(weights) == 0 else weights
    if not is_classifier(model) or np.isin(goals, (0, 1)).all():
        return train(model, X, goals, even)
    shares, rows = np.concatenate([1 - goals, goals]) * np.tile(weights, 2), np.tile(np.arange(goals.size), 2)
    return train(
        model, take_rows(X, rows[shares > 0]), np.repeat([0.0, 1.0], goals.size)[shares > 0], shares[shares > 0]
    )


def reward_goals(log: Experience) -> Array:
    """From 0 to 1. Differences between actions stay in proportion to those in reward."""
    goals = log.rewards if log.is_binary else log.rewards - log.baseline(log.numbers)
    return (goals - goals.min()) / (np.ptp(goals) or 1)


def learn_rewards(model: Model, X: Features, log: Experience, goals: Array) -> Chooser:
    each = (np.flatnonzero(log.actions == action) for action in range(log.n_actions))
    return ByAction(
        [
            _rewards_of(model, take_rows(X, rows), goals[rows], log.weights[rows])
            if rows.size >= _FEWEST_ROWS
            else _constant(-1.0)
            for rows in each
        ]
    )


def learn(model: Model, objective: str, X: Features, log: Experience) -> Chooser:
    if objective in LESSONS:
        return _learn_lesson(model, X, LESSONS[objective](log), log)
    return learn_rewards(model, X, log, reward_goals(log))
