"""The report on a learnt policy."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import pandas as pd

from .._grades import Grade
from .._inference.relative import LARGEST_RELATIVE
from .._text import plain, rounded, signed_percent
from .._types import Record
from ..plots import plot_frontier
from .learnt import Learnt
from .rendering import image, tone_of, write_page
from .tables import Table

_MOST_ACTIONS, _MOST_NAMED = 8, 30


def _amount(learnt: Learnt, value: float) -> str:
    """Every value on the page is rounded alike."""
    row = learnt.comparisons[0].iloc[0]
    width = row["approximate_high"] - row["approximate_low"]
    return f"{rounded(100 * value, 100 * width)}%" if learnt.is_rate else rounded(value, width)


def _against(learnt: Learnt, comparison: pd.DataFrame) -> Record:
    row, scale = comparison.iloc[0], 100 if learnt.is_rate else 1
    prefix = "" if Grade(row["grade"]).is_proven else "approximate_"
    width = scale * (row["approximate_lift_high"] - row["approximate_lift_low"])
    lift, *ends = (
        rounded(scale * row[name], width, True) for name in ("lift", f"{prefix}lift_low", f"{prefix}lift_high")
    )
    return {
        "name": comparison.index[1] if len(comparison) > 1 else "the logging policy",
        "value": _amount(learnt, row["value"] - row["lift"]),
        "lift": lift + " points" * learnt.is_rate,
        "span": " to ".join(ends),
        "relative": signed_percent(row["relative_lift"]) if abs(row["relative_lift"]) < LARGEST_RELATIVE else "",
        "grade": row["grade"],
    }


def _percent(share: float) -> str:
    return f"{plain(100 * share, 2)}%"


def _recipients(learnt: Learnt) -> Table | None:
    """A column for each of the commonest choices."""
    if learnt.shares is None:
        return None
    shares = learnt.shares[learnt.shares > 0].nlargest(_MOST_ACTIONS)
    rows = [["Share of rows", *map(_percent, shares)]]
    if learnt.means is not None and learnt.are_shares is not None and len(shares) > 1:
        for name, means in learnt.means[shares.index].iterrows():
            is_share = learnt.are_shares[name]
            cells = ["" if pd.isna(mean) else _percent(mean) if is_share else plain(mean) for mean in means]
            rows.append([str(name) if is_share else f"Mean {name}", *cells])
    return Table(["action", *map(str, shares.index)], rows)


def _contexts(learnt: Learnt) -> str:
    if isinstance(learnt.contexts, int):
        return f"{learnt.contexts:,} unnamed"
    more = len(learnt.contexts) - _MOST_NAMED
    return ", ".join(learnt.contexts[:_MOST_NAMED]) + f", and {more:,} more" * (more > 0)


def write_learning_report(learnt: Learnt, path: Path, command: str | None) -> None:
    main, *others = learnt.comparisons
    row, frontier = main.iloc[0], learnt.frontier
    tables = [main, *(each for each in others if each["lift"].iloc[0])]  # The policy may be the best single action.
    against = {each["name"]: each for each in map(partial(_against, learnt), tables)}
    write_page(
        "learning.html",
        path,
        command,
        learnt=learnt,
        recommendation=learnt.recommendation,
        tone=tone_of(learnt.recommendation, "sensitivity" in main),
        greater_is_better=row.get("greater_is_better", True),
        contexts=_contexts(learnt),
        recipients=_recipients(learnt),
        amount=partial(_amount, learnt),
        plain=plain,
        value=_amount(learnt, row["value"]),
        against=list(against.values()),
        assumptions=row["assumptions"],
        plot=None if frontier is None else image(partial(plot_frontier, frontier, budget=learnt.budget), 3.5),
        points=[] if frontier is None else frontier.to_dict("records"),
        level=f"{100 * learnt.confidence_level:g}%",
    )
