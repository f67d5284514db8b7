"""All that `evaluate` found, as the terminal, the JSON and the pages share it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from .._decisions import overtaking
from .._decisions.comparison import contenders_of
from .._decisions.records import as_record
from .._decisions.wording import spoken
from .._inference.interval import APPROXIMATE
from .._logs.reading import Reading
from .._notes import Note, Option
from .._ranking import Contender, rank
from .._text import for_json
from .._types import Record
from .._version import __version__
from .entry import Entry, deciding_estimator


class Fault(NamedTuple):
    """A warning, and the result that it is about, if any."""

    note: Note
    about: Entry | None = None

    def __str__(self) -> str:
        return str(self.note) if self.about is None else f"{self.about.name}: {self.note}"


def _faults_of(result: Entry) -> Iterator[Fault]:
    for warning in result.comparison.diagnosis.warnings:
        yield Fault(warning, result)
    caveat = result.comparison.caveat
    if result.fit.sample.value_range and caveat not in (
        None,
        APPROXIMATE,
        *result.fit.sample.assumptions.premises.provisos,
    ):
        yield Fault(Note("the interval is not guaranteed, as {caveat}.", caveat=Note.verbatim(str(caveat))), result)


@dataclass(frozen=True)
class Summary:
    whole: list[Entry]
    """On the whole log."""
    in_segments: list[Entry]
    reading: Reading
    notes: list[str]
    by: str | None
    true_value: float | None = None
    version: str = __version__

    @property
    def results(self) -> list[Entry]:
        return self.in_segments or self.whole

    @property
    def confidence_level(self) -> float:
        return self.whole[0].comparison.case.levels.confidence_level

    @property
    def baseline(self) -> str | None:
        name = self.whole[0].comparison.case.baseline
        return None if name is None else str(name)

    @property
    def reference(self) -> str:
        return spoken(self.baseline, "the baseline") if self.baseline is not None else "the logging policy"

    @property
    def is_over_logger(self) -> bool:
        """Whether the reference is what is in use now."""
        return self.whole[0].comparison.is_over_logger

    @property
    def assumes_no_confounder(self) -> bool:
        return any(result.comparison.assumes_no_confounder for result in self.overall)

    @property
    def several_outcomes(self) -> bool:
        return self.whole[0].outcome.name is not None

    def _deciding(self, results: list[Entry]) -> list[Entry]:
        estimator = deciding_estimator([result.comparison for result in self.whole])
        return [result for result in results if result.estimator == estimator]

    @cached_property
    def headlines(self) -> list[Entry]:
        return self._deciding(self.results)

    @cached_property
    def compared(self) -> list[Entry]:
        """The headlines but for the baseline's own."""
        return [result for result in self.headlines if not result.comparison.case.is_baseline]

    @cached_property
    def deciding(self) -> list[Entry]:
        """What `headlines` would be with no segments."""
        return self._deciding(self.whole)

    @cached_property
    def overall(self) -> list[Entry]:
        """What `compared` would be with no segments."""
        return [result for result in self.deciding if not result.comparison.case.is_baseline]

    @property
    def goals(self) -> list[Entry]:
        return [result for result in self.overall if not result.outcome.is_guardrail]

    @property
    def contenders(self) -> list[Contender]:
        return contenders_of(result.comparison for result in self.deciding)

    @property
    def selected(self) -> str | None:
        """The first in rank, where there are several."""
        best, *others = rank(self.contenders)
        return str(best.name) if others else None

    def outcome_of(self, result: Entry) -> str:
        if result.outcome.name:
            return result.outcome.name
        return self.reading.columns.get("reward", "reward") if result.outcome.is_mean else str(result.outcome.statistic)

    @property
    def assumptions(self) -> list[str]:
        """Each once, with the names of the results that rest on it unless all do."""
        resting = defaultdict[str, list[str]](list)
        for result in self.compared:
            for sentence in result.comparison.assumptions:
                resting[sentence].append(result.name)

        def whose(names: list[str]) -> str:
            listed = ", ".join(names) if len(names) <= 3 else f"{len(names)} of the comparisons"
            return "" if len(names) == len(self.compared) else f" (For {listed}.)"

        return [sentence + whose(names) for sentence, names in resting.items()]

    @property
    def n(self) -> int:
        return self.whole[0].diagnostics.n

    @property
    def description(self) -> str:
        size = f"{self.n:,} {self.whole[0].fit.sample.units.kind}{'s' * (self.n != 1)}."
        chosen = ", ".join(f"{role} = {name}" for role, name in self.reading.columns.items())
        return f"{size} Columns: {chosen}." if chosen else size

    @property
    def faults(self) -> list[Fault]:
        """The warnings about this log, as opposed to remarks on any log of its kind."""
        left_out = [f"{count} {reason}." for reason, count in self.reading.skipped.items()]
        found = [Fault(Note.verbatim(text)) for text in left_out + self.reading.warnings]
        for result in self.headlines:
            found += _faults_of(result)
        for result in self.overall:  # Beside segments, whose own warnings mostly say enough.
            if self.by and result.is_unreliable:
                found += _faults_of(result)
        return found

    @property
    def warnings(self) -> list[Fault]:
        if all(result.fit.sample.value_range or not result.outcome.is_mean for result in self.headlines):
            return self.faults
        remark = "Rewards are not all 0 or 1, so intervals are approximate. {option} gives limits."
        return [*self.faults, Fault(Note(remark, option=Option("reward_range")))]

    def _json_of(self, result: Entry) -> Record:
        found: Record = {"target": result.target, "estimator": result.estimator}
        if result.segment is not None:
            found["segment"] = str(result.segment)
        if self.several_outcomes:
            found["outcome"] = result.outcome.name
        found |= for_json(as_record(result.comparison))
        found |= {"n": result.diagnostics.n, "logging_value": result.comparison.case.logging_value}
        if isinstance(curve := result.fit.shown.get("examination_"), pd.DataFrame):
            found["examination"] = curve.reset_index().to_dict("records")
        if (learning := result.fit.sample.learning) is not None:
            found["replay"] = overtaking.as_json(result.comparison, learning)
        return found | {"diagnostics": result.diagnostics.to_dict()}

    def to_json(self) -> Record:
        found = {
            "n": self.n,
            "results": list(map(self._json_of, self.results)),
            "warnings": list(map(str, self.warnings)),
            "notes": self.notes,
            "columns": self.reading.columns,
            "skipped": self.reading.skipped,
            "selected": self.selected,
            "baseline": self.baseline,
            "confidence_level": self.confidence_level,
            "version": self.version,
        }
        if self.by:
            found["overall"] = list(map(self._json_of, self.whole))
        return found if self.true_value is None else found | {"true_value": self.true_value}
