"""Logs of episodes, slates, continuous or very many actions, and without propensities, each with its exact value.

The environments are fixed; `random_state` draws only the log.
"""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax
from sklearn.utils import Bunch

from .._checks import check_choice, check_count, check_number
from .._ratios.action_tables import draw_columns
from .._ratios.policies import DensityPolicy, DeterministicPolicy, SoftmaxPolicy, TablePolicy
from .._types import Array, RandomState


def make_episode_log(
    n_episodes: int = 1000, *, horizon: int = 20, discount: float = 0.95, random_state: RandomState = None
) -> Bunch:
    """Episodes of a tabular MDP with 8 states and 3 actions, valued by dynamic programming.

    Each step ends its episode with probability 0.2 / horizon, so lengths vary. `X` is the state; the log
    has `episode`, `step`, `action`, `reward` (0 or 1) and `propensity`. Use it with `Episodes(discount)`.
    """
    n, horizon = check_count(n_episodes, "n_episodes"), check_count(horizon, "horizon")
    check_number(discount, "discount", 0, 1, "]")
    world, rng, states, stop = np.random.default_rng(0), np.random.default_rng(random_state), 8, 0.2 / horizon
    moves, quality = world.dirichlet(np.full(states, 0.5), (states, 3)), world.normal(size=(states, 3))
    mean = expit(quality + world.normal(size=(states, 1)) - 0.5)
    behavior, target = softmax(0.4 * world.normal(size=(states, 3)), axis=1), softmax(0.7 * quality, axis=1)
    value = np.zeros(states)
    for _ in range(horizon):
        value = (target * (mean + discount * (1 - stop) * moves @ value)).sum(axis=1)

    episode, state, steps = np.arange(n), rng.integers(states, size=n), []
    for step in range(horizon):
        action = draw_columns(behavior[state], rng)
        reward = rng.random(state.size) < mean[state, action]
        steps.append([episode, np.full(state.size, step), state, action, reward])
        goes_on = rng.random(state.size) >= stop
        episode, state = episode[goes_on], draw_columns(moves[state, action], rng)[goes_on]
    log = pd.DataFrame(np.hstack(steps).T, columns=["episode", "step", "state", "action", "reward"])
    log["propensity"] = behavior[log["state"], log["action"]]
    return Bunch(
        X=log.pop("state").to_frame(),
        log=log,
        target=TablePolicy(target, by="state"),
        behavior=TablePolicy(behavior, by="state"),
        true_value=float(value.mean()),
    )


def make_slate_log(n_slates: int = 2000, *, clicks: str = "position", random_state: RandomState = None) -> Bunch:
    """Slates of 4 positions, each filled independently from 6 items, valued by enumeration.

    With `clicks="position"` a click depends on its own item alone; with "cascade", good items also draw
    clicks away from those below. The log has `slate`, `position`, `action`, `reward` and `propensity`.
    """
    n, size, items = check_count(n_slates, "n_slates"), 4, 6
    rivalry = 0.6 * (check_choice(clicks, "clicks", ("position", "cascade")) == "cascade")
    world, rng, places = np.random.default_rng(0), np.random.default_rng(random_state), np.arange(size)
    quality = world.normal(size=(size, items))
    behavior, target = softmax(0.5 * world.normal(size=quality.shape), axis=1), softmax(1.5 * quality, axis=1)

    def click_rates(slates: Array) -> Array:
        own = expit(quality[places, slates] - 0.3 * places - 0.5)
        return own * np.cumprod(1 - rivalry * own, axis=1) / (1 - rivalry * own)

    every = np.array(list(itertools.product(range(items), repeat=size)))
    position = np.tile(places, n)
    action = draw_columns(behavior[position], rng)
    columns = {
        "slate": np.repeat(np.arange(n), size),
        "position": position,
        "action": action,
        "reward": (rng.random(n * size) < click_rates(action.reshape(n, size)).ravel()).astype(int),
        "propensity": behavior[position, action],
    }
    return Bunch(
        X=None,
        log=pd.DataFrame(columns),
        target=TablePolicy(target, by="position"),
        behavior=TablePolicy(behavior, by="position"),
        true_value=float(target[places, every].prod(axis=1) @ click_rates(every).sum(axis=1)),
    )


def _price(X: Array) -> Array:
    return np.asarray(X)[:, 0] ** 2


def _around(concentration: float, X: Array) -> stats.rv_continuous:
    x = np.asarray(X)[:, 0]
    return stats.beta(1 + concentration * x, 1 + concentration * (1 - x))


