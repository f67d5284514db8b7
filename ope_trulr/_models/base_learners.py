"""Base learners: the ways in which a reward model is shown a context and an action."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import get_tags

from .._logs.contexts import take_rows
from .._ratios.choices import MANY_ACTIONS, Moves
from .._types import Array, Classifier, Features, Model, Probabilistic, meets
from .encoding import fit_weighted

_MOST_REWARD_LEVELS = 20
_CURVE_BINS = 500
_MOST_PRODUCTS = 1000
"""Of a context's column with an action's feature. More would outweigh the log in memory."""
_FEWEST_ROWS = 10
"""For an action to get a model of its own."""


class Linear(Protocol):
    coef_: Array
    intercept_: Array | float


_UNUSUAL = re.compile(r'[\[\]{}<>":,]')
"""LightGBM or XGBoost refuses these in a column's name."""


def _spelt_out(character: re.Match[str]) -> str:
    return f"%{ord(character[0]):02X}"


@dataclass(frozen=True)
class Inputs:
    """One log's contexts, and the names of what describes an action."""

    given: Features | None
    """As the model takes them."""
    numbers: Array | sparse.csr_matrix
    labels: pd.Index
    names: list[str]

    def side_by_side(self, moves: Moves) -> Features:
        """The context, the action one-hot, and its numbers, in the kind of container that the contexts are."""
        size, width = moves.rows.size, len(self.labels)
        codes = np.full(size, -1) if moves.codes is None else moves.codes
        known = np.flatnonzero(codes >= 0)
        X = None if self.given is None else take_rows(self.given, moves.rows)
        if sparse.issparse(X):
            hot = sparse.csr_matrix((np.ones(known.size), (known, codes[known])), (size, width))
            return _stack([X, hot, moves.numbers])
        added = np.column_stack([np.zeros((size, width)), moves.numbers])
        added[known, codes[known]] = 1
        if isinstance(X, pd.DataFrame):
            names = [*(_UNUSUAL.sub(_spelt_out, f"action={action}") for action in self.labels), *self.names]
            return pd.concat([X.reset_index(drop=True).rename(columns=str), pd.DataFrame(added, columns=names)], axis=1)
        return added if X is None else np.column_stack([X, added])


def _stack(blocks: list[Features]) -> Features:
    if not any(map(sparse.issparse, blocks)):
        return np.column_stack(blocks)
    stacked = sparse.csr_matrix(sparse.hstack([sparse.csr_matrix(block) for block in blocks]))
    return sparse.csr_matrix((stacked.data, stacked.indices.astype(np.int32), stacked.indptr), stacked.shape)


@dataclass(frozen=True)
class Trained:
    """Gives the expected reward, from a regressor, or from a classifier of the `levels`; or else a constant."""

    model: Model | None
    levels: Array

    def __call__(self, features: Features) -> Array:
        if self.model is None:
            return np.full(features.shape[0], self.levels[0])
        if not self.levels.size:
            return np.ravel(self.model.predict(features))
        if meets(self.model, Probabilistic):
            return self.model.predict_proba(features) @ self.levels
        return self.levels[np.asarray(self.model.predict(features))]


def train(model: Model, features: Features, goals: Array, weights: Array | None) -> Trained:
    if np.ptp(goals) == 0:
        return Trained(None, goals[:1])
    if not is_classifier(model):
        return Trained(fit_weighted(model, features, goals, weights), np.empty(0))
    levels, codes = np.unique(goals, return_inverse=True)
    if levels.size > _MOST_REWARD_LEVELS:
        raise ValueError(f"reward_model is a classifier, but rewards take {levels.size} values. Use a regressor.")
    classifier = fit_weighted(model, features, codes, weights)
    return Trained(classifier, levels[classifier.classes_] if meets(classifier, Classifier) else levels)


class BaseLearner(Protocol):
    def __call__(self, inputs: Inputs, moves: Moves) -> Array: ...


@dataclass(frozen=True)
class Constant:
    value: float

    def __call__(self, inputs: Inputs, moves: Moves) -> Array:
        return np.full(moves.rows.size, self.value)


@dataclass(frozen=True)
class Shared:
    """One model for all actions."""

    trained: Trained

    def __call__(self, inputs: Inputs, moves: Moves) -> Array:
        return self.trained(inputs.side_by_side(moves))


@dataclass(frozen=True)
class Additive:
    """The same for a linear model of very many actions. It sees the contexts encoded, and the actions sparse."""

    trained: Trained

    @staticmethod
    def features(inputs: Inputs, moves: Moves) -> Features:
        return replace(inputs, given=sparse.csr_matrix(inputs.numbers)).side_by_side(moves)

    def __call__(self, inputs: Inputs, moves: Moves) -> Array:
        return self.trained(self.features(inputs, moves))


def _takes_sparse_actions(model: Model, inputs: Inputs) -> bool:
    is_linear = type(model).__module__.startswith("sklearn.linear_model")
    return is_linear and len(inputs.labels) > MANY_ACTIONS and get_tags(model).input_tags.sparse


