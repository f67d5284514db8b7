"""The log as each segment's estimators take it: on its engine if that will do, and else in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._columns.engines import open_paths
from .._columns.file_engine import Files
from .._decisions.family import Family, Whole
from .._estimators.base import plan_of
from .._lazy.lazy_log import LazyLog, scan_of
from .._lazy.source import why_rows_are_needed
from .._logs.contexts import Contexts, take_rows
from .._logs.scan import JOINED, Scan, check_segments
from .._ratios.policy import Policy
from .._text import normal
from .._times import Moment, rows_before
from .._types import Array
from .._units.plan import Plan
from .._units.reading import Data
from .bins import Bins, bins_on_engine, in_order
from .needed_columns import load_needed, warn_of_choices

Segments = dict[Hashable, Data]
SMALL_FILES = 500_000
"""Up to so many rows, loading the columns once is quicker than planning an engine's passes."""


def _plans(family: Family, data: Data) -> list[Plan]:
    return [data.complete(plan_of(estimator)) for estimator in family.estimators.values()]


def _stays_lazy(scan: Scan, family: Family, plans: list[Plan], by: bool) -> bool:
    # Groups take several passes for each segment, so together they are quicker in memory.
    # The band over time is guaranteed only there. Neither is worth fetching a cluster's rows for.
    prefers_memory = (by and family.groups is not None) or family.time is not None
    if family.method == "bootstrap" or (prefers_memory and not scan.is_on_cluster):
        return False
    files = scan.engine if isinstance(scan.engine, Files) else None
    if files and not any(table.costs for table in files.tables) and files.has_at_most(SMALL_FILES):
        return False  # Only an engine knows that a tool's costs have a range.
    for plan in plans:
        if plan.needs_events or (family.method == "normal" and plan.gathering is None):
            return False
        if any(why_rows_are_needed(scan, replace(plan, target=target)) for target in family.targets):
            return False
    return True


def _name_row(files: Files, rows: pd.DataFrame, position: int) -> str:
    """Where in its file a row came from."""
    return files.place(*rows.index[position])


def _as_contexts(frame: pd.DataFrame, contexts: list[str], family: Family) -> pd.DataFrame:
    outcomes = {"reward", frame.attrs.get("columns", {}).get("reward", "reward"), *family.columns}
    for name in contexts:
        if name not in frame:  # It may be a path into a nested column.
            frame = frame.assign(**{name: Contexts(None, frame, len(frame)).column(name)})
        if normal(name) in map(normal, outcomes):
            raise ValueError(f"{name!r} is an outcome, and a context must be known before the action. Leave it out.")
    return frame[list(dict.fromkeys(contexts))]


def _split(data: Data, frame: pd.DataFrame, family: Family, by: str, namer: Callable[[pd.DataFrame], Data]) -> Segments:
    if not all(isinstance(each, str | None) for each in (family.groups, family.time)) or family.gives_ratios:
        raise ValueError("With by, groups, time and ratios must be columns, to be split too. Add them to the log.")
    X = None if data.y is None else data.X
    labels = Contexts(X, frame, len(frame)).labels(by)
    for gathering in filter(None, (plan.gathering for plan in _plans(family, data))):
        if pd.Series(labels).groupby(Contexts(X, frame, len(frame)).labels(gathering.kind)).nunique().max() > 1:
            raise gathering.cut_by(by)
    codes, values = pd.factorize(pd.Series(labels), sort=True)
    check_segments(len(values), by)
    each = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {
        label: replace(namer(frame.iloc[rows]), X=None if X is None else take_rows(X, rows))
        for label, rows in zip(values.tolist(), each, strict=True)
    }


def _refuse_action_as_segment(columns: list[str], action: str | None, family: Family) -> None:
    """Where the candidates are columns, the action may be a coarse one, and the randomisation check decides."""
    named = [column for column in columns if normal(column) in ("action", normal(action or "action"))]
    if named and any(isinstance(target, Policy) or target == "uniform" for target in family.targets):
        raise ValueError(
            f"{named[0]!r} is the logged action, and each of its segments would show one action alone. Split by a "
            "column that was known before the action, such as the candidate's own choice."
        )


