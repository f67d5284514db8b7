"""Rewards from a table of events, such as orders: summed by id, and 0 for an id with none."""

from __future__ import annotations

from dataclasses import replace

import duckdb
import narwhals as nw

from .._text import listing, normal
from .cells import decimal_marks, is_empty_sql, number_sql, raw_sql
from .engines import Frame, count_rows
from .joining import count_ids, id_sql, repeated_ids, stacked, with_joined
from .names import find, find_usual
from .table import Table
from .workspace import Workspace

_REPEATS = (
    "stand on several rows of the log, and each of those would get all the id's events. Match on an id for each "
    "decision, by repeating --on if need be."
)


def _summed_columns(
    reward: str | None, outcomes: list[str], names: list[str], where: str, space: Workspace
) -> dict[str, str | None]:
    """From each new column to the events' own, or to None where events are counted."""
    present = set(map(normal, names))
    summed = [names[find(name, names, where)] for name in (reward, *outcomes) if name and normal(name) in present]
    if reward is None and (usual := find_usual("reward", names, where, False)):
        summed.append(usual)
    if not summed and (reward or outcomes):
        find(reward or outcomes[0], names, where)
    if not summed:
        space.note(f"The reward is the number of events in {where}. To sum one of {listing(names)}, pass --reward.")
        return {"reward": None}
    space.note(f"{listing(list(dict.fromkeys(summed)))} is summed over the events in {where}; an id with none earns 0.")
    return {name: name for name in summed}


def _unused(count: int, some: str, where: str, space: Workspace) -> None:
    if count:
        space.warn(
            f"The events of {count:,} ids in {where} match no row of the log{some}. Check that no rows are lost."
        )


def _amounts(
    events: Table,
    on: list[str],
    columns: list[str | None],
    space: Workspace,
    decimal: str | None,
    missing: float | None,
) -> duckdb.DuckDBPyRelation:
    """The columns id, s0, s1 and so on, checked."""
    positions = [None if name is None else find(name, events.names, events.name) for name in columns]
    marks, rows, cells = (
        decimal_marks(events, [i for i in positions if i is not None], space, decimal),
        events.relation,
        list[str](),
    )
    for name, column in zip(columns, positions, strict=True):
        cell = "1.0" if column is None else number_sql(events, column, marks.get(column))
        if column is not None:
            cell = (
                cell
                if missing is None
                else f"CASE WHEN {is_empty_sql(events, column)} THEN {missing!r} ELSE {cell} END"
            )
            is_valid = f"coalesce(({cell}) * 0 = 0, false)"
            bad = rows.filter(f"NOT {is_valid}").project(f"row, {raw_sql(events, column)}::VARCHAR")
            for row, text in bad.order("row").limit(1).fetchall():
                shown = (
                    "the cell is empty (--missing-reward says what that means)"
                    if text is None
                    else f"the value is {text[:80]!r}"
                )
                place = f"{events.name}, {events.place(row)}, column {name!r}"
                space.reject(place, f"{shown}, but it must be a number", bad.count("*").fetchall()[0][0])
                rows = rows.filter(is_valid)
        cells.append(f"({cell})::DOUBLE AS s{len(cells)}")
    return rows.project(", ".join([f"{id_sql(events, on)} AS id", *cells]))


def with_reward_events(
    logs: list[Table],
    events: list[Table],
    on: list[str],
    reward: str | None,
    outcomes: list[str],
    space: Workspace,
    decimal: str | None,
    missing: float | None,
) -> list[Table]:
    where = events[0].name
    columns = _summed_columns(
        reward, outcomes, [n for n in events[0].names if normal(n) not in map(normal, on)], where, space
    )
    rows = stacked([_amounts(table, on, list(columns.values()), space, decimal, missing) for table in events])
    sums = rows.aggregate(", ".join(["id", *(f"sum(s{i}) AS s{i}" for i in range(len(columns)))]), "id").set_alias(
        "sums"
    )
    ids = stacked([table.relation.project(f"{id_sql(table, on)} AS id") for table in logs]).set_alias("log")
    if (repeats := repeated_ids(ids))[0]:
        raise ValueError(f"In {logs[0].name}, {repeats[0]:,} ids, such as {repeats[1]}, {_REPEATS}")
    if unnamed := count_ids(ids.filter("id IS NULL"))[0]:
        space.reject(logs[0].name, f"{unnamed:,} rows have no {listing(on)}, so their events cannot be found", unnamed)
    unused, some = count_ids(sums.join(ids, "id", how="anti"))
    if unused and unused == count_ids(sums)[0]:
        raise ValueError(f"No id in {where}, such as {some}, is in the log, which has {count_ids(ids)[1]}. Check --on.")
    _unused(unused, f": {some}", where, space)

    joined, cells = [], {name: f"coalesce(s{i}, 0)" for i, name in enumerate(columns)}
    for table in logs:
        names = [f"{name}_original" if normal(name) in map(normal, columns) else name for name in table.names]
        named = replace(table, names=names, relation=table.relation.filter(f"({id_sql(table, on)}) IS NOT NULL"))
        joined.append(with_joined(named, sums, on, cells, space, how="left"))
    return joined


def with_lazy_events(
    log: Frame,
    events: Frame,
    on: list[str],
    reward: str | None,
    outcomes: list[str],
    space: Workspace,
    missing: float | None,
) -> Frame:
    """The same for two frames on one engine."""
    where, names = "the frame of events", events.collect_schema().names()
    for name in on:
        find(name, names, where), find(name, log.collect_schema().names(), "The frame")
    columns = _summed_columns(reward, outcomes, [name for name in names if name not in on], where, space)
    cells = {
        new: nw.lit(1.0) if own is None else nw.col(own).cast(nw.Float64).fill_nan(None) for new, own in columns.items()
    }
    amounts = events.with_columns(
        **{new: cell if missing is None else cell.fill_null(missing) for new, cell in cells.items()}
    )
    for name in columns:
        if count := count_rows(amounts.filter(nw.col(name).is_null())):
            space.reject(
                f"In {where}, column {name!r}",
                f"{count:,} cells are empty (missing_reward= says what that means)",
                count,
            )
    if repeats := count_rows(log.group_by(on).agg(nw.len()).filter(nw.col("len") > 1)):
        raise ValueError(f"In the frame, {repeats:,} ids {_REPEATS}")
    sums = amounts.group_by(on).agg(nw.col(*columns).sum())
    if (unused := count_rows(sums.join(log.select(on), on=on, how="anti"))) and unused == count_rows(sums):
        raise ValueError(f"No id in {where} is in the log. Check on=.")
    _unused(unused, "", where, space)
    kept = log.rename({name: f"{name}_original" for name in log.collect_schema().names() if name in columns})
    return kept.join(sums, on=on, how="left").with_columns(nw.col(*columns).fill_null(0.0))
