"""Integrals and sums over one-dimensional densities, in logs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from .._types import Array
from .densities import Distribution, is_discrete, log_density, quantiles_of, support_of

_TAILS = np.array([1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 0.3])
_LEVELS = np.concatenate([_TAILS, [0.5], 1 - _TAILS])
_MOST_TERMS = 1 << 20
_FLOOR = -1e250


class Line:
    """Where some densities live on the real line, or on the integers."""

    def __init__(self, densities: list[Distribution], draws: Array | None = None) -> None:
        self.discrete = is_discrete(densities[0])
        supports = [support_of(density) or (-math.inf, math.inf) for density in densities]
        self.low, self.high = max(low for low, _ in supports), min(high for _, high in supports)
        marks = [quantiles_of(density, _LEVELS[2:-2] if self.discrete else _LEVELS) for density in densities]
        if draws is not None and not all(mark.size for mark in marks):
            marks.append(np.quantile(draws, _LEVELS))
        # Densities that do not state their support most often end at 0 or 1.
        self.marks = np.unique(np.concatenate([*marks, [0.0, 1.0]]))
        self.atoms = getattr(getattr(densities[0], "dist", densities[0]), "xk", None)

    def points(self) -> Array:
        """The terms of a sum. An endless support is cut far beyond the last quantile."""
        if self.atoms is not None:
            return np.asarray(self.atoms)
        reach = min(1000 + 200 * np.ptp(self.marks), _MOST_TERMS)
        low, high = max(self.low, self.marks[0] - reach), min(self.high, self.marks[-1] + reach)
        return np.arange(math.ceil(low), min(high, low + 4 * _MOST_TERMS) + 1)

    def log_total(self, log_term: Callable[[Array], Array]) -> float | None:
        """log of the integral or sum of exp(log_term), or None where it does not settle."""
        from scipy.integrate import tanhsinh

        def guarded(x: Array) -> Array:
            with np.errstate(all="ignore"):
                values = log_term(x.ravel()).reshape(x.shape)
            return np.where(np.isfinite(values), np.maximum(values, _FLOOR), _FLOOR)

        if self.discrete:
            points = self.points()
            terms = guarded(points)
            total = float(logsumexp(terms)) if points.size else -math.inf
            cut = self.atoms is None and points.size and points[-1] < self.high
            return None if cut and terms[-1] + math.log(points.size) > total - 14 else total
        steps = np.ptp(self.marks) * 2.0 ** np.arange(-3, 24)
        edges = np.concatenate([self.marks[0] - steps, self.marks, self.marks[-1] + steps, [-np.inf, np.inf]])
        edges = np.unique(np.clip(edges, self.low, self.high))
        if self.low >= self.high:
            return -math.inf
        edges = edges[np.concatenate([[True], edges[1:] > np.nextafter(edges[:-1], np.inf)])]
        # Scaled to about 1, since SciPy 1.15 misjudges the error of large integrals.
        finite = edges[np.isfinite(edges)]
        shift = max(float(logsumexp(guarded((finite[1:] + finite[:-1]) / 2) + np.log(np.diff(finite)))), 0)
        with np.errstate(all="ignore"):
            pieces = tanhsinh(lambda x: guarded(x) - shift, edges[:-1], edges[1:], log=True, maxlevel=8, minlevel=4)
            total = float(logsumexp(np.nan_to_num(pieces.integral.real, nan=_FLOOR)))
            error = logsumexp(np.nan_to_num(pieces.error.real, nan=_FLOOR))
        return total + shift if error < total + math.log(1e-5) else None

    def alpha_limit(self, target: Distribution, behavior: Distribution) -> float:
        """Where I_alpha becomes infinite, from how fast the two densities fall toward each end."""
        limit, powers = math.inf, 2.0 ** np.arange(0, 200, 0.5)
        for end, side in ((self.low, -1), (self.high, 1)):
            if math.isinf(end):
                gap = np.ptp(self.marks) / 64 * powers
                gap = np.unique(np.ceil(gap)) if self.discrete else gap
                x = np.round(self.marks[0 if side < 0 else -1]) + side * gap
            elif self.discrete:
                continue
            else:
                gap = min(np.ptp(self.marks), self.high - self.low) / 4 / powers
                gap = gap[gap > 1e-9 * abs(end)]
                x = end - side * gap
            # Mass per unit of log distance; I_alpha is finite if the integrand's falls without end.
            logs = np.array([log_density(density, x) for density in (target, behavior)])
            # Some densities take the log of a value that has lost its digits, just before it underflows.
            usable = (np.isfinite(logs) & ~((logs > -746) & (logs < -690))).all(axis=0)
            falls = -np.diff((logs + np.log(gap))[:, usable][:, -6::2])
            if falls.shape[1] == 2:
                # A fall that speeds up is measured by its growth, in which polynomial factors cancel.
                growth = falls[:, 1] - falls[:, 0]
                target_fall, behavior_fall = growth if (growth > 0.1 * np.abs(falls[:, 1])).all() else falls[:, 1]
                if behavior_fall > (1 + 1e-6) * target_fall > 0:
                    limit = min(limit, behavior_fall / (behavior_fall - target_fall))
        return limit
