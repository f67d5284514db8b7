"""A log of impressions with an exact value."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._checks import check_choice, check_count, check_number
from .._rankings.policy import RankingPolicy
from .._types import Array, RandomState

_QUERIES, _ITEMS, _POSITIONS = 2000, 20, 5


def _click_rates(relevance: Array, examination: Array, clicks: str) -> Array:
    """Of lists by positions."""
    if clicks == "cascade":  # A user reads down the list, and leaves at the first click.
        return relevance * np.cumprod(1 - relevance, axis=1) / (1 - relevance)
    return examination * relevance


def make_ranking_log(
    n_slates: int = 2000, *, temperature: float = 1.0, clicks: str = "position-based", random_state: RandomState = None
) -> Bunch:
    """Searches that each show 5 of 20 items, drawn from a fixed pool of 2,000 queries over which the value is exact.

    The log has a row for each item on offer, with `slate`, `query`, `action`, `position`, `reward`, and the scores
    `old` and `new`. The logger draws from `old` at this `temperature`, and the target sorts by `new`. `X` has three
    features of each query and item. With `clicks="position-based"`, position k is examined with the chance 1 / k, as
    `examination` gives it. With "cascade", users leave at their first click, and that model is false.
    """
    n, temperature = check_count(n_slates, "n_slates"), check_number(temperature, "temperature", 0, closed="[")
    check_choice(clicks, "clicks", ("position-based", "cascade"))
    world, rng = np.random.default_rng(0), np.random.default_rng(random_state)
    match, popularity, price, hidden = world.normal(size=(4, _QUERIES, _ITEMS))
    relevance = expit(0.9 * match + 0.5 * popularity - 0.5 * price + 0.4 * hidden - 2.8)
    old, new = 0.6 * match + popularity, match + 0.6 * popularity - 0.3 * price
    examination = 1 / np.arange(1, _POSITIONS + 1)

    query, slate = rng.integers(_QUERIES, size=n), np.arange(n)[:, None]
    shown = np.argsort(-(old[query] + temperature * rng.gumbel(size=(n, _ITEMS))), axis=1)[:, :_POSITIONS]
    is_clicked = rng.random(shown.shape) < relevance[query[:, None], shown] * (
        1 if clicks == "cascade" else examination
    )
    if clicks == "cascade":
        is_clicked &= np.cumsum(is_clicked, axis=1) == 1
    position, reward = np.full((2, n, _ITEMS), np.nan)
    position[slate, shown], reward[slate, shown] = np.arange(1, _POSITIONS + 1), is_clicked

    columns = {
        "slate": np.repeat(slate, _ITEMS),
        "query": np.repeat(query, _ITEMS),
        "action": np.tile(np.arange(_ITEMS), n),
        "position": position.ravel(),
        "reward": reward.ravel(),
        "old": old[query].ravel(),
        "new": new[query].ravel(),
    }
    features = {"match": match, "popularity": popularity, "price": price}
    under_target = np.take_along_axis(relevance, np.argsort(-new, axis=1)[:, :_POSITIONS], axis=1)
    return Bunch(
        X=pd.DataFrame({name: values[query].ravel() for name, values in features.items()}),
        log=pd.DataFrame(columns),
        target=RankingPolicy("new"),
        behavior=RankingPolicy("old", temperature=temperature),
        examination=examination,
        true_value=float(_click_rates(under_target, examination, clicks).sum(axis=1).mean()),
    )
