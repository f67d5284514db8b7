"""The intervals behind a comparison of quantiles. Each policy's own are combined, which also suits ties."""

from __future__ import annotations

import math

import numpy as np

from .._estimators.intervals import CAUTIOUS
from .._estimators.measurement import QuantileMeasurement
from .._inference.interval import Interval
from .._inference.relative import Relative, fieller_interval, quotient_interval, within_range
from .._samples.sample import Range
from .evidence import Evidence, Intervals, Questions


def _joined(own: float, other: float, correlation: float) -> float:
    """The margin of a difference, from one of each term's."""
    if math.isinf(own + other):
        return math.inf
    return math.sqrt(max(own**2 + other**2 - 2 * correlation * own * other, 0))


def _correlation(questions: Questions) -> float:
    """Of the two policies' errors."""
    estimands = questions.value, questions.base, questions.lift
    own, base, lift = (each.unit * each.standard_error(each.influence_points) for each in estimands)
    return float(np.clip((own**2 + base**2 - lift**2) / (2 * own * base), -1, 1)) if own * base else 0.0


def _inside(interval: Interval, outer: Range) -> Interval:
    low, high = max(interval.low, outer[0]), min(interval.high, outer[1])
    return Interval(low, high, interval.method, interval.confidence_level, interval.caveat, interval.assumptions)


def quantile_evidence(own: QuantileMeasurement, reference: QuantileMeasurement, questions: Questions) -> Evidence:
    rules, lift, base = questions.rules, own.value - reference.value, reference.value
    sides, anytime = ((own, questions.value), (reference, questions.base)), rules.method == "anytime"
    methods = [each.method_for(estimand, rules.method) for each, estimand in sides if not each.of_logger]
    method = "approximate" if "approximate" in methods else methods[0]

    def as_lift(first: Interval, second: Interval, correlation: float, level: float) -> Interval:
        low = lift - _joined(own.value - first.low, second.high - base, correlation)
        high = lift + _joined(first.high - own.value, base - second.low, correlation)
        assumptions = tuple(dict.fromkeys(first.assumptions + second.assumptions * (not reference.of_logger)))
        return Interval(low, high, first.method, level, first.caveat or second.caveat, assumptions)

    def nothing(value: Interval) -> Intervals:
        zero = Interval(0, 0, value.method, rules.joint_level, value.caveat, value.assumptions)
        return Intervals(value, zero, Relative(0.0, 0.0, 0.0))

    def approximately(how: str) -> Intervals:
        value, level = own.approximate(questions.value, rules.confidence_level, how, anytime), rules.lift_level(how)
        if own is reference:
            return nothing(value)
        first, second = (each.approximate(estimand, level, how, anytime) for each, estimand in sides)
        ends = as_lift(first, second, _correlation(questions), level)
        margin = base - second.low if base > 0 else second.high - base
        return Intervals(value, ends, fieller_interval(lift, ends, base, margin, questions.correlation))

    def cautiously() -> Intervals:
        """The two policies share the lift's error, and a correlation of -1 adds their margins."""
        value, level = own.cautious(questions.value, rules.confidence_level, anytime), (1 + rules.joint_level) / 2
        if own is reference:
            return nothing(value)
        first, second = (each.cautious(estimand, level, anytime) for each, estimand in sides)
        ends = as_lift(first, second, -1.0, rules.joint_level)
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
    return Evidence(own.value, base, lift, main, approximate)
