"""Where each result holds, and admissible defaults."""

from __future__ import annotations

import math

from .._checks import check_number

# Chosen on the accuracy benchmark; benchmarks/results/estimates.md has the table.
DEFAULT_ALPHA = 1.3
DEFAULT_P = 40.0

_ARGUMENTS = {
    "n": (1, math.inf, "["),
    "delta": (0, 1, ""),
    "divergence": (1 - 1e-9, math.inf, "["),
    "reward_norm": (0, math.inf, "["),
    "tau": (0, math.inf, ""),
    "alpha": (1, math.inf, ""),
    "p": (2, math.inf, ""),
    "bernstein_b": (0, math.inf, ""),
}


def check_arguments(**arguments: float | None) -> None:
    """Check each of the paper's quantities, by its name, against its own range."""
    for name, value in arguments.items():
        if value is not None:
            check_number(value, name, *_ARGUMENTS[name])


def check_truncation_alpha(alpha: float, p: float | None, closed: bool = False) -> None:
    """The range of alpha in Lemma 1 (p is None) or Lemma 2; `closed` as in Proposition 6."""
    check_arguments(p=p)
    if p is None:
        check_number(alpha, "Without p (bounded rewards), alpha", 1, 2, "]")
    else:
        check_number(alpha, f"With p = {p:g}, alpha", p / (p - 1), 2 * p / (p - 2), "[]" if closed else "")


def check_lr_alpha(alpha: float, p: float | None) -> None:
    """The range of alpha in Proposition 1 (p is None) or Proposition 2."""
    check_arguments(p=p)
    if p is None:
        check_truncation_alpha(alpha, None)
    else:
        check_number(alpha, f"For LR with p = {p:g}, alpha", 2 * p / (p - 2), math.inf, "[")


def default_p(alpha: float) -> float:
    """`DEFAULT_P`, moved to stay well inside the range that Lemma 2 allows with this alpha."""
    if alpha > 2:
        return min(DEFAULT_P, 1 + alpha / (alpha - 2))
    return max(DEFAULT_P, 2 * alpha / (alpha - 1))


def default_alpha(preferred: float, p: float | None, limit: float) -> float:
    """`preferred`, moved to be admissible with `p` and below `limit`, where I_alpha becomes infinite."""
    low = 1.0 if p is None else p / (p - 1)
    if limit <= low:
        raise ValueError(
            f"p = {p:g} needs alpha above {low:.6g}, but I_alpha is infinite from alpha = {limit:.6g}. "
            "Raise p or leave it out."
        )
    if preferred <= low:
        preferred = low + (preferred - 1)
    return min(preferred, low + 0.9 * (limit - low))
