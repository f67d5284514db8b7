"""Rewards that fall away at the log's end, as they do where the latest have not come in yet."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtrit

from .._notes import Note, Option
from .._samples.assumptions import Finding
from .._scores.estimand import Estimand
from .._times import show_time
from . import levels

_PERIODS, _FEWEST_PERIODS = 16, 5
_MATURE = 0.9
"""The share of the usual reward from which a period is taken to be complete."""


def late_rewards(estimand: Estimand) -> list[Finding]:
    """The last period is compared with those before the last quarter, by how much they vary among themselves."""
    timeline, (least, most) = estimand.timeline, estimand.sample.rewards.rows.reward_extremes
    if timeline is None or least < 0 < most:
        return []
    series = estimand.of_logger.series
    periods, first_moments = series.merged(_PERIODS), np.unique(series.block_of(_PERIODS), return_index=True)[1]
    if periods.size.size < _FEWEST_PERIODS:
        return []
    means = np.abs(estimand.sample.logging_value() / estimand.unit + periods.means)
    earlier = slice(3 * means.size // 4)
    usual, count = float(means[earlier].mean()), means[earlier].size
    sampling = series.variance / periods.size
    between = float(means[earlier].var(ddof=1)) + max(sampling[-1] - sampling[earlier].mean(), 0)
    error = math.sqrt(max(between, sampling[-1]) * (1 + 1 / count))
    if means[-1] >= min(
        usual + stdtrit(count - 1, levels.LATE_REWARDS / estimand.sample.assumptions.segments) * error, _MATURE * usual
    ):
        return []
    immature = np.flatnonzero(means >= _MATURE * usual)[-1] + 1
    start = show_time(timeline.moments[first_moments[immature]], timeline.are_dates)
    message = Note(
        "Rewards fall away at the log's end, to {share:.0%} of their usual level. They may be late, which favours an "
        "action whose rewards come sooner. If so, wait for them, or leave out the immature rows with {before}.",
        share=means[-1] / usual,
        before=Option("before", start, within="evaluate"),
    )
    return [Finding("caution", message, "the latest rewards may be late", explains=False)]
