"""Signs in a log's other columns that an assumption fails. docs/assumptions.md lists them, and what they miss."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._labels import is_summary_word
from .._samples.assumptions import Finding
from .._samples.buckets import LARGEST
from .._samples.weighted import WeightedSample
from .._types import Array

HEAD_ROWS = 200_000
"""Only so many rows are inspected, so that the cost does not grow with the log."""
_SURE = 4.0
"""Standard errors before a sign counts."""
_PEOPLE = (
    "user|customer|client|visitor|account|member|patient|household|cookie|person|subject|player|student|"
    "subscriber|buyer|shopper|driver|rider|respondent|participant|cust|usr"
)
_IDENTIFIER = re.compile(
    rf"(.*[\W_])?({_PEOPLE}|session|visit|device)[\W_]?(id|uid|uuid|key|hash)"
    rf"|({_PEOPLE})([\W_]?(no|number|name))?|session|uid|e-?mail"
)
_FEWEST_PEOPLE = 10
"""A column with fewer values is taken for a feature, such as whether the row is a member's."""


def names_people(column: object) -> bool:
    return bool(_IDENTIFIER.fullmatch(str(column).strip().casefold()))


@dataclass
class Head:
    """The log's first rows. A column that it lacks is None."""

    ratios: Array
    rewards: Array
    propensities: Array | None = None
    actions: Array | None = None
    weights: Array | None = None
    counts: Array | None = None
    people: dict[str, Array] = field(default_factory=dict)
    contexts: list[Array] = field(default_factory=list)
    """Further columns, which are fetched only where they are needed."""

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.counts))

    @property
    def n(self) -> float:
        return float(self.ratios.size if self.counts is None else self.counts.sum())


def _design_effect(effects: Array, codes: Array) -> tuple[float, float]:
    """The variance of sums by group over that of independent rows, and its excess in standard errors."""
    effects = (effects - effects.mean()) / (np.ptp(effects) or 1)
    squares = np.bincount(codes, effects**2)
    products = np.bincount(codes, effects) ** 2 - squares
    noise = math.sqrt(2 * max(float(np.sum(squares**2 - np.bincount(codes, (effects**2) ** 2))), 0))
    # A pair of rare rewards in one group, by chance, is not evidence: so one pair's worth is added to the noise.
    noise = math.hypot(noise, 2 * float(np.max(effects**2)))
    return (1 + float(products.sum() / squares.sum()), float(products.sum()) / noise) if noise else (1.0, 0.0)


def repeated_people(head: Head) -> Iterator[Finding]:
    ratios = np.minimum(head.ratios, math.sqrt(head.n))
    centred = head.rewards - head.rewards.mean()
    found = []
    for name, labels in head.people.items() if head.counts is None else ():
        codes, known = pd.factorize(labels)
        codes = np.where(codes < 0, len(known) + np.arange(codes.size), codes)  # A row with no name is its own group.
        measured = [_design_effect(factor * centred, codes) for factor in (ratios, ratios - 1, 1)]
        if len(known) >= _FEWEST_PEOPLE and any(effect > 1.2 and score > _SURE for effect, score in measured):
            found.append((max(measured[0][0], 1), max(measured[1][0], 1), name))
    if found:
        value, lift, name = max(found)
        message = (
            f"Rows that share a value of {name!r} are not independent, so the intervals are widened "
            f"by a factor of up to {math.sqrt(max(value, lift)):.2g}. For a guarantee, pass groups={name!r} (--group)."
        )
        caveat = f"rows that share a value of {name!r} are not independent"
        stretch = math.sqrt(value), math.sqrt(lift)
        yield Finding("caution", message, caveat, stretch=stretch, cured_by_groups=True)


def _decimals(values: Array) -> int | None:
    """The fewest decimals, from 2 to 6, that write all the values. Single precision is allowed for."""
    for decimals in range(2, 7):
        if np.allclose(values, values.round(decimals), rtol=1e-7, atol=0):
            return decimals
    return None


def _frequencies_are_off(head: Head, propensities: Array, half_step: float) -> bool:
    """Whether an action with one propensity is taken at another rate, which rounds to it."""
    if head.actions is None or (codes := pd.factorize(head.actions)[0]).min() < 0:
        return False
    stated = np.empty(codes.max() + 1)
    stated[codes] = propensities
    if (stated[codes] != propensities).any():
        return False
    gap, noise = (
        np.abs(np.bincount(codes, head.counts) / head.n - stated),
        np.sqrt(stated * np.abs(1 - stated) / head.n),
    )
    return bool((gap > (_SURE + 0.5) * noise).any() and (gap < half_step + _SURE * noise).all())