def make_continuous_log(
    n_samples: int = 5000, *, deterministic: bool = True, random_state: RandomState = None
) -> Bunch:
    """Actions from 0 to 1 whose reward is 1 - 4 (action - x)^2 plus noise, for a uniform context x.

    The target picks x^2, or else draws from a beta density around x. Use it with `ContinuousActions((0, 1))`.
    """
    n, rng, sharp = check_count(n_samples, "n_samples"), np.random.default_rng(random_state), 20.0
    X = rng.random((n, 1))
    logger = _around(1.0, X)
    action = logger.rvs(random_state=rng)
    reward = 1 - 4 * (action - X[:, 0]) ** 2 + rng.normal(0, 0.5, n)
    # The mean over x of (action - x)^2: for the beta, its variance plus its squared offset.
    beta_miss = ((1 + sharp + sharp**2 / 6) / (sharp + 3) + 1 / 3) / (sharp + 2) ** 2
    return Bunch(
        X=X,
        log=pd.DataFrame({"action": action, "reward": reward, "propensity": logger.pdf(action)}),
        target=DeterministicPolicy(_price) if deterministic else DensityPolicy(partial(_around, sharp)),
        behavior=DensityPolicy(partial(_around, 1.0)),
        true_value=1 - 4 * (1 / 30 if deterministic else beta_miss),
    )


def make_many_actions_log(
    n_samples: int = 3000, *, n_actions: int = 1000, n_categories: int = 20, random_state: RandomState = None
) -> Bunch:
    """Clicks that depend on the user's segment (`X`, one of 50) and on the action's category alone.

    The bunch also has each action's `categories` and `embeddings`, for `MarginalActions`.
    """
    n, world = check_count(n_samples, "n_samples"), np.random.default_rng(0)
    rng, segments = np.random.default_rng(random_state), 50
    categories = np.arange(check_count(n_actions, "n_actions")) % check_count(n_categories, "n_categories")
    centres = world.normal(size=(n_categories, 8))
    quality = (world.normal(size=(segments, 8)) @ centres.T / 3)[:, categories]
    behavior = softmax(0.3 * quality + world.normal(size=quality.shape), axis=1)
    target, mean = softmax(quality + 1.5 * world.normal(size=quality.shape), axis=1), expit(quality - 1)
    segment = rng.integers(segments, size=n)
    action = draw_columns(behavior[segment], rng)
    reward = (rng.random(n) < mean[segment, action]).astype(int)
    return Bunch(
        X=pd.DataFrame({"segment": segment}),
        log=pd.DataFrame({"action": action, "reward": reward, "propensity": behavior[segment, action]}),
        target=TablePolicy(target, by="segment"),
        behavior=TablePolicy(behavior, by="segment"),
        true_value=float((target * mean).sum(axis=1).mean()),
        categories=categories,
        embeddings=centres[categories] + 0.1 * world.normal(size=(n_actions, 8)),
    )


def _linear_scores(slopes: Array, X: Array) -> Array:
    return np.asarray(X) @ slopes


def make_observational_log(n_samples: int = 5000, *, random_state: RandomState = None) -> Bunch:
    """A log of 4 actions and 2 normal contexts that has no propensities, valued by quadrature.

    Use it with `behavior=EstimatedPolicy(classifier)`; the bunch's `behavior` is the logger to be learned.
    """
    n, rng = check_count(n_samples, "n_samples"), np.random.default_rng(random_state)
    quality, error = np.random.default_rng(0).normal(size=(2, 2, 4))
    behavior, target = (SoftmaxPolicy(partial(_linear_scores, s), actions=4) for s in (0.7 * error, 2 * quality))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    grid, mass = np.array(list(itertools.product(nodes, repeat=2))), np.outer(weights, weights).ravel()
    earned = (target.predict_proba(grid).to_numpy() * expit(grid @ quality - 0.5)).sum(axis=1)
    X = rng.normal(size=(n, 2))
    action = draw_columns(behavior.predict_proba(X).to_numpy(), rng)
    reward = (rng.random(n) < expit(X @ quality - 0.5)[np.arange(n), action]).astype(int)
    return Bunch(
        X=pd.DataFrame(X, columns=["x1", "x2"]),
        log=pd.DataFrame({"action": action, "reward": reward}),
        target=target,
        behavior=behavior,
        true_value=float(mass @ earned / mass.sum()),
    )
