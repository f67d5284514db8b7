"""The `RowTable` of a log in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._checks import LARGEST_RATIO
from .._logs.log import Log
from .._memo import Memo, as_key
from .._models.predictions import RowPredictions
from .._samples.counted import CountedRows
from .._samples.strata import Stratum, Units
from .._samples.weighted import Column, Rows
from .._types import Array
from .arrays import LoggedUnits
from .grids import AllUnits, Grid, Grids, make_grid
from .sequence_form import SequenceForm


def _averaging_one(weights: Array) -> Array:
    weights = weights / weights.max()
    return weights / weights.mean()


def with_weights(ratios: Array, weights: Array | None) -> Array:
    if weights is None:
        return ratios
    weights = _averaging_one(weights)
    return np.minimum(np.minimum(ratios, LARGEST_RATIO / weights.max()) * weights, LARGEST_RATIO)


@dataclass
class ArrayTable:
    log: Log
    loggers: list[Hashable] = field(default_factory=list)
    """Their names, where each one's rows are a stratum of their own."""
    row_names: Callable[[int], str] | None = None
    """What to call a row, where its position is not what the user knows it by."""
    _made: Memo = field(default_factory=Memo)
    """So that the same two columns are summed once."""

    @cached_property
    def ones(self) -> Array:
        return np.broadcast_to(1.0, self.log.n)

    @property
    def has_weights(self) -> bool:
        return self.log.weights is not None

    @cached_property
    def units(self) -> LoggedUnits:
        log = self.log
        if log.counts is None:
            return LoggedUnits(log.n, "row", None, log, name_row=self.row_names)
        kept = np.flatnonzero(log.counts)
        return LoggedUnits(int(log.counts.sum()), "row", log.counts[kept], log, kept, self.row_names)

    def name_row(self, position: int) -> str:
        return self.row_names(position) if self.row_names else f"row {position}"

    def _rows(self, ratios: Array, rewards: Array) -> Rows:
        counts, kept = self.units.counts, self.units.kept
        if counts is None or kept is None:
            return Rows(ratios, rewards)
        return CountedRows(ratios[kept], rewards[kept], counts, kept)

    def plain(self, ratios: Column, rewards: Column) -> Rows:
        key = as_key(ratios), as_key(rewards)
        return self._made.once(key, lambda: self._rows(np.asarray(ratios), np.asarray(rewards)))

    def weighted(self, ratios: Column, rewards: Column) -> Rows:
        weighted = self._made.once(as_key(ratios), lambda: with_weights(np.asarray(ratios), self.log.weights))
        return self.plain(weighted, rewards)

    def strata(self, ratios: Column, rewards: Column) -> list[Stratum]:
        if len(self.loggers) <= 1:
            return [Stratum(self.weighted(ratios, rewards))]
        weights, strata = self.log.weights, []
        shares = self.ones if weights is None else _averaging_one(weights)
        for code, name in enumerate(self.loggers):
            own = np.flatnonzero(self.log.source == code)
            if share := float(shares[own].sum()) / self.log.n:
                weighted = with_weights(np.asarray(ratios)[own], None if weights is None else weights[own])
                strata.append(Stratum(Rows(weighted, np.asarray(rewards)[own]), share, name, own))
        return strata

    def grids(self, form: SequenceForm, ratios: Column, predictions: RowPredictions | None) -> tuple[AllUnits, Units]:
        assert self.log.layout is not None
        arrays = make_grid(self.log, form, np.asarray(ratios), predictions)
        grid = Grid(arrays, float(arrays["weights"].mean()) if self.has_weights else 1.0)
        return Grids([grid]), LoggedUnits(self.log.layout.labels.size, form.kind, None, self.log)
