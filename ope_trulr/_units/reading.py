"""What a user passes to `fit`, checked and turned into a log."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_column, check_lengths
from .._columns.eager import as_frame
from .._columns.names import COUNT
from .._labels import match
from .._logs.action_features import ActionFeatures
from .._logs.contexts import Contexts, check_labels, count_rows
from .._logs.log import Log
from .._logs.reading import Reading
from .._models.logger import EstimatedPolicy
from .._ratios.request import Logger
from .._types import Array, Features, Labels, Shaped, meets
from .sampling import Outcome, Sampling
from .setting import DECISIONS
from .source import LogLike


@runtime_checkable
class _Convertible(Protocol):
    def __array__(self) -> Array: ...


class Passed(NamedTuple):
    """The arguments of `fit`."""

    X: Features | LogLike | None
    y: LogLike | None = None
    sample_weight: ArrayLike | None = None
    source: Labels | None = None

    @property
    def log(self) -> object:
        return self.X if self.y is None else self.y

    @property
    def contexts(self) -> Features | None:
        return None if self.y is None else self.X

    def with_log(self, log: LogLike) -> Passed:
        return self._replace(X=log) if self.y is None else self._replace(y=log)

    def with_rewards(self, rewards: Array) -> Passed:
        frame = as_frame(self.log)
        if frame is None or (frame.shape[1] == 1 and self.y is not None):
            return self.with_log(rewards)
        return self.with_log(frame.assign(reward=rewards))

    def values(self, outcome: Outcome) -> Array:
        """None stands for the reward. So does the name that it had before `read_log`."""
        if callable(outcome):
            return np.asarray(outcome([self.values(column) for column in outcome.columns]))
        frame = as_frame(self.log)
        if outcome is None and (frame is None or frame.shape[1] == 1):
            return check_column(np.asarray(self.log), "reward")
        if frame is None:
            raise ValueError(
                f"{outcome!r} names a column, so the log must be a data frame. Pass it in place of the rewards."
            )
        if outcome is None or (outcome not in frame and outcome == Reading.of(frame).columns.get("reward")):
            outcome = "reward"
        return Contexts(None, frame, len(frame)).numbers(outcome)


def _contexts_and_rewards(X: Features | None, y: object) -> tuple[Contexts, Array]:
    if y is None:
        X, y = None, as_frame(X)
        if y is None or "reward" not in y.columns:
            raise ValueError(
                "fit requires y to be passed, but the target y is None. Pass the rewards or the log as y, "
                "or a data frame with a 'reward' column alone."
            )
    log = as_frame(y)
    if log is None and isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] > 1:
        raise ValueError(
            f"y has shape {y.shape}. Pass the rewards alone, or the log as a data frame with named columns."
        )
    if log is not None and log.shape[1] == 1 and "reward" not in log.columns:
        log = log.set_axis(["reward"], axis=1)
    rewards = check_column(np.asarray(y), "reward") if log is None else Contexts(None, log, len(log)).numbers("reward")
    if X is not None:
        if not meets(X, Shaped) and as_frame(X) is None and isinstance(X, _Convertible):
            X = np.asarray(X)
        check_lengths(X=count_rows(X), y=rewards.size)
    return Contexts(X, log, rewards.size), rewards


def _sort_behaviors(
    sampling: Sampling, labels: Labels | None, contexts: Contexts
) -> tuple[dict[Hashable, Logger], Array]:
    """The known loggers by name, and each row's position among them."""
    named = cast(dict[Hashable, Logger], sampling.loggers)
    if not isinstance(sampling.behavior, Mapping | list | tuple):
        if labels is not None:
            raise ValueError("source was given, but behavior is not a dict or list of several behaviours.")
        return ({} if sampling.is_estimated else named), np.broadcast_to(0, contexts.n)
    if any(isinstance(each, EstimatedPolicy) for each in named.values()):
        raise ValueError(
            "EstimatedPolicy learns all loggers at once. Pass it alone as behavior, with the source among the contexts."
        )
    if labels is None and not contexts.has("source"):
        raise ValueError(
            "With several behaviours, say which drew each row: pass source= to fit, or give y a 'source' column."
        )
    labels = contexts.labels("source") if labels is None else check_labels(labels, "source")
    check_lengths(y=contexts.n, source=labels.size)
    codes = match(labels, pd.Index(list(named)))
    if (unknown := np.flatnonzero(codes < 0)).size:
        raise ValueError(
            f"source is {labels[unknown[:1]].tolist()[0]!r} at row {unknown[0]}, but behavior has only "
            f"{list(named)}. Add that behaviour, or correct the label."
        )
    return named, codes


def _read_weights(contexts: Contexts, sample_weight: ArrayLike | None) -> Array | None:
    if sample_weight is None and contexts.has("sample_weight"):
        sample_weight = contexts.column("sample_weight")
    if sample_weight is None:
        return None
    weights = check_column(sample_weight, "sample_weight", "ratio")
    check_lengths(y=contexts.n, sample_weight=weights.size)
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
    return weights if np.ptp(weights) > 0 else None


def _read_counts(contexts: Contexts) -> Array | None:
    if not contexts.has(COUNT):
        return None
    counts = contexts.numbers(COUNT, "count")
    if not counts.any():
        raise ValueError("The count is zero in every row, so the log holds no events. Pass a fuller log.")
    return counts


def needs_events(sampling: Sampling) -> bool:
    """Whether sums over counted rows will not do, whatever the log."""
    learns = sampling.reward_model is not None or sampling.is_estimated or sampling.target_learns
    return learns or sampling.needs_events or sampling.setting != DECISIONS


def completed(passed: Passed, sampling: Sampling, outcomes: Sequence[str | None]) -> Passed:
    """With what the setting fills in. None stands for the reward."""
    if (frame := as_frame(passed.log)) is None:
        return passed
    columns = [name if name in frame else "reward" for name in outcomes if name in frame or "reward" in frame]
    filled = sampling.setting.completed(frame, [str(name) for name in dict.fromkeys(columns)])
    return passed if filled is frame else passed.with_log(filled)


def with_action_features(contexts: Contexts, sampling: Sampling) -> Contexts:
    if sampling.action_features is None:
        return contexts
    action_column = Reading.of(contexts.log).columns.get("action", "action")
    return replace(contexts, action_features=ActionFeatures.of(sampling.action_features, action_column))


def read_log(passed: Passed, sampling: Sampling) -> tuple[Log, dict[Hashable, Logger]]:
    """The log with the outcome as its reward, and its known loggers."""
    passed = completed(passed, sampling, sampling.outcome_columns)
    if sampling.outcome is not None:
        passed = passed.with_rewards(passed.values(sampling.outcome))
    contexts, rewards = _contexts_and_rewards(passed.X, passed.y)
    behaviors, source = _sort_behaviors(sampling, passed.source, contexts)
    layout, weights = sampling.gathering.layout(contexts), _read_weights(contexts, passed.sample_weight)
    log = Log(
        with_action_features(contexts, sampling),
        rewards,
        source,
        weights,
        _read_counts(contexts),
        layout,
        time=sampling.time,
        groups=sampling.fold_groups,
    )
    if needs_events(sampling) or len(behaviors) > 1 or weights is not None:
        log = log.expanded()
    return log, behaviors
