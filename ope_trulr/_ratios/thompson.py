"""Thompson sampling, with the probability of each action worked out and not simulated."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._logs.contexts import Contexts
from .._logs.offers import choice_set
from .._types import Array, Features, meets
from .action_tables import ActionTable, action_index
from .densities import Cumulative, Density, Frozen, is_density, is_discrete, quantile_function
from .largest_draw import chances_of_being_largest
from .policy import Policy

Posteriors: TypeAlias = Mapping[Hashable, Density] | Mapping[str, Density] | Mapping[int, Density]
_AT_ONCE = 100_000
"""Rows times actions, which keeps the quadrature's arrays near 100 MB."""


@dataclass(frozen=True)
class _Posterior:
    """One action's, with one set of parameters or with a set for each row."""

    action: Hashable
    distribution: Density

    @cached_property
    def shape(self) -> tuple[int, ...]:
        own = self.distribution
        if not is_density(own) or is_discrete(own) or not quantile_function(own) or not meets(own, Cumulative):
            raise ValueError(
                f"The posterior of {self.action!r} is a {type(own).__name__}. Pass a continuous distribution of one "
                "variable, such as scipy.stats.beta(3, 20)."
            )
        if meets(own, Frozen):
            return np.broadcast_shapes(*map(np.shape, (*own.args, *own.kwds.values())))
        return np.shape(own.cdf(np.array(0.0)))

    def _evaluated(self, method: str, x: Array, rows: Array) -> Array:
        own = self.distribution
        if self.shape in ((), (1,)):
            return getattr(own, method)(x)
        if meets(own, Frozen):
            args = [np.broadcast_to(each, self.shape)[rows] for each in own.args]
            named = {name: np.broadcast_to(each, self.shape)[rows] for name, each in own.kwds.items()}
            return getattr(own.dist, method)(x, *args, **named)
        # Its parameters cannot be taken apart, so it is asked about a whole array with a column for each row.
        layers = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        points = np.full((layers.max() + 1, *self.shape), x[0])
        points[layers, rows] = x
        return getattr(own, method)(points)[layers, rows]

    def cdf(self, x: Array, rows: Array) -> Array:
        return self._evaluated("cdf", x, rows)

    def quantile(self, level: float, rows: Array) -> Array:
        method = "ppf" if hasattr(self.distribution, "ppf") else "icdf"
        with np.errstate(invalid="ignore"):
            values = self._evaluated(method, np.full(rows.size, level), rows)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise ValueError(
                f"The posterior of {self.action!r} has no quantiles at row {rows[bad[0]]}. Check its parameters: a "
                "scale or a beta's counts must be above 0, and none may be NaN."
            )
        return values


def _chances(posteriors: list[_Posterior], competing: Array, positions: Array | None = None) -> Array:
    """`positions` are the rows' places among the posteriors' parameters."""
    every = np.arange(len(competing))
    parts = np.array_split(every, min(competing.size // _AT_ONCE + 1, every.size))
    places = every if positions is None else positions
    return np.vstack([chances_of_being_largest(posteriors, places[rows], competing[rows]) for rows in parts])


@lru_cache(maxsize=256)
def _remembered_chances(posteriors: tuple[_Posterior, ...], competing: tuple[bool, ...]) -> Array:
    """SciPy's frozen distributions do not change, so a server that is asked row by row integrates once."""
    return _chances(list(posteriors), np.array([competing]))


class ThompsonPolicy(Policy):
    """Each action with the probability that a draw from its posterior is the highest.

    The posteriors are independent, and the probabilities come from quadrature, to within 0.001.

    Parameters
    ----------
    posteriors : dict of continuous SciPy distributions by action, or function from X to such a dict
        Each is of the action's mean reward. Its parameters may be arrays with an entry for each row of X.

    See Also
    --------
    GreedyPolicy : Explores evenly, with no posteriors.

    Examples
    --------
    >>> from scipy import stats
    >>> ThompsonPolicy({"old": stats.beta(1, 1), "new": stats.beta(3, 1)}).predict_proba([[0]]).round(3)
        old   new
    0  0.25  0.75
    """

    def __init__(self, posteriors: Posteriors | Callable[[Features], Posteriors]) -> None:
        self.posteriors = posteriors

    def _in(self, contexts: Contexts) -> dict[Hashable, Density]:
        given = self.posteriors(contexts.features) if callable(self.posteriors) else self.posteriors
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                "posteriors must be a dict with a SciPy distribution for each action, or a function of X that gives "
                f"one; got {type(given).__name__}."
            )
        return dict[Hashable, Density](given.items())

    def _actions(self, contexts: Contexts) -> pd.Index:
        return action_index(list(self._in(contexts.subset(np.arange(1)))))

    def _table(self, contexts: Contexts) -> ActionTable:
        given = self._in(contexts)
        actions, posteriors = action_index(list(given)), [_Posterior(*each) for each in given.items()]
        offered = choice_set(contexts, actions)
        if all(each.shape in ((), (1,)) for each in posteriors):  # Rows differ only in what is on offer.
            sets, codes = np.ones((1, len(actions)), dtype=bool), np.zeros(contexts.size, dtype=int)
            if offered is not None:
                sets, codes = np.unique(offered, axis=0, return_inverse=True)
            if len(sets) == 1 and not callable(self.posteriors) and all(meets(d, Frozen) for d in given.values()):
                return ActionTable(actions, _remembered_chances(tuple(posteriors), tuple(sets[0]))[codes.ravel()])
            return ActionTable(actions, _chances(posteriors, sets)[codes.ravel()])

        is_whole = not callable(self.posteriors)  # A dict has parameters for all the rows, and these may be only some.
        size = contexts.n if is_whole else contexts.size
        if odd := [each for each in posteriors if each.shape not in ((), (1,), (size,))]:
            raise ValueError(
                f"The posterior of {odd[0].action!r} has parameters of shape {odd[0].shape} for {size} rows. Give "
                "numbers, or a function of X that gives one entry for each row."
            )
        competing = np.ones((contexts.size, len(actions)), dtype=bool) if offered is None else offered
        return ActionTable(actions, _chances(posteriors, competing, contexts.positions if is_whole else None))
