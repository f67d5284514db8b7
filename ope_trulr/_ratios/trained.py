"""Asking a model that was trained elsewhere: with the columns that it expects, and for scores that mean something."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._columns.eager import as_frame
from .._labels import match
from .._logs.contexts import Contexts
from .._logs.offers import choice_set, offers
from .._text import listing
from .._types import Array, Features, Predictor, Probabilistic, Scoring, meets
from .action_tables import ActionTable, action_index, best_columns, by_label, column_labels

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

_UNNAMED = re.compile(r"Column_\d+")
"""What LightGBM calls the columns of an array."""
Scorer: TypeAlias = Predictor | Callable[[Features], ArrayLike]
RewardModels: TypeAlias = Mapping[Hashable, Scorer] | Mapping[str, Scorer] | Mapping[int, Scorer] | Scorer
"""One model for each action, or one that gives a column for each."""


class _Trained(Protocol):
    classes_: Array


class _TakesOffers(Protocol):
    def predict(self, X: Features, /, *, eligible: pd.DataFrame) -> Array: ...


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
    if names is None or not isinstance(X, pd.DataFrame) or list(names) == X.columns.tolist():
        return X
    if all(_UNNAMED.fullmatch(str(name)) for name in names):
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
            "same feature names. If they describe the action, pass action_features."
        )
    return X.iloc[:, given.get_indexer(pd.Index(wanted))]


def finds_its_columns(model: object, contexts: Contexts) -> bool:
    """Whether the log has every column that the model was trained on. Only those known before the action count."""
    names = list(getattr(model, "feature_names_in_", ()))
    return bool(names) and all(contexts.has(name) and name not in ("action", "reward", "propensity") for name in names)


def _refuse_pairwise_scores(model: object, classes: int) -> None:
    if classes > 2 and getattr(final_step(model)[0], "decision_function_shape", None) == "ovo":
        raise ValueError(
            'This classifier has decision_function_shape="ovo", so its scores are one-against-one: for pairs of '
            'classes, and not for actions. Set decision_function_shape="ovr".'
        )


def known_classes(model: object) -> pd.Index | None:
    return action_index(model.classes_) if meets(model, _Trained) else None


def classes_of(model: object) -> pd.Index:
    if (classes := known_classes(model)) is None:
        raise ValueError(
            f"{type(model).__name__} has no classes_. Fit the classifier before making a policy. For regressors of "
            "each action's reward, use GreedyPolicy."
        )
    return classes


def _class_scores(model: object, X: Features) -> Array | None:
    """A classifier's `decision_function`, or else the log of its `predict_proba`."""
    if meets(model, Scoring):
        scores = model.decision_function(X)
        return np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores
    if not meets(model, Probabilistic):
        return None
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(model.predict_proba(X)))


def predictions(model: Predictor, contexts: Contexts) -> Array:
    """Where its prediction is not on offer, a classifier that ranks its classes takes the best one that is."""
    X = inputs_for(model, contexts.features)
    if offers(contexts) is None or (classes := known_classes(model)) is None:
        return np.asarray(model.predict(X))
    offered, (inner, steps) = choice_set(contexts, classes), final_step(model)
    assert offered is not None
    if meets(inner, _TakesOffers) and "eligible" in inspect.signature(inner.predict).parameters:
        for step in steps:
            X = step.transform(X)
        return inner.predict(X, eligible=pd.DataFrame(offered, columns=classes))
    predicted = match(np.ravel(model.predict(X)), classes)
    is_offered = offered[np.arange(predicted.size), predicted]
    if not is_offered.all() and (scores := _class_scores(model, X)) is not None:
        _refuse_pairwise_scores(model, len(classes))
        predicted = np.where(is_offered, predicted, best_columns(scores, offered))
    return classes.to_numpy()[predicted]


def predicted_reward(model: object, whose: str, contexts: Contexts) -> Array:
    """A classifier's is its expected class, such as the chance of a click."""
    X = inputs_for(model, contexts.features)
    if (classes := known_classes(model)) is not None and meets(model, Probabilistic):
        if (levels := classes.to_numpy()).dtype.kind not in "biuf":
            raise ValueError(f"{whose} predicts {levels.tolist()[0]!r}. Train it on numeric rewards.")
        rewards = model.predict_proba(X) @ levels.astype(float)
    elif meets(model, Predictor):
        rewards = model.predict(X)
    elif callable(model):
        rewards = model(X)
    else:
        raise ValueError(f"{whose} is a {type(model).__name__}. Pass a regressor or a function of X.")
    if (values := np.asarray(rewards, dtype=float).ravel()).size != contexts.size:
        raise ValueError(f"{whose} gave {values.size} predictions for {contexts.size} rows. Give one for each.")
    return values


def _raw_scores(model: object, contexts: Contexts) -> tuple[object, pd.Index | None]:
    """With the labels of their columns, where the model has such."""
    if isinstance(model, Mapping):
        labels = action_index(list(model))
        columns = [predicted_reward(each, f"The model for {action!r}", contexts) for action, each in model.items()]
        return np.column_stack(columns), labels
    X = inputs_for(model, contexts.features)
    if (scores := _class_scores(model, X)) is not None:
        classes = known_classes(model)
        _refuse_pairwise_scores(model, scores.shape[-1] if classes is None else len(classes))
        return scores, classes
    if meets(model, Predictor):
        return model.predict(X), None
    if not callable(model):
        raise ValueError(
            f"Scores come from a dict of regressors by action, a multi-output regressor or a function; got "
            f"{type(model).__name__}. For predictions that you already have, pass the best actions as a candidate."
        )
    given = model(X)
    return pd.DataFrame(given) if isinstance(given, Mapping) else given, None


def scored_actions(model: object, contexts: Contexts) -> pd.Index:
    """The columns of the model's scores: by their names if they have any, and else 0, 1 and so on."""
    if isinstance(model, Mapping):
        return action_index(list(model))
    return _own_actions(*_raw_scores(model, contexts.subset(np.arange(1))))


def _own_actions(scores: object, labels: pd.Index | None) -> pd.Index:
    if labels is not None:
        return labels
    if len(shape := np.shape(np.asarray(scores))) != 2 or shape[1] < 2:
        raise ValueError(
            f"The model gave scores of shape {shape}, and a choice needs a column for each action. Pass a dict with a "
            "regressor for each action; or, for a model of (context, action) pairs, pass action_features."
        )
    frame = None if isinstance(scores, np.ndarray) else as_frame(scores)
    return pd.RangeIndex(shape[1]) if frame is None else action_index(frame.columns)


def action_scores(model: object, contexts: Contexts, actions: pd.Index | None) -> ActionTable:
    """An action that the model does not know scores minus infinity."""
    scores, own = _raw_scores(model, contexts)
    if actions is None or np.ndim(np.asarray(scores)) != 2:
        actions = _own_actions(scores, own)
    own = column_labels(scores, actions) if own is None else own
    table = by_label(np.asarray(scores), own, actions, -np.inf)
    if table.shape != (contexts.size, len(actions)):
        raise ValueError(
            f"The policy gave scores of shape {table.shape} for {contexts.size} rows and {len(actions)} actions. Give "
            "one row per context and one column per action."
        )
    if np.isnan(table).any():
        row, column = np.argwhere(np.isnan(table))[0]
        raise ValueError(
            f"The score of {actions.tolist()[column]!r} is NaN at row {contexts.positions[row]}. Check the model and "
            "that row's contexts."
        )
    return ActionTable(actions, table)
