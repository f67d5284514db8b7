"""The page's grid of outcomes by candidates, with each interval placed against 0 and its margin."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from .._decisions.outcomes import Outcome
from .._text import signed_percent
from .entry import Entry
from .summary import Summary

_ACROSS = 4
"""Candidates in one grid. More start another."""
_ROOM = 0.12
"""On each side of a drawing, as a share of what it must hold."""


class Cell(NamedTuple):
    """Positions are in percent of the drawing's width."""

    result: Entry
    low: float
    estimate: float
    high: float


class Row(NamedTuple):
    """Its cells share one axis."""

    name: str
    outcome: Outcome
    cells: list[Cell]
    zero: float
    limit: float | None
    """Where harm begins. None for the goal."""
    limit_text: str


class Grid(NamedTuple):
    candidates: list[str]
    rows: list[Row]


def _row(summary: Summary, results: list[Entry]) -> Row:
    """The axis is relative, unless the reference's value may be 0."""
    outcome, shares = results[0].outcome, [result.relative_lift for result in results]
    margin = (outcome.margin or 0.0) * (-1 if outcome.greater_is_better else 1)
    if None in shares:
        lifts = [(result.evidence.lift, *result.shown.lift) for result in results]
        limit = margin * abs(results[0].evidence.base)
    else:
        lifts, limit = [(share.lift, share.low, share.high) for share in shares if share], margin
    finite = [0.0, limit, *(each for lift in lifts for each in lift if math.isfinite(each))]
    room = _ROOM * (max(finite) - min(finite)) or 1.0
    left, right = min(finite) - room, max(finite) + room

    def place(lift: float) -> float:
        return round(100 * (min(max(lift, left), right) - left) / (right - left), 1)

    cells = [
        Cell(result, place(low), place(estimate), place(high))
        for result, (estimate, low, high) in zip(results, lifts, strict=True)
    ]
    limit_at = place(limit) if outcome.is_guardrail else None
    return Row(
        summary.outcome_of(results[0]), outcome, cells, place(0), limit_at, signed_percent(margin) if margin else ""
    )


def grids(summary: Summary) -> list[Grid]:
    """None with a sole outcome."""
    by_outcome = defaultdict[Outcome, list[Entry]](list)
    for result in summary.overall:
        by_outcome[result.outcome].append(result)
    if len(by_outcome) < 2:
        return []
    rows, found = [_row(summary, results) for results in by_outcome.values()], []
    for start in range(0, len(rows[0].cells), _ACROSS):
        some = [row._replace(cells=row.cells[start : start + _ACROSS]) for row in rows]
        found.append(Grid([cell.result.target for cell in some[0].cells], some))
    return found
