"""A log's checked columns by role, on their engine."""

from __future__ import annotations

import functools
import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import narwhals as nw
import pandas as pd

from .._checks import LIMITS, LOGARITHM_HINT
from .._columns.engines import LABELS, MOST_ACTIONS, Engine, Frame, Wanted, collect, count_rows, open_paths
from .._columns.file_engine import Files
from .._columns.frame_engine import Foreign
from .._columns.names import COUNT, SD, find, find_action, likely_actions
from .._columns.table import UNSAVED
from .._columns.vocabulary import Vocabulary, as_text
from .._columns.workspace import DROP_HINT, INVALID, Workspace
from .._labels import NO_NUMBER, examples
from .._memo import Memo
from .._notes import Note, Option, reading_option
from .column_types import typed_labels
from .derivation import CHECK, EXTRA
from .losses import UnevenLoss, uneven_loss
from .meanings import Derived, Meanings, holds_chances, is_empty
from .reading import Reading

JOINED = " / "
"""Stands between the values of several columns that make a segment, and between their names."""
EVENTS = "events"
"""The alias of the column that says how many events a row sums up."""
_MOST_SEGMENTS = 10_000
_FEW_WORDS = 10
_EMPTY_REWARD = Note(
    "If that means that nothing happened, pass {option}: dropping such rows would bias the result.",
    option=reading_option("missing_reward", 0),
)


def check_segments(count: int, column: str) -> None:
    if count > _MOST_SEGMENTS:
        raise ValueError(
            f"The column {column!r} has over {_MOST_SEGMENTS:,} values. Use a coarser one, such as the day."
        )


def _valid(wanted: Wanted, quick: bool = False) -> dict[str, nw.Expr]:
    """For each checked alias, whether its cell is allowed.

    DuckDB answers comparisons, and even isnan, from Parquet's statistics, which leave NaN out; multiplying by 0
    makes it look. The `quick` rules skip that, for use where a NaN will show in the sums.
    """
    rules = {}
    for alias, (_, kind) in wanted.items():
        cell = nw.col(alias)
        if kind in LABELS:
            rules[alias] = ~cell.is_null()
        elif kind in LIMITS:
            inside = (cell >= LIMITS[kind][0]) & (cell <= LIMITS[kind][1])
            inside = inside & (cell == cell.floor()) if kind == "count" else inside
            rules[alias] = inside if quick else (inside & (cell * 0 == 0)).fill_null(False)
    return rules


def all_valid(wanted: Wanted, quick: bool = False) -> nw.Expr:
    return functools.reduce(operator.and_, _valid(wanted, quick).values() or [nw.lit(True)])


class Segment(NamedTuple):
    column: str
    value: Hashable = None
    """None stands for all of them: the whole log, whose passes also serve its segments."""


