"""Confidence intervals on a sample. Each function's `error` is the chance that one given end misses."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._checks import Array
from .betting import best_stake_bound, mixture_bound, spread_to_grid
from .sample import Part, Sample
from .terms import Payoff, Rows, Terms

_RESAMPLES = 999


class _Pair(NamedTuple):
    low: float
    high: float


class Interval(_Pair):
    """A named pair `(low, high)` that also says how far it can be trusted.

    Attributes
    ----------
    method : str
        The method that made it.
    confidence_level : float
    guaranteed : bool
        Whether its coverage is proved at every sample size, given right propensities and independent units.
    caveat : str or None
        Why it is not guaranteed.
    """

    method: str
    confidence_level: float
    caveat: str | None

    def __new__(
        cls,
        low: float,
        high: float,
        method: str = "",
        confidence_level: float = 0.95,
        caveat: str | None = None,
    ) -> Interval:
        self = super().__new__(cls, float(low), float(high))
        self.method, self.confidence_level, self.caveat = method, confidence_level, caveat
        return self

    @property
    def guaranteed(self) -> bool:
        return self.caveat is None

    def __repr__(self) -> str:
        return (
            f"Interval(low={self.low:.6g}, high={self.high:.6g}, method={self.method!r}, "
            f"confidence_level={self.confidence_level:g}, guaranteed={self.guaranteed})"
        )


def betting_interval(
    sample: Sample,
    reward_range: tuple[float, float],
    error: float,
    groups: Array | None,
    lift: bool,
    anytime: bool,
) -> tuple[float, float, str | None]:
    """(low, high, caveat). The upper end is the lower end for the mirrored reward."""
    least, most = reward_range
    width, span = most - least, sample.span
    one_mean = sample.same_mean and groups is None
    bound = best_stake_bound if one_mean and not anytime else mixture_bound

    def lower(payoff: Payoff) -> float:
        if len(sample.parts) == 1 and groups is None:
            return span * bound(sample.parts[0].terms.payoffs(payoff), error)
        rows = (part.terms.rows("Grouping") for part in sample.parts)
        return bound(spread_to_grid(sample.totals((payoff(r.ratios, r.rewards) for r in rows), groups)), error)

    def ends(scale: float) -> tuple[float, float]:
        # For the lift, the payoff (w - 1) r + 1 is never negative either, and its mean is 1 + lift.
        gain = lower(lambda w, h: (w / scale - lift) * ((h - least) / width) + lift)
        loss = lower(lambda w, h: (w / scale - lift) * ((most - h) / width) + lift)
        if lift:
            return width * (gain - span), width * (span - loss)
        return least * span + width * gain, most * span - width * loss

    if lower(lambda w, h: w) > span:
        # The two ends would close in on each other, or cross, for no good reason.
        mean = sum(part.weight * part.terms.truncated_means(math.inf)[0] for part in sample.parts) / span
        return *ends(mean), f"ratios average {mean:.4g}, too far above 1 for the propensities to be right"
    caveat = "repeated looks need units with one mean" if anytime and not one_mean else None
    return *ends(1.0), caveat


def normal_margin(sample: Sample, effects: list[Array], error: float, groups: Array | None) -> float:
    """The normal quantile times the standard error, from each term's first-order effect."""
    totals = sample.totals((effect - effect.mean() for effect in effects), groups)
    largest = float(np.abs(totals).max()) or 1.0
    return -ndtri(error) * largest * float(np.std(totals / largest, ddof=1)) / math.sqrt(totals.size)


def _repeat(part: Part, times: Array) -> Part:
    times = times if part.units is None else times[part.units]
    if not times.any():
        return part

    def repeat(terms: Terms) -> Rows:
        rows = terms.rows("The bootstrap")
        return Rows(np.repeat(rows.ratios, times), np.repeat(rows.rewards, times))

    if part.factors is not None:
        part = replace(part, factors=(np.repeat(part.factors[0], times), np.repeat(part.factors[1], times)))
    if part.direct is None:
        return replace(part, terms=repeat(part.terms))
    direct = np.repeat(part.direct, times)
    return replace(part, terms=repeat(part.terms), residuals=repeat(part.adjusted), direct=direct)


def bootstrap_interval(
    sample: Sample, statistic: Callable[[Sample], float], error: float, groups: Array | None
) -> tuple[float, float]:
    """Percentiles over resampled units or groups. The seed is fixed, so the result repeats."""
    sample.parts[0].terms.rows("The bootstrap")
    rng, size = np.random.default_rng(0), sample.n if groups is None else int(groups.max()) + 1
    values = []
    for _ in range(_RESAMPLES):
        times = np.bincount(rng.integers(size, size=size), minlength=size)
        times = times if groups is None else times[groups]
        values.append(statistic(replace(sample, parts=[_repeat(part, times) for part in sample.parts])))
    low, high = np.quantile(values, [error, 1 - error])
    return float(low), float(high)
