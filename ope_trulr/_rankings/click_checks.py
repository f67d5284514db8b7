"""Score tests of the click model. docs/rankings.md says what each can and cannot see."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, ndtr

from .._findings import levels
from .._notes import Note, Option
from .._samples.assumptions import Finding
from .._types import Array
from .examination import Moves

_GRAVE = 0.1
"""A departure from the model, as a share of the clicks concerned, that is as large as the lifts which people seek."""


def _finding(model: str, sign: Note, remedy: Note, size: float) -> Finding:
    message = Note(
        "The log contradicts the {model} click model: {sign}. {remedy}", model=model, sign=sign, remedy=remedy
    )
    return Finding(
        "unreliable" if size > _GRAVE else "caution", message, f"the log contradicts the {model} click model"
    )


def _clicks_option(kind: str) -> Option:
    return Option("clicks", kind, within="Rankings")


def rival_clicks(moves: Moves, predicted: Array, model: str) -> Finding | None:
    """Whether a click makes others in its list rarer, as where users stop at the first good item.

    The test is one-sided. Queries differ in how good all their items are, which makes clicks go together harmlessly.
    """
    if not (largest := float(moves.clicks.max())) or not predicted.any():
        return None
    clicks, places = moves.clicks / largest, moves.places
    calibration = np.bincount(places, clicks) / np.maximum(np.bincount(places, predicted), 1e-300)
    means = np.minimum(predicted * calibration[places], 1)

    def over_pairs(values: Array) -> Array:
        return (np.bincount(moves.slates, values) ** 2 - np.bincount(moves.slates, values**2)) / 2

    scores, expected = over_pairs(clicks - means), float(over_pairs(means).sum())
    variance = max(float(scores @ scores), float(over_pairs(means * (1 - means)).sum()))
    if variance <= 0 or ndtr(scores.sum() / math.sqrt(variance)) >= levels.RIVAL_CLICKS:
        return None
    shortfall = min(-float(scores.sum()) / expected, 1)
    sign = Note("two clicks in one list are {share:.0%} rarer than if they were independent", share=shortfall)
    remedy = Note(
        "The ratios of {cascade} or {whole} assume less.",
        cascade=_clicks_option("cascade"),
        whole=_clicks_option("whole"),
    )
    return _finding(model, sign, remedy, shortfall)


def _scores_by_slate(moves: Moves, curve: Array, relevance: Array, deviations: Array) -> Array:
    """Their mean is 0 under the model, whether or not the `relevance` is right. That only takes noise away."""
    return moves.by_slate((moves.clicks - curve[moves.places] * relevance)[:, None] * deviations)


def position_interacts(moves: Moves, fitted: Array, relevance: Array) -> Finding | None:
    """Whether clicks fall with the position at one rate for good and for poor items, given the `fitted` curve."""
    if not moves.clicks.any() or not np.ptp(relevance):
        return None
    of_curve = moves.deviations(fitted, np.eye(fitted.size)[:, 1:])
    depth = of_curve @ np.log(np.arange(2, fitted.size + 1))
    interaction = depth * np.log(relevance + relevance.mean() / 100)

    # What the curve's own parameters could explain is projected out.
    means = fitted[moves.places] * relevance
    information = of_curve.T @ (means[:, None] * of_curve)
    interaction -= of_curve @ np.linalg.lstsq(information, of_curve.T @ (means * interaction))[0]

    scores = _scores_by_slate(moves, fitted, relevance, interaction[:, None])[:, 0]
    of_interaction, dispersion = float(means @ interaction**2), float(moves.clicks @ moves.clicks / moves.clicks.sum())
    variance = max(float(scores @ scores), dispersion * of_interaction * float(1 - means.max() / moves.clicks.max()))
    if variance <= 1e-12 or 2 * ndtr(-abs(scores.sum()) / math.sqrt(variance)) >= levels.POSITION_INTERACTS:
        return None
    sign = Note(
        "a lower position costs {which} items a larger share of their clicks",
        which="poor" if scores.sum() > 0 else "good",
    )
    remedy = Note(
        "The ratios of {position} or {cascade} assume less.",
        position=_clicks_option("position"),
        cascade=_clicks_option("cascade"),
    )
    return _finding("position-based", sign, remedy, abs(float(scores.sum())) / of_interaction)


def curve_is_refuted(moves: Moves, stated: Array, relevance: Array) -> bool:
    """Whether the clicks of items that moved fall more or less steeply than the `stated` curve, or in another shape."""
    positions = np.arange(1, stated.size + 1)
    deviations = moves.deviations(stated, np.column_stack([np.log(positions), 1 / positions]))
    scores = _scores_by_slate(moves, stated, relevance, deviations)
    # Hotelling's statistic about 0 is the length of the part of a column of ones that the scores explain.
    coefficients, _, degrees, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-6)
    return bool(degrees) and chdtrc(degrees, float(np.sum((scores @ coefficients) ** 2))) < levels.STATED_CURVE


def wrong_curve(shift: float) -> Finding:
    """`shift` is how far the log's own curve would move the value."""
    message = Note(
        "The log contradicts the position-based click model with the stated curve: items that moved were clicked as "
        "another curve would have it. That one would change the value by about {shift:+.2g}, which the interval allows "
        "for. Pass {estimate}.",
        shift=shift,
        estimate=Option("examination", "estimate", within="Rankings"),
    )
    return Finding("caution", message, "the log contradicts the stated examination curve", abs(shift))
