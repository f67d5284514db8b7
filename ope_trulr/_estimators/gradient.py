"""The likelihood-ratio derivative of the value. docs/gradients.md derives it.

It is a known number plus the target's mean of a pseudo-outcome, so every estimator and interval of a mean serves it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._checks import warn
from .._inference.interval import APPROXIMATE
from .._ratios.densities import is_density
from .._ratios.from_densities import draws_of
from .._ratios.policy import Policy
from .._ratios.score_functions import Score, density_scores, policy_scores, refuse_moving_support
from .._samples.assumptions import NO_LIMITS, Finding, Grouping, Premises
from .._samples.sample import Rewards, Sample
from .._samples.strata import Stratum
from .._samples.weighted import Rows, needs_rows
from .._scores.baselines import split_derivative
from .._scores.estimand import Estimand
from .._scores.regression import thinness
from .._scores.scores import model_scores, weighted_scores
from .._statistics.fit import Fit
from .._statistics.intervals import Estimate
from .._statistics.pseudo_outcomes import for_other_outcome
from .._statistics.study import Spec, Study
from .._types import Array, Labels
from .._units.array_table import with_weights
from .._units.memory import InMemory, source_of
from .._units.reading import Passed
from .._units.setting import DECISIONS

_SURE = 6.0
"""Standard errors."""
_DIGITS = 1e-6
"""The relative error that differences and quadrature leave in a gradient, at most."""


class Gradient(NamedTuple):
    """The derivative of the value in a parameter, with its confidence interval. Each is an array for a vector."""

    value: float | Array
    low: float | Array
    high: float | Array


class Asked(NamedTuple):
    level: float
    groups: Grouping
    time: str | Labels | None


def _scores(spec: Spec, passed: Passed, name: str) -> tuple[list[Score] | Score, Array | None]:
    """With any sample weights."""
    if not isinstance(source := source_of(passed), InMemory):
        needs_rows("gradient")
    sampling = Study(source).completed(spec.sampling)
    if sampling.setting != DECISIONS:
        raise ValueError("gradient is for single rows, with no setting. Use value_curve on nearby values instead.")
    if not (isinstance(sampling.target, Policy) or is_density(sampling.target)):
        raise ValueError("gradient needs a target with parameters, a density or a policy, and not its ratios alone.")
    request, _ = source.request(sampling)
    if request.log.counts is not None or request.log.origin is not None:
        raise ValueError("gradient needs a row for each event, and these rows have counts. Repeat the rows instead.")
    if isinstance(sampling.target, Policy):
        return policy_scores(sampling.target, name, request), request.log.weights
    return density_scores(sampling.target, name, draws_of(request.contexts.X)), request.log.weights


def _check_mean_score(rows: Rows, score: Array, name: str) -> None:
    """A score averages 0 while the support stays put. Only a sample that covers the target can show otherwise."""
    terms = rows.ratios * score
    is_covered = thinness(rows.buckets, None) < 0.01 and abs(rows.buckets.mean_ratio - 1) < 0.05
    if is_covered and abs(terms.mean()) > _SURE * terms.std() / math.sqrt(rows.n) + _DIGITS * np.abs(terms).mean():
        refuse_moving_support(name)


def _plain_terms(sample: Sample, allowance: Finding) -> Sample:
    """Ratio times pseudo-outcome, as a sample of its own under ratios of 1.

    A score is largest where the target is thin, and so where ratios may be tiny. An allowance for unseen rows that
    paired a typical ratio with an extreme pseudo-outcome would be far too wide.
    """
    each = (weighted_scores(stratum, math.inf, sample.assumptions.unnormalized) for stratum in sample.adjusted)
    scores = sum(each, model_scores(sample))
    (influence,) = sample.units.group_sums([scores.influence], np.arange(sample.n))
    rows = Rows(np.ones(sample.n), scores.estimate + influence.total)
    premises = sample.assumptions.premises + Premises(caveats=(APPROXIMATE,), findings=(allowance,))
    assumptions = replace(sample.assumptions, premises=premises, limits=NO_LIMITS)
    rewards = Rewards(rows, may_infer_range=False)
    return Sample([Stratum(rows)], sample.units, rewards, assumptions, timeline=sample.timeline)


def _of_score(sample: Sample, spec: Spec, passed: Passed, rows: Rows, score: Score, asked: Asked) -> Gradient:
    known, values, unseen_error, trend = split_derivative(sample, rows, score)
    if not np.ptp(rows.rewards) and not values.any():
        raise ValueError(f"Every reward is {rows.rewards[0]:g}, so the sample shows no gradient. Draw more.")
    of_values = for_other_outcome(spec, None, None).varied(unseen_reward=0.0 if sample.tilt else None)
    fit = Study(InMemory(passed.with_rewards(values))).fit(of_values)

    z = -ndtri((1 - asked.level) / 2)
    reach = z * max(-trend, 0), z * max(trend, 0)
    terms = _plain_terms(fit.sample, Finding(None, shift=_DIGITS * abs(known), reach=reach, noise=unseen_error))
    low, high = Estimate(Estimand.of(terms, asked.groups, asked.time), fit).interval(asked.level, "approximate")
    value = fit.value + trend / 2  # Beyond the draws, rewards are as likely to follow the line on as to level off.
    return Gradient(known + value, known + min(low, value), known + max(high, value))


def gradient_of(fit: Fit, spec: Spec, passed: Passed, name: str, asked: Asked) -> Gradient:
    sample = fit.sample
    (scores, weights), logged = _scores(spec, passed, name), sample.rewards.rows.rows()
    rows = logged if weights is None else Rows(with_weights(logged.ratios, weights), logged.rewards)
    for score in scores if isinstance(scores, list) else [scores]:
        if score.nodes is None and sample.assumptions.simulated and not sample.assumptions.unnormalized:
            _check_mean_score(rows, score.values, name)
    diagnosis = fit.diagnose(Estimand.of(sample, asked.groups, asked.time))
    if diagnosis.is_unreliable:
        warn(f"Do not rely on this gradient. {diagnosis.warnings[0]}")
    if isinstance(scores, Score):
        return _of_score(sample, spec, passed, rows, scores, asked)
    return Gradient(*np.array([_of_score(sample, spec, passed, rows, score, asked) for score in scores]).T)
