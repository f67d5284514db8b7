"""Policies from a classifier, a table, a function or a column. Stored pickles name this module."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from .._checks import check_column, check_lengths, check_number
from .._columns.engines import MOST_ACTIONS
from .._labels import coded, examples, match
from .._logs.action_features import ByAction
from .._logs.contexts import Contexts, check_actions, count_rows
from .._logs.offers import Eligible, choice_set, offers
from .._types import Actions, Array, ByLabel, Classifier, Features, Predictor, Probabilistic, Scoring, meets
from .action_tables import ActionTable, action_index, by_label, checked_table, column_labels, locate, with_exploration
from .densities import Distribution, log_density
from .pair_models import PairScores, scorer_of
from .policy import Policy
from .trained import RewardModels, action_scores, classes_of, finds_its_columns, known_classes, predictions

_LARGEST_SCORE = 1e200
_MOST_CELLS = 200_000_000


class ClassifierPolicy(Policy):
    """`theta` on the class that a trained classifier predicts, plus (1 - theta) / K on each of its K classes.

    Parameters
    ----------
    classifier : trained classifier or pipeline
        Pass it with its own scaler or encoder. One that stands before the estimator in a `Pipeline` is fitted again on
        the log, which changes what this policy does, unless it is wrapped in `FrozenEstimator`.
    theta : float from 0 to 1, default 1
    actions : list of labels, optional
        All actions, where the classifier has not seen every one.

    See Also
    --------
    SoftmaxPolicy : Draws from the classifier's own scores.
    GreedyPolicy : For models of the reward.
    sklearn.frozen.FrozenEstimator : Keeps a trained step of a pipeline from being fitted again.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> tree = DecisionTreeClassifier().fit([[0], [1]], ["tea", "coffee"])
    >>> ClassifierPolicy(tree, theta=0.8).predict_proba([[0]])
       coffee  tea
    0     0.1  0.9
    """

    def __init__(self, classifier: Classifier, theta: float = 1.0, *, actions: Actions | None = None) -> None:
        self.classifier, self.theta, self.actions = classifier, theta, actions

    def _actions(self, contexts: Contexts) -> pd.Index:
        classes = classes_of(self.classifier)
        return classes if self.actions is None else action_index(self.actions)

    def _reach(self, actions: pd.Index) -> tuple[float, float]:
        least = (1 - self.theta) / len(actions)
        return least, least + self.theta

    def _favourites(self, contexts: Contexts, index: pd.Index) -> Array:
        check_number(self.theta, "theta", 0, 1, "[]")
        if contexts.X is None and not finds_its_columns(self.classifier, contexts):
            raise ValueError(
                "ClassifierPolicy needs the contexts. Pass X before the log, as in fit(X, log), or name them in "
                "evaluate(contexts=...)."
            )
        return locate(index, np.ravel(predictions(self.classifier, contexts)), contexts, "prediction")

    def _table(self, contexts: Contexts) -> ActionTable:
        index = self._actions(contexts)
        favourites, offered = self._favourites(contexts, index), choice_set(contexts, index)
        return ActionTable(index, with_exploration(favourites, self.theta, len(index), offered))

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        if offers(contexts) is not None:
            return super()._probability(contexts, actions)
        index = self._actions(contexts)
        is_favourite = locate(index, actions, contexts) == self._favourites(contexts, index)
        return self.theta * is_favourite + (1 - self.theta) / len(index)


class SoftmaxPolicy(Policy):
    """Probabilities in proportion to exp(score / temperature).

    Parameters
    ----------
    scores : trained classifier, dict of trained regressors by action, or function from X to a rows-by-actions array
        A classifier's scores are its `decision_function`, or else the log of its `predict_proba`.
    temperature : float above 0, default 1
    actions : count or list of labels
        The function's columns. A classifier's classes, and a data frame's columns, are matched to them by label.
    action_features : data frame, array or dict, optional
        A row for each action. The model then scores pairs: it is shown each context followed by an action's features.

    See Also
    --------
    ClassifierPolicy : Explores evenly, whatever the scores.
    GreedyPolicy : Takes the best score.
    """

    action_features: ByAction | None = None  # Pickles of formats 1 and 2 lack it.

    def __init__(
        self,
        scores: Scoring | Probabilistic | RewardModels,
        temperature: float = 1.0,
        *,
        actions: Actions | None = None,
        action_features: ByAction | None = None,
    ) -> None:
        self.scores, self.temperature, self.actions = scores, temperature, actions
        self.action_features = action_features

    def _actions(self, contexts: Contexts) -> pd.Index:
        if self.actions is not None:
            return action_index(self.actions)
        if isinstance(scorer := scorer_of(self.scores, self.action_features, contexts), PairScores):
            return scorer.features.table.index.rename(None)
        if callable(self.scores):
            raise ValueError("SoftmaxPolicy over a function needs actions: a count, or the columns' labels.")
        return action_index(list(self.scores)) if isinstance(self.scores, Mapping) else classes_of(self.scores)

    def _table(self, contexts: Contexts) -> ActionTable:
        actions = self._actions(contexts)
        scores = action_scores(scorer_of(self.scores, self.action_features, contexts), contexts, actions).values
        if (offered := choice_set(contexts, actions)) is not None:  # A classifier may give all of these no chance.
            scores = np.where(offered, np.maximum(scores, -_LARGEST_SCORE), -np.inf)
        table = softmax(scores / check_number(self.temperature, "temperature", 0), axis=-1)
        return ActionTable(actions, checked_table(table, contexts, len(actions)))


class UniformPolicy(Policy):
    """The same probability on each of `actions`: a count (labels from 0), or a list of labels.

    See Also
    --------
    TablePolicy : Any other fixed probabilities.
    """

    def __init__(self, actions: Actions) -> None:
        self.actions = actions

    def _actions(self, contexts: Contexts) -> pd.Index:
        return action_index(self.actions)

    def _reach(self, actions: pd.Index) -> tuple[float, float]:
        return (1 / len(actions),) * 2

    def _table(self, contexts: Contexts) -> ActionTable:
        index = self._actions(contexts)
        offered = choice_set(contexts, index)
        weights = np.ones((contexts.size, len(index))) if offered is None else offered
        return ActionTable(index, weights / weights.sum(axis=1, keepdims=True))

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        if offers(contexts) is not None:
            return super()._probability(contexts, actions)
        index = self._actions(contexts)
        return np.full(locate(index, actions, contexts).size, 1 / len(index))


class TablePolicy(Policy):
    """Probabilities looked up in a table.

    Parameters
    ----------
    table : mapping, series, data frame or array
        One dimension gives each action's probability in every context. Two give a column per action,
        and a row per logged row, or per value of `by`.
    by : str, optional
        A column of the log or of X, such as the position, whose values are the table's index.

    See Also
    --------
    read_policy : Reads such a table from a file.
    FunctionPolicy : Probabilities that depend on the contexts.

    Examples
    --------
    >>> TablePolicy({"tea": 0.25, "coffee": 0.75}).predict_proba([[0]])
        tea  coffee
    0  0.25    0.75
    """

    def __init__(self, table: ByLabel, *, by: str | None = None) -> None:
        self.table, self.by = table, by

    def _frame(self) -> pd.DataFrame | pd.Series:
        if isinstance(self.table, Mapping):
            nested = any(np.ndim(entry) or isinstance(entry, Mapping) for entry in self.table.values())
            return pd.DataFrame(self.table) if nested else pd.Series(self.table)
        return pd.Series(self.table) if np.ndim(self.table) == 1 else pd.DataFrame(self.table, copy=False)

    def _actions(self, contexts: Contexts) -> pd.Index:
        return action_index(self._frame().axes[-1])

    def _reach(self, actions: pd.Index) -> tuple[Array | float, Array | float]:
        values = self._frame().to_numpy(dtype=float)
        if values.ndim == 2 and self.by is None:  # It shows only the contexts that happened to be logged.
            return 0.0, 1.0
        return np.atleast_2d(values).min(axis=0), np.atleast_2d(values).max(axis=0)

    def _table(self, contexts: Contexts) -> ActionTable:
        frame = self._frame()
        values = frame.to_numpy(dtype=float)
        if frame.ndim == 1:
            values = np.broadcast_to(values, (contexts.size, values.size))
        elif self.by is not None:
            values = values[locate(frame.index, contexts.labels(self.by), contexts, self.by)]
        elif len(frame) == contexts.n:
            values = values[contexts.positions]
        else:
            raise ValueError(
                f"The table has {len(frame)} rows and the log {contexts.n}. Give a row per logged row, or "
                "name with by= a column that holds each row's place in the table, which also survives splitting."
            )
        return ActionTable(action_index(frame.axes[-1]), checked_table(values, contexts, frame.shape[-1]))


class FunctionPolicy(Policy):
    """Probabilities from a function.

    Parameters
    ----------
    function : callable
        Without `actions`, `function(X, logged_actions)` gives the probability of each row's own action,
        and no rows-by-actions array is ever made. With them, `function(X)` gives that array, or a data frame
        whose columns name the actions.
    actions : count or list of labels, optional

    See Also
    --------
    DeterministicPolicy : For a function that gives actions.
    DensityPolicy : For continuous actions.
    """

    def __init__(self, function: Callable[..., ArrayLike], *, actions: Actions | None = None) -> None:
        self.function, self.actions = function, actions

    def _actions(self, contexts: Contexts) -> pd.Index | None:
        return None if self.actions is None else action_index(self.actions)

    def _table(self, contexts: Contexts) -> ActionTable:
        actions, values = self._all_actions(contexts), self.function(contexts.features)
        table = by_label(values, column_labels(values, actions), actions, 0.0)
        return ActionTable(actions, checked_table(table, contexts, len(actions)))

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        if self.actions is not None:
            return super()._probability(contexts, actions)
        name = "The policy's probability"
        values = check_column(self.function(contexts.features, actions), name, "probability")
        check_lengths(log=contexts.size, probabilities=values.size)
        return values


class DeterministicPolicy(Policy):
    """One action per row. Under `ContinuousActions` it is smoothed by a kernel.

    Parameters
    ----------
    choice : str, trained model or function of X
        A string names the column that holds the chosen actions.

    See Also
    --------
    ConstantPolicy : The same action in every row.
    ClassifierPolicy : Adds exploration to a classifier.
    """

    def __init__(self, choice: str | Predictor | Callable[[Features], ArrayLike]) -> None:
        self.choice = choice

    def _choose(self, contexts: Contexts) -> Array:
        if isinstance(self.choice, str):
            return check_actions(contexts.column(self.choice), self.choice)
        if meets(self.choice, Predictor):
            given = predictions(self.choice, contexts)
        elif callable(self.choice):
            given = np.asarray(self.choice(contexts.features))
        else:
            raise ValueError(
                f"DeterministicPolicy takes a column's name, a model or a function; got {type(self.choice).__name__}. "
                "For regressors of each action's reward, use GreedyPolicy. Pass an array of actions as a candidate."
            )
        if given.ndim == 2 and given.shape[1] > 1:
            raise ValueError(
                f"The policy's choice has shape {given.shape}, and not one action per row. To take the action with "
                "the highest of these scores, use GreedyPolicy."
            )
        chosen = check_actions(given, "The policy's choice")
        check_lengths(log=contexts.size, choices=chosen.size)
        return chosen

    def _table(self, contexts: Contexts) -> ActionTable:
        """Over a classifier's classes, or else over the actions that are chosen in these rows."""
        chosen, actions = self._choose(contexts), known_classes(self.choice)
        if actions is None:
            actions = coded(chosen, sort=True)[1]
            are_amounts = actions.dtype.kind == "f" and bool((actions % 1).any())
            if len(actions) > MOST_ACTIONS and (are_amounts or len(actions) * chosen.size > _MOST_CELLS):
                remedy = (
                    "Round them to fewer." if are_amounts else "Pass fewer rows at a time, such as a random sample."
                )
                raise ValueError(
                    f"The policy chooses {len(actions):,} different actions in {chosen.size:,} rows, too many to give "
                    f"each a probability in every row. {remedy} For its actions alone, use predict."
                )
        columns = locate(actions, chosen, contexts, "prediction")
        return ActionTable(actions, with_exploration(columns, 1.0, len(actions), None))

    def predict(self, X: Features, *, eligible: Eligible | None = None) -> Array:
        """The action in each context. Where that is not `eligible`, a classifier takes its next best."""
        if eligible is None:  # These need not be few.
            return self._choose(Contexts(X, None, count_rows(X)))
        return super().predict(X, eligible=eligible)

    def _coded_choices(self, contexts: Contexts) -> tuple[Array, pd.Index]:
        return contexts.coded(self.choice) if isinstance(self.choice, str) else coded(self._choose(contexts))

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        return self._agreement(contexts, coded(actions))[0]

    def _agreement(self, contexts: Contexts, actions: tuple[Array, pd.Index]) -> tuple[Array, pd.Series, pd.Index]:
        """1 where the choice is the logged action; the rows for each distinct choice; and the distinct actions."""
        (choice, chosen), (taken, logged) = self._coded_choices(contexts), actions
        places = match(chosen, logged)
        if (places < 0).all() and isinstance(chosen[0], str) != isinstance(logged[0], str):
            raise ValueError(
                f"The policy chooses actions like {examples(chosen)}, but the log holds ones like {examples(logged)}. "
                "Use labels of the same type in both."
            )
        return (places[choice] == taken).astype(float), pd.Series(np.bincount(choice), chosen), logged


