"""Random numbers for drawing actions and samples."""

from __future__ import annotations

import numbers

import numpy as np

from ._types import RandomState

_OUR_STREAM = int.from_bytes(b"draw")
"""Far from the keys 0, 1, ... that `Generator.spawn` hands out."""


def own_stream(random_state: RandomState) -> np.random.Generator:
    """A seed gives draws that are independent of `default_rng(seed)`'s. A generator is used as it is.

    Users seed their simulated rewards with the same number. Shared draws would tie each reward to its action.
    """
    if isinstance(random_state, numbers.Integral):
        return np.random.default_rng(np.random.SeedSequence(int(random_state), spawn_key=(_OUR_STREAM,)))
    return np.random.default_rng(random_state)
