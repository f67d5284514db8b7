"""Choosing an interval's method, and saying whether the result is guaranteed."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import Array, check_choice, check_lengths, check_number, warn
from .._inference.approximate import approximate_interval
from .._inference.intervals import Interval, betting_interval, bootstrap_interval, normal_margin
from .._inference.sample import Sample
from .._ratios.contexts import check_labels

if TYPE_CHECKING:
    from .base import OffPolicyEstimator

METHODS = ("auto", "betting", "anytime", "approximate", "normal", "bootstrap", "paper")
_APPROXIMATE = "it is a large-sample approximation"


def _group_codes(sample: Sample, groups: Any) -> Array | None:
    """Each unit's group, from a column's name or a label per row."""
    if groups is None:
        return None
    sample.rewards.rows("Grouping")
    labels = sample.log.labels(groups) if isinstance(groups, str) else check_labels(groups, "groups")
    check_lengths(log=sample.rewards.n, groups=labels.size)
    codes, names = pd.factorize(labels)
    if len(names) < 2:
        raise ValueError("groups holds a single group, from which no interval follows. Use a finer column.")
    if sample.unit_of_row is None:
        return codes
    of_unit = np.empty(sample.n, dtype=codes.dtype)
    of_unit[sample.unit_of_row] = codes
    if (split := np.flatnonzero(of_unit[sample.unit_of_row] != codes)).size:
        raise ValueError(f"The {sample.unit} at row {split[0]} spans two groups. Give each just one.")
    return of_unit


def _ends(
    estimator: OffPolicyEstimator, method: str, error: float, groups: Array | None, lift: bool
) -> tuple[float, float, str | None]:
    sample, reward_range = estimator._sample, estimator._known_range()
    center = estimator.estimate() - (sample.logging_value() if lift else 0)
    if lift and sample.logging is not None:
        # With weights the pairing is given up, which errs on the wide side.
        low, high, caveat = _ends(estimator, method, error, groups, False)
        value, base = estimator.estimate(), approximate_interval(sample.logging, error, groups, False)
        noise = (base[1] - base[0]) / 2
        return center - math.hypot(value - low, noise), center + math.hypot(high - value, noise), caveat
    if method in ("betting", "anytime"):
        if reward_range is None:
            raise ValueError(
                f"The {method} interval needs bounded rewards, and these are not all 0 or 1. Pass "
                "reward_range=(low, high), the limits that rewards cannot exceed."
            )
        return betting_interval(sample, reward_range, error, groups, lift, method == "anytime")
    if method == "paper":
        if groups is not None or lift:
            raise ValueError('The "paper" interval is for the value of independent rows. Use method="auto".')
        margin, caveat = estimator._paper_bound(min(2 * error, 0.999))
        return center - margin, center + margin, caveat
    least, most = sample.rewards.reward_extremes
    if least == most and reward_range is not None and method == "approximate":
        return *_ends(estimator, "betting", error, groups, lift)[:2], _APPROXIMATE
    if least == most:
        warn(f"Every reward is {least:g}, so this interval misses any that are rarer. Pass reward_range.")
    if method == "approximate":
        return *approximate_interval(sample, error, groups, lift), _APPROXIMATE
    if sample.n < 2:
        raise ValueError(f"The {method} interval needs at least 2 {sample.unit}s.")
    if method == "bootstrap":

        def statistic(resample: Sample) -> float:
            return estimator._value(resample) - (resample.logging_value() if lift else 0)

        return *bootstrap_interval(sample, statistic, error, groups), _APPROXIMATE
    effects = []
    for part in sample.parts:
        effect = estimator._influence(part) - lift * part.terms.rows("The normal interval").rewards
        effects.append(effect if part.direct is None else effect + part.direct)
    margin = normal_margin(sample, effects, error, groups)
    return center - margin, center + margin, _APPROXIMATE


def make_interval(
    estimator: OffPolicyEstimator,
    confidence_level: float,
    method: str,
    alternative: str = "two-sided",
    groups: Any = None,
    lift: bool = False,
) -> Interval:
    """For the value, or with `lift` for its excess over the logging policy's."""
    value, sample, reward_range = estimator.estimate(), estimator._sample, estimator._known_range()
    level = check_number(confidence_level, "confidence_level", 0, 1)
    check_choice(alternative, "alternative", ("two-sided", "greater", "less"))
    if check_choice(method, "method", METHODS) == "auto":
        method = "normal" if sample.signed else "approximate" if reward_range is None else "betting"
    if method not in ("normal", "bootstrap"):
        sample.refuse_signed(f"The {method!r} interval")
    error = (1 - level) / 2 if alternative == "two-sided" else min(1 - level, 0.5)
    low, high, caveat = _ends(estimator, method, error, _group_codes(sample, groups), lift)

    least, most = (-math.inf, math.inf) if reward_range is None else np.multiply(reward_range, sample.span)
    if lift:
        value, least, most = value - sample.logging_value(), least - most, most - least
    low = least if alternative == "less" else min(low, high, value)
    high = most if alternative == "greater" else max(low, high, value)
    if method not in ("normal", "bootstrap"):
        low, high = np.clip([low, high], least, most)
    return Interval(low, high, method, level, caveat or sample.caveat)
