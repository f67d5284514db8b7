"""The two ways in: `read_log` for rows in memory, and `scan_log` for rows that stay where they are."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict, TypeVar, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_number, warn
from .._columns.engines import Engine, open_paths
from .._columns.formats.paths import Location
from .._columns.names import COUNT, LOGARITHMS, USUAL, USUAL_TARGETS, among, find_usual, is_pattern, means_uniform
from .._columns.opening import Opening, Source, open_engine
from .._columns.reward_events import Crediting
from .._columns.workspace import BLANK, Workspace
from .._logs.derivation import Derivation
from .._logs.meanings import Meanings, treated_cells
from .._logs.roles import Choice, Kind, assign_roles, further_columns, uneven_offers
from .._logs.scan import Scan
from .._metric_names import columns_in
from .._notes import Option
from .._progress import shows_progress
from .._text import listing, normal
from .lazy_log import LazyLog

_Name = TypeVar("_Name", str, Location)
_LOG_TARGETS = ("target_logp", "target_log_prob")


class ReadOptions(TypedDict, total=False):
    """The keywords of `scan_log`."""

    reward: Choice
    propensity: Choice | float
    eligible: str | None
    action: Choice
    sample_weight: str | None
    count: str | None
    episode: str | None
    step: str | None
    slate: str | None
    position: str | None
    target: str | Sequence[str] | None
    outcomes: Sequence[str]
    require: Mapping[str, Kind] | None
    action_dist: ArrayLike | None
    continuous: bool
    drop_invalid: bool
    decimal: str | None
    encoding: str | None
    sheet: str | None
    propensity_of: Hashable
    log_probabilities: bool
    join: Source | None
    on: str | Sequence[str] | None
    vw_predictions: Location | Sequence[Location] | None
    features: bool
    reward_events: Source | None
    missing_reward: float | None
    totals: bool
    table: str | None
    query: str | None


def _listed(names: _Name | Sequence[_Name] | None) -> list[_Name]:
    return [names] if isinstance(names, str | os.PathLike) else list(names or ())


def _as_columns(reward: Choice, outcomes: list[str], names: Sequence[str]) -> tuple[Choice, list[str]]:
    """A metric's name stands for its columns, unless the log has a column of that name."""

    def columns(name: str) -> tuple[str, ...]:
        return (name,) if normal(name) in map(normal, names) else columns_in(name)

    goal, *others = columns(reward) if isinstance(reward, str) else (reward,)
    further = dict.fromkeys(str(column) for column in (*others, *(each for name in outcomes for each in columns(name))))
    return goal, list(further)


def _implied_roles(engine: Engine, space: Workspace) -> dict[str, Choice]:
    if engine.implied is None:
        return {}
    space.note(f"Rows are {'steps of episodes' if engine.implied.kind == 'episode' else 'positions of slates'}.")
    return {role: role for role in (("episode", "step") if engine.implied.kind == "episode" else ("slate", "position"))}


