"""Ratios from policies, or from the probabilities that a log holds."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._checks import check_column, divide_ratio
from .._columns.names import means_uniform
from .._labels import coded, match, union
from .._logs.contexts import Contexts
from .._logs.distributions import distribution, lists_distribution, logged_probability
from .._logs.offers import offers
from .._samples.assumptions import Finding, Limits
from .._types import Array
from .agreement import choice_findings, spelling_findings
from .choices import Choices, Listed, Numeric, Unlisted, stratified
from .densities import quantile_function
from .overlap import LoggedOverlap
from .policies import DensityPolicy, DeterministicPolicy, UniformPolicy
from .policy import Policy, aligned_table
from .policy_pairs import PolicyPair, derived_limits, reach_of
from .request import Request, RowRatios, Target
from .sources import within_sources


def as_policy(target: Target, contexts: Contexts) -> Policy | None:
    """The target as a policy; None where the log itself holds its probabilities."""
    if isinstance(target, Policy):
        return target
    if not isinstance(target, str):
        raise ValueError(
            f"target must be a policy, a density, a column's name or 'uniform'; got {type(target).__name__}. "
            "Wrap a classifier in ClassifierPolicy, regressors of the reward in GreedyPolicy, a table in TablePolicy, "
            "or a function in FunctionPolicy. Of a PolicyLearner, pass its policy_. An array of actions or of ratios "
            "is a candidate for compare."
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


def target_probability(request: Request) -> tuple[Array, pd.Index | None]:
    """Of each logged action; and all the actions that the target takes, where it is a policy that shows them."""
    contexts, target = request.contexts, request.target
    if (policy := as_policy(target, contexts)) is None:
        if means_uniform(target, contexts.columns):
            return 1 / contexts.numbers("n_actions", "positive"), None
        return logged_probability(contexts, str(target), "ratio" if request.continuous else "probability"), None
    if isinstance(policy, DeterministicPolicy):
        probability, chosen, logged = policy._agreement(contexts, contexts.coded("action"))
        actions, findings = chosen.index, list(choice_findings(chosen, logged))
    else:
        actions = policy._actions(contexts)
        probability = _of_logged_actions(policy, contexts, actions)
        findings = spelling_findings(actions) if isinstance(target, str) else []
    if isinstance(target, Policy) and offers(contexts) is not None:
        request.assumptions.sentences.append(
            "A policy that ranks its actions chooses among those on offer in each row."
        )
    for finding in findings:
        request.assumptions.report(finding, at_once=True)
    return probability, actions


def _loggers(request: Request) -> list[Policy]:
    loggers = [behavior for behavior in request.behaviors.values() if isinstance(behavior, Policy)]
    if len(loggers) < len(request.behaviors):
        raise ValueError("With a policy as target, behavior must be a policy too, such as ClassifierPolicy.")
    return loggers


def _each_logger(request: Request) -> Array:
    """Every logger's probability of every logged action."""
    loggers, contexts = _loggers(request), request.contexts
    return np.array([logger._probability(contexts, contexts.labels("action")) for logger in loggers])


def logged_propensity(request: Request) -> tuple[Array, bool]:
    """The ratio's denominator, and whether `behaviors` can be taken as what drew the log."""
    contexts, kind = request.contexts, "positive" if request.continuous else "propensity"
    if not request.behaviors:
        if not contexts.has("propensity"):
            raise ValueError(
                "The log has no 'propensity' column. Add it, pass the logging policy as behavior, or "
                "estimate it with behavior=EstimatedPolicy(classifier)."
            )
        return logged_probability(contexts, "propensity", kind), False
    each = _each_logger(request)
    drew = check_column(each[request.log.source, np.arange(contexts.n)], "behavior's propensity", kind)
    if not contexts.has("propensity") or request.assumptions.estimated:
        return (request.shares @ each if request.pools else drew), True
    logged = logged_probability(contexts, "propensity", kind)
    if (differ := np.flatnonzero(~np.isclose(drew, logged, rtol=1e-3, atol=0))).size:
        message = (
            f"behavior gives {drew[differ[0]]:.4g} at row {differ[0]}, where the logged propensity is "
            f"{logged[differ[0]]:.4g}; {differ.size} rows differ. The logged ones are used. Check the behavior."
        )
        request.assumptions.report(Finding("caution", message), at_once=True)
        return logged, False
    return (request.shares @ each if request.pools else logged), True


def policy_pairs(request: Request) -> list[PolicyPair]:
    """One pair for the whole log, or one per logger. None unless every policy lists its actions."""
    contexts, loggers = request.contexts, _loggers(request)
    target = as_policy(request.target, contexts)
    if target is None or not loggers or any(policy._actions(contexts) is None for policy in (target, *loggers)):
        return []
    if request.pooled or len(loggers) == 1:
        return [PolicyPair(target, loggers, request.shares, contexts)]
    return [
        PolicyPair(target, [logger], np.ones(1), contexts.subset(np.flatnonzero(request.log.source == code)))
        for code, logger in enumerate(loggers)
    ]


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


def _choices(request: Request, probability: Array) -> Choices:
    contexts = request.contexts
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


def _note_pairs(request: Request, pairs: list[PolicyPair]) -> None:
    """Limits that hold in any context come before those that hold in the logged ones."""
    assumptions, overlaps = request.assumptions, [pair.overlap() for pair in pairs if pair.contexts.size]
    limits = Limits() if assumptions.estimated else derived_limits(pairs[0].target, _loggers(request), request.contexts)
    if limits.max_ratio or assumptions.estimated or len(request.behaviors) > 1:
        assumptions.note_support(max(each.unsupported_mass for each in overlaps))
        assumptions.limits = limits
    else:
        overlaps[0].note(assumptions)


def _log_shows_logger(request: Request) -> bool:
    """Whether its propensities and actions are one logger's, as they were drawn."""
    known = request.contexts.action_column and not request.assumptions.estimated and len(request.behaviors) <= 1
    return bool(known) and not request.continuous and request.log.weights is None


def policy_ratios(request: Request) -> RowRatios:
    request = replace(request, continuous=request.continuous or isinstance(request.target, DensityPolicy))
    (probability, actions), (propensity, trusted) = target_probability(request), logged_propensity(request)
    choices, pairs = partial(_choices, request, probability), policy_pairs(request) if trusted else []
    if pairs:
        _note_pairs(request, pairs)
    elif _log_shows_logger(request):
        target, contexts = request.target, request.contexts
        lists_actions = isinstance(target, Policy) and target._actions(contexts) is not None
        reach = reach_of(target, contexts) if isinstance(target, Policy) and lists_actions else None
        if actions is None and (stated := _logged_table(request, probability)) is not None:
            actions = stated.columns
        LoggedOverlap(request, probability, propensity, choices, actions, reach).note()
    exacts = [] if request.assumptions.estimated else pairs
    rows = RowRatios(divide_ratio(probability, propensity), choices, propensity, exacts)
    return within_sources(request, rows, probability, _each_logger(request)) if request.pools and trusted else rows
