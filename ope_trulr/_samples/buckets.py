"""A log reduced to a few sums per narrow bucket of log ratio."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array, Record

PER_UNIT = 32
"""Buckets per unit of log ratio, so ratios in one bucket differ by about 3%."""
SMALLEST, LARGEST = math.exp(-12), math.exp(60)
"""Ratios beyond these share the end buckets; in sums they count as at most `LARGEST`."""
OFFSET = 12 * PER_UNIT + 5.92
"""Makes keys positive, and keeps round ratios such as 1 and 2 off the edges, where engines round apart."""
N_KEYS = int(60 * PER_UNIT + OFFSET) + 1
_SUMS = ("count", "w", "ww", "z", "zz", "zzz", "wz")


def blocks(n: int, size: int = 1 << 15) -> Iterator[slice]:
    """Slices small enough that their temporaries stay in the processor's cache."""
    return (slice(start, start + size) for start in range(0, n, size))


def bucket_keys(ratios: Array) -> Array:
    logs = np.log(np.clip(ratios, SMALLEST, LARGEST))
    logs *= PER_UNIT
    logs += OFFSET
    return logs.astype(np.intp)


def bucket_edge(ratio: float) -> float:
    """The next edge between two buckets. A payoff that bends there is still linear inside each."""
    return math.exp((math.ceil(math.log(ratio) * PER_UNIT + OFFSET) - OFFSET) / PER_UNIT)


@dataclass(frozen=True)
class Buckets:
    """Sums over the rows of each occupied bucket, of ratios w and rewards z = (h - center) / scale."""

    key: Array
    count: Array
    w: Array
    ww: Array
    z: Array
    zz: Array
    zzz: Array
    wz: Array
    center: float
    scale: float
    extremes: tuple[float, float]
    """The least and the greatest reward."""

    @property
    def n(self) -> float:
        return float(self.count.sum())

    @property
    def mean_reward(self) -> float:
        return self.center + self.scale * float(self.z.sum()) / self.n

    @property
    def mean_ratio(self) -> float:
        return float(self.w.sum()) / self.n

    @property
    def top_ratio(self) -> float:
        """The mean ratio in the highest bucket."""
        return float(self.w[-1] / self.count[-1])

    @property
    def are_all_one(self) -> bool:
        """Whether the ratios are, as for the logging policy itself."""
        return math.isclose(self.top_ratio, 1) and math.isclose(self.mean_ratio, 1)

    def headroom(self, max_ratio: float | None) -> float:
        """How far a ratio may lie above the logged ones. It is 0 where the limit falls in the highest bucket."""
        if max_ratio is None or max_ratio > bucket_edge(max(self.top_ratio, SMALLEST)):
            return (max_ratio or math.inf) - self.top_ratio
        return 0.0

    @property
    def ratio_error(self) -> float:
        """The standard error of `mean_ratio`."""
        return math.sqrt(max(float(self.ww.sum()) / self.n - self.mean_ratio**2, 0) / self.n)

    @property
    def truncated_score(self) -> float:
        """How far the ratios' mean is above 1, in standard errors, once they are truncated at the root of n."""
        cap = math.sqrt(self.n)
        mean = float(np.minimum(self.w, cap * self.count).sum()) / self.n
        variance = float(np.minimum(self.ww, cap**2 * self.count).sum()) / self.n - mean**2
        return (mean - 1) * math.sqrt(self.n / max(variance, 1e-18))

    @property
    def effective_size(self) -> float:
        """(sum w)^2 / sum w^2."""
        squares = float(self.ww.sum())
        return float(self.w.sum()) ** 2 / squares if squares > 0 else 0.0

    def merged(self, key: Array) -> Buckets:
        """Add up the buckets that share a new `key`."""
        unique, index = np.unique(key, return_inverse=True)
        sums: Record = {name: np.bincount(index, getattr(self, name)) for name in _SUMS}
        return replace(self, key=unique, **sums)

    def only(self, kept: Array) -> Buckets:
        """Some of the buckets. Their own extremes are not recorded, so those of their two-point laws stand in."""
        sums: Record = {name: getattr(self, name)[kept] for name in ("key", *_SUMS)}
        low, high = two_point_law(sums["count"], sums["z"], sums["zz"], sums["zzz"])
        least, most = np.clip(self.center + self.scale * np.array([low.min(), high.max()]), *self.extremes).tolist()
        return replace(self, **sums, extremes=(least, most))

    def recentred(self, center: float, scale: float) -> Buckets:
        """The same sums about another centre and scale. Under a scale of 0, every z is 0."""
        shift = (self.center - center) / scale if scale else 0.0  # The new z is shift + stretch * z.
        stretch = self.scale / scale if scale and self.zz.any() else 0.0
        z, zz, zzz = stretch * self.z, stretch**2 * self.zz, stretch**3 * self.zzz
        return replace(
            self,
            z=z + shift * self.count,
            zz=np.maximum(zz + 2 * shift * z + shift**2 * self.count, 0),
            zzz=zzz + 3 * shift * zz + 3 * shift**2 * z + shift**3 * self.count,
            wz=stretch * self.wz + shift * self.w,
            center=center,
            scale=scale,
        )

    def standardized(self) -> Buckets:
        """The same sums, for rewards of mean 0 and variance 1. Constant rewards get a scale of 0."""
        mean = float(self.z.sum()) / self.n
        variance = float(np.maximum(self.zz - 2 * mean * self.z + mean * mean * self.count, 0).sum()) / self.n
        varies = variance > 1e-13 * mean * mean
        return self.recentred(self.mean_reward, self.scale * math.sqrt(variance) if varies else 0.0)


