"""Ratios that are given, or come from two densities."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from .._checks import LARGEST_RATIO, check_column, exp_ratio
from .._memo import as_key
from .._samples.assumptions import Support, assumed
from .._types import Array, Features, Shaped, meets
from .choices import Choices, Drawn
from .densities import Distribution, checked_log_density, is_density
from .pairs import DensityPair, unsupported_mass
from .request import Request, RowRatios

_UNNORMALIZED = assumed(
    "The behaviour reaches everywhere that the target has weight.", "the ratios are known only up to a constant"
)


def _no_choices() -> NoReturn:
    raise ValueError(
        "A fitted reward_model needs contexts, and best the target's probability of every action, but X holds only "
        "ratios. Pass a target policy with its contexts, or your own Predictions."
    )


def log_constant(request: Request, logs: Array) -> float:
    """What to subtract from log ratios: the logarithm of their mean if they are unnormalised, and otherwise 0."""
    if not request.scale.unnormalized:
        if logs.max() > math.log(LARGEST_RATIO) and np.median(logs) > math.log(LARGEST_RATIO):
            raise ValueError(
                f"Most ratios overflow: their median is exp({np.median(logs):.4g}), and they should average 1. If the "
                "ratios or a density are known only up to a constant, pass unnormalized=True."
            )
        return 0.0
    if logs.max() == -math.inf:
        raise ValueError("Every ratio is 0, so they cannot be normalised. Check the target, or pass log_ratios=True.")
    weights = request.log.row_weights
    if weights is None:
        return float(logsumexp(logs)) - math.log(logs.size)
    return float(logsumexp(logs, b=weights / weights.sum()))


def _from_logs(request: Request, logs: Array, choices: Callable[[], Choices]) -> RowRatios:
    constant = log_constant(request, logs)
    if not request.scale.unnormalized:
        return RowRatios(exp_ratio(logs), choices)
    return RowRatios(exp_ratio(logs - constant), choices, premises=_UNNORMALIZED, log_constant=constant)


def given_ratios(request: Request) -> RowRatios:
    X = request.contexts.X
    if request.behaviors:
        raise ValueError("behavior was given without a target. Pass the target too.")
    shape = () if X is None else X.shape if meets(X, Shaped) else np.shape(X)
    if sparse.issparse(X) or len(shape) != 1 or request.contexts.has("action"):
        raise ValueError(
            "With no target, X must be the one-dimensional array of likelihood ratios and y the rewards, but "
            f"this looks like contexts and a log (X has shape {shape}). Pass target=, or flatten the ratios."
        )
    if request.scale.logarithms:
        return _from_logs(request, check_column(np.asarray(X), "The log ratio", "logarithm"), _no_choices)
    ratios = check_column(np.asarray(X), "The likelihood ratio", "ratio")
    if not request.scale.unnormalized:
        return RowRatios(ratios, _no_choices)
    with np.errstate(divide="ignore"):
        return _from_logs(request, np.log(ratios), _no_choices)


def draws_of(X: Features) -> Array:
    if sparse.issparse(X):
        raise ValueError("Densities take dense draws; sparse X is not supported here. Pass X.toarray().")
    x = np.asarray(X)
    x = x[:, 0] if x.ndim == 2 and x.shape[1] == 1 else x
    if x.size == 0:
        raise ValueError(f"X has 0 feature(s) (shape={x.shape}) while a minimum of 1 is required.")
    if x.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must hold real draws.")
    if x.dtype.kind == "f" and not np.isfinite(x).all():
        row = np.argwhere(~np.isfinite(x))[0, 0]
        raise ValueError(f"X is NaN or infinite at row {row}. Correct or remove that row.")
    return x


def _log_density(request: Request, density: Distribution, x: Array, name: str) -> Array:
    key = "log density", as_key(density), request.log.origin is None
    return request.memo.once(key, lambda: checked_log_density(density, x, name))


def behavior_densities(request: Request) -> list[Distribution]:
    behaviors = [behavior for behavior in request.behaviors.values() if is_density(behavior)]
    if not behaviors or len(behaviors) < len(request.behaviors) or request.contexts.X is None:
        raise ValueError("A density as target needs a density as behavior, and its draws as X.")
    return behaviors


def log_denominator(request: Request, x: Array) -> Array:
    """Of each draw's ratio: the log density of its own behaviour, or of the mixture of all.

    The mixture is Veach and Guibas's balance heuristic.
    """
    logs = [_log_density(request, behavior, x, "behavior") for behavior in behavior_densities(request)]
    drew = logs[0] if len(logs) == 1 else np.array(logs)[request.log.source, np.arange(len(x))]
    if (impossible := np.flatnonzero(drew == -np.inf)).size:
        raise ValueError(
            f"behavior gives the draw at row {impossible[0]} a density of 0, so cannot have produced it. "
            "Check that target and behavior are not swapped."
        )
    return logsumexp(logs, axis=0, b=request.shares[:, None]) if request.pools else drew


def _density_support(request: Request, target: Distribution, x: Array) -> Support:
    used = [behavior for behavior, share in zip(behavior_densities(request), request.shares, strict=True) if share > 0]
    masses = [unsupported_mass(target, group, x) for group in ([used] if request.pools else [[b] for b in used])]
    return Support(None if None in masses else float(np.max(np.array(masses))))


def density_ratios(request: Request, target: Distribution) -> RowRatios:
    behaviors, x = behavior_densities(request), draws_of(request.contexts.X)
    identity = x.ndim == 1 and np.array_equal(x, request.log.rewards)
    pairs = [DensityPair(target, behavior, x, identity) for behavior in behaviors]
    drew = log_denominator(request, x)
    logs = _log_density(request, target, x, "target") - drew
    rows = _from_logs(request, logs, lambda: Drawn(x.reshape(len(x), -1), target))
    if request.pools:
        rows = rows.assuming(assumed("A draw earns the same reward whichever behaviour made it."))
    if None not in (ranges := [pair.reward_range() for pair in pairs]):
        rows = replace(rows, reward_range=(float(np.min(np.array(ranges))), float(np.max(np.array(ranges)))))
    if request.scale.unnormalized:  # Nothing can be integrated against a density whose constant is unknown.
        return rows
    return replace(rows, support=_density_support(request, target, x), exacts=() if request.pools else pairs)
