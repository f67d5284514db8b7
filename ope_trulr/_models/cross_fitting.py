"""A reward model, cross-fitted. Along sequences this is fitted Q evaluation.

Cross-fitting is as in Chernozhukov and others, The Econometrics Journal 21 (2018), C1-C68.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import nnls
from sklearn.base import is_classifier

from .._labels import match
from .._logs.log import Log
from .._ratios.choices import Choices, Drawn, Moves
from .._samples.control_variate import skill
from .._types import Array, Features, Model
from .base_learners import BaseLearner, Constant, Inputs, train_base_learners
from .encoding import Encoder, raw_or_encoded
from .threads import threads_for

FOLDS = 5
_FEWEST_AT_A_STEP = 10
_FREE = -np.inf, np.inf
_AS_GOOD = 1.05
"""A base learner whose squared error is within this factor of the stack's is used alone."""
_SWEEPS = 4
"""How many steps ahead the model that all steps share can look."""


class Scores(NamedTuple):
    """A model's value of each row's logged action, and of the target's actions there."""

    logged: Array
    expected: Array


@dataclass(frozen=True)
class Task:
    """What is to be predicted: each row's reward, or with a `discount`, the return from that row on."""

    log: Log
    choices: Choices
    discount: float | None
    reward_range: tuple[float, float] | None

    @property
    def X(self) -> Features | None:
        contexts = self.log.contexts
        return None if contexts.X is None or isinstance(self.choices, Drawn) else contexts.features

    @property
    def steps(self) -> list[Array]:
        """The rows of each step or position, where there are such."""
        return [] if self.log.layout is None else self.log.layout.rows_by_place()

    def goals(self, rows: Array, values: Array) -> Array:
        """The reward, plus the discounted value of the next row. Both have a row for each fold."""
        goals = np.broadcast_to(self.log.rewards[rows], (FOLDS, rows.size))
        if self.discount is None or self.log.layout is None:
            return goals
        following = self.log.layout.next_rows[rows]
        return goals + self.discount * np.where(following >= 0, values[:, following], 0)


@dataclass(frozen=True)
class _Step:
    """For each fold, the base learners of a model, which are stacked alike in every fold."""

    learners: list[Sequence[BaseLearner]]
    limits: tuple[float, float]
    stacking: Array
    intercept: float = 0.0

    def each(self, fold: int, inputs: Inputs, moves: Moves) -> Array:
        distinct = {
            id(learner): learner for learner, share in zip(self.learners[fold], self.stacking, strict=True) if share
        }
        predicted = {key: np.clip(learner(inputs, moves), *self.limits) for key, learner in distinct.items()}
        each = np.array([predicted.get(id(learner), np.zeros(moves.rows.size)) for learner in self.learners[fold]])
        if not np.isfinite(each).all():
            raise ValueError("reward_model predicted NaN or infinite rewards. Check the model and the contexts.")
        return each

    def __call__(self, fold: int, inputs: Inputs, moves: Moves) -> Array:
        return self.intercept + self.stacking @ self.each(fold, inputs, moves)


def _stack(each: Array, goals: Array, weights: Array | None, face_value: bool) -> tuple[Array, float]:
    """(shares of the base learners, intercept) that predict best out of fold. The shares add to at most 1.

    At `face_value` they add to just 1, with no intercept. Otherwise a model without clear skill gets none.
    """
    weights = np.ones(goals.size) if weights is None or not weights.any() else weights
    means, level = np.average(each, axis=1, weights=weights), float(np.average(goals, weights=weights))
    root = np.sqrt(weights) / (np.ptp(goals) or 1)
    centred = (goals - level) * root
    shares, left = nnls(((each - means[:, None]) * root).T, centred, maxiter=1000)
    if face_value:
        return (shares / shares.sum() if shares.any() else np.eye(shares.size)[0]), 0.0
    if not skill(1 - left**2 / (centred @ centred or 1), goals.size) * centred.any():
        shares = np.zeros(shares.size)
    shares = shares / max(shares.sum(), 1)
    # Stacking pulls every action toward the mean, and so the value toward the logger's. Noise in one does not.
    alone = np.square((each - means[:, None]) * root - centred).sum(axis=1)
    if shares.any() and alone.min() <= min(_AS_GOOD * left**2, (left**2 + centred @ centred) / 2):
        shares = np.eye(shares.size)[alone.argmin()]
    return shares, level - float(shares @ means)


def _fingerprints(inputs: Inputs) -> Array:
    """A number for each row that depends on its context alone."""
    return inputs.numbers @ np.random.default_rng(0).random(inputs.numbers.shape[1])


