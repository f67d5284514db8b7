"""A learnt policy: contexts in, actions out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._columns.eager import as_frame
from .._columns.names import action_columns, is_pattern
from .._findings.contexts import with_columns
from .._findings.reuse import Marks, digest
from .._labels import examples
from .._logs.contexts import count_rows, take_rows
from .._logs.log import Log
from .._logs.offers import Eligible, contexts_to_act_in, offered_among
from .._models.encoding import Encoder
from .._ratios.action_tables import action_index
from .._storage import Storable
from .._text import listing
from .._types import Array, Features
from .budget import priced_choices
from .choosers import Chooser, Ranking

_CELLS = 1 << 22
_TIE = 1e-9


def as_contexts(X: object) -> Features:
    if X is None:
        raise ValueError("A policy is learnt from contexts. Pass them as X, and the log as y.")
    if isinstance(X, sparse.spmatrix | sparse.sparray):
        return X.tocsr()
    if (frame := X.to_frame() if isinstance(X, pd.Series) else as_frame(X)) is not None:
        return frame
    values = np.asarray(X)
    values = np.asarray(X, dtype=object) if values.dtype.kind in "US" else values
    if values.ndim != 2:
        raise ValueError(f"X must have a row per event and a column per context; got shape {values.shape}. Reshape it.")
    return values


@dataclass(frozen=True, repr=False)
class LearnedRule(Storable):
    chooser: Chooser
    encoder: Encoder | None
    """None where the model takes the contexts as they are."""
    columns: pd.Index | None
    width: int
    classes_: Array
    digests: frozenset[bytes]
    """Of the log, and of the part of it that training saw."""
    fixed: Mapping[int, pd.Series] | None = None
    """By position, the value that stands in for each context that was set aside."""
    marks: Marks | None = None
    penalties: Array | None = None
    """Under a budget, the price times each action's cost."""
    ranking: Ranking | None = None
    """It settles ties among the actions on offer, of which a tree's leaf may have seen none."""
    offers_in: str | None = None
    """The column or pattern that gave the offers in training. New contexts that have it need not name it again."""

    @classmethod
    def of(cls, log: Log, trained: Array, labels: pd.Index, chooser: Chooser, encoder: Encoder | None) -> LearnedRule:
        """`trained` are the rows of the log that the chooser saw."""
        X, actions = log.contexts.features, log.contexts.actions
        columns, marks = X.columns if isinstance(X, pd.DataFrame) else None, Marks.of(X, actions, log.rewards, trained)
        digests = frozenset(digest(actions[each], log.rewards[each]) for each in (slice(None), trained))
        return cls(chooser, encoder, columns, X.shape[1], labels.to_numpy(), digests, marks=marks)

    def __repr__(self) -> str:
        return f"<a learnt choice among {self.classes_.size} actions>"

    def _aligned(self, X: Features) -> Features:
        if isinstance(X, pd.DataFrame) and self.columns is not None and not X.columns.equals(self.columns):
            if missing := [str(name) for name in self.columns if name not in X.columns]:
                raise ValueError(f"X lacks the contexts {listing(missing)}, which the policy was trained on. Add them.")
            return X[self.columns]
        if X.shape[1] != self.width:
            raise ValueError(
                f"X has {X.shape[1]} features, but PolicyLearner is expecting {self.width} features as input."
            )
        return X

    def scores(self, X: Features) -> Array:
        """For contexts that are as in training."""
        return self.chooser(self.encoder(X) if self.encoder else X)

    def choose(self, scores: Array, offered: Array | None) -> Array:
        """Each row's position among the actions."""
        if offered is not None and self.ranking is not None:
            scores = scores + _TIE * self.ranking.scores
        return priced_choices(scores, np.zeros(1) if self.penalties is None else self.penalties, offered)

    def _offered(self, X: Features, eligible: Eligible | None) -> Array | None:
        name, columns = self.offers_in, X.columns if isinstance(X, pd.DataFrame) else []
        if eligible is None and name and (name in columns or (is_pattern(name) and action_columns(name, columns))):
            eligible = name
        if (given := contexts_to_act_in(X, eligible, lambda _: action_index(self.classes_)).offered) is None:
            return None
        offered = offered_among(given, action_index(self.classes_))
        if (stuck := np.flatnonzero(~offered.any(axis=1))).size:
            raise ValueError(
                f"Row {stuck[0]} offers none of the actions that the policy was trained on, which are "
                f"{examples(self.classes_)}. Use the log's labels in eligible."
            )
        return offered

    def predict(self, X: Features, *, eligible: Eligible | None = None) -> Array:
        offered = self._offered(X := as_contexts(X), eligible)
        X, step = with_columns(self._aligned(X), self.fixed or {}), _CELLS // self.classes_.size + 1
        codes = [
            self.choose(self.scores(take_rows(X, rows)), None if offered is None else offered[rows])
            for rows in (slice(start, start + step) for start in range(0, count_rows(X), step))
        ]
        return self.classes_[np.concatenate([np.empty(0, dtype=int), *codes])]

    def was_trained_on(self, X: Features, actions: Array, rewards: Array) -> bool:
        if digest(actions, rewards) in self.digests:
            return True
        return self.marks is not None and self.marks.are_in(self._aligned(as_contexts(X)), actions, rewards)
