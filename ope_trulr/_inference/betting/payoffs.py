"""Payoffs with a known floor, whose mean bounds a value or a lift. docs/proofs.md derives each.

Rewards r are scaled to [0, 1]. A policy's payoff is c + min(w, cap) (r - c), which credits the weight that it leaves
out with a reward of c. So c = 0 never overstates a value and c = 1 never understates it. Where the logger takes every
action that the policy does, no weight is left out, and c may be the centre that makes the payoff quietest.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import LARGEST_RATIO
from ..._samples.assumptions import product_limit
from ..._samples.buckets import bucket_edge
from ..._samples.sample import Range
from ..._samples.weighted import Column, at_most

_CAP_SCALE, _CAP_SLACK = 0.55, 3.0
"""The cap is `_CAP_SCALE` standard deviations of a count of rewards, which balances its bias against its risk. Ratios
that stay within `_CAP_SLACK` times that need none. Both were set on click logs with their true limits stated."""


class Side(NamedTuple):
    """What is known of the ratios of one of the two policies in a comparison."""

    least: float = 0.0
    most: float | None = None
    """None where the logger may not cover the policy."""
    is_logger: bool = False

    def extremes(self, steps: float) -> Range:
        """Of a product of so many ratios."""
        steps = 1 if self.is_logger else steps
        return min(self.least, 1) ** steps, min(product_limit(self.most, steps), LARGEST_RATIO)


Sides = tuple[Side | None, Side | None]
"""The target and the reference. None stands for 0."""


class Credit(NamedTuple):
    reward: float
    cap: float = math.inf

    def __call__(self, ratio: Column, reward: Column) -> Column:
        if self.cap < math.inf:
            ratio = ratio.clip(None, self.cap)
        return ratio * (reward - self.reward) + self.reward if self.reward else ratio * reward


@dataclass(frozen=True)
class Payoff:
    """The target's payoff less the reference's. None stands for 0."""

    target: Credit | None
    reference: Credit | None
    reward_range: Range = (0.0, 1.0)

    def __call__(self, w: Column, h: Column, u: Column) -> Column:
        least, most = self.reward_range
        reward = h if (least, most) == (0, 1) else (h - least) / (most - least)
        if self.reference is None:
            assert self.target is not None
            return self.target(w, reward)
        return (self.target(w, reward) if self.target else 0.0) - self.reference(u, reward)

    def floor(self, sign: int, target_ratios: Range, reference_ratios: Range) -> float:
        """The least that `sign` times the payoff can be."""
        w, h, u = np.array(list(itertools.product(target_ratios, self.reward_range, reference_ratios))).T
        return float(np.min(sign * np.asarray(self(w, h, u))))


@dataclass(frozen=True)
class OnIndicator:
    """A payoff whose reward is 1 where the logged one is at most the threshold, and else 0."""

    payoff: Payoff
    threshold: float

    def __call__(self, w: Column, h: Column, u: Column) -> Column:
        return self.payoff(w, at_most(h, self.threshold), u)


def _cap(mean_limit: float, n: float) -> float:
    return bucket_edge(1 + _CAP_SCALE * math.sqrt(n * mean_limit / (1 - mean_limit))) if mean_limit < 1 else math.inf


def credits(
    sides: Sides, sign: int, centre: float | None, mean_limit: float, n: float
) -> tuple[Credit | None, Credit | None]:
    """The target's and the reference's, for a lower bound on `sign` times their difference.

    With no `centre`, they rest on no limit to the ratios.
    """
    understated, overstated = sides[::sign]
    low, high = Credit(0.0), Credit(mean_limit, _cap(mean_limit, n))
    if centre is not None and understated and understated.most:
        low = Credit(centre)
    if centre is not None and overstated and (overstated.most or math.inf) < _CAP_SLACK * high.cap:
        high = Credit(centre)
    # The logger's payoff is exact under any credit, and the other's pairs it best.
    if understated and understated.is_logger:
        low = Credit(high.reward)
    elif overstated and overstated.is_logger:
        high = low
    pair = low if understated else None, high if overstated else None
    return pair if sign > 0 else (pair[1], pair[0])
