"""What was done in each row and what the target would do there, as a reward model needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._types import Array
from .densities import Distribution, draw_from

DRAWS = 16
"""Per row, from a target that cannot list its actions."""
MANY_ACTIONS = 200
"""Beyond so many, a model is not asked about every action in every row, and a linear one gets them sparse."""
_PAIRS, _ROWS = 1 << 16, 1000
"""At once."""


class Moves(NamedTuple):
    """Pairs of a row and an action."""

    rows: Array
    codes: Array | None
    """Each action's place among the labels, where actions are discrete."""
    numbers: Array
    """A column for each number that describes the action."""


class Choices(Protocol):
    @property
    def labels(self) -> pd.Index:
        """The discrete actions, or none."""

    @property
    def names(self) -> list[str]:
        """Of the numbers that describe an action."""

    def logged(self, rows: Array) -> Moves: ...

    def offered(self, rows: Array) -> Iterator[tuple[Moves, Array]]:
        """The target's actions in these rows, some at a time, and its probability of each."""


def _slices(rows: Array, width: int) -> Iterator[Array]:
    step = max(min(_PAIRS // width, 32 * _PAIRS // width**2), 1)
    return (rows[start : start + step] for start in range(0, rows.size, step))


@dataclass(frozen=True)
class Listed:
    """The target's probability of every action is known."""

    labels: pd.Index
    codes: Array
    table: Array
    names: list[str] = field(default_factory=lambda: ["target_probability"])

    def _moves(self, rows: Array, codes: Array) -> Moves:
        return Moves(rows, codes, self.table[rows, codes][:, None])

    def logged(self, rows: Array) -> Moves:
        return self._moves(rows, self.codes[rows])

    def sampled(self, rows: Array, at_once: int = _ROWS) -> Iterator[tuple[Array, Array, Array]]:
        """Rows, actions and probabilities. Where the target has many actions, a systematic sample of them stands in.

        The estimate stays unbiased.
        """
        for chunk in np.split(rows, range(at_once, rows.size, at_once)):
            table = self.table[chunk]
            if np.count_nonzero(table) > DRAWS * chunk.size:
                starts = np.random.default_rng(chunk[0]).random((chunk.size, 1))
                reached = np.floor(DRAWS * np.cumsum(table, axis=1) + starts)
                table = np.diff(reached, axis=1, prepend=0) / DRAWS
            at, codes = np.nonzero(table)
            yield chunk[at], codes, table[at, codes]

    def offered(self, rows: Array) -> Iterator[tuple[Moves, Array]]:
        if len(self.labels) > MANY_ACTIONS:
            for rows_now, codes, chances in self.sampled(rows, max(8 * _PAIRS // len(self.labels), 1)):
                yield self._moves(rows_now, codes), chances
            return
        for chunk in _slices(rows, len(self.labels)):
            at, codes = np.nonzero(self.table[chunk])
            yield self._moves(chunk[at], codes), self.table[chunk[at], codes]


@dataclass(frozen=True)
class Numeric:
    """Actions are numbers. `drawn` has a row of the target's, all equally likely, for each row of the log."""

    actions: Array
    drawn: Array
    labels: pd.Index = field(default_factory=lambda: pd.Index([]))
    names: list[str] = field(default_factory=lambda: ["action"])

    def logged(self, rows: Array) -> Moves:
        return Moves(rows, None, self.actions[rows, None])

    def offered(self, rows: Array) -> Iterator[tuple[Moves, Array]]:
        count = self.drawn.shape[1]
        for chunk in _slices(rows, count):
            moves = Moves(np.repeat(chunk, count), None, self.drawn[chunk].reshape(-1, 1))
            yield moves, np.full(moves.rows.size, 1 / count)


def stratified(n: int, quantile: Callable[[Array], Array]) -> Array:
    """For each of n rows, a draw from each of `DRAWS` equally likely strata."""
    rng = np.random.default_rng(0)
    return np.column_stack([quantile((stratum + rng.random(n)) / DRAWS) for stratum in range(DRAWS)])


@dataclass(frozen=True)
class Drawn:
    """Rows are draws from a density. They are all that a model sees: there are no contexts."""

    draws: Array
    target: Distribution
    labels: pd.Index = field(default_factory=lambda: pd.Index([]))

    @property
    def names(self) -> list[str]:
        return [f"x{i}" for i in range(self.draws.shape[1])]

    def logged(self, rows: Array) -> Moves:
        return Moves(rows, None, self.draws[rows])

    def offered(self, rows: Array) -> Iterator[tuple[Moves, Array]]:
        for chunk in _slices(rows, DRAWS):
            draws = draw_from(self.target, chunk.size * DRAWS, np.random.default_rng(chunk[0]))
            moves = Moves(np.repeat(chunk, DRAWS), None, draws.reshape(-1, self.draws.shape[1]))
            yield moves, np.full(moves.rows.size, 1 / DRAWS)


@dataclass(frozen=True)
class Unlisted:
    """Only the target's probability of the logged action is known, so a model may see the context alone.

    Ratios average 1 in every context, so such a model still takes away the noise that contexts bring.
    """

    labels: pd.Index = field(default_factory=lambda: pd.Index([]))
    names: list[str] = field(default_factory=list)

    def logged(self, rows: Array) -> Moves:
        return Moves(rows, None, np.empty((rows.size, 0)))

    def offered(self, rows: Array) -> Iterator[tuple[Moves, Array]]:
        return ((self.logged(chunk), np.ones(chunk.size)) for chunk in _slices(rows, 1))
