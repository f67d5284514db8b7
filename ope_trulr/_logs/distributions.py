"""A policy's probability of every action, as a log in memory holds it."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from .._checks import LIMITS, check_column
from .._columns.names import action_columns, each_action, is_pattern
from .._labels import coded, examples, match
from .._types import Array
from .contexts import Contexts

ELIGIBLE = "eligible"
"""Columns such as eligible[a] say whether each action was on offer."""
PROBABILITIES = "probabilities"
"""The column in which `sample` gives every action's probability, beside the drawn one's."""


def _adds_to_one(table: pd.DataFrame) -> bool:
    totals = table.abs().sum(axis=1)
    return bool(totals.between(*LIMITS["total"][:2]).all())


def from_columns(contexts: Contexts, name: str) -> pd.DataFrame | None:
    columns = action_columns(name, () if contexts.log is None else contexts.log.columns)
    numbers = {label: pd.to_numeric(contexts.column(column), errors="coerce") for label, column in columns.items()}
    return pd.DataFrame(numbers).astype(float).fillna(0.0) if columns else None


def _entries(cell: Mapping[Hashable, float] | Iterable[float]) -> Iterable[tuple[Hashable, float]]:
    return cell.items() if isinstance(cell, Mapping) else enumerate(cell)


def _from_cells(cells: Array) -> pd.DataFrame | None:
    """Lists, dicts, or their text. A list holds the actions 0, 1 and so on."""
    if not (isinstance(cells[0], Mapping | list | tuple | np.ndarray) or str(cells[0]).startswith(("[", "{"))):
        return None
    try:
        if isinstance(cells[0], list) and len(set(map(len, cells))) == 1:  # The same as below, and far quicker.
            return pd.DataFrame(np.array(cells.tolist(), dtype=float)).fillna(0.0)
        read = (ast.literal_eval(cell) if isinstance(cell, str) else cell for cell in cells)
        rows = [cell if isinstance(cell, dict) else dict(_entries(cell)) for cell in read]
        return pd.DataFrame(rows).astype(float).fillna(0.0)
    except (ValueError, TypeError, SyntaxError, RecursionError):
        return None


def _at_logged(table: pd.DataFrame, contexts: Contexts) -> Array:
    places = match(contexts.labels("action"), table.columns)
    return np.where(places >= 0, table.to_numpy()[np.arange(len(table)), places], 0.0)


def _stated(contexts: Contexts, name: str) -> pd.DataFrame | None:
    """Where `name` is a pattern, or a column of lists or dicts."""
    if contexts.has(name) or not is_pattern(name):
        return _from_cells(contexts.column(name))
    if (table := from_columns(contexts, name)) is None:
        raise ValueError(f"No column fits the pattern {name!r}. Write {{action}} where the names hold the action.")
    logged = table.loc[:, match(table.columns, coded(contexts.labels("action"))[1]) >= 0]
    return (
        table if _adds_to_one(table) or not _adds_to_one(logged) else logged
    )  # Other columns may fit the pattern by chance.


def logged_probability(contexts: Contexts, name: str, kind: str) -> Array:
    """Of each row's own action."""
    if (table := _stated(contexts, name)) is None:
        return contexts.numbers(name, kind)
    check_column(table.abs().sum(axis=1), f"The sum of {name}", "total")
    if (match(coded(contexts.labels("action"))[1], table.columns) < 0).all():
        raise ValueError(
            f"{name} has probabilities for {examples(table.columns)}, which the log never shows. Use its labels."
        )
    return check_column(_at_logged(table, contexts), name, kind)


def lists_distribution(contexts: Contexts) -> bool:
    """Whether the log has columns that may hold the logger's probability of every action."""
    names = () if contexts.log is None else contexts.log.columns
    return "propensity" in names and (PROBABILITIES in names or bool(action_columns(each_action("propensity"), names)))


def distribution(contexts: Contexts, name: str, logged: Array) -> pd.DataFrame | None:
    """A column for each action, where the log has such and they agree with the `logged` action's probability."""
    if not contexts.has("action") or not (contexts.has(name) or is_pattern(name)):
        return None
    table = _stated(contexts, name)
    table = from_columns(contexts, each_action(name)) if table is None else table
    if table is None and name == "propensity" and contexts.has(PROBABILITIES):
        table = _from_cells(contexts.column(PROBABILITIES))
    agrees = table is not None and _adds_to_one(table) and np.allclose(_at_logged(table, contexts), logged, rtol=1e-3)
    return table if agrees else None


def stated_distribution(contexts: Contexts, name: str) -> pd.DataFrame | None:
    """The same where no action has been drawn yet: from a pattern, or a column of lists or dicts."""
    table = from_columns(contexts, name if is_pattern(name) else each_action(name))
    return _from_cells(contexts.column(name)) if table is None and not is_pattern(name) else table
