"""The second pass over a log on an engine: sums over the rows whose ratios differ by under 1%."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

import narwhals as nw
import numpy as np
import pandas as pd

from .._columns.engines import Frame, added, collect, stacked
from .._columns.native import with_logarithm
from .._logs.scan import EVENTS, Scan, Segment
from .._samples.buckets import OFFSET, PER_UNIT
from .._types import Array
from .arithmetic import Formula, needs_of
from .subsample import on_subsample
from .survey import Survey

W, H = nw.col("w"), nw.col("h")
FINER = 4
"""Cells per bucket. Ratios in a cell differ by under 1%, so two moments give any other to nine digits."""


def _with_key(frame: Frame) -> Frame:
    """The number of the cell that the ratio `w` lies in."""
    logarithms = with_logarithm(frame, "key", W + 1e-13)
    return logarithms.with_columns((nw.col("key") * (FINER * PER_UNIT) + FINER * OFFSET).floor())


def as_arrays(cells: pd.DataFrame) -> dict[str, Array]:
    return {str(name): column.to_numpy(dtype=float) for name, column in cells.items()}


class _Reward(NamedTuple):
    """What a subsample suggests."""

    formula: Formula
    center: float
    """Any reward will do as the centre that keeps squares from cancelling."""
    binary: bool
    """Rewards of 0 and 1 need fewer sums. If they only seem so, a second pass takes them all."""

    @classmethod
    def of(cls, scan: Scan, formula: Formula) -> _Reward:
        first = on_subsample(scan, formula)
        center = float(first[0]) if first.size and 1 < abs(first[0]) < np.inf else 0.0
        return cls(formula, center, bool(np.isin(first, (0, 1)).all()))

    def terms(self, h: nw.Expr) -> dict[str, nw.Expr]:
        z = h - self.center if self.center else h
        return {"h": h, "wh": W * h} | (
            {"other": (h * h - h).abs()} if self.binary else {"zz": z * z, "zzz": z * z * z}
        )


def _click_cells(frame: Frame, keys: list[str]) -> pd.DataFrame:
    """As `_cells`, for one reward that seems to be 0 or 1. Putting it in the key saves three of the eight sums."""
    h = nw.col("h0")
    fraction = nw.when(h == 0).then(0.0).otherwise(nw.when(h == 1).then(0.5).otherwise(0.25))
    sums = nw.len().alias("count"), W.sum().alias("w_sum"), nw.col("ww_sum").sum()
    grouped = _with_key(frame).with_columns(key=nw.col("key") + fraction, ww_sum=W * W).group_by("key", *keys)
    found = collect(grouped.agg(*sums, W.min().alias("w_min"), W.max().alias("w_max")))
    is_one, is_other = (found["key"] % 1 == each for each in (0.5, 0.25))
    found = found.assign(
        key=np.floor(found["key"]),
        h_sum0=found["count"] * is_one,
        wh_sum0=found["w_sum"] * is_one,
        other_sum0=1 * is_other,
    )
    how = dict.fromkeys(found.columns.drop(["key", *keys]), "sum") | {"w_min": "min", "w_max": "max"}
    cells = found.groupby(["key", *keys], dropna=False, as_index=False).agg(how)
    # A sum in pandas passes over the NaN that marks a bad cell.
    return cells.assign(which=cells.get("which", "w0"), w_sum=cells["w_sum"] + 0 * found["w_sum"].to_numpy().sum())


def _cells(scan: Scan, ratios: list[Formula], rewards: list[_Reward], by_segment: bool) -> pd.DataFrame:
    """One pass: sums and extremes for each ratio's cells, in each segment, and for each reward."""
    needs = needs_of([*ratios, *(each.formula for each in rewards)])
    keys = ["segment"] * by_segment
    beside = {f"h{j}": each.formula.expression for j, each in enumerate(rewards)}
    beside |= {name: nw.col(name) for name in [*keys, *[EVENTS] * scan.counted]}
    frame = stacked(scan.valid_rows(needs), {f"w{i}": r.expression for i, r in enumerate(ratios)}, beside, "w")

    keys += ["which"] * (len(ratios) > 1)
    if len(rewards) == 1 and rewards[0].binary and not scan.counted:
        return _click_cells(frame, keys)
    terms, ranged = {"w_sum": W, "ww_sum": W * W}, ["w"]
    for j, reward in enumerate(rewards):
        terms |= {f"{name}_sum{j}": term for name, term in reward.terms(nw.col(f"h{j}")).items()}
        ranged += [f"h{j}"] * (not reward.binary)
    frame = _with_key(frame).with_columns(**{name: scan.times_events(term) for name, term in terms.items()})
    extremes = [
        getattr(nw.col(name), end)().alias(f"{name[0]}_{end}{name[1:]}") for name in ranged for end in ("min", "max")
    ]
    sums = [scan.events, *[nw.len().alias("lines")] * scan.counted, nw.col(*terms).sum(), *extremes]
    cells = collect(frame.group_by("key", *keys).agg(*sums))
    return cells.assign(which=cells.get("which", "w0")).sort_values("key", ignore_index=True)


Pair: TypeAlias = tuple[Formula, Formula]
"""A ratio and a reward."""


class Cells(NamedTuple):
    sums: dict[str, Array]
    """For each cell, in ascending order of its ratios."""
    center: float
    """Of the rewards' second and third powers."""


