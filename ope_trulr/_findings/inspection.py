"""Signs that a column is not what its role says. docs/assumptions.md lists them, and what they miss."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from .._labels import is_summary_word
from .._notes import Note, reading_option
from .._samples.assumptions import Finding
from .._samples.buckets import LARGEST
from .._samples.weighted import WeightedSample
from .._types import Array
from .randomisation import Mismatch
from .rows import CheckedRows

_SURE = 4.0
"""Standard errors before a sign counts."""
_MANY_ALIKE, _SOME = 10, 0.1
"""Events with the very same reward; and a share of the log. Sales have a mass at 0, and their means do not."""
_CODE = re.compile(r"-?(9+[6-9]?|88+|77+|66+)(\.9+)?")
_FAR, _REPEATED = 3.0, 3
"""Times the other values' range, and rows. A list of prices such as 0, 29 and 99 stays inside."""


def _decimals(values: Array) -> int | None:
    """The fewest decimals, from 2 to 6, that write all the values. Single precision is allowed for."""
    for decimals in range(2, 7):
        if np.allclose(values, values.round(decimals), rtol=1e-7, atol=0):
            return decimals
    return None


def _explains(rows: CheckedRows, mismatch: Mismatch | None, slack: Array) -> bool:
    """Whether errors of these shares in the propensities could make the mismatch."""
    if mismatch is None or rows.actions is None or mismatch.residual.action is None:
        return False
    own = slack[np.asarray(rows.actions.labels == mismatch.residual.action)[rows.actions.codes]]
    return bool(own.size) and abs(mismatch.excess) < float(own.mean()) + 2 * mismatch.error


def rounded_propensities(
    rows: CheckedRows, whole: WeightedSample, mismatch: Mismatch | None, design_effect: Callable[[], float]
) -> Iterator[Finding]:
    """Round numbers are often exact, as under epsilon-greedy logging, so it takes a further sign."""
    propensities, ratios = rows.propensities, np.minimum(rows.ratios, 1e12)
    if propensities is None or (decimals := _decimals(propensities[:2000]) and _decimals(propensities)) is None:
        return
    half_step, levels = 0.5 * 10.0**-decimals, np.unique(propensities).size
    is_even_split = levels == 1 and math.isclose(1 / propensities[0], round(1 / propensities[0]))
    if is_even_split or np.allclose(propensities, propensities.round(1)):
        return
    slack = half_step / np.maximum(propensities - half_step, half_step)  # Each ratio may be off by this share.
    off, error = whole.buckets.mean_ratio - 1, whole.buckets.ratio_error
    if abs(off) > _SURE * error:  # The design effect may take a pass, and can only add to the error.
        error *= math.sqrt(design_effect())
    noise = error + 3 * whole.buckets.top_ratio / whole.n
    mean_is_off = _SURE * noise < abs(off) < rows.mean(ratios * slack) + _SURE * noise
    gaps = np.abs(ratios - 1) * propensities
    target_rounds_to_it = levels >= 3 and 1e-7 < gaps.max() <= half_step * (1 + 1e-6)
    is_sure = mean_is_off or target_rounds_to_it or _explains(rows, mismatch, slack)
    if not is_sure:
        if levels < 12:
            return
        slack = slack**2  # Scores that vary are rounded both up and down, and only the curvature is left.
    earned = ratios * (rows.rewards - rows.rewards.min())
    shift, scale = rows.mean(slack * earned), rows.mean(earned)
    otherwise = ""
    if mismatch is not None and is_sure:  # Nothing tells the two causes apart.
        shift = max(shift, mismatch.doubt * float(np.ptp(whole.reward_extremes)))
        otherwise = " If they are exact, rows have been lost or filtered: a sample-ratio mismatch."
    if shift <= 0.005 * scale and not otherwise:
        yield Finding(None, shift=shift)
        return
    message = Note(
        "The propensities look rounded to {decimals} decimals, which could move the value by {shift:.2g}. The "
        "intervals are widened by that much. Log the propensities in full.{otherwise}",
        decimals=decimals,
        shift=shift,
        otherwise=otherwise,
    )
    yield Finding("caution", message, "the propensities look rounded", shift, explains=is_sure)


def _may_be_means(rows: CheckedRows, counts: Array) -> bool:
    """Events that are grouped by their reward show several rewards for an action, and share the common ones."""
    _, codes, repeats = np.unique(rows.rewards, return_inverse=True, return_counts=True)
    kinds = pd.factorize(rows.ratios)[0] if rows.actions is None else rows.actions.codes
    if counts.max() > 1 and pd.Series(rows.rewards).groupby(kinds).nunique().max() == 1:
        return True
    is_lone = (repeats[codes] == 1) & (counts >= _MANY_ALIKE)
    return rows.mean(is_lone) > _SOME and rows.mean(rows.rewards == 0) < _SOME


