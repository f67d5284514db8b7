"""The order of a log's units in time, and sums along it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array, Labels
from .strata import GroupSums, Units
from .weighted import Groups


class Series(NamedTuple):
    """For each stretch of time in turn: its units, and the sums of their totals, squared totals and times."""

    size: Array
    total: Array
    squares: Array
    times: Array

    def block_of(self, blocks: int) -> Array:
        """Each stretch's block, among at most so many that hold about as many units."""
        middles = (np.cumsum(self.size) - self.size / 2) / self.size.sum()
        return np.unique((middles * blocks).astype(int), return_inverse=True)[1]

    def merged(self, blocks: int) -> Series:
        block = self.block_of(blocks)
        return Series(*(np.bincount(block, sums) for sums in self))

    def about_means_of(self, blocks: int) -> Series:
        """With each unit's total less the mean of its block."""
        means = self.merged(blocks).means[self.block_of(blocks)]
        squares = self.squares - 2 * means * self.total + self.size * means**2
        return Series(self.size, self.total - self.size * means, squares, self.times)

    @property
    def means(self) -> Array:
        return self.total / self.size

    @property
    def variance(self) -> float:
        """Of one unit's total, over the whole log."""
        n = self.size.sum()
        return max(float(self.squares.sum() - self.total.sum() ** 2 / n), 0.0) / max(n - 1, 1)

    @property
    def noise(self) -> Array:
        """The variance of each mean if units were independent. A thin stretch's own is not trusted to be low."""
        own = np.maximum(self.squares - self.total**2 / self.size, 0) / np.maximum(self.size - 1, 1)
        return np.maximum(own, self.variance / 2) / self.size


@dataclass(frozen=True)
class Timeline:
    groups: Groups
    """Units that share a time as it is written."""
    ranks: Array
    """Each group's place among the `moments`."""
    moments: Array
    are_dates: bool

    @classmethod
    def of(cls, units: Units, time: str | Labels) -> Timeline:
        groups, times = units.times(time)
        moments, ranks = np.unique(times.values, return_inverse=True)
        return cls(groups, ranks, moments, times.are_dates)

    def series(self, sums: GroupSums) -> Series:
        """With a stretch for each moment, from the sums over these `groups`."""
        total, count, squares = (np.bincount(self.ranks, each) for each in (sums.total, sums.size, sums.squares))
        return Series(count, total, squares, count * self.moments)
