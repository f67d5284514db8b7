"""Columns from a second file, such as a candidate's scores, joined to the log on an id."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from pathlib import Path

import duckdb

from .._labels import examples
from .._notes import Note, reading_option
from .._text import normal
from .cells import label_sql
from .names import USUAL_TARGETS, find
from .table import Table
from .workspace import Workspace

_EVENTS_HINT = Note(
    " If that file lists events, such as orders, pass it as {option}: its rows are then summed by id, and an id with "
    "none earns 0.",
    option=reading_option("reward_events"),
)


def id_sql(table: Table, on: list[str]) -> str:
    return " || ' / ' || ".join(label_sql(table, find(name, table.names, table.name)) for name in on)


def stacked(relations: list[duckdb.DuckDBPyRelation]) -> duckdb.DuckDBPyRelation:
    return reduce(duckdb.DuckDBPyRelation.union, relations)


def count_ids(ids: duckdb.DuckDBPyRelation) -> tuple[int, str]:
    """How many there are, and some of them."""
    first = ids.project("id").distinct().order("id").limit(6).fetchall()
    return ids.count("*").fetchall()[0][0], examples("" if each is None else each for (each,) in first)


def repeated_ids(rows: duckdb.DuckDBPyRelation) -> tuple[int, str]:
    return count_ids(rows.filter("id IS NOT NULL").aggregate("id, count(*) AS n", "id").filter("n > 1"))


def _one_row_each(
    scores: list[Table], on: list[str], names: list[str], space: Workspace, hint: str
) -> duckdb.DuckDBPyRelation:
    """The columns id, s0, s1 and so on."""
    each = []
    for table in scores:
        cast = "::VARCHAR" * (len(scores) > 1 and any(own.typed or own.delimiter for own in scores))
        cells = ", ".join(f"c{find(name, table.names, table.name)}{cast} AS s{i}" for i, name in enumerate(names))
        each.append(table.relation.project(f"{id_sql(table, on)} AS id, {cells}"))
    rows = stacked(each)
    repeats, some = repeated_ids(rows)
    if repeats and (clashes := repeated_ids(rows := rows.distinct()))[0]:
        raise ValueError(
            f"{scores[0].name} has different rows for {clashes[0]:,} repeated ids: {clashes[1]}. Keep one row for "
            f"each, or join on more columns.{hint}"
        )
    if repeats:
        space.warn(f"{scores[0].name} repeats {repeats:,} ids with the same values, which are used once: {some}.{hint}")
    return rows


def _new_name(name: str, scores: Table, log: Table, space: Workspace) -> str:
    if normal(name) not in map(normal, log.names):
        return name
    renamed = f"{Path(scores.name).stem}.{name}"
    tell = space.warn if normal(name) in (*map(normal, space.wanted), *USUAL_TARGETS) else space.note
    tell(f"Both files have a column {name!r}. That name means the log's; the joined one is {renamed!r}.")
    return renamed


def with_joined(
    table: Table,
    rows: duckdb.DuckDBPyRelation,
    on: list[str],
    cells: dict[str, str],
    space: Workspace,
    how: str = "inner",
) -> Table:
    """`cells` has SQL by name, over the columns of `rows`, of which one is `id`."""
    own = [f"c{i}" for i in range(len(table.names))]
    left = table.relation.project(f"{', '.join(own)}, row, {id_sql(table, on)} AS id").set_alias("log")
    joined = left.join(rows, "id", how=how).project(", ".join([*own, *cells.values(), "row"])).order("row")
    return table.restaged(joined, list(cells), space)


def join_scores(
    logs: list[Table], scores: list[Table], on: list[str], space: Workspace, has_reward: bool
) -> list[Table]:
    """`has_reward` says that the reward is among the `scores`, which may then be events."""
    hint = str(_EVENTS_HINT) if has_reward else ""
    source = scores[0]
    names = [name for name in source.names if name and normal(name) not in map(normal, on)]
    if not names:
        raise ValueError(f"{source.name} has no column to join, but for the id. Add the candidate's scores to it.")
    rows = _one_row_each(scores, on, names, space, hint).set_alias("scores")
    ids = stacked([table.relation.project(f"{id_sql(table, on)} AS id") for table in logs]).set_alias("log")
    unmatched, unused = count_ids(ids.join(rows, "id", how="anti")), count_ids(rows.join(ids, "id", how="anti"))
    if unmatched[0]:
        others = f", which has {unused[1]} unmatched" if unused[0] else ""
        problem = f"the ids of {unmatched[0]:,} rows, such as {unmatched[1]}, are not in {source.name}{others}"
        if has_reward and not space.drop_invalid:
            raise ValueError(f"{logs[0].name}: {problem}.{hint}")
        space.reject(logs[0].name, problem, unmatched[0])
        space.warn(f"Dropped from {logs[0].name}: {problem}.{hint}")
    elif unused[0]:
        space.warn(
            f"{unused[0]:,} ids in {source.name} are not in the log: {unused[1]}. Check that no events are lost."
        )
    if (repeats := repeated_ids(ids))[0]:
        space.warn(
            f"{repeats[0]:,} ids stand on several rows of the log, which get the same joined values: {repeats[1]}. "
            "That is right only if the values do not depend on the row's own action or context."
        )

    return [
        replace(
            with_joined(
                table, rows, on, {_new_name(name, source, table, space): f"s{i}" for i, name in enumerate(names)}, space
            ),
            typed=table.typed or any(each.typed for each in scores),
        )
        for table in logs
    ]
