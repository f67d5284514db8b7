"""Whether a candidate's models of each action's reward were trained on the log that now judges it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, ndtri

from .._labels import match
from .._logs.contexts import Contexts, take_rows
from .._ratios.greedy import GreedyPolicy
from .._ratios.overlap import logger_table
from .._ratios.policies import SoftmaxPolicy
from .._ratios.trained import action_scores, final_step, inputs_for
from .._samples.assumptions import Finding
from .._types import Array, Predictor, meets
from .levels import REWARD_MODEL_REUSE
from .reuse import MOST_ROWS, REUSED, neighbours_saw, tree_holds

_FEWEST_ROWS = 20
_LEVEL = REWARD_MODEL_REUSE / 2
"""For each of the two tests."""


def reward_models_of(target: object) -> Mapping[object, Predictor] | None:
    """The trained models by action inside a policy, or None."""
    models = target.scores if isinstance(target, SoftmaxPolicy) else isinstance(target, GreedyPolicy) and target.model
    if isinstance(models, Mapping) and all(meets(model, Predictor) for model in models.values()):
        return {action: model for action, model in models.items() if meets(model, Predictor)}
    return None


def _residuals_cancel(predicted: Array, codes: Array, rewards: Array) -> bool:
    """At the fit, a model's residuals add to 0. On other rows, their sum is as far off as chance puts it."""
    residuals = rewards - predicted[np.arange(codes.size), codes]
    rows, sums, squares = (np.bincount(codes, weights) for weights in (None, residuals, residuals**2))
    means, mean_squares = (np.bincount(codes, each) / np.maximum(rows, 1) for each in (rewards, rewards**2))
    # A constant that equals the mean has learnt nothing of single rows, and round figures may give one by chance.
    varies = np.ptp(predicted[:, : rows.size], axis=0) > 0
    used = (rows >= _FEWEST_ROWS) & (squares > 1e-12 * rows * (mean_squares - means**2)) & (squares > 0) & varies
    return used.sum() >= 2 and bool(chdtr(used.sum(), np.sum(sums[used] ** 2 / squares[used])) < _LEVEL)


def _knows_the_action(predicted: Array, codes: Array, logger: Array) -> bool:
    """A model follows the noise in its own rows, so it strays furthest from its mean for the action that was logged.

    For any other model, the logged action's deviation has the logger's mean of all actions' deviations.
    """
    deviations = np.abs(predicted - predicted.mean(axis=0))
    deviations -= np.sum(logger * deviations, axis=1, keepdims=True)
    surplus, variance = deviations[np.arange(codes.size), codes].sum(), np.sum(logger * deviations**2)
    return bool(surplus > -ndtri(_LEVEL) * np.sqrt(variance) + 1e-9 * np.abs(predicted).sum())


@dataclass
class RewardReuseCheck:
    models: Mapping[object, Predictor]
    contexts: Contexts

    def _stored_rows(self, codes: Array, rewards: Array) -> Iterator[bool]:
        for code, given in enumerate(self.models.values()):
            (model, steps), rows = final_step(given), np.flatnonzero(codes == code)
            if rows.size and type(model).__module__.startswith("sklearn."):
                X = inputs_for(given, self.contexts.features)
                for step in steps:
                    X = step.transform(X)
                yield tree_holds(model, take_rows(X, rows), rewards[rows]) or neighbours_saw(model, X, codes == code)

    def _signs(self) -> Iterator[bool]:
        contexts, rewards = self.contexts, self.contexts.numbers("reward")
        actions, predicted = action_scores(self.models, contexts, None)
        codes = match(contexts.actions, actions)
        yield _residuals_cancel(predicted, codes, rewards)
        yield from self._stored_rows(codes, rewards)
        if contexts.has("propensity") and (logger := logger_table(contexts, contexts.numbers("propensity"))):
            yield _knows_the_action(predicted, codes, logger.over(actions))

    def __call__(self) -> list[Finding]:
        try:
            return [REUSED] if self.contexts.n <= MOST_ROWS and any(self._signs()) else []
        except (AttributeError, TypeError, ValueError):  # A model that cannot be looked into can still be evaluated.
            return []
