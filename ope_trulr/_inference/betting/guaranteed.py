"""The intervals that hold at every sample size, for bounded rewards. docs/proofs.md has the proofs."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from ..._findings.results import findings_of
from ..._notes import Option
from ..._samples.assumptions import joined_caveats
from ..._samples.points import Points, signed_grid
from ..._samples.sample import Range, Sample
from ..._samples.strata import GroupSums, Term
from ..._samples.weighted import Column
from ..._scores.estimand import Estimand
from ..interval import APPROXIMATE
from .bets import Bet, Betting, has_one_mean
from .wealth import best_stake_bound, cushion_bound, gaffke_bound, mixture_bound

_FALSE_ALARM = 0.005
"""At most, on each side. The bound is cautious, so right propensities are doubted in about 1 log in 1,000."""


class Bound(Protocol):
    def __call__(self, points: Points, tail: float) -> float:
        """A lower bound on the mean of values that are never negative."""


def bound_for(betting: Betting) -> Bound:
    if betting.alike:
        return gaffke_bound
    if betting.estimand.timeline is None or betting.estimand.groups is not None:
        return mixture_bound
    # The best cushion is near the payoff's standard deviation times sqrt(n / 10).
    typical, width = (20.0, 2.0) if betting.anytime else (0.2 * math.sqrt(betting.sample.n), 1.0)
    return partial(cushion_bound, typical=typical * betting.sample.span, width=width)


def above_floor(points: Points, bet: Bet) -> Points:
    return Points(np.maximum(bet.sign * points.values - bet.floor, 0), points.counts)


def _without_largest(points: Points) -> Points:
    """With one row fewer, taken from the top."""
    order = np.argsort(-points.values)
    counts = np.diff(np.maximum(np.cumsum(points.counts[order]) - 1, 0), prepend=0)
    return Points(points.values[order][counts > 0], counts[counts > 0])


def largest_group(estimand: Estimand, sums: GroupSums) -> float:
    """As stated, or else as logged."""
    stated, logged = estimand.sample.assumptions.limits.max_group_size, float(sums.size.max())
    if stated is not None and logged > stated:
        raise ValueError(
            f"One group has {logged:,.0f} {estimand.sample.units.kind}s, above {Option('max_group_size')} "
            f"({stated:,}). Raise that, or check the column of groups."
        )
    return stated or logged


def _group_bound(sums: GroupSums, bet: Bet, bound: Callable[[Points], float], known: float, largest: float) -> float:
    """On the mean per unit, by filling every group up to the `largest` size; or `known`, if that is no lower.

    If the mean is m, filling with units worth m leaves values whose mean is m times that size.
    """
    totals, sizes, counts = sums.distinct
    totals = bet.sign * totals - bet.floor * sizes

    def surplus(m: float) -> float:
        values, binned = signed_grid(totals - m * sizes, counts)
        return bound(Points(np.maximum(values + m * largest, 0), binned)) - m * largest

    start, mean = max(known - bet.floor, 0), min(float(totals @ counts / sums.size.sum()), 1e6)
    if mean <= start or surplus(start) <= 0:
        return max(known, bet.floor)
    return bet.floor + (mean if surplus(mean) >= 0 else brentq(surplus, start, mean, xtol=1e-6 * (mean - start)))


def _without_luck(betting: Betting, bet: Bet, points: Points, tail: float, bound: float) -> float:
    """Gaffke's `bound` on a value, lowered as far as the payoffs' mean is above the self-normalised estimate.

    Where the ratios average over 1 by chance, both ends move inward, and a sharp bound leaves next to no interval just
    when it is likeliest to miss. A lower bound is valid all the more. It falls no further than the best stake's.
    """
    (least, most), sample = betting.reward_range, betting.sample
    estimate = bet.sign * sample.span * (sample.weighted_mean() - least) / (most - least) - bet.floor
    mean = float(points.values @ points.counts / points.counts.sum())
    if mean <= max(estimate, 0):
        return bound
    return min(bound, max(bound * estimate / mean, best_stake_bound(points, tail)))


def _lower_bound(betting: Betting, bets: dict[Bet, float], enough: float) -> float:
    """The best of the bets' bounds; or else any of them that reaches `enough`."""
    estimand, bound, best = betting.estimand, bound_for(betting), -math.inf
    for bet, tail in bets.items():
        if best >= enough:
            break
        sums = estimand.summed(bet.total)
        if isinstance(sums, GroupSums):
            best = _group_bound(sums, bet, partial(bound, tail=tail), best, largest_group(estimand, sums))
        else:
            points = above_floor(sums, bet)
            points = _without_largest(points) if betting.from_logged_contexts else points
            found = bound(points, tail) if points.counts.size else 0
            if found and betting.alike and estimand.quantity == "value" and betting.threshold is None:
                found = _without_luck(betting, bet, points, tail, found)
            best = max(best, bet.floor + found)
    return best


