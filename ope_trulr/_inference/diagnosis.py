"""Whether a log can answer the question, in figures and in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._findings.drift import Drift
from .._findings.results import findings_of, ratio_stretch
from .._findings.tilt import looks_tilted, pareto_shape
from .._notes import Note, Option
from .._samples.assumptions import Finding, Level
from .._samples.points import standard_error
from .._samples.sample import Sample, once_per_sample
from .._samples.strata import Stratum
from .._samples.weighted import WeightedSample
from .._scores.estimand import Estimand, value_scores
from .._scores.pareto import HEAVY_TAIL, fit_tail, tail_length
from .._scores.smoothing import smoothing_of
from .diagnostics import Diagnostics

VERDICTS = {
    "ok": "The log can answer this question. Decide by the interval.",
    "caution": "Use the estimate with care, and decide by the interval.",
    "unreliable": "The log cannot answer this question: do not rely on the estimate.",
}
_CAUTION, _UNRELIABLE = 0.18, 0.7
"""On the estimate's expected relative error. benchmarks/results/decisions.md gives the misses and false alarms."""
_SHARED_DRAWS = 2.0
"""From this stretch of its standard error on, a low mean ratio comes from which groups drew which action."""
_EXPLORE = "Log more traffic, explore the candidate's choices more, or try a candidate closer to the logger."
_MISSES_THE_TARGET = (
    "The ratios' tail is heavy (Pareto k = {k:.2f}), so the sample probably misses much of the target. "
    "Draw from a behaviour that is closer to it, and has heavier tails."
)
_LOOKS_TILTED = (
    "The sample looks aimed at a rare event, and shows little of the rest of the target. If that rest earns a "
    "known reward, such as 0, say so with {option}."
)
_UP_TO_A_CONSTANT = "{first} If the ratios or a density are known only up to a constant, pass {option}."


def _rewarded_rows(weighted: WeightedSample) -> float:
    """The effective number of rows behind the reward earned above the least one: few, where clicks are rare."""
    b = weighted.buckets
    floor = (weighted.reward_extremes[0] - b.center) / b.scale
    squares = float(b.ww / b.count @ np.maximum(b.zz - 2 * floor * b.z + floor**2 * b.count, 0))
    return (float((b.wz - floor * b.w).sum()) / math.sqrt(squares)) ** 2 if squares > 0 else 0.0


def weakest_stratum(sample: Sample) -> Stratum:
    """The stratum with the least effective data, leaving aside strata that together weigh under 10%."""
    strata = sorted(sample.strata, key=lambda stratum: stratum.effective_size)
    return strata[int(np.searchsorted(np.cumsum([stratum.weight for stratum in strata]), 0.1 * sample.span))]


def has_too_few_lists(sample: Sample) -> bool:
    """Whether products of ratios along slates leave hardly any that count."""
    weakest = weakest_stratum(sample)
    return sample.units.kind == "slate" and sample.n >= 10 and weakest.steps > 1 and weakest.effective_size < 10


def _stage_findings(sample: Sample) -> Iterator[Finding]:
    thin = [stratum for stratum in sample.strata if stratum.effective_size < 10]
    share = sum(stratum.weight for stratum in thin) / sample.span
    if sample.units.kind == "episode" and sample.n >= 10 and share > 0.1:
        where = Note("over whole trajectories")
        if sample.stage:
            stretch = "for {share:.0%} of the discounted horizon, from step {step} (the first being 0)"
            where = Note(stretch, share=share, step=thin[0].name)
        message = Note(
            "The horizon has made the log useless: the ratios' products leave fewer than 10 effective episodes "
            "{where}. Shorten the horizon, lower the discount, or try a candidate closer to the logger.",
            where=where,
        )
        yield Finding("unreliable", message)
    if has_too_few_lists(sample):
        message = Note(
            "The candidate seldom repeats a logged list from its top, so the products of ratios leave fewer than 10 "
            "effective slates. Ratios that assume more need fewer slates: try {others}. For a ranker's scores, "
            "{rankings} has the position-based model.",
            others='"position"' if sample.stage else '"cascade" or "position"',
            rankings=Option("Rankings"),
        )
        yield Finding("unreliable", message)


