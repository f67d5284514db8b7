"""Which rows stand for a long log, where a check cannot be a sum over all of them.

Logs are sorted, so the rows come from the whole of it. They are taken in runs, which a file can give without being
read whole. The choice depends on positions alone, so it is the same in memory and on an engine that keeps an order.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import narwhals as nw
import numpy as np

from .._types import Array

SAMPLED_ROWS = 200_000
_RUNS, _FEW_RUNS, _LONG_LOG = 200, 40, 20_000_000
"""Each run in a very long Parquet file costs a row group. So few take a tenth of the time of reading them all."""
_GOLDEN_SECTION = 0.6180339887

Positions = TypeVar("Positions", Array, nw.Expr)


class Runs(NamedTuple):
    """The log is cut into `number` periods, and each has one run of `length` rows."""

    number: int
    period: int
    length: int

    @classmethod
    def of(cls, n: int, wanted: int | None = None) -> Runs | None:
        """None where all n rows will do."""
        wanted = wanted or SAMPLED_ROWS
        if n <= wanted:
            return None
        number = _RUNS if n <= _LONG_LOG else _FEW_RUNS
        return cls(number, period=-(-n // number), length=wanted // number)

    @property
    def share(self) -> float:
        return self.length / self.period

    @property
    def are_few(self) -> bool:
        return self.number == _FEW_RUNS

    def _offsets(self, periods: Positions) -> Positions:
        """Of each run in its period. They are irregular, so that no cycle in the log keeps step with the runs."""
        room = self.period - self.length + 1
        return (periods * periods * round(_GOLDEN_SECTION * room)) % room

    @property
    def starts(self) -> Array:
        periods = np.arange(self.number)
        return periods * self.period + self._offsets(periods)

    def hold(self, position: nw.Expr) -> nw.Expr:
        """Whether the row at this position is in a run."""
        place = position % self.period - self._offsets(position // self.period % self.number)
        return (place >= 0) & (place < self.length)


def sampled_rows(n: int) -> Array | slice:
    """Their positions among n rows."""
    if (runs := Runs.of(n)) is None:
        return slice(None)
    positions = (runs.starts[:, None] + np.arange(runs.length)).ravel()
    return positions[positions < n]
