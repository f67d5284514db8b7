"""Bounds on the error of LR, and of truncation at any boundary."""

from __future__ import annotations

import math

from .._checks import check_number
from ._domain import check_arguments, check_lr_alpha, check_truncation_alpha


def lr_bound(
    n: float, *, alpha: float, divergence: float, reward_norm: float, delta: float, p: float | None = None
) -> float:
    """The error that LR exceeds with probability at most `delta`: Proposition 1, or 2 with `p`.

    >>> round(lr_bound(10_000, alpha=2, divergence=4, reward_norm=1, delta=0.01), 6)
    0.4
    """
    check_arguments(n=n, divergence=divergence, reward_norm=reward_norm, delta=delta)
    check_lr_alpha(alpha, p)
    order = alpha if p is None else 2
    return reward_norm * divergence ** (1 / alpha) * (4 / (delta * n ** (order - 1))) ** (1 / order)


def lr_lower_bound(
    n: float, *, alpha: float, divergence: float, reward_norm: float, delta: float, p: float | None = None
) -> float:
    """An error that LR reaches on a worst-case pair: Proposition 3, or 4 with `p`.

    It is reached with probability at least `delta`, which is what the proofs show; the paper's
    statements print 1 - delta.
    """
    check_arguments(n=n, divergence=divergence, reward_norm=reward_norm)
    check_number(delta, "For the lower bound, delta", 0, 1 / math.e)
    check_lr_alpha(alpha, p)
    order, excess = (alpha, max(divergence - 1, 0)) if p is None else (2, divergence ** (2 / alpha))
    if excess > (n / (math.e * delta)) ** (order - 1):
        raise ValueError(f"n = {n:g} is too small for the lower bound at this divergence. Raise n.")
    survival = math.exp((n - 1) * math.log1p(-math.e * delta / n))
    return reward_norm * (excess * survival / (delta * n ** (order - 1))) ** (1 / order)


def lr_variance_bound(n: float, *, alpha: float, divergence: float, reward_norm: float, p: float) -> float:
    """A bound on the variance of LR: Lemma A.1."""
    check_arguments(n=n, divergence=divergence, reward_norm=reward_norm)
    check_lr_alpha(alpha, p)
    return reward_norm**2 * divergence ** (2 / alpha) / n


def _holder(tau: float, alpha: float, divergence: float, order: int, p: float | None) -> float:
    """(tau^order * (I_alpha / tau^alpha)^(1 - order / p))^(1 / order), shared by both lemmas."""
    check_arguments(tau=tau, divergence=divergence)
    check_truncation_alpha(alpha, p, closed=True)
    share = 1 / order - (0 if p is None else 1 / p)
    return math.exp(math.log(tau) + share * (math.log(divergence) - alpha * math.log(tau)))


def bias_bound(tau: float, *, alpha: float, divergence: float, reward_norm: float, p: float | None = None) -> float:
    """A bound on the bias of truncation at `tau`: Lemma 1, or 2 with `p`."""
    check_arguments(reward_norm=reward_norm)
    return reward_norm * _holder(tau, alpha, divergence, 1, p)


def variance_bound(
    n: float, tau: float, *, alpha: float, divergence: float, reward_norm: float, p: float | None = None
) -> float:
    """A bound on the variance of the estimate truncated at `tau`: Lemma 1, or 2 with `p`."""
    check_arguments(n=n, reward_norm=reward_norm)
    return (reward_norm * _holder(tau, alpha, divergence, 2, p)) ** 2 / n


def truncation_bound(
    n: float,
    tau: float,
    *,
    alpha: float,
    divergence: float,
    reward_norm: float,
    delta: float,
    p: float | None = None,
    bernstein_b: float | None = None,
    mgf_scale: float = 0.0,
) -> float:
    """The error that truncation at `tau` exceeds with probability at most `delta`.

    Without `p` this is Theorem 1. With `p` it is Theorem 3, with sigma^2 from Lemma 2 and Lambda given
    as `mgf_scale`; the default of 0 stands for any Lambda small enough for Theorem 4. With `p` and
    `bernstein_b` it is Lemma A.2, which Proposition 6 minimises.
    """
    check_arguments(n=n, delta=delta, bernstein_b=bernstein_b)
    check_number(mgf_scale, "mgf_scale", 0, math.inf, "[")
    rate = math.log(2 / delta) / n
    bias = bias_bound(tau, alpha=alpha, divergence=divergence, reward_norm=reward_norm, p=p)
    spread = math.sqrt(2 * rate) * reward_norm * _holder(tau, alpha, divergence, 2, p)
    if p is None:
        return spread + reward_norm * tau * rate / 3 + bias
    if bernstein_b is None:
        return max(spread, 2 * mgf_scale * rate) + bias
    return spread + bernstein_b * tau ** (1 + alpha / p) * rate + bias
