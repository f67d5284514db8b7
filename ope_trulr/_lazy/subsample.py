"""Some rows of a log on an engine, drawn from the whole of it. Formulas are worked out on them in memory."""

from __future__ import annotations

import functools
import itertools
import operator
from typing import NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import LABELS, Frame, Wanted, collect, count_rows
from .._columns.file_engine import Files
from .._columns.names import likely_actions
from .._columns.native import HASHES, with_hash, with_position
from .._columns.vocabulary import as_text
from .._findings.dependence import FEWEST_CLUSTERS, names_people
from .._findings.propensities import MOST_CONTEXTS
from .._findings.rows import MOST_COLUMNS
from .._logs.scan import EVENTS, Scan, all_valid
from .._samples import runs
from .._samples.runs import Runs
from .._types import Array
from .arithmetic import Formula

ACTION = "action_as_logged"
_SCREENED_ROWS = 20_000
_ROOM_FOR_GROUPS = 3
"""Times the usual number of rows. A sample of whole groups stops there, should it draw a giant."""


def _in_every_file(scan: Scan, name: str) -> bool:
    engine = scan.engine
    everywhere = [table.names for table in engine.tables] if isinstance(engine, Files) else [engine.names]
    return all(names.count(name) == 1 for names in everywhere)


def undeclared_action(scan: Scan) -> str | None:
    """The column that seems to hold the action, where none was asked for."""
    found = [] if "action" in scan.wanted or scan.continuous else likely_actions(scan.engine.names)
    return found[0] if len(found) == 1 and _in_every_file(scan, found[0]) else None


def undeclared_columns(scan: Scan, most: int = MOST_CONTEXTS) -> list[str]:
    """The first few, which may be contexts."""
    declared = {*(name for name, kind in scan.wanted.values() if kind != "label"), *scan.columns.values()}
    declared |= {str(undeclared_action(scan)), *scan.meanings.derived}
    found = (name for name in scan.engine.names if name and name not in declared and _in_every_file(scan, name))
    return list(itertools.islice(found, most))


def _in_runs_of_files(files: Files, chosen: Runs, frame: Frame) -> Frame:
    starts = (np.cumsum(files.sizes) - files.sizes).tolist()
    if not chosen.are_few:
        numbered = frame.to_native().project(f"*, row + {starts}[file + 1] AS ordinal")
        return nw.from_native(numbered).filter(chosen.hold(nw.col("ordinal")))
    # DuckDB skips the row groups that plain ranges rule out. A run stops at the end of its file.
    ranges = []
    for position in chosen.starts.tolist():
        file = int(np.searchsorted(starts, position, side="right")) - 1
        first = position - starts[file]
        ranges.append((nw.col("file") == file) & nw.col("row").is_between(first, first + chosen.length - 1))
    return frame.filter(functools.reduce(operator.or_, ranges))


def _in_runs(scan: Scan, chosen: Runs | None, frame: Frame) -> Frame:
    if chosen is None:
        return frame
    if isinstance(scan.engine, Files):
        return _in_runs_of_files(scan.engine, chosen, frame)
    return with_position(frame).filter(chosen.hold(nw.col("ordinal")))


def _find_keys(scan: Scan) -> dict[str, str]:
    names, engine = undeclared_columns(scan, MOST_COLUMNS), scan.engine
    if names and isinstance(engine, Files):  # Elsewhere a further query costs more than further columns.
        screened = Runs.of(sum(engine.sizes), _SCREENED_ROWS)
        names = engine.with_many_values(names, FEWEST_CLUSTERS, functools.partial(_in_runs, scan, screened))
    people = [name for name in engine.names if names_people(name) and _in_every_file(scan, name)]
    return {f"key{i}": name for i, name in enumerate(dict.fromkeys([*people, *names]))}


def key_columns(scan: Scan) -> dict[str, str]:
    """From an alias to each column that may name users or events: by its name, or by its many values."""
    return scan.memo.once("keys", lambda: _find_keys(scan))


def action_column(scan: Scan) -> Wanted:
    """As `ACTION`, where the log has discrete actions."""
    name = scan.columns.get("action") or undeclared_action(scan)
    return {ACTION: (name, "spelt")} if name and not scan.continuous else {}


def _collected(scan: Scan, frame: Frame, wanted: Wanted) -> pd.DataFrame:
    """With a column `valid`. Labels are text, as the engine writes them, but for the column `ACTION`."""
    columns = [as_text(alias) if kind in LABELS else nw.col(alias) for alias, (_, kind) in wanted.items()]
    return collect(frame.select(*columns, *[EVENTS] * scan.counted, valid=all_valid(wanted)))


class Subsample(NamedTuple):
    fetched: Wanted
    runs: Runs | None
    """None where these are all the rows."""
    rows: pd.DataFrame

    @property
    def share(self) -> float:
        return 1.0 if self.runs is None else self.runs.share


def _fetch(scan: Scan, more: Wanted, earlier: Subsample | None) -> Subsample:
    frame, wanted = scan.whole.frame(more)
    if earlier is not None:
        chosen = earlier.runs
    elif isinstance(scan.engine, Files):
        chosen = Runs.of(sum(scan.engine.sizes))
    else:  # A short log then needs no count.
        first = _collected(scan, frame.head(runs.SAMPLED_ROWS + 1), wanted)
        if Runs.of(len(first)) is None:
            return Subsample(more, None, first[first["valid"]])
        chosen = Runs.of(count_rows(frame))
    rows = _collected(scan, _in_runs(scan, chosen, frame), wanted)
    return Subsample(more, chosen, rows[rows["valid"]])


def subsample(scan: Scan, needs: Wanted) -> Subsample:
    """Of the valid rows in all segments, by alias. It is fetched again only for a column that it lacks."""
    needs = {**needs, "segment": (scan.by, "label")} if scan.by else needs
    earlier: Subsample | None = scan.memo.get("subsample")
    if earlier is None or not needs.items() <= earlier.fetched.items():
        keys = {alias: (name, "raw") for alias, name in key_columns(scan).items()}
        more = {**(earlier.fetched if earlier else keys), **needs, **action_column(scan)}
        scan.memo["subsample"] = _fetch(scan, more, earlier)
    return scan.memo["subsample"]


def whole_groups(scan: Scan, needs: Wanted, group: Wanted) -> pd.DataFrame:
    """Every row of as large a share of the groups as the `subsample` has of the rows."""
    drawn, (alias,) = subsample(scan, needs), group
    if drawn.runs is None:
        return subsample(scan, {**needs, **group}).rows
    more = {name: column for name, column in drawn.fetched.items() if column[1] != "raw"} | dict(group)

    def fetch() -> pd.DataFrame:
        frame, wanted = scan.whole.frame(more)
        hashed = with_hash(frame.filter(~nw.col(alias).is_null()), alias)
        chosen = hashed.filter(nw.col("hash") < round(drawn.share * HASHES))
        rows = _collected(scan, chosen.head(_ROOM_FOR_GROUPS * runs.SAMPLED_ROWS), wanted)
        return rows[rows["valid"]]

    return scan.memo.once(("whole groups", *more.items()), fetch)


def worked_out(formula: Formula, rows: pd.DataFrame) -> Array:
    found = nw.from_native(rows, eager_only=True).with_columns(found=formula.expression)["found"]
    return found.to_numpy().astype(float)


def on_subsample(scan: Scan, formula: Formula) -> Array:
    return worked_out(formula, subsample(scan, formula.needs).rows)
