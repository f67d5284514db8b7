"""The one order among candidates, and the advice that follows from it. docs/decisions.md gives the rule."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from ._grades import Certainty, Grade
from ._types import Record


@dataclass(frozen=True)
class Standing:
    """What the ranking needs of one comparison."""

    grade: Grade
    safety: Grade
    sign_changed: bool
    is_unreliable: bool
    is_guaranteed: bool
    changed_share: float | None
    greater_is_better: bool
    value: float
    interval: tuple[float, float]
    approximate_lift: tuple[float, float]

    @classmethod
    def of_row(cls, row: Record) -> Standing:
        """From a table that a user holds. One from an earlier release lacks some columns."""
        return cls(
            grade=Grade(row.get("grade", Grade.OPEN)),
            safety=Grade(row.get("safety", Grade.OPEN)),
            sign_changed=bool(row.get("sign_changed")),
            is_unreliable=row["status"] == "unreliable",
            is_guaranteed=bool(row["guaranteed"]),
            changed_share=row.get("changed_share"),
            greater_is_better=bool(row.get("greater_is_better", True)),
            value=row["value"],
            interval=(row["low"], row["high"]),
            approximate_lift=(row.get("approximate_lift_low", 0.0), row.get("approximate_lift_high", 0.0)),
        )

    def assured(self, ends: tuple[float, float]) -> float:
        """The worse end, such that more is better."""
        return ends[0] if self.greater_is_better else -ends[1]


@dataclass(frozen=True)
class Contender:
    name: Hashable
    standings: list[Standing]
    """On the goal, and then on each guardrail."""

    @property
    def goal(self) -> Standing:
        return self.standings[0]

    @property
    def is_baseline(self) -> bool:
        return self.goal.grade is Grade.BASELINE

    @property
    def conditions(self) -> list[Grade]:
        """Of the ship rule, one for each outcome: the goal is better, and every guardrail is safe."""
        return [self.goal.grade, *(guardrail.safety for guardrail in self.standings[1:])]

    @property
    def unsettled(self) -> list[int]:
        """The positions of the conditions that are not shown to hold."""
        pairs = enumerate(zip(self.conditions, self.standings, strict=True))
        return [position for position, (grade, standing) in pairs if standing.sign_changed or not grade.is_good]

    @property
    def failures(self) -> list[int]:
        """The positions of the conditions that are shown not to hold, the surest first."""
        failed = [position for position, grade in enumerate(self.conditions) if grade.is_bad]
        return sorted(failed, key=lambda position: not self.conditions[position].is_proven)

    @property
    def is_proven(self) -> bool:
        return all(grade.is_proven for grade in self.conditions)

    @property
    def is_proven_to_fail(self) -> bool:
        return any(self.conditions[position].is_proven for position in self.failures)

    @property
    def may_yet_pass(self) -> bool:
        changes_nothing = self.goal.changed_share == 0 and not self.goal.is_unreliable
        return not (self.failures or changes_nothing)


class _Merit(NamedTuple):
    """These are compared in turn."""

    passes: bool
    passes_with_proof: bool
    gains: bool
    """Whether it is better on the goal, and fails no guardrail."""
    assured_gain: float
    is_trusted: bool
    is_harmless: bool
    assured_value: float
    value: float


def _merit(contender: Contender) -> _Merit:
    goal, *guardrails = contender.standings
    passes = not contender.unsettled
    gains = 0 not in contender.unsettled and not contender.failures
    return _Merit(
        passes=passes,
        passes_with_proof=passes and contender.is_proven,
        gains=gains,
        assured_gain=goal.assured(goal.approximate_lift) if gains else 0.0,
        is_trusted=goal.is_guaranteed or not goal.is_unreliable,
        is_harmless=all(each.safety.is_good or not each.grade.is_bad for each in guardrails),
        assured_value=goal.assured(goal.interval),
        value=goal.assured((goal.value, goal.value)),
    )


def rank(contenders: Iterable[Contender]) -> list[Contender]:
    """The best first. Equals keep their order."""
    return sorted(contenders, key=_merit, reverse=True)


def _nearness_to_passing(contender: Contender) -> tuple[bool, float]:
    return 0 not in contender.unsettled, contender.goal.assured(contender.goal.approximate_lift)


class Advice(NamedTuple):
    action: Literal["ship", "keep", "wait"]
    leader: Contender
    """The one to ship; or the nearest to passing; or, where all fail, the best of them."""
    certainty: Certainty | None


def advise(contenders: Iterable[Contender]) -> Advice:
    rivals = [each for each in rank(contenders) if not each.is_baseline]
    best = rivals[0]
    if not best.unsettled:
        return Advice("ship", best, Certainty.of(best.is_proven))
    if undecided := [rival for rival in rivals if rival.may_yet_pass]:
        return Advice("wait", max(undecided, key=_nearness_to_passing), None)
    return Advice("keep", best, Certainty.of(all(rival.is_proven_to_fail for rival in rivals)))


def contenders_among(standings: Iterable[tuple[Hashable, Standing]]) -> list[Contender]:
    """From each candidate's name and standing, with the goal before the guardrails."""
    by_name = defaultdict[Hashable, list[Standing]](list)
    for name, standing in standings:
        by_name[name].append(standing)
    return [Contender(name, own) for name, own in by_name.items()]


def contenders_in(table: pd.DataFrame) -> list[Contender]:
    """Of a table from `compare`."""
    names = table.index
    if "outcome" in names.names:
        outcomes = pd.factorize(names.get_level_values("outcome"))[0]
        table = table.iloc[outcomes.argsort(kind="stable")]
        names = table.index.droplevel("outcome")
    return contenders_among(zip(names, map(Standing.of_row, table.to_dict("records")), strict=True))
