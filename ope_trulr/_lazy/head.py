"""The first rows of a log on an engine. They are fetched once, and formulas are worked out on them in memory."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import LABELS, Wanted, collect
from .._columns.file_engine import Files
from .._columns.names import likely_actions
from .._columns.vocabulary import as_text
from .._findings.dependence import FEWEST_VALUES, names_people
from .._findings.propensities import MOST_CONTEXTS
from .._findings.rows import HEAD_ROWS, MOST_COLUMNS, Actions, CheckedRows, cluster_codes
from .._labels import coded
from .._logs.scan import EVENTS, Scan, all_valid
from .._samples.assumptions import Grouping
from .._types import Array
from .formulas import Formula

ACTION = "action_as_logged"
_SCREENED_ROWS = 20_000
_BINS_PER_UNIT = 2
"""Of the logarithm of a propensity or a ratio, where rows are summed up."""
_MOST_ACTIONS = 100


def _in_every_file(scan: Scan, name: str) -> bool:
    engine = scan.engine
    everywhere = [table.names for table in engine.tables] if isinstance(engine, Files) else [engine.names]
    return all(names.count(name) == 1 for names in everywhere)


def undeclared_action(scan: Scan) -> str | None:
    """The column that seems to hold the action, where none was asked for."""
    found = [] if "action" in scan.wanted or scan.continuous else likely_actions(scan.engine.names)
    return found[0] if len(found) == 1 and _in_every_file(scan, found[0]) else None


def undeclared_columns(scan: Scan, most: int = MOST_CONTEXTS) -> list[str]:
    """The first few, which may be contexts."""
    declared = {*(name for name, kind in scan.wanted.values() if kind != "label"), *scan.columns.values()}
    declared |= {str(undeclared_action(scan)), *scan.meanings.derived}
    found = (name for name in scan.engine.names if name and name not in declared and _in_every_file(scan, name))
    return list(itertools.islice(found, most))


def key_columns(scan: Scan) -> dict[str, str]:
    """From an alias to each column that may name users or events: by its name, or by its many values."""
    if "keys" not in scan.cache:
        names = undeclared_columns(scan, MOST_COLUMNS)
        if names and isinstance(scan.engine, Files):  # Elsewhere a further query costs more than further columns.
            names = scan.engine.with_many_values(names, FEWEST_VALUES, _SCREENED_ROWS)
        people = [name for name in scan.engine.names if names_people(name) and _in_every_file(scan, name)]
        scan.cache["keys"] = {f"key{i}": name for i, name in enumerate(dict.fromkeys([*people, *names]))}
    return scan.cache["keys"]


def first_rows(scan: Scan, needs: Wanted) -> pd.DataFrame:
    """The valid ones, by alias. Labels are text, as the engine writes them, but for the column `ACTION`."""
    fetched, rows = scan.cache.get("head", ({}, None))
    if rows is None or not {*needs, *["segment"] * bool(scan.segment)} <= set(fetched):
        more = {alias: (name, "raw") for alias, name in key_columns(scan).items()} | {**fetched, **needs}
        if scan.segment:
            more["segment"] = scan.segment.column, "label"
        if not scan.continuous and (action := scan.columns.get("action") or undeclared_action(scan)):
            more[ACTION] = action, "spelt"
        frame, wanted = scan.frame(more, whole=True)
        columns = [as_text(alias) if kind in LABELS else nw.col(alias) for alias, (_, kind) in wanted.items()]
        rows = collect(frame.head(HEAD_ROWS).filter(all_valid(wanted)).select(*columns, *[EVENTS] * scan.counted))
        scan.cache["head"] = more, rows
    return rows


def on_first_rows(scan: Scan, formula: Formula) -> Array:
    rows = nw.from_native(first_rows(scan, formula.needs), eager_only=True)
    return rows.with_columns(found=formula.expression)["found"].to_numpy().astype(float)


def _numbers(rows: pd.DataFrame, name: str) -> Array | None:
    return rows[name].to_numpy(dtype=float) if name in rows else None


@dataclass
class RowsOnEngine:
    """The `RowSource` of a log on an engine."""

    scan: Scan
    ratio: Formula
    reward: Formula
    is_cheap: bool = False

    def _grouped(self, grouping: Grouping) -> Wanted:
        """A column that may name users has been fetched already."""
        if grouping is None:
            return {}
        fetched = {alias: (name, "raw") for alias, name in key_columns(self.scan).items() if name == grouping}
        return fetched or {self.scan.alias("group", str(grouping)): (str(grouping), "spelt")}

    def _checked(self, rows: pd.DataFrame, ratios: Array, rewards: Array, grouping: Grouping) -> CheckedRows:
        return CheckedRows(
            ratios,
            rewards,
            None if self.scan.continuous else _numbers(rows, "propensity"),
            Actions.of(lambda: coded(rows[ACTION])) if ACTION in rows else None,
            _numbers(rows, "sample_weight"),
            _numbers(rows, EVENTS),
            {name: rows[alias].array for alias, name in key_columns(self.scan).items() if alias in rows},
            next((cluster_codes(rows[alias]) for alias in self._grouped(grouping)), None),
            rows["segment"].to_numpy() if self.scan.segment else None,
        )

    def head(self, grouping: Grouping) -> CheckedRows:
        rows = first_rows(self.scan, {**self.ratio.needs, **self.reward.needs, **self._grouped(grouping)})
        ratios, rewards = (on_first_rows(self.scan, each) for each in (self.ratio, self.reward))
        return self._checked(rows, ratios, rewards, grouping)

    def whole(self, grouping: Grouping) -> CheckedRows:
        scan, head, labels = self.scan, first_rows(self.scan, {}), dict(self._grouped(grouping))
        actions = head[ACTION].nunique() if ACTION in head else math.inf
        # The mean that is kept is the one in which the residuals are linear: of p for two actions, and else of 1 / p.
        averaged, power = {"ratio": self.ratio.expression}, 1 if actions <= 2 else -1
        if actions <= _MOST_ACTIONS:
            labels[ACTION] = scan.cache["head"][0][ACTION]
            averaged["propensity"] = nw.col("propensity") if power == 1 else 1 / nw.col("propensity")
        frame = scan.valid_rows({**self.ratio.needs, **labels}, whole=True)
        weight = nw.col("sample_weight") if "sample_weight" in scan.wanted else nw.lit(1.0)
        bins = {f"{name}_bin": ((each + 1e-9).log() * _BINS_PER_UNIT).floor() for name, each in averaged.items()}
        sums = {f"{name}_sum": scan.times_events(each * weight) for name, each in averaged.items()}
        frame = frame.with_columns(**bins, **sums, weight=scan.times_events(weight))
        keys = [*bins, *labels, *["segment"] * bool(scan.segment)]
        rows = collect(frame.group_by(keys).agg(scan.events, nw.col(*sums, "weight").sum())).query("weight > 0")
        rows = rows.assign(**{EVENTS: rows["count"]})
        if "propensity" in averaged:
            rows["propensity"] = (rows["propensity_sum"] / rows["weight"]) ** power
        rows["sample_weight"] = rows["weight"] / rows["count"]
        return self._checked(rows, (rows["ratio_sum"] / rows["weight"]).to_numpy(), np.zeros(len(rows)), grouping)

    def other_columns(self) -> list[Array]:
        others = {f"context{i}": (name, "raw") for i, name in enumerate(undeclared_columns(self.scan))}
        rows = first_rows(self.scan, others)
        return [rows[alias].to_numpy() for alias in others]
