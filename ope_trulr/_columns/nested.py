"""Cells of a file that hold a list or a dict, opened into a column for each entry."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from .cells import is_text
from .engines import MOST_ACTIONS, Nesting
from .names import find
from .table import TYPED, Table
from .workspace import Workspace, json_pointer, literal

_BARE_KEY = r"([{,]\s*)(-?\d+)\s*:"
_NUMPY_GAP = r"([\d.\x22])\s+([\d\x22])"


def json_sql(table: Table, name: str) -> str:
    """The cell as JSON, or NULL. Lists and dicts as Python and NumPy print them are read too."""
    cell = f"c{(column := find(name, table.names, table.name))}"
    if not is_text(table, column):
        return f"to_json({cell})"
    printed = f"""regexp_replace(replace({cell}, '''', '"'), '{_BARE_KEY}', '\\1"\\2":', 'g')"""
    spaced = f"regexp_replace({printed}, '{_NUMPY_GAP}', '\\1,\\2', 'g')"
    printed = f"CASE WHEN contains({cell}, ',') THEN {printed} ELSE {spaced} END"
    return f"CASE WHEN json_valid({cell}) THEN {cell}::JSON ELSE TRY_CAST({printed} AS JSON) END"


def members_sql(table: Table, name: str) -> str:
    return f"({json_sql(table, name)} ->> '$[*]')"


def nesting_in(table: Table, name: str) -> Nesting | None:
    """By the first cell that is filled."""
    cell = f"c{find(name, table.names, table.name)}"
    if table.types[cell] in ("DOUBLE", "FLOAT", "BIGINT", "INTEGER"):
        return None
    first = table.relation.filter(f"{cell} IS NOT NULL").limit(1).project(f"ltrim({cell}::VARCHAR)[1]").fetchall()
    return "list" if first == [("[",)] else "dict" if first == [("{",)] else None


def distinct_entries(tables: list[Table], listed: Callable[[Table], str]) -> list[str]:
    """Of a list in each row. It stops soon after `MOST_ACTIONS`."""
    each = (t.relation.project(f"unnest({listed(t)})::VARCHAR AS x").filter("x IS NOT NULL").distinct() for t in tables)
    found = {entry for entries in each for (entry,) in entries.limit(MOST_ACTIONS + 1).fetchall()}
    return sorted(found, key=lambda entry: (len(entry), entry) if entry.isdecimal() else (1000, entry))


def entry_sql(label: str, nesting: Nesting, parallel: bool) -> str:
    """From the columns `cell` and, for a list that may run `parallel` to one of labels, `members`."""
    pointer = json_pointer(label)
    entry = f"cell ->> {pointer}"
    if nesting == "list" and parallel:
        beside = f"cell ->> ('/' || (list_position(members, {literal(label)}) - 1))"
        entry = f"CASE WHEN json_array_length(cell) = len(members) THEN ({beside}) ELSE ({entry}) END"
    return f"TRY_CAST(({entry}) AS DOUBLE)"


def with_columns(table: Table, parsed: Mapping[str, str], new: Mapping[str, str], space: Workspace) -> Table:
    """`new` has SQL by name, over the `parsed` cells. The result is staged, so that they are parsed once."""
    own, new = [f"c{i}" for i in range(len(table.names))], {n: sql for n, sql in new.items() if n not in table.names}
    rows = table.relation.project(", ".join([*own, "row", *(f"{sql} AS {alias}" for alias, sql in parsed.items())]))
    return table.restaged(rows.project(", ".join([*own, *new.values(), "row"])), list(new), space)


def typed_sql(value: str) -> str:
    """From the SQL of a JSON value to text, in which a number is marked as typed."""
    is_number = f"json_type({value}) IN ('DOUBLE', 'BIGINT', 'UBIGINT')"
    return f"(CASE WHEN {is_number} THEN chr({ord(TYPED)}) ELSE '' END) || (({value}) ->> '$')"


def path_sql(keys: list[str]) -> str:
    """The value under these keys of the column `cell`."""
    return typed_sql(f"cell -> {json_pointer(*keys)}")
