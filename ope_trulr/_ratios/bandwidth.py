"""A kernel around a deterministic target, and the choice of its width."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from .._checks import divide_ratio
from .._types import Array

_FEWEST_ROWS = 10
"""Effective rows, for a width to be tried."""
_POWERS = 1, 2, 2, 2, 2
"""A smooth reward is held four times as likely as a kink."""
_REACHES, _SIZES = (0.03, 0.1, 0.3, 0.6, 1.0), (0.0, 1.0, 3.0)
"""As shares of the range of actions; in standard deviations of the reward."""
_STEADINESS = 0.9
"""The correlation between the bias's growth over one step of width and the next."""


def kernel_density(actions: Array, chosen: Array, bandwidth: float, low: float, high: float) -> Array:
    """Epanechnikov's kernel around `chosen`, cut to the range and rescaled, so that ratios still average 1."""

    def integral(end: float) -> Array:
        u = np.clip((end - chosen) / bandwidth, -1, 1)
        return u - u**3 / 3

    return np.maximum(1 - ((actions - chosen) / bandwidth) ** 2, 0) / (bandwidth * (integral(high) - integral(low)))


def _kernel_estimates(
    actions: Array, chosen: Array, propensity: Array, rewards: Array, low: float, high: float
) -> tuple[Array, Array, Array]:
    """(rising widths, the self-normalised estimate at each, their covariance), for rewards of variance 1."""
    widths, values, effects = [], [], []
    for width in (high - low) * 2.0 ** -np.arange(int(math.log2(actions.size)) + 1, -0.1, -0.5):
        w = np.minimum(divide_ratio(kernel_density(actions, chosen, width, low, high), propensity), 1e100)
        if w.any() and w.sum() ** 2 >= _FEWEST_ROWS * (w @ w):
            widths.append(width)
            values.append(w @ rewards / w.sum())
            # The overall spread guards against a narrow kernel whose few rows happen to agree.
            spread = np.sqrt((rewards - values[-1]) ** 2 + 3 / np.count_nonzero(w))
            effects.append((w / w.sum() * np.copysign(spread, rewards - values[-1])).astype(np.float32))
    stacked = np.array(effects).reshape(len(widths), actions.size)
    return np.array(widths), np.array(values), (stacked @ stacked.T).astype(float)


def _bias_priors(widths: Array) -> Iterator[Array]:
    """Covariances of the bias at each width, as a share of the range.

    The bias grows as the width (at a kink) or its square (where the reward is smooth), and levels off at some reach.
    """
    steps = np.arange(widths.size)
    alike, summed = _STEADINESS ** np.abs(steps[:, None] - steps), np.tri(widths.size)
    for power, reach, size in itertools.product(_POWERS, _REACHES, _SIZES):
        growth = size * np.diff(1 / (1 + (reach / widths) ** power), prepend=0)
        yield summed @ (alike * np.outer(growth, growth)) @ summed.T


def _log_risks(widths: Array, values: Array, noise: Array) -> Array:
    """The log of each width's squared error, averaged over the priors by how well they fit the estimates' steps."""
    differences = np.diff(np.eye(widths.size), axis=0)
    seen, squares, evidence = differences @ values, [], []
    noise = noise + np.diag(1e-4 * np.diag(noise) + 1e-20)
    for prior in _bias_priors(widths):
        covariance = differences @ (prior + noise) @ differences.T
        gain = np.linalg.solve(covariance, differences @ prior).T
        squares.append((gain @ seen) ** 2 + np.diag(prior - gain @ differences @ prior))
        evidence.append(-(seen @ np.linalg.solve(covariance, seen) + np.linalg.slogdet(covariance)[1]) / 2)
    return softmax(evidence) @ np.log(np.maximum(squares, 0) + np.diag(noise))


def choose_bandwidth(
    actions: Array, chosen: Array, propensity: Array, rewards: Array, low: float, high: float
) -> float:
    """The width with the least expected squared error. docs/settings.md gives the method."""
    rewards = (rewards - rewards.mean()) / (np.ptp(rewards) or 1)
    widths, values, noise = _kernel_estimates(actions, chosen, propensity, rewards / (rewards.std() or 1), low, high)
    if widths.size < 2:
        return (high - low) / 2**1.5
    return float(widths[np.argmin(_log_risks(widths / (high - low), values, noise))])


def _one_side(offsets: Array, ratios: Array, rewards: Array) -> tuple[float, float]:
    """The weighted mean reward, and where its weighted regression on the offset meets the target."""
    shares = ratios / ratios.sum()
    offset, reward = float(shares @ offsets), float(shares @ rewards)
    spread = float(shares @ (offsets - offset) ** 2)
    slope = float(shares @ ((offsets - offset) * (rewards - reward))) / spread if spread > 0 else 0.0
    return reward, reward - slope * offset


def kernel_bias(offsets: Array, ratios: Array, rewards: Array) -> tuple[float, float]:
    """How far smoothing may have moved the value, and the standard error of that. `offsets` are from the target.

    A reward that is monotone near the target lies between its means on the two sides, even across a step. One that is
    linear on each side meets one of the two lines, even at a peak.
    """
    unit = float(np.ptp(rewards)) or 1.0
    ratios, rewards = np.minimum(ratios, 1e100), (rewards - rewards.mean()) / unit
    sides = [side & (ratios > 0) for side in (offsets < 0, offsets >= 0)]
    if not (sides := [side for side in sides if np.count_nonzero(side) >= _FEWEST_ROWS]):
        return 0.0, 0.0
    value = float(ratios @ rewards / ratios.sum())
    alternatives = np.array([_one_side(offsets[side], ratios[side], rewards[side]) for side in sides])
    error = float(np.linalg.norm(ratios * (rewards - value)) / ratios.sum())
    return unit * float(np.abs(alternatives - value).max()), unit * error
