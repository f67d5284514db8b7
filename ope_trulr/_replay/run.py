"""One run of a learner over some rows.

It learns by rejection sampling, as in Li, Chu, Langford and Wang, arXiv 1003.5956. As in Dudík, Erhan, Langford and Li,
arXiv 1210.4862, the rejected rows score it too. Here each decision scores an equal share of the rows, and every row is
scored before it can be learnt from.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from .players import Player, Situations


class LearnerFailed(Exception):
    """Its arguments are the row's position in the log, what the learner was doing, and what went wrong."""


@dataclass(frozen=True)
class Rows:
    """In the order in which the run meets them."""

    positions: Array
    """In the log."""
    situations: Situations
    actions: Array
    """Counted among the learner's, or -1 for one that it cannot take."""
    rewards: Array
    acceptance: Array
    """Each row's chance of being accepted, if the learner is sure to take its action."""

    def __getitem__(self, rows: Array) -> Rows:
        return Rows(
            self.positions[rows], self.situations[rows], self.actions[rows], self.rewards[rows], self.acceptance[rows]
        )


class Schedule(NamedTuple):
    horizon: int
    batch_size: int
    rows_per_decision: float
    """That rejection sampling takes on average."""


class Run(NamedTuple):
    positions: Array
    choices: Array
    """For each row and action, under the state that scored the row."""
    decisions: Array
    """For each row, the number of decisions before the one that it scored."""
    accepted: int
    tried: int
    """The rows that were gone through to accept so many."""


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".rstrip(". :")


class _Runner:
    def __init__(self, player: Player, rows: Rows, rng: np.random.Generator) -> None:
        self.player, self.rows, self.rng, self.width = player, rows, rng, len(player.actions)
        # Most rows of an uneven log are rejected whatever the learner does, and it need not be asked about those.
        draws = rng.random(rows.positions.size)
        self.proposals = np.flatnonzero((draws < rows.acceptance) & (rows.actions >= 0))
        self.proposed = rows.situations[self.proposals]
        self.proposed_actions = rows.actions[self.proposals]
        self.needed_probabilities = draws[self.proposals] / rows.acceptance[self.proposals]

    def _failure(self, situations: Situations, places: Array, error: Exception) -> LearnerFailed:
        """Of rows that were asked about at once, it names the first that fails alone."""
        for row, place in enumerate(places):
            try:
                self.player.choices(situations[row : row + 1], self.rng)
            except Exception as own:
                return LearnerFailed(int(self.rows.positions[place]), "choosing", _described(own))
        return LearnerFailed(int(self.rows.positions[places[0]]), "choosing", _described(error))

    def choices(self, situations: Situations, places: Array) -> Array:
        try:
            table = self.player.choices(situations, self.rng)
            if table.shape != (places.size, self.width):
                raise ValueError(f"it gave the shape {table.shape} for {places.size} rows and {self.width} actions")
        except Exception as error:
            raise self._failure(situations, places, error) from error
        return table

    def accept(self, start: int, count: int) -> tuple[list[int], int]:
        """From this proposal on, so many that the learner would have chosen too; and the next proposal to try."""
        accepted: list[int] = []
        while len(accepted) < count and start < self.proposals.size:
            lacking = count - len(accepted)
            asked = slice(start, start + lacking * (1 if self.player.row_by_row else 2 * self.width))
            table = self.choices(self.proposed[asked], self.proposals[asked])
            probabilities = table[np.arange(len(table)), self.proposed_actions[asked]]
            hits = (self.needed_probabilities[asked] < probabilities).nonzero()[0].tolist()[:lacking]
            accepted += [start + hit for hit in hits]
            start = accepted[-1] + 1 if len(hits) == lacking else start + len(table)
        return accepted, start

    def learn(self, accepted: list[int]) -> None:
        places, rows = self.proposals[accepted], self.rows
        try:
            self.player.learn(rows.situations[places], rows.actions[places], rows.rewards[places])
        except Exception as error:
            doing = "learning" if places.size == 1 else "learning from the batch that starts"
            raise LearnerFailed(int(rows.positions[places[0]]), doing, _described(error)) from error


def _check_probabilities(choices: Array, positions: Array) -> None:
    sums = choices.sum(axis=1)
    if (bad := np.flatnonzero(~((np.abs(sums - 1) <= 1e-3) & (choices.min(axis=1) >= 0)))).size:
        fault = f"its probabilities add to {sums[bad[0]]:g}, the least being {choices[bad[0]].min():g}"
        raise LearnerFailed(int(positions[bad[0]]), "choosing", fault)


def run(player: Player, rows: Rows, schedule: Schedule, rng: np.random.Generator) -> Run:
    (horizon, batch_size, rows_per_decision), size = schedule, rows.positions.size
    runner, places = _Runner(player.fresh(), rows, rng), np.arange(size)
    choices, batches = np.empty((size, runner.width)), np.empty(size, dtype=int)

    # Acceptances come unevenly, so the learner may trail the scoring by a queue of rows. This one seldom runs empty.
    load = min(horizon * rows_per_decision / size, 0.999)
    queue = 2 * rows_per_decision / (1 - load)
    first_in_queue = np.searchsorted(runner.proposals, places - queue)

    scored = proposal = accepted_in_all = tried = 0
    for before in range(0, horizon, batch_size):
        after, accepted = min(before + batch_size, horizon), list[int]()
        due = after * size // horizon
        if after < horizon:
            start = max(proposal, int(first_in_queue[scored]))
            accepted, proposal = runner.accept(start, batch_size)
            reached = int(runner.proposals[accepted[-1]]) + 1 if len(accepted) == batch_size else size
            tried += reached - (int(runner.proposals[start - 1]) + 1 if start else 0)
            accepted_in_all, due = accepted_in_all + len(accepted), max(due, reached)
        if due > scored:
            choices[scored:due] = runner.choices(rows.situations[scored:due], places[scored:due])
            batches[scored:due], scored = before, due
        if scored == size:
            break
        runner.learn(accepted)

    _check_probabilities(choices, rows.positions)
    # A batch has one state, so its rows stand for its decisions in turn.
    first, last = np.searchsorted(batches, batches), np.searchsorted(batches, batches, side="right")
    decisions = batches + (places - first) * np.minimum(batch_size, horizon - batches) // (last - first)
    return Run(rows.positions, choices, decisions, accepted_in_all, tried)
