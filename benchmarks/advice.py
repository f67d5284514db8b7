"""The learner's advice on public trials and under a budget: python benchmarks/advice.py

EconML's policy forest is run where that package is installed. The trials are read from OPE_TRULR_DATA.
"""

import importlib.util
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import show
from scipy import special
from scipy.optimize import linprog
from scipy.sparse import eye, kron
from sklearn.linear_model import LinearRegression, LogisticRegression

from ope_trulr import PolicyLearner

DATA = Path(os.environ.get("OPE_TRULR_DATA", "../shared/data")) / "trials"
SPLITS, WORLDS = 20, 20
HILLSTROM = ["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"]
TRIALS = {
    "ACTG 175, CD4 count": (
        "actg175.csv",
        "arms",
        "cd420",
        ["age", "wtkg", "karnof", "cd40", "cd80", "str2", "symptom"],
    ),
    "Hillstrom, visits": ("hillstrom.csv.gz", "segment", "visit", HILLSTROM),
    "Hillstrom, spend": ("hillstrom.csv.gz", "segment", "spend", HILLSTROM),
}
COSTS = {0: 0.0, 1: 1.0, 2: 3.0}


def policy_forest(X: pd.DataFrame, log: pd.DataFrame, fresh: pd.DataFrame, seed: int) -> np.ndarray:
    from econml.policy import DRPolicyForest
    from sklearn.dummy import DummyClassifier

    arms, codes = np.unique(log["action"], return_inverse=True)
    forest = DRPolicyForest(model_regression=LinearRegression(), model_propensity=DummyClassifier(), random_state=seed)
    return arms[forest.fit(log["reward"].to_numpy(), codes, X=X.to_numpy()).predict(fresh.to_numpy())]


def on_trial(name: str, seed: int) -> dict[str, float]:
    """Each policy's lift over the trial's best arm, on the half of the rows that it never saw."""
    warnings.simplefilter("ignore")
    file, arm, outcome, contexts = TRIALS[name]
    trial = pd.read_csv(DATA / file)
    X = pd.get_dummies(trial[contexts], dtype=float)
    log = pd.DataFrame({"action": trial[arm], "reward": trial[outcome], "propensity": 1 / trial[arm].nunique()})
    best = log.groupby("action")["reward"].mean().idxmax()
    is_taught = np.random.default_rng(seed).random(len(log)) < 0.5
    taught, fresh, judged = (X[is_taught], log[is_taught]), X[~is_taught], log[~is_taught]
    residuals = judged["reward"] - LinearRegression().fit(fresh, judged["reward"]).predict(fresh)

    def lift(choices: np.ndarray) -> float:
        gaps = 1.0 * (judged["action"] == choices) - (judged["action"] == best)
        return float(np.mean(gaps * residuals / judged["propensity"]))

    learner = PolicyLearner(random_state=seed).fit(*taught)
    found = {"ours": lift(learner.predict(fresh)), "ours is a single action": learner.objective_ == "single action"}
    if importlib.util.find_spec("econml"):
        found["EconML's forest"] = lift(policy_forest(*taught, fresh, seed))
        found["difference"] = found["ours"] - found["EconML's forest"]
    return found


def best_value(means: np.ndarray, budget: float) -> float:
    """By a linear programme on the true means."""
    n, costs = len(means), np.array(list(COSTS.values()))
    each_row = kron(eye(n), np.ones((1, costs.size)))
    return -linprog(-means.ravel() / n, [np.tile(costs, n)], [budget * n], each_row, np.ones(n)).fun


def on_budget(kind: str, rows: int, budget: float, given: bool, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    X, fresh = rng.normal(size=(rows, 5)), rng.normal(size=(50_000, 5))
    slopes = rng.normal(size=(5, 1)) / 3 + rng.normal(size=(5, 3)) / 3 * [0, 1, 1]

    def means(contexts: np.ndarray) -> np.ndarray:
        linear = contexts @ slopes + [0, 0.3, 0.7]
        return special.expit(linear - 1) if kind == "0/1" else linear

    action = rng.integers(3, size=rows)
    own = means(X)[np.arange(rows), action]
    reward = 1.0 * (rng.random(rows) < own) if kind == "0/1" else own + rng.normal(size=rows)
    model = (LogisticRegression() if kind == "0/1" else LinearRegression()) if given else None
    learner = PolicyLearner(model, costs=COSTS, budget=budget, random_state=seed)
    learner.fit(X, pd.DataFrame({"action": action, "reward": reward, "propensity": 1 / 3}))
    truth, chosen, frontier = means(fresh), learner.predict(fresh), learner.frontier_
    some, gains = slice(3000), truth[np.arange(len(fresh)), chosen] - truth[:, 0]
    values = [
        truth[np.arange(len(fresh)), learner.policy_at(each).predict(fresh)].mean() for each in frontier["budget"]
    ]
    spend = float(pd.Series(chosen).map(COSTS).mean())
    return {
        "share of the best gain": gains[some].mean() / (best_value(truth[some], budget) - truth[some, 0].mean()),
        "spend over budget": spend / budget,
        "budget kept": spend <= budget,
        "whole band covers": frontier["low"].le(values).all() and frontier["high"].ge(values).all(),
    }


def main() -> None:
    trials = {}
    for name in TRIALS:
        found = pd.DataFrame(Parallel(-1)(delayed(on_trial)(name, seed) for seed in range(SPLITS)))
        trials[name] = found.mean()
        if "difference" in found:
            trials[name]["its standard error"] = found["difference"].sem()
    show("Lift over the best arm, on other rows", pd.DataFrame(trials).T, 4)
    cells = [(kind, rows, budget) for kind in ("normal", "0/1") for rows, budget in ((5000, 0.3), (20_000, 0.6))]
    budgets = {
        f"{kind}, {rows:,} rows, {'that model' if given else 'default'}": pd.DataFrame(
            Parallel(-1)(delayed(on_budget)(kind, rows, budget, given, seed) for seed in range(WORLDS))
        ).mean()
        for kind, rows, budget in cells
        for given in (True, False)
    }
    show("Under a budget", pd.DataFrame(budgets).T, 2)


if __name__ == "__main__":
    main()