@dataclass(frozen=True)
class Scan:
    engine: Engine
    space: Workspace
    wanted: Wanted
    continuous: bool
    screened: Wanted
    """The columns for which invalid rows are dropped and counted, if that was asked for."""
    meanings: Meanings = field(default_factory=Meanings)
    uneven_offers: str | None = None
    """Why `uniform` cannot be used, where only some files say how many actions were offered."""
    uneven_loss: UnevenLoss | None = None
    segment: Segment | None = None
    memo: Memo = field(default_factory=Memo)
    """The results of passes over the rows, which segments and outcomes share."""

    @classmethod
    def open(cls, engine: Engine, space: Workspace, wanted: Wanted, continuous: bool, meanings: Meanings) -> Scan:
        if space.drop_invalid:
            frame = meanings.select(engine, wanted)
            space.skipped[INVALID] += (invalid := count_rows(frame.filter(~all_valid(wanted))))
            for alias in meanings.outcomes_in(wanted) if invalid and meanings.missing_reward is None else ():
                if empty := count_rows(frame.filter(is_empty(alias, frame.collect_schema().names()))):
                    space.warn(f"{empty:,} rows are dropped as {wanted[alias][0]!r} is empty. {_EMPTY_REWARD}")
        scan = cls(engine, space, wanted, continuous, wanted, meanings)
        return replace(scan, uneven_loss=scan._uneven_loss()) if space.drop_invalid and invalid else scan

    def _uneven_loss(self) -> UnevenLoss | None:
        """Among the rows that are dropped."""
        found = [self.columns["action"]] if "action" in self.wanted else likely_actions(self.engine.names)
        if len(found) != 1 or self.continuous:
            return None
        frame = self.meanings.select(self.engine, {**self.wanted, "arm": (found[0], "choice")})
        events = nw.col(COUNT).fill_null(1.0) if self.counted else nw.lit(1.0)
        frame = frame.with_columns(rows=events, lost=events * (~all_valid(self.wanted)).cast(nw.Float64))
        sums = frame.filter(~nw.col("arm").is_null()).group_by("arm").agg(nw.col("rows", "lost").sum())
        return uneven_loss(collect(sums.head(MOST_ACTIONS)).set_index("arm"))

    @property
    def columns(self) -> dict[str, str]:
        return {alias: name for alias, (name, _) in self.wanted.items() if not alias.startswith((EXTRA, CHECK))}

    @property
    def skipped(self) -> dict[str, int]:
        return {reason: count for reason, count in self.space.skipped.items() if count > 0}

    @property
    def reading(self) -> Reading:
        features = list(self.engine.tables[0].features) if isinstance(self.engine, Files) else []
        notes, warnings = list(self.space.notes), list(self.space.warnings)
        return Reading(self.columns, notes, warnings, self.skipped, features, self.engine.implied, self.uneven_loss)

    @property
    def by(self) -> str | None:
        return self.segment.column if self.segment else None

    @property
    def part(self) -> Hashable:
        """The value of `by` in these rows, or None where they are the whole log."""
        return self.segment.value if self.segment else None

    @property
    def whole(self) -> Scan:
        """All the segments' rows."""
        return replace(self, segment=self.segment and Segment(self.segment.column))

    @property
    def is_on_cluster(self) -> bool:
        engine = self.engine.frame.implementation if isinstance(self.engine, Foreign) else None
        return engine is not None and (engine.is_spark_like() or engine.is_dask())

    @property
    def counted(self) -> bool:
        return COUNT in self.wanted

    def times_events(self, term: nw.Expr) -> nw.Expr:
        return term * nw.col(EVENTS) if self.counted else term

    @property
    def events(self) -> nw.Expr:
        return (nw.col(EVENTS).sum() if self.counted else nw.len()).alias("count")

    def frame(self, more: Wanted) -> tuple[Frame, Wanted]:
        """The rows of this segment, and all the columns that they have."""
        wanted = {**self.wanted, **more}
        if self.segment:
            wanted["segment"] = (self.segment.column, "label")
        frame = self.meanings.select(self.engine, wanted)
        if self.space.drop_invalid:
            frame = frame.filter(all_valid(self.screened))
        if self.counted:
            frame = frame.with_columns(**{EVENTS: nw.col(COUNT)})
            frame = frame.filter((nw.col(EVENTS) != 0).fill_null(True))
        if self.part is not None:
            frame = frame.filter(nw.col("segment") == self.part)
        return frame, wanted

    def valid_rows(self, more: Wanted) -> Frame:
        frame, wanted = self.frame(more)
        return frame.filter(all_valid(wanted, quick=True)) if wanted else frame

    def check(self, frame: Frame, wanted: Wanted) -> None:
        """Stop at the first bad cell, if there is one."""
        flags = {f"{alias}_ok": rule for alias, rule in _valid(wanted).items()}
        place, row = self.engine.first(frame.with_columns(**flags), ~all_valid(wanted))
        for alias in (alias for alias in wanted if not row.get(f"{alias}_ok", True)):
            name, kind = wanted[alias]
            problem = self._problem(alias, name, kind, row.get(f"{alias}_text", row[alias]), row[alias])
            raise ValueError(f"{place or self.engine.name}, column {name!r}: {problem}")

    def _words_in(self, name: str) -> list[str]:
        """Its labels, if they are a few words and no numbers."""
        if (
            name in self.meanings.derived
            or (found := Vocabulary.of(self.engine.select({"words": (name, "choice")}), "words")) is None
        ):
            return []
        words = [word for word in found.labels if word not in NO_NUMBER]
        return words if len(words) <= _FEW_WORDS and not any(map(str.isdigit, "".join(words))) else []

    def _problem(self, alias: str, name: str, kind: str, cell: object, value: float | str | None) -> str:
        """What is wrong with a `cell` that was read as `value`."""
        if cell == UNSAVED:
            return (
                "the cell is a formula with no saved value. Open the workbook in a spreadsheet program and save it, "
                "or write values in place of formulas."
            )
        shown = "the cell is empty" if cell is None or not str(cell).strip() else f"the value is {str(cell)[:80]!r}"
        hint, is_outcome = "", alias in self.meanings.outcomes_in(self.wanted)
        successes = self.meanings.totals and SD not in self.wanted
        if is_outcome and (cell is None or str(cell).strip() in NO_NUMBER) and not successes:
            return f"{shown}, but it must be a number. {_EMPTY_REWARD} If it was lost, correct it, {DROP_HINT}."
        if is_outcome and value is None and (words := self._words_in(name)):
            return (
                f"{shown}, but it must be a number. The column holds {examples(words)}: say which counts as 1, as in "
                f"{reading_option('reward', f'{name}={words[0]}')}."
            )
        if is_outcome and successes:
            return (
                f"{shown if cell is not None else 'the total is missing or wrong'}, but with {Option('totals')} it "
                f"must be a whole number from 0 to the row's count. Correct it, {DROP_HINT}."
            )
        if kind not in LABELS and value is None and ("." in str(cell) or "," in str(cell)):
            hint = f" For another decimal mark, pass {reading_option('decimal')}."
        elif isinstance(value, float) and holds_chances(alias, kind):
            if alias == "propensity" and self.meanings.treated is not None:
                shown += f", which gives the logged action a probability of {value:g}"
            elif self.meanings.logarithms:
                shown += f", which as a logarithm stands for {value:g}"
            elif value < 0 or (value == 0 and alias == "propensity"):
                hint = str(LOGARITHM_HINT)
        if kind == "probability" and cell is not None and (value is None or (isinstance(value, float) and value > 1)):
            choice = Option("choice", name, within="DeterministicPolicy")
            hint += f" If the column holds the chosen actions, pass {choice}."
        rule = "filled in" if kind in LABELS else LIMITS[kind][2]
        return f"{shown}, but it must be {rule}. Correct it, {DROP_HINT}.{hint}"

    def refuse_empty(self, rows: int) -> None:
        if not rows:
            left_out = "".join(f" {count} {reason}." for reason, count in self.skipped.items())
            raise ValueError(f"{self.engine.name} is empty: it has no usable rows.{left_out} Pass a fuller log.")

    def action(self) -> Wanted:
        name = self.columns.get("action") or find_action(self.engine.names, self.engine.name)
        return {"action": (name, "choice")}

    def label_counts(self, name: str, kind: str) -> pd.Series | None:
        """Those that reading the files has already given, if they are of just the rows that count."""
        is_changed = self.space.drop_invalid or self.counted or name in self.meanings.derived
        if not isinstance(self.engine, Files) or kind != "choice" or is_changed:
            return None
        return self.engine.label_counts(name)

    def vocabulary(self, alias: str, more: Wanted) -> Vocabulary | None:
        """Of a column of labels in the whole log; None where they are too many."""

        def count_labels() -> Vocabulary | None:
            if (counts := self.label_counts(*more[alias])) is not None:
                return Vocabulary(counts)
            return Vocabulary.of(self.whole.frame(more)[0], alias)

        return self.memo.once(("vocabulary", more[alias]), count_labels)

    def count_actions(self) -> int:
        if self.uneven_offers:
            raise ValueError(self.uneven_offers)
        if actions := self.vocabulary("action", self.action()):
            count = len(actions.labels)
        else:
            distinct = self.whole.frame(self.action())[0].select("action").drop_nulls().unique()
            count = self.memo.once("actions", lambda: count_rows(distinct))
        self.space.note(f"uniform spreads over the {count} actions in the log.")
        return count

    def alias(self, role: str, name: str) -> str:
        """Differs from column to column, so that two candidates fit in one frame."""
        return f"{role}{find(name, self.engine.names, self.engine.name)}"

    def combined(self, columns: Sequence[str]) -> str:
        """The name of a column with each combination of these columns' values, which is added if there are several."""
        open_paths(self.engine, columns)
        if (name := JOINED.join(columns)) not in self.engine.names and len(columns) > 1:
            needs = {self.alias("part", column): (column, "label") for column in columns}
            self.derive(name, Derived(needs, nw.concat_str(map(as_text, needs), separator=JOINED)))
        return name

    def derive(self, name: str, column: Derived) -> None:
        """Add a column that is worked out from others."""
        self.meanings.derived[name] = column
        if name not in self.engine.names:
            self.engine.names.append(name)

    def split(self, by: str) -> dict[Hashable, Scan]:
        if self.segment:
            raise ValueError("This log is already one segment. Split the whole log by a combined column.")
        frame, wanted = self.frame({"segment": (by, "label")})
        cells = collect(frame.select("segment").unique().head(_MOST_SEGMENTS + 1))["segment"]
        self.refuse_empty(cells.size)
        if cells.isna().any():
            self.check(frame, wanted)
        check_segments(cells.size, by)
        pairs = sorted(zip(typed_labels(cells).tolist(), cells.tolist(), strict=True))
        return {label: replace(self, segment=Segment(by, cell)) for label, cell in pairs}
