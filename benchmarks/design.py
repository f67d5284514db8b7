"""A designed log beside the usual ways, and the whole loop on the letter data: python benchmarks/design.py"""

import functools
import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import show
from scipy import special
from sklearn.ensemble import ExtraTreesClassifier

from ope_trulr import FunctionPolicy, compare, design_logger
from ope_trulr.datasets import fetch_letter

BUDGET, RUNS, POWER_RUNS, LETTERS = 0.05, 60, 100, 26
TAIL = 0.025


def world(actions: int, count: int, greedy: bool, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Click rates, and policies that follow them more or less closely, as tables of contexts by actions."""
    rng = np.random.default_rng(seed)
    quality = rng.normal(size=(1000, actions))
    old = quality + 1.5 * rng.normal(size=quality.shape)
    scores = {"old": old} | {
        f"new {j}": old + (quality + rng.normal(size=old.shape)) * (j + 2) / 10 for j in range(count)
    }
    tables = {
        name: np.eye(actions)[s.argmax(axis=1)] if greedy else special.softmax(2 * s, axis=1)
        for name, s in scores.items()
    }
    return special.expit(0.3 * quality - 1.5), tables


def as_policies(tables: dict[str, np.ndarray]) -> dict[str, FunctionPolicy]:
    return {name: FunctionPolicy(lambda X, t=t: t[X[:, 0]], actions=t.shape[1]) for name, t in tables.items()}


def power(actions: int, count: int, greedy: bool) -> dict[str, float]:
    """For the furthest candidate, at its true lift. The level allows for the others, as compare's own would."""
    warnings.simplefilter("ignore")
    rates, tables = world(actions, count, greedy, 0)
    policies, last = as_policies(tables), list(tables)[-1]
    design = design_logger(policies, np.arange(len(rates))[:, None], baseline="old", budget=BUDGET)
    old, new = (float((tables[name] * rates).sum(axis=1).mean()) for name in ("old", last))
    needed = design.rows_needed(new / old - 1, old)
    found = design.comparison["rows"].drop("design").to_dict() | {"rows needed": f"{needed:,}"}
    for factor in (1, 1.3):
        grades = []
        for seed in range(POWER_RUNS):
            rng = np.random.default_rng(seed)
            X = rng.integers(len(rates), size=(round(factor * needed), 1))
            log = design.policy.sample(X, random_state=rng)
            log["reward"] = 1 * (rng.random(len(log)) < rates[X[:, 0], log["action"]])
            pair = {name: policies[name] for name in ("old", last)}
            grades.append(compare(pair, X, log, baseline="old", confidence_level=1 - 0.05 / count).loc[last, "grade"])
        if factor == 1:
            found["likely or proven"] = np.mean([grade.endswith("better") for grade in grades])
        found["proven" if factor == 1 else "proven, with 1.3 times the rows"] = np.mean(
            np.equal(grades, "proven better")
        )
    return found


@functools.cache
def _letters() -> tuple[np.ndarray, np.ndarray]:
    X, y = fetch_letter(return_X_y=True)
    return np.asarray(X, dtype=float), np.unique(y, return_inverse=True)[1]


def contest(kind: str, seed: int) -> pd.DataFrame:
    """The true letter and the guesses of five forests, with more or fewer training rows, in rows that none saw.

    With "no winner", each candidate is cut back until it is no more accurate than the baseline.
    """
    (X, y), rng = _letters(), np.random.default_rng(seed)
    order = rng.permutation(y.size)
    sizes = {"old": 1500, "a": 1000, "b": 1300, "c": 1600, "d": 2400}
    table = pd.DataFrame({"letter": y[order[4000:]]})
    for name, size in sizes.items():
        forest = ExtraTreesClassifier(30, random_state=int(rng.integers(2**31))).fit(X[order[:size]], y[order[:size]])
        table[name] = forest.predict(X[order[4000:]])
    for name in "abcd" if kind == "no winner" else "":
        gains = (table[name] == table["letter"]) * 1 - (table["old"] == table["letter"])
        undone = gains.index[gains > 0][: max(gains.sum(), 0)]
        table.loc[undone, name] = table.loc[undone, "old"]
    return table


def batches(limit: int) -> Iterator[int]:
    """A look after 1,000 rows, and then whenever the log has grown by a fifth."""
    total = 0
    while total < limit:
        yield (size := max(1000, total // 5))
        total += size


def by_betting(weights: np.ndarray, rewards: np.ndarray, most: float) -> bool:
    """Our test of a positive lift, with the stakes that allow for these weights and for one of `most`."""
    counts = pd.DataFrame({"weight": weights, "reward": rewards}).value_counts().reset_index().to_numpy().T
    stakes, centres = 0.5 ** np.arange(1, 17), np.sin(np.linspace(0, np.pi / 2, 7))[:, None] ** 2
    above, below = np.maximum([weights.max(), -weights.min()], [most, 0] if most > 0 else [0, -most])
    affordable = stakes * np.maximum(above * centres, below * (1 - centres)) <= 0.9
    payoffs = counts[0] * (counts[1] - centres)
    wealths = np.log1p((stakes * affordable)[..., None] * payoffs[:, None]) @ counts[2]
    return bool(special.logsumexp(wealths) - math.log(wealths.size) > math.log(4 / TAIL))


def asymptotically(weights: np.ndarray, rewards: np.ndarray, most: float) -> bool:
    """Robbins' normal-mixture boundary with the estimated variance, tuned to the 15,000 rows that it tends to need."""
    terms, level = weights * (rewards - rewards.mean()), 2 * TAIL / 4
    prior = 15_000 / (2 * math.log(1 / level) + 2)
    total = terms.size + prior
    return bool(terms.sum() > math.sqrt(terms.var() * total * math.log(total / prior / level**2)))


def designed(table: pd.DataFrame, rng: np.random.Generator, limit: int) -> tuple[str | None, pd.DataFrame]:
    names, log = list(table)[1:], None
    design = design_logger(names, table[names], baseline="old", budget=BUDGET)
    for size in batches(limit):
        rows = table.sample(size, replace=True, random_state=rng, ignore_index=True)
        batch = rows.join(design.policy.sample(rows, random_state=rng))
        log = pd.concat([log, batch.assign(reward=1 * (batch["action"] == rows["letter"]))], ignore_index=True)
        if (design := design_logger(names, table[names], baseline="old", budget=BUDGET, log=log)).stop:
            break
    return design.winner, log


def usual(way: str, table: pd.DataFrame, rng: np.random.Generator, limit: int) -> tuple[str | None, pd.DataFrame]:
    """It drops candidates as ours does."""
    is_better = asymptotically if way.endswith("asymptotic") else by_betting
    left, log, terms = list("abcd"), None, {name: [] for name in "abcd"}
    for size in batches(limit):
        rows = table.sample(size, replace=True, random_state=rng, ignore_index=True)
        if way.startswith("A/B/n"):
            split = min(
                BUDGET / np.mean([(table[name] != table["old"]).mean() for name in left]), len(left) / (len(left) + 1)
            )
            arm = rng.choice(len(left) + 1, size, p=[1 - split, *[split / len(left)] * len(left)])
            action = rows[["old", *left]].to_numpy()[np.arange(size), arm]
            weights = {
                name: (arm == j + 1) * len(left) / split - (arm == 0) / (1 - split) for j, name in enumerate(left)
            }
        else:
            epsilon = BUDGET * LETTERS / (LETTERS - 1)
            action = np.where(rng.random(size) < epsilon, rng.integers(LETTERS, size=size), rows["old"])
            propensity = epsilon / LETTERS + (1 - epsilon) * (action == rows["old"])
            weights = {name: ((action == rows[name]) * 1 - (action == rows["old"])) / propensity for name in left}
        log = pd.concat([log, rows[["letter", "old"]].assign(reward=1 * (action == rows["letter"]))])
        leaders = {}
        for name in list(left):
            terms[name].append(np.asarray(weights[name]))
            weight, reward = np.concatenate(terms[name]), log["reward"].to_numpy()
            most = 1.0 if way.startswith("A/B/n") else LETTERS / epsilon
            leaders |= {name: np.mean(weight * (reward - reward.mean()))} if is_better(weight, reward, most) else {}
            left = [other for other in left if other != name or not is_better(-weight, reward, -most)]
        if leaders or not left:
            break
    return max(leaders, key=leaders.get, default=None), log


def race(kind: str, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    table, rng, found = contest(kind, seed), np.random.default_rng(seed), {}
    accuracy = table.iloc[:, 1:].eq(table["letter"], axis=0).mean()
    for way in ("design", "A/B/n test", "A/B/n test, asymptotic", "epsilon-greedy"):
        limit = 20_000 if kind == "no winner" else 2_000_000
        winner, log = designed(table, rng, limit) if way == "design" else usual(way, table, rng, limit)
        found[way] = {
            "rows": len(log),
            "reward lost": (log["old"] == log["letter"]).sum() - log["reward"].sum(),
            "no better than the baseline": winner is not None and accuracy[winner] <= accuracy["old"],
            "not the best": winner is not None and accuracy[winner] < accuracy.max(),
        }
    return pd.DataFrame(found).T.astype(float)


def main() -> None:
    worlds = {"5 actions, 1 candidate": (5, 1, True), "10 actions, 3 candidates": (10, 3, True)}
    worlds["10 actions, 3 softmax candidates"] = (10, 3, False)
    rows = Parallel(-1)(delayed(power)(*shape) for shape in worlds.values())
    show("Rows over the design's, and the power at rows_needed", pd.DataFrame(rows, list(worlds)))
    won, tied = (
        pd.concat(Parallel(-1)(delayed(race)(kind, seed) for seed in range(RUNS))).groupby(level=0, sort=False).mean()
        for kind in ("a winner", "no winner")
    )
    won["a winner where there is none"] = tied["no better than the baseline"]
    show("Until a winner", won.assign(**{name: won[name].map("{:,.0f}".format) for name in ("rows", "reward lost")}))


if __name__ == "__main__":
    main()
