"""How the items of a list make one unit: by the ratios of `Slates`, or by exposure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._logs.contexts import Contexts
from .._logs.log import Layout
from .._models.predictions import RowPredictions
from .._samples.assumptions import Assumptions, Premises
from .._samples.control_variate import ControlVariate
from .._samples.sample import Rewards, Sample
from .._samples.strata import Stratum, Units
from .._samples.weighted import Rows
from .._types import Array
from .._units.array_table import ArrayTable, with_weights
from .._units.arrays import LoggedUnits
from .._units.rated import RatedRows
from .._units.sequences import Sequences
from .impressions import layout_of_impressions


@dataclass(frozen=True)
class RankedSlates(Sequences):
    """The log may also hold items that were not shown. Only the shown ones are gathered."""

    def layout(self, contexts: Contexts) -> Layout:
        return layout_of_impressions(contexts)


@dataclass(kw_only=True)
class ShownTable(ArrayTable):
    """The shown rows of lists. The two arrays on unshown items have an entry for each list."""

    curve: Array
    unshown_exposure: Array
    """The candidate's, of items that the logger never shows."""
    unshown_clicks: Array
    """What the model of relevance expects of those."""


@dataclass(frozen=True)
class ByExposure(RankedSlates):
    """An item's ratio is its expected examination under the candidate, over that under the logger.

    Ratios average 1 only when they are weighted by the examination of the logged position. So a list's ratio is that
    weighted mean, and its reward is its weighted clicks for each unit of weighted examination. The product of the two,
    times the curve's sum, is the policy-aware estimate. A list that ends early goes on with ratios of 1 and no clicks.
    """

    @property
    def premises(self) -> Premises:
        sentence = (
            "Clicks follow the position-based model: an item's mean reward is its relevance times its position's "
            "examination, whatever else is in the list."
        )
        caveat = "it rests on the position-based click model"
        return Premises((sentence,), (caveat,), provisos=(caveat,))

    def gather(self, rows: RatedRows, predictions: RowPredictions | None, assumptions: Assumptions) -> Sample:
        table = rows.table
        assert isinstance(table, ShownTable) and table.log.layout is not None
        log, layout, span = table.log, table.log.layout, float(table.curve.sum())
        weights = None if log.weights is None else layout.per_unit(log.weights, "sample weight")
        units = LoggedUnits(layout.labels.size, "slate", None, log)
        ratios, clicks = layout.on_grid(np.asarray(rows.ratios), 1.0), layout.on_grid(log.rewards, 0.0)
        curve = table.curve[: len(ratios)]

        # With a model, items that are never shown earn what it expects. Without one, their weight is missing.
        examined = curve @ ratios + (span - curve.sum()) + (0 if predictions is None else table.unshown_exposure)
        list_ratios, ones = with_weights(examined / span, weights), with_weights(np.ones(units.n), weights)

        def stratum(weighted_clicks: Array, otherwise: Array | float) -> Stratum:
            rewards = np.where(examined > 0, weighted_clicks / np.maximum(examined, 1e-300), otherwise)
            return Stratum(Rows(list_ratios, rewards), span)

        logged = clicks.sum(axis=0) / span
        plain = stratum(np.sum(ratios * clicks, axis=0) + (0 if predictions is None else table.unshown_clicks), logged)
        model = None
        if predictions is not None:
            residuals = clicks - layout.on_grid(np.asarray(predictions.subtracted), 0.0)
            direct = Stratum(Rows(ones, np.bincount(layout.units, np.asarray(predictions.added))))
            model = ControlVariate(
                [stratum(np.sum(ratios * residuals, axis=0), 0.0)], direct, predictions.well_specified
            )

        rewards = Rewards(Rows(examined / span, plain.weighted.rows().rewards), may_infer_range=False)
        bounded = _by_position(ratios, clicks, table.curve, weights, rows.rewards, units, assumptions)
        logging = [Stratum(Rows(ones, logged), span)]
        return Sample([plain], units, rewards, assumptions, model=model, logging=logging, returns=bounded)


def _by_position(
    ratios: Array,
    clicks: Array,
    curve: Array,
    weights: Array | None,
    of_rows: Rewards,
    units: Units,
    assumptions: Assumptions,
) -> Sample | None:
    """The form that a betting interval can take. Each position weighs its examination, and earns clicks over that."""
    if (known := of_rows.known_range) is None:
        return None
    lacking = [(0, curve.size - len(ratios)), (0, 0)]  # A segment's lists may all end early.
    ratios, relevance = np.pad(ratios, lacking, constant_values=1.0), np.pad(clicks, lacking) / curve[:, None]

    def strata(by_place: Array) -> list[Stratum]:
        return [
            Stratum(Rows(with_weights(by_place[place], weights), relevance[place]), float(weight), place)
            for place, weight in enumerate(curve)
        ]

    rewards = replace(of_rows, stated=(0.0, known[1] / float(curve.min())))
    logging = None if weights is None else strata(np.ones(ratios.shape))
    return Sample(strata(ratios), units, rewards, assumptions, stage="position", logging=logging)
