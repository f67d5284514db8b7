"""Leaving out the latest rows, whose rewards may not have come in."""

from __future__ import annotations

import datetime
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._decisions.family import Family
from .._logs.contexts import Contexts
from .._logs.log import coded_times
from .._times import parse_times, show_time
from .._types import Array
from .._units.plan import Plan

Moment: TypeAlias = str | float | datetime.date | np.datetime64


def rows_before(contexts: Contexts, family: Family, plans: list[Plan], before: Moment) -> Array:
    """Their positions. An episode or slate stays whole, and goes by its first row."""
    if not isinstance(family.time, str) or not isinstance(family.groups, str | None) or family.gives_ratios:
        raise ValueError("before (--before) needs time (--time), and any groups and ratios, as columns of the log.")
    codes, times = coded_times(contexts.labels(family.time), family.time)
    moments, limit = pd.Series(times.values[codes]), parse_times(np.array([str(before)]), "before")
    for gathering in filter(None, (plan.gathering for plan in plans[:1])):
        moments = moments.groupby(contexts.labels(gathering.kind)).transform("min")
    if limit.are_dates != times.are_dates or not (kept := np.flatnonzero(moments < limit.values[0])).size:
        first, last = (show_time(end, times.are_dates) for end in (moments.min(), moments.max()))
        raise ValueError(
            f"No row is before {before}: {family.time!r} runs from {first} to {last}. Name a time between."
        )
    return kept
