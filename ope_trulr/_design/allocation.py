"""The logger that minimises the worst candidate's variance, within a budget of changed decisions.

With a baseline b, candidates t_j, and the reward's variance v, the lift of candidate j has the variance

    V_j(p) = mean over contexts of sum_a v_a (t_ja - b_a)^2 / p_a

under a logger p, which changes a share mean sum_a max(p_a - b_a, 0) of the decisions. Both are convex in p. The dual
problem has a weight for each candidate and a price for a changed decision. Given those, each context is solved alone,
so the logger extends to any other context. docs/design.md derives it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._findings.rows import row_hashes
from .._types import Array

_BISECTIONS = 12
_GAP = 0.002
"""Between the worst variance and its weighted mean, which bounds the optimum from below."""
_MOST_STEPS = 150
_COVERS = 0.5 ** np.arange(8)
"""Multiples of the even mixture under which the logger may not fall."""
_COVER_COST = 0.01
"""The share of variance that is given up for the largest cover, and so for the lowest limit on the ratios."""
_TRIAL_CELLS = 40_000
"""The cover is chosen on a sample of about so many rows times actions."""


@dataclass(frozen=True)
class Solution:
    weights: Array
    price: float
    share: float
    """Of the even mixture, the part that follows the candidates."""
    cover: float


@dataclass(frozen=True)
class Problem:
    """Arrays of contexts by actions. `candidates` has one for each."""

    baseline: Array
    candidates: Array
    variances: Array
    floors: Array
    counts: Array
    """How many contexts each row stands for."""

    @cached_property
    def loads(self) -> Array:
        return self.variances * (self.candidates - self.baseline) ** 2

    def mean(self, values: Array) -> Array:
        """Over the contexts, of the sum over the actions."""
        return values.sum(axis=-1) @ self.counts / self.counts.sum()

    def changed(self, logger: Array) -> float:
        return float(self.mean(np.maximum(logger - self.baseline, 0)))

    def lift_variances(self, logger: Array) -> Array:
        return self.mean(self.loads / np.maximum(logger, 1e-100))

    def floored(self, logger: Array) -> Array:
        """Raised to the floors, at the cost of what lies above them."""
        above, room = np.maximum(logger - self.floors, 0), 1 - self.floors.sum(axis=1, keepdims=True)
        return self.floors + above * room / np.maximum(above.sum(axis=1, keepdims=True), 1e-100)

    def mixture(self, share: float) -> Array:
        return self.floored((1 - share) * self.baseline + share * self.candidates.mean(axis=0))

    def take(self, rows: Array) -> Problem:
        return Problem(
            self.baseline[rows], self.candidates[:, rows], self.variances[rows], self.floors[rows], self.counts[rows]
        )

    def compact(self) -> Problem:
        """The same problem in fewer cells: the actions that no policy takes become one, and so do equal rows."""
        is_taken = (self.baseline > 0) | (self.candidates > 0).any(axis=0)
        order = np.lexsort((*-self.candidates[::-1], -self.baseline, ~is_taken))[:, : is_taken.sum(axis=1).max()]
        tables = np.stack([self.baseline, self.variances, self.floors, *self.candidates])
        kept, others = np.take_along_axis(tables, order[None], axis=2), np.zeros((*tables.shape[:2], 1))
        others[2, :, 0] = np.maximum(self.floors.sum(axis=1) - kept[2].sum(axis=1), 0)
        kept = np.concatenate([kept, others], axis=2)
        codes = pd.factorize(row_hashes(pd.DataFrame(np.hstack(list(kept)))))[0]
        baseline, variances, floors, *candidates = kept[:, np.unique(codes, return_index=True)[1]]
        return Problem(baseline, np.array(candidates), variances, floors, np.bincount(codes, self.counts))


def allocate(problem: Problem, solution: Solution) -> Array:
    """In each context, the p that minimises sum_a load_a / p_a + price sum_a max(p_a - b_a, 0), above its least values.

    With a multiplier m for sum_a p_a = 1, p_a is b_a clipped between sqrt(load_a / (m + price)) and sqrt(load_a / m).
    """
    baseline, least = problem.baseline, np.maximum(problem.floors, solution.cover * problem.mixture(solution.share))
    roots = np.sqrt(np.einsum("j,jia->ia", solution.weights, problem.loads))
    scale = roots.sum(axis=1, keepdims=True)
    scale[scale == 0] = 1
    # An action with no load is the first to give up its probability, and takes what is left over.
    roots, price = np.maximum(roots / scale, 1e-9 * (baseline > 0)), solution.price / scale**2

    def logger(position: Array) -> Array:
        """From the least values at a position of 0, which is an infinite multiplier, up to 1."""
        multiplier = ((1 - position + 1e-12) / (position + 1e-12)) ** 2
        raised = np.maximum(baseline, roots / np.sqrt(multiplier + price))
        return np.maximum(least, np.minimum(raised, roots / np.sqrt(multiplier)))

    low, width = np.zeros(scale.shape), 1.0
    for _ in range(_BISECTIONS):
        width /= 2
        low += width * (logger(low + width).sum(axis=1, keepdims=True) < 1)
    below, above = logger(low), logger(low + width)
    lacking, rise = 1 - below.sum(axis=1, keepdims=True), (above - below).sum(axis=1, keepdims=True)
    found = below + (above - below) * np.clip(lacking / np.maximum(rise, 1e-100), 0, 1)
    return found / found.sum(axis=1, keepdims=True)


def mixture_share(problem: Problem, budget: float) -> float:
    """The largest that the budget allows, up to an equal part for the baseline and each candidate."""
    most = len(problem.candidates) / (len(problem.candidates) + 1)
    if (floor_alone := problem.changed(problem.mixture(0))) >= budget:
        raise ValueError(
            f"The floor alone changes {floor_alone:.1%} of the decisions, and the budget is {budget:.1%}. Lower the "
            "floor, or raise the budget."
        )
    if problem.changed(problem.mixture(most)) <= budget:
        return most
    return brentq(lambda share: problem.changed(problem.mixture(share)) - budget, 0, most, xtol=1e-15, rtol=1e-10)


def _priced(problem: Problem, solution: Solution, budget: float) -> Solution:
    """With the lowest price that keeps the budget."""

    def excess(log_factor: float) -> float:
        logger = allocate(problem, replace(solution, price=solution.price * math.exp(log_factor)))
        return problem.changed(logger) / budget - 1

    near, step = 0.0, 0.05 if excess(0) > 0 else -0.05
    while (excess(near + step) > 0) == (step > 0):
        near, step = near + step, 4 * step
        if abs(near) > 40:  # The budget does not bind, or the cover takes all of it.
            return replace(solution, price=solution.price * math.exp(near))
    root = brentq(excess, near, near + step, xtol=1e-5)
    return replace(solution, price=solution.price * math.exp(root + 2e-5))


def _balanced(problem: Problem, solution: Solution, budget: float) -> Solution:
    """Ascent of the dual in logarithms. Each step grows while its sign stays, and is halved when that turns."""
    steps, previous = np.ones(solution.weights.size + 1), np.zeros(solution.weights.size + 1)
    for _ in range(_MOST_STEPS):
        logger = allocate(problem, solution)
        variances, changed = problem.lift_variances(logger), problem.changed(logger)
        mean = solution.weights @ variances
        unspent = solution.price * (budget - changed) / mean
        if max(variances.max() / mean - 1, changed / budget - 1, unspent) <= _GAP:
            break
        errors = np.log(np.clip(np.append(variances / mean, changed / budget), 0.2, 5))
        steps = np.minimum(steps * np.where(errors * previous < 0, 0.5, 1.3), 30)
        factors, previous = np.exp(np.clip(steps * errors, -3, 3)), errors
        weights = np.maximum(solution.weights * factors[:-1], 1e-12)
        price = solution.price * factors[-1]
        solution = replace(solution, weights=weights / weights.sum(), price=price)
    return _priced(problem, solution, budget)


def _worst(problem: Problem, solution: Solution) -> float:
    return float(problem.lift_variances(allocate(problem, solution)).max())


def _start(problem: Problem, budget: float) -> Solution:
    share, count = mixture_share(problem, budget), len(problem.candidates)
    price = float(problem.lift_variances(problem.mixture(share)).mean()) / budget
    return Solution(np.full(count, 1 / count), price or 1.0, share, _COVERS[-1])


def _with_largest_cover(problem: Problem, budget: float) -> Solution:
    """A cover of 1 is the even mixture itself."""
    found = _balanced(problem, _start(problem, budget), budget)
    allowed, fails, holds = (1 + _COVER_COST) * _worst(problem, found), -1, _COVERS.size - 1
    while holds - fails > 1:
        tried = (holds + fails) // 2
        covered = replace(found, cover=_COVERS[tried])
        covered = _balanced(problem, covered, budget) if tried else covered
        if _worst(problem, covered) <= allowed:
            found, holds = covered, tried
        else:
            fails = tried
    return found


def solve(problem: Problem, budget: float) -> Solution:
    """Never worse than the even mixture."""
    problem = problem.compact()
    every = math.ceil(problem.baseline.size / _TRIAL_CELLS)
    # Rows that stand for many, such as those where all the policies agree, are always among the sample.
    rows = np.flatnonzero(np.random.default_rng(0).random(problem.counts.size) * every < problem.counts)
    sample = replace(problem.take(rows), counts=np.maximum(problem.counts[rows], every))
    found = _with_largest_cover(sample, budget)
    mixture = replace(found, share=mixture_share(problem, budget), cover=1.0)
    if found.cover == 1:
        return mixture
    found = found if every == 1 else _balanced(problem, replace(mixture, cover=found.cover), budget)
    return min(found, mixture, key=lambda solution: _worst(problem, solution))
