"""Input checks, made once at the door, and the package's warning."""

from __future__ import annotations

import contextlib
import difflib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ._notes import Note, reading_option
from ._types import Array

LARGEST_RATIO = 1e300
"""Ratios that we compute stop here, so that their sums stay finite."""


class EvaluationWarning(UserWarning):
    """A result rests on something that the log does not establish."""


def warn(message: str) -> None:
    """Issue an `EvaluationWarning` that points at the caller's own code."""
    package, frame, level = os.path.dirname(__file__), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EvaluationWarning, stacklevel=level)


def check_number(value: object, name: str, low: float = -math.inf, high: float = math.inf, closed: str = "") -> float:
    """Return `value` as a float inside (low, high). `closed` holds "[" and "]" for ends that count."""
    left, right = "[" if "[" in closed else "(", "]" if "]" in closed else ")"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        x = float(value)
        if (low < x or (left == "[" and x == low)) and (x < high or (right == "]" and x == high)):
            return x
    raise ValueError(f"{name} must be a number in {left}{low:.6g}, {high:.6g}{right}; got {value!r}.")


def check_share(value: object, name: str) -> float:
    """A number from 0 to 1, or text such as "2%"."""
    share = value
    if isinstance(value, str):
        text = value.strip()
        with contextlib.suppress(ValueError):
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    try:
        return check_number(share, name, 0, 1, "[]")
    except ValueError:
        raise ValueError(f"{name} must be a share from 0 to 1, such as 0.02 or '2%'; got {value!r}.") from None


def check_count(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def suggest(name: object, options: Iterable[object]) -> str:
    """A " Did you mean ...?" sentence, or nothing where no option is close."""
    by_lower = {str(option).lower(): option for option in options}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def check_choice(value: object, name: str, options: Iterable[str]) -> str:
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}; got {value!r}.{suggest(value, options)}")


def check_range(value: object, name: str) -> tuple[float, float]:
    try:
        low, high = map(float, value if isinstance(value, Iterable) else [])
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"{name} must be two finite numbers (low, high) with low < high; got {value!r}.")
    return low, high


def check_lengths(**lengths: int) -> None:
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {n}" for name, n in lengths.items())
        raise ValueError(f"Inconsistent numbers of rows: {listed}. Pass one entry per logged row.")


def as_vector(values: ArrayLike, name: str) -> Array:
    """One column of float64, without a copy where the input already is one."""
    raw = np.asarray(values)
    if raw.ndim == 2 and raw.shape[1] == 1:
        raw = raw[:, 0]
    if raw.ndim != 1:
        raise ValueError(f"{name} must be one column with a value per row; got shape {raw.shape}.")
    if raw.size == 0:
        raise ValueError(f"The log is empty: {name} has 0 rows. Pass at least one row.")
    if raw.dtype.kind in "cmM":
        kind = "Complex" if raw.dtype.kind == "c" else "Time"
        raise ValueError(f"{kind} data not supported: {name} must hold real numbers. Convert it first.")
    try:
        return raw.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        for row, value in enumerate(raw.tolist()):
            try:
                float(value)
            except (TypeError, ValueError):
                raise ValueError(
                    f"{name} is {value!r} at row {row}, which is not a number. Correct or remove that row."
                ) from None
        raise


LIMITS: dict[str, tuple[float, float, str]] = {
    "number": (-float(np.finfo(float).max), float(np.finfo(float).max), "a finite number"),
    "logarithm": (-math.inf, float(np.finfo(float).max), "a finite number, or minus infinity for a ratio of 0"),
    "ratio": (0.0, float(np.finfo(float).max), "finite and not negative"),
    "probability": (0.0, 1.0 + 1e-6, "a probability from 0 to 1"),
    "propensity": (
        float(np.finfo(float).tiny),
        1.0 + 1e-6,
        "above 0 and at most 1, as the logged action was taken (only densities of continuous actions exceed 1)",
    ),
    "total": (0.98, 1.02, "1, as the probabilities of all the actions add to that"),
    "offered": (1.0, 1.0, "1, as the logged action must have been on offer"),
    "count": (0.0, 1e15, "a whole number of events, 0 or more"),
    "positive": (float(np.finfo(float).tiny), float(np.finfo(float).max), "finite and above 0"),
}
"""What each kind of column may hold. The slack above 1 allows for single-precision rounding."""
LOGARITHM_HINT = Note(
    " If the column holds logarithms, pass {option}, and name the targets along with it.",
    option=reading_option("log_probabilities", True),
)


def check_column(values: ArrayLike, name: str, kind: str = "number") -> Array:
    """`as_vector`, with every value inside the `LIMITS` of `kind`."""
    vector = as_vector(values, name)
    low, high, rule = LIMITS[kind]
    broken = vector != np.floor(vector) if kind == "count" else np.False_
    if not (vector.min() >= low and vector.max() <= high) or broken.any():
        bad = np.flatnonzero(~((vector >= low) & (vector <= high)) | broken)
        value = vector[bad[0]]
        shown = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else f"{value:g}"
        others = f" and invalid in {bad.size - 1} more" if bad.size > 1 else ""
        chances = kind in ("probability", "propensity") or name == "propensity"
        hint = str(LOGARITHM_HINT) if chances and np.any(vector < 0) else ""
        if name == "The likelihood ratio" and (value < 0 or value == math.inf):
            hint = " If you have the ratios' logarithms, pass those with log_ratios=True."
        raise ValueError(
            f"{name} is {shown} at row {bad[0]}{others}; it must be {rule}. Correct or remove those rows.{hint}"
        )
    return vector


def exp_ratio(log_ratio: Array) -> Array:
    capped = np.minimum(log_ratio, math.log(LARGEST_RATIO))
    return np.exp(capped, out=capped)


def divide_ratio(target: Array, propensity: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum(target / propensity, LARGEST_RATIO)
