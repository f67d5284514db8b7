"""`EstimatedPolicy`'s default classifier."""

from __future__ import annotations

from typing import Self

from sklearn.ensemble import RandomForestClassifier

from .._types import Array, Features

_FULL_ROWS, _LEAST_SHARE, _FEWEST_TREES = 8000, 0.15, 30


class SubsampledForest(RandomForestClassifier):
    """On a long log, each tree sees a share of the rows. Such trees are less alike, so fewer of them will do."""

    def fit(self, X: Features, y: Array, sample_weight: Array | None = None) -> Self:
        if (share := _FULL_ROWS / len(y)) < 1:
            self.set_params(max_samples=max(share, _LEAST_SHARE), n_estimators=max(round(100 * share), _FEWEST_TREES))
        return super().fit(X, y, sample_weight)
