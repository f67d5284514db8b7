"""The third pass over a log on an engine: the `Units` protocol, for any number of totals at once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import cast

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import Frame, Wanted, added, collect, stacked
from .._columns.vocabulary import as_text
from .._logs.meanings import Derived
from .._logs.scan import EVENTS, Scan
from .._samples.points import Points, spread
from .._samples.strata import GroupSums, Kind, Term, Total, sole_sample
from .._samples.weighted import SINGLE_GROUP, Groups, needs_rows
from .._times import Times, parse_times
from .._types import Array, Labels
from .arithmetic import ONE, Formula, needs_of
from .subsample import on_subsample, subsample
from .sums import as_arrays
from .weighted import EngineSample

X = nw.col("x")
_BINS_PER_UNIT = 256
"""Of a total's logarithm, so values in one bin differ by 0.4%."""
MOST_TIMES = 20_000
"""More distinct times are rounded on the engine, so that their sums do not grow with the log."""
_ISO_UNITS = {19: 1, 16: 60, 13: 3600, 10: 86_400}
"""From the length of an ISO date's text to the seconds that it resolves."""


def group_column(groups: str | Labels, name: str = "groups") -> str:
    if not isinstance(groups, str):
        raise ValueError(f"On a lazy log, {name} must be the name of a column. Add the labels to the log.")
    return groups


