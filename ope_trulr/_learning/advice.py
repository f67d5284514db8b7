"""The learner's recommendation, in words."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, NamedTuple

from .._decisions.comparison import Comparison
from .._decisions.wording import lift_against
from .._grades import Certainty
from .._ranking import Advice
from .._text import plain


class Incumbent(NamedTuple):
    """What would be kept: the logging policy, or a baseline."""

    name: str
    randomises: bool
    ignores_contexts: bool = False
    overspend: float | None = None
    """What it spends per row, if that is over the budget."""


class Lead(NamedTuple):
    """How the recommendation opens."""

    action: Literal["ship", "keep", "wait"]
    certainty: Certainty | None
    headline: str
    sentences: tuple[str, ...] = ()
    candidate: Hashable = None
    afterword: str = ""


def _instead(advice: Advice, nothing_shown: str, incumbent: Incumbent) -> Lead:
    """What to do where nothing better was shown."""
    if incumbent.overspend is not None:
        spent = f"{incumbent.name} spends {plain(incumbent.overspend)} per row"
        return Lead("wait", None, f"{nothing_shown}, but {spent}, which is over the budget")
    if incumbent.ignores_contexts and not advice.leader.failures:
        remarks = (
            "The logging policy is a randomiser, which gives even the worst action its share.",
            "So if you must choose now, the learnt policy is the best guess.",
        )
        return Lead("wait", None, nothing_shown, remarks)
    notes = ("Note that it is a randomiser: it also takes actions at random, to explore.",) * incumbent.randomises
    return Lead("keep", advice.certainty, f"{nothing_shown}: keep {incumbent.name}", notes)


def lead(advice: Advice, held_out: int, incumbent: Incumbent) -> Lead:
    rows = f"{held_out:,} held-out rows"
    if advice.action != "ship":
        return _instead(advice, f"No better policy was shown on {rows}", incumbent)
    if advice.certainty is Certainty.PROVEN:
        headline = f"A better policy was found, and certified on {rows}"
    else:
        headline = f"The learnt policy looks better on {rows}, but is not certified"
    return Lead("ship", advice.certainty, headline, candidate=advice.leader.name)


def lead_for_action(action: Hashable, name: str, certainty: Certainty | None, evidence: str, held_out: int) -> Lead:
    """Where the held-out rows are too few for the learnt policy, and the whole log is enough for a single action."""
    headline = f"Ship a single action, {name}" + ", on likely evidence" * (certainty is not Certainty.PROVEN)
    alone = f"The {held_out:,} held-out rows alone do not show that the learnt policy is better."
    return Lead("ship", certainty, headline, (evidence, alone), action)


def lead_for_near_miss(name: str, evidence: str, held_out: int) -> Lead:
    """Where the action would pass a test of its own, but not as a second test on one log."""
    headline = f"No better policy was shown on {held_out:,} held-out rows, but {name} looks better on the whole log"
    return Lead(
        "wait", None, headline, ("That is a second test on the same log, so it must clear a higher bar.", evidence)
    )


def _graded(comparison: Comparison) -> str:
    """To follow a colon."""
    return f"{comparison.grade}, at {lift_against(comparison)}."


def is_single(name: str, chosen_by_user: bool) -> str:
    reason = "" if chosen_by_user else ", as no use of the contexts did clearly better"
    return f"The learnt policy is a single action, {name}{reason}."


def on_all_rows(comparison: Comparison, rows: int, actions: int) -> str:
    return f"On all {rows:,} rows, allowing for its being the best of {actions} actions: {_graded(comparison)}"


def over_single(comparison: Comparison) -> str:
    if comparison.changes and comparison.changes.share == 0:
        return f"In the held-out rows it is the same as {comparison.case.baseline}."
    worth = "" if comparison.grade.is_good else " So using the contexts is not shown to pay."
    return f"Beside the best single action: {_graded(comparison)}{worth}"


def over_random(comparison: Comparison) -> str:
    worth = "" if comparison.grade.is_good else " So targeting is not shown to pay."
    return f"Its choice of who gets which action: {_graded(comparison)}{worth}"


def spends(spend: float, budget: float | None) -> str:
    aim = "" if budget is None else f"is set to keep a budget of {plain(budget, 6)} per row on average, and "
    return f"It {aim}spends {plain(spend)} per row in the held-out ones."
