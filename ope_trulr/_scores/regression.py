"""The adaptive estimate of one stratum, by binned regression: the target's weight in each band, times its reward.

Rows are put in bands by log ratio. The bands' shares of the target's weight are made to add to 1, and
their mean rewards are smoothed by a Gaussian process. docs/adaptive.md gives the method and its constants.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

from .._samples.buckets import LARGEST, N_KEYS, OFFSET, PER_UNIT, SMALLEST, Buckets, bucket_keys
from .._samples.strata import BandedLine
from .._samples.tails import winsorized
from .._types import Array

SHAPES = ("drift", "trend", "jumps")
_TREND, _JUMPS = 1.0, 3.0  # Variance of the slope and of each band's own level, per unit of drift.
_LOG_AMPLITUDES = np.arange(-16.0, 12.1, 0.5)
_PRIOR_CENTER, _PRIOR_SCALE, _PRIOR_DEGREES = -3.7, 0.65, 10  # Student's t, for the log amplitude.
_SMALL_RATIO = 0.03  # Ratios well below this carry so little weight that they count as one place.
_NOISE_REACH, _NOISE_PRIOR_ROWS = 0.7, 4.0
_OUTLIER = 4.0  # Standard deviations.
_LEAST_VARIANCE = 0.01  # Of a band, as a share of the whole log's, before its own rows are heard.
_COVERED_ROWS = 56
"""Smoothing is at half strength where so many rows make up the variance. Set on the arena and on confounded trials."""
_SHORTFALL = 3.0
"""Standard errors by which the mean ratio must fall short of 1 for weight to count as missing."""


def band_of(key: Array) -> Array:
    """Bands are half a unit of log ratio wide; the lowest takes every ratio below about 0.01."""
    return np.maximum(key // (PER_UNIT // 2), 14)


def target_shares(count: Array, ratio: Array) -> Array:
    """Each band's share of the target's weight, using that ratios average 1."""
    raw = count * ratio / count.sum()
    total = float(raw.sum())
    if total < 1e-150:
        return count / count.sum()
    if total <= 1 + 1e-12:
        heavy = raw * (ratio / ratio.max())
        return raw + (1 - total) * heavy / heavy.sum()
    steepness = 2 * np.log(np.maximum(ratio, 1e-100))

    def shrunk(log_strength: float) -> Array:
        return raw * expit(-log_strength - steepness)

    shares = shrunk(brentq(lambda s: shrunk(s).sum() - 1, -200, 200, xtol=1e-13))
    return shares / shares.sum()


def thinness(buckets: Buckets, max_ratio: float | None) -> float:
    """From 1 where a few heavy rows decide the estimate, or weight is missing, to 0 where the log is well covered.

    Nothing is missing but by chance if the log shows the largest ratio that there can be, `max_ratio`.
    If every row with any weight has that ratio, as in an arm of a trial, their mean is the answer.
    """
    squares = float(buckets.ww.sum())
    if buckets.headroom(max_ratio) and 1 - buckets.mean_ratio > _SHORTFALL * buckets.ratio_error + 1e-9:
        return 1.0
    weighted = buckets.w > SMALLEST * buckets.count
    if weighted.sum() == 1 and not buckets.headroom(max_ratio):
        return 0.0
    rows_behind_variance = 1 / float(np.sum((buckets.ww / squares) ** 2 / buckets.count))
    return 1 / (1 + (rows_behind_variance / _COVERED_ROWS) ** 4)


def _rarity(bands: Buckets) -> float:
    """1 for most rewards; about 10 times the rate for rare clicks, whose standard deviation dwarfs their mean."""
    room = min(bands.center - bands.extremes[0], bands.extremes[1] - bands.center)
    return min(max(10 * (room / bands.scale) ** 2, 1e-4), 1) if bands.scale else 1.0


def _noise(bands: Buckets, distance: Array, prior_rows: float, expected: Array | float) -> Array:
    """Each band's reward variance, pooled with its neighbours' and then with `expected` times the whole log's."""
    squares, degrees = np.maximum(bands.zz - bands.z**2 / bands.count, 0), bands.count - 1
    pooled = (squares.sum() + 1) / (degrees.sum() + 1)
    near = np.exp(-distance / _NOISE_REACH)
    noise = (near @ squares + prior_rows * expected * pooled) / (near @ degrees + prior_rows)
    # A band far from the overall mean and from both neighbours more likely holds an outlier than a signal.
    mean = bands.z / bands.count
    steps = np.diff(mean, prepend=np.inf, append=np.inf) ** 2
    isolation = np.minimum(mean**2, np.minimum(steps[1:], steps[:-1]))
    return noise + np.maximum(isolation - _OUTLIER**2, 0) / (2 * bands.count)


