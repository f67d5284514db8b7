"""Candidates and baselines as users pass them, and what their names mean in a log."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._checks import suggest, warn
from .._columns.names import USUAL_TARGETS, action_columns, among, each_action, is_pattern, likely_actions
from .._labels import examples, match
from .._notes import Option, reading_option
from .._ratios.densities import Distribution, is_density
from .._ratios.policies import ConstantPolicy, DeterministicPolicy
from .._ratios.policy import HoldsPolicy, Policy, unwrapped
from .._ratios.request import Target
from .._ratios.trained import known_classes
from .._text import listing, normal
from .._types import Classifier, Predictor, meets
from .._units.source import Source

Ratios: TypeAlias = np.ndarray | pd.Series | pd.Index | ExtensionArray | list
Candidate: TypeAlias = Target | Ratios
"""A target; or its likelihood ratios, or its actions, in each row."""
CandidateLike: TypeAlias = Candidate | HoldsPolicy | Classifier | int | float
"""A number is an action, and so is a string that names no column."""
Candidates: TypeAlias = Mapping[Any, CandidateLike] | Sequence[CandidateLike] | CandidateLike
Baseline: TypeAlias = Hashable | Policy | HoldsPolicy | Distribution
Named: TypeAlias = dict[Hashable, Candidate | int | float]

SOLE, BASELINE = "candidate", "baseline"
"""The names of a candidate and of a baseline that came with none."""


def _is_foreign_array(candidate: object) -> bool:
    """Such as a Polars series."""
    return hasattr(candidate, "__array__") and not (isinstance(candidate, Ratios) or pd.api.types.is_scalar(candidate))


def _name_of(candidate: object, otherwise: Hashable) -> Hashable:
    if isinstance(candidate, ConstantPolicy):
        return candidate.action
    return cast(Hashable, candidate) if candidate is not None and pd.api.types.is_scalar(candidate) else otherwise


def is_one_target(given: object) -> bool:
    """A bare model counts, so that it meets the advice on how to wrap it."""
    is_model = meets(given, Predictor) or callable(given)
    return isinstance(given, Policy | HoldsPolicy) or is_density(given) or is_model or pd.api.types.is_scalar(given)


def _as_candidate(given: CandidateLike) -> Candidate | int | float:
    """A trained classifier takes the action that it predicts. One of 0 and 1 may predict the reward, and is refused."""
    if isinstance(given, HoldsPolicy):
        return unwrapped(given)
    if meets(given, Predictor) and (classes := known_classes(given)) is not None and not set(classes) <= {0, 1}:
        return DeterministicPolicy(given)
    return np.asarray(given) if _is_foreign_array(given) else cast(Candidate, given)


def named_candidates(candidates: Candidates) -> Named:
    if isinstance(candidates, np.ndarray | pd.Series) and candidates.ndim == 1 and candidates.dtype.kind in "biuf":
        return {SOLE: candidates}
    if is_one_target(candidates) or not isinstance(candidates, Iterable):
        return named_candidates({_name_of(candidates, SOLE): candidates})
    if not isinstance(candidates, Mapping):
        listed = list(cast(Sequence[CandidateLike], candidates))
        names = [_name_of(each, position) for position, each in enumerate(listed)]
        if len(set(names)) < len(names) and not all(isinstance(each, str) for each in listed):
            raise ValueError(f"Two candidates would have the same name among {names}. Pass a dict of them by name.")
        return named_candidates(dict(zip(names, listed, strict=True)))
    if not candidates:
        raise ValueError("candidates is empty. Pass a dict from each candidate's name to its policy.")
    return {name: _as_candidate(each) for name, each in candidates.items()}


def with_baseline(candidates: Named, baseline: Baseline) -> tuple[Named, Hashable]:
    """The candidates with the baseline among them, and its name there."""
    given = unwrapped(baseline)
    if given is None or (isinstance(given, Hashable) and given in candidates):
        return candidates, given
    for name, each in candidates.items():
        if each is given or _same_action(each, given):
            return candidates, name
    if (name := _name_of(given, BASELINE)) in candidates:
        raise ValueError(f"A candidate is named {name!r}, and the baseline is another policy. Rename the candidate.")
    return candidates | named_candidates({name: cast(CandidateLike, given)}), name


def _same_action(first: object, second: object) -> bool:
    """Or the same column."""
    one, other = _name_of(first, None), _name_of(second, None)
    return one is not None and other is not None and one == other and isinstance(first, str) <= isinstance(second, str)


class _Log:
    """The names in one log. Its actions take a pass over the rows, so they are looked up only where needed."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.names = [name for name in dict.fromkeys(source.names) if isinstance(name, str)]
        self.roles = source.reading.columns

    @cached_property
    def actions(self) -> pd.Index:
        return self.source.actions

    def action(self, name: Hashable) -> Hashable:
        """In the log's own spelling, or None."""
        place = match([name], self.actions)[0] if len(self.actions) else -1
        return None if place < 0 else self.actions.tolist()[place]

    def column(self, name: str) -> str | None:
        """The actions' own column holds no candidate."""
        own = [self.roles["action"], "action"] if "action" in self.roles else likely_actions(self.names)
        alike = [each for each in self.names if normal(each) == normal(name)]
        if not alike or (set(alike) <= set(own) and self.action(name) is not None):
            return None
        return name if name in alike or len(alike) > 1 else alike[0]

    def is_derived(self, name: str) -> bool:
        """Whether it is read from other columns: a pattern, one for each action, or a path into a nested one."""
        is_path = "." in name and normal(name.partition(".")[0]) in map(normal, self.names)
        return name == "uniform" or is_pattern(name) or is_path or bool(action_columns(each_action(name), self.names))


