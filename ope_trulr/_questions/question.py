"""What is asked of a log, checked once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._checks import check_choice, check_count, check_number
from .._decisions.outcomes import Outcome
from .._estimators.base import OffPolicyEstimator, spec_of, statistic_of
from .._memo import Memo, as_key
from .._models.given import Predictions, for_candidate
from .._notes import Option
from .._ratios.replaying import Goal
from .._ratios.request import Target
from .._samples.assumptions import Grouping
from .._statistics.intervals import METHODS
from .._statistics.measurement import Statistic
from .._statistics.study import Spec, Study
from .._text import normal
from .._times import Moment
from .._types import Labels
from .._units.setting import DECISIONS, needed_by
from .._units.source import Source
from .candidates import Candidate, Ratios


def _names(columns: str | Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else list(dict.fromkeys(columns or ()))


class Scope(NamedTuple):
    """Which of the log's rows and columns are taken, and how the rows are split."""

    by: Sequence[str] = ()
    bins: int | None = None
    contexts: Sequence[str] = ()
    before: Moment | None = None

    @classmethod
    def of(
        cls, by: str | Sequence[str] | None, bins: int | None, contexts: str | Sequence[str], before: Moment | None
    ) -> Scope:
        return cls(_names(by), bins and check_count(bins, str(Option("bins")), 2), _names(contexts), before)


def specs_of(estimators: Mapping[str, OffPolicyEstimator]) -> dict[str, Spec]:
    return {name: spec_of(estimator) for name, estimator in estimators.items()}


def shared_statistic(estimators: Mapping[str, OffPolicyEstimator]) -> Statistic:
    first, *others = set(map(statistic_of, estimators.values()))
    if others:
        raise ValueError("The estimators have different statistics. List those in outcomes instead.")
    return first


@dataclass(frozen=True)
class Question:
    candidates: Mapping[Hashable, Candidate]
    specs: Mapping[str, Spec]
    """By the estimator's name."""
    outcomes: list[Outcome]
    """The goal comes first."""
    baseline: Hashable = None
    confidence_level: float = 0.95
    method: str = "auto"
    groups: Grouping = None
    time: str | Labels | None = None
    scope: Scope = field(default_factory=Scope)
    _predictions: Memo = field(default_factory=Memo, init=False)

    def __post_init__(self) -> None:
        baseline, names = self.baseline, list(self.candidates)
        if baseline is not None and len(names) < 2:
            raise ValueError(f"The baseline {baseline!r} is the only candidate. Add one to compare with it.")
        check_number(self.confidence_level, "confidence_level", 0, 1)
        check_choice(self.method, "method", METHODS)

    def on(self, source: Source) -> Question:
        """With the metrics that the outcomes' names stand for in this log, and any setting that is implied."""
        known, study = {*source.names, *(normal(str(name)) for name in source.names)}, Study(source)
        specs, needed = {}, needed_by(self.candidates.values())
        for name, spec in self.specs.items():
            if needed is not None and spec.sampling.setting is DECISIONS:
                spec = spec.varied(setting=needed)
            specs[name] = replace(spec, sampling=study.completed(spec.sampling))
        return replace(self, outcomes=[outcome.among(known) for outcome in self.outcomes], specs=specs)

    @property
    def columns(self) -> list[str]:
        """Those that the outcomes name."""
        return [column for outcome in self.outcomes for column in outcome.statistic.columns if column is not None]

    @property
    def has_arrays(self) -> bool:
        """Whether anything is given for each row, and not as a column of the log."""
        are_named = isinstance(self.groups, str | None) and isinstance(self.time, str | None)
        return not are_named or any(isinstance(candidate, Ratios) for candidate in self.candidates.values())

    @property
    def targets(self) -> dict[Hashable, Target]:
        return {name: None if isinstance(each, Ratios) else each for name, each in self.candidates.items()}

    def comparisons(self, segments: int) -> int:
        """Every candidate and segment is a further chance of a false "better". So is every outcome, unless margins
        state a ship rule: to be shipped wrongly, a candidate must then pass the test of a condition that it fails.
        """
        rivals = len(self.candidates) - (self.baseline is not None)
        return rivals * segments * len(self.outcomes) // self.conditions

    @property
    def conditions(self) -> int:
        """Of the ship rule, where margins state one."""
        return len(self.outcomes) if any(outcome.margin is not None for outcome in self.outcomes) else 1

    def spec_for(self, name: Hashable, outcome: Outcome, estimator: str) -> Spec:
        """Among several outcomes, `max_mean_reward` and given predictions are for the first."""
        spec = self.specs[estimator].varied(
            target=self.targets[name],
            groups=self.groups,
            time=self.time,
            other_outcomes=tuple(self.columns),
            goal=Goal(self.outcomes[0].statistic.columns[0], self.outcomes[0].greater_is_better),
            range_spares_clicks=outcome.role != "alone",
        )
        if outcome.is_guardrail:
            return spec.without_predictions().varied(limits=replace(spec.sampling.limits, max_mean_reward=None))
        if not isinstance(given := spec.sampling.reward_model, Predictions):
            return spec
        # Estimators share a sample only if they share this very object.
        own = self._predictions.once(
            (as_key(given), name), lambda: for_candidate(given, name, len(self.candidates) > 1)
        )
        return spec.varied(reward_model=own)
