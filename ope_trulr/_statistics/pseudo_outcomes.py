"""A metric is, to first order, the mean of a pseudo-outcome. docs/metrics.md derives each.

A pseudo-outcome is the metric plus its influence function at a first, self-normalised estimate. Whatever estimates a
mean then estimates the metric, with the same scores, groups, baselines and checks.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

from .._checks import check_choice
from .._samples.reward_table import Distribution
from .._samples.sample import Range, Sample
from .._samples.weighted import Column
from .._units.assemble import Assembly
from .._units.sampling import Outcome
from .averagings import Weighted
from .fit import Fit
from .intervals import CAUTIOUS, METHODS
from .measurement import Measurement, Statistic
from .paper import PaperParams
from .study import Spec, Study

E = TypeVar("E", bound=Hashable)


class Columns(NamedTuple):
    """A metric's columns under one policy, which give its first estimates."""

    samples: Mapping[str | None, Sample]
    of_logger: bool

    def mean(self, column: str | None) -> float:
        sample = self.samples[column]
        return sample.logging_value() if self.of_logger else sample.weighted_mean()

    def distribution(self, column: str | None) -> Distribution:
        sample = self.samples[column]
        return sample.logged_distribution if self.of_logger else sample.distribution


@dataclass(frozen=True)
class PseudoOutcome(Generic[E]):
    """The `DerivedReward` of a metric at its first estimates."""

    metric: Metric[E]
    estimates: E

    @property
    def columns(self) -> tuple[str | None, ...]:
        return self.metric.columns

    def __call__(self, columns: Sequence[Column], /) -> Column:
        return self.metric.pseudo_outcome(columns, self.estimates)


@dataclass(frozen=True, eq=False)
class MetricMeasurement(Measurement):
    """Its fit is of the pseudo-outcome."""

    first_column: Assembly
    outcome: PseudoOutcome[Any]
    of_logger: bool

    @property
    def mean(self) -> float:
        """Of the pseudo-outcome."""
        return self.fit.sample.logging_value() if self.of_logger else self.fit.value

    @property
    def value(self) -> float:
        return self.mean

    @property
    def source(self) -> Sample:
        return self.first_column.sample

    def source_fit(self, spec: Spec) -> Fit:
        return Fit.of(self.first_column, spec.averaging, spec.name)

    def mean_fit(self, refusal: str) -> NoReturn:
        raise ValueError(refusal.format(self.statistic))

    def value_on(self, study: Study, spec: Spec) -> float:
        return self.statistic.measure(study, spec).value


def for_other_outcome(spec: Spec, outcome: Outcome, reward_range: Range | None) -> Spec:
    """What describes the mean reward does not describe this."""
    limits = replace(spec.sampling.limits, max_mean_reward=None)
    changed = spec.without_predictions()
    return changed.varied(outcome=outcome, reward_range=reward_range, limits=limits, range_spares_clicks=False)


class Metric(Statistic, Generic[E]):
    """A subclass is a frozen dataclass with `columns`, `first_estimates`, `pseudo_outcome` and a name as `__str__`."""

    def first_estimates(self, columns: Columns) -> E:
        """The numbers at which the influence function is taken."""
        raise NotImplementedError

    def pseudo_outcome(self, columns: Sequence[Column], estimates: E) -> Column:
        """In arithmetic that arrays and an engine's expressions both have."""
        raise NotImplementedError

    def check_method(self, method: str) -> None:
        if check_choice(method, "method", METHODS) in ("paper", *CAUTIOUS):
            raise ValueError(f'{self} has no {method!r} interval. Use the method "auto", which is approximate for it.')

    def _column(self, study: Study, spec: Spec, column: str | None) -> Assembly:
        """Only the ratios matter here, so no reward model is trained."""
        reward_range = spec.sampling.reward_range if column is None else None
        assembly = study.assembly(for_other_outcome(spec.varied(reward_model=None), column, reward_range).sampling)
        if (kind := assembly.sample.units.kind) != "row":
            raise ValueError(
                f"{self} is for single rows, and not for {kind}s. Log each {kind} as one row, with its "
                "total reward and the product of its probabilities."
            )
        return assembly

    def _spec_for(self, spec: Spec, outcome: PseudoOutcome[E]) -> Spec:
        """Weights are normalised as a distribution's must be, unless what they lack earns a stated reward."""
        changed = for_other_outcome(spec, outcome, None)
        if spec.sampling.unseen_reward is not None:
            return changed
        return replace(changed, averaging=spec.averaging.normalized())

    def _measurement(self, fit: Fit, first: Assembly, outcome: PseudoOutcome[E], of_logger: bool) -> Measurement:
        return MetricMeasurement(self, fit, first, outcome, of_logger)

    def _measure(self, study: Study, spec: Spec, of_logger: bool) -> Measurement:
        assemblies = {column: self._column(study, spec, column) for column in self.columns}
        samples = {column: assembly.sample for column, assembly in assemblies.items()}
        outcome = PseudoOutcome(self, self.first_estimates(Columns(samples, of_logger)))
        fit = study.fit(self._spec_for(spec, outcome))
        return self._measurement(fit, assemblies[self.columns[0]], outcome, of_logger)

    def measure(self, study: Study, spec: Spec) -> Measurement:
        return self._measure(study, spec, of_logger=False)

    def measure_logger(self, study: Study, spec: Spec) -> Measurement:
        """That is a plain mean, whatever the estimator."""
        plain = replace(spec.varied(reward_model=None), averaging=Weighted(PaperParams(), normalize=False))
        return self._measure(study, plain, of_logger=True)
