"""What the core asks of a kind of log. docs/development.md shows how to add one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from .._ratios.dispatch import plain_ratios
from .._ratios.request import Request, RowRatios
from .._types import meets
from .gathering import Gathering, SingleRows


@dataclass(frozen=True)
class Traits:
    """What the core may take for granted in a setting. Each is safe to leave out."""

    continuous: bool = False
    """Actions are numbers, and propensities are densities."""
    single_choices: bool = False
    """A ratio is that of one choice among discrete actions, so the share of changed decisions is known."""
    ratios_average_one: bool = False
    """Each row's does, given the past, so the randomisation can be checked."""
    runs_on_engine: bool = False
    """A ratio is a column of the target's over the propensity, which an engine can work out."""
    columns: tuple[str, ...] = ()
    """Those that it reads beyond the roles. A lazy log brings them into memory."""
    items_on_offer: bool = False
    """A row is an item on offer in a list, which may have no position and no reward. The log has no propensities."""
    brings_model: bool = False
    """It has a reward model of its own, which the adaptive estimator takes where none is given."""


class Setting(Protocol):
    """A class that inherits from this need only define what differs from single rows with plain ratios."""

    def traits(self) -> Traits:
        return Traits()

    def row_ratios(self, request: Request) -> RowRatios:
        """With whatever they assume, as `premises`."""
        return plain_ratios(request)

    def gathering(self) -> Gathering:
        return SingleRows()

    def completed(self, log: pd.DataFrame, outcomes: Sequence[str]) -> pd.DataFrame:
        """With any cells of these columns filled in that the setting lets a log leave empty."""
        return log


class NeedsSetting(Protocol):
    """A policy that can be evaluated in only one kind of setting."""

    def default_setting(self) -> Setting: ...


def needed_by(policies: Iterable[object]) -> Setting | None:
    return next((policy.default_setting() for policy in policies if meets(policy, NeedsSetting)), None)


@dataclass(frozen=True)
class _Decisions(Setting):
    def traits(self) -> Traits:
        return Traits(single_choices=True, ratios_average_one=True, runs_on_engine=True)


DECISIONS = _Decisions()
"""The setting where none is given."""


def as_setting(setting: object) -> Setting:
    """Refuses bad parameters before any work is done."""
    if setting is None:
        return DECISIONS
    if isinstance(setting, type) or not meets(setting, Setting):
        raise ValueError(
            f"setting must be Episodes, Slates, Rankings, ContinuousActions or MarginalActions; got {setting!r}. To "
            "combine two, nest them, as in Episodes(actions=ContinuousActions())."
        )
    setting.traits()
    setting.gathering()
    return setting
