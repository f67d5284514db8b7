"""The randomisation check: with right propensities, nothing known beforehand predicts which action was drawn.

For an action a with probability p, the residual 1{A = a} - p has mean 0 given the past. Where p is known only for the
logged action, 1{A = a} / p - 1 serves, as does the candidate's ratio less 1. Those two have a mean below 0 wherever
the logger never does what they ask for, so for them only an excess counts. Each test is the score test of one
residual against one feature, with a cluster-robust variance. docs/assumptions.md gives the method.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from .._labels import NO_NUMBER
from .._ratios.designs import design_of, summary_by_action
from .._times import parse_times
from .._types import Array
from .rows import CheckedRows

_MOST_ACTIONS = 10
"""The commonest are tested one by one."""
_LEVELS = 8
_SAMPLED = 5000
"""Rows that give a column's quantiles."""
_DRAWN_TOGETHER = 4.0
"""Standard errors, from which a cluster's actions are taken to depend on each other."""


class Levels(NamedTuple):
    """A column in a few levels, counted from 0."""

    codes: Array
    size: int
    ordered: bool

    @classmethod
    def as_written(cls, column: Array | pd.Series) -> Levels:
        """For a column of a file, whose numbers and times may be text."""
        values = pd.Series(column).infer_objects()
        if values.dtype.kind in "biufmM":
            return cls.of(values)
        try:
            codes, distinct = pd.factorize(values.mask(values.isin(NO_NUMBER)))
            parse_times(np.asarray(distinct[:_LEVELS]), None)  # Mere words fail here, and quickly.
            ordered = parse_times(np.asarray(distinct), None).values
        except (TypeError, ValueError, IndexError):
            return cls.of(values)
        return cls.of(np.where(codes < 0, np.nan, ordered[codes]))

    @classmethod
    def of(cls, column: Array | pd.Series, most: int = _LEVELS) -> Levels:
        """Numbers and dates by their quantiles, and anything else by its commonest values. Gaps come last."""
        values = pd.Series(column).infer_objects()
        if values.dtype.kind in "mM":
            values = (values - values.min()).dt.total_seconds()
        if values.dtype.kind in "biuf" and values.notna().any():
            numbers = values.to_numpy(dtype=float, na_value=np.nan)
            known = numbers[~np.isnan(numbers)]
            edges = np.quantile(known[:: known.size // _SAMPLED + 1], np.arange(1, most) / most, method="lower")
            edges = np.unique([*edges, np.nextafter(edges[0], -np.inf)])  # So a rare low value has its own level.
            codes = np.where(np.isnan(numbers), edges.size + 1, np.searchsorted(edges, numbers))
            return cls(codes, edges.size + 2, ordered=True)
        try:
            codes = pd.factorize(values, use_na_sentinel=False)[0]
        except TypeError:  # Such as lists.
            codes = pd.factorize(values.map(str))[0]
        ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
        return cls(np.minimum(ranks, most)[codes], min(ranks.size, most + 1), False)


@dataclass(frozen=True)
class Residual:
    action: Hashable
    """None for the candidate's ratio."""
    values: Array
    variances: Array
    """What the propensities imply, where `exact`; and else the log's average."""
    exact: bool
    """Whether its mean is 0, and not merely at most 0."""
    expected: float
    """The mean of what was subtracted."""
    share: float
    """Of the decisions that concern it, under the candidate or the logger, whichever is more."""


class Mismatch(NamedTuple):
    """How much more often an action was drawn than the propensities imply, as a share of that."""

    residual: Residual
    excess: float
    error: float

    @property
    def doubt(self) -> float:
        """As a share of the rewards' range, since rows that are lost may have earned anything."""
        probability = self.residual.expected if self.residual.exact else 0.5
        lost = abs(self.excess) / (1 - probability)  # The share of the action's rows whose loss would do it.
        return self.residual.share * lost


class Randomisation:
    """`uses_actions` is False where the target is a column, and the action column may then be a coarse one."""

    def __init__(self, rows: CheckedRows, uses_actions: bool) -> None:
        self.rows, self.uses_actions = rows, uses_actions
        self.counts = np.ones(rows.ratios.size) if rows.counts is None else rows.counts
        self.weights = self.counts if rows.weights is None else self.counts * (rows.weights / rows.weights.max())

    def mean(self, values: Array) -> float:
        return float(self.weights @ values / self.weights.sum())

    def _inverse(self, action: Hashable, ratios: Array, share: float) -> Residual:
        values = ratios - 1
        return Residual(action, values, np.full(values.size, self.mean(values**2)), False, 1.0, share)

    def _of_actions(self, codes: Array, labels: pd.Index, propensities: Array) -> Iterator[Residual]:
        summary = summary_by_action(codes, labels, propensities, self.weights)
        design = (self.rows.design or design_of(summary)) if len(labels) > 1 else None
        commonest = np.argsort(-summary["rows"].to_numpy(), kind="stable")[:_MOST_ACTIONS]
        for code in commonest[:1] if design and len(labels) == 2 else commonest:
            taken = codes == code
            share = 1.0 if len(labels) == 2 else max(self.mean(taken), self.mean(taken * self.rows.truncated_ratios))
            if design is not None:
                otherwise = summary["least"].iloc[code] if design == "fixed" else 1 - propensities
                p = np.where(taken, propensities, otherwise) / (summary["least"].sum() if design == "fixed" else 1)
                yield Residual(labels[code], taken - p, p * (1 - p), True, self.mean(p), share)
            elif self.uses_actions:
                yield self._inverse(labels[code], taken / np.maximum(propensities, self.rows.n**-0.5), share)

    @cached_property
    def candidate(self) -> Residual:
        """Truncation can only lower its mean."""
        return self._inverse(None, self.rows.truncated_ratios, 1.0)

    @cached_property
    def residuals(self) -> list[Residual]:
        actions, propensities = self.rows.complete_actions, self.rows.propensities
        found = [] if actions is None or propensities is None else list(self._of_actions(*actions, propensities))
        return [each for each in (*found, self.candidate) if each.variances.max() > 1e-12]

    def sameness(self, residual: Residual) -> float:
        """The residual's correlation within clusters: 1 where the action was drawn once for each."""
        if (clusters := self.rows.clusters) is None:
            return 0.0
        sizes = np.maximum(np.bincount(clusters, self.counts), 1)
        means = np.bincount(clusters, self.counts * residual.values) / sizes
        within = self.counts @ (residual.values - means[clusters]) ** 2
        expected = self.counts @ (residual.variances * (1 - 1 / sizes[clusters]))
        return float(np.clip(1 - within / expected, 0, 1)) if expected > 0 else 0.0

    @cached_property
    def _squared_weights(self) -> Array:
        """Summed over the events of each row."""
        return self.weights**2 / np.maximum(self.counts, 1)

    def _independent(self, squares: Array, levels: Levels) -> Array:
        return np.diag(np.bincount(levels.codes, self._squared_weights * squares, levels.size))

    def _clustered(self, values: Array, levels: Levels) -> Array:
        """The covariance of the sums by level, where only clusters are independent."""
        if (clusters := self.rows.clusters) is None:
            return self._independent(values**2, levels)
        shape = clusters.max() + 1, levels.size
        sums = sparse.csr_matrix((self.weights * values, (clusters, levels.codes)), shape)
        return (sums.T @ sums).toarray()

    def _scores(self, residual: Residual, levels: Levels, features: Array) -> tuple[Array, Array]:
        """The residual's sum against each feature, which has a value for each level; and the standard errors.

        The sandwich variance is too small where a rare action has not come up, so the implied one is its floor.
        """
        implied = self._independent(residual.variances, levels)
        if sameness := self.sameness(residual):
            implied = (1 - sameness) * implied + sameness * self._clustered(np.sqrt(residual.variances), levels)
        variances = [
            np.sum(features * (each @ features), axis=0) for each in (implied, self._clustered(residual.values, levels))
        ]
        sums = np.bincount(levels.codes, self.weights * residual.values, levels.size) @ features
        return sums, np.sqrt(np.maximum(np.maximum(*variances), 1e-300))

    def _p_value(self, residual: Residual, levels: Levels, features: Array) -> float:
        """The least over the features, times their number."""
        sums, errors = self._scores(residual, levels, features)
        tails = 2 * ndtr(-np.abs(sums) / errors) if residual.exact else ndtr(-sums / errors)
        return float(tails.min() * tails.size)

    @property
    def design_effect(self) -> float:
        """Of the candidate's mean ratio."""
        everywhere, values = Levels(np.zeros(self.weights.size, int), 1, False), self.candidate.values
        independent = self._independent(values**2, everywhere).item()
        return max(self._clustered(values, everywhere).item() / independent, 1.0) if independent else 1.0

    def mismatch(self, level: float) -> Mismatch | None:
        """Over the whole log, as in a sample-ratio mismatch."""
        everywhere, constant = Levels(np.zeros(self.weights.size, int), 1, False), np.ones((1, 1))
        p_values = [self._p_value(each, everywhere, constant) for each in self.residuals]
        if not p_values or min(p_values) * len(p_values) > level:
            return None
        # An action says more about the cause than the candidate's ratio does.
        order = np.argsort(p_values, kind="stable")
        rejected = [self.residuals[i] for i in order if p_values[i] * len(p_values) <= level]
        residual = next((each for each in rejected if each.action is not None), rejected[0])
        expected = self.weights.sum() * residual.expected
        return Mismatch(residual, *(float(each[0]) / expected for each in self._scores(residual, everywhere, constant)))

    def predicts_action(self, levels: Levels) -> float:
        """The p-value for a column. It is tested level by level, and for a trend if its levels have an order."""
        return self._least_p_value(levels, self.residuals)

    def _least_p_value(self, levels: Levels, residuals: list[Residual]) -> float:
        shares = np.bincount(levels.codes, self.weights, levels.size) / self.weights.sum()
        filled = np.flatnonzero(shares)
        if filled.size < 2 or not residuals:
            return 1.0
        each_level, ranks = np.eye(levels.size)[:, filled], (np.cumsum(shares) - shares / 2)[:, None]
        p_values = []
        for residual in residuals:
            if residual.exact:
                families = [(each_level - shares[filled])[:, : 1 if filled.size == 2 else None], ranks - 0.5]
            else:  # An excess in the whole log is no fault of this column's.
                residual = replace(residual, values=residual.values - max(self.mean(residual.values), 0))
                families = [each_level, np.hstack([ranks, 1 - ranks])]
            families = families if levels.ordered and filled.size > 2 else families[:1]
            p_values.append(len(families) * min(self._p_value(residual, levels, each) for each in families))
        # Where the actions' own residuals are exact, the candidate's adds tests and little else.
        tested = p_values[:-1] if residuals[0].exact and residuals[-1].action is None else p_values
        return min(tested or p_values) * len(tested or p_values)

    def predicts_given_reward(self, column: Levels) -> float:
        """The same among rows of like reward. A column that only follows the reward then predicts nothing."""
        alike = Levels.of(self.rows.rewards).codes
        sizes = np.maximum(np.bincount(alike, self.weights), 1e-300)

        def centred(residual: Residual) -> Residual:
            means = np.bincount(alike, self.weights * residual.values) / sizes
            return replace(residual, values=residual.values - means[alike])

        return self._least_p_value(column, list(map(centred, self.residuals)))

    def later_columns(self, columns: Iterable[pd.Series], level: float) -> list[int]:
        """The positions of those that predict the action.

        Half of the `level` is shared evenly. The other half goes by how much of the reward a column explains, as
        such columns do the most harm.
        """
        centred = (self.rows.rewards - self.rows.rewards.mean()) / (np.ptp(self.rows.rewards) or 1)
        p_values, explained = [], []
        for column in columns:
            levels = Levels.of(column)
            p_values.append(self.predicts_action(levels))
            sums, sizes = np.bincount(levels.codes, centred), np.maximum(np.bincount(levels.codes), 1)
            explained.append(float(np.sum(sums**2 / sizes)) + 1e-12)
        shares = (1 / max(len(p_values), 1) + np.array(explained) / sum(explained)) / 2
        return np.flatnonzero(np.array(p_values) < level * shares).tolist()

    def carry_over(self, centred: Callable[[Array], Array] | None = None) -> tuple[float, float]:
        """The p-value of a cluster's other actions against each row's reward; and what they add to the mean reward.

        It says nothing where a cluster's actions are not drawn apart. `centred` may remove more than the mean.
        """
        rows, residual = self.rows, self.candidate
        if (clusters := rows.clusters) is None or rows.counts is not None:
            return 1.0, 0.0
        drawn, rewards = (
            centred(each) if centred else each - self.mean(each) for each in (residual.values, rows.rewards)
        )
        unit, own = np.ptp(rewards) or 1.0, self.weights * drawn
        others = np.bincount(clusters, own)[clusters] - own

        def score(values: Array) -> float:
            sums = np.bincount(clusters, others * self.weights * values)
            variance = max(sums @ sums, np.sum((others * self.weights) ** 2) * self.mean(values**2))
            return float(sums.sum() / math.sqrt(variance)) if variance > 0 else 0.0

        if not drawn.any() or abs(score(drawn)) > _DRAWN_TOGETHER:
            return 1.0, 0.0
        rewards = rewards - drawn * self.mean(drawn * rewards) / self.mean(drawn**2)  # Less the row's own effect.
        return 2 * float(ndtr(-abs(score(rewards / unit)))), self.mean(others * rewards)
