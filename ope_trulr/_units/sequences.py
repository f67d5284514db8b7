"""The `Gathering` of episodes or slates, and the strata that it makes of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._logs.contexts import Contexts
from .._logs.log import Layout, Log
from .._models.predictions import RowPredictions
from .._samples.assumptions import NO_LIMITS, NO_PREMISES, Assumptions, Limits, Premises, assumed
from .._samples.control_variate import ControlVariate
from .._samples.sample import Exposure, Rewards, Sample
from .._samples.strata import BandedLine, Factors, Kind, Rescaled, Stratum
from .._samples.weighted import Column, WeightedSample
from .._types import Array
from .grids import AllUnits, Reader, UnitColumns
from .rated import RatedRows
from .sequence_form import SequenceForm

_SAFE_LOG = 50.0
"""Where the largest product is further from 1 than this, in logs, the products are also kept rescaled."""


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


@dataclass(frozen=True)
class _Strata:
    units: AllUnits
    form: SequenceForm

    @cached_property
    def discounts(self) -> Array:
        return self.form.discounts(self.units.longest)

    def product(self, place: int, rewards: Reader, weight: float, name: int | None) -> Stratum:
        largest, rescaled = self.units.largest_log_product(place), None
        if _SAFE_LOG < abs(largest) < np.inf:
            rescaled = Rescaled(self.units.weighted(partial(_product, place, largest), rewards), largest)
        steps = math.inf if name is None and self.form.length is None else place + 1
        return Stratum(
            self.units.weighted(partial(_product, place, 0.0), rewards), weight, name, rescaled=rescaled, steps=steps
        )

    def whole(self, rewards: str, logger: bool = False) -> Stratum:
        span = float(self.discounts.sum())
        means = partial(_per_unit, f"total {rewards}", span)
        if logger or not self.form.multiplies:
            return Stratum(self.units.weighted(_weights if logger else _pseudo_inverse, means), span)
        return self.product(self.discounts.size - 1, means, span, None)

    def at(self, place: int, rewards: str, logger: bool) -> Stratum:
        earned, weight = partial(_at, rewards, place), float(self.discounts[place])
        if logger or not self.form.multiplies:
            return Stratum(
                self.units.weighted(_weights if logger else partial(_weighted_own, place), earned), weight, place
            )
        stratum = self.product(place, earned, weight, place)
        if place == 0:
            return stratum
        own = self.units.weighted(partial(_at, "own", place), earned)
        return replace(stratum, factors=Factors(own, partial(self._under_earlier, place, rewards)))

    def _under_earlier(self, place: int, rewards: str, line: BandedLine) -> WeightedSample:
        return self.units.weighted(partial(_product, place - 1, 0.0), partial(_applied, line, place, rewards))

    def __call__(self, rewards: str, logger: bool = False) -> list[Stratum]:
        if not self.form.by_place:
            return [self.whole(rewards, logger)]
        return [self.at(int(place), rewards, logger) for place in np.flatnonzero(self.discounts)]


@dataclass(frozen=True)
class Sequences:
    form: SequenceForm

    @property
    def kind(self) -> Kind:
        return self.form.kind

    @property
    def columns(self) -> tuple[str, ...]:
        return self.form.kind, self.form.place

    @property
    def signed(self) -> bool:
        return self.form.ratios == "pseudo-inverse"

    @property
    def model_discount(self) -> float | None:
        return self.form.model_discount

    @property
    def premises(self) -> Premises:
        form = self.form
        if form.assumption:
            return assumed(form.assumption, f"{form.ratios} ratios assume a form for the reward")
        if form.length or form.return_range:
            return NO_PREMISES
        return Premises(caveats=(f"the longest possible {form.kind} is not known; give {form.length_option}",))

    def usable(self, limits: Limits) -> Limits:
        """The target may lead to contexts that the logger seldom meets."""
        return NO_LIMITS if limits.logged_contexts_only else limits

    def layout(self, contexts: Contexts) -> Layout:
        return self.form.layout(contexts)

    def exposure(self, log: Log, propensities: Array, actions: Array | None) -> Exposure:
        assert log.layout is not None
        logged = log.layout.on_grid(propensities, 1.0)
        discounts = self.form.discounts(len(logged))
        chances = np.pad(logged, [(0, discounts.size - len(logged)), (0, 0)], constant_values=1.0)
        if self.form.multiplies:
            chances = np.cumprod(chances, axis=0)
        return Exposure(list(chances[discounts > 0] if self.form.by_place else chances[-1:]), None)

    def gather(self, rows: RatedRows, predictions: RowPredictions | None, assumptions: Assumptions) -> Sample:
        form, has_weights = self.form, rows.table.has_weights
        grids, units = rows.table.grids(form, rows.ratios, predictions)
        strata = _Strata(grids, form)

        model = None
        if predictions is not None:
            direct = Stratum(grids.weighted(_weights, partial(_per_unit, "direct", 1.0)))
            model = ControlVariate(strata("residuals"), direct, predictions.well_specified)

        returns = None
        if form.return_range is not None:
            whole, (low, high) = strata.whole("rewards"), form.return_range
            per_place = Rewards(whole.weighted, (low / whole.weight, high / whole.weight))
            logging = [strata.whole("rewards", logger=True)] if has_weights else None
            returns = Sample([whole], units, per_place, assumptions, logging=logging)

        return Sample(
            strata("rewards"),
            units,
            replace(rows.rewards, padded=True),
            assumptions,
            stage=form.place if form.by_place else None,
            model=model,
            logging=strata("rewards", logger=True) if has_weights else None,
            returns=returns,
        )
