"""A sample under one way of averaging: all that intervals, decisions and plots need of an estimator."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

import numpy as np

from .._checks import warn
from .._findings.drift import Drift
from .._inference.diagnosis import Diagnosis, diagnose
from .._models.cross_fitting import RewardModel
from .._samples.sample import Sample
from .._samples.strata import Stratum
from .._scores.estimand import Estimand
from .._scores.scores import Scores
from .._types import Array, Record
from .._units.assemble import Assembly
from .._units.rated import Shown
from .paper import PaperInputs

T = TypeVar("T")
PerStratum: TypeAlias = T | dict[Hashable, T]

if TYPE_CHECKING:

    class FigurePerStratum(float):
        """A number, or a dict of them. The user knows which, so a type checker allows both uses."""

        def __getitem__(self, stratum: Hashable) -> float: ...
        def items(self) -> Iterable[tuple[Hashable, float]]: ...
        def values(self) -> Iterable[float]: ...

else:
    FigurePerStratum = float


def per_stratum(sample: Sample, values: list[T]) -> PerStratum[T]:
    """The one value, or a dict of them by step, position or source."""
    if sample.stage is None:
        return values[0]
    return {stratum.name: value for stratum, value in zip(sample.strata, values, strict=True)}


class Averaging(Protocol):
    """What becomes of large ratios. An `index` counts the sample's strata."""

    @property
    def needs_model(self) -> bool:
        """Whether it leaves some rows to a reward model."""

    def normalized(self) -> Averaging:
        """With weights that average 1, as a distribution's must, where it has such a form."""

    def fitted(self, sample: Sample) -> Averaging:
        """With whatever it learns from a sample. Only the result can answer the questions below."""

    def attributes(self, sample: Sample) -> Record:
        """What it learnt, by the name of the estimator's attribute that shows it."""

    def value(self, sample: Sample) -> float: ...

    def scores(self, sample: Sample) -> Scores: ...

    def kept_weight(self, sample: Sample, index: int) -> float:
        """The mean of min(ratio, the weight used in its place)."""

    def weights(self, sample: Sample, index: int) -> Array:
        """Of the rows, such that the mean of weight times reward is the stratum's value."""

    def boundary(self, stratum: Stratum) -> float:
        """Where ratios are truncated; infinite if they are not."""

    def nearest_bounded(self, sample: Sample, stratum: Stratum) -> tuple[PaperInputs, float]:
        """The nearest estimator that the paper bounds: its inputs and its boundary."""


def value_under(averaging: Averaging, sample: Sample) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        value = float(averaging.value(sample))
    if not math.isfinite(value):
        raise ValueError("Ratios times rewards overflow. Rescale the rewards, and check the largest ratios.")
    return value


@dataclass(frozen=True, eq=False)
class Fit:
    sample: Sample
    averaging: Averaging
    value: float
    name: str
    """Of the estimator."""
    shown: Shown
    learnt: RewardModel | None

    @classmethod
    def of(cls, assembly: Assembly, averaging: Averaging, name: str) -> Fit:
        sample, shown, learnt = assembly
        fitted = averaging.fitted(sample)
        return cls(sample, fitted, value_under(fitted, sample), name, shown, learnt)

    @cached_property
    def supported(self) -> Fit:
        """Of the target where the log can speak for it, and of the logger elsewhere."""
        if (sample := self.sample.supported) is None:
            return self
        return replace(self, sample=sample, value=self.value_on(sample))

    def value_on(self, sample: Sample) -> float:
        return value_under(self.averaging, sample)

    def scores(self) -> Scores:
        return self.averaging.scores(self.sample)

    def weights(self) -> Array:
        """Of single rows in memory."""
        sample = self.sample
        if sample.units.kind != "row" or not sample.units.has_rows:
            raise AttributeError("weights_ is for single rows in memory, and not for episodes, slates or a lazy log.")
        weights = np.zeros(sample.n)
        for index, stratum in enumerate(sample.strata):
            own = self.averaging.weights(sample, index)
            weights[slice(None) if stratum.members is None else stratum.members] = (
                own * stratum.weight * sample.n / own.size
            )
        return weights

    def paper_bound(self, delta: float) -> tuple[float, str | None]:
        """(bound, why it is not guaranteed)."""
        sample, assumptions = self.sample, self.sample.assumptions
        assumptions.refuse_signed("The paper's bound")
        bound, plain, estimated, proved = 0.0, 0.0, set[str](), True
        for stratum in sample.strata:
            inputs, tau = self.averaging.nearest_bounded(sample, stratum)
            bound += stratum.weight * inputs.bound(tau, delta / len(sample.strata))
            plain += stratum.weight * stratum.weighted.truncated_means(tau)[1]
            estimated |= inputs.estimated
            proved &= inputs.p is None or inputs.boundary == "lr"
        failed = [f"{' and '.join(sorted(estimated))} estimated from the sample"] if estimated else []
        if assumptions.unsupported_mass and assumptions.unsupported_mass > 1e-9:
            failed.append("the target has mass outside the behaviour's support")
        failed += assumptions.premises.caveats
        if not assumptions.same_mean:
            failed.append("pooled rows are not identically distributed")
        if failed:
            warn(f"The error bound is not guaranteed: {'; '.join(failed)}. Prefer interval().")
        unchecked = None if proved else "it assumes a condition on the rewards' tails that cannot be checked"
        # By the triangle inequality, any estimate inherits the bound plus its distance from the plain one.
        return bound + abs(self.value - plain), "; ".join(failed) or unchecked

    def diagnose(self, estimand: Estimand, drift: Drift | None = None) -> Diagnosis:
        total = kept = 0.0
        for index, stratum in enumerate(self.sample.strata):
            total += stratum.weight * stratum.weighted.truncated_means(math.inf)[0]
            kept += stratum.weight * self.averaging.kept_weight(self.sample, index)
        truncated = min(max(1 - kept / total, 0.0), 1.0) if total > 0 else 0.0
        return diagnose(estimand, self.sample, self.value, truncated, drift)
