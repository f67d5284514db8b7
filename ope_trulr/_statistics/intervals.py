"""Choosing an interval's method, allowing for the findings, and saying whether the result is guaranteed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy.special import ndtr, ndtri

from .._checks import check_choice, check_number, warn
from .._findings.results import findings_of
from .._inference.asymptotic.approximate import approximate_interval, student_factor
from .._inference.asymptotic.blocks import Blocks, choose_blocks
from .._inference.asymptotic.bootstrap import bootstrap_interval
from .._inference.betting.bets import Betting
from .._inference.betting.guaranteed import betting_interval, caveat_of, stated_caveat
from .._inference.interval import APPROXIMATE, Interval
from .._inference.sentences import list_assumptions
from .._inference.sequential.path import repeated_tail
from .._notes import Option
from .._samples.sample import Range, Sample
from .._samples.strata import scaled
from .._scores.estimand import Estimand, logged_scores
from .._types import Array
from .fit import Fit

Method: TypeAlias = Literal["auto", "betting", "anytime", "approximate", "normal", "bootstrap", "paper"]
METHODS = get_args(Method)
CAUTIOUS = ("betting", "anytime")
"""The methods that can be guaranteed for a lift."""
_ROUNDING = 1e-13
"""Of the rewards' size. A lift this small may be nothing but the rounding of two equal sums."""


def choose_method(estimand: Estimand, method: str) -> str:
    """The method "auto" stands for the guaranteed interval where there is one, and else the approximate one."""
    if check_choice(method, "method", METHODS) != "auto":
        return method
    if estimand.sample.assumptions.signed:
        return "normal"
    return "approximate" if estimand.sample.value_range is None or caveat_of(estimand, False) else "betting"


def blocks_of(estimand: Estimand) -> Blocks:
    def chosen() -> Blocks:
        # The rise of a learner's reward is no noise, so only dependence within the periods of its curve counts.
        periods = [each.gains.size for each in estimand.learning]
        return choose_blocks(estimand.series.about_means_of(max(periods)) if periods else estimand.series)

    return estimand.found.once("blocks", chosen)


