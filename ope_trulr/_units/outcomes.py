"""The same log with another reward: one of its columns, or a function of some."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import check_column
from .._columns.eager import as_frame
from .._logs.contexts import Contexts
from .._samples.weighted import DerivedReward
from .._types import Array
from .reading import Data, Scanned


def outcome_values(log: object, outcome: str | None) -> Array:
    """None stands for the reward. So does the name that it had before `read_log`."""
    frame = as_frame(log)
    if frame is None or (frame.shape[1] == 1 and outcome is None):
        if outcome is not None:
            raise ValueError(
                f"{outcome!r} names a column, so the log must be a data frame. Pass it in place of the rewards."
            )
        return check_column(np.asarray(log), "reward")
    is_reward = outcome not in frame and outcome == frame.attrs.get("columns", {}).get("reward")
    return Contexts(None, frame, len(frame)).numbers("reward" if is_reward or outcome is None else outcome)


def with_outcome(data: Data, outcome: str | DerivedReward | None) -> Data:
    if outcome is None:
        return data
    if data.lazy:
        return data.with_log(Scanned(data.lazy.with_reward(outcome)))
    if not callable(outcome):
        rewards = outcome_values(data.log, outcome)
    else:
        rewards, data = (
            np.asarray(outcome([outcome_values(data.log, c) for c in outcome.columns])),
            replace(data, whole_log=None),
        )
    frame: pd.DataFrame | None = as_frame(data.log)
    is_bare = frame is None or (frame.shape[1] == 1 and data.y is not None)
    return data.with_log(rewards if frame is None or is_bare else frame.assign(reward=rewards))
