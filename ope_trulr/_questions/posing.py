"""From all that one call of `evaluate` says, to a question and the source of its rows."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeGuard, TypeVar, cast

from .._aliases import own_name
from .._columns.formats.paths import Location
from .._decisions.outcomes import Directions, Margins, Outcomes, listed_outcomes, outcomes_of
from .._estimators.base import OffPolicyEstimator
from .._estimators.named import Estimator, Estimators, estimators_for
from .._lazy.lazy_log import LazyLog
from .._lazy.target_table import read_action_features
from .._metric_names import columns_in
from .._models.given import Predictions
from .._notes import Option
from .._samples.assumptions import Grouping
from .._settings.continuous import ContinuousActions
from .._settings.implied import setting_in
from .._settings.sequences import Episodes, Slates
from .._statistics.intervals import METHODS
from .._text import listing, normal
from .._types import Labels, Record
from .._units.memory import source_of
from .._units.reading import Passed
from .._units.setting import Setting, as_setting, needed_by
from .._units.source import Source
from .arguments import is_paths
from .candidates import Baseline, Named, field_in, refuse_misspelt_arms, with_baseline
from .opening import Needs, opened, with_log
from .question import Question, Scope, shared_statistic, specs_of

T = TypeVar("T")
SettingFor: TypeAlias = Callable[[LazyLog], Setting | None]


@dataclass(frozen=True)
class Call:
    candidates: Named
    """Empty where none is named."""
    baseline: Baseline
    passed: Passed
    reading: Record
    """The reader's keywords that were given."""
    estimators: Estimator | Estimators | None
    shared: Record
    """The estimators' keywords that were given, but for the setting."""
    setting: Setting | SettingFor | None
    outcomes: Outcomes
    directions: Directions
    margins: Margins
    confidence_level: float
    method: str
    groups: Grouping
    time: str | Labels | None
    scope: Scope


def _implied_by(call: Call, continuous: bool) -> Setting | None:
    """By the candidates, or else by the reader's keywords."""
    if needed := needed_by([*call.candidates.values(), call.baseline]):
        return needed
    reading = call.reading
    actions = ContinuousActions() if continuous else None
    if reading.get("slate"):
        return Slates(actions=actions)
    return Episodes(actions=actions) if reading.get("episode") else actions


def _is_function(setting: object) -> TypeGuard[SettingFor]:
    return callable(setting) and not isinstance(setting, type)


def _setting(call: Call, log: LazyLog | None) -> Setting | None:
    if not _is_function(call.setting):
        return cast(Setting | None, call.setting)
    return None if log is None else call.setting(log)


def _estimators(call: Call, log: LazyLog | None, source: Source | None = None) -> dict[str, OffPolicyEstimator]:
    """Before the log is open, they say what it must hold."""
    stated = _setting(call, log)
    implied = _implied_by(call, log.continuous if log else bool(call.reading.get("continuous")))
    setting = setting_in(None if source is None else source.reading.implied, as_setting(stated or implied))
    signed = isinstance(setting, Slates) and setting.ratios == "pseudo-inverse"
    estimators = estimators_for(call.estimators, call.shared | ({"setting": stated} if stated else {}), signed)
    return {name: each if each.setting else each.set_params(setting=implied) for name, each in estimators.items()}


def _needs(call: Call) -> Needs:
    estimators = _estimators(call, None)
    outcomes = [*listed_outcomes(call.outcomes), shared_statistic(estimators)]
    columns = [name for each in outcomes for name in getattr(each, "columns", [each]) if isinstance(name, str)]
    return Needs(
        policies=with_baseline(call.candidates, call.baseline)[0],
        has_candidates=bool(call.candidates),
        outcomes=columns,
        samplings=[spec.sampling for spec in specs_of(estimators).values()],
        scope=call.scope,
        groups=call.groups,
        time=call.time,
    )


class _Asked(NamedTuple):
    outcomes: Outcomes
    directions: Directions
    margins: Margins


