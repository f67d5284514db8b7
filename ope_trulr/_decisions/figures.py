"""A comparison's lift as text. Each figure is rounded here alone, so that it reads the same wherever it shows."""

from __future__ import annotations

from .._inference.relative import LARGEST_RELATIVE, Relative
from .._samples.sample import Range
from .._statistics.evidence import Intervals
from .._text import plain, rounded, signed_percent
from .comparison import Comparison

_LEAST_P_VALUE = 0.001


def is_rate(comparison: Comparison) -> bool:
    """Whether the value is the share of rows with a reward of 1. It then shows in percent, and its lift in points."""
    sample = comparison.case.sample
    is_mean_of_rows = comparison.case.outcome.is_mean and sample.units.kind == "row"
    return is_mean_of_rows and sample.value_range == (0, 1) and sample.rewards.rows.binary


def lift_figure(comparison: Comparison, lift: float, signed: bool = True) -> str:
    """An absolute lift, or something in its units, to the digits that the comparison's interval supports."""
    scale, (low, high) = 100 if is_rate(comparison) else 1, comparison.evidence.approximate.lift
    return rounded(scale * lift, scale * (high - low), signed)


def lift_span(comparison: Comparison, ends: Range) -> str:
    return " to ".join(lift_figure(comparison, end) for end in ends)


def absolute_lift(comparison: Comparison, intervals: Intervals | None = None) -> str:
    lift = lift_figure(comparison, comparison.evidence.lift) + " points" * is_rate(comparison)
    return lift if intervals is None else f"{lift} ({lift_span(comparison, intervals.lift)})"


def relative_ends(intervals: Intervals) -> Relative | None:
    """None where the value that the lift is over may be 0."""
    return intervals.relative if max(map(abs, intervals.relative)) < LARGEST_RELATIVE else None


def graded_lift(comparison: Comparison, intervals: Intervals) -> str:
    """Relative where it can be; and otherwise absolute, and labelled so."""
    if (shares := relative_ends(intervals)) is None:
        return f"{absolute_lift(comparison, intervals)} in absolute terms"
    return "{} ({} to {})".format(*map(signed_percent, shares))


def p_value(comparison: Comparison) -> str:
    """With enough digits to show on which side of the level it lies."""
    found, alpha = comparison.evidence.test.p_value, 1 - comparison.case.levels.confidence_level
    if found < min(_LEAST_P_VALUE, alpha):
        return f"<{plain(min(_LEAST_P_VALUE, alpha))}"
    if found < alpha and plain(found, 2) == plain(alpha, 2):
        return f"<{plain(alpha)}"
    return plain(found, 2)
