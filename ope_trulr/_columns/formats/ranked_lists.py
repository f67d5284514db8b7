"""Logs with one row for each ranking, opened into a row for each item; and events on those items.

Metarank writes rankings and interactions into one file of JSON Lines. OpenSearch's User Behavior Insights (UBI) keeps
one index of queries and another of events.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..._notes import reading_option
from ..._text import listing, normal
from ..cells import label_sql, raw_sql
from ..names import ITEMS, SLATES, USUAL, among, find
from ..nested import distinct_entries, json_sql, nesting_in, typed_sql, with_columns
from ..table import TYPED, Table
from ..workspace import Workspace, json_pointer, literal

_LONGEST = 1 << 20
"""An item's row number is its ranking's times this, plus its place."""
_METARANK = {"event", "id", "items"}
_UBI_ITEM = "event_attributes", "object", "object_id"
_EVENT_TYPES = ("action_name", "type", "event_type")


class ListColumns(NamedTuple):
    slate: str
    action: str
    position: str

    @classmethod
    def among(cls, names: Sequence[str], slate: str | None, action: str | None, position: str | None) -> ListColumns:
        """Those that are not named are found by their usual names."""
        if set(names) >= _METARANK:
            return cls(slate or "id", action or "items", position or "position")
        slates = among(["slate"], names) or among(SLATES, names) or ["slate"]
        actions = among(["action"], names) or among(ITEMS, names) or among(USUAL["action"], names) or ["action"]
        return cls(slate or slates[0], action or actions[0], position or "position")


def _has(table: Table, name: str) -> bool:
    return normal(name) in map(normal, table.names)


def _cell(table: Table, name: str) -> str:
    return raw_sql(table, find(name, table.names, table.name))


def _count(table: Table, condition: str) -> int:
    return table.relation.filter(condition).count("*").fetchall()[0][0]


def _with(table: Table, new: dict[str, str], space: Workspace) -> Table:
    return replace(with_columns(table, {}, new, space), typed=True) if new else table


def _without(table: Table, names: Sequence[str]) -> Table:
    kept = [i for i, name in enumerate(table.names) if name not in names]
    cells = ", ".join(f"c{own} AS c{i}" for i, own in enumerate(kept))
    return replace(table, names=[table.names[i] for i in kept], relation=table.relation.project(f"{cells}, row"))


def _with_fields(table: Table, column: str, space: Workspace) -> Table:
    """Metarank's lists of names and values, as columns."""
    if column not in table.names:
        return table
    names, values = (f"({json_sql(table, column)} {path})" for path in ("->> '$[*].name'", "-> '$[*].value'"))
    found = distinct_entries([table], lambda _: names)
    fields = {name: typed_sql(f"{values}[list_position({names}, {literal(name)})]") for name in found}
    return _without(_with(table, fields, space), [column])


def is_metarank(table: Table) -> bool:
    return set(table.names) >= _METARANK


def metarank_rankings(table: Table, space: Workspace) -> Table:
    rankings = replace(table, relation=table.relation.filter(f"{_cell(table, 'event')} = 'ranking'"))
    return _with_fields(_without(rankings, ["ranking", "item", "type"]), "fields", space)


def metarank_interactions(table: Table) -> Table:
    if not {"ranking", "item", "type"} <= set(table.names):
        raise ValueError(
            f"{table.name} has no interactions with a ranking. Add them, or pass {reading_option('reward_events')}."
        )
    interactions = replace(table, relation=table.relation.filter(f"{_cell(table, 'event')} = 'interaction'"))
    return _without(interactions, ["id", "items", "fields"])


def _place_of_item(table: Table, row: int) -> str:
    return f"{table.place(row // _LONGEST)}, item {row % _LONGEST + 1}"


def _lists_beside(table: Table, items: str, outcomes: Sequence[str], space: Workspace) -> tuple[list[str], list[str]]:
    """The lists that have an entry for each item; and the outcomes that list the items which earned them."""
    parallel, of_items = [], []
    for name in (name for name in table.positions if name != items and nesting_in(table, name) == "list"):
        lengths = (f"coalesce(json_array_length({json_sql(table, each)}), 0)" for each in (name, items))
        unequal = table.relation.filter(" <> ".join(lengths)).project("row").order("row").limit(1).fetchall()
        if not unequal:
            parallel.append(name)
        elif normal(name) in map(normal, outcomes):
            of_items.append(name)
        elif normal(name) in map(normal, space.wanted):
            raise ValueError(
                f"{table.name}, {table.place(unequal[0][0])}: the list in {name!r} is not as long as that in "
                f"{items!r}. Give it an entry for each item, with null where there is none."
            )
    return parallel, of_items


