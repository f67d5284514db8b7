"""The two ways in: `read_log` for rows in memory, and `scan_log` for rows that stay where they are."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_number, warn
from .._columns.engines import Engine, open_paths
from .._columns.formats.paths import Location
from .._columns.formats.ranked_lists import ListColumns
from .._columns.names import (
    COUNT,
    LOGARITHMS,
    SD,
    USUAL,
    USUAL_TARGETS,
    among,
    find_usual,
    is_pattern,
    likely_actions,
    means_uniform,
)
from .._columns.opening import NamedColumns, Opening, Source, open_engine
from .._columns.reward_events import Crediting
from .._columns.workspace import BLANK, Workspace
from .._keywords import checks_keywords
from .._logs.derivation import Derivation
from .._logs.meanings import Meanings, treated_cells
from .._logs.roles import Choice, Kind, assign_roles, further_columns, uneven_offers
from .._logs.scan import Scan
from .._metric_names import columns_in
from .._notes import Option
from .._progress import shows_progress
from .._text import listing, normal
from .lazy_log import LazyLog
from .read_options import ReadOptions, describes_reading

_Name = TypeVar("_Name", str, Location)
_LOG_TARGETS = ("target_logp", "target_log_prob")


def _listed(names: _Name | Sequence[_Name] | None) -> list[_Name]:
    return [names] if isinstance(names, str | os.PathLike) else list(names or ())


def _as_columns(reward: Choice, outcomes: list[str], names: Sequence[str]) -> tuple[Choice, list[str]]:
    """A metric's name stands for its columns, unless the log has a column of that name."""

    def columns(name: str) -> tuple[str, ...]:
        return (name,) if normal(name) in map(normal, names) else columns_in(name)

    goal, *others = columns(reward) if isinstance(reward, str) else (reward,)
    further = dict.fromkeys(str(column) for column in (*others, *(each for name in outcomes for each in columns(name))))
    return goal, list(further)


def _without_absent(columns: list[tuple[str, Kind]], present: set[str]) -> tuple[list[tuple[str, Kind]], bool]:
    """The required columns, less each "target if present" that is not; and whether there was one."""
    kept: list[tuple[str, Kind]] = [
        (name, "target" if kind == "target if present" else kind)
        for name, kind in columns
        if kind != "target if present" or normal(name) in present or is_pattern(name) or name == "uniform"
    ]
    return kept, len(kept) < len(columns)


def _implied_roles(engine: Engine, space: Workspace) -> dict[str, Choice]:
    if engine.implied is None:
        return {}
    space.note(f"Rows are {'steps of episodes' if engine.implied.kind == 'episode' else 'positions of slates'}.")
    return {role: role for role in (("episode", "step") if engine.implied.kind == "episode" else ("slate", "position"))}