def _variance_function(bands: Buckets, mean: Array) -> Array:
    """Over the whole log's variance, for rare rewards: a click's variance is its rate, so it falls with the mean."""
    nearer = min(((extreme - bands.center) / bands.scale for extreme in bands.extremes), key=abs)
    return np.clip(1 - mean / (nearer or math.inf), _LEAST_VARIANCE, 1)


class _Posterior(NamedTuple):
    mean: Array
    covariance: Array
    smoother: Array
    """The matrix that takes the bands' mean rewards to `mean`."""
    shape_weights: Array
    amplitude: float


@dataclass(frozen=True)
class BinnedRegression:
    """Reward against ratio, per band. Rewards are in the units of `bands`: mean 0, variance 1."""

    bands: Buckets
    ratio: Array
    posterior: _Posterior
    rarity: float
    thinness: float
    """How far the log's own shares and rewards give way to the smoothed ones. At 0, the value is self-normalised."""
    unnormalized: bool = False
    """Whether the ratios were divided by their mean, so that no surplus or shortfall of weight can show."""

    @cached_property
    def _logged_share(self) -> Array:
        return self.bands.w / (self.bands.w.sum() or 1)

    @cached_property
    def share(self) -> Array:
        """Of the target's weight."""
        smoothed = target_shares(self.bands.count, self.ratio)
        return self._logged_share + self.thinness * (smoothed - self._logged_share)

    @cached_property
    def reward(self) -> Array:
        observed = self.bands.z / self.bands.count
        return observed + self.thinness * (self.posterior.mean - observed)

    @property
    def weight(self) -> Array:
        """What a row in each band weighs, in place of its ratio."""
        return self.share * self.bands.n / self.bands.count

    @cached_property
    def kept(self) -> Array:
        """The factor on each band's ratios. Weight that a thin log lacks is added apart from it."""
        added = self.thinness * np.maximum(self.weight - self.ratio, 0)
        return (self.weight - added) / np.maximum(self.ratio, 1e-300)

    @cached_property
    def _mean(self) -> float:
        # Inside a band, ratio and reward still covary; leaving that out would not be consistent.
        within = self.kept @ (self.bands.wz - self.ratio * self.bands.z) / self.bands.n
        return float(self.share @ self.reward + within)

    @property
    def value(self) -> float:
        return self.bands.center + self.bands.scale * self._mean

    @property
    def error(self) -> float:
        """The standard error of `value`, for these shares."""
        return self.bands.scale * math.sqrt(max(float(self.share @ self.posterior.covariance @ self.share), 0))

    @property
    def heavy_reward(self) -> float:
        """The smoothed reward of the rows that make up the variance."""
        heavy = self.share * self.weight
        return float(heavy @ self.posterior.mean / heavy.sum())

    @property
    def level(self) -> float:
        """The reward against which a surplus or shortfall of weight is traded, in the rewards' own units."""
        if self.unnormalized:
            return self.value
        return self.value + self.thinness * self.bands.scale * (self.heavy_reward - self._mean)

    def row_weights(self, ratios: Array) -> Array:
        """They average 1, and the mean of weight times reward is `value`."""
        band = np.searchsorted(self.bands.key, band_of(bucket_keys(ratios))).clip(max=self.ratio.size - 1)
        shares = self.share + self.thinness * (self.share @ self.posterior.smoother - self.share)
        within = self.kept[band] * (np.minimum(ratios, LARGEST) - self.ratio[band])
        return (shares * self.bands.n / self.bands.count)[band] + within

    @property
    def missing(self) -> float:
        """The share of the target's weight that no row carries."""
        return max(1 - self.bands.mean_ratio, 0)

    @property
    def linearised(self) -> BandedLine:
        """A value for each row, whose mean moves as `value` does."""
        first_keys = np.searchsorted(band_of(np.arange(N_KEYS)), self.bands.key[1:])
        edges = np.exp((first_keys - OFFSET) / PER_UNIT)
        return BandedLine(edges, self.kept, self.weight - self.kept * self.ratio, self.level)


