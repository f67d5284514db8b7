"""A column that predicts the action beyond the propensities, as where the split changed or blocks had their own.

A log does not say which of its columns were known before the action. The time was, and so was a column that is named
like a time or a block. Any other may be an outcome, which the action does move. So such a column counts only if it
would explain away the lift, and shows no sign of following the action or the reward. See docs/assumptions.md.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._notes import Note, Option, reading_option
from .._samples.assumptions import Finding
from .._text import normal
from .._types import Array
from . import levels
from .randomisation import Levels, Randomisation

_KNOWN_BEFORE = re.compile(
    r"((decision|exposure|exposed|assignment|assigned|randomi[sz]ation)_)?"
    r"(time|timestamp|ts|date|datetime|day|week|month|year|period|wave|phase|block|strat(um|a)|cohort|site|cent(er|re))"
    r"(_(id|no|number))?"
)
_SUBSTANTIAL = 30
"""Rows in a level, from which it says something that one action or one reward is all there is."""


class _Adjustment(NamedTuple):
    """The candidate's lift over the logger, self-normalised: over all rows, and within each level."""

    pooled: float
    within: float
    error: float
    has_overlap: bool
    """False where the candidate has all of a level's rows or none, as if the action decided the column."""
    rewards_vary: bool
    """False where some level has one reward only, as for a step of a funnel."""

    @property
    def bias(self) -> float:
        return abs(self.pooled - self.within)

    @property
    def explains_the_lift(self) -> bool:
        return self.bias > max(self.error, abs(self.pooled) / 2, abs(self.within) / 2)


def _adjustment(tested: Randomisation, column: Levels) -> _Adjustment:
    ratios, weights = tested.rows.truncated_ratios, tested.weights
    rewards = tested.rows.rewards - tested.mean(tested.rows.rewards)
    unit = float(np.ptp(rewards)) or 1.0
    rewards = rewards / unit

    def by_level(values: Array | float) -> Array:
        return np.bincount(column.codes, weights * values, column.size)

    size, weight, earned, total = by_level(1.0), by_level(ratios), by_level(ratios * rewards), by_level(rewards)
    means = np.divide(earned, weight, out=total / np.maximum(size, 1e-300), where=weight > 0)
    pooled = float(earned.sum() / (weight.sum() or 1))
    error = np.sqrt(tested.mean(((ratios - 1) * rewards) ** 2) / tested.rows.n)

    is_substantial = np.bincount(column.codes, tested.counts, column.size) >= _SUBSTANTIAL
    size = size[is_substantial]

    def all_vary(values: Array) -> bool:
        first, second = by_level(values)[is_substantial] / size, by_level(values * values)[is_substantial] / size
        return bool(np.all(second - first**2 > 1e-9 * second))

    within = float(means @ by_level(1.0) / weights.sum())
    return _Adjustment(unit * pooled, unit * within, unit * float(error), all_vary(ratios), all_vary(rewards))


def may_be_of_the_action(tested: Randomisation, column: Array) -> bool:
    """Whether it could be some candidate's probability of the logged action. A trial's arm needs no such column."""
    numbers = pd.to_numeric(pd.Series(column[: _SUBSTANTIAL**2]).map(str), errors="coerce")
    if not numbers.between(0, 1).all():
        return False
    actions = tested.rows.complete_actions
    is_an_arm = actions is not None and pd.Series(tested.rows.ratios).groupby(actions.codes).std().max() < 1e-9
    return not (is_an_arm and numbers.isin([0, 1]).all())


def _holds_every_action(tested: Randomisation, column: Levels) -> bool:
    """In each of its levels, in a trial. A feature of the action, such as its price, does not."""
    actions = tested.rows.complete_actions
    if actions is None or not tested.residuals or not tested.residuals[0].exact:
        return False
    cells = np.bincount(
        column.codes * len(actions.labels) + actions.codes, tested.counts, column.size * len(actions.labels)
    )
    cells = cells.reshape(column.size, -1)
    return bool(cells[cells.sum(axis=1) >= _SUBSTANTIAL * len(actions.labels)].all())


def _finding(name: str, is_known_before: bool, adjustment: _Adjustment) -> Finding:
    sign = (
        "The column {name!r} predicts which action was drawn, beyond the propensities, as if the split changed with "
        "it. "
    )
    remedy = (
        "Log each row's own probability and pass it with {propensity}, or evaluate each part alone with its own split."
    )
    otherwise = " If {name!r} was measured after the action, nothing is wrong: name it with {outcomes}, or drop it."
    message = Note(
        sign + remedy + otherwise * (not is_known_before),
        name=name,
        propensity=reading_option("propensity"),
        outcomes=Option("outcomes"),
    )
    is_grave = is_known_before and adjustment.bias > adjustment.error
    caveat = f"{name!r} predicts the action beyond the propensities"
    return Finding("unreliable" if is_grave else "caution", message, caveat, adjustment.bias)


def uneven_allocation(tested: Randomisation, columns: Mapping[str, Levels], time: str | None) -> Iterator[Finding]:
    """The gravest only. Half of the level goes to the columns that were known before the action."""
    known = [name for name in columns if name == time or _KNOWN_BEFORE.fullmatch(normal(name))]
    found = []
    for name, column in columns.items():
        level = levels.STRATA / 2 / (len(known) if name in known else len(columns))
        if name in known:
            if tested.predicts_action(column) < level:
                found.append(_finding(name, True, _adjustment(tested, column)))
            continue
        if not _holds_every_action(tested, column):
            continue
        adjustment = _adjustment(tested, column)
        may_confound = adjustment.explains_the_lift and adjustment.has_overlap and adjustment.rewards_vary
        if may_confound and tested.predicts_action(column) < level and tested.predicts_given_reward(column) < level:
            found.append(_finding(name, False, adjustment))
    if found:
        yield max(found, key=lambda each: (each.level == "unreliable", each.shift))