@dataclass(frozen=True)
class PerAction:
    """A linear model for each action that has rows enough."""

    trained: dict[int, Trained]
    others: BaseLearner

    def __call__(self, inputs: Inputs, moves: Moves) -> Array:
        predicted, left = np.empty(moves.rows.size), np.ones(moves.rows.size, dtype=bool)
        for code, at in _by_action(moves).items():
            if code in self.trained:
                predicted[at], left[at] = self.trained[code](inputs.numbers[moves.rows[at]]), False
        if left.any():
            assert moves.codes is not None
            predicted[left] = self.others(inputs, Moves(moves.rows[left], moves.codes[left], moves.numbers[left]))
        return predicted


def _by_action(moves: Moves) -> dict[int, Array]:
    assert moves.codes is not None
    order = np.argsort(moves.codes, kind="stable")
    codes, starts = np.unique(moves.codes[order], return_index=True)
    return dict(zip(codes.tolist(), np.split(order, starts[1:]), strict=True))


@dataclass(frozen=True)
class Curved:
    """A linear model on the squares and products of the context and the numbers that describe an action."""

    trained: Trained
    mean: Array
    scale: Array

    @staticmethod
    def features(inputs: Inputs, moves: Moves, mean: Array, scale: Array) -> Features:
        context, action = inputs.numbers[moves.rows], (moves.numbers - mean) / scale
        if sparse.issparse(context):
            return _stack([context, *(sparse.diags(each) @ context for each in action.T), action, action**2])
        return _stack([context, context**2, *(context * each[:, None] for each in action.T), action, action**2])

    def __call__(self, inputs: Inputs, moves: Moves) -> Array:
        return self.trained(self.features(inputs, moves, self.mean, self.scale))


@dataclass(frozen=True)
class Bent:
    """A linear learner under a logistic curve, for rewards that take two values."""

    learner: BaseLearner
    ends: tuple[float, float]
    intercept: float
    slope: float

    def curve(self, line: Array) -> Array:
        low, high = self.ends
        return low + (high - low) * expit(self.intercept + self.slope * (line - low) / (high - low))

    def __call__(self, inputs: Inputs, moves: Moves) -> Array:
        return self.curve(self.learner(inputs, moves))


def _bent(learner: BaseLearner, inputs: Inputs, moves: Moves, goals: Array, weights: Array | None) -> BaseLearner:
    """A line through chances is too low where they are high, which is where a good target acts."""
    from sklearn.linear_model import LogisticRegression

    low, high = float(goals.min()), float(goals.max())
    if not np.all((goals == low) | (goals == high)):
        return learner
    line = learner(inputs, moves)
    # The curve has two parameters, so it is fitted to the weight of wins and of losses in narrow bins of the line.
    place = (line - low) / (high - low)
    bins = ((place - place.min()) * (_CURVE_BINS / (np.ptp(place) or 1))).astype(int)
    cells, sizes = 2 * bins + (goals == high), np.ones(line.size) if weights is None else weights / weights.mean()
    totals, sums = np.bincount(cells, sizes), np.bincount(cells, sizes * place)
    used = np.flatnonzero(totals)
    link = LogisticRegression(C=100).fit((sums[used] / totals[used])[:, None], used % 2, sample_weight=totals[used])
    bent = Bent(learner, (low, high), float(np.ravel(link.intercept_)[0]), float(np.ravel(link.coef_)[0]))
    errors = [np.average((goals - fit) ** 2, weights=weights) for fit in (bent.curve(line), line.clip(low, high))]
    return bent if errors[0] < errors[1] else learner


def last_step(model: Model) -> Model:
    from sklearn.pipeline import Pipeline

    return last_step(model[-1]) if isinstance(model, Pipeline) else model


def _interacting(
    model: Model, shared: BaseLearner, inputs: Inputs, moves: Moves, goals: Array, weights: Array | None
) -> BaseLearner:
    """A linear model cannot see by itself that an action's effect depends on the context."""
    if moves.codes is None:
        mean, scale = moves.numbers.mean(axis=0), np.where(np.ptp(moves.numbers, axis=0), moves.numbers.std(axis=0), 1)
        return Curved(train(model, Curved.features(inputs, moves, mean, scale), goals, weights), mean, scale)
    trained = {}
    for code, at in _by_action(moves).items():
        if at.size >= _FEWEST_ROWS:
            own_weights = None if weights is None else weights[at]
            trained[code] = train(model, inputs.numbers[moves.rows[at]], goals[at], own_weights)
    return PerAction(trained, shared)


def train_base_learners(
    models: Sequence[Model], inputs: Inputs, moves: Moves, goals: Array, weights: Array | None
) -> list[BaseLearner]:
    """Two base learners from each model: shared by all actions, and, if it is linear, with interactions."""
    learners: list[BaseLearner] = []
    contexts, numbers = inputs.numbers.shape[1], moves.numbers.shape[1]
    acts = contexts and (moves.codes is not None or numbers == 1 or 0 < contexts * numbers <= _MOST_PRODUCTS)
    for model in models:
        if _takes_sparse_actions(model, inputs):
            trained = train(model, Additive.features(inputs, moves), goals, weights)
            learners += [Additive(trained)] * 2
        else:
            trained = train(model, inputs.side_by_side(moves), goals, weights)
            learners += [Shared(trained)] * 2
        if acts and trained.model is not None and meets(last_step(trained.model), Linear):
            try:
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    learner = _interacting(last_step(model), learners[-1], inputs, moves, goals, weights)
                    learners[-1] = learner if is_classifier(model) else _bent(learner, inputs, moves, goals, weights)
            except (ValueError, TypeError):  # Its settings may not suit so few rows, or these columns.
                continue
    return learners
