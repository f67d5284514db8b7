"""A log in pieces of whole lists, reduced to the rows that an evaluation reads."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._logs.contexts import Contexts
from .._ratios.policy import Policy
from .._types import Array
from .._units.own_rows import Condensed
from .impressions import Impressions, layout_of_impressions
from .placement import Placement, as_ranker, joined

_ROW = "row among those placed"


class Placed(Policy):
    """A ranker that has already placed the items. A column says where each row's placement is kept."""

    def __init__(self, placed: Placement) -> None:
        self.placed = placed

    def placement(self, impressions: Impressions, as_logger_in: Array | None = None) -> Placement:
        own = self.placed[impressions.contexts.column(_ROW)]
        return Placement(own.name, own.temperature, own.scores, own.marginals[:, : impressions.longest], own.draws)


def condensed(pieces: Iterable[Contexts], targets: Sequence[object], loggers: Sequence[object]) -> Condensed:
    """It keeps the items that were shown or that a candidate may show, and one other item of each list."""
    kept, placements = list[Contexts](), list[list[Placement]]()
    for piece in pieces:
        impressions = Impressions(piece, layout := layout_of_impressions(piece))
        own = [as_ranker(each, "a candidate").placement(impressions) for each in targets]
        wanted = np.any([layout.places <= impressions.lengths[layout.units], *(each.may_show for each in own)], axis=0)
        own += [as_ranker(each, "behavior").placement(impressions, wanted) for each in loggers]
        rows = np.flatnonzero(wanted)
        kept.append(piece.taken(rows))
        placements.append([each[rows] for each in own])

    log = pd.concat([each.log for each in kept], ignore_index=True)
    placed = [Placed(joined(each)) for each in zip(*placements, strict=True)]
    X = kept[0].X if len(kept) == 1 else None
    return Condensed(X, log.assign(**{_ROW: np.arange(len(log))}), placed[: len(targets)], placed[len(targets) :])
