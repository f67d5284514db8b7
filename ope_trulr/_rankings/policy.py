"""The policy that ranks items by their scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number
from .._logs.contexts import Contexts
from .._notes import Option
from .._ratios.pair_models import row_scores, takes_pairs
from .._ratios.policy import Policy
from .._types import Array, Features, Predictor
from .impressions import Impressions, name_item, numbers_with_gaps
from .placement import Placement, placed_by
from .setting import Rankings


class RankingPolicy(Policy):
    """A ranker: it sorts the items on offer by a score, highest first, or draws a Plackett-Luce list from the scores.

    It serves as a candidate or as the `behavior`, and fills as many positions of each list as the log does.

    Parameters
    ----------
    score : column name, trained model, or function of X
        A score for each row of the log, that is, for each item on offer. A classifier's score is its expected class,
        such as the chance of a click. The column may be one of `action_features`, and a model is shown those beside X.
    temperature : float, default 0
        At 0 the list is sorted, and tied items share their positions evenly. Above 0, each position is drawn from the
        items that remain, in proportion to exp(score / temperature).

    See Also
    --------
    Rankings : The setting in which rankers are evaluated.

    Examples
    --------
    >>> import pandas as pd
    >>> from ope_trulr import LREstimator
    >>> log = pd.DataFrame({"slate": 1, "action": ["a", "b"], "position": [1, 2], "reward": [0, 1], "new": [0.2, 0.9]})
    >>> LREstimator(target=RankingPolicy("new"), setting=Rankings([1, 0.5])).fit(log).estimate()
    2.0
    """

    def __init__(self, score: str | Predictor | Callable[[Features], ArrayLike], *, temperature: float = 0.0) -> None:
        self.score, self.temperature = score, temperature

    def default_setting(self) -> Rankings:
        return Rankings()

    def _named_columns(self) -> tuple[str, ...] | None:
        if isinstance(self.score, str):
            return (self.score,)
        return tuple(getattr(self.score, "feature_names_in_", ())) or None

    def _all_actions(self, contexts: Contexts, purpose: str = "This") -> NoReturn:
        raise ValueError(
            "A RankingPolicy orders the items of a list, and does not choose one action. Evaluate it with "
            "setting=Rankings(...), on a log with a row for each item on offer."
        )

    def _scores(self, contexts: Contexts) -> Array:
        if not isinstance(self.score, str):
            X = contexts.features
            if not hasattr(self.score, "n_features_in_") or takes_pairs(self.score, contexts):
                X = contexts.beside_action_features(X)
            return row_scores(self.score, X)
        if contexts.action_features and self.score in contexts.action_features.table and not contexts.has(self.score):
            contexts = replace(contexts, X=contexts.action_features.of_actions(contexts.actions))
        return numbers_with_gaps(contexts, self.score)

    def placement(self, impressions: Impressions, as_logger_in: Array | None = None) -> Placement:
        temperature = check_number(self.temperature, str(Option("temperature")), 0, closed="[")
        scores = self._scores(impressions.contexts)
        name = repr(self.score) if isinstance(self.score, str) else f"the scores of {type(self.score).__name__}"
        is_logger = as_logger_in is not None
        # A logger that sorts would never have shown the other items, whatever their scores.
        is_needed = impressions.is_shown if is_logger and not temperature else True
        if (lacking := np.flatnonzero(np.isnan(scores) & is_needed)).size:
            _refuse_lacking_score(name, impressions, lacking, is_logger)
        wanted = np.ones(scores.size, dtype=bool) if as_logger_in is None else as_logger_in
        return placed_by(name, scores, temperature, impressions, wanted)


def _refuse_lacking_score(name: str, impressions: Impressions, lacking: Array, is_logger: bool) -> None:
    if (shown := lacking[impressions.is_shown[lacking]]).size:
        raise ValueError(f"There is no score in {name} for {name_item(impressions.contexts, shown[0])}. Fill it in.")
    if is_logger:
        why = "a shown item's chance depends on all the others that were on offer"
        otherwise = f"leave out {Option('behavior')}, to take each list as given"
    else:
        why = "the candidate might show them"
        otherwise = "give them a score of -inf, if the candidate only reorders the shown items"
    raise ValueError(
        f"The scores of unshown items are needed, as {why}. There is none in {name} for "
        f"{name_item(impressions.contexts, lacking[0])}. Fill them in, or {otherwise}."
    )
