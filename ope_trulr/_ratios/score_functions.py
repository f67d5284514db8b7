"""The score: the derivative of the target's log density, or log probability, in one of its parameters."""

from __future__ import annotations

import contextlib
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._types import Array, meets
from .densities import Distribution, checked_log_density, is_discrete, log_density, quantile_function, support_of
from .parameters import Parameter
from .policy import Policy
from .probabilities import target_rows
from .quadrature import Line
from .request import Request

T = TypeVar("T", bound=Policy | Distribution)
_STEP = 1e-5
"""The change in log density that a central difference aims for: about the cube root of a float's precision."""
_NODES = 4001


class HasScore(Protocol):
    def score(self, x: Array, /, *parameter: str) -> ArrayLike | Mapping[str, ArrayLike]: ...


class Nodes(NamedTuple):
    """A quadrature rule for the target, with the score at its points."""

    scores: Array
    masses: Array
    is_unseen: Array
    """In two rows: whether the point lies below all the draws, and whether above."""
    edges: Array
    """The rows of the least and the greatest draw."""


class Score(NamedTuple):
    values: Array
    """For each row."""
    nodes: Nodes | None = None
    """For a target in one dimension that has a quantile function."""


def refuse_moving_support(parameter: str) -> NoReturn:
    raise ValueError(
        f"{parameter!r} moves the target's support, so the likelihood-ratio derivative would miss what enters or "
        "leaves it. Use value_curve on nearby values, or a value of the parameter at which every action has a chance."
    )


def _derivative(evaluate: Callable[[T], Array], parameter: Parameter[T], index: int, step: float) -> Array:
    """By a central difference; or by a one-sided one, where the parameter is at the end of its range."""
    found: dict[float, Array] = {}
    for side in (-step, step, 0.0):
        with contextlib.suppress(ValueError):
            if len(found) < 2 and not np.isnan(values := evaluate(parameter.moved(index, side))).any():
                found[side] = values
    if len(found) < 2:
        raise ValueError(f"The target is not defined on either side of this {parameter.name!r}, so has no derivative.")
    (first, at_first), (second, at_second) = found.items()
    if (np.isfinite(at_first) != np.isfinite(at_second)).any():
        refuse_moving_support(parameter.name)
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(at_first), (at_second - at_first) / (second - first), 0.0)


def _step_for(evaluate: Callable[[T], Array], parameter: Parameter[T], index: int) -> float:
    """A first try shows the score's size, so that the step suits a parameter in any unit."""
    size = abs(float(parameter.value.flat[index]))
    rough = np.abs(_derivative(evaluate, parameter, index, _STEP**1.5 * (size or 1.0)))
    typical = float(np.median(rough)) or float(rough.max()) or 1.0
    return float(np.clip(_STEP / typical, _STEP**2.5 * size, _STEP**0.5 * (size or math.inf)))


def _quadrature(target: Distribution) -> tuple[Array, Array] | None:
    """Points and their masses, for a one-dimensional target with a quantile function. They reach far into the tails."""
    if (quantile := quantile_function(target)) is None or support_of(target) is None:
        return None
    if is_discrete(target):
        points = Line([target]).points()
        return points, np.exp(log_density(target, points))
    levels = expit(np.linspace(-30, 30, _NODES))
    points, masses = np.asarray(quantile(levels)), levels * (1 - levels)
    usable = np.isfinite(log_density(target, points))
    return points[usable], masses[usable] / masses.sum()


def _stated_scores(target: HasScore, name: str, x: Array) -> Array:
    """Rows by the parameter's elements."""
    takes_name = len(inspect.signature(target.score).parameters) > 1
    given = target.score(x, name) if takes_name else target.score(x)
    if isinstance(given, Mapping) and name not in given:
        raise ValueError(f"The target's score has no parameter {name!r}. It has {', '.join(map(repr, given))}.")
    values = np.asarray(given[name] if isinstance(given, Mapping) else given, dtype=float)
    if values.shape[:1] != (len(x),) or values.ndim > 2 or not np.isfinite(values).all():
        raise ValueError(
            f"The target's score must give a finite number, or a vector of them, for each of the {len(x)} draws; got "
            f"shape {values.shape}. Correct that method."
        )
    return values


def _differenced_scores(target: Distribution, name: str, x: Array, draws: Array) -> Array:
    """At `x`, with a step that suits the `draws`."""
    parameter, columns = Parameter.of(target, name), []
    if not np.allclose(log_density(parameter.moved(0, 0.0), draws), log_density(target, draws)):
        raise ValueError(
            "The target's attributes do not rebuild it, so its derivative cannot be taken. Give it a method "
            "score(x, parameter), the derivative of its log density."
        )

    def at(points: Array, density: Distribution) -> Array:
        return np.ravel(log_density(density, points))

    for index in range(parameter.value.size):
        columns.append(_derivative(partial(at, x), parameter, index, _step_for(partial(at, draws), parameter, index)))
    return np.column_stack(columns) if parameter.value.ndim else columns[0]


def _check_stated_support(target: Distribution, name: str) -> None:
    if (support := support_of(target)) is None:
        return
    try:
        parameter = Parameter.of(target, name)
        nearby = [
            support_of(parameter.moved(0, side * _STEP * (abs(parameter.value.flat[0]) or 1))) for side in (-1, 1)
        ]
    except ValueError:  # Then only the score itself can show it.
        return
    if any(ends != support and not np.isnan(ends or 0).any() for ends in nearby):
        refuse_moving_support(name)


def density_scores(target: Distribution, name: str, x: Array) -> list[Score] | Score:
    """One for each element of a parameter that is a vector."""
    _check_stated_support(target, name)
    is_reached = np.isfinite(checked_log_density(target, x, "target"))
    points, masses = (x.ndim == 1 and _quadrature(target)) or (x[:0], np.empty(0))
    if not len(reached := x[is_reached]):
        raise ValueError("The target gives every draw a density of 0, so they show nothing of its gradient.")
    every = np.concatenate([reached, points])
    if meets(target, HasScore):
        found = _stated_scores(target, name, every)
    else:
        found = _differenced_scores(target, name, every, reached[:: len(reached) // _NODES + 1])

    def score(values: Array) -> Score:
        of_rows, of_points = np.zeros(len(x)), values[len(reached) :]
        of_rows[is_reached] = values[: len(reached)]
        if not masses.size:
            return Score(of_rows)
        # A score averages 0 while the support stays put.
        if abs(masses @ of_points) > 0.01 * math.sqrt(masses @ of_points**2):
            refuse_moving_support(name)
        return Score(
            of_rows,
            Nodes(
                of_points, masses, np.array([points < x.min(), points > x.max()]), np.array([x.argmin(), x.argmax()])
            ),
        )

    return score(found) if found.ndim == 1 else [score(column) for column in found.T]


def policy_scores(target: Policy, name: str, request: Request) -> list[Score] | Score:
    """Of each logged action."""

    def log_probability(policy: Policy) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(target_rows(replace(request, target=policy)).probabilities)

    parameter = Parameter.of(target, name)
    scores = [
        Score(_derivative(log_probability, parameter, index, _step_for(log_probability, parameter, index)))
        for index in range(parameter.value.size)
    ]
    return scores if parameter.value.ndim else scores[0]
