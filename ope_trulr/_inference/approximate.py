"""The approximate interval: the adaptive estimate's own uncertainty, widened for what the log misses."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtrit

from .._checks import Array
from .sample import Part, Sample


def _errors(part: Part, lift: bool, unit: float) -> tuple[float, float]:
    """(variance from noise, size of the possible bias), for rewards measured in `unit`."""
    profile = part.profile
    bands, n = profile.bands, profile.bands.n
    contrast = profile.share - lift * bands.count / n
    pull = profile.weight * (profile.reward - profile.tail_reward) - lift * profile.reward
    inside = profile.kept**2 * profile.noise @ np.maximum(bands.ww - bands.w * profile.ratio, 0)
    variance = contrast @ profile.covariance @ contrast + (bands.count @ pull**2 + inside) / n**2

    # Weight that no row carries may earn anything: half a standard deviation of doubt, plus the
    # profile's own drift over four units of log ratio, plus its movement so far toward the heaviest band.
    missing = max(1 - float(bands.w.sum()) / n, 0)
    unseen = 0.25 * profile.rarity + 4 * profile.amplitude + (profile.reward[-1] - profile.share @ profile.reward) ** 2
    smoothing = contrast @ (profile.reward - bands.z / bands.count)
    scale = bands.scale / unit
    return scale**2 * float(variance), scale * math.sqrt(missing**2 * unseen + smoothing**2)


def _design_effect(sample: Sample, groups: Array | None, unit: float) -> float:
    """How much groups, shared units or a reward model raise the variance over that of independent terms."""
    if groups is None and len(sample.parts) == 1 and sample.parts[0].direct is None:
        return 1.0
    effects, independent = [], 0.0
    for part in sample.parts:
        rows = part.adjusted.rows("Grouping")
        effect = part.profile.influence(rows.ratios, rows.rewards) / unit
        independent += part.weight**2 * effect.var() / rows.n
        effect = effect if part.direct is None else effect + part.direct / unit
        effects.append(effect - effect.mean())
    totals = sample.totals(effects, groups)
    return max(totals.var(ddof=totals.size > 1) / totals.size / independent, 1) if independent else 1.0


def _skew(center: float, margin: float, low: float, high: float) -> tuple[float, float]:
    """Factors on the two margins, from letting the variance vanish at both extremes, as Wilson's does."""
    if not (low < center < high and margin > 0):
        return 1.0, 1.0
    place, margin = (center - low) / (high - low), margin / (high - low)
    k = margin**2 / (place * (1 - place))
    shift, half = (k / 2 - k * place) / (1 + k), math.hypot(margin, k / 2) / (1 + k)
    return max((half - shift) / margin, 1), max((half + shift) / margin, 1)


def approximate_interval(sample: Sample, error: float, groups: Array | None, lift: bool) -> tuple[float, float]:
    """Each end misses with probability near `error`."""
    weights = np.array([part.weight for part in sample.parts])
    units = sample.n if groups is None else int(groups.max()) + 1
    unit = max(part.terms.buckets.scale for part in sample.parts)  # Keeps squares of any size of reward in range.
    quantile, inflation = -stdtrit(max(units - 1, 1), error), _design_effect(sample, groups, unit)

    def margin(of_lift: bool) -> float:
        variance, bias = np.array([_errors(part, of_lift, unit) for part in sample.parts]).T
        total = inflation * (weights**2 @ variance) + (weights @ bias) ** 2
        if of_lift and any(part.direct is not None for part in sample.parts):
            # The residuals' pairing leaves out the noise of the model's own share of the logged mean.
            for part in sample.parts:
                predicted = part.terms.rows().rewards - part.adjusted.rows().rewards
                total += part.weight**2 * np.var((predicted - part.direct) / unit) / part.terms.n
        return float(quantile * unit * math.sqrt(total))

    value = float(weights @ [part.adaptive_value for part in sample.parts])
    half = margin(False)
    down, up = _skew(value, half, *(weights @ [part.terms.reward_extremes for part in sample.parts]))
    if lift:
        value, half = value - sample.logging_value(), margin(True)
    return value - down * half, value + up * half