@dataclass
class EngineUnits:
    scan: Scan
    n: int
    kind: Kind = "row"
    has_rows = False

    def place(self, position: int | str | None) -> int | str | None:
        return position

    def groups(self, groups: str | Labels) -> Groups:
        return group_column(groups)

    def _expressions(self, totals: Sequence[Total], more: Wanted) -> tuple[Frame, dict[str, nw.Expr]]:
        """The rows, with each ratio and reward as a column; and the totals over those."""
        used: dict[Hashable, tuple[str, Formula]] = {}

        def column(formula: Formula) -> nw.Expr:
            return nw.col(used.setdefault(formula.key, (f"used{len(used)}", formula))[0])

        expressions = {}
        for i, total in enumerate(totals):
            terms = []
            for stratum, function, other, factor in total:
                own, compared = cast(EngineSample, stratum.weighted), cast(EngineSample | None, other)
                values = function(column(own.ratio), column(own.reward), column(compared.ratio if compared else ONE))
                terms.append(values if factor * stratum.weight == 1 else values * (factor * stratum.weight))
            expressions[f"x{i}"] = added(terms)
        needs = needs_of(formula for _, formula in used.values())
        frame = self.scan.valid_rows({**needs, **more})
        return frame.with_columns(**{alias: formula.expression for alias, formula in used.values()}), expressions

    def _binned(self, totals: Sequence[Total]) -> list[Points]:
        scan, (frame, expressions) = self.scan, self._expressions(totals, {})
        frame = stacked(frame, expressions, {EVENTS: nw.col(EVENTS)} if scan.counted else {}, "x")
        key = ((X.abs() + 1e-13).log() * _BINS_PER_UNIT).floor()
        sums = scan.events, nw.col("total").sum(), X.min().alias("low"), X.max().alias("high")
        bins = frame.with_columns(key=key, up=X > 0, total=scan.times_events(X)).group_by("which", "key", "up")
        found = collect(bins.agg(*sums)).sort_values(["key", "up"]).groupby("which")[["count", "total", "low", "high"]]
        return [spread(**as_arrays(found.get_group(name))) for name in expressions]

    def points(self, totals: Sequence[Total]) -> list[Points]:
        found = {}
        for total in totals:
            if isinstance(sample := sole_sample(total), EngineSample) and sample.binary:
                found[total] = sample.binary_points(total)
        if rest := [total for total in totals if total not in found]:
            found |= zip(rest, self._binned(rest), strict=True)
        return [found[total] for total in totals]

    def sampled(self, totals: Sequence[Total]) -> Array | None:
        """The subsample, which is in memory."""
        if self.kind != "row":
            return None

        def values(term: Term) -> Array:
            own, compared = cast(EngineSample, term.stratum.weighted), cast(EngineSample | None, term.other)
            w, h = on_subsample(self.scan, own.ratio), on_subsample(self.scan, own.reward)
            u = np.ones(1) if compared is None else on_subsample(self.scan, compared.ratio)
            return term.factor * term.stratum.weight * term.function(w, h, u)

        found, rows = np.array([sum(map(values, total)) for total in totals]), subsample(self.scan, {}).rows
        found = found * np.sqrt(rows[EVENTS].to_numpy(dtype=float)) if self.scan.counted else found
        return found if self.scan.part is None else found[:, rows["segment"] == str(self.scan.part)]

    def group_sums(self, totals: Sequence[Total], groups: Groups, in_time: bool = False) -> list[GroupSums]:
        scan, more = self.scan, {"unit": (group_column(groups), "label")}
        frame, expressions = self._expressions(totals, more)
        terms = {f"sum_{name}": scan.times_events(nw.col(name)) for name in expressions}
        terms |= {f"squares_{name}": scan.times_events(nw.col(name) ** 2) for name in expressions if in_time}
        grouped = (
            frame.with_columns(**expressions)
            .with_columns(**terms)
            .group_by("unit")
            .agg(scan.events, nw.col(*terms).sum())
        )
        rows = collect(grouped).sort_values("unit") if in_time else collect(grouped.select("count", *terms))
        sums = as_arrays(rows[["count", *terms]])
        if sums["count"].sum() < self.n:
            scan.check(*scan.frame(more))
        if sums["count"].size < 2 and not in_time:
            raise ValueError(SINGLE_GROUP)
        return [GroupSums(sums[f"sum_{name}"], sums["count"], sums.get(f"squares_{name}")) for name in expressions]

    def _labels(self, name: str, most: int) -> pd.Series:
        frame, wanted = self.scan.frame({"unit": (name, "label")})
        if (labels := collect(frame.select("unit").unique().head(most))["unit"].sort_values()).isna().any():
            self.scan.check(frame, wanted)
        return labels

    def _rounded(self, name: str, some: pd.Series) -> str:
        """The name of a column with fewer times, which is added. Of dates, only ISO's can be cut short."""
        scan, text, cell = self.scan, some.astype(str), nw.col("moment")
        are_numbers = some.dtype.kind not in "mM" and pd.to_numeric(text, errors="coerce").notna().all()
        if not (are_numbers or text.str.match(r"\d{4}-\d\d-\d\d").all()):
            return name
        needs = {"moment": (name, "number" if are_numbers else "label")}
        scan.check(*scan.frame(needs))
        cell = cell if are_numbers else as_text("moment")
        ends = collect(scan.frame(needs)[0].select(first=cell.min(), last=cell.max())).iloc[0].to_numpy()
        width = float(np.ptp(parse_times(ends, name).values)) / MOST_TIMES
        if are_numbers:
            rounded = ((cell - float(ends[0])) / width).floor() * width + float(ends[0])
        else:
            rounded = cell.str.slice(0, next((size for size, seconds in _ISO_UNITS.items() if seconds >= width), 7))
        scan.meanings.derived[coarse := f"{name}, rounded{self.scan.segment or ''}"] = Derived(needs, rounded)
        return coarse

    def _times(self, name: str) -> tuple[Groups, Times]:
        column = name
        if len(labels := self._labels(column, MOST_TIMES + 1)) > MOST_TIMES:
            column = self._rounded(name, labels)
            labels = self._labels(column, self.n)
        return column, parse_times(labels.to_numpy(), name)

    def times(self, time: str | Labels) -> tuple[Groups, Times]:
        name = group_column(time, "time")
        return self.scan.memo.once(("times", name, self.scan.segment), lambda: self._times(name))

    def block_points(self, total: Total, groups: Groups, blocks: Array) -> list[Points]:
        needs_rows("A guaranteed band over time")
