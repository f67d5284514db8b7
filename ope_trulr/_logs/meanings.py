"""Columns that hold something else than the probability of the logged action, and how to get that from them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Container, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import narwhals as nw
import pandas as pd

from .._columns.engines import Engine, Frame, Wanted, greatest
from .._columns.names import COUNT, SD
from .._columns.vocabulary import Vocabulary, as_text
from .._labels import NO_NUMBER, examples, match
from .._notes import Option
from .._text import normal


def holds_chances(alias: str, kind: str) -> bool:
    """Whether this is a propensity or a target, as a probability or a density."""
    return alias == "propensity" or kind == "probability" or (kind == "ratio" and alias not in ("sample_weight", SD))


def is_empty(alias: str, columns: Container[str]) -> nw.Expr:
    """Of a column of numbers. A file's has its text beside it, which tells a gap from a typing error."""
    if f"{alias}_text" not in columns:
        return nw.col(alias).fill_nan(None).is_null()
    text = nw.col(f"{alias}_text")  # Stripping is slow, and this spares it where there is no text.
    return nw.when(text.is_null()).then(True).otherwise(text.str.strip_chars().is_in(NO_NUMBER))


def _successes_apart(frame: Frame, outcomes: list[str]) -> Frame:
    """Each row as several, whose events are alike: with an outcome of 1 for its successes, and of 0 for the rest.

    Among several outcomes, the rarer successes are placed within the commoner. Each is judged alone, so that is
    harmless. A total that no count allows becomes a bad cell.
    """
    count, totals = nw.col(COUNT), [nw.col(alias) for alias in outcomes]
    allowed = [((total >= 0) & (total <= count) & (total == total.floor())).fill_null(False) for total in totals]
    valid, pieces = functools.reduce(operator.and_, allowed), []
    for i, top in enumerate([*totals, count]):
        lower = [
            nw.when((total < top) | ((total == top) & nw.lit(j < i))).then(total).otherwise(0.0)
            for j, total in enumerate(totals)
            if j != i
        ]
        size = top - greatest(lower) if lower else top
        hits = {alias: (total >= top).cast(nw.Float64) for alias, total in zip(outcomes, totals, strict=True)}
        pieces.append(frame.filter(valid).with_columns(**hits, **{COUNT: size}))
    bad = {alias: nw.when(ok).then(nw.col(alias)) for alias, ok in zip(outcomes, allowed, strict=True)}
    return nw.concat(
        [
            *pieces,
            frame.filter(~valid).with_columns(**bad, **{COUNT: nw.when(count != 0).then(count).otherwise(count + 1)}),
        ]
    )


def _spread_apart(frame: Frame, is_total: bool) -> Frame:
    """Each row as two, whose events together have the row's mean and its sample standard deviation."""
    count, mean = nw.col(COUNT), nw.col("reward") / nw.col(COUNT).clip(1) if is_total else nw.col("reward")
    upper = (count / 2).floor()
    lower = count - upper
    scale = nw.col(SD) * ((count - 1) / count.clip(1) / (upper * lower).clip(1)).clip(0) ** 0.5
    shift = scale.fill_null(0.0)  # A bad cell is then reported under its own column.
    above = frame.with_columns(reward=mean + shift * lower, **{COUNT: upper})
    below = frame.with_columns(reward=mean - shift * upper, **{COUNT: lower})
    return nw.concat([below, above])


def _unshown_filled(frame: Frame, outcomes: list[str]) -> Frame:
    texts = frame.collect_schema().names()
    frame = frame.with_columns(position=nw.when(is_empty("position", texts)).then(-1.0).otherwise(nw.col("position")))
    is_unshown = nw.col("position") < 0
    filled = {a: nw.when(is_unshown & is_empty(a, texts)).then(0.0).otherwise(nw.col(a)) for a in outcomes}
    return frame.with_columns(**filled) if filled else frame


class Derived(NamedTuple):
    """A column that is worked out from others."""

    needs: Wanted
    expression: nw.Expr


@dataclass(frozen=True)
class Meanings:
    logarithms: bool = False
    treated: list[str] | None = None
    """The cells of the one action, of two, whose probability the propensity column holds."""
    derived: dict[str, Derived] = field(default_factory=dict)
    """By name. These come before the engine's own columns."""
    outcomes: tuple[str, ...] = ()
    """The columns of the reward and of any guardrails."""
    missing_reward: float | None = None
    totals: bool = False
    """Whether each outcome is a number of successes among the row's count; or with a standard deviation, a sum."""
    impressions: bool = False
    """Whether an item that was not shown may have no position and no outcomes."""

    def outcomes_in(self, wanted: Wanted) -> list[str]:
        return [
            alias
            for alias, (name, kind) in wanted.items()
            if kind == "number" and normal(name) in map(normal, self.outcomes)
        ]

    def select(self, engine: Engine, wanted: Wanted) -> Frame:
        derived = {alias: self.derived[name] for alias, (name, _) in wanted.items() if name in self.derived}
        read = {alias: column for alias, column in wanted.items() if alias not in derived}
        read |= {alias: column for each in derived.values() for alias, column in each.needs.items()}
        frame = engine.select(read)
        if self.logarithms and (logs := [alias for alias, (_, kind) in read.items() if holds_chances(alias, kind)]):
            frame = frame.with_columns(nw.col(*logs).exp())
        if derived:
            frame = frame.with_columns(**{alias: each.expression for alias, each in derived.items()})
        if self.treated is not None and "propensity" in wanted:
            stated, treated = nw.col("propensity"), as_text("action").is_in(self.treated)
            frame = frame.with_columns(propensity=nw.when(treated).then(stated).otherwise(1 - stated))
        outcomes = self.outcomes_in(wanted)
        if self.impressions and "position" in wanted:
            frame = _unshown_filled(frame, outcomes)
        if self.missing_reward is not None and outcomes:
            texts = frame.collect_schema().names()
            filled = {a: nw.when(is_empty(a, texts)).then(self.missing_reward).otherwise(nw.col(a)) for a in outcomes}
            frame = frame.with_columns(**filled)
        if SD in wanted:  # One event has no standard deviation.
            frame = frame.with_columns(nw.when(nw.col(COUNT) > 1).then(nw.col(SD)).otherwise(0.0).alias(SD))
            return _spread_apart(frame, self.totals)
        return _successes_apart(frame, outcomes) if self.totals and COUNT in wanted and outcomes else frame


def treated_cells(engine: Engine, column: str, label: Hashable) -> list[str]:
    actions = Vocabulary.of(engine.select({"action": (column, "choice")}), "action")
    if actions is None or len(actions.labels) > 2:
        raise ValueError(
            f"{Option('propensity_of')} is for logs of two actions, but {column!r} has more"
            f"{f': {examples(actions.labels)}' if actions else ''}. Log the probability of each row's own action."
        )
    code = match(pd.Index([label]), actions.labels)[0]
    if code < 0:
        raise ValueError(
            f"{Option('propensity_of')} is {label!r}, but the actions in {column!r} are "
            f"{examples(actions.labels)}. Name one of them."
        )
    return actions.cells_of(code)
