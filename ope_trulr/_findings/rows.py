"""The rows that the checks look at, in memory or fetched from an engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from .._columns.eager import as_frame
from .._columns.names import COUNT
from .._logs.log import Log
from .._samples.assumptions import Grouping
from .._types import Array, Features, Record

HEAD_ROWS = 200_000
"""Most checks look at so many rows, so that their cost does not grow with the log."""
MOST_COLUMNS = 50
_ROLES = ("action", "reward", "propensity", "sample_weight", COUNT, "n_actions")


class Actions(NamedTuple):
    codes: Array
    labels: pd.Index
    """Of which one may be missing."""

    @classmethod
    def of(cls, code: Callable[[], tuple[Array, pd.Index]], rows: slice = slice(None)) -> Actions | None:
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
    def head(self, grouping: Grouping) -> CheckedRows:
        """The first rows, with their other columns."""

    def whole(self, grouping: Grouping) -> CheckedRows:
        """All the rows. An engine sums up those that are alike in action, propensity, ratio, group and segment."""

    def other_columns(self) -> list[Array]:
        """Of the first rows: some that may be contexts."""

    @property
    def is_cheap(self) -> bool:
        """Whether `whole` takes no pass over an engine's rows."""


def gaps_apart(codes: Array) -> Array:
    """A row with no label, whose code is -1, is a cluster of its own."""
    return np.where(codes < 0, codes.max(initial=-1) + np.cumsum(codes < 0), codes)


def cluster_codes(labels: Array | pd.Series) -> Array:
    return gaps_apart(pd.factorize(labels)[0])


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


@dataclass
class RowsInMemory:
    log: Log
    ratios: Array
    propensities: Array | None
    """Where they are those of one known logger, over discrete actions."""
    by: str | None = None
    is_cheap: bool = True

    def _other_columns(self) -> dict[str, pd.Series]:
        contexts, found = self.log.contexts, dict[str, pd.Series]()
        for frame in (contexts.log, context_frame(contexts.X) if contexts.log is not None else None):
            if frame is not None:
                taken = {*_ROLES, contexts.action_column, *frame.attrs.get("columns", {}).values()}
                others = [i for i, name in enumerate(frame.columns) if name not in taken][:MOST_COLUMNS]
                found |= {str(frame.columns[i]): frame.iloc[:, i] for i in others}
        return found

    def _rows(self, grouping: Grouping, rows: slice) -> CheckedRows:
        log, contexts = self.log, self.log.contexts
        if grouping is None:
            clusters = None
        elif isinstance(grouping, str):  # One that the dependence check found may have gaps.
            found = self._other_columns().get(grouping)
            clusters = cluster_codes((contexts.column(grouping) if found is None else found.array)[rows])
        else:
            clusters = cluster_codes(log.row_labels(grouping, "groups")[rows])
        has_actions = self.propensities is not None and contexts.action_column
        actions = Actions.of(lambda: contexts.coded_actions, rows) if has_actions else None
        optional = {
            "propensities": self.propensities,
            "segments": None if self.by is None else contexts.column(self.by),
        }
        optional |= {"weights": log.weights, "counts": log.counts}
        taken: Record = {name: column[rows] for name, column in optional.items() if column is not None}
        return CheckedRows(self.ratios[rows], log.rewards[rows], actions=actions, clusters=clusters, **taken)

    def head(self, grouping: Grouping) -> CheckedRows:
        columns = {name: column.array[:HEAD_ROWS] for name, column in self._other_columns().items()}
        return replace(self._rows(grouping, slice(HEAD_ROWS)), columns=columns)

    def whole(self, grouping: Grouping) -> CheckedRows:
        return self._rows(grouping, slice(None))

    def other_columns(self) -> list[Array]:
        return [column.iloc[:HEAD_ROWS].to_numpy() for column in self._other_columns().values()]
