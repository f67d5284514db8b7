"""The intervals behind one comparison: for the value, the lift and the relative lift, each cautious and approximate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._checks import check_number
from .._estimators.fit import Fit
from .._estimators.intervals import CAUTIOUS, Estimate, choose_method
from .._inference.betting.bets import SIDE_SHARE, Betting
from .._inference.betting.guaranteed import ratio_bets, stated_caveat
from .._inference.interval import Interval
from .._inference.relative import Relative, fieller_interval, quotient_interval, within_range
from .._samples.assumptions import Limits
from .._samples.sample import Sample
from .._samples.strata import Total
from .._scores.estimand import Estimand
from .planning import limited_lifts, settling_limits


@dataclass(frozen=True)
class Rules:
    confidence_level: float
    method: str
    comparisons: int
    """How many lifts share the chance of a false call."""
    greater_is_better: bool = True
    baseline: str | None = None
    """Its name, for the graded line."""
    designable: bool = False
    """Whether each row is one choice among a few actions, for which a logger can be designed."""
    single_choices: bool = False
    """Whether a ratio is that of one decision, so that the share of changed decisions is known."""
    margin: float | None = None
    """The relative harm that is tolerated, where one is stated."""
    role: Literal["alone", "goal", "guardrail"] = "alone"
    correlated: float = 1.0
    """What the comparisons are worth by their joint distribution, as a share of their number."""

    @property
    def joint_level(self) -> float:
        return 1 - (1 - check_number(self.confidence_level, "confidence_level", 0, 1)) / max(self.comparisons, 1)

    def lift_level(self, method: str) -> float:
        """An approximate interval for one look may use the joint distribution."""
        if method in CAUTIOUS or self.method == "anytime":
            return self.joint_level
        return 1 - (1 - self.confidence_level) / max(self.comparisons * self.correlated, 1)

    @property
    def base_level(self) -> float:
        """Of the guaranteed interval for the value that a relative lift is over. The lift's own leaves room for it."""
        return 1 - SIDE_SHARE * (1 - self.joint_level)


@dataclass
class Questions:
    """About one candidate. Estimators that share its sample share these, and so every sum already taken."""

    value: Estimand
    baseline: Estimand | None
    """Its value, which all the candidates share."""
    rules: Rules
    logged: Sample | None = None
    """For a metric: the logger's pseudo-outcomes."""

    def __post_init__(self) -> None:
        self.lift = replace(self.value.lift_over(self.baseline.sample if self.baseline else None), logged=self.logged)
        self.base = self.baseline or replace(self.value, quantity="logged", sample=self.logged or self.value.sample)

    @property
    def totals(self) -> list[Total]:
        """Every sum over the units that the answer is likely to take, so that an engine can take them in one pass."""
        rules, known = self.rules, self.value.sample.bounded.rewards.known_range
        asked = [(self.value, rules.confidence_level)]
        if self.value is not self.baseline:
            asked += [(self.lift, rules.joint_level), (self.base, rules.base_level)]
        totals = [total for estimand, _ in asked for total in estimand.totals]
        if rules.single_choices and self.value is not self.baseline:
            totals += filter(None, [self.lift.given_up])
        if known is None or rules.method in ("normal", "bootstrap") or stated_caveat(self.value):
            return totals
        if self.value is not self.baseline:
            asked += [(self.base, rules.joint_level)] * (self.baseline is not None)
            asked += [(lift, rules.joint_level) for lift in limited_lifts(self.lift).values()]
        for estimand, level in asked:
            totals += Betting(estimand, known, (1 - level) / 2, rules.method == "anytime").totals
        return [*totals, *(bet.total for bet in ratio_bets(self.lift))]

    @cached_property
    def settling_limits(self) -> Limits | None:
        return settling_limits(self.lift, (1 - self.rules.joint_level) / 2, self.rules.method == "anytime")

    @cached_property
    def correlation(self) -> float:
        """Of the lift's error with the base's. Their sum is the value's."""
        value, lift, base = (each.standard_error(each.influence_points) for each in (self.value, self.lift, self.base))
        return float(np.clip((value**2 - lift**2 - base**2) / (2 * lift * base), -1, 1)) if lift * base else 0.0


def take_together(questions: Sequence[Questions]) -> None:
    """For questions about the same rows, which share their sums."""
    first = questions[0].value
    first.take(total for each in questions for total in each.totals)
    if first.timeline is not None:
        estimands = [
            estimand
            for each in questions
            for estimand in (each.value, each.lift, replace(each.value, quantity="logged"))
        ]
        first.take((estimand.influence for estimand in estimands), in_time=True)


class Intervals(NamedTuple):
    value: Interval
    lift: Interval
    relative: Relative

    @property
    def guaranteed(self) -> bool:
        return self.value.guaranteed and self.lift.guaranteed


class Evidence(NamedTuple):
    value: float
    base: float
    """The value that the lift is over."""
    lift: float
    main: Intervals
    approximate: Intervals


def gather_evidence(fit: Fit, baseline: Fit | None, questions: Questions) -> Evidence:
    """Against a baseline, or else the logger."""
    rules, rewards = questions.rules, fit.sample.rewards
    value, lift = Estimate(questions.value, fit), Estimate(questions.lift, fit, baseline)
    base = Estimate(questions.base, baseline or fit)
    method = choose_method(questions.lift, rules.method)

    def base_margin(own_method: str) -> float:
        if baseline is None:
            error = base.estimand.unit * base.estimand.standard_error(base.estimand.influence_points)
            return -ndtri((1 - rules.lift_level(own_method)) / 2) * error
        low, high = base.interval(rules.lift_level(own_method), own_method, anytime=method == "anytime")
        return base.value - low if base.value > 0 else high - base.value

    def intervals(own_method: str, approximate: Intervals | None = None) -> Intervals:
        own = value.interval(rules.confidence_level, own_method, anytime=method == "anytime")
        if baseline is fit:
            nothing = Interval(0, 0, own.method, rules.joint_level, own.caveat, own.assumptions)
            return Intervals(own, nothing, Relative(0.0, 0.0, 0.0))
        ends = lift.interval(rules.lift_level(own_method), own_method, anytime=method == "anytime")
        if approximate is None:
            relative = fieller_interval(lift.value, ends, base.value, base_margin(own_method), questions.correlation)
        elif own.guaranteed and ends.guaranteed:
            relative = quotient_interval(lift.value, ends, base.value, base.interval(rules.base_level, own_method))
        else:
            return Intervals(own, ends, approximate.relative)
        return Intervals(own, ends, within_range(relative, fit.sample.value_range or rewards.rows.reward_extremes))

    approximate = intervals("approximate" if method in CAUTIOUS else method)
    main = intervals(method, approximate) if method in CAUTIOUS else approximate
    return Evidence(fit.value, base.value, lift.value, main, approximate)
