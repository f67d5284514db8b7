"""The one route from a question and a source to comparisons. `compare`, `evaluate` and the learner all take it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

from .._decisions.cases import Case, allowing_for_correlation, take_sums_together
from .._decisions.comparison import Comparison
from .._decisions.judgement import judge
from .._decisions.outcomes import Outcome
from .._logs.contexts import names_columns
from .._logs.reading import Reading
from .._memo import Memo
from .._samples import runs
from .._statistics.evidence import Contrast, Levels
from .._statistics.measurement import Measurement
from .._statistics.study import Spec, Study
from .._units.sampling import AmongSegments, Sampling
from .._units.source import Source
from .arrays import arrays_as_columns, source_of_ratios
from .candidates import Ratios
from .engines import chosen_source
from .pieces import condensed
from .question import Question
from .segments import Segmented, refuse_action_as_segment, segmented

_Key: TypeAlias = tuple[Hashable, Outcome, str]
"""A candidate's name, an outcome, and an estimator's name."""


class Answer(NamedTuple):
    overall: list[Comparison]
    """On the whole log, for each candidate, outcome and estimator in turn."""
    in_segments: list[Comparison]
    reading: Reading
    notes: list[str]
    """Where another route could have given a slightly different answer."""


@contextlib.contextmanager
def _naming(candidate: Hashable) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Candidate {candidate!r}: {error}") from error


@dataclass
class _Inquiry:
    """The question, put to the whole log or to one segment."""

    question: Question
    source: Source
    segment: Hashable = None
    segments: int = 1
    among: Mapping[_Key, AmongSegments] = field(default_factory=dict)
    _made: Memo = field(default_factory=Memo)

    @cached_property
    def _shared_study(self) -> Study:
        return Study(self.source)

    def _study(self, name: Hashable) -> Study:
        if not isinstance(ratios := self.question.candidates[name], Ratios):
            return self._shared_study
        return self._made.once(("study", name), lambda: Study(source_of_ratios(self.source, ratios)))

    @property
    def _keys(self) -> list[_Key]:
        return list(itertools.product(self.question.candidates, self.question.outcomes, self.question.specs))

    def _spec(self, key: _Key) -> Spec:
        return self.question.spec_for(*key).varied(among=self.among.get(key))

    def _samplings(self) -> Iterator[Sampling]:
        """Of every column that an outcome reads."""
        for key in self._keys:
            sampling, outcome = self._spec(key).sampling, key[1]
            for column in outcome.statistic.columns:
                yield replace(sampling, outcome=column, reward_model=sampling.reward_model if outcome.is_mean else None)

    def _measure(self, key: _Key) -> Measurement:
        name, outcome, _ = key
        with _naming(name):
            outcome.statistic.check_method(self.question.method)
            return outcome.statistic.measure(self._study(name), self._spec(key))

    def _measured(self, key: _Key) -> Measurement:
        return self._made.once(key, partial(self._measure, key))

    def _of_logger(self, key: _Key) -> Measurement | None:
        """All the candidates share it."""
        name, outcome, _ = key
        with _naming(name):
            return self._made.once(
                outcome, lambda: outcome.statistic.measure_logger(self._study(name), self._spec(key))
            )

    def _case(self, key: _Key, levels: Levels) -> Case:
        (name, outcome, estimator), baseline, groups = key, self.question.baseline, self.question.groups
        of_baseline = None if baseline is None else self._measured((baseline, outcome, estimator))
        own, of_logger = self._measured(key), self._of_logger(key)

        value = self._study(name).estimand(own.fit.sample, groups)
        base = self._study(baseline).estimand(of_baseline.fit.sample, groups) if of_baseline else None
        logged = of_logger.fit.sample if of_logger else None
        if base is value and name != baseline:  # The same policy under another name is a rival all the same.
            value = self._made.once((name, value), partial(replace, value))
        contrast = self._made.once((value, base), lambda: Contrast.of(value, base, logged))
        sampling = self._spec(key).sampling
        return Case(
            self.segment, name, outcome, estimator, baseline, sampling, own, of_baseline, of_logger, contrast, levels
        )

    def comparisons(self) -> Iterator[Comparison]:
        question = self.question
        levels = Levels(
            float(question.confidence_level),
            question.method,
            question.comparisons(self.segments),
            conditions=question.conditions,
        )
        if self.source.is_lazy:
            self._shared_study.prepare(self._samplings())
        cases = [self._case(key, levels) for key in self._keys]
        if self.source.is_lazy:
            take_sums_together(cases)
        return map(judge, allowing_for_correlation(cases))


def _in_segments(question: Question, parts: Segmented, overall: list[Comparison]) -> Iterator[Comparison]:
    """They share the whole log's probabilities, models, passes and checks."""
    count, among = len(parts.segments), {}
    for case in (each.case for each in overall):
        checks = case.sample.assumptions.checks
        among[case.candidate, case.outcome, case.estimator] = AmongSegments(str(parts.by), count, checks)
    for label, source in parts.segments.items():
        yield from _Inquiry(question, source, label, count, among).comparisons()


def _route_notes(source: Source) -> list[str]:
    notes = []
    if source.is_long:
        notes.append(
            "The checks for dependence, carry-over, rounding and counts, and the correlations between candidates, "
            f"rest on about {runs.SAMPLED_ROWS:,} rows from all over the log."
        )
    if source.is_lazy:
        notes.append(
            "The log was summed in bins on its engine, so a guaranteed interval or a quantile may differ slightly from "
            "that in memory."
        )
    return notes


def _with_group_column(question: Question, source: Source) -> tuple[Question, Source]:
    if not names_columns(question.groups, source.names):
        return question, source
    source, name = source.with_combined(question.groups)
    return replace(question, groups=name), source


def answer(question: Question, source: Source, progress: Callable[[int, int], object] | None = None) -> Answer:
    """`progress` is called with the number of results so far, and the number in all."""
    question, given = arrays_as_columns(*_with_group_column(question.on(source), source))
    refuse_action_as_segment(question, given)
    question, given = condensed(question, given)
    parts = segmented(question, chosen_source(question, given))
    total = len(question.candidates) * len(question.outcomes) * len(question.specs) * max(len(parts.segments), 1)

    def counted(comparisons: Iterator[Comparison]) -> list[Comparison]:
        found = []
        for comparison in comparisons:
            found.append(comparison)
            if progress is not None:
                progress(len(found), total)
        return found

    of_whole = _Inquiry(question, parts.whole).comparisons()
    overall = list(of_whole) if parts.segments else counted(of_whole)
    in_segments = counted(_in_segments(question, parts, overall))

    reading = source.reading  # An engine has added to it on the way.
    if parts.left_out:
        left_out = {f"rows from {question.scope.before} on left out": parts.left_out}
        reading = replace(reading, skipped=reading.skipped | left_out)
    return Answer(overall, in_segments, reading, _route_notes(parts.whole))
