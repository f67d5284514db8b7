"""What all policies share: giving probabilities, and acting."""

from __future__ import annotations

import copy
from functools import partial
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._labels import examples, match
from .._logs.contexts import Contexts
from .._logs.offers import Eligible, contexts_to_act_in, offered_among, offers
from .._samples.assumptions import NO_PREMISES, Premises
from .._seeds import own_stream
from .._storage import Storable
from .._types import Array, Features, RandomState
from .action_tables import ActionTable, draw_columns, locate

T = TypeVar("T")


class Policy(Storable, BaseEstimator):
    """A policy is already trained, and stays so through `clone`."""

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Features, y: object = None) -> Self:
        """Change nothing, as a `FrozenEstimator` does. To learn a policy from a log, use `PolicyLearner`."""
        return self

    def get_params(self, deep: bool = True) -> dict[str, object]:
        return super().get_params(deep=False)

    def set_params(self, **params: object) -> Self:
        if nested := [name for name in params if "__" in name]:
            raise ValueError(
                f"{nested[0]} belongs to a trained model, and setting it would not retrain it. Search over "
                "trained models, or tune the classifier itself with policy_scorer."
            )
        return super().set_params(**params)

    def _named_columns(self) -> tuple[str, ...] | None:
        """All that it reads of a log, where it knows them. Otherwise it is shown every column."""
        return None

    def _actions(self, contexts: Contexts) -> pd.Index | None:
        """None where the policy gives only the probability of an action that is put to it."""
        return None

    def _all_actions(self, contexts: Contexts, purpose: str = "This") -> pd.Index:
        if (index := self._actions(contexts)) is None:
            raise ValueError(
                f"{purpose} needs every action's probability, but this {type(self).__name__} gives only "
                "the logged action's. Use a policy that lists its actions."
            )
        return index

    def _table(self, contexts: Contexts) -> ActionTable:
        """Every action's probability. A policy that ranks its actions keeps to those on offer."""
        self._all_actions(contexts)
        raise NotImplementedError

    def _probability(self, contexts: Contexts, actions: Array) -> Array:
        """The probability of each row's own action."""
        index = self._all_actions(contexts)
        columns, chosen = locate(index, actions, contexts), np.empty(contexts.size)
        for rows, chunk in contexts.chunks(len(index)):
            chosen[rows] = self._table(chunk).over(index)[np.arange(rows.size), columns[rows]]
        return chosen

    def _reach(self, actions: pd.Index) -> tuple[Array | float, Array | float]:
        """The least and the greatest probability that each action can have, in any context that offers them all."""
        return 0.0, 1.0

    def _premises(self) -> Premises:
        """What it adds to the assumptions, as a candidate."""
        return NO_PREMISES

    def _acting(self, X: Features, eligible: Eligible | None) -> ActionTable:
        return acting_table(self, contexts_to_act_in(X, eligible, partial(actions_in, self)))

    def predict_proba(self, X: Features, *, eligible: Eligible | None = None) -> pd.DataFrame:
        """Every action's probability: a row per context, a column per action.

        Parameters
        ----------
        X : contexts
        eligible : boolean frame or array, lists of actions, or str, optional
            The actions on offer: a column for each action, a list for each row, or one list for all rows. A string
            names such a column of X, or is a pattern such as "has_{action}". The others get a probability of 0.
        """
        actions, probabilities = self._acting(X, eligible)
        return pd.DataFrame(probabilities, columns=actions.copy())

    def predict(self, X: Features, *, eligible: Eligible | None = None) -> Array:
        """The likeliest action in each context, among those that are `eligible`. To explore, use `sample`."""
        actions, probabilities = self._acting(X, eligible)
        return actions.to_numpy()[probabilities.argmax(axis=1)]

    def sample(
        self, X: Features, *, eligible: Eligible | None = None, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Draw an action in each context, among those that are `eligible`.

        A seed gives a stream of its own, so you may seed a simulation of the rewards with the same number.

        Returns
        -------
        A log that lacks only its rewards: the `action`, its `propensity`, and the `probabilities` of all actions.
        Those are a list where the actions are 0, 1 and so on, and otherwise a dict by each action's name as text.
        """
        table = self._acting(X, eligible)
        probabilities = table.values / table.values.sum(axis=1, keepdims=True)
        drawn = draw_columns(probabilities, own_stream(random_state))
        columns = {
            "action": table.actions.array.take(drawn),
            "propensity": probabilities[np.arange(drawn.size), drawn],
            "probabilities": ActionTable(table.actions, probabilities).cells(),
        }
        return pd.DataFrame(columns, X.index if isinstance(X, pd.DataFrame | pd.Series) else None, copy=False)


class HoldsPolicy:
    """A result that stands for its policy wherever one is taken, as a fitted learner does."""

    def _held_policy(self) -> Policy:
        raise NotImplementedError


def unwrapped(given: T | HoldsPolicy) -> T | Policy:
    return given._held_policy() if isinstance(given, HoldsPolicy) else given


def named_columns(policy: object) -> tuple[str, ...] | None:
    return policy._named_columns() if isinstance(policy, Policy) else None


def acting_table(policy: Policy, contexts: Contexts) -> ActionTable:
    """The policy's probabilities, given that it draws an action on offer."""
    table = policy._table(contexts)
    if (offered := offers(contexts)) is None:
        return table
    kept = table.values * offered_among(offered, table.actions)
    totals = kept.sum(axis=1, keepdims=True)
    if (stuck := np.flatnonzero(totals == 0)).size:
        row = stuck[0]
        wanted, available = table.actions[table.values[row] > 0], offered.columns[offered.iloc[row].astype(bool)]
        raise ValueError(
            f"At row {contexts.positions[row]} the policy takes only {examples(wanted)}, and what is on offer is "
            f"{examples(available)}. Use the same labels in both, or a policy that ranks all actions, such as "
            "GreedyPolicy."
        )
    return ActionTable(table.actions, kept / totals)


def actions_in(policy: Policy, contexts: Contexts) -> pd.Index:
    """Those that the policy lists, or else those that it chooses in these rows."""
    listed = policy._actions(contexts)
    return policy._table(contexts).actions if listed is None else listed


def aligned_table(policy: Policy, contexts: Contexts, actions: pd.Index) -> Array:
    """The policy's probabilities over `actions`, which must include its own."""
    return policy._table(contexts).over(actions)


def listed_actions(policy: Policy, contexts: Contexts, purpose: str = "This") -> pd.Index:
    return policy._all_actions(contexts, purpose)


def mean_probability(policy: Policy, contexts: Contexts, labels: Array) -> float:
    """The policy's mean probability of each row's label, which is 0 for a label that it cannot choose."""
    actions = policy._actions(contexts)
    known = np.arange(labels.size) if actions is None else np.flatnonzero(match(labels, actions) >= 0)
    if not known.size:
        raise ValueError("None of the labels in y is one of the policy's actions. Use the same labels in both.")
    return float(policy._probability(contexts.subset(known), labels[known]).sum() / labels.size)
