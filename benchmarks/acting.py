"""One row's latency beside the bare model's, and Thompson sampling's quadrature: python benchmarks/acting.py"""

import timeit
from collections.abc import Callable

import numpy as np
import pandas as pd
from scenarios import show
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge

from ope_trulr import (
    ClassifierPolicy,
    GreedyPolicy,
    PolicyLearner,
    SoftmaxPolicy,
    ThompsonPolicy,
    UniformPolicy,
    design_logger,
)

ACTIONS = list("abcde")


def milliseconds(call: Callable[[], object], repeat: int = 100) -> float:
    call()
    return 1000 * float(np.median(timeit.repeat(call, number=1, repeat=repeat)))


def one_row() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(4000, 8))).add_prefix("x")
    best = np.array(ACTIONS)[X.to_numpy()[:, :5].argmax(axis=1)]
    log = UniformPolicy(ACTIONS).sample(X, random_state=rng).assign(reward=lambda log: 1 * (log["action"] == best))
    row, classifier = X.head(1), LogisticRegression().fit(X, best)
    ridges, boosted = (
        {a: model().fit(X[log["action"] == a], log["reward"][log["action"] == a]) for a in ACTIONS}
        for model in (Ridge, HistGradientBoostingRegressor)
    )
    betas = {action: stats.beta(10 + i, 100) for i, action in enumerate(ACTIONS)}
    learner = PolicyLearner(LogisticRegression(), objective="weighted", random_state=0).fit(X, log)
    by_default = PolicyLearner(objective="weighted", random_state=0).fit(X, log)
    members = {"old": ClassifierPolicy(classifier), "new": GreedyPolicy(ridges)}

    def each(models: dict) -> list:
        return [model.predict(row) for model in models.values()]

    def normals(X: pd.DataFrame) -> dict:
        return {action: stats.norm(X.iloc[:, i].to_numpy(), 0.5) for i, action in enumerate(ACTIONS)}

    pairs = {
        "a classifier": (ClassifierPolicy(classifier, 0.9), lambda: classifier.predict(row)),
        "its softmax": (SoftmaxPolicy(classifier), lambda: classifier.decision_function(row)),
        "greedy, five ridge regressions": (GreedyPolicy(ridges, 0.1), lambda: each(ridges)),
        "greedy, five boosted models": (GreedyPolicy(boosted, 0.1), lambda: each(boosted)),
        "Thompson, five betas": (ThompsonPolicy(betas), lambda: [beta.rvs() for beta in betas.values()]),
        "Thompson, a posterior per row": (ThompsonPolicy(normals), lambda: [d.rvs() for d in normals(row).values()]),
        "learnt, a given model": (learner.policy_, lambda: classifier.predict_proba(row)),
        "learnt, encoded contexts": (by_default.policy_, lambda: classifier.predict_proba(row)),
        "a design for two policies": (
            design_logger(members, X, baseline="old", budget=0.05).policy,
            lambda: (classifier.predict(row), each(ridges)),
        ),
    }
    offers, rows = [ACTIONS[1:]], {}
    for name, (policy, bare) in pairs.items():
        own = milliseconds(bare)
        rows[name] = {
            "bare model": own,
            "sample adds": milliseconds(lambda policy=policy: policy.sample(row, random_state=rng)) - own,
            "with eligible": milliseconds(lambda p=policy: p.sample(row, eligible=offers, random_state=rng)) - own,
        }
    return pd.DataFrame(rows).T


def quadrature(actions: int, rows: int) -> dict[str, float]:
    """Beside a simulation of the first rows, with 250,000 draws each and so a standard error of 0.001 at most."""
    rng = np.random.default_rng(0)
    means, scales = rng.normal(size=(rows, actions)) / 2, rng.uniform(0.2, 1, (rows, actions))
    policy = ThompsonPolicy(lambda X: {a: stats.norm(means[X[:, 0], a], scales[X[:, 0], a]) for a in range(actions)})
    X = np.arange(rows)[:, None]
    ours = milliseconds(lambda: policy.predict_proba(X), 2) / rows
    simulated = milliseconds(lambda: rng.normal(means[0], scales[0], (250_000, actions)).argmax(axis=1), 2)
    return {"milliseconds per row": ours, "times quicker than simulation": simulated / ours}


def main() -> None:
    show("Milliseconds for one row", one_row())
    sizes = ((5, 5000), (100, 1), (100, 2000))
    show("Thompson sampling", pd.DataFrame({f"{a} actions, {n:,} rows": quadrature(a, n) for a, n in sizes}).T)


if __name__ == "__main__":
    main()
