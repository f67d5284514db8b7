"""The log so far, as a design reads it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._columns.names import COUNT
from .._labels import union
from .._lazy.lazy_log import LazyLog
from .._logs.contexts import Contexts, count_rows
from .._logs.distributions import PROBABILITIES, lists_distribution, logged_probability
from .._logs.log import Log, coded_times
from .._logs.offers import Eligible, offers, read_offers, with_offers
from .._notes import reading_option
from .._ratios.action_tables import ActionTable
from .._ratios.overlap import logger_table
from .._ratios.policy import Policy, acting_table
from .._types import Array, Features, Labels
from .._units.source import LogLike
from .sequential import Contrast

PastLog: TypeAlias = LogLike | tuple[Features, LogLike]
OUTCOMES = ("action", "reward", "propensity", PROBABILITIES)
"""The columns that a decision adds to its contexts."""


def _frame_and_contexts(log: PastLog, X: Features) -> tuple[pd.DataFrame, Features]:
    own, rows = log if isinstance(log, tuple) else (None, log)
    frame = rows.collect() if isinstance(rows, LazyLog) else as_frame(rows)
    if frame is None:
        raise ValueError("log must be a data frame with columns action, reward and propensity.")
    if (COUNT in frame and (frame[COUNT] != 1).any()) or ("sample_weight" in frame and frame["sample_weight"].std()):
        raise ValueError("A design needs a log with a row for each decision, and no counts or sample weights.")
    if own is None:
        has_them = isinstance(X, pd.DataFrame) and set(X.columns) <= set(frame.columns)
        own = frame[X.columns] if isinstance(X, pd.DataFrame) and has_them else X
    if count_rows(own) != len(frame):
        raise ValueError(
            f"The log has {len(frame):,} rows and its contexts {count_rows(own):,}. Pass X with a row for each of the "
            "log's, a log that holds X's columns, or log=(its contexts, the log)."
        )
    return frame, own


def _largest_ratio(gaps: Array, logger: Array) -> Array:
    ratios = np.divide(gaps, logger, out=np.full(gaps.shape, np.inf), where=logger > 0)
    return np.where(gaps > 1e-12, ratios, 0.0).max(axis=1)


@dataclass(frozen=True)
class History:
    contexts: Contexts
    """Of all the rows, as they were passed."""
    order: Array
    """Of those rows in time."""
    time: str | Labels | None

    @classmethod
    def of(
        cls, log: PastLog, planned: Contexts, eligible: Eligible | None, actions: pd.Index, time: str | Labels | None
    ) -> History:
        frame, X = _frame_and_contexts(log, planned.features)
        contexts = Contexts(X, frame, len(frame))
        if offers(contexts) is None and planned.offered is not None:
            if eligible is None or not (isinstance(eligible, str) or contexts.n == planned.n):
                raise ValueError(f"The log must say what was on offer too. Read it with {reading_option('eligible')}.")
            contexts = replace(contexts, offered=read_offers(eligible, contexts, lambda: actions))
        order = np.arange(contexts.n)
        if time is not None:
            labels = Log(contexts, contexts.numbers("reward"), order * 0).row_labels(time, "time")
            codes, times = coded_times(labels, time)
            order = np.argsort(times.values[codes], kind="stable")
        return cls(contexts, order, time)

    @cached_property
    def rewards(self) -> Array:
        return self.contexts.numbers("reward")

    @cached_property
    def propensities(self) -> Array:
        return logged_probability(self.contexts, "propensity", "propensity")

    @cached_property
    def logger(self) -> ActionTable | None:
        return logger_table(self.contexts, self.propensities)

    def frame(self) -> pd.DataFrame:
        """The log, with columns for its offers and for whatever is known of the logger's distribution."""
        log, logger = with_offers(self.contexts), self.logger
        if logger is None or lists_distribution(self.contexts):
            return log
        columns = {f"propensity[{label}]": logger.values[:, i] for i, label in enumerate(logger.actions)}
        return log.assign(**columns, propensity=self.propensities)

    def _contrasts_in(self, rows: Array, baseline: ActionTable, candidates: Sequence[ActionTable]) -> Array:
        actions, propensities = self.contexts.actions[rows], self.propensities[rows]
        logger = self.logger and ActionTable(self.logger.actions, self.logger.values[rows])
        labels = union(baseline.actions, *(each.actions for each in (*candidates, *filter(None, [logger]))))
        chances = np.zeros((rows.size, len(labels))) if logger is None else logger.over(labels)
        found = []
        for candidate in candidates:
            gaps = candidate.over(labels) - baseline.over(labels)
            ratio, baseline_ratio = candidate.at(actions) / propensities, baseline.at(actions) / propensities
            # Logged propensities may be off by a thousandth.
            found.append([ratio, baseline_ratio, *(1.002 * _largest_ratio(each, chances) for each in (gaps, -gaps))])
        return np.array(found)

    def contrasts(self, baseline: Policy, candidates: Sequence[Policy], width: int) -> list[Contrast]:
        parts = [
            self._contrasts_in(rows, acting_table(baseline, chunk), [acting_table(each, chunk) for each in candidates])
            for rows, chunk in self.contexts.chunks(width * len(candidates))
        ]
        return [Contrast(*each) for each in np.concatenate(parts, axis=2)]

    def relevance(self, contrasts: Sequence[Contrast], share: float) -> Array:
        """Each row's part in the lifts' variances under an even mixture with this `share`, over its propensity."""
        loads = np.sum([(each.ratio - each.baseline_ratio) ** 2 for each in contrasts], axis=0)
        mixture = (1 - share) * contrasts[0].baseline_ratio + share * np.mean([c.ratio for c in contrasts], axis=0)
        return np.divide(loads, mixture, out=np.zeros(loads.size), where=mixture > 0)

    def loss(self, logger: ActionTable, baseline: ActionTable, rows: Array, sign: int) -> Array:
        """In these rows, an estimate of the reward that a logger gives up. What was never tried earns the worst."""
        rewards, actions = sign * self.rewards, self.contexts.actions[rows]
        gaps = (baseline.at(actions) - logger.at(actions)) / self.propensities[rows]
        if self.logger is None:
            return gaps * (rewards[rows] - rewards.min())
        labels = union(baseline.actions, logger.actions, self.logger.actions)
        is_untried = ActionTable(self.logger.actions, self.logger.values[rows]).over(labels) == 0
        untried = np.sum((logger.over(labels) - baseline.over(labels)) * is_untried, axis=1)
        return gaps * (rewards[rows] - rewards.mean()) + untried * (rewards.mean() - rewards.min())
