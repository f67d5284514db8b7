"""MSE in each setting, and with reward models: python benchmarks/settings.py"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import show
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor

import ope_trulr as ope
from ope_trulr import datasets

ESTIMATORS = {
    "LR": ope.LREstimator(),
    "SNIPS": ope.LREstimator(normalize=True),
    "TruLR": ope.TruLREstimator(),
    "Adaptive": ope.AdaptiveEstimator(),
}


def measure(make: Callable[..., object], params: dict[str, object], seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", ope.EvaluationWarning)
    data, row = make(random_state=seed), {}
    signed = getattr(params.get("setting"), "ratios", None) == "pseudo-inverse"
    for name in ("LR", "SNIPS") if signed else ESTIMATORS:
        fitted = clone(ESTIMATORS[name]).set_params(target=data.target, **params).fit(data.X, data.log)
        row[name] = (fitted.estimate() - data.true_value) ** 2
    low, high = fitted.interval()
    return row | {"coverage": float(low <= data.true_value <= high)}


def table(rows: dict[str, tuple[Callable[..., object], dict[str, object]]], replications: int) -> pd.DataFrame:
    def mean(make: Callable[..., object], params: dict[str, object]) -> pd.Series:
        return pd.DataFrame(Parallel(-1)(delayed(measure)(make, params, s) for s in range(replications))).mean()

    means = pd.DataFrame({name: mean(*row) for name, row in rows.items()}).T
    return (means[list(ESTIMATORS)] * 1000).assign(coverage=means["coverage"].map("{:.2f}".format))


def noise_features(features: np.ndarray) -> np.ndarray:
    return np.sin(1e4 * features @ np.sqrt(np.arange(2, features.shape[1] + 2)))[:, None]


def main() -> None:
    episodes, many = partial(datasets.make_episode_log, 1000), datasets.make_many_actions_log(10)
    slates, cascade = datasets.make_slate_log, partial(datasets.make_slate_log, clicks="cascade")
    marginal = {"categories": {"categories": many.categories}, "embeddings": {"embeddings": many.embeddings}}
    unlogged = datasets.make_observational_log
    rows = {
        **{
            f"episodes, {r}": (episodes, {"setting": ope.Episodes(0.95, ratios=r)})
            for r in ("per-decision", "trajectory")
        },
        **{f"slates, {r}": (slates, {"setting": ope.Slates(r)}) for r in ("whole", "position", "pseudo-inverse")},
        **{f"cascade clicks, {r}": (cascade, {"setting": ope.Slates(r)}) for r in ("whole", "cascade")},
        "continuous, density": (partial(datasets.make_continuous_log, deterministic=False), {}),
        **{
            f"continuous, bandwidth {b or 'chosen'}": (
                datasets.make_continuous_log,
                {"setting": ope.ContinuousActions((0, 1), bandwidth=b)},
            )
            for b in (None, 0.03, 0.1, 0.3)
        },
        "1,000 actions, own ratios": (datasets.make_many_actions_log, {}),
        **{
            f"1,000 actions, {name}": (
                datasets.make_many_actions_log,
                {"setting": ope.MarginalActions(**given), "behavior": many.behavior},
            )
            for name, given in marginal.items()
        },
        "true propensities": (unlogged, {"behavior": unlogged(10).behavior}),
        "estimated propensities": (unlogged, {"behavior": ope.EstimatedPolicy(LogisticRegression())}),
    }
    show("MSE in thousandths, and the default interval's coverage", table(rows, 200), 3)

    X, y = datasets.fetch_letter(return_X_y=True)
    logger, candidate = (model.fit(X[:6000], y[:6000]) for model in (GaussianNB(), LinearDiscriminantAnalysis()))
    policies = ope.ClassifierPolicy(logger, 0.5), ope.ClassifierPolicy(candidate, 0.99)
    letter = partial(ope.make_bandit_feedback, X[6000:], y[6000:], *policies, n_samples=3000)
    models = {
        "none": None,
        "informative: extra trees": ExtraTreesRegressor(20, min_samples_leaf=2, max_features=0.3, random_state=0),
        "useless: a constant of 5": DummyRegressor(strategy="constant", constant=5),
        "useless: a tree on noise": make_pipeline(
            FunctionTransformer(noise_features), DecisionTreeRegressor(random_state=0)
        ),
    }
    show(
        "Reward models on the letter bandit",
        table({n: (letter, {"reward_model": m}) for n, m in models.items()}, 150),
        3,
    )


if __name__ == "__main__":
    main()
