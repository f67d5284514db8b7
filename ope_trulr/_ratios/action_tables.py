"""A policy's actions, and its tables of rows by actions: checked, and matched by label."""

from __future__ import annotations

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_count
from .._columns.eager import as_frame
from .._labels import examples, match, text_index
from .._logs.contexts import Contexts
from .._types import Actions, Array


class ActionTable(NamedTuple):
    """A number, such as a probability or a score, for each row and action."""

    actions: pd.Index
    values: Array

    def over(self, actions: pd.Index) -> Array:
        """With a column for each of these actions, which must include its own. The others hold 0."""
        if self.actions.equals(actions):
            return self.values
        wide = np.zeros((len(self.values), len(actions)))
        wide[:, match(self.actions, actions)] = self.values
        return wide

    def at(self, labels: Array) -> Array:
        """Each row's entry for its own label, or 0."""
        places = match(labels, self.actions)
        return np.where(places >= 0, self.values[np.arange(places.size), places], 0.0)

    def cells(self) -> list[list[float]] | list[dict[str, float]]:
        """A list for each row where the actions are 0, 1 and so on. Otherwise a dict, with keys that files can hold."""
        if self.actions.dtype.kind in "iu" and self.actions.tolist() == list(range(len(self.actions))):
            return self.values.tolist()
        keys = [str(action) for action in self.actions.tolist()]
        return [dict(zip(keys, row, strict=True)) for row in self.values.tolist()]


def draw_columns(probabilities: Array, rng: np.random.Generator) -> Array:
    """One column of each row, drawn with that row's probabilities."""
    cumulative = np.cumsum(probabilities, axis=1)
    return (cumulative <= rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=1)


def best_columns(scores: Array, offered: Array | None) -> Array:
    """Each row's first highest score among the actions on offer."""
    return (scores if offered is None else np.where(offered, np.nan_to_num(scores), -np.inf)).argmax(axis=1)


def with_exploration(favourites: Array, theta: float, width: int, offered: Array | None) -> Array:
    """`theta` on each row's favourite column, and the rest evenly on those on offer."""
    even = 1 / width if offered is None else offered / offered.sum(axis=1, keepdims=True)
    return theta * (favourites[:, None] == np.arange(width)) + (1 - theta) * even


def action_index(actions: Actions) -> pd.Index:
    if isinstance(actions, numbers.Integral):
        return pd.RangeIndex(check_count(actions, "The number of actions"))
    listed = list(actions) if isinstance(actions, set | frozenset) else actions
    index = text_index(listed) if isinstance(listed, list | np.ndarray) else None
    index = pd.Index(listed) if index is None else index
    if index.empty or not index.is_unique:
        raise ValueError("actions must be a count, or a list of distinct labels with at least one entry.")
    return index


def locate(index: pd.Index, labels: Array, contexts: Contexts, what: str = "action") -> Array:
    """Each label's position in `index`."""
    found = match(labels, index)
    if (unknown := np.flatnonzero(found < 0)).size:
        known = ", ".join(map(repr, index[:8].tolist())) + (", ..." if len(index) > 8 else "")
        raise ValueError(
            f"The {what} {labels[unknown[:1]].tolist()[0]!r} at row {contexts.positions[unknown[0]]} is unknown "
            f"to the policy, which knows {known}. Use the same labels in both."
        )
    return found


def by_label(values: ArrayLike, own: pd.Index | None, actions: pd.Index, absent: float) -> Array:
    """Columns that are labelled `own`, put in the order of `actions`. Those that are left out hold `absent`."""
    table = np.asarray(values, dtype=float)
    if own is None or table.ndim != 2 or own.equals(actions):
        return table
    places = match(own, actions)
    if (places < 0).all() and len(own) == len(actions):  # The actions are new names for the columns.
        return table
    if (places < 0).any() or np.unique(places).size < places.size:
        raise ValueError(
            f"The policy gave columns for {examples(own)}, but its actions are {examples(actions)}. "
            "Use the same labels in both, or give an array in the order of the actions."
        )
    ordered = np.full((len(table), len(actions)), absent)
    ordered[:, places] = table
    return ordered


def column_labels(values: object, actions: pd.Index) -> pd.Index | None:
    """A frame's columns, unless they are only the numbers that pandas gives to columns without names."""
    frame = None if isinstance(values, np.ndarray | dict) else as_frame(values)
    if frame is None or (
        isinstance(frame.columns, pd.RangeIndex) and frame.columns.equals(pd.RangeIndex(len(actions)))
    ):
        return None
    return frame.columns


def checked_table(values: ArrayLike, contexts: Contexts, width: int) -> Array:
    table = np.asarray(values, dtype=float)
    if table.shape != (contexts.size, width):
        raise ValueError(
            f"The policy gave probabilities of shape {table.shape} for {contexts.size} rows and {width} "
            "actions. Give one row per context and one column per action."
        )
    sums = table.sum(axis=1)
    if (bad := np.flatnonzero(~((np.abs(sums - 1) <= 1e-3) & (table.min(axis=1) >= 0)))).size:
        raise ValueError(
            f"The policy's probabilities for row {contexts.positions[bad[0]]} add to {sums[bad[0]]:g}, the "
            f"least being {table[bad[0]].min():g}. They must add to 1, and none may be negative."
        )
    return table
