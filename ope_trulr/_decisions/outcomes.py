"""What is asked about: the goal and the guardrails, each with its direction and any margin."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .._checks import check_number, suggest
from .._statistics.measurement import Mean, Statistic
from .._statistics.metrics import metric_named
from .._statistics.pseudo_outcomes import Metric
from .._text import normal

Outcomes: TypeAlias = str | Metric | Sequence[str | Metric] | None
Directions: TypeAlias = bool | Mapping[Any, bool]
Margins: TypeAlias = Mapping[Any, float] | None
"""The keys of either are outcomes, or their names."""


@dataclass(frozen=True)
class Outcome:
    name: str | None
    """None for a sole reward."""
    statistic: Statistic
    greater_is_better: bool = True
    margin: float | None = None
    """The relative harm that is tolerated, where one is stated."""
    role: Literal["alone", "goal", "guardrail"] = "alone"

    @property
    def is_guardrail(self) -> bool:
        return self.role == "guardrail"

    @property
    def has_margin_rule(self) -> bool:
        """Whether its question is the margin, and not whether it has moved."""
        return self.is_guardrail and bool(self.margin)

    @property
    def is_mean(self) -> bool:
        return isinstance(self.statistic, Mean)

    def among(self, columns: Container[Hashable]) -> Outcome:
        """A name such as p95(latency) is a metric, unless the log has a column of that very name."""
        if not (self.is_mean and isinstance(self.name, str)) or self.name in columns or normal(self.name) in columns:
            return self
        return replace(self, statistic=metric_named(self.name) or self.statistic)


def _by_name(given: Mapping[Any, Any], names: list[str | None], what: str) -> dict[str | None, Any]:
    known: dict[str, str | None] = {normal("reward" if name is None else str(name)): name for name in names}
    for key in given:
        if str(key) not in names and normal(str(key)) not in known:
            raise ValueError(
                f"{what} must be a dict by outcome, but {key!r} is not among {[name or 'reward' for name in names]}."
                f"{suggest(key, filter(None, names))}"
            )
    return {str(key) if str(key) in names else known[normal(str(key))]: value for key, value in given.items()}


def outcomes_of(outcomes: Outcomes, directions: Directions, margins: Margins, statistic: Statistic) -> list[Outcome]:
    """An estimator's `statistic` stands in for a sole reward."""
    listed = [outcomes] if outcomes is None or isinstance(outcomes, str | Metric) else list(outcomes)
    if statistic != Mean() and outcomes is not None:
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
    found: list[Outcome] = []
    for name, each in zip(names, listed, strict=True):
        own = each if isinstance(each, Metric) else statistic if each is None else Mean(each)
        outcome = Outcome(name, own, bool(greater.get(name, True)), allowed.get(name))
        found.append(outcome if len(names) == 1 else replace(outcome, role="guardrail" if found else "goal"))
    return found
