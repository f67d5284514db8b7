"""From intervals to a grade: of the lift, and of an outcome against its margin."""

from __future__ import annotations

from .._grades import Grade
from .._samples.sample import Range
from .._statistics.evidence import Evidence, Intervals
from .outcomes import Outcome


def gains(intervals: Intervals, outcome: Outcome) -> tuple[Range, Range]:
    """The ends of the lift and of the relative lift, such that more is better."""
    (low, high), (_, least, most) = intervals.lift, intervals.relative
    return ((low, high), (least, most)) if outcome.greater_is_better else ((-high, -low), (-most, -least))


def grade_under(intervals: Intervals, outcome: Outcome, unreliable: bool) -> Grade:
    """On an `unreliable` log, only a guaranteed interval decides."""
    (low, high), _ = gains(intervals, outcome)
    if (unreliable and not intervals.lift.guaranteed) or low <= 0 <= high:
        return Grade.OPEN
    if intervals.guaranteed:
        return Grade.PROVEN_BETTER if low > 0 else Grade.PROVEN_WORSE
    return Grade.LIKELY_BETTER if low > 0 else Grade.LIKELY_WORSE


def safety_of(evidence: Evidence, outcome: Outcome, unreliable: bool) -> Grade:
    """The same holds here. With no margin, no harm at all is tolerated."""
    margin = outcome.margin or 0.0
    for intervals in (evidence.main, evidence.approximate):
        if unreliable and not intervals.guaranteed:
            continue
        (low, high), (least, most) = gains(intervals, outcome)
        if low > 0 or (margin and least > -margin) or (low == high == 0 and intervals.guaranteed):
            return Grade.PROVEN_SAFE if intervals.guaranteed else Grade.LIKELY_SAFE
        if (most if margin else high) < -margin:
            return Grade.PROVEN_HARMFUL if intervals.guaranteed else Grade.LIKELY_HARMFUL
    return Grade.OPEN
