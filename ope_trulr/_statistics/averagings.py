"""The ways of averaging rewards under ratios. Each meets the `Averaging` protocol."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._ratios.pairs import from_log
from .._samples.sample import Sample
from .._samples.strata import Stratum
from .._samples.weighted import Rows, WeightedSample
from .._scores.estimand import value_scores
from .._scores.rules import NEED_MODEL, RULES
from .._scores.scores import Scores, model_scores, weighted_scores
from .._scores.smoothing import smoothing_of
from .._types import Array, Record
from .fit import Averaging, PerStratum, per_stratum
from .paper import PaperInputs, PaperParams

_TINY = 600.0
"""In logs: a boundary this far below the largest product truncates all that floats could tell apart."""


@dataclass(frozen=True)
class Smoothed:
    """The adaptive estimate."""

    paper: PaperParams
    needs_model = False

    def normalized(self) -> Smoothed:
        return self

    def fitted(self, sample: Sample) -> Averaging:
        sample.assumptions.refuse_signed("AdaptiveEstimator")
        if sample.tilt:  # What the smoothing would guess is stated.
            return Weighted(self.paper, normalize=False).fitted(sample)
        return self

    def attributes(self, sample: Sample) -> Record:
        return {}

    def value(self, sample: Sample) -> float:
        return smoothing_of(sample).value

    def scores(self, sample: Sample) -> Scores:
        return value_scores(sample)

    def kept_weight(self, sample: Sample, index: int) -> float:
        regression, weighted = smoothing_of(sample).adjusted[index], sample.strata[index].weighted
        removed = regression.thinness * float(np.maximum(1 - regression.kept, 0) @ regression.bands.w) / weighted.n
        return weighted.truncated_means(math.inf)[0] if removed < 1e-9 else regression.bands.mean_ratio - removed

    def weights(self, sample: Sample, index: int) -> Array:
        return smoothing_of(sample).final[index].row_weights(sample.strata[index].weighted.rows().ratios)

    def boundary(self, stratum: Stratum) -> float:
        return math.inf

    def nearest_bounded(self, sample: Sample, stratum: Stratum) -> tuple[PaperInputs, float]:
        boundary = "optimal" if self.paper.p is None else "moment"
        inputs = PaperInputs(stratum, self.paper, boundary, sample.rewards.known_range)
        return inputs, inputs.tau()


@dataclass(frozen=True)
class Weighted:
    """A mean under a weight per row: the ratio itself, or what a subclass makes of it."""

    paper: PaperParams
    normalize: bool
    unseen_reward: float = field(default=0.0, kw_only=True)
    """What the weights lack of 1 earns this, unless they are normalised."""

    @property
    def needs_model(self) -> bool:
        return False

    def normalized(self) -> Self:
        return replace(self, normalize=True)

    def fitted(self, sample: Sample) -> Self:
        normalize = self.normalize or sample.assumptions.unnormalized
        return replace(self, normalize=normalize, unseen_reward=sample.tilt.unseen_reward if sample.tilt else 0.0)

    def attributes(self, sample: Sample) -> Record:
        return {}

    def boundary(self, stratum: Stratum) -> float:
        return math.inf

    def _scaled(self, stratum: Stratum) -> tuple[WeightedSample, float]:
        """The rows and the boundary. Normalised weights keep their proportions under any common factor."""
        tau = self.boundary(stratum)
        if not (self.normalize and stratum.rescaled):
            return stratum.weighted, tau
        log_tau = math.log(tau) - stratum.rescaled.log_scale
        return (stratum.rescaled.weighted, math.exp(min(log_tau, 1))) if log_tau > -_TINY else (stratum.weighted, tau)

    def _means(self, stratum: Stratum) -> tuple[float, float]:
        """The mean weight, and the mean of weight times reward."""
        weighted, tau = self._scaled(stratum)
        return weighted.truncated_means(tau)

    def _stratum_value(self, stratum: Stratum) -> float:
        weight, value = self._means(stratum)
        if not self.normalize:
            return value + self.unseen_reward * (1 - weight) if self.unseen_reward else value
        return value / weight if weight else stratum.weighted.buckets.mean_reward

    def value(self, sample: Sample) -> float:
        return sample.offset + sum(stratum.weight * self._stratum_value(stratum) for stratum in sample.adjusted)

    def _raw_weights(self, stratum: Stratum) -> Array:
        return np.minimum(stratum.weighted.rows().ratios, self.boundary(stratum))

    def weights(self, sample: Sample, index: int) -> Array:
        weights = self._raw_weights(sample.adjusted[index])
        if not self.normalize:
            return weights
        return weights / weights.mean() if weights.any() else np.ones(weights.size)

    def _stratum_scores(self, stratum: Stratum) -> Scores:
        return weighted_scores(stratum, self.boundary(stratum), self.normalize, self.unseen_reward)

    def scores(self, sample: Sample) -> Scores:
        return sum(map(self._stratum_scores, sample.adjusted), model_scores(sample))

    def kept_weight(self, sample: Sample, index: int) -> float:
        stratum = sample.strata[index]
        return stratum.weighted.truncated_means(self.boundary(stratum))[0]

    def nearest_bounded(self, sample: Sample, stratum: Stratum) -> tuple[PaperInputs, float]:
        return PaperInputs(stratum, self.paper, "lr", sample.rewards.known_range), math.inf


@dataclass(frozen=True)
class Ruled(Weighted):
    """Under one of other people's rules."""

    rule: str
    parameter: float | None

    @property
    def needs_model(self) -> bool:
        return self.rule in NEED_MODEL

    def normalized(self) -> Self:
        return self if self.rule == "direct" else super().normalized()

    def fitted(self, sample: Sample) -> Self:
        sample.assumptions.refuse_signed(f"The {self.rule!r} rule")
        return super().fitted(sample)

    def _reweighted(self, stratum: Stratum) -> Rows:
        rows = stratum.weighted.rows(f"The {self.rule!r} rule")
        return Rows(RULES[self.rule](rows.ratios, rows.rewards, self.parameter), rows.rewards)

    def _means(self, stratum: Stratum) -> tuple[float, float]:
        return self._reweighted(stratum).truncated_means(math.inf)

    def _raw_weights(self, stratum: Stratum) -> Array:
        return self._reweighted(stratum).ratios

    def _stratum_scores(self, stratum: Stratum) -> Scores:
        return super()._stratum_scores(replace(stratum, weighted=self._reweighted(stratum)))

    def kept_weight(self, sample: Sample, index: int) -> float:
        stratum = sample.adjusted[index]
        return float(np.clip(self._reweighted(stratum).ratios, 0, stratum.weighted.rows().ratios).mean())


