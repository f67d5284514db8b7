"""A log's rows under one target, in the same form whether they are in memory or on an engine."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeAlias

import pandas as pd

from .._models.predictions import RowPredictions
from .._ratios.bandwidth import Kernel
from .._samples.assumptions import Checks, Premises, Support
from .._samples.learning import Learning
from .._samples.sample import Exposure, Rewards
from .._samples.strata import Exact, Stratum, Units
from .._samples.weighted import Column, WeightedSample
from .grids import AllUnits
from .sequence_form import SequenceForm

Shown: TypeAlias = Mapping[str, float | pd.DataFrame]
"""What was chosen on the way, by the name of the estimator's attribute that shows it."""


class RowTable(Protocol):
    """Makes weighted samples of any two columns of its rows. Those are arrays, or formulas for an engine."""

    @property
    def ones(self) -> Column: ...

    @property
    def has_weights(self) -> bool:
        """Whether the rows' sample weights differ."""

    @property
    def units(self) -> Units:
        """With each row as one."""

    def name_row(self, position: int) -> str: ...

    def plain(self, ratios: Column, rewards: Column) -> WeightedSample: ...

    def weighted(self, ratios: Column, rewards: Column) -> WeightedSample:
        """A sample weight multiplies the ratio: both carry a row from the log to the population asked about."""

    def strata(self, ratios: Column, rewards: Column) -> list[Stratum]:
        """The same, for each logger that is treated apart."""

    def grids(self, form: SequenceForm, ratios: Column, predictions: RowPredictions | None) -> tuple[AllUnits, Units]:
        """With the rows in episodes or slates."""


class OtherLoggers(NamedTuple):
    """The ratios under loggers that the log leaves as plausible as the estimated one."""

    refits: list[Column]
    unbalanced: Column


@dataclass(frozen=True)
class RatedRows:
    table: RowTable
    ratios: Column
    outcomes: Column
    rewards: Rewards
    premises: Premises
    support: Support
    checks: Checks
    certain: Column | None = None
    """1 where the propensity is 1, and else 0. None where no row has such."""
    predictions: RowPredictions | None = None
    # The rest come from policies, densities and models, which only rows in memory can meet.
    loggers: int = 1
    pools: bool = False
    own_ratios: Column | None = None
    """Where loggers are pooled and each covers the target: each row's ratio against its own logger."""
    exacts: Mapping[Hashable, Exact] = field(default_factory=dict)
    """By the stratum's name."""
    kernel: Kernel | None = None
    other_loggers: OtherLoggers | None = None
    exposure: Exposure | None = None
    learning: Learning | None = None
    shown: Shown = field(default_factory=dict)

    def under(self, ratios: Column) -> RatedRows:
        rewards = replace(self.rewards, rows=self.table.plain(ratios, self.outcomes))
        return replace(self, ratios=ratios, rewards=rewards, own_ratios=None, exacts={})
