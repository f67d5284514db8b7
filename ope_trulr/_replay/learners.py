"""The reference learners. Stored pickles name this module."""

from __future__ import annotations

import copy
from typing import Generic, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import is_classifier

from .._checks import check_column, check_lengths, check_number
from .._logs.contexts import Contexts, check_actions
from .._logs.offers import choice_set
from .._notes import Note
from .._ratios.action_tables import ActionTable, action_index, locate
from .._ratios.policy import Policy
from .._samples.assumptions import Finding, Premises, assumed, found
from .._types import Actions, Array, Features, Labels, meets
from .arms import Arms, BetaPosteriors, Greedy, M, NormalPosteriors, UpperBounds
from .memories import Counts, Incremental, Regressors, Ridges


def as_dense(X: Features) -> Features:
    return X.toarray() if isinstance(X, sparse.spmatrix | sparse.sparray) else X


def _numbers(X: Features | None, size: int) -> Array:
    if X is None:
        return np.empty((size, 0))
    try:
        values = np.asarray(as_dense(X), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"A learner takes contexts that are numbers ({error}). Encode any text first.") from None
    values = values[:, None] if values.ndim == 1 else values
    if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        raise ValueError(f"A context is missing or infinite at row {bad[0]}. Fill it in.")
    return values


class Learner(Policy, Generic[M]):
    """What the reference learners share. Until it has learnt anything, each chooses evenly."""

    actions: Actions | None

    def __sklearn_clone__(self) -> Self:
        return copy.deepcopy(self)

    def _untrained(self, actions: int, columns: int) -> M:
        raise NotImplementedError

    def _choosing(self, memory: M) -> Arms[M]:
        """Under the parameters as they are now."""
        raise NotImplementedError

    def _own_actions(self) -> pd.Index | None:
        return None if self.actions is None else action_index(self.actions)

    def _actions(self, contexts: Contexts) -> pd.Index:
        if (actions := self._own_actions()) is None:
            raise ValueError(
                f"This {type(self).__name__} does not know its actions. To see how it would learn on a log, pass "
                "ReplayPolicy(learner, horizon=...). To train it or to act, give it actions=[...]."
            )
        return actions

    def _arms(self, actions: int, X: Features | None, columns: int) -> Arms[M]:
        """As they stand, for contexts of this shape."""
        if not hasattr(self, "_memory"):
            return self._choosing(self._untrained(actions, columns))
        name = type(self).__name__
        if columns != self.n_features_in_:
            raise ValueError(f"This {name} learnt from {self.n_features_in_} contexts, and is given {columns}.")
        if isinstance(X, pd.DataFrame) and self._names not in (None, list(map(str, X.columns))):
            raise ValueError(f"This {name} learnt from the columns {self._names}. Pass those, in that order.")
        return self._choosing(self._memory)

    def partial_fit(self, X: Features | None, actions: Labels, rewards: ArrayLike) -> Self:
        """Learn from these decisions, in order. X holds numbers, or is None where there are no contexts."""
        labels, earned = check_actions(actions, "actions"), check_column(rewards, "rewards")
        X = self._shown(X)
        numbers, contexts = _numbers(X, labels.size), Contexts(X, None, labels.size)
        check_lengths(X=len(numbers), actions=labels.size, rewards=earned.size)
        known = self._actions(contexts)
        codes, arms = locate(known, labels, contexts), self._arms(len(known), X, numbers.shape[1])
        arms.memory.update(numbers, codes, earned)
        if not hasattr(self, "_memory"):
            self._memory: M = arms.memory
            self.n_features_in_: int = numbers.shape[1]
            self._names: list[str] | None = list(map(str, X.columns)) if isinstance(X, pd.DataFrame) else None
        return self

    def _shown(self, X: Features | None) -> Features | None:
        """One that has learnt without contexts goes on without them."""
        return None if getattr(self, "n_features_in_", None) == 0 else X

    def _table(self, contexts: Contexts) -> ActionTable:
        actions, X = self._actions(contexts), self._shown(None if contexts.X is None else contexts.features)
        numbers = _numbers(X, contexts.size)
        arms = self._arms(len(actions), X, numbers.shape[1])
        return ActionTable(actions, arms.probabilities(numbers, choice_set(contexts, actions)))

    def _premises(self) -> Premises:
        if hasattr(self, "_memory"):
            return assumed(f"The {type(self).__name__} stays as it is, and learns nothing more.")
        message = Note(
            "This {name} has learnt nothing, and is taken as an even choice of actions. To see how it would learn, "
            "pass ReplayPolicy(learner, horizon=...).",
            name=type(self).__name__,
        )
        return found([Finding("caution", message, warns=True)])