def _entries(table: Table, items: str) -> dict[str, str]:
    """The SQL of what one `entry` of the list holds: the item's id, and where it is an object, its other keys."""
    keys = distinct_entries([table], lambda own: f"flatten(json_keys({json_sql(own, items)}, '$[*]'))")
    if not keys:
        return {items: typed_sql("entry")}
    if not (ids := among(["id"], keys) or among([*ITEMS, *USUAL["action"]], keys)):
        raise ValueError(f"The items in {items!r} have the keys {listing(keys)}. Name the key with each one's id 'id'.")
    named = {items if key == ids[0] else f"{items}.{key}" if _has(table, key) else key: key for key in keys}
    return {name: typed_sql(f"entry -> {json_pointer(key)}") for name, key in named.items()}


def item_rows(table: Table, columns: ListColumns, outcomes: Sequence[str], space: Workspace) -> Table:
    """A table that already has a row for each item stays as it is."""
    items = table.names[find(columns.action, table.names, table.name)]
    if nesting_in(table, items) != "list":
        return table
    parallel, of_items = _lists_beside(table, items, outcomes, space)
    listed = json_sql(table, items)
    space.skipped["rankings with no items left out"] += _count(table, f"coalesce(json_array_length({listed}), 0) = 0")

    cells = {name: f"c{i}" for name, i in table.positions.items()} | _entries(table, items)
    cells |= {name: typed_sql(f"entry{table.positions[name]}") for name in parallel}
    for name in of_items:
        earned = f"list_contains({json_sql(table, name)} ->> '$[*]', ltrim({cells[items]}, chr({ord(TYPED)})))"
        cells[name] = f"coalesce({earned}, false)::DOUBLE"
    for name, otherwise in ((columns.slate, "row"), (columns.position, "place")):
        if normal(name) not in map(normal, cells):
            cells[name] = otherwise

    opened = [f"unnest({listed} -> '$[*]') AS entry", f"generate_subscripts({listed} -> '$[*]', 1) AS place"]
    opened += [f"unnest({json_sql(table, name)} -> '$[*]') AS entry{table.positions[name]}" for name in parallel]
    rows = table.relation.project(f"*, {', '.join(opened)}").project(
        ", ".join([*cells.values(), f"row * {_LONGEST} + place - 1"])
    )
    blank = replace(table, names=[], typed=True, from_tool=True, place=partial(_place_of_item, table))
    space.note(f"Each row of {table.name} is a ranking, whose items are in {items!r}.")
    opened_table = blank.restaged(rows, list(cells), space)
    return _with_fields(opened_table, "fields", space) if is_metarank(table) else opened_table


def with_log_ids(table: Table, columns: ListColumns, space: Workspace) -> Table:
    """A second table, with its ids of the slate and of the item under the log's names for them."""
    new = {}
    if not _has(table, columns.slate) and (slates := among(SLATES, table.names)):
        new[columns.slate] = f"c{table.positions[slates[0]]}"
    if not _has(table, columns.action):
        if items := among([*ITEMS, *USUAL["action"]], table.names):
            new[columns.action] = f"c{table.positions[items[0]]}"
        elif _UBI_ITEM[0] in table.names:
            new[columns.action] = typed_sql(f"({json_sql(table, _UBI_ITEM[0])}) -> {json_pointer(*_UBI_ITEM[1:])}")
    return _with(table, new, space)


def with_event_types(events: Table, columns: ListColumns, outcomes: Sequence[str], space: Workspace) -> Table:
    """Where events have a type, such as "click", each outcome that is no column of theirs counts those of its type."""
    kinds, counted = among(_EVENT_TYPES, events.names), [name for name in outcomes if not _has(events, name)]
    if not (kinds and counted):
        return events
    kind = _cell(events, kinds[0])
    types = distinct_entries([events], lambda _: f"[{kind}]")
    if counted[0] == outcomes[0] and counted[0] not in types:
        raise ValueError(
            f"{events.name} has no event whose {kinds[0]!r} is {counted[0]!r}; it has {listing(types)}. Name one of "
            f"those with {reading_option('reward')}."
        )
    counted = [name for name in counted if name in types]
    if not any(_has(events, name) for name in outcomes):
        events = replace(events, relation=events.relation.filter(f"{kind} IN ({', '.join(map(literal, counted))})"))
    ids = (label_sql(events, find(name, events.names, events.name)) for name in columns[:2])
    is_of_no_item = " OR ".join(f"({each}) IS NULL" for each in ids)
    space.skipped["events outside any ranking left out"] += _count(events, is_of_no_item)
    events = replace(events, relation=events.relation.filter(f"NOT ({is_of_no_item})"))
    return _with(events, {name: f"coalesce({kind} = {literal(name)}, false)::DOUBLE" for name in counted}, space)
