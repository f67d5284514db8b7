"""The rows of a log, as policies see them."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import check_column, suggest
from .._columns.eager import as_frame
from .._columns.leaves import leaves
from .._columns.names import TREATMENTS
from .._labels import MISSING, coded
from .._types import Array, Features, Labels, Shaped, meets
from .action_features import ActionFeatures, side_by_side

_CELLS = 1 << 21


def count_rows(X: object) -> int:
    if meets(X, Shaped) and X.shape:
        return int(X.shape[0])
    if meets(X, Shaped) or not isinstance(X, Sized):
        raise ValueError(f"X must hold a row per logged event; got {type(X).__name__}.")
    return len(X)


def take_rows(X: Features, rows: slice | Array) -> Features:
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.iloc[rows]
    if isinstance(X, sparse.spmatrix | sparse.sparray):
        return X.tocsr()[rows]
    return np.asarray(X)[rows] if isinstance(X, list | tuple) else X[rows]


def _at_path(frames: list[pd.DataFrame], name: str) -> pd.Series | None:
    """What a path such as outcome.click leads to, in a column of dicts, lists or JSON text."""
    column, _, path = str(name).partition(".")
    for frame in (frame for frame in frames if path and column in frame.columns):
        found = frame[column].map(lambda cell: leaves(cell).get(path)).infer_objects()
        return found if found.notna().any() else None
    return None


@dataclass(frozen=True)
class Contexts:
    """Contexts `X` and the `log` beside them, matched by position. A policy is shown the log where X is None."""

    X: Features | None
    log: pd.DataFrame | None
    n: int
    chosen: Array | None = None
    """Positions in the whole log, where these are only some of its rows."""
    offered: pd.DataFrame | None = None
    """For all n rows, whether each action is on offer, where that is given apart from the log."""
    action_features: ActionFeatures | None = None

    @property
    def positions(self) -> Array:
        return np.arange(self.n) if self.chosen is None else self.chosen

    @property
    def size(self) -> int:
        return self.n if self.chosen is None else self.chosen.size

    @property
    def features(self) -> Features:
        whole = self.log if self.X is None else self.X
        return whole if self.chosen is None else take_rows(whole, self.chosen)

    def subset(self, rows: Array) -> Contexts:
        return replace(self, chosen=rows if self.chosen is None else self.chosen[rows])

    def taken(self, rows: Array) -> Contexts:
        """These rows as a log of their own."""
        X, log = (None if each is None else take_rows(each, rows) for each in (self.X, self.log))
        return Contexts(X, log, rows.size, action_features=self.action_features)

    def beside_action_features(self, X: Features | None) -> Features | None:
        """These rows' `X`, followed by any features of each row's own action."""
        return X if self.action_features is None else side_by_side(X, self.action_features.of_actions(self.actions))

    def chunks(self, width: int) -> Iterator[tuple[Array, Contexts]]:
        """Chunks for which a rows-by-actions array stays small."""
        step = max(_CELLS // width, 1)
        for start in range(0, self.size, step):
            rows = np.arange(start, min(start + step, self.size))
            yield rows, self if rows.size == self.size else self.subset(rows)

    @property
    def columns(self) -> Container[Hashable]:
        return () if self.log is None else self.log.columns

    def has(self, name: str) -> bool:
        return name in self.columns

    @property
    def action_column(self) -> str | None:
        return next(filter(self.has, ("action", *TREATMENTS)), None)

    def column(self, name: str) -> Array:
        """A column of the log, or else of X."""
        return self._series(name).to_numpy()

    def _series(self, name: str) -> pd.Series:
        X = self.X if self.has(name) or isinstance(self.X, np.ndarray) else as_frame(self.X)
        frames = [frame for frame in (self.log, X) if isinstance(frame, pd.DataFrame)]
        for frame in frames:
            if name in frame.columns:
                if (values := frame[name]).ndim != 1:
                    raise ValueError(f"The log has two columns named {name!r}. Rename one.")
                return values if self.chosen is None else values.iloc[self.chosen]
        if (nested := _at_path(frames, name)) is not None:
            return nested if self.chosen is None else nested.iloc[self.chosen]
        if not frames:
            raise ValueError(f"This needs a {name!r} column. Pass the log as a data frame in y.")
        known = [column for frame in frames[:1] for column in frame.columns]
        raise ValueError(f"The log has no {name!r} column; it has {known[:20]}.{suggest(name, known)}")

    def numbers(self, name: str, kind: str = "number") -> Array:
        return check_column(self.column(name), name, kind)

    def labels(self, name: str) -> Array:
        return check_labels(self.column(name), name)

    def combined(self, names: Sequence[str]) -> Array:
        """A number for each combination of these columns' labels."""
        codes = np.column_stack([pd.factorize(self.labels(name))[0] for name in names])
        return pd.DataFrame(codes).groupby(list(range(len(names))), sort=False).ngroup().to_numpy()

    @cached_property
    def actions(self) -> Array:
        return check_actions(self.column("action"), "action")

    @cached_property
    def coded_actions(self) -> tuple[Array, pd.Index]:
        """Each row's position among the distinct logged actions, and those. They are not checked."""
        name = self.action_column or "action"
        return coded(self._series(name))

    def coded(self, name: str) -> tuple[Array, pd.Index]:
        """The same for any column of actions, which must all be filled in."""
        codes, labels = self.coded_actions if name == "action" and self.has(name) else coded(self._series(name))
        if labels.hasnans or labels.isin([*MISSING, ""]).any():
            check_actions(self.column(name), name)
        return codes, labels


NO_ROWS = Contexts(None, None, 0)
"""For a policy that looks at no context."""


def names_columns(groups: object, columns: Container[Hashable]) -> TypeGuard[Sequence[str]]:
    """Whether this is a list of columns that together name a group, and not a label for each row."""
    if not (isinstance(groups, list | tuple) and groups and all(isinstance(name, str) for name in groups)):
        return False
    return len(set(groups)) == len(groups) and all(name in columns for name in groups)


def check_labels(values: Labels, name: str) -> Array:
    labels = np.asarray(values)
    if labels.ndim != 1:
        raise ValueError(f"{name} must be one column with a label per row; got shape {labels.shape}.")
    if (missing := np.flatnonzero(pd.isna(labels))).size:
        raise ValueError(f"{name} is missing (NaN) at row {missing[0]}. Fill in or remove that row.")
    return labels


def check_actions(values: Labels, name: str) -> Array:
    labels = check_labels(values, name)
    if labels.size == 1 and isinstance(labels[0], str) and labels[0] not in (*MISSING, ""):
        return labels  # Quickly, for a policy that acts row by row.
    if labels.dtype.kind in "OU" and (missing := np.flatnonzero(pd.Index(labels).isin([*MISSING, ""]))).size:
        raise ValueError(f"{name} is missing ({labels[missing[0]]!r}) at row {missing[0]}. Fill in or remove that row.")
    return labels
