"""The drawings that `plots` and the report share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ._checks import suggest
from ._decisions.comparison import Comparison
from ._decisions.overtaking import curve_of
from ._findings.drift import find_drift
from ._grades import Grade
from ._inference.confounding import Confounding
from ._inference.diagnosis import weakest_stratum
from ._inference.sequential.path import running_path
from ._samples.reward_table import Distribution
from ._samples.strata import Stratum
from ._scores.estimand import Estimand
from ._statistics.fit import Fit
from ._text import plain
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_CONTEXTS = 20
_NEEDS_LOGGER = "This plot is about estimated propensities. Fit with behavior=EstimatedPolicy(classifier)."


def shortened(name: str) -> str:
    return name if len(name) <= 28 else f"{name[:27]}…"


def styled(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain_log_ticks(axis: Axis) -> None:
    """Over a short range, Matplotlib's own labels run into one another. They are slow to typeset, too."""
    low, high = axis.get_view_interval()
    axis.set_ticks([], minor=True)
    axis.set_major_formatter("{x:g}")
    if high < 200 * low:
        ticks = (step * 10.0**power for power in range(math.floor(math.log10(low)), 309) for step in (1, 2, 5))
        if shown := [tick for tick in itertools.takewhile(lambda tick: tick <= high, ticks) if tick >= low]:
            axis.set_ticks(shown)


def _mark_boundary(ax: Axes, fit: Fit, stratum: Stratum) -> None:
    if math.isfinite(tau := fit.averaging.boundary(stratum)):
        ax.axvline(tau, color="black", linestyle="--", label=f"boundary {plain(tau, 4)}")


def draw_ratio_tail(fit: Fit, ax: Axes | None) -> Axes:
    fit.sample.assumptions.refuse_signed("This plot")
    ax, sample = styled(ax), fit.sample
    stratum = weakest_stratum(sample)
    buckets = stratum.weighted.buckets
    ratio = buckets.w / buckets.count
    shown = ratio > 1e-3 * min(ratio.max(), 1)
    for sums, label, line in ((buckets.count, f"{sample.units.kind}s", "-"), (buckets.w, "weight", ":")):
        above = np.cumsum(sums[::-1])[::-1] / (sums.sum() or 1)
        marker = "o" if shown.sum() < 15 else None
        ax.step(ratio[shown], above[shown], line, where="pre", marker=marker, linewidth=2, label=f"of {label}")
    _mark_boundary(ax, fit, stratum)
    where = f" at {sample.stage} {stratum.name}" if sample.stage else ""
    ax.set(xscale="log", yscale="log", ylabel="Share at or above this ratio")
    ax.set_xlabel(f"Likelihood ratio{where}", parse_math=False)
    _plain_log_ticks(ax.xaxis)
    _plain_log_ticks(ax.yaxis)
    ax.legend()
    return ax


def draw_boundary(fit: Fit, ax: Axes | None) -> Axes:
    fit.sample.assumptions.refuse_signed("This plot")
    strata = fit.sample.strata
    ax = styled(ax)
    top = max(float((stratum.weighted.buckets.w / stratum.weighted.buckets.count).max()) for stratum in strata)
    taus = np.geomspace(min(1, top / 2) or 0.5, 2 * max(top, 1), 120)
    plain, normalised = np.zeros((2, taus.size))
    for stratum in strata:
        b = stratum.weighted.buckets
        ratio, reward = b.w / b.count, b.center + b.scale * b.wz / np.maximum(b.w, 1e-300)
        weights = np.minimum(ratio, taus[:, None]) * b.count
        plain += stratum.weight * weights @ reward / b.n
        normalised += stratum.weight * weights @ reward / np.maximum(weights.sum(axis=1), 1e-300)
    ax.plot(taus, plain, "-", linewidth=2, label="truncated")
    ax.plot(taus, normalised, "-.", linewidth=2, label="truncated, self-normalised")
    ax.axhline(fit.value, color="black", linestyle=":", label=f"{fit.name} estimate")
    if len(strata) == 1:
        _mark_boundary(ax, fit, strata[0])
    ax.set(xscale="log", xlabel="Boundary on the ratios", ylabel="Estimated value")
    _plain_log_ticks(ax.xaxis)
    ax.legend()
    return ax


