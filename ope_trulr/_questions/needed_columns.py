"""Of a lazy log, the columns that an evaluation needs in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd
from sklearn.base import BaseEstimator

from .._columns.engines import open_paths
from .._columns.names import action_columns, each_action, find, is_pattern, means_uniform
from .._findings.propensities import reads_as_choices
from .._lazy.arithmetic import needs_of
from .._lazy.formulas import TOTAL, probability_column, target_probability, uniform_findings
from .._lazy.source import formula_of
from .._lazy.spill import in_pieces
from .._lazy.subsample import ACTION, key_columns, subsample, undeclared_action, undeclared_columns, worked_out
from .._logs.derivation import CHECK, EXTRA
from .._logs.distributions import ELIGIBLE
from .._logs.loading import load
from .._logs.scan import Scan
from .._notes import Option
from .._ratios.choice_columns import seen_column
from .._ratios.policy import named_columns
from .._text import normal
from .question import Question


def _words(value: object) -> Iterator[str]:
    """The strings in a parameter, some of which name columns."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _words(each)
    elif isinstance(value, BaseEstimator) and type(value).__module__.startswith("ope_trulr"):
        yield from _words(value.get_params(deep=False))


def _named_columns(question: Question) -> list[str]:
    """Words that may name columns. Those that do not are passed over."""
    named: list[object] = [question.candidates, question.groups, question.time, question.columns, question.scope.by]
    for sampling in (spec.sampling for spec in question.specs.values()):
        named += [sampling.behavior, sampling.reward_model, sampling.traits.columns, sampling.gathering.columns]
        if sampling.behavior is not None:
            named.append("source")
        named += map(named_columns, [*question.candidates.values(), *sampling.loggers.values()])
    return list(_words(named))


def with_question_declared(scan: Scan, question: Question) -> Scan:
    """With the candidates' and the outcomes' columns, so that they are read and checked as the engine would do it."""
    columns = [target for target in question.targets.values() if isinstance(target, str)]
    formulas = [probability_column(scan, name) for name in columns if not means_uniform(name, scan.engine.names)]
    formulas += [formula_of(scan, name) for name in question.columns]
    declared = {normal(name) for name, _ in scan.wanted.values()}
    more = {}
    for alias, (name, kind) in needs_of(formulas).items():
        if normal(name) not in declared:
            declared.add(normal(name))
            more[f"{CHECK if alias.startswith(TOTAL) else EXTRA}_{alias}"] = name, kind
    return replace(scan, wanted={**scan.wanted, **more})


def _declared(scan: Scan) -> set[str]:
    return {*scan.columns, *(name for name, _ in scan.wanted.values())}


def _further_columns(scan: Scan, words: Iterable[str]) -> list[str]:
    """The words that name a column which is not declared already."""
    spellings, declared = set(map(normal, scan.engine.names)), _declared(scan)
    return [word for word in words if normal(word) in spellings and word not in declared]


def load_needed(scan: Scan, question: Question) -> pd.DataFrame:
    """The declared columns, and those that a parameter names."""
    names, roles, contexts = scan.engine.names, scan.columns, question.scope.contexts
    targets, words = question.targets.values(), dict.fromkeys([*contexts, *_named_columns(question)])
    open_paths(scan.engine, words)
    for name in contexts:
        find(name, names, scan.engine.name)
    stems = ["propensity", ELIGIBLE, *(target for target in targets if isinstance(target, str))]
    for pattern in [*map(each_action, stems), *filter(is_pattern, stems)]:
        words |= dict.fromkeys(action_columns(pattern, names).values())
    words |= dict.fromkeys(filter(None, map(seen_column, targets)))
    for_checks = dict.fromkeys([*undeclared_columns(scan), *key_columns(scan).values()])
    if action := undeclared_action(scan):
        words[action] = None
    needed = _further_columns(scan, words)
    taken = set(map(normal, [*needed, *_declared(scan)]))
    frame = load(scan, needed, [name for name in for_checks if normal(name) not in taken])
    frame = frame.rename_axis([None] * frame.index.nlevels)  # The log may have columns of these names.
    for role, name in roles.items():  # A parameter may name a role's column, which is now renamed.
        if name not in frame:
            frame[name] = frame[role]
    uniform = any(means_uniform(target, names) for target in targets)
    if uniform and "n_actions" not in frame and not scan.continuous:
        frame["n_actions"] = scan.count_actions()
        scan.check(*scan.frame(scan.action()))
        for finding in uniform_findings(scan):
            scan.space.warn(str(finding.message))
    if action and "action" not in frame and frame[action].notna().all():
        frame["action"] = frame[action]
    return frame


def needed_in_pieces(scan: Scan, question: Question, unit: str) -> Iterator[pd.DataFrame]:
    """The declared columns and those that a parameter names, for some whole units at a time."""
    words = dict.fromkeys([*question.scope.contexts, *_named_columns(question)])
    open_paths(scan.engine, words)
    if all(spec.sampling.action_features is None for spec in question.specs.values()):  # Those may hold a score.
        loggers = (each for spec in question.specs.values() for each in spec.sampling.loggers.values())
        for name in _words([named_columns(policy) for policy in (*question.candidates.values(), *loggers)]):
            find(name, list(dict.fromkeys([*scan.engine.names, *scan.columns])), scan.engine.name)
    for frame in in_pieces(scan, _further_columns(scan, words), unit):
        yield frame.assign(**{name: frame[role] for role, name in scan.columns.items() if name not in frame})


def warn_of_choices(scan: Scan, question: Question, loaded: pd.DataFrame | None) -> None:
    """Where a candidate's column can be read in two ways. `loaded` has the rows, if they are in memory."""
    names = [target for target in question.targets.values() if isinstance(target, str) and target in scan.engine.names]
    if scan.continuous or "propensity" not in scan.wanted or not names:
        return
    if loaded is None:
        formulas = {name: target_probability(scan, name) for name in names}
        rows = subsample(scan, needs_of(formulas.values())).rows
        columns = {name: worked_out(formula, rows) for name, formula in formulas.items()}
    else:
        rows = loaded.rename(columns={"action": ACTION})
        columns = {name: loaded[name].to_numpy() for name in names if name in loaded}
    for name, stated in columns.items():
        if ACTION in rows and reads_as_choices(stated, rows[ACTION].to_numpy(), rows["propensity"].to_numpy()):
            remedy = Option("choice", name, within="DeterministicPolicy")
            scan.space.warn(
                f"{name!r} is read as the candidate's probability of the logged action, but its 0s and 1s fit just as "
                f"well as the actions that it would choose. If they are, pass {remedy}."
            )
