"""Of a lazy log, the columns that an evaluation needs in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd
from sklearn.base import BaseEstimator

from .._columns.engines import open_paths
from .._columns.names import action_columns, each_action, find, is_pattern, means_uniform
from .._decisions.family import Family
from .._findings.propensities import reads_as_choices
from .._lazy.formulas import ONE, combined, target_probability, uniform_findings
from .._lazy.head import ACTION, first_rows, key_columns, on_first_rows, undeclared_action, undeclared_columns
from .._logs.distributions import ELIGIBLE
from .._logs.loading import load
from .._logs.scan import Scan
from .._ratios.choice_columns import seen_column
from .._text import normal
from .._units.plan import Plan


def _words(value: object) -> Iterator[str]:
    """The strings in a parameter, some of which name columns."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _words(each)
    elif isinstance(value, BaseEstimator) and type(value).__module__.startswith("ope_trulr"):
        yield from _words(value.get_params(deep=False))


def load_needed(scan: Scan, family: Family, plans: list[Plan], by: list[str], contexts: list[str]) -> pd.DataFrame:
    """The declared columns, and those that a parameter names."""
    names, roles = scan.engine.names, scan.columns
    layouts = [[plan.gathering.kind, plan.gathering.place] for plan in plans if plan.gathering]
    naming = [family.candidates, dict(family.estimators), family.groups, family.time, family.columns]
    named = list(_words([naming, by, layouts]))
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


def warn_of_choices(scan: Scan, family: Family, rows: pd.DataFrame | None) -> None:
    """Where a candidate's column can be read in two ways. `rows` are those in memory, if they are."""
    if scan.continuous or "propensity" not in scan.wanted:
        return
    names = [target for target in family.targets if isinstance(target, str) and target in scan.engine.names]
    if rows is None:
        formulas = {name: target_probability(scan, name) for name in names}
        head = first_rows(scan, combined(None, formulas.values(), ONE.expression).needs) if names else pd.DataFrame()
        columns = {name: on_first_rows(scan, formula) for name, formula in formulas.items()}
    else:
        head, columns = rows.rename(columns={"action": ACTION}), {n: rows[n].to_numpy() for n in names if n in rows}
    for name, stated in columns.items():
        if ACTION in head and reads_as_choices(stated, head[ACTION].to_numpy(), head["propensity"].to_numpy()):
            scan.space.warn(
                f"{name!r} is read as the candidate's probability of the logged action, but its 0s and 1s fit just as "
                f"well as the actions that it would choose. If they are, pass --target-action {name}."
            )
