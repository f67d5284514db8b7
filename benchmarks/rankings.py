"""Rankers on real features with simulated clicks, and the cost of their marginals: python benchmarks/rankings.py

The features and the relevance grades are those of LightGBM's lambdarank example, in ranking/ under OPE_TRULR_DATA.
"""

import gzip
import os
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lightgbm import LGBMRanker
from scenarios import show
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import Ridge

from ope_trulr import LREstimator, RankingPolicy, Rankings, evaluate

DATA = Path(os.environ.get("OPE_TRULR_DATA", "../shared/data")) / "ranking"
SLATES, POSITIONS, LOGS, TRAINING_QUERIES = 3000, 8, 60, 80


class World(NamedTuple):
    clicks: str
    steepness: float
    """Position k is examined with the chance k ** -steepness."""
    temperature: float
    reorders: bool = False
    """Whether the candidate keeps to the items that the logger ranks highest."""

    @property
    def curve(self) -> np.ndarray:
        return np.arange(1.0, POSITIONS + 1) ** -self.steepness


WORLDS = {
    "temperature 1, curve 1/k": World("position-based", 1, 1),
    "temperature 0.3, curve 1/k": World("position-based", 1, 0.3),
    "temperature 0.6, curve 1/√k": World("position-based", 0.5, 0.6),
    "temperature 0.6, curve 1/k²": World("position-based", 2, 0.6),
    "sorted, candidate reorders": World("position-based", 1, 0, reorders=True),
    "sorted, candidate shows other items": World("position-based", 1, 0),
    "users stop at a click": World("cascade", 1, 0.6),
    "users trust the top": World("trust", 0.5, 0.6),
}


def scored_items() -> pd.DataFrame:
    """The logger is a ridge regression on a few queries, and the candidate is LambdaMART on more."""
    with gzip.open(DATA / "rank.train.gz") as file:
        X, grades = load_svmlight_file(file)
    sizes = np.loadtxt(DATA / "rank.train.query", dtype=int)
    query = np.repeat(np.arange(sizes.size), sizes)
    few, many = query < TRAINING_QUERIES // 8, query < TRAINING_QUERIES
    old = Ridge().fit(X[few], grades[few]).predict(X)
    ranker = LGBMRanker(n_estimators=50, verbose=-1).fit(X[many], grades[many], group=sizes[:TRAINING_QUERIES])
    columns = {
        "query": query,
        "old": old / old.std(),
        "new": ranker.predict(X),
        "relevance": 0.02 + (2**grades - 1) / 25,
    }
    return pd.DataFrame(columns)[~many].rename_axis("action").reset_index()


def click_rates(rows: pd.DataFrame, lists: pd.Series, position: pd.Series, world: World) -> pd.Series:
    if world.clicks == "cascade":
        passed = (1 - rows["relevance"]).loc[position.sort_values().index].groupby(lists).cumprod()
        rates = rows["relevance"] * passed / (1 - rows["relevance"])
    else:
        rates = rows["relevance"] * position**-world.steepness
    if world.clicks == "trust":
        rates = 0.7 * rates + 0.25 / position**2
    return rates.where(position <= POSITIONS)


