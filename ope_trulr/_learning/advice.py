"""The learner's verdict, in words."""

from __future__ import annotations

from typing import NamedTuple

from .._types import Record


class Incumbent(NamedTuple):
    """What would be kept: the logging policy, or a baseline."""

    name: str
    randomises: bool
    ignores_contexts: bool = False
    overspend: float | None = None
    """What it spends per row, if that is over the budget."""


def _otherwise(row: Record, incumbent: Incumbent) -> str:
    """What to do where nothing better was shown. It continues a sentence."""
    if incumbent.overspend is not None:
        return f", but {incumbent.name} spends {incumbent.overspend:.3g} per row, which is over the budget."
    if incumbent.ignores_contexts and not row["grade"].endswith("worse"):
        return (
            ". The logging policy is a randomiser, which gives even the worst action its share. So if you must choose "
            "now, the learnt policy is the best guess."
        )
    note = " Note that it is a randomiser: it also takes actions at random, to explore." * incumbent.randomises
    return f": keep {incumbent.name}.{note}"


def lead(row: Record, held_out: int, incumbent: Incumbent) -> str:
    if row["grade"] == "proven better":
        return f"A better policy was found, and certified on {held_out:,} held-out rows."
    if row["grade"] == "likely better":
        return f"The learnt policy looks better on {held_out:,} held-out rows, but is not certified."
    return f"No better policy was shown on {held_out:,} held-out rows{_otherwise(row, incumbent)}"


def _graded_line(row: Record, against: str) -> str:
    """The summary's first sentence, to follow a colon."""
    summary = row["summary"]
    line = summary[: summary.index(".", summary.index(f" against {against}") + len(f" against {against}")) + 1]
    return line[0].lower() + line[1:].replace(": ", ", at ", 1)


def is_single(name: str, chosen_by_user: bool) -> str:
    reason = "" if chosen_by_user else ", as no use of the contexts did clearly better"
    return f"The learnt policy is a single action, {name}{reason}."


def on_all_rows(row: Record, against: str, rows: int, actions: int) -> str:
    return f"On all {rows:,} rows, allowing for its being the best of {actions} actions: {_graded_line(row, against)}"


def over_single(row: Record, name: str) -> str:
    if row.get("changed_share") == 0:
        return f"In the held-out rows it is the same as {name}."
    worth = "" if row["grade"].endswith("better") else " So using the contexts is not shown to pay."
    return f"Beside the best single action: {_graded_line(row, name)}{worth}"


def spends(spend: float, budget: float | None) -> str:
    aim = "" if budget is None else f"is set to keep a budget of {budget:g} per row on average, and "
    return f"It {aim}spends {spend:.3g} per row in the held-out ones."
