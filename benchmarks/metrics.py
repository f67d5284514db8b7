"""Ratios, quantiles and CVaR against known truths and beside peers, and ship rules: python benchmarks/metrics.py

tea-tasting and DoubleML are run where they are installed.
"""

import functools
import importlib.util
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import show

from ope_trulr import ConstantPolicy, CVaR, Quantile, RatioMetric, compare, evaluate

LOGS, PEER_LOGS, RULE_LOGS = 300, 40, 300
METRICS = [
    RatioMetric("revenue", "orders"),
    Quantile(0.5, "latency"),
    Quantile(0.95, "latency"),
    Quantile(0.9, "items"),
    CVaR(0.9, "latency"),
    CVaR(0.1, "latency"),
]
WORLDS = {"trial, 2,000 rows": 2000, "trial, 10,000 rows": 10_000, "bandit": 5000, "users": 6000}
ARMS = {"new": ConstantPolicy(1), "old": ConstantPolicy(0)}


def outcomes(rng: np.random.Generator, action: np.ndarray, level: np.ndarray) -> pd.DataFrame:
    orders = rng.poisson(0.3 * np.exp(0.3 * level + 0.1 * action))
    columns = {"orders": orders, "revenue": rng.gamma(2 * orders, 20 + 2 * action)}
    columns["latency"] = rng.lognormal(4 + 0.3 * level + 0.05 * action, 0.4 + 0.03 * action)
    return pd.DataFrame(columns | {"items": rng.poisson(6 * np.exp(0.2 * level + 0.1 * action)), "action": action})


def draw(world: str, seed: int) -> pd.DataFrame:
    """In the bandit, a context drives both the logger and the outcomes. Users share that context and their arm."""
    rng, n = np.random.default_rng(seed), WORLDS[world]
    user = np.arange(n) // (4 if world == "users" else 1)
    level = rng.normal(size=n)[user]
    chance = 0.1 + 0.8 / (1 + np.exp(-2 * level)) if world == "bandit" else np.full(n, 0.5)
    action = 1 * (rng.random(n)[user] < chance)
    log = outcomes(rng, action, level).assign(propensity=np.where(action, chance, 1 - chance), reward=0)
    return log.assign(user=user) if world == "users" else log


@functools.cache
def truth(arm: int) -> dict[str, float]:
    """From 4 million draws, whose error is under a twentieth of any interval's margin."""
    rng, n, found = np.random.default_rng(99), 4_000_000, {}
    rows = outcomes(rng, np.full(n, arm), rng.normal(size=n))
    for metric in METRICS:
        if isinstance(metric, RatioMetric):
            found[str(metric)] = rows["revenue"].sum() / rows["orders"].sum()
            continue
        values = rows[metric.of].to_numpy()
        cut = np.quantile(values, metric.q, method="inverted_cdf")
        tail = values[values >= cut if metric.q >= 0.5 else values <= cut]
        found[str(metric)] = cut if isinstance(metric, Quantile) else tail.mean()
    return found


