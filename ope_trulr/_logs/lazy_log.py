"""A log whose rows stay on their engine."""

from __future__ import annotations

import copy
import functools
import operator
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._checks import LIMITS
from .._inference.sample import Sample
from .._ratios.build import WEIGHTED
from .._ratios.policies import DeterministicPolicy, means_uniform
from .columns import numbers_or_labels, plain_numbers, typed_labels
from .engines import Engine, Files, Wanted, collect, count_rows
from .names import find, find_usual, normal
from .sums import LazyTerms, needs_rows, reduce_to_cells
from .table import DROP_HINT, INVALID, Workspace


def _valid(wanted: Wanted, quick: bool = False) -> dict[str, nw.Expr]:
    """For each checked alias, whether its cell is allowed.

    DuckDB answers comparisons, and even isnan, from Parquet's statistics, which leave NaN out; multiplying by 0
    makes it look. The `quick` rules skip that, for use where a NaN will show in the sums.
    """
    rules = {}
    for alias, (_, kind) in wanted.items():
        cell = nw.col(alias)
        if kind == "label":
            rules[alias] = ~cell.is_null()
        elif kind in LIMITS:
            inside = (cell >= LIMITS[kind][0]) & (cell <= LIMITS[kind][1])
            rules[alias] = inside if quick else (inside & (cell * 0 == 0)).fill_null(False)
    return rules


def _all_valid(wanted: Wanted, quick: bool = False) -> nw.Expr:
    return functools.reduce(operator.and_, _valid(wanted, quick).values())


