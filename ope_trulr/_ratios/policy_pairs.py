"""What follows from a target and its loggers where all list their actions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .._labels import match, union
from .._logs.contexts import Contexts
from .._logs.offers import offers
from .._samples.assumptions import Limits
from .._types import Array
from ..theory._divergences import log_categorical
from .designs import Overlap, Reach
from .policy import Policy, aligned_table


@dataclass
class PolicyPair:
    """An `Exact` over the logged contexts, for a target and a mixture of loggers that all list their actions."""

    target: Policy
    behaviors: list[Policy]
    shares: Array
    contexts: Contexts

    @property
    def actions(self) -> pd.Index:
        own, *others = (policy._all_actions(self.contexts) for policy in (self.target, *self.behaviors))
        return union(own, *others)

    def tables(self) -> Iterator[tuple[Array, Array, Array]]:
        """(rows, the target's probabilities, the behaviour's), a chunk at a time."""
        actions = self.actions
        for rows, chunk in self.contexts.chunks(len(actions)):
            mixed = np.zeros((rows.size, len(actions)))
            for share, behavior in zip(self.shares, self.behaviors, strict=True):
                mixed += share * aligned_table(behavior, chunk, actions)
            yield rows, aligned_table(self.target, chunk, actions), mixed

    def alpha_limit(self) -> float:
        return math.inf

    def log_divergence(self, alpha: float) -> float:
        totals = [log_categorical(target, behavior, alpha) for _, target, behavior in self.tables()]
        return float(logsumexp(totals)) - math.log(self.contexts.size)

    def reward_norm(self, p: float) -> None:
        return None

    def overlap(self) -> Overlap:
        max_ratios, unsupported = np.zeros((2, self.contexts.size))
        for rows, target, behavior in self.tables():
            own = Overlap.of(target, behavior)
            max_ratios[rows], unsupported[rows] = own.max_ratios, own.unsupported
        return Overlap(max_ratios, unsupported)


def reach_of(policy: Policy, contexts: Contexts) -> Reach:
    """Where not every action is on offer, one that is may get anything up to 1."""
    actions = policy._all_actions(contexts)
    limits = policy._reach(actions) if offers(contexts) is None else (0.0, 1.0)
    return Reach(*(pd.Series(each, actions, dtype=float) for each in limits))


def derived_limits(target: Policy, behaviors: list[Policy], contexts: Contexts) -> Limits:
    """On the ratios that the policies' form allows in any context."""
    (least, most), low, high = reach_of(target, contexts), 1.0, 1.0
    for logger in (reach_of(behavior, contexts) for behavior in behaviors):
        places = match(most.index, logger.most.index)
        floor, ceiling = (np.where(places >= 0, each.to_numpy()[places], 0) for each in logger)
        if (floor[most > 0] == 0).any():
            return Limits()
        high = max(high, float((most / floor)[most > 0].max()))
        low = min(low, float((least / ceiling).min())) if (places >= 0).sum() == len(logger.most) else 0.0
    return Limits(high * 1.002, min_ratio=low / 1.002)  # Logged propensities may be off by a thousandth.
