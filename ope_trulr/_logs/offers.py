"""The actions that are on offer in each row: as a log's columns hold them, or as a user passes them."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._columns.names import action_columns, each_action, is_pattern
from .._labels import coded, examples, match, text_index
from .._types import Array, Features, Labels
from .contexts import Contexts, count_rows
from .distributions import ELIGIBLE, from_columns

Eligible: TypeAlias = pd.DataFrame | str | Labels | Iterable[Collection[Hashable]]
"""A boolean frame or array with a column per action; a list of actions for each row, or one for all; or the name or
pattern of such columns."""


def offers(contexts: Contexts) -> pd.DataFrame | None:
    """1 where an action is on offer, and else 0. An action with no column never is."""
    if contexts.offered is not None:
        return contexts.offered if contexts.chosen is None else contexts.offered.iloc[contexts.chosen]
    return from_columns(contexts, each_action(ELIGIBLE)) if contexts.has("action") else None


def offered_among(offered: pd.DataFrame, actions: pd.Index) -> Array:
    """A boolean array of rows by these actions."""
    table = offered.to_numpy(dtype=bool)
    if offered.columns.is_(actions):
        return table
    places = match(actions, offered.columns)
    return table[:, places] & (places >= 0)


def choice_set(contexts: Contexts, actions: pd.Index) -> Array | None:
    """What a policy may choose from. In a row that offers none of its actions, it has no choice but to keep to them."""
    if (offered := offers(contexts)) is None:
        return None
    table = offered_among(offered, actions)
    return table | ~table.any(axis=1, keepdims=True)


def _flags(table: pd.DataFrame) -> pd.DataFrame:
    if (values := table.to_numpy()).dtype == bool:
        return table
    if not (valid := table.isin([0, 1]).to_numpy()).all():
        row, column = np.argwhere(~valid)[0]
        raise ValueError(
            f"eligible is {values[row].tolist()[column]!r} at row {row} for {table.columns[column]!r}. Pass True or "
            "False for each action, or a list of the actions on offer in each row."
        )
    return table.astype(bool)


def _is_list(cell: object) -> bool:
    return isinstance(cell, Collection) and not isinstance(cell, str | bytes | Mapping)


def _with_commas(text: str) -> str:
    """NumPy prints none, and Python would join the strings."""
    gap = r"(?<=['\"])\s+(?=['\"])" if re.search("['\"]", text) else r"(?<=[\d.])\s+(?=[\d-])"
    return re.sub(gap, ", ", text)


def _listed_in(cell: object, row: int) -> list[Hashable]:
    """A file may hold the list as text."""
    try:
        listed = ast.literal_eval(_with_commas(cell)) if isinstance(cell, str) else cell
    except (ValueError, SyntaxError):
        listed = None
    if not (isinstance(listed, Collection) and _is_list(listed)):
        raise ValueError(f"eligible is {cell!r} at row {row}. Give a list of the actions on offer there.")
    return list(listed)


def _from_lists(lists: list[list[Hashable]]) -> pd.DataFrame:
    every = [label for listed in lists for label in listed]
    if len(lists) == 1 and (labels := text_index(dict.fromkeys(every))) is not None:
        return pd.DataFrame(np.ones((1, len(labels)), dtype=bool), columns=labels)
    codes, labels = coded(every)
    table = np.zeros((len(lists), len(labels)), dtype=bool)
    table[np.repeat(np.arange(len(lists)), list(map(len, lists))), codes] = True
    return pd.DataFrame(table, columns=labels)


def _are_flags(lists: list[list[Hashable]], actions: Callable[[], pd.Index], is_array: bool) -> bool:
    """Lists of 0 and 1 may as well be the labels of two actions, unless they come as an array or repeat a value."""
    if len(set(map(len, lists))) > 1 or not lists[0] or not all(cell in (0, 1) for row in lists for cell in row):
        return False
    are_truths = isinstance(lists[0][0], bool | np.bool_)
    repeats = any(len(set(row)) < len(row) for row in lists)
    return repeats or ((are_truths or is_array) and len(lists[0]) == len(actions()))


def _by_position(table: Array, actions: pd.Index) -> pd.DataFrame:
    if table.shape[1] != len(actions):
        raise ValueError(
            f"eligible has {table.shape[1]} columns, and there are {len(actions)} actions: {examples(actions)}. Give "
            "a column for each, in that order, or a data frame that names them."
        )
    return pd.DataFrame(table, columns=actions)


def _read(eligible: Eligible, contexts: Contexts, actions: Callable[[], pd.Index]) -> pd.DataFrame:
    if isinstance(eligible, str) and is_pattern(eligible):
        names = [name for frame in (contexts.log, as_frame(contexts.X)) if frame is not None for name in frame]
        columns = {label: contexts.column(name) for label, name in action_columns(eligible, names).items()}
        if not columns:
            raise ValueError(f"No column fits the pattern {eligible!r}. Write {{action}} where names hold the action.")
        return pd.DataFrame(columns)
    cells = contexts.column(eligible) if isinstance(eligible, str) else eligible
    if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.dtype == bool:
        return _by_position(cells, actions())
    if not isinstance(cells, np.ndarray | pd.Series) and (frame := as_frame(cells)) is not None:
        if (missing := match(actions(), frame.columns) < 0).any():
            if frame.columns.equals(pd.RangeIndex(len(actions()))):
                return _by_position(frame.to_numpy(), actions())
            raise ValueError(
                f"eligible has no column for {examples(actions()[missing])}; it has {examples(frame.columns)}. Give "
                "a column for each action, named by its label."
            )
        return frame
    if not isinstance(cells, Iterable):
        raise ValueError(f"eligible must be a boolean frame, or lists of the actions on offer; got {eligible!r}.")
    rows: list[Any] = list(cells)
    is_shared = not isinstance(eligible, str) and not any(_is_list(row) or str(row).startswith("[") for row in rows)
    lists = [rows] if is_shared else [_listed_in(cell, row) for row, cell in enumerate(rows)]
    are_flags = _are_flags(lists, actions, getattr(cells, "ndim", 1) == 2)
    table = _by_position(np.array(lists), actions()) if are_flags else _from_lists(lists)
    return table.iloc[np.zeros(contexts.n, dtype=int)] if is_shared else table


def read_offers(eligible: Eligible, contexts: Contexts, actions: Callable[[], pd.Index]) -> pd.DataFrame:
    """A boolean frame with a row for each context. The `actions` are asked for only where the form needs them."""
    table = _flags(_read(eligible, contexts, actions))
    if len(table) != contexts.n:
        raise ValueError(f"eligible has {len(table)} rows and X has {contexts.n}. Give a row for each context.")
    if (empty := np.flatnonzero(~table.to_numpy().any(axis=1))).size:
        raise ValueError(f"No action is on offer at row {empty[0]}. Offer one, such as doing nothing, or omit the row.")
    return table


def contexts_to_act_in(X: Features, eligible: Eligible | None, actions: Callable[[Contexts], pd.Index]) -> Contexts:
    contexts = Contexts(X, None, count_rows(X))
    if eligible is None and isinstance(X, pd.DataFrame) and action_columns(each_action(ELIGIBLE), X.columns):
        eligible = each_action(ELIGIBLE)  # As read_log gives them.
    if eligible is None:
        return contexts
    return Contexts(X, None, contexts.n, offered=read_offers(eligible, contexts, lambda: actions(contexts)))


def with_offers(contexts: Contexts) -> pd.DataFrame:
    """The log, with columns for any offers that were given apart from it."""
    assert contexts.log is not None
    if contexts.offered is None:
        return contexts.log
    stale = action_columns(each_action(ELIGIBLE), contexts.log.columns).values()
    columns = {f"{ELIGIBLE}[{label}]": column.to_numpy(dtype=float) for label, column in contexts.offered.items()}
    return contexts.log.drop(columns=list(stale)).assign(**columns)
