"""Whether an outcome is shown not to be harmed beyond a margin, and what would show it."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy.special import ndtri

from .._scores.estimand import Estimand
from .evidence import Evidence, Intervals, Rules
from .grading import UNDECIDED
from .planning import FAULTY, Need, two_digits

_POWER = 0.8


class Safety(NamedTuple):
    call: str
    """It is "safe", "harmful" or "can't tell"."""
    proven: bool = False

    @property
    def name(self) -> str:
        return UNDECIDED if self.call == UNDECIDED else f"{'proven' if self.proven else 'likely'} {self.call}"


def _gains(intervals: Intervals, rules: Rules) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ends of the lift and of the relative lift, such that more is better."""
    (low, high), (_, least, most) = intervals.lift, intervals.relative
    return ((low, high), (least, most)) if rules.greater_is_better else ((-high, -low), (-most, -least))


def safety_of(evidence: Evidence, rules: Rules, unreliable: bool) -> Safety:
    """On an `unreliable` log, only a guaranteed interval decides. With no margin, no harm at all is tolerated."""
    margin = rules.margin or 0.0
    for intervals in (evidence.main, evidence.approximate):
        if intervals.guaranteed or not unreliable:
            (low, high), (least, most) = _gains(intervals, rules)
            if low > 0 or (margin and least > -margin) or (low == high == 0 and intervals.guaranteed):
                return Safety("safe", intervals.guaranteed)
            if most < -margin if margin else high < 0:
                return Safety("harmful", intervals.guaranteed)
    return Safety(UNDECIDED)


def rows_to_settle(lift: Estimand, evidence: Evidence, rules: Rules, unreliable: bool) -> Need:
    """Until the approximate interval leaves out the margin. A lift that the log cannot tell from 0 is taken to be 0."""
    (low, high), _ = _gains(evidence.approximate, rules)
    gain = evidence.lift if rules.greater_is_better else -evidence.lift
    slack = abs((0.0 if low <= 0 <= high else gain) + (rules.margin or 0.0) * abs(evidence.base))
    if not slack or math.isinf(gain - low):
        return Need(math.inf, "the log has too little of this outcome to say what a relative margin allows")
    if unreliable:
        return FAULTY
    errors = -ndtri((1 - rules.lift_level("approximate")) / 2)
    growth = min((gain - low) / slack * (1 + ndtri(_POWER) / errors), 1e9) ** 2
    return Need(float(math.ceil(two_digits(lift.sample.n * max(growth - 1, 0.5)))))
