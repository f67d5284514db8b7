"""Logs with a known truth. A scenario's `draw(rng, n)` gives likelihood ratios and rewards.

`arena` needs the letter data (see `fetch_letter`). `generated` draws whole scenarios at random: the
adaptive estimator's constants were set on the arena and on other draws, so these seeds are a fair test.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ope_trulr.datasets import fetch_letter

Log = tuple[np.ndarray, np.ndarray]


@dataclass
class Scenario:
    name: str
    truth: float
    logged: float
    """The logger's value."""
    draw: Callable[[np.random.Generator, int], Log]
    bounded: bool
    """Whether rewards lie in [0, 1]."""
    sizes: tuple[int, ...] = (300, 3000)


def _revenue(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return (rng.random(mean.size) < mean) * rng.lognormal(-0.5, 1.0, mean.size)


REWARDS = {
    "click": lambda rng, mean: (rng.random(mean.size) < mean) * 1.0,
    "revenue": _revenue,
    "normal": lambda rng, mean: rng.normal(mean, 0.3),
}


def _bandit(name: str, behavior: np.ndarray, target: np.ndarray, mean: np.ndarray, reward: str) -> Scenario:
    cdf, ratio = np.cumsum(behavior), (target / behavior).ravel()

    def draw(rng: np.random.Generator, n: int) -> Log:
        cell = np.searchsorted(cdf, rng.random(n) * cdf[-1])
        return ratio[cell], REWARDS[reward](rng, mean.ravel()[cell])

    truth, logged = (float((policy * mean).sum(axis=1).mean()) for policy in (target, behavior))
    return Scenario(name, truth, logged, draw, reward == "click")


def _density(name: str, behavior: object, target: object) -> Scenario:
    def draw(rng: np.random.Generator, n: int) -> Log:
        x = behavior.rvs(n, random_state=rng)
        return np.exp(target.logpdf(x) - behavior.logpdf(x)), x

    return Scenario(name, float(target.mean()), float(behavior.mean()), draw, behavior.support() == (0, 1))


def _greedy(scores: np.ndarray, theta: float) -> np.ndarray:
    return theta * np.eye(scores.shape[1])[scores.argmax(axis=1)] + (1 - theta) / scores.shape[1]


def _recommender(actions: int, seed: int) -> Iterator[Scenario]:
    rng = np.random.default_rng(seed)
    q = rng.normal(size=(400, 6)) @ rng.normal(size=(6, actions)) / 2.5
    views = [softmax(s * (q + e * rng.normal(size=q.shape)), axis=1) for s, e in [(1, 1), (3, 0.4), (1.5, 0.5), (1, 2)]]
    for pair, policies in (("better", views[:2]), ("worse", views[2:])):
        for reward in ("click", "revenue"):
            yield _bandit(f"rec{actions} {pair} {reward}", *policies, expit(q - 1.5), reward)


def arena() -> Iterator[Scenario]:
    X, letters = fetch_letter(return_X_y=True)
    y = np.unique(letters, return_inverse=True)[1]
    models = [make_pipeline(StandardScaler(), LogisticRegression(max_iter=500))]
    models += [RandomForestClassifier(50, random_state=seed) for seed in (0, 1)]
    linear, forest, other = (model.fit(X[:6000], y[:6000]).predict_proba(X[6000:]) for model in models)
    hit = np.eye(26)[y[6000:]]
    pairs = {
        "two forests": (_greedy(forest, 0.5), _greedy(other, 0.99)),
        "linear>forest": (_greedy(linear, 0.9), _greedy(forest, 0.99)),
        "forest>linear": (_greedy(forest, 0.9), _greedy(linear, 0.95)),
        "explore more": (_greedy(forest, 0.99), _greedy(forest, 0.5)),
        "softmax": (softmax(5 * linear, axis=1), softmax(10 * forest, axis=1)),
    }
    for pair, policies in pairs.items():
        yield _bandit(f"letter {pair} hit", *policies, 0.02 + 0.96 * hit, "click")
        yield _bandit(f"letter {pair} click", *policies, 0.02 + 0.1 * hit, "click")
    yield from _recommender(50, 10)
    yield from _recommender(500, 11)
    yield _density("beta", stats.beta(44, 22), stats.beta(20, 10))
    yield _density("normal", stats.norm(0, 1.7), stats.norm(0.2, 4))
    yield _density("chi-squared", stats.chi2(12), stats.chi2(3))


def _policy(rng: np.random.Generator, quality: np.ndarray, kinds: list[str]) -> tuple[str, np.ndarray]:
    kind = str(rng.choice(kinds))
    scores = rng.choice([1, 1, 1, 1, 0, -1]) * quality + rng.uniform(0.2, 1.5) * rng.normal(size=quality.shape)
    if kind == "softmax":
        return kind, softmax(rng.uniform(0.5, 2.5) * scores, axis=1)
    return kind, _greedy(scores, {"greedy": rng.uniform(0.5, 0.95), "fixed": 1, "uniform": 0}[kind])


def generated(seed: int, rare: bool = False) -> Iterator[Scenario]:
    """Bandits of 5 to 300 actions. With `rare`, click rates are near 0.5% and the logs are longer."""
    rng = np.random.default_rng(seed)
    for _ in range(10 if rare else 24):
        actions = int(rng.choice([5, 10, 30, 100, 300]))
        q = rng.normal(size=(300, 4)) @ rng.normal(size=(4, actions)) * rng.uniform(0.15, 0.75)
        q += rng.normal(size=actions) * rng.uniform(0, 0.7)
        mean = expit(q - (rng.uniform(4.5, 7) if rare else rng.uniform(-1, 4)))
        logger, behavior = _policy(rng, q, ["softmax", "softmax", "greedy"])
        candidate, target = _policy(rng, q, ["softmax", "softmax", "greedy", "fixed", "uniform"])
        reward = "click" if rare else str(rng.choice(["click", "click", "revenue", "normal"]))
        scenario = _bandit(f"{actions} actions {logger}>{candidate} {reward}", behavior, target, mean, reward)
        scenario.sizes = (3000, 30_000) if rare else scenario.sizes
        yield scenario


def peaked(seed: int) -> Iterator[Scenario]:
    """Ten actions with linear scores, under a logger that all but rules out most of them."""
    rng = np.random.default_rng(seed)
    for sharpness, (reward, offset) in itertools.product((2, 3, 5), [("click", 0), ("click", 2), ("normal", 0)]):
        X = rng.normal(size=(2000, 5))
        q, other = (X @ rng.normal(size=(5, 10)) / 5**0.5 for _ in range(2))
        pairs = {"unrelated>greedy": (other, _greedy(q, 0.9)), "informed>uniform": (q, _greedy(q, 0))}
        pairs["opposed>greedy"] = (other - q) / 2**0.5, _greedy(q, 0.9)
        for pair, (scores, target) in pairs.items():
            name = f"sharpness {sharpness} {pair} {reward}{' rarer' * bool(offset)}"
            scenario = _bandit(name, softmax(sharpness * scores, axis=1), target, expit(1.5 * q - offset), reward)
            scenario.sizes = (5000,)
            yield scenario


def confounded(seed: int) -> Iterator[Scenario]:
    """Treating everyone, where the logger treats those who would do badly, and never by less than the floor."""
    rng = np.random.default_rng(seed)
    for floor, reward in itertools.product((0.2, 0.05, 0.01), REWARDS):
        health = rng.normal(size=(2000, 1))
        treated = floor + (1 - 2 * floor) * expit(-2.5 * health)
        logger, mean = np.hstack([1 - treated, treated]), expit(health - 1 + np.array([0, 0.4]))
        scenario = _bandit(f"floor {floor} {reward}", logger, np.array([0, 1]), mean, reward)
        scenario.sizes = (500, 5000)
        yield scenario


SUITES = {
    "arena": arena,
    "generated": lambda: generated(6),
    "rare clicks": lambda: generated(7, rare=True),
    "peaked logger": lambda: peaked(8),
    "confounded": lambda: confounded(9),
}


def cells(suite: str, replications: int = 200) -> Iterator[tuple[str, Scenario, list[Log]]]:
    for scenario in SUITES[suite]():
        for n in scenario.sizes:
            rng = np.random.default_rng(n)
            yield f"{scenario.name}, n = {n}", scenario, [scenario.draw(rng, n) for _ in range(replications)]


def show(title: str, table: pd.DataFrame, digits: int = 2) -> None:
    """Print a Markdown table, as results/ holds them."""

    def line(cells: list[object]) -> str:
        return "| " + " | ".join(f"{c:.{digits}f}" if isinstance(c, float) else str(c) for c in cells) + " |"

    rows = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print(f"\n{title}\n", *(line(list(row)).replace(" nan ", " ") for row in rows), sep="\n", flush=True)


def geomean(values: pd.DataFrame | pd.Series) -> pd.Series | float:
    return np.exp(np.log(values).mean())
