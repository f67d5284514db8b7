"""Segments by a measurement, such as age or past spend, which has too many values to take one by one."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import Frame, collect
from .._findings.dependence import names_people
from .._lazy.subsample import subsample
from .._logs.contexts import Contexts
from .._logs.meanings import Derived
from .._logs.scan import Scan
from .._samples.runs import sampled_rows
from .._text import normal
from .._types import Array

DEFAULT_BINS = 5
_CELLS = 10_000
_MOST_VALUES, _FEWEST_ROWS = 20, 20
_MEASURES = re.compile(
    r"(.*_)?(age|tenure|income|salary|price|amount|spend|history|score|count|weight|distance|duration|"
    r"days|weeks|months|years|minutes|seconds|visits|orders|purchases)(_.*)?"
)


def _is_measurement(name: str, values: Array) -> bool:
    """Whole numbers may as well name stores or days, so they need a telling name or very few rows each."""
    counts = np.unique(values, return_counts=True)[1]
    if counts.size <= _MOST_VALUES or names_people(name) or re.fullmatch(r"(.*_)?id", normal(name)):
        return False
    return bool((values % 1).any() or _MEASURES.fullmatch(normal(name)) or np.median(counts) < _FEWEST_ROWS)


def _ranks(n: int, count: int) -> Array:
    """Of the least value, of the quantiles that cut n sorted values into `count` bins, and of the greatest."""
    return np.ceil(np.arange(count + 1) / count * (n - 1)).astype(int)


def quantiles_of(values: Array, count: int) -> Array:
    ranks = _ranks(values.size, count)
    return np.partition(values, ranks)[ranks]


class _Bracket(NamedTuple):
    """The values from `low` to `high`, below which lie so many `rows`."""

    low: float
    high: float
    rows: int


def _narrowed(frame: Frame, brackets: list[_Bracket], ranks: Array) -> list[_Bracket]:
    """In one pass, each to the one of its `_CELLS` that holds the value at its rank."""
    value, cell = nw.col("value"), nw.lit(-1.0)
    for number, (low, high, _) in enumerate({each for each in brackets if each.low < each.high}):
        share = (value / 2 - low / 2) / (high / 2 - low / 2)
        cell = nw.when(value.is_between(low, high)).then((share * _CELLS).floor() + 2 * number * _CELLS).otherwise(cell)
    sums = nw.len(), value.min().alias("low"), value.max().alias("high")
    cells = collect(frame.with_columns(cell=cell).filter(nw.col("cell") >= 0).group_by("cell").agg(*sums))
    cells, narrowed = cells.sort_values("low"), []
    for bracket, rank in zip(brackets, ranks, strict=True):
        if bracket.low < bracket.high:
            own = cells[cells["low"].between(bracket.low, bracket.high)]
            below = bracket.rows + np.cumsum(own["len"].to_numpy(dtype=int)) - own["len"].to_numpy(dtype=int)
            at = np.searchsorted(below, rank, side="right") - 1
            bracket = _Bracket(float(own["low"].iloc[at]), float(own["high"].iloc[at]), int(below[at]))
        narrowed.append(bracket)
    return narrowed


def _quantiles_on_engine(scan: Scan, column: str, count: int) -> Array:
    """The same as `quantiles_of`, from a few passes that bring back only counts."""
    frame, value = scan.valid_rows({"value": (column, "number")}).select("value"), nw.col("value")
    n, least, most = collect(frame.select(nw.len(), least=value.min(), most=value.max())).iloc[0].tolist()
    ranks = _ranks(int(n), count)[1:-1]
    brackets = [_Bracket(least, most, 0)] * ranks.size
    while any(bracket.low < bracket.high for bracket in brackets):
        brackets = _narrowed(frame, brackets, ranks)
    return np.array([least, *(bracket.low for bracket in brackets), most])


def _round_edges(quantiles: Array, values: Array) -> list[float]:
    """Each is rounded to a tenth of the narrower bin beside it."""
    marks, inner, edges = np.unique(quantiles), quantiles[1:-1], set()
    inner = inner[inner > marks[0]]
    for mark in inner if inner.size else np.unique(values)[1:2]:  # One value may fill most of the rows.
        width = np.abs(marks[marks != mark] - mark).min()
        edges.add(round(float(mark), 1 - math.floor(math.log10(width))))
    return sorted(edges)


@dataclass(frozen=True)
class Bins:
    column: str
    edges: list[float]
    """Each belongs to the bin above it."""

    @classmethod
    def of(
        cls, column: str, cells: Array | pd.Series, count: int | None, quantiles: Callable[[int], Array]
    ) -> Bins | None:
        """With no `count`, only what looks like a measurement is binned. Some `cells` show that, and the edges come
        from the whole log's `quantiles`.
        """
        filled = pd.Series(cells).dropna()
        if count == 0 or filled.dtype.kind in "bmM" or pd.to_numeric(filled[:50], errors="coerce").isna().any():
            return None
        values = pd.to_numeric(filled, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if not (values.size and np.isfinite(values).all()):
            return None
        is_wanted = _is_measurement(column, values) if count is None else np.unique(values).size > count
        return cls(column, _round_edges(quantiles(count or DEFAULT_BINS), values)) if is_wanted else None

    @property
    def name(self) -> str:
        """Of the column that holds each row's label."""
        return f"{self.column} in bins at {', '.join(map(repr, self.edges))}"

    @property
    def labels(self) -> list[str]:
        shown = [f"{edge:,.12g}" for edge in self.edges]
        middle = [f"{low} to under {high}" for low, high in itertools.pairwise(shown)]
        return [f"under {shown[0]}", *middle, f"{shown[-1]} and over"]

    def label_rows(self, values: Array) -> Array:
        return np.array(self.labels, dtype=object)[np.searchsorted(self.edges, values, side="right")]

    def add_to(self, scan: Scan) -> None:
        value = nw.col(alias := scan.alias("binned", self.column))
        label = nw.lit(self.labels[-1])
        for edge, below in reversed(list(zip(self.edges, self.labels, strict=False))):
            label = nw.when(value < edge).then(nw.lit(below)).otherwise(label)
        needs = {alias: (self.column, "number")}
        scan.derive(self.name, Derived(needs, nw.when(~value.is_null()).then(label)))


def bins_in_memory(contexts: Contexts, column: str, count: int | None) -> Bins | None:
    cells = contexts.labels(column)[sampled_rows(contexts.n)]
    return Bins.of(column, cells, count, lambda number: quantiles_of(contexts.numbers(column), number))


def bins_on_engine(scan: Scan, column: str, count: int | None) -> Bins | None:
    alias = scan.alias("segment_as_written", column)
    cells = subsample(scan, {alias: (column, "raw")}).rows[alias]
    return Bins.of(column, cells, count, partial(_quantiles_on_engine, scan, column))


def in_order(labels: list[Hashable], columns: Sequence[str], binned: dict[str, Bins], joined: str) -> list[Hashable]:
    """Bins by their edges, which their labels as text are not."""

    def key(label: Hashable) -> list[tuple[int, str]]:
        parts = str(label).split(joined, len(columns) - 1)
        known = [binned[column].labels if column in binned else [] for column in columns]
        return [(own.index(part) if part in own else 0, part) for own, part in zip(known, parts, strict=True)]

    return sorted(labels, key=key) if binned else labels
