"""Predictions that the user made elsewhere."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._checks import check_column, check_lengths, suggest
from .._labels import examples, match
from .._logs.contexts import Contexts
from .._ratios.choices import Listed
from .._ratios.request import RowRatios
from .._types import Array
from .cross_fitting import Scores

T = TypeVar("T")
Values: TypeAlias = str | ArrayLike
"""A column's name, or a number per row."""
NEEDS_LISTED = (
    "Predictions for every action need the target's probability of every action. Pass a target that lists its "
    "actions, or the logged action's prediction with expected=."
)


class Predictions(BaseEstimator):
    """A `reward_model` that has already been run. It must not have been trained on the rows that it predicts.

    With episodes and with whole or cascade slates, a prediction is of the return from that row on, under the target.

    Parameters
    ----------
    predicted : column name or array; or one per action, as a dict, a data frame or a two-dimensional array
        The reward predicted for the logged action, or for every action. An array's columns are the target's actions.
    expected : column name or array, or a dict of them by candidate, optional
        With the logged action's prediction alone: in each row, the mean prediction under the target.

    See Also
    --------
    AdaptiveEstimator : Takes these, or a model to train, as its `reward_model`.

    Examples
    --------
    >>> from ope_trulr import LREstimator
    >>> log = pd.DataFrame({"action": ["a", "b"], "reward": [1, 3], "propensity": 0.5, "if_a": 1, "if_b": 3})
    >>> model = Predictions({"a": "if_a", "b": "if_b"})
    >>> LREstimator(target="uniform", rule="direct", reward_model=model).fit(log).estimate()
    2.0
    """

    def __init__(
        self,
        predicted: Values | Mapping[Hashable, Values] | pd.DataFrame,
        expected: Values | Mapping[Hashable, Values] | None = None,
    ) -> None:
        self.predicted, self.expected = predicted, expected


def for_candidate(given: Predictions, name: Hashable, several: bool) -> Predictions:
    """The mean prediction under one candidate would bias another's estimate."""
    if not isinstance(given.expected, Mapping):
        if several and given.expected is not None:
            raise ValueError("expected holds the mean prediction under one candidate. Pass a dict with one for each.")
        return given
    if name not in given.expected:
        raise ValueError(f"expected has no entry for {name!r}.{suggest(name, given.expected)} Add one.")
    return Predictions(given.predicted, given.expected[name])


def _by_action(given: Predictions) -> bool:
    predicted = given.predicted
    return isinstance(predicted, Mapping) or (not isinstance(predicted, str) and np.shape(predicted)[1:] > (1,))


def check_given(given: Predictions) -> None:
    if isinstance(given.expected, Mapping):
        raise ValueError("A dict as expected is for compare. Pass the one column that belongs to this target.")
    if _by_action(given) and given.expected is not None:
        raise ValueError("With a prediction for every action, their mean is derived. Leave expected out.")
    if not _by_action(given) and given.expected is None:
        raise ValueError(
            "These predictions are of the logged action alone. Pass expected= too, their mean under the target in "
            "each row, or give a prediction for every action."
        )


def for_actions(by_label: Mapping[Hashable, T], actions: pd.Index) -> list[T]:
    """The entry for each of these distinct actions."""
    entries, places = list(by_label.values()), match(actions, pd.Index(list(by_label)))
    if (places < 0).any():
        lacking = examples(actions[places < 0][:1])
        raise ValueError(f"The predictions lack the action {lacking}; they have {list(by_label)[:20]}. Add it.")
    return [entries[place] for place in places]


def _column(values: Values, name: str, contexts: Contexts, origin: Array | None) -> Array:
    if isinstance(values, str):
        return contexts.numbers(values)
    column = check_column(values, name)
    if origin is not None and column.size > origin.max():
        return column[origin]
    check_lengths(log=contexts.n, **{name: column.size})
    return column


def _table(given: Predictions, contexts: Contexts, choices: Listed, origin: Array | None) -> Array:
    predicted, labels = given.predicted, choices.labels
    if isinstance(predicted, Mapping | pd.DataFrame):
        columns = dict(predicted.items())
    else:
        array = np.asarray(predicted)
        numbered = (match(labels, pd.RangeIndex(array.shape[1])) >= 0).all()
        if not numbered and array.shape[1] != len(labels):
            raise ValueError(
                f"The predictions have {array.shape[1]} columns for {len(labels)} actions. Pass a data frame with "
                "the actions as its columns."
            )
        columns = dict(zip(range(array.shape[1]) if numbered else labels, array.T, strict=True))
    picked = for_actions(columns, labels)
    return np.column_stack(
        [_column(values, f"the prediction for {a}", contexts, origin) for a, values in zip(labels, picked, strict=True)]
    )


def given_scores(given: Predictions, contexts: Contexts, rows: RowRatios, origin: Array | None) -> Scores:
    check_given(given)
    if given.expected is not None:
        logged = _column(cast(Values, given.predicted), "predicted", contexts, origin)
        return Scores(logged, _column(cast(Values, given.expected), "expected", contexts, origin))
    if not isinstance(choices := rows.choices(), Listed):
        raise ValueError(NEEDS_LISTED)
    table = _table(given, contexts, choices, origin)
    return Scores(table[np.arange(contexts.n), choices.codes], np.einsum("ij,ij->i", table, choices.table))
