"""Whether a lift stays the same over the logged period. docs/time.md gives the method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._notes import Note
from .._samples.assumptions import Finding
from .._scores.estimand import Estimand
from .._times import show_time
from .._types import Array
from .levels import DRIFT

_PERIODS, _FEWEST_UNITS = 12, 100
_ON_EACH_SIDE, _IN_ONE_PERIOD = 2.7, 3.3
"""Standard errors from 0, for the two sides of a cut and for two single periods."""
_REMEDY = "The result is the average over the logged period. To decide about the future, evaluate recent rows."
_CHANGED_SIGN = "The lift has changed sign: it drifted {change}. " + _REMEDY
_DRIFTS = "The lift drifts over time, between {least:+.2g} and {most:+.2g}. " + _REMEDY


@dataclass(frozen=True)
class Drift:
    """The lift in successive periods."""

    times: Array
    lifts: Array
    errors: Array
    p_value: float
    change: Note | None
    """How the lift changed sign, if it did."""

    def findings(self, segments: int) -> Iterator[Finding]:
        if self.change:
            yield Finding("caution", Note(_CHANGED_SIGN, change=self.change))
        elif self.p_value < DRIFT / segments:
            yield Finding("caution", Note(_DRIFTS, least=self.lifts.min(), most=self.lifts.max()))


def _sign(lift: float) -> str:
    return "positive" if lift > 0 else "negative"


def _change(lifts: Array, noise: Array, sizes: Array, starts: list[str]) -> Note | None:
    sums, variances = np.cumsum(sizes * lifts), np.cumsum(sizes**2 * noise)
    before, after = (
        sums[:-1] / np.sqrt(variances[:-1]),
        (sums[-1] - sums[:-1]) / np.sqrt(variances[-1] - variances[:-1]),
    )
    clear = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > _ON_EACH_SIDE)
    if clear.any():
        cut = int(np.argmax(clear * np.abs(before - after)))
        signs = _sign(before[cut]), _sign(after[cut])
        return Note("from {signs[0]} before about {cut} to {signs[1]} after", signs=signs, cut=starts[cut + 1])
    scores = lifts / np.sqrt(noise)
    if min(scores.max(), -scores.min()) > _IN_ONE_PERIOD:
        first, second = sorted((int(scores.argmax()), int(scores.argmin())))
        signs, times = (_sign(lifts[first]), _sign(lifts[second])), (starts[first], starts[second])
        return Note("from {signs[0]} around {times[0]} to {signs[1]} around {times[1]}", signs=signs, times=times)
    return None


def find_drift(estimand: Estimand, lift: float) -> Drift | None:
    """`lift` is the estimate over the whole log. None where the time is not known, or learning moves the lift."""
    if estimand.timeline is None or estimand.learning:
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
