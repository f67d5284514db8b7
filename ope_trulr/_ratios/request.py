"""The second stage: what is asked of a log's rows, and the ratios that answer."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from .._logs.contexts import Contexts
from .._logs.log import Log
from .._memo import Memo, as_key
from .._samples.assumptions import NO_PREMISES, Premises, Support
from .._samples.strata import Exact
from .._types import Array
from .bandwidth import Kernel
from .choices import Choices
from .densities import Distribution
from .policy import HoldsPolicy, Policy

Target: TypeAlias = Policy | Distribution | str | None
"""A string names a column, or is "uniform". None stands for ratios that are given."""
Logger: TypeAlias = Policy | Distribution
TargetLike: TypeAlias = Target | HoldsPolicy


@dataclass(frozen=True)
class RatioScale:
    """How given ratios, or densities, are stated."""

    logarithms: bool = False
    unnormalized: bool = False


class ByRow(Protocol):
    def __getitem__(self, rows: Array, /) -> Self:
        """For these rows alone."""


R = TypeVar("R", bound=ByRow)


class Part(NamedTuple):
    """Where a segment's rows lie in the whole log."""

    whole: Request
    rows: Array


@dataclass(frozen=True)
class Request:
    """A log, and the policies whose ratios are wanted in it."""

    log: Log
    target: Target
    behaviors: dict[Hashable, Logger]
    """In the order that the log's `source` counts them."""
    pooled: bool
    continuous: bool = False
    estimated: bool = False
    """Whether the logger was learnt from these very rows."""
    scale: RatioScale = field(default_factory=RatioScale)
    memo: Memo = field(default_factory=Memo)
    """Requests about the same rows share it, whatever their outcome."""
    part: Part | None = None

    def of_target(self, work_out: Callable[[Request], R]) -> R:
        """Something that each row has under the target. It is worked out once, for all outcomes and segments."""
        if self.part is not None:
            return self.part.whole.of_target(work_out)[self.part.rows]
        key = work_out, as_key(self.target), self.continuous, self.log.origin is None
        return self.memo.once(key, lambda: work_out(self))

    def of_loggers(self, work_out: Callable[[Request], R]) -> R:
        """The same for what depends on the loggers too. Each segment learns its own, if they are estimated."""
        if self.estimated:
            return work_out(self)
        if self.part is not None:
            return self.part.whole.of_loggers(work_out)[self.part.rows]
        key = work_out, as_key(self.target), *map(as_key, self.behaviors.values()), self.log.origin is None
        return self.memo.once(key, lambda: work_out(self))

    @property
    def contexts(self) -> Contexts:
        return self.log.contexts

    @property
    def pools(self) -> bool:
        """Whether ratios are taken against a mixture of several loggers."""
        return self.pooled and len(self.behaviors) > 1

    @property
    def shares(self) -> Array:
        if len(self.behaviors) == 1:
            return np.ones(1)
        return np.bincount(self.log.source, minlength=len(self.behaviors)) / self.log.n


@dataclass(frozen=True)
class RowRatios:
    ratios: Array
    choices: Callable[[], Choices]
    """What a reward model needs to know of the target. Made on request, as it may be large."""
    propensities: Array | None = None
    premises: Premises = NO_PREMISES
    support: Support = field(default_factory=Support)
    exacts: Sequence[Exact] = ()
    """One for the whole log, or one per logger where they are not pooled."""
    own: Array | None = None
    """Where loggers are pooled and each covers the target: each row's ratio against its own logger."""
    reward_range: tuple[float, float] | None = None
    kernel: Kernel | None = None
    log_constant: float | None = None
    """The logarithm of what unnormalised ratios were divided by."""

    def assuming(self, premises: Premises) -> RowRatios:
        return replace(self, premises=self.premises + premises)
