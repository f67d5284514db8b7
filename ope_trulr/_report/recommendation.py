"""The advice, in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

from .._decisions import wording
from .._decisions.wording import spoken
from .._grades import Certainty
from .._notes import Option
from .._ranking import Advice, Contender, advise
from .._ratios.designs import FIXED
from .entry import Entry
from .summary import Summary

_MOST_NAMED = 3


class Recommendation(dict[str, Any]):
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
        Where the propensities are estimated, the headline says what that assumes.

    See Also
    --------
    evaluate : Its result has a `recommendation`.
    PolicyLearner : A fitted one has a `recommendation_`.
    """

    @property
    def action(self) -> Literal["ship", "keep", "wait"]:
        return self["action"]

    @property
    def candidate(self) -> str | None:
        return self["candidate"]

    @property
    def grade(self) -> Literal["proven", "likely"] | None:
        return self["grade"]

    @property
    def headline(self) -> str:
        return self["headline"]

    @property
    def reason(self) -> str:
        return self["reason"]

    def __str__(self) -> str:
        return f"{self.headline}. {self.reason}"


def _results_of(summary: Summary, contender: Contender) -> list[Entry]:
    """In the order of its conditions."""
    return [result for result in summary.overall if result.comparison.case.candidate == contender.name]


def _movement(summary: Summary, result: Entry) -> str:
    """Such as "conversion rises from 11.6% to 18.4%"."""
    (before, after), outcome = result.change, summary.outcome_of(result)
    if not result.comparison.grade.is_open:
        return f"{outcome} {'rises' if result.evidence.lift > 0 else 'falls'} from {before} to {after}"
    if summary.is_over_logger:
        present = f"{outcome} is {before} now"
        return present if result.is_unreliable else f"{present}, and is estimated at {after}"
    if result.is_unreliable:
        return f"{outcome} cannot be estimated"
    return f"{outcome} is estimated at {after}, beside {before} with {summary.reference}"


def _conclusion(result: Entry) -> str:
    outcome = result.outcome
    if outcome.is_guardrail and not outcome.margin and result.comparison.safety.is_open:
        example = Option("margins", {outcome.name: 0.02})
        hint = f"With no margin, only a gain counts as safe: state one, as in {example}."
        return f"{wording.headline(result.comparison)} {hint}"
    return result.conclusion


def _about(summary: Summary, result: Entry) -> str:
    return f"With {result.spoken}, {_movement(summary, result)}. {_conclusion(result)}"


def _harmed_segments(summary: Summary, target: str) -> Iterator[str]:
    harmed = [each for each in summary.compared if each.target == target and each.comparison.condition.is_bad]
    if harmed:
        places = [f"{each.segment} ({summary.outcome_of(each)})" for each in harmed[:_MOST_NAMED]]
        more = ", ..." if len(harmed) > _MOST_NAMED else ""
        yield f"That is for the whole log. By {summary.by}, it does harm in {', '.join(places)}{more}."


def _shortfall(summary: Summary, result: Entry) -> str:
    """Why this condition of the ship rule is not shown to hold."""
    comparison, outcome, margin = result.comparison, summary.outcome_of(result), result.outcome.margin
    if comparison.sign_changed:
        return f"its lift in {outcome} has changed sign"
    if result.is_unreliable and comparison.condition.is_open:
        return f"its estimate of {outcome} is unreliable"
    if not result.outcome.is_guardrail:
        return "that gain may be chance"
    change = f"it moves {outcome} by {result.graded_lift}"
    limit = f"the margin of {100 * margin:g}%" if margin else "a margin of 0"
    if comparison.safety.is_bad:
        return f"{change}, which is {comparison.safety} at {limit}"
    return f"{change}, so harm beyond {limit} is not ruled out"


