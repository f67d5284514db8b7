"""A lift as a share of the value that it is over, which is called its base here."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._samples.sample import Range

LARGEST_RELATIVE = 1000.0
"""From here on, a relative lift says only that its base is next to 0."""


class Relative(NamedTuple):
    """Each is over the absolute value of the base. Where the base may be 0, an end may be infinite."""

    lift: float
    low: float
    high: float


def _share(lift: float, size: float) -> float:
    return lift / size if size > 0 else math.copysign(math.inf, lift) if lift else 0.0


def fieller_interval(lift: float, ends: Range, base: float, base_margin: float, correlation: float) -> Relative:
    """By Fieller's method, with each end's own margin. `correlation` is that of the lift's error with the base's.

    An end is the t at which lift - t |base| is one margin of its own from 0. So it has the sign of the lift's end.
    """
    size = abs(base)
    share = _share(lift, size)
    if not base_margin < size:
        return Relative(share, -math.inf, math.inf)
    blur, correlation = base_margin / size, math.copysign(1, base) * correlation

    def end(limit: float, sign: int) -> float:
        margin = min(abs(limit - lift) / size, 1e100)
        middle, curvature = share - correlation * margin * blur, 1 - blur**2
        reach = math.sqrt(max(middle * middle - curvature * (share * share - margin * margin), 0))
        return (middle + sign * reach) / curvature

    return Relative(share, end(ends[0], -1), end(ends[1], 1))


def quotient_interval(lift: float, ends: Range, base: float, base_ends: Range) -> Relative:
    """Every quotient of a lift and a base in their intervals. It holds whenever both of them do."""
    (low, high), (least, most) = ends, sorted(map(abs, base_ends))
    least = 0.0 if base_ends[0] <= 0 <= base_ends[1] else least
    return Relative(
        _share(lift, abs(base)), _share(low, most if low > 0 else least), _share(high, most if high < 0 else least)
    )


def within_range(relative: Relative, value_range: Range) -> Relative:
    """Where no reward is negative, a policy cannot lose more than everything; and likewise for costs."""
    least, most = value_range
    low = max(relative.low, min(-1.0, relative.lift)) if least >= 0 else relative.low
    return Relative(relative.lift, low, min(relative.high, max(1.0, relative.lift)) if most <= 0 else relative.high)
