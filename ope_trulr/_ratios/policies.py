"""Policies over discrete actions."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Protocol, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator

from .._checks import check_column, check_lengths, check_number
from .._labels import coded, examples, match
from .._logs.contexts import Contexts, check_actions, count_rows
from .._types import Actions, Array, ByLabel, Classifier, Features, Predictor, Probabilistic, Scoring, meets
from .action_tables import action_index, by_label, checked_table, column_labels, locate
from .densities import Density
from .trained import inputs_for, refuse_pairwise_scores


class Policy(BaseEstimator):
    """What the policies share. A policy is already trained, and stays so through `clone`."""

    def __sklearn_clone__(self) -> Policy:
        return copy.copy(self)

    def get_params(self, deep: bool = True) -> dict[str, object]:
        return super().get_params(deep=False)

    def set_params(self, **params: object) -> Policy:
        if nested := [name for name in params if "__" in name]:
            raise ValueError(
                f"{nested[0]} belongs to a trained model, and setting it would not retrain it. Search over "
                "trained models, or tune the classifier itself with policy_scorer."
            )
        return super().set_params(**params)

    def _actions(self) -> pd.Index | None:
        """None where the policy gives only the probability of an action that is put to it."""
        return None

    def _table(self, contexts: Contexts) -> Array:
        raise NotImplementedError

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        """The probability of each row's own action."""
        index = self._all_actions("This")
        columns, chosen = locate(index, actions, contexts), np.empty(contexts.size)
        for rows, chunk in contexts.chunks(len(index)):
            chosen[rows] = self._table(chunk)[np.arange(rows.size), columns[rows]]
        return chosen

    def _reach(self) -> tuple[Array | float, Array | float]:
        """The least and the greatest probability that each action can have, in any context."""
        return 0.0, 1.0

    def _all_actions(self, purpose: str) -> pd.Index:
        if (index := self._actions()) is None:
            raise ValueError(
                f"{purpose} needs every action's probability, but this {type(self).__name__} gives only "
                "the logged action's. Use a policy that lists its actions."
            )
        return index

    def predict_proba(self, X: Features) -> pd.DataFrame:
        """Every action's probability: a row per context, a column per action."""
        index = self._all_actions("predict_proba")
        return pd.DataFrame(self._table(Contexts(X, None, count_rows(X))), columns=index)


class _Trained(Protocol):
    classes_: Array


def _classes(model: object) -> pd.Index:
    if not meets(model, _Trained):
        raise ValueError(f"{type(model).__name__} has no classes_. Fit the classifier before making a policy.")
    return action_index(model.classes_)


