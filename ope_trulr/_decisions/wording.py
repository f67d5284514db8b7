"""A comparison in words."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from .._inference.confounding import STRONGEST
from .._notes import Option
from .._samples.assumptions import Limits
from .._text import plain
from .comparison import Comparison
from .figures import graded_lift

NO_CONFOUNDER = "assuming no hidden confounder"
"""Ends a headline where the propensities are estimated."""


def spoken(name: str, role: str) -> str:
    """A bare number would read as a figure in a sentence. A policy may have no name but its role."""
    if name in ("candidate", "baseline"):
        return f"{'The' if role[0].isupper() else 'the'} {name}"
    return f"{role} {name}" if re.fullmatch(r"[\d.+-]+", name) else name


def lift_against(comparison: Comparison) -> str:
    """In percent, unless the value that the lift is over may be 0."""
    case, lift = comparison.case, graded_lift(comparison, comparison.behind(comparison.grade))
    over = "the logging policy" if case.baseline is None else spoken(str(case.baseline), "the baseline")
    direction = "" if case.outcome.greater_is_better else ", where lower is better"
    return f"{lift} against {over}{direction}"


def headline(comparison: Comparison) -> str:
    return f"{comparison.grade.value.capitalize()}: {lift_against(comparison)}."


def _reservations(comparison: Comparison) -> Iterator[str]:
    samples, (low, high) = comparison.case.contrast.lift.samples, comparison.evidence.approximate.lift
    left_out = [sample.assumptions.unsupported_mass or 0 for sample in samples if sample.supported]
    if left_out and not comparison.grade.is_proven:
        yield (
            f"That leaves out {100 * max(left_out):.3g}% of the candidate's decisions, which the logger never makes in "
            "their contexts: they count as unchanged."
        )
    if comparison.grade.is_open and not low <= 0 <= high:
        yield f"That interval leaves out 0, but it cannot be trusted. {comparison.fault}"


def _against_margin(comparison: Comparison, margin: float) -> str:
    safety, need, kind = comparison.safety, comparison.outlook.need, comparison.case.sample.units.kind
    limit = f"the margin of {100 * margin:g}%"
    if not safety.is_open:
        return (
            f"{safety.value.capitalize()}: {'any harm is under' if safety.is_good else 'the harm is beyond'} {limit}."
        )
    if need.obstacle is not None:
        return f"Harm beyond {limit} is not ruled out, and more {kind}s may not do that: {need.obstacle}."
    premise = "nothing has changed" if comparison.grade.is_open else "the lift is as it looks"
    return f"Harm beyond {limit} is not ruled out. About {need.rows:,.0f} more {kind}s would tell, if {premise}."


def _rows_needed(comparison: Comparison) -> str:
    need, kind = comparison.outlook.need, comparison.case.sample.units.kind
    goal = "tell" if comparison.grade.is_open else "prove it"
    if need.obstacle is None:
        return f"About {need.rows:,.0f} more {kind}s would {goal}, if the lift is as it looks."
    if need.lasting:
        return f"No number of {kind}s would {goal}: {need.obstacle}."
    return f"More {kind}s may not {goal}: {need.obstacle}."


def _settled_by(limits: Limits) -> str:
    if limits.max_ratio:
        return f"If no ratio could ever exceed {plain(limits.max_ratio, 6)}, {Option('max_ratio')} proves it now."
    return (
        f"If no action earns over {plain(limits.max_mean_reward or 0, 6)} on average in any context, "
        f"{Option('max_mean_reward')} proves it now."
    )


def _next_steps(comparison: Comparison) -> Iterator[str]:
    outlook = comparison.outlook
    if outlook.need.rows:
        yield _rows_needed(comparison)
    if outlook.design_would_help:
        yield f"A log made for this question would tell sooner: see {Option('design_logger')}."
    if factor := outlook.group_imbalance:
        yield f"No guarantee can be narrow here, as the largest group is {factor:,.0f} times the average size."
    if outlook.settling_limits:
        yield _settled_by(outlook.settling_limits)


def _overturned_by(strength: float) -> str:
    factor = f"{plain(strength)}" if math.isfinite(strength) else f"over {plain(STRONGEST, 6)}"
    return f"A hidden confounder would overturn this if it moved the odds of an action by a factor of {factor}."


def provisos(comparison: Comparison) -> list[str]:
    """What a settled grade rests on that the user did not state, and the log cannot show."""
    case, found = comparison.case, []
    if comparison.condition.is_open:
        return []
    if case.contrast.lift.groups is not None and case.sample.assumptions.limits.max_group_size is None:
        found.append("That holds for groups no larger than those seen.")
    found += [f"{proviso.capitalize()}." for proviso in case.sample.assumptions.premises.provisos]
    if case.outcome.statistic.is_of_a_tail and not comparison.condition.is_proven:
        found.append(f"For {case.outcome.statistic}, that assumes nothing worse than was seen.")
    return found


def summary(comparison: Comparison) -> str:
    """The graded line."""
    outcome = comparison.case.outcome
    if comparison.case.is_baseline:
        return "The baseline."
    sentences = [headline(comparison), *_reservations(comparison)]
    if outcome.is_guardrail and outcome.margin:
        sentences.append(_against_margin(comparison, outcome.margin))
    else:
        sentences += _next_steps(comparison)
    sentences += provisos(comparison)
    if comparison.drift and comparison.drift.change:
        sentences.append(f"But the lift has changed sign, {comparison.drift.change}.")
    if comparison.sensitivity and not comparison.grade.is_open:
        sentences.append(_overturned_by(comparison.sensitivity))
    return " ".join(sentences)
