"""Training a user's model, whichever library it comes from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
from sklearn.base import is_classifier

from .._ratios.policy import Policy
from .._ratios.trained import final_step, is_frozen
from .._types import Array, Features, Model, Probabilistic


def refuse_frozen(model: object, role: str, remedy: str) -> None:
    if isinstance(model, Policy):
        raise ValueError(f"{role} must be a model to train here, and {type(model).__name__} is a policy. {remedy}")
    if model is not None and is_frozen(final_step(model, thaw=False)[0]):
        raise ValueError(f"{role} is a FrozenEstimator, but it must be trained here. Pass it unfrozen. {remedy}")


def needs_consecutive_classes(model: Model, goals: Array) -> bool:
    """XGBoost takes only the classes 0 to K - 1, all present, and a fold may lack a rare one."""
    if type(final_step(model, thaw=False)[0]).__module__.startswith("sklearn.") or not hasattr(
        model, "__sklearn_tags__"
    ):
        return False
    return is_classifier(model) and not np.array_equal(classes := np.unique(goals), np.arange(classes.size))


@dataclass(frozen=True)
class Relabelled:
    """A classifier that was trained on each class's position in `classes_`."""

    model: Model
    classes_: Array

    def fit(self, X: Features, y: Array) -> Relabelled:
        return Relabelled(self.model.fit(X, np.searchsorted(self.classes_, y)), self.classes_)

    def predict(self, X: Features) -> Array:
        return self.classes_[np.asarray(self.model.predict(X), dtype=int)]

    def predict_proba(self, X: Features) -> Array:
        return cast(Probabilistic, self.model).predict_proba(X)[:, : self.classes_.size]
