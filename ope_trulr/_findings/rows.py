"""The rows that the checks look at, in memory or fetched from an engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._columns.eager import as_frame
from .._ratios.designs import Design
from .._samples.assumptions import Grouping
from .._samples.weighted import Column
from .._types import Array, Features

MOST_COLUMNS = 50
Score: TypeAlias = Callable[[Column, Column], Column]
"""A function of each row's ratio and reward."""


class Actions(NamedTuple):
    codes: Array
    labels: pd.Index
    """Of which one may be missing."""

    @classmethod
    def of(cls, code: Callable[[], tuple[Array, pd.Index]], rows: Array | slice = slice(None)) -> Actions | None:
        """Of these `rows`. None where the actions are no labels, as lists are not."""
        try:
            codes, labels = code()
        except TypeError:
            return None
        if codes[rows].size == codes.size:
            return cls(codes, labels)
        codes, used = pd.factorize(codes[rows])
        return cls(codes, labels[used])


@dataclass(frozen=True)
class CheckedRows:
    """A column that the log lacks is None."""

    ratios: Array
    rewards: Array
    propensities: Array | None = None
    actions: Actions | None = None
    weights: Array | None = None
    counts: Array | None = None
    columns: dict[str, Array] = field(default_factory=dict)
    """Those with no role, which may name users."""
    clusters: Array | None = None
    """Each row's group, counted from 0, where rows are not independent."""
    segments: Array | None = None
    design: Design | None = None
    """Where it is known, as rows that are summed up may not show it."""

    @property
    def n(self) -> float:
        return float(self.ratios.size if self.counts is None else self.counts.sum())

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.counts))

    @cached_property
    def truncated_ratios(self) -> Array:
        return np.minimum(self.ratios, math.sqrt(self.n))

    @property
    def complete_actions(self) -> Actions | None:
        """None unless every row has a label."""
        return None if self.actions is None or self.actions.labels.hasnans else self.actions


class RowSource(Protocol):
    """A whole log under one candidate. Where it is short, each of these gives all its rows."""

    @property
    def share(self) -> float:
        """Of the rows, in a `sample` or in `whole_groups`."""

    def sample(self) -> CheckedRows:
        """Runs of rows from all over the log, with their other columns."""

    def other_columns(self, first: str | None = None) -> dict[str, Array]:
        """Of those rows, by name: some that may be contexts, and `first` among them."""

    def clusters_in_sample(self, grouping: Grouping) -> Array | None: ...

    def whole_groups(self, grouping: Grouping) -> CheckedRows:
        """Every row of some groups, which are drawn evenly from all. A column that names them is among `columns`."""

    def every_row(self, grouping: Grouping, by: str | None = None) -> CheckedRows:
        """An engine sums up those that are alike in action, propensity, ratio, group and segment."""

    def may_mismatch(self, uses_actions: bool) -> bool:
        """False only where sums at hand already show that `every_row` would find no mismatch."""

    def design_effects(self, column: str, scores: Sequence[Score]) -> list[float]:
        """Over all rows: the variance of each score's sums by this column, over that of independent rows."""


def gaps_apart(codes: Array) -> Array:
    """A row with no label, whose code is -1, is a cluster of its own."""
    return np.where(codes < 0, codes.max(initial=-1) + np.cumsum(codes < 0), codes)


def cluster_codes(labels: Array | pd.Series) -> Array:
    return gaps_apart(pd.factorize(pd.Series(labels, copy=False))[0])


def row_hashes(table: pd.DataFrame) -> Array:
    """For cells of any type, and the same whether a number is held as an integer or a float."""
    columns = (column for _, column in table.items())
    plain = {i: c.astype(float) if c.dtype.kind in "biuf" else c.astype(object).map(str) for i, c in enumerate(columns)}
    return pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).to_numpy()


def context_frame(X: Features | None) -> pd.DataFrame:
    """With no columns where X is not a dense table."""
    if X is None or sparse.issparse(X):
        return pd.DataFrame()
    if (frame := X.to_frame() if isinstance(X, pd.Series) else as_frame(X)) is not None:
        return frame
    return pd.DataFrame(X).add_prefix("x") if isinstance(X, np.ndarray) and X.ndim <= 2 else pd.DataFrame()
