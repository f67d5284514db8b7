"""What a whole log shows of its logger, its examination curve and its items. Segments share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._logs.log import Log
from .._models.given import Predictions
from .._notes import Option
from .._samples.assumptions import Finding
from .._types import Array, Model
from . import click_checks
from .examination import Curve, Moves, chances_by_query, estimated_curve, fitted_curve, stated_curve
from .impressions import Impressions, name_item
from .logger import Logger
from .placement import Placement
from .relevance import Clicks, relevance_of

POSITION_BASED = "position-based"


@dataclass(frozen=True)
class ClickModel:
    """The checked settings of `Rankings`."""

    kind: str
    examination: tuple[float, ...] | None
    """None where it is to be estimated."""
    same_query: str | None


@dataclass(frozen=True, eq=False)
class Analysis:
    """Of one candidate, on one outcome."""

    click_model: ClickModel
    log: Log
    impressions: Impressions
    logger: Logger
    target: Placement
    reward_model: Model | Predictions | None

    @cached_property
    def moves(self) -> Moves:
        log, layout, shown = self.log, self.impressions.layout, np.flatnonzero(self.impressions.is_shown)
        if log.rewards.min() < 0:
            raise ValueError(
                f"The reward of {name_item(log.contexts, int(log.rewards.argmin()))} is {log.rewards.min():g}, and a "
                "click model is for rewards of at least 0. Give a cost as it is, with "
                f"{Option('greater_is_better', False)}."
            )
        places, chances = layout.places[shown], self.logger.marginals[shown]
        if (column := self.click_model.same_query) is not None:
            queries, items = log.contexts.labels(column)[shown], log.contexts.coded("action")[0][shown]
            chances = chances_by_query(queries, items, places, self.impressions.longest)
        return Moves(chances, places, log.rewards[shown], layout.units[shown])

    @cached_property
    def curve(self) -> Curve:
        """Other ratios need one only for the model of relevance, which any will serve: so the logged click rates."""
        if (stated := self.click_model.examination) is not None:
            return stated_curve(np.array(stated), self.impressions.longest)
        if self.click_model.kind == POSITION_BASED:
            return estimated_curve(self.moves)
        moves = self.moves
        rates = (np.bincount(moves.places, moves.clicks) + (moves.clicks.mean() or 1)) / (np.bincount(moves.places) + 1)
        return Curve(rates / rates.max())

    @cached_property
    def examination(self) -> Array:
        """Of each row's logged position, and 0 for an item that was not shown."""
        examination = np.zeros(self.log.n)
        examination[self.impressions.is_shown] = self.curve.values[self.moves.places]
        return examination

    @cached_property
    def relevance(self) -> Array:
        clicks = Clicks(self.log, self.examination, [*self.logger.scores, self.target.scores])
        return relevance_of(clicks, self.reward_model, self.impressions.is_shown | self.target.may_show)

    @cached_property
    def _own_curve(self) -> Curve | None:
        """What the moves show, as far as there are any that can be trusted."""
        has_moves = self.moves.chances.count_nonzero() > self.moves.places.size
        if self.click_model.kind != POSITION_BASED or not has_moves or self.logger.is_contradicted:
            return None
        return self.curve if self.click_model.examination is None else fitted_curve(self.moves)

    @cached_property
    def curve_misfit(self) -> Array | None:
        """Where the log refutes a stated curve: the logarithms of its own, less those of the stated one."""
        if self._own_curve is None or self._own_curve is self.curve:
            return None
        if not click_checks.curve_is_refuted(self.moves, self.curve.values, self.relevance[self.impressions.is_shown]):
            return None
        return np.log(self._own_curve.values / self.curve.values)

    @cached_property
    def against_the_model(self) -> list[Finding]:
        shown, findings = self.impressions.is_shown, []
        if name := {POSITION_BASED: POSITION_BASED, "position": "item-position"}.get(self.click_model.kind):
            findings.append(click_checks.rival_clicks(self.moves, (self.examination * self.relevance)[shown], name))
        if self._own_curve is not None:
            findings.append(click_checks.position_interacts(self.moves, self._own_curve.values, self.relevance[shown]))
        return list(filter(None, findings))
