"""Choosing within a budget: the action with the highest predicted reward, less a price times its cost.

The price is the multiplier of the linear programme that maximises the mean reward at a given mean cost.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._checks import check_number, suggest
from .._inference.betting.wealth import gaffke_bound
from .._labels import examples, match
from .._ratios.action_tables import best_columns
from .._samples.points import Points
from .._types import Array

_POINTS = 11
"""On the frontier, from the least spend to that with no budget."""
_OVERSPENDS = 0.05
"""The share of logs whose policy may exceed the budget on new rows."""
_LOG_PRICES = 30.0
"""The price is sought within this much, in logs, of the one at which scores and costs vary alike."""


def costs_by_action(costs: Mapping[Hashable, float], actions: pd.Index) -> Array:
    """An action that is left out costs nothing."""
    if not isinstance(costs, Mapping) or not costs:
        raise ValueError(f"costs must be a dict from actions to what each costs; got {costs!r}.")
    found = np.zeros(len(actions))
    for (action, cost), place in zip(costs.items(), match(list(costs), actions), strict=True):
        if place < 0:
            raise ValueError(
                f"costs names the action {action!r}, which the log never shows.{suggest(action, actions)} Its "
                f"actions: {examples(actions)}."
            )
        found[place] = check_number(cost, f"The cost of {action!r}", 0, closed="[")
    return found


def rounded_up(budget: float, step: float) -> float:
    """To the second digit of the `step`."""
    decimals = 1 - math.floor(math.log10(step))
    nearest = round(float(budget), decimals)
    return nearest if nearest >= budget else round(nearest + 10.0**-decimals, decimals)


def priced_choices(scores: Array, penalties: Array, offered: Array | None) -> Array:
    """Penalties count from the least on offer, so that the scores still decide among the cheapest at any price."""
    least = penalties.min() if offered is None else np.where(offered, penalties, np.inf).min(axis=1, keepdims=True)
    return best_columns(scores - (penalties - least), offered)


@dataclass(frozen=True)
class Spending:
    """What a model's choices cost at each price, in rows whose scores do not follow their own rewards."""

    scores: Array
    costs: Array
    offered: Array | None
    weights: Array
    groups: Array

    def choices(self, price: float) -> Array:
        return priced_choices(self.scores, price * self.costs, self.offered)

    def limit(self, chosen: Array) -> float:
        """An upper confidence limit on the mean cost of these choices. A single action's cost is known."""
        costs = self.costs[chosen]
        return float(costs[0]) if np.ptp(costs) == 0 else self._upper_limit(chosen)

    def _upper_limit(self, chosen: Array) -> float:
        """Gaffke's bound on what is saved, which for two costs is Clopper and Pearson's. Rows count by their worth."""
        shares, costs, dearest = self.weights / self.weights.sum(), self.costs[chosen], float(self.costs.max())
        deviations = costs - shares @ costs
        variance = float(np.sum(np.bincount(self.groups, shares * deviations) ** 2))
        groups = 1 / float(np.sum(np.bincount(self.groups, shares) ** 2))
        worth = min(float(shares @ deviations**2) / variance, costs.size) if np.ptp(costs) and variance else groups
        counts = worth * np.bincount(chosen, shares, self.costs.size)
        return dearest - gaffke_bound(Points(dearest - self.costs[counts > 0], counts[counts > 0]), _OVERSPENDS)

    @cached_property
    def _typical_price(self) -> float:
        return (np.ptp(self.scores) or 1) / (np.ptp(self.costs) or 1)

    @cached_property
    def least(self) -> float:
        costs = self.costs[self.choices(self._typical_price * math.exp(_LOG_PRICES))]
        return float(costs[0] if np.ptp(costs) == 0 else np.average(costs, weights=self.weights))

    def budgets(self) -> Array:
        """In round figures, so that the one that is picked can be typed again."""
        most = max(self.limit(self.choices(0)), self.least)
        step = (most - self.least) / (_POINTS - 1) or most or 1
        return np.unique([rounded_up(each, step) for each in np.linspace(self.least, most, _POINTS)])

    def price(self, budget: float) -> float:
        """The lowest that keeps the budget; or one at which only the cheapest actions are chosen."""
        if self.limit(self.choices(0)) <= budget:
            return 0.0
        too_low, enough = -_LOG_PRICES, _LOG_PRICES
        while budget > self.least and enough - too_low > 1e-6:
            middle = (too_low + enough) / 2
            if self._upper_limit(self.choices(self._typical_price * math.exp(middle))) <= budget:
                enough = middle
            else:
                too_low = middle
        return self._typical_price * math.exp(enough)
