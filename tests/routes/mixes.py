"""Seeded logs and questions that mix features. A mix is a set of words, each of which turns one feature on."""

import numpy as np
import pandas as pd
import polars as pl
from sklearn.linear_model import LogisticRegression, Ridge

import ope_trulr as ope

ARMS = np.array(["old", "mail", "call"])


def _probabilities(rng, mix, kind):
    """The logger's, of every arm. `kind` is each row's context."""
    n = kind.size
    logger = np.tile([0.5, 0.3, 0.2], (n, 1)) if "trial" in mix else rng.dirichlet([5, 5, 5], 4)[kind]
    if "certain" in mix:
        logger[rng.random(n) < 0.03] = [1, 0, 0]
    return logger


def draw_log(seed, mix, n=3000):
    rng = np.random.default_rng(seed)
    rows, kind, user = np.arange(n), rng.integers(4, size=n), rng.integers(n // 3, size=n)
    logger = _probabilities(rng, mix, kind)
    drawn_from = logger * [1, 1.3, 1] if "mismatch" in mix else logger
    thresholds = (drawn_from / drawn_from.sum(axis=1, keepdims=True)).cumsum(axis=1)[:, :2]
    luck = rng.random(n // 3)[user] if "repeats" in mix else rng.random(n)
    arm = (luck[:, None] > thresholds).sum(axis=1)

    best = np.eye(3)[kind % 3]
    means = 0.2 + 0.1 * (kind == 3)[:, None] + (0 if "null" in mix else 0.15) * best
    earned = rng.random(n // 3)[user] if "repeats" in mix else rng.random(n)
    reward = (earned < means[rows, arm]) * (rng.uniform(1, 4, n) if "money" in mix else 1)
    columns = {"action": ARMS[arm], "reward": reward, "propensity": logger[rows, arm]}
    policies = {"new": 0.85 * best + 0.05, "even": np.full((n, 3), 1 / 3), "poor": (1 - best) / 2}
    for name, table in policies.items():
        columns[name], columns[f"mean_{name}"] = table[rows, arm], (table * means).sum(axis=1)
    for code, name in enumerate(ARMS):
        columns[f"if_{name}"] = means[:, code]
    if "listed" in mix:
        columns |= {f"p_{name}": logger[:, code] for code, name in enumerate(ARMS)}
    columns |= {"guess": means[rows, arm], "kind": kind, "user": user, "day": rows * 15 // n}
    columns |= {"site": rng.choice(["north", "south"], n), "age": rng.uniform(18, 80, n)}
    columns |= {"refund": rng.binomial(1, 0.2, n), "wait": rng.gamma(3, 20, n).round(), "items": rng.integers(1, 4, n)}
    columns |= {"kept": rng.choice([1.0, 2.5], n), "events": rng.integers(1, 4, n)}
    columns |= {"episode": rows // 3, "step": rows % 3, "slate": rows // 3, "position": rows % 3}
    log = pd.DataFrame(columns)
    if "rounded" in mix:
        log["propensity"] = log["propensity"].round(2)
    if mix & {"episodes", "slates"}:
        of_first_row = {name: np.repeat(log[name].to_numpy()[::3], 3) for name in ("site", "kept", "events")}
        return log.assign(**of_first_row, user=rows // 12, day=rows // 300)
    return log.drop(columns=["episode", "step", "slate", "position"])


def _estimator_options(mix, names):
    options = {}
    if "range" in mix:
        options["reward_range"] = (0, 4)
    if "limits" in mix:
        options |= {"max_ratio": 50, "max_mean_reward": 0.6}
    if "unseen" in mix:
        options["unseen_reward"] = 0
    if "predictions" in mix:
        options["reward_model"] = ope.Predictions("guess", {name: f"mean_{name}" for name in names})
    if "every_prediction" in mix:
        options["reward_model"] = ope.Predictions({name: f"if_{name}" for name in ARMS})
    if "model" in mix:
        options["reward_model"] = Ridge()
    if "estimated" in mix:
        options["behavior"] = ope.EstimatedPolicy(LogisticRegression(), doubly_robust=False)
    if "episodes" in mix:
        options["setting"] = ope.Episodes(0.9, horizon=3)
    if "slates" in mix:
        options["setting"] = ope.Slates("position")
    if "categories" in mix:
        options["setting"] = ope.MarginalActions({"old": 0, "mail": 1, "call": 1}, within=["kind"])
    return options


def _question(mix):
    candidates = {"new": "new"}
    if "arms" in mix:
        candidates = {name: ope.ConstantPolicy(name) for name in ("mail", "call")}
    if "several" in mix:
        candidates["poor"] = "poor"
    asked = {"method": next((name for name in ("anytime", "approximate", "normal") if name in mix), "auto")}
    if "baseline" in mix:
        asked["baseline"] = "old" if "arms" in mix else "even"
        candidates[asked["baseline"]] = ope.ConstantPolicy("old") if "arms" in mix else "even"
    named = {"cost": "refund", "quantile": "p90(wait)", "tail": "cvar90(wait)", "ratio": "wait/items"}
    guardrails = [name for word, name in named.items() if word in mix]
    if guardrails:
        asked["outcomes"] = ["reward", *guardrails]
        asked["greater_is_better"] = dict.fromkeys(guardrails, False)
        asked["margins"] = dict.fromkeys(guardrails, 0.3) if "margins" in mix else None
    elif "lower" in mix:
        asked["greater_is_better"] = False
    for word, keyword, column in [
        ("groups", "groups", "user"),
        ("time", "time", "day"),
        ("segments", "by", "site"),
        ("bins", "by", "age"),
    ]:
        if word in mix:
            asked[keyword] = column
    if mix & {"model", "estimated"}:
        asked["contexts"] = ["kind", "age"]
    return candidates, asked


def opened(log, mix, route):
    """The log in "memory", or on an "engine"."""
    reading = {"propensity": "p_{action}" if "listed" in mix else "propensity"}
    if "weights" in mix:
        reading["sample_weight"] = "kept"
    if "counts" in mix:
        reading["count"] = "events"
    if route == "memory":
        return ope.read_log(log, **reading)
    return ope.scan_log(pl.from_pandas(log).lazy(), **reading)


def evaluated(source, mix):
    candidates, asked = _question(mix)
    options = _estimator_options(mix, list(candidates))
    estimators = {"adaptive": ope.AdaptiveEstimator(**options)}
    if "peers" in mix:
        estimators |= {"snips": ope.LREstimator(normalize=True, **options), "trulr": ope.TruLREstimator(**options)}
    return ope.evaluate(candidates, source, estimators=estimators, **asked)
