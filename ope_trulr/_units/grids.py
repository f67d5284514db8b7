"""Episodes or slates as places-by-units arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .._checks import exp_ratio
from .._logs.log import Log
from .._models.predictions import RowPredictions
from .._notes import Option
from .._samples.buckets import LARGEST
from .._samples.chunks import Chunks
from .._samples.strata import BandedLine
from .._samples.weighted import Column, Rows, WeightedSample
from .._types import Array
from .sequence_form import SequenceForm

_MOST_CELLS = 200_000_000


def _check_returns(returns: Array, labels: Array, low: float, high: float) -> Array:
    slack = 1e-9 * (high - low)
    if (outside := np.flatnonzero((returns < low - slack) | (returns > high + slack))).size:
        raise ValueError(
            f"Episode {labels[outside[0]]} has the discounted return {returns[outside[0]]:g}, outside "
            f"{Option('return_range')} ({low:g}, {high:g}). Widen the range, or correct its rewards."
        )
    return np.clip(returns, low, high)


def make_grid(log: Log, form: SequenceForm, ratios: Array, predictions: RowPredictions | None) -> dict[str, Array]:
    """The arrays of a `Grid`. A unit that ends early is padded with a ratio of 1 and a reward of 0."""
    layout = log.layout
    assert layout is not None
    longest, n = int(layout.places.max()) + 1, layout.labels.size
    if (form.length or longest) * n > _MOST_CELLS:
        raise ValueError(
            f"{n:,} {form.kind}s of up to {form.length or longest:,} {form.place}s exceed the limit of "
            f"{_MOST_CELLS:,} cells. Cut the longest {form.kind}s short, or evaluate a part of the log."
        )
    arrays, discounts = {"own": layout.on_grid(ratios, 1.0)}, form.discount ** np.arange(longest)
    with np.errstate(divide="ignore"):
        arrays["logs"] = np.cumsum(np.log(arrays["own"]), axis=0)
    arrays["rewards"] = layout.on_grid(log.rewards, 0.0)
    arrays["total rewards"] = discounts @ arrays["rewards"]
    if form.return_range is not None:
        arrays["total rewards"] = _check_returns(arrays["total rewards"], layout.labels, *form.return_range)
    if predictions is not None:
        arrays["residuals"] = layout.on_grid(log.rewards - np.asarray(predictions.subtracted), 0.0)
        arrays["total residuals"] = discounts @ arrays["residuals"]
        arrays["direct"] = discounts @ layout.on_grid(np.asarray(predictions.added), 0.0)
    if log.weights is not None:
        arrays["weights"] = layout.per_unit(log.weights, "sample weight")
    return arrays


@dataclass(frozen=True)
class Grid:
    """Some whole units. The arrays may be read from disk each time that they are asked for."""

    arrays: Mapping[str, Array]
    mean_weight: float = 1.0

    def at(self, name: str, place: int) -> Array:
        """Units have all ended beyond the grid's last place."""
        grid = self.arrays[name]
        if place < len(grid) or name == "logs":
            return np.array(grid[min(place, len(grid) - 1)])
        return np.full(grid.shape[1], 1.0 if name == "own" else 0.0)

    def per_unit(self, name: str) -> Array:
        return np.array(self.arrays[name])

    @property
    def weights(self) -> Array:
        if "weights" not in self.arrays:
            return np.ones(self.arrays["own"].shape[1])
        return self.arrays["weights"] / self.mean_weight

    @property
    def pseudo_inverse(self) -> Array:
        return 1 + (self.arrays["own"] - 1).sum(axis=0)

    def log_product(self, place: int) -> Array:
        if "weights" not in self.arrays:
            return self.at("logs", place)
        with np.errstate(divide="ignore"):
            return self.at("logs", place) + np.log(self.weights)

    def product(self, place: int, log_scale: float) -> Array:
        return exp_ratio(self.log_product(place) - log_scale)

    def applied(self, line: BandedLine, place: int, rewards: str) -> Array:
        ratios = np.minimum(self.at("own", place), LARGEST)
        band = np.searchsorted(line.edges, ratios, side="right")
        return (ratios * line.slopes[band] + line.offsets[band]) * (self.at(rewards, place) - line.level)


class UnitColumns(Protocol):
    """A value for each unit: an array from a `Grid`, or an expression on an engine."""

    def at(self, name: str, place: int) -> Column: ...

    def per_unit(self, name: str) -> Column: ...

    @property
    def weights(self) -> Column: ...

    @property
    def pseudo_inverse(self) -> Column: ...

    def product(self, place: int, log_scale: float) -> Column: ...

    def applied(self, line: BandedLine, place: int, rewards: str) -> Column:
        """To this place's own ratio and its rewards."""


Reader = Callable[[UnitColumns], Column]


class AllUnits(Protocol):
    """A whole log's episodes or slates, wherever they are."""

    @property
    def longest(self) -> int: ...

    def largest_log_product(self, place: int) -> float: ...

    def weighted(self, ratios: Reader, rewards: Reader) -> WeightedSample: ...


def _rows(ratios: Reader, rewards: Reader, grid: Grid) -> Rows:
    return Rows(np.asarray(ratios(grid)), np.asarray(rewards(grid)))


@dataclass(frozen=True)
class Grids:
    """The `AllUnits` of arrays."""

    grids: Sequence[Grid]

    @property
    def longest(self) -> int:
        return max(len(grid.arrays["own"]) for grid in self.grids)

    def largest_log_product(self, place: int) -> float:
        return max(float(grid.log_product(place).max()) for grid in self.grids)

    def weighted(self, ratios: Reader, rewards: Reader) -> WeightedSample:
        loaders = [partial(_rows, ratios, rewards, grid) for grid in self.grids]
        return loaders[0]() if len(loaders) == 1 else Chunks(loaders)
