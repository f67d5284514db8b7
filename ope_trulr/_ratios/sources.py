"""Several loggers: whether their rows come from one world, and so may be pooled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._checks import divide_ratio
from .._notes import Note
from .._samples.assumptions import Finding, assumed, found
from .._samples.weighted import Rows
from .._types import Array
from .request import Request, RowRatios

_FALSE_ALARM = 1e-3
_ONE_WORLD = "Contexts and rewards are alike in every logger's rows."
_AVERAGE = "The value is the average over the loggers' traffic, and each row is compared with its own logger."
_DIFFER = "The loggers' rows earn different rewards for the same choices"
_CANNOT_POOL = Finding(
    "unreliable",
    Note(f"{_DIFFER}, and not every logger covers the candidate. Evaluate each logger's rows apart."),
    "the loggers' rows differ",
)
_NOT_POOLED = Finding(
    "caution", Note(f"{_DIFFER}, so they are not pooled: the value is their average. Check which is like the future.")
)


def _sources_differ(rows: Rows, source: Array, chances: Array) -> bool:
    """`chances` are each logger's chance of having made each row, given its context and action.

    In one world, which logger it really was then says nothing more about the reward.
    """
    centred = (rows.rewards - rows.rewards.mean()) / (np.ptp(rows.rewards) or 1)
    threshold = -ndtri(_FALSE_ALARM / (4 * len(chances)))
    for code, chance in enumerate(chances):
        for emphasis in (1.0, np.minimum(rows.ratios, np.sqrt(rows.n))):
            terms = ((source == code) - chance) * centred * emphasis
            if abs(terms.sum()) > threshold * np.sqrt(terms @ terms) + 1e-9:
                return True
    return False


def within_sources(request: Request, pooled: RowRatios, probability: Array, each: Array) -> RowRatios:
    """Add to pooled ratios those against each row's own logger, or fall back on them if the sources differ.

    `probability` is the target's of each logged action, and `each` every logger's.
    """
    source, shares = request.log.source, request.shares
    differ = _sources_differ(Rows(pooled.ratios, request.log.rewards), source, shares[:, None] * each / (shares @ each))
    # A logger fails to cover the target if it could not have made a row that the target could.
    if not np.all(each[shares > 0][:, probability > 0] > 0):
        pooled = pooled.assuming(assumed(_ONE_WORLD))
        return pooled.assuming(found([_CANNOT_POOL])) if differ else pooled
    own = divide_ratio(probability, each[source, np.arange(source.size)])
    if differ:
        return replace(pooled, ratios=own, exacts=()).assuming(assumed(_AVERAGE) + found([_NOT_POOLED]))
    return replace(pooled, own=own).assuming(assumed(_AVERAGE))
