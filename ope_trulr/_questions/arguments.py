"""Telling the candidates from the log, in the ways that users pass them."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping
from pathlib import Path

import narwhals as nw

from .._units.reading import Passed
from .._units.source import Scanned
from .candidates import Baseline, is_one_target


def is_lazy_frame(given: object) -> bool:
    return isinstance(nw.from_native(given, pass_through=True), nw.LazyFrame)


def is_paths(given: object) -> bool:
    listed = given if isinstance(given, list | tuple) else [given]
    return bool(listed) and all(isinstance(each, str | os.PathLike) for each in listed)


def _is_table(given: object) -> bool:
    frame = nw.from_native(given, pass_through=True)
    return isinstance(frame, nw.DataFrame | nw.LazyFrame) or isinstance(given, Scanned | os.PathLike)


def _is_surely_a_log(given: object) -> bool:
    """A string may be a candidate too, so it counts only if it leads to a file."""
    if isinstance(given, str):
        return given == "-" or bool(glob.glob(str(Path(given).expanduser()), recursive=True))
    return _is_table(given)


def _names_candidates(given: object) -> bool:
    listed = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
    return all(is_one_target(each) and not _is_surely_a_log(each) for each in listed)


def _holds_contexts(first: object, baseline: Baseline) -> bool:
    """Otherwise a table in the first place stands for its columns' names, as any collection of strings does."""
    if baseline is None:
        return False
    if isinstance(frame := nw.from_native(first, pass_through=True), nw.DataFrame):
        return baseline not in list(frame.columns)
    return getattr(first, "ndim", None) == 2


def sorted_arguments(first: object, X: object, y: object, baseline: Baseline) -> tuple[object, Passed]:
    """The candidates, or None; and the log with any contexts. The log may come first, or alone."""
    if first is None or y is not None:
        candidates, passed = first, Passed(X, y)
    elif X is None:
        is_log = is_paths(first) or not _names_candidates(first)
        candidates, passed = (None, Passed(first)) if is_log else (first, Passed(None))
    elif _is_surely_a_log(first) and _names_candidates(X):
        candidates, passed = X, Passed(first)
    elif _holds_contexts(first, baseline):
        candidates, passed = None, Passed(first, X)
    else:
        candidates, passed = first, Passed(X)
    if passed.log is None:
        raise ValueError("There is no log. Pass a table or a path after the candidates, as in evaluate(policy, log).")
    return candidates, passed
