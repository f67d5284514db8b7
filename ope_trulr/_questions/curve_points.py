"""The points of a value curve: a fit of each target, or for densities on plain draws a few sums where those will do."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._checks import EvaluationWarning, exp_ratio
from .._inference.asymptotic.joint import correlations_among, correlations_of
from .._inference.asymptotic.moments import Moments, plain_moments
from .._inference.diagnosis import VERDICTS
from .._memo import Memo
from .._ratios.densities import Distribution, checked_log_density, is_density, support_of
from .._ratios.from_densities import behavior_densities, draws_of, log_constant, log_denominator
from .._ratios.request import Request
from .._samples.assumptions import NO_LIMITS
from .._statistics.averagings import Smoothed, Weighted
from .._statistics.measurement import Mean, Statistic
from .._statistics.study import Spec, Study
from .._types import Array
from .._units.memory import InMemory
from .._units.setting import DECISIONS
from .._units.source import Source

_MOST_SAMPLED = 5000
"""Rows whose influence is kept for each density, to give the correlations between the points."""


class Row(NamedTuple):
    value: float
    low: float
    high: float
    guaranteed: bool
    status: str
    effective_sample_size: float
    verdict: str


Point: TypeAlias = Callable[[float], Row]
"""From a confidence level to the point's row."""


class Curve(NamedTuple):
    points: list[Point]
    correlations: Array | None


@contextlib.contextmanager
def at(parameter: float) -> Iterator[None]:
    """Names the point in any error. Doubts are among its diagnostics, so they are not warned of as well."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvaluationWarning)
        try:
            yield
        except ValueError as error:
            raise ValueError(f"At {parameter:g}: {error}") from error


def _fitted_row(statistic: Statistic, study: Study, spec: Spec, method: str, level: float) -> Row:
    measurement = statistic.measure(study, spec)
    estimand = study.estimand(measurement.fit.sample, spec.sampling.groups)
    band = measurement.interval(estimand, level, method, "two-sided")
    found = measurement.fit.diagnose(estimand).diagnostics
    return Row(measurement.value, *band, band.guaranteed, found.status, found.effective_sample_size, found.verdict)


def _fitted_curve(statistic: Statistic, specs: Mapping[float, Spec], source: Source, method: str) -> Curve:
    study, points, estimands = Study(source), list[Point](), []
    if statistic == Mean():
        study.prepare(spec.sampling for spec in specs.values())
    for parameter, spec in specs.items():
        with at(parameter):
            estimands.append(study.estimand(statistic.measure(study, spec).fit.sample, spec.sampling.groups))
        points.append(partial(_fitted_row, statistic, study, spec, method))
    return Curve(points, correlations_of(estimands) if method == "approximate" else None)


def _plain_row(value: float, moments: Moments, level: float) -> Row:
    low, high = moments.interval((1 - level) / 2)
    return Row(value, min(low, value), max(high, value), False, "ok", moments.effective_size, VERDICTS["ok"])


@dataclass
class _Draws:
    """Independent, unweighted draws, under many densities. No density's ratios are kept, so memory stays flat."""

    source: InMemory
    request: Request
    method: str

    def __post_init__(self) -> None:
        self._draws, self._rewards = draws_of(self.request.contexts.X), self.request.log.rewards
        self._log_denominator = log_denominator(self.request, self._draws)
        self._supports = set(map(support_of, behavior_densities(self.request)))

    def _late_row(self, spec: Spec, level: float) -> Row:
        """A full fit, which is dropped at once. It starts from the behaviours' densities."""
        source = InMemory(self.source.passed, by_row=Memo(self.source.by_row))
        return _fitted_row(Mean(), Study(source), spec, self.method, level)

    def _leaves_ratios(self, spec: Spec, target: Distribution) -> bool:
        """Whether the estimate is the plain one wherever many rows share the weight."""
        is_plain = type(spec.averaging) in (Smoothed, Weighted) and spec.sampling.unseen_reward is None
        return is_plain and self.method == "approximate" and self._supports == {support_of(target)}

    def point(self, spec: Spec) -> tuple[Point, Array]:
        """With the influence of some of the rows."""
        target, rewards, unseen = spec.sampling.target, self._rewards, spec.sampling.unseen_reward
        assert is_density(target)
        logs = checked_log_density(target, self._draws, "target") - self._log_denominator
        constant = log_constant(self.request, logs)
        ratios, some = (
            exp_ratio(logs - constant if constant else logs),
            slice(None, None, logs.size // _MOST_SAMPLED + 1),
        )
        with np.errstate(over="ignore", invalid="ignore"):
            if self._leaves_ratios(spec, target) and (moments := plain_moments(ratios, rewards)):
                is_ips = isinstance(spec.averaging, Weighted) and not spec.averaging.normalize
                value = moments.value * moments.mean_ratio if is_ips else moments.value
                return partial(_plain_row, value, moments), ratios[some] * (rewards[some] - moments.value)
            level = ratios @ rewards / (ratios.sum() or 1) if unseen is None else unseen
            terms = ratios[some] * (rewards[some] - level)
            return partial(self._late_row, spec), terms - terms.mean()


def _plain_draws(statistic: Statistic, specs: list[Spec], source: Source, method: str) -> _Draws | None:
    """Where nothing but the target's density differs from point to point."""
    sampling = specs[0].sampling
    if not (isinstance(source, InMemory) and all(is_density(spec.sampling.target) for spec in specs)):
        return None
    if (statistic, sampling.setting, sampling.limits) != (Mean(), DECISIONS, NO_LIMITS):
        return None
    if any(each is not None for each in (sampling.reward_model, sampling.groups, sampling.time)):
        return None
    sample = Study(source).fit(specs[0]).sample  # One target is checked in full.
    if sample.logging or sample.stage or not set(source.names) <= {"reward", "source"}:
        return None
    return _Draws(source, source.request(sampling)[0], method)


def find_curve(statistic: Statistic, specs: Mapping[float, Spec], source: Source, method: str) -> Curve:
    with at(next(iter(specs))):
        draws = _plain_draws(statistic, list(specs.values()), source, method)
    if draws is None:
        return _fitted_curve(statistic, specs, source, method)
    points, influences = [], []
    for parameter, spec in specs.items():
        with at(parameter):
            point, influence = draws.point(spec)
        points.append(point)
        influences.append(influence)
    return Curve(points, correlations_among(np.array(influences)) if method == "approximate" else None)
