"""A family of comparisons: every candidate, outcome and segment under every estimator, with one correction."""

from __future__ import annotations

import contextlib
import copy
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._checks import check_choice, check_number, suggest
from .._columns.eager import as_frame
from .._estimators.base import OffPolicyEstimator, fit_together, plan_of
from .._estimators.fit import Fit
from .._estimators.intervals import METHODS
from .._inference.diagnostics import Diagnostics
from .._logs.contexts import Contexts
from .._models.given import Predictions, for_candidate
from .._ratios.policies import ConstantPolicy, DensityPolicy
from .._ratios.policy import Policy
from .._ratios.request import Target
from .._samples.strata import Total
from .._samples.weighted import Rows
from .._scores.estimand import Estimand
from .._types import Labels, Record
from .._units.build import inspect_whole
from .._units.checking import Inspection
from .._units.plan import Plan
from .._units.reading import Data, LazySource, Scanned
from .evidence import Questions, Rules, take_together
from .judgement import judge

Ratios: TypeAlias = np.ndarray | pd.Series | pd.Index | ExtensionArray | list
Candidate: TypeAlias = Target | Ratios
"""A target; or its likelihood ratios, or its actions, in each row."""
Candidates: TypeAlias = Mapping[Hashable, Candidate] | Mapping[str, Candidate] | Sequence[Candidate]


class Whole(NamedTuple):
    """The rows of all segments, in memory."""

    data: Data
    by: str | None


class _Segmented:
    """What the segments of a log in memory share."""

    def __init__(self, whole: Whole, family: Family) -> None:
        self.data, self.by = replace(whole.data, groups=family.groups, keys={}), whole.by
        self.rewards = {outcome: _rewards_of(whole.data.log, outcome) for outcome in family.directions}
        self.inspections: dict[Hashable, Inspection | None] = {}

    def _inspection(self, name: Hashable, outcome: str | None, plan: Plan) -> Inspection | None:
        if (key := (name, outcome, id(plan.behavior), plan.actions, plan.gathering)) not in self.inspections:
            data = _with_outcome(self.data, outcome)
            self.inspections[key] = None if self.by is None else inspect_whole(data, plan, self.by)
        return self.inspections[key]

    def shared_with(self, data: Data, name: Hashable, outcome: str | None) -> Data:
        return replace(data, whole_log=self.rewards[outcome], inspection=partial(self._inspection, name, outcome))


class Result(NamedTuple):
    """`row` is as in `compare`."""

    segment: Hashable
    candidate: Hashable
    outcome: str | None
    estimator: str
    row: Record
    diagnostics: Diagnostics
    fit: Fit
    lift: Estimand


class _Case(NamedTuple):
    candidate: Hashable
    outcome: str | None
    estimator: str
    fit: Fit
    baseline: Fit | None
    questions: Questions


def _with_reward(log: object, outcome: str | None) -> pd.DataFrame:
    if (frame := as_frame(log)) is None:
        raise ValueError("outcomes names columns, so the log must be a data frame. Pass it in place of the rewards.")
    if outcome is None or (outcome not in frame.columns and outcome == frame.attrs.get("columns", {}).get("reward")):
        return frame
    return frame.assign(reward=Contexts(None, frame, len(frame)).numbers(outcome))


def _with_outcome(data: Data, outcome: str | None) -> Data:
    """The same log, with this column as its reward."""
    if outcome is None:
        return data
    return data.with_log(Scanned(data.lazy.with_reward(outcome)) if data.lazy else _with_reward(data.log, outcome))


def _rewards_of(whole: object, outcome: str | None) -> Rows:
    rewards = _with_reward(whole, outcome)["reward"].to_numpy(dtype=float)
    return Rows(np.broadcast_to(1.0, rewards.size), rewards)


def _is_zero_or_one(data: Data, estimator: OffPolicyEstimator) -> bool:
    if data.lazy:
        return data.lazy.has_known_range(plan_of(estimator))
    return data.whole_log.binary if data.whole_log else bool(_with_reward(data.log, None)["reward"].isin((0, 1)).all())


