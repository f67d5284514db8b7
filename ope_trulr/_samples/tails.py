"""The rewards' tails under the target. A row with next to no weight says little of them, however far out it lies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Array, Record
from .buckets import Buckets, bucket_keys, two_point_law

_LIGHT = 0.01
"""Ratios below this are the regression's lowest band."""
_OWN_TAIL_ROWS = 10
"""Rows behind a tail. A two-point law with the skewness g has about a share 1 / (4 + g^2) at its rarer point."""


def _is_light(buckets: Buckets) -> Array:
    return buckets.key <= bucket_keys(np.array([_LIGHT]))


def tails_under_target(buckets: Buckets) -> Buckets | None:
    """The rewards of the rows that are not light, each counted by its ratio, to the effective size in all.

    None where those rows are too few to show their own tails, or the light rows move the estimate by more than its
    standard error. All rows must then stand in.
    """
    is_light = _is_light(buckets)
    if is_light.all():
        return None
    heavy = buckets.only(~is_light)
    weight = heavy.w / heavy.count * heavy.effective_size / heavy.w.sum()
    sums: Record = {name: weight * getattr(heavy, name) for name in ("count", "z", "zz", "zzz")}
    weighted = replace(heavy, **sums)
    standard = weighted.standardized()
    skewness = float(standard.zzz.sum()) / standard.n
    if not standard.scale or standard.n < _OWN_TAIL_ROWS * (4 + skewness**2):
        return None
    level = float(heavy.wz.sum() / heavy.w.sum())
    pull = buckets.scale * float(np.linalg.norm((buckets.wz - level * buckets.w)[is_light]))
    return weighted if pull <= standard.scale * np.sqrt(heavy.ww.sum()) else None


def winsorized(buckets: Buckets) -> Buckets:
    """With the light rows' rewards moved into the range of the others'. Sums of ratio times reward stay as they are."""
    is_light = _is_light(buckets)
    tails = tails_under_target(buckets) if is_light.any() else None
    if tails is None:
        return buckets
    least, most = ((extreme - buckets.center) / buckets.scale for extreme in tails.extremes)
    low, high = two_point_law(buckets.count, buckets.z, buckets.zz, buckets.zzz)
    # A bucket is moved only if it lies further outside than the range is wide, as chance alone will seldom put it.
    is_moved = is_light & ((low < 2 * least - most) | (high > 2 * most - least))
    if not is_moved.any():
        return buckets
    at_high = np.clip((buckets.z / buckets.count - low) / np.where(high > low, high - low, np.inf), 0, 1)
    low, high = np.clip(low, least, most), np.clip(high, least, most)
    sums: Record = {}
    for power, name in enumerate(("z", "zz", "zzz"), start=1):
        moved = buckets.count * ((1 - at_high) * low**power + at_high * high**power)
        sums[name] = np.where(is_moved, moved, getattr(buckets, name))
    return replace(buckets, **sums).only(np.ones(is_moved.size, bool))
