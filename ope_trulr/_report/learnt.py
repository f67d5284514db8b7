"""What the report on a learnt policy shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from .recommendation import Recommendation


@dataclass(frozen=True)
class Learnt:
    recommendation: Recommendation
    comparisons: list[pd.DataFrame]
    """Over the logger or the baseline, and then over each other reference."""
    frontier: pd.DataFrame | None
    budget: float | None
    rules: list[str] | None
    warnings: Sequence[str]
    confidence_level: float
    contexts: list[str] | int
    """Their names, or their number."""
    shares: pd.Series | None
    """Of the held-out rows, by the action that they get."""
    outcome: str = "reward"
    is_rate: bool = False
    costs: pd.Series | None = None
    means: pd.DataFrame | None = None
    """Of each context, among the rows that get each action."""
    are_shares: pd.Series | None = None
