"""The `RowTable` of a log on an engine."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import narwhals as nw

from .._logs.scan import Scan
from .._memo import Memo
from .._models.predictions import RowPredictions
from .._samples.strata import Stratum, Units
from .._samples.weighted import Column
from .._units.grids import AllUnits
from .._units.sequence_form import SequenceForm
from .arithmetic import ONE, Formula
from .pivot import pivoted
from .spill import EngineSequences, spilled
from .sums import CrossedBatch
from .survey import Survey
from .units import EngineUnits
from .weighted import EngineSample

_WEIGHT = Formula("sample_weight", {}, nw.col("sample_weight"))


@dataclass
class EngineTable:
    scan: Scan
    survey: Survey
    reward: Formula
    """The outcome."""
    _made: Memo = field(default_factory=Memo)
    ones = ONE

    @cached_property
    def _batch(self) -> CrossedBatch:
        return CrossedBatch(self.scan, self.survey)

    @cached_property
    def _mean_weight(self) -> float:
        if "sample_weight" not in self.scan.wanted:
            return 1.0
        total, events = self.survey.total(self.scan, "weight"), self.survey.total(self.scan, "rows")
        if not 0 < total < math.inf:
            self.scan.check(*self.scan.frame({}))
            raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
        return total / events

    @cached_property
    def has_weights(self) -> bool:
        return self._mean_weight > 0 and self.survey.weights_differ(self.scan)

    @cached_property
    def units(self) -> EngineUnits:
        return EngineUnits(self.scan, int(self.survey.total(self.scan, "rows")))

    def name_row(self, position: int) -> str:
        return f"row {position}"

    def with_weights(self, ratios: Formula) -> Formula:
        return ratios * (_WEIGHT / self._mean_weight) if self.has_weights else ratios

    def plain(self, ratios: Column, rewards: Column) -> EngineSample:
        ratio, reward = cast(Formula, ratios), cast(Formula, rewards)
        return self._made.once((ratio.key, reward.key), lambda: EngineSample(self.scan, ratio, reward, self._batch))

    def weighted(self, ratios: Column, rewards: Column) -> EngineSample:
        return self.plain(self.with_weights(cast(Formula, ratios)), rewards)

    def strata(self, ratios: Column, rewards: Column) -> list[Stratum]:
        return [Stratum(self.weighted(ratios, rewards))]

    def grids(self, form: SequenceForm, ratios: Column, predictions: RowPredictions | None) -> tuple[AllUnits, Units]:
        """The `predictions` are each row's own. Temporal differences are taken once a unit's rows are together."""
        columns = {"reward": self.reward, "ratio": ratios}
        if predictions is not None:
            columns |= {"predicted": predictions.subtracted, "expected": predictions.added}
        formulas = cast(dict[str, Formula], columns)
        sequences = EngineSequences(self.scan, form, self.units.n, self.has_weights)
        return pivoted(sequences, formulas) or spilled(sequences, formulas)
