"""A log as the learner splits it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import LIMITS, check_lengths
from .._columns.eager import as_frame
from .._columns.names import COUNT
from .._labels import coded, examples, match
from .._lazy.lazy_log import LazyLog
from .._logs.contexts import Contexts, count_rows, take_rows
from .._logs.log import Log, coded_times
from .._logs.offers import Eligible, choice_set, contexts_to_act_in, offered_among, offers, read_offers, with_offers
from .._models.encoding import Encoder
from .._ratios.designs import summary_by_action
from .._ratios.probabilities import logged_propensity
from .._ratios.request import Request
from .._types import Array, Features, Labels
from .._units.memory import InMemory
from .._units.reading import Passed
from .._units.sampling import Sampling
from .._units.source import LogLike
from .advice import Incumbent
from .objectives import Experience
from .splits import Splitter

_FEWEST_ROWS = 10


@dataclass(frozen=True)
class Rows:
    """A log with a row per event, and what orders and groups it."""

    X: Features
    log: pd.DataFrame
    groups: Array | None
    time: Array | None

    @classmethod
    def of(cls, log: Log, groups: str | Labels | None, time: str | Labels | None) -> Rows:
        if log.contexts.log is None or log.contexts.X is None:
            raise ValueError("y must be the log: a data frame with columns action, reward and propensity.")
        frame = log.contexts.log.drop(columns=COUNT, errors="ignore")
        frame = frame if log.weights is None else frame.assign(sample_weight=log.weights)
        labels = (
            None if each is None else log.row_labels(each, name) for each, name in ((groups, "groups"), (time, "time"))
        )
        return cls(log.contexts.X, frame, *labels)

    def take(self, rows: Array) -> Rows:
        labels = (None if each is None else each[rows] for each in (self.groups, self.time))
        return Rows(take_rows(self.X, rows), self.log.iloc[rows], *labels)

    @property
    def contexts(self) -> Contexts:
        return Contexts(self.X, self.log, len(self.log))

    def for_training(self, train: Array, test: Array) -> tuple[Rows, pd.Index, Encoder]:
        """With the actions that they show, and the encoder of their contexts."""
        if min(train.size, test.size) < _FEWEST_ROWS:
            raise ValueError(
                f"The split leaves {train.size} rows to learn from and {test.size} to compare on, and each needs "
                f"{_FEWEST_ROWS}. Pass a log with more rows, groups or times, or change test_size."
            )
        taught = self.take(train)
        labels, encoder = coded(taught.contexts.actions, sort=True)[1], Encoder(taught.X)
        if len(labels) < 2:
            raise ValueError(
                f"Every training row has the action {labels[0]!r}, so there is no choice. Log with exploration."
            )
        if not encoder.names:
            raise ValueError(
                "No context has a value that repeats, so nothing can be learnt. Pass other columns than ids."
            )
        return taught, labels, encoder

    def _request(self, sampling: Sampling) -> Request:
        """For the logger's sake alone, so any target will do."""
        source = InMemory(Passed(self.X, self.log))
        return source.request(replace(sampling, target="uniform", time=self.time))[0]

    def logger(self, sampling: Sampling) -> Incumbent:
        """It ignores the contexts if each action has one probability, or if all on offer have the same."""
        if sampling.is_estimated:
            return Incumbent("the logging policy", randomises=False)
        request = self._request(sampling)
        propensities, offered = logged_propensity(request).values, offers(request.contexts)
        summary = summary_by_action(*request.contexts.coded_actions, propensities)
        is_fixed = np.allclose(summary["least"], summary["most"]) and summary["least"].sum() < LIMITS["total"][1]
        is_even = offered is not None and np.allclose(propensities * offered.sum(axis=1), 1, atol=0.02)
        return Incumbent("the logging policy", bool((propensities < 1).any()), bool(is_fixed or is_even))

    def splitter(self, rng: np.random.Generator) -> Splitter:
        groups = np.arange(len(self.log)) if self.groups is None else pd.factorize(self.groups)[0]
        if self.time is None:
            return Splitter(groups, None, rng)
        codes, times = coded_times(self.time, self.time)
        return Splitter(groups, times.values[codes], rng)

    def experience(self, sampling: Sampling, encoder: Encoder, labels: pd.Index, sign: int) -> Experience:
        request = self._request(sampling)
        log, propensities = request.log, logged_propensity(request).values
        weights = np.ones(log.n) if log.weights is None else np.maximum(log.weights / log.weights.mean(), 1e-12)
        actions = match(log.contexts.actions, labels)
        logged = actions, sign * log.rewards, np.maximum(propensities, 1e-12), weights
        return Experience(encoder(self.X), *logged, len(labels), choice_set(log.contexts, labels))


def log_with_offers(X: Features, y: LogLike, eligible: Eligible | None) -> LogLike:
    """In memory, with a column for each action's being on offer."""
    log = y.collect() if isinstance(y, LazyLog) else y
    if (frame := as_frame(log)) is None or "action" not in frame:
        return log
    check_lengths(X=count_rows(X), y=len(frame))
    contexts = Contexts(X, frame, len(frame))
    if eligible is None and offers(contexts) is not None:
        return frame
    codes, labels = coded(contexts.actions, sort=True)
    given = None if eligible is None else read_offers(eligible, contexts, lambda: labels)
    if (offered := contexts_to_act_in(X, None, lambda _: labels).offered if given is None else given) is None:
        return frame
    if (off := np.flatnonzero(~offered_among(offered, labels)[np.arange(codes.size), codes])).size:
        raise ValueError(
            f"The logged action {examples(labels[codes[off[:1]]])} at row {off[0]} is not among those that eligible "
            "offers there. Give eligible the log's labels, and its order of rows."
        )
    return with_offers(replace(contexts, offered=offered))
