"""What is asked about: the goal and the guardrails, each with its direction and any margin."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .._checks import check_share, suggest
from .._notes import Option
from .._statistics.measurement import Mean, Statistic
from .._statistics.metrics import metric_named
from .._statistics.pseudo_outcomes import Metric
from .._text import normal

Outcomes: TypeAlias = str | Metric | Sequence[str | Metric] | None
Directions: TypeAlias = bool | Mapping[Any, bool]
Margins: TypeAlias = Mapping[Any, float | str] | float | str | None
"""The keys of either are outcomes, or their names. One margin alone is for every guardrail."""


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
                f"{Option(what)} goes by outcome, but {key!r} is not among {[name or 'reward' for name in names]}."
                f"{suggest(key, filter(None, names))} Name each outcome with {Option('outcomes')} too."
            )
    return {str(key) if str(key) in names else known[normal(str(key))]: value for key, value in given.items()}


def listed_outcomes(outcomes: Outcomes) -> list[str | Metric]:
    listed = [] if outcomes is None else [outcomes] if isinstance(outcomes, str | Metric) else list(outcomes)
    for each in (each for each in listed if not isinstance(each, Hashable)):
        raise ValueError(f"An outcome is a column's name or a metric; got {type(each).__name__}. Add it to the log.")
    return listed


def _margins_by_name(margins: Margins, names: list[str | None]) -> dict[str | None, float]:
    if margins is None:
        return {}
    if isinstance(margins, Mapping):
        given = _by_name(margins, names, "margins")
    elif not (given := dict.fromkeys(names[1:], margins)):
        raise ValueError(
            f"{Option('margins')} is the harm that guardrails may take, and there are none. Name them after the goal "
            f"with {Option('outcomes')}."
        )
    return {name: check_share(margin, f"The margin of {name or 'reward'!r}") for name, margin in given.items()}


def outcomes_of(outcomes: Outcomes, directions: Directions, margins: Margins, statistic: Statistic) -> list[Outcome]:
    """An estimator's `statistic` stands in for a sole reward."""
    listed: Sequence[str | Metric | None] = [None] if outcomes is None else listed_outcomes(outcomes)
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
    allowed = _margins_by_name(margins, names)
    found: list[Outcome] = []
    for name, each in zip(names, listed, strict=True):
        own = each if isinstance(each, Metric) else statistic if each is None else Mean(each)
        outcome = Outcome(name, own, bool(greater.get(name, True)), allowed.get(name))
        found.append(outcome if len(names) == 1 else replace(outcome, role="guardrail" if found else "goal"))
    return found
