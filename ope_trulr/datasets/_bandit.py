"""Bandit logs made from labelled data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import Bunch

from .._checks import check_choice, check_count, check_lengths, check_number
from .._logs.contexts import Contexts, check_labels, count_rows, take_rows
from .._ratios.action_tables import draw_columns
from .._ratios.policies import ClassifierPolicy
from .._ratios.policy import HoldsPolicy, Policy, aligned_table, listed_actions, mean_probability, unwrapped
from .._seeds import own_stream
from .._types import Features, Labels, RandomState


def make_bandit_feedback(
    X: Features,
    y: Labels,
    behavior: Policy | HoldsPolicy,
    target: Policy | HoldsPolicy | None = None,
    *,
    n_samples: int | None = None,
    reward: str = "binary",
    noise: float = 0.5,
    random_state: RandomState = None,
) -> Bunch:
    """Turn labelled data into a log: `behavior` guesses each label and earns 1 where it is right.

    Parameters
    ----------
    X, y : contexts and their labels
    behavior : policy that lists its actions
    target : policy, optional
    n_samples : int, optional
        Draw this many rows with replacement. By default, each row is used once.
    reward : {"binary", "normal"}
        "normal" adds noise with standard deviation `noise`.
    random_state : seed or generator

    Returns
    -------
    A bunch with `X`, `log` (action, reward, propensity), `behavior`, `target`, and their exact values over
    the whole of the labelled data: `behavior_value` and `true_value` (None without a target).

    See Also
    --------
    datasets.make_digits_log : Such a log, ready-made.
    """
    check_choice(reward, "reward", ("binary", "normal"))
    behavior, target = unwrapped(behavior), unwrapped(target)
    if not isinstance(behavior, Policy) or not isinstance(target, Policy | None):
        raise ValueError("behavior and target must be policies. Wrap a classifier in ClassifierPolicy.")
    rng, labels = own_stream(random_state), check_labels(y, "y")
    check_lengths(X=count_rows(X), y=check_count(labels.size, "The number of rows"))
    everything = Contexts(X, None, labels.size)
    rows = everything.positions
    if n_samples is not None:
        rows = rng.integers(labels.size, size=check_count(n_samples, "n_samples"))
    actions = listed_actions(behavior, everything, "Drawing actions")
    taken, propensity = np.empty(rows.size, dtype=int), np.empty(rows.size)
    for at, piece in everything.subset(rows).chunks(len(actions)):
        table = aligned_table(behavior, piece, actions)
        taken[at] = draw_columns(table, rng)
        propensity[at] = table[np.arange(at.size), taken[at]]
    rewards = (actions.get_indexer(pd.Index(labels[rows])) == taken).astype(float)
    if reward == "normal":
        rewards += rng.normal(0, check_number(noise, "noise", 0, closed="["), rows.size)
    contexts = take_rows(X, rows)
    return Bunch(
        X=contexts.reset_index(drop=True) if isinstance(contexts, pd.DataFrame | pd.Series) else contexts,
        log=pd.DataFrame({"action": actions[taken], "reward": rewards, "propensity": propensity}),
        behavior=behavior,
        target=target,
        behavior_value=mean_probability(behavior, everything, labels),
        true_value=None if target is None else mean_probability(target, everything, labels),
    )


def make_digits_log(n_samples: int = 5000, *, reward: str = "binary", random_state: RandomState = None) -> Bunch:
    """A log on scikit-learn's digits: a shallow tree explores, and nearest neighbours is the candidate.

    Returns what `make_bandit_feedback` does.

    >>> data = make_digits_log(100, random_state=0)
    >>> list(data.log.columns), data.true_value > data.behavior_value
    (['action', 'reward', 'propensity'], True)
    """
    X, y = load_digits(return_X_y=True)
    train = np.arange(y.size) % 3 == 0
    tree = DecisionTreeClassifier(max_depth=6, random_state=0).fit(X[train], y[train])
    neighbours = KNeighborsClassifier(3).fit(X[train], y[train])
    behavior, target = ClassifierPolicy(tree, 0.8), ClassifierPolicy(neighbours, 0.95)
    rng = np.random.default_rng(random_state)
    return make_bandit_feedback(
        X[~train], y[~train], behavior, target, n_samples=n_samples, reward=reward, random_state=rng
    )
