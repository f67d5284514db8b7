"""What a sample rests on, and the findings against it. All of these are values, which the stages hand on."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias

from .._checks import LARGEST_RATIO
from .._notes import Note
from .._types import Labels
from .weighted import Column

Level = Literal["caution", "unreliable"]
Grouping: TypeAlias = str | Labels | None
"""Groups as the user gave them: a column's name, a label for each row, or none."""


class Stretch(NamedTuple):
    """Factors on the standard errors of the value, of the lift and of the mean ratio."""

    value: float = 1.0
    lift: float = 1.0
    ratio: float = 1.0


class Finding(NamedTuple):
    """A sign that an assumption fails: what to tell the user, and what allowing for it does to the intervals."""

    level: Level | None
    """None for one that is allowed for and not worth a warning."""
    message: Note = Note("")
    caveat: str | None = None
    """Why no interval is guaranteed."""
    shift: float = 0.0
    """How far the value, and so the lift, may be off."""
    reach: tuple[float, float] = (0.0, 0.0)
    """How far below and above the estimate an interval must extend at least."""
    noise: float = 0.0
    """A standard error that the rows do not show."""
    common_noise: tuple[float, ...] = ()
    """The same, from an input that all candidates share: the value's slope in each of its standard normal errors."""
    stretch: Stretch = Stretch()
    clusters: float = math.inf
    """From so many, the `stretch` was estimated."""
    last_resort: bool = False
    """Whether another fault that is found may explain this sign better."""
    explains: bool = True
    """Whether this fault could be behind such a sign."""
    warns: bool = False
    """Whether fitting issues it as a warning. Any other waits for the diagnostics."""


@dataclass(frozen=True)
class Premises:
    """What one stage adds to the assumptions. They are collected by addition, so none replaces another."""

    sentences: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    """Each is a reason why no interval is guaranteed."""
    findings: tuple[Finding, ...] = ()
    provisos: tuple[str, ...] = ()
    """Those of the caveats that come with the method, and so are no fault of the log. The advice states them."""

    def __add__(self, other: Premises) -> Premises:
        return Premises(
            self.sentences + other.sentences,
            self.caveats + other.caveats,
            self.findings + other.findings,
            self.provisos + other.provisos,
        )


NO_PREMISES = Premises()


def found(findings: Iterable[Finding]) -> Premises:
    return Premises(findings=tuple(findings))


def assumed(sentence: str, *caveats: str) -> Premises:
    return Premises((sentence,), caveats)


def joined_caveats(caveats: Iterable[str | None]) -> str | None:
    return "; and ".join(dict.fromkeys(filter(None, caveats))) or None


@dataclass(frozen=True)
class Limits:
    """What is known of the ratios, the rewards and the groups, beyond the rewards' range."""

    max_ratio: float | None = None
    """Given this, the logger also takes every action that the target does."""
    max_mean_reward: float | None = None
    min_ratio: float = 0.0
    logged_contexts_only: bool = False
    """Whether `max_ratio`, or the lack of one, is known from the contexts in the log, and for no others."""
    max_group_size: int | None = None
    basis: str | None = None
    """What was inferred from the log on the way to `max_ratio`, as an assumption."""


NO_LIMITS = Limits()


def product_limit(max_ratio: float | None, steps: float) -> float:
    """The most that a product of so many ratios can be; infinite where that is not known, or overflows."""
    if not max_ratio or steps * math.log(max_ratio) >= math.log(LARGEST_RATIO):
        return math.inf
    return max(max_ratio, 1) ** steps


class Support(NamedTuple):
    """How the target overlaps with the logger, as far as that is known."""

    unsupported_mass: float | None = None
    """The target's probability of what the logger never does."""
    limits: Limits = NO_LIMITS
    unsupported_rows: Column | None = None
    """That probability in each row, where some rows have any."""
    wording: Note | None = None
    """The warning of that mass, where the setting has words of its own for it."""


class Checks(Protocol):
    """The checks of a log that take time, and so run on request."""

    def findings(self, grouping: Grouping) -> list[Finding]: ...

    def in_segments(self, by: str) -> Checks:
        """For the segments of this column. They share the whole log's findings, and the column is checked too."""


@dataclass(frozen=True)
class Assumptions:
    premises: Premises
    checks: Checks
    limits: Limits = NO_LIMITS
    unsupported_mass: float | None = None
    same_mean: bool = True
    """False where units are unbiased only on average, as under the balance heuristic."""
    signed: bool = False
    """Whether ratios can be negative."""
    estimated: bool = False
    """Whether the propensities are learnt from the log."""
    simulated: bool = False
    """Whether the ratios are given or come from densities, and so from no logged decisions."""
    unnormalized: bool = False
    """Whether the ratios were known only up to a constant, and have been divided by their mean."""
    weighted: bool = False
    """Whether the rows carry unequal sample weights."""
    segments: int = 1
    """How many the log is split into. They share the false alarms of a check that each gets alone."""

    def refuse_signed(self, what: str) -> None:
        if self.signed:
            raise ValueError(
                f"{what} assumes that no ratio is negative, but pseudo-inverse weights can be. Use "
                'LREstimator with no rule and the "normal" or "bootstrap" interval, or another kind of slate ratio.'
            )
