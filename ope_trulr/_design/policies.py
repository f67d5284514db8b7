"""The designed logger, and candidates that columns give. Stored pickles name this module."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._columns.eager import as_frame
from .._columns.names import is_pattern
from .._labels import match, union
from .._logs.contexts import Contexts
from .._logs.distributions import stated_distribution
from .._logs.offers import choice_set
from .._ratios.action_tables import ActionTable, checked_table
from .._ratios.policies import DeterministicPolicy
from .._ratios.policy import Policy, acting_table, actions_in
from .._storage import Storable
from .._types import Array
from .allocation import Problem, Solution, allocate
from .variances import RewardVariances


def _columns_of(contexts: Contexts) -> Contexts:
    """With X as the place where columns are looked for."""
    return replace(contexts, log=as_frame(contexts.X))


class ColumnPolicy(Policy):
    """Every action's probability, from a pattern of columns of X, or from a column of lists or dicts."""

    def __init__(self, name: str) -> None:
        self.name = name

    def _actions(self, contexts: Contexts) -> pd.Index:
        return self._table(contexts).actions

    def _table(self, contexts: Contexts) -> ActionTable:
        if (table := stated_distribution(_columns_of(contexts), self.name)) is None:
            raise ValueError(f"X has no probabilities in {self.name!r}. Give a column for each action, lists or dicts.")
        values = table.to_numpy()
        totals = values.sum(axis=1, keepdims=True)  # Files round them.
        values = values / np.where(np.abs(totals - 1) <= 0.02, totals, 1)
        return ActionTable(table.columns, checked_table(values, contexts, table.shape[1]))


def as_member(name: Hashable, candidate: object, contexts: Contexts) -> Policy:
    """A string names the columns of X that hold its probabilities, or the one that holds its actions."""
    if isinstance(candidate, Policy):
        return candidate
    if not isinstance(candidate, str):
        raise ValueError(
            f"Candidate {name!r} is a {type(candidate).__name__}, and a design must ask it about new contexts. Pass a "
            "policy, such as ClassifierPolicy or GreedyPolicy, or the name of a column of X."
        )
    if is_pattern(candidate) or stated_distribution(_columns_of(contexts), candidate) is not None:
        return ColumnPolicy(candidate)
    column = contexts.column(candidate)
    if column.dtype.kind == "f" and column.min() >= 0 and column.max() <= 1 and (column % 1).any():
        raise ValueError(
            f"{candidate!r} holds one probability in each row, and a design needs that of every action. Give a pattern "
            "such as p_{action}, a column of lists or dicts, or a column of the chosen actions."
        )
    return DeterministicPolicy(candidate)


@dataclass(frozen=True)
class Members(Storable):
    """What is known before the design is solved."""

    baseline: Policy
    candidates: Sequence[Policy]
    actions: pd.Index
    floor: float
    variances: RewardVariances

    def problem(self, contexts: Contexts) -> tuple[pd.Index, Problem]:
        """With its actions, which include any that a candidate chooses here for the first time."""
        tables = [acting_table(policy, contexts) for policy in (self.baseline, *self.candidates)]
        actions = union(self.actions, *(table.actions for table in tables if not table.actions.equals(self.actions)))
        baseline, *candidates = (table.over(actions) for table in tables)
        floors = np.where(self.offered(contexts, actions), self.floor, 0.0)
        variances = self.variances(contexts, actions)
        return actions, Problem(baseline, np.array(candidates), variances, floors, np.ones(contexts.size))

    def offered(self, contexts: Contexts, actions: pd.Index) -> Array:
        offered, is_known = choice_set(contexts, actions), np.arange(len(actions)) < len(self.actions)
        return np.broadcast_to(is_known, (contexts.size, len(actions))) if offered is None else offered & is_known


class DesignedPolicy(Policy):
    """The logger from `design_logger`. With no `solution`, no candidate is left, and it follows the baseline."""

    def __init__(self, members: Members, solution: Solution | None) -> None:
        self.members, self.solution = members, solution

    def __repr__(self) -> str:
        return f"<a logger for {len(self.members.candidates)} candidates and {len(self.members.actions)} actions>"

    def _actions(self, contexts: Contexts) -> pd.Index:
        members = self.members
        return union(members.actions, *(actions_in(each, contexts) for each in (members.baseline, *members.candidates)))

    def _reach(self, actions: pd.Index) -> tuple[Array, float]:
        return self.members.floor * (match(actions, self.members.actions) >= 0), 1.0

    def _table(self, contexts: Contexts) -> ActionTable:
        actions, problem = self.members.problem(contexts)
        if self.solution is None:
            return ActionTable(actions, problem.floored(problem.baseline))
        return ActionTable(actions, allocate(problem, self.solution))