def draw_examination(fit: Fit, ax: Axes | None) -> Axes:
    if not isinstance(curve := fit.shown.get("examination_"), pd.DataFrame):
        raise ValueError("This plot is about the position-based click model. Evaluate with setting=Rankings(...).")
    ax, is_estimated = styled(ax), bool((curve["low"] < curve["high"]).any())
    ax.plot(curve.index, curve["examination"], "o-", linewidth=2, label="estimated" if is_estimated else "as stated")
    if is_estimated:
        ax.fill_between(curve.index, curve["low"], curve["high"], alpha=0.2, label="95% interval")
    ax.set(xlabel="Position", ylabel="Examination, over that of position 1", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def draw_learning(goals: Mapping[Hashable, Comparison], outcome: str, ax: Axes | None) -> Axes:
    """A curve for each candidate that learns, and a level for each other one and for the logger."""
    learning = {name: found for name, each in goals.items() if (found := each.case.sample.learning) is not None}
    if not learning:
        raise ValueError("This plot is about a candidate that learns. Evaluate a ReplayPolicy.")
    ax, markers, lines = styled(ax), itertools.cycle("osD^vP*X"), itertools.cycle(["--", "-."])
    for index, (name, comparison) in enumerate(goals.items()):
        label, colour = shortened(str(name)).replace("$", r"\$"), f"C{index}"
        if name in learning:
            curve = curve_of(comparison, learning[name])
            ax.plot(curve.decisions, curve.values, marker=next(markers), color=colour, linewidth=2, label=label)
            ax.fill_between(curve.decisions, curve.low, curve.high, color=colour, alpha=0.15, linewidth=0)
        else:
            ax.axhline(comparison.evidence.value, color=colour, linestyle=next(lines), linewidth=2, label=label)
    case = next(iter(goals.values())).case
    ax.axhline(case.logging_value, color="black", linestyle=":", label="logging policy")
    ax.set(xlabel="Decision", xlim=(0, max(each.horizon for each in learning.values())))
    ax.set_ylabel(f"Mean {outcome}, with a {100 * case.levels.confidence_level:g}% band", parse_math=False)
    ax.legend()
    return ax


def _logger_table(fit: Fit, name: str) -> pd.DataFrame:
    if not isinstance(table := fit.shown.get(name), pd.DataFrame):
        raise ValueError(_NEEDS_LOGGER)
    return table


def draw_balance(fit: Fit, ax: Axes | None) -> Axes:
    largest = _logger_table(fit, "balance_").abs().groupby("feature", sort=False).max()
    shown = largest.loc[largest.max(axis=1).nlargest(_MOST_CONTEXTS).index]
    ax, y = styled(ax), np.arange(len(shown))
    ax.hlines(y, shown["before"], shown["after"], color="gray", linewidth=1)
    ax.plot(shown["before"], y, "o", markerfacecolor="white", label="before weighting")
    ax.plot(shown["after"], y, "s", label="after")
    ax.axvline(0.1, color="black", linestyle=":")
    ax.set_yticks(y, [shortened(name) for name in shown.index], parse_math=False)
    ax.set(ylim=(len(y) - 0.4, -0.6), xlabel="Largest standardised difference")
    ax.set_xlim(left=0)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def draw_overlap(fit: Fit, action: Hashable | None, ax: Axes | None) -> Axes:
    counts = _logger_table(fit, "overlap_")
    shares = (counts / counts.groupby("action").transform("sum")).fillna(0)
    overlap = shares.min(axis=1).groupby("action").sum()
    if action is not None and action not in overlap.index:
        known = overlap.index.tolist()
        raise ValueError(f"The log has no action {action!r}; it has {known[:20]}.{suggest(action, known)}")
    action = overlap.idxmin() if action is None else action
    ax, own = styled(ax), shares.loc[action]
    edges = np.linspace(0, 1, len(own) + 1)
    ax.stairs(own["taken"], edges, fill=True, alpha=0.5, label="rows that took it")
    ax.stairs(own["others"], edges, color="black", linewidth=1.5, label="other rows")
    ax.set(xlim=(0, edges[np.flatnonzero(own.sum(axis=1))[-1] + 1]), ylabel="Share of rows")
    ax.set_xlabel(f"Estimated probability of action {shortened(str(action))}", parse_math=False)
    ax.legend()
    return ax


def _lift_label(lift: Estimand) -> str:
    return f"Absolute lift over the {'logger' if lift.baseline is None else 'baseline'}"


def draw_sensitivity(lift: Estimand, value: float, ends: tuple[float, float], ax: Axes | None) -> Axes:
    """`value` and `ends` are the lift's estimate and interval with no confounder."""
    if lift.sample.exposure is None:
        raise ValueError(_NEEDS_LOGGER)
    (low, high), (down, up) = ends, (Confounding(lift, sign) for sign in (-1, 1))
    overturns = down.strength_for(low) if low > 0 else up.strength_for(-high)
    strengths = np.linspace(1, 1 + 1.5 * np.clip(overturns - 1, 0.5, 20), 50)
    lows, highs = [low - down.bound(each) for each in strengths], [high + up.bound(each) for each in strengths]
    ax = styled(ax)
    ax.fill_between(strengths, lows, highs, alpha=0.35, label="interval")
    ax.axhline(value, color="C0", label="estimate")
    ax.axhline(0, color="black", linestyle=":")
    if 1 < overturns < strengths[-1]:
        ax.axvline(overturns, color="black", linestyle="--", label=f"holds 0 from {plain(overturns)}")
    ax.set(xlim=strengths[[0, -1]], xlabel="Hidden confounder's factor on the odds", ylabel=_lift_label(lift))
    ax.legend()
    return ax


def draw_lift_over_time(lift: Estimand, value: float, confidence_level: float, ax: Axes | None) -> Axes:
    """`value` is the lift's estimate over the whole log."""
    if lift.learning:
        raise ValueError("A learner's lift moves as it learns. Use plot_learning_curve.")
    if lift.timeline is None or (drift := find_drift(lift, value)) is None:
        raise ValueError("This plot needs to know when each row was logged. Pass time=, here or to fit.")
    path = running_path(lift, value, (1 - confidence_level) / 2)

    def axis(times: Array) -> Array:
        return pd.to_datetime(times, unit="s").to_numpy() if lift.timeline and lift.timeline.are_dates else times

    ax, band = styled(ax), f"{100 * confidence_level:g}% anytime band" + ", approximate" * bool(path.caveat)
    ax.fill_between(axis(path.times), path.low, path.high, alpha=0.3, linewidth=0, label=band)
    ax.plot(axis(path.times), path.values, linewidth=2, label="average so far")
    ax.errorbar(
        axis(drift.times), drift.lifts, 2 * drift.errors, fmt="ko", ms=4, lw=1, mfc="white", label="in each period"
    )
    ax.axhline(0, color="black", linestyle=":")
    # The band starts very wide, and would dwarf the rest.
    later = slice(path.times.size // 4, None)
    shown = np.concatenate([[0], path.low[later], path.high[later], *(drift.lifts + k * drift.errors for k in (-2, 2))])
    room = 0.08 * np.ptp(shown) or 1.0
    ax.set(ylim=(shown.min() - room, shown.max() + room), xlabel="Time", ylabel="Absolute lift")
    if lift.timeline.are_dates:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


class Lift(NamedTuple):
    label: str
    estimate: float
    low: float
    high: float
    grade: Grade
    assumes_no_confounder: bool = False


def draw_lifts(lifts: Sequence[Lift], title: str, in_percent: bool, ax: Axes | None) -> Axes:
    """A filled mark is a settled comparison."""
    ax, scale = styled(ax), 100 if in_percent else 1
    finite = [scale * x for each in lifts for x in (0, *each[1:4]) if math.isfinite(x)]
    room = 0.08 * (max(finite) - min(finite)) or 1
    left, right = min(finite) - room, max(finite) + room
    for row, each in enumerate(lifts):
        is_open, is_good = each.grade.is_open, each.grade.is_good
        colour, marker = ("#535d6e", "o") if is_open else ("#25794a", "o") if is_good else ("#b3362f", "X")
        colour = "#535d6e" if is_good and each.assumes_no_confounder else colour
        ax.hlines(row, max(scale * each.low, left), min(scale * each.high, right), colour, linewidth=2.5)
        ax.plot(
            scale * each.estimate,
            row,
            marker,
            color=colour,
            markerfacecolor="white" if is_open else colour,
            markersize=8,
        )
    ax.axvline(0, color="black", linestyle=":")
    ax.set_yticks(range(len(lifts)), [shortened(each.label) for each in lifts], parse_math=False)
    ax.set(xlim=(left, right), ylim=(len(lifts) - 0.4, -0.6))
    ax.set_xlabel(title, parse_math=False)
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(lambda x, _: f"{x:+,.10g}{'%' * in_percent}" if abs(x) > 1e-12 * room else "0")
    return ax


def draw_distributions(distributions: Mapping[str, Distribution], outcome: str, ax: Axes | None) -> Axes:
    """Each as its distribution function. The last thousandth of the weight at either end is left out of view."""
    ax, levels, lines = styled(ax), np.linspace(0.001, 0.999, 999), []
    for style, each in zip(itertools.cycle(("--", "-", "-.", ":")), distributions.values(), strict=False):
        at = np.unique([each.position(level) for level in levels])
        values, shares = each.highs[at], 100 * each.cumulative[at]
        lines += ax.step(np.r_[values[0], values], np.r_[0, shares], style, where="post", linewidth=1.8)
    ax.set_xlabel(shortened(outcome), parse_math=False)
    ax.set_ylabel("Decisions with at most this")
    ax.yaxis.set_major_formatter("{x:g}%")
    for text in ax.legend(lines, [shortened(name) for name in distributions], fontsize="small").get_texts():
        text.set_parse_math(False)
    return ax
