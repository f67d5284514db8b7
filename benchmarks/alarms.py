"""How often the checks raise an alarm: on logs with nothing wrong, and on logs with one fault."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import show
from scipy import special
from sklearn.linear_model import Ridge

from ope_trulr import AdaptiveEstimator, ConstantPolicy, DeterministicPolicy, FunctionPolicy, evaluate

ROWS, CLEAN_LOGS, FAULTY_LOGS = 6000, 300, 40
World = Callable[[np.random.Generator], dict]
"""Gives the arguments of `evaluate`."""


def trial(rng, chances=(0.5, 0.5), users=None, by_user=False, lift=0.05):
    """With features, ids and counts that play no part, as real tables have."""
    user = np.arange(ROWS) if users is None else np.repeat(np.arange(users.size), users)
    n, people = user.size, user[-1] + 1
    action = rng.choice(len(chances), people, p=chances)[user] if by_user else rng.choice(len(chances), n, p=chances)
    age, shop = rng.integers(18, 80, people)[user], rng.integers(200, size=n)
    rate = rng.beta(2, 10, people)[user] + age / 800 + rng.uniform(0, 0.2, 200)[shop] + lift * (action == 1)
    reward = (rng.random(n) < rate) * 1
    log = pd.DataFrame({"action": action, "reward": reward, "propensity": np.take(chances, action), "hh": user})
    return log.assign(
        age=age,
        shop_id=shop,
        region=rng.choice(list("abcde"), people, p=[0.6, 0.2, 0.1, 0.08, 0.02])[user],
        day=np.sort(rng.integers(21, size=n)) if users is None else rng.integers(21, size=n),
        seconds=(reward * rng.gamma(3, 200, n) + rng.exponential(100, n)).round().astype(int),
    )


def sizes(rng):
    return np.ceil(rng.lognormal(0.8, 1.2, ROWS // 5)).astype(int)


def asked(log, **options):
    return {"candidates": {"b": ConstantPolicy(1)}, "X": log, **options}


def modelled(log, contexts, **options):
    return asked(log, contexts=contexts, estimators={"": AdaptiveEstimator(reward_model=Ridge())}, **options)


def bandit(rng, later=0.0):
    X = rng.normal(size=(ROWS, 5))
    chances = special.softmax(X[:, :4] / 2, axis=1)
    action = (chances.cumsum(axis=1) < rng.random((ROWS, 1))).sum(axis=1)
    reward = (rng.random(ROWS) < special.expit(X[np.arange(ROWS), action] - 1)) * 1
    X[:, 4] += later * (action == 0)
    log = pd.DataFrame({"action": action, "reward": reward, "propensity": chances[np.arange(ROWS), action]})
    target = FunctionPolicy(lambda X: special.softmax(X[:, 1:], axis=1), actions=4)
    return {"candidates": {"b": target}, "X": X, "y": log}


def uneven_logger(rng):
    log = trial(rng)
    treated = special.expit((log["age"] - 50) / 15)
    action = (rng.random(ROWS) < treated) * 1
    log = log.assign(action=action, propensity=np.where(action, treated, 1 - treated), pick=(log["age"] > 30) * 1)
    return asked(log, by="region") | {"candidates": {"b": DeterministicPolicy("pick")}}


def lost_rows(rng):
    log = trial(rng)
    return asked(log[(log["action"] == 0) | (log["reward"] == 1) | (rng.random(ROWS) < 0.85)])


def later_column(rng, shift):
    log = trial(rng)
    return log.assign(later=rng.normal(size=ROWS) + shift * log["action"])


def tiring(rng):
    log = trial(rng, users=np.full(ROWS // 6, 6))
    earlier = log.groupby("hh")["action"].cumsum() - log["action"]
    return asked(log.assign(reward=log["reward"] * (rng.random(ROWS) > 0.2 * earlier)), groups="hh")


def late(rng):
    log = trial(rng, lift=0)
    return asked(log.assign(reward=log["reward"] * (log["day"] + rng.exponential(3, ROWS) < 21)), time="day")


def outcomes_beside(rng):
    """Columns that the action moves, and a candidate's probability of it, which are no fault."""
    log = trial(rng)
    visits = (rng.random(ROWS) < 0.3 + 0.2 * log["action"]) | (log["reward"] == 1)
    leaning = special.expit(log["age"] / 40)
    return asked(
        log.assign(visit=visits, price=5 + 3 * log["action"], new=np.where(log["action"], leaning, 1 - leaning))
    )


