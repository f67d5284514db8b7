"""The density interface: anything with `logpdf` or `logpmf`, or else with `pdf` or `pmf`."""

from __future__ import annotations

import copy
import copyreg
import math
from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._samples.buckets import blocks
from .._types import Array, meets


class Density(Protocol):
    """A continuous distribution. A discrete one has `logpmf` in its place.

    One with only `pdf` or `pmf` serves too, but its far tails may round to 0.
    """

    def logpdf(self, x: Array, /) -> ArrayLike:
        """The log density of each row of `x`."""


class Mass(Protocol):
    def logpmf(self, x: Array, /) -> ArrayLike: ...


class PlainDensity(Protocol):
    def pdf(self, x: Array, /) -> ArrayLike: ...


class PlainMass(Protocol):
    def pmf(self, x: Array, /) -> ArrayLike: ...


Distribution: TypeAlias = Density | Mass | PlainDensity | PlainMass


# What a distribution may offer besides, under SciPy's older and newer names.


class Supported(Protocol):
    def support(self) -> tuple[float, float]: ...


class Cumulative(Protocol):
    def cdf(self, x: Array, /) -> Array: ...


class Frozen(Protocol):
    dist: stats.rv_continuous
    args: tuple[float, ...]
    kwds: dict[str, float]


class _Drawing(Protocol):
    def rvs(self, size: int, random_state: np.random.Generator) -> ArrayLike: ...


class _Sampling(Protocol):
    def sample(self, shape: int, /, rng: np.random.Generator) -> ArrayLike: ...


def _blank_normal() -> stats.Normal:
    return object.__new__(stats.Normal)


# SciPy rebuilds a copied or unpickled Normal by calling __new__ with no arguments, which gives the
# standard normal. Registering a reducer mends clone, pickle and parameter grids alike, at any depth.
# `evaluate` at the shell takes no densities, and leaves scipy.stats unloaded.
if "Normal" in vars(stats) and type(copy.copy(stats.Normal(mu=1.0, sigma=2.0))) is not stats.Normal:
    copyreg.pickle(stats.Normal, lambda normal: (_blank_normal, (), normal.__dict__))


def is_density(candidate: object) -> TypeGuard[Distribution]:
    return any(meets(candidate, kind) for kind in (Density, Mass, PlainDensity, PlainMass))


def is_discrete(density: Distribution) -> bool:
    # SciPy's newer objects have both methods, and their base classes are not public.
    newer = any(base.__name__ == "DiscreteDistribution" for base in type(density).__mro__)
    if newer or meets(density, Density):
        return newer
    return meets(density, Mass) or not meets(density, PlainDensity)


def kind_of(density: Distribution) -> str:
    """SciPy's name for the family, or the class's name."""
    if meets(density, Frozen) and isinstance(density.dist, stats.rv_continuous | stats.rv_discrete):
        return str(density.dist.name)
    return type(density).__name__


def _logarithms(density: Distribution, x: Array) -> ArrayLike:
    if is_discrete(density):
        return density.logpmf(x) if meets(density, Mass) else np.log(cast(PlainMass, density).pmf(x))
    return density.logpdf(x) if meets(density, Density) else np.log(cast(PlainDensity, density).pdf(x))


def log_density(density: Distribution, x: Array) -> Array:
    if kind_of(density) == "dirichlet_frozen":  # Alone in SciPy, it takes one draw per column.
        x = x.T
    with np.errstate(all="ignore"):
        return np.asarray(_logarithms(density, x), dtype=float)


def checked_log_density(density: Distribution, x: Array, name: str) -> Array:
    # SciPy's own are twice as fast on blocks that stay in the cache. Another's may hold a parameter for each row.
    is_scalar_law = meets(density, Frozen) and not any(map(np.ndim, [*density.args, *density.kwds.values()]))
    parts = [log_density(density, x[rows]) for rows in blocks(len(x))] if is_scalar_law else [log_density(density, x)]
    values = np.atleast_1d(np.squeeze(np.concatenate(parts) if len(parts) > 1 else parts[0]))
    if values.shape != (len(x),):
        raise ValueError(
            f"{name} gave log densities of shape {values.shape} for X of shape {x.shape}, not one per row. "
            "For several columns, use a multivariate density."
        )
    if not values.max() < math.inf:
        bad = np.flatnonzero(~(values < math.inf))
        raise ValueError(
            f"{name}'s log density is {values[bad[0]]} at row {bad[0]}. Check its parameters and that draw."
        )
    return values


def support_of(density: Distribution) -> tuple[float, float] | None:
    """The ends of a one-dimensional support, where the density states them."""
    if not meets(density, Supported):
        return None
    low, high = density.support()
    return (float(low), float(high)) if np.ndim(low) == np.ndim(high) == 0 else None


def quantile_function(density: Distribution) -> Callable[[Array], Array] | None:
    return getattr(density, "ppf", None) or getattr(density, "icdf", None)


def quantiles_of(density: Distribution, levels: Array) -> Array:
    """The finite quantiles at `levels`, or none where the density has no such method."""
    method = quantile_function(density)
    with np.errstate(all="ignore"):
        values = np.ravel(method(levels)) if method else np.empty(0)
    return values[np.isfinite(values)]


def draw_from(density: Distribution, size: int, rng: np.random.Generator) -> Array:
    if meets(density, _Drawing):
        return np.asarray(density.rvs(size=size, random_state=rng))
    if meets(density, _Sampling):
        return np.asarray(density.sample(size, rng=rng))
    raise ValueError("This needs draws from the target. Give it an rvs(size, random_state) method.")