def ours(world: str, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    groups, margins = "user" if world == "users" else None, {METRICS[1]: 0.1}  # So that no outcome is corrected for.
    table = compare(ARMS, draw(world, seed), baseline="old", outcomes=METRICS, margins=margins, groups=groups).loc[
        "new"
    ]
    value, lift = pd.Series(truth(1)), pd.Series(truth(1)) - pd.Series(truth(0))
    found = {
        "value covered": (table["approximate_low"] <= value) & (value <= table["approximate_high"]),
        "lift covered": (table["approximate_lift_low"] <= lift) & (lift <= table["approximate_lift_high"]),
        "guaranteed value covered": ((table["low"] <= value) & (value <= table["high"])).where(table["guaranteed"]),
        "warned": table["status"] != "ok",
        "width": table["approximate_lift_high"] - table["approximate_lift_low"],
    }
    return pd.DataFrame(found).astype(float)


def peers(world: str, seed: int) -> pd.Series:
    """The widths of their intervals for the lift. DoubleML gets a context that is noise, and linear models."""
    import doubleml
    import tea_tasting
    from sklearn.linear_model import LinearRegression, LogisticRegression

    warnings.simplefilter("ignore")
    log = draw(world, seed).assign(x=np.random.default_rng([seed, 1]).normal(size=WORLDS[world]))
    ratio = tea_tasting.RatioOfMeans("revenue", "orders").analyze(log, 0, 1, "action")
    found = {str(METRICS[0]): ratio.effect_size_ci_upper - ratio.effect_size_ci_lower}
    for metric in (METRICS[1], METRICS[2], METRICS[4]):
        np.random.seed(seed)  # noqa: NPY002 (DoubleML draws its folds from the global state.)
        score, model = ("PQ", LogisticRegression()) if isinstance(metric, Quantile) else ("CVaR", LinearRegression())
        data = doubleml.DoubleMLData(log, "latency", "action", ["x"])
        effect = doubleml.DoubleMLQTE(data, model, LogisticRegression(), quantiles=metric.q, score=score, n_folds=3)
        found[str(metric)] = np.ptp(effect.fit().confint().to_numpy())
    return pd.Series(found)


RULES = {
    "no gain, guardrails unchanged": (0.0, 1.0, 1),
    "a gain, one guardrail at its margin": (0.08, 1.1, 1),
    "the same, with three candidates": (0.08, 1.1, 3),
    "no gain, with three candidates": (0.0, 1.0, 3),
    "a small gain, guardrails unchanged": (0.03, 1.0, 1),
}


def shipped(gain: float, harm: float, count: int, seed: int) -> dict[str, bool]:
    """Arms of 4,000 rows. The goal is a rate of 30%, and each guardrail has a margin of 10%."""
    warnings.simplefilter("ignore")
    rng, n = np.random.default_rng(seed), 4000 * (count + 1)
    action = rng.integers(count + 1, size=n)
    log = pd.DataFrame({"action": action, "propensity": 1 / (count + 1)})
    log["reward"] = 1 * (rng.random(n) < 0.3 + gain * (action > 0))
    log["latency"], log["refund"] = rng.lognormal(4, 0.5, n) * np.where(action > 0, harm, 1), rng.integers(2, size=n)
    arms, guardrails = [ConstantPolicy(arm) for arm in range(count + 1)], [Quantile(0.9, "latency"), "refund"]
    rule = {"greater_is_better": dict.fromkeys(guardrails, False), "margins": dict.fromkeys(guardrails, 0.1)}
    advice = evaluate(arms, log, baseline=0, outcomes=["reward", *guardrails], **rule).recommendation
    alone = evaluate(arms, log, baseline=0).recommendation
    return {
        "ship": advice.action == "ship",
        "ship, proven": advice.action == "ship" and advice.grade == "proven",
        "ship, with no guardrails": alone.action == "ship",
    }


def main() -> None:
    has_peers, cells = all(map(importlib.util.find_spec, ("doubleml", "tea_tasting"))), {}
    for world in WORLDS:
        found = Parallel(-1)(delayed(ours)(world, seed) for seed in range(LOGS))
        cells[world] = pd.concat(found).groupby(level=0, sort=False).mean().drop(columns="width")
        if has_peers and world.startswith("trial"):
            theirs = pd.DataFrame(Parallel(-1)(delayed(peers)(world, seed) for seed in range(PEER_LOGS))).mean()
            cells[world]["width over the peer's"] = (
                sum(each["width"] for each in found[:PEER_LOGS]) / PEER_LOGS / theirs
            )
    table = pd.concat(cells)
    show("Metrics", table.set_axis([f"{world}: {metric}" for world, metric in table.index]), 2)
    rates = {
        name: pd.DataFrame(Parallel(-1)(delayed(shipped)(*case, seed) for seed in range(RULE_LOGS))).mean()
        for name, case in RULES.items()
    }
    show("Ship rules", pd.DataFrame(rates).T, 3)


if __name__ == "__main__":
    main()
