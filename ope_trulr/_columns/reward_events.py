"""Rewards from a table of events, such as orders: summed by id, and 0 for an id with none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import narwhals as nw

from .._notes import Note, Option, reading_option
from .._text import listing, normal
from .cells import decimal_marks, is_empty_sql, number_sql, raw_sql
from .engines import Frame, count_rows
from .event_times import EARLY, is_early, latest_sql, stamped, time_columns
from .joining import count_ids, id_sql, repeated_ids, stacked, with_joined
from .names import among, find, find_usual
from .table import Table
from .workspace import Workspace

_REPEATS = Note(
    "stand on several rows of the log, and each of those would get all the id's events. Match on an id for each "
    "decision, with several columns in {option} if need be.",
    option=Option("on"),
)


@dataclass(frozen=True)
class Crediting:
    """What is asked of the events."""

    on: list[str]
    reward: str | None = None
    outcomes: Sequence[str] = ()
    missing_reward: float | None = None
    time: str | None = None
    """The log's column with the time of each decision."""

    def summed_columns(self, names: list[str], where: str, space: Workspace) -> dict[str, str | None]:
        """From each new column to the events' own, or to None where events are counted."""
        names, asked = (
            [name for name in names if normal(name) not in map(normal, self.on)],
            [self.reward, *self.outcomes],
        )
        summed = [names[find(name, names, where)] for name in asked if name and among([normal(name)], names)]
        if self.reward is None and (usual := find_usual("reward", names, where, False)):
            summed.append(usual)
        if not summed and any(asked):
            find(next(filter(None, asked)), names, where)
        if not summed:
            space.note(
                f"The reward is the number of events in {where}. To sum a column of theirs, name it with "
                f"{reading_option('reward')}."
            )
            return {"reward": None}
        space.note(f"The events in {where} give {listing(list(dict.fromkeys(summed)))}, and an id with none earns 0.")
        return {name: name for name in summed}


def _warn_of_unused(count: int, some: str, where: str, space: Workspace) -> None:
    if count:
        space.warn(f"The events of {count:,} ids in {where} match no row of the log{some}. Check that none is lost.")


def _amount(events: Table, name: str, missing: float | None, decimal: str | None, space: Workspace) -> str:
    """The SQL of a column's numbers. A bad cell is refused, or counted and left NULL."""
    column = find(name, events.names, events.name)
    cell = number_sql(events, column, decimal_marks(events, [column], space, decimal).get(column))
    if missing is not None:
        cell = f"CASE WHEN {is_empty_sql(events, column)} THEN {missing!r} ELSE {cell} END"
    cell = f"(CASE WHEN ({cell}) * 0 = 0 THEN {cell} END)::DOUBLE"
    bad = events.relation.filter(f"{cell} IS NULL").project(f"row, {raw_sql(events, column)}::VARCHAR")
    for row, text in bad.order("row").limit(1).fetchall():
        empty = f"the cell is empty ({Option('missing_reward')} says what that means)"
        shown = f"the value is {text[:80]!r}" if text else empty
        place = f"{events.name}, {events.place(row)}, column {name!r}"
        space.reject(place, f"{shown}, but it must be a number", bad.count("*").fetchall()[0][0])
    return cell


def _warn_of_times(columns: tuple[str, str], why: object, space: Workspace) -> None:
    space.warn(
        f"The times in {columns[0]!r} and in the events' {columns[1]!r} cannot be compared, so any event from before "
        "its "
        f"decision counts as its reward. {why}"
    )


def _without_early(logs: list[Table], events: list[Table], asked: Crediting, space: Workspace) -> list[Table]:
    """Where both files hold the time."""
    if (columns := time_columns(logs[0].names, events[0].names, asked.time, asked.on)) is None:
        return events
    try:
        decided, happened = (
            [stamped(each, name, space) for each in tables]
            for tables, name in zip((logs, events), columns, strict=True)
        )
        if len({each.are_dates for each in decided + happened}) > 1:
            raise ValueError("Write both as dates, or both as numbers.")
    except ValueError as error:
        _warn_of_times(columns, error, space)
        return events
    each_log = [
        own.rows.project(f"{id_sql(table, asked.on)} AS decision, moment")
        for table, own in zip(logs, decided, strict=True)
    ]
    decisions, kept = (
        stacked(each_log).aggregate("decision, min(moment) AS decided", "decision").set_alias("decisions"),
        [],
    )
    for table, own in zip(events, happened, strict=True):
        paired = own.rows.set_alias("events").join(decisions, f"({id_sql(table, asked.on)}) = decision", how="left")
        is_before = f"coalesce({latest_sql(own)} < decided, false)"
        space.skipped[EARLY] += paired.filter(is_before).count("*").fetchall()[0][0]
        kept.append(
            replace(table, relation=paired.filter(f"NOT {is_before}").project(", ".join(table.relation.columns)))
        )
    return kept


