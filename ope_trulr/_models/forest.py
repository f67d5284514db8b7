"""`EstimatedPolicy`'s default classifier."""

from __future__ import annotations

from typing import Self

from sklearn.ensemble import RandomForestClassifier

from .._types import Array, Features

_FULL_ROWS, _LEAST_SHARE, _FEWEST_TREES = 8000, 0.15, 30
TREES = 50
"""Twice as many gave the same error and coverage in three worlds of benchmarks/propensities.py."""


class SubsampledForest(RandomForestClassifier):
    """On a long log, each tree sees a share of the rows. Such trees are less alike, so fewer of them will do."""

    def fit(self, X: Features, y: Array, sample_weight: Array | None = None) -> Self:
        if (share := _FULL_ROWS / len(y)) < 1:
            trees = min(max(round(100 * share), _FEWEST_TREES), TREES)
            self.set_params(max_samples=max(share, _LEAST_SHARE), n_estimators=trees)
        return super().fit(X, y, sample_weight)
