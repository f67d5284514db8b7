"""The log as each segment's estimators take it: on its engine if that will do, and else in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._columns.eager import as_frame
from .._columns.engines import open_paths
from .._columns.file_engine import Files
from .._columns.names import action_columns, each_action, find, is_pattern, means_uniform
from .._decisions.family import Family, Whole
from .._estimators.base import plan_of
from .._findings.propensities import reads_as_choices
from .._lazy.formulas import column, uniform_findings
from .._lazy.head import ACTION, first_rows, key_columns, on_first_rows, undeclared_action, undeclared_columns
from .._lazy.lazy_log import LazyLog, scan_of
from .._lazy.source import why_rows_are_needed
from .._logs.contexts import Contexts, take_rows
from .._logs.distributions import ELIGIBLE
from .._logs.loading import load
from .._logs.scan import JOINED, Scan, check_segments
from .._ratios.choice_columns import seen_column
from .._ratios.policies import Policy
from .._text import normal
from .._units.plan import Plan
from .._units.reading import Data
from .maturity import Moment, rows_before

Segments = dict[Hashable, Data]
SMALL_FILES = 500_000
"""Up to so many rows, loading the columns once is quicker than planning an engine's passes."""


def _plans(family: Family, data: Data) -> list[Plan]:
    return [data.complete(plan_of(estimator)) for estimator in family.estimators.values()]


def _stays_lazy(scan: Scan, family: Family, plans: list[Plan], by: str | None) -> bool:
    # Groups take several passes for each segment, so together they are quicker in memory.
    # The band over time is guaranteed only there. Neither is worth fetching a cluster's rows for.
    prefers_memory = (by and family.groups is not None) or family.time is not None
    if family.method == "bootstrap" or (prefers_memory and not scan.is_on_cluster):
        return False
    files = scan.engine if isinstance(scan.engine, Files) else None
    if files and not any(table.costs for table in files.tables) and files.has_at_most(SMALL_FILES):
        return False  # Only an engine knows that a tool's costs have a range.
    for plan in plans:
        if plan.needs_events or (family.method == "normal" and plan.gathering is None):
            return False
        if any(why_rows_are_needed(scan, replace(plan, target=target)) for target in family.targets):
            return False
    return True


