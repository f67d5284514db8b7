"""The way back from a quantile's pseudo-outcome to its value, its intervals and its lift."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._checks import check_choice, check_number
from .._inference.betting.guaranteed import caveat_of
from .._inference.betting.quantiles import quantile_interval
from .._inference.interval import Interval
from .._inference.relative import Relative, fieller_interval, quotient_interval, within_range
from .._inference.sentences import list_assumptions
from .._samples.reward_table import Distribution
from .._samples.sample import Range
from .._scores.estimand import Estimand
from .evidence import Contrast, Evidence, Intervals, Levels
from .intervals import CAUTIOUS, Estimate
from .measurement import Measurement
from .pseudo_outcomes import MetricMeasurement, PseudoOutcome
from .significance import LiftTest

_BEYOND_THE_LOG = 1.5
"""Times the share beyond the quantile. At 95%, a margin so large means under about four rows, which bound nothing."""
_DRIFTING = "a quantile that drifts has no guarantee for repeated looks"


class Step(NamedTuple):
    """Of the distribution function F, at or next to the first estimate of the quantile at the level q."""

    q: float
    quantile: float
    threshold: float
    share: float
    """F(threshold)."""
    slope: float
    """Of the quantile function."""

    @property
    def range(self) -> Range:
        """Of the pseudo-outcome."""
        room = 1e-9 * (abs(self.quantile) + self.slope)  # For rounding.
        return self.quantile + self.slope * (self.share - 1) - room, self.quantile + self.slope * self.share + room


def _reached(q: float, margin: float, side: int) -> float:
    """The level whose own margin reaches q. A margin shrinks toward 0 and 1 as a binomial's does, as in Wilson's."""
    if margin > _BEYOND_THE_LOG * (q if side < 0 else 1 - q):
        return side * math.inf
    ratio = margin**2 / (q * (1 - q))
    return (q + ratio / 2 + side * math.sqrt(ratio * q * (1 - q) + ratio**2 / 4)) / (1 + ratio)


@dataclass(frozen=True, eq=False)
class QuantileMeasurement(MetricMeasurement):
    """The pseudo-outcome's mean is a level of the distribution function, which is turned back into rewards."""

    outcome: PseudoOutcome[Step]

    @property
    def step(self) -> Step:
        return self.outcome.estimates

    @property
    def _distribution(self) -> Distribution:
        return self.source.logged_distribution if self.of_logger else self.source.distribution

    @property
    def _level(self) -> float:
        """Of the first estimate's distribution, at which the estimator's own reaches q."""
        return self.step.q + (self.mean - self.step.quantile) / self.step.slope

    @property
    def value(self) -> float:
        return self._distribution.quantile(self._level)

    def _of_source(self, estimand: Estimand) -> Estimand:
        return estimand.found.once(self.source, lambda: replace(estimand, sample=self.source))

    def caveat(self, estimand: Estimand, anytime: bool) -> str | None:
        """Why the betting interval would not be guaranteed."""
        return caveat_of(self._of_source(estimand), anytime) or (_DRIFTING if anytime and estimand.timeline else None)

    def guaranteed(self, estimand: Estimand, level: float, anytime: bool) -> Interval:
        source, method = self._of_source(estimand), "anytime" if anytime else "betting"
        search = partial(quantile_interval, source, self._distribution, self.step.q, (1 - level) / 2, anytime)
        low, high = source.found.once((method, level), search)
        least, most = self.source.rewards.known_range or (-math.inf, math.inf)
        ends = max(min(low, self.value), least), min(max(high, self.value), most)
        assumptions = list_assumptions(source, method, of_indicator=self.source.rewards.known_range is None)
        return Interval(*ends, method, level, self.caveat(estimand, anytime), assumptions)

    def approximate(self, estimand: Estimand, level: float, method: str, anytime: bool) -> Interval:
        """The interval for the distribution function at the quantile, turned into rewards.

        It is Woodruff's method, as the documentation of SAS's SURVEYMEANS procedure describes it.
        """
        own = Estimate(estimand, self.fit).interval(level, "approximate" if self.of_logger else method, anytime=anytime)
        return Interval(*self.in_rewards(own), own.method, level, own.caveat, own.assumptions)

    def in_rewards(self, ends: Range) -> Range:
        """From an interval for the pseudo-outcome's mean."""
        q, (least, most) = self.step.q, self.source.rewards.known_range or (-math.inf, math.inf)
        margins = [abs(end - self.mean) / self.step.slope for end in ends]
        low, high = (_reached(q, m, side) - q + self._level for m, side in zip(margins, (-1, 1), strict=True))
        low = self._distribution.quantile(low) if math.isfinite(low) else least
        high = self._distribution.quantile(high) if math.isfinite(high) else most
        return low, high

    def method_for(self, estimand: Estimand, method: str) -> str:
        self.statistic.check_method(method)
        if method != "auto":
            return method
        return "approximate" if self.caveat(estimand, False) else "betting"

    def interval(self, estimand: Estimand, level: float, method: str, alternative: str) -> Interval:
        method, level = self.method_for(estimand, method), check_number(level, "confidence_level", 0, 1)
        check_choice(alternative, "alternative", ("two-sided", "greater", "less"))
        both = level if alternative == "two-sided" else max(2 * level - 1, 1e-3)
        if method not in CAUTIOUS:
            found = self.approximate(estimand, both, method, False)
        else:
            found = self.cautious(estimand, both, method == "anytime")
        low = -math.inf if alternative == "less" else found.low
        high = math.inf if alternative == "greater" else found.high
        return Interval(low, high, method, level, found.caveat, found.assumptions)

    def cautious(self, estimand: Estimand, level: float, anytime: bool) -> Interval:
        """With no proof behind it, the betting interval may not be the narrower of the two."""
        found = self.guaranteed(estimand, level, anytime)
        if found.guaranteed:
            return found
        low, high = self.approximate(estimand, level, "approximate", anytime)
        return Interval(
            min(low, found.low), max(high, found.high), found.method, level, found.caveat, found.assumptions
        )

    def evidence(self, reference: Measurement | None, contrast: Contrast, levels: Levels) -> Evidence:
        assert isinstance(reference, QuantileMeasurement)
        return _evidence(self, reference, contrast, levels)


