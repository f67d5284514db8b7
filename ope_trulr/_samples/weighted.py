"""Weighted samples: pairs of ratio and reward, behind the few questions that estimators ask of them.

`Rows` answers from arrays, `Chunks` from arrays on disk, and a log on an engine with queries.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NoReturn, Protocol, TypeAlias

import narwhals as nw
import numpy as np

from .._types import Array
from ..theory._bernstein import sample_norm
from .buckets import Buckets, blocks, bucket_rows
from .reward_table import RewardTable

Groups: TypeAlias = Array | str
"""Each unit's group, counted from 0; or for a log on an engine, the column that names it."""


class Column(Protocol):
    """An array, or an engine's expression: formulas over rows are written once for both."""

    def __add__(self, other: Any, /) -> Column: ...
    def __radd__(self, other: float, /) -> Column: ...
    def __sub__(self, other: Any, /) -> Column: ...
    def __rsub__(self, other: float, /) -> Column: ...
    def __mul__(self, other: Any, /) -> Column: ...
    def __truediv__(self, other: Any, /) -> Column: ...
    def __le__(self, other: float, /) -> Column: ...
    def clip(self, low: None, high: float, /) -> Column: ...


class DerivedReward(Protocol):
    """A function of some of a log's columns, which compares by value. None stands for the reward."""

    @property
    def columns(self) -> tuple[str | None, ...]: ...

    def __call__(self, columns: Sequence[Column], /) -> Column: ...

    def __hash__(self) -> int: ...


def at_most(column: Column, threshold: float) -> Column:
    """1 where the column is at most the threshold, and else 0."""
    is_within = column <= threshold
    return is_within.cast(nw.Float64) if isinstance(is_within, nw.Expr) else is_within * 1.0


RowFunction = Callable[[Any, Any, Any], Any]
"""A `Column` from three: the ratio, the reward, and the ratio of the policy that is compared with."""
SINGLE_GROUP = "groups holds a single group, from which no interval follows. Use a finer column."
ONE = np.ones(1)
"""The logger's own ratio."""


def needs_rows(purpose: str) -> NoReturn:
    raise ValueError(
        f"{purpose} needs the rows themselves, so it does not work on a lazy log. Use read_log, or the "
        "lazy log's collect(), on a log or a sample that fits in memory."
    )


class WeightedSample(Protocol):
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
    def negated_binary(self) -> bool:
        """Whether every reward is 0 or -1."""

    @property
    def unrelated(self) -> bool:
        """Whether every ratio is 0."""

    def place_of_reward(self, reward: float, name_row: Callable[[int], str]) -> str:
        """Words such as " at row 3" for the first row with this reward; empty if the source has no order."""

    def log_moment(self, alpha: float) -> float:
        """log mean(w^alpha)."""

    def reward_norm(self, p: float) -> float: ...

    def truncated_means(self, tau: float) -> tuple[float, float]:
        """mean(min(w, tau)) and mean(min(w, tau) h)."""

    def largest_ratios(self, count: int) -> Array:
        """The `count` largest ratios, ascending."""

    def reward_table(self) -> RewardTable: ...

    def largest_row(self, needed: bool) -> int | str | None:
        """Where the largest ratio is. None if the source has no order, or would search when not `needed`."""

    def chunks(self, purpose: str = "This") -> Iterator[Rows]:
        """The rows in order, some at a time; or an error that says `purpose` needs them."""

    def rows(self, purpose: str = "This") -> Rows:
        """The arrays themselves, or an error that says `purpose` needs them."""


class Rows:
    """`WeightedSample` over checked arrays, which it neither copies nor changes."""

    def __init__(self, ratios: Array, rewards: Array) -> None:
        self.ratios, self.rewards = ratios, rewards

    def with_ratios(self, ratios: Array) -> Rows:
        return Rows(ratios, self.rewards)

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
    def negated_binary(self) -> bool:
        return self.reward_extremes[0] == -1 and bool(np.all((self.rewards == 0) | (self.rewards == -1)))

    @property
    def unrelated(self) -> bool:
        return not any(self.ratios[block].any() for block in blocks(self.n))

    def place_of_reward(self, reward: float, name_row: Callable[[int], str]) -> str:
        return f" at {name_row(int(np.argmax(self.rewards == reward)))}"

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
        return self._plain_means if tau == math.inf else self._means_up_to(tau)

    @cached_property
    def _plain_means(self) -> tuple[float, float]:
        return self._means_up_to(math.inf)

    def _means_up_to(self, tau: float) -> tuple[float, float]:
        weight = value = 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for block in blocks(self.n):
                clipped = np.minimum(self.ratios[block], tau)
                weight += float(clipped.sum())
                value += float(np.einsum("i,i", clipped, self.rewards[block]))
        return weight / self.n, value / self.n

    def largest_ratios(self, count: int) -> Array:
        return np.sort(np.partition(self.ratios, self.n - count)[self.n - count :])

    def reward_table(self) -> RewardTable:
        return RewardTable.of(self.ratios, self.rewards)

    def largest_row(self, needed: bool) -> int:
        return int(self.ratios.argmax())

    def chunks(self, purpose: str = "This") -> Iterator[Rows]:
        yield self

    def rows(self, purpose: str = "This") -> Rows:
        return self
