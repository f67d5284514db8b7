"""The design beside the usual ways to log."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._logs.contexts import Contexts
from .._ratios.action_tables import ActionTable
from .._types import Array
from .allocation import Problem, Solution, allocate
from .history import History
from .policies import Members

DESIGN, MIXTURE, ARMS, EPSILON = "design", "even mixture", "A/B/n test", "epsilon-greedy"
_Logger = Callable[[Problem, Array], Array]
"""From the policies in some contexts, and the actions on offer there."""


def _even(offered: Array) -> Array:
    return offered / offered.sum(axis=1, keepdims=True)


def _loggers(problem: Problem, offered: Array, solution: Solution, budget: float) -> tuple[dict[str, _Logger], float]:
    """Each way at the same budget; and the share of rows that an A/B/n test gives to the candidates."""
    count, changed = len(problem.candidates), np.mean([problem.changed(each) for each in problem.candidates])
    split = min(budget / changed, count / (count + 1))
    epsilon = min(budget / max(problem.changed(_even(offered)), 1e-100), 1)
    return {
        DESIGN: lambda own, _: allocate(own, solution),
        MIXTURE: lambda own, _: own.mixture(solution.share),
        ARMS: lambda own, _: (1 - split) * own.baseline + split * own.candidates.mean(axis=0),
        EPSILON: lambda own, available: (1 - epsilon) * own.baseline + epsilon * _even(available),
    }, split


def _logged_losses(loggers: dict[str, _Logger], members: Members, history: History, sign: int) -> pd.Series:
    totals = pd.Series(0.0, list(loggers))
    for rows, chunk in history.contexts.chunks(len(members.actions) * len(members.candidates)):
        actions, problem = members.problem(chunk)
        baseline, offered = ActionTable(actions, problem.baseline), members.offered(chunk, actions)
        for name, logger in loggers.items():
            totals[name] += history.loss(ActionTable(actions, logger(problem, offered)), baseline, rows, sign).sum()
    return totals / history.contexts.n


class Solved(NamedTuple):
    members: Members
    contexts: Contexts
    actions: pd.Index
    problem: Problem
    solution: Solution
    budget: float


def compare_ways(solved: Solved, history: History | None, sign: int) -> pd.DataFrame:
    """All but the A/B/n test are analysed by paired importance weights. That one compares its arms' means."""
    members, problem, count = solved.members, solved.problem, len(solved.problem.candidates)
    offered = members.offered(solved.contexts, solved.actions)
    loggers, split = _loggers(problem, offered, solved.solution, solved.budget)
    tables = {name: logger(problem, offered) for name, logger in loggers.items()}
    variances = pd.Series({name: problem.lift_variances(table).max() for name, table in tables.items()})
    changed = pd.Series({name: problem.changed(table) for name, table in tables.items()})

    reward_variance = members.variances.overall if history is None else history.rewards.var() or 1.0
    variances[ARMS] = reward_variance * (count / split + 1 / (1 - split))
    changed[ARMS] = split * np.mean([problem.changed(each) for each in problem.candidates])
    rows = variances / variances[DESIGN]
    losses = changed if history is None else _logged_losses(loggers, members, history, sign)
    return pd.DataFrame({"rows": rows, "changed": changed, "reward_given_up": rows * losses}).rename_axis("way")
