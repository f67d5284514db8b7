"""A guaranteed interval for a quantile, for rewards with no limits. docs/proofs.md has the proof.

The guaranteed bounds on F(t), the chance of a reward of at most t, rise with t. So any t whose bounds leave out q lies
on a known side of the quantile, however it was found.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._samples.reward_table import Distribution
from ..._samples.sample import Range
from ..._scores.estimand import Estimand
from .bets import Betting, Threshold
from .guaranteed import betting_interval

_MOST_TRIES = 7
_SLACK = 0.03
"""Of the margin. The search aims so far to the safe side, and stops within twice that."""


def _nearest_outside(
    distribution: Distribution, q: float, start: int, side: int, bound: Callable[[int], float]
) -> int | None:
    """The position nearest `start`, below it for a `side` of -1, whose `bound` on F is on that side of q too."""
    shares, found = distribution.cumulative, None
    tried, inside, outside = start, start - side, -1 if side < 0 else shares.size
    for attempt in range(_MOST_TRIES):
        if not min(inside, outside) < tried < max(inside, outside):
            break
        limit = bound(tried)
        margin, surplus = abs(limit - shares[tried]), side * (limit - q)
        if surplus > 0:
            found = outside = tried
            if surplus < 2 * _SLACK * margin:
                break
        else:
            inside = tried
        slack = _SLACK * (1 if found is not None else 2**attempt)
        aimed = distribution.position(q + side * (1 + slack) * margin) - (side < 0)
        tried = min(max(aimed, min(inside, outside) + 1), max(inside, outside) - 1)
    return found


def quantile_interval(estimand: Estimand, distribution: Distribution, q: float, tail: float, anytime: bool) -> Range:
    """Each end misses with probability at most the `tail`. It is infinite where the log cannot place it."""

    def bounds(threshold: float) -> Range:
        return betting_interval(Betting(estimand, (0.0, 1.0), tail, anytime, Threshold(threshold, q)))

    # If rewards under a value are surely rarer than q, the quantile is at least that value.
    under = Distribution(distribution.lows, distribution.lows, np.append(0, distribution.cumulative[:-1]))
    start, just_under = distribution.position(q), np.nextafter(distribution.lows, -np.inf).tolist()
    low = _nearest_outside(under, q, start, -1, lambda at: bounds(just_under[at])[1])
    high = _nearest_outside(distribution, q, start, 1, lambda at: bounds(float(distribution.highs[at]))[0])
    return -math.inf if low is None else float(under.lows[low]), math.inf if high is None else float(
        distribution.highs[high]
    )
