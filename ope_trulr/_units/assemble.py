"""The one place where a `Sample` is made, in one order, wherever the rows are."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._findings.checks import uneven_loss_finding
from .._findings.expected import fitted_to_these_rows, wrong_means
from .._inference.betting.limits import upheld_limits
from .._logs.reading import Reading
from .._models.cross_fitting import RewardModel
from .._models.given import Predictions
from .._models.predictions import RowPredictions
from .._notes import Note, Option
from .._ratios.designs import CERTAIN
from .._samples.assumptions import NO_PREMISES, Assumptions, Finding, Premises, assumed, found
from .._samples.control_variate import ControlVariate, control_variate_coefficients
from .._samples.sample import Sample
from .._samples.strata import Stratum
from .._samples.tilt import Tilt, term_scale, term_sizes
from .._samples.timeline import Timeline
from .._samples.weighted import Column, at_most
from .._scores.estimand import value_scores
from .._scores.smoothing import smoothing_of
from .rated import OtherLoggers, RatedRows, Shown
from .sampling import Sampling
from .source import Source

_RIGHT_PROPENSITIES = assumed("The propensities are the ones that drew the actions.")
_WEIGHTED = Premises(caveats=("rows carry unequal sample weights",))
_NEGLIGIBLE = 1 - CERTAIN
_GRAVE_MASS = 0.05
"""Of the target's probability, outside the logger's support."""


class Assembly(NamedTuple):
    sample: Sample
    shown: Shown
    learnt: RewardModel | None


def _refuse_rewards_out_of_range(rows: RatedRows, sampling: Sampling) -> None:
    if sampling.reward_range is None or rows.rewards.stated is None:
        return
    (least, most), (low, high) = rows.rewards.rows.reward_extremes, rows.rewards.stated
    if least < low or most > high:
        bad = least if least < low else most
        raise ValueError(
            f"The reward {bad:g}{rows.rewards.rows.place_of_reward(bad, rows.table.name_row)} is outside "
            f"{Option('reward_range')} ({low:g}, {high:g}). Widen the range, or correct the reward."
        )


class _Lacking(NamedTuple):
    """The target's probability of actions that the logger never takes."""

    by_row: Column
    mass: float


def _lacking(rows: RatedRows, sampling: Sampling) -> _Lacking | None:
    """Either both policies show it, or the logger does by a propensity of 1."""
    if not sampling.single_choices or sampling.is_estimated or sampling.unseen_reward is not None:
        return None
    mass, by_row = rows.support.unsupported_mass, rows.support.unsupported_rows
    if by_row is not None and mass is not None:
        return _Lacking(by_row, mass)
    if rows.certain is None:
        return None
    rest = 1 - rows.ratios
    by_row = rows.certain * rest * (1 - at_most(rest, _NEGLIGIBLE))
    mass = rows.table.weighted(by_row, rows.outcomes).truncated_means(math.inf)[0]
    return _Lacking(by_row, mass) if mass > 0 else None


def _support_premises(mass: float | None, sampling: Sampling, warns: bool, wording: Note | None) -> Premises:
    unseen = Option("unseen_reward")
    if sampling.unseen_reward is not None:
        return assumed(
            f"Whatever the target does that the sample never shows earns {sampling.unseen_reward:g}, as {unseen} "
            "states.",
            f"it rests on the stated {unseen}",
        )
    if mass is None or mass <= _NEGLIGIBLE:
        return NO_PREMISES
    message = wording or Note(
        "The target puts {percent:.3g}% of its mass outside the behaviour's support, where the log says nothing. "
        "Restrict the target, or log with a behaviour that covers it.{otherwise}",
        percent=100 * mass,
        otherwise=f" If you know the reward there, pass it as {unseen}." if sampling.is_simulation else "",
    )
    return found([Finding("unreliable" if mass > _GRAVE_MASS else "caution", message, warns=warns)])


def _assumptions(rows: RatedRows, sampling: Sampling, lacking: _Lacking | None) -> Assumptions:
    """Those that are known before any sum is taken."""
    mass, among = rows.support.unsupported_mass, sampling.among
    is_stated = mass is not None
    if lacking is not None and not is_stated:
        mass = lacking.mass
    premises = NO_PREMISES if sampling.is_estimated or sampling.traits.items_on_offer else _RIGHT_PROPENSITIES
    premises += rows.premises + _support_premises(mass, sampling, is_stated, rows.support.wording)
    premises += sampling.gathering.premises
    if rows.table.has_weights:
        premises += _WEIGHTED
    if rows.rewards.range_is_a_guess:
        premises += Premises(caveats=(f"one constant reward shows no range; give {Option('reward_range')}",))
    return Assumptions(
        premises,
        checks=among.checks.in_segments(among.by) if among else rows.checks,
        limits=sampling.gathering.usable(rows.support.limits),
        unsupported_mass=mass,
        same_mean=rows.loggers == 1 or (sampling.has_single_rows and not rows.pools),
        signed=sampling.gathering.signed,
        estimated=sampling.is_estimated,
        simulated=sampling.is_simulation,
        unnormalized=sampling.scale.unnormalized,
        weighted=rows.table.has_weights,
        segments=among.segments if among else 1,
    )


