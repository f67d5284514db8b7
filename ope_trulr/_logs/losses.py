"""Whether the rows that reading dropped lean to one action."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd
from scipy.special import bdtrc

_LEVEL = 0.002


class UnevenLoss(NamedTuple):
    action: str
    share: float
    """Of its rows, that were dropped."""
    share_of_others: float


def uneven_loss(by_action: pd.DataFrame) -> UnevenLoss | None:
    """From each action's `rows` and those that are `lost`: a binomial test of its share of the lost ones."""
    rows, lost = by_action["rows"], by_action["lost"].round()
    if len(rows) < 2 or not lost.any():
        return None
    chances = pd.Series(bdtrc(lost.to_numpy() - 1, int(lost.sum()), (rows / rows.sum()).to_numpy()), rows.index)
    if chances.min() * len(rows) > _LEVEL:
        return None
    worst = chances.idxmin()
    others = (lost.sum() - lost[worst]) / (rows.sum() - rows[worst])
    return UnevenLoss(str(worst), float(lost[worst] / rows[worst]), float(others))