def expected_error(sample: Sample, estimate: float, by_chance: bool = False) -> float:
    """An estimate's likely error as a share of the value.

    It joins the adaptive estimate's noise, this estimate's distance from that one, the missing weight and,
    where rewards have no known range, the pull of a further one beyond the furthest. No weight is missing where
    the mean ratio is low `by_chance`.
    """
    if sample.assumptions.signed:
        noise = standard_error(sample.units.points([value_scores(sample).influence])[0])
        return noise / max(abs(estimate), 0.01 * noise * math.sqrt(sample.n), 1e-300)
    smoothing = smoothing_of(sample)
    weights, regressions = np.array([stratum.weight for stratum in sample.strata]), smoothing.adjusted
    noise, value = math.hypot(*(weights * [regression.error for regression in regressions])), smoothing.value
    size = abs(value)
    least, most = sample.rewards.rows.reward_extremes
    if least < 0 < most:  # A value near 0 is then no sign of a poor estimate.
        size = max(size, 0.25 * math.hypot(*(weights * [each.bands.scale for each in smoothing.plain])))
    least, most = min(r.bands.extremes[0] for r in smoothing.plain), max(r.bands.extremes[1] for r in smoothing.plain)
    furthest = (
        0.0 if sample.value_range else 1.5 * max(most - value / sample.span, value / sample.span - least) / sample.n
    )
    missing = float(weights @ [regression.missing for regression in regressions]) / sample.span
    return math.hypot(
        math.hypot(noise, estimate - value, furthest) / size if size else math.inf, missing * (not by_chance)
    )


def surely_missing(weighted: WeightedSample, stretch: float = 1.0) -> float:
    """The share of weight that the log lacks beyond chance: many more rows at its largest ratio would not supply it."""
    mean, noise = weighted.truncated_means(math.inf)[0], stretch * weighted.buckets.ratio_error
    top = weighted.buckets.top_ratio
    return 1 - mean if 1 - mean > max(4 * noise + 20 * top / weighted.n, 0.02) else 0.0


def _thinness(sample: Sample, weighted: WeightedSample, k: float | None) -> Iterator[Note]:
    """Why an estimate is uncertain."""
    n, size, units = weighted.n, weighted.buckets.effective_size, f"{sample.units.kind}s"
    if size < min(100, n / 2):
        worth = "The {n:,} {units} are worth only {size:.3g} that the candidate chose. "
        yield Note(worth + _EXPLORE, n=n, units=units, size=size)
    if (rewarded := sum(_rewarded_rows(stratum.weighted) for stratum in sample.strata)) < 50:
        yield Note(
            "The estimate rests on about {rewarded:.2g} effective rewarded {units}. Log for longer, or use a more "
            "frequent reward.",
            rewarded=rewarded,
            units=units,
        )
    if _is_heavy(weighted, k):
        yield Note(
            "The ratios' tail is heavy (Pareto k = {k:.2f}), so larger ones than these are likely. "
            "Prefer the adaptive estimate and a guaranteed interval.",
            k=k,
        )


def _is_heavy(weighted: WeightedSample, k: float | None) -> bool:
    return k is not None and k > HEAVY_TAIL and weighted.buckets.effective_size < weighted.n / 2


def _mean_findings(weighted: WeightedSample, uncertain: bool, stretch: float) -> list[Finding]:
    """Dependent rows `stretch` the standard error."""
    mean, noise = weighted.truncated_means(math.inf)[0], stretch * weighted.buckets.ratio_error
    surely_low = surely_missing(weighted, stretch) > 0
    if surely_low or (uncertain and mean < 0.9 and stretch < _SHARED_DRAWS):
        message = Note(
            "Ratios average {mean:.3g} and should average 1: the log shows nothing of about {missing:.0%} "
            "of what the candidate does, or the propensities are wrong. " + _EXPLORE,
            mean=mean,
            missing=1 - mean,
        )
        return [Finding("unreliable" if mean < (0.75 if surely_low else 0.5) else "caution", message)]
    if mean - 1 > max(4 * noise, 0.02):
        message = Note(
            "Ratios average {mean:.3g} and should average 1. Check that the propensities are the ones that drew "
            "the actions, that the candidate's probabilities add to 1, and that it was not fitted to this log.",
            mean=mean,
        )
        return [Finding("unreliable" if mean > 1.1 else "caution", message)]
    return []


class _Tail(NamedTuple):
    """The largest ratios of the weakest stratum."""

    stratum: Stratum
    largest: float
    share: float
    """Of all the weight, that the largest carries."""
    row: int | str | None
    pareto_k: float | None


@once_per_sample
def _tail_of(sample: Sample) -> _Tail:
    stratum = weakest_stratum(sample)
    weighted = stratum.weighted
    largest, mean = weighted.largest_ratios(tail_length(weighted.n) + 1), weighted.truncated_means(math.inf)[0]
    share = float(largest[-1]) / weighted.n / mean if weighted.n >= 30 and mean > 0 else 0.0
    row = weighted.largest_row(needed=share > 0.1)
    if isinstance(row, int) and stratum.members is not None:
        row = int(stratum.members[row])
    return _Tail(stratum, float(largest[-1]), share, sample.units.place(row), (fit_tail(largest) or (None,))[0])


