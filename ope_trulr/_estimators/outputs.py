"""The outputs that an estimator was fitted to. Where they are several, their answers are joined."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar, cast

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._columns.names import COUNT
from .._inference.diagnostics import Diagnostics
from .._inference.interval import Interval
from .._logs.contexts import Contexts
from .._memo import Memo
from .._statistics.measurement import Statistic
from .._statistics.study import Spec, Study
from .._types import Array, Record
from .._units.memory import InMemory, source_of
from .._units.reading import Passed
from .._units.source import Scanned
from .fitted import Fitted
from .gradient import Gradient

T = TypeVar("T")
_STATUSES = ("ok", "caution", "unreliable")


class Outputs(Protocol):
    @property
    def only(self) -> Fitted: ...

    @property
    def attributes(self) -> Record: ...

    def answer(self, ask: Callable[[Fitted], T]) -> T:
        """With several outputs, each number in it has an entry for each."""

    def value_on(self, spec: Spec, passed: Passed) -> float: ...


@dataclass(frozen=True)
class _OneOutput:
    only: Fitted

    @property
    def attributes(self) -> Record:
        return self.only.attributes

    def answer(self, ask: Callable[[Fitted], T]) -> T:
        return ask(self.only)

    def value_on(self, spec: Spec, passed: Passed) -> float:
        return self.only.measurement.value_on(Study(source_of(passed)), spec)


class _Table(NamedTuple):
    """Several rewards of the same draws."""

    names: pd.Index | None
    """None for the columns of an array."""
    each: list[Passed]

    @property
    def labels(self) -> list[object] | int:
        return len(self.each) if self.names is None else self.names.tolist()

    def sources(self) -> list[InMemory]:
        """They share the densities of the draws."""
        memo = Memo()
        return [InMemory(passed, by_row=memo) for passed in self.each]


def _table_of(passed: Passed, spec: Spec) -> _Table | None:
    """Where y is such a table: it has no column named reward, and none of a bandit log's."""
    if passed.y is None or isinstance(passed.y, Scanned) or not spec.sampling.is_simulation:
        return None
    if (frame := as_frame(passed.y)) is None:
        table = np.asarray(passed.y)
        if table.ndim != 2 or table.shape[1] < 2:
            return None
        return _Table(None, [passed.with_log(np.ascontiguousarray(column)) for column in table.T])
    time = spec.sampling.time
    roles = {"source", "sample_weight", COUNT, time if isinstance(time, str) else COUNT}
    names = [name for name in frame.columns if name not in roles]
    if len(names) < 2 or {"reward", "action", "propensity"} & set(names):
        return None
    others, columns = frame.drop(columns=names), Contexts(None, frame, len(frame))
    return _Table(pd.Index(names), [passed.with_log(others.assign(reward=columns.numbers(name))) for name in names])


@dataclass(frozen=True)
class _SeveralOutputs:
    table: _Table
    each: list[Fitted]

    @property
    def only(self) -> Fitted:
        raise AttributeError("This is for one output, and the estimator was fitted to several. Fit it to that one.")

    @property
    def attributes(self) -> Record:
        return self.each[0].of_ratios

    def answer(self, ask: Callable[[Fitted], T]) -> T:
        return cast(T, self._joined(list(map(ask, self.each))))

    def value_on(self, spec: Spec, passed: Passed) -> float:
        given = _table_of(passed, spec)
        if given is None or given.labels != self.table.labels:
            raise ValueError(f"y must have the {len(self.each)} outputs that were fitted, in the same order.")
        pairs = zip(self.each, given.sources(), strict=True)
        return cast(float, self._stacked([own.measurement.value_on(Study(source), spec) for own, source in pairs]))

    def _stacked(self, answers: Sequence[float | Array]) -> Array | pd.Series | pd.DataFrame:
        """With the outputs along the last axis, by name where they have one."""
        values = np.array(answers).T
        if self.table.names is None:
            return values
        return (
            pd.Series(values, self.table.names) if values.ndim == 1 else pd.DataFrame(values, columns=self.table.names)
        )

    def _diagnostics(self, each: Sequence[Diagnostics]) -> Diagnostics:
        """The figures of the output that fares worst, and the warnings of all."""
        names = range(len(each)) if self.table.names is None else self.table.names
        ranked = sorted(zip(names, each, strict=True), key=lambda pair: -_STATUSES.index(pair[1].status))
        (name, worst), warnings = ranked[0], [f"Output {n!r}: {text}" for n, d in ranked for text in d.warnings]
        return (
            replace(worst, verdict=f"Output {name!r}: {worst.verdict}", warnings=tuple(warnings)) if warnings else worst
        )

    def _joined(self, answers: list[object]) -> object:
        if isinstance(first := answers[0], Diagnostics):
            return self._diagnostics(cast(list[Diagnostics], answers))
        if not isinstance(first, Interval | Gradient):
            return self._stacked(cast(list[float], answers))
        ends = [self._stacked(end) for end in zip(*cast(list[Gradient], answers), strict=True)]
        if isinstance(first, Gradient):
            return Gradient(*ends)
        intervals = cast(list[Interval], answers)
        weakest = next((each for each in intervals if not each.guaranteed), first)
        assumptions = tuple(dict.fromkeys(sentence for each in intervals for sentence in each.assumptions))
        low, high = cast(list[float], ends)
        return Interval(low, high, weakest.method, weakest.confidence_level, weakest.caveat, assumptions)


def fit_outputs(statistic: Statistic, spec: Spec, passed: Passed) -> Outputs:
    table = None if any(statistic.columns) else _table_of(passed, spec)
    if table is None:
        return _OneOutput(Fitted.of(statistic, spec, passed, source_of(passed)))
    return _SeveralOutputs(table, [Fitted.of(statistic, spec, source.passed, source) for source in table.sources()])
