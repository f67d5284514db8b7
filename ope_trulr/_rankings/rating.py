"""From the analysis of a whole log to the ratios and predictions of its shown rows, or of one segment's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._checks import divide_ratio
from .._logs.log import Layout, Log
from .._memo import as_key
from .._models.predictions import RowPredictions
from .._notes import Note
from .._ratios.request import Request
from .._samples.assumptions import Checks, Finding, Grouping, Premises, Support, assumed, found
from .._samples.weighted import Rows
from .._types import Array
from .._units.rated import RatedRows
from .._units.sampling import Sampling
from .analysis import POSITION_BASED, Analysis, ClickModel
from .click_checks import wrong_curve
from .gathering import ShownTable
from .impressions import Impressions
from .logger import logger_of
from .placement import as_ranker

_NEVER = 1e-9
"""An item whose expected examination under the logger is below this is never shown."""
_UNSHOWN = (
    "{percent:.3g}% of the candidate's exposure goes to items that the logger never shows, and the log says nothing of "
    "those. The interval allows for their earning anything from nothing to twice what the scores suggest. Let the "
    "logger explore them, or let the candidate only reorder what is shown."
)


class _AllRun:
    """The `Checks` of lists, none of which waits for a request."""

    def findings(self, grouping: Grouping) -> list[Finding]:
        return []

    def in_segments(self, by: str) -> Checks:
        return self


def _impressions(log: Log) -> Impressions:
    assert log.layout is not None
    return Impressions(log.contexts, log.layout)


def _analysis(click_model: ClickModel, sampling: Sampling, request: Request) -> Analysis:
    log, impressions = request.log, _impressions(request.log)
    target = as_ranker(request.target, "a candidate").placement(impressions)
    wanted = impressions.is_shown | target.may_show
    loggers = [as_ranker(each, "behavior").placement(impressions, wanted) for each in request.behaviors.values()]
    logger = logger_of(loggers, log.source, impressions, sampling.pooled, click_model.same_query is None)
    return Analysis(click_model, log, impressions, logger, target, sampling.reward_model)


@dataclass(frozen=True)
class _Rating:
    analysis: Analysis
    impressions: Impressions
    rows: Array
    """Where these impressions lie in the whole log."""

    @cached_property
    def _target(self) -> sparse.csr_array:
        return self.analysis.target.marginals[self.rows]

    @cached_property
    def _logger(self) -> sparse.csr_array:
        return self.analysis.logger.marginals[self.rows]

    @cached_property
    def target_exposure(self) -> Array:
        return self._target @ self.analysis.curve.values

    @cached_property
    def _logger_exposure(self) -> Array:
        return self._logger @ self.analysis.curve.values

    @cached_property
    def relevance(self) -> Array:
        return self.analysis.relevance[self.rows]

    @cached_property
    def unshown_exposure(self) -> Array:
        return self.target_exposure * ((self._logger_exposure < _NEVER) & ~self.impressions.is_shown)

    @cached_property
    def ratios(self) -> Array:
        """Of the shown rows; and 1 for the others."""
        analysis, shown = self.analysis, np.flatnonzero(self.impressions.is_shown)
        if analysis.click_model.kind == POSITION_BASED:
            target, logger = self.target_exposure[shown], self._logger_exposure[shown]
        elif analysis.click_model.kind == "position":
            cells = shown, self.impressions.layout.places[shown]
            target, logger = self._target[cells], self._logger[cells]
        else:
            target, logger = analysis.target.draws.chance[self.rows[shown]], analysis.logger.chance[self.rows[shown]]
        ratios = np.ones(self.rows.size)
        ratios[shown] = divide_ratio(target, np.maximum(logger, 1e-300))
        return ratios

    def mean_per_slate(self, log: Log, values: Array) -> float:
        weights = None if log.weights is None else self.impressions.layout.per_unit(log.weights, "sample weight")
        return float(np.average(self.impressions.by_slate(values), weights=weights))

    def gradient(self, log: Log) -> Array:
        """Of the value, in the logarithms of the curve. The model's two terms cancel under any curve."""
        weights = np.ones(log.n) if log.weights is None else log.weights
        per_exposure = weights * log.rewards / np.maximum(self._logger_exposure, _NEVER)
        by_position = self._target.T @ per_exposure - self._logger.T @ (per_exposure * self.ratios)
        return self.analysis.curve.values * by_position / weights[self.impressions.layout.places == 0].sum()

    def curve_premises(self, log: Log) -> Premises:
        curve, misfit = self.analysis.curve, self.analysis.curve_misfit
        if curve.log_errors is not None:
            error = Finding(None, common_noise=tuple(self.gradient(log) @ curve.log_errors))
            return assumed("The examination curve is estimated, and the interval includes its error.") + found([error])
        findings = [] if misfit is None else [wrong_curve(float(self.gradient(log) @ misfit))]
        return assumed("The examination curve is as stated.") + found(findings)


