"""How many decisions a log can replay, and how its rows are dealt out to runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._notes import Option
from .._types import Array

SLIGHT_SHARE = 0.05
"""Of the decisions, that a cap may keep from the learner unasked and unwarned. Set on benchmarks/replay.py."""
_NEGLIGIBLE_SHARE = 0.01
"""So much is given up even where the log is long enough without, as it can bring many more runs."""
_ROOM = 1.5
"""A run gets so many times the rows that it needs on average, where the log has them."""
_RUNS, _MOST_SHUFFLES = 32, 12
"""By default. So many runs show their own spread to about an eighth, and the limit bounds the time."""


@dataclass(frozen=True)
class Reach:
    rows: int
    cap: float
    """A row is accepted with probability min(1 / propensity, cap) / cap, times the learner's own of its action."""
    capped_share: float
    """Of the decisions of a learner that chooses evenly, until a run shows the learner's own."""

    @property
    def rows_per_decision(self) -> float:
        return self.cap / max(1 - self.capped_share, 1e-9)

    @property
    def decisions(self) -> float:
        """That one pass over the log accepts on average."""
        return self.rows / self.rows_per_decision

    @property
    def longest_horizon(self) -> int:
        """Two standard deviations below that. The first decision needs no row."""
        return max(math.floor(self.decisions - 2 * math.sqrt(self.decisions)), 1)

    def at_rate(self, accepted_per_row: float) -> Reach:
        return replace(self, capped_share=max(1 - accepted_per_row * self.cap, self.capped_share))

    def runs_per_shuffle(self, horizon: int) -> int:
        """A run of a few decisions is not worth a fresh copy of the learner."""
        return max(math.floor(self.decisions / (_ROOM * max(horizon, _RUNS))), 1)

    def shuffles(self, horizon: int) -> int:
        return min(math.ceil(_RUNS / self.runs_per_shuffle(horizon)), _MOST_SHUFFLES)


class Caps:
    """What each cap on the rows' inverse propensities would allow."""

    def __init__(self, inverses: Array) -> None:
        self._ascending = np.sort(inverses)
        above = np.cumsum(self._ascending[::-1])[::-1]
        self._shares = (above - self._ascending * np.arange(inverses.size, 0, -1)) / above[0]

    def at(self, cap: float) -> Reach:
        inverses = self._ascending
        cap = min(cap, float(inverses[-1]))
        return Reach(inverses.size, cap, float(np.maximum(inverses - cap, 0).sum() / inverses.sum()))

    def _within(self, share: float) -> Reach:
        """The lowest cap, among the logged values, that gives up no more."""
        return self.at(float(self._ascending[np.argmax(self._shares <= share)]))

    def _reaching(self, horizon: int) -> Reach | None:
        """The highest cap under which the log reaches this horizon."""
        needed = (1 + math.sqrt(1 + horizon)) ** 2 + 1
        enough = np.flatnonzero(self._ascending.size * (1 - self._shares) >= needed * self._ascending)
        return self.at(float(self._ascending[enough[-1]])) if enough.size else None

    def chosen(self, horizon: int, cap: float | None) -> Reach:
        usual = [self.at(cap)] if cap is not None else [self._within(_NEGLIGIBLE_SHARE), self._within(SLIGHT_SHARE)]
        for reach in usual:
            if horizon <= reach.longest_horizon:
                return reach
        remedy = "Log more rows, or explore more evenly."
        if (lower := self._reaching(horizon)) is not None:
            remedy = (
                f"Or cap the ratios with {Option('ratio_cap', math.floor(10 * lower.cap) / 10)}, which is biased: the "
                f"learner would miss about {lower.capped_share:.0%} of its decisions, those that the logger seldom "
                "makes."
            )
        raise out_of_reach(usual[-1], horizon, remedy)


def out_of_reach(reach: Reach, horizon: int, remedy: str) -> ValueError:
    return ValueError(
        f"This log cannot replay {horizon:,} decisions. Each takes about {reach.rows_per_decision:,.0f} of its "
        f"{reach.rows:,} rows, so the longest that it can is {Option('horizon', reach.longest_horizon)}. {remedy}"
    )
