"""What would settle a case that the log leaves open: more rows, or a limit that the user may know."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from scipy.special import ndtri

from .._findings.results import findings_of, ratio_stretch
from .._inference.betting.bets import Betting
from .._inference.betting.guaranteed import betting_interval, largest_group
from .._inference.diagnosis import has_too_few_lists, surely_missing
from .._inference.interval import Interval
from .._samples.assumptions import Limits
from .._samples.sample import Sample
from .._samples.strata import GroupSums
from .._scores.estimand import Estimand
from .._scores.smoothing import smoothing_of
from .._statistics.evidence import Evidence, Levels
from .grading import gains
from .outcomes import Outcome

_POWER = 1.05
"""A lift of one margin is found half the time. Logs that leave a case open understate the lift, which adds the rest."""
_MARGIN_POWER = 0.8
_RARE_ROWS = 100
"""Of an action that the log has hardly shown yet: about as many as a comparison takes."""
_UNEQUAL = 10
"""Times the mean size, from which the largest group is named as a reason."""


class Need(NamedTuple):
    rows: float
    obstacle: str | None = None
    """Why no number of rows can be given."""
    lasting: bool = False
    """Whether the obstacle is known to stay in a longer log."""
    lacks_exploration: bool = False


FAULTY = Need(math.inf, "the warnings name a fault that more rows would share", lasting=True)


def two_digits(value: float) -> float:
    """Rounded up."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / step - 1e-9) * step


def _missing(estimand: Estimand, sample: Sample) -> float:
    rows = sample.rewards.rows
    return surely_missing(rows) and surely_missing(rows, ratio_stretch(estimand, sample))


def _unshown(estimand: Estimand, sample: Sample) -> float:
    """The share of the target's weight that the logger never shows, or, for all that is known, may never show."""
    if (mass := sample.assumptions.unsupported_mass) is not None:
        return mass if mass > 1e-9 else 0.0
    known = sample.assumptions.signed or sample.assumptions.limits.max_ratio
    return 0.0 if known else _missing(estimand, sample)


def _unshown_need(sample: Sample, unshown: float) -> Need:
    share = f"{unshown:.1%} of what is asked about"
    is_known = bool(sample.assumptions.unsupported_mass)
    fault = f"never does {share}" if is_known else f"does {share} too seldom for this log, or never"
    return Need(math.inf, f"the logger {fault}, so it must explore more", lasting=is_known, lacks_exploration=True)


def rows_needed(estimand: Estimand, interval: Interval) -> Need:
    """How many more units until `interval` leaves out 0, if the lift is as the log shows it.

    Its margin is taken to shrink as 1 / sqrt(n), but for the part that more rows cannot touch. The lift is the
    unsmoothed one, as smoothing draws it toward 0 and would overstate the rows needed.
    """
    sample, findings, lift = estimand.sample, findings_of(estimand), estimand.scores.estimate
    share, worst = max(((_unshown(estimand, each), each) for each in estimand.samples), key=lambda pair: pair[0])
    if any(each.level == "unreliable" and each.caveat for each in findings):
        return FAULTY
    if any(has_too_few_lists(each) for each in estimand.samples):
        return Need(math.inf, "hardly a logged list is one that the candidate would show, so try other ratios")
    for each in estimand.samples:
        if (ratio := each.assumptions.limits.max_ratio) and _missing(estimand, each):
            return Need(float(math.ceil(two_digits(max(_RARE_ROWS * ratio, sample.n)))))

    least, most = sample.bounded.rewards.known_range or sample.rewards.rows.reward_extremes
    least, most = (min(least, 0), max(most, 0)) if sample.rewards.padded and not sample.returns else (least, most)
    level = sample.logging_value() / sample.span
    unshown = share * (level - least if lift > 0 else most - level) * sample.span
    shift = sum(finding.shift for finding in findings)
    if unshown and unshown + shift >= abs(lift) and unshown >= shift:
        return _unshown_need(worst, share)
    if not interval.guaranteed and any(each.level == "unreliable" for each in findings):
        return FAULTY
    if abs(lift) <= 1e-9 * (most - least):
        return Need(math.inf, "the log shows no difference at all")
    if unshown + shift >= abs(lift):
        return Need(math.inf, "the doubt about the propensities is larger than the lift", lasting=True)
    margin = lift - interval.low if lift > 0 else interval.high - lift
    if math.isinf(margin):  # A quantile with hardly a row beyond it.
        return Need(float(math.ceil(two_digits(max(sample.n, _RARE_ROWS)))))
    growth = min(_POWER * max(margin - unshown - shift, 0) / (abs(lift) - unshown - shift), 1e9) ** 2
    return Need(float(math.ceil(two_digits(sample.n * max(growth - 1, 0.5)))))


