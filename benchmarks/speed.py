"""Time and memory in one process, as ratios: python benchmarks/speed.py"""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd
from estimators.bandits import cressieread
from scenarios import show

from ope_trulr import AdaptiveEstimator, LREstimator, TruLREstimator


def seconds(job: Callable[[], object], repeats: int = 9) -> float:
    """The fastest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def log_of(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.lognormal(-1.125, 1.5, n), (rng.random(n) < 0.3) * 1.0


def main() -> None:
    (w, h), large = log_of(10**6), log_of(10**7)
    bare = seconds(lambda: (np.mean(w**1.3), np.mean(np.minimum(w, 500.0) * h)))
    rows = {}
    for estimator in (LREstimator(), TruLREstimator(), AdaptiveEstimator()):
        small = seconds(lambda e=estimator: e.fit(w, h).estimate())
        tracemalloc.start()
        estimator.fit(*large)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows[type(estimator).__name__] = {
            "time over bare NumPy": small / bare,
            "10 million over 1 million": seconds(lambda e=estimator: e.fit(*large).estimate()) / small,
            "extra memory over input": peak / (2 * large[0].nbytes),
        }
    show(f"Fit and estimate; bare NumPy took {1000 * bare:.1f} ms", pd.DataFrame(rows).T, 3)

    def theirs() -> object:
        peer = cressieread.Interval()
        for ratio, reward in zip(w.tolist(), h.tolist(), strict=True):
            peer.add_example(1.0, reward, ratio)
        return peer.get()

    ours = seconds(lambda: AdaptiveEstimator().fit(w, h).interval())
    growth = seconds(lambda: AdaptiveEstimator().fit(*large).interval(), 3) / ours
    print(f"\nFit and default interval: {seconds(theirs, 1) / ours:.0f} times faster than vw-estimators' Cressie-Read;")
    print(f"10 million rows take {growth:.1f} times as long as 1 million.")


if __name__ == "__main__":
    main()