def _merged(table: pd.DataFrame) -> pd.DataFrame:
    """The cells of all segments as one log's."""
    how = {name: name[-3:] if name.endswith(("_min", "_max")) else "sum" for name in table.columns.drop("key")}
    return table.groupby("key", as_index=False).agg(how)


def _store(scan: Scan, cells: pd.DataFrame, ratios: list[Formula], rewards: list[_Reward]) -> None:
    for (i, ratio), (j, reward) in itertools.product(enumerate(ratios), enumerate(rewards)):
        own = cells[cells["which"] == f"w{i}"]
        names = {name: name.removesuffix(str(j)) for name in own if re.fullmatch(rf"\D+({j})?", name)}
        table = own[list(names)].rename(columns=names).drop(columns=["which", "segment"], errors="ignore").astype(float)
        if reward.binary:
            won = table["h_sum"]
            table = table.assign(zz_sum=won, zzz_sum=won, h_min=1.0 * (won == table["count"]), h_max=1.0 * (won > 0))
        if "segment" in own:
            sums = as_arrays(table)
            for value, rows in own.groupby("segment").indices.items():
                of_segment = {name: each[rows] for name, each in sums.items()}
                scan.memo[_key(ratio, reward.formula, Segment(str(scan.by), value))] = Cells(of_segment, reward.center)
            table = _merged(table)
        scan.memo[_key(ratio, reward.formula, scan.segment)] = Cells(as_arrays(table), reward.center)


def _key(ratio: Formula, reward: Formula, segment: Segment | None) -> Hashable:
    return "cells", ratio.key, reward.key, segment


def take_sums(scan: Scan, pairs: Sequence[Pair], survey: Survey, in_all_segments: bool = False) -> None:
    """For those pairs that have none yet, in one pass."""
    if not (pairs := [pair for pair in pairs if _key(*pair, scan.segment) not in scan.memo]):
        return
    by_segment = in_all_segments and scan.by is not None
    scan = scan.whole if by_segment else scan
    ratios = list({ratio.key: ratio for ratio, _ in pairs}.values())
    rewards = [_Reward.of(scan, reward) for reward in {reward.key: reward for _, reward in pairs}.values()]
    scan.refuse_empty(expected := int(survey.total(scan, "lines")))

    cells = _cells(scan, ratios, rewards, by_segment)
    are_finite = np.isfinite(cells.filter(regex=r"^(count|w_sum|h_sum\d+)$").astype(float)).all(axis=None)
    if cells["lines" if scan.counted else "count"].sum() < expected * len(ratios) or not are_finite:
        scan.check(*scan.frame(needs_of(itertools.chain(*pairs))))
    if cells.filter(like="other_sum").to_numpy().any():
        rewards = [
            each._replace(binary=each.binary and not cells[f"other_sum{j}"].any()) for j, each in enumerate(rewards)
        ]
        cells = _cells(scan, ratios, rewards, by_segment)
    _store(scan, cells, ratios, rewards)


class Batch(Protocol):
    """Pairs that are asked for one by one, and summed together once any is read."""

    def ask_for(self, pair: Pair) -> None: ...
    def cells(self, pair: Pair) -> Cells: ...


@dataclass
class CrossedBatch:
    """It sums each of its ratios with each of its rewards, which suits pairs that share them."""

    scan: Scan
    survey: Survey
    pending: list[Pair] = field(default_factory=list)

    def ask_for(self, pair: Pair) -> None:
        self.pending.append(pair)

    def cells(self, pair: Pair) -> Cells:
        if _key(*pair, self.scan.segment) not in self.scan.memo:
            take_sums(self.scan, self.pending, self.survey)
        return self.scan.memo[_key(*pair, self.scan.segment)]


@dataclass
class PairedBatch:
    """For pairs that each have a ratio and a reward of their own, in rows that have been checked."""

    scan: Scan
    pending: list[Pair] = field(default_factory=list)
    taken: dict[Pair, Cells] = field(default_factory=dict)

    def ask_for(self, pair: Pair) -> None:
        self.pending.append(pair)

    def cells(self, pair: Pair) -> Cells:
        if pair not in self.taken:
            self.taken |= self._take(self.pending)
            self.pending = []
        return self.taken[pair]

    def _take(self, pairs: list[Pair]) -> dict[Pair, Cells]:
        ratios = {f"w{i}": ratio.expression for i, (ratio, _) in enumerate(pairs)}
        rewards = {f"h{i}": reward.expression for i, (_, reward) in enumerate(pairs)}
        frame = stacked(self.scan.valid_rows({}), ratios, rewards, "w")
        own = [
            nw.when(nw.col("which") == w).then(nw.col(h)).otherwise(0.0) for w, h in zip(ratios, rewards, strict=True)
        ]
        terms = {"w_sum": W, "ww_sum": W * W, "h_sum": H, "wh_sum": W * H, "zz_sum": H * H, "zzz_sum": H * H * H}
        extremes = W.min().alias("w_min"), W.max().alias("w_max"), H.min().alias("h_min"), H.max().alias("h_max")
        frame = _with_key(frame.with_columns(h=added(own)).select("which", "w", "h")).with_columns(**terms)
        cells = collect(frame.group_by("which", "key").agg(nw.len().alias("count"), nw.col(*terms).sum(), *extremes))
        by_ratio = cells.sort_values("key").groupby("which")
        return {
            pair: Cells(as_arrays(by_ratio.get_group(name).drop(columns="which")), 0.0)
            for name, pair in zip(ratios, pairs, strict=True)
        }
