"""One recommendation from a ship rule: the goal is better, and every guardrail is safe."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from .._ratios.designs import FIXED
from .summary import Entry, Summary


class Recommendation(dict[str, str | None]):
    """What to do. It is a dict, as in the command's JSON, and its keys are attributes too.

    Attributes
    ----------
    action : {"ship", "keep", "wait"}
        Ship a candidate; keep what you have, as no candidate passes; or wait, as the log does not settle it.
    candidate : str or None
        The one to ship.
    grade : {"proven", "likely"} or None
        That of the weakest comparison behind a "ship" or a "keep".
    headline, reason : str
    """

    action = property(lambda self: self["action"])
    candidate = property(lambda self: self["candidate"])
    grade = property(lambda self: self["grade"])
    headline = property(lambda self: self["headline"])
    reason = property(lambda self: self["reason"])

    def __str__(self) -> str:
        return f"{self.headline}. {self.reason}"


@dataclass(frozen=True)
class _Contender:
    goal: Entry
    guardrails: list[Entry]

    @property
    def failures(self) -> list[Entry]:
        """The conditions that are shown not to hold, the surest first."""
        failed = [each for each in (self.goal, *self.guardrails) if each.call.endswith(("worse", "harmful"))]
        return sorted(failed, key=lambda each: not each.call.startswith("proven"))

    @property
    def changes_nothing(self) -> bool:
        return self.goal.row.get("changed_share") == 0 and self.goal.diagnostics.status != "unreliable"

    @property
    def open(self) -> list[Entry]:
        """The conditions that are not shown to hold."""
        holds = self.goal.call.endswith("better") and not self.goal.row.get("sign_changed")
        return [self.goal] * (not holds) + [
            r for r in self.guardrails if not r.row["safe"] or r.row.get("sign_changed")
        ]

    @property
    def is_proven(self) -> bool:
        return all(each.call.startswith("proven") for each in (self.goal, *self.guardrails))

    @property
    def assured_gain(self) -> float:
        row = self.goal.row
        return row["approximate_lift_low"] if row["greater_is_better"] else -row["approximate_lift_high"]


def _contenders(summary: Summary) -> list[_Contender]:
    by_target = defaultdict(list)
    for result in summary.overall:
        by_target[result.target].append(result)
    return [_Contender(goal, guardrails) for goal, *guardrails in by_target.values()]


def movement(summary: Summary, result: Entry) -> str:
    """Such as "conversion rises from 11.6% to 18.4%"."""
    (before, after), outcome = result.change, summary.outcome_of(result)
    if result.row["grade"] == "can't tell":
        if result.diagnostics.status == "unreliable":
            return f"{outcome} is {before} now"
        return f"{outcome} is {before} now, and is estimated at {after}"
    return f"{outcome} {'rises' if result.row['lift'] > 0 else 'falls'} from {before} to {after}"


def _about(summary: Summary, result: Entry, opening: str = "") -> str:
    unstated = result.is_guardrail and not result.row["margin"] and result.call == "can't tell"
    hint = f" With no margin, only a gain counts as safe: state one, as in --margin '{result.outcome}=2%'." * unstated
    conclusion = result.row["summary"].partition(". ")[0].removesuffix(".") + "." if unstated else result.conclusion
    return f"{opening or f'With {result.spoken},'} {movement(summary, result)}. {conclusion}{hint}"


def _harmed_segments(summary: Summary, target: str) -> Iterator[str]:
    own = [r for r in summary.compared if summary.by and r.target == target and r.call.endswith(("worse", "harmful"))]
    if own:
        places = ", ".join(f"{r.segment} ({summary.outcome_of(r)})" for r in own[:3]) + ", ..." * (len(own) > 3)
        yield f"That is for the whole log. By {summary.by}, it does harm in {places}."


def _recommendation(action: str, candidate: str | None, grade: str | None, headline: str, *why: str) -> Recommendation:
    return Recommendation(action=action, candidate=candidate, grade=grade, headline=headline, reason=" ".join(why))


def _ship(summary: Summary, best: _Contender) -> Recommendation:
    grade, name = "proven" if best.is_proven else "likely", best.goal.target
    safe = [f"{summary.outcome_of(each)} is {each.call}" for each in best.guardrails]
    guardrails = [f"Of the guardrails, {'; '.join(safe)}."] * bool(safe)
    headline = f"Ship {best.goal.spoken}" if best.is_proven else f"Ship {best.goal.spoken}, on likely evidence"
    return _recommendation(
        "ship", name, grade, headline, _about(summary, best.goal), *guardrails, *_harmed_segments(summary, name)
    )


def _keep(summary: Summary, contenders: list[_Contender]) -> Recommendation:
    def why(each: _Contender) -> str:
        if not each.failures:
            return f"{each.goal.spoken} changes no decision."
        failure = each.failures[0]
        return (
            _about(summary, failure)
            if len(contenders) == 1
            else f"With {failure.spoken}, {movement(summary, failure)}: {failure.call}."
        )

    is_proven = all(each.failures and each.failures[0].call.startswith("proven") for each in contenders)
    others = [f"The other {len(contenders) - 3} fail too."] * (len(contenders) > 3)
    if summary.baseline is None and contenders[0].goal.fit.sample.assumptions.limits.basis == FIXED:
        others.append("Note that the logging policy is a randomiser. To compare with one of its arms, use --baseline.")
    grade = "proven" if is_proven else "likely"
    return _recommendation("keep", None, grade, f"Keep {summary.reference}", *map(why, contenders[:3]), *others)


def _wait(summary: Summary, nearest: _Contender) -> Recommendation:
    """On the candidate that is nearest to passing."""
    unsettled, goal = nearest.open, nearest.goal
    passed = [] if goal in unsettled else [f"With {goal.spoken}, {movement(summary, goal)}, which is {goal.call}."]
    if any(each.diagnostics.status == "unreliable" for each in unsettled):
        headline = "Wait: this log cannot answer the question"
    elif passed:
        headline = f"Wait: {summary.outcome_of(unsettled[0])} is not shown to be safe"
    else:
        headline = "Wait: the lift has changed sign" if goal.row.get("sign_changed") else "Wait: the log can't tell yet"
    rest = [f"Not shown safe either: {', '.join(map(summary.outcome_of, unsettled[1:]))}."] * (len(unsettled) > 1)
    return _recommendation(
        "wait", None, None, headline, *passed, _about(summary, unsettled[0], "But" * len(passed)), *rest
    )


def recommend(summary: Summary) -> Recommendation:
    """Of the candidates that pass, a proven one comes first, and then the one with the highest lower bound."""
    contenders = _contenders(summary)
    if passing := [each for each in contenders if not each.open]:
        return _ship(summary, max(passing, key=lambda each: (each.is_proven, each.assured_gain)))
    if not (left := [each for each in contenders if not (each.failures or each.changes_nothing)]):
        return _keep(summary, contenders)
    return _wait(summary, max(left, key=lambda each: (each.goal not in each.open, each.assured_gain)))
