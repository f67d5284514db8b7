"""The target's and the loggers' probabilities in each row of a log."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_column
from .._columns.names import NO_PROPENSITIES, means_uniform
from .._labels import coded, match, union
from .._logs.contexts import Contexts
from .._logs.distributions import distribution, lists_distribution, logged_probability
from .._logs.offers import offers
from .._notes import Note
from .._samples.assumptions import NO_PREMISES, Finding, Premises, assumed, found
from .._types import Array
from .agreement import choice_findings, spelling_findings
from .choices import Choices, Listed, Numeric, Unlisted, stratified
from .densities import quantile_function
from .policies import DensityPolicy, DeterministicPolicy, UniformPolicy
from .policy import Policy, aligned_table
from .request import Request, Target

_AMONG_OFFERS = "A policy that ranks its actions chooses among those on offer in each row."


def as_policy(target: Target, contexts: Contexts) -> Policy | None:
    """The target as a policy; None where the log itself holds its probabilities."""
    if isinstance(target, Policy):
        return target
    if not isinstance(target, str):
        raise ValueError(
            f"target must be a policy, a density, a column's name or 'uniform'; got {type(target).__name__}. "
            "Wrap a classifier in ClassifierPolicy, regressors of the reward in GreedyPolicy, a table in TablePolicy, "
            "a function that gives actions in DeterministicPolicy, or one that gives probabilities in FunctionPolicy. "
            "Wrap a bandit that learns in ReplayPolicy. An array of actions or of ratios is a candidate for evaluate."
        )
    if means_uniform(target, contexts.columns) and not contexts.has("n_actions"):
        return UniformPolicy(coded(contexts.actions)[1])
    return None


def _of_logged_actions(policy: Policy, contexts: Contexts, own: pd.Index | None) -> Array:
    """An action that the policy does not know is a misspelling, unless the logger lists it beside all the policy's."""
    logged = contexts.labels("action")
    if own is None or not lists_distribution(contexts) or (is_known := match(logged, own) >= 0).all():
        return policy._probability(contexts, logged)
    logger = distribution(contexts, "propensity", logged_probability(contexts, "propensity", "propensity"))
    if logger is None or (match(own, logger.columns) < 0).any():
        return policy._probability(contexts, logged)
    return np.where(is_known, policy._probability(contexts, own.to_numpy()[match(logged, own)]), 0.0)


@dataclass(frozen=True)
class TargetRows:
    probabilities: Array
    """Of each logged action."""
    actions: pd.Index | None
    """All that the target takes, where they are known."""
    premises: Premises = NO_PREMISES

    def __getitem__(self, rows: Array) -> TargetRows:
        return replace(self, probabilities=self.probabilities[rows])


def _stated_rows(request: Request) -> TargetRows:
    """Of a target that the log's own columns hold."""
    contexts, target = request.contexts, request.target
    if means_uniform(target, contexts.columns):
        probabilities = 1 / contexts.numbers("n_actions", "positive")
    else:
        probabilities = logged_probability(contexts, str(target), "ratio" if request.continuous else "probability")
    table = None if request.continuous else _logged_table(request, probabilities)
    return TargetRows(probabilities, None if table is None else table.columns)


def target_rows(request: Request) -> TargetRows:
    contexts, target = request.contexts, request.target
    if (policy := as_policy(target, contexts)) is None:
        return _stated_rows(request)
    if isinstance(policy, DeterministicPolicy):
        probabilities, chosen, logged = policy._agreement(contexts, contexts.coded("action"))
        actions, premises = chosen.index, found(choice_findings(chosen, logged))
    else:
        actions = policy._actions(contexts)
        probabilities = _of_logged_actions(policy, contexts, actions)
        premises = found(spelling_findings(actions)) if isinstance(target, str) else policy._premises()
    if isinstance(target, Policy) and offers(contexts) is not None:
        premises += assumed(_AMONG_OFFERS)
    return TargetRows(probabilities, actions, premises)


def loggers_of(request: Request) -> list[Policy]:
    loggers = [behavior for behavior in request.behaviors.values() if isinstance(behavior, Policy)]
    if len(loggers) < len(request.behaviors):
        raise ValueError("With a policy as target, behavior must be a policy too, such as ClassifierPolicy.")
    return loggers