def rounded_propensities(head: Head) -> Iterator[Finding]:
    """Round numbers are often exact, as under epsilon-greedy logging, so it takes a further sign."""
    propensities, ratios = head.propensities, np.minimum(head.ratios, 1e12)
    if propensities is None or (decimals := _decimals(propensities[:2000]) and _decimals(propensities)) is None:
        return
    half_step, levels = 0.5 * 10.0**-decimals, np.unique(propensities).size
    slack = half_step / np.maximum(propensities - half_step, half_step)  # Each ratio may be off by this share.
    off = head.mean(ratios) - 1
    noise = math.sqrt(head.mean((ratios - 1 - off) ** 2) / head.n) + 3 * float(ratios.max()) / head.n
    mean_is_off = _SURE * noise < abs(off) < head.mean(ratios * slack) + _SURE * noise
    gaps = np.abs(ratios - 1) * propensities
    target_rounds_to_it = levels >= 3 and 1e-7 < gaps.max() <= half_step * (1 + 1e-6)
    if not (mean_is_off or target_rounds_to_it or _frequencies_are_off(head, propensities, half_step)):
        if levels < 12:
            return
        slack = slack**2  # Scores that vary are rounded both up and down, and only the curvature is left.
    earned = ratios * (head.rewards - head.rewards.min())
    shift, scale = head.mean(slack * earned), head.mean(earned)
    if shift <= 0.005 * scale:
        yield Finding(None, shift=shift)
        return
    message = (
        f"The propensities look rounded to {decimals} decimals, which could move the value by {shift:.2g}. The "
        "intervals are widened by that much. Log the propensities in full."
    )
    yield Finding("caution", message, "the propensities look rounded", shift)


def misread_counts(head: Head) -> Iterator[Finding]:
    weights, counts, rewards = head.weights, head.counts, head.rewards
    if weights is not None and np.all(weights == weights.round()):
        levels = np.unique(weights).size
        summed = weights.size <= 50 and weights.max() >= 10 and levels > 1
        if levels >= 4 or summed:
            message = (
                "The sample weights look like counts. A weight is for one event that was sampled from many. If "
                "each row sums up that many events, pass the column as --count (count=) instead."
            )
            yield Finding("unreliable" if summed else "caution", message)
    if counts is not None and np.all((rewards >= 0) & (rewards <= counts)) and np.any((rewards != 0) & (rewards != 1)):
        totals = np.all(rewards == rewards.round()) and np.ptp(counts) > 0 and np.ptp(rewards) > 0
        totals = totals and np.corrcoef(rewards, counts)[0, 1] > 0.5
        rates = rewards.max() <= 1 and np.allclose(rewards * counts, (rewards * counts).round(), atol=1e-6, rtol=0)
        if totals or (rates and np.unique(rewards).size > rewards.size / 2):
            message = (
                f"The rewards look like {'totals' if totals else 'averages'} over each row's events, but are read as "
                "what every one of them earned. If so, give rewarded and unrewarded events separate rows."
            )
            yield Finding("unreliable" if totals else "caution", message, "the rewards look summed up")


def summary_row(head: Head) -> Iterator[Finding]:
    actions = head.actions
    if actions is not None and is_summary_word(last := actions[-1]) and actions.tolist().count(last) == 1:
        message = f"The last row's action is {last!r}. If that row sums up the others, remove it."
        yield Finding("caution", message)


def inspect_head(head: Head) -> list[Finding]:
    return [*repeated_people(head), *rounded_propensities(head), *misread_counts(head), *summary_row(head)]


def selected_rows(weighted: WeightedSample, unsupported_mass: float | None) -> list[Finding]:
    """Looks at the whole log for ratios that are off on rewarded rows alone.

    Ratios average 1 over all rows. If the rewarded rows alone pull them off, then the other rows were thinned out,
    or the candidate has learnt which rows were rewarded.
    """
    if not weighted.binary:
        return []
    b = weighted.buckets
    weight, earned = (b.n * mean for mean in weighted.truncated_means(LARGEST))
    unrewarded = b.n * (1 - b.mean_reward)
    if unrewarded < 30 or b.mean_reward * b.n < 30:
        return []
    off, spread = weight / b.n - 1, math.sqrt(max(float(b.ww.sum()) / b.n - (weight / b.n) ** 2, 0))
    noise = spread / math.sqrt(b.n) + (5 if off < 0 else 0.5) * b.top_ratio / b.n
    unrewarded_off = ((weight - earned) / unrewarded - 1) * np.sign(off)
    if abs(off) < 3.3 * noise or unrewarded_off > abs(off) / 2:
        return []
    # A low mean has an innocent cause too, weight that the log misses. Thinning leaves the unrewarded rows near 1.
    if off < 0 and (unsupported_mass or abs(unrewarded_off) > abs(off) / 4):
        return []
    message = (
        f"Ratios average {1 + off:.4g} and should average 1, and the rewarded rows account for it. Unrewarded rows "
        "may have been down-sampled: then pass their sample weights. Or the candidate was fitted to this log: then "
        "evaluate it on other rows."
    )
    caveat = "unrewarded rows look down-sampled, or the candidate looks fitted to this log"
    return [Finding("unreliable", message, caveat, last_resort=True)]
