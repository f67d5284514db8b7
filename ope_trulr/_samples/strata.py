"""Strata, which are weighted samples that share one boundary, and sums over them for each independent unit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from .._times import Times
from .._types import Array, Labels
from .points import Points
from .weighted import ONE, Groups, RowFunction, WeightedSample

Kind = Literal["row", "episode", "slate"]


class Exact(Protocol):
    """What a known target and behaviour imply. None stands for "cannot be derived"."""

    def alpha_limit(self) -> float: ...

    def log_divergence(self, alpha: float) -> float | None: ...

    def reward_norm(self, p: float) -> float | None: ...


class BandedLine(NamedTuple):
    """The function (slope * ratio + offset) * (reward - level), with a slope and an offset for each band of ratios."""

    edges: Array
    """Between the bands."""
    slopes: Array
    offsets: Array
    level: float


class Factors(NamedTuple):
    """The two factors of a product along a sequence."""

    own: WeightedSample
    """The rewards under this step's ratio alone."""
    earlier: Callable[[BandedLine], WeightedSample]
    """Gives such a function of those, under the product of the earlier ratios."""


class Rescaled(NamedTuple):
    """Products that floats cannot hold, each divided by exp(log_scale)."""

    weighted: WeightedSample
    log_scale: float


@dataclass(frozen=True, eq=False)
class Stratum:
    """A whole log, one logger's rows, or one step of every episode."""

    weighted: WeightedSample
    weight: float = 1.0
    name: Hashable = None
    members: Array | None = None
    """Each row's unit, where that is not its position."""
    exact: Exact | None = None
    factors: Factors | None = None
    rescaled: Rescaled | None = None
    steps: float = 1
    """How many rows' ratios are multiplied in each of its own. Infinite where there is no limit."""

    @property
    def effective_size(self) -> float:
        return (self.rescaled or self).weighted.buckets.effective_size


class Term(NamedTuple):
    """A function of each of a stratum's rows, times the stratum's weight and a `factor`."""

    stratum: Stratum
    function: RowFunction
    other: WeightedSample | None = None
    """The same rows under the policy that is compared with; None for the logger."""
    factor: float = 1.0


Total: TypeAlias = tuple[Term, ...]
"""A number for each unit: the sum of these terms. Equal totals are summed only once, so functions compare by value."""


def scaled(total: Total, factor: float) -> Total:
    return tuple(term._replace(factor=factor * term.factor) for term in total)


def sole_sample(total: Total) -> WeightedSample | None:
    """The one weighted sample that the total is a function of, if there is just one."""
    first = total[0].stratum.weighted
    return first if all(term.stratum.weighted is first and term.other is None for term in total) else None


def evaluated(total: Total, ratios: Array, rewards: Array) -> Array:
    """For a total that has a `sole_sample`."""
    return np.sum([t.factor * t.stratum.weight * t.function(ratios, rewards, ONE) for t in total], axis=0)


@dataclass(frozen=True)
class GroupSums:
    """Over the units of each group."""

    total: Array
    size: Array
    squares: Array | None = None

    @cached_property
    def distinct(self) -> tuple[Array, Array, Array]:
        """The distinct pairs of total and size, and the number of groups with each. Clicks leave few."""
        codes, pairs = pd.factorize(self.total + 1j * self.size)
        return pairs.real, pairs.imag, np.bincount(codes).astype(float)


class Units(Protocol):
    """The independent rows, episodes or slates."""

    @property
    def n(self) -> int: ...

    @property
    def kind(self) -> Kind: ...

    @property
    def has_rows(self) -> bool:
        """False where they stay on an engine, which gives no `block_points`."""

    def place(self, position: int | str | None) -> int | str | None:
        """What the user knows a unit by."""

    def groups(self, groups: str | Labels) -> Groups:
        """From a column's name or a label per row."""

    def times(self, time: str | Labels) -> tuple[Groups, Times]:
        """The units by their time, and each such group's. An episode's time is that of its first row."""

    def points(self, totals: Sequence[Total]) -> list[Points]:
        """The units' values of each total, or a spread of them that keeps their mean. An engine takes one pass."""

    def group_sums(self, totals: Sequence[Total], groups: Groups, in_time: bool = False) -> list[GroupSums]:
        """For each total, in one pass. With `in_time`, in the order of `times`, and with the sums of squares."""

    def sampled(self, totals: Sequence[Total]) -> Array | None:
        """Totals by some of the units, each times the root of its count. None where that would take a pass."""

    def block_points(self, total: Total, groups: Groups, blocks: Array) -> list[Points]:
        """`points` for each block, given each group's."""


def span_of(strata: Iterable[Stratum]) -> float:
    """The value of earning a reward of 1 throughout."""
    return sum(stratum.weight for stratum in strata)
