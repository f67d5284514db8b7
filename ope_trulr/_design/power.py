"""The rows that a design needs, by the normal approximation to a lift's estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._checks import check_number
from .._notes import Option
from .._types import Array
from .allocation import Problem


class _Logged(NamedTuple):
    mean: float
    is_binary: bool
    lift_variances: Array
    """Under the variances that were learnt from the log."""


@dataclass(frozen=True)
class Planning:
    """Arrays have an entry for each candidate. A load is the mean of sum_a (t_a - b_a)^2 / p_a under the design."""

    favoured: Array
    """The load of the actions that the candidate takes more often than the baseline."""
    others: Array
    changed: Array
    tail: float
    logged: _Logged | None

    @classmethod
    def of(cls, problem: Problem, logger: Array, tail: float, rewards: Array | None) -> Planning:
        gaps = (problem.candidates - problem.baseline)[problem.loads.any(axis=(1, 2))]
        loads, logged = gaps**2 / np.maximum(logger, 1e-100), None
        if rewards is not None and np.ptp(rewards) > 0:
            logged = _Logged(
                float(rewards.mean()), bool(np.isin(rewards, (0, 1)).all()), problem.lift_variances(logger)
            )
        favoured, others = problem.mean(loads * (gaps > 0)), problem.mean(loads * (gaps < 0))
        return cls(favoured, others, problem.mean(np.maximum(gaps, 0)), tail, logged)

    def _variances_for_rates(self, rate: float, lift: float) -> Array:
        """For 0/1 rewards. The lift comes from the changed decisions alone, so their rate is well off the mean."""
        loads, moved = self.favoured + self.others, np.clip(rate + lift / self.changed, 0, 1)
        level = (self.favoured * moved + self.others * rate) / loads
        return loads * level * (1 - level)

    def _variances(self, mean: float, lift: float, reward_std: float | None) -> Array:
        if reward_std is not None:
            return (self.favoured + self.others) * check_number(reward_std, "reward_std", 0) ** 2
        if self.logged is not None and not self.logged.is_binary:
            return self.logged.lift_variances
        if not 0 < mean < 1:
            raise ValueError(
                f"A mean reward of {mean:g} is no rate of 0/1 rewards. Pass {Option('reward_std')}, or a log."
            )
        if self.logged is None:
            return self._variances_for_rates(mean, lift)
        return self.logged.lift_variances * mean * (1 - mean) / (self.logged.mean * (1 - self.logged.mean))

    def rows_needed(
        self, relative_lift: float, mean_reward: float | None, power: float, reward_std: float | None
    ) -> int:
        if mean_reward is None:
            if self.logged is None:
                raise ValueError(f"Pass {Option('mean_reward')}, what the baseline earns on average, or a log.")
            mean_reward = self.logged.mean
        mean = check_number(mean_reward, "mean_reward")
        if not (lift := check_number(relative_lift, "relative_lift") * abs(mean)):
            raise ValueError("relative_lift and mean_reward must not be 0, as no number of rows finds a lift of 0.")
        errors = ndtri(check_number(power, "power", 0.5, 1, "[")) - ndtri(self.tail)
        return math.ceil(self._variances(mean, lift, reward_std).max() * (errors / lift) ** 2)
