"""The greedy and epsilon-greedy policies over models of the reward."""

from __future__ import annotations

import pandas as pd

from .._checks import check_number
from .._logs.action_features import ByAction
from .._logs.contexts import Contexts
from .._logs.offers import choice_set
from .._types import Actions
from .action_tables import ActionTable, action_index, best_columns, with_exploration
from .pair_models import scorer_of
from .policy import Policy
from .trained import RewardModels, action_scores, scored_actions


class GreedyPolicy(Policy):
    """The action with the highest predicted reward; or, with probability `epsilon`, any action at random.

    Parameters
    ----------
    model : dict of trained regressors by action, trained multi-output regressor, or function
        A classifier in the dict gives its expected class, such as the chance of a click. A function takes X, and gives
        an array or a data frame with a column of scores for each action. The first of equal scores wins.
    epsilon : float from 0 to 1, default 0
        The share that is spread evenly over all the actions on offer, the best one included.
    actions : count or list of labels, optional
        The labels of the columns of scores. By default, their own names, or else 0, 1 and so on.
    action_features : data frame, array or dict, optional
        A row for each action. The model then scores pairs: it is shown each context followed by an action's features.

    See Also
    --------
    SoftmaxPolicy : Draws in proportion to the scores.
    ThompsonPolicy : Draws from posteriors.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> ages = [[20], [60]]
    >>> models = {"app": LinearRegression().fit(ages, [0.8, 0.2]), "post": LinearRegression().fit(ages, [0.3, 0.5])}
    >>> GreedyPolicy(models, epsilon=0.2).predict_proba(ages)
       app  post
    0  0.9   0.1
    1  0.1   0.9
    """

    action_features: ByAction | None = None  # Pickles of formats 1 and 2 lack it.

    def __init__(
        self,
        model: RewardModels,
        epsilon: float = 0.0,
        *,
        actions: Actions | None = None,
        action_features: ByAction | None = None,
    ) -> None:
        self.model, self.epsilon, self.actions, self.action_features = model, epsilon, actions, action_features

    def _actions(self, contexts: Contexts) -> pd.Index:
        if self.actions is not None:
            return action_index(self.actions)
        return scored_actions(scorer_of(self.model, self.action_features, contexts), contexts)

    def _reach(self, actions: pd.Index) -> tuple[float, float]:
        least = self.epsilon / len(actions)
        return least, least + 1 - self.epsilon

    def _table(self, contexts: Contexts) -> ActionTable:
        epsilon = check_number(self.epsilon, "epsilon", 0, 1, "[]")
        scorer = scorer_of(self.model, self.action_features, contexts)
        actions, scores = action_scores(scorer, contexts, None if self.actions is None else self._actions(contexts))
        offered = choice_set(contexts, actions)
        return ActionTable(actions, with_exploration(best_columns(scores, offered), 1 - epsilon, len(actions), offered))
