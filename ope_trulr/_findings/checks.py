"""Every check of a log against the assumptions. They run together, once, when a result first needs them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._labels import examples, identity
from .._samples.assumptions import Finding, Grouping, Level
from .._samples.weighted import WeightedSample
from . import levels
from .dependence import Dependence, Key, find_dependence, keys_of
from .inspection import misread_counts, rounded_propensities, summary_row
from .propensities import of_one_action
from .randomisation import Levels, Mismatch, Randomisation
from .rows import HEAD_ROWS, CheckedRows, RowSource

_MOST_SEGMENTS = 50
_GRAVE_MISMATCH = 0.2
"""Of the rewards' range. A doubt as large leaves the log nothing to say."""
_WORTH_A_PASS = 2.5
"""Standard errors between the mean ratio and 1, from which an engine's rows are all checked for a mismatch."""


def _mismatch_finding(mismatch: Mismatch, reward_span: float) -> Finding:
    action, excess, doubt = mismatch.residual.action, mismatch.excess, mismatch.doubt
    what = "What the candidate chooses" if action is None else f"The action {examples([action])}"
    message = (
        f"{what} was taken {1 + excess:.3g} times as often as its propensities imply, too far from 1 for chance: a "
        "sample-ratio mismatch. Check that each propensity is that of its row's own action, and that no rows were "
        "lost, filtered or down-sampled. If the action was drawn once for each user, pass groups (--group)."
    )
    level: Level = "unreliable" if doubt > _GRAVE_MISMATCH else "caution"
    return Finding(level, message, "the propensities do not fit the actions", doubt * reward_span, last_resort=True)


def _later_segments(by: str) -> Finding:
    message = (
        f"The segment {by!r} predicts which action was drawn, beyond the propensities. It may have been measured after "
        "the action, and then its segments compare unlike rows. Split by a column that was known before the action. "
        "If it was, the propensities are wrong or rows are lost in some segment."
    )
    return Finding("unreliable", message, f"{by!r} looks measured after the action")


def _carry_over(name: str, effect: float) -> Finding:
    message = (
        f"A row's reward depends on the other actions taken for the same {name}, which single rows cannot allow for. "
        f"This carry-over changes the lift by roughly {effect:+.2g} a row. Evaluate each one's rows as an episode, "
        "with Episodes (--episode and --step)."
    )
    return Finding("unreliable", message, "an action changes the rewards of other rows")


@dataclass
class LogChecks:
    """Of one candidate on a whole log. Its segments share these."""

    source: RowSource
    uses_actions: bool
    single_rows: bool
    """Whether each row is a unit of its own."""
    randomised: bool = True
    """Whether each row's ratio should average 1, given the past."""
    by: str | None = None
    keys: dict[str, Key | None] = field(default_factory=dict)
    """All the checks of one log may share these."""
    _found: dict[Hashable, tuple[Grouping, list[Finding]]] = field(default_factory=dict)

    def _randomisation(self, rows: CheckedRows) -> Randomisation:
        return Randomisation(rows, self.uses_actions)

    @cached_property
    def _head(self) -> CheckedRows:
        return self.source.head(None)

    @cached_property
    def _ungrouped(self) -> Randomisation:
        return self._randomisation(self._head)

    @cached_property
    def _keys(self) -> list[Key]:
        return keys_of(self._head, self.keys) if self.single_rows and self._head.n else []

    @cached_property
    def dependence(self) -> Dependence | None:
        return find_dependence(self._ungrouped, self._keys) if self._keys else None

    def _whole(self, grouping: Grouping) -> Randomisation:
        """Where no groups are given, any that were found stand in."""
        found = self.dependence.key.name if grouping is None and self.dependence else None
        if self._head.ratios.size == HEAD_ROWS:
            return self._randomisation(self.source.whole(found or grouping))
        if found and self.dependence:
            return self._randomisation(replace(self._head, clusters=self.dependence.key.clusters))
        return self._ungrouped if grouping is None else self._randomisation(self.source.head(grouping))

    def later_contexts(self, contexts: pd.DataFrame, grouping: Grouping) -> list[int]:
        """The positions of the columns that predict the action."""
        if not self.randomised or contexts.empty:
            return []
        return self._whole(grouping).later_columns((column for _, column in contexts.items()), levels.CONTEXTS)

    def _carry_over(self, grouping: Grouping) -> Iterator[Finding]:
        if grouping is None:
            found = ((key, replace(self._head, clusters=key.clusters)) for key in self._keys if key.identifies)
            tests = [(*self._randomisation(rows).carry_over(key.detrended), repr(key.name)) for key, rows in found]
        else:
            name = repr(grouping) if isinstance(grouping, str) else "group"
            tests = [(*self._randomisation(self.source.head(grouping)).carry_over(), name)]
        if tests and min(tests)[0] < levels.CARRY_OVER / len(tests):
            yield _carry_over(min(tests)[2], min(tests)[1])

    def _run(self, grouping: Grouping, mean_is_off: bool) -> Iterator[Finding]:
        head, mismatch, clustered = self._head, None, 1.0
        if self.randomised and (head.ratios.size < HEAD_ROWS or self.source.is_cheap or self.by or mean_is_off):
            whole = self._whole(grouping)
            mismatch, clustered = whole.mismatch(levels.ALLOCATION), whole.design_effect
            segments = whole.rows.segments
            if segments is not None and whole.predicts_action(Levels.of(segments, _MOST_SEGMENTS)) < levels.SEGMENTS:
                yield _later_segments(str(self.by))
        yield from of_one_action(head, self.source.other_columns)
        if self.single_rows:
            if grouping is None and self.dependence:
                yield self.dependence.finding
            yield from (*rounded_propensities(head, mismatch, clustered), *misread_counts(head), *summary_row(head))
            if self.randomised and mismatch is None:
                yield from self._carry_over(grouping)
        if mismatch is not None:
            yield _mismatch_finding(mismatch, float(np.ptp(head.rewards)))

    def findings(self, grouping: Grouping, mean_is_off: bool) -> list[Finding]:
        if (key := grouping_key(grouping)) not in self._found:
            self._found[key] = grouping, list(self._run(grouping, mean_is_off)) if self._head.n else []
        return self._found[key][1]


def grouping_key(grouping: Grouping) -> Hashable:
    return grouping if isinstance(grouping, str | None) else id(grouping)


@dataclass
class Checks:
    log: LogChecks
    rows: WeightedSample
    candidate: Callable[[], list[Finding]] = list
    """Whether its model knows too much."""

    @cached_property
    def _of_candidate(self) -> list[Finding]:
        return self.candidate()

    def __call__(self, grouping: Grouping) -> list[Finding]:
        on_engine = not self.log.source.is_cheap
        is_off = on_engine and abs(self.rows.buckets.mean_ratio - 1) > _WORTH_A_PASS * self.rows.buckets.ratio_error
        return [*self._of_candidate, *self.log.findings(grouping, is_off and self.log.uses_actions)]


def training_findings(column: str, marks: Iterable[object]) -> list[Finding]:
    """`marks` are the cells of the `column` that says which rows the candidate was trained on."""
    if not any(identity(mark) == "1" for mark in set(marks)):
        return []
    message = (
        f"The candidate was trained on the rows that {column!r} marks, so its value there is overstated. Evaluate it "
        f"on the others, as --by {column} does, or on a later log."
    )
    return [Finding("unreliable", message, "the candidate was fitted to this log")]