def _words(value: object) -> Iterator[str]:
    """The strings in a parameter, some of which name columns."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _words(each)
    elif isinstance(value, BaseEstimator) and type(value).__module__.startswith("ope_trulr"):
        yield from _words(value.get_params(deep=False))


def _loaded(scan: Scan, family: Family, plans: list[Plan], by: str | None, contexts: list[str]) -> pd.DataFrame:
    """The declared columns, and those that a parameter names."""
    names, roles = scan.engine.names, scan.columns
    layouts = [[plan.gathering.kind, plan.gathering.place] for plan in plans if plan.gathering]
    named = [
        *_words(
            [
                family.candidates,
                dict(family.estimators),
                family.groups,
                family.time,
                list(family.directions),
                by,
                layouts,
            ]
        )
    ]
    open_paths(scan.engine, [*contexts, *named])
    for name in contexts:
        find(name, names, scan.engine.name)
    spellings, declared = set(map(normal, names)), {*roles, *(name for name, _ in scan.wanted.values())}
    words = dict.fromkeys([*contexts, *named, *["source"] * any(plan.behavior for plan in plans)])
    stems = ["propensity", ELIGIBLE, *(target for target in family.targets if isinstance(target, str))]
    patterns = [*map(each_action, stems), *filter(is_pattern, stems)]
    words |= dict.fromkeys(name for pattern in patterns for name in action_columns(pattern, names).values())
    words |= dict.fromkeys(filter(None, map(seen_column, family.targets)))
    for_checks = dict.fromkeys(key_columns(scan).values())
    if action := undeclared_action(scan):
        words[action] = None
    if (column := roles.get("action", action)) and not scan.continuous:
        actions = scan.vocabulary("action", {"action": (column, "choice")})
        if actions and len(actions.labels) == 2:  # Contexts may show that the propensities are those of one action.
            for_checks |= dict.fromkeys(undeclared_columns(scan))
    needed = [word for word in words if normal(word) in spellings and word not in declared]
    taken = set(map(normal, [*needed, *declared]))
    frame = load(scan, needed, [name for name in for_checks if normal(name) not in taken])
    frame.index.names = [None] * frame.index.nlevels  # The log may have columns of these names.
    for role, name in roles.items():  # A parameter may name a role's column, which is now renamed.
        if name not in frame:
            frame[name] = frame[role]
    uniform = any(means_uniform(target, names) for target in family.candidates.values())
    if uniform and "n_actions" not in frame and not scan.continuous:
        frame["n_actions"] = scan.count_actions()
        scan.check(*scan.frame(scan.action()))
        for finding in uniform_findings(scan):
            scan.space.warn(finding.message)
    if action and "action" not in frame and frame[action].notna().all():
        frame["action"] = frame[action]
    return frame


def _name_row(files: Files, rows: pd.DataFrame, position: int) -> str:
    """Where in its file a row came from."""
    return files.place(*rows.index[position])


def _as_contexts(frame: pd.DataFrame, contexts: list[str], family: Family) -> pd.DataFrame:
    outcomes = {"reward", frame.attrs.get("columns", {}).get("reward", "reward"), *filter(None, family.directions)}
    for name in contexts:
        if name not in frame:  # It may be a path into a nested column.
            frame = frame.assign(**{name: Contexts(None, frame, len(frame)).column(name)})
        if normal(name) in map(normal, outcomes):
            raise ValueError(f"{name!r} is an outcome, and a context must be known before the action. Leave it out.")
    return frame[list(dict.fromkeys(contexts))]


def _split(data: Data, frame: pd.DataFrame, family: Family, by: str, namer: Callable[[pd.DataFrame], Data]) -> Segments:
    if not all(isinstance(each, str | None) for each in (family.groups, family.time)) or family.gives_ratios:
        raise ValueError("With by, groups, time and ratios must be columns, to be split too. Add them to the log.")
    X = None if data.y is None else data.X
    labels = Contexts(X, frame, len(frame)).labels(by)
    for gathering in filter(None, (plan.gathering for plan in _plans(family, data))):
        if pd.Series(labels).groupby(Contexts(X, frame, len(frame)).labels(gathering.kind)).nunique().max() > 1:
            raise gathering.cut_by(by)
    codes, values = pd.factorize(pd.Series(labels), sort=True)
    check_segments(len(values), by)
    each = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {
        label: replace(namer(frame.iloc[rows]), X=None if X is None else take_rows(X, rows))
        for label, rows in zip(values.tolist(), each, strict=True)
    }


def _refuse_action_as_segment(columns: list[str], action: str | None, family: Family) -> None:
    """Where the candidates are columns, the action may be a coarse one, and the randomisation check decides."""
    named = [column for column in columns if normal(column) in ("action", normal(action or "action"))]
    if named and any(isinstance(target, Policy) or target == "uniform" for target in family.targets):
        raise ValueError(
            f"{named[0]!r} is the logged action, and each of its segments would show one action alone. Split by a "
            "column that was known before the action, such as the candidate's own choice."
        )


def _combined(data: Data, frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if (name := JOINED.join(columns)) in frame or len(columns) < 2:
        return frame
    contexts = Contexts(None if data.y is None else data.X, frame, len(frame))
    first, *others = (pd.Series(contexts.labels(column), frame.index).astype(str) for column in columns)
    return frame.assign(**{name: first.str.cat([each.to_numpy() for each in others], sep=JOINED)})


def _warn_of_choices(scan: Scan, family: Family, rows: pd.DataFrame | None) -> None:
    """`rows` are those in memory, if they are."""
    for name in (target for target in family.targets if isinstance(target, str) and target in scan.engine.names):
        if rows is None and "propensity" in scan.wanted:
            stated, head = on_first_rows(scan, column(scan, name, "probability")), first_rows(scan, {})
        elif rows is not None and name in rows and "propensity" in rows:
            stated, head = rows[name].to_numpy(), rows.rename(columns={"action": ACTION})
        else:
            continue
        if ACTION in head and reads_as_choices(stated, head[ACTION].to_numpy(), head["propensity"].to_numpy()):
            scan.space.warn(
                f"{name!r} is read as the candidate's probability of the logged action, but its 0s and 1s fit just as "
                f"well as the actions that it would choose. If they are, pass --target-action {name}."
            )


class Segmenting(NamedTuple):
    by: list[str]
    contexts: list[str]
    before: Moment | None


class Segmented(NamedTuple):
    segments: Segments
    """With the one key None for a whole log."""
    whole: Whole | None = None
    """All their rows, where they are in memory."""
    left_out: int = 0


def segments_of(data: Data, family: Family, asked: Segmenting) -> Segmented:
    log, files, contexts, by = data.log, None, asked.contexts, JOINED.join(asked.by) or None
    if contexts and data.y is not None and data.X is not None:
        raise ValueError("Both X and contexts were given. Pass the contexts in one way.")
    if isinstance(log, LazyLog) and (data.X is log or data.X is None):
        scan, plans = scan_of(log), _plans(family, data)
        _refuse_action_as_segment(asked.by, scan.columns.get("action"), family)
        scan.combined(asked.by)
        if not contexts and asked.before is None and _stays_lazy(scan, family, plans, by):
            _warn_of_choices(scan, family, None)
            return Segmented({key: Data(each, None) for key, each in (log.split(by) if by else {None: log}).items()})
        data, files = Data(None, loaded := _loaded(scan, family, plans, by, contexts)), scan.engine
        _warn_of_choices(scan, family, loaded)
    elif not (by or contexts or asked.before is not None) or isinstance(log, LazyLog):
        return Segmented({None: data})
    if (frame := as_frame(data.log)) is None:
        raise ValueError(
            "by, before and contexts name columns, so the log must be a data frame. Pass it in place of the rewards."
        )
    _refuse_action_as_segment(asked.by, frame.attrs.get("columns", {}).get("action"), family)
    frame, size = _combined(data, frame, asked.by), len(frame)

    def namer(rows: pd.DataFrame) -> Data:
        return Data(None, rows, name_row=cache(partial(_name_row, files, rows)) if isinstance(files, Files) else None)

    X = _as_contexts(frame, contexts, family) if contexts else None if data.y is None else data.X
    if asked.before is not None:
        kept = rows_before(Contexts(X, frame, size), family, _plans(family, data), asked.before)
        frame, X = frame.iloc[kept], None if X is None else take_rows(X, kept)
    data = replace(namer(frame), X=X)
    segments: Segments = _split(data, frame, family, by, namer) if by else {None: data}
    return Segmented(segments, Whole(data, by) if by else None, size - len(frame))
