"""One way to ask and to teach a learner, whichever library it comes from. None of those is imported."""

from __future__ import annotations

import copy
import inspect
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from .._labels import examples, match
from .._logs.contexts import take_rows
from .._models.encoding import Encoder
from .._ratios.action_tables import action_index, by_label, column_labels
from .._types import Array, Features
from .arms import Arms
from .learners import Learner, arms_of, as_dense, contexts_shown, own_actions


@dataclass(frozen=True)
class Situations:
    """What a learner may know of some rows before it acts."""

    X: Features
    offered: Array | None
    """Whether each of its actions is on offer."""

    def __getitem__(self, rows: Array | slice) -> Situations:
        X = self.X[rows] if isinstance(self.X, np.ndarray) else take_rows(self.X, rows)
        return Situations(X, None if self.offered is None else self.offered[rows])

    def __len__(self) -> int:
        return self.X.shape[0]


class Player(Protocol):
    """Actions are counted from 0, in the order of `actions`."""

    @property
    def actions(self) -> pd.Index: ...

    @property
    def row_by_row(self) -> bool:
        """Whether it takes as long to answer for many rows at once as for each alone."""

    def fresh(self) -> Self:
        """A copy of the state in which it was passed."""

    def choices(self, rows: Situations, rng: np.random.Generator) -> Array:
        """Each action's probability in each row; or, from a learner that only draws, 1 for the one that it drew."""

    def learn(self, rows: Situations, actions: Array, rewards: Array) -> None: ...


@dataclass
class _Reference:
    arms: Arms
    actions: pd.Index
    row_by_row = False

    def fresh(self) -> Self:
        return replace(self, arms=copy.deepcopy(self.arms))

    def choices(self, rows: Situations, rng: np.random.Generator) -> Array:
        return self.arms.choices(np.asarray(rows.X), rows.offered, rng)

    def learn(self, rows: Situations, actions: Array, rewards: Array) -> None:
        self.arms.memory.update(np.asarray(rows.X), actions, rewards)


@dataclass
class _Foreign:
    """A learner that is the user's own, or another library's."""

    learner: Any
    actions: pd.Index
    has_learnt: bool = False
    row_by_row = False

    def fresh(self) -> Self:
        modules = {id(module): module for module in list(sys.modules.values())}  # coba's learners hold NumPy itself.
        return replace(self, learner=copy.deepcopy(self.learner, modules))

    @cached_property
    def _labels(self) -> Array:
        return self.actions.to_numpy()

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {label: place for place, label in enumerate(self.actions.tolist())}

    def _drawn(self, labels: Sequence[Hashable]) -> Array:
        places = [self._places.get(label, -1) for label in labels]
        if -1 in places and -1 in (places := match(labels, self.actions).tolist()):
            raise ValueError(f"it chose {labels[places.index(-1)]!r}, which is none of {examples(self.actions)}")
        table = np.zeros((len(places), len(self._places)))
        table[range(len(places)), places] = 1
        return table

    def _evenly(self, rows: Situations) -> Array:
        offered = np.ones((len(rows), len(self.actions))) if rows.offered is None else rows.offered
        return offered / offered.sum(axis=1, keepdims=True)

    def _on_offer(self, rows: Situations) -> list[list[int]]:
        if rows.offered is None:
            return [list(range(len(self.actions)))] * len(rows)
        return [np.flatnonzero(each).tolist() for each in rows.offered]


class _Drawing(_Foreign):
    """It has `partial_fit(X, actions, rewards)` and `predict(X)`, as those of contextualbandits do."""

    def _answer(self, rows: Situations) -> Array:
        return self._drawn(np.ravel(self.learner.predict(rows.X)).tolist())

    def choices(self, rows: Situations, rng: np.random.Generator) -> Array:
        try:
            return self._answer(rows)
        except NotFittedError:
            if self.has_learnt:
                raise
            return self._evenly(rows)

    def learn(self, rows: Situations, actions: Array, rewards: Array) -> None:
        self.learner.partial_fit(rows.X, self._labels[actions], rewards)
        self.has_learnt = True


