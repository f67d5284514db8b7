"""I_alpha, norms and support for a pair of densities: in closed form, else by quadrature, else unknown."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol, cast

import numpy as np
from scipy import stats

from .._checks import check_number
from .._types import Array, meets
from ..theory import _divergences as closed
from .densities import Cumulative, Distribution, Frozen, is_density, is_discrete, kind_of, log_density, support_of
from .quadrature import Line


class Gaussian:
    """Marks one of our own densities as a multivariate normal."""

    @property
    def mean(self) -> Array:
        raise NotImplementedError

    @property
    def cov(self) -> Array:
        raise NotImplementedError


class _MultivariateNormal(Protocol):
    mean: Array
    cov: Array
    dim: int


class _Multinomial(Protocol):
    n: int
    p: Array


class _Normal(Protocol):
    mu: float
    sigma: float


def frozen_arguments(frozen: Frozen) -> dict[str, float]:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    defaults = {"loc": 0.0} if isinstance(frozen.dist, stats.rv_discrete) else {"loc": 0.0, "scale": 1.0}
    return {**defaults, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _family(density: Distribution) -> tuple[tuple[Any, ...], Any] | None:
    """(what two densities must share for a closed form, this one's parameters)."""
    kind = kind_of(density)
    if isinstance(density, Gaussian):
        return ("normal", np.size(density.mean)), (density.mean, density.cov)
    if kind == "multivariate_normal_frozen" and meets(density, _MultivariateNormal):
        singular = np.linalg.matrix_rank(density.cov) < density.dim
        return None if singular else (("normal", density.dim), (density.mean, density.cov))
    if kind == "multinomial_frozen" and meets(density, _Multinomial):
        return ("multinomial", int(density.n), density.p.size), density.p
    if (
        kind in ("Normal", "StandardNormal")
        and type(density).__module__.startswith("scipy")
        and meets(density, _Normal)
    ):
        return ("normal", 1), (np.atleast_1d(density.mu), np.atleast_2d(density.sigma) ** 2.0)
    if kind not in ("norm", "beta", "gamma", "erlang", "chi2", "expon") or not meets(density, Frozen):
        return None
    given = frozen_arguments(density)
    loc, scale = given["loc"], given["scale"]
    if kind == "norm":
        return ("normal", 1), (np.atleast_1d(loc), np.atleast_2d(scale) ** 2.0)
    if kind == "beta":
        return ("beta", loc, scale), np.array([given["a"], given["b"]], dtype=float)
    shape, scale = (given["df"] / 2, 2 * scale) if kind == "chi2" else (given.get("a", 1), scale)
    return ("gamma", loc), np.array([shape, 1 / scale])


def _closed_form(target: Distribution, behavior: Distribution) -> tuple[Callable[[float], float], float] | None:
    """(alpha to log I_alpha, the alpha at which it becomes infinite)."""
    first, second = _family(target), _family(behavior)
    if first is None or second is None or first[0] != second[0]:
        return None
    (name, *shared), t, b = first[0], first[1], second[1]
    if name == "normal":
        return partial(closed.log_normal, t[0] - b[0], t[1], b[1]), closed.normal_alpha_limit(t[1], b[1])
    if name == "multinomial":
        return (lambda alpha: shared[0] * closed.log_categorical(t, b, alpha)), math.inf
    return partial(closed.log_beta if name == "beta" else closed.log_gamma, t, b), closed.alpha_limit(t, b)


def check_finite_divergence(alpha: float | None, limit: float) -> None:
    if limit < 1 + 1e-6:
        raise ValueError(
            "I_alpha is infinite for every alpha above 1: the target's tails are far heavier than the "
            "behaviour's. Use AdaptiveEstimator or a number as the boundary, or sample from heavier tails."
        )
    if alpha is not None and alpha >= limit * (1 - 1e-12):
        raise ValueError(
            f"I_alpha is infinite at alpha = {alpha:g}. The largest alpha that works is just under "
            f"{limit:.6g}: choose one below that, or leave alpha out."
        )


class DensityPair:
    """An `Exact` for two densities. `identity` says that the reward is the draw itself."""

    def __init__(
        self, target: Distribution, behavior: Distribution, draws: Array | None = None, identity: bool = False
    ) -> None:
        if is_discrete(target) != is_discrete(behavior):
            raise ValueError(
                "One of target and behavior is discrete and the other continuous, so they have no "
                "likelihood ratio. Give both a logpdf or pdf, or both a logpmf or pmf."
            )
        self.target, self.behavior, self.draws, self.identity = target, behavior, draws, identity

    @cached_property
    def _line(self) -> Line | None:
        """None where the pair is not one-dimensional, or its behaviour does not integrate to 1."""
        stated = support_of(self.target) is not None and support_of(self.behavior) is not None
        if stated:
            return Line([self.target, self.behavior], self.draws)
        if self.draws is None or self.draws.ndim != 1 or self.draws.dtype.kind not in "iuf":
            return None
        line = Line([self.target, self.behavior], self.draws)
        try:
            totals = [line.log_total(partial(log_density, d)) for d in (self.target, self.behavior)]
        except (
            ValueError,
            LookupError,
            TypeError,
            ArithmeticError,
        ):  # A user's class, probed off its support.
            return None
        return line if all(total is not None and abs(total) < 1e-6 for total in totals) else None

    def alpha_limit(self) -> float:
        if form := _closed_form(self.target, self.behavior):
            return form[1]
        return math.inf if self._line is None else self._line.alpha_limit(self.target, self.behavior)

    def log_divergence(self, alpha: float) -> float | None:
        if form := _closed_form(self.target, self.behavior):
            return form[0](alpha)
        if self._line is None:
            return None
        return self._line.log_total(
            lambda x: alpha * log_density(self.target, x) + (1 - alpha) * log_density(self.behavior, x)
        )

    def reward_norm(self, p: float) -> float | None:
        if not self.identity or support_of(self.behavior) is None:
            return None
        total = Line([self.behavior]).log_total(lambda x: p * np.log(np.abs(x)) + log_density(self.behavior, x))
        return None if total is None else math.exp(total / p)

    def reward_range(self) -> tuple[float, float] | None:
        ends = [support_of(density) for density in (self.target, self.behavior)]
        if not self.identity or ends[0] is None or ends[1] is None or not np.isfinite(ends[0] + ends[1]).all():
            return None
        return min(ends[0][0], ends[1][0]), max(ends[0][1], ends[1][1])


def unsupported_mass(target: Distribution, behaviors: list[Distribution], draws: Array) -> float | None:
    """The target's probability of what no behaviour draws, where it can be derived."""
    supports = [support_of(behavior) for behavior in behaviors]
    if None in supports or support_of(target) is None:
        if all(_closed_form(target, b) for b in behaviors) and not is_discrete(target):
            return 0.0
        if kind_of(target) == "multinomial_frozen" and len(behaviors) == 1 and _closed_form(target, *behaviors):
            new, old = cast(_Multinomial, target), cast(_Multinomial, behaviors[0])
            return float(1 - new.p[old.p > 0].sum() ** new.n)
        if DensityPair(target, behaviors[0], draws)._line is None:
            return None
    elif not is_discrete(target) and meets(target, Cumulative) and len(set(supports)) == 1:
        below, above = target.cdf(np.array(supports[0]))
        return float(below + (1 - above))

    def uncovered(x: Array) -> Array:
        never = np.all([log_density(behavior, x) == -np.inf for behavior in behaviors], axis=0)
        return np.where(never, log_density(target, x), -np.inf)

    line = Line([target], draws)
    ends = [end for support in supports for end in support or () if math.isfinite(end)]
    line.marks = np.union1d(line.marks, ends)
    total = line.log_total(uncovered)
    return None if total is None else math.exp(total)


def from_log(log_value: float) -> float:
    """exp, in extended precision where a float would overflow."""
    return math.exp(log_value) if log_value < 709 else np.exp(np.longdouble(min(log_value, 11356)))


def divergence(target: Distribution, behavior: Distribution, alpha: float) -> float:
    """I_alpha: the mean of the likelihood ratio to the power `alpha`, under `behavior`.

    Closed forms serve beta, normal, gamma, chi-squared, multivariate normal and categorical pairs, and
    quadrature the other one-dimensional ones.

    See Also
    --------
    TruLREstimator : Sets its boundary by this.

    Examples
    --------
    >>> from scipy import stats
    >>> round(divergence(stats.chi2(3), stats.chi2(12), alpha=1.3), 6)
    30.602393
    """
    if not (is_density(target) and is_density(behavior)):
        raise ValueError("target and behavior must both have a logpdf or logpmf method, or a pdf or pmf.")
    pair = DensityPair(target, behavior)
    check_finite_divergence(check_number(alpha, "alpha", 1), pair.alpha_limit())
    if (value := pair.log_divergence(alpha)) is None:
        raise ValueError("I_alpha cannot be derived for this pair. Fit TruLREstimator to draws and read divergence_.")
    return from_log(value)
