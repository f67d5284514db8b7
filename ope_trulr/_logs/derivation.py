"""Probabilities that a log states in other ways than as a column of numbers, worked out on its engine.

A number, `uniform`, a pattern or a column of lists or dicts becomes a column of the logged action's probability. Where
every action's is known, columns such as propensity[a] stand beside it.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import narwhals as nw
import pandas as pd

from .._checks import LIMITS, suggest
from .._columns.engines import Engine, Wanted, added, check_action_count, count_rows
from .._columns.names import action_columns, each_action, find, find_action, is_pattern
from .._columns.vocabulary import Vocabulary
from .._columns.workspace import Workspace
from .._labels import examples, match
from .._notes import Option
from .._text import listing, normal
from .distributions import ELIGIBLE, PROBABILITIES
from .meanings import Derived, Meanings

_ACTION = "logged_action"
CHECK, EXTRA = "check", "extra"
"""How the aliases start of columns that have no role: those that are only checked, and those that are loaded."""


def _number(text: str) -> float | None:
    with contextlib.suppress(ValueError, ZeroDivisionError, OverflowError):
        return float(Fraction(text.removesuffix("%"))) / (100 if text.endswith("%") else 1)
    return None


def _parsed_allocation(text: str) -> dict[Hashable, str]:
    """An arm's name may hold a comma."""
    pairs = [(arm.strip(), size) for arm, size in re.findall(r"(.+?)=([^,=]*)(?:,|$)", text)]
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"The allocation {text!r} names an arm twice. Give each one share.")
    return dict(pairs)


