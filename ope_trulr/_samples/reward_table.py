"""The rewards of a weighted sample by their value, and the distribution function that follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array

_TIE = 1e-9
"""A distribution function that falls so little short of a level has reached it."""


class RewardTable(NamedTuple):
    """An entry for each distinct reward, or on an engine for each narrow bin of them."""

    lows: Array
    highs: Array
    weights: Array
    """The sum of the rows' ratios."""
    counts: Array

    @classmethod
    def of(cls, ratios: Array, rewards: Array, counts: Array | None = None) -> RewardTable:
        values, codes = np.unique(rewards, return_inverse=True)
        weights = np.bincount(codes, ratios if counts is None else ratios * counts)
        return cls(values, values, weights, np.bincount(codes, counts).astype(float))


@dataclass(frozen=True)
class Distribution:
    """Self-normalised. `cumulative` is the share of the weight at or below each of the `highs`."""

    lows: Array
    highs: Array
    cumulative: Array

    @classmethod
    def of(cls, parts: Sequence[tuple[RewardTable, Array]]) -> Distribution:
        """From tables, each with the weight of its entries."""
        lows, highs, weights = map(np.concatenate, zip(*((t.lows, t.highs, w) for t, w in parts), strict=True))
        values, first, codes = np.unique(highs, return_index=True, return_inverse=True)
        totals = np.bincount(codes, weights)
        kept = totals > 0
        return cls(lows[first][kept], values[kept], np.cumsum(totals[kept]) / totals.sum())

    def position(self, level: float) -> int:
        return min(int(np.searchsorted(self.cumulative, level - _TIE)), self.highs.size - 1)

    def quantile(self, level: float) -> float:
        """The least reward at which the distribution function reaches the level."""
        return float(self.highs[self.position(level)])