class ClassifierPolicy(Policy):
    """`theta` on the class that a trained classifier predicts, plus (1 - theta) / K on each of its K classes.

    Parameters
    ----------
    classifier : trained classifier or pipeline
    theta : float from 0 to 1, default 1
    actions : list of labels, optional
        All actions, where the classifier has not seen every one.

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

    def _actions(self) -> pd.Index:
        classes = _classes(self.classifier)
        return classes if self.actions is None else action_index(self.actions)

    def _reach(self) -> tuple[float, float]:
        least = (1 - self.theta) / len(self._actions())
        return least, least + self.theta

    def _mix(self, contexts: Contexts, columns: Array) -> Array:
        theta, index = check_number(self.theta, "theta", 0, 1, "[]"), self._actions()
        if contexts.X is None:
            raise ValueError("ClassifierPolicy needs the contexts. Call fit(X, log).")
        predicted = locate(
            index,
            np.ravel(self.classifier.predict(inputs_for(self.classifier, contexts.features))),
            contexts,
            "prediction",
        )
        return theta * (predicted[:, None] == columns) + (1 - theta) / len(index)

    def _table(self, contexts: Contexts) -> Array:
        return self._mix(contexts, np.arange(len(self._actions())))

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        return self._mix(contexts, locate(self._actions(), actions, contexts)[:, None])[:, 0]


class SoftmaxPolicy(Policy):
    """Probabilities in proportion to exp(score / temperature).

    Parameters
    ----------
    scores : trained classifier, or function from X to a rows-by-actions array
        A classifier's scores are its `decision_function`, or else the log of its `predict_proba`.
    temperature : float above 0, default 1
    actions : count or list of labels
        The function's columns. A classifier's classes, and a data frame's columns, are matched to them by label.
    """

    def __init__(
        self,
        scores: Scoring | Probabilistic | Callable[[Features], ArrayLike],
        temperature: float = 1.0,
        *,
        actions: Actions | None = None,
    ) -> None:
        self.scores, self.temperature, self.actions = scores, temperature, actions

    def _actions(self) -> pd.Index:
        if self.actions is None and callable(self.scores):
            raise ValueError("SoftmaxPolicy over a function needs actions: a count, or the columns' labels.")
        return _classes(self.scores) if self.actions is None else action_index(self.actions)

    def _table(self, contexts: Contexts) -> Array:
        model, X, actions = self.scores, inputs_for(self.scores, contexts.features), self._actions()
        own = _classes(model) if meets(model, _Trained) else None
        if meets(model, Scoring):
            refuse_pairwise_scores(model, len(actions if own is None else own))
            scores = model.decision_function(X)
            scores = np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores
        elif meets(model, Probabilistic):
            with np.errstate(divide="ignore"):
                scores = np.log(model.predict_proba(X))
        else:
            scores = cast(Callable[[Features], Array], model)(X)
            own = column_labels(scores, actions)
        scores = by_label(scores, own, actions, -np.inf)
        table = softmax(scores / check_number(self.temperature, "temperature", 0), axis=-1)
        return checked_table(table, contexts, len(actions))


class UniformPolicy(Policy):
    """The same probability on each of `actions`: a count (labels from 0), or a list of labels."""

    def __init__(self, actions: Actions) -> None:
        self.actions = actions

    def _actions(self) -> pd.Index:
        return action_index(self.actions)

    def _reach(self) -> tuple[float, float]:
        return (1 / len(self._actions()),) * 2

    def _table(self, contexts: Contexts) -> Array:
        width = len(self._actions())
        return np.full((contexts.size, width), 1 / width)

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        index = self._actions()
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

    def _actions(self) -> pd.Index:
        return action_index(self._frame().axes[-1])

    def _reach(self) -> tuple[Array | float, Array | float]:
        values = self._frame().to_numpy(dtype=float)
        if values.ndim == 2 and self.by is None:  # It shows only the contexts that happened to be logged.
            return 0.0, 1.0
        return np.atleast_2d(values).min(axis=0), np.atleast_2d(values).max(axis=0)

    def _table(self, contexts: Contexts) -> Array:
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
        return checked_table(values, contexts, frame.shape[-1])


class FunctionPolicy(Policy):
    """Probabilities from a function.

    Parameters
    ----------
    function : callable
        Without `actions`, `function(X, logged_actions)` gives the probability of each row's own action,
        and no rows-by-actions array is ever made. With them, `function(X)` gives that array, or a data frame
        whose columns name the actions.
    actions : count or list of labels, optional
    """

    def __init__(self, function: Callable[..., ArrayLike], *, actions: Actions | None = None) -> None:
        self.function, self.actions = function, actions

    def _actions(self) -> pd.Index | None:
        return None if self.actions is None else action_index(self.actions)

    def _table(self, contexts: Contexts) -> Array:
        values, actions = self.function(contexts.features), self._all_actions("This")
        return checked_table(by_label(values, column_labels(values, actions), actions, 0.0), contexts, len(actions))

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
    """

    def __init__(self, choice: str | Predictor | Callable[[Features], ArrayLike]) -> None:
        self.choice = choice

    def _choose(self, contexts: Contexts) -> Array:
        if isinstance(self.choice, str):
            return check_actions(contexts.column(self.choice), self.choice)
        choose = self.choice.predict if meets(self.choice, Predictor) else cast(Callable[..., Array], self.choice)
        chosen = check_actions(choose(inputs_for(self.choice, contexts.features)), "The policy's choice")
        check_lengths(log=contexts.size, choices=chosen.size)
        return chosen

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

    def _actions(self) -> pd.Index:
        if not pd.api.types.is_scalar(self.action) or pd.isna(self.action):
            raise ValueError(f"ConstantPolicy takes one action's label; got {self.action!r}.")
        return pd.Index([self.action])

    def _reach(self) -> tuple[float, float]:
        return 1.0, 1.0

    def _table(self, contexts: Contexts) -> Array:
        return np.ones((contexts.size, 1))

    def _coded_choices(self, contexts: Contexts) -> tuple[Array, pd.Index]:
        return np.zeros(contexts.size, dtype=int), self._actions()

    def _choose(self, contexts: Contexts) -> Array:
        return np.repeat(self._actions().to_numpy(), contexts.size)


class DensityPolicy(Policy):
    """A conditional density over continuous actions.

    Parameters
    ----------
    density : function of X
        Returns an object with `logpdf` and a set of parameters per row, such as
        `lambda X: scipy.stats.norm(X[:, 0], 0.1)`.
    """

    def __init__(self, density: Callable[[Features], Density]) -> None:
        self.density = density

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        logs = self.density(contexts.features).logpdf(check_column(actions, "action"))
        values = check_column(np.exp(logs), "The policy's density", "ratio")
        check_lengths(log=contexts.size, densities=values.size)
        return values


def aligned_table(policy: Policy, contexts: Contexts, actions: pd.Index) -> Array:
    """The policy's probabilities over `actions`, which must include its own."""
    own, table = policy._all_actions("This"), policy._table(contexts)
    if own.equals(actions):
        return table
    wide = np.zeros((contexts.size, len(actions)))
    wide[:, match(own, actions)] = table
    return wide


def listed_actions(policy: Policy, purpose: str) -> pd.Index:
    return policy._all_actions(purpose)


def mean_probability(policy: Policy, contexts: Contexts, labels: Array) -> float:
    """The policy's mean probability of each row's label, which is 0 for a label that it cannot choose."""
    actions = policy._actions()
    known = np.arange(labels.size) if actions is None else np.flatnonzero(match(labels, actions) >= 0)
    if not known.size:
        raise ValueError("None of the labels in y is one of the policy's actions. Use the same labels in both.")
    return float(policy._probability(contexts.subset(known), labels[known]).sum() / labels.size)
