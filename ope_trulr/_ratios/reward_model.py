"""A cross-fitted reward model, subtracted from the rewards and added back under the target."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone, is_classifier

from .._checks import Array
from .._inference.sample import Part, Sample
from .._inference.terms import Rows
from .contexts import Contexts
from .densities import draw_from, is_density
from .policies import DeterministicPolicy, Policy, TablePolicy, aligned_table
from .row_ratios import Request, as_policy, draws_of

_FOLDS, _TARGET_DRAWS = 5, 16
_SKILL_SCORE = 3.0  # Standard errors by which predictions must correlate with rewards.


def _train(model: Any, features: Any, rewards: Array) -> Callable[[Any], Array]:
    """A function from features to expected reward."""
    if np.ptp(rewards) == 0:
        return lambda new: np.full(new.shape[0], rewards[0])
    if not is_classifier(model):
        regressor = clone(model).fit(features, rewards)
        return lambda new: np.ravel(regressor.predict(new))
    levels, codes = np.unique(rewards, return_inverse=True)
    if levels.size > 20:
        raise ValueError(f"reward_model is a classifier, but rewards take {levels.size} values. Use a regressor.")
    classifier = clone(model).fit(features, codes)
    if hasattr(classifier, "predict_proba"):
        return lambda new: classifier.predict_proba(new) @ levels
    return lambda new: levels[classifier.predict(new)]


def _features(contexts: Contexts, codes: Array, probability: Array, actions: pd.Index) -> Any:
    """The context, the action one-hot, and the target's probability of it, in the kind of container X is."""
    hot = sparse.csr_array((np.ones(codes.size), (np.arange(codes.size), codes)), (codes.size, len(actions)))
    X = None if contexts.X is None else contexts.features
    if sparse.issparse(X):
        stacked = sparse.csr_matrix(sparse.hstack([X, hot, sparse.csr_array(probability[:, None])]))
        return sparse.csr_matrix((stacked.data, stacked.indices.astype(np.int32), stacked.indptr), stacked.shape)
    added = np.column_stack([hot.toarray(), probability])
    if isinstance(X, pd.DataFrame):
        names = [*(f"action={action}" for action in actions), "target_probability"]
        return pd.concat([X.reset_index(drop=True).rename(columns=str), pd.DataFrame(added, columns=names)], axis=1)
    return added if X is None else np.column_stack([X, added])


def _listed_target(request: Request) -> Policy:
    contexts = request.contexts
    policy = None if request.target is None else as_policy(request.target, contexts)
    if isinstance(policy, DeterministicPolicy):
        return TablePolicy(pd.get_dummies(policy._choose(contexts), dtype=float))
    if policy is None or policy._actions() is None:
        raise ValueError(
            "reward_model needs the contexts and the target's probability of every action. Pass a target "
            "policy that lists its actions, such as ClassifierPolicy."
        )
    return policy


def _cross_fit_policy(model: Any, request: Request, folds: list[Any]) -> tuple[Array, Array]:
    contexts, target = request.contexts, _listed_target(request)
    logged = contexts.labels("action")
    actions = target._all_actions("reward_model").append(pd.Index(pd.unique(logged))).unique()
    codes, table = actions.get_indexer(pd.Index(logged)), aligned_table(target, contexts, actions)

    def features(rows: Array, taken: Array) -> Any:
        return _features(contexts.subset(rows), taken, table[rows, taken], actions)

    predicted, direct = np.empty(contexts.n), np.zeros(contexts.n)
    for train, test in folds:
        predict = _train(model, features(train, codes[train]), request.rewards[train])
        predicted[test] = predict(features(test, codes[test]))
        for piece, _ in contexts.subset(test).chunks(len(actions) * max(len(actions) // 4, 16)):
            at, taken = np.nonzero(table[test[piece]])
            rows = test[piece][at]
            np.add.at(direct, rows, table[rows, taken] * predict(features(rows, taken)))
    return predicted, direct


def _cross_fit_density(model: Any, request: Request, folds: list[Any]) -> tuple[Array, Array]:
    n, rng = request.contexts.n, np.random.default_rng(0)
    x = draws_of(request.contexts.X).reshape(n, -1)
    predicted, direct = np.empty(n), np.empty(n)
    for train, test in folds:
        predict = _train(model, x[train], request.rewards[train])
        draws = draw_from(request.target, test.size * _TARGET_DRAWS, rng).reshape(-1, x.shape[1])
        predicted[test], direct[test] = predict(x[test]), predict(draws).reshape(test.size, -1).mean(axis=1)
    return predicted, direct


def _trust(ratios: Array, rewards: Array, predicted: Array) -> tuple[float, float]:
    """(intercept, slope) that keep only as much of the model as lowers the variance.

    The fit weighs rows by their squared ratio, as the variance does. That rests on few rows, so it is
    scaled down to nothing unless the model also has clear skill over the whole log.
    """
    if np.ptp(predicted) == 0 or np.ptp(rewards) == 0:
        return 0.0, 0.0
    explained = max(float(np.corrcoef(predicted, rewards)[0, 1]), 0) ** 2
    skill = max(1 - _SKILL_SCORE**2 * (1 - explained) / (ratios.size * explained), 0) if explained else 0.0
    weights = (ratios / (ratios.max() or 1)) ** 2 + 1e-12
    level, reward = (np.average(values, weights=weights) for values in (predicted, rewards))
    spread = np.average((predicted - level) ** 2, weights=weights)
    slope = float(np.clip(np.average((predicted - level) * (rewards - reward), weights=weights) / spread, 0, 1))
    return skill * float(np.clip(reward, min(level, 0), max(level, 0)) - slope * level), skill * slope


def with_reward_model(sample: Sample, request: Request, model: Any, shrink: bool) -> Sample:
    if request.contexts.n < 2 * _FOLDS:
        raise ValueError(f"reward_model is cross-fitted, which needs at least {2 * _FOLDS} rows.")
    folds = request.contexts.folds(_FOLDS)
    cross_fit = _cross_fit_density if is_density(request.target) else _cross_fit_policy
    predicted, direct = cross_fit(model, request, folds)
    if not np.isfinite(predicted + direct).all():
        raise ValueError("reward_model predicted NaN or infinite rewards. Check the model and the contexts.")
    intercept, slope = 0.0, 1.0
    if shrink:
        intercept, slope = _trust(sample.rewards.rows().ratios, request.rewards, predicted)
    predicted, direct = intercept + slope * predicted, intercept + slope * direct

    def adjust(part: Part) -> Part:
        rows, own = part.terms.rows(), slice(None) if part.units is None else part.units
        return replace(part, residuals=Rows(rows.ratios, rows.rewards - predicted[own]), direct=direct[own])

    parts = [adjust(part) for part in sample.parts] if slope or intercept else sample.parts
    return replace(sample, parts=parts, details={**sample.details, "reward_model_weight_": slope})