class _Probabilistic(_Drawing):
    """The same, with `predict_proba(X)`. Where not every action is on offer, it draws until it finds one that is."""

    def _answer(self, rows: Situations) -> Array:
        table = self.learner.predict_proba(rows.X)
        if not isinstance(table, np.ndarray):
            table = by_label(table, column_labels(table, self.actions), self.actions, 0.0)
        if rows.offered is None:
            return table
        kept = table * rows.offered
        totals = kept.sum(axis=1, keepdims=True)
        return np.where(totals > 0, kept / np.maximum(totals, 1e-300), table)


class _Mabwiser(_Foreign):
    """It cannot be asked before its first fit, and chooses evenly until then."""

    def choices(self, rows: Situations, rng: np.random.Generator) -> Array:
        try:
            drawn = self.learner.predict(rows.X)
        except Exception as error:  # It raises no class of its own.
            if self.has_learnt or "fit before" not in str(error):
                raise
            return self._evenly(rows)
        return self._drawn(drawn if isinstance(drawn, list) else [drawn])

    def learn(self, rows: Situations, actions: Array, rewards: Array) -> None:
        self.learner.partial_fit(self._labels[actions], rewards, rows.X if self.learner.is_contextual else None)
        self.has_learnt = True


class _River(_Foreign):
    """Its contexts are dicts, each of which comes as a list of one where it takes any."""

    row_by_row = True

    def choices(self, rows: Situations, rng: np.random.Generator) -> Array:
        arms = [self._labels[offered].tolist() for offered in self._on_offer(rows)]
        return self._drawn([self.learner.pull(own, *context) for own, context in zip(arms, rows.X, strict=True)])

    def learn(self, rows: Situations, actions: Array, rewards: Array) -> None:
        for context, arm, reward in zip(rows.X, self._labels[actions].tolist(), rewards.tolist(), strict=True):
            self.learner.update(arm, *context, reward)


class _Coba(_Foreign):
    """Actions are shown one-hot, as coba's own evaluators show categories."""

    row_by_row = True

    @cached_property
    def _one_hot(self) -> list[tuple[int, ...]]:
        return list(map(tuple, np.eye(len(self.actions), dtype=int).tolist()))

    def _predicted(self, context: Array, offered: Sequence[int]) -> tuple[int, float | None, dict[str, object]]:
        """The action, any probability of it, and any keywords that the learner wants back when it learns."""
        answer = self.learner.predict(context.tolist() or None, [self._one_hot[each] for each in offered])
        action, *rest = [answer] if answer in self._one_hot else answer
        keywords = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        return self._one_hot.index(action), rest[0] if rest else None, keywords

    @cached_property
    def _asked(self) -> dict[bytes, tuple[int, float | None, dict[str, object]]]:
        """Since it last learnt: by context and action, what it said on drawing that action."""
        return {}

    def choices(self, rows: Situations, rng: np.random.Generator) -> Array:
        table = np.zeros((len(rows), len(self.actions)))
        for row, (context, offered) in enumerate(zip(rows.X, self._on_offer(rows), strict=True)):
            answer = self._predicted(context, offered)
            self._asked[np.append(context, answer[0]).tobytes()] = answer
            table[row, answer[0]] = 1
        return table

    def learn(self, rows: Situations, actions: Array, rewards: Array) -> None:
        for context, action, reward in zip(rows.X, actions.tolist(), rewards.tolist(), strict=True):
            _, probability, keywords = self._asked[np.append(context, action).tobytes()]
            self.learner.learn(context.tolist() or None, self._one_hot[action], reward, probability, **keywords)
        self._asked.clear()


