"""The rows of a log in memory get their ratios, predictions and checks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import divide_ratio
from .._findings.checks import training_findings
from .._models.catalogue import described
from .._models.cross_fitting import Task
from .._models.given import Predictions
from .._models.logger import EstimatedPolicy, LearnedLogger, classifier_of
from .._models.predictions import Scored, row_predictions, scored_by_model, scored_by_user
from .._ratios.choice_columns import seen_column
from .._ratios.designs import CERTAIN
from .._ratios.policies import TablePolicy
from .._ratios.replaying import Replayed
from .._ratios.request import Request, RowRatios
from .._samples.assumptions import NO_PREMISES, Finding, Premises, found
from .._samples.learning import Learning
from .._samples.sample import Exposure, Rewards
from .._samples.strata import Exact
from .._samples.weighted import WeightedSample
from .._types import Array, meets
from .array_table import ArrayTable
from .checking import Inspection
from .rated import OtherLoggers, RatedRows, Shown
from .sampling import Sampling


class Scoring(NamedTuple):
    """A reward model's predictions, if there is one, and what was found in its contexts."""

    scored: Scored | None
    findings: list[Finding]

    def of_rows(self, rows: Array) -> Scoring:
        return Scoring(self.scored and self.scored[rows], self.findings)


@dataclass
class Rating:
    sampling: Sampling
    request: Request
    logger: LearnedLogger | None
    table: ArrayTable
    whole_log: WeightedSample | None
    """The rewards of all segments, where these rows are one."""

    @cached_property
    def ratios(self) -> RowRatios:
        return self.sampling.setting.row_ratios(self.request)

    @cached_property
    def rewards(self) -> Rewards:
        rows = self.table.plain(self.ratios.ratios, self.request.log.rewards)
        return self.sampling.rewards(rows, self.whole_log, self.ratios.reward_range)

    @cached_property
    def inspection(self) -> Inspection:
        return Inspection.of(self.sampling, self.request, self.ratios, self.rewards.rows)

    @cached_property
    def scoring(self) -> Scoring:
        sampling, stated = self.sampling, self.sampling.reward_model
        log, findings = self.request.log, list[Finding]()
        if isinstance(sampling.behavior, EstimatedPolicy):
            log, findings = self.inspection.log_for(classifier_of(sampling.behavior))
        elif not isinstance(stated, Predictions | None):
            log, findings = self.inspection.log_for(stated)

        if isinstance(stated, Predictions):
            return Scoring(scored_by_user(stated, log, self.ratios), findings)
        models = [stated] if stated is not None else self.logger and self.logger.reward_models
        if not models:
            return Scoring(None, findings)
        choices = described(self.ratios.choices(), log.contexts.action_features)
        task = Task(log, choices, sampling.gathering.model_discount, self.rewards.known_range)
        return Scoring(scored_by_model(models, sampling.learnt, task, sampling.face_value), findings)

    def _premises(self) -> Premises:
        contexts, ratios, premises = self.request.contexts, self.ratios, NO_PREMISES
        if self.logger is not None:
            premises += self.logger.premises
            if ratios.propensities is not None:
                premises += found(self.logger.overlap_findings(ratios.ratios * ratios.propensities))
        premises += ratios.premises
        if (seen := seen_column(self.request.target)) and contexts.has(seen):
            premises += found(training_findings(seen, contexts.column(seen)))
        return premises

    def _exacts(self) -> dict[Hashable, Exact]:
        log, exacts = self.request.log, self.ratios.exacts
        if log.row_weights is not None:
            return {}
        names = self.table.loggers if len(self.table.loggers) > 1 else [None]
        return dict(zip(names, exacts, strict=False))

    def _ratios_under(self, logger: LearnedLogger, table: Array) -> Array:
        """Were this `table` the logger's probabilities."""
        ratios = self.ratios
        if self.sampling.traits.runs_on_engine and ratios.propensities is not None:  # Only the denominator changes.
            return divide_ratio(ratios.ratios * ratios.propensities, table[np.arange(len(table)), logger.codes])
        behavior = TablePolicy(pd.DataFrame(table, columns=logger.labels))
        return self.sampling.setting.row_ratios(replace(self.request, behaviors={None: behavior})).ratios

    def _other_loggers(self, logger: LearnedLogger) -> OtherLoggers:
        refits = [self._ratios_under(logger, table) for table in logger.refits]
        return OtherLoggers([*refits], self._ratios_under(logger, logger.unbalanced))

    def _exposure(self, logger: LearnedLogger) -> Exposure | None:
        sampling, propensities = self.sampling, self.ratios.propensities
        if propensities is None or sampling.gathering.signed:
            return None
        actions = logger.codes if sampling.single_choices else None
        return sampling.gathering.exposure(self.request.log, propensities, actions)

    def _shown(self) -> Shown:
        shown: dict[str, float | pd.DataFrame] = {} if self.logger is None else {**self.logger.tables}
        if self.ratios.kernel is not None:
            shown["bandwidth_"] = self.ratios.kernel.width
        if self.ratios.log_constant is not None:
            shown["log_normalizing_constant_"] = self.ratios.log_constant
        return shown

    def _certain(self) -> Array | None:
        propensities = self.ratios.propensities
        if propensities is None or propensities.max() < CERTAIN:
            return None
        return (propensities >= CERTAIN).astype(float)

    def _learning(self) -> tuple[Learning | None, Premises]:
        if not meets(target := self.request.target, Replayed) or self.ratios.propensities is None:
            return None, NO_PREMISES
        return target.learning(self.request.log, self.ratios.propensities)

    def rows(self, scoring: Scoring) -> RatedRows:
        """Under these rows' own `scoring`, or their part of the whole log's."""
        request, ratios, logger = self.request, self.ratios, self.logger
        discount = self.sampling.gathering.model_discount
        learning, of_learning = self._learning()
        return RatedRows(
            self.table,
            ratios.ratios,
            request.log.rewards,
            self.rewards,
            self._premises() + of_learning + found(scoring.findings),
            ratios.support,
            self.inspection,
            certain=self._certain(),
            predictions=row_predictions(scoring.scored, request.log, ratios, discount) if scoring.scored else None,
            loggers=max(len(request.behaviors), 1),
            pools=request.pools,
            own_ratios=ratios.own,
            exacts=self._exacts(),
            kernel=ratios.kernel,
            other_loggers=self._other_loggers(logger) if logger else None,
            exposure=self._exposure(logger) if logger else None,
            learning=learning,
            shown=self._shown(),
        )
