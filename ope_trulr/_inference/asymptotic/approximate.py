"""The approximate interval: a Bayesian bootstrap of the influence scores, with their term for unseen weight.

Reweighting the logged units follows the skew of rare rewards, which a normal interval misses. It cannot know of a
reward that never came, so each end adds half a pseudo-observation. docs/intervals.md gives the method.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..._samples.points import Points
from ..._scores.estimand import Estimand
from ..._scores.scores import Unseen
from ..._scores.unseen import PSEUDO_COUNT
from ..dirichlet import lower_quantile


def student_factor(clusters: float, tail: float) -> float:
    """On a normal margin whose variance comes from so many clusters, about two fitted means."""
    if math.isinf(clusters) or tail >= 0.5:
        return 1.0
    degrees = max(clusters - 2, 1)
    return float(stdtrit(degrees, tail) / ndtri(tail)) * math.sqrt(max(clusters, 3) / degrees)


def approximate_interval(estimand: Estimand, tail: float) -> tuple[float, float]:
    """Each end misses with probability near `tail`."""
    scores, (influence, counts), unit = estimand.scores, estimand.influence_points, estimand.unit
    independent = float(counts.sum())
    if estimand.groups is None:
        chance = max(float(ndtr(stdtrit(max(round(independent) - 1, 1), tail))), 1e-100)  # Student's allowance.
        stretch = 1.0
    else:  # Reweighting a handful of groups never leaves their range, however small the chance.
        chance, stretch = tail, student_factor(round(independent), tail) * math.sqrt(1 + 1 / independent)

    def margin(unseen: Unseen, sign: int) -> float:
        values = np.append(-sign * influence, -unseen.pseudo_observation / unit)
        resampled = max(-lower_quantile(Points(values, np.append(counts, PSEUDO_COUNT)), chance), 0)
        return math.hypot(stretch * unit * resampled * independent / estimand.sample.n, ndtri(tail) * unseen.bias)

    return scores.estimate - margin(scores.below, -1), scores.estimate + margin(scores.above, 1)
