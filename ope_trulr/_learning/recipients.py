"""Who gets which action."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._findings.rows import context_frame
from .._types import Array
from .rows import Rows

_MOST_CONTEXTS, _MOST_LEVELS = 8, 5


def _weights(rows: Rows) -> Array:
    return np.asarray(rows.log.get("sample_weight", np.ones(len(rows.log))), dtype=float)


def action_shares(rows: Rows, chosen: Array, actions: Array) -> pd.Series:
    weights = _weights(rows)
    shares = pd.Series(weights / weights.sum()).groupby(chosen).sum()
    return shares.reindex(pd.Index(actions, name="action"), fill_value=0.0).rename("share")


def _as_numbers(contexts: pd.DataFrame) -> tuple[pd.DataFrame, list[bool]]:
    """A column of labels gives one for each common value. With whether each is such a 0/1 column."""
    columns, are_shares = dict[str, Array](), list[bool]()
    for name, column in contexts.items():
        if column.dtype.kind in "iuf":
            own = {str(name): column.astype(float).to_numpy()}
        else:
            text = column.astype(str)
            own = {
                f"{name} is {level}": (text == level).to_numpy(float)
                for level in text.value_counts().index[:_MOST_LEVELS]
            }
        columns |= own
        are_shares += [column.dtype.kind not in "iuf"] * (len(columns) - len(are_shares))
    return pd.DataFrame(columns), are_shares


def recipients(rows: Rows, chosen: Array) -> tuple[pd.DataFrame, pd.Series]:
    """Each context's mean among the rows that get each action, and whether that mean is a share.

    The contexts are those whose variance the chosen action explains most.
    """
    numbers, are_shares = _as_numbers(context_frame(rows.X))
    if numbers.empty:
        return pd.DataFrame(columns=pd.unique(chosen)), pd.Series([], dtype=bool)
    weights = numbers.notna().mul(_weights(rows), axis=0)
    sizes = weights.groupby(chosen).sum()
    means = (numbers * weights).groupby(chosen).sum() / sizes
    overall = (means * sizes).sum() / sizes.sum()
    explained = ((means - overall) ** 2 * sizes).sum() / ((numbers - overall) ** 2 * weights).sum()
    shown = explained.dropna().nlargest(_MOST_CONTEXTS).index
    return means[shown].T, pd.Series(are_shares, numbers.columns, dtype=bool)[shown]
