"""From the options to a log, its candidates and its outcomes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from .. import ConstantPolicy, DeterministicPolicy, LazyLog, TablePolicy, read_policy, scan_log
from .._checks import suggest
from .._labels import match
from .._metric_names import columns_in
from .._text import listing, normal
from .options import Options

Candidate = str | DeterministicPolicy | TablePolicy
Kind = Literal["label", "number", "action", "target if present", "context"]


@dataclass(frozen=True)
class Inputs:
    log: LazyLog
    candidates: dict[str, Candidate]
    baseline: str | None
    outcomes: dict[str, bool]
    """From each outcome's column, the goal first, to whether greater is better."""


def _outcomes(options: Options, goal: str) -> dict[str, bool]:
    is_cost = normal(goal) in (normal(column) for name in options.cost for column in (name, *columns_in(name)))
    rewards = dict.fromkeys(options.reward or ([] if is_cost else [goal]), not options.lower_is_better)
    named = [*rewards.items(), *((name, False) for name in options.cost)]
    if len({normal(name) for name, _ in named}) < len(named):
        raise ValueError(f"An outcome is named twice among {listing([name for name, _ in named])}. Drop one.")
    return dict(named)


def _required(options: Options, tables: dict[str, TablePolicy], own_baseline: bool) -> dict[str, Kind]:
    """The columns that every row needs, beyond those with a role."""
    labels = [*options.by, options.group, options.time, options.category]
    labels += [options.position] * (not options.slate and any(table.by for table in tables.values()))
    kinds: list[tuple[Kind, list[str | None]]] = [
        ("context", [*options.context]),
        ("label", labels),
        ("number", [options.predicted, *options.expected]),
        ("action", [*options.target_action]),
        ("target if present", [options.baseline] * own_baseline),
    ]
    return {name: kind for kind, names in kinds for name in names if name}


def _always(log: LazyLog, action: str) -> ConstantPolicy:
    """An action that the log never shows may only be rare, so it is refused only where it looks misspelt."""
    if log.continuous:
        return ConstantPolicy(float(action))
    if match([action], pd.Index(log.actions))[0] < 0 and (hint := suggest(action, log.actions)):
        raise ValueError(f"The log never shows the action {action!r}.{hint} Its actions: {listing(log.actions)}.")
    return ConstantPolicy(action)


def _own_baseline(log: LazyLog, name: str) -> str | ConstantPolicy:
    if name == "uniform" or normal(name) in map(normal, log.names):
        return name
    try:
        actions = log.actions
    except ValueError:
        actions = []
    if match([name], pd.Index(actions))[0] < 0:
        raise ValueError(
            f"The baseline {name!r} is no candidate, and the log has no column or action of that name."
            f"{suggest(name, [*log.names, *actions])} Its columns: {listing(log.names)}."
        )
    return ConstantPolicy(name)


def gather_inputs(options: Options) -> Inputs:
    tables = {
        Path(path).name: read_policy(path, action=options.action, position=options.position)
        for path in options.target_table
    }
    baseline = Path(options.baseline).name if options.baseline in options.target_table else options.baseline
    named = [
        *options.target,
        *options.target_action,
        *options.target_always,
        *(Path(path).name for path in options.target_table),
    ]
    predicted = [Path(path).name for path in options.vw_predictions]
    baseline = Path(str(baseline)).name if baseline in options.vw_predictions else baseline
    # A column, "uniform" or an action needs no --target of its own.
    own_baseline = bool(baseline) and baseline not in named + predicted
    further = [*options.by, options.group, options.category, *options.context]
    learns = options.reward_model or options.estimate_propensity or options.predicted
    rewards = list(dict.fromkeys(options.reward))
    log = scan_log(
        options.logs,
        reward=next(iter(rewards), None),
        outcomes=rewards[1:] + options.cost,
        action=options.action
        or bool(
            tables or options.target_action or options.target_always or options.category or options.estimate_propensity
        ),
        episode=options.episode,
        step=options.episode and options.step,
        slate=options.slate,
        position=options.slate and options.position,
        target=options.target if named or predicted else None,
        require=_required(options, tables, own_baseline),
        continuous=options.continuous or bool(options.action_range),
        **options.reading(),
        vw_predictions=options.vw_predictions,
        features=bool(learns or any(further)),
    )
    candidates: list[tuple[str, Candidate]] = [
        *((name, name) for name in log.targets),
        *((name, DeterministicPolicy(name)) for name in options.target_action),
        *((name, _always(log, name)) for name in options.target_always),
        *((Path(path).name, tables[Path(path).name]) for path in options.target_table),
    ]
    if baseline and own_baseline and baseline not in log.targets:
        candidates.append((baseline, _own_baseline(log, baseline)))
    if not (names := [name for name, _ in candidates]):
        raise ValueError(
            "Name a candidate: --target COL for its probability of the logged action, --target uniform, "
            f"--target-action COL, --target-always ACTION or --target-table FILE. "
            f"The log's columns: {listing(log.names)}."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"Two candidates have the same name among {listing(names)}. Drop one.")
    return Inputs(log, dict(candidates), baseline, _outcomes(options, log.columns["reward"]))


def column_named(name: str, table: pd.DataFrame, where: str) -> str:
    found = [own for own in table.columns if own == name] or [
        own for own in table.columns if normal(own) == normal(name)
    ]
    if not found:
        raise ValueError(
            f"{where} has no column {name!r}.{suggest(name, table.columns)} Its columns: {listing(list(table))}."
        )
    return found[0]
