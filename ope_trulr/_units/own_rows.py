"""What a setting may add to the `Setting` protocol, where the log's rows are not yet the ones to be averaged."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import pandas as pd

from .._logs.contexts import Contexts
from .._ratios.policy import Policy
from .._ratios.request import Request
from .._types import Features
from .rated import RatedRows
from .sampling import Sampling


class RatesRows(Protocol):
    def rated(self, sampling: Sampling, request: Request) -> RatedRows:
        """In place of `row_ratios` and of the core's reward model. The result may hold only some of the rows."""


class Condensed(NamedTuple):
    """A shorter log, and policies that give the same answer on it."""

    X: Features | None
    """Only where the log came in one piece."""
    log: pd.DataFrame
    targets: Sequence[Policy]
    loggers: Sequence[Policy]


class Condenses(Protocol):
    def condensed(self, pieces: Iterable[Contexts], targets: Sequence[object], loggers: Sequence[object]) -> Condensed:
        """Each piece holds whole units, and need not stay in memory."""
