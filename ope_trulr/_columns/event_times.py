"""The times of decisions and of reward events, so that an earlier event is not taken for a decision's reward."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import duckdb
import narwhals as nw
import numpy as np
import pyarrow as pa

from .._text import normal
from .._times import parse_times
from .cells import raw_sql
from .engines import Frame
from .names import find
from .table import Table
from .workspace import Workspace

EARLY = "events from before their decision left out"
_STAMP = "time|timestamp|ts|date|datetime|day|at|on"
_OF_DECISION = re.compile(rf"((decision|exposure|exposed|assignment|assigned|impression|sent|shown)_)?({_STAMP})")
_OF_EVENT = re.compile(rf"(\w+_)?({_STAMP})")
_DAY = 86_400


def time_columns(
    log: Sequence[str], events: Sequence[str], stated: str | None, on: list[str]
) -> tuple[str, str] | None:
    """The log's and the events', where each has just one that may be meant."""
    log, events = ([name for name in names if normal(name) not in map(normal, on)] for names in (log, events))
    own = [name for name in log if (normal(name) == normal(stated) if stated else _OF_DECISION.fullmatch(normal(name)))]
    if len(own) != 1:
        return None
    theirs = [name for name in events if normal(name) == normal(own[0])]
    theirs = theirs or [name for name in events if _OF_EVENT.fullmatch(normal(name))]
    return (own[0], theirs[0]) if len(theirs) == 1 else None


class Stamped(NamedTuple):
    rows: duckdb.DuckDBPyRelation
    """A table's columns, and `moment`: a number, or seconds since 1970 in UTC."""
    are_dates: bool
    are_whole_days: bool


def stamped(table: Table, name: str, space: Workspace) -> Stamped:
    column = find(name, table.names, table.name)
    cell, kind = raw_sql(table, column), table.types[f"c{column}"]
    if kind != "VARCHAR":
        is_date = kind.startswith(("DATE", "TIMESTAMP"))
        rows = table.relation.project(f"*, {f'epoch({cell})' if is_date else cell}::DOUBLE AS moment")
    else:
        cells = table.relation.filter(f"trim({cell}) <> ''").project(f"{cell} AS written").distinct().to_arrow_table()
        written = cells["written"].to_numpy()
        values, is_date = parse_times(written, name) if written.size else (np.empty(0), False)
        lookup = space.engine.from_arrow(cells.append_column("moment", pa.array(values))).set_alias("lookup")
        rows = table.relation.set_alias("own").join(lookup, f"{cell} = written", how="left").project("own.*, moment")
    within_days = rows.filter(f"moment % {_DAY} <> 0").limit(1).fetchall()
    return Stamped(rows, is_date, is_date and not within_days)


def latest_sql(events: Stamped) -> str:
    """An event that has only a date may have come at any time of that day."""
    return f"moment + {_DAY - 1e-3 if events.are_whole_days else 0}"


def is_early(log: Frame, events: Frame, columns: tuple[str, str], decided: nw.Expr) -> nw.Expr | None:
    """For two lazy frames. None where their times are not of one kind that the engine can compare."""
    own, theirs = log.collect_schema()[columns[0]], events.collect_schema()[columns[1]]
    if nw.Date in (own, theirs) and own.is_temporal() and theirs.is_temporal():
        return nw.col(columns[1]).cast(nw.Date) < decided.cast(nw.Date)
    return (
        nw.col(columns[1]) < decided
        if (own.is_numeric() and theirs.is_numeric()) or (own == theirs == nw.Datetime)
        else None
    )
