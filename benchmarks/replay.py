"""Replay of learners, against running them for real: python benchmarks/replay.py [accuracy] [caps] [peers]

The truth comes from a simulator of its own, which runs many learners side by side and shares no code with the package.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import show

from ope_trulr import BetaThompson, EpsilonGreedy, LinearThompson, LinUCB, ReplayPolicy, evaluate

ACTIONS, CONTEXTS, LOGS, REAL_RUNS = 4, 3, 100, 4000
SLOPES = np.random.default_rng(7).normal(size=(CONTEXTS + 1, ACTIONS))
LEARNERS = {
    "LinUCB": LinUCB(0.5),
    "Thompson": LinearThompson(0.3),
    "Beta": BetaThompson(),
    "greedy": EpsilonGreedy(epsilon=0.02),
}


class Case(NamedTuple):
    learner: str
    logger: str
    rows: int
    horizon: int
    batch_size: int = 1
    level: float = -1.0
    """Of the log odds of a click."""
    drifts: bool = False
    """Whether the actions' rewards trade places halfway, in a log with a time."""
    ratio_cap: float | None = None


def click_rates(case, X, late):
    rates = 1 / (1 + np.exp(-case.level - SLOPES[0] / 2 - X @ SLOPES[1:]))
    return np.where(np.reshape(late, (-1, 1)) & case.drifts, rates[:, ::-1], rates)


def make_log(case, seed):
    rng, n = np.random.default_rng([1, seed]), case.rows
    X = rng.normal(size=(n, CONTEXTS))
    odds = np.exp(0.8 * X @ np.roll(SLOPES[1:], 1, axis=1))
    softmax = odds / odds.sum(axis=1, keepdims=True)
    even = np.full((n, ACTIONS), 1 / ACTIONS)
    chances = {"uniform": even, "floored": 0.8 * softmax + 0.2 * even, "softmax": softmax}[case.logger]
    action = (chances.cumsum(axis=1)[:, :-1] < rng.random((n, 1))).sum(axis=1)
    reward = rng.random(n) < click_rates(case, X, np.arange(n) >= n / 2)[range(n), action]
    log = {"action": action, "reward": 1.0 * reward, "propensity": chances[range(n), action], "at": np.arange(n)}
    return X, pd.DataFrame(log)


def truth(case):
    rng, runs, width = np.random.default_rng(2), np.arange(REAL_RUNS), CONTEXTS + 1
    grams, sums = np.tile(np.eye(width), (REAL_RUNS, ACTIONS, 1, 1)), np.zeros((REAL_RUNS, ACTIONS, width))
    counts, total = np.ones((2, REAL_RUNS, ACTIONS)), 0.0
    for decision in range(case.horizon):
        if decision % case.batch_size == 0:
            inverses, known = np.linalg.inv(grams), counts.copy()
            coefficients = np.einsum("raij,raj->rai", inverses, sums)
        X = rng.normal(size=(REAL_RUNS, CONTEXTS))
        x = np.column_stack([np.ones(REAL_RUNS), X])
        means, spreads = np.einsum("rai,ri->ra", coefficients, x), np.einsum("ri,raij,rj->ra", x, inverses, x) ** 0.5
        if case.learner == "greedy":
            scores = np.where(rng.random((REAL_RUNS, 1)) < 0.02, 0, means)
        elif case.learner == "Beta":
            scores = rng.beta(*known)
        else:
            scores = means + 0.5 * spreads if case.learner == "LinUCB" else rng.normal(means, 0.3 * spreads)
        action = (scores + 1e-9 * rng.random(scores.shape)).argmax(axis=1)
        rate = click_rates(case, X, decision >= case.horizon / 2)[runs, action]
        click = rng.random(REAL_RUNS) < rate
        grams[runs, action] += x[:, :, None] * x[:, None, :]
        sums[runs, action] += click[:, None] * x
        counts[1 - click, runs, action] += 1
        total += rate.mean()
    return total / case.horizon


def replayed(case, seed, learner=None, **options):
    X, log = make_log(case, seed)
    policy = ReplayPolicy(
        learner or LEARNERS[case.learner],
        horizon=case.horizon,
        batch_size=case.batch_size,
        ratio_cap=case.ratio_cap,
        random_state=seed,
        **options,
    )
    with warnings.catch_warnings(action="ignore"):
        return evaluate(policy, X, log, time="at" if case.drifts else None).to_dict()["results"][0]


def measured(case, logs=LOGS):
    right, rows = truth(case), pd.DataFrame(Parallel(-1)(delayed(replayed)(case, seed) for seed in range(logs)))
    return {
        "truth": right,
        "bias": rows["value"].mean() - right,
        "RMSE": np.sqrt(np.mean((rows["value"] - right) ** 2)),
        "coverage": np.mean((rows["low"] <= right) & (right <= rows["high"])),
        "width": np.median(rows["high"] - rows["low"]),
        "capped": np.mean([each["capped_share"] for each in rows["replay"]]),
        "warned": np.mean(rows["status"] != "ok"),
    }


ACCURACY = {
    "LinUCB, uniform logger": Case("LinUCB", "uniform", 6000, 200),
    "LinUCB, near the longest horizon": Case("LinUCB", "uniform", 1500, 330),
    "LinUCB, 20 decisions": Case("LinUCB", "floored", 5000, 20),
    "LinUCB, batches of 50": Case("LinUCB", "floored", 15_000, 300, batch_size=50),
    "LinUCB, softmax logger with no floor": Case("LinUCB", "softmax", 20_000, 150),
    "LinUCB, rewards that switch halfway": Case("LinUCB", "uniform", 6000, 200, drifts=True),
    "Linear Thompson, uneven logger": Case("Thompson", "floored", 15_000, 200),
    "Nearly greedy, uniform logger": Case("greedy", "uniform", 4000, 200),
    "Beta Thompson, rare clicks": Case("Beta", "uniform", 10_000, 500, level=-4.0),
}
CAPS = {f"cap {cap}": Case("LinUCB", "floored", 15_000, 200, ratio_cap=cap) for cap in (20, 15, 10, 5, 2)}


