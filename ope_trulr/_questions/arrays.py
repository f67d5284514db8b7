"""Candidates that come as arrays, of actions or of likelihood ratios, beside a log."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import LIMITS, check_column, check_lengths
from .._columns.eager import as_frame
from .._labels import match
from .._ratios.policies import DeterministicPolicy
from .._types import Array
from .._units.memory import InMemory
from .._units.reading import Passed
from .._units.source import Source
from .candidates import Ratios
from .question import Question

_SURE = 4.0
"""Standard errors."""


def _holds_actions(name: Hashable, values: Array, log: pd.DataFrame, propensities: Array | None) -> bool:
    """Numbers that could be either are refused, as the two readings give different answers."""
    if values.dtype.kind not in "iuf":
        return True
    if not (np.isfinite(values).all() and values.min() >= 0):
        return bool(values.dtype.kind != "f" or (match(values, pd.Index(log["action"].unique())) >= 0).all())
    probabilities = None if propensities is None else values * propensities
    if probabilities is not None and values.any() and np.isin(probabilities.round(3), (0, 1)).all():
        return False  # The ratios of a policy that takes one action in each row.
    if values.dtype.kind != "f":
        return True
    if (match(values, pd.Index(log["action"].unique())) < 0).any():
        return False
    averages_one = abs(values.mean() - 1) <= _SURE * values.std() / math.sqrt(values.size)
    if averages_one and (probabilities is None or probabilities.max() <= LIMITS["probability"][1]):
        raise ValueError(
            f"Candidate {name!r}: its numbers fit both as actions and as likelihood ratios. Pass actions as integers, "
            "or name a column of the log that holds the candidate's probability of each logged action."
        )
    return True


def arrays_as_columns(question: Question, source: Source) -> tuple[Question, Source]:
    """As a column of the log, such a candidate can have a reward model, and be split with the rows.

    Ratios stay as they are where the log has no actions, or where they are no probability over a propensity.
    """
    arrays = {name: np.asarray(each) for name, each in question.candidates.items() if isinstance(each, Ratios)}
    if not arrays:
        return question, source
    if not isinstance(source, InMemory):
        raise ValueError("A lazy log has no fixed order to match an array by. Use read_log, or a column of the log.")
    if (log := as_frame(source.passed.log)) is None or "action" not in log:
        return question, source
    is_numeric = "propensity" in log and log["propensity"].dtype.kind in "iuf"
    propensities = log["propensity"].to_numpy(dtype=float) if is_numeric else None
    continuous = any(spec.sampling.is_continuous for spec in question.specs.values())
    candidates, columns = dict(question.candidates), {}
    for name, values in arrays.items():
        if values.ndim != 1:
            raise ValueError(
                f"Candidate {name!r} has shape {values.shape}. Pass an action or a ratio for each row, or wrap a table "
                "of probabilities in TablePolicy."
            )
        check_lengths(**{"log": len(log), f"candidate {name!r}": values.size})
        column = f"candidate {name!r}"
        if continuous or _holds_actions(name, values, log, propensities):
            candidates[name], columns[column] = DeterministicPolicy(column), values
        elif propensities is not None:
            probabilities = check_column(values, f"Candidate {name!r}: the likelihood ratio", "ratio") * propensities
            if probabilities.max() <= LIMITS["probability"][1]:
                candidates[name], columns[column] = column, probabilities
    return replace(question, candidates=candidates), replace(
        source, passed=source.passed.with_log(log.assign(**columns))
    )


def source_of_ratios(source: Source, ratios: Ratios) -> InMemory:
    """With no target, X holds the ratios."""
    assert isinstance(source, InMemory)
    log = source.passed.log
    if isinstance(log, pd.DataFrame):
        log = log.drop(columns="action", errors="ignore")
    return InMemory(Passed(ratios, log), source.row_names)
