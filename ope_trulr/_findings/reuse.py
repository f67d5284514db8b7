"""Whether a candidate's model was trained on the log that now judges it.

A policy that was learnt here marks its rows. Of other models, only what their documented attributes show is used.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import chdtr

from .._logs.contexts import Contexts, take_rows
from .._notes import Note
from .._ratios.policies import ClassifierPolicy, DeterministicPolicy, SoftmaxPolicy
from .._ratios.trained import final_step, inputs_for
from .._samples.assumptions import Finding
from .._types import Array, Classifier, Features, Predictor, Probabilistic, meets
from .rows import context_frame, row_hashes

MOST_ROWS = 500_000
_MARKS, _FEWEST_MARKS, _MARKED_CONTEXTS = 2000, 50, 20
REUSED = Finding(
    "unreliable",
    Note(
        "The candidate's model was trained on these very rows, so it knows which of them were rewarded and its value "
        "is overstated. Evaluate it on rows that its training never saw."
    ),
    "the candidate was fitted to this log",
)


class _Nodes(Protocol):
    """A fitted tree's documented `tree_`."""

    n_leaves: int
    n_node_samples: Array
    children_left: Array
    value: Array


class _Tree(Protocol):
    tree_: _Nodes

    def apply(self, X: Features, /) -> Array: ...


class _Forest(Protocol):
    estimators_: list[_Tree]
    estimators_samples_: list[Array]

    def apply(self, X: Features, /) -> Array: ...


class _Neighbours(Protocol):
    n_samples_fit_: int

    def kneighbors(self, X: Features, count: int, /) -> tuple[Array, Array]: ...


class _Logistic(Classifier, Probabilistic, Protocol):
    coef_: Array


class _Remembering(Protocol):
    def was_trained_on(self, X: Features, actions: Array, rewards: Array) -> bool: ...


def digest(actions: Array, rewards: Array) -> bytes:
    """Tells a log by which rows share an action, and what each earned."""
    return hashlib.sha256(pd.factorize(actions)[0].astype("<i8").tobytes() + rewards.astype("<f8").tobytes()).digest()


def _outcomes_by_context(X: Features, actions: Array, rewards: Array) -> pd.Series:
    """From each row's contexts to what was done and earned there."""
    contexts = context_frame(X).iloc[:, :_MARKED_CONTEXTS]
    if contexts.empty:
        return pd.Series([], dtype="uint64")
    return pd.Series(row_hashes(pd.DataFrame({"action": actions, "reward": rewards})), row_hashes(contexts))


@dataclass(frozen=True)
class Marks:
    """Hashes of some training rows, which show them in any order and among other rows.

    The same contexts may come again in a fresh log, but then with actions that were drawn afresh.
    """

    contexts: Array
    outcomes: Array
    chance: float
    """That two rows have the same action and reward."""

    @classmethod
    def of(cls, X: Features, actions: Array, rewards: Array, trained: Array) -> Marks | None:
        if (hashes := _outcomes_by_context(X, actions, rewards)).empty:
            return None
        kept = hashes.iloc[trained][~hashes.index.duplicated(keep=False)[trained]].sort_index().iloc[:_MARKS]
        return cls(kept.index.to_numpy(), kept.to_numpy(), float(np.sum(hashes.value_counts(normalize=True) ** 2)))

    def are_in(self, X: Features, actions: Array, rewards: Array) -> bool:
        hashes = _outcomes_by_context(X, actions, rewards)
        places = pd.Index(self.contexts).get_indexer(hashes.index)
        same = self.outcomes[places[places >= 0]] == hashes.to_numpy()[places >= 0]
        # Where the logger seldom explores, a context often gets the same again. So all must, and many.
        return same.size * (1 - self.chance) > _FEWEST_MARKS and bool(same.all())


def _leaf_shares_match(model: object, tree: _Nodes, leaves: Array, actions: Array, weights: Array) -> bool:
    """Whether the classes in each leaf are these logged actions, under these weights."""
    columns = pd.Index(model.classes_ if meets(model, Classifier) else []).get_indexer(pd.Index(actions))
    if (columns < 0).any():
        return False
    totals = np.zeros(tree.value[:, 0].shape)
    np.add.at(totals, (leaves, columns), weights)
    filled = totals.sum(axis=1) > 0
    return np.allclose(totals[filled] / totals[filled].sum(axis=1, keepdims=True), tree.value[filled, 0], atol=1e-6)


