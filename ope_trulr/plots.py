"""Plots. Each takes a Matplotlib `ax`, or makes one, and returns it. All can be read without colour.

Those that take a fitted estimator take an `Evaluation` too. They then show the goal, for the `candidate` that is named,
or else the one that the recommendation is about.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ._checks import check_choice, check_number
from ._decisions.comparison import Comparison
from ._drawing import (
    Lift,
    draw_balance,
    draw_boundary,
    draw_distributions,
    draw_examination,
    draw_learning,
    draw_lift_over_time,
    draw_lifts,
    draw_overlap,
    draw_ratio_tail,
    draw_sensitivity,
    shortened,
    styled,
)
from ._estimators.base import OffPolicyEstimator, fit_of
from ._grades import Grade
from ._questions.answered import Answered, goals_of, goals_table, on_the_goal
from ._scores.estimand import Estimand
from ._statistics.fit import Fit
from ._statistics.intervals import Estimate
from ._text import plain
from ._types import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "plot_balance",
    "plot_boundary",
    "plot_candidates",
    "plot_distribution",
    "plot_error_quantiles",
    "plot_examination",
    "plot_frontier",
    "plot_learning_curve",
    "plot_lift_over_time",
    "plot_mse",
    "plot_overlap",
    "plot_ratio_tail",
    "plot_segments",
    "plot_sensitivity",
    "plot_value_curve",
]

_Result: TypeAlias = OffPolicyEstimator | Answered
"""A fitted estimator, or what `evaluate` returns."""
_MARKERS, _LINES = "osD^vP*X", ("-", "--", "-.", ":")


def _fit(result: _Result, candidate: Hashable) -> Fit:
    if isinstance(result, Answered):
        return on_the_goal(result, candidate).case.measurement.fit
    if not isinstance(result, OffPolicyEstimator) or candidate is not None:
        raise ValueError("Pass a fitted estimator; or what evaluate returns, with any of its candidates by name.")
    return fit_of(result)


def _in_evaluation(result: Answered, candidate: Hashable, **given: object) -> Comparison:
    for keyword in (keyword for keyword, value in given.items() if value is not None):
        raise ValueError(f"An evaluation is plotted as it was made. Pass {keyword} to evaluate.")
    return on_the_goal(result, candidate)


def plot_ratio_tail(estimator: _Result, ax: Axes | None = None, *, candidate: Hashable = None) -> Axes:
    """The share of rows, and of weight, at or above each ratio; with the boundary where there is one.

    With episodes, slates or per-source behaviours, it shows the stratum that the diagnostics describe.
    """
    return draw_ratio_tail(_fit(estimator, candidate), ax)


def plot_boundary(estimator: _Result, ax: Axes | None = None, *, candidate: Hashable = None) -> Axes:
    """The truncated estimate against the boundary, plain and self-normalised, beside this estimator's own.

    Curves that are flat on the right say that the largest ratios matter little.
    """
    return draw_boundary(_fit(estimator, candidate), ax)


def plot_examination(estimator: _Result, ax: Axes | None = None) -> Axes:
    """With `Rankings`: how often each position is examined, with pointwise 95% intervals where that is estimated."""
    return draw_examination(_fit(estimator, None), ax)


def plot_learning_curve(evaluation: Answered, ax: Axes | None = None) -> Axes:
    """With a `ReplayPolicy`: the mean reward by decision, beside the logger's and any fixed candidates'.

    Each point is a tenth of the horizon. The band is pointwise, and is for the mean over runs and not for one run.
    """
    goals = goals_of(evaluation)
    return draw_learning(goals, next(iter(goals.values())).case.outcome.name or "reward", ax)


def plot_balance(estimator: _Result, ax: Axes | None = None) -> Axes:
    """With an `EstimatedPolicy`: each context's largest standardised difference, before and after weighting.

    It shows the 20 contexts that are furthest off. `balance_` has them all.
    """
    return draw_balance(_fit(estimator, None), ax)


def plot_overlap(estimator: _Result, ax: Axes | None = None, *, action: Hashable | None = None) -> Axes:
    """With an `EstimatedPolicy`: an action's estimated probability, in the rows that took it and in the others.

    By default it shows the action whose two sets of rows overlap least.
    """
    return draw_overlap(_fit(estimator, None), action, ax)


def plot_sensitivity(
    estimator: _Result,
    ax: Axes | None = None,
    *,
    confidence_level: float = 0.95,
    groups: str | Labels | None = None,
    candidate: Hashable = None,
) -> Axes:
    """With an `EstimatedPolicy`: the interval of the absolute lift, against a hidden confounder's strength.

    An estimator's lift is over the logger. An evaluation has its own baseline and confidence level.
    """
    if isinstance(estimator, Answered):
        found = _in_evaluation(estimator, candidate, groups=groups)
        return draw_sensitivity(found.case.contrast.lift, found.evidence.lift, found.evidence.approximate.lift, ax)
    fit = _fit(estimator, candidate)
    lift = Estimate(Estimand.of(fit.sample, groups).lift_over(), fit)
    return draw_sensitivity(lift.estimand, lift.value, lift.interval(confidence_level, "approximate"), ax)


def plot_lift_over_time(
    estimator: _Result,
    ax: Axes | None = None,
    *,
    time: str | Labels | None = None,
    confidence_level: float = 0.95,
    groups: str | Labels | None = None,
    candidate: Hashable = None,
) -> Axes:
    """The absolute lift: in each period, with two standard errors, and on average so far, with its band.

    The band holds at all times at once. `time` is by default the one that was fitted with. An estimator's lift is over
    the logger. An evaluation has its own baseline and confidence level.
    """
    if isinstance(estimator, Answered):
        found = _in_evaluation(estimator, candidate, groups=groups, time=time)
        return draw_lift_over_time(
            found.case.contrast.lift, found.evidence.lift, found.case.levels.confidence_level, ax
        )
    fit, level = _fit(estimator, candidate), check_number(confidence_level, "confidence_level", 0, 1)
    lift = Estimand.of(fit.sample, groups, time).lift_over()
    return draw_lift_over_time(lift, fit.value - fit.sample.logging_value(), level, ax)


def plot_candidates(
    comparison: Answered | pd.DataFrame, ax: Axes | None = None, *, show: Literal["lift", "value"] = "lift"
) -> Axes:
    """Each candidate's absolute lift or its value, with its intervals, from `evaluate` or `compare`.

    Of an evaluation it shows the goal, as other outcomes have other units.
    """
    if not isinstance(comparison, pd.DataFrame):
        comparison = goals_table(comparison)
    prefix = "lift_" if check_choice(show, "show", ("lift", "value")) == "lift" else ""
    ax, y, sure = styled(ax), np.arange(len(comparison)), comparison["guaranteed"].to_numpy(dtype=bool)
    low, high = (comparison[f"{prefix}{end}"].to_numpy() for end in ("low", "high"))
    betting = comparison["method"].isin(["betting", "anytime"]).to_numpy()
    for rows, line, label in ((sure, "-", "guaranteed"), (betting & ~sure, "--", "cautious, not guaranteed")):
        if rows.any():
            ax.hlines(y[rows], low[rows], high[rows], "black", label=label, linestyle=line, linewidth=1.2)
            ax.plot(np.r_[low[rows], high[rows]], np.tile(y[rows], 2), "k|", markersize=9)
    low, high = (comparison[f"approximate_{prefix}{end}"].to_numpy() for end in ("low", "high"))
    ax.hlines(y, low, high, colors="C0", linewidth=8, alpha=0.55, label="approximate")
    ax.plot(comparison[show], y, "o", color="black", markerfacecolor="white", label="estimate")
    logged = (comparison["value"] - comparison["lift"]).to_numpy()
    reference = "baseline" if Grade.BASELINE in map(Grade, comparison.get("grade", [])) else "logging policy"
    if show == "lift" or np.allclose(logged, logged[0]):
        ax.axvline(0 if show == "lift" else logged[0], color="gray", linestyle=":", label=reference)
    index = comparison.index
    if "estimator" in index.names and index.get_level_values("estimator").nunique() == 1:
        index = index.droplevel("estimator")
    keys = [
        (" on " if "outcome" in index.names else ", ").join(map(str, key)) if index.nlevels > 1 else str(key)
        for key in index
    ]
    names = [shortened(name) for name in keys]
    ax.set_yticks(y, names, parse_math=False)
    ax.set(ylim=(len(y) - 0.4, -0.6), xlabel=f"Absolute lift over the {reference}" if prefix else "Value")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


class _HasResults(Protocol):
    def to_frame(self) -> pd.DataFrame: ...


def plot_segments(
    evaluation: _HasResults | pd.DataFrame, ax: Axes | None = None, *, outcome: str | None = None
) -> Axes:
    """Each segment's absolute lift, from `evaluate(by=...)` or its `to_frame()`, with the interval behind its grade.

    It shows the first estimator, and by default the first outcome. A filled mark is a lift that is likely or proven.
    """
    table = evaluation if isinstance(evaluation, pd.DataFrame) else evaluation.to_frame()
    if "segment" not in table.index.names:
        raise ValueError("There are no segments to plot. Pass the result of evaluate with by.")
    table = table.reset_index()
    if outcome is not None:
        check_choice(str(outcome), "outcome", table["outcome"].unique() if "outcome" in table else ())
    for level, wanted in (("estimator", None), ("outcome", outcome and str(outcome))):
        table = table[table[level] == (wanted or table[level].iloc[0])] if level in table else table
    rows, lifts = table[table["grade"].map(Grade) != Grade.BASELINE].to_dict("records"), []
    for row in rows:
        grade = Grade(row["grade"])
        prefix = "" if grade.is_proven else "approximate_"
        label = f"{row['segment']}: {row['candidate']}" if len({r["candidate"] for r in rows}) > 1 else row["segment"]
        lifts.append(
            Lift(
                str(label),
                row["lift"],
                row[f"{prefix}lift_low"],
                row[f"{prefix}lift_high"],
                grade,
                "sensitivity" in row,
            )
        )
    reference = "baseline" if len(rows) < len(table) else "logging policy"
    return draw_lifts(lifts, f"Absolute lift over the {reference}", False, ax)


def plot_distribution(estimators: _Result | Mapping[Any, OffPolicyEstimator], ax: Axes | None = None) -> Axes:
    """The reward's distribution function under the logger, and under each candidate or estimator's target.

    It is self-normalised importance sampling, and has no band. `Quantile` gives an interval at any point.
    """
    if isinstance(estimators, Answered):
        samples = {str(name): each.case.measurement.source for name, each in goals_of(estimators).items()}
    else:
        named = estimators if isinstance(estimators, Mapping) else {"candidate": estimators}
        samples = {str(name): _fit(each, None).sample for name, each in named.items()}
    if not samples or any(sample.units.kind != "row" for sample in samples.values()):
        raise ValueError("A distribution is of single rows' rewards. Pass estimators that were fitted to such a log.")
    logger = {"logging policy": next(iter(samples.values())).logged_distribution}
    return draw_distributions(logger | {name: each.distribution for name, each in samples.items()}, "Reward", ax)


class _HasFrontier(Protocol):
    frontier_: pd.DataFrame | None


def plot_frontier(learner: _HasFrontier | pd.DataFrame, ax: Axes | None = None, *, budget: float | None = None) -> Axes:
    """Value against spend, from a `PolicyLearner` that was fitted with costs, or from its `frontier_`.

    The band holds at all the points at once. The point for `budget`, by default the learner's own, is marked.
    """
    frontier = learner if isinstance(learner, pd.DataFrame) else getattr(learner, "frontier_", None)
    if frontier is None or not {"budget", "spend", "value"} <= set(frontier):
        raise ValueError("There is no frontier to plot. Fit a PolicyLearner with costs, and pass it or its frontier_.")
    if budget is None and not isinstance(learner, pd.DataFrame):
        budget = getattr(learner, "budget", None)
    ax, points = styled(ax), frontier.sort_values("spend", kind="stable")
    spend, approximate = points["spend"], points[["approximate_low", "approximate_high"]].to_numpy().T
    ax.fill_between(spend, *approximate, color="C0", alpha=0.25, linewidth=0, label="approximate band")
    if points["guaranteed"].all():
        ax.plot(spend, points["low"], "k-", spend, points["high"], "k-", linewidth=0.8)[0].set_label("guaranteed band")
    ax.plot(spend, points["value"], "o-", color="C0", markersize=4, label="estimate")
    if len(doubtful := points[~points["reliable"]]):
        ax.plot(doubtful["spend"], doubtful["value"], "x", color="C3", markersize=9, label="unreliable")
    if budget is not None and len(own := frontier[frontier["budget"] <= budget].tail(1)):
        ax.plot(
            own["spend"], own["value"], "kD", markerfacecolor="none", markersize=10, label=f"budget {plain(budget, 6)}"
        )
    ax.set(xlabel="Spend per row", ylabel="Value")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def plot_value_curve(curve: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A table from `value_curve`, with its band. Where the sample cannot tell, the line is dotted on a hatched ground.

    The vertical axis fits the reliable points, so the band may leave the plot beyond them.
    """
    if not isinstance(curve, pd.DataFrame) or not {"value", "low", "high", "reliable"} <= set(curve):
        raise ValueError("There is no curve to plot. Pass the table that value_curve returns.")
    ax, x, reliable = styled(ax), curve.index.to_numpy(dtype=float), curve["reliable"].to_numpy(dtype=bool)
    shown = curve.loc[reliable if reliable.any() else slice(None), ["low", "value", "high"]].to_numpy()
    least, most = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    room = (0.05 if reliable.all() else 0.25) * ((most - least) or abs(most) or 1)
    low, high = (curve[end].clip(least - 10 * room, most + 10 * room) for end in ("low", "high"))
    ax.fill_between(x, low, high, color="C0", alpha=0.25, linewidth=0, label="simultaneous band")
    ax.plot(x, curve["value"].where(reliable), ".-" if x.size < 30 else "-", color="C0", label="estimate")
    if not reliable.all():
        ax.plot(x, curve["value"], ":", color="C0")
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        changes = np.flatnonzero(np.diff(~reliable, prepend=False, append=False)).reshape(-1, 2)
        for number, (start, stop) in enumerate(edges[changes]):
            label = None if number else "the sample cannot tell"
            ax.axvspan(start, stop, facecolor="none", edgecolor="0.8", hatch="//", linewidth=0, label=label, zorder=0)
    ax.set(xlabel=str(curve.index.name or "parameter").capitalize(), ylabel="Value", ylim=(least - room, most + room))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def _curves(table: pd.DataFrame, x: str, y: str, ax: Axes | None) -> Axes:
    if missing := {"estimator", x, y} - set(table.columns):
        raise ValueError(f"The table needs the columns estimator, {x} and {y}; it lacks {sorted(missing)}.")
    ax = styled(ax)
    for i, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        rows, errors = rows.sort_values(x), None
        if f"{y}_se" in rows:  # A bar stops short of 0, which a log axis cannot show.
            errors = [np.minimum(rows[f"{y}_se"], 0.8 * rows[y]), rows[f"{y}_se"]]
        style = _MARKERS[i % len(_MARKERS)] + _LINES[i % len(_LINES)]
        ax.errorbar(rows[x], rows[y], errors, fmt=style, label=str(name), markerfacecolor="none", capsize=2)
    ax.set(xscale="log", yscale="log")
    ax.legend(fontsize="small")
    return ax


def plot_mse(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """MSE against sample size, from columns `estimator`, `n`, `mse` and, if present, `mse_se`."""
    ax = _curves(table, "n", "mse", ax)
    ax.set(xlabel="Sample size n", ylabel="Mean squared error")
    return ax


def plot_error_quantiles(
    table: pd.DataFrame, ax: Axes | None = None, *, against: Literal["delta", "log"] = "delta"
) -> Axes:
    """The error exceeded with probability delta, from columns `estimator`, `delta` and `error`.

    Polynomial concentration is a straight line against "delta", and exponential concentration is one
    against "log", which plots ln(2 / delta).
    """
    if check_choice(against, "against", ("delta", "log")) == "log" and "delta" in table:
        ax = _curves(table.assign(delta=np.log(2 / table["delta"])), "delta", "error", ax)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("{x:g}")
    else:
        ax = _curves(table, "delta", "error", ax)
        ax.invert_xaxis()
    ax.set(xlabel="delta" if against == "delta" else "ln(2 / delta)", ylabel="Error exceeded with chance delta")
    return ax
