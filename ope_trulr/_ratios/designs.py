"""What one probability per row shows of the logger's whole distribution, and the limits on ratios that follow.

Two designs can be recognised: a fixed allocation, as in a randomised trial, and a choice between two actions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .._labels import match
from .._samples.assumptions import Limits, Support
from .._samples.weighted import Column
from .._types import Array

Design = Literal["fixed", "two actions"]
SAMPLED = 2000
"""Rows that are looked at first, so that a log of neither design costs little."""
CERTAIN = 1 - 1e-9
"""A propensity from here on leaves nothing to the other action."""
_ROUNDING = 2e-3
_SURE = 4.0
"""Standard errors."""
FIXED = "The logger gives each action the same probability in every row, and the candidate takes no other action."
TWO_ACTIONS = "The logger and the candidate choose between the same two actions."
SAME_ACTIONS = "The candidate takes no action for which the logger's probability is not given."
AGGREGATES = {"rows": "sum", "least": "min", "most": "max", "inverse": "sum", "variance": "sum"}
"""A summary by action has the rows, the extremes of the propensity p, and 1 / p with its variance for two actions."""


def extremes_by(codes: Array, values: Array) -> tuple[Array, Array]:
    least, most = np.full((2, codes.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(least, codes, values)
    np.maximum.at(most, codes, values)
    return least, most


def summary_by_action(codes: Array, labels: pd.Index, propensities: Array, counts: Array | None = None) -> pd.DataFrame:
    p, rows = np.maximum(propensities, 1e-100), np.ones(codes.size) if counts is None else counts
    variance = (1 / p + 1 / np.maximum(1 - p, 1 - CERTAIN) - 4) * (p < CERTAIN)
    events, inverses, variances = (np.bincount(codes, rows * each) for each in (1, 1 / p, variance))
    return pd.DataFrame(
        np.column_stack([events, *extremes_by(codes, p), inverses, variances]), labels, list(AGGREGATES)
    )


def _is_fixed(least: pd.Series, most: pd.Series) -> bool:
    return bool((most.to_numpy() <= least.to_numpy() * (1 + 1e-6)).all())


def may_have_design(summary: pd.DataFrame) -> bool:
    """From the summary of some of the rows."""
    fixed = _is_fixed(summary["least"], summary["most"]) and summary["least"].sum() < 1 + _ROUNDING
    return len(summary) <= 2 or (fixed and len(summary) < summary["rows"].sum() / 2)


def design_of(summary: pd.DataFrame) -> Design | None:
    if _is_fixed(summary["least"], summary["most"]):
        # What is left over belongs to an action that is not seen yet, unless these are thirds or the like, rounded.
        even = len(summary) > 1 and summary["least"].nunique() == 1
        return "fixed" if abs(summary["least"].sum() - 1) < (_ROUNDING if even else 1e-6) else None
    # 1 / p averages the number of actions, so a column of categories, or a third action, shows in it.
    surplus = summary["inverse"].sum() - 2 * summary["rows"].sum()
    return "two actions" if len(summary) == 2 and surplus < _SURE * math.sqrt(summary["variance"].sum()) else None


class Reach(NamedTuple):
    """The least and the greatest probability that a target gives each action, by label."""

    least: pd.Series
    most: pd.Series


def shown_reach(logged: Reach, sequences: bool) -> Reach | None:
    """In any context, for a target of which only the `logged` probabilities are known. None if it has other actions.

    A product along a sequence needs a close limit. So there, probabilities that never vary are taken never to.
    """
    fixed = _is_fixed(*logged)
    if fixed and abs(logged.most.sum() - 1) > _ROUNDING:
        return None
    return logged if fixed and sequences else Reach(logged.least * 0, logged.most * 0 + 1)


def fixed_limits(summary: pd.DataFrame, reach: Reach | None) -> Limits:
    """Under a fixed allocation that covers the target. With no `reach`, it may give any action any probability."""
    least, most = np.zeros(len(summary)), np.ones(len(summary))
    if reach is not None:
        places = match(summary.index, reach.most.index)
        least, most = (np.where(places >= 0, each.to_numpy(dtype=float)[places], 0) for each in reach)
    low, high = float((least / summary["most"]).min()), float((most / summary["least"]).max())
    return Limits(max(high, 1), min_ratio=low, basis=FIXED)


def support_of(max_ratio: float, mass: float, by_row: Column | None, basis: str | None) -> Support:
    """From the largest ratio over the logged contexts and all actions, and the mass that the logger never takes.

    Under `SAME_ACTIONS`, the target was taken to want every action, so no mass is known to be unsupported.
    """
    if mass == 0:
        limits, by_row = Limits(max(max_ratio, 1), logged_contexts_only=True, basis=basis), None
    else:
        limits = Limits(logged_contexts_only=True)
    return Support(limits=limits) if basis == SAME_ACTIONS else Support(mass, limits, by_row)


@dataclass(frozen=True)
class Overlap:
    """Of a target with its logger, in each logged context."""

    max_ratios: Array
    """Over all actions."""
    unsupported: Array

    @classmethod
    def of(cls, target: Array, logger: Array) -> Overlap:
        """From two tables of rows by actions."""
        taken = logger > 1 - CERTAIN
        ratios = np.divide(target, logger, out=np.zeros(logger.shape), where=taken)
        return cls(ratios.max(axis=1), np.sum(target * ~taken, axis=1))

    def __getitem__(self, rows: Array) -> Overlap:
        return Overlap(self.max_ratios[rows], self.unsupported[rows])

    @property
    def unsupported_mass(self) -> float:
        return float(self.unsupported.mean())

    def support(self, basis: str | None = None) -> Support:
        return support_of(float(self.max_ratios.max()), self.unsupported_mass, self.unsupported, basis)