class LazyLog:
    """What `scan_log` returns. Pass it to an estimator's `fit`, or to `compare`, in place of X and y.

    The target may be a column's name, "uniform", or `DeterministicPolicy(column)`.

    Attributes
    ----------
    columns : dict
        The column that was taken for each role.
    notes : list of str
        Choices made in reading.
    skipped : dict
        How many rows were left out, by reason.
    """

    def __init__(self, engine: Engine, space: Workspace, wanted: Wanted, continuous: bool) -> None:
        self._engine, self._space, self._wanted, self._continuous = engine, space, dict(wanted), continuous
        self._segment: tuple[str, Any] | None = None
        self._cache: dict[Any, Any] = {}
        self.columns = {alias: name for alias, (name, _) in wanted.items() if not alias.startswith("extra")}
        if space.drop_invalid:
            frame = engine.select(wanted).filter(~_all_valid(wanted))
            space.skipped[INVALID] += count_rows(frame)

    @property
    def notes(self) -> list[str]:
        return list(self._space.notes)

    @property
    def skipped(self) -> dict[str, int]:
        return {reason: count for reason, count in self._space.skipped.items() if count > 0}

    def __repr__(self) -> str:
        return f"LazyLog({self._engine.name!r}, columns={self.columns})"

    def _frame(self, more: Wanted, whole: bool = False) -> tuple[Any, Wanted]:
        """The rows of this segment, or of the `whole` log; and all the columns that they have."""
        wanted = {**self._wanted, **more}
        if self._segment:
            wanted["segment"] = (self._segment[0], "label")
        frame = self._engine.select(wanted)
        if self._space.drop_invalid:
            frame = frame.filter(_all_valid(self._wanted))
        if self._segment and not whole:
            frame = frame.filter(nw.col("segment") == self._segment[1])
        return frame, wanted

    def _check(self, frame: Any, wanted: Wanted) -> None:
        """Stop at the first bad cell, if there is one."""
        flags = {f"{alias}_ok": rule for alias, rule in _valid(wanted).items()}
        place, row = self._engine.first(frame.with_columns(**flags), ~_all_valid(wanted))
        for alias in (alias for alias in wanted if not row.get(f"{alias}_ok", True)):
            name, kind = wanted[alias]
            cell = row.get(f"{alias}_text", row[alias])
            shown = "the cell is empty" if cell is None or not str(cell).strip() else f"the value is {str(cell)[:80]!r}"
            rule = "filled in" if kind == "label" else LIMITS[kind][2]
            marks = "." in str(cell) or "," in str(cell)
            hint = " For another decimal mark, pass --decimal." if row[alias] is None and marks else ""
            raise ValueError(
                f"{place or self._engine.name}, column {name!r}: {shown}, but it must be {rule}. "
                f"Correct it, {DROP_HINT}.{hint}"
            )

    def _refuse_empty(self, rows: int) -> None:
        if not rows:
            left_out = "".join(f" {count} {reason}." for reason, count in self.skipped.items())
            raise ValueError(f"{self._engine.name} is empty: it has no usable rows.{left_out} Pass a fuller log.")

    def _action(self) -> Wanted:
        name = self.columns.get("action") or find_usual("action", self._engine.names, self._engine.name, True)
        return {"action": (str(name), "label")}

    def _count_actions(self) -> int:
        if "actions" not in self._cache:
            frame, _ = self._frame(self._action(), whole=True)
            self._cache["actions"] = count_rows(frame.select("action").drop_nulls().unique())
            self._space.note(f"uniform spreads over the {self._cache['actions']} actions in the log.")
        return self._cache["actions"]

    def _target(self, target: Any) -> tuple[Any, Wanted, nw.Expr]:
        """(a key for the cache, the columns needed, the target's probability)."""
        uniform = means_uniform(target, self._engine.names)
        chooses = isinstance(target, DeterministicPolicy) and isinstance(target.choice, str)
        if self._continuous and (uniform or chooses):
            needs_rows("With continuous actions, this target")
        if uniform and "n_actions" in self._wanted:
            return target, {}, 1 / nw.col("n_actions")
        if uniform:
            return target, self._action(), nw.lit(1 / max(self._count_actions(), 1), nw.Float64)
        if chooses:
            wanted = {**self._action(), "choice": (target.choice, "label")}
            schema = self._frame(wanted)[0].collect_schema()
            common = nw.Float64 if schema["action"].is_numeric() and schema["choice"].is_numeric() else nw.String
            if schema["action"] == schema["choice"]:
                return (target.choice,), wanted, (nw.col("action") == nw.col("choice")).cast(nw.Float64)
            same = nw.col("action").cast(common) == nw.col("choice").cast(common)
            return (target.choice,), wanted, same.cast(nw.Float64)
        if target is None:
            raise ValueError("A log needs a target. Pass target='uniform', or the name of a column.")
        if not isinstance(target, str):
            needs_rows(type(target).__name__)
        return target, {"target": (target, "ratio" if self._continuous else "probability")}, nw.col("target")

    def _terms(self, key: Any, more: Wanted, ratio: nw.Expr, share_pass: bool) -> LazyTerms:
        """With `share_pass`, the first segment to ask takes the sums of all."""

        def with_ratios(frame: Any) -> Any:
            return frame.filter(_all_valid(wanted, quick=True)).with_columns(w=ratio, h=nw.col("reward"))

        shared = share_pass and self._segment is not None
        key = key, self._segment[0] if shared and self._segment else self._segment
        frame, wanted = self._frame(more, shared)
        if key not in self._cache:
            self._refuse_empty(rows := count_rows(frame))
            # Any reward will do as the centre that keeps squares from cancelling.
            first = float(collect(frame.select("reward").head(1)).astype(float).iloc[0, 0])
            center = first if 1 < abs(first) < np.inf else 0.0
            cells = reduce_to_cells(with_ratios(frame), ["segment"] if shared else [], center)
            if cells["count"].sum() < rows or not np.isfinite(cells[["w_sum", "h_sum"]]).all(axis=None):
                self._check(frame, wanted)
            self._cache[key] = cells, center
        cells, center = self._cache[key]
        if shared and self._segment:
            cells = cells[cells["segment"] == self._segment[1]].drop(columns="segment")
        frame = with_ratios(self._frame(more)[0] if shared else frame)
        return LazyTerms(frame, cells, center, lambda condition: self._engine.first(frame, condition)[0])

    def _reward_range(self, terms: LazyTerms) -> tuple[float, float] | None:
        """Costs of 0 and 1 are recognised as rewards of 0 and 1 are."""
        costs = isinstance(self._engine, Files) and all(table.costs for table in self._engine.tables)
        least, most = terms.reward_extremes
        two_levels = least == -1 and most in (-1, 0) and (terms.cells["zz_sum"] == -terms.cells["h_sum"]).all()
        return (-1.0, 0.0) if costs and two_levels else None

    def _lazy_sample(self, target: Any, unsupported: list[str]) -> Sample:
        if unsupported or "propensity" not in self._wanted:
            needs_rows(unsupported[0] if unsupported else "A log without propensities")
        key, more, probability = self._target(target)
        ratio = probability / nw.col("propensity")
        if "sample_weight" not in self._wanted:
            terms = self._terms(key, more, ratio, share_pass=True)
            return Sample.of(terms, reward_range=self._reward_range(terms))
        frame, wanted = self._frame({})
        self._check(frame, wanted)
        mean = collect(frame.select(nw.col("sample_weight").mean())).fillna(1).iloc[0, 0]
        if not mean > 0:
            raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
        weight = nw.col("sample_weight") / float(mean)
        terms, logging = self._terms(key, more, ratio * weight, False), self._terms(None, {}, weight, False)
        return Sample.of(terms, reward_range=self._reward_range(terms), caveat=WEIGHTED, logging=Sample.of(logging))

    def split(self, by: str) -> dict[Any, LazyLog]:
        """A log for each value of the column `by`. They share one pass over the rows."""
        if self._segment:
            raise ValueError("This log is already one segment. Split the whole log by a combined column.")
        frame, wanted = self._frame({"segment": (by, "label")})
        values = collect(frame.select("segment").unique().head(10_001))["segment"]
        self._refuse_empty(values.size)
        if values.isna().any():
            self._check(frame, wanted)
        if values.size > 10_000:
            raise ValueError(f"The column {by!r} has over 10,000 values. Split by a coarser one, such as the day.")
        segments = {}
        for label, value in sorted(zip(typed_labels(values).tolist(), values.tolist(), strict=True)):
            segments[label] = copy.copy(self)
            segments[label]._segment = by, value
        return segments

    def _collect(self, others: list[str]) -> pd.DataFrame:
        """The declared columns, checked; and `others`, as numbers wherever all their cells are.

        Rows from files are indexed by (file, row).
        """
        files = self._engine if isinstance(self._engine, Files) else None
        self._check(self._frame({})[0], self._wanted)

        def fetch(more: Wanted, aliases: list[str]) -> pd.DataFrame:
            frame = self._frame(more)[0]
            if files is None:
                return collect(frame.select(*aliases))
            return collect(frame.select("file", "row", *aliases)).set_index(["file", "row"]).sort_index()

        raw = {f"other{i}": (name, "raw") for i, name in enumerate(others)}
        table = fetch(raw, [*self._wanted, *raw])
        self._refuse_empty(len(table))
        further = {name: table.pop(alias) for alias, (name, _) in raw.items()}
        spelled = []
        for name in (name for name in others if files and files.holds_text(name)):
            if files and not files.commas and (numbers := plain_numbers(further[name])) is not None:
                further[name] = numbers
            else:
                spelled.append(name)
        if spelled:
            readings = {f"{kind}{i}": (name, kind) for i, name in enumerate(spelled) for kind in ("label", "guess")}
            both = fetch(readings, list(readings))
            for i, name in enumerate(spelled):
                further[name] = numbers_or_labels(both[f"label{i}"], both[f"guess{i}"])
        columns = {}
        for alias, (name, kind) in self._wanted.items():
            if alias not in self.columns and normal(self.columns.get(name, name)) != normal(name):
                raise ValueError(f"The column {name!r} clashes with the {name}, {self.columns[name]!r}. Rename it.")
            columns[alias if alias in self.columns else name] = (
                typed_labels(table[alias]) if kind == "label" else table[alias]
            )
        for name, values in further.items():
            columns[f"{name}_original" if name in columns else name] = values
        result = pd.DataFrame(columns)
        result.attrs = {"columns": dict(self.columns), "notes": self.notes, "skipped": self.skipped}
        return result

    def collect(self) -> pd.DataFrame:
        """The rows in memory, as `read_log` gives them."""
        names, where = self._engine.names, self._engine.name
        taken = {find(name, names, where) for name, _ in self._wanted.values()}
        others = [name for i, name in enumerate(names) if i not in taken and name and names.count(name) == 1]
        if isinstance(self._engine, Files):
            tables = self._engine.tables
            others = [name for name in others if all(name in table.names for table in tables)]
        return self._collect(others).reset_index(drop=True)
