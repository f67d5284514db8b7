"""An anytime-valid test of a candidate against the baseline, by betting. docs/proofs.md has the proof.

It bets on the importance-weighted difference of rewards, as do Waudby-Smith and others, arXiv 2210.10768. Each row's
own distribution shows how much that row could lose, so no limit on the ratios need be known beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._types import Array

_STAKES = 0.5 ** np.arange(1, 17)
_LARGEST_LOSS = 0.9
"""Of the wealth, in one row. A row that could lose more pays the plain payoff, which cannot lose over half."""
_AT_ONCE = 4096


class Contrast(NamedTuple):
    """A candidate against the baseline in each row of a log."""

    ratio: Array
    baseline_ratio: Array
    most_above: Array
    most_below: Array
    """The most that the first ratio could have been above and below the second, for any action in that context."""

    def reversed(self) -> Contrast:
        return Contrast(self.baseline_ratio, self.ratio, self.most_below, self.most_above)

    @property
    def is_covered(self) -> Array:
        return np.isfinite(self.most_above + self.most_below)


def _centres(rewards: Array) -> Array:
    """Even in arcsin(sqrt(c)). With 0/1 rewards, the nearest of seven adds at most 7% to the variance."""
    steps = 6 if np.isin(rewards, (0, 1)).all() else 18
    return np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2


def _log_wealths(contrast: Contrast, rewards: Array, credit: float) -> Iterator[Array]:
    """Row after row, against a lift of `-credit` or less. The wealth is split evenly over stakes and centres."""
    centres, stakes = _centres(rewards)[:, None], _STAKES
    idle = np.log1p(stakes * credit)  # Where the two policies agree, as they mostly do.
    rows, total = np.flatnonzero(contrast.most_above + contrast.most_below > 0), np.zeros((centres.size, stakes.size))
    for start in range(0, rows.size, _AT_ONCE):
        part = rows[start : start + _AT_ONCE]
        w, u, above, below, r = (np.minimum(each[part], 1e100)[:, None, None] for each in (*contrast, rewards))
        is_affordable = stakes * np.maximum(above * centres, below * (1 - centres)) <= _LARGEST_LOSS
        is_affordable &= contrast.is_covered[part, None, None]
        payoffs = np.where(is_affordable, (w - u) * (r - centres), w * r + u * (1 - r) - 1)
        totals = total + np.cumsum(np.log1p(stakes * (payoffs + credit)) - idle, axis=0)
        total = totals[-1]
        yield logsumexp(totals + (part + 1)[:, None, None] * idle, axis=(1, 2)) - math.log(total.size)
    yield np.array([logsumexp(total + rewards.size * idle) - math.log(total.size)])


def is_proven_better(contrast: Contrast, rewards: Array, tail: float) -> bool:
    """By the wealth after the last row, which does not depend on the rows' order. Rewards are from 0 to 1."""
    *_, last = _log_wealths(contrast, rewards, 0.0)
    return bool(last[-1] >= -math.log(tail))


def is_ruled_out(contrast: Contrast, rewards: Array, tail: float, min_lift: float) -> bool:
    """Whether its lift was proven to be under `min_lift` after any row. Later rows no longer explore it."""
    return any(path.max() >= -math.log(tail) for path in _log_wealths(contrast.reversed(), rewards, min_lift))
