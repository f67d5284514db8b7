"""Pairs of ratio and reward, behind the few questions that estimators ask of them.

`Rows` answers from arrays. A log on an engine answers the same questions with queries.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from .._checks import Array
from ..theory._bernstein import sample_norm
from .betting import Points, spread_to_grid
from .buckets import Buckets, blocks, bucket_rows

Payoff = Callable[[Array, Array], Array]
"""A function of (ratio, reward) that is linear in each and never negative."""


class Terms(Protocol):
    @property
    def n(self) -> int: ...

    @property
    def buckets(self) -> Buckets: ...

    @property
    def reward_extremes(self) -> tuple[float, float]: ...

    @property
    def binary(self) -> bool:
        """Whether every reward is 0 or 1."""

    @property
    def unrelated(self) -> bool:
        """Whether every ratio is 0."""

    def place_of_reward(self, reward: float) -> str:
        """Words such as " at row 3" for the first row with this reward; empty if the source has no order."""

    def log_moment(self, alpha: float) -> float:
        """log mean(w^alpha)."""

    def reward_norm(self, p: float) -> float: ...

    def truncated_means(self, tau: float) -> tuple[float, float]:
        """mean(min(w, tau)) and mean(min(w, tau) h)."""

    def largest_ratios(self, count: int) -> Array:
        """The `count` largest ratios, ascending."""

    def largest_row(self, needed: bool) -> int | str | None:
        """Where the largest ratio is. None if the source has no order, or would search when not `needed`."""

    def payoffs(self, payoff: Payoff) -> Points:
        """The payoffs, or a spread of them that keeps their mean."""

    def rows(self, purpose: str = "This") -> Rows:
        """The arrays themselves, or an error that says `purpose` needs them."""


class Rows:
    """`Terms` over checked arrays, which it neither copies nor changes."""

    def __init__(self, ratios: Array, rewards: Array) -> None:
        self.ratios, self.rewards = ratios, rewards

    @property
    def n(self) -> int:
        return self.ratios.size

    @cached_property
    def reward_extremes(self) -> tuple[float, float]:
        return float(self.rewards.min()), float(self.rewards.max())

    @cached_property
    def binary(self) -> bool:
        return bool(np.all((self.rewards == 0) | (self.rewards == 1)))

    @property
    def unrelated(self) -> bool:
        return not any(self.ratios[block].any() for block in blocks(self.n))

    def place_of_reward(self, reward: float) -> str:
        return f" at row {np.argmax(self.rewards == reward)}"

    @cached_property
    def buckets(self) -> Buckets:
        return bucket_rows(self.ratios, self.rewards, *self.reward_extremes)

    def log_moment(self, alpha: float) -> float:
        with np.errstate(over="ignore"):
            scale, total = 1.0, sum(float(np.sum(self.ratios[b] ** alpha)) for b in blocks(self.n))
        if math.isinf(total):
            scale = float(self.ratios.max())
            total = sum(float(np.sum((self.ratios[b] / scale) ** alpha)) for b in blocks(self.n))
        return alpha * math.log(scale) + math.log(total) - math.log(self.n) if total else -math.inf

    def reward_norm(self, p: float) -> float:
        return sample_norm(self.rewards, p)

    def truncated_means(self, tau: float) -> tuple[float, float]:
        weight = value = 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for block in blocks(self.n):
                clipped = np.minimum(self.ratios[block], tau)
                weight += float(clipped.sum())
                value += float(np.einsum("i,i", clipped, self.rewards[block]))
        return weight / self.n, value / self.n

    def largest_ratios(self, count: int) -> Array:
        return np.sort(np.partition(self.ratios, self.n - count)[self.n - count :])

    def largest_row(self, needed: bool) -> int:
        return int(self.ratios.argmax())

    def payoffs(self, payoff: Payoff) -> Points:
        return spread_to_grid(payoff(self.ratios, self.rewards))

    def rows(self, purpose: str = "This") -> Rows:
        return self