def _posterior(bands: Buckets, place: Array, noise: Array, freedom: float, rarity: float) -> _Posterior:
    observed, distance = bands.z / bands.count, np.abs(place[:, None] - place)

    # Scale each band's mean to unit noise and project out the common level, which has a flat prior.
    root = np.sqrt(bands.count / noise)
    level = root / np.linalg.norm(root)
    identity = np.eye(root.size)
    project = identity - np.outer(level, level)
    centred, drift = place - level**2 @ place, -distance / 2
    kernels = np.stack([drift, drift + _TREND * np.outer(centred, centred), drift + _JUMPS * identity])
    spectrum, basis = np.linalg.eigh(project @ (kernels * np.outer(root, root)) @ project)
    signal = np.exp(_LOG_AMPLITUDES)[:, None, None] * np.maximum(spectrum, 0)  # amplitude, shape, direction
    scores = (project @ (root * observed)) @ basis

    # Average over shapes and amplitudes by marginal likelihood.
    # A rare reward may move in proportion to its mean or to its standard deviation: the prior allows both.
    centers = np.minimum(_PRIOR_CENTER + np.log([freedom, freedom * rarity]), 6)
    offset = (_LOG_AMPLITUDES - centers[:, None]) / _PRIOR_SCALE
    log_prior = np.logaddexp(*(-(_PRIOR_DEGREES + 1) / 2 * np.log1p(offset**2 / _PRIOR_DEGREES)))
    probability = softmax(log_prior[:, None] - 0.5 * (np.log1p(signal) + scores**2 / (1 + signal)).sum(axis=2))
    passed = signal / (1 + signal)
    fits = np.einsum("skd,asd->ask", basis, passed * scores).reshape(-1, root.size)
    mean = probability.ravel() @ fits
    within_models = np.einsum("as,asd->sd", probability, passed)[:, None, :] * basis @ basis.transpose(0, 2, 1)
    between_models = (fits - mean).T @ (probability.reshape(-1, 1) * (fits - mean))
    passing = project @ within_models.sum(axis=0) @ project + np.outer(level, level)
    covariance = passing + project @ between_models @ project
    return _Posterior(
        mean=level**2 @ observed + project @ mean / root,
        covariance=covariance / np.outer(root, root),
        smoother=passing * root / root[:, None],
        shape_weights=probability.sum(axis=0),
        amplitude=math.exp(probability.sum(axis=1) @ _LOG_AMPLITUDES),
    )


def fit_regression(
    buckets: Buckets, freedom: float = 1.0, least_thinness: float = 0.0, max_ratio: float | None = None
) -> BinnedRegression:
    """`freedom` multiplies the prior's amplitude, so that more of it means less smoothing."""
    bands = winsorized(buckets).merged(band_of(buckets.key)).standardized()
    ratio, rarity = bands.w / bands.count, _rarity(bands)
    place = np.log(ratio + _SMALL_RATIO)

    def fit(expected: Array | float) -> _Posterior:
        noise = _noise(bands, np.abs(place[:, None] - place), _NOISE_PRIOR_ROWS / rarity, expected)
        return _posterior(bands, place, noise, freedom, rarity)

    # As in reweighted least squares, a first fit gives the variances for the second.
    posterior = fit(1.0)
    if rarity < 1:
        posterior = fit(_variance_function(bands, posterior.mean))
    return BinnedRegression(bands, ratio, posterior, rarity, max(thinness(buckets, max_ratio), least_thinness))
