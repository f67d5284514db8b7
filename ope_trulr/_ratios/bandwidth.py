"""A kernel around a deterministic target, and the choice of its width."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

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


def _line_at_target(offsets: Array, ratios: Array, rewards: Array) -> tuple[float, float]:
    """Where the weighted regression of the reward on the offset meets the target, and its standard error."""
    shares = ratios / ratios.sum()
    centred = offsets - shares @ offsets
    spread = float(shares @ centred**2)
    influence = shares * (1 - (shares @ offsets) * centred / spread) if spread > 1e-12 else shares
    return float(influence @ rewards), float(np.linalg.norm(influence * (rewards - shares @ rewards)))


@dataclass(frozen=True)
class Kernel:
    actions: Array
    chosen: Array
    propensity: Array
    """Over any sample weight."""
    width: float
    low: float
    high: float

    def _ratios(self, width: float) -> Array:
        density = kernel_density(self.actions, self.chosen, width, self.low, self.high)
        return np.minimum(divide_ratio(density, self.propensity), 1e100)

    def reach(self, rewards: Array) -> tuple[float, float]:
        """How far below and above the kernel's estimate the target's own value may lie, at 95%.

        A kernel averages over a step or a peak at every width, so no comparison of widths shows that bias. A line on
        each side does: the value is that of one of the two, at the target. They are fitted over twice the width.
        """
        unit, own, wide = float(np.ptp(rewards)) or 1.0, self._ratios(self.width), self._ratios(2 * self.width)
        if not own.any():
            return 0.0, 0.0
        rewards, offsets = (rewards - rewards.mean()) / unit, (self.actions - self.chosen) / self.width
        value = float(own @ rewards / own.sum())
        below = above = 0.0
        for side in (half & (wide > 0) for half in (offsets < 0, offsets >= 0)):
            if np.count_nonzero(side) >= _FEWEST_ROWS:
                line, error = _line_at_target(offsets[side], wide[side], rewards[side])
                margin = ndtri(0.975) * error
                below, above = max(below, value - line + margin), max(above, line - value + margin)
        return unit * below, unit * above
