"""What a fitted estimator knows of one output."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._findings.drift import find_drift
from .._inference.diagnostics import Diagnostics
from .._inference.interval import Interval
from .._logs.contexts import names_columns
from .._memo import Memo, as_key
from .._samples.assumptions import Grouping
from .._scores.estimand import Estimand
from .._statistics.fit import Fit
from .._statistics.intervals import Estimate
from .._statistics.measurement import Measurement, Statistic
from .._statistics.study import Spec, Study
from .._types import Labels, Record
from .._units.reading import Passed
from .._units.source import Source
from .gradient import Asked, Gradient, gradient_of
from .normalizing import log_constant_error


@dataclass(frozen=True)
class Fitted:
    spec: Spec
    passed: Passed
    measurement: Measurement
    fit: Fit
    """Of the mean of the statistic's first column. The plots and the fitted attributes show this one."""
    source: Source
    _by_groups: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, statistic: Statistic, spec: Spec, passed: Passed, source: Source) -> Fitted:
        measurement = statistic.measure(Study(source), spec)
        return cls(spec, passed, measurement, measurement.source_fit(spec), source)

    @property
    def of_ratios(self) -> Record:
        """The fitted attributes that several outputs share."""
        if not self.fit.sample.assumptions.unnormalized:
            return {}
        return {
            "log_normalizing_constant_": self.fit.shown["log_normalizing_constant_"],
            "log_normalizing_constant_error_": log_constant_error(Estimand.of(self.fit.sample, None)),
        }

    @property
    def attributes(self) -> Record:
        return {**self.fit.shown, **self.fit.averaging.attributes(self.fit.sample), **self.of_ratios}

    def error_bound(self, delta: float) -> float:
        fit = self.measurement.mean_fit("The paper bounds a mean, and not {}. Use interval().")
        return fit.paper_bound(delta)[0]

    def interval(
        self, level: float, method: str, alternative: str, groups: Grouping, time: str | Labels | None
    ) -> Interval:
        groups, own = self._as_one_column(groups), self.measurement
        if groups is None or not self.spec.sampling.is_cross_fitted:
            return own.interval(Estimand.of(own.fit.sample, groups, time), level, method, alternative)
        # The fitted models have seen each row's group, so their residuals are too small.
        by_group = self._by_groups.once(
            as_key(groups), lambda: own.statistic.measure(Study(self.source), self.spec.varied(groups=groups))
        )
        found = by_group.interval(Estimand.of(by_group.fit.sample, groups, time), level, method, alternative)
        ends = min(found.low, own.value), max(found.high, own.value)
        return Interval(*ends, found.method, found.confidence_level, found.caveat, found.assumptions)

    def _as_one_column(self, groups: Grouping) -> Grouping:
        """Rows in memory take several columns as they are."""
        if self.source.is_lazy and names_columns(groups, self.source.names):
            return self.source.with_combined(groups)[1]
        return groups

    def diagnostics(self, time: str | Labels | None) -> Diagnostics:
        fit = self.measurement.fit
        lift = Estimate(Estimand.of(fit.sample, None, time).lift_over(), fit)
        return fit.diagnose(lift.estimand, find_drift(lift.estimand, lift.value)).diagnostics

    def gradient(self, parameter: str, level: float, groups: Grouping, time: str | Labels | None) -> Gradient:
        fit = self.measurement.mean_fit("gradient is of a mean, and not of {}. Use value_curve.")
        return gradient_of(fit, self.spec, self.passed, parameter, Asked(level, groups, time))
