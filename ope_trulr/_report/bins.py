"""Segments by a measurement, such as age or past spend, which has too many values to take one by one."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass

import narwhals as nw
import numpy as np
import pandas as pd

from .._findings.dependence import names_people
from .._findings.rows import HEAD_ROWS
from .._lazy.head import first_rows
from .._logs.meanings import Derived
from .._logs.scan import Scan
from .._text import normal
from .._types import Array

DEFAULT_BINS = 5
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


def _round_edges(values: Array, count: int) -> list[float]:
    """Quantiles, rounded to a tenth of the narrower bin beside each."""
    marks = np.unique(np.quantile(values, np.arange(count + 1) / count, method="higher"))
    inner = [mark for mark in np.quantile(values, np.arange(1, count) / count, method="higher") if mark > marks[0]]
    edges = set()
    for mark in inner or np.unique(values)[1:2]:  # One value may fill most of the rows.
        width = np.abs(marks[marks != mark] - mark).min()
        edges.add(round(float(mark), 1 - math.floor(math.log10(width))))
    return sorted(edges)


@dataclass(frozen=True)
class Bins:
    column: str
    edges: list[float]
    """Each belongs to the bin above it."""

    @classmethod
    def of(cls, column: str, cells: Array | pd.Series, count: int | None) -> Bins | None:
        """By the first rows. With no `count`, only what looks like a measurement is binned."""
        first = pd.Series(cells[:HEAD_ROWS]).dropna()
        if count == 0 or first.dtype.kind in "bmM" or pd.to_numeric(first[:50], errors="coerce").isna().any():
            return None
        values = pd.to_numeric(first, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if not (values.size and np.isfinite(values).all()):
            return None
        is_wanted = _is_measurement(column, values) if count is None else np.unique(values).size > count
        return cls(column, _round_edges(values, count or DEFAULT_BINS)) if is_wanted else None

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
        scan.meanings.derived[self.name] = Derived(needs, nw.when(~value.is_null()).then(label))
        scan.engine.names += [self.name] * (self.name not in scan.engine.names)


def bins_on_engine(scan: Scan, columns: list[str], count: int | None) -> dict[str, Bins]:
    aliases = {column: scan.alias("segment_as_written", column) for column in columns}
    rows = first_rows(scan, {alias: (column, "raw") for column, alias in aliases.items()})
    found = {column: bins for column, alias in aliases.items() if (bins := Bins.of(column, rows[alias], count))}
    for bins in found.values():
        bins.add_to(scan)
    return found


def in_order(labels: list[Hashable], columns: list[str], binned: dict[str, Bins], joined: str) -> list[Hashable]:
    """Bins by their edges, which their labels as text are not."""

    def key(label: Hashable) -> list[tuple[int, str]]:
        parts = str(label).split(joined, len(columns) - 1)
        known = [binned[column].labels if column in binned else [] for column in columns]
        return [(own.index(part) if part in own else 0, part) for own, part in zip(known, parts, strict=True)]

    return sorted(labels, key=key) if binned else labels
