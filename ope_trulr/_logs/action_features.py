"""A table that describes each action, so that a model can score pairs of a context and an action."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._columns.eager import as_frame
from .._columns.names import ITEMS, USUAL, among
from .._labels import examples, match
from .._notes import Option
from .._text import normal
from .._types import Array, Features, Labels

ByAction: TypeAlias = pd.DataFrame | Mapping[Any, Any] | Array


def _as_table(given: ByAction) -> pd.DataFrame:
    if isinstance(given, Mapping):
        return pd.DataFrame(list(given.values()), index=pd.Index(list(given)))
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return pd.DataFrame(given)
    if (frame := as_frame(given)) is None:
        raise ValueError(
            f"{Option('action_features')} must have a row for each action: a data frame, a two-dimensional array, or "
            f"a dict by action. Got {type(given).__name__}."
        )
    return frame


@dataclass(frozen=True, eq=False)
class ActionFeatures:
    table: pd.DataFrame
    """Indexed by action."""

    @classmethod
    def of(cls, given: ByAction, action_column: str = "action") -> ActionFeatures:
        """The actions are in a column that is named as the log's, or has a usual name; or else in the index."""
        table = _as_table(given)
        names = [name for name in table if isinstance(name, str)]
        if keys := among([normal(action_column)], names) or among([*USUAL["action"], *ITEMS], names):
            table = table.set_index(keys[0])
        if table.empty:
            raise ValueError(f"{Option('action_features')} holds no features. Add a column that describes the actions.")
        if not table.index.is_unique:
            twice = examples(table.index[table.index.duplicated()][:1])
            raise ValueError(f"{Option('action_features')} lists the action {twice} twice. Give each one row.")
        return cls(table.rename(columns=lambda name: name if isinstance(name, str) else f"action_feature_{name}"))

    def of_actions(self, actions: Labels | pd.Index) -> pd.DataFrame:
        if (lacking := np.flatnonzero((rows := match(actions, self.table.index)) < 0)).size:
            raise ValueError(
                f"{Option('action_features')} has no row for the action {examples(np.asarray(actions)[lacking[:1]])}; "
                f"its actions are {examples(self.table.index[:6])}. Add that row, or give the labels in a column "
                "named 'action'."
            )
        return self.table.iloc[rows].reset_index(drop=True)


def side_by_side(X: Features | None, features: pd.DataFrame) -> Features:
    """Each row's context and then its action's features, in the kind of container that the contexts are."""
    if X is None:
        return features
    if sparse.issparse(X):
        return sparse.csr_array(sparse.hstack([X, features.to_numpy(dtype=float)]))
    if isinstance(X, np.ndarray | list) or (frame := as_frame(X)) is None:
        return np.column_stack([np.asarray(X), features.to_numpy()])
    own = frame.drop(columns=features.columns, errors="ignore")  # A log may hold those of the logged action.
    return pd.concat([own.reset_index(drop=True), features], axis=1)
