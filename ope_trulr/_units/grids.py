"""Episodes or slates as places-by-units arrays, and the strata that are made of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._checks import exp_ratio
from .._logs.log import Log
from .._models.predictions import RowPredictions
from .._samples.assumptions import Assumptions, Limits
from .._samples.buckets import LARGEST
from .._samples.chunks import Chunks
from .._samples.control_variate import ControlVariate
from .._samples.sample import Rewards, Sample
from .._samples.strata import BandedLine, Factors, Rescaled, Stratum, Units
from .._samples.weighted import Column, Rows, WeightedSample
from .._types import Array
from .sequences import Gathering

_MOST_CELLS = 200_000_000
_SAFE_LOG = 50.0
"""Where the largest product is further from 1 than this, in logs, the products are also kept rescaled."""


def on_grid(log: Log, values: Array, padding: float) -> Array:
    assert log.layout is not None
    grid = np.full((log.layout.places.max() + 1, log.layout.labels.size), padding)
    grid[log.layout.places, log.layout.units] = values
    return grid


def _check_returns(returns: Array, labels: Array, low: float, high: float) -> Array:
    slack = 1e-9 * (high - low)
    if (outside := np.flatnonzero((returns < low - slack) | (returns > high + slack))).size:
        raise ValueError(
            f"Episode {labels[outside[0]]} has the discounted return {returns[outside[0]]:g}, outside return_range "
            f"({low:g}, {high:g}). Widen the range, or correct its rewards."
        )
    return np.clip(returns, low, high)


def make_grid(log: Log, gathering: Gathering, ratios: Array, predictions: RowPredictions | None) -> dict[str, Array]:
    """The arrays of a `Grid`. A unit that ends early is padded with a ratio of 1 and a reward of 0."""
    layout = log.layout
    assert layout is not None
    longest, n = int(layout.places.max()) + 1, layout.labels.size
    if (gathering.length or longest) * n > _MOST_CELLS:
        raise ValueError(
            f"{n:,} {gathering.kind}s of up to {gathering.length or longest:,} {gathering.place}s exceed the limit of "
            f"{_MOST_CELLS:,} cells. Cut the longest {gathering.kind}s short, or evaluate a part of the log."
        )
    arrays, discounts = {"own": on_grid(log, ratios, 1.0)}, gathering.discount ** np.arange(longest)
    with np.errstate(divide="ignore"):
        arrays["logs"] = np.cumsum(np.log(arrays["own"]), axis=0)
    arrays["rewards"] = on_grid(log, log.rewards, 0.0)
    arrays["total rewards"] = discounts @ arrays["rewards"]
    if gathering.return_range is not None:
        arrays["total rewards"] = _check_returns(arrays["total rewards"], layout.labels, *gathering.return_range)
    if predictions is not None:
        arrays["residuals"] = on_grid(log, log.rewards - predictions.subtracted, 0.0)
        arrays["total residuals"] = discounts @ arrays["residuals"]
        arrays["direct"] = discounts @ on_grid(log, predictions.added, 0.0)
    if log.weights is not None:
        arrays["weights"] = gathering.per_unit(layout, log.weights, "sample weight")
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


def _weights(units: UnitColumns) -> Column:
    return units.weights


def _at(name: str, place: int, units: UnitColumns) -> Column:
    return units.at(name, place)


def _per_unit(name: str, divisor: float, units: UnitColumns) -> Column:
    return units.per_unit(name) / divisor


def _weighted_own(place: int, units: UnitColumns) -> Column:
    return units.weights * units.at("own", place)


def _product(place: int, log_scale: float, units: UnitColumns) -> Column:
    return units.product(place, log_scale)


def _applied(line: BandedLine, place: int, rewards: str, units: UnitColumns) -> Column:
    return units.applied(line, place, rewards)


def _pseudo_inverse(units: UnitColumns) -> Column:
    return units.weights * units.pseudo_inverse


class AllUnits(Protocol):
    """A whole log's episodes or slates, wherever they are."""

    @property
    def longest(self) -> int: ...

    def has(self, name: str) -> bool:
        """Whether there are "weights" or "residuals"."""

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

    def has(self, name: str) -> bool:
        return name in self.grids[0].arrays

    def largest_log_product(self, place: int) -> float:
        return max(float(grid.log_product(place).max()) for grid in self.grids)

    def weighted(self, ratios: Reader, rewards: Reader) -> WeightedSample:
        loaders = [partial(_rows, ratios, rewards, grid) for grid in self.grids]
        return loaders[0]() if len(loaders) == 1 else Chunks(loaders)