class _Trusted(NamedTuple):
    predictions: RowPredictions | None
    """As far as they are kept."""
    weight: float


def _follows_the_logger(rows: RatedRows) -> bool:
    """Such a target has no lift, and a model could only add noise to that."""
    return rows.table.plain(rows.ratios, rows.outcomes).buckets.are_all_one


def _trusted(rows: RatedRows, sampling: Sampling) -> _Trusted:
    """As much of a reward model is kept as lowers the variance, unless it must also remove bias."""
    if (predictions := rows.predictions) is None:
        return _Trusted(None, 0.0)
    skill = 1.0 if predictions.learnt is None else predictions.learnt.slope
    if sampling.face_value:
        return _Trusted(predictions, skill)
    if not skill or _follows_the_logger(rows):
        return _Trusted(None, 0.0)
    if not sampling.has_single_rows or (predictions.learnt and sampling.is_estimated):
        return _Trusted(predictions, skill)

    intercept, slope = control_variate_coefficients(
        rewards=rows.table.weighted(rows.ratios, rows.outcomes),
        predictions=rows.table.weighted(rows.ratios, predictions.subtracted),
        residuals=rows.table.weighted(rows.ratios, rows.outcomes - predictions.subtracted),
        well_specified=predictions.well_specified,
    )
    if not (slope or intercept):
        return _Trusted(None, 0.0)
    subtracted, added = predictions.subtracted * slope + intercept, predictions.added * slope + intercept
    return _Trusted(replace(predictions, subtracted=subtracted, added=added), slope * skill)


@dataclass(frozen=True)
class _Forms:
    """The forms in which the intervals take the rows."""

    rows: RatedRows
    sampling: Sampling
    assumptions: Assumptions
    lacking: _Lacking | None

    def gathered(self, rows: RatedRows, predictions: RowPredictions | None) -> Sample:
        sample, unseen = (
            self.sampling.gathering.gather(rows, predictions, self.assumptions),
            self.sampling.unseen_outcome,
        )
        if unseen is None:
            return sample
        scale = term_scale(rows.table.weighted(rows.ratios, rows.outcomes), unseen)
        terms = rows.table.weighted(term_sizes(rows.ratios, rows.outcomes, unseen, scale), rows.outcomes)
        return replace(sample, tilt=Tilt(unseen, terms, scale))

    def _own(self, predictions: RowPredictions | None) -> Sample | None:
        ratios = self.rows.own_ratios
        return None if ratios is None else self.gathered(self.rows.under(ratios), predictions)

    def _supported(self, predictions: RowPredictions | None) -> Sample | None:
        """A lift leaves the unsupported decisions to the logger, which adds their share to the row's ratio."""
        rows = self.rows
        if self.lacking is None or self.sampling.lift_is_whole:
            return None
        if predictions is not None:  # Its mean under the changed target is not known, so those rows do without it.
            kept = at_most(self.lacking.by_row, _NEGLIGIBLE)
            level = rows.table.weighted(rows.table.ones, predictions.added).truncated_means(math.inf)[1]
            subtracted = kept * predictions.subtracted + (1 - kept) * level
            predictions = replace(
                predictions, subtracted=subtracted, added=kept * predictions.added + (1 - kept) * level
            )
        return self.gathered(rows.under(rows.ratios + self.lacking.by_row), predictions)

    def _given(self) -> ControlVariate | None:
        """With a prediction for every action, their mean under the target is ours, and so can enter a proof."""
        rows, stated = self.rows, self.sampling.reward_model
        if rows.predictions is None or not isinstance(stated, Predictions) or stated.expected is not None:
            return None
        if rows.loggers > 1 or not self.sampling.has_single_rows:
            return None
        predicted = rows.table.weighted(rows.ratios, rows.predictions.subtracted)
        residuals = rows.table.weighted(rows.ratios, rows.outcomes - rows.predictions.subtracted)
        direct = rows.table.weighted(rows.table.ones, rows.predictions.added)
        extremes = *predicted.reward_extremes, *direct.reward_extremes
        given = ControlVariate([Stratum(residuals)], Stratum(direct), extremes=(min(extremes), max(extremes)))
        return given if given.lies_in(rows.rewards.known_range) else None

    def sample(self, predictions: RowPredictions | None) -> Sample:
        sample, time = self.gathered(self.rows, predictions), self.sampling.time
        return replace(
            sample,
            own=self._own(predictions),
            supported=self._supported(predictions),
            given=self._given(),
            exposure=self.rows.exposure,
            learning=self.rows.learning,
            timeline=None if time is None else Timeline.of(sample.units, time),
        )


