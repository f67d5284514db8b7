"""Every check of a log against the assumptions. They run together, once, when a result first needs them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._labels import examples, identity
from .._memo import Memo, as_key
from .._notes import Note, Option
from .._samples.assumptions import Checks, Finding, Grouping, Level
from .._samples.weighted import WeightedSample
from . import levels
from .dependence import Dependence, Key, KeyedRows, find_dependence
from .inspection import misread_counts, rounded_propensities, summary_row
from .propensities import of_one_action
from .randomisation import Levels, Mismatch, Randomisation
from .rows import CheckedRows, RowSource

_MOST_SEGMENTS = 50
_GRAVE_MISMATCH = 0.2
"""Of the rewards' range. A doubt as large leaves the log nothing to say."""


def _mismatch_finding(mismatch: Mismatch, reward_span: float) -> Finding:
    action = mismatch.residual.action
    message = Note(
        "{what} was taken {times:.3g} times as often as its propensities imply, too far from 1 for chance: a "
        "sample-ratio mismatch. Check that each propensity is that of its row's own action, and that no rows were "
        "lost, filtered or down-sampled. If the action was drawn once for each user, pass {groups}.",
        what="What the candidate chooses" if action is None else f"The action {examples([action])}",
        times=1 + mismatch.excess,
        groups=Option("groups"),
    )
    level: Level = "unreliable" if mismatch.doubt > _GRAVE_MISMATCH else "caution"
    caveat = "the propensities do not fit the actions"
    return Finding(level, message, caveat, mismatch.doubt * reward_span, last_resort=True)


def _later_segments(by: str) -> Finding:
    message = Note(
        "The segment {by!r} predicts which action was drawn, beyond the propensities. It may have been measured after "
        "the action, and then its segments compare unlike rows. Split by a column that was known before the action. "
        "If it was, the propensities are wrong or rows are lost in some segment.",
        by=by,
    )
    return Finding("unreliable", message, f"{by!r} looks measured after the action")


def _carry_over(name: str, effect: float) -> Finding:
    message = Note(
        "A row's reward depends on the other actions taken for the same {name}, which single rows cannot allow for. "
        "This carry-over changes the lift by roughly {effect:+.2g} a row. Evaluate each one's rows as an episode, "
        "with {episodes}.",
        name=name,
        effect=effect,
        episodes=Option("Episodes"),
    )
    return Finding("unreliable", message, "an action changes the rewards of other rows")


