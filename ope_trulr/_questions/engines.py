"""The choice between a lazy log's own engine and memory."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from .._columns.engines import count_rows, open_paths
from .._columns.file_engine import Files
from .._lazy.source import OnEngine, why_rows_are_needed
from .._logs.scan import Scan
from .._units.memory import InMemory
from .._units.reading import Passed
from .._units.source import Source
from .needed_columns import load_needed, warn_of_choices, with_question_declared
from .question import Question

SMALL_FILES = 500_000
"""Up to so many rows, loading the columns once is quicker than planning an engine's passes."""
ROWS_THAT_FIT = 5_000_000
"""No more are loaded unless the question needs them. With a time, so many take about 1.1 GB."""


def _needs_rows(scan: Scan, question: Question) -> bool:
    if question.scope.contexts or question.scope.before is not None or question.method == "bootstrap":
        return True
    for spec in question.specs.values():
        if spec.sampling.needs_events or (question.method == "normal" and spec.sampling.has_single_rows):
            return True
        if any(why_rows_are_needed(scan, replace(spec.sampling, target=each)) for each in question.targets.values()):
            return True
    return False


def _is_better_in_memory(scan: Scan, question: Question) -> bool:
    """Nothing is worth fetching a cluster's rows for. A segment that a user split off shares its whole log's passes."""
    if scan.is_on_cluster or scan.by is not None:
        return False
    # The band over time is guaranteed only in memory, and on an engine groups take several passes for each segment.
    gains = question.time is not None or (bool(question.scope.by) and question.groups is not None)
    if isinstance(scan.engine, Files):
        return sum(scan.engine.sizes) <= (ROWS_THAT_FIT if gains else SMALL_FILES)
    return gains and count_rows(scan.frame({})[0]) <= ROWS_THAT_FIT


def _place(files: Files, origins: pd.Index, position: int) -> str:
    return files.place(*origins[position])


def chosen_source(question: Question, source: Source) -> Source:
    """A lazy log stays on its engine where it can. Otherwise the columns that are needed come into memory."""
    if not isinstance(source, OnEngine):
        return source
    scan = source.scan
    open_paths(scan.engine, question.scope.by)
    if _needs_rows(scan, question):
        loaded = load_needed(scan, question)
    elif _is_better_in_memory(scan, question):
        loaded = load_needed(with_question_declared(scan, question), question)
    else:
        warn_of_choices(scan, question, None)
        return source
    warn_of_choices(scan, question, loaded)
    row_names = partial(_place, scan.engine, loaded.index) if isinstance(scan.engine, Files) else None
    return InMemory(Passed(None, loaded), row_names)