def _listed(log: Log, impressions: Impressions) -> Log:
    rows, layout = np.flatnonzero(impressions.is_listed), impressions.layout

    return replace(
        log.taken(rows),
        layout=Layout("slate", layout.units[rows], layout.places[rows], layout.labels),
        origin=rows if log.origin is None else log.origin[rows],
    )


def _predictions(rating: _Rating) -> RowPredictions:
    """All that the model expects of a list under the candidate is added at its first row."""
    impressions = rating.impressions
    listed, layout = impressions.is_listed, impressions.layout
    subtracted = rating.analysis.examination[rating.rows] * rating.relevance
    direct = impressions.by_slate(rating.target_exposure * rating.relevance)
    added = np.where(layout.places == 0, direct[layout.units], 0.0)
    return RowPredictions(subtracted[listed], added[listed])


def rated_rows(click_model: ClickModel, sampling: Sampling, request: Request) -> RatedRows:
    log, (whole, rows) = request.log, request.part or (request, np.arange(request.log.n))
    given = whole.log, whole.target, sampling.behavior, sampling.reward_model
    key = click_model, sampling.pooled, *map(as_key, given)
    analysis = whole.memo.once(key, lambda: _analysis(click_model, sampling, whole))
    rating = _Rating(analysis, _impressions(log), rows)
    impressions = rating.impressions

    premises = assumed("The candidate fills as many positions of each list as the logger did.")
    premises += analysis.logger.premises + found(analysis.against_the_model)
    unshown_clicks = rating.unshown_exposure * rating.relevance
    support, shown = Support(), {}
    if click_model.kind == POSITION_BASED:
        share = rating.mean_per_slate(log, rating.unshown_exposure) / (
            rating.mean_per_slate(log, rating.target_exposure) or 1
        )
        support = Support(share, wording=Note(_UNSHOWN, percent=100 * share))
        premises += rating.curve_premises(log) + found(
            [Finding(None, shift=rating.mean_per_slate(log, unshown_clicks))]
        )
        shown = {"examination_": analysis.curve.table(), "unshown_exposure_": share}

    table = ShownTable(
        log=_listed(log, impressions),
        curve=analysis.curve.values,
        unshown_exposure=impressions.by_slate(rating.unshown_exposure),
        unshown_clicks=impressions.by_slate(unshown_clicks),
    )
    ratios, clicks = rating.ratios[impressions.is_listed], table.log.rewards
    whole_log = None if request.part is None else Rows(np.ones(whole.log.n), whole.log.rewards)
    uses_model = sampling.reward_model is not None or sampling.takes_settings_model
    return RatedRows(
        table,
        ratios,
        clicks,
        sampling.rewards(table.plain(ratios, clicks), whole_log),
        premises,
        support,
        _AllRun(),
        predictions=_predictions(rating) if uses_model else None,
        shown=shown,
    )
