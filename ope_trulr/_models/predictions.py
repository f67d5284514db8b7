"""What is subtracted from each row's reward first, and what is added back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._logs.log import Log
from .._ratios.choices import Choices, Drawn, Unlisted
from .._ratios.request import RowRatios
from .._samples.weighted import Column
from .._types import Array, Model
from .cross_fitting import RewardModel, Scores, Task, cross_fit
from .encoding import Encoder
from .given import Predictions, given_scores
from .specification import specification_test

_APART = 1e3
"""The distance between two discrete actions, so that neighbours share theirs."""


@dataclass(frozen=True)
class RowPredictions:
    """Under the target, a unit's discounted sums of `subtracted` and of `added` have the same mean."""

    subtracted: Column
    added: Column
    well_specified: float = 0.0
    learnt: RewardModel | None = None


@dataclass(frozen=True)
class Scored:
    """What a model says of each row, and where the row lies for the test of the model's shape."""

    scores: Scores
    contexts: Array | sparse.csr_matrix | None = None
    """None where the shape cannot be tested."""
    actions: Array | None = None
    learnt: RewardModel | None = None

    def __getitem__(self, rows: Array) -> Scored:
        scores = Scores(self.scores.logged[rows], self.scores.expected[rows])
        if self.contexts is None or self.actions is None:
            return replace(self, scores=scores)
        return Scored(scores, self.contexts[rows], self.actions[rows], self.learnt)


def _goals(log: Log, scores: Scores, discount: float | None) -> Array:
    """What the logged scores are predictions of."""
    if discount is None or log.layout is None:
        return log.rewards
    return log.rewards + discount * np.append(scores.expected, 0)[log.layout.next_rows]


def _thinness(log: Log, rows: RowRatios) -> list[Array]:
    """Measures of how seldom the logger does what a row did."""
    measures = [rows.ratios]
    if rows.propensities is not None:
        measures += [np.log(rows.propensities), 1 / rows.propensities]
    if log.layout is not None:  # A model that misses part of the state errs with the earlier actions.
        following, previous = log.layout.next_rows, np.ones(log.n)
        previous[following[following >= 0]] = rows.ratios[following >= 0]
        measures.append(previous)
    return measures


def _scored(scores: Scores, choices: Choices, contexts: Array | sparse.csr_matrix) -> Scored:
    if isinstance(choices, Unlisted):
        return Scored(scores)
    moves = choices.logged(np.arange(scores.logged.size))
    numbers = moves.numbers / np.maximum(moves.numbers.std(axis=0), 1e-300)
    if isinstance(choices, Drawn):
        return Scored(scores, numbers, numbers[:, :0])
    return Scored(scores, contexts, numbers if moves.codes is None else _APART * moves.codes)


def scored_by_user(given: Predictions, log: Log, rows: RowRatios) -> Scored:
    """Their shape can be checked only against contexts."""
    scores, X = given_scores(given, log.contexts, rows, log.origin), log.contexts.X
    if X is None or rows.propensities is None:
        return Scored(scores)
    return _scored(scores, rows.choices(), Encoder(X)(X))


def scored_by_model(models: Sequence[Model], learnt: RewardModel | None, task: Task, face_value: bool) -> Scored:
    """From what was `learnt` on another log, where there is such; else cross-fitted on this one."""
    if learnt is not None and learnt.suits(task):
        inputs = learnt.inputs(task)
        scores = learnt.scores(task, inputs)
    else:
        learnt, inputs, scores = cross_fit(models, task, face_value)
    return replace(_scored(scores, task.choices, inputs.numbers), learnt=learnt)


def _well_specified(scored: Scored, log: Log, rows: RowRatios, discount: float | None) -> float:
    if scored.contexts is None or scored.actions is None:
        return 0.0
    goals = _goals(log, scored.scores, discount)
    places = np.zeros(log.n, int) if log.layout is None else log.layout.places
    weights, unit = 1.0 if log.weights is None else log.weights / log.weights.mean(), np.ptp(goals) or 1.0
    centred = (goals - (np.bincount(places, goals) / np.bincount(places))[places]) / unit
    residuals = (goals - scored.scores.logged) / unit
    explained = 1 - float(np.var(residuals) / np.var(centred)) if centred.any() else 0.0
    return specification_test(weights * residuals, explained, scored.contexts, scored.actions, _thinness(log, rows))


def from_scores(log: Log, scores: Scores, discount: float | None) -> RowPredictions:
    """Along a sequence, the residual is the temporal difference, and only the first step's value is added back."""
    if discount is None or log.layout is None:
        return RowPredictions(scores.logged, scores.expected)
    subtracted = scores.logged - (_goals(log, scores, discount) - log.rewards)
    return RowPredictions(subtracted, np.where(log.layout.places == 0, scores.expected, 0))


def row_predictions(scored: Scored, log: Log, rows: RowRatios, discount: float | None) -> RowPredictions:
    well_specified = _well_specified(scored, log, rows, discount)
    return replace(from_scores(log, scored.scores, discount), well_specified=well_specified, learnt=scored.learnt)