def _combined(data: Data, frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if (name := JOINED.join(columns)) in frame or len(columns) < 2:
        return frame
    contexts = Contexts(None if data.y is None else data.X, frame, len(frame))
    first, *others = (pd.Series(contexts.labels(column), frame.index).astype(str) for column in columns)
    return frame.assign(**{name: first.str.cat([each.to_numpy() for each in others], sep=JOINED)})


def _mature_rows(contexts: Contexts, family: Family, plans: list[Plan], before: Moment) -> Array:
    if not isinstance(family.time, str) or not isinstance(family.groups, str | None) or family.gives_ratios:
        raise ValueError("before (--before) needs time (--time), and any groups and ratios, as columns of the log.")
    units = contexts.labels(gathering.kind) if (gathering := plans[0].gathering) else None
    return rows_before(contexts.labels(family.time), family.time, before, units)


class Segmenting(NamedTuple):
    by: list[str]
    contexts: list[str]
    before: Moment | None
    bins: int | None = None


class Segmented(NamedTuple):
    segments: Segments
    """With the one key None for a whole log."""
    unsplit: Data
    whole: Whole | None = None
    """All their rows, where they are in memory."""
    left_out: int = 0


def _ordered(segments: Segments, columns: list[str], binned: dict[str, Bins]) -> Segments:
    return {label: segments[label] for label in in_order(list(segments), columns, binned, JOINED)}


def _on_engine(log: LazyLog, asked: Segmenting) -> Segmented:
    if not asked.by:
        return Segmented({None: Data(log, None)}, Data(log, None))
    binned = bins_on_engine(scan_of(log), asked.by, asked.bins)
    logs = log.split([binned[column].name if column in binned else column for column in asked.by])
    segments: Segments = {label: Data(each, None) for label, each in logs.items()}
    return Segmented(_ordered(segments, asked.by, binned), Data(log, None))


def _with_bins(data: Data, frame: pd.DataFrame, asked: Segmenting) -> tuple[pd.DataFrame, dict[str, Bins]]:
    contexts = Contexts(None if data.y is None else data.X, frame, len(frame))
    binned = {name: bins for name in asked.by if (bins := Bins.of(name, contexts.labels(name), asked.bins))}
    return frame.assign(**{bins.name: bins.label_rows(contexts.numbers(name)) for name, bins in binned.items()}), binned


def segments_of(data: Data, family: Family, asked: Segmenting) -> Segmented:
    log, files, contexts = data.log, None, asked.contexts
    if contexts and data.y is not None and data.X is not None:
        raise ValueError("Both X and contexts were given. Pass the contexts in one way.")
    if isinstance(log, LazyLog) and (data.X is log or data.X is None):
        scan, plans = scan_of(log), _plans(family, data)
        _refuse_action_as_segment(asked.by, scan.columns.get("action"), family)
        open_paths(scan.engine, asked.by)
        if not contexts and asked.before is None and _stays_lazy(scan, family, plans, bool(asked.by)):
            warn_of_choices(scan, family, None)
            return _on_engine(log, asked)
        data, files = Data(None, loaded := load_needed(scan, family, plans, asked.by, contexts)), scan.engine
        warn_of_choices(scan, family, loaded)
    elif not (asked.by or contexts or asked.before is not None) or isinstance(log, LazyLog):
        return Segmented({None: data}, data)
    if (frame := as_frame(data.log)) is None:
        raise ValueError(
            "by, before and contexts name columns, so the log must be a data frame. Pass it in place of the rewards."
        )
    _refuse_action_as_segment(asked.by, frame.attrs.get("columns", {}).get("action"), family)
    (frame, binned), size = _with_bins(data, frame, asked), len(frame)
    columns = [binned[column].name if column in binned else column for column in asked.by]
    frame, by = _combined(data, frame, columns), JOINED.join(columns)

    def namer(rows: pd.DataFrame) -> Data:
        return Data(None, rows, name_row=cache(partial(_name_row, files, rows)) if isinstance(files, Files) else None)

    X = _as_contexts(frame, contexts, family) if contexts else None if data.y is None else data.X
    if asked.before is not None:
        kept = _mature_rows(Contexts(X, frame, size), family, _plans(family, data), asked.before)
        frame, X = frame.iloc[kept], None if X is None else take_rows(X, kept)
    data = replace(namer(frame), X=X)
    if not by:
        return Segmented({None: data}, data, None, size - len(frame))
    segments = _ordered(_split(data, frame, family, by, namer), asked.by, binned)
    return Segmented(segments, data, Whole(data, by), size - len(frame))