@dataclass
class Derivation:
    """It adds to the engine's names and to the `meanings`. `checks` gathers what every row must then meet."""

    engine: Engine
    space: Workspace
    meanings: Meanings
    action: str | None
    """Its column, if that is named."""
    offers: str | None = None
    """The column of lists of the actions on offer."""

    def __post_init__(self) -> None:
        self.checks: dict[str, tuple[str, str]] = {}

    @cached_property
    def _action(self) -> Wanted:
        return {_ACTION: (self.action or find_action(self.engine.names, self.engine.name), "choice")}

    @cached_property
    def _logged(self) -> Vocabulary:
        if (actions := Vocabulary.of(self.engine.select(self._action), _ACTION)) is None:
            raise ValueError("The log has too many different actions for this. Log each row's own probability.")
        return actions

    @property
    def uses_actions(self) -> bool:
        return "_logged" in vars(self)

    def _has(self, name: str) -> bool:
        return normal(name) in map(normal, self.engine.names)

    def _add(self, name: str, needs: Wanted, expression: nw.Expr) -> None:
        self.meanings.derived[name] = Derived(needs, expression)
        self.engine.names += [name] * (name not in self.engine.names)

    def _check(self, name: str, kind: str, column: Derived) -> None:
        self._add(name, *column)
        self.checks[f"{CHECK}{len(self.checks)}"] = name, kind

    def _entry(self, column: str, kind: str) -> Derived:
        alias = f"entry_{kind}{find(column, self.engine.names, self.engine.name)}"
        return Derived({alias: (column, kind)}, nw.col(alias).fill_null(0.0))

    def _sum(self, entries: dict[str, Derived]) -> Derived:
        needs = {alias: column for each in entries.values() for alias, column in each.needs.items()}
        return Derived(needs, added([each.expression.abs() for each in entries.values()]))

    def _at_logged(self, entries: dict[str, Derived]) -> Derived:
        places, each = match(self._logged.labels, pd.Index(list(entries))), list(entries.values())
        by_code = {code: each[place].expression for code, place in enumerate(places) if place >= 0}
        return Derived({**self._sum(entries).needs, **self._action}, self._logged.looked_up(_ACTION, by_code))

    def _matching(self, pattern: str, kind: str) -> dict[str, Derived]:
        own = [name for name in self.engine.names if name not in self.meanings.derived]
        if not (columns := action_columns(pattern, own)):
            raise ValueError(
                f"{self.engine.name} has no column that fits the pattern {pattern!r}. Its columns: {listing(own)}."
            )
        check_action_count(len(columns), pattern)
        return {label: self._entry(column, kind) for label, column in columns.items()}

    def _without_strays(self, entries: dict[str, Derived]) -> dict[str, Derived]:
        """Columns may fit a pattern by chance. Those of actions that no row shows go, if they spoil the sum."""
        places = match(pd.Index(list(entries)), self._logged.labels)
        logged = {label: each for (label, each), place in zip(entries.items(), places, strict=True) if place >= 0}

        def bad_rows(chosen: dict[str, Derived]) -> int:
            needs, total = self._sum(chosen)
            return count_rows(self.meanings.select(self.engine, needs).filter(~total.is_between(*LIMITS["total"][:2])))

        return logged if 0 < len(logged) < len(entries) and bad_rows(logged) < bad_rows(entries) else entries

    def _refuse_unknown(self, name: str, entries: dict[str, Derived], needs_all: bool) -> None:
        unknown = match(self._logged.labels, pd.Index(list(entries))) < 0
        if unknown.all() or (needs_all and unknown.any()):
            raise ValueError(
                f"{name!r} has no entry for the action {examples(self._logged.labels[unknown])}; it has "
                f"{examples(entries)}. A list holds the actions 0, 1 and so on. For other labels, use a dict or a "
                "column for each."
            )

    def distribution(self, name: str, into: str | None = None) -> None:
        """Where `name` is a pattern, or a column of lists or dicts. Each action's column is named after `into`."""
        engine, into = self.engine, into or name
        if name in self.meanings.derived or not (self._has(name) or is_pattern(name)):
            return
        if not self._has(name):
            entries, nesting = self._without_strays(self._matching(name, "probability")), None
            for label, entry in entries.items():
                if f"{into}[{label}]" not in engine.names:
                    self._add(f"{into}[{label}]", *entry)
        elif nesting := engine.nesting(name):
            engine.unnest(name, into, self.offers if nesting == "list" else None)
            name, entries = (
                engine.names[find(name, engine.names, engine.name)],
                self._matching(each_action(into), "probability"),
            )
        else:
            return
        self._refuse_unknown(name, entries, needs_all=nesting == "list" or into == "propensity")
        self._check(f"the sum of {name}", "total", self._sum(entries))
        self._add(name, *self._at_logged(entries))

    def eligible(self, name: str) -> None:
        """A column of lists of labels, or a pattern of 0/1 columns."""
        if self._has("n_actions"):
            raise ValueError(
                f"{self.engine.name} counts the actions on offer in n_actions. Drop that, or {Option('eligible')}."
            )
        if is_pattern(name) and not self._has(name):
            entries = self._matching(name, "number")
            for label, entry in entries.items():
                if f"{ELIGIBLE}[{label}]" not in self.engine.names:
                    self._add(f"{ELIGIBLE}[{label}]", *entry)
            self._add("n_actions", *self._sum(entries))
        elif self.engine.nesting(name) == "list":
            self.engine.add_members(name, ELIGIBLE, "n_actions")
            self.offers = name
        else:
            raise ValueError(
                f"{Option('eligible')} takes a column of lists, or a pattern such as offered_{{action}}; {name!r} "
                "is neither."
            )
        if entries := self._offered():
            self._check(f"the logged action in {name}", "offered", self._at_logged(entries))

    def _column(self, name: str) -> Derived:
        return self.meanings.derived.get(name) or self._entry(name, "number")

    def _offered(self) -> dict[str, Derived]:
        return {label: self._column(c) for label, c in action_columns(each_action(ELIGIBLE), self.engine.names).items()}

    def _uniform(self) -> Derived:
        if not self._has("n_actions"):
            arms = len(self._logged.labels)
            self.space.note(f"The logger is taken to choose evenly among the {arms} actions in the log.")
            return Derived(self._action, nw.lit(1 / max(arms, 1), nw.Float64))
        count = self._column("n_actions")
        share = nw.when(count.expression > 0).then(1 / count.expression)
        for label, offered in self._offered().items():
            self._add(f"propensity[{label}]", {**count.needs, **offered.needs}, offered.expression * share)
        return Derived(count.needs, share)

    def _sampled_distribution(self) -> None:
        """As `sample` writes it. Nothing is refused here: entries that disagree with the propensity are not used."""
        engine = self.engine
        if PROBABILITIES in engine.names and not action_columns(each_action("propensity"), engine.names):
            with contextlib.suppress(ValueError):
                if engine.nesting(PROBABILITIES):
                    engine.unnest(PROBABILITIES, "propensity", None)

    def _allocation(self, planned: Mapping[Hashable, object]) -> Derived:
        """As shares, or in proportion."""
        sizes = {str(arm): _number(str(size).strip()) for arm, size in planned.items()}
        if not sizes or not all(size is not None and size >= 0 for size in sizes.values()) or not any(sizes.values()):
            raise ValueError(f"An allocation gives each arm a share or a proportion, as in A=4,B=1; got {planned!r}.")
        for arm in self._logged.labels[match(self._logged.labels, pd.Index(list(sizes))) < 0]:
            raise ValueError(
                f"The allocation has no share for the action {arm!r}.{suggest(arm, sizes)} It has {examples(sizes)}. "
                "Give every arm its share."
            )
        total = sum(filter(None, sizes.values()))
        shares = {arm: Derived({}, nw.lit((size or 0) / total, nw.Float64)) for arm, size in sizes.items()}
        return self._at_logged(shares)

    def indicator(self, name: str) -> None:
        """Where an outcome's name, such as status=Accepted, is no column's: 1 where that column holds that label."""
        column, _, label = (part.strip() for part in name.partition("="))
        if not label or self._has(name) or not self._has(column):
            return
        needs = {(alias := f"words{find(column, self.engine.names, self.engine.name)}"): (column, "choice")}
        words = Vocabulary.of(self.engine.select(needs), alias)
        if words is None or (code := match([label], words.labels)[0]) < 0:
            known = [] if words is None else words.labels
            raise ValueError(f"{column!r} never holds {label!r}.{suggest(label, known)} It holds {examples(known)}.")
        self._add(name, needs, nw.when(~nw.col(alias).is_null()).then(words.looked_up(alias, {code: nw.lit(1.0)})))

    def constant(self, stated: str | float) -> str:
        """The name of a column, which is added where a number is given in its place."""
        if not self._has(name := str(stated)) and (number := _number(name)) is not None:
            self._add(name, {}, nw.lit(number, nw.Float64))
        return name

    def propensity(self, stated: str | float | Mapping[Hashable, float]) -> str:
        """The name of its column. A column of that very name comes first."""
        name = str(stated)
        if isinstance(stated, str) and (self._has(name) or is_pattern(name)):
            self.distribution(name, "propensity")
            self._sampled_distribution()
        elif isinstance(stated, Mapping) or "=" in name:
            planned = stated if isinstance(stated, Mapping) else _parsed_allocation(name)
            name = ",".join(f"{arm}={size}" for arm, size in planned.items())
            self._add(name, *self._allocation(planned))
        elif name == "uniform":
            name = "an even choice"  # Under its own name, a target of "uniform" would mean this column.
            self._add(name, *self._uniform())
        return self.constant(name)