def named_candidates(candidates: Candidates) -> dict[Hashable, Candidate]:
    if not isinstance(candidates, Mapping):
        listed = [candidates] if isinstance(candidates, str) else list(candidates)
        names = [
            each if isinstance(each, str) else each.action if isinstance(each, ConstantPolicy) else i
            for i, each in enumerate(listed)
        ]
        if len(set(names)) < len(names) and not all(isinstance(each, str) for each in listed):
            raise ValueError(f"Two candidates would have the same name among {names}. Pass a dict of them by name.")
        return named_candidates(dict[Hashable, Candidate](zip(names, listed, strict=True)))
    if not candidates:
        raise ValueError("candidates is empty. Pass a dict from each candidate's name to its policy.")
    return dict(candidates.items())


def _directions(
    outcomes: str | Sequence[str] | None, greater_is_better: bool | Mapping[str, bool]
) -> dict[str | None, bool]:
    names: list[str | None] = [outcomes] if outcomes is None or isinstance(outcomes, str) else list(outcomes)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"outcomes must name at least one column, and each just once; got {outcomes!r}.")
    given = dict[str | None, bool](
        greater_is_better.items() if isinstance(greater_is_better, Mapping) else dict.fromkeys(names, greater_is_better)
    )
    if not set(given) <= set(names) or not all(isinstance(value, bool | np.bool_) for value in given.values()):
        raise ValueError(
            f"greater_is_better must be True or False, or a dict of those by outcome; got {greater_is_better!r}."
        )
    return {name: bool(given.get(name, True)) for name in names}


