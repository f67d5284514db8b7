"""`WeightedSample` over rows that come into memory a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy.special import logsumexp

from .._types import Array
from .buckets import Buckets, join_buckets
from .weighted import Rows, needs_rows


class Chunks:
    """Each of `loaders` fetches its chunk anew."""

    def __init__(self, loaders: Sequence[Callable[[], Rows]]) -> None:
        self.loaders = loaders
        self._truncated: dict[float, tuple[float, float]] = {}

    def chunks(self, purpose: str = "This") -> Iterator[Rows]:
        return (load() for load in self.loaders)

    def rows(self, purpose: str = "This") -> NoReturn:
        needs_rows(purpose)

    def reward_table(self) -> NoReturn:
        needs_rows("The distribution of the rewards")

    @cached_property
    def _summary(self) -> tuple[Buckets, bool, bool]:
        buckets, binary, unrelated = zip(*((p.buckets, p.binary, p.unrelated) for p in self.chunks()), strict=True)
        return join_buckets(buckets), all(binary), all(unrelated)

    @property
    def buckets(self) -> Buckets:
        return self._summary[0]

    @property
    def binary(self) -> bool:
        return self._summary[1]

    @property
    def negated_binary(self) -> bool:
        return all(np.isin(chunk.rewards, (0, -1)).all() for chunk in self.chunks())

    @property
    def unrelated(self) -> bool:
        return self._summary[2]

    @property
    def n(self) -> int:
        return int(self.buckets.n)

    @property
    def reward_extremes(self) -> tuple[float, float]:
        return self.buckets.extremes

    def place_of_reward(self, reward: float, name_row: Callable[[int], str]) -> str:
        return ""

    def _log_mean(self, log_mean: Callable[[Rows], float]) -> float:
        return float(logsumexp([log_mean(chunk) + math.log(chunk.n / self.n) for chunk in self.chunks()]))

    def log_moment(self, alpha: float) -> float:
        return self._log_mean(lambda chunk: chunk.log_moment(alpha))

    def reward_norm(self, p: float) -> float:
        with np.errstate(divide="ignore"):
            return math.exp(self._log_mean(lambda chunk: p * float(np.log(chunk.reward_norm(p)))) / p)

    def truncated_means(self, tau: float) -> tuple[float, float]:
        if tau not in self._truncated:
            shares = [np.multiply(chunk.truncated_means(tau), chunk.n / self.n) for chunk in self.chunks()]
            weight, value = np.sum(shares, axis=0)
            self._truncated[tau] = float(weight), float(value)
        return self._truncated[tau]

    def largest_ratios(self, count: int) -> Array:
        largest = np.empty(0)
        for chunk in self.chunks():
            largest = np.sort(np.append(largest, chunk.largest_ratios(min(count, chunk.n))))[-count:]
        return largest

    def largest_row(self, needed: bool) -> int:
        best, position, start = -math.inf, 0, 0
        for chunk in self.chunks():
            if (top := float(chunk.ratios.max())) > best:
                best, position = top, start + chunk.largest_row(needed)
            start += chunk.n
        return position