@dataclass(eq=False)
class LogChecks:
    """Of one candidate on a whole log. docs/assumptions.md says which rows each check reads."""

    source: RowSource
    rows: WeightedSample
    """All of them, as sums."""
    uses_actions: bool
    single_rows: bool
    """Whether each row is a unit of its own."""
    randomised: bool = True
    """Whether each row's ratio should average 1, given the past."""
    outcomes: tuple[str | None, ...] = ()
    """The columns that the reward is made of. Rows that share their values are alike, and are no cluster for that."""
    keys: Memo = field(default_factory=Memo)
    """The columns that may be ids. All the checks of one log may share these."""
    _found: Memo = field(default_factory=Memo)

    @cached_property
    def sampled(self) -> Randomisation:
        return Randomisation(self.source.sample(), self.uses_actions)

    def _keyed(self, key: Key) -> KeyedRows:
        """A sample of rows would cut an id's groups apart, and make any value look rare. So those are drawn whole."""
        if self.source.share == 1:
            return KeyedRows(key, self.sampled)
        if key.may_be_an_id:
            rows = self.source.whole_groups(key.name)
            if own := Key.of(key.name, rows.columns[key.name]):
                return KeyedRows(own, Randomisation(replace(rows, clusters=None), self.uses_actions))
        return KeyedRows(key._replace(has_few_rows=False), self.sampled, self.source.share)

    @cached_property
    def _keys(self) -> list[KeyedRows]:
        sample, found = self.sampled.rows, []
        if not self.single_rows or sample.counts is not None:
            return []
        for name, column in sample.columns.items():
            if name not in self.outcomes and (key := self.keys.once(name, partial(Key.of, name, column))):
                found.append(self._keyed(key))
        return found

    @cached_property
    def dependence(self) -> Dependence | None:
        return find_dependence(self._keys, self.source, self.rows)

    def _every_row(self, grouping: Grouping, by: str | None = None) -> Randomisation:
        """Where no groups are given, any that were found stand in."""
        if grouping is None and self.dependence:
            grouping = self.dependence.key.name
        if grouping is None and by is None and self.source.share == 1:
            return self.sampled
        return Randomisation(self.source.every_row(grouping, by), self.uses_actions)

    def _design_effect(self, grouping: Grouping) -> float:
        """Of the mean ratio."""
        if not self.randomised or (grouping is None and not self.dependence):
            return 1.0
        return self._every_row(grouping).design_effect

    def later_contexts(self, contexts: pd.DataFrame, grouping: Grouping) -> list[int]:
        """The positions of the columns that predict the action."""
        if not self.randomised or contexts.empty:
            return []
        return self._every_row(grouping).later_columns((column for _, column in contexts.items()), levels.CONTEXTS)

    def _carry_over(self, grouping: Grouping) -> Iterator[Finding]:
        def tested(rows: CheckedRows) -> Randomisation:
            return Randomisation(rows, self.uses_actions)

        tests = []
        if grouping is None:
            for key, randomisation, _ in self._keys:
                if key.identifies:
                    rows = replace(randomisation.rows, clusters=key.clusters)
                    tests.append((*tested(rows).carry_over(key.detrended), repr(key.name)))
        elif (rows := self.source.whole_groups(grouping)).n:
            tests.append((*tested(rows).carry_over(), repr(grouping) if isinstance(grouping, str) else "group"))
        p_value, effect, name = min(tests, default=(1.0, 0.0, ""))
        if p_value * max(len(tests), 1) < levels.CARRY_OVER:
            yield _carry_over(name, effect)

    def _run(self, grouping: Grouping) -> Iterator[Finding]:
        sample, mismatch = self.sampled.rows, None
        if self.randomised and self.source.may_mismatch(self.uses_actions):
            mismatch = self._every_row(grouping).mismatch(levels.ALLOCATION)
        yield from of_one_action(sample, self.source.other_columns)
        if self.single_rows:
            if grouping is None and self.dependence:
                yield self.dependence.finding
            yield from rounded_propensities(sample, self.rows, mismatch, partial(self._design_effect, grouping))
            yield from misread_counts(sample)
            if self.source.share == 1:
                yield from summary_row(sample)
            if self.randomised and mismatch is None:
                yield from self._carry_over(grouping)
        if mismatch is not None:
            yield _mismatch_finding(mismatch, float(np.ptp(self.rows.reward_extremes)))

    def findings(self, grouping: Grouping) -> list[Finding]:
        return self._found.once(as_key(grouping), lambda: list(self._run(grouping)))

    def _run_on_segments(self, grouping: Grouping, by: str) -> Iterator[Finding]:
        every_row = self._every_row(grouping, by)
        if every_row.predicts_action(Levels.of(every_row.rows.segments, _MOST_SEGMENTS)) < levels.SEGMENTS:
            yield _later_segments(by)

    def segment_findings(self, grouping: Grouping, by: str) -> list[Finding]:
        if not self.randomised:
            return []
        return self._found.once((as_key(grouping), by), lambda: list(self._run_on_segments(grouping, by)))

    def in_segments(self, by: str) -> Checks:
        return SegmentChecks(self, self, by)


@dataclass(frozen=True)
class SegmentChecks:
    whole: Checks
    log: LogChecks
    by: str

    def findings(self, grouping: Grouping) -> list[Finding]:
        return self.log.segment_findings(grouping, self.by) + self.whole.findings(grouping)

    def in_segments(self, by: str) -> Checks:
        return replace(self, by=by)


def training_findings(column: str, marks: Iterable[object]) -> list[Finding]:
    """`marks` are the cells of the `column` that says which rows the candidate was trained on."""
    if not any(identity(mark) == "1" for mark in set(marks)):
        return []
    message = Note(
        "The candidate was trained on the rows that {column!r} marks, so its value there is overstated. Evaluate it "
        "on the others, as {by} does, or on a later log.",
        column=column,
        by=Option("by", column),
    )
    return [Finding("unreliable", message, "the candidate was fitted to this log")]
