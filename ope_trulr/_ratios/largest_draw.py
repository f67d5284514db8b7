"""The chance that each of several independent draws is the largest, by adaptive quadrature.

With distribution functions F_a, the largest draw has the distribution function G = prod F_a, and

    P(a is largest) = integral of G d(ln F_a).

The line is cut into cells. A cell's increase in G is shared among the draws in proportion to their increases in ln F_a,
so the chances add to 1, and no density is needed. The true share of a lies between its increase in F_a times the
product of the other F_b at the cell's two ends. A cell is halved until those limits are close for every draw.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Array

_TAIL = 1e-9
"""What is left out at each end."""
_CELL_TOLERANCE = 4e-4
"""The widest that a cell's limits may be. Set so that the whole error is under 0.0005, against SciPy's quadrature."""
_FLAT = 1e-7
"""A distribution function that rises less than this across a cell is taken to be a line there."""
_TINY = 1e-300


class Draws(Protocol):
    """One distribution for each row."""

    def cdf(self, x: Array, rows: Array) -> Array:
        """At each x, under its own row's distribution."""

    def quantile(self, level: float, rows: Array) -> Array: ...


class _Cells(NamedTuple):
    owners: Array
    """Each cell's position among the rows that are asked about, in rising order."""
    left: Array
    right: Array
    lower: Array
    upper: Array
    """Each draw's distribution function at the left and the right end, as draws by cells."""

    def where(self, kept: Array) -> _Cells:
        return _Cells(*(each[..., kept] for each in self))


def _uncertainty(cells: _Cells) -> Array:
    others_left, others_right = (each.prod(axis=0) / each for each in (cells.lower, cells.upper))
    return ((cells.upper - cells.lower) * (others_right - others_left)).max(axis=0)


def _shares(cells: _Cells) -> Array:
    rises = np.maximum(np.log(cells.upper / cells.lower), 0)
    mass = np.maximum(cells.upper.prod(axis=0) - cells.lower.prod(axis=0), 0)
    return rises * (mass / np.maximum(rises.sum(axis=0), _TINY))


def _halved(cells: _Cells, draws: Sequence[Draws], rows: Array) -> _Cells:
    middle, heights = cells.left / 2 + cells.right / 2, (cells.lower + cells.upper) / 2
    for draw, height, rises in zip(draws, heights, cells.upper - cells.lower > _FLAT, strict=True):
        if rises.any():
            height[rises] = np.maximum(draw.cdf(middle[rises], rows[cells.owners[rises]]), _TINY)

    def in_turn(first: Array, second: Array) -> Array:
        return np.stack([first, second], axis=-1).reshape(*first.shape[:-1], 2 * first.shape[-1])

    ends = (cells.left, middle), (middle, cells.right), (cells.lower, heights), (heights, cells.upper)
    return _Cells(np.repeat(cells.owners, 2), *(in_turn(*pair) for pair in ends))


def chances_of_being_largest(draws: Sequence[Draws], rows: Array, competing: Array) -> Array:
    """For these `rows`, as rows by draws. `competing` has that shape too, and marks the draws that count."""

    def highest(level: float) -> Array:
        return np.where(competing.T, [draw.quantile(level, rows) for draw in draws], -np.inf).max(axis=0)

    def heights(x: Array) -> Array:
        return np.where(competing.T, np.maximum([draw.cdf(x, rows) for draw in draws], _TINY), 1.0)

    left, right = np.nextafter(highest(_TAIL), -np.inf), np.nextafter(highest(1 - _TAIL), np.inf)
    cells = _Cells(np.arange(rows.size), left, right, heights(left), heights(right))
    chances = np.zeros(competing.shape)
    while cells.owners.size:
        middle = cells.left / 2 + cells.right / 2
        is_coarse = (_uncertainty(cells) > _CELL_TOLERANCE) & (cells.left < middle) & (middle < cells.right)
        settled = cells.where(~is_coarse)
        owners, starts = np.unique(settled.owners, return_index=True)
        chances[owners] += np.add.reduceat(_shares(settled), starts, axis=1).T
        cells = _halved(cells.where(is_coarse), draws, rows)
    return chances / chances.sum(axis=1, keepdims=True)
