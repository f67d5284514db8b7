"""When a candidate that learns overtakes what it is compared with, and what it costs until then."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._samples.learning import Learning
from .._text import plain
from .._types import Array, Record
from .comparison import Comparison


class Curve(NamedTuple):
    """The mean reward in each period of the horizon, with a pointwise band."""

    decisions: Array
    values: Array
    low: Array
    high: Array


class Overtaking(NamedTuple):
    """It is the point up to which the learner's total has fallen furthest behind."""

    decision: int | None
    """How many come before it. None where the learner is still behind at the horizon."""
    cost: float
    """In total reward, until then."""
    is_clear: bool
    """Whether the lead from then on is beyond chance."""


def _critical(comparison: Comparison) -> float:
    return -float(ndtri((1 - comparison.case.levels.confidence_level) / 2))


def curve_of(comparison: Comparison, learning: Learning) -> Curve:
    """Its mean is the estimate."""
    values, margins = comparison.evidence.value + learning.gains, _critical(comparison) * learning.errors
    least, most = comparison.case.sample.value_range or (-math.inf, math.inf)
    return Curve(learning.middles, *np.clip([values, values - margins, values + margins], least, most))


def overtaking_of(comparison: Comparison, learning: Learning) -> Overtaking:
    case, horizon = comparison.case, learning.horizon
    lifts = comparison.evidence.lift + learning.by_decision(learning.gains, horizon)
    variances = learning.by_decision(learning.errors, horizon) ** 2
    if case.of_baseline is not None and (rival := case.of_baseline.fit.sample.learning) is not None:
        lifts = lifts - rival.by_decision(rival.gains, horizon)
        variances = variances + rival.by_decision(rival.errors, horizon) ** 2
    leads = lifts if case.outcome.greater_is_better else -lifts
    shortfalls = np.concatenate([[0.0], np.cumsum(-leads)])
    turn = int(shortfalls.argmax())
    if turn == horizon:
        return Overtaking(None, float(shortfalls[turn]), False)
    periods = max(learning.gains.size * (horizon - turn) / horizon, 1)
    error = math.hypot(math.sqrt(variances[turn:].mean() / periods), comparison.evidence.test.standard_error)
    return Overtaking(turn, float(shortfalls[turn]), bool(leads[turn:].mean() > _critical(comparison) * error))


def _has_overtaking(comparison: Comparison) -> bool:
    """Only a mean adds up over the decisions."""
    return comparison.case.outcome.is_mean and not comparison.case.is_baseline


def in_words(comparison: Comparison, name: str, reference: str, outcome: str) -> str | None:
    if (learning := comparison.case.sample.learning) is None or not _has_overtaking(comparison):
        return None
    (decision, cost, is_clear), horizon = overtaking_of(comparison, learning), f"its {learning.horizon:,} decisions"
    price = f"about {plain(cost, 2)} in total {outcome}"
    if decision is None:
        return f"{name} is not seen to overtake {reference} within {horizon}, which cost {price}."
    if not is_clear:
        return f"The log cannot tell whether {name} overtakes {reference} within {horizon}."
    if decision == 0:
        return f"{name} leads {reference} over {horizon}, and is not seen to start behind."
    rounded = round(decision, 2 - len(str(decision)))
    return f"{name} overtakes {reference} after about {rounded:,} of {horizon}, at a cost until then of {price}."


def as_json(comparison: Comparison, learning: Learning) -> Record:
    curve, edges = curve_of(comparison, learning), learning.edges.tolist()
    columns = {
        "first_decision": [before + 1 for before in edges[:-1]],
        "last_decision": edges[1:],
        "value": curve.values.tolist(),
        "low": curve.low.tolist(),
        "high": curve.high.tolist(),
    }
    found: Record = {
        "horizon": learning.horizon,
        "longest_horizon": learning.longest_horizon,
        "runs": learning.runs,
        "ratio_cap": learning.ratio_cap,
        "capped_share": learning.capped_share,
        "curve": [dict(zip(columns, period, strict=True)) for period in zip(*columns.values(), strict=True)],
    }
    if _has_overtaking(comparison):
        decision, cost, is_clear = overtaking_of(comparison, learning)
        found |= {"overtakes_after": decision if is_clear else None, "learning_cost": cost}
    return found
