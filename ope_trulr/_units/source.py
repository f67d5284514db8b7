"""Where a log's rows are."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from .._logs.reading import Reading
from .rated import RatedRows
from .sampling import Sampling


class Source(Protocol):
    """Rows in memory, or on an engine."""

    @property
    def reading(self) -> Reading: ...

    @property
    def names(self) -> list[Hashable]:
        """Of its columns, and those that the roles' columns had before they were read."""

    @property
    def actions(self) -> pd.Index:
        """The distinct logged actions. Empty where it has none, or too many to list."""

    @property
    def is_lazy(self) -> bool:
        """Whether a sum takes a pass over the rows, so that sums are best taken together."""

    @property
    def is_long(self) -> bool:
        """Whether some checks read only a sample of its rows."""

    def with_combined(self, columns: Sequence[str]) -> tuple[Source, str]:
        """With a column that tells these columns' combinations apart; and its name."""

    def prepare(self, samplings: Sequence[Sampling]) -> None:
        """Take at once the sums that all these will need."""

    def rated(self, sampling: Sampling) -> RatedRows: ...


class Scanned:
    """A log whose rows stay on their engine, as users hold it."""

    def __init__(self, source: Source) -> None:
        self._source = source


LogLike: TypeAlias = pd.DataFrame | Scanned | Mapping[str, ArrayLike] | ArrayLike
"""A log with named columns, or the rewards alone."""


def source_behind(log: Scanned) -> Source:
    return log._source
