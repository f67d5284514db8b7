"""Reward models by name."""

from __future__ import annotations

import functools
from typing import Literal, TypeAlias, get_args

from .._aliases import own_name
from .._types import Model

ModelName: TypeAlias = Literal["linear", "forest", "boosting"]


@functools.cache
def _regressor(name: str) -> Model:
    """Only its clones are trained. Estimators that share the object share that work. Each import takes a while."""
    if name == "linear":
        from sklearn.linear_model import Ridge

        return Ridge()
    from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

    if name == "forest":
        return RandomForestRegressor(50, min_samples_leaf=5, max_features=0.5, random_state=0, n_jobs=-1)
    return HistGradientBoostingRegressor(max_leaf_nodes=15, random_state=0)


def regressor_named(name: str) -> Model:
    return _regressor(own_name(name, "reward_model", get_args(ModelName)))