@dataclass(frozen=True)
class Family:
    candidates: dict[Hashable, Candidate]
    estimators: Mapping[str, OffPolicyEstimator]
    confidence_level: float
    method: str
    groups: str | Labels | None
    baseline: Hashable | None
    directions: dict[str | None, bool]
    """From each outcome's column, or None for a sole reward, to whether greater is better."""
    time: str | Labels | None

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        estimators: Mapping[str, OffPolicyEstimator],
        confidence_level: float,
        method: str,
        groups: str | Labels | None,
        baseline: Hashable | None,
        outcomes: str | Sequence[str] | None,
        greater_is_better: bool | Mapping[str, bool],
        time: str | Labels | None,
    ) -> Family:
        named = named_candidates(candidates)
        if baseline is not None and baseline not in named:
            raise ValueError(
                f"The baseline {baseline!r} is not among the candidates, {list(named)}.{suggest(baseline, named)}"
            )
        if baseline is not None and len(named) < 2:
            raise ValueError(f"The baseline {baseline!r} is the only candidate. Add one to compare with it.")
        level, method = (
            check_number(confidence_level, "confidence_level", 0, 1),
            check_choice(method, "method", METHODS),
        )
        return cls(named, estimators, level, method, groups, baseline, _directions(outcomes, greater_is_better), time)

    @property
    def gives_ratios(self) -> bool:
        return any(isinstance(candidate, Ratios) for candidate in self.candidates.values())

    @property
    def targets(self) -> list[Target]:
        return [None if isinstance(candidate, Ratios) else candidate for candidate in self.candidates.values()]

    def _estimators_for(self, name: Hashable, outcome: str | None) -> list[OffPolicyEstimator]:
        """Copies that share their parameters' objects, and so can share a sample.

        Among several outcomes, `max_mean_reward` and given predictions are for the first.
        """
        is_goal, copies, own = outcome == next(iter(self.directions)), [], dict[int, Predictions | None]()
        for template in self.estimators.values():
            estimator, target = copy.copy(template), self.candidates[name]
            estimator.target = None if isinstance(target, Ratios) else target
            if isinstance(given := template.reward_model, Predictions):
                resolved = for_candidate(given, name, len(self.candidates) > 1) if is_goal else None
                estimator.reward_model = own.setdefault(id(given), resolved)
            if not is_goal:
                estimator.max_mean_reward = None
            copies.append(estimator)
        return copies

    def _fits(self, data: Data, name: Hashable, outcome: str | None) -> list[Fit]:
        if isinstance(target := self.candidates[name], Ratios):
            log = data.log.drop(columns="action", errors="ignore") if isinstance(data.log, pd.DataFrame) else data.log
            data = replace(data, X=target, y=log)
        try:
            data, estimators = _with_outcome(data, outcome), self._estimators_for(name, outcome)
            # Among several outcomes, `reward_range` is for those that are not 0/1.
            for estimator in estimators if len(self.directions) > 1 else ():
                if estimator.reward_range is not None and _is_zero_or_one(data, estimator):
                    estimator.reward_range = None
            return fit_together(estimators, data)
        except ValueError as error:
            raise ValueError(f"Candidate {name!r}: {error}") from error

    def _designable(self, data: Data, name: Hashable) -> bool:
        plans = [data.complete(plan_of(each)) for each in self.estimators.values()]
        has_setting = any(plan.gathering or plan.actions for plan in plans)
        target = self.candidates[name]
        return isinstance(target, Policy | str) and not isinstance(target, DensityPolicy) and not has_setting

    def _cases(self, data: Data, segmented: _Segmented | None, comparisons: int) -> Iterator[_Case]:
        """On an engine they share their sums. In memory they do not, so that each one's arrays can be freed."""
        shared: dict[tuple[Total, bool], object] = {}
        data = replace(data, time=self.time, groups=self.groups, keys={})

        def fitted(name: Hashable, outcome: str | None) -> list[tuple[Fit, Estimand]]:
            fits = self._fits(segmented.shared_with(data, name, outcome) if segmented else data, name, outcome)
            values = {id(fit.sample): fit.sample for fit in fits}
            estimands = {key: Estimand.of(sample, self.groups) for key, sample in values.items()}
            for estimand in estimands.values() if data.lazy else ():
                estimand.sums = shared
            return [(fit, estimands[id(fit.sample)]) for fit in fits]

        against = None if self.baseline is None else str(self.baseline)
        references = {} if against is None else {outcome: fitted(self.baseline, outcome) for outcome in self.directions}
        for name, (outcome, direction) in itertools.product(self.candidates, self.directions.items()):
            rules, asked = (
                Rules(
                    self.confidence_level, self.method, comparisons, direction, against, self._designable(data, name)
                ),
                {},
            )
            own = references[outcome] if references and name == self.baseline else fitted(name, outcome)
            for index, (estimator, (fit, value)) in enumerate(zip(self.estimators, own, strict=True)):
                baseline, base = references[outcome][index] if references else (None, None)
                if id(value) not in asked:
                    asked[id(value)] = Questions(value, base, rules)
                yield _Case(name, outcome, estimator, fit, baseline, asked[id(value)])

    def _on_engine(self, source: LazySource, data: Data, comparisons: int) -> list[_Case]:
        """All the candidates and outcomes share each pass over the rows."""
        with contextlib.suppress(ValueError):  # Each case then meets the fault alone, and names its candidate.
            pairs = itertools.product(self.candidates, self.directions)
            source.prepare([(data.complete(plan_of(e)), o) for name, o in pairs for e in self._estimators_for(name, o)])
        cases = list(self._cases(data, None, comparisons))
        take_together(list({id(case.questions): case.questions for case in cases}.values()))
        return cases

    def run(self, segments: Mapping[Hashable, Data], whole: Whole | None = None) -> Iterator[Result]:
        # Every segment and outcome is a further chance of a false "better", so each counts as a candidate.
        comparisons = (len(self.candidates) - (self.baseline is not None)) * len(self.directions) * len(segments)
        shared = None if whole is None else _Segmented(whole, self)
        for segment, rows in segments.items():
            data = replace(rows, segments=len(segments))
            cases = (
                self._on_engine(data.lazy, data, comparisons) if data.lazy else self._cases(data, shared, comparisons)
            )
            for name, outcome, estimator, fit, baseline, questions in cases:
                row, diagnostics = judge(fit, baseline, questions)
                yield Result(segment, name, outcome, estimator, row, diagnostics, fit, questions.lift)
