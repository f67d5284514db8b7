"""A case that has been judged."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from .._findings.drift import Drift
from .._grades import Grade
from .._inference.diagnosis import Diagnosis
from .._notes import Note
from .._ranking import Contender, Standing, contenders_among
from .._samples.assumptions import Limits
from .._samples.buckets import SMALLEST
from .._statistics.evidence import Evidence, Intervals
from .cases import Case
from .planning import Need


class Outlook(NamedTuple):
    """What would take a comparison to the next grade."""

    need: Need = Need(0.0)
    design_would_help: bool = False
    group_imbalance: float | None = None
    """The largest group's size over the mean, where that is what keeps a guarantee wide."""
    settling_limits: Limits | None = None


class Changes(NamedTuple):
    """Of the decisions, where each row is one."""

    share: float
    lift: tuple[float, float, float] | None
    """Per changed decision, with its ends. Only a mean's lift is a sum over those."""


@dataclass(frozen=True)
class Comparison:
    case: Case
    evidence: Evidence
    diagnosis: Diagnosis
    fault: Note | None
    """Why the log is unreliable, for the candidate or the baseline."""
    grade: Grade
    main_grade: Grade
    """Under the main interval alone."""
    safety: Grade
    outlook: Outlook
    changes: Changes | None
    drift: Drift | None
    sensitivity: float | None
    """With estimated propensities: the weakest hidden confounder under which the interval would hold 0."""

    @property
    def condition(self) -> Grade:
        """What a ship rule asks about: the grade, or for a guardrail its safety."""
        return self.safety if self.case.outcome.is_guardrail else self.grade

    def behind(self, grade: Grade) -> Intervals:
        return self.evidence.main if grade.is_proven else self.evidence.approximate

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.behind(self.grade).lift.assumptions

    @property
    def caveat(self) -> str | None:
        return self.evidence.main.lift.caveat or self.evidence.main.value.caveat

    @property
    def matching_rows(self) -> int | None:
        """Those whose action the candidate may take too: for an arm of a trial, its own. Only for single choices."""
        if not self.case.sampling.single_choices:
            return None
        buckets = self.case.sample.rewards.rows.buckets
        return round(float(buckets.count[buckets.w > SMALLEST * buckets.count].sum()))

    @property
    def is_over_logger(self) -> bool:
        """Whether the lift is over the logging policy, under that name or another."""
        if self.case.of_baseline is None:
            return True
        return self.case.of_baseline.fit.sample.rewards.rows.buckets.are_all_one

    @property
    def assumes_no_confounder(self) -> bool:
        return self.case.sampling.is_estimated

    @property
    def sign_changed(self) -> bool:
        return self.drift is not None and self.drift.change is not None

    @property
    def standing(self) -> Standing:
        main, approximate = self.evidence.main, self.evidence.approximate
        return Standing(
            grade=self.grade,
            safety=self.safety,
            sign_changed=self.sign_changed,
            is_unreliable=self.diagnosis.is_unreliable,
            is_guaranteed=main.guaranteed,
            changed_share=self.changes.share if self.changes else None,
            greater_is_better=self.case.outcome.greater_is_better,
            value=self.evidence.value,
            interval=main.value,
            approximate_lift=approximate.lift,
        )


def contenders_of(comparisons: Iterable[Comparison]) -> list[Contender]:
    """They are of one estimator, in one segment."""
    return contenders_among((each.case.candidate, each.standing) for each in comparisons)