class ConstantPolicy(DeterministicPolicy):
    """The same action in every row, as one arm of a trial has.

    See Also
    --------
    evaluate : Takes an action's name in its place.

    Examples
    --------
    >>> from ope_trulr import compare
    >>> log = pd.DataFrame({"action": ["mail", "none"] * 200, "reward": [1, 0, 0, 0] * 100, "propensity": 0.5})
    >>> table = compare([ConstantPolicy("mail"), ConstantPolicy("none")], log, baseline="none")
    >>> table.loc["mail", "grade"]
    'proven better'
    """

    def __init__(self, action: Hashable) -> None:
        self.action = action

    def _actions(self, contexts: Contexts) -> pd.Index:
        if not pd.api.types.is_scalar(self.action) or pd.isna(self.action):
            raise ValueError(f"ConstantPolicy takes one action's label; got {self.action!r}.")
        return pd.Index([self.action])

    def _reach(self, actions: pd.Index) -> tuple[float, float]:
        return 1.0, 1.0

    def _table(self, contexts: Contexts) -> ActionTable:
        return ActionTable(self._actions(contexts), np.ones((contexts.size, 1)))

    def _coded_choices(self, contexts: Contexts) -> tuple[Array, pd.Index]:
        return np.zeros(contexts.size, dtype=int), self._actions(contexts)

    def _choose(self, contexts: Contexts) -> Array:
        return np.repeat(self._actions(contexts).to_numpy(), contexts.size)


class DensityPolicy(Policy):
    """A conditional density over continuous actions.

    Parameters
    ----------
    density : function of X
        Returns an object with `logpdf` or `pdf`, and a set of parameters per row, such as
        `lambda X: scipy.stats.norm(X[:, 0], 0.1)`.

    See Also
    --------
    ContinuousActions : The setting for such actions.
    """

    def __init__(self, density: Callable[[Features], Distribution]) -> None:
        self.density = density

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        logs = log_density(self.density(contexts.features), check_column(actions, "action"))
        values = check_column(np.exp(logs), "The policy's density", "ratio")
        check_lengths(log=contexts.size, densities=values.size)
        return values