def _heaviest_row(sample: Sample, tail: _Tail) -> Note:
    place = f"row {tail.row}" if isinstance(tail.row, int) else tail.row or f"one {sample.units.kind}"
    return Note(
        "The largest ratio, {largest:.4g} at {place}, carries {share:.0%} of all the weight. "
        "Check its propensity; if that is right, the candidate does what the logger almost never did.",
        largest=tail.largest,
        place=Note.verbatim(place),
        share=tail.share,
    )


def _overlap_findings(estimand: Estimand, sample: Sample, estimate: float) -> Iterator[Finding]:
    tail = _tail_of(sample)
    weighted, size = tail.stratum.weighted, tail.stratum.effective_size
    error, stretch = expected_error(sample, estimate), 1.0
    if _mean_findings(weighted, error > _CAUTION, stretch):  # Only then is it worth a pass.
        stretch = ratio_stretch(estimand, sample)
        by_chance = stretch >= _SHARED_DRAWS and not surely_missing(weighted, stretch)
        error = expected_error(sample, estimate, by_chance)
    uncertain = error > _CAUTION or size < 10
    level: Level = "unreliable" if error > _UNRELIABLE or size < 3 else "caution"

    # Unnormalised ratios cannot show that weight is missing, so a heavy tail is the only sign of it.
    if sample.assumptions.unnormalized and _is_heavy(weighted, tail.pareto_k):
        yield Finding("unreliable", Note(_MISSES_THE_TARGET, k=tail.pareto_k))
    if tail.share > 0.9:
        yield Finding("unreliable", _heaviest_row(sample, tail))
    elif tail.share > 0.1 and uncertain:
        yield Finding(level, _heaviest_row(sample, tail))
    yield from _mean_findings(weighted, uncertain, stretch)
    if (constant := sample.constant_reward) is not None:
        message = Note("Every reward is {constant:g}. Check the reward column, or log for longer.", constant=constant)
        yield Finding("unreliable", message)
    elif uncertain:
        vague = Note("The estimate may well be off by {off:.0%} or more. " + _EXPLORE, off=np.clip(error, _CAUTION, 1))
        for reason in list(_thinness(sample, weighted, tail.pareto_k)) or [vague]:
            yield Finding(level, reason)


def _with_remedy(sample: Sample, warnings: list[Note]) -> list[Note]:
    """For a simulation in trouble, the first warning names the statement that it may lack."""
    if looks_tilted(sample):
        return [Note(_LOOKS_TILTED, option=Option("unseen_reward")), *warnings]
    if _mean_findings(_tail_of(sample).stratum.weighted, False, 1.0):
        return [Note(_UP_TO_A_CONSTANT, first=warnings[0], option=Option("unnormalized", True)), *warnings[1:]]
    return warnings


class Diagnosis(NamedTuple):
    warnings: list[Note]
    """Gravest first."""
    diagnostics: Diagnostics
    """For users, with the warnings as text."""

    @property
    def is_unreliable(self) -> bool:
        return self.diagnostics.status == "unreliable"


def diagnose(
    estimand: Estimand, sample: Sample, estimate: float, truncated_share: float, drift: Drift | None = None
) -> Diagnosis:
    """Thresholds are in docs/diagnostics.md. The `estimand` brings any groups and times."""
    tail, assumptions = _tail_of(sample), sample.assumptions
    weighted, size, pareto_k = tail.stratum.weighted, tail.stratum.effective_size, tail.pareto_k
    mean_ratio = weighted.truncated_means(math.inf)[0]
    findings = [*_stage_findings(sample), *(finding for finding in findings_of(estimand, sample) if finding.level)]
    if drift:
        findings += drift.findings(assumptions.segments)
    if sample.tilt:
        size, pareto_k = sample.tilt.terms.buckets.effective_size, pareto_shape(sample.tilt)
        findings += _mean_findings(weighted, False, 1.0) if mean_ratio > 1 else []
    else:
        findings += _overlap_findings(estimand, sample, estimate)
    findings.sort(key=lambda finding: finding.level != "unreliable")
    status = str(findings[0].level) if findings else "ok"
    warnings = [finding.message for finding in findings]
    if warnings and assumptions.simulated and not (assumptions.unnormalized or sample.tilt):
        warnings = _with_remedy(sample, warnings)
    worded = tuple(map(str, warnings))
    diagnostics = Diagnostics(
        status=status,
        verdict=" ".join([VERDICTS[status], *worded[:1]]),
        warnings=worded,
        n=sample.n,
        effective_sample_size=size,
        max_ratio=tail.largest,
        max_ratio_row=tail.row,
        mean_ratio=mean_ratio,
        pareto_k=pareto_k,
        truncated_share=truncated_share,
        unsupported_mass=assumptions.unsupported_mass,
        drift_p_value=drift.p_value if drift else None,
        sign_changed=drift.change is not None if drift else None,
    )
    return Diagnosis(warnings, diagnostics)