@checks_keywords()
@shows_progress("Opening the log")
@describes_reading
def scan_log(
    source: Source,
    *,
    reward: Choice = None,
    propensity: Choice | float | Mapping[Any, float] = None,
    eligible: str | None = None,
    action: Choice = None,
    sample_weight: str | None = None,
    count: str | None = None,
    sd: str | float | None = None,
    episode: str | None = None,
    step: str | None = None,
    slate: str | None = None,
    position: str | None = None,
    impressions: bool = False,
    target: str | Sequence[str] | None = (),
    outcomes: Sequence[str] = (),
    require: Mapping[str, Kind] | None = None,
    action_dist: ArrayLike | None = None,
    continuous: bool = False,
    drop_invalid: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    propensity_of: Hashable = None,
    log_probabilities: bool = False,
    join: Source | None = None,
    on: str | Sequence[str] | None = None,
    vw_predictions: Location | Sequence[Location] | None = None,
    features: bool = True,
    reward_events: Source | None = None,
    time: str | None = None,
    missing_reward: float | None = None,
    totals: bool = False,
    table: str | None = None,
    query: str | None = None,
) -> LazyLog:
    """Open a log without loading it. Estimators then reduce it to small sums on its own engine.

    {parameters}

    See Also
    --------
    read_log : The same, with the rows in memory.
    evaluate : Opens a log and evaluates on it, in one call.
    """
    choices = {
        "reward": reward,
        "propensity": propensity if isinstance(propensity, str | bool | None) else True,
        "action": action,
        "sample_weight": sample_weight,
        COUNT: count,
    }
    choices |= {"episode": episode, "step": step, "slate": slate, "position": position}
    targets, outcomes, ids, predictions = _listed(target), _listed(outcomes), _listed(on), _listed(vw_predictions)
    named = [*(choice for choice in choices.values() if isinstance(choice, str)), *targets]
    numeric = [name for name in (reward, propensity, count, sd) if isinstance(name, str)] + targets + outcomes
    numeric += [*USUAL["reward"], *USUAL["propensity"], *USUAL_TARGETS]
    parts = [column for name in (reward, *outcomes) if isinstance(name, str) for column in columns_in(name)]
    numeric += parts + [name for name, kind in (require or {}).items() if kind == "target if present"]
    parts += [name.partition("=")[0].strip() for name in parts if "=" in name]
    marked = [*named, *outcomes, *parts, *ids, *(require or ()), *filter(None, [eligible])]
    space = Workspace(marked, drop_invalid, encoding, sheet, features, [] if decimal == "," else numeric, table, query)
    if table is not None and query is not None:
        raise ValueError(f"{Option('table')} and {Option('query')} do not combine. Choose one.")
    if missing_reward is not None:
        missing_reward = check_number(missing_reward, "missing_reward")
    summed = _as_columns(reward, outcomes, ())
    crediting = Crediting(ids, summed[0] if isinstance(summed[0], str) else None, summed[1], missing_reward, time)
    lists = NamedColumns(slate, action if isinstance(action, str) else None, position) if impressions else None
    opening = Opening(decimal, action_dist, predictions, join, ids, numeric, reward_events, crediting, lists)
    engine = open_engine(source, space, opening)
    if lists is not None:
        choices |= ListColumns.among(engine.names, *lists)._asdict()
    open_paths(engine, marked)
    reward, outcomes = _as_columns(reward, outcomes, engine.names)
    choices["reward"] = reward
    continuous, names = continuous or engine.continuous, engine.names

    choices |= {role: name for role, name in _implied_roles(engine, space).items() if not choices[role]}
    if reward in (None, True) and outcomes and not find_usual("reward", names, engine.name, False):
        choices["reward"] = outcomes[0]
    elif reward is None:
        choices["reward"] = True
    if log_probabilities and propensity in (None, True) and len(logs := among(LOGARITHMS, names)) == 1:
        choices["propensity"] = logs[0]
    free = [name for name in names if normal(name) not in map(normal, marked)]
    usual = among([*USUAL_TARGETS, *_LOG_TARGETS * log_probabilities], free)
    if target is None and (targets := usual):
        space.note(f"The candidate is in the log, as {listing(targets)}.")
    targets = list(dict.fromkeys([*targets, *(Path(path).name for path in predictions)]))
    converted = usual if log_probabilities and not targets and not require else []
    columns = [*((name, "target") for name in targets + converted), *(require or {}).items()]
    present = set(map(normal, names))
    action_column = [action] if isinstance(action, str) else likely_actions(names)
    columns, may_name_actions = _without_absent(columns, present - set(map(normal, action_column)))
    if may_name_actions and not action and len(action_column) == 1:
        choices["action"] = True

    derivation = Derivation(
        engine, space, Meanings(bool(log_probabilities)), action if isinstance(action, str) else None
    )
    for name in (choices["reward"], *outcomes):
        if isinstance(name, str):
            derivation.indicator(name)
    if sd is not None:
        choices[SD] = derivation.constant(sd)
    if eligible is not None:
        derivation.eligible(eligible)
    stated = choices["propensity"] if isinstance(propensity, bool | None) else propensity
    if stated is None or stated is True:
        taken = {normal(choice) for choice in choices.values() if isinstance(choice, str)}
        stated = find_usual(
            "propensity", [name for name in names if normal(name) not in taken], engine.name, bool(stated)
        )
    if not isinstance(stated, bool | None):
        choices["propensity"] = derivation.propensity(stated)
    for name in (name for name, kind in columns if kind == "target" and not means_uniform(name, present)):
        derivation.distribution(name)
    if derivation.uses_actions:
        choices["action"] = action or True

    uneven = None if eligible else uneven_offers(engine)
    choices["n_actions"] = False if uneven else None
    uniform = any(kind == "target" and means_uniform(name, names) for name, kind in columns)
    if action is False and uniform and (continuous or "n_actions" not in map(normal, names)):
        choices["action"] = True
    if propensity_of is not None:
        choices |= {role: choices[role] or True for role in ("action", "propensity")}
    wanted = assign_roles(engine, choices, continuous, space)
    columns += [(name, "number") for name in outcomes if name != wanted.get("reward", [None])[0]]
    wanted |= further_columns(engine, columns, continuous)
    wanted = derivation.checks | wanted  # A wrong sum is named before what follows from it.

    treated = None
    if propensity_of is not None:
        treated, wanted["action"] = (
            treated_cells(engine, wanted["action"][0], propensity_of),
            (wanted["action"][0], "choice"),
        )
    if totals and COUNT not in wanted:
        raise ValueError(f"{Option('totals', True)} needs {Option('count')}, the number of events in each row.")
    if sd is not None and (COUNT not in wanted or any(name != wanted["reward"][0] for name in outcomes)):
        raise ValueError(
            f"{Option('sd')} is that of one reward, among {Option('count')} events. Name just that reward, and the "
            "count."
        )
    rewards = (*wanted.get("reward", ())[:1], *outcomes)
    meanings = replace(
        derivation.meanings,
        treated=treated,
        outcomes=rewards,
        missing_reward=missing_reward,
        totals=bool(totals),
        impressions=bool(impressions),
    )
    scan = Scan.open(engine, space, wanted, continuous, meanings)
    log = LazyLog(replace(scan, uneven_offers=uneven), targets)
    if left_out := [f"{count} {why}" for why, count in log.skipped.items() if why != BLANK]:
        warn(f"{engine.name}: {'; '.join(left_out)}.")
    return log


