"""A sample whose unseen weight earns a stated reward c, as when a sampler is aimed at a rare event.

The value is then c + E[w (h - c)], so the terms w (h - c) matter, and the ratios w alone do not.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .weighted import Column, WeightedSample


def term_sizes(ratios: Column, rewards: Column, unseen_reward: float, scale: float) -> Column:
    """|w (h - c)| / scale."""
    gap = rewards - unseen_reward
    return ratios * (gap - gap.clip(None, 0.0) * 2) / scale


def term_scale(weighted: WeightedSample, unseen_reward: float) -> float:
    """The size of the terms' mean. In this unit, those of the rarest event are near 1."""
    weight, earned = weighted.truncated_means(float("inf"))
    return abs(earned - unseen_reward * weight) or 1.0


@dataclass(frozen=True)
class Tilt:
    unseen_reward: float
    terms: WeightedSample
    """The rows, with `term_sizes` in place of their ratios."""
    scale: float

    @cached_property
    def largest(self) -> float:
        """Of the terms' sizes, in units of reward."""
        return self.scale * float(self.terms.largest_ratios(1)[0])

    def reach(self, sign: int) -> float:
        """How far the logged rewards lie from the stated one, on this side."""
        return max(sign * (self.terms.reward_extremes[sign > 0] - self.unseen_reward), 0.0)