def misread_counts(rows: CheckedRows, states_spread: bool) -> Iterator[Finding]:
    weights, counts, rewards = rows.weights, rows.counts, rows.rewards
    if weights is not None and np.all(weights == weights.round()):
        levels = np.unique(weights).size
        summed = weights.size <= 50 and weights.max() >= 10 and levels > 1
        if levels >= 4 or summed:
            message = Note(
                "The sample weights look like counts. A weight is for one event that was sampled from many. If "
                "each row sums up that many events, pass the column as {count} instead.",
                count=reading_option("count"),
            )
            yield Finding("unreliable" if summed else "caution", message)
    if counts is None or states_spread or np.isin(np.abs(rewards), (0, 1)).all():
        return
    if np.all((rewards >= 0) & (rewards <= counts)):
        # Events that are grouped by their reward would not make groups of one size.
        totals = np.all(rewards == rewards.round()) and np.ptp(rewards) > 0
        totals = totals and (np.ptp(counts) == 0 or np.corrcoef(rewards, counts)[0, 1] > 0.5)
        rates = rewards.max() <= 1 and np.allclose(rewards * counts, (rewards * counts).round(), atol=1e-6, rtol=0)
        if totals or (rates and np.unique(rewards).size > rewards.size / 2):
            message = Note(
                "The rewards look like {what} over each row's events, but are read as what every one of them earned. "
                "If they are numbers of successes, pass {totals}. Otherwise give their standard deviation with {sd}.",
                what="totals" if totals else "averages",
                totals=reading_option("totals", True),
                sd=reading_option("sd"),
            )
            yield Finding("unreliable", message, "the rewards look summed up")
            return
    if _may_be_means(rows, counts):
        message = Note(
            "Each row may hold the mean of its events, and then nothing shows how far they vary. Give their standard "
            "deviation with {sd}. If every event earned just its row's reward, pass {alike}.",
            sd=reading_option("sd"),
            alike=reading_option("sd", 0),
        )
        yield Finding("unreliable", message, "the rows may be means")


def missing_codes(rows: CheckedRows) -> Iterator[Finding]:
    """A reward such as -99 or 999 that repeats, far from all the others."""
    if not any(_CODE.fullmatch(f"{end:.10g}") for end in (rows.rewards.min(), rows.rewards.max())):
        return
    values, codes = np.unique(rows.rewards, return_inverse=True)
    events, ends = np.bincount(codes, rows.counts), sorted({*range(values.size)[:3], *range(values.size)[-3:]})
    suspects = [i for i in ends if _CODE.fullmatch(f"{values[i]:.10g}") and abs(values[i]) >= 9]
    others = np.delete(values, suspects)
    if others.size < 2:
        return
    gaps = np.maximum(others[0] - values[suspects], values[suspects] - others[-1])
    is_far = (gaps > _FAR * np.ptp(others)) | ((values[suspects] < 0) & (others[0] >= 0))
    found = [i for i, far in zip(suspects, is_far, strict=True) if far and events[i] >= _REPEATED]
    if found:
        message = Note(
            "The outcome is {codes} in {share:.2g}% of the rows, far from all its other values, which run from {low:g} "
            'to {high:g}. If that is a code for "missing", the result is wrong: empty those cells.',
            codes=" or ".join(f"{values[i]:.10g}" for i in found),
            share=100 * events[found].sum() / events.sum(),
            low=others[0],
            high=others[-1],
        )
        is_negative = values[found[0]] < 0 <= others[0]  # A large one may be a price.
        yield Finding("unreliable" if is_negative else "caution", message, 'the outcome may hold a code for "missing"')


def summary_row(rows: CheckedRows) -> Iterator[Finding]:
    if rows.actions is None:
        return
    codes, labels = rows.actions
    if is_summary_word(last := labels.tolist()[codes[-1]]) and np.count_nonzero(codes == codes[-1]) == 1:
        message = Note("The last row's action is {last!r}. If that row sums up the others, remove it.", last=last)
        yield Finding("caution", message)


def selected_rows(weighted: WeightedSample, unsupported_mass: float | None, stretch: float) -> list[Finding]:
    """Looks at the whole log for ratios that are off on rewarded rows alone.

    Ratios average 1 over all rows. If the rewarded rows alone pull them off, then the other rows were thinned out,
    or the candidate has learnt which rows were rewarded. Dependent rows `stretch` the standard error.
    """
    if not weighted.binary:
        return []
    b = weighted.buckets
    weight, earned = (b.n * mean for mean in weighted.truncated_means(LARGEST))
    unrewarded = b.n * (1 - b.mean_reward)
    if unrewarded < 30 or b.mean_reward * b.n < 30:
        return []
    off, spread = weight / b.n - 1, math.sqrt(max(float(b.ww.sum()) / b.n - (weight / b.n) ** 2, 0))
    noise = stretch * spread / math.sqrt(b.n) + (5 if off < 0 else 0.5) * b.top_ratio / b.n
    unrewarded_off = ((weight - earned) / unrewarded - 1) * np.sign(off)
    if abs(off) < 3.3 * noise or unrewarded_off > abs(off) / 2:
        return []
    # A low mean has an innocent cause too, weight that the log misses. Thinning leaves the unrewarded rows near 1.
    if off < 0 and (unsupported_mass or abs(unrewarded_off) > abs(off) / 4):
        return []
    message = Note(
        "Ratios average {mean:.4g} and should average 1, and the rewarded rows account for it. Unrewarded rows "
        "may have been down-sampled: then pass their sample weights. Or the candidate was fitted to this log: then "
        "evaluate it on other rows.",
        mean=1 + off,
    )
    caveat = "unrewarded rows look down-sampled, or the candidate looks fitted to this log"
    return [Finding("unreliable", message, caveat, last_resort=True)]
