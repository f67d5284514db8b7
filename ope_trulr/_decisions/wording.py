"""The sentences of the graded line."""

from __future__ import annotations

import math

from .._inference.confounding import STRONGEST
from .._samples.assumptions import Limits
from .evidence import Intervals, Rules
from .grading import Grade
from .planning import Need

DESIGN = "A log made for this question would tell sooner: see design_logger (ope-trulr design)."


def _percent(share: float) -> str:
    return f"{share:+.0%}" if abs(share) >= 0.1 else f"{round(100 * share, 3) + 0.0:+.2g}%"


def headline(grade: Grade, lift: float, shown: Intervals, rules: Rules) -> str:
    """In percent, unless the value that the lift is over may be 0."""
    if max(map(abs, shown.relative)) < 1000:
        figures = "{} ({} to {})".format(*map(_percent, shown.relative))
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
