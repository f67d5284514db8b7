"""The standard error and the p-value that go with a lift's approximate interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._inference.interval import Interval
from .._samples.sample import Range

_LEAST_SCORE, _GREATEST_SCORE = 0.1, 20.0
"""The normal scores between which the approximate interval is worked out."""
_SCORE_TOLERANCE = 0.002


@dataclass(frozen=True, eq=False)
class LiftTest:
    """Each figure is worked out when it is first asked for."""

    interval: Interval
    """As it is shown."""
    confidence_level: float
    """For all the comparisons at once. The interval's own is higher."""
    center: float
    ends_at: Callable[[float], Range] | None = None
    """The interval whose ends each miss with this chance. None where its margins follow the normal score."""
    error: Callable[[], float] | None = None
    """None where the interval's width gives the standard error."""

    @property
    def _score(self) -> float:
        return -float(ndtri((1 - self.interval.confidence_level) / 2))

    @cached_property
    def standard_error(self) -> float:
        if self.error is not None:
            return self.error()
        return (self.interval.high - self.interval.low) / (2 * self._score)

    def _clearance(self, ends: Range) -> float:
        """How far the interval stays from 0. It is negative where 0 is inside."""
        return ends[0] if self.center > 0 else -ends[1]

    def _score_at_zero(self) -> float:
        """The normal score of the interval that just reaches 0."""
        margin = abs(self.center) - self._clearance(self.interval)
        guess = min(self._score * abs(self.center) / margin, _GREATEST_SCORE) if margin > 0 else _GREATEST_SCORE
        if (ends_at := self.ends_at) is None:
            return guess

        @cache
        def clearance(score: float) -> float:
            return max(self._clearance(ends_at(float(ndtr(-score)))), -1e300)

        low = high = max(guess, _LEAST_SCORE)
        step = 1.1
        while clearance(low) <= 0:
            if low == _LEAST_SCORE:
                return min(guess, low)
            low, high, step = max(low / step, _LEAST_SCORE), low, step**2
        while clearance(high) > 0:
            if high == _GREATEST_SCORE:
                return high
            low, high, step = high, min(high * step, _GREATEST_SCORE), step**2
        return float(brentq(clearance, low, high, xtol=_SCORE_TOLERANCE))

    @cached_property
    def p_value(self) -> float:
        """Two-sided: 1 less the confidence level at which the interval would just reach 0, corrected as it is."""
        alpha, (low, high) = 1 - self.confidence_level, self.interval
        if not self.center or low == high == 0:
            return 1.0
        comparisons = alpha / (1 - self.interval.confidence_level)
        found = min(2 * float(ndtr(-self._score_at_zero())) * comparisons, 1.0)
        # The interval may have been cut to a guaranteed one, and the two must agree.
        return max(found, alpha) if low <= 0 <= high else min(found, math.nextafter(alpha, 0))
