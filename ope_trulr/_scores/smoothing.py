"""The adaptive estimate of a whole sample, from a binned regression per stratum. docs/adaptive.md gives the method."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._samples.control_variate import ControlVariate
from .._samples.sample import Range, Sample, once_per_sample
from .._samples.strata import Stratum, span_of
from .regression import BinnedRegression, fit_regression

_MISSPECIFIED, _WELL_SPECIFIED = 16.0, 0.1
"""The freedom of a model's residuals: a wrong model errs most where the log is thin, and a right one nowhere."""
_WELL_SPECIFIED_EARLIER = 0.002
"""Under a right model, earlier ratios only reweigh states whose residuals all have a mean of 0."""
_FOR_INTERVALS = 4.0


def _two_stages(
    strata: list[Stratum], own_freedom: float, earlier_freedom: float, least: float = 0
) -> dict[int, BinnedRegression]:
    """For each product along a sequence, by its position among the strata.

    A reward depends far more on its own step's action than on earlier ones. So this step's ratio is applied first,
    all but unsmoothed, and only the earlier ones are smoothed over.
    """
    factors = {index: stratum.factors for index, stratum in enumerate(strata) if stratum.factors is not None}
    steps = {index: fit_regression(each.own.buckets, own_freedom) for index, each in factors.items()}
    # All are asked for before any is summed, so that an engine takes them in one pass.
    samples = {index: factors[index].earlier(step.linearised) for index, step in steps.items()}
    regressions = {}
    for index, step in steps.items():
        buckets = samples.pop(index).buckets
        shift, (low, high) = step.value - buckets.mean_reward, buckets.extremes
        buckets = replace(buckets, center=buckets.center + shift, extremes=(low + shift, high + shift))
        regressions[index] = fit_regression(buckets, earlier_freedom, least)
    return regressions


@dataclass
class Smoothing:
    strata: list[Stratum]
    model: ControlVariate | None
    value_range: Range | None
    needs_model: bool
    """Whether the ratios are in doubt, so that the model removes bias as well as noise."""
    max_ratio: float | None
    unnormalized: bool

    def _fit(self, stratum: Stratum, freedom: float, least_thinness: float = 0.0) -> BinnedRegression:
        regression = fit_regression(stratum.weighted.buckets, freedom, least_thinness, self.max_ratio)
        return replace(regression, unnormalized=True) if self.unnormalized else regression

    @cached_property
    def _freedom(self) -> float:
        """In a sum of strata the noise averages out while the bias of smoothing adds up, so each smooths less."""
        effective = span_of(self.strata) ** 2 / sum(stratum.weight**2 for stratum in self.strata)
        return 1 + 4 * (effective - 1)

    @cached_property
    def plain(self) -> list[BinnedRegression]:
        """Of the rewards themselves."""
        return [self._fit(stratum, self._freedom) for stratum in self.strata]

    @cached_property
    def adjusted(self) -> list[BinnedRegression]:
        """Of the rewards less a model's predictions, with no faith in the model. Intervals rest on these."""
        if self.model is None:
            return self.plain
        freedom = self._freedom * _FOR_INTERVALS
        return [self._fit(stratum, freedom) for stratum in self.model.residuals]

    @cached_property
    def _plain_final(self) -> list[BinnedRegression]:
        products = _two_stages(self.strata, self._freedom**2, self._freedom)
        return [products.get(index, regression) for index, regression in enumerate(self.plain)]

    @cached_property
    def final(self) -> list[BinnedRegression]:
        """The regressions whose values make the estimate. A right model's residuals are smoothed in any log."""
        if self.model is None:
            return self._plain_final
        right = self.model.well_specified
        doubted = (self._freedom * _MISSPECIFIED) ** (1 - right)
        products = _two_stages(self.model.residuals, self._freedom**2, doubted * _WELL_SPECIFIED_EARLIER**right, right)
        return [
            products.get(index) or self._fit(stratum, doubted * _WELL_SPECIFIED**right, right)
            for index, stratum in enumerate(self.model.residuals)
        ]

    def _noise(self, regressions: list[BinnedRegression]) -> float:
        return math.hypot(*(s.weight * each.error for s, each in zip(self.strata, regressions, strict=True)))

    def _total(self, regressions: list[BinnedRegression]) -> float:
        return math.fsum(s.weight * each.value for s, each in zip(self.strata, regressions, strict=True))

    @cached_property
    def model_weight(self) -> float:
        """The share of the estimate that uses the model.

        A thin log uses it as far as it is well specified, and beyond that by the share of variance that it saves. A
        well-covered log uses it in full if it saves any.
        """
        if self.model is None or self.needs_model:
            return float(self.model is not None)
        plain, adjusted = self._noise(self.plain), self._noise(self.adjusted)
        saving = 1 - min(adjusted / plain, 1) ** 2 if plain else 0.0
        thinness = max(each.thinness for each in self.plain) if saving else 1.0
        return 1 - thinness * (1 - self.model.well_specified) * (1 - saving)

    @property
    def model_effect(self) -> float:
        """How far the model moves the value, beyond one standard error of the value without it."""
        return max(abs(self.doubly_robust - self._total(self.plain)) - self._noise(self.plain), 0) if self.model else 0

    @cached_property
    def doubly_robust(self) -> float:
        """The value with no faith in the model."""
        return self.value if self.model is None else self.model.value + self._total(self.adjusted)

    @cached_property
    def value(self) -> float:
        """Inside the range of the logged rewards."""
        weights = np.array([stratum.weight for stratum in self.strata])
        least, most = np.array([stratum.weighted.reward_extremes for stratum in self.strata]).T
        value = float(weights @ np.clip([regression.value for regression in self._plain_final], least, most))
        if self.model is not None:
            value += self.model_weight * (self.model.value + self._total(self.final) - value)
            value = float(np.clip(value, weights @ least, weights @ most))
        return value if self.value_range is None else float(np.clip(value, *self.value_range))


@once_per_sample
def smoothing_of(sample: Sample) -> Smoothing:
    return Smoothing(
        sample.strata,
        sample.model,
        sample.value_range if sample.returns else None,
        sample.assumptions.estimated,
        sample.exact_max_ratio,
        sample.assumptions.unnormalized,
    )
