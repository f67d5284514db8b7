"""Open Bandit Pipeline's `bandit_feedback` dictionary and `action_dist` array."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._checks import check_lengths
from ..._types import Array
from ..table import Implied, Table
from ..workspace import Workspace
from .frames import read_frame


def _check_distribution(table: Array) -> None:
    totals = table.sum(axis=1, dtype=float)
    # Each probability may have been rounded to four decimals.
    wrong = ~(np.abs(totals - 1) <= 1e-3 + min(5e-5 * table.shape[1], 0.01)) | (table.min(axis=1) < 0)
    if wrong.any():
        row, position = np.argwhere(wrong)[0]
        raise ValueError(
            f"action_dist must hold probabilities that sum to 1 over the actions, but those of round {row}"
            f"{f' at position {position}' * (table.shape[2] > 1)} sum to {totals[row, position]:.6g}, and the least is "
            f"{table[row, :, position].min():.6g}. Normalise its second axis."
        )


def _contexts(feedback: Mapping[str, ArrayLike]) -> dict[str, Array]:
    columns = () if feedback.get("context") is None else np.asarray(feedback["context"]).T
    return {f"context_{i}": column for i, column in enumerate(columns)}


def _per_row(feedback: Mapping[str, ArrayLike], size: int) -> dict[str, Array]:
    arrays = {key: np.asarray(each) for key, each in feedback.items() if isinstance(each, np.ndarray | pd.Series)}
    return {key: each for key, each in arrays.items() if each.shape == (size,)}


def _conditional(joint: pd.Series, slates: pd.Series) -> pd.Series:
    """Each position's probability given the earlier ones, from that of the slate so far.

    The whole slate's probability, repeated on every row, gives that on the first row and 1 on the others.
    """
    earlier = joint.groupby(slates).shift(fill_value=1.0)
    return (joint / earlier).mask(np.isclose(joint, earlier, rtol=1e-9, atol=0), 1.0)


def is_slate_feedback(source: Mapping[str, ArrayLike]) -> bool:
    return "slate_id" in source and ("n_rounds" in source or "n_unique_action" in source)


def read_slate_feedback(feedback: Mapping[str, ArrayLike], action_dist: ArrayLike | None, space: Workspace) -> Table:
    """A row for each position. `action_dist` is the candidate's pscore or cascade pscore, with an entry for each."""
    keys = ("slate_id", "position", "action", "reward")
    if missing := [key for key in keys if feedback.get(key) is None]:
        raise ValueError(f"The slate feedback has no {missing[0]!r}. Pass the whole dictionary.")
    given = {key: np.asarray(feedback[key]) for key in keys}
    check_lengths(**{key: len(column) for key, column in given.items()})
    frame = pd.DataFrame(_per_row(feedback, len(given["reward"])) | given).rename(columns={"slate_id": "slate"})
    if action_dist is not None:
        if np.shape(action_dist) != (len(frame),):
            raise ValueError(
                f"For slates, action_dist is the candidate's pscore or cascade pscore, with an entry for each of the "
                f"{len(frame)} rows; got shape {np.shape(action_dist)}."
            )
        frame["target"] = np.asarray(action_dist, dtype=float)
    rounds = pd.factorize(frame["slate"], sort=True)[0]
    frame = frame.assign(**{key: c if len(c) == len(frame) else c[rounds] for key, c in _contexts(feedback).items()})
    frame = frame.rename(columns={"pscore": "pscore_slate"}).sort_values(["slate", "position"], kind="stable")
    slates = frame["slate"]
    if logged := next((key for key in ("pscore_cascade", "pscore_slate") if key in frame), None):
        frame["propensity"] = _conditional(frame[logged], slates)
    if action_dist is not None:
        frame["target"] = _conditional(frame["target"], slates)
    if feedback.get("n_unique_action") is not None:  # An item is shown once in a slate, unless the log says otherwise.
        shown = 0 if frame.duplicated(["slate", "action"]).any() else slates.groupby(slates).cumcount()
        frame["n_actions"] = np.asarray(feedback["n_unique_action"]) - shown
    implied = Implied("slate", "whole", int(slates.value_counts().max()))
    return replace(read_frame(frame, space), implied=implied, features=tuple(_contexts(feedback)), from_tool=True)


def from_bandit_feedback(feedback: Mapping[str, ArrayLike], action_dist: ArrayLike | None) -> pd.DataFrame:
    """A row per round. With `action_dist`, a `target` column holds its probability of the logged action."""
    keys = ("action", "reward", "pscore", "position")
    columns = {key: np.asarray(feedback[key]) for key in keys if feedback.get(key) is not None}
    columns |= _contexts(feedback)
    check_lengths(**{key: len(column) for key, column in columns.items()})
    frame = pd.DataFrame(columns)
    frame = frame.assign(**{key: column for key, column in _per_row(feedback, len(frame)).items() if key not in frame})
    if "stratum_idx" in frame and "source" not in frame:  # Which of several loggers made the row.
        frame["source"] = frame["stratum_idx"]
    if feedback.get("n_actions") is not None:
        frame["n_actions"] = feedback["n_actions"]
    return with_target(frame, action_dist)


def with_target(frame: pd.DataFrame, action_dist: ArrayLike | None) -> pd.DataFrame:
    if action_dist is None:
        return frame
    table = np.asarray(action_dist)
    table = table[:, :, None] if table.ndim == 2 else table
    if table.ndim != 3 or len(table) != len(frame) or "action" not in frame:
        raise ValueError(
            f"action_dist must have shape (rounds, actions, positions) for the {len(frame)} rounds of a log "
            f"with actions; got {table.shape}."
        )
    if "position" not in frame and table.shape[2] > 1:
        raise ValueError(f"action_dist has {table.shape[2]} positions, but the log has none. Add 'position'.")
    _check_distribution(table)
    index = [np.arange(len(frame))]
    for key, size in (("action", table.shape[1]), ("position", table.shape[2])):
        values = frame[key].to_numpy() if key in frame else np.zeros(len(frame), dtype=int)
        if (outside := np.flatnonzero(~np.isin(values, np.arange(size)))).size:
            raise ValueError(
                f"{key} is {values[outside[0]]} at row {outside[0]}, but action_dist covers 0 to {size - 1}. "
                f"Count {key}s from 0."
            )
        index.append(values.astype(int))
    return frame.assign(target=table[tuple(index)])