@dataclass(frozen=True)
class _Strata:
    units: AllUnits
    gathering: Gathering

    @cached_property
    def discounts(self) -> Array:
        return self.gathering.discount ** np.arange(self.gathering.length or self.units.longest)

    def weighted(self, ratios: Reader, rewards: Reader) -> WeightedSample:
        return self.units.weighted(ratios, rewards)

    def product(self, place: int, rewards: Reader, weight: float, name: int | None) -> Stratum:
        largest, rescaled = self.units.largest_log_product(place), None
        if _SAFE_LOG < abs(largest) < np.inf:
            rescaled = Rescaled(self.weighted(partial(_product, place, largest), rewards), largest)
        steps = math.inf if name is None and self.gathering.length is None else place + 1
        return Stratum(
            self.weighted(partial(_product, place, 0.0), rewards), weight, name, rescaled=rescaled, steps=steps
        )

    def whole(self, rewards: str, logger: bool = False) -> Stratum:
        span = float(self.discounts.sum())
        means = partial(_per_unit, f"total {rewards}", span)
        if logger or not self.gathering.multiplies:
            return Stratum(self.weighted(_weights if logger else _pseudo_inverse, means), span)
        return self.product(self.discounts.size - 1, means, span, None)

    def at(self, place: int, rewards: str, logger: bool) -> Stratum:
        earned, weight = partial(_at, rewards, place), float(self.discounts[place])
        if logger or not self.gathering.multiplies:
            return Stratum(self.weighted(_weights if logger else partial(_weighted_own, place), earned), weight, place)
        stratum = self.product(place, earned, weight, place)
        if place == 0:
            return stratum
        own = self.weighted(partial(_at, "own", place), earned)
        return replace(stratum, factors=Factors(own, partial(self._under_earlier, place, rewards)))

    def _under_earlier(self, place: int, rewards: str, line: BandedLine) -> WeightedSample:
        return self.weighted(partial(_product, place - 1, 0.0), partial(_applied, line, place, rewards))

    def __call__(self, rewards: str, logger: bool = False) -> list[Stratum]:
        if not self.gathering.by_place:
            return [self.whole(rewards, logger)]
        return [self.at(int(place), rewards, logger) for place in np.flatnonzero(self.discounts)]


def _note_assumptions(gathering: Gathering, assumptions: Assumptions) -> None:
    assumptions.signed = gathering.ratios == "pseudo-inverse"
    if assumptions.limits.logged_contexts_only:  # The target may lead to contexts that the logger seldom meets.
        assumptions.limits = Limits()
    if gathering.assumption:
        assumptions.sentences.append(gathering.assumption)
        assumptions.caveat = f"{gathering.ratios} ratios assume a form for the reward"
    elif not (gathering.length or gathering.return_range):
        assumptions.forgo_guarantee(f"the longest possible {gathering.kind} is not known; give {gathering.length_name}")


def gather_grids(
    grids: AllUnits,
    gathering: Gathering,
    units: Units,
    rewards: Rewards,
    assumptions: Assumptions,
    well_specified: float,
) -> Sample:
    _note_assumptions(gathering, assumptions)
    strata = _Strata(grids, gathering)
    stage = gathering.place if gathering.by_place else None
    sample = Sample(strata("rewards"), units, replace(rewards, padded=True), assumptions, stage)
    if grids.has("weights"):
        sample.logging = strata("rewards", logger=True)
    if grids.has("residuals"):
        direct = Stratum(strata.weighted(_weights, partial(_per_unit, "direct", 1.0)))
        sample.model = ControlVariate(strata("residuals"), direct, well_specified)
    if gathering.return_range is not None:
        whole, (low, high) = strata.whole("rewards"), gathering.return_range
        logging = sample.logging and [strata.whole("rewards", logger=True)]
        limits = Rewards(whole.weighted, (low / whole.weight, high / whole.weight))
        sample.returns = Sample([whole], units, limits, assumptions, logging=logging)
    return sample