def _rough_value(sample: Sample) -> float:
    return value_scores(sample).estimate if sample.assumptions.signed else smoothing_of(sample).doubly_robust


def _logger_uncertainty(
    forms: _Forms, predictions: RowPredictions | None, sample: Sample, others: OtherLoggers
) -> Finding:
    """What the estimate would be under other loggers that the log leaves plausible.

    Balancing and the reward model remove most of the confounding that the classifier left. A third as much is
    allowed to remain.
    """

    def change(ratios: Column) -> float:
        return _rough_value(forms.gathered(forms.rows.under(ratios), predictions)) - _rough_value(sample)

    changes = [change(ratios) for ratios in others.refits]
    removed = abs(change(others.unbalanced)) + (0 if sample.assumptions.signed else smoothing_of(sample).model_effect)
    return Finding(None, shift=removed / 3, noise=math.hypot(*changes) / math.sqrt(len(changes)))


def _allowances(forms: _Forms, predictions: RowPredictions | None, sample: Sample) -> list[Finding]:
    """For errors that the rows' own spread does not show."""
    rows, allowances = forms.rows, []
    if rows.kernel is not None:
        residuals = rows.outcomes if predictions is None else rows.outcomes - predictions.subtracted
        below, above = rows.kernel.reach(np.asarray(residuals))
        allowances.append(Finding(None, reach=(sample.span * below, sample.span * above)))
    if rows.other_loggers is not None:
        allowances.append(_logger_uncertainty(forms, predictions, sample, rows.other_loggers))
    return allowances


def _against_predictions(rows: RatedRows, sampling: Sampling, draft: Sample) -> list[Finding]:
    if not isinstance(sampling.reward_model, Predictions) or rows.predictions is None:
        return []
    if sampling.reward_model.expected is not None and (wrong := wrong_means(draft)):
        return wrong
    if not sampling.has_single_rows or sampling.is_estimated or sampling.face_value or rows.loggers > 1:
        return []
    table, added = rows.table, rows.predictions.added
    deviations = added - table.weighted(table.ones, added).truncated_means(math.inf)[1]
    distances = deviations - deviations.clip(None, 0.0) * 2
    weighted, plain = table.weighted(rows.ratios, distances), table.weighted(table.ones, distances)
    return fitted_to_these_rows(draft, sampling.groups, weighted, plain)


def _reading_premises(reading: Reading, rows: RatedRows, sampling: Sampling) -> Premises:
    """What was done to the rows on the way in."""
    premises = NO_PREMISES
    if reading.has_moments:
        if sampling.is_derived or sampling.first_column not in (None, "reward", reading.columns.get("reward")):
            raise ValueError(
                f"With {Option('sd')}, the log holds only one reward's means and standard deviations. Other outcomes, "
                "quantiles and ratios need a row for each event."
            )
        premises += Premises(caveats=("the rows are means with their standard deviations",))
    if reading.uneven_loss is not None:
        span = float(np.ptp(rows.rewards.rows.reward_extremes))
        premises += found([uneven_loss_finding(reading.uneven_loss, span)])
    return premises


def assemble(source: Source, sampling: Sampling) -> Assembly:
    # 1. Each row gets its ratio, its outcome and any prediction.
    sampling.check_combination()
    rows = source.rated(sampling)
    rows = replace(rows, premises=rows.premises + _reading_premises(source.reading, rows, sampling))
    _refuse_rewards_out_of_range(rows, sampling)

    # 2. The rows are gathered into units, under what is known so far.
    lacking = _lacking(rows, sampling)
    forms = _Forms(rows, sampling, _assumptions(rows, sampling, lacking), lacking)
    trusted = _trusted(rows, sampling)
    draft = forms.sample(trusted.predictions)

    # 3. What the user states is tested against them, and set aside if it fails.
    if against_predictions := _against_predictions(rows, sampling, draft):
        trusted, forms = _Trusted(None, 0.0), replace(forms, rows=replace(rows, predictions=None))
        draft = forms.sample(None)
    limits, against_limits = upheld_limits(draft, sampling.limits)

    # 4. The sample rests on all that was found.
    findings = _allowances(forms, trusted.predictions, draft) + against_predictions + against_limits
    assumptions = replace(draft.assumptions, premises=draft.assumptions.premises + found(findings), limits=limits)
    sample = draft.resting_on(assumptions)
    if rows.predictions is None:
        return Assembly(sample, rows.shown, None)
    return Assembly(sample, {**rows.shown, "reward_model_weight_": trusted.weight}, rows.predictions.learnt)
