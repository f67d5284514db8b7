"""MSE as a multiple of SNIPS's, on the same draws: python benchmarks/accuracy.py"""

import warnings

import numpy as np
import pandas as pd
from scenarios import SUITES, cells, geomean, show

from ope_trulr import AdaptiveEstimator, EvaluationWarning, LREstimator, TruLREstimator


class AdditiveBaseline:
    """b + mean(w (r - b)), with the b of least variance: cov(w r, w) / var(w). Jeunen and Gupta, arXiv 2602.14914.

    We keep b within the logged rewards. Otherwise a log whose ratios hardly vary can send it anywhere.
    """

    def fit(self, ratios, rewards):
        spread = np.var(ratios)
        baseline = np.mean((ratios - ratios.mean()) * ratios * rewards) / spread if spread else rewards.mean()
        baseline = np.clip(baseline, rewards.min(), rewards.max())
        self.value = baseline + np.mean(ratios * (rewards - baseline))
        return self

    def estimate(self):
        return self.value


ESTIMATORS = {
    "Adaptive": AdaptiveEstimator(),
    "SNIPS": LREstimator(normalize=True),
    "LR": LREstimator(),
    "optimal additive baseline": AdditiveBaseline(),
    "TruLR": TruLREstimator(),
    "TruLR, self-normalised": TruLREstimator(normalize=True),
    "sqrt clipping, self-normalised": TruLREstimator("sqrt", normalize=True),
    "Pareto smoothing, self-normalised": LREstimator(rule="pareto", normalize=True),
    **{rule: LREstimator(rule=rule) for rule in ("cressie-read", "power-mean", "log-smoothing", "shrinkage")},
}


def relative_mse(suite: str, estimators: dict[str, object]) -> pd.DataFrame:
    rows = {}
    for cell, scenario, logs in cells(suite):
        errors = [[e.fit(*log).estimate() - scenario.truth for e in estimators.values()] for log in logs]
        mse = pd.Series(np.mean(np.square(errors), axis=0), list(estimators))
        rows[len(rows), cell] = mse / mse["SNIPS"]
    return pd.DataFrame(rows).T.droplevel(0).rename_axis("cell")


def main() -> None:
    warnings.simplefilter("ignore", EvaluationWarning)
    tables = {suite: relative_mse(suite, ESTIMATORS) for suite in SUITES if suite != "peaked logger"}
    summary = {s: geomean(t).map("{:.3f}".format) + t.max().map(" ({:.2f})".format) for s, t in tables.items()}
    show("Geometric mean (worst cell)", pd.DataFrame(summary).rename_axis("estimator"))
    for suite, table in tables.items():
        peers = table.drop(columns="Adaptive")
        versus = table[["Adaptive"]].assign(**{"best other": peers.min(axis=1), "which": peers.idxmin(axis=1)})
        print(f"\n{suite}: {len(table)} cells; the best other per cell averages {geomean(versus['best other']):.3f}")
        lost = versus["Adaptive"] > (1.5 * versus["best other"] if suite == "arena" else np.inf)
        show(f"{suite}: cells where Adaptive loses", versus[lost | (versus["Adaptive"] > 1.02)])

    grid = {
        (label, f"alpha {alpha}"): TruLREstimator(boundary, alpha=alpha, p=p)
        for label, boundary, p in [
            ("optimal", "optimal", None),
            ("simple", "simple", None),
            ("moment, p = 10", "moment", 10),
            ("moment, p = 40", "moment", 40),
            ("bernstein, p = 40", "bernstein", 40),
        ]
        for alpha in (1.15, 1.2, 1.3, 1.5, 2.0)
    }
    table = relative_mse("arena", {"SNIPS": ESTIMATORS["SNIPS"], **grid}).drop(columns="SNIPS")
    text = geomean(table).map("{:.2f}".format) + table.max().map(" ({:.1f})".format)
    show("TruLR's defaults, on the arena", text.set_axis(pd.MultiIndex.from_tuples(text.index)).unstack())


if __name__ == "__main__":
    main()
