"""How rows make independent units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

from .._logs.contexts import Contexts
from .._logs.log import Layout, Log
from .._models.predictions import RowPredictions
from .._samples.assumptions import NO_PREMISES, Assumptions, Limits, Premises
from .._samples.control_variate import ControlVariate
from .._samples.sample import Exposure, Sample
from .._samples.strata import Kind, Stratum
from .._types import Array
from .rated import RatedRows


class Gathering(Protocol):
    """It compares by value."""

    @property
    def kind(self) -> Kind:
        """Unless it is "row", this is also the column that names each row's unit."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that it reads."""

    @property
    def signed(self) -> bool:
        """Whether a unit's ratio can be negative."""

    @property
    def model_discount(self) -> float | None:
        """Of the returns that a reward model predicts; None where it predicts single rewards."""

    @property
    def premises(self) -> Premises: ...

    def __hash__(self) -> int: ...

    def usable(self, limits: Limits) -> Limits:
        """Those of the rows' limits that hold for its units."""

    def layout(self, contexts: Contexts) -> Layout | None: ...

    def exposure(self, log: Log, propensities: Array, actions: Array | None) -> Exposure: ...

    def gather(self, rows: RatedRows, predictions: RowPredictions | None, assumptions: Assumptions) -> Sample:
        """A step of `assemble`."""


@dataclass(frozen=True)
class SingleRows:
    """Each row is a unit of its own."""

    kind: Kind = "row"
    columns: tuple[str, ...] = ()
    signed: bool = False
    model_discount: float | None = None
    premises: Premises = NO_PREMISES

    def usable(self, limits: Limits) -> Limits:
        return limits

    def layout(self, contexts: Contexts) -> None:
        return None

    def exposure(self, log: Log, propensities: Array, actions: Array | None) -> Exposure:
        return Exposure([propensities], actions)

    def gather(self, rows: RatedRows, predictions: RowPredictions | None, assumptions: Assumptions) -> Sample:
        table = rows.table
        strata = [replace(each, exact=rows.exacts.get(each.name)) for each in table.strata(rows.ratios, rows.outcomes)]
        model = None
        if predictions is not None:
            residuals = table.strata(rows.ratios, rows.outcomes - predictions.subtracted)
            direct = Stratum(table.weighted(table.ones, predictions.added))
            model = ControlVariate(residuals, direct, predictions.well_specified)
        return Sample(
            strata,
            table.units,
            rows.rewards,
            assumptions,
            stage=None if strata[0].members is None else "source",
            model=model,
            logging=table.strata(table.ones, rows.outcomes) if table.has_weights else None,
        )
