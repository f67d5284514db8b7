"""The intervals behind one comparison: for the value, the lift and the relative lift, each cautious and approximate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._inference.betting.bets import SIDE_SHARE
from .._inference.interval import Interval
from .._inference.relative import Relative, fieller_interval, quotient_interval, within_range
from .._samples.sample import Sample
from .._scores.estimand import Estimand
from .fit import Fit
from .intervals import CAUTIOUS, Estimate, choose_method
from .significance import LiftTest


@dataclass(frozen=True)
class Levels:
    confidence_level: float
    method: str
    comparisons: int
    """How many lifts share the chance of a false call."""
    correlated: float = 1.0
    """What the comparisons are worth by their joint distribution, as a share of their number."""
    conditions: int = 1
    """Of a ship rule. All must hold for "ship", which needs no correction for them; but any one can fail by chance."""

    @property
    def for_a_failure(self) -> Levels:
        return replace(self, comparisons=self.comparisons * self.conditions, conditions=1)

    @property
    def anytime(self) -> bool:
        return self.method == "anytime"

    @property
    def joint_level(self) -> float:
        return 1 - (1 - self.confidence_level) / self.comparisons

    def lift_level(self, method: str) -> float:
        """An approximate interval for one look may use the joint distribution."""
        if method in CAUTIOUS or self.anytime:
            return self.joint_level
        return 1 - (1 - self.confidence_level) / max(self.comparisons * self.correlated, 1)

    @property
    def base_level(self) -> float:
        """Of the guaranteed interval for the value that a relative lift is over. The lift's own leaves room for it."""
        return 1 - SIDE_SHARE * (1 - self.joint_level)


@dataclass(frozen=True, eq=False)
class Contrast:
    """One policy against the baseline or the logger. Estimators that share its sample share this."""

    value: Estimand
    lift: Estimand
    base: Estimand
    """The value that the lift is over."""

    @classmethod
    def of(cls, value: Estimand, baseline: Estimand | None, logged: Sample | None) -> Contrast:
        """For a metric, `logged` has the logger's own pseudo-outcomes."""
        if baseline is not None:
            return cls(value, value.lift_over(baseline.sample), baseline)
        lift = replace(value.lift_over(), logged=logged)
        return cls(value, lift, replace(value.of_logger, sample=logged or value.sample))

    @property
    def is_of_baseline(self) -> bool:
        return self.value is self.base

    @cached_property
    def correlation(self) -> float:
        """Of the lift's error with the base's. Their sum is the value's."""
        value, lift, base = (each.standard_error(each.influence_points) for each in (self.value, self.lift, self.base))
        return float(np.clip((value**2 - lift**2 - base**2) / (2 * lift * base), -1, 1)) if lift * base else 0.0


class Intervals(NamedTuple):
    value: Interval
    lift: Interval
    relative: Relative

    @property
    def guaranteed(self) -> bool:
        return self.value.guaranteed and self.lift.guaranteed

    @classmethod
    def of_baseline(cls, value: Interval, levels: Levels) -> Intervals:
        nothing = Interval(0, 0, value.method, levels.joint_level, value.caveat, value.assumptions)
        return cls(value, nothing, Relative(0.0, 0.0, 0.0))


class Evidence(NamedTuple):
    value: float
    base: float
    """The value that the lift is over."""
    lift: float
    main: Intervals
    approximate: Intervals
    test: LiftTest


def mean_evidence(fit: Fit, baseline: Fit | None, contrast: Contrast, levels: Levels) -> Evidence:
    """Against a baseline, or else the logger."""
    rewards = fit.sample.rewards
    value, lift = Estimate(contrast.value, fit), Estimate(contrast.lift, fit, baseline)
    base = Estimate(contrast.base, baseline or fit)
    method = choose_method(contrast.lift, levels.method)

    def base_margin(own_method: str) -> float:
        if baseline is None:
            error = base.estimand.unit * base.estimand.standard_error(base.estimand.influence_points)
            return -ndtri((1 - levels.lift_level(own_method)) / 2) * error
        low, high = base.interval(levels.lift_level(own_method), own_method, anytime=levels.anytime)
        return base.value - low if base.value > 0 else high - base.value

    def intervals(own_method: str, approximate: Intervals | None = None) -> Intervals:
        own = value.interval(levels.confidence_level, own_method, anytime=levels.anytime)
        if contrast.is_of_baseline:
            return Intervals.of_baseline(own, levels)
        ends = lift.interval(levels.lift_level(own_method), own_method, anytime=levels.anytime)
        if approximate is None:
            relative = fieller_interval(lift.value, ends, base.value, base_margin(own_method), contrast.correlation)
        elif own.guaranteed and ends.guaranteed:
            relative = quotient_interval(lift.value, ends, base.value, base.interval(levels.base_level, own_method))
        else:
            return Intervals(own, ends, approximate.relative)
        return Intervals(own, ends, within_range(relative, fit.sample.value_range or rewards.rows.reward_extremes))

    approximate = intervals("approximate" if method in CAUTIOUS else method)
    main = intervals(method, approximate) if method in CAUTIOUS else approximate
    test = LiftTest(approximate.lift, levels.confidence_level, lift.value)
    if not contrast.is_of_baseline and (ends_at := lift.ends_at(approximate.lift.method, levels.anytime)):
        # Every estimator's interval is about this estimate, so that they share the search.
        test = replace(test, center=contrast.lift.scores.estimate, ends_at=ends_at, error=lift.standard_error)
    return Evidence(fit.value, base.value, lift.value, main, approximate, test)
