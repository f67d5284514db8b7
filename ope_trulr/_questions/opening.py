"""Opening the log of one call: the reader is told which columns the question needs, and checks them all at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from .._checks import check_lengths
from .._columns.eager import as_frame
from .._columns.names import USUAL, among, likely_actions
from .._columns.opening import Source as Readable
from .._lazy.lazy_log import LazyLog
from .._lazy.reading import scan_log
from .._logs.contexts import names_columns
from .._logs.reading import Reading
from .._logs.roles import Kind
from .._models.given import Predictions
from .._ratios.choice_columns import chosen_column
from .._ratios.policies import ConstantPolicy, TablePolicy
from .._ratios.policy import Policy, named_columns
from .._ratios.replaying import Learns
from .._samples.assumptions import Grouping
from .._types import Record, meets
from .._units.reading import Passed
from .._units.sampling import Sampling
from .arguments import is_lazy_frame, is_paths
from .candidates import Named, Ratios
from .question import Scope

_MOST_GROUP_COLUMNS = 5
_ROLES_BY_ROW = ("reward", "action", "propensity", "sample_weight")
"""Beside a table, these may come as arrays."""


@dataclass(frozen=True)
class Needs:
    """What a question reads, as far as that is known before the log is open."""

    policies: Named
    """The candidates and the baseline."""
    has_candidates: bool
    outcomes: list[str]
    """Their columns, or their metrics' names."""
    samplings: list[Sampling]
    scope: Scope
    groups: Grouping
    time: object

    @property
    def _targets(self) -> list[object]:
        return list(self.policies.values())

    @property
    def estimates_logger(self) -> bool:
        return any(sampling.is_estimated for sampling in self.samplings)

    @property
    def items_on_offer(self) -> bool:
        return any(sampling.traits.items_on_offer for sampling in self.samplings)

    @property
    def learns(self) -> bool:
        models = [sampling.reward_model for sampling in self.samplings]
        is_replayed = any(meets(target, Learns) for target in self._targets)
        return self.estimates_logger or is_replayed or any(not isinstance(each, Predictions | None) for each in models)

    @property
    def logged_propensities(self) -> bool:
        """Arrays may be ratios already."""
        has_logger = any(sampling.behavior is not None for sampling in self.samplings)
        if self.items_on_offer:
            return False
        return not has_logger and not (self.has_candidates and all(isinstance(t, Ratios) for t in self._targets))

    @property
    def actions(self) -> bool:
        """Whether they are surely needed. A string may turn out to name one too."""
        has_logger = any(sampling.behavior is not None for sampling in self.samplings)
        chooses = any(isinstance(target, Policy | int | float) for target in self._targets)
        return has_logger or chooses or any(sampling.traits.columns for sampling in self.samplings)

    @property
    def _group_columns(self) -> list[str]:
        """A short list of different names is no label for each row."""
        groups = self.groups
        is_short = isinstance(groups, list | tuple) and len(groups) <= _MOST_GROUP_COLUMNS
        return list(groups) if is_short and names_columns(groups, cast(list[str], groups)) else []

    @property
    def has_arrays(self) -> bool:
        labels = (None if self._group_columns else self.groups, self.time)
        return any(isinstance(t, Ratios) for t in self._targets) or not all(isinstance(x, str | None) for x in labels)

    @property
    def any_column(self) -> bool:
        """Whether a policy is shown the log itself, for want of contexts, and so may read any of its columns."""
        loggers = [
            each for sampling in self.samplings if not sampling.is_estimated for each in sampling.loggers.values()
        ]
        return not self.scope.contexts and not all(map(_reads_named_columns, [*self._targets, *loggers]))

    def columns(self) -> Iterator[tuple[object, Kind]]:
        """Those that every row needs. Of two kinds for one column, the later counts."""
        for name in (*self.scope.contexts, *(name for each in self.samplings for name in each.traits.columns)):
            yield name, "context"
        tables = [target.by for target in self._targets if isinstance(target, TablePolicy)]
        for label in (*self.scope.by, self.groups, *self._group_columns, self.time, *tables):
            yield label, "label"
        for sampling in self.samplings:
            if isinstance(given := sampling.reward_model, Predictions):
                yield from ((name, "number") for name in _columns_of(given))
        for target in () if self.items_on_offer else self._targets:
            yield chosen_column(target), "action"
            yield target, "target if present"


def _reads_named_columns(policy: object) -> bool:
    return (
        not isinstance(policy, Policy | Mapping)
        or isinstance(policy, ConstantPolicy | TablePolicy)
        or bool(chosen_column(policy))
        or named_columns(policy) is not None
    )