def _passed_over(summary: Summary, advice: Advice) -> Iterator[str]:
    """The candidate with the best estimate on the goal, where the advice is about another."""
    rivals = [each for each in summary.contenders if not each.is_baseline]
    first = max(rivals, key=lambda each: each.goal.assured((each.goal.value, each.goal.value)))
    if first.goal.value == advice.leader.goal.value or not (advice.action == "ship" or first.failures):
        return
    results = _results_of(summary, first)
    if first.unsettled:
        why = "; and ".join(_shortfall(summary, results[position]) for position in first.unsettled[:_MOST_NAMED])
    elif advice.leader.is_proven and not first.is_proven:
        why = "its evidence is only likely, and not proven"
    else:
        why = "the worse end of its interval promises less"
    goal = results[0]
    yield (
        f"{spoken(goal.target, 'Candidate')} has the best estimate for {summary.outcome_of(goal)}, at "
        f"{goal.graded_lift}, but is passed over: {why}."
    )


def _ship(summary: Summary, advice: Advice) -> Iterator[str]:
    goal, *guardrails = _results_of(summary, advice.leader)
    yield f"Ship {goal.spoken}" if advice.certainty is Certainty.PROVEN else f"Ship {goal.spoken}, on likely evidence"
    yield _about(summary, goal)
    if guardrails:
        safe = [f"{summary.outcome_of(each)} is {each.comparison.safety}" for each in guardrails]
        yield f"Of the guardrails, {'; '.join(safe)}."
        said = wording.provisos(goal.comparison)
        yield from dict.fromkeys(
            line for each in guardrails for line in wording.provisos(each.comparison) if line not in said
        )
    yield from _passed_over(summary, advice)
    yield from _harmed_segments(summary, goal.target)


def _keep(summary: Summary, advice: Advice) -> Iterator[str]:
    yield f"Keep {summary.reference}"
    rivals = [each for each in summary.contenders if not each.is_baseline]
    for rival in rivals[:_MOST_NAMED]:
        results = _results_of(summary, rival)
        if not rival.failures:
            yield f"{results[0].spoken} changes no decision."
            continue
        failure = results[rival.failures[0]]
        brief = f"With {failure.spoken}, {_movement(summary, failure)}: {failure.comparison.condition}."
        yield _about(summary, failure) if len(rivals) == 1 else brief
    if len(rivals) > _MOST_NAMED:
        yield f"The other {len(rivals) - _MOST_NAMED} fail too."
    if summary.baseline is None and summary.overall[0].fit.sample.assumptions.limits.basis == FIXED:
        yield "Note that the logging policy is a randomiser."
        yield f"To compare with one of its arms, use {Option('baseline')}."


def _wait(summary: Summary, advice: Advice) -> Iterator[str]:
    """On the candidate that is nearest to passing."""
    results = _results_of(summary, advice.leader)
    goal, (first, *others) = results[0], [results[position] for position in advice.leader.unsettled]
    if any(each.is_unreliable for each in (first, *others)):
        yield "Wait: this log cannot answer the question"
    elif first is not goal:
        yield f"Wait: {summary.outcome_of(first)} is not shown to be safe"
    else:
        yield "Wait: the lift has changed sign" if goal.comparison.sign_changed else "Wait: the log can't tell yet"
    if first is goal:
        yield _about(summary, goal)
    else:
        yield f"With {goal.spoken}, {_movement(summary, goal)}, which is {goal.comparison.grade}."
        yield f"But {_movement(summary, first)}. {_conclusion(first)}"
    if others:
        yield f"Not shown safe either: {', '.join(map(summary.outcome_of, others))}."
    yield from _passed_over(summary, advice)


_WORDING = {"ship": _ship, "keep": _keep, "wait": _wait}
"""Each gives the headline, and then the sentences of the reason."""


def recommend(summary: Summary) -> Recommendation:
    advice = advise(summary.contenders)
    headline, *reason = _WORDING[advice.action](summary, advice)
    if summary.assumes_no_confounder:
        headline += f", {'even ' * (advice.action == 'wait')}{wording.NO_CONFOUNDER}"
    return Recommendation(
        action=advice.action,
        candidate=str(advice.leader.name) if advice.action == "ship" else None,
        grade=advice.certainty and advice.certainty.value,
        headline=headline,
        reason=" ".join(reason),
    )
