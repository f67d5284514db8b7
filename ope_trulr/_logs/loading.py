"""Bringing a scanned log's rows into memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from .._columns.engines import LABELS, Wanted, collect_exactly
from .._columns.file_engine import Files
from .._columns.names import find
from .._text import normal
from .column_types import as_actions, like_actions, numbers_or_labels, plain_numbers, plain_words, typed_labels
from .derivation import CHECK
from .scan import Scan

_AT_ONCE = 50
"""Columns that are interpreted in one query; more take long to plan."""


def _fetch(scan: Scan, more: Wanted, aliases: list[str]) -> pd.DataFrame:
    frame = scan.frame(more)[0]
    if not isinstance(scan.engine, Files):
        return collect_exactly(frame.select(*aliases))
    return collect_exactly(frame.select("file", "row", *aliases)).set_index(["file", "row"]).sort_index(kind="stable")


def _interpreted(scan: Scan, files: Files, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The text columns, as numbers wherever all their cells are."""
    text = {
        name: values for name, values in columns.items() if name not in scan.meanings.derived and files.holds_text(name)
    }
    read = {name: None if files.commas else plain_numbers(values) for name, values in text.items()}
    if not any(table.typed for table in files.tables):
        read |= {name: plain_words(text[name]) for name, numbers in read.items() if numbers is None}
    spelled = [name for name, numbers in read.items() if numbers is None]
    for start in range(0, len(spelled), _AT_ONCE):
        some = dict(enumerate(spelled[start : start + _AT_ONCE]))
        readings = {f"{kind}{i}": (name, kind) for i, name in some.items() for kind in ("spelt", "guess")}
        both = _fetch(scan, readings, list(readings))
        if len(both) > len(rows := text[some[0]].index):  # These are a piece of the log.
            both = both.loc[rows]
        read |= {name: numbers_or_labels(both[f"spelt{i}"], both[f"guess{i}"]) for i, name in some.items()}
    return read


def _further(scan: Scan, raw: dict[str, pd.Series], actions: pd.Series | None) -> dict[str, pd.Series]:
    """The undeclared columns. Those that hold the actions' labels get the actions' type."""
    if not isinstance(scan.engine, Files):
        return raw
    read = raw | _interpreted(scan, scan.engine, raw)
    for name, values in raw.items() if actions is not None and pd.api.types.is_string_dtype(actions) else ():
        if pd.api.types.is_string_dtype(values.dropna()) and (same := like_actions(values, actions, name)) is not None:
            read[name] = same
    return read


def as_raw(names: Sequence[str]) -> Wanted:
    return {f"other{i}": (name, "raw") for i, name in enumerate(names)}


def load(scan: Scan, others: list[str], as_written: Sequence[str] = ()) -> pd.DataFrame:
    """The declared columns, checked; `others`; and those `as_written`, whose text is not worth interpreting.

    Rows from files are indexed by (file, row).
    """
    if scan.wanted:
        scan.check(scan.frame({})[0], scan.wanted)
    raw = as_raw([*others, *as_written])
    table = _fetch(scan, raw, [*scan.wanted, *raw])
    scan.refuse_empty(len(table))
    return with_types(scan, table, raw, others)


def with_types(scan: Scan, table: pd.DataFrame, raw: Wanted, others: list[str]) -> pd.DataFrame:
    """From a `table` of the declared and the `raw` columns by alias. Of the raw ones, `others` are interpreted."""
    columns, roles = {}, scan.columns
    for alias, (name, kind) in scan.wanted.items():
        if alias.startswith(CHECK):
            continue
        if alias not in roles and normal(roles.get(name, name)) != normal(name):
            raise ValueError(f"The column {name!r} clashes with the {name}, {roles[name]!r}. Rename it.")
        if kind in LABELS:
            table[alias] = as_actions(table[alias]) if alias == "action" else typed_labels(table[alias])
        columns[alias if alias in roles else name] = table[alias]
    actions = None if scan.continuous else columns.get("action")
    further = {name: table[alias] for alias, (name, _) in raw.items()}
    further |= _further(scan, {name: further[name] for name in others}, actions)
    for alias, (name, kind) in scan.wanted.items():
        if kind == "choice" and alias != "action" and actions is not None and pd.api.types.is_string_dtype(actions):
            columns[name] = table[alias].astype(actions.dtype)
    for name, values in further.items():
        columns[f"{name}_original" if name in columns else name] = values
    result = pd.DataFrame(columns)
    result.attrs = scan.reading.as_attrs()
    return result


def load_all(scan: Scan) -> pd.DataFrame:
    """A column that some files lack is missing in their rows."""
    engine = scan.engine
    everywhere = [table.names for table in engine.tables] if isinstance(engine, Files) else [engine.names]
    twice = {name for names in everywhere for name, count in Counter(names).items() if count > 1}
    taken = {engine.names[find(name, engine.names, engine.name)] for name, _ in scan.wanted.values()}
    names, first = dict.fromkeys(engine.names), set(map(normal, engine.names))
    later = {normal(name): name for own in everywhere[1:] for name in own if normal(name) not in first}
    others = [name for name in (*names, *later.values()) if name and name not in taken and name not in twice]
    return load(scan, others).reset_index(drop=True)
