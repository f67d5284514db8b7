"""Models that score pairs of a context and an action, given the action's features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._logs.action_features import ActionFeatures, ByAction, side_by_side
from .._logs.contexts import Contexts, count_rows, take_rows
from .._types import Array, Features
from .trained import predicted_reward

_PAIRS = 1 << 16
"""Scored at once."""


def row_scores(model: object, X: Features) -> Array:
    """One for each row. A model that was trained on an array is shown one."""
    if isinstance(X, pd.DataFrame) and hasattr(model, "n_features_in_") and not hasattr(model, "feature_names_in_"):
        X = X.to_numpy()
    return predicted_reward(model, "The model", Contexts(X, None, count_rows(X)))


@dataclass(frozen=True)
class PairScores:
    """A function of the contexts, with a column of scores for each action."""

    model: object
    features: ActionFeatures

    def __call__(self, X: Features) -> pd.DataFrame:
        table, n = self.features.table, count_rows(X)
        step, scores = max(_PAIRS // len(table), 1), np.empty((n, len(table)))
        for rows in np.split(np.arange(n), range(step, n, step)):
            described = table.iloc[np.tile(np.arange(len(table)), rows.size)].reset_index(drop=True)
            pairs = side_by_side(take_rows(X, np.repeat(rows, len(table))), described)
            scores[rows] = row_scores(self.model, pairs).reshape(rows.size, -1)
        return pd.DataFrame(scores, columns=table.index.rename(None))


def takes_pairs(model: object, contexts: Contexts) -> bool:
    """Whether it was trained on the actions' features too, as its columns' names or else their number show."""
    if contexts.action_features is None:
        return False
    table, names = contexts.action_features.table, getattr(model, "feature_names_in_", ())
    if table.columns.isin(list(names)).any():
        return True
    width = 0 if contexts.X is None else int(np.prod(np.shape(contexts.X)[1:]))
    return getattr(model, "n_features_in_", None) == width + table.shape[1]


def scorer_of(model: object, own: ByAction | None, contexts: Contexts) -> object:
    """A policy's `own` features say that its model scores pairs. The evaluation's serve any model that takes them."""
    if own is not None:
        return PairScores(model, ActionFeatures.of(own))
    if contexts.action_features is not None and takes_pairs(model, contexts):
        return PairScores(model, contexts.action_features)
    return model
