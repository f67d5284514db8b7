"""The policies that training leaves to choose from: the advised one, the best single action, and the frontier's."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._text import plain
from .._types import Array
from .budget import Spending, rounded_up
from .choosers import Ranking
from .rule import LearnedRule
from .training import Trained


class Options(NamedTuple):
    advised: LearnedRule
    single: LearnedRule
    """The best single action that the budget allows."""
    frontier: dict[float, LearnedRule]
    """By budget, in rising order."""

    @property
    def advises_single(self) -> bool:
        return isinstance(self.advised.chooser, Ranking)


def _always(rule: LearnedRule, ranking: Ranking) -> LearnedRule:
    return replace(rule, chooser=ranking, encoder=None)


def _spend(spending: Spending, single: LearnedRule) -> float:
    return spending.limit(single.choose(single.scores(spending.scores), spending.offered))


def _affordable(ranking: Ranking, costs: Array, budget: float) -> Ranking:
    """Actions over the budget come last, the cheapest of them first."""
    return Ranking(np.where(costs <= budget, ranking.scores, -1 - np.argsort(np.argsort(costs))))


def options_of(rule: LearnedRule, trained: Trained, budget: float | None) -> Options:
    single, spending = _always(rule, trained.ranking), trained.spending
    if spending is None:
        return Options(single if trained.prefers_single else rule, single, {})
    if budget is not None and budget < spending.least:
        raise ValueError(
            f"The cheapest actions cost {plain(spending.least, 4)} per row, which is over the budget of "
            f"{plain(budget, 6)}. The "
            "budget is a mean cost per row. Raise it."
        )
    budgets = [*spending.budgets(), *[budget] * (budget is not None)]
    frontier = {float(b): replace(rule, penalties=spending.price(b) * spending.costs) for b in budgets if b is not None}
    advised = frontier[max(frontier) if budget is None else budget]
    if trained.prefers_single:
        spend = _spend(spending, single)
        frontier[spend if spend in spending.costs else rounded_up(spend, spend / 10)] = single
        advised = single if budget is None or spend <= budget else advised
        frontier |= {} if budget is None else {budget: advised}
    if budget is not None and _spend(spending, single) > budget:
        single = _always(rule, _affordable(trained.ranking, spending.costs, budget))
    return Options(advised, single, dict(sorted(frontier.items())))
