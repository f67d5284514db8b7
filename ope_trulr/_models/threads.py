"""Running small fits on one thread.

NumPy, SciPy and scikit-learn each keep a pool of threads, which spin for a while after use. Where short calls to them
alternate, the pools hold one another up, and one thread is quicker.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

from joblib import parallel_config
from threadpoolctl import ThreadpoolController

_SMALL_CELLS = 100_000
"""Rows times columns. Below this a tree is grown in a few milliseconds, and handing it to a thread costs as much."""


@functools.cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _pools().limit(limits=1):
        yield


@contextlib.contextmanager
def threads_for(rows: int, columns: int) -> Iterator[None]:
    """One, where the fits are small. That holds for a forest's `n_jobs` too."""
    if rows * columns > _SMALL_CELLS:
        yield
        return
    with one_thread(), parallel_config(backend="sequential"):
        yield
