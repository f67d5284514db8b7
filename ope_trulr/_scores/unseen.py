"""The scores of a binned regression, with their term for unseen weight. docs/intervals.md gives the method.

The term is a heuristic of our own. Its constants were set on the arena, on generated bandits, and on click logs whose
logger shuns the candidate's actions.
"""

from __future__ import annotations

import math

import numpy as np

from .._samples.buckets import Buckets, two_point_law
from .._samples.strata import Stratum, Term
from .._samples.tails import tails_under_target
from .regression import BinnedRegression
from .scores import Influence, Scores, Unseen

PSEUDO_COUNT = 0.5
"""Of each pseudo-observation, as under Jeffreys's prior."""
_LONG_TAIL = 8.0
"""Where one reward makes up all the variance, the next is expected so many times further out."""
_REACH = 4.0
"""In log ratio: how far beyond the logged rows the missing weight is taken to lie."""


def reward_gap(rewards: Buckets, level: float, sign: int, bounded: bool) -> float:
    """From `level` to a reward that is typical of the tail on this side: 1 for a click, one deviation for a normal."""
    b = rewards.standardized()
    if not b.scale:
        return 0.0
    sums = (each.sum(keepdims=True) for each in (b.count, b.z, b.zz, b.zzz))
    typical, extreme = b.center + b.scale * two_point_law(*sums)[sign > 0].item(), b.extremes[sign > 0]
    gap = max(sign * (typical - level), min(b.scale, sign * (extreme - level)), 0.0)
    share_of_variance = min(((extreme - b.center) / b.scale) ** 2 / b.n, 1)
    return gap if bounded else gap * (1 + _LONG_TAIL * share_of_variance)


def _unseen_weight(regression: BinnedRegression, logged: Buckets, max_ratio: float) -> float:
    """The part of the missing weight that is not put down to chance.

    A log looks well covered just when it lacks its heaviest rows. Rows that never came up may hold the weight of about
    one row at `max_ratio`, beyond that of the largest ratio that is logged.
    """
    beyond_logged = logged.headroom(max_ratio) / logged.n
    return max(regression.thinness * regression.missing, min(regression.missing, beyond_logged))


def _weight_beyond(regression: BinnedRegression, logged: Buckets, max_ratio: float) -> float:
    """What a thin log lacks even where its ratios average 1: one row in n + 1 has a larger ratio than any before it."""
    share = min(logged.top_ratio, logged.headroom(max_ratio)) / (logged.n * max(logged.mean_ratio, 1))
    return regression.thinness * share


def _unseen_ratio(regression: BinnedRegression, unseen_weight: float, gap: float, sign: int) -> float:
    """The pseudo-observation's ratio: the most weight that one row can speak for, and what no row speaks for.

    Above any threshold on the ratio lie N rows with a share S of the weight. A prior adds m rows, so each speaks for
    S / (N + m). With m rows, the pseudo-observation moves their mean reward by the prior's `shift`.
    """
    bands, sd = regression.bands, regression.bands.scale
    share = np.append(np.cumsum(regression.share[::-1]), unseen_weight)
    rows = np.append(np.cumsum(bands.count[::-1]), 0)

    room = min(bands.center - bands.extremes[0], bands.extremes[1] - bands.center, sd) + gap / bands.n
    seen = sd * float(np.max(sign * (regression.posterior.mean - regression.heavy_reward)))
    shift = np.minimum((room + seen + 2 * sd * share**2) / 3, min(sd or gap, gap))
    per_row = share / (rows + 1 + PSEUDO_COUNT * gap / shift)
    return bands.n * float(per_row[:-1].max() + per_row[-1])


def _wandering(regression: BinnedRegression) -> float:
    """How far the regression may wander beyond the logged rows."""
    mean, amplitude = regression.posterior.mean, regression.posterior.amplitude
    trend = mean[-1] - regression.share @ mean
    return regression.bands.scale * math.sqrt(_REACH * amplitude + trend**2)


def regression_scores(
    stratum: Stratum, regression: BinnedRegression, rewards: Buckets, bounded: bool, max_ratio: float
) -> Scores:
    """The unsmoothed estimate, in which weight that is missing earns the regression's level.

    In a well-covered log this is the self-normalised estimate with its usual influence function, and the unseen term
    is half of one ordinary row. `rewards` shows the rewards' tails.
    """
    bands, level, thinness = regression.bands, regression.level, regression.thinness
    scale = 1 / (thinness + (1 - thinness) * bands.mean_ratio)
    mean = scale * (bands.scale * float(bands.wz.sum()) / bands.n + (bands.center - level) * bands.mean_ratio)
    smoothing = thinness * regression.rarity * abs(regression.value - level - mean)
    weight = _unseen_weight(regression, stratum.weighted.buckets, max_ratio)
    extrapolated = max(weight, _weight_beyond(regression, stratum.weighted.buckets, max_ratio))

    tails = rewards if bounded else tails_under_target(rewards) or rewards
    spread = min(tails.standardized().scale / (bands.scale or 1), 1) if tails is not rewards else 1

    def unseen(sign: int) -> Unseen:
        gap, wandering = reward_gap(tails, level, sign, bounded), spread * _wandering(regression)
        if bounded:  # Two standard deviations stay inside the range.
            wandering = min(wandering, abs(rewards.extremes[sign > 0] - level) / 2)
        pseudo_observation = gap and gap * _unseen_ratio(regression, weight, gap, sign)
        return Unseen(pseudo_observation, math.hypot(extrapolated * wandering, smoothing)).times(stratum.weight)

    influence = Term(stratum, Influence(level, scale, mean))
    return Scores(stratum.weight * (level + mean), (influence,), unseen(-1), unseen(1))
