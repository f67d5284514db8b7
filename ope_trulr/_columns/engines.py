"""What a log needs of the engine on which its rows live."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import narwhals as nw
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .._text import normal
from .._types import Record
from .eager import exactly_to_pandas
from .names import is_pattern
from .table import Implied
from .workspace import Workspace

Frame: TypeAlias = nw.LazyFrame[Any]
Wanted = Mapping[str, tuple[str, str]]
"""From an alias to (a column's name, its kind): one of `LABELS`, of `UNCHECKED`, or a kind of number."""
LABELS = ("label", "choice")
"""A choice names an action, and is null where a word such as NaN stands in for it."""
UNCHECKED = ("raw", "spelt", "guess")
"""A cell as it is, as a label, and as a number if it is one. A file may lack such a column."""


Nesting: TypeAlias = Literal["list", "dict"]
MOST_ACTIONS = 500
"""Up to so many actions get a column each."""


def check_action_count(count: int, name: str) -> None:
    if count > MOST_ACTIONS:
        raise ValueError(
            f"The column {name!r} holds over {MOST_ACTIONS} actions. Log only the probability of the action taken."
        )


def _pairwise(join: Callable[[nw.Expr, nw.Expr], nw.Expr], terms: Sequence[nw.Expr]) -> nw.Expr:
    """As a tree, since hundreds of terms would nest too deep in a chain."""
    half = len(terms) // 2
    return join(_pairwise(join, terms[:half]), _pairwise(join, terms[half:])) if half else terms[0]


def added(terms: Sequence[nw.Expr]) -> nw.Expr:
    return _pairwise(operator.add, terms)


def greatest(terms: Sequence[nw.Expr]) -> nw.Expr:
    """`nw.max_horizontal` fails on a distributed Dask frame."""
    return _pairwise(lambda first, second: first.clip(second, None), terms)


class Engine(Protocol):
    name: str
    names: list[str]
    continuous: bool
    implied: Implied | None

    def select(self, wanted: Wanted) -> Frame:
        """A frame of the aliases. Numbers are floats, and null where a cell is none."""

    def nesting(self, name: str) -> Nesting | None:
        """What the column's cells are, if they hold several values."""

    def unnest(self, name: str, into: str, offers: str | None = None) -> None:
        """Add a column, such as into[2], for each position of the lists or key of the dicts in column `name`.

        `offers` names a column of lists of labels, to which lists of the same length run parallel.
        """

    def add_path(self, name: str, column: str, keys: list[str]) -> bool:
        """Add what lies under these `keys` of a nested `column`, as `name`. False if no row has anything there."""

    def add_members(self, name: str, into: str, count: str) -> None:
        """Add the length of each list of labels as `count`; and unless the labels are too many, a 0/1 column each."""

    def first(self, frame: Frame, condition: nw.Expr) -> tuple[str | None, Record]:
        """Where the first row of `frame` that meets `condition` is, if rows have an order; and that row."""


def open_paths(engine: Engine, names: Iterable[str]) -> None:
    """Where a name such as outcome.click is no column's, but its start is that of a nested one."""
    for name in dict.fromkeys(names):
        own, parts = {normal(each): each for each in engine.names}, name.split(".")
        starts = [end for end in range(1, len(parts)) if normal(".".join(parts[:end])) in own]
        if starts and normal(name) not in own and not is_pattern(name):
            column, keys = own[normal(".".join(parts[: starts[-1]]))], parts[starts[-1] :]
            if engine.nesting(column) and not engine.add_path(name, column, keys):
                raise ValueError(
                    f"In {engine.name}, no cell of {column!r} has {'.'.join(keys)!r}. Check the path and its case."
                )


def collect(frame: Frame) -> pd.DataFrame:
    return frame.collect().to_pandas()


def collect_exactly(frame: Frame) -> pd.DataFrame:
    return exactly_to_pandas(frame.collect())


def stacked(frame: Frame, columns: Mapping[str, nw.Expr], beside: Mapping[str, nw.Expr], name: str) -> Frame:
    """Each row once for each of the `columns`, with that one as `name` and its key as `which`, so one pass sums all."""
    if len(columns) == 1:
        ((key, only),) = columns.items()
        return frame.with_columns(**{name: only, **beside}, which=nw.lit(key)).select(name, "which", *beside)
    frame = frame.with_columns(**columns, **beside).select(*columns, *beside)
    if frame.implementation.is_ibis():  # Its unpivot needs arrays, which SQLite lacks.
        return nw.concat([frame.select(*beside, **{name: nw.col(key)}, which=nw.lit(key)) for key in columns])
    return frame.unpivot(list(columns), index=list(beside), variable_name="which", value_name=name)


def count_rows(frame: Frame) -> int:
    return int(collect(frame.select(nw.len())).iloc[0, 0])


def stream(frame: Frame, size: int, space: Workspace) -> Iterator[pa.RecordBatch]:
    """All the rows, about `size` at a time."""
    native, engine = frame.to_native(), frame.implementation
    if engine.is_duckdb():
        yield from native.to_arrow_reader(size)
    elif engine.is_dask():
        for partition in native.partitions:
            table = pa.Table.from_pandas(partition.compute(), preserve_index=False)
            yield from table.combine_chunks().to_batches(size)
    elif engine.is_spark_like():
        rows, schema = native.toLocalIterator(), frame.collect_schema().to_arrow()
        while batch := list(itertools.islice(rows, size // 8 + 1)):
            yield pa.record_batch([list(column) for column in zip(*batch, strict=True)], schema)
    else:
        frame.sink_parquet(path := space.scratch())
        with pq.ParquetFile(path) as file:
            yield from file.iter_batches(size)
        path.unlink()
