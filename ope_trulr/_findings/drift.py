"""Whether a lift stays the same over the logged period. docs/time.md gives the method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._samples.assumptions import Finding
from .._scores.estimand import Estimand
from .._times import show_time
from .._types import Array
from .levels import DRIFT

_PERIODS, _FEWEST_UNITS = 12, 100
_ON_EACH_SIDE, _IN_ONE_PERIOD = 2.7, 3.3
"""Standard errors from 0, for the two sides of a cut and for two single periods."""


@dataclass(frozen=True)
class Drift:
    """The lift in successive periods."""

    times: Array
    lifts: Array
    errors: Array
    p_value: float
    change: str | None
    """How the lift changed sign, if it did."""

    def findings(self, segments: int) -> Iterator[Finding]:
        remedy = "The result is the average over the logged period. To decide about the future, evaluate recent rows."
        if self.change:
            yield Finding("caution", f"The lift has changed sign: it drifted {self.change}. {remedy}")
        elif self.p_value < DRIFT / segments:
            spread = f"between {self.lifts.min():+.2g} and {self.lifts.max():+.2g}"
            yield Finding("caution", f"The lift drifts over time, {spread}. {remedy}")


def _sign(lift: float) -> str:
    return "positive" if lift > 0 else "negative"


def _change(lifts: Array, noise: Array, sizes: Array, starts: list[str]) -> str | None:
    sums, variances = np.cumsum(sizes * lifts), np.cumsum(sizes**2 * noise)
    before, after = (
        sums[:-1] / np.sqrt(variances[:-1]),
        (sums[-1] - sums[:-1]) / np.sqrt(variances[-1] - variances[:-1]),
    )
    clear = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > _ON_EACH_SIDE)
    if clear.any():
        cut = int(np.argmax(clear * np.abs(before - after)))
        return f"from {_sign(before[cut])} before about {starts[cut + 1]} to {_sign(after[cut])} after"
    scores = lifts / np.sqrt(noise)
    if min(scores.max(), -scores.min()) > _IN_ONE_PERIOD:
        first, second = sorted((int(scores.argmax()), int(scores.argmin())))
        return f"from {_sign(lifts[first])} around {starts[first]} to {_sign(lifts[second])} around {starts[second]}"
    return None


def find_drift(estimand: Estimand, lift: float) -> Drift | None:
    """`lift` is the estimate over the whole log. None where the time is not known."""
    if estimand.timeline is None:
        return None
    influence, unit, are_dates = estimand.series, estimand.unit, estimand.timeline.are_dates
    n = influence.size.sum()
    count = int(np.clip(n // _FEWEST_UNITS, 1, _PERIODS))
    periods, first_moments = influence.merged(count), np.unique(influence.block_of(count), return_index=True)[1]
    lifts, noise = lift / unit + periods.means - periods.total.sum() / n, periods.noise
    p_value, change = 1.0, None
    if lifts.size > 1 and influence.variance > 0:
        level = np.average(lifts, weights=1 / noise)
        p_value = float(chdtrc(lifts.size - 1, np.sum((lifts - level) ** 2 / noise)))
        starts = [show_time(moment, are_dates) for moment in (influence.times / influence.size)[first_moments]]
        change = _change(lifts, noise, periods.size, starts)
    return Drift(periods.times / periods.size, unit * lifts, unit * np.sqrt(noise), p_value, change)
