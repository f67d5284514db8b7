"""The sentences of the graded line."""

from __future__ import annotations

import math

from .._inference.confounding import STRONGEST
from .._inference.relative import LARGEST_RELATIVE
from .._samples.assumptions import Limits
from .._text import signed_percent
from .evidence import Intervals, Rules
from .grading import UNDECIDED, Grade
from .planning import Need
from .safety import Safety

DESIGN = "A log made for this question would tell sooner: see design_logger (ope-trulr design)."


def headline(grade: Grade, lift: float, shown: Intervals, rules: Rules) -> str:
    """In percent, unless the value that the lift is over may be 0."""
    if max(map(abs, shown.relative)) < LARGEST_RELATIVE:
        figures = "{} ({} to {})".format(*map(signed_percent, shown.relative))
    else:
        figures = f"{lift:+.3g} ({shown.lift.low:+.3g} to {shown.lift.high:+.3g})"
    over = "the logging policy" if rules.baseline is None else rules.baseline
    direction = "" if rules.greater_is_better else ", where lower is better"
    return f"{grade.name.capitalize()}: {figures} against {over}{direction}."


def left_out(share: float) -> str:
    return (
        f"That leaves out {100 * share:.3g}% of the candidate's decisions, which the logger never makes in their "
        "contexts: they count as unchanged."
    )


def withheld(warning: str) -> str:
    return f"That interval leaves out 0, but it cannot be trusted. {warning}"


def advice(need: Need, grade: Grade, kind: str) -> str:
    goal = "tell" if grade.undecided else "prove it"
    if need.obstacle is None:
        return f"About {need.rows:,.0f} more {kind}s would {goal}, if the lift is as it looks."
    if need.lasting:
        return f"No number of {kind}s would {goal}: {need.obstacle}."
    return f"More {kind}s may not {goal}: {need.obstacle}."


def against_margin(safety: Safety, need: Need, margin: float, looks_unchanged: bool, kind: str) -> str:
    limit = f"the margin of {100 * margin:g}%"
    if safety.call != UNDECIDED:
        harm = "any harm is under" if safety.call == "safe" else "the harm is beyond"
        return f"{safety.name.capitalize()}: {harm} {limit}."
    if need.obstacle is not None:
        return f"Harm beyond {limit} is not ruled out, and more {kind}s may not do that: {need.obstacle}."
    premise = "nothing has changed" if looks_unchanged else "the lift is as it looks"
    return f"Harm beyond {limit} is not ruled out. About {need.rows:,.0f} more {kind}s would tell, if {premise}."


def settled_by(limits: Limits) -> str:
    if limits.max_ratio:
        return f"If no ratio could ever exceed {limits.max_ratio:g}, max_ratio (--max-ratio) proves it now."
    return (
        f"If no action earns over {limits.max_mean_reward:g} on average in any context, "
        "max_mean_reward (--max-mean-reward) proves it now."
    )


def unequal_groups(factor: float) -> str:
    return f"No guarantee can be narrow here, as the largest group is {factor:,.0f} times the average size."


def overturned_by(strength: float) -> str:
    factor = f"{strength:.3g}" if math.isfinite(strength) else f"over {STRONGEST:g}"
    return f"A hidden confounder would overturn this if it moved the odds of an action by a factor of {factor}."
