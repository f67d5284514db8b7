"""An estimand along its timeline: its running value, with a band that holds at all times at once."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._samples.points import join_points
from ..._samples.timeline import Timeline
from ..._scores.estimand import Estimand
from ..._types import Array
from ..betting.bets import Bet, Betting
from ..betting.guaranteed import above_floor, bound_for, caveat_of, in_reward_units
from ..interval import APPROXIMATE

_LOOKS = 60
_BEST_AT = 100
"""Robbins' boundary is tightest at about 8 times so many units."""


def repeated_score(tail: float, n: Array | float) -> Array:
    """The standard errors that a mean of n units exceeds, at any n, with a chance near `tail`: Robbins' boundary.

    It is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas, arXiv 2103.06476.
    """
    return np.sqrt((1 + _BEST_AT / n) * np.log((1 + n / _BEST_AT) / (2 * tail) ** 2))


def repeated_tail(tail: float, n: float) -> float:
    """The tail probability to spend at one look of many."""
    return float(ndtr(-min(float(repeated_score(min(tail, 0.45), n)), 6)))


class Path(NamedTuple):
    """The average up to each of some moments."""

    times: Array
    values: Array
    low: Array
    high: Array
    caveat: str | None


def _group_factor(estimand: Estimand) -> float:
    single = replace(estimand, groups=None, sums={})
    grouped, independent = (each.standard_error(each.influence_points) for each in (estimand, single))
    return max(grouped / (independent or 1), 1)


def _running_ends(betting: Betting, timeline: Timeline, blocks: Array) -> list[Array]:
    """The anytime interval at the end of each block, given each moment's."""
    bound = bound_for(betting)

    def lower(bet: Bet, tail: float) -> list[float]:
        each = betting.sample.units.block_points(bet.total, timeline.groups, blocks[timeline.ranks])
        so_far = itertools.accumulate(each, lambda earlier, later: join_points([earlier, later]))
        return [bet.floor + bound(above_floor(points, bet), tail) for points in so_far]

    bests = {sign: np.max([lower(*each) for each in betting.bets[sign][0].items()], axis=0) for sign in (1, -1)}
    return [np.array([in_reward_units(betting, sign * each) for each in best]) for sign, best in bests.items()]


def running_path(estimand: Estimand, value: float, tail: float) -> Path:
    """It ends at `value`."""
    series, timeline, known = estimand.series, estimand.timeline, estimand.sample.bounded.rewards.known_range
    assert timeline is not None
    looks, block = series.merged(_LOOKS), series.block_of(_LOOKS)
    sizes, totals, squares, _ = np.cumsum(looks, axis=1)
    values = value + estimand.unit * (totals / sizes - totals[-1] / sizes[-1])
    times = timeline.moments[np.searchsorted(block, np.arange(sizes.size), side="right") - 1]
    provable = known and estimand.sample.units.has_rows and not estimand.sample.assumptions.signed
    if known is None or not provable or (caveat := caveat_of(estimand, anytime=True)):
        variances = np.maximum(squares / sizes - (totals / sizes) ** 2, series.variance / 2)
        margin = estimand.unit * repeated_score(tail, sizes) * np.sqrt(variances / sizes) * _group_factor(estimand)
        return Path(times, values, values - margin, values + margin, APPROXIMATE)
    low, high = _running_ends(Betting(estimand, known, tail, anytime=True), timeline, block)
    return Path(times, values, np.minimum(low, values), np.maximum(high, values), caveat)
