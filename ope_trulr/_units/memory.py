"""The `Source` of a log in memory."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._logs.contexts import Contexts, count_rows
from .._logs.log import Log
from .._logs.reading import Reading
from .._logs.scan import JOINED
from .._memo import Memo, as_key
from .._models.logger import EstimatedPolicy, LearnedLogger, learn_logger
from .._ratios.densities import is_density
from .._ratios.probabilities import logged_propensity
from .._ratios.replaying import Experience, Goal, Learns, Replayed
from .._ratios.request import Logger, Part, Request, Target
from .._samples.runs import Runs
from .._samples.weighted import WeightedSample, needs_rows
from .._types import Array, meets
from .array_table import ArrayTable
from .own_rows import RatesRows
from .rated import RatedRows
from .rating import Rating
from .reading import Passed, needs_events, read_log
from .sampling import Sampling
from .source import Scanned, Source, source_behind


def _refuse_to_estimate(sampling: Sampling) -> None:
    if sampling.is_continuous or is_density(sampling.target):
        raise ValueError(
            "EstimatedPolicy learns a classifier, which gives no density of continuous actions. Log the densities, "
            "pass a DensityPolicy as behavior, or put the actions in bins."
        )
    if sampling.target is None:
        raise ValueError("behavior was given without a target. Pass the target too.")


@dataclass(frozen=True)
class InMemory:
    passed: Passed
    row_names: Callable[[int], str] | None = None
    """What to call a row, where its position is not what the user knows it by."""
    whole: InMemory | None = None
    """The log of which these rows are a part. It shows whether the rewards are all 0 or 1."""
    positions: Array | None = None
    """Of these rows in it, where they are a segment. They then share its policies' probabilities and its models."""
    has_segments: bool = False
    by_row: Memo = field(default_factory=Memo)
    """What policies and densities give for each row. Sources that differ only in their rewards may share it."""
    memo: Memo = field(default_factory=Memo, init=False)
    is_lazy = False

    @property
    def reading(self) -> Reading:
        return Reading.of(self.passed.log)

    @property
    def names(self) -> list[Hashable]:
        frame, X = as_frame(self.passed.log), self.passed.contexts
        contexts = None if isinstance(X, np.ndarray) else as_frame(X)
        return (
            [] if frame is None else [*frame, *self.reading.columns.values(), *([] if contexts is None else contexts)]
        )

    @property
    def actions(self) -> pd.Index:
        frame = as_frame(self.passed.log)
        contexts = Contexts(None, frame, 0 if frame is None else len(frame))
        return contexts.coded_actions[1].dropna() if contexts.action_column else pd.Index([])

    def with_combined(self, columns: Sequence[str]) -> tuple[Source, str]:
        frame, name = as_frame(self.passed.log), JOINED.join(columns)
        assert frame is not None
        codes = Contexts(self.passed.contexts, frame, len(frame)).combined(columns)
        return replace(self, passed=self.passed.with_log(frame.assign(**{name: codes}))), name

    @property
    def is_long(self) -> bool:
        frame = as_frame(self.passed.log)
        return Runs.of(count_rows(self.passed.log if frame is None else frame)) is not None

    def prepare(self, samplings: Sequence[Sampling]) -> None:
        """Each sum is taken when it is needed."""

    def _read(self, sampling: Sampling) -> tuple[Log, dict[Hashable, Logger]]:
        given = tuple(map(as_key, (sampling.behavior, sampling.time, sampling.fold_groups, sampling.action_features)))
        key = "log", sampling.outcome, sampling.gathering, needs_events(sampling), given
        return self.memo.once(key, lambda: read_log(self.passed, sampling))

    def _learnt_logger(self, sampling: Sampling, log: Log) -> LearnedLogger | None:
        """It is balanced on the rewards, so candidates can share it, and outcomes cannot."""
        if not isinstance(behavior := sampling.behavior, EstimatedPolicy):
            return None
        _refuse_to_estimate(sampling)
        return self.memo.once(("logger", as_key(behavior), as_key(log)), lambda: learn_logger(behavior, log))

    def _part(self, sampling: Sampling) -> Part | None:
        if self.whole is None or self.positions is None:
            return None
        whole, _ = self.whole.request(replace(sampling, outcome=sampling.first_column))
        if whole.log.origin is None:
            return Part(whole, self.positions)
        return Part(whole, np.flatnonzero(np.isin(whole.log.origin, self.positions)))

    def _replayed(self, learner: Learns, sampling: Sampling) -> Replayed:
        """A learner runs once, on the whole log and on the goal. Guardrails and segments score those same runs."""
        goal = sampling.goal or Goal(sampling.first_column)

        def replay() -> Replayed:
            request, _ = self.request(replace(sampling, target="uniform", outcome=goal.column, needs_events=True))
            name_row, propensities = ArrayTable(request.log, [], self.row_names).name_row, logged_propensity(request)
            return learner.replayed(Experience(request.log, propensities.values, goal.greater_is_better, name_row))

        given = map(as_key, (learner, sampling.behavior, sampling.time))
        return self.by_row.once(("replayed", goal, sampling.pooled, *given), replay)

    def _target(self, sampling: Sampling, part: Part | None) -> Target:
        if not meets(sampling.target, Learns):
            return sampling.target
        if part is None:
            return cast(Target, self._replayed(sampling.target, sampling))
        return cast(Target, cast(Replayed, part.whole.target).of_rows(part.rows))

    def request(self, sampling: Sampling) -> tuple[Request, LearnedLogger | None]:
        part = self._part(sampling)
        if part is not None and part.whole.log.origin is not None:
            sampling = replace(sampling, needs_events=True)
        log, behaviors = self._read(sampling)
        logger = self._learnt_logger(sampling, log)
        request = Request(
            log,
            self._target(sampling, part),
            behaviors if logger is None else {None: logger.policy},
            # A mixture of loggers is the logger of no episode, so there each row is taken against its own.
            pooled=sampling.pooled and sampling.has_single_rows,
            continuous=sampling.is_continuous,
            estimated=logger is not None,
            scale=sampling.scale,
            memo=self.by_row,
            part=part,
        )
        return request, logger

    def _plain_rewards(self, sampling: Sampling) -> WeightedSample:
        log, _ = self._read(sampling)
        table = self.memo.once(("rewards", as_key(log)), lambda: ArrayTable(log))
        return table.plain(table.ones, log.rewards)

    def _new_rating(self, sampling: Sampling) -> Rating:
        request, logger = self.request(sampling)
        table = ArrayTable(request.log, [] if request.pooled else list(request.behaviors), self.row_names)
        whole_log = None if self.whole is None or sampling.is_derived else self.whole._plain_rewards(sampling)
        return Rating(sampling, request, logger, table, whole_log)

    def _rating(self, sampling: Sampling) -> Rating:
        """It may be large, so it is kept only for segments to share."""
        if not self.has_segments:
            return self._new_rating(sampling)
        return self.memo.once(sampling.key, lambda: self._new_rating(sampling))

    def rated(self, sampling: Sampling) -> RatedRows:
        if meets(sampling.setting, RatesRows):
            return sampling.setting.rated(sampling, self.request(sampling)[0])
        rating = self._rating(sampling)
        part = rating.request.part
        # A segment needs a model of its own for an outcome of its own, and wherever a model's bias would count.
        needs_own_model = sampling.is_derived or sampling.face_value or sampling.is_estimated
        if self.whole is None or part is None or needs_own_model or sampling.reward_model is None:
            return rating.rows(rating.scoring)
        return rating.rows(self.whole._rating(sampling.of_whole_log).scoring.of_rows(part.rows))


def source_of(passed: Passed) -> Source:
    if isinstance(passed.log, str | os.PathLike):
        raise ValueError(f"The log is the text {str(passed.log)!r}. Open a file with read_log, or pass it to evaluate.")
    if not isinstance(passed.log, Scanned):
        return InMemory(passed)
    beside = {"X": passed.contexts, "sample_weight": passed.sample_weight, "source": passed.source}
    for name, value in beside.items():
        if value is not None:
            needs_rows(name)
    return source_behind(passed.log)