def _warn_if_also_an_action(name: str, log: _Log) -> None:
    if "action" in log.roles and log.action(name) is not None:
        warn(
            f"{name!r} is both a column and an action, and is read as the column: a policy's probability of each "
            f"logged action. For the action, pass {Option('action', name, within='ConstantPolicy')}."
        )


def _meaning(given: Hashable, log: _Log, others: Sequence[Hashable]) -> Target:
    """A column comes before an action."""
    if isinstance(given, str) and (column := log.column(given)) is not None:
        _warn_if_also_an_action(given, log)
        return column
    if isinstance(given, str) and log.is_derived(given) and (given == "uniform" or log.action(given) is None):
        return given
    if (action := log.action(given)) is not None:
        return ConstantPolicy(action)
    actions = f" Its actions: {examples(log.actions)}." if len(log.actions) else ""
    raise ValueError(
        f"The log has no column {given!r}, and no action of that name."
        f"{suggest(given, [*others, *log.names, *log.actions])} Its columns: {listing(log.names)}.{actions}"
    )


def refuse_misspelt_arms(candidates: Named, source: Source) -> None:
    """An action that the log never shows may only be rare, so it is refused only where it looks misspelt."""
    log = _Log(source)
    for action in (each.action for each in candidates.values() if isinstance(each, ConstantPolicy)):
        if log.action(action) is None and (hint := suggest(action, log.actions)):
            raise ValueError(f"The log never shows the action {action!r}.{hint} Its actions: {examples(log.actions)}.")


class Field(NamedTuple):
    """All that is compared."""

    candidates: dict[Hashable, Candidate]
    baseline: Hashable
    """Its name among them, or None for the logger."""


def _unasked(log: _Log, baseline: Baseline) -> tuple[Named, Baseline]:
    """Where no candidate is named: those that the log holds under a usual name, or else every arm."""
    taken = {normal(name) for name in log.roles.values()}
    if usual := [name for name in among(USUAL_TARGETS, log.names) if normal(name) not in taken and name != baseline]:
        return {name: name for name in usual}, baseline
    if baseline is not None and not len(log.actions):
        raise ValueError(
            f"To compare every arm with the baseline, name the actions' column with {reading_option('action')}. Or "
            f"name a candidate with {Option('candidates', within='evaluate')}. The log's columns: {listing(log.names)}."
        )
    if baseline is None:
        raise ValueError(
            f"Name a candidate with {Option('candidates', within='evaluate')}. For a trial, name its control arm with "
            f"{Option('baseline', within='evaluate')}. The log's columns: {listing(log.names)}."
        )
    own = _name_of(unwrapped(baseline), None)
    control = None if own is None else log.action(own)
    arms = sorted(log.actions.tolist(), key=lambda arm: (arm == control, isinstance(arm, str), arm))
    return {arm: ConstantPolicy(arm) for arm in arms}, baseline if control is None else control


def field_in(source: Source, candidates: Named, baseline: Baseline) -> Field:
    log = _Log(source)
    if not candidates:
        candidates, baseline = _unasked(log, baseline)
    everyone, name_of_baseline = with_baseline(candidates, baseline)
    field: dict[Hashable, Candidate] = {}
    for name, each in everyone.items():
        if each is None or not pd.api.types.is_scalar(each):
            field[name] = cast(Candidate, each)
            continue
        role = "The baseline" if name == name_of_baseline else "Candidate"
        try:
            field[name] = _meaning(cast(Hashable, each), log, [other for other in everyone if other != name])
        except ValueError as error:
            raise ValueError(f"{role} {name!r}: {error}") from None
    return Field(field, name_of_baseline)
