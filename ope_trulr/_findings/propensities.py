"""Columns of a log of two actions that can be read in two ways, and which reading the actions bear out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, rel_entr

from .._labels import examples, identity
from .._notes import Note, Option, reading_option
from .._samples.assumptions import Finding
from .._types import Array
from .levels import FIXED_ACTION
from .rows import CheckedRows

MOST_CONTEXTS = 20
_EDGES = (0.1, 0.3, 0.5 - 1e-9, 0.5 + 1e-9, 0.7, 0.9)


class _Misfit(NamedTuple):
    deviance: float
    p_value: float

    def loses_to(self, other: _Misfit, level: float = FIXED_ACTION) -> bool:
        """The other need not fit well, since a treatment's probability is often only estimated."""
        return self.p_value < level and other.deviance < self.deviance / (2 if other.p_value > 0.05 else 5)


@dataclass(frozen=True)
class _Choices:
    stated: Array
    codes: Array
    labels: pd.Index
    weights: Array
    squares: Array
    """Each row's sum of squared weights, which give a bin's effective size."""
    known: Array
    """Which of the log's rows these are."""

    @classmethod
    def of(cls, sample: CheckedRows) -> _Choices | None:
        if sample.propensities is None or sample.actions is None:
            return None
        known = ~sample.actions.labels.isna()[sample.actions.codes]
        counts, each = (np.ones(known.size) if x is None else x for x in (sample.counts, sample.weights))
        if not (known := known & (counts * each > 0)).any():
            return None
        codes, used = pd.factorize(sample.actions.codes[known])
        labels = sample.actions.labels[used]
        counts, each = counts[known], each[known] / each.max()
        return cls(sample.propensities[known], codes, labels, counts * each, counts * each**2, known)

    def misfit(self, of: int | None, groups: Array | int = 0) -> _Misfit:
        """Of two actions, in bins of chance: taking the column as that `of` one action, or else of the logged one."""
        taken = self.codes == (of or 0)
        chances = self.stated if of is not None else np.where(taken, self.stated, 1 - self.stated)
        bins = np.searchsorted(_EDGES, chances) + groups * (len(_EDGES) + 1)
        sums = [
            np.bincount(bins, x) for x in (self.weights, self.squares, self.weights * taken, self.weights * chances)
        ]
        total, squares, seen, due = (each[sums[1] > 0] for each in sums)
        seen, due = np.clip(seen / total, 0, 1), np.clip(due / total, 1e-6, 1 - 1e-6)
        deviance = float(2 * total**2 / squares @ (rel_entr(seen, due) + rel_entr(1 - seen, 1 - due)))
        return _Misfit(deviance, float(chdtrc(total.size, deviance)))


def _groups(column: Array) -> Array:
    """A few codes: the commonest values, or else quartiles."""
    values = pd.Series(column)
    if values.dtype.kind not in "iuf":
        values = values.astype(str)
    if values.nunique() > 8 and (numbers := pd.to_numeric(values, errors="coerce")).notna().mean() > 0.5:
        return np.searchsorted(numbers.quantile([0.25, 0.5, 0.75]).to_numpy(), numbers.to_numpy(dtype=float))
    return values.value_counts().index[:8].get_indexer(pd.Index(values)) + 1


def _remedy(label: pd.Index) -> Option:
    return reading_option("propensity_of", label.tolist()[0])


def _misread(label: pd.Index) -> list[Finding]:
    message = Note(
        "The propensities do not fit how often each action was taken, but they fit as the probability of {action} "
        "whichever action was taken. If that is what they are, pass {remedy}. Until then the estimate is wrong.",
        action=examples(label),
        remedy=_remedy(label),
    )
    return [Finding("unreliable", message, "the propensities look like those of one fixed action")]


def _compare_readings(rows: _Choices, other_columns: Callable[[], Mapping[str, Array]]) -> list[Finding]:
    """Both readings can fit the log as a whole. The right one also fits within the values of any context."""
    best = min((0, 1), key=lambda code: rows.misfit(code).deviance)
    if np.allclose(rows.stated[rows.codes != best], 0.5):  # The two readings give every row the same propensity.
        return []
    logged, fixed, label = rows.misfit(None), rows.misfit(best), rows.labels[[best]]
    if logged.loses_to(fixed):
        return _misread(label)
    size = rows.weights.sum() ** 2 / rows.squares.sum()
    if fixed.p_value < FIXED_ACTION or size < 50 or np.abs(rows.stated - 0.5).max() < 0.01:
        return []
    contexts = (_groups(column[rows.known]) for column in other_columns().values())
    within = [(rows.misfit(None, groups), rows.misfit(best, groups)) for groups in contexts]
    level = FIXED_ACTION / max(len(within), 1)
    against = max((ours.deviance for ours, theirs in within if ours.loses_to(theirs, level)), default=0)
    in_favour = max((theirs.deviance for ours, theirs in within if theirs.loses_to(ours, level)), default=0)
    if against > in_favour:
        return _misread(label)
    if in_favour or size < 500 or fixed.p_value < 0.05:
        return []
    message = Note(
        "The propensities fit just as well as the probability of {action} whichever action was taken. If that is what "
        "they are, the estimate is wrong: pass {remedy}.",
        action=examples(label),
        remedy=_remedy(label),
    )
    return [Finding("caution", message)]


def of_one_action(sample: CheckedRows, other_columns: Callable[[], Mapping[str, Array]]) -> list[Finding]:
    if sample.complete_actions is not None and len(sample.complete_actions.labels) != 2:
        return []
    rows = _Choices.of(sample)
    return [] if rows is None or len(rows.labels) != 2 else _compare_readings(rows, other_columns)


def reads_as_choices(stated: Array, actions: Array, propensities: Array) -> bool:
    """Whether a candidate's column of 0s and 1s gives ratios that average 1 when it is read as its chosen actions."""
    if stated.dtype.kind not in "biuf" or not np.isin(stated, (0, 1)).all():
        return False
    codes, labels = pd.factorize(actions)
    if (codes < 0).any() or sorted(map(identity, labels)) != ["0", "1"]:
        return False
    ratios = (stated == np.array([float(identity(label)) for label in labels])[codes]) / propensities
    return bool(abs(ratios.mean() - 1) <= -ndtri(FIXED_ACTION) * ratios.std() / np.sqrt(ratios.size))
