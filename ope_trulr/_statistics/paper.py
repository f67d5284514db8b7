"""The inputs of the paper's results: given, else derived exactly, else estimated from the sample."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field

from .._checks import check_number
from .._ratios.pairs import check_finite_divergence
from .._samples.strata import Stratum
from .._types import Record
from ..theory import lr_bound, truncation_bound, truncation_boundary
from ..theory._bernstein import bernstein_from_norms
from ..theory._domain import (
    DEFAULT_ALPHA,
    check_arguments,
    check_lr_alpha,
    check_truncation_alpha,
    default_alpha,
    default_p,
)


@dataclass(frozen=True)
class PaperParams:
    """The estimator's own. None stands for "not given"."""

    delta: float = 0.01
    alpha: float | None = None
    p: float | None = None
    divergence: float | None = None
    reward_norm: float | None = None
    bernstein_b: float | None = None

    def __post_init__(self) -> None:
        check_number(self.delta, "delta", 0, 1)
        check_arguments(alpha=self.alpha, p=self.p, divergence=self.divergence, bernstein_b=self.bernstein_b)
        if self.reward_norm is not None:
            check_number(self.reward_norm, "reward_norm", 0)


@dataclass
class PaperInputs:
    """For one stratum. `boundary` is a name, "fixed", or "lr" for none.

    Every result of the paper scales with I_alpha^(1/alpha), so each is computed for I_alpha = 1 and
    multiplied by that root, which stays finite where I_alpha would not.
    """

    stratum: Stratum
    params: PaperParams
    boundary: str
    reward_range: tuple[float, float] | None = None
    estimated: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        alpha, given, exact = self.params.alpha, self.params.divergence, self.stratum.exact
        self.p = None if self.boundary == "optimal" else self.params.p
        limit = math.inf if exact is None or given is not None else exact.alpha_limit()
        check_finite_divergence(alpha, limit)
        self._set_alpha(self._default_alpha(limit) if alpha is None else alpha)
        if alpha is None and given is None and self.log_divergence > 700 and self.p is None:
            self._set_alpha(max(self.alpha * 699 / (self.log_divergence + 5), 1.001))
        if self.p is None and self.boundary in ("moment", "bernstein"):
            self.p = default_p(self.alpha)
        if self.boundary == "lr":
            check_lr_alpha(self.alpha, self.p)
        else:
            check_truncation_alpha(self.alpha, self.p, closed=self.boundary == "bernstein")

    def _default_alpha(self, limit: float) -> float:
        if self.boundary == "lr" and self.p is not None:
            check_finite_divergence(alpha := 2 * self.p / (self.p - 2), limit)
            return alpha
        fastest = self.boundary == "lr" and self.params.divergence is None  # LR's bound shrinks fastest at 2.
        return default_alpha(2.0 if fastest else DEFAULT_ALPHA, self.p, limit)

    def _set_alpha(self, alpha: float) -> None:
        self.alpha = float(alpha)
        given, exact = self.params.divergence, self.stratum.exact
        value = math.log(given) if given is not None else exact.log_divergence(alpha) if exact else None
        if value is None:
            self.estimated.add("I_alpha (divergence)")
            value = self.stratum.weighted.log_moment(alpha)
        self.log_divergence = max(value, 0.0)  # Ratios average 1, so the true I_alpha is at least 1.

    @property
    def root(self) -> float:
        return math.exp(min(self.log_divergence / self.alpha, 709))

    def _norm(self, p: float, name: str) -> float:
        if self.stratum.exact is not None and (norm := self.stratum.exact.reward_norm(p)) is not None:
            return norm
        self.estimated.add(name)
        return self.stratum.weighted.reward_norm(p)

    def reward_norm(self) -> float:
        if self.p is None and self.reward_range is not None:
            return max(map(abs, self.reward_range))
        if self.params.reward_norm is not None:
            return self.params.reward_norm
        if self.p is not None:
            return self._norm(self.p, "the rewards' p-norm (reward_norm)")
        self.estimated.add("the largest reward (reward_range)")
        return max(map(abs, self.stratum.weighted.reward_extremes))

    def _bernstein(self) -> dict[str, float]:
        """The reward's norm, and b_h as it enters once I_alpha is scaled to 1."""
        b_h, norm = self.params.bernstein_b, self.reward_norm()
        if b_h is None and self.reward_range is not None:
            b_h = max(map(abs, self.reward_range)) / 3
        if b_h is None:
            b_h = bernstein_from_norms(lambda k: self._norm(k, "b_h (bernstein_b)"))
        if norm == 0 or b_h == 0:  # Rewards that are all 0 give the same estimate at any boundary.
            b_h = norm = 1.0
        return {"reward_norm": norm, "bernstein_b": b_h * math.exp(self.log_divergence / (self.p or math.inf))}

    def tau(self) -> float:
        more = self._bernstein() if self.boundary == "bernstein" else {}
        unit = truncation_boundary(
            self.stratum.weighted.n,
            self.boundary,
            alpha=self.alpha,
            divergence=1.0,
            delta=self.params.delta,
            p=self.p,
            **more,
        )
        return min(unit * self.root, sys.float_info.max)

    def bound(self, tau: float, delta: float) -> float:
        """For plain LR, or for plain truncation at `tau`."""
        n = self.stratum.weighted.n
        shared: Record = {"alpha": self.alpha, "divergence": 1.0, "delta": delta, "p": self.p}
        shared |= self._bernstein() if self.boundary == "bernstein" else {"reward_norm": self.reward_norm()}
        unit = lr_bound(n, **shared) if self.boundary == "lr" else truncation_bound(n, tau / self.root, **shared)
        return unit * self.root
