"""A target's probabilities, and given predictions, as expressions on a log's engine."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import narwhals as nw
import pandas as pd

from .._columns.engines import MOST_ACTIONS, Wanted, added
from .._columns.names import action_columns, each_action, means_uniform
from .._columns.vocabulary import MOST_LABELS, as_text, same_label
from .._labels import match, spelling
from .._logs.contexts import NO_ROWS
from .._logs.derivation import Derivation
from .._logs.distributions import ELIGIBLE
from .._logs.scan import Scan
from .._models.given import NEEDS_LISTED, Predictions, check_given, for_actions
from .._ratios.agreement import choice_findings, spelling_findings
from .._ratios.choice_columns import chosen_column
from .._ratios.policies import ConstantPolicy
from .._ratios.policy import listed_actions
from .._ratios.request import Target
from .._samples.assumptions import Finding
from .._samples.weighted import needs_rows
from .arithmetic import ONE, Formula, combined

TOTAL = "total"


def column(scan: Scan, name: str, kind: str) -> Formula:
    alias = scan.alias(kind, name)
    return Formula(alias, {alias: (name, kind)}, nw.col(alias))


def why_not_lazy(scan: Scan, target: Target, continuous: bool = False) -> str | None:
    chooses = isinstance(target, ConstantPolicy) or chosen_column(target)
    if (continuous or scan.continuous) and (means_uniform(target, scan.engine.names) or chooses):
        return "With continuous actions, this target"
    return None if target is None or isinstance(target, str) or chooses else type(target).__name__


def _always(scan: Scan, target: ConstantPolicy) -> Formula:
    """1 where the logged action is this one."""
    label, wanted = listed_actions(target, NO_ROWS), scan.action()
    if (actions := scan.vocabulary("action", wanted)) is None:
        return Formula(("always", label[0]), wanted, (as_text("action") == spelling(label[0])).cast(nw.Float64))
    taken = actions.looked_up("action", {code: ONE.expression for code in match(label, actions.labels) if code >= 0})
    return Formula(("always", label[0]), wanted, taken, tuple(choice_findings(pd.Series(1, label), actions.labels)))


def probability_column(scan: Scan, name: str) -> Formula:
    """Of the logged action, from a column or a pattern that `scan_log` may not have been told of."""

    def checked_totals() -> Wanted:
        derivation = Derivation(scan.engine, scan.space, scan.meanings, scan.columns.get("action"))
        derivation.distribution(name)
        return {scan.alias(TOTAL, total): (total, kind) for total, kind in derivation.checks.values()}

    totals = scan.memo.once(("derived", name), checked_totals)
    own = column(scan, name, "ratio" if scan.continuous else "probability")
    return replace(own, needs={**totals, **own.needs})


def _agreement(scan: Scan, name: str) -> Formula:
    """1 where this column holds the logged action."""
    choice = scan.alias("choice", name)
    wanted = {**scan.action(), choice: (name, "choice")}
    actions, choices = scan.vocabulary("action", wanted), scan.vocabulary(choice, wanted)
    if actions and choices:
        findings = tuple(choice_findings(choices.counts, actions.labels))
        return Formula(choice, wanted, same_label(choice, choices, "action", actions).cast(nw.Float64), findings)
    scan.space.note(f"With over {MOST_LABELS:,} different labels, only those that are spelt alike match.")
    schema = scan.frame(wanted)[0].collect_schema()
    numbers = schema["action"].is_numeric() and schema[choice].is_numeric()
    same = nw.col("action") == nw.col(choice) if numbers else as_text("action") == as_text(choice)
    return Formula(choice, wanted, same.cast(nw.Float64))


def uniform_findings(scan: Scan) -> list[Finding]:
    actions = scan.vocabulary("action", scan.action())
    return spelling_findings(actions.labels) if actions else []


def target_probability(scan: Scan, target: Target) -> Formula:
    if reason := why_not_lazy(scan, target):
        needs_rows(reason)
    if target is None:
        raise ValueError("A log needs a target. Pass target='uniform', or the name of a column.")
    if isinstance(target, ConstantPolicy):
        return _always(scan, target)
    if (name := chosen_column(target)) is not None:
        return _agreement(scan, name)
    if not means_uniform(target, scan.engine.names):
        return probability_column(scan, str(target))
    if "n_actions" in scan.wanted:
        return Formula("uniform", {}, 1 / nw.col("n_actions"))
    share = nw.lit(1 / max(scan.count_actions(), 1), nw.Float64)
    return Formula("uniform", scan.action(), share, tuple(uniform_findings(scan)))


def _named(scan: Scan, values: object) -> Formula:
    if not isinstance(values, str):
        needs_rows("An array of predictions")
    return column(scan, values, "number")


def by_action(scan: Scan, name: str) -> dict[Hashable, Formula]:
    """From the columns such as name[a]. An empty cell is 0."""
    found: dict[Hashable, Formula] = {}
    for label, own in action_columns(each_action(name), scan.engine.names).items():
        entry = column(scan, own, "guess")
        logarithm = scan.meanings.logarithms and name != ELIGIBLE and own not in scan.meanings.derived
        found[label] = replace(
            entry, expression=(entry.expression.exp() if logarithm else entry.expression).fill_null(0.0)
        )
    return found


def at_logged(scan: Scan, entries: Mapping[Hashable, Formula]) -> Formula | None:
    """The entry for each row's own action, or 0. None where the actions are too many."""
    if (actions := scan.vocabulary("action", scan.action())) is None:
        return None
    places, each = match(actions.labels, pd.Index(list(entries))), list(entries.values())
    expression = actions.looked_up("action", {code: each[i].expression for code, i in enumerate(places) if i >= 0})
    key = tuple((label, formula.key) for label, formula in entries.items())
    return combined(key, [*each, Formula(None, scan.action(), expression)], expression)


