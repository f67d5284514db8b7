"""The report on a learnt policy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .._grades import Grade
from .._ranking import advise, contenders_in
from .._text import rounded
from .._types import Record
from ..plots import plot_frontier
from .rendering import image, tone_of, write_page


class Learnt(NamedTuple):
    """A fitted `PolicyLearner`'s attributes."""

    headline: str
    reason: str
    comparison: pd.DataFrame
    action_comparison: pd.DataFrame | None
    frontier: pd.DataFrame | None
    budget: float | None
    rules: list[str] | None
    warnings: Sequence[str]
    confidence_level: float


def _against(comparison: pd.DataFrame) -> Record:
    row = comparison.iloc[0]
    prefix = "" if Grade(row["grade"]).is_proven else "approximate_"
    low, high = row[f"{prefix}lift_low"], row[f"{prefix}lift_high"]
    return {
        "name": comparison.index[1] if len(comparison) > 1 else "the logging policy",
        "value": rounded(row["value"] - row["lift"], high - low),
        "lift": rounded(row["lift"], high - low, signed=True),
        "span": " to ".join(rounded(end, high - low, signed=True) for end in (low, high)),
        "grade": row["grade"],
    }


def write_learning_report(learnt: Learnt, path: Path, command: str | None) -> None:
    row, frontier = learnt.comparison.iloc[0], learnt.frontier
    tables = [each for each in (learnt.comparison, learnt.action_comparison) if each is not None]
    tables = tables[:1] + [each for each in tables[1:] if each["lift"].iloc[0]]  # The policy may be that action.
    write_page(
        "learning.html",
        path,
        command,
        learnt=learnt,
        tone=tone_of(advise(contenders_in(learnt.comparison))),
        headline=learnt.headline,
        rest=learnt.reason,
        value=rounded(row["value"], row["approximate_high"] - row["approximate_low"]),
        against=list({each["name"]: each for each in map(_against, tables)}.values()),
        assumptions=row["assumptions"],
        plot=None if frontier is None else image(partial(plot_frontier, frontier, budget=learnt.budget), 3.5),
        points=[]
        if frontier is None
        else [(point, partial(rounded, width=point["high"] - point["low"])) for point in frontier.to_dict("records")],
        level=f"{100 * learnt.confidence_level:g}%",
    )