def each_logger(request: Request) -> Array:
    """A column for each logger, with its probability of every logged action."""
    contexts, loggers = request.contexts, loggers_of(request)
    return np.array([logger._probability(contexts, contexts.labels("action")) for logger in loggers]).T


class Propensities(NamedTuple):
    values: Array
    """The ratio's denominator."""
    are_behaviors: bool
    """Whether the request's `behaviors` can be taken as what drew the log."""
    premises: Premises = NO_PREMISES


def _disagreement(drew: Array, logged: Array, rows: Array) -> Finding:
    message = Note(
        "behavior gives {given:.4g} at row {row}, where the logged propensity is {logged:.4g}; {count} rows differ. "
        "The logged ones are used. Check the behavior.",
        given=drew[rows[0]],
        row=rows[0],
        logged=logged[rows[0]],
        count=rows.size,
    )
    return Finding("caution", message, warns=True)


def logged_propensity(request: Request) -> Propensities:
    contexts, kind = request.contexts, "positive" if request.continuous else "propensity"
    if not request.behaviors:
        if not contexts.has("propensity"):
            raise ValueError(f"The log has no 'propensity' column. {NO_PROPENSITIES}")
        return Propensities(logged_probability(contexts, "propensity", kind), are_behaviors=False)
    each = request.of_loggers(each_logger)
    own = check_column(each[np.arange(contexts.n), request.log.source], "behavior's propensity", kind)
    if contexts.has("propensity") and not request.estimated:
        drew, own = own, logged_probability(contexts, "propensity", kind)
        if (differ := np.flatnonzero(~np.isclose(drew, own, rtol=1e-3, atol=0))).size:
            return Propensities(own, False, found([_disagreement(drew, own, differ)]))
    return Propensities(each @ request.shares if request.pools else own, are_behaviors=True)


def _continuous_choices(request: Request) -> Choices:
    target, contexts = request.target, request.contexts
    quantile = quantile_function(target.density(contexts.features)) if isinstance(target, DensityPolicy) else None
    return Unlisted() if quantile is None else Numeric(contexts.numbers("action"), stratified(contexts.n, quantile))


def _logged_table(request: Request, probability: Array) -> pd.DataFrame | None:
    """The target's probability of every action, where the log's columns hold it."""
    contexts = request.contexts
    if not means_uniform(request.target, contexts.columns):
        return distribution(contexts, request.target, probability) if isinstance(request.target, str) else None
    offered = offers(contexts)
    return offered if offered is None else offered.div(offered.sum(axis=1), axis=0)


def target_choices(request: Request) -> Choices:
    """What a reward model needs to know of the target."""
    contexts, probability = request.contexts, request.of_target(target_rows).probabilities
    if request.continuous:
        return _continuous_choices(request)
    if not contexts.has("action"):
        return Unlisted()
    policy, (taken, logged) = as_policy(request.target, contexts), coded(contexts.labels("action"))
    labels = logged
    if isinstance(policy, DeterministicPolicy):
        choice, chosen = coded(policy._choose(contexts), sort=True)
        labels = union(chosen, logged)
        table = (choice[:, None] == np.arange(len(labels))).astype(float)
    elif policy is not None and (own := policy._actions(contexts)) is not None:
        labels = union(own, logged)
        table = aligned_table(policy, contexts, labels)
    elif (stated := _logged_table(request, probability)) is not None:
        labels = union(stated.columns, logged)
        table = np.pad(stated.to_numpy(), [(0, 0), (0, len(labels) - stated.shape[1])])
    elif len(labels) == 2 and not contexts.has("n_actions"):  # The other action has the rest.
        labels = coded(logged, sort=True)[1]
        first = np.where(match(logged, labels)[taken] == 0, probability, 1 - probability).clip(0, 1)
        table = np.column_stack([first, 1 - first])
    else:
        each = np.zeros(len(labels))
        each[taken] = probability
        if not (np.allclose(each[taken], probability) and abs(each.sum() - 1) < 1e-3):
            return Unlisted()
        table = np.broadcast_to(each, (contexts.n, len(labels)))  # Each action has one probability throughout.
    return Listed(labels, match(logged, labels)[taken], table)