@dataclass(frozen=True)
class RewardModel:
    """What `fit` learnt, which serves other logs too."""

    encoder: Encoder | None
    encoded: bool
    """Whether the model takes the contexts as numbers."""
    labels: pd.Index
    names: list[str]
    shared: _Step | None = None
    """Trained on all rows."""
    steps: Sequence[_Step] = ()
    """What each step or position adds to that."""
    folds: pd.Series | None = None
    """Each training row's fold, by its fingerprint."""

    @property
    def slope(self) -> float:
        """How much of the model's predictions is kept."""
        assert self.shared is not None
        return max(float(step.stacking.sum()) for step in (self.shared, *self.steps))

    def suits(self, task: Task) -> bool:
        return task.choices.names == self.names and (task.X is None) == (self.encoder is None)

    def inputs(self, task: Task) -> Inputs:
        X = task.X
        if X is None or self.encoder is None:
            return Inputs(None, np.empty((task.log.n, 0)), self.labels, self.names)
        numbers = self.encoder(X)
        given = numbers if self.encoded else X.tocsr() if isinstance(X, sparse.spmatrix | sparse.sparray) else X
        return Inputs(given, numbers, self.labels, self.names)

    def _recoded(self, choices: Choices, moves: Moves) -> Moves:
        """An action that training never saw gets the code -1."""
        if moves.codes is None or choices.labels.equals(self.labels):
            return moves
        return moves._replace(codes=match(choices.labels, self.labels)[moves.codes])

    def expected(self, step: _Step, fold: int, inputs: Inputs, choices: Choices, rows: Array) -> Array:
        """For `rows` in ascending order."""
        if not step.stacking.any():
            return np.full(rows.size, step.intercept)
        total = np.zeros(rows.size)
        for moves, chances in choices.offered(rows):
            values = chances * step(fold, inputs, self._recoded(choices, moves))
            np.add.at(total, np.searchsorted(rows, moves.rows), values)
        return total

    def _folds_of(self, task: Task, inputs: Inputs) -> Array:
        """A context that training saw goes to the copy that it was held out from."""
        assert self.folds is not None
        prints = pd.Index(_fingerprints(inputs))
        if prints.equals(self.folds.index):
            return self.folds.to_numpy()
        layout, seen = task.log.layout, self.folds[~self.folds.index.duplicated()].reindex(prints).to_numpy()
        fold = np.where(np.isnan(seen), np.arange(prints.size) % FOLDS, seen).astype(int)
        if layout is None:
            return fold
        of_unit = np.empty(layout.labels.size, dtype=int)
        of_unit[layout.units[layout.places == 0]] = fold[layout.places == 0]
        return of_unit[layout.units]

    def scores(self, task: Task, inputs: Inputs) -> Scores:
        """Without training anything."""
        assert self.shared is not None
        fold_of, scores = self._folds_of(task, inputs), Scores(*np.zeros((2, task.log.n)))
        for step, rows in [(self.shared, np.arange(task.log.n)), *zip(self.steps, task.steps, strict=False)]:
            for fold in np.unique(fold_of[rows]):
                own = rows[fold_of[rows] == fold]
                scores.logged[own] += step(fold, inputs, self._recoded(task.choices, task.choices.logged(own)))
                scores.expected[own] += self.expected(step, fold, inputs, task.choices, own)
        return scores


