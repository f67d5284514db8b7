"""Mixtures of densities, to draw from and to divide by. Stored pickles name this module."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from .._ratios.densities import Distribution, draw_from, log_density, support_of
from .._seeds import own_stream
from .._types import Array, RandomState


class Mixture:
    def __init__(self, components: Sequence[Distribution], shares: Array) -> None:
        self.components, self.shares = list(components), shares

    def _log_total(self, x: Array) -> Array:
        each = np.array([log_density(component, np.asarray(x)) for component in self.components])
        return logsumexp(each.T, axis=-1, b=self.shares).T

    def rvs(self, size: int, random_state: RandomState = None) -> Array:
        """Independent draws, one per row."""
        rng = own_stream(random_state)
        counts = rng.multinomial(size, self.shares)
        # Some densities give a lone draw no axis of rows.
        parts = [
            draw_from(each, max(count, 2), rng)[:count] for each, count in zip(self.components, counts, strict=True)
        ]
        return rng.permutation(np.concatenate(parts))

    def support(self) -> tuple[float, float] | tuple[Array, Array]:
        """The ends of all the components' supports; empty where one does not state its own."""
        ends = [end for end in map(support_of, self.components) if end is not None]
        if len(ends) < len(self.components):
            return np.empty(0), np.empty(0)
        return min(low for low, _ in ends), max(high for _, high in ends)


class ContinuousMixture(Mixture):
    def logpdf(self, x: Array, /) -> Array:
        return self._log_total(x)


class DiscreteMixture(Mixture):
    def logpmf(self, x: Array, /) -> Array:
        return self._log_total(x)
