"""Checking what a user states beforehand against the log."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import rel_entr

from ..._checks import check_number
from ..._notes import Note, Option
from ..._samples.assumptions import Finding, Limits
from ..._samples.points import Points
from ..._samples.sample import Sample
from ..._scores.regression import band_of
from .wealth import best_stake_bound

_FALSE_ALARM = 1e-3
_MAX_RATIO, _MAX_MEAN = Option("max_ratio"), Option("max_mean_reward")


def _refuse_larger_ratio(sample: Sample, limit: float) -> None:
    weighted = (sample.own or sample).rewards.rows
    if (top := float(weighted.largest_ratios(1)[0])) > limit * (1 + 1e-6):
        row = sample.units.place(weighted.largest_row(needed=True))
        place = "" if row is None else f" at row {row}" if isinstance(row, int) else f" at {row}"
        raise ValueError(
            f"The ratio {top:.7g}{place} is above {_MAX_RATIO} ({limit:.7g}). Raise {_MAX_RATIO}, or correct that row."
        )


def _refuted_ratio(sample: Sample, limit: float) -> Note | None:
    """Ratios under a limit average 1, so a mean that is surely lower shows weight beyond it."""
    weighted = (sample.own or sample).rewards.rows
    mean = weighted.truncated_means(math.inf)[0]
    if mean >= 1 - 1e-9:
        return None
    buckets = weighted.buckets
    shortfall = Points(np.maximum(limit - buckets.w / buckets.count, 0), buckets.count)
    if limit - best_stake_bound(shortfall, _FALSE_ALARM) >= 1 - 1e-9:
        return None
    return Note(
        "Ratios average {mean:.4g}, too far below 1 for {option} ({limit:g}) to hold: the candidate does things "
        "that the logger does more rarely, or never. The limit is set aside. Check it, and the propensities.",
        mean=mean,
        option=_MAX_RATIO,
        limit=limit,
    )


def _refuted_mean(sample: Sample, limit: float, least: float, most: float) -> Note | None:
    """Chernoff's test on every run of neighbouring bands of ratios."""
    buckets = sample.rewards.rows.buckets
    bands = buckets.merged(band_of(buckets.key))
    starts, ends = np.triu_indices(bands.key.size + 1, 1)
    rows, sums = (np.diff(np.append(0, np.cumsum(each))[[starts, ends]], axis=0)[0] for each in (bands.count, bands.z))
    means = bands.center + bands.scale * sums / rows
    seen, allowed = np.clip((means - least) / (most - least), 0, 1), (limit - least) / (most - least)
    evidence = rows * (rel_entr(seen, allowed) + rel_entr(1 - seen, 1 - allowed)) * (seen > allowed)
    worst = int(evidence.argmax())
    if evidence[worst] < math.log(evidence.size / _FALSE_ALARM):
        return None
    return Note(
        "{rows:,.0f} rows with like ratios earn {mean:.3g} on average, too far above {option} ({limit:g}) for it to "
        "hold. The limit is set aside. Raise it.",
        rows=rows[worst],
        mean=means[worst],
        option=_MAX_MEAN,
        limit=limit,
    )


def _ratio_limits(sample: Sample, stated: float | None) -> tuple[Limits, list[Note]]:
    limits = sample.assumptions.limits
    if limits.max_ratio and not sample.exact_max_ratio and _refuted_ratio(sample, limits.max_ratio):
        limits = Limits()
    if stated is None:
        return limits, []
    _refuse_larger_ratio(sample, stated)
    if reason := _refuted_ratio(sample, stated):
        return limits, [reason]
    if limits.logged_contexts_only or stated < (limits.max_ratio or math.inf):
        return Limits(stated * (1 + 1e-6)), []
    return limits, []


def _mean_limit(sample: Sample, stated: float | None) -> tuple[float | None, list[Note]]:
    if stated is None:
        return None, []
    if sample.rewards.known_range is None:
        raise ValueError(
            f"{_MAX_MEAN} needs bounded rewards, and these are not all 0 or 1. Pass {Option('reward_range')} too."
        )
    least, most = sample.rewards.known_range
    mean = check_number(stated, str(_MAX_MEAN), least, most, "]")
    if mean < most and (reason := _refuted_mean(sample, mean, least, most)):
        return None, [reason]
    return mean, []


def upheld_limits(sample: Sample, stated: Limits) -> tuple[Limits, list[Finding]]:
    """Those limits, stated or derived, that the log does not refute; and a finding for each stated one that it does."""
    if sample.units.kind != "row" and (stated.max_ratio, stated.max_mean_reward) != (None, None):
        raise ValueError(f"{_MAX_RATIO} and {_MAX_MEAN} are for single rows, not {sample.units.kind}s. Leave them out.")
    limits, against_ratio = _ratio_limits(sample, stated.max_ratio)
    mean, against_mean = _mean_limit(sample, stated.max_mean_reward)
    findings = [Finding("caution", reason, warns=True) for reason in against_ratio + against_mean]
    return replace(limits, max_mean_reward=mean, max_group_size=stated.max_group_size), findings
