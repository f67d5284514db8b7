"""What an interval is about: a value or a lift, over independent units or groups. Its scores are arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._memo import Memo
from .._samples.assumptions import Grouping, product_limit
from .._samples.buckets import LARGEST, sketch
from .._samples.learning import Learning
from .._samples.points import Points, signed_grid, standard_error
from .._samples.sample import Sample, once_per_sample
from .._samples.strata import GroupSums, Stratum, Term, Total, evaluated, scaled, sole_sample
from .._samples.tails import winsorized
from .._samples.timeline import Series, Timeline
from .._samples.weighted import Column, Groups, RowFunction
from .._types import Labels
from .scores import Deviation, Scores, Unseen, mean_scores, model_scores, tilted_scores, weighted_scores
from .smoothing import smoothing_of
from .unseen import regression_scores, reward_gap


def _max_ratios(sample: Sample) -> list[float]:
    """For each stratum; infinite where no limit is known."""
    limit = sample.assumptions.limits.max_ratio if sample.logging is None else None
    return [product_limit(limit, stratum.steps) for stratum in sample.strata]


@once_per_sample
def value_scores(sample: Sample) -> Scores:
    """The adaptive estimator's; or where ratios may be negative, plain importance sampling's."""
    if sample.tilt:
        each = [tilted_scores(sample, sample.tilt)]
    elif sample.assumptions.signed:
        each = [weighted_scores(stratum, math.inf, normalize=False) for stratum in sample.adjusted]
    else:
        # A segment's rewards may have the tails of the whole log's.
        whole = None if sample.rewards.padded or sample.model else sample.rewards.whole_log
        bounded = sample.value_range is not None
        each = [
            regression_scores(stratum, regression, (whole or stratum.weighted).buckets, bounded, limit)
            for stratum, regression, limit in zip(
                sample.adjusted, smoothing_of(sample).adjusted, _max_ratios(sample), strict=True
            )
        ]
    return sum(each, model_scores(sample))


def logged_scores(sample: Sample) -> Scores:
    """Of the mean reward that the log itself earned."""
    total = Scores()
    for index, stratum in enumerate(sample.strata):
        rewards = stratum.weighted.buckets
        if sample.logging is None:
            scores = Scores(stratum.weight * rewards.mean_reward, (Term(stratum, Deviation(rewards.mean_reward)),))
        else:
            scores = mean_scores(sample.logging[index])
        gaps = (reward_gap(rewards, rewards.mean_reward, sign, sample.value_range is not None) for sign in (-1, 1))
        total += Scores(scores.estimate, scores.influence, *(Unseen(stratum.weight * gap) for gap in gaps))
    return total


def _squared_gap(w: Column, h: Column, u: Column) -> Column:
    gap = w.clip(None, LARGEST) - u.clip(None, LARGEST)
    return gap * gap


def _given_up(w: Column, h: Column, u: Column) -> Column:
    return 0.0 - (w.clip(None, LARGEST) - u.clip(None, LARGEST)).clip(None, 0.0)


def _mean_square(strata: list[Stratum]) -> float:
    return sum(s.weight * float(s.weighted.buckets.ww.sum()) / s.weighted.n for s in strata)


@dataclass(frozen=True, eq=False)
class Estimand:
    """The value of `sample`; its lift over the `baseline`, or else over the logger; or the logger's own value."""

    sample: Sample
    quantity: Literal["value", "lift", "logged"] = "value"
    baseline: Sample | None = None
    groups: Groups | None = None
    timeline: Timeline | None = None
    grouping: Grouping = None
    logged: Sample | None = None
    """For a metric's lift over the logger: the same rows, with the logger's own pseudo-outcomes."""
    sums: dict[tuple[Total, bool], Any] = field(default_factory=dict)
    """By total, and whether they are in time. Estimands of the same rows, groups and times may share these."""
    found: Memo = field(default_factory=Memo, init=False)
    """Intervals and the like, for the estimators that share this sample."""

    @classmethod
    def of(cls, sample: Sample, groups: Grouping, time: str | Labels | None = None) -> Estimand:
        """The value. The time is by default the one that was fitted with."""
        timeline = sample.timeline if time is None else Timeline.of(sample.units, time)
        codes = None if groups is None else sample.units.groups(groups)
        return cls(sample, groups=codes, timeline=timeline, grouping=groups)

    def lift_over(self, baseline: Sample | None = None) -> Estimand:
        return replace(self, quantity="lift", baseline=baseline)

    @property
    def is_lift(self) -> bool:
        return self.quantity == "lift"

    @property
    def of_logger(self) -> Estimand:
        """The logger's own value, on the same rows."""
        return replace(self, quantity="logged", baseline=None)

    @property
    def reference(self) -> list[Stratum] | None:
        """The strata under the baseline, or under a weighted logger."""
        if self.quantity == "value":
            return None
        return self.baseline.strata if self.baseline else self.sample.logging

    @property
    def samples(self) -> list[Sample]:
        """Those whose ratios it rests on."""
        return [] if self.quantity == "logged" else [self.sample, *filter(None, [self.baseline])]

    @property
    def learning(self) -> list[Learning]:
        """Of those of its policies that learn as they go."""
        return [sample.learning for sample in self.samples if sample.learning is not None]

    def total(self, function: RowFunction) -> Total:
        """Over all the strata, with the reference's ratio as the function's third argument."""
        strata = self.sample.strata
        others = [stratum.weighted for stratum in self.reference] if self.reference else [None] * len(strata)
        return tuple(Term(stratum, function, other) for stratum, other in zip(strata, others, strict=True))

    # Scores.

    @property
    def _compared(self) -> list[Sample]:
        """Among several loggers, a lift takes each row's ratio against its own. It speaks of supported rows."""
        return [sample.supported or sample.own or sample for sample in self.samples]

    @cached_property
    def _sides(self) -> tuple[Scores, Scores | None]:
        if not self.is_lift:
            return (value_scores if self.quantity == "value" else logged_scores)(self.sample), None
        own, *baseline = self._compared
        return value_scores(own), value_scores(baseline[0]) if baseline else logged_scores(self.logged or own)

    @property
    def _distance(self) -> float:
        """The root of E (w - u)^2 / (E w^2 + E u^2), for the two policies' ratios w and u."""
        strata, span = self.sample.strata, self.sample.span
        if self.reference is None:
            both = _mean_square(strata) + span
            gap = both - 2 * sum(stratum.weight * stratum.weighted.buckets.mean_ratio for stratum in strata)
        else:
            both, gap = _mean_square(strata) + _mean_square(self.reference), self.mean(self.total(_squared_gap))
        return math.sqrt(min(max(gap, 0) / both, 1)) if both else 1.0

    @cached_property
    def scores(self) -> Scores:
        own, other = self._sides
        return own if other is None else own.minus(other, self._distance)

    @property
    def unit(self) -> float:
        """Of reward, such that squares of any size of reward stay in range."""
        if self.sample.tilt and self.quantity != "logged" and self.sample.tilt.largest:
            return self.sample.tilt.largest
        least, most = self.sample.rewards.rows.reward_extremes
        return (most / 2 - least / 2) or abs(most) or 1.0

    @cached_property
    def influence(self) -> Total:
        """In multiples of `unit`."""
        own, other = self._sides
        return scaled((own if other is None else own.minus(other)).influence, 1 / self.unit)

    @property
    def _is_sketched(self) -> bool:
        """Whether the buckets' sums give the influence, with no further pass."""
        fits_buckets = not (self.sample.assumptions.signed or self.sample.tilt)
        if self.groups is not None or sole_sample(self.influence) is None or not fits_buckets:
            return False
        buckets = self.influence[0].stratum.weighted.buckets  # The lowest holds ratios of many orders of magnitude.
        return winsorized(buckets) is buckets

    @cached_property
    def influence_points(self) -> Points:
        """For each unit or group."""
        if not self._is_sketched:
            return self.points(self.influence)
        ratios, rewards, counts = sketch(self.influence[0].stratum.weighted.buckets)
        values = evaluated(self.influence, ratios, rewards)
        return Points(values - values @ counts / counts.sum(), counts)

    @property
    def totals(self) -> list[Total]:
        """Those that `scores` and `influence_points` take."""
        paired = self.is_lift and self.reference is not None
        return [self.influence] * (not self._is_sketched) + [self.total(_squared_gap)] * paired

    def _overlap(self) -> tuple[Sample, list[Stratum] | None]:
        own, *baseline = self._compared
        return own, baseline[0].strata if baseline else own.logging

    @property
    def given_up(self) -> Total:
        """For a lift: max(u - w, 0), the reference's weight that the target lacks. Empty for the plain logger."""
        own, reference = self._overlap()
        pairs = zip(own.strata, reference, strict=True) if reference else ()
        return tuple(Term(stratum, _given_up, other.weighted) for stratum, other in pairs)

    @property
    def changed_share(self) -> float:
        """Of the decisions in single rows: the mean total variation between the two policies."""
        own, reference = self._overlap()
        if reference is None:
            buckets = [(stratum.weight / stratum.weighted.n, stratum.weighted.buckets) for stratum in own.strata]
            return sum(share * float(np.maximum(each.count - each.w, 0).sum()) for share, each in buckets)
        weight = sum(stratum.weight * stratum.weighted.buckets.mean_ratio for stratum in reference)
        return min(self.mean(self.given_up) / weight, 1.0) if weight else 1.0

    # Sums over the units.

    def take(self, totals: Iterable[Total], in_time: bool = False) -> None:
        """In one pass, those that are not yet taken."""
        if not (new := [total for total in dict.fromkeys(totals) if (total, in_time) not in self.sums]):
            return
        units, groups = self.sample.units, self.timeline.groups if in_time and self.timeline else self.groups
        taken = units.points(new) if groups is None else units.group_sums(new, groups, in_time)
        self.sums.update(zip([(total, in_time) for total in new], taken, strict=True))

    def summed(self, total: Total) -> Points | GroupSums:
        self.take([total])
        return self.sums[total, False]

    def points(self, total: Total) -> Points:
        """For each unit or group."""
        sums = self.summed(total)
        return sums if isinstance(sums, Points) else signed_grid(*sums.distinct[::2])

    def mean(self, total: Total) -> float:
        """Per unit."""
        return float(np.dot(*self.points(total))) / self.sample.n

    def standard_error(self, points: Points) -> float:
        """Of the mean per unit, given values of mean 0 for each unit or group."""
        return standard_error(points) * float(points.counts.sum()) / self.sample.n

    @cached_property
    def series(self) -> Series:
        """The influence along the timeline."""
        assert self.timeline is not None
        self.take([self.influence], in_time=True)
        return self.timeline.series(self.sums[self.influence, True])
