"""What the core asks of a candidate that learns as it goes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._logs.log import Log
from .._samples.assumptions import Premises
from .._samples.learning import Learning
from .._types import Array


class Goal(NamedTuple):
    """What such a candidate learns from, whichever outcome is being measured."""

    column: str | None
    """None for the reward."""
    greater_is_better: bool = True


class Experience(NamedTuple):
    log: Log
    """Whole, with a row for each event and the goal as its reward."""
    propensities: Array
    greater_is_better: bool
    name_row: Callable[[int], str]


class Replayed(Protocol):
    """A policy for one log: in each row, what the learner would do on average over its horizon."""

    def of_rows(self, rows: Array) -> Replayed: ...

    def learning(self, log: Log, propensities: Array) -> tuple[Learning, Premises]:
        """On this log's outcome. The premises hold the error that the rows' own spread does not show."""


class Learns(Protocol):
    def replayed(self, experience: Experience) -> Replayed: ...
