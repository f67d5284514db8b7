"""Comparing learnt policies on the held-out rows."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import EvaluationWarning, suggest
from .._columns.names import is_pattern
from .._decisions.cases import Result
from .._decisions.family import Family, Whole
from .._estimators.base import OffPolicyEstimator
from .._labels import examples, match
from .._logs.offers import choice_set
from .._ratios.policies import ConstantPolicy, DeterministicPolicy
from .._ratios.policy import Policy
from .._types import Array
from .._units.reading import Data
from .rows import Rows
from .rule import LearnedRule

LEARNED = "learned"
_CHOICES = "the frontier's choice"
_BAND = ["value", "low", "high", "approximate_low", "approximate_high", "lift", "lift_low", "lift_high", "guaranteed"]


class Reference(NamedTuple):
    """What a lift is over, in place of the logger."""

    name: str
    target: Policy | str


def reference_of(baseline: Policy | Hashable | None, log: pd.DataFrame, actions: pd.Index) -> Reference | None:
    """A column of that name comes before an action."""
    if baseline is None:
        return None
    if isinstance(baseline, Policy):
        return Reference("the baseline", baseline)
    if isinstance(baseline, str) and (baseline in log or is_pattern(baseline)):
        return Reference(f"{baseline} (the baseline)" if baseline == LEARNED else baseline, baseline)
    if pd.api.types.is_scalar(baseline) and (place := match([baseline], actions)[0]) >= 0:
        return always(actions.tolist()[place])
    if isinstance(baseline, str) and baseline == "uniform":
        return Reference(baseline, baseline)
    raise ValueError(
        f"baseline must be a policy, an action, or a column of the log with a policy's probability of each logged "
        f"action; got {baseline!r}.{suggest(baseline, [*actions, *log.columns])} The actions: {examples(actions)}."
    )


def always(action: Hashable) -> Reference:
    return Reference(f"always {action!r}", ConstantPolicy(action))


@dataclass(frozen=True)
class Examination:
    rows: Rows
    whole: pd.DataFrame
    """The whole log, which shows whether rewards are all 0 or 1."""
    evaluator: OffPolicyEstimator
    confidence_level: float
    greater_is_better: bool

    def compare(self, policy: Policy | str, reference: Reference | None, among: int = 1) -> list[Result]:
        """The policy's result, and then any reference's. Its intervals hold for all of `among` policies at once."""
        candidates: dict[Hashable, Policy | str] = {LEARNED: policy}
        candidates |= {} if reference is None else {reference.name: reference.target}
        level, rows = self.confidence_level if among == 1 else 1 - (1 - self.confidence_level) / among, self.rows
        options = rows.groups, reference and reference.name, None, self.greater_is_better, rows.time
        family = Family.of(candidates, {"": self.evaluator}, level, "auto", *options)
        return list(family.run({None: Data(rows.X, rows.log)}, Whole(Data(None, self.whole), None)))

    def aside(self, policy: Policy | str, reference: Reference | None, among: int = 1) -> list[Result]:
        """The same with no warnings, which the main comparison gives. A result's status and caveat remain."""
        with warnings.catch_warnings(action="ignore", category=EvaluationWarning):
            return self.compare(policy, reference, among)

    def spend(self, costs: Array) -> float:
        """The mean of a cost for each row."""
        return float(np.average(costs, weights=self.rows.log.get("sample_weight")))

    def frontier(self, rules: Mapping[float, LearnedRule], costs: Array, reference: Reference | None) -> pd.DataFrame:
        """By Bonferroni's inequality, the intervals hold at all the points at once."""
        scores, points = dict[int, Array](), []
        for budget, rule in rules.items():
            if id(rule.chooser) not in scores:
                scores[id(rule.chooser)] = rule.scores(self.rows.X)
            chosen = rule.choose(scores[id(rule.chooser)], choice_set(self.rows.contexts, pd.Index(rule.classes_)))
            rows = replace(self.rows, log=self.rows.log.assign(**{_CHOICES: rule.classes_[chosen]}))
            row = replace(self, rows=rows).aside(DeterministicPolicy(_CHOICES), reference, len(rules))[0].row
            point = {"budget": budget, "spend": self.spend(costs[chosen]), **{name: row[name] for name in _BAND}}
            points.append(point | {"reliable": row["status"] != "unreliable"})
        return pd.DataFrame(points)


def as_comparison(results: list[Result]) -> pd.DataFrame:
    return pd.DataFrame(
        [each.row for each in results], pd.Index([each.candidate for each in results], name="candidate")
    )
