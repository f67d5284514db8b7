"""`WeightedSample` over rows that stay on an engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NoReturn

import narwhals as nw
import numpy as np

from .._columns.engines import Frame, collect
from .._logs.scan import Scan
from .._samples.buckets import LARGEST, N_KEYS, OFFSET, PER_UNIT, Buckets
from .._samples.points import Points, spread
from .._samples.reward_table import RewardTable
from .._samples.strata import Total, evaluated
from .._samples.weighted import Rows, needs_rows
from .._types import Array
from .arithmetic import Formula
from .subsample import on_subsample
from .sums import FINER, Batch, Cells, H, W, as_arrays

_REWARD_BINS = 4000
"""Per unit of the logarithm in `reward_table`. In the bulk, a bin is then under 0.1% of the rewards' spread."""


class EngineSample:
    """`cells` hold sums over the rows whose ratios differ by under 1%."""

    def __init__(self, scan: Scan, ratio: Formula, reward: Formula, batch: Batch) -> None:
        self.scan, self.ratio, self.reward, self._batch = scan, ratio, reward, batch
        self._truncated: dict[float, tuple[float, float]] = {}
        batch.ask_for((ratio, reward))

    @cached_property
    def _taken(self) -> Cells:
        return self._batch.cells((self.ratio, self.reward))

    @property
    def cells(self) -> dict[str, Array]:
        return self._taken.sums

    @property
    def center(self) -> float:
        return self._taken.center

    @property
    def frame(self) -> Frame:
        rows = self.scan.valid_rows({**self.ratio.needs, **self.reward.needs})
        return rows.with_columns(w=self.ratio.expression, h=self.reward.expression)

    def locate(self, condition: nw.Expr) -> str | None:
        return self.scan.engine.first(self.frame, condition)[0]

    def _sums(self, **terms: nw.Expr) -> list[float]:
        terms = {name: self.scan.times_events(term) for name, term in terms.items()}
        totals = collect(self.frame.with_columns(**terms).select(nw.col(*terms).sum()))
        return [float(totals[name].iloc[0]) for name in terms]

    @cached_property
    def n(self) -> int:
        return int(self.cells["count"].sum())

    @cached_property
    def reward_extremes(self) -> tuple[float, float]:
        return float(self.cells["h_min"].min()), float(self.cells["h_max"].max())

    @cached_property
    def binary(self) -> bool:
        least, most = self.reward_extremes
        return least in (0, 1) and most in (0, 1) and bool((self.cells["h_sum"] == self.cells["zz_sum"]).all())

    @property
    def negated_binary(self) -> bool:
        least, most = self.reward_extremes
        return least == -1 and most in (-1, 0) and bool((self.cells["zz_sum"] == -self.cells["h_sum"]).all())

    @property
    def unrelated(self) -> bool:
        return not self.cells["w_max"].any()

    def place_of_reward(self, reward: float, name_row: Callable[[int], str]) -> str:
        return f" at {place}" if (place := self.locate(nw.col("h") == reward)) else ""

    @cached_property
    def buckets(self) -> Buckets:
        key = np.clip(self.cells["key"] // FINER, int(OFFSET) % PER_UNIT, N_KEYS - 1).astype(int)
        count, w, ww, h, zz, wh = (
            self.cells[name] for name in ("count", "w_sum", "ww_sum", "h_sum", "zz_sum", "wh_sum")
        )
        if not np.isfinite([w, zz, wh]).all():
            raise ValueError("Sums of ratios and rewards overflow. Rescale the rewards, and check the ratios.")
        cap = count * LARGEST / np.maximum(w, count * LARGEST)
        z, wz, ww = h - self.center * count, cap * (wh - self.center * w), np.minimum(ww, count * LARGEST**2)
        zzz = np.nan_to_num(self.cells["zzz_sum"], posinf=0, neginf=0)
        return Buckets(key, count, cap * w, ww, z, zz, zzz, wz, self.center, 1.0, self.reward_extremes).merged(key)

    def log_moment(self, alpha: float) -> float:
        scale = float(self.cells["w_max"].max()) or 1.0
        if alpha > 2 or scale > 1e100:
            (total,) = self._sums(total=(W / scale) ** alpha)
        else:  # A second-order expansion about each cell's mean saves a pass.
            cells = {name: sums[self.cells["w_sum"] > 1e-100] for name, sums in self.cells.items()}
            mean = cells["w_sum"] / cells["count"]
            squares = cells["ww_sum"] / mean**2 - cells["count"]
            total = float((mean / scale) ** alpha @ (cells["count"] + alpha * (alpha - 1) / 2 * squares))
        return alpha * math.log(scale) + math.log(total / self.n) if total else -math.inf

    def reward_norm(self, p: float) -> float:
        scale = max(map(abs, self.reward_extremes)) or 1.0
        return scale * (self._sums(total=(H.abs() / scale) ** p)[0] / self.n) ** (1 / p)

    def truncated_means(self, tau: float) -> tuple[float, float]:
        if tau not in self._truncated:
            self._truncated[tau] = self._means_under(tau)
        return self._truncated[tau]

    def _means_under(self, tau: float) -> tuple[float, float]:
        cells = self.cells
        over = cells["w_max"] > tau
        if (cells["w_min"][over] < tau).any():  # The boundary cuts a bucket, so only the rows can tell.
            clipped = W.clip(upper_bound=tau)
            weight, value = self._sums(weight=clipped, value=clipped * H)
            return weight / self.n, value / self.n
        tau = min(tau, float(cells["w_max"].max()))
        weights = np.where(over, cells["count"] * tau, cells["w_sum"])
        values = np.where(over, cells["h_sum"] * tau, cells["wh_sum"])
        return float(weights.sum()) / self.n, float(values.sum()) / self.n

    def largest_ratios(self, count: int) -> Array:
        """Exact at each bucket's ends, and evenly spaced between them."""
        size, low, high = (self.cells[name][::-1] for name in ("count", "w_min", "w_max"))
        ranks, ends = np.arange(min(count, self.n)), np.cumsum(size)
        cell = np.searchsorted(ends, ranks, side="right")
        depth = (ranks - (ends - size)[cell]) / np.maximum(size[cell] - 1, 1)
        return (high[cell] - (high - low)[cell] * depth)[::-1]

    @cached_property
    def _largest_row(self) -> str | None:
        return self.locate(float(self.cells["w_max"].max()) * (1 - 1e-14) <= W)

    def largest_row(self, needed: bool) -> str | None:
        return self._largest_row if needed else None

    def reward_table(self) -> RewardTable:
        """Bins are even in ln(1 + distance from a subsample's median over their spread), so they suit any scale."""
        first = on_subsample(self.scan, self.reward)
        center = float(np.median(first)) if first.size else 0.0
        gaps = np.abs(first - center)
        spread = float(np.median(gaps[gaps > 0])) if gaps.any() else self.buckets.standardized().scale or 1.0
        key = (((H - center).abs() / spread + 1).log() * _REWARD_BINS).ceil()
        frame = self.frame.with_columns(key=key, up=center < H, weights=self.scan.times_events(W))
        sums = H.min().alias("lows"), H.max().alias("highs"), nw.col("weights").sum(), self.scan.events
        bins = collect(frame.group_by("key", "up").agg(*sums)).sort_values("highs")
        return RewardTable(*as_arrays(bins[["lows", "highs", "weights", "count"]]).values())

    def binary_points(self, total: Total) -> Points:
        """For 0/1 rewards, and a total that is linear in the ratio inside each cell. It takes no further pass."""
        cells, both = self.cells, np.repeat([0.0, 1.0], self.cells["count"].size)
        count = np.append(cells["count"] - cells["h_sum"], cells["h_sum"])
        lightest, heaviest = np.tile(cells["w_min"], 2), np.tile(cells["w_max"], 2)
        mean = np.append(cells["w_sum"] - cells["wh_sum"], cells["wh_sum"]) / np.maximum(count, 1)
        ends = [evaluated(total, ratios, both) for ratios in (lightest, heaviest)]
        sums = count * evaluated(total, mean.clip(lightest, heaviest), both)
        return spread(count, sums, np.minimum(*ends), np.maximum(*ends))

    def chunks(self, purpose: str = "This") -> Iterator[Rows]:
        needs_rows(purpose)

    def rows(self, purpose: str = "This") -> NoReturn:
        needs_rows(purpose)
