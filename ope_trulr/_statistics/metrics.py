"""The statistics other than the mean. docs/metrics.md derives them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import check_number
from .._metric_names import parse_metric
from .._samples.weighted import Column, at_most
from .._units.assemble import Assembly
from .fit import Fit
from .intervals import CAUTIOUS
from .measurement import Measurement
from .pseudo_outcomes import Columns, E, Metric, PseudoOutcome
from .quantiles import QuantileMeasurement, Step
from .study import Spec


def _check_column(name: object, role: str, optional: bool = False) -> None:
    if not (isinstance(name, str) or (optional and name is None)):
        raise ValueError(f"{role} must be the name of a column of the log; got {name!r}.")


@dataclass(frozen=True)
class RatioMetric(Metric[tuple[float, float]]):
    """The mean of one column over the mean of another, such as revenue per order. Its name is "revenue/orders".

    Its intervals are approximate, by the delta method.

    See Also
    --------
    evaluate : Takes it among its `outcomes`.

    Examples
    --------
    >>> import pandas as pd
    >>> from ope_trulr import compare
    >>> log = pd.DataFrame({"revenue": [30, 0, 50, 20] * 50, "orders": [1, 0, 2, 1] * 50, "propensity": 0.5})
    >>> table = compare(["new"], log.assign(new=0.5), outcomes=[RatioMetric("revenue", "orders")])
    >>> round(float(table.loc[("new", "revenue/orders"), "value"]), 1)
    25.0
    """

    numerator: str
    denominator: str

    def __post_init__(self) -> None:
        _check_column(self.numerator, "numerator")
        _check_column(self.denominator, "denominator")

    def __str__(self) -> str:
        return f"{self.numerator}/{self.denominator}"

    @property
    def columns(self) -> tuple[str | None, ...]:
        return self.numerator, self.denominator

    def first_estimates(self, columns: Columns) -> tuple[float, float]:
        """The ratio R, and the mean of its denominator d."""
        if not (denominator := columns.mean(self.denominator)):
            whose = "the log" if columns.of_logger else "this policy"
            raise ValueError(
                f"{self.denominator!r} averages 0 in the rows of {whose}, so {self} has no value. Log for longer, or "
                "use coarser segments."
            )
        return columns.mean(self.numerator) / denominator, denominator

    def pseudo_outcome(self, columns: Sequence[Column], estimates: tuple[float, float]) -> Column:
        """R + (y - R d) / mean(d)."""
        (y, d), (ratio, denominator) = columns, estimates
        return (y - d * ratio) / denominator + ratio


@dataclass(frozen=True)
class _Tail(Metric[E]):
    q: float
    of: str | None = None

    def __post_init__(self) -> None:
        check_number(self.q, "q", 0, 1)
        _check_column(self.of, "of", optional=True)

    @property
    def columns(self) -> tuple[str | None, ...]:
        return (self.of,)

    @property
    def is_of_a_tail(self) -> bool:
        return self.q != 0.5


class Quantile(_Tail[Step]):
    """The least outcome that a share `q` of the decisions do not exceed. Its name is such as "p95(latency)".

    Its interval can be guaranteed even where the outcome has no limits.

    Parameters
    ----------
    q : float between 0 and 1
    of : column name, optional
        By default, the reward.

    See Also
    --------
    CVaR : The mean beyond a quantile.
    evaluate : Takes it among its `outcomes`.

    Examples
    --------
    >>> from ope_trulr import AdaptiveEstimator
    >>> AdaptiveEstimator(statistic=Quantile(0.9)).fit(np.ones(1000), np.arange(1, 1001)).estimate()
    900.0
    """

    def __str__(self) -> str:
        return f"p{100 * self.q:.10g}({self.of or 'reward'})"

    def first_estimates(self, columns: Columns) -> Step:
        """Among ties, the step of the distribution function that is nearest to q shows its noise there best."""
        sample, distribution, q = columns.samples[self.of], columns.distribution(self.of), self.q
        at, shares = distribution.position(q), distribution.cumulative
        steps = [step for step in (at, at - 1) if 0 <= step < shares.size - 1] or [at]
        step = min(steps, key=lambda step: abs(shares[step] - q))

        size = sample.n if columns.of_logger else max(sample.rewards.rows.buckets.effective_size, 1)
        reach = 2 * math.sqrt(q * (1 - q) / size)
        if sample.tilt and not columns.of_logger:
            reach = min(reach, q / 2, (1 - q) / 2)
        rise = distribution.quantile(q + reach) - distribution.quantile(q - reach)
        slope = rise / (2 * reach) or float(np.ptp(distribution.highs)) or 1.0
        return Step(q, distribution.quantile(q), float(distribution.highs[step]), float(shares[step]), slope)

    def pseudo_outcome(self, columns: Sequence[Column], estimates: Step) -> Column:
        """Q + slope (F(t) - 1{y <= t}), for the quantile Q and the threshold t."""
        step = estimates
        return (step.share - at_most(columns[0], step.threshold)) * step.slope + step.quantile

    def check_method(self, method: str) -> None:
        if method not in CAUTIOUS:
            super().check_method(method)

    def _spec_for(self, spec: Spec, outcome: PseudoOutcome[Step]) -> Spec:
        return super()._spec_for(spec, outcome).varied(reward_range=outcome.estimates.range, lift_is_whole=True)

    def _measurement(self, fit: Fit, first: Assembly, outcome: PseudoOutcome[Step], of_logger: bool) -> Measurement:
        return QuantileMeasurement(self, fit, first, outcome, of_logger)


class CVaR(_Tail[float]):
    """The mean above the quantile `q`, or below it for q under 0.5. Its name is such as "cvar95(latency)".

    It is also called the expected shortfall. Its intervals are approximate.

    Parameters
    ----------
    q : float between 0 and 1
    of : column name, optional
        By default, the reward.

    See Also
    --------
    Quantile : Where that tail begins.
    """

    def __str__(self) -> str:
        return f"cvar{100 * self.q:.10g}({self.of or 'reward'})"

    def first_estimates(self, columns: Columns) -> float:
        return columns.distribution(self.of).quantile(self.q)

    def pseudo_outcome(self, columns: Sequence[Column], estimates: float) -> Column:
        """Q + max(y - Q, 0) / (1 - q) for the upper tail beyond the quantile Q, and its mirror image for the lower."""
        (y,), quantile = columns, estimates
        if self.q < 0.5:
            return (y - quantile).clip(None, 0.0) / self.q + quantile
        return quantile - (quantile - y).clip(None, 0.0) / (1 - self.q)


def metric_named(name: str) -> Metric | None:
    if (parsed := parse_metric(name)) is None:
        return None
    if parsed.kind == "ratio":
        return RatioMetric(*parsed.columns)
    return (Quantile if parsed.kind == "p" else CVaR)(parsed.level, parsed.columns[0])