@shows_progress("Opening the log")
def scan_log(
    source: Source,
    *,
    reward: Choice = None,
    propensity: Choice | float = None,
    eligible: str | None = None,
    action: Choice = None,
    sample_weight: str | None = None,
    count: str | None = None,
    episode: str | None = None,
    step: str | None = None,
    slate: str | None = None,
    position: str | None = None,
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
    missing_reward: float | None = None,
    totals: bool = False,
    table: str | None = None,
    query: str | None = None,
) -> LazyLog:
    """Open a log without loading it. Estimators then reduce it to small sums on its own engine.

    Parameters
    ----------
    source : path, glob, folder, "-", list of those, frame, or the dictionary of Open Bandit Pipeline or SCOPE-RL
        Files are recognised by content and read by DuckDB. A DuckDB relation, Polars LazyFrame, Dask
        frame or Spark frame stays on its engine.
    reward, propensity, action, sample_weight : str, optional
        Their columns. Usual names are found unasked, and a path such as "outcome.click" opens a nested one.
        For `propensity` and `action`, True insists on finding one, and False leaves it alone unless a "uniform"
        target must count the actions.
        With `reward=False`, `read_log` reads a table of contexts alone.
        `propensity` may also be a number, "uniform" for an even choice among the actions, a column of lists or dicts
        with every action's probability, or a pattern of columns such as "p_{action}". A column of that name wins.
    eligible : str, optional
        The actions on offer in each row: a column of lists, or a pattern of 0/1 columns.
    count : str, optional
        Where a row sums up several independent events that are alike in every column: the column of their number.
    episode, step, slate, position : str, optional
        Their columns, for `Episodes` or `Slates`, where they have other names.
    target : str or list of str, optional
        Columns of candidates' probabilities, to be checked with the rest. None takes those with a usual name.
        As for `propensity`, they may hold lists or dicts, or be patterns.
    outcomes : list of str, optional
        Further rewards, to be checked with the rest. Where the log has no other reward, the first is taken for it.
        A metric's name, such as "p95(latency)", stands for its columns, here and as the reward.
    require : dict, optional
        Further columns that every row needs, each with its kind: "label", "number", "action", "target",
        "target if present", or "context", which may have gaps.
    action_dist : array, optional
        With such a dictionary: the candidate, which becomes the column `target`.
    continuous : bool, default False
        Propensities are densities, and may exceed 1.
    drop_invalid : bool, default False
        Drop and count rows with a bad cell, in place of stopping at the first.
    decimal : {".", ","}, optional
    encoding : str, optional
    sheet : str, optional
        For files that leave these in doubt.
    propensity_of : label, optional
        Of two actions, the one whose probability the propensity column holds, whichever was taken.
    log_probabilities : bool, default False
        The propensity and the targets are natural logarithms. `read_log` converts the targets that are named.
    join : file or frame, optional
    on : str or list of str, optional
        Further columns, such as a candidate's scores, and the id by which they are matched to the log's rows.
    vw_predictions : path or list of paths, optional
        What `vw -p` wrote for this log. Each becomes a target column with the file's name.
    features : bool, default True
        Whether to make columns of the features in a Vowpal Wabbit or RLlib log, which takes time.
    reward_events : file or frame, optional
        Events such as orders. The reward and any `outcomes` are summed from them by the id `on`, and an id with none
        earns 0. Where they hold no reward, they are counted.
    missing_reward : float, optional
        What an empty reward or outcome means, such as 0 where nothing was bought.
    totals : bool, default False
        The reward and any `outcomes` are numbers of successes among the row's `count`.
    table, query : str, optional
        What to read of an SQLite or DuckDB file that has several tables.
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
    numeric = [name for name in (reward, propensity) if isinstance(name, str)] + targets + outcomes
    numeric += [*USUAL["reward"], *USUAL["propensity"], *USUAL_TARGETS]
    parts = [column for name in (reward, *outcomes) if isinstance(name, str) for column in columns_in(name)]
    numeric += parts
    marked = [*named, *outcomes, *parts, *ids, *(require or ()), *filter(None, [eligible])]
    space = Workspace(marked, drop_invalid, encoding, sheet, features, [] if decimal == "," else numeric, table, query)
    if table is not None and query is not None:
        raise ValueError(f"{Option('table')} and {Option('query')} do not combine. Choose one.")
    if missing_reward is not None:
        missing_reward = check_number(missing_reward, "missing_reward")
    summed = _as_columns(reward, outcomes, ())
    crediting = Crediting(ids, summed[0] if isinstance(summed[0], str) else None, summed[1], missing_reward)
    engine = open_engine(
        source, space, Opening(decimal, action_dist, predictions, join, ids, numeric, reward_events, crediting)
    )
    open_paths(engine, marked)
    reward, outcomes = _as_columns(reward, outcomes, engine.names)
    choices["reward"] = reward
    continuous, names = continuous or engine.continuous, engine.names

    choices |= {role: name for role, name in _implied_roles(engine, space).items() if not choices[role]}
    if reward is None and outcomes and not find_usual("reward", names, engine.name, False):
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
    columns = [
        (name, "target" if kind == "target if present" else kind)
        for name, kind in columns
        if kind != "target if present" or normal(name) in present or is_pattern(name) or name == "uniform"
    ]

    derivation = Derivation(
        engine, space, Meanings(bool(log_probabilities)), action if isinstance(action, str) else None
    )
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
    rewards = (*wanted.get("reward", ())[:1], *outcomes)
    meanings = replace(
        derivation.meanings, treated=treated, outcomes=rewards, missing_reward=missing_reward, totals=bool(totals)
    )
    scan = Scan.open(engine, space, wanted, continuous, meanings)
    log = LazyLog(replace(scan, uneven_offers=uneven), targets)
    if left_out := [f"{count} {why}" for why, count in log.skipped.items() if why != BLANK]:
        warn(f"{engine.name}: {'; '.join(left_out)}.")
    return log


@shows_progress("Reading the log")
def read_log(source: Source, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read a log into a checked data frame that `fit` and `compare` take. `options` are those of `scan_log`.

    The columns for the roles are renamed as their keywords are, but for the count, which becomes `events_in_row`; the
    others keep their names. Where every action's probability is known, columns such as `propensity[a]` hold it, and
    columns such as `eligible[a]` say what was on offer. The frame's `attrs` hold the `columns` chosen, `notes`,
    `warnings`, counts of rows `skipped`, and any `features` and `setting` that the format implies.

    >>> read_log({"Click": ["TRUE", "FALSE"], " pscore": ["25%", "0.5"]})
       reward  propensity
    0     1.0        0.25
    1     0.0        0.50
    """
    return scan_log(source, **options).collect()