class _Boundary(NamedTuple):
    tau: float
    n: int
    alpha: float
    p: float | None
    log_divergence: float


@dataclass(frozen=True)
class Truncated(Weighted):
    """At one of the paper's boundaries, by its name; or at "sqrt" or a number."""

    choice: str | float
    reward_range: tuple[float, float] | None = None
    learnt: Mapping[Hashable, _Boundary] = field(default_factory=dict)
    """By the stratum's name."""

    @property
    def from_paper(self) -> bool:
        return isinstance(self.choice, str) and self.choice != "sqrt"

    def inputs(self, stratum: Stratum, for_bound: bool = False) -> PaperInputs:
        name = str(self.choice) if self.from_paper else "fixed"
        return PaperInputs(stratum, self.paper, name, self.reward_range if for_bound or name == "bernstein" else None)

    def learn(self, stratum: Stratum) -> _Boundary:
        inputs = self.inputs(stratum)
        return _Boundary(inputs.tau(), stratum.weighted.n, inputs.alpha, inputs.p, inputs.log_divergence)

    def fitted(self, sample: Sample) -> Self:
        sample.assumptions.refuse_signed("TruLREstimator")
        ranged = replace(super().fitted(sample), reward_range=sample.rewards.known_range)
        if not self.from_paper:
            return ranged
        return replace(ranged, learnt={stratum.name: ranged.learn(stratum) for stratum in sample.strata})

    def attributes(self, sample: Sample) -> Record:
        def shown(figure: Callable[[_Boundary], float | None]) -> PerStratum[float | None]:
            each = [figure(self.learnt[stratum.name]) if self.from_paper else None for stratum in sample.strata]
            return per_stratum(sample, each)

        return {
            "alpha_": shown(lambda learnt: learnt.alpha),
            "p_": shown(lambda learnt: learnt.p),
            "log_divergence_": shown(lambda learnt: learnt.log_divergence),
            "divergence_": shown(lambda learnt: from_log(learnt.log_divergence)),
            "tau_": per_stratum(sample, list(map(self.boundary, sample.strata))),
        }

    def boundary(self, stratum: Stratum) -> float:
        if not self.from_paper:
            return math.sqrt(stratum.weighted.n) if self.choice == "sqrt" else float(self.choice)
        if stratum.name not in self.learnt:  # A step or source that the fitted log did not have.
            return self.inputs(stratum).tau()
        learnt = self.learnt[stratum.name]
        return min(learnt.tau * (stratum.weighted.n / learnt.n) ** (1 / learnt.alpha), sys.float_info.max)

    def nearest_bounded(self, sample: Sample, stratum: Stratum) -> tuple[PaperInputs, float]:
        if math.isinf(tau := self.boundary(stratum)):
            return super().nearest_bounded(sample, stratum)
        return self.inputs(stratum, for_bound=True), tau