def _as_numbers(X: Features | None, size: int) -> pd.DataFrame:
    """Numbers stay as they are. Any text, dates or gaps make all the contexts standardised or one-hot."""
    if X is None:
        return pd.DataFrame(index=range(size))
    frame = pd.DataFrame(as_dense(X)).infer_objects()
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        numbers = frame.to_numpy(dtype=float, na_value=np.nan)
        if np.isfinite(numbers).all():
            return pd.DataFrame(numbers, columns=frame.columns)
    encoder = Encoder(frame)
    return pd.DataFrame(encoder(frame), columns=encoder.names, dtype=float)


def _as_matrix(X: Features | None, size: int) -> Array:
    """With a constant where there are no contexts."""
    return np.ones((size, 1)) if X is None else np.ascontiguousarray(_as_numbers(X, size))


def _as_dicts(X: Features | None, size: int, is_contextual: bool) -> Array:
    if not is_contextual:
        return np.empty((size, 0), dtype=object)
    return np.array([{"constant": 1.0}] * size if X is None else _as_numbers(X, size).to_dict("records"))[:, None]


def _has(learner: object, *names: str) -> bool:
    return all(hasattr(learner, name) for name in names)


def _arguments(method: Any) -> list[str]:
    return list(inspect.signature(method).parameters)


def _of_our_protocol(learner: Any, logged: pd.Index) -> Player:
    name = type(learner).__name__
    if _arguments(learner.partial_fit)[1:3] in (["y"], ["y", "classes"], ["y", "sample_weight"]):
        raise ValueError(
            f"{name} learns from X and y, and a bandit learner needs partial_fit(X, actions, rewards). Wrap a "
            "regressor as EpsilonGreedy(regressor)."
        )
    actions = action_index(list(learner.classes_)) if hasattr(learner, "classes_") else logged
    if _has(learner, "predict_proba", "classes_"):
        return _Probabilistic(learner, actions)
    if not hasattr(learner, "predict"):
        raise ValueError(f"{name} needs predict(X), or predict_proba(X) with its columns' actions in classes_.")
    return _Drawing(learner, actions)


def player_for(learner: Any, X: Features | None, size: int, logged: pd.Index) -> tuple[Player, Features]:
    """With the contexts in the form that it takes. One that lists no actions has the `logged` ones."""
    if isinstance(learner, type):
        raise ValueError(f"Pass a learner such as {learner.__name__}(), and not its class.")
    if isinstance(learner, Learner):
        X, own = contexts_shown(learner, X), own_actions(learner)
        actions, numbers = logged if own is None else own, np.ascontiguousarray(_as_numbers(X, size))
        return _Reference(arms_of(learner, len(actions), X, numbers.shape[1]), actions), numbers
    if _has(learner, "pull", "update"):
        return _River(learner, logged), _as_dicts(X, size, "context" in _arguments(learner.pull))
    if _has(learner, "predict", "learn"):
        return _Coba(learner, logged), np.ascontiguousarray(_as_numbers(X, size))
    if _has(learner, "arms", "is_contextual", "partial_fit"):
        contexts = _as_matrix(X if learner.is_contextual else None, size)
        return _Mabwiser(learner, action_index(list(learner.arms))), contexts
    if _has(learner, "nchoices", "choice_names", "partial_fit"):  # Its predict_proba, if any, is not its policy.
        actions = action_index(learner.nchoices if learner.choice_names is None else list(learner.choice_names))
        return _Drawing(learner, actions), _as_matrix(X, size)
    if hasattr(learner, "partial_fit"):
        given = _as_matrix(None, size) if X is None else X if hasattr(X, "shape") else np.asarray(X)
        return _of_our_protocol(learner, logged), given
    raise ValueError(
        f"{type(learner).__name__} is not a learner. It needs partial_fit(X, actions, rewards), and predict_proba(X) "
        "or predict(X); or pass one from river, coba, mabwiser or contextualbandits. A fixed policy needs no replay."
    )
