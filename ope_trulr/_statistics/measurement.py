"""What the core asks of a statistic, and the mean, on which the others rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from .._inference.interval import Interval
from .._samples.sample import Sample
from .._scores.estimand import Estimand
from .evidence import Contrast, Evidence, Levels, mean_evidence
from .fit import Fit
from .intervals import Estimate
from .study import Spec, Study


class Statistic(Protocol):
    """It compares by value. docs/development.md shows how to add one."""

    @property
    def columns(self) -> tuple[str | None, ...]:
        """Those that it reads. None stands for the reward."""

    @property
    def is_of_a_tail(self) -> bool:
        """Whether outcomes that are too rare for the log could change it."""
        return False

    def check_method(self, method: str) -> None:
        """Refuses an interval that it does not have."""

    def measure(self, study: Study, spec: Spec) -> Measurement:
        """Under the target."""

    def measure_logger(self, study: Study, spec: Spec) -> Measurement | None:
        """None where the target's own rows show the logger's value too."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A statistic under one policy and one estimator. This class itself serves the mean."""

    statistic: Statistic
    fit: Fit
    """Of whatever is averaged."""

    @property
    def value(self) -> float:
        return self.fit.value

    @property
    def source(self) -> Sample:
        """Of the statistic's first column, as it was logged."""
        return self.fit.sample

    def source_fit(self, spec: Spec) -> Fit:
        """Of that column's mean."""
        return self.fit

    def mean_fit(self, refusal: str) -> Fit:
        """For what only a mean has. The `refusal` has a blank for any other statistic's name."""
        return self.fit

    def value_on(self, study: Study, spec: Spec) -> float:
        """On another log, with what was learnt on this one."""
        return self.fit.value_on(study.assembly(spec.varied(learnt=self.fit.learnt).sampling).sample)

    def interval(self, estimand: Estimand, level: float, method: str, alternative: str) -> Interval:
        """The `estimand` is the value of the fit's sample."""
        self.statistic.check_method(method)
        return Estimate(estimand, self.fit).interval(level, method, alternative)

    def evidence(self, reference: Measurement | None, contrast: Contrast, levels: Levels) -> Evidence:
        """Against the baseline's measurement, or else the logger's."""
        baseline = reference.fit if reference and contrast.lift.baseline else None
        return mean_evidence(self.fit, baseline, contrast, levels)


@dataclass(frozen=True)
class Mean(Statistic):
    column: str | None = None

    @property
    def columns(self) -> tuple[str | None, ...]:
        return (self.column,)

    def check_method(self, method: str) -> None:
        """It has them all."""

    def measure(self, study: Study, spec: Spec) -> Measurement:
        return Measurement(self, study.fit(spec.varied(outcome=self.column)))

    def measure_logger(self, study: Study, spec: Spec) -> None:
        return None
