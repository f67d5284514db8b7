"""Every check of a log against the assumptions. They run together, once, when a result first needs them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._labels import examples, identity
from .._logs.losses import UnevenLoss
from .._memo import Memo, as_key
from .._notes import Note, Option, reading_option
from .._samples.assumptions import Checks, Finding, Grouping
from .._samples.weighted import WeightedSample
from .._text import normal
from . import levels
from .dependence import Dependence, Key, KeyedRows, find_dependence
from .inspection import misread_counts, missing_codes, rounded_propensities, summary_row
from .propensities import of_one_action
from .randomisation import Levels, Mismatch, Randomisation
from .rows import CheckedRows, RowSource
from .strata import may_be_of_the_action, uneven_allocation

_MOST_SEGMENTS = 50
_GRAVE_MISMATCH = 0.2
"""Of the rewards' range. A doubt as large leaves the log nothing to say."""


def _doubt(share: float, reward_span: float, message: Note, caveat: str) -> Finding:
    """Where this `share` of the decisions may have earned anything."""
    return Finding("unreliable" if share > _GRAVE_MISMATCH else "caution", message, caveat, share * reward_span)


def uneven_loss_finding(loss: UnevenLoss, reward_span: float) -> Finding:
    message = Note(
        "The rows that were dropped lean to the action {action!r}: {share:.1%} of its rows, against {others:.1%} of "
        "the "
        "others. Those that remain may not be alike. Find out why they are missing, or fill them in.",
        action=loss.action,
        share=loss.share,
        others=loss.share_of_others,
    )
    return _doubt(loss.share - loss.share_of_others, reward_span, message, "the dropped rows lean to one action")


def _mismatch_finding(mismatch: Mismatch, reward_span: float, is_grouped: bool) -> Finding:
    action = mismatch.residual.action
    by_user = Note(" If the action was drawn once for each user, pass {groups}.", groups=Option("groups"))
    message = Note(
        "{what} was taken {times:.3g} times as often as its propensities imply, too far from 1 for chance: a "
        "sample-ratio mismatch. Check that each propensity is that of its row's own action, and that no rows were "
        "lost, filtered or down-sampled. If the arms were planned unequal, say so, as in {allocation}.{by_user}",
        what="What the candidate chooses" if action is None else f"The action {examples([action])}",
        times=1 + mismatch.excess,
        allocation=reading_option("propensity", "A=4,B=1"),
        by_user="" if is_grouped else by_user,
    )
    found = _doubt(mismatch.doubt, reward_span, message, "the propensities do not fit the actions")
    return found._replace(last_resort=True)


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
    time: str | None = None
    """Its column, where one was named."""
    other_outcomes: tuple[str, ...] = ()
    states_spread: bool = False
    """Whether counted rows came with their standard deviation."""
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

    def _uneven_allocation(self, grouping: Grouping) -> Iterator[Finding]:
        if grouping is None and self.dependence:
            grouping = self.dependence.key.name
        later = {normal(str(name)) for name in (*self.outcomes, *self.other_outcomes)}
        columns = {
            name: self.keys.once(("levels", name), partial(Levels.as_written, column))
            for name, column in self.source.other_columns(self.time).items()
            if normal(name) not in later and (name == self.time or not may_be_of_the_action(self.sampled, column))
        }
        if columns:
            rows = replace(self.sampled.rows, clusters=self.source.clusters_in_sample(grouping))
            tested = self.sampled if grouping is None else Randomisation(rows, self.uses_actions)
            yield from uneven_allocation(tested, columns, self.time)

    def _run(self, grouping: Grouping) -> Iterator[Finding]:
        sample, mismatch = self.sampled.rows, None
        if self.randomised and self.source.may_mismatch(self.uses_actions):
            mismatch = self._every_row(grouping).mismatch(levels.ALLOCATION)
        yield from of_one_action(sample, self.source.other_columns)
        if self.single_rows:
            if grouping is None and self.dependence:
                yield self.dependence.finding
            yield from rounded_propensities(sample, self.rows, mismatch, partial(self._design_effect, grouping))
            yield from misread_counts(sample, self.states_spread)
            yield from missing_codes(sample)
            if self.source.share == 1:
                yield from summary_row(sample)
            if self.randomised and mismatch is None:
                yield from self._carry_over(grouping)
            if self.randomised:
                yield from self._uneven_allocation(grouping)
        if mismatch is not None:
            yield _mismatch_finding(mismatch, float(np.ptp(self.rows.reward_extremes)), grouping is not None)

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
