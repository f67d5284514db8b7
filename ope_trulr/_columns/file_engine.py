"""Files, and frames from memory, as one log under DuckDB."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import fields, replace
from functools import cached_property

import duckdb
import narwhals as nw
import pandas as pd

from .._text import normal
from .._types import Record
from .cells import choice_sql, decimal_marks, is_text, label_sql, number_sql, parsed_once, plain_label_counts, raw_sql
from .engines import LABELS, MOST_ACTIONS, UNCHECKED, Frame, Nesting, Wanted, check_action_count
from .names import find
from .nested import distinct_entries, entry_sql, json_sql, members_sql, nesting_in, path_sql, with_columns
from .table import Table
from .vocabulary import MOST_LABELS
from .workspace import Workspace, literal

_WHOLE_TYPES = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")
_Positions = dict[str, int | None]
"""Of each alias's column in one table."""


def _position(table: Table, name: str, kind: str) -> int | None:
    if name in table.positions:
        return table.positions[name]
    if kind in UNCHECKED and normal(name) not in map(normal, table.names):
        return None
    return find(name, table.names, table.name)


class Files:
    def __init__(self, tables: list[Table], space: Workspace, decimal: str | None) -> None:
        self._tables, self.space, self.decimal = tables, space, decimal
        self.name, self.names = tables[0].name, list(tables[0].names)
        self.commas = decimal == ","
        """Whether decimal commas have been met."""
        self._selected: dict[Hashable, Frame] = {}
        self._marks: dict[Hashable, dict[int, str]] = {}
        self.continuous = any(table.continuous for table in tables)
        self.implied = tables[0].implied
        for table in tables:
            if (table.implied and table.implied[:2]) != (self.implied and self.implied[:2]):
                raise ValueError(f"{table.name} and {self.name} log different kinds of event. Evaluate them apart.")
            if self.implied and table.implied and table.implied.length != self.implied.length:
                self.implied = self.implied._replace(length=None)

    @property
    def tables(self) -> list[Table]:
        if self.space.lost:
            raise ValueError(f"{self.space.lost.path} has changed or gone since it was read. Scan and fit again.")
        return self._tables

    def __getstate__(self) -> tuple[Record, list[tuple[Record, str]]]:
        """A table is kept as its query. It no longer knows each row's line."""
        kept = [field.name for field in fields(Table) if field.name not in ("relation", "place")]
        tables = [({name: getattr(each, name) for name in kept}, each.relation.sql_query()) for each in self._tables]
        return vars(self) | {"_tables": [], "_selected": {}}, tables

    def __setstate__(self, state: tuple[Record, list[tuple[Record, str]]]) -> None:
        vars(self).update(state[0])
        if not self.space.lost:
            self._tables = [Table(relation=self.space.engine.sql(query), **kept) for kept, query in state[1]]

    def select(self, wanted: Wanted) -> Frame:
        if (key := tuple(wanted.items())) not in self._selected:
            self._selected[key] = self._project(wanted)
        return self._selected[key]

    def _decimal_marks(self, table: Table, wanted: Wanted, positions: _Positions) -> dict[int, str]:
        kinds = [(column, wanted[alias][1]) for alias, column in positions.items() if column is not None]
        checked = sorted({column for column, kind in kinds if kind not in (*LABELS, *UNCHECKED)})
        if (key := (table.name, *checked)) not in self._marks:
            self._marks[key] = decimal_marks(table, checked, self.space, self.decimal)
        guessed = [column for column, kind in kinds if kind == "guess"]
        marks = decimal_marks(table, guessed, None, self.decimal) | self._marks[key]
        if "," in marks.values() and self.decimal is None:
            self.commas = True
            self.space.note(f"{table.name}: numbers are read with decimal commas.")
        return marks

    @staticmethod
    def _label_counts(table: Table, column: int) -> dict[str, int] | None:
        return plain_label_counts(table, column) if is_text(table, column) else None

    def label_counts(self, name: str) -> pd.Series | None:
        """The rows with each label in a column of actions, where that is known with no further pass."""
        total = Counter[str]()
        for table in self.tables:
            column = _position(table, name, "choice")
            if column is None or (counts := self._label_counts(table, column)) is None:
                return None
            total.update(counts)
        return pd.Series(total, dtype="int64").sort_index() if 0 < len(total) <= MOST_LABELS else None

    def _cells(self, number: int, wanted: Wanted, own: _Positions, whole: dict[str, bool]) -> duckdb.DuckDBPyRelation:
        """Of one table. Each checked column has its text beside it, for messages."""
        table = self._tables[number]
        marks, readings, plain = self._decimal_marks(table, wanted, own), {}, {}
        as_they_are = {
            alias: column is not None and wanted[alias][1] == "choice" and self._label_counts(table, column) is not None
            for alias, column in own.items()
        }
        for alias, (_, kind) in wanted.items():
            if (column := own[alias]) is None:
                readings[alias] = f"NULL::{'DOUBLE' if kind == 'guess' else 'VARCHAR'}"
            elif kind == "raw" or as_they_are[alias] or (kind in (*LABELS, "spelt") and whole[alias]):
                readings[alias] = raw_sql(table, column)
            else:
                is_label = kind in (*LABELS, "spelt")
                readings[alias] = label_sql(table, column) if is_label else number_sql(table, column, marks.get(column))
                if alias == "step":  # Its cells may be dates.
                    readings[alias] = f"coalesce({readings[alias]}, epoch(TRY_CAST(c{column}::VARCHAR AS TIMESTAMPTZ)))"
                if kind not in UNCHECKED and is_text(table, column):
                    plain[readings[alias]] = f"c{column}" if is_label else f"TRY_CAST(c{column} AS DOUBLE)"
        table = self._tables[number] = parsed_once(table, plain, self.space)

        cells = [f"{number} AS file", "row"]
        for alias, (_, kind) in wanted.items():
            cell = table.parsed.get(readings[alias], readings[alias])
            may_be_missing = kind == "choice" and not (whole[alias] or as_they_are[alias])
            cells.append(f"{choice_sql(cell) if may_be_missing else cell} AS {alias}")
            if kind not in UNCHECKED and (column := own[alias]) is not None:
                cells.append(f"{raw_sql(table, column)}::VARCHAR AS {alias}_text")
        return table.relation.project(", ".join(cells))

    def _project(self, wanted: Wanted) -> Frame:
        positions = [{alias: _position(table, *column) for alias, column in wanted.items()} for table in self.tables]
        pairs = list(zip(self.tables, positions, strict=True))
        # Labels that are whole numbers in every file stay as they are, which is much faster.
        whole = {
            alias: all(table.types.get(f"c{own[alias]}", "").removeprefix("U") in _WHOLE_TYPES for table, own in pairs)
            for alias in wanted
        }
        relations = [self._cells(number, wanted, own, whole) for number, own in enumerate(positions)]
        while len(relations) > 1:  # Pairwise, as thousands of files would nest too deep in a chain.
            twos = [relations[i : i + 2] for i in range(0, len(relations), 2)]
            relations = [two[0].union(two[1]) if len(two) == 2 else two[0] for two in twos]
        return nw.from_native(relations[0])

    def nesting(self, name: str) -> Nesting | None:
        return nesting_in(self.tables[0], name)

    def _add(self, parsed: Callable[[Table], dict[str, str]], new: dict[str, str]) -> None:
        self._tables = [with_columns(table, parsed(table), new, self.space) for table in self.tables]
        self.names += [name for name in new if name not in self.names]

    def unnest(self, name: str, into: str, offers: str | None = None) -> None:
        nesting = self.nesting(name) or "list"
        offers = offers if nesting == "list" else None

        def labels(table: Table) -> str:
            cell = json_sql(table, name)
            keys = f"json_keys({cell})" if nesting == "dict" else f"range(json_array_length({cell})::BIGINT)::VARCHAR[]"
            members = offers and members_sql(table, offers)
            return (
                f"CASE WHEN json_array_length({cell}) = len({members}) THEN {members} ELSE {keys} END"
                if offers
                else keys
            )

        found = distinct_entries(self.tables, labels)
        check_action_count(len(found), name)
        self._add(
            lambda table: {"cell": json_sql(table, name), "members": members_sql(table, offers) if offers else "NULL"},
            {f"{into}[{label}]": entry_sql(label, nesting, bool(offers)) for label in found},
        )

    def add_path(self, name: str, column: str, keys: list[str]) -> bool:
        self._add(lambda table: {"cell": json_sql(table, column)}, {name: path_sql(keys)})
        self._tables = [replace(table, typed=True) for table in self._tables]
        self._selected.clear()
        return any(t.relation.filter(f"c{t.positions[name]} IS NOT NULL").limit(1).fetchall() for t in self._tables)

    def add_members(self, name: str, into: str, count: str) -> None:
        found = distinct_entries(self.tables, lambda table: members_sql(table, name))
        each = {f"{into}[{label}]": f"list_contains(members, {literal(label)})::DOUBLE" for label in found}
        new = {count: "len(list_distinct(members))::DOUBLE"} | (each if len(found) <= MOST_ACTIONS else {})
        self._add(lambda table: {"members": members_sql(table, name)}, new)

    @cached_property
    def sizes(self) -> list[int]:
        """The rows of each table."""
        return [table.relation.count("*").fetchall()[0][0] for table in self.tables]

    def with_many_values(self, names: list[str], least: int, some_rows: Callable[[Frame], Frame]) -> list[str]:
        """Those that show so many values in `some_rows`, and hold no lists, structs or probabilities."""
        first = self.tables[0]
        kinds = {name: first.types[f"c{find(name, first.names, first.name)}"] for name in names}
        if not (plain := [name for name in names if not re.search(r"^STRUCT|^MAP|]$", kinds[name])]):
            return []
        raw = {f"key{i}": (name, "raw") for i, name in enumerate(plain)}
        is_share = "bool_and({0} IS NULL OR coalesce(TRY_CAST({0}::VARCHAR AS DOUBLE) BETWEEN 0 AND 1, false))"
        counted = [f"CASE WHEN {is_share.format(alias)} THEN 0 ELSE count(DISTINCT {alias}) END" for alias in raw]
        counts = some_rows(self.select(raw)).to_native().aggregate(", ".join(counted))
        return [name for name, count in zip(plain, counts.fetchall()[0], strict=True) if count >= least]

    def holds_text(self, name: str) -> bool:
        """Whether the column comes as text, as it does where some file lacks it."""
        positions = ((table, _position(table, name, "raw")) for table in self.tables)
        return any(column is None or is_text(table, column) for table, column in positions)

    def lacking(self, name: str) -> Table | None:
        """The first table without this column."""
        return next((table for table in self.tables if _position(table, name, "raw") is None), None)

    def first(self, frame: Frame, condition: nw.Expr) -> tuple[str | None, Record]:
        rows = frame.filter(condition).sort("file", "row").head(1).collect().rows(named=True)
        if not rows:
            return None, {}
        return self.place(rows[0]["file"], rows[0]["row"]), rows[0]

    def place(self, file: int, row: int) -> str:
        return f"{self.tables[file].name}, {self.tables[file].place(row)}"
