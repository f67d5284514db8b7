"""SCOPE-RL's `logged_dataset` dictionary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._checks import check_count, check_lengths
from ..._types import Array
from ..table import Implied, Table
from ..workspace import Workspace
from .frames import read_frame
from .open_bandit import with_target


def is_scope_rl(source: Mapping[str, ArrayLike]) -> bool:
    return np.ndim(source.get("step_per_trajectory", [])) == 0 and "step_per_trajectory" in source


def _columns(name: str, values: Array) -> dict[str, Array]:
    flat = values.reshape(len(values), -1)
    return {name: flat[:, 0]} if flat.shape[1] == 1 else {f"{name}_{i}": column for i, column in enumerate(flat.T)}


def _joint_density(columns: Array) -> Array:
    """SCOPE-RL copies the joint density into a column for each dimension. Columns that differ are its factors."""
    return (
        columns[:, 0] if np.array_equal(columns, columns[:, :1].repeat(columns.shape[1], 1)) else columns.prod(axis=1)
    )


def read_scope_rl(dataset: Mapping[str, ArrayLike], action_dist: ArrayLike | None, space: Workspace) -> Table:
    """Every trajectory fills a block of `step_per_trajectory` rows."""
    length = check_count(dataset["step_per_trajectory"], "step_per_trajectory")
    given = {
        key: np.asarray(value) for key, value in dataset.items() if isinstance(value, np.ndarray | list | pd.Series)
    }
    if not (size := len(given.get("reward", ()))) or size % length:
        raise ValueError(f"The dataset has {size} rewards, which make no whole trajectories of {length} steps.")
    check_lengths(**{key: len(given[key]) for key in ("reward", "action", "pscore", "state", "done") if key in given})
    continuous = dataset.get("action_type") == "continuous"
    columns = dict(zip(("episode", "step"), np.divmod(np.arange(size), length), strict=True))
    for density in (key for key in ("pscore", "target") if key in given and len(given[key]) == size):
        columns[density] = _joint_density(given.pop(density).reshape(size, -1))
    for key, values in given.items():
        if values.shape[:1] == (size,) and key not in (*columns, "action_keys", "action_meaning", "state_keys"):
            columns |= _columns(key, values)
    frame = pd.DataFrame(columns)
    if not continuous and dataset.get("n_actions") is not None:
        frame["n_actions"] = dataset["n_actions"]
    if "done" in frame and (frame["done"].astype(bool) & (frame["step"] < length - 1)).any():
        space.warn(
            "Some trajectories are done before their last step. The steps after that are counted, as in SCOPE-RL; "
            "if they only pad the trajectory, their rewards must be 0."
        )
    features = tuple(_columns("state", given["state"])) if "state" in given else ()
    table, implied = (
        read_frame(with_target(frame, action_dist), space),
        Implied("episode", "per-decision", length, continuous),
    )
    return replace(table, continuous=continuous, implied=implied, features=features, from_tool=True)