def _two_valued_sums(ratios: Array, rewards: Array, low: float, high: float) -> Array | None:
    """Rows, w and w^2, by bucket and by whether the reward is `high`. None if some reward is neither."""
    count, moments = np.zeros(2 * N_KEYS), np.zeros(2 * N_KEYS, dtype=complex)
    for block in blocks(ratios.size):
        is_high = rewards[block] == high
        if not (is_high | (rewards[block] == low)).all():
            return None
        pair = np.empty(is_high.size, dtype=complex)  # One scatter then takes both sums.
        w = pair.real = np.minimum(ratios[block], LARGEST)
        pair.imag = w * w
        key = bucket_keys(w)
        key += key
        key += is_high
        count += np.bincount(key, minlength=count.size)
        np.add.at(moments, key, pair)
    return np.array([count, moments.real, moments.imag]).reshape(3, N_KEYS, 2)


def bucket_rows(ratios: Array, rewards: Array, low: float, high: float, counts: Array | None = None) -> Buckets:
    """Reduce rows whose rewards lie in [low, high]. With `counts`, each row stands for so many."""
    center = float(np.median(rewards[:: rewards.size // 100 + 1]))  # One huge reward would move a mean far off.
    scale = (high / 2 - low / 2) or 1.0
    sums = np.zeros((len(_SUMS), N_KEYS))
    if counts is None and (halves := _two_valued_sums(ratios, rewards, low, high)) is not None:
        levels = (np.array([low, high]) - center) / scale
        sums[:] = *halves.sum(axis=2), *(halves[0] @ levels**power for power in (1, 2, 3)), halves[1] @ levels
    else:
        for block in blocks(ratios.size):
            w, z = np.minimum(ratios[block], LARGEST), (rewards[block] - center) / scale
            key = bucket_keys(w)
            for total, values in zip(sums, (np.ones(z.size), w, w * w, z, z * z, z * z * z, w * z), strict=True):
                np.add.at(total, key, values if counts is None else counts[block] * values)
    key = np.flatnonzero(sums[0])
    occupied = dict(zip(_SUMS, sums[:, key], strict=True))
    return Buckets(key, **occupied, center=center, scale=scale, extremes=(low, high))


def join_buckets(chunks: Sequence[Buckets]) -> Buckets:
    """The buckets of all the chunks' rows together."""
    if len(chunks) == 1:
        return chunks[0]
    low, high = min(b.extremes[0] for b in chunks), max(b.extremes[1] for b in chunks)
    center = float(np.clip(np.average([b.center for b in chunks], weights=[b.n for b in chunks]), low, high))
    alike = [b.recentred(center, (high / 2 - low / 2) or 1.0) for b in chunks]
    joined: Record = {name: np.concatenate([getattr(b, name) for b in alike]) for name in ("key", *_SUMS)}
    return replace(alike[0], **joined, extremes=(low, high)).merged(joined["key"])


def two_point_law(count: Array, z: Array, zz: Array, zzz: Array) -> tuple[Array, Array]:
    """The values of the two-point law that has the first three moments of these sums: its Gauss quadrature."""
    mean = z / count
    variance = np.maximum(zz / count - mean**2, 0)
    third = zzz / count - 3 * mean * variance - mean**3
    shift = third / np.where(variance > 1e-10 * mean**2, 2 * variance, np.inf)
    half = np.hypot(np.sqrt(variance), shift)
    return mean + shift - half, mean + shift + half


def sketch(buckets: Buckets) -> tuple[Array, Array, Array]:
    """(ratios, rewards, counts): four points per bucket, with two moments of its ratios and three of its rewards."""
    b = buckets
    least, most = ((extreme - b.center) / b.scale for extreme in b.extremes)
    low, high = np.clip(two_point_law(b.count, b.z, b.zz, b.zzz), least, most)
    upper = b.count * np.clip((b.z / b.count - low) / np.where(high > low, high - low, np.inf), 0, 1)
    ratio = b.w / b.count
    spread = np.sqrt(np.maximum(b.ww / b.count - ratio**2, 0))
    ratios = np.concatenate([ratio - spread, ratio - spread, ratio + spread, ratio + spread])
    rewards, counts = np.tile(np.append(low, high), 2), np.tile(np.append(b.count - upper, upper), 2) / 2
    used = counts > 1e-4
    return ratios[used], b.center + b.scale * rewards[used], counts[used]