def rows_to_settle(lift: Estimand, evidence: Evidence, outcome: Outcome, levels: Levels, unreliable: bool) -> Need:
    """Until the approximate interval leaves out the margin. A lift that the log cannot tell from 0 is taken to be 0."""
    (low, high), _ = gains(evidence.approximate, outcome)
    gain = evidence.lift if outcome.greater_is_better else -evidence.lift
    slack = abs((0.0 if low <= 0 <= high else gain) + (outcome.margin or 0.0) * abs(evidence.base))
    if not slack or math.isinf(gain - low):
        return Need(math.inf, "the log has too little of this outcome to say what a relative margin allows")
    if unreliable:
        return FAULTY
    errors = -ndtri((1 - levels.lift_level("approximate")) / 2)
    growth = min((gain - low) / slack * (1 + ndtri(_MARGIN_POWER) / errors), 1e9) ** 2
    return Need(float(math.ceil(two_digits(lift.sample.n * max(growth - 1, 0.5)))))


def design_would_help(estimand: Estimand, need: Need, comparisons: int) -> bool:
    """Whether the logger misses what is asked about, or its ratios vary twice as much as a plain design's could.

    Under an even mixture of the candidates and what they are compared with, no ratio exceeds the number of them.
    """
    if need.obstacle is not None:
        return need.lacks_exploration
    if any(_missing(estimand, each) for each in estimand.samples):
        return True
    buckets = [each.rewards.rows.buckets for each in estimand.samples]
    return max(float(each.ww.sum() / each.count.sum()) for each in buckets) > 2 * (comparisons + 1)


def group_imbalance(estimand: Estimand) -> float | None:
    """The largest group's size over the mean size, where groups are very unequal."""
    if estimand.groups is None or not isinstance(sums := estimand.summed(estimand.influence), GroupSums):
        return None
    return factor if (factor := largest_group(estimand, sums) / float(sums.size.mean())) >= _UNEQUAL else None


def limited_lifts(estimand: Estimand) -> dict[Limits, Estimand]:
    """Limits that the user has not stated and the log leaves plausible, each with the lift under it."""
    sample = estimand.sample
    known, stated = sample.rewards.known_range, sample.assumptions.limits
    if sample.units.kind != "row" or known is None or any(_unshown(estimand, each) for each in estimand.samples):
        return {}
    (least, most), regression = known, smoothing_of(sample).plain[0]
    ratio = two_digits(max(1.0, *(float(s.bounded.rewards.rows.largest_ratios(1)[0]) for s in estimand.samples)))
    best = regression.bands.center + regression.bands.scale * float(regression.posterior.mean.max())
    mean = least + two_digits(2 * (best - least)) if least < best < (least + most) / 2 else None
    options = [Limits(ratio)] if ratio < (stated.max_ratio or math.inf) / 2 else []
    if mean is not None and stated.max_mean_reward is None:
        options.append(Limits(None, mean))

    def limited(each: Sample, option: Limits) -> Sample:
        limits = replace(each.assumptions.limits, max_mean_reward=option.max_mean_reward or stated.max_mean_reward)
        if option.max_ratio:
            limits = replace(limits, max_ratio=option.max_ratio, logged_contexts_only=False)
        return replace(each.bounded, assumptions=replace(each.assumptions, limits=limits))

    return {
        option: replace(
            estimand, sample=limited(sample, option), baseline=estimand.baseline and limited(estimand.baseline, option)
        )
        for option in options
    }


def settling_limits(estimand: Estimand, tail: float, anytime: bool) -> Limits | None:
    """The first of `limited_lifts` under which the guaranteed interval would leave out 0."""
    for limits, lift in limited_lifts(estimand).items():
        assert lift.sample.rewards.known_range is not None
        low, high = betting_interval(Betting(lift, lift.sample.rewards.known_range, tail, anytime))
        if low > 0 or high < 0:
            return limits
    return None
