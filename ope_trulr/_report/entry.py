"""One comparison's figures, rounded and worded as the terminal and the pages show them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Literal, TypeAlias

import pandas as pd

from .._decisions import figures, wording
from .._decisions.comparison import Comparison
from .._decisions.wording import spoken
from .._inference.relative import Relative
from .._samples.sample import Range
from .._statistics.evidence import Intervals
from .._statistics.intervals import CAUTIOUS
from .._text import plain, rounded

Figure: TypeAlias = Literal["value", "lift"]
_NAMES = {"adaptive": "Adaptive", "lr": "LR", "snips": "SNIPS", "trulr": "TruLR"}


class Entry:
    """One estimator on one candidate and outcome, in one segment."""

    def __init__(self, comparison: Comparison, precision: float) -> None:
        case, self._precision = comparison.case, precision
        self.comparison, self.evidence, self.diagnostics = (
            comparison,
            comparison.evidence,
            comparison.diagnosis.diagnostics,
        )
        self.segment, self.target, self.estimator = case.segment, str(case.candidate), case.estimator
        self.outcome, self.fit = case.outcome, case.measurement.fit

    @property
    def estimator_name(self) -> str:
        return _NAMES.get(self.estimator, self.estimator)

    @property
    def spoken(self) -> str:
        return spoken(self.target, "candidate")

    @property
    def subject(self) -> str:
        return self.target if self.outcome.name is None else f"{self.target} on {self.outcome.name}"

    @property
    def name(self) -> str:
        return self.subject if self.segment is None else f"{self.subject} in {self.segment}"

    @property
    def case(self) -> tuple[Hashable, str, str | None]:
        """What the results of different estimators share."""
        return self.segment, self.target, self.outcome.name

    @property
    def is_unreliable(self) -> bool:
        return self.comparison.diagnosis.is_unreliable

    @property
    def shown(self) -> Intervals:
        """Those behind the grade, or behind a guardrail's safety."""
        return self.comparison.behind(self.comparison.condition)

    @property
    def is_rate(self) -> bool:
        return figures.is_rate(self.comparison)

    def amount(self, value: float) -> str:
        """A value of this outcome. All of them in one segment are rounded alike."""
        if self.is_rate:
            return f"{rounded(100 * value, min(100 * self._precision, 9))}%"
        return rounded(value, self._precision)

    def number(self, figure: Figure, value: float | None = None) -> str:
        """The figure, or another `value` like it."""
        shown = getattr(self.evidence, figure) if value is None else value
        return self.amount(shown) if figure == "value" else figures.lift_figure(self.comparison, shown)

    def span(self, figure: Figure, ends: Range) -> str:
        return " to ".join(self.number(figure, end) for end in ends)

    @property
    def change(self) -> tuple[str, str]:
        """The reference's value and the candidate's."""
        return self.amount(self.evidence.base), self.amount(self.evidence.base + self.evidence.lift)

    @property
    def graded_lift(self) -> str:
        """With the interval behind the grade."""
        return figures.graded_lift(self.comparison, self.shown)

    @property
    def relative_lift(self) -> Relative | None:
        return figures.relative_ends(self.shown)

    @property
    def tone(self) -> str:
        """The class that colours its grade. Nothing is green where a hidden confounder could overturn it."""
        grade = self.comparison.condition
        if grade.is_good and not self.comparison.assumes_no_confounder:
            return "better"
        return "worse" if grade.is_bad else "open"

    @property
    def per_change(self) -> str | None:
        """Nothing is said where every decision changes, as between the arms of a trial."""
        changes = self.comparison.changes
        if changes is None or not 0 < changes.share < 0.9995:
            return None
        opening = f"{spoken(self.target, 'Candidate')} changes {rounded(100 * changes.share, 9)}% of the decisions"
        if changes.lift is None:
            return f"{opening}."
        unit, scale = (" points", 100) if self.is_rate else ("", 1)
        lift, low, high = (scale * each for each in changes.lift)
        width = min(high - low, abs(lift) / 10)
        lift_text, *ends = (rounded(each, width, signed=True) for each in (lift, low, high))
        return f"{opening}, with an absolute lift of {lift_text}{unit} ({' to '.join(ends)}) per changed decision."

    @property
    def cautious(self) -> bool:
        """Whether the main interval is of the kind that can be guaranteed."""
        return self.evidence.main.value.method in CAUTIOUS

    @property
    def label(self) -> str:
        return "guaranteed" if self.evidence.main.guaranteed else "not guaranteed" if self.cautious else "approximate"

    @property
    def conclusion(self) -> str:
        summary = wording.summary(self.comparison)
        if self.is_unreliable and self.comparison.grade.is_open:
            return f"{summary} The log cannot answer this question: do not rely on the estimate."
        return summary

    @property
    def log_figures(self) -> str:
        d = self.diagnostics
        parts = [
            f"Log: {d.status}",
            f"effective sample size {d.effective_sample_size:,.0f}",
            f"mean ratio {plain(d.mean_ratio)}",
            f"largest {plain(d.max_ratio, 4)}",
            *([] if d.pareto_k is None else [f"Pareto k {d.pareto_k:.2f}"]),
            f"{d.truncated_share:.1%} of weight truncated by {self.estimator_name}",
        ]
        return ", ".join(parts + self.chosen) + "."

    @property
    def chosen(self) -> list[str]:
        """What was learnt on the way."""
        parts, shown = [], self.fit.shown
        if "bandwidth_" in shown:
            parts.append(f"bandwidth {plain(shown['bandwidth_'])}")
        if "unshown_exposure_" in shown:
            parts.append(f"{shown['unshown_exposure_']:.1%} of the exposure on items that the logger never shows")
        if (learning := self.fit.sample.learning) is not None:
            parts.append(
                f"{learning.runs} runs, on a log that can replay {learning.longest_horizon:,} decisions, with "
                f"{learning.capped_share:.1%} of them lost to a cap of {plain(learning.ratio_cap)}"
            )
        if "reward_model_weight_" in shown:
            parts.append(f"reward model weight {shown['reward_model_weight_']:.2f}")
        if isinstance(balance := shown.get("balance_"), pd.DataFrame) and len(balance):
            parts.append("largest imbalance {:.2f} before weighting and {:.2f} after".format(*balance.abs().max()))
        return parts


def _precision(comparison: Comparison) -> float:
    """A width whose second digit tells the candidate's value from the reference's."""
    low, high = comparison.evidence.approximate.lift
    before, lift = abs(comparison.evidence.base), abs(comparison.evidence.lift)
    width = min(high - low, before or math.inf, max(10 * lift, (high - low) / 10))
    width = width if width > 1e-9 * before else before  # The two policies are the same.
    return (width if figures.is_rate(comparison) else min(width, before / 10 or math.inf)) or math.inf


def deciding_estimator(comparisons: Sequence[Comparison]) -> str:
    """The adaptive one, or else the first that was asked for."""
    names = [each.case.estimator for each in comparisons]
    return "adaptive" if "adaptive" in names else names[0]


def entries_of(comparisons: Sequence[Comparison]) -> list[Entry]:
    """The values of one outcome in one segment get the digits that the closest comparison among them needs."""
    finest = defaultdict[Hashable, float](lambda: math.inf)
    estimator = deciding_estimator(comparisons) if comparisons else None
    for each in comparisons:
        if each.case.estimator == estimator and not each.case.is_baseline:
            key = each.case.segment, each.case.outcome
            finest[key] = min(finest[key], _precision(each))
    return [Entry(each, finest[each.case.segment, each.case.outcome]) for each in comparisons]