def with_reward_events(
    logs: list[Table], events: list[Table], asked: Crediting, decimal: str | None, space: Workspace
) -> list[Table]:
    where, on, amounts = events[0].name, asked.on, []
    columns = asked.summed_columns(events[0].names, where, space)
    for table in _without_early(logs, events, asked, space):
        cells = (
            _amount(table, name, asked.missing_reward, decimal, space) if name else "1" for name in columns.values()
        )
        amounts.append(
            table.relation.project(
                ", ".join([f"{id_sql(table, on)} AS id", *(f"{cell} AS s{i}" for i, cell in enumerate(cells))])
            )
        )
    totals = ", ".join(f"sum(s{i})::DOUBLE AS s{i}" for i in range(len(columns)))
    sums = stacked(amounts).aggregate(f"id, {totals}", "id").set_alias("sums")

    ids = stacked([table.relation.project(f"{id_sql(table, on)} AS id") for table in logs]).set_alias("log")
    if (repeats := repeated_ids(ids))[0]:
        raise ValueError(f"In {logs[0].name}, {repeats[0]:,} ids, such as {repeats[1]}, {_REPEATS}")
    if unnamed := count_ids(ids.filter("id IS NULL"))[0]:
        space.reject(logs[0].name, f"{unnamed:,} rows have no {listing(on)}, so their events cannot be found", unnamed)
    unused, some = count_ids(sums.join(ids, "id", how="anti"))
    if unused and unused == count_ids(sums)[0]:
        raise ValueError(
            f"No id in {where}, such as {some}, is in the log, which has {count_ids(ids)[1]}. "
            f"Check the columns in {Option('on')}."
        )
    _warn_of_unused(unused, f": {some}", where, space)

    joined, earned = [], {name: f"coalesce(s{i}, 0)" for i, name in enumerate(columns)}
    for table in logs:
        names = [f"{name}_original" if normal(name) in map(normal, columns) else name for name in table.names]
        named = replace(table, names=names, relation=table.relation.filter(f"({id_sql(table, on)}) IS NOT NULL"))
        joined.append(with_joined(named, sums, on, earned, space, how="left"))
    return joined


def _without_early_lazy(log: Frame, events: Frame, asked: Crediting, space: Workspace) -> Frame:
    names = log.collect_schema().names(), events.collect_schema().names()
    if (columns := time_columns(*names, asked.time, asked.on)) is None:
        return events
    if (early := is_early(log, events, columns, nw.col("decided"))) is None:
        _warn_of_times(columns, "Cast both to dates or times on their engine.", space)
        return events
    paired = events.join(log.select(*asked.on, decided=nw.col(columns[0])), on=asked.on, how="left")
    space.skipped[EARLY] += count_rows(paired.filter(early))
    return paired.filter(~early.fill_null(False)).drop("decided")


def with_lazy_events(log: Frame, events: Frame, asked: Crediting, space: Workspace) -> Frame:
    """The same for two frames on one engine."""
    where, on, own_names = "the frame of events", asked.on, log.collect_schema().names()
    for names, place in ((events.collect_schema().names(), where), (own_names, "the frame")):
        if absent := [name for name in on if name not in names]:
            raise ValueError(f"There is no column {absent[0]!r} in {place}. Its columns: {listing(names)}.")
    columns = asked.summed_columns(events.collect_schema().names(), where, space)
    events = _without_early_lazy(log, events, asked, space)
    for name, own in columns.items():
        cell = nw.lit(1.0) if own is None else nw.col(own).cast(nw.Float64).fill_nan(None)
        events = events.with_columns(
            **{name: cell if asked.missing_reward is None else cell.fill_null(asked.missing_reward)}
        )
        if empty := count_rows(events.filter(nw.col(name).is_null())):
            problem = f"{empty:,} cells are empty (missing_reward= says what that means)"
            space.reject(f"In {where}, column {name!r}", problem, empty)
    if repeats := count_rows(log.group_by(on).agg(nw.len()).filter(nw.col("len") > 1)):
        raise ValueError(f"In the frame, {repeats:,} ids {_REPEATS}")
    sums = events.group_by(on).agg(nw.col(*columns).sum())
    if (unused := count_rows(sums.join(log.select(on), on=on, how="anti"))) and unused == count_rows(sums):
        raise ValueError(f"No id in {where} is in the log. Check on=.")
    _warn_of_unused(unused, "", where, space)
    kept = log.rename({name: f"{name}_original" for name in own_names if name in columns})
    return kept.join(sums, on=on, how="left").with_columns(nw.col(*columns).fill_null(0.0))
