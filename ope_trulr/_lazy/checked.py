"""The `RowSource` of a log on an engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import Wanted, collect
from .._findings import levels
from .._findings.dependence import design_effects
from .._findings.randomisation import Randomisation
from .._findings.rows import Actions, CheckedRows, Score, cluster_codes
from .._labels import coded
from .._logs.scan import EVENTS, Scan
from .._memo import as_key
from .._ratios.designs import Design, design_of
from .._samples.assumptions import Grouping
from .._samples.weighted import WeightedSample
from .._types import Array
from .arithmetic import ONE, Formula, needs_of
from .subsample import ACTION, action_column, key_columns, subsample, undeclared_columns, whole_groups, worked_out
from .survey import Survey

_BINS_PER_UNIT = 8
"""Of the logarithm of a propensity or a ratio, where rows are summed up. Variances are then right to 0.2%."""
_MOST_ACTIONS = 10_000
_WORTH_A_PASS = 2.5
"""Standard errors of the mean ratio above 1. The check itself needs over 3, and groups only add to its variance."""
_LAXER = 10
"""Times the check's level, to the same end."""


def _numbers(rows: pd.DataFrame, name: str) -> Array | None:
    return rows[name].to_numpy(dtype=float) if name in rows else None


@dataclass
class RowsOnEngine:
    scan: Scan
    """Of the whole log."""
    survey: Survey
    ratio: Formula
    reward: Formula
    sums: WeightedSample
    """Of that ratio and reward."""

    @property
    def _needs(self) -> Wanted:
        return needs_of([self.ratio, self.reward])

    @property
    def share(self) -> float:
        return subsample(self.scan, self._needs).share

    @property
    def _design(self) -> Design | None:
        summary = self.survey.summary(self.scan)
        return None if summary is None else design_of(summary)

    def _group(self, grouping: Grouping) -> Wanted:
        """A column that may name users has been fetched already."""
        if grouping is None:
            return {}
        fetched = {alias: (name, "raw") for alias, name in key_columns(self.scan).items() if name == grouping}
        return fetched or {self.scan.alias("group", str(grouping)): (str(grouping), "spelt")}

    def _checked(self, rows: pd.DataFrame, ratios: Array, rewards: Array, grouping: Grouping) -> CheckedRows:
        return CheckedRows(
            ratios,
            rewards,
            propensities=None if self.scan.continuous else _numbers(rows, "propensity"),
            actions=Actions.of(lambda: coded(rows[ACTION])) if ACTION in rows else None,
            weights=_numbers(rows, "sample_weight"),
            counts=_numbers(rows, EVENTS),
            columns={name: rows[alias].array for alias, name in key_columns(self.scan).items() if alias in rows},
            clusters=next((cluster_codes(rows[alias]) for alias in self._group(grouping)), None),
            segments=rows["segment"].to_numpy() if "segment" in rows else None,
        )

    def _as_fetched(self, rows: pd.DataFrame, grouping: Grouping) -> CheckedRows:
        return self._checked(rows, worked_out(self.ratio, rows), worked_out(self.reward, rows), grouping)

    def sample(self) -> CheckedRows:
        return self._as_fetched(subsample(self.scan, self._needs).rows, None)

    def other_columns(self, first: str | None = None) -> dict[str, Array]:
        names = dict.fromkeys([*undeclared_columns(self.scan), *filter(None, [first])])
        keys = {name: alias for alias, name in key_columns(self.scan).items()}
        others = {keys.get(name) or self.scan.alias("context", name): (name, "raw") for name in names}
        rows = subsample(self.scan, {**self._needs, **others}).rows
        return {name: rows[alias].array for alias, (name, _) in others.items()}

    def clusters_in_sample(self, grouping: Grouping) -> Array | None:
        group = self._group(grouping)
        return next((cluster_codes(subsample(self.scan, group).rows[alias]) for alias in group), None)

    def whole_groups(self, grouping: Grouping) -> CheckedRows:
        return self._as_fetched(whole_groups(self.scan, self._needs, self._group(grouping)), grouping)

    def _summed_up(self, ratio: Formula, labels: Wanted, by_segment: bool) -> pd.DataFrame:
        """In one pass. Each row has the mean in which the residuals are linear."""
        scan, drawn, root_n = self.scan, subsample(self.scan, {}).rows, self.sums.n**0.5
        averaged, has_design = {"ratio": ratio.expression.clip(None, root_n)}, self._design is not None
        if ACTION in drawn and drawn[ACTION].nunique() <= _MOST_ACTIONS:
            labels = {**labels, **action_column(scan)}
            averaged["propensity"] = (
                nw.col("propensity") if has_design else (1 / nw.col("propensity")).clip(None, root_n)
            )

        weight = nw.col("sample_weight") if "sample_weight" in scan.wanted else ONE.expression
        bins = {f"{name}_bin": ((each + 1e-9).log() * _BINS_PER_UNIT).floor() for name, each in averaged.items()}
        sums = {name + "_sum": scan.times_events(each * weight) for name, each in averaged.items()}
        sums |= {"weight": scan.times_events(weight), "squares": scan.times_events(weight * weight)}
        frame = scan.valid_rows({**ratio.needs, **labels}).with_columns(**bins, **sums)
        keys = [*bins, *labels, *["segment"] * by_segment]
        rows = collect(frame.group_by(keys).agg(nw.col(*sums).sum())).query("weight > 0")

        # So many events of one weight have the same sum of weights, and of their squares.
        means = {name: rows[name + "_sum"] / rows["weight"] for name in averaged}
        means |= {EVENTS: rows["weight"] ** 2 / rows["squares"], "sample_weight": rows["squares"] / rows["weight"]}
        if "propensity" in means and not has_design:
            means["propensity"] = 1 / means["propensity"]
        return rows.assign(**means)

    def _summed_rows(self, ratio: Formula, grouping: Grouping, by: str | None) -> CheckedRows:
        key = "summed up", ratio.key, as_key(grouping), by
        rows = self.scan.memo.once(key, lambda: self._summed_up(ratio, self._group(grouping), by is not None))
        checked = self._checked(rows, rows["ratio"].to_numpy(), np.zeros(len(rows)), grouping)
        return replace(checked, design=self._design)

    def every_row(self, grouping: Grouping, by: str | None = None) -> CheckedRows:
        if self.share == 1:
            return self.whole_groups(grouping) if grouping is not None else self.sample()
        return self._summed_rows(self.ratio, grouping, by)

    def _by_action(self) -> CheckedRows:
        """Under a fixed allocation, the first pass has counted each action's rows. All candidates share any other."""
        if (summary := self.survey.summary(self.scan)) is None or self._design != "fixed":
            return self._summed_rows(ONE, None, None)
        ones, actions = np.ones(len(summary)), Actions(np.arange(len(summary)), summary.index)
        return CheckedRows(ones, ones, summary["least"].to_numpy(), actions, counts=summary["rows"].to_numpy())

    def may_mismatch(self, uses_actions: bool) -> bool:
        if self.share == 1 or "sample_weight" in self.scan.wanted:
            return True
        if self.sums.buckets.truncated_score > _WORTH_A_PASS:
            return True
        if self._design is None and not uses_actions:  # No action has a residual of its own.
            return False
        return Randomisation(self._by_action(), uses_actions).mismatch(_LAXER * levels.ALLOCATION) is not None

    def design_effects(self, column: str, scores: Sequence[Score]) -> list[float]:
        """In one pass, which brings back only sums over the groups. A row with no label is a group of its own."""
        if self.share == 1:
            rows = self.whole_groups(column)
            return design_effects(rows.ratios, rows.rewards, cast(Array, rows.clusters), scores)
        (alias,) = group = self._group(column)
        frame = self.scan.valid_rows({**self._needs, **group})
        if frame.collect_schema()[alias].is_float():
            frame = frame.with_columns(nw.col(alias).fill_nan(None))
        terms: dict[str, nw.Expr] = {}
        for i, score in enumerate(scores):
            value = cast(Formula, score(self.ratio, self.reward)).expression
            terms |= {f"sum{i}": value, f"squares{i}": value * value}
        groups = frame.with_columns(**terms).group_by(alias).agg(nw.len().alias("size"), nw.col(*terms).sum())

        # Over the pairs of different rows in a group: their number, and their sums of x + y and of x y.
        size = nw.col("size").cast(nw.Float64)
        is_named = (~nw.col(alias).is_null()).cast(nw.Float64)
        paired = {"pairs": is_named * size * (size - 1)}
        for i in range(len(scores)):
            total = nw.col(f"sum{i}")
            paired[f"added{i}"] = is_named * 2 * (size - 1) * total
            paired[f"products{i}"] = is_named * (total * total - nw.col(f"squares{i}"))
        sums = collect(groups.with_columns(**paired).select(nw.col("size", *terms, *paired).sum())).iloc[0]

        effects = []
        for i in range(len(scores)):
            mean = float(sums[f"sum{i}"]) / float(sums["size"])
            squares = sums[f"squares{i}"] - mean * sums[f"sum{i}"]
            products = sums[f"products{i}"] - mean * sums[f"added{i}"] + mean**2 * sums["pairs"]
            effects.append(1 + products / squares if squares > 1e-9 * sums[f"squares{i}"] else 1.0)
        return effects