def _columns_of(given: Predictions) -> list[object]:
    """A prediction for every action may have gaps where an action was not on offer."""
    expected = given.expected
    if isinstance(expected, Mapping):
        return [given.predicted, *expected.values()]
    return (
        [given.predicted, *expected]
        if is_paths(expected) and isinstance(expected, list)
        else [given.predicted, expected]
    )


def _lacks_a_role(frame: pd.DataFrame, needs: Needs) -> bool:
    """Whether the reader must find a column that has a usual name, and not the role's own."""
    names = [name for name in frame if isinstance(name, str)]
    if not needs.has_candidates and "reward" not in frame and not needs.outcomes:
        return True
    if any("=" in name and name not in frame for name in needs.outcomes):
        return True
    may_name_actions = any(isinstance(name, str) and name not in frame for name in needs.policies.values())
    if "action" not in frame and likely_actions(names) and (needs.actions or may_name_actions):
        return True
    if "propensity" not in frame and needs.logged_propensities and among(USUAL["propensity"], names):
        return True
    return "reward" not in frame and not needs.outcomes and frame.shape[1] > 1 and bool(among(USUAL["reward"], names))


def _needs_reading(log: object, needs: Needs) -> bool:
    is_from_tool = (
        isinstance(log, Mapping) and "propensity" not in log and any(str(key).startswith("pscore") for key in log)
    )
    if is_paths(log) or is_lazy_frame(log) or is_from_tool:
        return True
    if needs.items_on_offer and not Reading.of(log).columns:
        return as_frame(log) is not None
    return (frame := as_frame(log)) is not None and _lacks_a_role(frame, needs)


def _with_arrays(log: object, options: Record) -> tuple[object, Record]:
    """An array that is given for a role becomes its column."""
    arrays = {role: options[role] for role in _ROLES_BY_ROW if np.ndim(options.get(role, 0)) == 1}
    if not arrays:
        return log, options
    if is_paths(log) or is_lazy_frame(log) or (frame := as_frame(log)) is None:
        raise ValueError(
            f"{next(iter(arrays))} must name one column of this log. An array goes only with a data frame."
        )
    check_lengths(log=len(frame), **{role: len(values) for role, values in arrays.items()})
    columns = {role: np.asarray(values) for role, values in arrays.items()}
    return frame.assign(**columns), options | {role: role for role in arrays}


def _propensity_choice(needs: Needs) -> bool | None:
    """True to insist on a column of propensities, False to leave any alone, and None to take one that is found."""
    if needs.logged_propensities:
        return True
    return False if needs.estimates_logger or needs.items_on_offer else None


def _keywords(needs: Needs, options: Record) -> Record:
    """Those of `scan_log`. What the user gave comes first."""
    required = {name: kind for name, kind in needs.columns() if isinstance(name, str)} | dict(
        options.get("require") or {}
    )
    if options.get("slate"):
        required.pop(options.get("position", "position"), None)
    for name in options.get("target") or ():
        required.pop(name, None)
    defaults = {
        "action": needs.actions,
        "propensity": _propensity_choice(needs),
        "impressions": needs.items_on_offer,
        "target": () if needs.has_candidates or options.get("vw_predictions") else None,
        "outcomes": [name for name in needs.outcomes if name != "reward"],
        "continuous": any(sampling.is_continuous for sampling in needs.samplings),
        "time": needs.time if isinstance(needs.time, str) else None,
        "step": options.get("episode") and "step",
        "position": options.get("slate") and "position",
        "features": needs.learns
        or needs.items_on_offer
        or needs.any_column
        or bool({"context", "label"} & set(required.values())),
    }
    return defaults | options | {"require": required}


def opened(passed: Passed, needs: Needs, options: Record) -> LazyLog | None:
    """None where the log is taken as it is. `options` are the reader's keywords that were given."""
    log = passed.log
    roles = log.columns if isinstance(log, LazyLog) else Reading.of(log).columns
    options = {name: each for name, each in options.items() if not (isinstance(each, str) and roles.get(name) == each)}
    if isinstance(log, LazyLog):
        if options:
            raise ValueError(
                f"This log is already open. Pass {next(iter(options))} to scan_log, or pass the path here."
            )
        return None
    if not options and not _needs_reading(log, needs):
        return None
    log, options = _with_arrays(log, options)
    return scan_log(cast(Readable, log), **_keywords(needs, options))


def with_log(passed: Passed, log: LazyLog, needs: Needs) -> Passed:
    """The rows stay on their engine, unless something is matched to them by position or may read any column."""
    is_needed_whole = passed.contexts is not None or needs.has_arrays or needs.any_column
    return passed.with_log(log.collect() if is_needed_whole else log)