@dataclass(frozen=True)
class Estimate:
    """An estimand under one estimator. `baseline` is that estimator's fit of the estimand's baseline."""

    estimand: Estimand
    fit: Fit
    baseline: Fit | None = None

    @property
    def _logged(self) -> Sample:
        return self.estimand.logged or self.fit.sample

    @property
    def value(self) -> float:
        if self.estimand.quantity == "value":
            return self.fit.value
        if not self.estimand.is_lift:
            return self.estimand.sample.logging_value()
        base = self._logged.logging_value() if self.baseline is None else self.baseline.supported.value
        return self.fit.supported.value - base

    def _normal(self, tail: float) -> Range:
        estimand, sample = self.estimand, self.fit.sample
        sample.strata[0].weighted.chunks("The normal interval")
        scores = (self.fit.supported if estimand.is_lift else self.fit).scores()
        if estimand.is_lift:
            scores = scores.minus(self.baseline.supported.scores() if self.baseline else logged_scores(self._logged))
        points = estimand.points(scaled(scores.influence, 1 / estimand.unit))
        margin = -ndtri(tail) * estimand.unit * estimand.standard_error(points)
        return self.value - margin, self.value + margin

    def _bootstrap(self, tail: float) -> Range:
        fit, baseline = self.fit, self.baseline
        if self.estimand.is_lift:
            fit, baseline = fit.supported, baseline and baseline.supported

        def statistic(resample: Callable[[Sample], Sample]) -> float:
            own = resample(fit.sample)
            if baseline is not None:
                return fit.value_on(own) - baseline.value_on(resample(baseline.sample))
            logged = resample(self.estimand.logged) if self.estimand.logged else own
            return fit.value_on(own) - (logged.logging_value() if self.estimand.is_lift else 0)

        return bootstrap_interval(fit.sample, statistic, tail, self.estimand.groups)

    def _shared(self, method: str, tail: float) -> Range:
        """The intervals that are the same under every estimator."""
        estimand, sample = self.estimand, self.estimand.sample
        rewards, known = sample.bounded.rewards, sample.bounded.rewards.known_range
        if method == "approximate":
            # Where nothing can be learnt of the spread, the range stands in, or else the other segments'.
            known = known or rewards.every_row.reward_extremes
            if sample.constant_reward is None or known[0] == known[1]:
                return approximate_interval(estimand, tail)
        if known is None:
            raise ValueError(
                f"The {method} interval needs bounded rewards, and these are not all 0 or 1. Pass "
                f"{Option('reward_range')}, the low and high limits that rewards cannot exceed."
            )
        return betting_interval(Betting(estimand, known, tail, method == "anytime"))

    def _by_method(self, method: str, tail: float) -> Range:
        sample, found = self.estimand.sample, self.estimand.found
        least, most = sample.rewards.every_row.reward_extremes
        covered = method in CAUTIOUS or (method == "approximate" and sample.value_range)
        if least == most == sample.constant_reward and not covered:
            warn(
                f"Every reward is {least:g}, so this interval misses any that are rarer. Pass {Option('reward_range')}."
            )
        if method in ("normal", "bootstrap"):
            if sample.n < 2:
                raise ValueError(f"The {method} interval needs at least 2 {sample.units.kind}s.")
            return self._normal(tail) if method == "normal" else self._bootstrap(tail)
        return found.once((method, tail), lambda: self._shared(method, tail))

    def _allowances(self, noise: float, tail: float) -> tuple[float, float, float]:
        """For the findings: a factor on each margin, a shift of each end, and the `noise` with theirs added."""
        estimand, stretch, shift = self.estimand, 1.0, 0.0
        for finding in findings_of(estimand):
            own = max(finding.stretch[:2]) if estimand.reference else finding.stretch[estimand.is_lift]
            stretch = max(stretch, own * student_factor(finding.clusters, tail))
            shift, noise = shift + finding.shift, math.hypot(noise, ndtri(tail) * finding.noise)
        common: Array | float = 0.0
        for sign, sample in zip((1, -1), estimand.samples, strict=False):  # What a baseline shares of it cancels.
            for slopes in filter(None, (finding.common_noise for finding in findings_of(estimand, sample))):
                common = common + sign * np.array(slopes)
        return stretch, shift, math.hypot(noise, ndtri(tail) * float(np.linalg.norm(common)))

    def _widened(self, ends: Range, noise: float, tail: float) -> Range:
        """Stretched to hold the estimate, and widened by `noise` and for the findings."""
        estimand, center = self.estimand, self.value
        rounding = estimand.is_lift * _ROUNDING * max(map(abs, estimand.sample.rewards.rows.reward_extremes))
        low, high = min(ends[0], center - rounding), max(ends[1], center + rounding)
        stretch, shift, noise = self._allowances(noise, tail)
        down, up = (math.hypot(stretch * margin, noise) - margin + shift for margin in (center - low, high - center))
        reaches = [
            finding.reach if sample is estimand.sample else finding.reach[::-1]
            for sample in estimand.samples
            for finding in findings_of(estimand, sample)
        ]
        below, above = map(sum, zip((0.0, 0.0), *reaches, strict=True))
        return min(low - down, center - below), max(high + up, center + above)

    def _asymptotic(self, method: str, tail: float) -> Range:
        estimand = self.estimand
        dependence = estimand.unit * blocks_of(estimand).extra_margin(tail) if estimand.timeline else 0.0
        return self._widened(self._by_method(method, tail), dependence, tail)

    def _approximate(self, tail: float, anytime: bool) -> Range:
        return self._asymptotic("approximate", repeated_tail(tail, self.estimand.sample.n) if anytime else tail)

    def ends_at(self, method: str, anytime: bool) -> Callable[[float], Range] | None:
        """The approximate interval by its tail, where that takes no further pass over the rows."""
        if method != "approximate" or self.estimand.sample.constant_reward is not None:
            return None
        return partial(self._approximate, anytime=anytime)

    def standard_error(self) -> float:
        """From the influence scores, with the allowances for unseen weight, for drift and for the findings."""
        estimand, tail = self.estimand, float(ndtr(-1))
        sampling = estimand.unit * estimand.standard_error(estimand.influence_points)
        error = math.hypot(sampling, (estimand.scores.below.bias + estimand.scores.above.bias) / 2)
        dependence = estimand.unit * blocks_of(estimand).extra_margin(tail) if estimand.timeline else 0.0
        stretch, _, noise = self._allowances(dependence, tail)
        return math.hypot(stretch * error, noise)

    def _ends(self, method: str, tail: float, anytime: bool) -> tuple[Range, str | None]:
        """With the caveat."""
        estimand, sample = self.estimand, self.estimand.sample
        if method == "paper":
            if estimand.groups is not None or estimand.is_lift or estimand.timeline:
                raise ValueError('The "paper" interval is for the value of independent rows. Use method="auto".')
            margin, caveat = self.fit.paper_bound(min(2 * tail, 0.999))
            return self._widened((self.value - margin, self.value + margin), 0, tail), caveat or stated_caveat(estimand)
        if method in ("normal", "bootstrap") or (method == "approximate" and sample.value_range is None):
            return self._asymptotic(method, tail), stated_caveat(estimand) or APPROXIMATE

        @cache
        def cautious() -> Range:
            return self._widened(self._by_method("anytime" if anytime else "betting", tail), 0, tail)

        caveat = caveat_of(estimand, anytime)
        if method in CAUTIOUS and caveat is None:
            return cautious(), None
        low, high = self._approximate(tail, anytime)
        if method in CAUTIOUS:  # With no proof behind it, it may not be the narrower of the two.
            return (min(low, cautious()[0]), max(high, cautious()[1])), caveat
        # Where periods wander, blocks also allow for periods that were not logged, which no guarantee does.
        if caveat is None and not (estimand.timeline and blocks_of(estimand).wanders):
            low, high = max(low, cautious()[0]), min(high, cautious()[1])
        return (low, high), caveat or APPROXIMATE

    def interval(self, level: float, method: str, alternative: str = "two-sided", anytime: bool = False) -> Interval:
        """With `anytime`, an approximate interval allows for repeated looks too."""
        estimand, sample = self.estimand, self.estimand.sample
        level = check_number(level, "confidence_level", 0, 1)
        check_choice(alternative, "alternative", ("two-sided", "greater", "less"))
        if (method := choose_method(estimand, method)) not in ("normal", "bootstrap"):
            sample.assumptions.refuse_signed(f"The {method!r} interval")
        tail = (1 - level) / 2 if alternative == "two-sided" else min(1 - level, 0.5)
        (low, high), caveat = self._ends(method, tail, anytime or method == "anytime")

        least, most = sample.value_range or (-math.inf, math.inf)
        if estimand.is_lift:
            least, most = least - most, most - least
        low, high = least if alternative == "less" else low, most if alternative == "greater" else high
        if method not in ("normal", "bootstrap"):
            low, high = np.clip([low, high], least, most)
        return Interval(low, high, method, level, caveat, list_assumptions(estimand, method))