def changed_split(rng, name):
    part = np.sort(rng.integers(6, size=ROWS))
    action = (rng.random(ROWS) < np.where(part < 3, 0.35, 0.65)) * 1
    reward = (rng.random(ROWS) < np.where(part < 3, 0.1, 0.25)) * 1
    return asked(pd.DataFrame({"action": action, "reward": reward, "propensity": 0.5, name: part}))


def few_clusters(rng):
    return asked(trial(rng, users=np.full(12, ROWS // 12), by_user=True).rename(columns={"hh": "school"}))


CLEAN: dict[str, World] = {
    "two arms": lambda rng: asked(trial(rng)),
    "four uneven arms, segments": lambda rng: asked(trial(rng, (0.6, 0.3, 0.07, 0.03)), by="region"),
    "a model, segments and time": lambda rng: modelled(trial(rng), ["age", "region"], time="day"),
    "users, drawn by row": lambda rng: asked(trial(rng, users=sizes(rng)), groups="hh"),
    "users, split 80/20, segments": lambda rng: asked(
        trial(rng, (0.8, 0.2), sizes(rng), by_user=True), groups="hh", by="region"
    ),
    "users, split evenly, a model": lambda rng: modelled(
        trial(rng, users=sizes(rng), by_user=True), ["age", "region"], groups="hh"
    ),
    "a logger that goes by age, segments": uneven_logger,
    "a softmax bandit": bandit,
    "other outcomes beside the reward": outcomes_beside,
}
FAULTY: dict[str, World] = {
    "15% of one arm's misses lost": lost_rows,
    "a context moved by 0.15 sd": lambda rng: modelled(later_column(rng, 0.15), ["age", "region", "later"]),
    "a segment moved by 0.15 sd": lambda rng: asked(later_column(rng, 0.15).eval("later = later > 0"), by="later"),
    "a bandit's context moved by 0.4 sd": lambda rng: bandit(rng, 0.4),
    "a split that changed with the week": lambda rng: changed_split(rng, "week"),
    "regions with splits of their own": lambda rng: changed_split(rng, "region"),
    "12 schools, unnamed": few_clusters,
    "carry-over": tiring,
    "late rewards": late,
    "users, unnamed": lambda rng: asked(trial(rng, users=sizes(rng), by_user=True)),
    "a third of the rows twice": lambda rng: asked(pd.concat([log := trial(rng), log[: ROWS // 3]])),
}
THIN = (
    "are worth only",
    "rests on about",
    "may well be off",
    "tail is heavy",
    "Every reward",
    "The largest ratio",
    "never shows",
)
"""Warnings that a segment has little data, which is true and no alarm."""


def alarms(world: World, seed: int) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        results = evaluate(**world(np.random.default_rng([2026, seed]))).to_dict()["results"]
    said = {warning for result in results for warning in result["diagnostics"]["warnings"]}
    thin = any(words in warning for words in THIN for warning in said)
    return [each for each in said if not any(words in each for words in (*THIN, *["Ratios average 0."] * thin))]


def main() -> None:
    for title, worlds, logs in (("Nothing wrong", CLEAN, CLEAN_LOGS), ("One fault", FAULTY, FAULTY_LOGS)):
        runs = {name: Parallel(-1)(delayed(alarms)(world, i) for i in range(logs)) for name, world in worlds.items()}
        shares = pd.Series({name: np.mean(list(map(bool, said))) for name, said in runs.items()}, name="any alarm")
        shares["mean"] = shares.mean()
        show(title, shares.to_frame(), 3)


if __name__ == "__main__":
    main()
