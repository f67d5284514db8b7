"""How the mean reward of a candidate that learns moves over its decisions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Learning:
    """The horizon is cut into a few periods of about equal length."""

    edges: Array
    """The number of decisions before each period, and then the horizon."""
    gains: Array
    """Each period's mean reward, less the mean over the horizon."""
    errors: Array
    """The standard error of each period's mean reward."""
    runs: int
    longest_horizon: int
    """That the log could replay."""
    ratio_cap: float
    capped_share: float
    """Of the learner's decisions, that the cap kept from it."""

    @property
    def horizon(self) -> int:
        return int(self.edges[-1])

    @property
    def middles(self) -> Array:
        """Of the periods, with decisions counted from 1."""
        return (self.edges[:-1] + self.edges[1:] + 1) / 2

    def by_decision(self, of_periods: Array, horizon: int) -> Array:
        """Straight between the periods' middles, and level beyond them."""
        return np.interp(np.arange(1, horizon + 1), self.middles, of_periods)