class LinUCB(Learner[Ridges]):
    """Takes the action with the highest upper bound, from a ridge regression of each action's reward.

    It is the disjoint model of Li, Chu, Langford and Schapire, arXiv 1003.0146.

    Parameters
    ----------
    alpha : float, default 1
        The bound's width, in the reward's own units. With less, it explores less.
    actions : count or list of labels, optional
        Needed to train it or to act. A `ReplayPolicy` otherwise takes the log's.
    fit_intercept : bool, default True

    See Also
    --------
    ReplayPolicy : How it would have done on a log.

    Examples
    --------
    >>> learner = LinUCB(0.1, actions=["tea", "coffee"]).partial_fit([[0.0], [1.0]], ["tea", "coffee"], [0, 1])
    >>> learner.predict([[1.0]]).tolist()
    ['coffee']
    """

    def __init__(self, alpha: float = 1.0, *, actions: Actions | None = None, fit_intercept: bool = True) -> None:
        self.alpha, self.actions, self.fit_intercept = alpha, actions, fit_intercept

    def _untrained(self, actions: int, columns: int) -> Ridges:
        return Ridges.untrained(actions, columns, self.fit_intercept)

    def _choosing(self, memory: Ridges) -> UpperBounds:
        return UpperBounds(memory, check_number(self.alpha, "alpha", 0, closed="["))


class LinearThompson(Learner[Ridges]):
    """Thompson sampling, from a Bayesian linear regression of each action's reward.

    Parameters
    ----------
    scale : float, default 0.5
        The standard deviation of a reward about its mean, and of each coefficient beforehand. That of a click is at
        most 0.5. With less, it explores less.
    actions, fit_intercept :
        As for `LinUCB`.

    See Also
    --------
    ReplayPolicy : How it would have done on a log.
    ThompsonPolicy : For posteriors of your own, which stay as they are.
    """

    def __init__(self, scale: float = 0.5, *, actions: Actions | None = None, fit_intercept: bool = True) -> None:
        self.scale, self.actions, self.fit_intercept = scale, actions, fit_intercept

    def _untrained(self, actions: int, columns: int) -> Ridges:
        return Ridges.untrained(actions, columns, self.fit_intercept)

    def _choosing(self, memory: Ridges) -> NormalPosteriors:
        return NormalPosteriors(memory, check_number(self.scale, "scale", 0))


class BetaThompson(Learner[Counts]):
    """Thompson sampling for rewards from 0 to 1, from a beta posterior for each action. It ignores the contexts.

    Parameters
    ----------
    successes, failures : float, default 1
        The prior's, for every action.
    actions :
        As for `LinUCB`.

    See Also
    --------
    ReplayPolicy : How it would have done on a log.
    """

    def __init__(self, successes: float = 1.0, failures: float = 1.0, *, actions: Actions | None = None) -> None:
        self.successes, self.failures, self.actions = successes, failures, actions

    def _shown(self, X: Features | None) -> None:
        return None

    def _untrained(self, actions: int, columns: int) -> Counts:
        return Counts(np.zeros(actions), np.zeros(actions))

    def _choosing(self, memory: Counts) -> BetaPosteriors:
        prior = check_number(self.successes, "successes", 0), check_number(self.failures, "failures", 0)
        return BetaPosteriors(memory, prior)


class EpsilonGreedy(Learner[Ridges | Regressors]):
    """Takes the action with the highest predicted reward, but chooses evenly with probability `epsilon`.

    Parameters
    ----------
    regressor : regressor with `partial_fit`, optional
        Each action gets an untrained copy, and is tried once before any is preferred. By default, ridge regression.
    epsilon : float from 0 to 1, default 0.1
    actions :
        As for `LinUCB`.

    See Also
    --------
    ReplayPolicy : How it would have done on a log.
    GreedyPolicy : For trained models, which stay as they are.
    """

    def __init__(
        self, regressor: Incremental | None = None, *, epsilon: float = 0.1, actions: Actions | None = None
    ) -> None:
        self.regressor, self.epsilon, self.actions = regressor, epsilon, actions

    def _untrained(self, actions: int, columns: int) -> Ridges | Regressors:
        if (regressor := self.regressor) is None:
            return Ridges.untrained(actions, columns, fit_intercept=True)
        is_incremental = meets(regressor, Incremental) and hasattr(regressor, "predict")
        if not is_incremental or (hasattr(regressor, "__sklearn_tags__") and is_classifier(regressor)):
            raise ValueError(
                f"regressor must be a regressor with partial_fit, such as SGDRegressor(); got {regressor!r}. "
                "For the share that explores, pass epsilon by name."
            )
        return Regressors(regressor, [None] * actions)

    def _choosing(self, memory: Ridges | Regressors) -> Greedy:
        return Greedy(memory, check_number(self.epsilon, "epsilon", 0, 1, "[]"))


def own_actions(learner: Learner) -> pd.Index | None:
    return learner._own_actions()


def contexts_shown(learner: Learner, X: Features | None) -> Features | None:
    return learner._shown(X)


def arms_of(learner: Learner, actions: int, X: Features | None, columns: int) -> Arms:
    return learner._arms(actions, X, columns)
