"""A learnt policy: contexts in, actions out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._columns.eager import as_frame
from .._findings.contexts import with_columns
from .._findings.reuse import Marks, digest
from .._logs.contexts import count_rows, take_rows
from .._models.encoding import Encoder
from .._text import listing
from .._types import Array, Features
from .choosers import Chooser

_CELLS = 1 << 22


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
class LearnedRule:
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

    def predict(self, X: Features) -> Array:
        X, step = with_columns(self._aligned(as_contexts(X)), self.fixed or {}), _CELLS // self.classes_.size + 1
        chunks = (take_rows(X, slice(start, start + step)) for start in range(0, count_rows(X), step))
        codes = [self.chooser(self.encoder(chunk) if self.encoder else chunk).argmax(axis=1) for chunk in chunks]
        return self.classes_[np.concatenate([np.empty(0, dtype=int), *codes])]

    def was_trained_on(self, X: Features, actions: Array, rewards: Array) -> bool:
        if digest(actions, rewards) in self.digests:
            return True
        return self.marks is not None and self.marks.are_in(self._aligned(as_contexts(X)), actions, rewards)
