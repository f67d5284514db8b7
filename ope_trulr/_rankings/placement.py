"""Where a ranker would put each item of a log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._types import Array, meets
from .impressions import Block, Impressions
from .plackett_luce import Draws, draws_of, marginals_of, sorted_logits

_EXTREME = 1e300
"""Stands in for an infinite score, so that differences stay finite."""


@dataclass(frozen=True)
class Placement:
    """It fills as many positions of each list as the log does."""

    name: str
    """Of its scores, for messages."""
    temperature: float
    scores: Array
    """NaN where there is none."""
    marginals: sparse.csr_array
    """Rows by positions: the chance that it puts the item there."""
    draws: Draws
    """By row. For an item that was not shown, the chance is 1."""

    def __getitem__(self, rows: Array) -> Placement:
        draws = Draws(*(each[rows] for each in self.draws))
        return replace(self, scores=self.scores[rows], marginals=self.marginals[rows], draws=draws)

    @property
    def may_show(self) -> Array:
        return np.diff(self.marginals.indptr) > 0


class Ranker(Protocol):
    def placement(self, impressions: Impressions, as_logger_in: Array | None = None) -> Placement:
        """A logger's marginals are needed only in some rows, which `as_logger_in` marks."""


def as_ranker(given: object, role: str) -> Ranker:
    if not meets(given, Ranker):
        got = repr(given) if isinstance(given, str | None) else type(given).__name__
        raise ValueError(
            f"With Rankings, {role} must be a RankingPolicy, such as RankingPolicy('score'); got {got}. For a log "
            "that holds each position's probabilities, use Slates."
        )
    return given


class _InBlock(NamedTuple):
    rows: Array
    marginals: Array
    draws: Draws


def _sorted_by_score(block: Block, scores: Array) -> tuple[Array, Array, Array]:
    """The scores in the logged order, the order that sorts them, and the result. Lists end in NaN."""
    logged = np.where(block.rows >= 0, scores[block.rows], np.nan)
    order = np.argsort(-logged, axis=1)
    return logged, order, np.take_along_axis(logged, order, axis=1)


def _sorting(block: Block, scores: Array) -> _InBlock:
    """Items with one score share their places evenly."""
    logged, order, descending = _sorted_by_score(block, scores)
    lists, ranks = np.nonzero(descending >= descending[:, [block.length - 1]])
    takes_place = descending[lists, : block.length] == descending[lists, ranks, None]
    starts_tie = np.diff(descending[lists, ranks], prepend=np.nan) != 0
    tie = np.cumsum(starts_tie | (ranks == 0)) - 1
    marginals = takes_place / np.bincount(tie)[tie, None]

    chance = np.empty((len(logged), block.length))
    for place in range(block.length):
        own, remaining = logged[:, [place]], logged[:, place:]
        chance[:, place] = ~(remaining > own).any(axis=1) / (remaining == own).sum(axis=1)
    return _InBlock(block.rows[lists, order[lists, ranks]], marginals, Draws(chance, 0 * chance, 0 * chance))


def _drawing(block: Block, scores: Array, temperature: float, wanted: Array) -> _InBlock:
    _, order, descending = _sorted_by_score(block, scores)
    logits, rows = sorted_logits(descending, temperature, block.length), np.take_along_axis(block.rows, order, axis=1)
    is_wanted = (rows >= 0) & wanted[rows]
    in_logged_order = np.empty(logits.shape)
    np.put_along_axis(in_logged_order, order, logits, axis=1)
    marginals = marginals_of(logits, block.length, is_wanted)
    return _InBlock(rows[is_wanted], marginals, draws_of(in_logged_order, block.length))


def placed_by(name: str, scores: Array, temperature: float, impressions: Impressions, wanted: Array) -> Placement:
    """An item with no score comes last."""
    n, finite = scores.size, np.nan_to_num(np.clip(scores, -_EXTREME, _EXTREME), nan=-_EXTREME)
    draws, rows, places, chances = Draws(np.ones(n), np.zeros(n), np.zeros(n)), [], [], []
    for block in impressions.blocks():
        found = _drawing(block, finite, temperature, wanted) if temperature else _sorting(block, finite)
        for by_row, in_block in zip(draws, found.draws, strict=True):
            by_row[block.rows[:, : block.length]] = in_block
        item, place = np.nonzero(found.marginals)
        rows.append(found.rows[item])
        places.append(place)
        chances.append(found.marginals[item, place])
    cells = np.concatenate(rows), np.concatenate(places)
    marginals = sparse.csr_array((np.concatenate(chances), cells), (n, impressions.longest))
    return Placement(name, temperature, np.where(np.isfinite(scores), scores, np.nan), marginals, draws)


def as_logged(impressions: Impressions) -> Placement:
    """Of a logger that always gives the list that was logged. Its scores fall with the logged place."""
    layout, shown = impressions.layout, np.flatnonzero(impressions.is_shown)
    n = layout.places.size
    marginals = sparse.csr_array((np.ones(shown.size), (shown, layout.places[shown])), (n, impressions.longest))
    scores = -np.log1p(np.minimum(layout.places, impressions.lengths[layout.units]))
    return Placement("the logged order", 0.0, scores, marginals, Draws(np.ones(n), np.zeros(n), np.zeros(n)))


def joined(pieces: Sequence[Placement]) -> Placement:
    longest, widened = max(piece.marginals.shape[1] for piece in pieces), []
    for own in (piece.marginals for piece in pieces):
        widened.append(sparse.csr_array((own.data, own.indices, own.indptr), (own.shape[0], longest)))
    return replace(
        pieces[0],
        scores=np.concatenate([piece.scores for piece in pieces]),
        marginals=sparse.csr_array(sparse.vstack(widened)),
        draws=Draws(*np.hstack([np.array(piece.draws) for piece in pieces])),
    )
