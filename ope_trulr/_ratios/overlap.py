"""How a target overlaps with a logger that only the log describes: exact support, and limits on the ratios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._labels import match, union
from .._logs.contexts import Contexts
from .._logs.distributions import distribution
from .._logs.offers import offers
from .._types import Array
from .action_tables import ActionTable
from .choices import Choices, Listed
from .designs import (
    SAME_ACTIONS,
    SAMPLED,
    TWO_ACTIONS,
    Overlap,
    Reach,
    design_of,
    extremes_by,
    fixed_limits,
    may_have_design,
    shown_reach,
    summary_by_action,
)
from .request import Request


def logger_table(contexts: Contexts, propensities: Array) -> ActionTable | None:
    """The logger's probability of every action, where the log states it, or shows a fixed allocation or two actions."""
    if (stated := distribution(contexts, "propensity", propensities)) is not None:
        return ActionTable(stated.columns, stated.to_numpy())
    codes, labels = contexts.coded_actions
    summary = summary_by_action(codes, labels, propensities)
    if (design := design_of(summary)) == "fixed":
        return ActionTable(labels, np.broadcast_to(summary["least"].to_numpy(), (codes.size, len(labels))))
    if design == "two actions":
        first = np.where(codes == 0, propensities, 1 - propensities).clip(0, 1)
        return ActionTable(labels, np.column_stack([first, 1 - first]))
    return None


@dataclass
class LoggedOverlap:
    request: Request
    probability: Array
    propensity: Array
    """The target's and the logger's, of each logged action."""
    choices: Callable[[], Choices]
    actions: pd.Index | None
    """All that the target takes, where that is known."""
    reach: Reach | None

    def _summary(self) -> pd.DataFrame | None:
        contexts, first = self.request.contexts, slice(SAMPLED)
        try:
            if contexts.n > 20 * SAMPLED:
                actions = contexts.subset(np.arange(SAMPLED)).coded_actions
                if not may_have_design(summary_by_action(*actions, self.propensity[first])):
                    return None
            codes, labels = contexts.coded_actions
        except TypeError:  # Such as lists, which are no labels.
            return None
        return None if labels.hasnans else summary_by_action(codes, labels, self.propensity, self.request.log.counts)

    def _against(self, logger: pd.DataFrame) -> Overlap | None:
        """None where the target does not list its actions."""
        if not isinstance(target := self.choices(), Listed):
            return None
        labels = union(logger.columns, target.labels)
        tables = ActionTable(target.labels, target.table), ActionTable(logger.columns, logger.to_numpy())
        return Overlap.of(*(table.over(labels) for table in tables))

    def _has_others(self, summary: pd.DataFrame) -> bool:
        return self.actions is not None and bool((match(self.actions, summary.index) < 0).any())

    def _fixed(self, summary: pd.DataFrame) -> None:
        assumptions, reach = self.request.assumptions, self.reach
        if self.actions is None:
            extremes = extremes_by(self.request.contexts.coded_actions[0], self.probability)
            logged = Reach(*(pd.Series(each, summary.index) for each in extremes))
            if (reach := shown_reach(logged, self.request.log.layout is not None)) is None:
                return
        elif self._has_others(summary) and isinstance(target := self.choices(), Listed):
            assumptions.note_support(float(target.table[:, match(target.labels, summary.index) < 0].sum(axis=1).mean()))
        else:
            assumptions.note_support(0.0)
        if not assumptions.unsupported_mass:
            assumptions.limits = fixed_limits(summary, reach)

    def note(self) -> None:
        """Put what is known among the request's assumptions."""
        contexts, assumptions, summary = self.request.contexts, self.request.assumptions, self._summary()
        design = None if summary is None else design_of(summary)
        if summary is not None and design == "fixed":
            self._fixed(summary)
        elif (logger := distribution(contexts, "propensity", self.propensity)) is not None:
            if overlap := self._against(logger):
                overlap.note(assumptions)
            else:
                Overlap.of(np.ones(logger.shape), logger.to_numpy()).note(assumptions, SAME_ACTIONS)
        elif summary is not None and design == "two actions" and not self._has_others(summary):
            target, logged = (np.column_stack([p, 1 - p]).clip(0) for p in (self.probability, self.propensity))
            Overlap.of(target, logged).note(assumptions, TWO_ACTIONS)
        elif (offered := offers(contexts)) is not None and (overlap := self._against(offered)):
            assumptions.note_support(overlap.unsupported_mass or None)
            assumptions.unsupported_rows = overlap.by_row if overlap.unsupported_mass else None
