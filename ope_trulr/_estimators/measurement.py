"""A metric under one policy: a fit of its pseudo-outcome, and for a quantile the way back from that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from .._checks import check_choice, check_number
from .._inference.betting.guaranteed import caveat_of
from .._inference.betting.quantiles import quantile_interval
from .._inference.interval import Interval
from .._inference.sentences import list_assumptions
from .._samples.reward_table import Distribution
from .._samples.sample import Sample
from .._scores.estimand import Estimand
from .._scores.metrics import Indicator, Metric, PseudoOutcome, Quantile
from .fit import Fit
from .intervals import CAUTIOUS, METHODS, Estimate

_BEYOND_THE_LOG = 1.5
"""Times the share beyond the quantile. At 95%, a margin so large means under about four rows, which bound nothing."""
_DRIFTING = "a quantile that drifts has no guarantee for repeated looks"


def check_method(metric: Metric, method: str) -> str:
    if check_choice(method, "method", METHODS) == "paper" or (method in CAUTIOUS and not isinstance(metric, Quantile)):
        raise ValueError(f'{metric} has no {method!r} interval. Use the method "auto", which is approximate for it.')
    return method


def _reached(q: float, margin: float, side: int) -> float:
    """The level whose own margin reaches q. A margin shrinks toward 0 and 1 as a binomial's does, as in Wilson's."""
    if margin > _BEYOND_THE_LOG * (q if side < 0 else 1 - q):
        return side * math.inf
    ratio = margin**2 / (q * (1 - q))
    return (q + ratio / 2 + side * math.sqrt(ratio * q * (1 - q) + ratio**2 / 4)) / (1 + ratio)


@dataclass
class Measurement:
    metric: Metric
    outcome: PseudoOutcome
    fit: Fit
    """Of the pseudo-outcome."""
    source: Sample
    """Of the metric's first column, as it was logged."""
    of_logger: bool = False

    @property
    def mean(self) -> float:
        """Of the pseudo-outcome."""
        return self.fit.sample.logging_value() if self.of_logger else self.fit.value

    @property
    def value(self) -> float:
        return self.mean

    def interval(self, estimand: Estimand, level: float, method: str, alternative: str) -> Interval:
        """The `estimand` is that of the pseudo-outcome."""
        return Estimate(estimand, self.fit).interval(level, check_method(self.metric, method), alternative)


@dataclass
class QuantileMeasurement(Measurement):
    """The pseudo-outcome's mean is a level of the distribution function, which is turned back into rewards."""

    metric: Quantile
    outcome: Indicator

    @cached_property
    def _distribution(self) -> Distribution:
        return self.source.distribution(self.of_logger)

    @property
    def _level(self) -> float:
        """Of the first estimate's distribution, at which the estimator's own reaches q."""
        return self.metric.q + (self.mean - self.outcome.quantile) / self.outcome.slope

    @property
    def value(self) -> float:
        return self._distribution.quantile(self._level)

    def _of_source(self, estimand: Estimand) -> Estimand:
        key = f"estimand {id(estimand)}"
        return self.source.cache.setdefault(key, (replace(estimand, sample=self.source), estimand))[0]

    def caveat(self, estimand: Estimand, anytime: bool) -> str | None:
        """Why the betting interval would not be guaranteed."""
        return caveat_of(self._of_source(estimand), anytime) or (_DRIFTING if anytime and estimand.timeline else None)

    def guaranteed(self, estimand: Estimand, level: float, anytime: bool) -> Interval:
        source, method = self._of_source(estimand), "anytime" if anytime else "betting"
        if (key := (method, level)) not in source.found:
            source.found[key] = quantile_interval(source, self._distribution, self.metric.q, (1 - level) / 2, anytime)
        low, high = source.found[key]
        least, most = self.source.rewards.known_range or (-math.inf, math.inf)
        ends = max(min(low, self.value), least), min(max(high, self.value), most)
        assumptions = list_assumptions(source, method, of_indicator=self.source.rewards.known_range is None)
        return Interval(*ends, method, level, self.caveat(estimand, anytime), assumptions)

    def approximate(self, estimand: Estimand, level: float, method: str, anytime: bool) -> Interval:
        """The interval for the distribution function at the quantile, turned into rewards.

        It is Woodruff's method, as the documentation of SAS's SURVEYMEANS procedure describes it.
        """
        own = Estimate(estimand, self.fit).interval(level, "approximate" if self.of_logger else method, anytime=anytime)
        q, (least, most) = self.metric.q, self.source.rewards.known_range or (-math.inf, math.inf)
        margins = [abs(end - self.mean) / self.outcome.slope for end in own]
        low, high = (_reached(q, m, side) - q + self._level for m, side in zip(margins, (-1, 1), strict=True))
        low = self._distribution.quantile(low) if math.isfinite(low) else least
        high = self._distribution.quantile(high) if math.isfinite(high) else most
        return Interval(low, high, own.method, level, own.caveat, own.assumptions)

    def method_for(self, estimand: Estimand, method: str) -> str:
        if check_method(self.metric, method) != "auto":
            return method
        return "approximate" if self.caveat(estimand, False) else "betting"

    def interval(self, estimand: Estimand, level: float, method: str, alternative: str) -> Interval:
        method, level = self.method_for(estimand, method), check_number(level, "confidence_level", 0, 1)
        check_choice(alternative, "alternative", ("two-sided", "greater", "less"))
        both = level if alternative == "two-sided" else max(2 * level - 1, 1e-3)
        if method not in CAUTIOUS:
            found = self.approximate(estimand, both, method, False)
        else:
            found = self.cautious(estimand, both, method == "anytime")
        low = -math.inf if alternative == "less" else found.low
        high = math.inf if alternative == "greater" else found.high
        return Interval(low, high, method, level, found.caveat, found.assumptions)

    def cautious(self, estimand: Estimand, level: float, anytime: bool) -> Interval:
        """With no proof behind it, the betting interval may not be the narrower of the two."""
        found = self.guaranteed(estimand, level, anytime)
        if found.guaranteed:
            return found
        low, high = self.approximate(estimand, level, "approximate", anytime)
        return Interval(
            min(low, found.low), max(high, found.high), found.method, level, found.caveat, found.assumptions
        )
