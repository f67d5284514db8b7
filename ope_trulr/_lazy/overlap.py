"""How a target overlaps with its logger, on an engine. The rules are those of `_ratios.overlap`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import narwhals as nw
import pandas as pd

from .._checks import LIMITS
from .._columns.engines import added, greatest
from .._labels import match
from .._logs.contexts import NO_ROWS
from .._logs.distributions import ELIGIBLE
from .._logs.scan import Scan
from .._ratios.designs import CERTAIN, SAME_ACTIONS, TWO_ACTIONS, design_of, fixed_limits, shown_reach, support_of
from .._ratios.policies import ConstantPolicy
from .._ratios.policy_pairs import reach_of
from .._ratios.request import Target
from .._samples.assumptions import Support
from .arithmetic import ONE, PROPENSITY, ZERO, Formula, combined
from .formulas import at_logged, by_action, target_table
from .survey import Survey
from .weighted import EngineSample

_DISAGREES = 1e20
"""Stands for the largest ratio in a row whose columns for every action disagree with its own probability."""


def _rest(formula: Formula) -> Formula:
    return (1 - formula).clip(0, None)


@dataclass
class EngineOverlap:
    scan: Scan
    survey: Survey
    target: Target
    probability: Formula
    sequences: bool

    @cached_property
    def _table(self) -> dict[Hashable, Formula]:
        return target_table(self.scan, self.target)

    @cached_property
    def _summary(self) -> pd.DataFrame | None:
        return None if self.survey.weights_differ(self.scan) else self.survey.summary(self.scan)

    @cached_property
    def _design(self) -> str | None:
        return None if self._summary is None else design_of(self._summary)

    @property
    def _has_others(self) -> bool:
        assert self._summary is not None
        return bool(self._table) and bool((match(pd.Index(list(self._table)), self._summary.index) < 0).any())

    def _against(self, logger: Mapping[Hashable, Formula]) -> list[tuple[Formula, Formula]]:
        places, each = match(pd.Index(list(self._table)), pd.Index(list(logger))), [*logger.values(), ZERO]
        return [(own, each[place]) for own, place in zip(self._table.values(), places, strict=True)]

    def _disagreement(self, entries: Mapping[Hashable, Formula], stated: Formula) -> Formula:
        logged, total = at_logged(self.scan, entries) or ZERO, added([each.expression for each in entries.values()])
        close = (logged.expression - stated.expression).abs() <= 1e-3 * stated.expression + 1e-8
        agrees = close & total.is_between(*LIMITS["total"][:2])
        return combined(None, [logged, stated, *entries.values()], nw.when(agrees).then(0.0).otherwise(_DISAGREES))

    @cached_property
    def _comparison(self) -> tuple[list[tuple[Formula, Formula]], str | None, list[Formula]]:
        """The target's and the logger's probability of each action; what that assumes; and any disagreements."""
        scan, stated = self.scan, isinstance(self.target, str) and self.probability.key != "uniform"
        if scan.continuous or self.survey.weights_differ(scan):
            return [], None, []
        if self._summary is not None and self._design == "fixed":
            return self._against(dict.fromkeys(self._summary.index, ONE)) if self._has_others else [], None, []
        if logger := by_action(scan, "propensity"):
            checks = [self._disagreement(logger, PROPENSITY)]
            if not self._table:
                return [(ONE, each) for each in logger.values()], SAME_ACTIONS, checks
            return (
                self._against(logger),
                None,
                checks + ([self._disagreement(self._table, self.probability)] if stated else []),
            )
        if self._design == "two actions" and not self._has_others:
            return [(self.probability, PROPENSITY), (_rest(self.probability), _rest(PROPENSITY))], TWO_ACTIONS, []
        offered = by_action(scan, ELIGIBLE)
        return self._against(offered) if offered and self._table else [], ELIGIBLE, []

    @cached_property
    def formulas(self) -> list[Formula]:
        """Each row's largest ratio over all actions, and its unsupported mass. Empty where they are not known."""
        pairs, basis, checks = self._comparison
        if not pairs:
            return []
        used, least = [*checks, *(each for pair in pairs for each in pair)], 1 - CERTAIN
        ratios = [
            nw.when(p.expression > least).then(t.expression / p.expression.clip(least, None)).otherwise(0.0)
            for t, p in pairs
        ]
        masses = [nw.when(p.expression > least).then(0.0).otherwise(t.expression) for t, p in pairs]
        key = (
            self.probability.key,
            basis,
            self._design,
            len(pairs),
            self.scan.segment if self._design == "fixed" else None,
        )
        largest = greatest([*ratios, *(each.expression for each in checks)]).clip(0, None)
        return [
            combined(("largest", key), used, largest),
            combined(("unsupported", key), used, added(masses).clip(0, None)),
        ]

    def _under_fixed_allocation(self, summary: pd.DataFrame, mass: float) -> Support:
        if mass:
            return Support(mass)
        if self._table:
            reach = reach_of(self.target, NO_ROWS) if isinstance(self.target, ConstantPolicy) else None
            return Support(0.0, fixed_limits(summary, reach))
        if self.probability.key not in self.survey.targets:
            return Support()
        reach = shown_reach(self.survey.reach(self.scan, self.probability), self.sequences)
        return Support() if reach is None else Support(limits=fixed_limits(summary, reach))

    def support(self, summed: Callable[[Formula], EngineSample]) -> Support:
        formulas, basis, mass = self.formulas, self._comparison[1], 0.0
        if formulas:
            mass = summed(formulas[1]).buckets.mean_ratio
        if self._summary is not None and self._design == "fixed":
            return self._under_fixed_allocation(self._summary, mass)
        if not formulas:
            return Support()
        if basis == ELIGIBLE:
            return Support(mass, unsupported_rows=formulas[1]) if mass else Support()
        max_ratio = float(summed(formulas[0]).largest_ratios(1)[0])
        return support_of(max_ratio, mass, formulas[1], basis) if max_ratio < _DISAGREES else Support()
