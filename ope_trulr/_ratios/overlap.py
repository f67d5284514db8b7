"""How a target overlaps with a logger that only the log describes: exact support, and limits on the ratios."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._labels import match, union
from .._logs.contexts import Contexts
from .._logs.distributions import distribution
from .._logs.offers import offers
from .._memo import as_key
from .._samples.assumptions import Support
from .._types import Array
from .action_tables import ActionTable
from .choices import Listed
from .designs import (
    SAME_ACTIONS,
    SAMPLED,
    TWO_ACTIONS,
    Overlap,
    Reach,
    design_of,
    extremes_by,
    fixed_limits,
    may_have_design,
    shown_reach,
    summary_by_action,
)
from .policy import Policy
from .policy_pairs import reach_of
from .probabilities import TargetRows, logged_propensity, target_choices, target_rows
from .request import Request


def logger_table(contexts: Contexts, propensities: Array) -> ActionTable | None:
    """The logger's probability of every action, where the log states it, or shows a fixed allocation or two actions."""
    if (stated := distribution(contexts, "propensity", propensities)) is not None:
        return ActionTable(stated.columns, stated.to_numpy())
    codes, labels = contexts.coded_actions
    summary = summary_by_action(codes, labels, propensities)
    if (design := design_of(summary)) == "fixed":
        return ActionTable(labels, np.broadcast_to(summary["least"].to_numpy(), (codes.size, len(labels))))
    if design == "two actions":
        first = np.where(codes == 0, propensities, 1 - propensities).clip(0, 1)
        return ActionTable(labels, np.column_stack([first, 1 - first]))
    return None


def _summary(request: Request, propensities: Array) -> pd.DataFrame | None:
    """By action. None where the actions are no labels, or where some of the rows already rule out a design."""
    contexts = request.contexts
    try:
        if contexts.n > 20 * SAMPLED:
            some = contexts.subset(np.arange(SAMPLED)).coded_actions
            if not may_have_design(summary_by_action(*some, propensities[:SAMPLED])):
                return None
        codes, labels = contexts.coded_actions
    except TypeError:  # Such as lists.
        return None
    return None if labels.hasnans else summary_by_action(codes, labels, propensities, request.log.counts)


@dataclass(frozen=True)
class _Against:
    """The target against a table that the log holds. There is no `overlap` where the log lacks that table."""

    overlap: Overlap | None = None
    basis: str | None = None

    def __getitem__(self, rows: Array) -> _Against:
        return _Against(self.overlap and self.overlap[rows], self.basis)


def _overlap(request: Request, logger: pd.DataFrame) -> Overlap | None:
    """None where the target does not list its actions."""
    if not isinstance(target := target_choices(request), Listed):
        return None
    labels = union(logger.columns, target.labels)
    wanted = ActionTable(target.labels, target.table).over(labels)
    return Overlap.of(wanted, ActionTable(logger.columns, logger.to_numpy()).over(labels))


def _against_logger(request: Request) -> _Against:
    if (logger := distribution(request.contexts, "propensity", logged_propensity(request).values)) is None:
        return _Against()
    if overlap := _overlap(request, logger):
        return _Against(overlap)
    return _Against(Overlap.of(np.ones(logger.shape), logger.to_numpy()), SAME_ACTIONS)


def _against_offers(request: Request) -> _Against:
    offered = offers(request.contexts)
    return _Against(None if offered is None else _overlap(request, offered))


def _has_others(target: TargetRows, summary: pd.DataFrame) -> bool:
    """Whether the target takes an action that the log never shows."""
    return target.actions is not None and bool((match(target.actions, summary.index) < 0).any())


def _under_fixed_allocation(request: Request, target: TargetRows, summary: pd.DataFrame) -> Support:
    contexts, policy = request.contexts, request.target
    if target.actions is None:
        least, most = extremes_by(contexts.coded_actions[0], target.probabilities)
        logged = Reach(pd.Series(least, summary.index), pd.Series(most, summary.index))
        reach = shown_reach(logged, sequences=request.log.layout is not None)
        return Support() if reach is None else Support(limits=fixed_limits(summary, reach))
    if _has_others(target, summary) and isinstance(choices := target_choices(request), Listed):
        unlogged = match(choices.labels, summary.index) < 0
        if mass := float(choices.table[:, unlogged].sum(axis=1).mean()):
            return Support(mass)
    if isinstance(policy, Policy) and policy._actions(contexts) is not None:
        return Support(0.0, fixed_limits(summary, reach_of(policy, contexts)))
    return Support(0.0, fixed_limits(summary, None))


def _if_fixed(request: Request) -> Support | None:
    """Where the allocation is fixed and covers a policy in any context, and so in any segment."""
    target, summary = request.of_target(target_rows), _summary(request, logged_propensity(request).values)
    is_listed = isinstance(request.target, Policy) and target.actions is not None
    if summary is None or design_of(summary) != "fixed" or not is_listed or _has_others(target, summary):
        return None
    return _under_fixed_allocation(request, target, summary)


def _of_whole_log(request: Request) -> Support | None:
    """For a segment that shows every action, as far as it has the same."""
    if request.part is None or request.behaviors:
        return None
    whole = request.part.whole
    support = whole.memo.once((_if_fixed, as_key(whole.target)), partial(_if_fixed, whole))
    return (
        support if support and len(request.contexts.coded_actions[1]) == len(whole.contexts.coded_actions[1]) else None
    )


def logged_support(request: Request, target: TargetRows, propensities: Array) -> Support:
    if (shared := _of_whole_log(request)) is not None:
        return shared
    summary = _summary(request, propensities)
    design = None if summary is None else design_of(summary)
    if summary is not None and design == "fixed":
        return _under_fixed_allocation(request, target, summary)
    stated = request.of_loggers(_against_logger)
    if stated.overlap:
        return stated.overlap.support(stated.basis)
    if summary is not None and design == "two actions" and not _has_others(target, summary):
        wanted, logged = (np.column_stack([p, 1 - p]).clip(0) for p in (target.probabilities, propensities))
        return Overlap.of(wanted, logged).support(TWO_ACTIONS)
    offered = request.of_target(_against_offers).overlap
    if offered and offered.unsupported_mass:
        return Support(offered.unsupported_mass, unsupported_rows=offered.unsupported)
    return Support()
