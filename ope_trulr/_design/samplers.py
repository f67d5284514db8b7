"""The mixture of some densities that minimises the worst I_alpha among them. docs/simulation.md has the method."""

from __future__ import annotations

import html
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.special import logsumexp

from .._ratios.densities import (
    Distribution,
    checked_log_density,
    draw_from,
    is_discrete,
    quantile_function,
    support_of,
)
from .._text import plain
from .._types import Array
from .mixtures import ContinuousMixture, DiscreteMixture

_POINTS, _FEWEST_EACH = 40_000, 200
_RESERVE = 1e-3
"""The share that is spread evenly, so that every ratio is bounded and every I_alpha is finite."""
DESIGN, EVEN = "design", "even mixture"


@dataclass(frozen=True, repr=False)
class SamplerDesign:
    """What `design_logger` returns for densities.

    Attributes
    ----------
    policy : density
        The mixture. Draw with its `rvs(size, random_state)`, and pass it as `behavior`.
    shares, divergences : series
        For each target, its share of the mixture, and its I_alpha against the mixture.
    comparison : data frame
        A row for the design and one for the even mixture: the worst `divergence`, and the `rows` that each needs for
        one of the design's to give the same error bound.
    max_ratio : float
        No target's likelihood ratio can exceed this.
    verdict : str
    """

    policy: ContinuousMixture | DiscreteMixture
    shares: pd.Series
    divergences: pd.Series
    comparison: pd.DataFrame
    max_ratio: float
    verdict: str

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame({"share": self.shares, "divergence": self.divergences})

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self._table().to_string(float_format=plain, max_rows=20)}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(border=0, float_format=plain, max_rows=20)
        return f"<p>{html.escape(self.verdict)}</p>{table}"


def _points(density: Distribution, size: int, rng: np.random.Generator) -> Array:
    """Evenly spaced quantiles where there are any, which leave no noise; otherwise draws."""
    if (quantile := quantile_function(density)) is not None and support_of(density) is not None:
        return np.asarray(quantile((np.arange(size) + 0.5) / size))
    return draw_from(density, size, rng)


@dataclass(frozen=True)
class _Divergences:
    """By importance sampling from the even mixture, against which every ratio is bounded."""

    ratios: Array
    """Targets by points."""
    powers: Array
    alpha: float

    @classmethod
    def of(cls, targets: Mapping[Hashable, Distribution], alpha: float) -> _Divergences:
        rng, size = np.random.default_rng(0), max(_POINTS // len(targets), _FEWEST_EACH)
        x = np.concatenate([_points(each, size, rng) for each in targets.values()])
        logs = np.array([checked_log_density(each, x, f"Candidate {name!r}") for name, each in targets.items()])
        ratios = np.exp(logs - logsumexp(logs, axis=0)) * len(targets)
        ratios /= ratios.mean(axis=1, keepdims=True)
        return cls(ratios, ratios**alpha / len(x), alpha)

    def __call__(self, shares: Array) -> Array:
        return self.powers @ (shares @ self.ratios) ** (1 - self.alpha)

    def log_jacobian(self, shares: Array) -> Array:
        slopes = (1 - self.alpha) * (self.powers * (shares @ self.ratios) ** -self.alpha) @ self.ratios.T
        return slopes / self(shares)[:, None]


def _best_shares(divergences: _Divergences, least: Array) -> Array:
    """Each log I_alpha is convex in the shares. The last unknown is a ceiling on them all, which is minimised."""
    start = least + (1 - least.sum()) / least.size
    ceiling, ones = np.append(np.zeros(least.size), 1), np.ones((least.size, 1))
    under_ceiling = NonlinearConstraint(
        lambda z: np.log(divergences(z[:-1])) - z[-1],
        -np.inf,
        0,
        lambda z: np.hstack([divergences.log_jacobian(z[:-1]), -ones]),
    )
    found = minimize(
        lambda z: z[-1],
        np.append(start, math.log(divergences(start).max())),
        jac=lambda z: ceiling,
        method="SLSQP",
        bounds=[*((each, 1) for each in least), (None, None)],
        constraints=[under_ceiling, LinearConstraint(1 - ceiling, 1, 1)],
        options={"ftol": 1e-6, "maxiter": 200},
    )
    shares = np.maximum(found.x[:-1], least)
    return min(shares / shares.sum(), start, key=lambda each: divergences(each).max())


def design_sampler(
    targets: Mapping[Hashable, Distribution], alpha: float, floor: float, baseline: Hashable | None, budget: float
) -> SamplerDesign:
    """The `baseline`, if there is one, keeps all but the `budget` of the draws."""
    if len({is_discrete(each) for each in targets.values()}) > 1:
        raise ValueError("Some of the densities are discrete and others continuous, so they have no mixture.")
    names, least = pd.Index(list(targets), name="candidate"), np.full(len(targets), _RESERVE * budget / len(targets))
    least = np.maximum(least, floor)
    if baseline is not None:
        least[names.get_loc(baseline)] = max(least[0], 1 - budget)
    if least.sum() > 1:
        raise ValueError("The floor and the baseline's share add to more than 1. Lower the floor, or raise the budget.")
    divergences = _Divergences.of(targets, alpha)
    shares = _best_shares(divergences, least)
    even = least + (1 - least.sum()) / least.size
    worst = pd.Series({DESIGN: divergences(shares).max(), EVEN: divergences(even).max()})
    # The paper's bounds depend on I_alpha / n^(alpha - 1).
    comparison = pd.DataFrame({"divergence": worst, "rows": (worst / worst[DESIGN]) ** (1 / (alpha - 1))})
    verdict = (
        f"Under this mixture the worst I_alpha, at alpha = {plain(alpha, 6)}, is {plain(worst[DESIGN])}. An even "
        "mixture needs "
        f"{plain(comparison.loc[EVEN, 'rows'])} times as many draws for the same error bound."
    )
    kind = DiscreteMixture if is_discrete(next(iter(targets.values()))) else ContinuousMixture
    return SamplerDesign(
        kind(list(targets.values()), shares),
        pd.Series(shares, names, name="share"),
        pd.Series(divergences(shares), names, name="divergence"),
        comparison,
        float(1 / shares.min()),
        verdict,
    )