def in_reward_units(betting: Betting, scaled: float) -> float:
    """From a bound on the mean payoff."""
    (least, most), quantity = betting.reward_range, betting.estimand.quantity
    origin = 0.0 if quantity == "lift" else least * betting.sample.span
    return origin + (most - least) * (-scaled if quantity == "logged" else scaled)


def betting_interval(betting: Betting) -> Range:
    """Each end misses with probability at most the `tail`."""
    betting.estimand.take(betting.totals)
    ends = []
    for sign in (1, -1):
        lower = math.inf
        for bets in betting.bets[sign]:
            lower = min(lower, _lower_bound(betting, bets, enough=lower))
        worst = betting.worst_payoff(sign)  # What the unseen contexts may earn.
        ends.append(in_reward_units(betting, sign * (lower + betting.unseen_mass * (worst - lower))))
    return min(ends), max(ends)


def _ratio(w: Column, h: Column, u: Column) -> Column:
    return w


def _mean_ratio(sample: Sample) -> float:
    return sum(s.weight * s.weighted.truncated_means(math.inf)[0] for s in sample.strata) / sample.span


def ratio_bets(estimand: Estimand) -> dict[Bet, float]:
    """Against each sample's ratios averaging 1, where they may be too far off, with their average.

    Too low an average tells against the propensities only where the logger is known to cover the target.
    """
    found = {}
    for sample in (each.bounded for each in estimand.samples):
        total = tuple(Term(stratum, _ratio, factor=1 / sample.span) for stratum in sample.strata)
        # No bound at a usual level comes within one standard error of the mean.
        single = len(sample.strata) == 1 and estimand.groups is None
        mean, chance = _mean_ratio(sample), 1e-9 + single * min(sample.strata[0].weighted.buckets.ratio_error, 0.1)
        if mean > 1 + chance:
            found[Bet(total, 1, 0.0)] = mean
        elif mean < 1 - chance and sample.exact_max_ratio:
            found[Bet(total, -1, -sample.exact_max_ratio)] = mean
    return found


def _wins(estimand: Estimand, bet: Bet) -> bool:
    sums, bound = estimand.summed(bet.total), partial(best_stake_bound, tail=_FALSE_ALARM)
    if isinstance(sums, Points):
        return bet.floor + bound(above_floor(sums, bet)) > bet.sign
    return _group_bound(sums, bet, bound, bet.sign, largest_group(estimand, sums)) > bet.sign


def stated_caveat(estimand: Estimand) -> str | None:
    """Every reason why no interval is guaranteed, from the findings and the kind of log."""
    caveats = [finding.caveat for finding in reversed(findings_of(estimand))]
    for sample in estimand.samples:
        caveats += sample.assumptions.premises.caveats
    if estimand.timeline and not estimand.sample.assumptions.same_mean:
        caveats.append("loggers that cover the candidate only together cannot be pooled under drift")
    if any(sample.rewards.is_derived for sample in estimand.samples):
        return joined_caveats(caveats) or APPROXIMATE
    return joined_caveats(caveats)


def _refuted_mean_ratio(estimand: Estimand) -> float | None:
    return next((mean for bet, mean in ratio_bets(estimand).items() if _wins(estimand, bet)), None)


def caveat_of(estimand: Estimand, anytime: bool) -> str | None:
    """Why a betting interval would not be guaranteed."""
    return estimand.found.once(("caveat", anytime), partial(_caveat, estimand, anytime))


def _caveat(estimand: Estimand, anytime: bool) -> str | None:
    if caveat := stated_caveat(estimand):
        return caveat
    if (mean := estimand.found.once("ratios", partial(_refuted_mean_ratio, estimand))) is not None:
        side = "above" if mean > 1 else "below"
        return f"ratios average {mean:.4g}, too far {side} 1 for the propensities to be right"
    if anytime and not ((estimand.timeline or has_one_mean(estimand.sample.bounded)) and estimand.groups is None):
        return "repeated looks need units with one mean"
    return None
