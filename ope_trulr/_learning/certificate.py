"""Comparing learnt policies on the held-out rows."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import EvaluationWarning, suggest
from .._columns.names import is_pattern
from .._decisions.comparison import Comparison
from .._decisions.outcomes import outcomes_of
from .._decisions.records import as_record
from .._estimators.base import OffPolicyEstimator, spec_of, statistic_of
from .._labels import examples, match
from .._logs.offers import choice_set
from .._memo import Memo, as_key
from .._questions.question import Question
from .._questions.route import answer
from .._ratios.policies import ConstantPolicy, DeterministicPolicy
from .._ratios.policy import Policy
from .._types import Array
from .._units.memory import InMemory
from .._units.reading import Passed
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

    def compare(self, policy: Policy | str, reference: Reference | None, among: int = 1) -> list[Comparison]:
        """The policy's result, and then any reference's. Its intervals hold for all of `among` policies at once."""
        return self._compare({LEARNED: policy}, reference, among)

    def _compare(
        self, policies: Mapping[Hashable, Policy | str], reference: Reference | None, among: int
    ) -> list[Comparison]:
        candidates = dict(policies)
        if reference is not None:
            candidates[reference.name] = reference.target
        level, rows = self.confidence_level, self.rows
        if among > len(policies):
            level = 1 - (1 - level) * len(policies) / among
        question = Question(
            candidates,
            {"": spec_of(self.evaluator)},
            outcomes_of(None, self.greater_is_better, None, statistic_of(self.evaluator)),
            baseline=reference and reference.name,
            confidence_level=level,
            groups=rows.groups,
            time=rows.time,
        )
        return answer(question, InMemory(Passed(rows.X, rows.log), whole=InMemory(Passed(self.whole)))).overall

    def aside(self, policy: Policy | str, reference: Reference | None, among: int = 1) -> list[Comparison]:
        """The same with no warnings, which the main comparison gives. A result's status and caveat remain."""
        return self.several_aside({LEARNED: policy}, reference, among)

    def several_aside(
        self, policies: Mapping[Hashable, Policy | str], reference: Reference | None, among: int
    ) -> list[Comparison]:
        with warnings.catch_warnings(action="ignore", category=EvaluationWarning):
            return self._compare(policies, reference, among)

    def with_share(self, share: float) -> Examination:
        """With only this share of the chance of a false claim."""
        return replace(self, confidence_level=1 - share * (1 - self.confidence_level))

    def spend(self, costs: Array) -> float:
        """The mean of a cost for each row."""
        return float(np.average(costs, weights=self.rows.log.get("sample_weight")))

    def frontier(self, rules: Mapping[float, LearnedRule], costs: Array, reference: Reference | None) -> pd.DataFrame:
        """By Bonferroni's inequality, the intervals hold at all the points at once."""
        scores, points = Memo(), []
        for budget, rule in rules.items():
            own = scores.once(as_key(rule.chooser), partial(rule.scores, self.rows.X))
            chosen = rule.choose(own, choice_set(self.rows.contexts, pd.Index(rule.classes_)))
            rows = replace(self.rows, log=self.rows.log.assign(**{_CHOICES: rule.classes_[chosen]}))
            comparison = replace(self, rows=rows).aside(DeterministicPolicy(_CHOICES), reference, len(rules))[0]
            record = as_record(comparison)
            point = {"budget": budget, "spend": self.spend(costs[chosen]), **{name: record[name] for name in _BAND}}
            points.append(point | {"reliable": not comparison.diagnosis.is_unreliable})
        return pd.DataFrame(points)
