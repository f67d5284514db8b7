"""Quantiles of a mean whose weights are drawn from a Dirichlet law, as in the Bayesian bootstrap.

The Bayesian bootstrap is Rubin's, as Hjort describes it in arXiv 2605.11677.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from .._samples.points import Points

_NODES, _MOST_NODES = 8, 4096
_NEAR = 0.5
"""Half the width of the first bracket that is tried. It affects only the speed."""


def lower_quantile(points: Points, chance: float) -> float:
    """The value under which sum(x E) / sum(E) falls with this chance, for E ~ Gamma(count). For chances under 1/2.

    By Barndorff-Nielsen's saddlepoint formula. Tilting the weights by 1 / (x + cushion) moves the mean to
    some m, and the formula gives the normal score of m, so one search over the cushion finds the quantile.
    """
    least = float(points.values.min())
    width = float(points.values.max()) - least
    if width == 0:
        return least
    x, counts = (points.values - least) / width, points.counts
    score = max(-float(ndtri(chance)), 0.1)

    def tilted_mean(log_cushion: float) -> float:
        weights = counts / (x + math.exp(log_cushion))
        return float(weights @ x / weights.sum())

    @functools.cache  # The search asks again for the ends of its bracket.
    def surplus(log_cushion: float) -> float:
        m, cushion = tilted_mean(log_cushion), math.exp(log_cushion)
        step = (x - m) / (x + cushion)
        small = np.abs(step) < 1e-4  # The series, where the logarithm would lose its digits.
        deviance = np.where(small, step**2 * (1 / 2 + step / 3), np.log((x + cushion) / (m + cushion)) - step)
        root, wald = math.sqrt(2 * counts @ deviance), math.sqrt(counts @ step**2)
        return root + math.log(wald / root) / root - score if root > 0 else -score

    # Where the mean is about normal, the cushion is the root of the sum of squares over the score, less the mean.
    mean, highest = float(counts @ x / counts.sum()), math.log(counts.sum()) + 4
    guess = math.log(max(math.sqrt(counts @ (x - mean) ** 2) / score - mean, 1e-300))
    low, high = highest - 8, highest
    if guess + _NEAR < highest and surplus(guess + _NEAR) < 0:
        low, high = guess - _NEAR, guess + _NEAR
    while surplus(low) < 0:
        if low < -680:
            return least
        low, high = low - 8, low
    found = high if surplus(high) >= 0 else brentq(surplus, low, high, xtol=1e-9)
    return least + width * tilted_mean(found)


def chance_at_most(points: Points, mean: float, accuracy: float) -> float:
    """An upper bound on the chance that sum(x E) / sum(E) is at most `mean`, which lies above the least value.

    It inverts the Laplace transform of S = sum((x - mean) E) by the trapezoid rule. That rule can only overstate the
    chance, and what its last nodes leave out is bounded and added. docs/proofs.md derives both. Each is meant to be
    near `accuracy`.
    """
    gaps, counts = (points.values - mean) / (mean - points.values.min()), points.counts  # The least gap is -1.

    def slope(tilt: float) -> float:
        return float(counts @ (gaps / (1 + tilt * gaps)))

    if slope(0) <= 0:
        return 1.0
    tilt = 0.5 if slope(0.5) >= 0 else brentq(slope, 0, 0.5, xtol=1e-300, rtol=1e-3, disp=False)
    at_tilt, tilted = math.exp(-counts @ np.log1p(tilt * gaps)), gaps / (1 + tilt * gaps)
    step, total = 2 * math.pi * tilt / -math.log(accuracy), 0.5 / tilt
    for first in range(1, _MOST_NODES, _NODES):
        nodes = step * np.arange(first, first + _NODES)
        turns = nodes[:, None] * tilted
        modulus, angle = np.exp(-np.log1p(turns**2) @ counts / 2), -np.arctan(turns) @ counts
        total += float(np.sum(modulus * np.exp(1j * angle) / (tilt + 1j * nodes)).real)
        decay = counts @ (turns[-1] ** 2 / (1 + turns[-1] ** 2))
        left_out = at_tilt * modulus[-1] / (math.pi * decay)
        if left_out < accuracy:
            break
    return at_tilt * step * total / math.pi + float(left_out)
