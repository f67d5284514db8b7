"""A log with a row for each item on offer: which list it belongs to, and where it was shown."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import as_vector
from .._labels import examples
from .._logs.contexts import Contexts
from .._logs.log import Layout
from .._types import Array

_POSITIONS_IN_BLOCK = 1000
"""Lists are worked on together, with about so many positions in all, which keeps the arrays in the cache."""


def numbers_with_gaps(contexts: Contexts, name: str) -> Array:
    values = contexts.column(name)
    if values.dtype != object:
        return as_vector(values, name)
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (words := np.flatnonzero(np.isnan(numbers) & ~pd.isna(values))).size:
        raise ValueError(
            f"{name} is {values[words[0]]!r} for {name_item(contexts, words[0])}, which is not a number. Correct it."
        )
    return numbers


def _is_shown(contexts: Contexts) -> Array:
    """An item that was not shown has no position, or a negative one."""
    return numbers_with_gaps(contexts, "position") >= 0


def name_item(contexts: Contexts, row: int) -> str:
    item, slate = (examples(contexts.column(name)[row : row + 1]) for name in ("action", "slate"))
    return f"item {item} of slate {slate}"


def with_unshown_earning_nothing(log: pd.DataFrame, outcomes: Sequence[str]) -> pd.DataFrame:
    contexts = Contexts(None, log, len(log))
    is_shown, filled = _is_shown(contexts), {}
    for name in outcomes:
        values = numbers_with_gaps(contexts, name)
        if (earning := np.flatnonzero(~is_shown & (np.abs(values) > 0))).size:
            raise ValueError(
                f"The {name} of {name_item(contexts, earning[0])} is {values[earning[0]]:g}, but it has no position. "
                "An item that was not shown earns nothing. Give its position, or correct that cell."
            )
        filled[name] = np.where(is_shown, values, 0.0)
    return log.assign(**filled)


def _refuse_repeated_items(contexts: Contexts, slates: Array) -> None:
    items, distinct = contexts.coded("action")
    pairs = slates.astype(np.int64) * len(distinct) + items
    if not np.diff(np.sort(pairs)).all():
        row = int(pd.Index(pairs).duplicated().argmax())
        raise ValueError(
            f"The log has {name_item(contexts, row)} twice, and an item stands in a list once. Remove the duplicate. "
            "If a query was asked several times, give each time a slate id of its own."
        )


def _refuse_wrong_position(label: object, found: float, due: float) -> None:
    if found < due:
        raise ValueError(
            f"Slate {label} has two items at position {found:g}. Remove the duplicate. An item that was not shown "
            "takes an empty position, and each time that a query is asked takes a slate id of its own."
        )
    raise ValueError(
        f"Slate {label} has position {found:g}, where {due:g} was due. Positions must count up by 1 from the same "
        "start in every slate. Restore any rows that were lost, or number the shown items again."
    )


def layout_of_impressions(contexts: Contexts) -> Layout:
    """A list's shown items come first, in their order, and then its others."""
    slates, labels = pd.factorize(contexts.labels("slate"), sort=True)
    positions, is_shown = numbers_with_gaps(contexts, "position"), _is_shown(contexts)
    if not is_shown.any():
        raise ValueError("No row has a position, so the log shows no ranking. Check the column of positions.")
    _refuse_repeated_items(contexts, slates)

    shown, unshown = np.flatnonzero(is_shown), np.flatnonzero(~is_shown)
    order = np.concatenate([shown[np.argsort(positions[shown], kind="stable")], unshown])
    order = order[np.argsort(slates[order], kind="stable")]
    sizes, places = np.bincount(slates), np.empty(slates.size, dtype=int)
    places[order] = np.arange(slates.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)

    due = positions[shown].min() + places
    if (wrong := order[(is_shown & (positions != due))[order]]).size:
        _refuse_wrong_position(labels[slates[wrong[0]]], positions[wrong[0]], due[wrong[0]])
    return Layout("slate", slates, places, np.asarray(labels))


class Block(NamedTuple):
    """Some lists that show the same number of items."""

    rows: Array
    """Lists by places: the log's rows in the logged order, and -1 beyond the end of a list."""
    length: int
    """How many are shown."""


@dataclass(frozen=True)
class Impressions:
    contexts: Contexts
    layout: Layout

    @cached_property
    def is_shown(self) -> Array:
        return _is_shown(self.contexts)

    @cached_property
    def lengths(self) -> Array:
        """How many items each list shows."""
        return np.bincount(self.layout.units[self.is_shown], minlength=self.layout.labels.size)

    @property
    def longest(self) -> int:
        return int(self.lengths.max())

    @property
    def is_listed(self) -> Array:
        """The shown rows; and one row of any list that shows nothing, so that it still counts as a query."""
        return self.is_shown | (self.layout.places == 0)

    def by_slate(self, values: Array) -> Array:
        return np.bincount(self.layout.units, values, self.layout.labels.size)

    def blocks(self) -> Iterator[Block]:
        units, places = self.layout.units, self.layout.places
        sizes = np.bincount(units)
        starts, in_order = np.cumsum(sizes) - sizes, np.empty(units.size, dtype=int)
        in_order[starts[units] + places] = np.arange(units.size)
        for length in np.unique(self.lengths[self.lengths > 0]).tolist():
            alike = np.flatnonzero(self.lengths == length)
            alike = alike[np.argsort(sizes[alike], kind="stable")]
            step = max(_POSITIONS_IN_BLOCK // length, 1)
            for slates in np.split(alike, range(step, alike.size, step)):
                columns = np.arange(sizes[slates].max())
                rows = in_order.take(starts[slates, None] + columns, mode="clip")
                yield Block(np.where(columns < sizes[slates, None], rows, -1), length)
