"""What `evaluate` found, in the words and figures that the terminal, the JSON and the page share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._estimators.base import OffPolicyEstimator
from .._estimators.decisions import select
from .._inference.diagnostics import Diagnostics

NAMES = {"adaptive": "Adaptive", "lr": "LR", "snips": "SNIPS", "trulr": "TruLR"}


def number(value: float, signed: bool = False, digits: int = 7) -> str:
    return f"{value:+.4g}" if signed else f"{value:.{digits}g}"


def span(low: float, high: float, signed: bool = False) -> str:
    digits = 3
    while digits < 15 and 0 < high - low < 10 ** (2 - digits) * max(abs(low), abs(high)):
        digits += 1
    return " to ".join(f"{end:{'+' * signed}.{digits}g}" for end in (low, high))


@dataclass
class Result:
    """One estimator on one candidate in one segment. `row` is as in `compare`."""

    segment: Any
    target: str
    estimator: str
    row: dict[str, Any]
    diagnostics: Diagnostics
    fitted: OffPolicyEstimator

    @property
    def name(self) -> str:
        return self.target if self.segment is None else f"{self.target} in {self.segment}"

    @property
    def logging_value(self) -> float:
        return self.fitted._sample.logging_value()

    @property
    def cautious(self) -> bool:
        """Whether the main interval is of the kind that can be guaranteed."""
        return self.row["method"] in ("betting", "anytime")

    @property
    def label(self) -> str:
        return "guaranteed" if self.row["guaranteed"] else "not guaranteed" if self.cautious else "approximate"

    @property
    def conclusion(self) -> str:
        decision, rough = self.row["decision"], self.row["approximate_decision"]
        if decision != "can't tell":
            return f"{decision.capitalize()} than the logging policy ({self.label} interval)."
        if self.diagnostics.status == "unreliable":
            return "Can't tell. The log cannot answer this question: do not rely on the estimate."
        if rough != "can't tell":
            return f"Can't tell for certain. The approximate interval says {rough}; confirm it with more data."
        return "Can't tell whether it is better or worse than the logging policy. Log more, or run a test."

    @property
    def figures(self) -> str:
        d = self.diagnostics
        parts = [
            f"Log: {d.status}",
            f"effective sample size {d.effective_sample_size:,.0f}",
            f"mean ratio {d.mean_ratio:.5g}",
            f"largest {d.max_ratio:.6g}",
            *([] if d.pareto_k is None else [f"Pareto k {d.pareto_k:.2f}"]),
            f"{d.truncated_share:.1%} of weight truncated by {NAMES[self.estimator]}",
        ]
        if hasattr(self.fitted, "bandwidth_"):
            parts.append(f"bandwidth {self.fitted.bandwidth_:.3g}")
        return ", ".join(parts) + "."


@dataclass
class Evaluation:
    results: list[Result]
    columns: dict[str, str]
    notes: list[str]
    skipped: dict[str, int]
    confidence_level: float
    by: str | None
    true_value: float | None
    command: str
    version: str

    @property
    def headlines(self) -> list[Result]:
        """The results that decide: the adaptive estimator's, or else the first one asked for."""
        names = [result.estimator for result in self.results]
        return [r for r in self.results if r.estimator == ("adaptive" if "adaptive" in names else names[0])]

    @property
    def n(self) -> int:
        return sum(r.diagnostics.n for r in self.headlines if r.target == self.results[0].target)

    @property
    def description(self) -> str:
        chosen = ", ".join(f"{role} = {name}" for role, name in self.columns.items())
        return f"{self.n:,} {self.results[0].fitted._sample.unit}s." + (f" Columns: {chosen}." if chosen else "")

    @property
    def selected(self) -> str | None:
        """The candidate with the highest lower bound, where several share one log."""
        if self.by or len(self.headlines) < 2:
            return None
        return str(select(pd.DataFrame([r.row for r in self.headlines], [r.target for r in self.headlines])))

    @property
    def warnings(self) -> list[str]:
        found = [f"{count} {reason}." for reason, count in self.skipped.items()]
        for result in self.headlines:
            found += [f"{result.name}: {warning}" for warning in result.diagnostics.warnings]
            if result.cautious and not result.row["guaranteed"]:
                found.append(f"{result.name}: the interval is not guaranteed, as {result.row['caveat']}.")
        if any(result.fitted._known_range() is None for result in self.headlines):
            found.append("Rewards are not all 0 or 1, so intervals are approximate. --reward-range gives limits.")
        return found

    def to_json(self) -> dict[str, Any]:
        results = [
            {
                "target": result.target,
                "estimator": result.estimator,
                **({"segment": str(result.segment)} if self.by else {}),
                **result.row,
                "n": result.diagnostics.n,
                "logging_value": result.logging_value,
                "diagnostics": result.diagnostics.to_dict(),
            }
            for result in self.results
        ]
        whole = {"n": self.n, "results": results, "warnings": self.warnings, "notes": self.notes}
        whole |= {"columns": self.columns, "skipped": self.skipped, "selected": self.selected}
        whole |= {"confidence_level": self.confidence_level, "version": self.version}
        return whole if self.true_value is None else whole | {"true_value": self.true_value}
