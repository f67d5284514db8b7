"""Asking a model that was trained elsewhere: with the columns that it expects, and for scores that mean something."""

from __future__ import annotations

import re
import sys
from typing import TYPE_CHECKING

import pandas as pd

from .._text import listing
from .._types import Features

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

_UNNAMED = re.compile(r"Column_\d+")
"""What LightGBM calls the columns of an array."""


def is_a(model: object, module: str, name: str) -> bool:
    """Without importing a module that no such object has needed."""
    return module in sys.modules and isinstance(model, getattr(sys.modules[module], name))


def is_frozen(model: object) -> bool:
    return is_a(model, "sklearn.frozen", "FrozenEstimator")


def final_step(model: object, thaw: bool = True) -> tuple[object, list[Pipeline]]:
    """The model inside any searches, pipelines and, with `thaw`, frozen estimators; and what transforms X for it."""
    from sklearn.pipeline import Pipeline

    if is_frozen(model):
        return final_step(vars(model)["estimator"]) if thaw else (model, [])
    if isinstance(model, Pipeline):
        inner, steps = final_step(model[-1], thaw)
        return inner, [*[model[:-1]] * (len(model) > 1), *steps]
    return final_step(best, thaw) if (best := getattr(model, "best_estimator_", None)) is not None else (model, [])


def _plain(name: object) -> str:
    """LightGBM writes a space in a name as an underscore."""
    return str(name).replace(" ", "_")


def inputs_for(model: object, X: Features) -> Features:
    """The columns that the model was trained on, in that order. Some libraries record their names and check none."""
    names = getattr(model, "feature_names_in_", None)
    if names is None or not isinstance(X, pd.DataFrame) or all(_UNNAMED.fullmatch(str(name)) for name in names):
        return X
    wanted, given = [_plain(name) for name in names], pd.Index([_plain(name) for name in X.columns])
    if wanted == given.tolist() or not given.is_unique:
        return X
    if missing := [str(name) for name, plain in zip(names, wanted, strict=True) if plain not in given]:
        if not any(isinstance(name, str) for name in X.columns):
            return X  # It has positions in place of names, as an array does.
        if any(type(step[0]).__module__.startswith("sklearn.") for step in final_step(model)[1][:1]):
            return X  # Its first step checks the names, and may use only some.
        raise ValueError(
            f"X lacks the columns {listing(missing)}, which {type(model).__name__} was trained on. Pass X with the "
            "same feature names."
        )
    return X.iloc[:, given.get_indexer(pd.Index(wanted))]


def refuse_pairwise_scores(model: object, classes: int) -> None:
    if classes > 2 and getattr(final_step(model)[0], "decision_function_shape", None) == "ovo":
        raise ValueError(
            'This classifier has decision_function_shape="ovo", so its scores are one-against-one: for pairs of '
            'classes, and not for actions. Set decision_function_shape="ovr".'
        )
