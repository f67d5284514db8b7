"""Times as people write them, as numbers that put them in order."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ._types import Array

_REMEDY = "Write times as numbers, or as in 2026-01-31 14:30."
_DAY_AND_MONTH = r"^(?:[^\W\d]+,? )?(\d{1,2})([-/.])(\d{1,2})(?:[-/.]\d{2,4}|\.?$)"
_COUNTED = r"^([^\W\d]+)[ _-]?(\d+)$"
_WEEK = r"\d{4}-?W\d{2}"
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)

Moment: TypeAlias = str | float | datetime.date | np.datetime64


class Times(NamedTuple):
    values: Array
    """For dates, seconds since 1970 in UTC."""
    are_dates: bool


def _seconds(stamps: pd.Series) -> Array:
    return (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(dtype=float)


def _parsed(text: pd.Series, day_first: bool) -> Array:
    """By the quickest form that fits each cell. NaN where none does."""
    seconds = np.full(len(text), np.nan)
    with warnings.catch_warnings(action="ignore"):  # About guessing, which is meant.
        guess = guess_datetime_format(text.iloc[0], dayfirst=day_first and bool(re.match(_DAY_AND_MONTH, text.iloc[0])))
        for form in filter(None, ("ISO8601", guess, "mixed")):
            if (left := np.isnan(seconds)).any():
                stamps = pd.to_datetime(text[left], format=form, dayfirst=day_first, utc=True, errors="coerce")
                seconds[left] = _seconds(stamps)
    return seconds


def _dates(text: pd.Series, name: str) -> Array:
    """03/04 is read as the column's other dates are; failing that, only if both readings give one order."""
    if text.str.fullmatch(_WEEK).all():
        return _seconds(pd.to_datetime(text.str.replace("-", "") + "1", format="%GW%V%u", utc=True, errors="coerce"))
    parts = text.str.extract(_DAY_AND_MONTH)
    days, months = (text[pd.to_numeric(parts[i]) > 12] for i in (0, 2))
    if days.size and months.size:
        raise ValueError(
            f"{name} has both {days.iloc[0]!r} and {months.iloc[0]!r}, with the day in two places. {_REMEDY}"
        )
    if days.size or months.size or parts[0].isna().all() or (parts[1] == ".").any():
        return _parsed(text, day_first=not months.size and bool(parts[0].notna().any()))
    one, other = _parsed(text, True), _parsed(text, False)
    if not np.array_equal(np.argsort(one, kind="stable"), np.argsort(other, kind="stable")):
        raise ValueError(
            f"{name} has dates such as {text.iloc[0]!r}, whose order depends on which part is the day. {_REMEDY}"
        )
    return one if np.ptp(one) <= np.ptp(other) else other


def _from_text(text: pd.Series, name: str) -> Times:
    counted = text.str.extract(_COUNTED) if re.match(_COUNTED, text.iloc[0]) else None
    if counted is not None and counted[0].str.lower().nunique(dropna=False) == 1 and not _MONTH.match(text.iloc[0]):
        return Times(counted[1].to_numpy(dtype=float), False)  # Such as "day 7".
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
    if np.isnan(numbers).mean() < 0.5:
        return Times(numbers, False)
    # A word such as "Monday" or "now" would be read against today's date.
    return Times(np.where(text.str.contains(r"\d"), _dates(text, name), np.nan), True)


def parse_times(labels: Array, column: object) -> Times:
    """Of distinct labels, which come from `column` if that is a name."""
    name = f"The column {column!r}" if isinstance(column, str) else "time"
    values = pd.Series(labels).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if values.dtype.kind == "M":
        times = Times(_seconds(pd.to_datetime(values, utc=True)), True)
    elif values.dtype.kind == "m":
        times = Times(values.dt.total_seconds().to_numpy(), False)
    elif values.dtype.kind in "iufb":
        times = Times(values.to_numpy(dtype=float), False)
    else:
        times = _from_text(values.astype(str).str.strip(), name)
    if (bad := np.flatnonzero(~np.isfinite(times.values))).size:
        raise ValueError(f"{name} holds {str(labels[bad[0]])[:60]!r}, which is neither a number nor a date. {_REMEDY}")
    return times


def rows_before(labels: Array, column: str, before: Moment, units: Array | None = None) -> Array:
    """Their positions. A unit, such as an episode, stays whole and goes by its first row."""
    codes, distinct = pd.factorize(labels)
    times, limit = parse_times(distinct, column), parse_times(np.array([str(before)]), "before")
    moments = pd.Series(times.values[codes])
    moments = moments if units is None else moments.groupby(units).transform("min")
    if limit.are_dates != times.are_dates or not (kept := np.flatnonzero(moments < limit.values[0])).size:
        first, last = (show_time(end, times.are_dates) for end in (moments.min(), moments.max()))
        raise ValueError(f"No row is before {before}: {column!r} runs from {first} to {last}. Name a time between.")
    return kept


def show_time(value: float, is_date: bool) -> str:
    return (
        pd.Timestamp(round(value), unit="s").strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
        if is_date
        else f"{value:.10g}"
    )