def _joined(own: float, other: float, correlation: float) -> float:
    """The margin of a difference, from one of each term's."""
    if math.isinf(own + other):
        return math.inf
    return math.sqrt(max(own**2 + other**2 - 2 * correlation * own * other, 0))


def _difference(first: tuple[float, Range], second: tuple[float, Range], correlation: float) -> Range:
    """Its interval, from each term's estimate and interval."""
    (value, (low, high)), (base, (base_low, base_high)) = first, second
    below, above = (
        _joined(value - low, base_high - base, correlation),
        _joined(high - value, base - base_low, correlation),
    )
    return value - base - below, value - base + above


_Side: TypeAlias = tuple[QuantileMeasurement, Callable[[float], Range]]
"""With the interval for its pseudo-outcome's mean, by the tail."""


def _lift_at(own: _Side, reference: _Side, correlation: float, tail: float) -> Range:
    first, second = ((each.value, each.in_rewards(ends_at(tail))) for each, ends_at in (own, reference))
    return _difference(first, second, correlation)


def _correlation(contrast: Contrast) -> float:
    """Of the two policies' errors."""
    estimands = contrast.value, contrast.base, contrast.lift
    own, base, lift = (each.unit * each.standard_error(each.influence_points) for each in estimands)
    return float(np.clip((own**2 + base**2 - lift**2) / (2 * own * base), -1, 1)) if own * base else 0.0


def _inside(interval: Interval, outer: Range) -> Interval:
    low, high = max(interval.low, outer[0]), min(interval.high, outer[1])
    return Interval(low, high, interval.method, interval.confidence_level, interval.caveat, interval.assumptions)


def _evidence(own: QuantileMeasurement, reference: QuantileMeasurement, contrast: Contrast, levels: Levels) -> Evidence:
    """Each policy's own intervals are combined, which also suits ties."""
    lift, base = own.value - reference.value, reference.value
    sides, anytime = ((own, contrast.value), (reference, contrast.base)), levels.anytime
    methods = [each.method_for(estimand, levels.method) for each, estimand in sides if not each.of_logger]
    method = "approximate" if "approximate" in methods else methods[0]

    def as_lift(first: Interval, second: Interval, correlation: float, level: float) -> Interval:
        low, high = _difference((own.value, first), (base, second), correlation)
        assumptions = tuple(dict.fromkeys(first.assumptions + second.assumptions * (not reference.of_logger)))
        return Interval(low, high, first.method, level, first.caveat or second.caveat, assumptions)

    def approximately(how: str) -> Intervals:
        value, level = own.approximate(contrast.value, levels.confidence_level, how, anytime), levels.lift_level(how)
        if contrast.is_of_baseline:
            return Intervals.of_baseline(value, levels)
        first, second = (each.approximate(estimand, level, how, anytime) for each, estimand in sides)
        ends = as_lift(first, second, _correlation(contrast), level)
        margin = base - second.low if base > 0 else second.high - base
        return Intervals(value, ends, fieller_interval(lift, ends, base, margin, contrast.correlation))

    def cautiously() -> Intervals:
        """The two policies share the lift's error, and a correlation of -1 adds their margins."""
        value, level = own.cautious(contrast.value, levels.confidence_level, anytime), (1 + levels.joint_level) / 2
        if contrast.is_of_baseline:
            return Intervals.of_baseline(value, levels)
        first, second = (each.cautious(estimand, level, anytime) for each, estimand in sides)
        ends = as_lift(first, second, -1.0, levels.joint_level)
        is_finite = np.isfinite([*ends, *second]).all()
        unknown = Relative(approximate.relative.lift, -math.inf, math.inf)
        return Intervals(value, ends, quotient_interval(lift, ends, base, second) if is_finite else unknown)

    main = approximate = approximately("approximate" if method in CAUTIOUS else method)
    if method in CAUTIOUS:
        main = cautiously()
        approximate = approximate._replace(
            value=_inside(approximate.value, main.value), lift=_inside(approximate.lift, main.lift)
        )
    extremes = own.source.rewards.rows.reward_extremes
    main, approximate = (each._replace(relative=within_range(each.relative, extremes)) for each in (main, approximate))
    test = LiftTest(approximate.lift, levels.confidence_level, lift)
    of_own, of_base = (
        Estimate(estimand, each.fit).ends_at(approximate.lift.method, anytime) for each, estimand in sides
    )
    if of_own and of_base and not contrast.is_of_baseline:
        test = replace(test, ends_at=partial(_lift_at, (own, of_own), (reference, of_base), _correlation(contrast)))
    return Evidence(own.value, base, lift, main, approximate, test)
