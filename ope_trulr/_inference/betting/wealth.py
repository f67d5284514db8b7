"""Lower confidence bounds on the mean of values that are never negative, by betting against it.

Staking a share s of one's wealth on each value x multiplies it by 1 - s + s x / m, which is fair if the
mean is m. Means under which the wealth grows to 1 / tail are rejected. docs/proofs.md has the proofs.

The approach is that of Waudby-Smith and Ramdas, arXiv 2010.09686.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from ..._samples.points import Points
from ..dirichlet import chance_at_most, lower_quantile

_SPENT = 0.9
"""The share of its tail probability that Gaffke's bound aims at. The rest is room for the saddlepoint and for bins."""

_STAKES = expit(4 - 0.5 * np.arange(44))
_LOG_PRIOR = -1.5 * np.log(np.arange(44) + 12.0)
_LOG_PRIOR -= logsumexp(_LOG_PRIOR)
_CUSHION_STEPS = np.arange(-10, 10.1, 0.5)


def best_stake_bound(points: Points, tail: float) -> float:
    """The bound from the best stake in hindsight. Valid for independent values with one mean.

    That is the result of Ming, Shen and Wang, arXiv 2603.10329.
    """
    values, counts = points
    if not values.any():
        return 0.0
    n = counts.sum()
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    # With cushion c = m (1 - s) / s the wealth is prod((x + c) / (m + c)), so each c gives a bound in
    # closed form. It is concave in c, and a search that stops short of the best c only loosens it.
    grid = np.linspace(logs[values > 0].min().clip(-60) - 12, min(logs.max() + math.log(n) + 3, 700), 24)
    for _ in range(4):
        growth = np.logaddexp(0, logs - grid[:, None]) @ counts / n + math.log(tail) / n
        bounds = np.exp(grid + np.maximum(growth - 30, 0)) * np.expm1(np.minimum(growth, 30))
        best = int(bounds.argmax())
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)], 11)
    return max(float(bounds[best]), 0.0)


def mixture_bound(points: Points, tail: float) -> float:
    """The bound from splitting the wealth over fixed stakes.

    Valid at every sample size at once, also for values that depend on earlier ones; and at one sample
    size for independent values whose means differ, where it bounds their average.
    """
    values, counts = points
    values = np.minimum(values, 1e100)
    mean = float(values @ counts / counts.sum())

    def surplus(share: float) -> float:
        wealth = np.log1p(_STAKES[:, None] * (values / mean / share - 1)) @ counts
        return float(np.logaddexp.reduce(wealth + _LOG_PRIOR)) + math.log(tail)

    if mean <= 0 or surplus(1e-12) <= 0:
        return 0.0
    return mean * brentq(surplus, 1e-12, 1, xtol=1e-13)


def cushion_bound(points: Points, tail: float, typical: float, width: float) -> float:
    """The bound from splitting the wealth over fixed cushions, within some `width` in logs of a `typical` one.

    Valid at every sample size at once, for the running average of means that may depend on earlier values.
    """
    values, counts = points
    values, n = np.minimum(values, 1e100), counts.sum()
    mean, cushions = float(values @ counts / n), typical * np.exp(_CUSHION_STEPS)
    log_prior = -2 * np.log1p((_CUSHION_STEPS / width) ** 2 / 3)
    gained = np.log1p(values / cushions[:, None]) @ counts + log_prior - logsumexp(log_prior)

    def surplus(share: float) -> float:
        return float(np.logaddexp.reduce(gained - n * np.log1p(share * mean / cushions))) + math.log(tail)

    return 0.0 if mean <= 0 or surplus(0) <= 0 else mean * brentq(surplus, 0, 1, xtol=1e-13)


def gaffke_bound(points: Points, tail: float) -> float:
    """A lower bound on the mean of values that are never negative. Valid for independent values with one mean.

    It is a quantile of the Bayesian bootstrap with one more value at 0: Gaffke's bound.

    It inverts Gaffke's test, whose level Vlassis and Thomas prove in arXiv 2607.08415, a preprint. A
    saddlepoint formula proposes the bound, and it stands only if the test is then shown to reject there.
    """
    if tail > 0.2:  # The formula is made for tails.
        return best_stake_bound(points, tail)
    values = np.minimum(points.values, 1e100)
    with_zero = Points(np.append(values, 0), np.append(points.counts, 1))
    proposed = lower_quantile(with_zero, _SPENT * tail)
    if proposed <= 0 or chance_at_most(with_zero, proposed, tail / 100) <= tail:
        return proposed
    return best_stake_bound(points, tail)
