"""Contexts that were measured after the action: set aside for a model of ours, and a fault in a candidate's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._notes import Note
from .._ratios.probabilities import target_rows
from .._ratios.replaying import Replayed
from .._ratios.request import Request
from .._samples.assumptions import Finding
from .._text import listing
from .._types import Array, Features, meets
from .rows import context_frame

_TRIED_ROWS = 5000


def with_columns(X: Features, columns: Mapping[int, pd.Series]) -> Features:
    """A copy with other values at these positions, of which a single one is repeated. A pipeline may need its shape."""
    if not columns:
        return X
    if isinstance(X, np.ndarray):
        changed = X.copy()
        for position, values in columns.items():
            changed.reshape(len(X), -1)[:, position] = values.to_numpy()
        return changed
    frame = context_frame(X).copy()
    for position, values in columns.items():
        frame.isetitem(position, values.array.take(np.arange(len(frame)) % len(values)))
    return frame


def first_values(X: Features, positions: list[int]) -> dict[int, pd.Series]:
    """A column that holds one value throughout tells a model nothing."""
    frame = context_frame(X)
    return {position: frame.iloc[[frame.iloc[:, position].notna().argmax()], position] for position in positions}


def _sign(X: Features, positions: list[int]) -> str:
    names = listing([str(name) for name in context_frame(X).columns[positions]])
    subject = f"The contexts {names} predict" if len(positions) > 1 else f"The context {names} predicts"
    return f"{subject} which action was drawn, beyond the propensities, as if measured after the action."


def set_aside(X: Features, positions: list[int], by: str) -> Finding:
    message = Note(
        "{sign} {by} does without. Pass only what was known beforehand; or check the propensities.",
        sign=_sign(X, positions),
        by=by,
    )
    return Finding("caution", message, explains=False, warns=True)


def _reads(request: Request, position: int) -> bool:
    """Whether the candidate decides otherwise when this context comes from another row."""
    if meets(request.target, Replayed):  # It was shown them all.
        return True
    contexts, X = request.contexts, request.contexts.features
    rows = np.arange(0, contexts.n, contexts.n // _TRIED_ROWS + 1)
    others = context_frame(X).iloc[np.random.default_rng(0).permutation(contexts.n), position]

    def probabilities(features: Features) -> Array:
        log = replace(request.log, contexts=replace(contexts, X=features).subset(rows))
        return target_rows(replace(request, log=log)).probabilities

    try:
        return not np.allclose(probabilities(X), probabilities(with_columns(X, {position: others})))
    except (AttributeError, TypeError, ValueError):  # It takes no other rows than its own, so it may well.
        return True


def read_by_candidate(request: Request, positions: list[int]) -> list[Finding]:
    if not (read := [position for position in positions if _reads(request, position)]):
        return []
    message = Note(
        "{sign} The candidate relies on this, which it could not in use. Train it on what was known beforehand; or "
        "check the propensities.",
        sign=_sign(request.contexts.features, read),
    )
    return [Finding("unreliable", message, "the candidate reads a context that looks measured after the action")]