@checks_keywords(scan_log)
@shows_progress("Reading the log")
@describes_reading
def read_log(
    source: Source,
    *,
    reward: Choice = None,
    propensity: Choice | float | Mapping[Any, float] = None,
    action: Choice = None,
    target: str | Sequence[str] | None = (),
    outcomes: Sequence[str] = (),
    time: str | None = None,
    **options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Read a log into a checked data frame that `fit` and `compare` take.

    The columns for the roles are renamed as their keywords are, but for the count, which becomes `events_in_row`; the
    others keep their names. Where every action's probability is known, columns such as `propensity[a]` hold it, and
    columns such as `eligible[a]` say what was on offer. The frame's `attrs` hold the `columns` chosen, `notes`,
    `warnings`, counts of rows `skipped`, and any `features` and `setting` that the format implies.

    {parameters}

    See Also
    --------
    scan_log : The same, with the rows left on their engine.
    evaluate : Reads a log and evaluates on it, in one call.

    Examples
    --------
    >>> read_log({"Click": ["TRUE", "FALSE"], " pscore": ["25%", "0.5"]})
       reward  propensity
    0     1.0        0.25
    1     0.0        0.50
    """
    log = scan_log(
        source,
        reward=reward,
        propensity=propensity,
        action=action,
        target=target,
        outcomes=outcomes,
        time=time,
        **options,
    )
    return log.collect()