def target_table(scan: Scan, target: Target) -> dict[Hashable, Formula]:
    """Its probability of every action that it takes. Empty where that is not known."""
    if isinstance(target, ConstantPolicy):
        return {target.action: ONE}
    if name := chosen_column(target):
        own = column(scan, name, "choice")
        chosen = scan.vocabulary(str(own.key), own.needs)
        if chosen is None or len(chosen.labels) > MOST_ACTIONS:
            return {}
        picks = (chosen.looked_up(str(own.key), {code: ONE.expression}) for code in range(len(chosen.labels)))
        return {
            label: Formula((own.key, label), own.needs, pick) for label, pick in zip(chosen.labels, picks, strict=True)
        }
    if not means_uniform(target, scan.engine.names):
        return by_action(scan, str(target))
    if "n_actions" in scan.wanted:
        offered = by_action(scan, ELIGIBLE)
        return {label: each / Formula("n_actions", {}, nw.col("n_actions")) for label, each in offered.items()}
    actions = scan.vocabulary("action", scan.action())
    return dict.fromkeys([] if actions is None else actions.labels, target_probability(scan, target))


def _from_every_action(scan: Scan, columns: Mapping[Hashable, object], target: Target) -> tuple[Formula, Formula]:
    entries = {label: _named(scan, name) for label, name in columns.items()}
    if (logged := at_logged(scan, entries)) is None or (actions := scan.vocabulary("action", scan.action())) is None:
        needs_rows("So many actions")
    each, probability = for_actions(entries, actions.labels), target_probability(scan, target)
    if table := target_table(scan, target):
        pairs = zip(table.values(), for_actions(entries, pd.Index(list(table))), strict=True)
        expected = added([chance.expression * predicted.expression for chance, predicted in pairs])
        return logged, combined((logged.key, probability.key), [logged, probability, *table.values()], expected)
    if len(each) == 2 and "n_actions" not in scan.wanted:  # The other action has the rest.
        return logged, probability * logged + (1 - probability) * (each[0] + each[1] - logged)
    raise ValueError(NEEDS_LISTED)


def predictions(scan: Scan, given: Predictions, target: Target) -> tuple[Formula, Formula]:
    """Of the logged action, and their mean under the target."""
    check_given(given)
    if isinstance(given.predicted, Mapping):
        return _from_every_action(scan, given.predicted, target)
    return _named(scan, given.predicted), _named(scan, given.expected)
