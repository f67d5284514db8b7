"""Checks of given predictions: that they belong to this target, and that their model never saw these rows."""

from __future__ import annotations

import math

from scipy.special import ndtri

from .._notes import Note, Option
from .._samples.assumptions import Finding, Grouping
from .._samples.points import standard_error
from .._samples.sample import Sample
from .._samples.strata import Stratum, Term, scaled
from .._samples.weighted import WeightedSample
from .._scores.estimand import Estimand
from .._scores.scores import Influence, model_scores
from .levels import PREDICTIONS_REUSE

_SURE = 5.0
"""Standard errors."""


def _gap(sample: Sample) -> tuple[float, float]:
    """(the predictions' mean under the ratios less that of `expected`, how large chance could make this)."""
    assert sample.model is not None
    estimand = Estimand(sample)
    gap, slack, total = -sample.model.value, 1e-6 * estimand.unit, scaled(model_scores(sample).influence, -1)
    for stratum, residual in zip(sample.strata, sample.model.residuals, strict=True):
        rewards, residuals = stratum.weighted, residual.weighted
        level = rewards.buckets.mean_reward - residuals.buckets.mean_reward
        (weight, earned), left = rewards.truncated_means(math.inf), residuals.truncated_means(math.inf)[1]
        gap += stratum.weight * (earned - left + (1 - weight) * level)
        # Weight that the log misses, or that a few more heavy rows would bring, may earn any prediction.
        (least, most), (lowest, highest) = rewards.reward_extremes, residuals.reward_extremes
        doubtful = max(1 - weight, 0) + 3 * float(rewards.largest_ratios(1)[0]) / rewards.n
        slack += stratum.weight * doubtful * (most - least + highest - lowest) / 2
        total += Term(stratum, Influence(level)), Term(residual, Influence(0.0), factor=-1)
    return gap, slack + _SURE * estimand.unit * standard_error(estimand.points(scaled(total, 1 / estimand.unit)))


def wrong_means(sample: Sample) -> list[Finding]:
    if sample.model is None or sample.assumptions.signed:
        return []
    gap, chance = _gap(sample)
    if not abs(gap) > chance:
        return []
    message = Note(
        "Under the target, the predictions' mean is {gap:.3g} away from that of {expected}, too far for chance, so "
        "they are set aside. Check that {expected} is their mean under this candidate.",
        gap=abs(gap),
        expected=Option("expected"),
    )
    return [Finding("caution", message, warns=True)]


def fitted_to_these_rows(
    sample: Sample, groups: Grouping, weighted: WeightedSample, plain: WeightedSample
) -> list[Finding]:
    """A model follows the noise in its own rows, so it strays furthest from its mean for the action that was logged.

    Both samples have that distance, of the prediction under the target, as their reward: `weighted` with the ratios,
    and `plain` with none. For any other model it is known before the action, and the two have the same mean. Missing
    or truncated weight can only lower the first.
    """
    estimand, level, cap = Estimand.of(sample, groups), plain.truncated_means(math.inf)[1], math.sqrt(sample.n)
    weight, strayed = weighted.truncated_means(cap)
    surplus = strayed - max(weight, 1) * level
    if surplus <= 1e-9 * estimand.unit:
        return []
    total = Term(Stratum(weighted), Influence(level, cap=cap)), Term(Stratum(plain), Influence(level), factor=-1)
    error = estimand.unit * estimand.standard_error(estimand.points(scaled(total, 1 / estimand.unit)))
    if surplus <= -ndtri(PREDICTIONS_REUSE) * error:
        return []
    message = Note(
        "The predictions know which action was logged, as if their model was trained on these rows, so they are set "
        "aside. Make each from a model that never saw its row, or pass the untrained model as {option}.",
        option=Option("reward_model"),
    )
    return [Finding("caution", message, warns=True)]
