"""Continuous actions: densities for propensities, and a kernel around a deterministic target."""

from __future__ import annotations

import numpy as np
from sklearn.base import BaseEstimator

from .._checks import check_column, check_number, check_range, divide_ratio
from .._columns.names import means_uniform
from .._notes import Note, Option
from .._ratios.bandwidth import Kernel, choose_bandwidth, kernel_density
from .._ratios.choices import Numeric, stratified
from .._ratios.from_policies import policy_ratios
from .._ratios.policies import DeterministicPolicy
from .._ratios.probabilities import logged_propensity
from .._ratios.request import Request, RowRatios
from .._samples.assumptions import NO_PREMISES, Finding, Premises, assumed
from .._samples.sample import Range
from .._text import plain
from .._types import Array
from .._units.setting import Setting, Traits


class ContinuousActions(BaseEstimator, Setting):
    """Actions are numbers such as prices, and propensities are densities, which may exceed 1.

    The target is a `DensityPolicy`, a column of densities, "uniform", or a `DeterministicPolicy`. The last
    is smoothed by a kernel, whose half-width the fitted estimator shows as `bandwidth_`.

    The kernel follows Kallus and Zhou, arXiv 1802.06037. The choice of its bandwidth is a heuristic of our own.

    Parameters
    ----------
    action_range : (low, high), optional
        The actions that the logger could take. By default, the span of the logged ones.
    bandwidth : float, optional
        By default it is chosen from the data.

    See Also
    --------
    DensityPolicy : A target or a logger with such actions.
    """

    def __init__(self, action_range: tuple[float, float] | None = None, *, bandwidth: float | None = None) -> None:
        self.action_range, self.bandwidth = action_range, bandwidth

    def traits(self) -> Traits:
        return Traits(continuous=True, ratios_average_one=True, runs_on_engine=True)

    def row_ratios(self, request: Request) -> RowRatios:
        contexts, target = request.contexts, request.target
        if not (means_uniform(target, contexts.columns) or isinstance(target, DeterministicPolicy)):
            return policy_ratios(request)
        actions, propensities = contexts.numbers("action"), logged_propensity(request)
        (low, high), premises = self._range(actions)
        _check_inside("The logged action", actions, low, high)
        if isinstance(target, DeterministicPolicy):
            rows = self._smoothed(request, propensities.values, low, high)
        else:
            rows = _uniform(actions, propensities.values, low, high)
        return rows.assuming(propensities.premises + premises)

    def _range(self, actions: Array) -> tuple[Range, Premises]:
        if self.action_range is not None:
            return check_range(self.action_range, "action_range"), NO_PREMISES
        low, high = check_range((actions.min(), actions.max()), "The span of the logged actions")
        message = Note(
            "Actions are taken to run from {low:g} to {high:g}, as in the log. Give their true range, as {option}.",
            low=low,
            high=high,
            option=Option("action_range"),
        )
        caveat = "the range of actions is taken from the log"
        return (low, high), Premises(caveats=(caveat,), findings=(Finding("caution", message),))

    def _smoothed(self, request: Request, propensities: Array, low: float, high: float) -> RowRatios:
        log, actions = request.log, request.contexts.numbers("action")
        chosen = _check_inside("The target's action", request.of_target(_chosen), low, high)
        weighted = propensities if log.weights is None else propensities / np.maximum(log.weights, 1e-100)
        if self.bandwidth is None:
            width = choose_bandwidth(actions, chosen, weighted, log.rewards, low, high)
        else:
            width = check_number(self.bandwidth, "bandwidth", 0)
        premises = assumed(
            f"Within {plain(2 * width)} of the target, the reward is nearly linear on one side.",
            f"it can only estimate the bias of smoothing the target by a kernel of width {plain(width)}",
        )
        return RowRatios(
            divide_ratio(kernel_density(actions, chosen, width, low, high), propensities),
            lambda: Numeric(actions, chosen[:, None]),
            propensities,
            premises,
            kernel=Kernel(actions, chosen, weighted, width, low, high),
        )


def _check_inside(name: str, values: Array, low: float, high: float) -> Array:
    if (outside := np.flatnonzero((values < low) | (values > high))).size:
        raise ValueError(
            f"{name} is {plain(values[outside[0]], 6)} at row {outside[0]}, outside the range of actions "
            f"({plain(low, 6)}, {plain(high, 6)}). Widen {Option('action_range')}, or keep the target inside it."
        )
    return values


def _chosen(request: Request) -> Array:
    assert isinstance(request.target, DeterministicPolicy)
    return check_column(request.target._choose(request.contexts), "The policy's choice")


def _uniform(actions: Array, propensities: Array, low: float, high: float) -> RowRatios:
    def choices() -> Numeric:
        return Numeric(actions, stratified(actions.size, lambda u: low + u * (high - low)))

    return RowRatios(divide_ratio(np.full(actions.size, 1 / (high - low)), propensities), choices, propensities)