def _tree_saw(model: object, X: Features, actions: Array, weightings: list[Array]) -> bool:
    """A tree stores how many training rows fell in each leaf: this log's rewarded ones, or all with their actions.

    The same contexts under other labels tell it nothing of the logged rewards, and are no fault.
    """
    if meets(model, _Forest):
        tree, leaves, drawn = model.estimators_[0].tree_, model.apply(X)[:, 0], model.estimators_samples_[0]
    elif meets(model, _Tree):
        tree, leaves, drawn = model.tree_, model.apply(X), None
    else:
        return False
    if tree.n_leaves < 4 or tree.n_node_samples[0] > actions.size:
        return False
    rewarded, is_leaf = weightings[0] != 0, tree.children_left < 0

    def fills_the_leaves(rows: Array) -> bool:
        counted = np.bincount(leaves[np.unique(rows)], minlength=is_leaf.size)
        return np.array_equal(counted[is_leaf], tree.n_node_samples[is_leaf])

    for offered in (np.arange(actions.size), np.flatnonzero(rewarded)):
        if drawn is not None and drawn.max() >= offered.size:
            continue
        rows = offered if drawn is None else offered[drawn]
        if not rewarded.all() and fills_the_leaves(rows[rewarded[rows]]):  # Rows of weight 0 are not counted.
            return True
        options = [np.ones(rows.size), *(weights[rows] for weights in weightings if weights.all())]
        matches = (_leaf_shares_match(model, tree, leaves[rows], actions[rows], weights) for weights in options)
        if fills_the_leaves(rows) and any(matches):
            return True
    return False


def neighbours_saw(model: object, X: Features, marked: Array) -> bool:
    """It stores as many rows as are `marked`, and each of those is at no distance from one of them."""
    if not meets(model, _Neighbours) or marked.all() or model.n_samples_fit_ != marked.sum():
        return False
    rows = np.flatnonzero(marked)[:200]
    distances, nearest = model.kneighbors(take_rows(X, rows), 1)
    return bool(np.all(distances < 1e-5)) and np.unique(nearest).size > rows.size / 2


def _likelihood_saw(model: object, X: Features, actions: Array, weightings: list[Array]) -> bool:
    """At the fit, a logistic model's residuals are orthogonal to every feature. On other rows they are not."""
    if not (meets(model, Probabilistic) and meets(model, _Logistic)) or np.ndim(X) != 2:
        return False
    residuals = (actions[:, None] == model.classes_) - model.predict_proba(X)
    features = np.column_stack([np.ones(actions.size), np.asarray(X, dtype=float)[:, :50]])
    for weights in weightings:
        weighted = residuals[:, 1:] * weights[:, None]
        variance = (features**2).T @ weighted**2
        scores = (features.T @ weighted)[variance > 0] ** 2 / variance[variance > 0]
        # Scores are correlated, so a quarter of their number is taken for the degrees of freedom.
        if scores.size >= 8 and chdtr(scores.size / 4, scores.sum() / 4) < 1e-4 and scores.mean() < 0.1:
            return True
    return False


def tree_holds(model: object, X: Features, rewards: Array) -> bool:
    """Whether a tree, or a forest's first, has these rows in its leaves, with these mean rewards."""
    if meets(model, _Forest):
        tree, leaves, rows = model.estimators_[0].tree_, model.apply(X)[:, 0], model.estimators_samples_[0]
    elif meets(model, _Tree):
        tree, leaves, rows = model.tree_, model.apply(X), np.arange(rewards.size)
    else:
        return False
    if tree.n_leaves < 4 or rows.max() >= rewards.size:
        return False
    is_leaf, values = tree.children_left < 0, tree.value[:, 0]
    distinct, counts, sums = (
        np.bincount(leaves[each], weights, is_leaf.size)[is_leaf]
        for each, weights in ((np.unique(rows), None), (rows, None), (rows, rewards[rows]))
    )
    means = values @ model.classes_ if meets(model, Classifier) else values[:, 0]
    return np.array_equal(distinct, tree.n_node_samples[is_leaf]) and np.allclose(sums, counts * means[is_leaf])


def model_of(target: object) -> Predictor | None:
    """The trained model inside a policy, or None."""
    names = {ClassifierPolicy: "classifier", SoftmaxPolicy: "scores", DeterministicPolicy: "choice"}
    model = getattr(target, names[type(target)]) if type(target) in names else None
    return model if meets(model, Predictor) else None


@dataclass
class ReuseCheck:
    model: Predictor
    contexts: Contexts

    def _signs(self) -> Iterator[bool]:
        (model, steps), X, rewards = final_step(self.model), self.contexts.features, self.contexts.numbers("reward")
        X = inputs_for(self.model, X)
        for step in steps:
            X = step.transform(X)
        model = getattr(getattr(model, "policy_", None), "choice", model)  # A PolicyLearner's own rule.
        if meets(model, _Remembering):
            yield model.was_trained_on(X, self.contexts.labels("action"), rewards)
        if not type(model).__module__.startswith("sklearn.") or np.ptp(rewards) == 0:
            return
        actions, weightings = self.contexts.labels("action"), [rewards / np.abs(rewards).max()]
        if self.contexts.has("propensity"):
            weightings.append(weightings[0] / self.contexts.numbers("propensity", "propensity"))
        yield _tree_saw(model, X, actions, weightings)
        yield neighbours_saw(model, X, rewards != 0)
        yield isinstance(X, np.ndarray | pd.DataFrame) and _likelihood_saw(model, X, actions, weightings)

    def __call__(self) -> list[Finding]:
        try:
            if self.contexts.n > MOST_ROWS or not any(self._signs()):
                return []
        except (AttributeError, TypeError, ValueError):  # A model that cannot be looked into can still be evaluated.
            return []
        return [REUSED]
