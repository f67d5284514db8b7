"""What every way of gathering rows hands to every estimator."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._types import Array
from .assumptions import Assumptions
from .control_variate import ControlVariate
from .learning import Learning
from .reward_table import Distribution, RewardTable
from .strata import Stratum, Units, span_of
from .tilt import Tilt
from .timeline import Timeline
from .weighted import WeightedSample

Range = tuple[float, float]
T = TypeVar("T")


@dataclass(frozen=True)
class Rewards:
    """What single rows earned, and could earn."""

    rows: WeightedSample
    """With their own ratios, unweighted."""
    stated: Range | None = None
    """Known from the user or the source, never from the rows."""
    whole_log: WeightedSample | None = None
    """The rows of all segments, where these are one."""
    padded: bool = False
    """Whether units that end early go on with rewards of 0."""
    is_derived: bool = False
    """Whether these are a metric's pseudo-outcomes, so that any range is known by construction."""
    may_infer_range: bool = True

    @property
    def every_row(self) -> WeightedSample:
        return self.whole_log or self.rows

    @cached_property
    def inferred_range(self) -> Range | None:
        """Where the whole log holds nothing but 0 and 1, or nothing but costs of 0 and 1 that are negated."""
        if self.every_row.binary:
            return 0.0, 1.0
        return (-1.0, 0.0) if self.every_row.negated_binary else None

    @property
    def range_is_a_guess(self) -> bool:
        """A column of 0s may be of clicks, or of sales of any size that have not come yet."""
        least, most = self.every_row.reward_extremes
        return self.stated is None and self.known_range is not None and least == most

    @cached_property
    def known_range(self) -> Range | None:
        ends = self.stated
        if ends is None and self.may_infer_range:
            ends = self.inferred_range
        return (min(ends[0], 0), max(ends[1], 0)) if ends and self.padded else ends


class Exposure(NamedTuple):
    """What a hidden confounder would act on."""

    chances: list[Array]
    """For each stratum, the estimated probability of what each unit did."""
    actions: Array | None
    """Where units are rows, their actions, counted from 0."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The value is the weighted sum of the strata's values. `assemble` makes one, and nothing changes it."""

    strata: list[Stratum]
    units: Units
    rewards: Rewards
    assumptions: Assumptions
    stage: str | None = None
    """What tells the strata apart: "step", "position" or "source"."""
    model: ControlVariate | None = None
    given: ControlVariate | None = None
    """Predictions from other rows, for every action and as they stand. A guarantee may subtract these."""
    logging: list[Stratum] | None = None
    """The same strata under the logger, where units carry weights."""
    own: Sample | None = None
    """Where loggers are pooled and each covers the target: the same rows, each against its own logger."""
    supported: Sample | None = None
    """Where the logger never does some of what the target does: the same rows, with the target following it there."""
    returns: Sample | None = None
    """Where the returns have a stated range: the same episodes, each as one row."""
    exposure: Exposure | None = None
    """Where the propensities are estimated."""
    timeline: Timeline | None = None
    tilt: Tilt | None = None
    """Where the weight outside the sample earns a stated reward."""
    learning: Learning | None = None
    """Where the target learns as it goes."""

    def resting_on(self, assumptions: Assumptions) -> Sample:
        """The same rows, in each of their forms, under other assumptions."""
        forms = (self.own, self.supported, self.returns)
        own, supported, returns = (form and form.resting_on(assumptions) for form in forms)
        return replace(self, assumptions=assumptions, own=own, supported=supported, returns=returns)

    @property
    def n(self) -> int:
        return self.units.n

    @property
    def span(self) -> float:
        return span_of(self.strata)

    @property
    def adjusted(self) -> list[Stratum]:
        """The strata, less a reward model's predictions."""
        return self.strata if self.model is None else self.model.residuals

    @property
    def offset(self) -> float:
        """What is added back to the value of `adjusted`."""
        return 0.0 if self.model is None else self.model.value

    @property
    def bounded(self) -> Sample:
        """The form in which a guaranteed interval takes the log."""
        return self.own or self.returns or self

    @property
    def value_range(self) -> Range | None:
        """What any policy's value must lie in."""
        ends = (self.returns or self).rewards.known_range
        return ends and (ends[0] * self.span, ends[1] * self.span)

    @property
    def exact_max_ratio(self) -> float | None:
        """Of single rows, where both policies' distributions show that the logger covers the target."""
        exact = self.units.kind == "row" and self.logging is None and self.assumptions.unsupported_mass == 0
        return self.assumptions.limits.max_ratio if exact else None

    @cached_property
    def constant_reward(self) -> float | None:
        """The reward, if every row earns the same and neither a unit that ends early nor unseen weight differs."""
        least, most = self.rewards.rows.reward_extremes
        varies = least < most or any(len(set(stratum.weighted.reward_extremes)) > 1 for stratum in self.strata)
        return None if varies or (self.tilt and self.tilt.unseen_reward != least) else least

    @cached_property
    def _tables(self) -> list[tuple[RewardTable, float]]:
        return _reward_tables(self.strata)

    @cached_property
    def logged_distribution(self) -> Distribution:
        """Of single rows' rewards, under the logger."""
        if self.logging is None:
            return Distribution.of([(table, share * table.counts) for table, share in self._tables])
        return Distribution.of([(table, share * table.weights) for table, share in _reward_tables(self.logging)])

    @cached_property
    def distribution(self) -> Distribution:
        """The same under the target. Where it has no weight at all, the logger's stands in."""
        parts = [(table, share * table.weights) for table, share in self._tables]
        if self.tilt:
            return Distribution.with_remainder(parts, self.tilt.unseen_reward)
        return Distribution.of(parts) if any(weights.any() for _, weights in parts) else self.logged_distribution

    def weighted_mean(self) -> float:
        """Of single rows' rewards: self-normalised, unless the weight that they lack earns a stated reward."""
        means = [stratum.weight * np.array(stratum.weighted.truncated_means(math.inf)) for stratum in self.strata]
        weight, earned = np.sum(means, axis=0)
        if self.tilt:
            return float(earned + (1 - weight) * self.tilt.unseen_reward)
        return float(earned / weight) if weight else self.logging_value()

    def logging_value(self) -> float:
        """The mean reward that the log itself earned."""
        if self.logging is not None:
            return sum(stratum.weight * stratum.weighted.truncated_means(math.inf)[1] for stratum in self.logging)
        return sum(stratum.weight * stratum.weighted.buckets.mean_reward for stratum in self.strata)


def _reward_tables(strata: list[Stratum]) -> list[tuple[RewardTable, float]]:
    """Each with the share of the value that one of its rows stands for."""
    return [(stratum.weighted.reward_table(), stratum.weight / stratum.weighted.n) for stratum in strata]


def once_per_sample(function: Callable[[Sample], T]) -> Callable[[Sample], T]:
    """A sample never changes, so a function of it is remembered for as long as the sample lives.

    The result must not refer to the sample itself, which would then live for good.
    """
    results: weakref.WeakKeyDictionary[Sample, T] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def remembered(sample: Sample) -> T:
        if sample not in results:
            results[sample] = function(sample)
        return results[sample]

    return remembered
