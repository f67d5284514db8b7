"""What is asked about: the goal and the guardrails, each with its direction and any margin."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._checks import check_number, suggest
from .._scores.metrics import Metric, columns_of, metric_named
from .._text import normal

Outcomes: TypeAlias = str | Metric | Sequence[str | Metric] | None
Directions: TypeAlias = bool | Mapping[Any, bool]
Margins: TypeAlias = Mapping[Any, float] | None
"""The keys of either are outcomes, or their names."""


@dataclass(frozen=True)
class Outcome:
    name: str | None
    """None for a sole reward."""
    metric: Metric | None = None
    greater_is_better: bool = True
    margin: float | None = None

    @property
    def columns(self) -> tuple[str | None, ...]:
        return (self.name,) if self.metric is None else columns_of(self.metric)

    def among(self, columns: Container[Hashable]) -> Outcome:
        """A name such as p95(latency) is a metric, unless the log has a column of that very name."""
        is_column = not isinstance(self.name, str) or self.name in columns or normal(self.name) in columns
        return self if self.metric or is_column else replace(self, metric=metric_named(str(self.name)))


def _by_name(given: Mapping[Any, Any], names: list[str | None], what: str) -> dict[str | None, Any]:
    known: dict[str, str | None] = {normal("reward" if name is None else str(name)): name for name in names}
    for key in given:
        if str(key) not in names and normal(str(key)) not in known:
            raise ValueError(
                f"{what} must be a dict by outcome, but {key!r} is not among {[name or 'reward' for name in names]}."
                f"{suggest(key, filter(None, names))}"
            )
    return {str(key) if str(key) in names else known[normal(str(key))]: value for key, value in given.items()}


def outcomes_of(
    outcomes: Outcomes, directions: Directions, margins: Margins, statistic: Metric | None
) -> list[Outcome]:
    """An estimator's `statistic` stands in for a sole reward."""
    listed = [outcomes] if outcomes is None or isinstance(outcomes, str | Metric) else list(outcomes)
    if statistic is not None and outcomes is not None:
        raise ValueError(f"The estimator has a statistic, and outcomes are given too. List {statistic} among those.")
    names = [str(each) if isinstance(each, Metric) else each for each in listed]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"outcomes must name at least one column, and each just once; got {outcomes!r}.")
    greater = (
        _by_name(directions, names, "greater_is_better")
        if isinstance(directions, Mapping)
        else dict.fromkeys(names, directions)
    )
    if not all(isinstance(value, bool | np.bool_) for value in greater.values()):
        raise ValueError(f"greater_is_better must be True or False, or a dict of those by outcome; got {directions!r}.")
    if not isinstance(margins, Mapping | None):
        raise ValueError(f'margins must be a dict by outcome, such as {{"latency": 0.02}} for 2%; got {margins!r}.')
    allowed = {
        name: check_number(margin, f"The margin of {name or 'reward'!r}, as a share,", 0, 1, "[]")
        for name, margin in _by_name(margins or {}, names, "margins").items()
    }
    return [
        Outcome(name, each if isinstance(each, Metric) else statistic, bool(greater.get(name, True)), allowed.get(name))
        for name, each in zip(names, listed, strict=True)
    ]