@dataclass(frozen=True)
class _Trainer:
    """Each fold has its own chain of models, so no episode is ever scored by a model that has seen it."""

    models: Sequence[Model]
    task: Task
    blank: RewardModel
    inputs: Inputs
    fold_of: Array

    def _base_learners(self, rows: Array, goals: Array) -> Sequence[BaseLearner]:
        log = self.task.log
        if log.layout is not None and rows.size < _FEWEST_AT_A_STEP:
            return [Constant(float(goals.mean()) if rows.size else 0.0)] * 2 * len(self.models)
        weights = None if log.weights is None else log.weights[rows]
        return train_base_learners(self.models, self.inputs, self.task.choices.logged(rows), goals, weights)

    def train(self, rows: Array, goals: Array, face_value: bool, limits: tuple[float, float]) -> tuple[_Step, Array]:
        """The models, and their predictions out of fold. `goals` has a row per fold, and a column per row."""
        fold_of, weights = self.fold_of[rows], self.task.log.weights
        learners = [self._base_learners(rows[fold_of != fold], goals[fold, fold_of != fold]) for fold in range(FOLDS)]
        step = _Step(learners, limits, np.ones(2 * len(self.models)))
        each = np.empty((step.stacking.size, rows.size))
        for fold in np.unique(fold_of):
            each[:, fold_of == fold] = step.each(fold, self.inputs, self.task.choices.logged(rows[fold_of == fold]))
        held_out = goals[fold_of, np.arange(rows.size)]
        stacking, intercept = _stack(each, held_out, None if weights is None else weights[rows], face_value)
        return replace(step, stacking=stacking, intercept=intercept), intercept + stacking @ each

    def expected(self, step: _Step, rows: Array) -> Array:
        """With a row for each fold."""
        return np.array(
            [self.blank.expected(step, fold, self.inputs, self.task.choices, rows) for fold in range(FOLDS)]
        )

    def single_rows(self, face_value: bool) -> tuple[RewardModel, Scores]:
        rows, expected = np.arange(self.task.log.n), np.empty(self.task.log.n)
        shared, logged = self.train(rows, self.task.goals(rows, expected), face_value, self.task.reward_range or _FREE)
        for fold in range(FOLDS):
            own = rows[self.fold_of == fold]
            expected[own] = self.blank.expected(shared, fold, self.inputs, self.task.choices, own)
        return replace(self.blank, shared=shared), Scores(logged, expected)

    def _levelled_goals(self, shared: Scores) -> Array:
        """Each row's goal less its step's level, which is what leaves that step's residuals a mean of 0."""
        goals, values = np.empty(shared.logged.shape), shared.expected.copy()
        for rows in reversed(self.task.steps):
            goals[:, rows] = self.task.goals(rows, values)
            levels = (goals[:, rows] - shared.logged[:, rows]).mean(axis=1, keepdims=True)
            goals[:, rows] -= levels
            values[:, rows] += levels
        return goals

    def _shared(self, face_value: bool) -> tuple[_Step, Scores]:
        """One model for all steps, up to a level for each, by relative value iteration. Scores have a row per fold."""
        rows, scores = np.arange(self.task.log.n), Scores(*np.zeros((2, FOLDS, self.task.log.n)))
        for _ in range(1 if self.task.discount is None else _SWEEPS):
            step, _ = self.train(rows, self._levelled_goals(scores), face_value, _FREE)
            logged = [step(fold, self.inputs, self.task.choices.logged(rows)) for fold in range(FOLDS)]
            scores = Scores(np.array(logged), self.expected(step, rows))
        return step, scores

    def sequences(self, face_value: bool) -> tuple[RewardModel, Scores]:
        """From the last step back, each step's own model mends what the shared one leaves, if it clearly can."""
        (shared, (base, values)), steps = self._shared(face_value), list[_Step]()
        held_out = self.fold_of, np.arange(self.task.log.n)
        logged = base[held_out]
        for rows in reversed(self.task.steps):
            step, mended = self.train(rows, self.task.goals(rows, values) - base[:, rows], False, _FREE)
            logged[rows] += mended
            values[:, rows] += self.expected(step, rows)
            steps.insert(0, step)
        return replace(self.blank, shared=shared, steps=steps), Scores(logged, values[held_out])


def _cross_fit(
    models: Sequence[Model], task: Task, blank: RewardModel, face_value: bool
) -> tuple[RewardModel, Inputs, Scores]:
    trainer = _Trainer(models, task, blank, blank.inputs(task), task.log.folds(FOLDS, "reward_model"))
    learnt, scores = trainer.single_rows(face_value) if task.log.layout is None else trainer.sequences(face_value)
    return replace(learnt, folds=pd.Series(trainer.fold_of, _fingerprints(trainer.inputs))), trainer.inputs, scores


def cross_fit(models: Sequence[Model], task: Task, face_value: bool) -> tuple[RewardModel, Inputs, Scores]:
    if task.discount is not None and any(map(is_classifier, models)):
        raise ValueError("Along episodes and slates reward_model predicts sums of rewards. Use a regressor.")
    if task.X is None and not task.choices.names:
        raise ValueError(
            "reward_model needs contexts in X, or the target's probability of every action. Pass the contexts, or a "
            "target policy that lists its actions, such as ClassifierPolicy."
        )
    encoder, choices = None if task.X is None else Encoder(task.X), task.choices

    def attempt(encoded: bool) -> tuple[RewardModel, Inputs, Scores]:
        return _cross_fit(models, task, RewardModel(encoder, encoded, choices.labels, choices.names), face_value)

    with threads_for(task.log.n, len(encoder.names if encoder else ()) + len(choices.labels) + len(choices.names)):
        return raw_or_encoded(attempt)
