"""The columns of a log that a policy names."""

from __future__ import annotations

from .._labels import SEEN
from .policies import DeterministicPolicy


def chosen_column(target: object) -> str | None:
    choice = getattr(target, "choice", None)
    return choice if isinstance(target, DeterministicPolicy) and isinstance(choice, str) else None


def seen_column(target: object) -> str | None:
    """The name of the column that would mark the rows which this target was trained on."""
    return column + SEEN if (column := chosen_column(target)) else None
