"""The rankers that made the log, and whether the logged order bears them out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from .._findings import levels
from .._notes import Note, Option
from .._samples.assumptions import Finding, Premises, assumed, found
from .._types import Array
from .impressions import Impressions, name_item
from .placement import Placement, as_logged

_GRAVE_TEMPERATURE = 0.1
"""The share by which the temperature is off. At this, a ratio of 100 is off by more than half."""


@dataclass(frozen=True)
class Logger:
    marginals: sparse.csr_array
    """Rows by positions."""
    chance: Array
    """Of each shown item, given those above it."""
    scores: list[Array]
    premises: Premises
    is_contradicted: bool = False


def _wrong_order(placement: Placement, impressions: Impressions, own: Array) -> Finding | None:
    if not (wrong := np.flatnonzero(own & (placement.draws.chance == 0))).size:
        return None
    units = impressions.layout.units
    message = Note(
        "The logged order contradicts the logger's scores in {share:.1%} of the slates: by {name}, {item} stands "
        "above a better item. So each list is taken as given. Check that higher scores come first, and if the lists "
        "were drawn at random, state the {temperature}.",
        share=np.unique(units[wrong]).size / np.unique(units[own]).size,
        name=placement.name,
        item=name_item(impressions.contexts, wrong[np.argmin(units[wrong])]),
        temperature=Option("temperature"),
    )
    return Finding("caution", message, "the logged order contradicts the logger's scores")


def _wrong_temperature(placement: Placement, impressions: Impressions, own: Array, level: float) -> Finding | None:
    """A score test. Its variance is the larger of the logged and the expected, so no one list can set it off."""
    scores = impressions.by_slate(own * placement.draws.score)
    score, information = float(scores.sum()), float(placement.draws.information @ own)
    variance = max(float(scores @ scores), information)
    if not variance or 2 * ndtr(-abs(score) / math.sqrt(variance)) >= level:
        return None
    unshown = " If other items were on offer, the scores of those unshown items are needed: add a row for each."
    message = Note(
        "The logged order contradicts the logger's scores or temperature: it is {how} random than {name} gives at a "
        "temperature of {temperature:g}.{unshown} Correct them, or leave out {behavior} to take each list as given.",
        how="more" if score < 0 else "less",
        name=placement.name,
        temperature=placement.temperature,
        unshown=unshown if score < 0 and impressions.is_shown.all() else "",
        behavior=Option("behavior"),
    )
    is_grave = abs(score) > _GRAVE_TEMPERATURE * information
    return Finding("unreliable" if is_grave else "caution", message, "the logged order contradicts the temperature")


def _taken_as_given(impressions: Impressions, scores: list[Array] | None, findings: list[Finding]) -> Logger:
    logged = as_logged(impressions)
    premises = assumed("Each logged list is taken as given, as if the logger were deterministic.") + found(findings)
    return Logger(logged.marginals, logged.draws.chance, [logged.scores] if scores is None else scores, premises)


def logger_of(
    placements: Sequence[Placement], source: Array, impressions: Impressions, pooled: bool, position_is_fixed: bool
) -> Logger:
    """`source` counts each row's ranker among the `placements`. If they are `pooled`, the logger is their mixture.

    With no placement, the logged position stands in for a score, unless items move at random.
    """
    if not placements:
        return _taken_as_given(impressions, None if position_is_fixed else [], [])
    of_slate = impressions.layout.per_unit(np.asarray(source), "source")
    of_order, of_temperature = list[Finding](), list[Finding]()
    marginals, chance = [], np.ones(source.size)
    for code, placement in enumerate(placements):
        own = source == code
        if placement.temperature:
            level = levels.RANKING_TEMPERATURE / len(placements)
            of_temperature += filter(None, [_wrong_temperature(placement, impressions, own, level)])
        else:
            of_order += filter(None, [_wrong_order(placement, impressions, own)])
        shares = np.full(source.size, np.mean(of_slate == code)) if pooled else own.astype(float)
        marginals.append(sparse.diags_array(shares) @ placement.marginals)
        chance[own] = placement.draws.chance[own]

    scores = [placement.scores for placement in placements]
    if of_order:
        return _taken_as_given(impressions, scores, of_order)
    premises = found(of_temperature)
    if any(placement.temperature for placement in placements):
        premises += assumed("The logger drew its lists from the stated scores, and the log holds every item on offer.")
    if any(not each.temperature and (each.draws.chance % 1).any() for each in placements):
        premises += assumed("The logger put items with equal scores in a random order.")
    if pooled and len(placements) > 1:
        premises += assumed("Which ranker served a query did not depend on the query.")
    return Logger(sparse.csr_array(sum(marginals[1:], marginals[0])), chance, scores, premises, bool(of_temperature))
