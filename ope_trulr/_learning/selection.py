"""Choosing among objectives by a lower bound on rows that their training did not see."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._logs.contexts import take_rows
from .._ratios.action_tables import best_columns
from .._types import Array, Features, Model
from .choosers import Chooser, Ranking, learn
from .objectives import REWARD_MODEL, Experience, first_alike

STACKS = (
    ("logger", "rewarded"),
    ("logger", "rewarded", REWARD_MODEL),
    ("rewarded", REWARD_MODEL),
    ("truncated", REWARD_MODEL),
)
ERRORS = 2.0
"""Standard errors below the estimate, and by which a policy must lead a simpler one."""
Recipe = tuple[str, ...]
"""Objectives whose scores are added."""


class Bound(NamedTuple):
    value: float
    bound: float


def _spread(scores: Array) -> float:
    return float((scores - scores.mean(axis=1, keepdims=True)).std()) or 1.0


@dataclass(frozen=True)
class Stack:
    choosers: Sequence[Chooser]
    spreads: Sequence[float]

    def __call__(self, X: Features) -> Array:
        return np.sum([choose(X) / spread for choose, spread in zip(self.choosers, self.spreads, strict=True)], axis=0)


Blend = Stack
"""Its name in pickles of format 1."""


@dataclass(frozen=True)
class Validation:
    """The folds of the training rows, and what is known of the rows that they judge."""

    log: Experience
    folds: Sequence[tuple[Array, Array]]
    groups: Array

    @cached_property
    def rows(self) -> Array:
        return np.concatenate([judge for _, judge in self.folds])

    @cached_property
    def judged(self) -> Experience:
        return self.log.take(self.rows)

    @cached_property
    def _expected(self) -> Array:
        return np.vstack([self.log.take(teach).expected(self.log.numbers[judge]) for teach, judge in self.folds])

    def _ratios(self, chosen: Array) -> Array:
        log = self.judged
        return log.weights / log.weights.mean() * (chosen == log.actions) / np.maximum(log.propensities, 1e-12)

    def terms(self, chosen: Array) -> Array:
        """Their mean is the self-normalised, doubly robust value of the `chosen` actions."""
        log, rows, ratios = self.judged, np.arange(chosen.size), self._ratios(chosen)
        residuals = log.rewards - self._expected[rows, log.actions]
        return (
            log.weights / log.weights.mean() * self._expected[rows, chosen] + ratios / (ratios.mean() or 1) * residuals
        )

    def standard_error(self, terms: Array) -> float:
        deviations = terms - self.judged.weights / self.judged.weights.mean() * terms.mean()
        return float(np.linalg.norm(np.bincount(self.groups[self.rows], deviations))) / terms.size

    def lower_bound(self, chosen: Array, availability: float = 1.0) -> Bound:
        """`availability` is the share of rows in which the choice is on offer."""
        rewards, ratios = self.judged.rewards, self._ratios(chosen) / availability
        if not ratios.any():
            return Bound(float(rewards.min()), float(rewards.min()))
        terms = self.terms(chosen)
        # Neither a handful of matching rows, nor choices that the logger never makes, show their own noise.
        size = ratios.sum() ** 2 / (ratios @ ratios)
        unseen = max(1 - ratios.mean() * (1 + ERRORS / math.sqrt(size)), 0)
        error = math.hypot(self.standard_error(terms), float(rewards.std()) * math.hypot(1 / size, unseen))
        return Bound(float(terms.mean()), float(terms.mean()) - ERRORS * error)

    def leads(self, terms: Array, others: Array, errors: float = ERRORS) -> bool:
        """By so many standard errors of the paired difference."""
        return bool((terms - others).mean() > errors * self.standard_error(terms - others))

    def leads_the_logger(self, chosen: Array) -> bool:
        log = self.judged
        return self.leads(self.terms(chosen), log.weights / log.weights.mean() * log.rewards)

    def ranking(self) -> Ranking:
        """The single actions by their lower bounds, with scores from 0 to 1."""
        shares, size = self.judged.availability, self.rows.size
        bounds = [self.lower_bound(np.full(size, action), share).bound for action, share in enumerate(shares)]
        order = np.argsort(np.negative(bounds), kind="stable")
        return Ranking(1 - np.argsort(order) / order.size)


class Validated(NamedTuple):
    """For one model."""

    choices: Mapping[Recipe, Array]
    """In the judged rows."""
    spreads: Mapping[str, float]


def validate(model: Model, recipes: Sequence[Recipe], X: Features, validation: Validation) -> Validated:
    objectives = list(dict.fromkeys(objective for recipe in recipes for objective in recipe))
    chosen, spreads, log = defaultdict(list), defaultdict(list), validation.log
    for teach, judge in validation.folds:
        taught, teaching, judging = log.take(teach), take_rows(X, teach), take_rows(X, judge)
        alike = first_alike(objectives, taught)
        distinct = {each: learn(model, each, teaching, taught)(judging) for each in dict.fromkeys(alike.values())}
        scores = {objective: distinct[first] for objective, first in alike.items()}
        for objective, each in scores.items():
            spreads[objective].append(_spread(each))
        for recipe in recipes:
            summed = np.sum([scores[o] / spreads[o][-1] for o in recipe], axis=0)
            chosen[recipe].append(best_columns(summed, None if log.offered is None else log.offered[judge]))
    choices = {recipe: np.concatenate(each) for recipe, each in chosen.items()}
    return Validated(choices, {objective: float(np.mean(each)) for objective, each in spreads.items()})


def name_of(recipe: Recipe) -> str:
    return " + ".join(recipe)


def as_table(bounds: Mapping[tuple[str, str], Bound], first: tuple[str, str], sign: int) -> pd.DataFrame:
    """By model and objective: the `first`, and then the highest bounds. `sign` is -1 for negated costs."""
    keys = sorted(bounds, key=lambda key: (key != first, -bounds[key].bound))
    return sign * pd.DataFrame(
        [bounds[key] for key in keys], pd.MultiIndex.from_tuples(keys, names=["model", "objective"])
    )
