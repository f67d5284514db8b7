"""One comparison's figures, rounded and worded as the terminal and the pages show them."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from typing import Literal, TypeAlias

import pandas as pd

from .._decisions import wording
from .._decisions.comparison import Comparison
from .._inference.relative import LARGEST_RELATIVE, Relative
from .._samples.sample import Range
from .._statistics.evidence import Intervals
from .._statistics.intervals import CAUTIOUS
from .._text import rounded, signed_percent

Figure: TypeAlias = Literal["value", "lift"]
_NAMES = {"adaptive": "Adaptive", "lr": "LR", "snips": "SNIPS", "trulr": "TruLR"}


def spoken(name: str, role: str) -> str:
    """A bare number, such as an arm's, would read as a figure in a sentence."""
    return f"{role} {name}" if re.fullmatch(r"[\d.+-]+", name) else name


class Entry:
    """One estimator on one candidate and outcome, in one segment."""

    def __init__(self, comparison: Comparison) -> None:
        case = comparison.case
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

    def number(self, figure: Figure, value: float | None = None) -> str:
        """The figure, or another `value` like it, to the digits that its interval supports."""
        low, high = getattr(self.evidence.approximate, figure)
        return rounded(getattr(self.evidence, figure) if value is None else value, high - low, figure == "lift")

    def span(self, figure: Figure, ends: Range) -> str:
        return " to ".join(self.number(figure, end) for end in ends)

    @property
    def is_rate(self) -> bool:
        """Whether the value is the share of rows with a reward of 1."""
        sample = self.fit.sample
        is_mean_of_rows = self.outcome.is_mean and sample.units.kind == "row"
        return is_mean_of_rows and sample.value_range == (0, 1) and sample.rewards.rows.binary

    def amount(self, value: float) -> str:
        return f"{rounded(100 * value, 9)}%" if self.is_rate else self.number("value", value)

    @property
    def change(self) -> tuple[str, str]:
        """The reference's value and the candidate's, to enough digits to tell them apart."""
        low, high = self.evidence.approximate.lift
        before, lift = self.evidence.base, self.evidence.lift
        width = min(high - low, abs(before) or math.inf, max(10 * abs(lift), (high - low) / 10))
        width = width if width > 1e-9 * abs(before) else abs(before)  # The two policies are the same.
        if self.is_rate:
            return (
                f"{rounded(100 * before, min(100 * width, 9))}%",
                f"{rounded(100 * (before + lift), min(100 * width, 9))}%",
            )
        width = min(width, abs(before) / 10 or math.inf)
        return rounded(before, width), rounded(before + lift, width)

    @property
    def graded_lift(self) -> str:
        """With the interval behind the grade; in percent, unless the value that it is over may be 0."""
        if (shares := self.relative_lift) is None:
            return f"{self.number('lift')} ({self.span('lift', self.shown.lift)})"
        return "{} ({} to {})".format(*map(signed_percent, shares))

    @property
    def relative_lift(self) -> Relative | None:
        return self.shown.relative if max(map(abs, self.shown.relative)) < LARGEST_RELATIVE else None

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
        return f"{opening}, with a lift of {lift_text}{unit} ({' to '.join(ends)}) per changed decision."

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
    def figures(self) -> str:
        d = self.diagnostics
        parts = [
            f"Log: {d.status}",
            f"effective sample size {d.effective_sample_size:,.0f}",
            f"mean ratio {d.mean_ratio:.3g}",
            f"largest {d.max_ratio:.4g}",
            *([] if d.pareto_k is None else [f"Pareto k {d.pareto_k:.2f}"]),
            f"{d.truncated_share:.1%} of weight truncated by {self.estimator_name}",
        ]
        return ", ".join(parts + self.chosen) + "."

    @property
    def chosen(self) -> list[str]:
        """What was learnt on the way."""
        parts, shown = [], self.fit.shown
        if "bandwidth_" in shown:
            parts.append(f"bandwidth {shown['bandwidth_']:.3g}")
        if "reward_model_weight_" in shown:
            parts.append(f"reward model weight {shown['reward_model_weight_']:.2f}")
        if isinstance(balance := shown.get("balance_"), pd.DataFrame) and len(balance):
            parts.append("largest imbalance {:.2f} before weighting and {:.2f} after".format(*balance.abs().max()))
        return parts
