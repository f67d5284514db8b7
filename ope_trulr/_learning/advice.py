"""The learner's verdict, in words."""

from __future__ import annotations

from typing import NamedTuple

from .._decisions.comparison import Comparison
from .._decisions.wording import lift_against
from .._grades import Certainty
from .._ranking import Advice


class Incumbent(NamedTuple):
    """What would be kept: the logging policy, or a baseline."""

    name: str
    randomises: bool
    ignores_contexts: bool = False
    overspend: float | None = None
    """What it spends per row, if that is over the budget."""


def _instead(advice: Advice, nothing_shown: str, incumbent: Incumbent) -> list[str]:
    """What to do where nothing better was shown."""
    if incumbent.overspend is not None:
        spent = f"{incumbent.name} spends {incumbent.overspend:.3g} per row"
        return [f"{nothing_shown}, but {spent}, which is over the budget."]
    if incumbent.ignores_contexts and not advice.leader.failures:
        return [
            f"{nothing_shown}.",
            "The logging policy is a randomiser, which gives even the worst action its share.",
            "So if you must choose now, the learnt policy is the best guess.",
        ]
    keep = f"{nothing_shown}: keep {incumbent.name}."
    if incumbent.randomises:
        return [keep, "Note that it is a randomiser: it also takes actions at random, to explore."]
    return [keep]


def lead(advice: Advice, held_out: int, incumbent: Incumbent) -> list[str]:
    """The first of these sentences is the headline."""
    rows = f"{held_out:,} held-out rows"
    if advice.action != "ship":
        return _instead(advice, f"No better policy was shown on {rows}", incumbent)
    if advice.certainty is Certainty.PROVEN:
        return [f"A better policy was found, and certified on {rows}."]
    return [f"The learnt policy looks better on {rows}, but is not certified."]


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


def spends(spend: float, budget: float | None) -> str:
    aim = "" if budget is None else f"is set to keep a budget of {budget:g} per row on average, and "
    return f"It {aim}spends {spend:.3g} per row in the held-out ones."