def _with_goal(call: Call, source: Source) -> Outcomes:
    """A `reward` that is not among the outcomes is the goal, and they are its guardrails."""
    reward, listed = call.reading.get("reward"), listed_outcomes(call.outcomes)
    if not isinstance(reward, str | bool) or not reward:
        return call.outcomes
    goal = reward if isinstance(reward, str) else source.reading.columns.get("reward", "reward")
    named = [str(each) for each in listed]
    if reward is True:  # The reader may have taken an outcome's column for the reward.
        named += [column for name in named for column in columns_in(name)]
    if normal(goal) not in map(normal, named) and "reward" not in named:
        listed = [goal, *listed]
    is_one_column = len(listed) == 1 and normal(str(listed[0])) in (normal(str(name)) for name in source.names)
    return None if is_one_column and (reward is True or not call.outcomes) else listed


def _renamed(by_outcome: T, old: str, new: str) -> T:
    """Where both names are keys, the column's own comes before "reward"."""
    if not isinstance(by_outcome, Mapping):
        return by_outcome
    role_first = sorted(by_outcome.items(), key=lambda item: item[0] != "reward")
    same = (normal(old), normal(new))
    return cast(T, {new if normal(str(key)) in same else key: value for key, value in role_first})


def _asked(call: Call, source: Source) -> _Asked:
    """The reward goes by its role and by its column's name alike."""
    outcomes = _with_goal(call, source)
    names, column = [str(each) for each in listed_outcomes(outcomes)], source.reading.columns.get("reward", "reward")
    if outcomes is not None and "reward" in map(normal, names):
        return _Asked(outcomes, call.directions, call.margins)
    old, new = (column, "reward") if outcomes is None else ("reward", names[0] if names else column)
    return _Asked(outcomes, _renamed(call.directions, old, new), _renamed(call.margins, old, new))


def _with_expected_by_name(call: Call, candidates: Sequence[Hashable]) -> Call:
    given = call.shared.get("reward_model")
    if not (isinstance(given, Predictions) and isinstance(given.expected, list) and is_paths(given.expected)):
        return call
    if len(given.expected) != len(candidates):
        names = listing([str(name) for name in candidates])
        raise ValueError(f"Give one {Option('expected')} for each candidate, in this order: {names}.")
    by_name = Predictions(given.predicted, dict(zip(candidates, given.expected, strict=True)))
    return replace(call, shared=call.shared | {"reward_model": by_name})


def _scope(call: Call, needs: Needs, source: Source) -> Scope:
    """A model learns from the features that the log's format names, unless there are other contexts."""
    if call.scope.contexts or call.passed.contexts is not None or not needs.learns:
        return call.scope
    has_inputs = source.reading.features or needs.items_on_offer or "action_features" in call.shared
    if isinstance(call.shared.get("reward_model"), str) and not has_inputs:
        raise ValueError(f"{Option('reward_model')} needs {Option('contexts')}: the columns known before the action.")
    return call.scope._replace(contexts=source.reading.features)


def _with_action_features_read(call: Call) -> Call:
    if not is_paths(path := call.shared.get("action_features")):
        return call
    action = call.reading.get("action")
    return replace(call, shared=call.shared | {"action_features": read_action_features(cast(Location, path), action)})


def pose(call: Call) -> tuple[Question, Source]:
    call = _with_action_features_read(call)
    method = own_name(call.method, "method", METHODS) if isinstance(call.method, str) else call.method
    needs, candidates = _needs(call), call.candidates
    log = opened(call.passed, needs, call.reading)
    source = source_of(call.passed if log is None else with_log(call.passed, log, needs))
    if log is not None:
        candidates = {name: name for name in log.targets} | candidates
        refuse_misspelt_arms(needs.policies, source)
    elif isinstance(call.passed.log, LazyLog):
        log = call.passed.log
        candidates = candidates or {name: name for name in log.targets}
    if log is None and _is_function(call.setting):
        raise ValueError("setting is a function of a lazy log, and this log is in memory. Pass the setting itself.")

    field = field_in(source, candidates, call.baseline)
    estimators = _estimators(_with_expected_by_name(call, list(field.candidates)), log, source)
    question = Question(
        field.candidates,
        specs_of(estimators),
        outcomes_of(*_asked(call, source), shared_statistic(estimators)),
        field.baseline,
        call.confidence_level,
        method,
        call.groups,
        call.time,
        _scope(call, needs, source),
    )
    return question, source
