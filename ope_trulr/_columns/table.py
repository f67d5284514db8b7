"""One file or frame as a DuckDB relation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import duckdb

from .workspace import Workspace

TYPED = "\x01"
"""Stands before a number in a text column that its source held as a number, so that no decimal mark applies to it."""
UNSAVED = "(a formula with no saved value)"


class Implied(NamedTuple):
    """The setting that a log's format implies. A frame keeps it in `attrs["setting"]`, as a dict."""

    kind: Literal["episode", "slate"]
    ratios: str
    length: int | None = None
    continuous: bool = False


def by_number(row: int) -> str:
    return f"row {row + 1}"


@dataclass
class Table:
    """`relation` has columns c0, c1, ... for `names`, and `row`, which counts from 0."""

    name: str
    names: list[str]
    relation: duckdb.DuckDBPyRelation
    place: Callable[[int], str] = by_number
    delimiter: str | None = None
    typed: bool = False
    """Whether cells may be marked `TYPED`, or be `UNSAVED`."""
    continuous: bool = False
    implied: Implied | None = None
    features: tuple[str, ...] = ()
    """The columns that the format itself calls contexts."""
    from_tool: bool = False
    """Whether its rows were made from a tool's events, and so none can be a spreadsheet's summary."""
    parsed: dict[str, str] = field(default_factory=dict)
    """From the SQL that reads a text column to a cheaper equal."""
    label_counts: dict[int, dict[str, int] | None] = field(default_factory=dict)
    """For a column of actions: the rows with each label, or None unless its cells are few and need no reading."""

    def restaged(self, rows: duckdb.DuckDBPyRelation, added: list[str], space: Workspace) -> Table:
        """With the `added` columns. `rows` has this table's columns, then those, and then `row`."""
        width = len(self.names) + len(added)
        relation = space.stage(rows.sql_query()).project("".join(f"c{i}, " for i in range(width)) + f"c{width} AS row")
        return replace(self, names=[*self.names, *added], relation=relation, parsed={}, label_counts={})

    @cached_property
    def positions(self) -> dict[str, int]:
        """Of each name that stands once."""
        counts = Counter(self.names)
        return {name: i for i, name in enumerate(self.names) if counts[name] == 1}

    @cached_property
    def types(self) -> dict[str, str]:
        """Each column's SQL type."""
        return dict(zip(self.relation.columns, map(str, self.relation.types), strict=True))
