"""The `Source` of a log on an engine."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import collect
from .._columns.names import SD, likely_actions
from .._findings.checks import LogChecks, training_findings
from .._logs.column_types import typed_labels
from .._logs.reading import Reading
from .._logs.scan import Scan
from .._memo import Memo, as_key
from .._models.given import Predictions
from .._models.predictions import RowPredictions
from .._ratios.choice_columns import seen_column
from .._ratios.designs import CERTAIN
from .._samples.assumptions import Checks, Finding, found
from .._samples.weighted import Column, at_most, needs_rows
from .._text import normal
from .._units.rated import RatedRows
from .._units.sampling import Outcome, Sampling
from .._units.source import Source
from .arithmetic import ONE, PROPENSITY, Formula, combined, needs_of
from .checked import RowsOnEngine
from .formulas import column, predictions, target_probability, why_not_lazy
from .overlap import EngineOverlap
from .subsample import subsample
from .sums import Pair, take_sums
from .survey import Survey, survey_for
from .table import EngineTable

_REWARD = Formula("reward", {}, nw.col("reward"))


def why_rows_are_needed(scan: Scan, sampling: Sampling) -> str | None:
    if sampling.behavior is not None:
        return "behavior"
    if not sampling.traits.runs_on_engine:
        return f"The setting {type(sampling.setting).__name__}"
    if not isinstance(sampling.reward_model, Predictions | None):
        return "A fitted reward_model"
    if "propensity" not in scan.wanted:
        return "A log without propensities"
    return why_not_lazy(scan, sampling.target, sampling.traits.continuous)


def formula_of(scan: Scan, outcome: Outcome) -> Formula:
    if callable(outcome):
        parts = [formula_of(scan, name) for name in outcome.columns]
        return combined(outcome, parts, cast(nw.Expr, outcome([part.expression for part in parts])))
    if "reward" not in scan.wanted:
        raise ValueError("This log was scanned with reward=False. Name its reward to evaluate on it.")
    is_role = outcome == "reward" and "reward" not in map(normal, scan.engine.names)
    if outcome is None or is_role or scan.alias("", outcome) == scan.alias("", scan.columns["reward"]):
        return _REWARD
    return column(scan, outcome, "number")


@dataclass(frozen=True)
class _Rating:
    """The rows under one target, on one outcome."""

    scan: Scan
    survey: Survey
    sampling: Sampling

    @cached_property
    def table(self) -> EngineTable:
        return EngineTable(self.scan, self.survey, formula_of(self.scan, self.sampling.outcome))

    @cached_property
    def probability(self) -> Formula:
        return target_probability(self.scan, self.sampling.target)

    @cached_property
    def ratio(self) -> Formula:
        return self.probability / PROPENSITY

    @cached_property
    def overlap(self) -> EngineOverlap:
        sequences = not self.sampling.has_single_rows
        return EngineOverlap(self.scan, self.survey, self.sampling.target, self.probability, sequences)

    @cached_property
    def first_column(self) -> Formula:
        return formula_of(self.scan, self.sampling.first_column)

    @cached_property
    def predictions(self) -> tuple[Formula, Formula] | None:
        given = self.sampling.reward_model
        return predictions(self.scan, given, self.sampling.target) if isinstance(given, Predictions) else None

    def pairs(self) -> tuple[list[Pair], list[Pair]]:
        """The sums that `assemble` will surely take: those that are alike in every segment, and the others."""
        table, reward = self.table, self.table.reward
        shared, own = [(formula, self.first_column) for formula in self.overlap.formulas], list[Pair]()
        (own if self.sampling.is_derived else shared).append((self.ratio, reward))
        if not self.sampling.has_single_rows:
            return shared, own
        ratio, one = table.with_weights(self.ratio), table.with_weights(ONE)
        if table.has_weights:
            own += [(ratio, reward), (one, reward)]
        if self.predictions is not None:
            predicted, expected = self.predictions
            (own if table.has_weights else shared).extend(
                [(ratio, predicted), (ratio, reward - predicted), (one, expected)]
            )
        return shared, own

    def _trained_here(self) -> list[Finding]:
        seen = seen_column(self.sampling.target)
        if seen is None or seen not in self.scan.engine.names:
            return []
        marks = self.scan.frame({"seen": (seen, "spelt")})[0].select("seen").unique()
        return training_findings(seen, collect(marks)["seen"])

    @cached_property
    def _whole(self) -> EngineTable:
        return self.table if self.scan.part is None else EngineTable(self.scan.whole, self.survey, self.table.reward)

    def _new_checks(self) -> LogChecks:
        whole, sums = self._whole, self._whole.plain(self.ratio, self.table.reward)
        return LogChecks(
            RowsOnEngine(whole.scan, self.survey, self.ratio, whole.reward, sums),
            sums,
            uses_actions="action" in self.ratio.needs or self.probability.key == "uniform",
            single_rows=self.sampling.has_single_rows,
            randomised=self.sampling.traits.ratios_average_one,
            outcomes=self.sampling.outcome_columns,
            keys=self.scan.memo.once("coded keys", Memo),
            time=self.sampling.time if isinstance(self.sampling.time, str) else None,
            other_outcomes=self.sampling.other_outcomes,
            states_spread=SD in self.scan.wanted,
        )

    def _checks(self) -> Checks:
        key = (
            "checks",
            self.ratio.key,
            self.table.reward.key,
            self.sampling.traits,
            self.scan.by,
            as_key(self.sampling.time),
        )
        checks = self.scan.memo.once((*key, self.sampling.has_single_rows), self._new_checks)
        return checks if self.scan.part is None else checks.in_segments(str(self.scan.by))

    def _certain(self) -> Column | None:
        if self.scan.continuous or self.survey.total(self.scan, "most") < CERTAIN:
            return None
        return 1 - at_most(PROPENSITY, np.nextafter(CERTAIN, 0))

    def rows(self) -> RatedRows:
        table, whole_log = self.table, None
        if self.scan.part is not None and not self.sampling.is_derived:
            whole_log = self._whole.plain(self.ratio, table.reward)
        return RatedRows(
            table,
            self.ratio,
            table.reward,
            self.sampling.rewards(table.plain(self.ratio, table.reward), whole_log),
            found([*self.probability.findings, *self._trained_here()]),
            self.overlap.support(lambda formula: table.plain(formula, self.first_column)),
            self._checks(),
            certain=self._certain(),
            predictions=self.predictions and RowPredictions(*self.predictions),
        )


@dataclass(frozen=True)
class OnEngine:
    scan: Scan
    is_lazy = True

    @property
    def reading(self) -> Reading:
        return self.scan.reading

    @property
    def names(self) -> list[Hashable]:
        return [*self.scan.engine.names]

    @property
    def actions(self) -> pd.Index:
        scan = self.scan
        has_column = "action" in scan.columns or len(likely_actions(scan.engine.names)) == 1
        found = scan.vocabulary("action", scan.action()) if has_column and not scan.continuous else None
        return pd.Index([] if found is None else typed_labels(pd.Series(found.labels)))

    def with_combined(self, columns: Sequence[str]) -> tuple[Source, str]:
        return self, self.scan.combined(columns)

    @property
    def is_long(self) -> bool:
        return subsample(self.scan, {}).runs is not None

    def _ratings(self, samplings: Sequence[Sampling]) -> list[_Rating]:
        """With their sums taken."""
        scan = self.scan
        for sampling in samplings:
            if reason := why_rows_are_needed(scan, sampling):
                needs_rows(reason)
        outcomes = needs_of(formula_of(scan, sampling.outcome) for sampling in samplings)
        survey = survey_for(scan, [sampling.target for sampling in samplings], outcomes)

        ratings, shared, own = [_Rating(scan, survey, each) for each in samplings], list[Pair](), list[Pair]()
        for rating in ratings:
            in_all, in_this = rating.pairs()
            shared += in_all
            own += in_this
        subsample(scan, needs_of(reward for _, reward in shared + own))
        if scan.by is not None:
            take_sums(scan, shared, survey, in_all_segments=True)
        take_sums(scan, shared + own, survey)
        return ratings

    def prepare(self, samplings: Sequence[Sampling]) -> None:
        self._ratings(samplings)

    def rated(self, sampling: Sampling) -> RatedRows:
        return self._ratings([sampling])[0].rows()
