"""Ratios from policies, or from the probabilities that a log holds."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._checks import divide_ratio
from .._samples.assumptions import Support
from .designs import Overlap
from .overlap import logged_support
from .policy_pairs import PolicyPair, derived_limits
from .probabilities import as_policy, each_logger, logged_propensity, loggers_of, target_choices, target_rows
from .request import Request, RowRatios
from .sources import within_sources


def policy_pairs(request: Request) -> list[PolicyPair]:
    """One pair for the whole log, or one per logger. None unless every policy lists its actions."""
    contexts, loggers = request.contexts, loggers_of(request)
    target = as_policy(request.target, contexts)
    if target is None or not loggers or any(policy._actions(contexts) is None for policy in (target, *loggers)):
        return []
    if request.pooled or len(loggers) == 1:
        return [PolicyPair(target, loggers, request.shares, contexts)]
    return [
        PolicyPair(target, [logger], np.ones(1), contexts.subset(np.flatnonzero(request.log.source == code)))
        for code, logger in enumerate(loggers)
    ]


def _sole_overlap(request: Request) -> Overlap:
    return policy_pairs(request)[0].overlap()


def _paired_support(request: Request, pairs: list[PolicyPair]) -> Support:
    """Limits that hold in any context come before those that hold in the logged ones."""
    if request.estimated:
        return Support(pairs[0].overlap().unsupported_mass)
    limits = derived_limits(pairs[0].target, loggers_of(request), request.contexts)
    if len(request.behaviors) > 1:
        return Support(max(pair.overlap().unsupported_mass for pair in pairs if pair.contexts.size), limits)
    overlap = request.of_loggers(_sole_overlap)
    return Support(overlap.unsupported_mass, limits) if limits.max_ratio else overlap.support()


def _log_shows_logger(request: Request) -> bool:
    """Whether its propensities and actions are one logger's, as they were drawn."""
    if request.estimated or request.continuous or len(request.behaviors) > 1:
        return False
    return request.contexts.action_column is not None and request.log.weights is None


def policy_ratios(request: Request) -> RowRatios:
    target, propensities = request.of_target(target_rows), logged_propensity(request)
    pairs = policy_pairs(request) if propensities.are_behaviors else []
    if pairs:
        support = _paired_support(request, pairs)
    elif _log_shows_logger(request):
        support = logged_support(request, target, propensities.values)
    else:
        support = Support()
    rows = RowRatios(
        divide_ratio(target.probabilities, propensities.values),
        partial(target_choices, request),
        propensities.values,
        target.premises + propensities.premises,
        support,
        exacts=() if request.estimated else pairs,
    )
    if request.pools and propensities.are_behaviors:
        return within_sources(request, rows, target.probabilities, request.of_loggers(each_logger).T)
    return rows
