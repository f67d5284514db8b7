"""What the runs chose in each row: a policy for the core to evaluate, the error that runs add, and the curve."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._labels import union
from .._logs.contexts import Contexts
from .._logs.log import Log
from .._notes import Note, Option
from .._ratios.action_tables import ActionTable
from .._ratios.policy import Policy
from .._samples.assumptions import Finding, Premises
from .._samples.learning import Learning
from .._types import Array
from .reach import SLIGHT_SHARE, Reach

_PERIODS = 10
_GRAVE_SHARE = 0.25
"""Of the learner's decisions, that a cap kept from it. The allowance for it then outweighs the noise in
benchmarks/replay.py."""
_CAVEAT = "the learner is replayed, and one real run can do better or worse than this average"


class Terms(NamedTuple):
    """On which a learner was replayed."""

    horizon: int
    batch_size: int
    reach: Reach
    capped_share: float
    greater_is_better: bool


def _variance_between_runs(scores: Array, runs: Array) -> float:
    """Of the runs' true values: that of their mean scores, less the part that the rows' own noise explains."""
    sizes = np.bincount(runs)
    kept = sizes > 1
    if kept.sum() < 2:
        return 0.0
    sums, squares, sizes = np.bincount(runs, scores)[kept], np.bincount(runs, scores**2)[kept], sizes[kept]
    means = sums / sizes
    noise = (squares / sizes - means**2) / (sizes - 1)
    return max(float(np.var(means, ddof=1) - noise.mean()), 0.0)


def _less_other_shuffles(scores: Array) -> Array:
    """A row's scores in the other shuffles share much of its noise, and nothing of this run's luck."""
    others = len(scores) - 1
    return scores - (scores.sum(axis=0) - scores) / others if others else scores


class Scored(Policy):
    """The arrays have a row for each shuffle, and a column for each row of the log."""

    def __init__(self, table: ActionTable, chosen: Array, decisions: Array, runs: Array, terms: Terms) -> None:
        self.table = table
        """The mean over the shuffles."""
        self.chosen = chosen
        """The learner's probability of the logged action."""
        self.decisions, self.runs, self.terms = decisions, runs, terms

    def of_rows(self, rows: Array) -> Scored:
        table = ActionTable(self.table.actions, self.table.values[rows])
        return Scored(table, self.chosen[:, rows], self.decisions[:, rows], self.runs[:, rows], self.terms)

    def _actions(self, contexts: Contexts) -> pd.Index:
        """A learner may know only some of the logged actions."""
        return union(self.table.actions, contexts.coded_actions[1])

    def _table(self, contexts: Contexts) -> ActionTable:
        return ActionTable(self.table.actions, self.table.values[contexts.positions])

    @property
    def _run_count(self) -> int:
        return int(self.runs.max()) + 1

    @property
    def _separate_runs(self) -> float:
        """As many as share no row. By Hoeffding's bound on a U-statistic, all the runs vary no more than so many."""
        return min(max(self.terms.reach.decisions / self.terms.horizon, 1), self._run_count)

    def _sentences(self, log: Log) -> Iterator[str]:
        terms = self.terms
        updates = "after each" if terms.batch_size == 1 else f"after every {terms.batch_size:,}"
        yield (
            f"The value is the learner's mean over its first {terms.horizon:,} decisions. It learns {updates}, and "
            "was not trained on these rows beforehand."
        )
        if log.time is None:
            yield "The rows are exchangeable, so that the learner may meet them in any order."
        else:
            yield (
                "The learner's decisions are spread evenly over the log's period, in order, so it meets any drift "
                "within its horizon. The value is for that period, and for no other."
            )
        if not terms.greater_is_better:
            yield "The learner seeks high rewards, so it is given 1 less a cost from 0 to 1, and any other negated."

    def _of_the_cap(self, gains: Array) -> Iterator[Finding]:
        """The cap slows the learning of some decisions, so it can cost about that share of all that is learnt."""
        share = self.terms.capped_share
        shift = share * abs(float(gains[gains.size // 2 :].mean() - gains[0]))
        if share <= SLIGHT_SHARE:
            yield Finding(None, shift=shift)
            return
        message = Note(
            "With ratios capped at {cap:.3g}, the learner missed {share:.0%} of its decisions, those that the logger "
            "seldom makes. It may learn otherwise in use. Shorten {horizon}, and raise {option}.",
            cap=self.terms.reach.cap,
            share=share,
            horizon=Option("horizon"),
            option=Option("ratio_cap"),
        )
        yield Finding("unreliable" if share > _GRAVE_SHARE else "caution", message, shift=shift)

    def learning(self, log: Log, propensities: Array) -> tuple[Learning, Premises]:
        terms, unit = self.terms, float(np.ptp(log.rewards)) or 1.0
        weights = self.chosen / propensities * (1.0 if log.weights is None else log.weights / log.weights.mean())
        level = float(np.sum(weights @ log.rewards) / (weights.sum() or 1))
        scores = weights * ((log.rewards - level) / unit)
        paired = _less_other_shuffles(scores)

        edges = np.unique(np.linspace(0, terms.horizon, _PERIODS + 1).round().astype(int))
        periods, means, variances = np.searchsorted(edges, self.decisions, side="right") - 1, [], []
        for period in range(edges.size - 1):
            inside = periods == period
            count = max(int(inside.sum()), 1)
            means.append(float(scores[inside].sum()) / count)
            influence = np.where(inside, scores - means[-1], 0.0).sum(axis=0) / count
            between = _variance_between_runs(paired[inside], self.runs[inside])
            variances.append(float(influence @ influence) + between / self._separate_runs)
        gains = unit * (np.array(means) - np.average(means, weights=np.diff(edges)))

        between = _variance_between_runs(paired.ravel(), self.runs.ravel())
        findings = Finding(None, noise=unit * math.sqrt(between / self._separate_runs)), *self._of_the_cap(gains)
        learning = Learning(
            edges=edges,
            gains=gains,
            errors=unit * np.sqrt(variances),
            runs=self._run_count,
            longest_horizon=terms.reach.longest_horizon,
            ratio_cap=terms.reach.cap,
            capped_share=terms.capped_share,
        )
        return learning, Premises(tuple(self._sentences(log)), (_CAVEAT,), findings, provisos=(_CAVEAT,))
