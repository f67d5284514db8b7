"""The examination curve, as stated or as estimated from items that the log moved between positions.

Under the position-based model, an item whose chances of the positions are p earns a click at position k in proportion
to p[k] * curve[k], whatever its relevance. The estimate maximises that conditional likelihood of the clicks' positions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from .._notes import Option
from .._types import Array

_LEAST_LEARNT = 0.75
"""The share of the prior's variance that the log must remove, at every position."""


@dataclass(frozen=True)
class Curve:
    values: Array
    """The chance that each position is examined, over the largest such chance."""
    log_errors: Array | None = None
    """If it is estimated: a matrix L such that L L' is the covariance of the logarithms."""

    def table(self) -> pd.DataFrame:
        """Relative to the first position, with pointwise 95% intervals."""
        relative = self.values / self.values[0]
        margins = 0 if self.log_errors is None else ndtri(0.975) * np.linalg.norm(self.log_errors, axis=1)
        columns = {"examination": relative, "low": relative * np.exp(-margins), "high": relative * np.exp(margins)}
        return pd.DataFrame(columns, pd.RangeIndex(1, relative.size + 1, name="position"))


def checked_curve(given: ArrayLike) -> Array:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(
            f"{Option('examination')} must be a positive number for each position, from the first on, such as 1, 0.5, "
            f"0.33; or 'estimate'. Got {given!r}."
        )
    return values


def stated_curve(values: Array, longest: int) -> Curve:
    if values.size < longest:
        raise ValueError(
            f"{Option('examination')} has {values.size} positions, but the log shows up to {longest}. Give a number "
            "for each."
        )
    return Curve(values[:longest] / values[:longest].max())


@dataclass(frozen=True)
class Moves:
    """The shown rows, and the other positions at which each might have been."""

    chances: sparse.csr_array
    """Rows by positions, up to a factor for each row."""
    places: Array
    clicks: Array
    slates: Array

    def __getitem__(self, rows: Array) -> Moves:
        return Moves(self.chances[rows], self.places[rows], self.clicks[rows], self.slates[rows])

    def given_a_click(self, curve: Array) -> sparse.csr_array:
        """The chance of each position, given that the row's item was clicked."""
        totals = np.maximum(self.chances @ curve, 1e-300)
        return sparse.csr_array(sparse.diags_array(1 / totals) @ self.chances @ sparse.diags_array(curve))

    def deviations(self, curve: Array, of_positions: Array) -> Array:
        """Rows by functions of the position: each one's value, less its mean given a click."""
        return of_positions[self.places] - self.given_a_click(curve) @ of_positions

    def by_slate(self, values: Array) -> Array:
        return pd.DataFrame(values).groupby(self.slates).sum().to_numpy()

    @property
    def first_unlinked(self) -> int | None:
        """The first place that no chain of moves joins to the top. A link needs the overlap of one whole row."""
        shares = self.given_a_click(np.ones(self.chances.shape[1]))
        _, component = connected_components((shares.T @ shares).toarray() >= 1, directed=False)
        apart = np.flatnonzero(component != component[0])
        return int(apart[0]) if apart.size else None


def chances_by_query(queries: Array, items: Array, places: Array, longest: int) -> sparse.csr_array:
    """For each shown row, how often its item stood at each position for the same query."""
    pairs = pd.MultiIndex.from_arrays([queries, items]).factorize()[0]
    return sparse.csr_array((np.ones(pairs.size), (pairs, places)), (pairs.max() + 1, longest))[pairs]


def _prior(longest: int) -> tuple[Array, Array]:
    """Weak, for the log curve from the second position on: a power law near 1 / k, plus a random walk in log k."""
    depth = np.log(np.arange(2, longest + 1))
    return -depth, np.outer(depth, depth) + np.minimum.outer(depth, depth)


def fitted_curve(moves: Moves) -> Curve:
    """The prior keeps a position with few clicks finite. The covariance allows for overdispersed slates."""
    longest, clicked = moves.chances.shape[1], moves[np.flatnonzero(moves.clicks)]
    if longest == 1:
        return Curve(np.ones(1))
    weights = clicked.clicks * (clicked.clicks.sum() / (clicked.clicks @ clicked.clicks or 1))  # 1 for a click.
    counts = np.bincount(clicked.places, weights, longest)
    center, covariance = _prior(longest)
    precision = np.linalg.inv(covariance)

    def curve_at(logs: Array) -> Array:
        return np.exp(np.append(0, logs))

    def loss(logs: Array) -> tuple[float, Array]:
        curve, pull = curve_at(logs), precision @ (logs - center)
        totals = np.maximum(clicked.chances @ curve, 1e-300)
        expected = curve * (clicked.chances.T @ (weights / totals))
        value = weights @ np.log(totals) - counts[1:] @ logs + (logs - center) @ pull / 2
        return float(value), (expected - counts)[1:] + pull

    def hessian(logs: Array) -> Array:
        shares = clicked.given_a_click(curve_at(logs))
        information = np.diag(shares.T @ weights) - (shares.T @ sparse.diags_array(weights) @ shares).toarray()
        return information[1:, 1:] + precision

    logs = minimize(loss, center, jac=True, hess=hessian, method="trust-exact").x
    curve, bread = curve_at(logs), np.linalg.inv(hessian(logs))
    scores = clicked.by_slate(weights[:, None] * clicked.deviations(curve, np.eye(longest)[:, 1:]))
    information = hessian(logs) - precision
    dispersion = max(np.trace(bread @ scores.T @ scores) / (np.trace(bread @ information) or 1), 1)
    errors = np.linalg.cholesky(bread @ (dispersion * information + precision) @ bread)
    return Curve(curve / curve.max(), np.vstack([np.zeros(longest - 1), errors]))


def estimated_curve(moves: Moves) -> Curve:
    state = f"State the curve, as in {Option('examination', [1, 0.5, 0.33])}."
    if (place := moves.first_unlinked) is not None:
        raise ValueError(
            f"This log cannot show the examination curve: it does not move items between position {place + 1} and "
            f"those above, so a position's effect cannot be told from its items' relevance. {state} If the lists were "
            f"drawn at random or by several rankers, pass those as {Option('behavior')}, or name the column of "
            f"repeated queries with {Option('same_query', within='Rankings')}."
        )
    curve = fitted_curve(moves)
    if curve.log_errors is None:
        return curve
    learnt = 1 - np.sum(curve.log_errors[1:] ** 2, axis=1) / np.diag(_prior(curve.values.size)[1])
    if (vague := np.flatnonzero(learnt < _LEAST_LEARNT)).size:
        raise ValueError(
            f"This log cannot show the examination curve: too few of the items that it moves to or from position "
            f"{vague[0] + 2} are clicked. {state} Or log for longer."
        )
    return curve