def draw(items: pd.DataFrame, world: World, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
    """A log, and its rows' click rates."""
    log = pd.DataFrame({"slate": range(n), "query": rng.choice(items["query"].unique(), n)}).merge(items)
    drawn = log["old"] + world.temperature * rng.gumbel(size=len(log))
    position = drawn.groupby(log["slate"]).rank(ascending=False, method="first")
    rates = click_rates(log, log["slate"], position, world)
    if world.clicks == "cascade":
        would = (rng.random(len(log)) < log["relevance"]) & (position <= POSITIONS)
        clicks = would & (position == position.where(would).groupby(log["slate"]).transform("min"))
    else:
        clicks = rng.random(len(log)) < rates
    return log.assign(position=position.where(position <= POSITIONS), reward=1.0 * clicks), rates


def one_log(items: pd.DataFrame, world: World, value: float, lift: float, seed: int) -> dict[str, float]:
    log = draw(items, world, SLATES, np.random.default_rng(seed))[0]
    new, old = RankingPolicy("new"), RankingPolicy("old", temperature=world.temperature)

    def covers(row: dict) -> bool:
        return row["approximate_lift_low"] <= lift <= row["approximate_lift_high"]

    with warnings.catch_warnings(action="ignore"):
        answer = evaluate(new, log, behavior=old, setting=Rankings(world.curve)).to_dict()
        errors = {"default": answer["results"][0]["value"] - value}
        for name, clicks in (("policy-aware", "position-based"), ("item-position", "position")):
            plain = LREstimator(target=new, behavior=old, setting=Rankings(world.curve, clicks=clicks))
            errors[name] = plain.fit(log).estimate() - value
        estimated = evaluate(new, log, behavior=old).to_dict()["results"][0] if world.temperature else None
    return errors | {
        "lift covered": covers(answer["results"][0]),
        "with an estimated curve": np.nan if estimated is None else covers(estimated),
        "contradicted": any("contradicts" in warning for warning in answer["warnings"]),
    }


def accuracy(items: pd.DataFrame, world: World) -> pd.Series:
    items = items.assign(old=items["old"] + 1e-9 * items["action"], new=items["new"] + 1e-9 * items["action"])
    if world.reorders:
        items["new"] -= 100 * (items["old"].groupby(items["query"]).rank(ascending=False) > POSITIONS)
    position = items["new"].groupby(items["query"]).rank(ascending=False)
    value = click_rates(items, items["query"], position, world).sum() / items["query"].nunique()
    logged = draw(items, world, 100 * SLATES, np.random.default_rng(LOGS))[1].sum() / (100 * SLATES)
    runs = pd.DataFrame(
        Parallel(-1)(delayed(one_log)(items, world, value, value - logged, seed) for seed in range(LOGS))
    )
    rmse = np.sqrt((runs.iloc[:, :3] ** 2).mean())
    relative = {"RMSE over the value": rmse["default"] / value}
    relative |= {f"over {name} IPS": rmse["default"] / rmse[name] for name in ("policy-aware", "item-position")}
    return pd.concat([pd.Series(relative), runs.iloc[:, 3:].astype(float).mean()])


def seconds(n: int, temperature: float) -> float:
    """Of one evaluation, on lists of 50 to 200 items that are all different."""
    rng = np.random.default_rng(0)
    slate = np.repeat(np.arange(n), rng.integers(50, 201, n))
    log = pd.DataFrame({"slate": slate, "action": np.arange(slate.size), "old": rng.normal(size=slate.size)})
    position = (log["old"] + temperature * rng.gumbel(size=slate.size)).groupby(slate).rank(ascending=False)
    log = log.assign(position=position.where(position <= 10), new=log["old"] + rng.normal(size=slate.size))
    log["reward"] = 1.0 * (rng.random(slate.size) < 0.2 / log["position"])
    start, logger = time.perf_counter(), RankingPolicy("old", temperature=temperature)
    with warnings.catch_warnings(action="ignore"):
        evaluate(RankingPolicy("new"), log, behavior=logger, setting=Rankings(1 / np.arange(1, 11)))
    return time.perf_counter() - start


def main() -> None:
    items = scored_items()
    show("Accuracy", pd.DataFrame({name: accuracy(items, world) for name, world in WORLDS.items()}).T)
    seconds(100, 1)
    base = seconds(5000, 1)
    times = {"a logger that sorts": seconds(5000, 0) / base, "ten times the queries": seconds(50_000, 1) / base}
    show("Time, over that for 5,000 Plackett-Luce lists", pd.Series(times).to_frame("ratio"))


if __name__ == "__main__":
    main()
