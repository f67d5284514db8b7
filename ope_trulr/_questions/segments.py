"""The rows and columns that a question takes of its source, and their segments."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._lazy.source import OnEngine
from .._logs.contexts import Contexts
from .._logs.scan import JOINED, Scan, Segment, check_segments
from .._notes import Option
from .._ratios.policy import Policy
from .._text import normal
from .._times import Moment, rows_before
from .._types import Array
from .._units.memory import InMemory
from .._units.reading import Passed
from .._units.sequence_form import cut_in_two
from .._units.source import Source
from .bins import Bins, bins_in_memory, bins_on_engine, in_order
from .question import Question


class Segmented(NamedTuple):
    whole: Source
    by: str | None = None
    """The column whose values are the segments."""
    segments: Mapping[Hashable, Source] = {}
    left_out: int = 0
    """The rows that come too late."""


def refuse_action_as_segment(question: Question, source: Source) -> None:
    """Where the candidates are columns, the action may be a coarse one, and the randomisation check decides."""
    action = normal(source.reading.columns.get("action", "action"))
    named = [column for column in question.scope.by if normal(column) in ("action", action)]
    if named and any(isinstance(target, Policy) or target == "uniform" for target in question.targets.values()):
        raise ValueError(
            f"{named[0]!r} is the logged action, and each of its segments would show one action alone. Split by a "
            "column that was known before the action, such as the candidate's own choice."
        )


def _binned(question: Question, bins_of: Callable[[str, int | None], Bins | None]) -> tuple[dict[str, Bins], list[str]]:
    """The bins of those columns that get any; and the columns that then make the segments."""
    binned, columns = {}, []
    for column in question.scope.by:
        if bins := bins_of(column, question.scope.bins):
            binned[column] = bins
        columns.append(bins.name if bins else column)
    return binned, columns


def _on_engine(scan: Scan, question: Question) -> Segmented:
    binned, columns = _binned(question, partial(bins_on_engine, scan))
    for bins in binned.values():
        bins.add_to(scan)
    scans = scan.split(by := scan.combined(columns))
    segments = {label: OnEngine(scans[label]) for label in in_order(list(scans), question.scope.by, binned, JOINED)}
    return Segmented(OnEngine(replace(scan, segment=Segment(by))), by, segments)


def as_contexts(frame: pd.DataFrame, question: Question, reward: str) -> pd.DataFrame:
    outcomes = set(map(normal, ["reward", reward, *question.columns]))
    for name in question.scope.contexts:
        if name not in frame:  # It may be a path into a nested column.
            frame = frame.assign(**{name: Contexts(None, frame, len(frame)).column(name)})
        if normal(name) in outcomes:
            raise ValueError(f"{name!r} is an outcome, and a context must be known before the action. Leave it out.")
    return frame[list(question.scope.contexts)]


def _unit_columns(question: Question) -> list[str]:
    """Those that name episodes or slates."""
    kinds = dict.fromkeys(spec.sampling.gathering.kind for spec in question.specs.values())
    return [kind for kind in kinds if kind != "row"]


def _mature_rows(contexts: Contexts, question: Question, before: Moment) -> Array:
    if not isinstance(question.time, str) or question.has_arrays:
        raise ValueError(
            f"{Option('before')} needs {Option('time')}, and any groups and ratios, as columns of the log."
        )
    units = next(map(contexts.labels, _unit_columns(question)), None)
    return rows_before(contexts.labels(question.time), question.time, before, units)


def _with_segment_column(contexts: Contexts, binned: dict[str, Bins], columns: Sequence[str]) -> Contexts:
    assert contexts.log is not None
    labels = {bins.name: bins.label_rows(contexts.numbers(name)) for name, bins in binned.items()}
    contexts = replace(contexts, log=(frame := contexts.log.assign(**labels)))
    if (name := JOINED.join(columns)) in frame or len(columns) < 2:
        return contexts
    first, *others = (pd.Series(contexts.labels(column)).astype(str) for column in columns)
    return replace(contexts, log=frame.assign(**{name: first.str.cat(others, sep=JOINED).to_numpy()}))


def _rows_by_label(contexts: Contexts, question: Question, by: str) -> dict[Hashable, Array]:
    if question.has_arrays:
        raise ValueError("With by, groups, time and ratios must be columns, to be split too. Add them to the log.")
    labels = pd.Series(contexts.labels(by))
    for kind in _unit_columns(question):
        if labels.groupby(contexts.labels(kind)).nunique().max() > 1:
            raise cut_in_two(kind, by)
    codes, values = pd.factorize(labels, sort=True)
    check_segments(len(values), by)
    each = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(values.tolist(), each, strict=True))


def _renumbered(row_names: Callable[[int], str] | None, rows: Array) -> Callable[[int], str] | None:
    """For a log of these rows alone."""
    return row_names and (lambda position: row_names(rows[position]))


def _in_memory(source: InMemory, question: Question) -> Segmented:
    scope, X, row_names = question.scope, source.passed.contexts, source.row_names
    if (frame := as_frame(source.passed.log)) is None:
        raise ValueError(
            "by, before and contexts name columns, so the log must be a data frame. Pass it in place of the rewards."
        )
    if scope.contexts:
        if X is not None:
            raise ValueError("Both X and contexts were given. Pass the contexts in one way.")
        X = as_contexts(frame, question, source.reading.columns.get("reward", "reward"))
    contexts = Contexts(X, frame, len(frame))
    if scope.before is not None:
        mature = _mature_rows(contexts, question, scope.before)
        contexts, row_names = contexts.taken(mature), _renumbered(row_names, mature)
    left_out = len(frame) - contexts.n
    if not scope.by:
        return Segmented(InMemory(Passed(contexts.X, contexts.log), row_names), left_out=left_out)

    binned, columns = _binned(question, partial(bins_in_memory, contexts))
    contexts, by = _with_segment_column(contexts, binned, columns), JOINED.join(columns)
    whole = InMemory(Passed(contexts.X, contexts.log), row_names, has_segments=True)
    rows_by_label, segments = _rows_by_label(contexts, question, by), {}
    for label in in_order(list(rows_by_label), scope.by, binned, JOINED):
        own = contexts.taken(rows := rows_by_label[label])
        segments[label] = InMemory(Passed(own.X, own.log), _renumbered(row_names, rows), whole, rows)
    return Segmented(whole, by, segments, left_out)


def segmented(question: Question, source: Source) -> Segmented:
    scope = question.scope
    if not (scope.by or scope.contexts or scope.before is not None):
        return Segmented(source)
    if isinstance(source, OnEngine):
        return _on_engine(source.scan, question)
    assert isinstance(source, InMemory)
    return _in_memory(source, question)