def by_river(learner, X, log):
    from river import bandit

    contexts = pd.DataFrame(X).assign(constant=1.0).to_dict("records")
    history = zip([list(range(ACTIONS))] * len(log), contexts, log["action"], log["reward"], strict=True)

    class Kept(list):
        update = list.append

    return bandit.evaluate_offline(learner, history, reward_stat=Kept([None]))[0][1:]


def by_coba(learner, X, log):
    import coba

    actions = list(map(tuple, np.eye(ACTIONS, dtype=int).tolist()))

    class Logged:
        def read(self):
            for x, row in zip(X.tolist(), log.itertuples(), strict=True):
                yield coba.LoggedInteraction(x, actions[row.action], row.reward, row.propensity, actions=actions)

    return [each["reward"] for each in coba.RejectionCB(seed=1).evaluate(Logged(), learner)]


def as_river_policy():
    """Our LinUCB behind river's interface, so that all three evaluate one algorithm."""
    from river import bandit

    class Policy(bandit.base.ContextualPolicy):
        def __init__(self):
            super().__init__()
            self.inner = ByHand()

        def _pull(self, arm_ids, context):
            return int(self.inner.predict_proba(np.array([[context[i] for i in range(CONTEXTS)]])).argmax())

        def update(self, arm_id, context, reward):
            self.inner.partial_fit(np.array([[context[i] for i in range(CONTEXTS)]]), [arm_id], [reward])

    return Policy()


class ByHand:
    """LinUCB with a clock, for our protocol and for coba's."""

    seconds = 0.0

    def __init__(self):
        self.classes_, self.rng = np.arange(ACTIONS), np.random.default_rng(0)
        self.inverses, self.sums = np.tile(np.eye(CONTEXTS + 1), (ACTIONS, 1, 1)), np.zeros((ACTIONS, CONTEXTS + 1))

    def predict_proba(self, X):
        start, X = time.perf_counter(), np.column_stack([np.ones(len(X)), X])
        directions = np.einsum("aij,nj->nai", self.inverses, X)
        bounds = (directions * self.sums).sum(axis=2) + 0.5 * np.einsum("nai,ni->na", directions, X) ** 0.5
        best = np.eye(ACTIONS)[(bounds + 1e-9 * self.rng.random(bounds.shape)).argmax(axis=1)]
        ByHand.seconds += time.perf_counter() - start
        return best

    def partial_fit(self, X, actions, rewards):
        start = time.perf_counter()
        for x, action, reward in zip(np.column_stack([np.ones(len(X)), X]), actions, rewards, strict=True):
            direction = self.inverses[action] @ x
            self.inverses[action] -= np.outer(direction, direction) / (1 + direction @ x)
            self.sums[action] += reward * x
        ByHand.seconds += time.perf_counter() - start


class ForCoba:
    def __init__(self):
        self.inner = ByHand()

    def score(self, context, actions, action):
        return self.inner.predict_proba([context])[0, actions.index(action)]

    def predict(self, context, actions):
        return actions[self.inner.predict_proba([context]).argmax()], 1.0

    def learn(self, context, action, reward, probability):
        self.inner.partial_fit([context], [action.index(1)], [reward])


def by_peer(evaluator, make_learner, case, seed):
    """Each peer follows one run, so it is restarted on each stretch of the log that can hold the horizon."""
    X, log = make_log(case, seed)
    stretches = max(int(case.rows * log["propensity"].min() / (1.25 * case.horizon)), 1)
    runs = [evaluator(make_learner(), X[at], log.iloc[at]) for at in np.array_split(np.arange(case.rows), stretches)]
    return np.mean([np.mean(rewards[: case.horizon]) for rewards in runs])


def beside_peers(case, logs=40):
    methods = {
        "ours": lambda seed: replayed(case, seed, ByHand())["value"],
        "ours, one shuffle": lambda seed: replayed(case, seed, ByHand(), shuffles=1)["value"],
        "coba": lambda seed: by_peer(by_coba, ForCoba, case, seed),
        "river": lambda seed: by_peer(by_river, as_river_policy, case, seed),
    }
    right, rows = truth(case), {}
    for name, method in methods.items():
        method(logs)
        ByHand.seconds, start = 0.0, time.perf_counter()
        errors = np.array([method(seed) for seed in range(logs)]) - right
        seconds = time.perf_counter() - start
        rows[name] = {
            "bias": errors.mean(),
            "RMSE": np.sqrt(np.mean(errors**2)),
            "time over ours": seconds,
            "own time over the learner's": seconds / ByHand.seconds - 1,
        }
    table = pd.DataFrame(rows).T
    return table.assign(**{"time over ours": table["time over ours"] / table["time over ours"].iloc[0]})


def main(parts):
    for part, cases, logs in (("accuracy", ACCURACY, LOGS), ("caps", CAPS, 40)):
        if part in parts:
            show(part, pd.DataFrame({name: measured(case, logs) for name, case in cases.items()}).T, 3)
    if "peers" in parts:
        show("uniform logger", beside_peers(Case("LinUCB", "uniform", 6000, 200)), 3)
        show("uneven logger", beside_peers(Case("LinUCB", "floored", 15_000, 200)), 3)
        show("uniform logger, 60,000 rows", beside_peers(Case("LinUCB", "uniform", 60_000, 2000), logs=3), 3)


if __name__ == "__main__":
    main(sys.argv[1:] or ["accuracy", "caps", "peers"])
