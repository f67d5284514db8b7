"""What `evaluate` found, in the words and figures that the terminal, the JSON and the page share."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import pandas as pd

from .._decisions.cases import Result
from .._decisions.comparison import select
from .._estimators.intervals import APPROXIMATE
from .._inference.relative import LARGEST_RELATIVE, Relative
from .._text import for_json, rounded, signed_percent
from .._types import Record
from .._version import __version__

_NAMES = {"adaptive": "Adaptive", "lr": "LR", "snips": "SNIPS", "trulr": "TruLR"}


def _spoken(name: str, role: str) -> str:
    """A bare number, such as an arm's, would read as a figure in a sentence."""
    return f"{role} {name}" if re.fullmatch(r"[\d.+-]+", name) else name


@dataclass(eq=False)
class Entry:
    """One estimator on one candidate in one segment."""

    result: Result

    def __post_init__(self) -> None:
        self.segment, self.outcome, self.target = self.result.segment, self.result.outcome, str(self.result.candidate)
        self.estimator, self.fit = self.result.estimator, self.result.fit
        self.row, self.diagnostics = self.result.row, self.result.diagnostics

    @property
    def estimator_name(self) -> str:
        return _NAMES.get(self.estimator, self.estimator)

    @property
    def spoken(self) -> str:
        return _spoken(self.target, "candidate")

    @property
    def subject(self) -> str:
        return self.target if self.outcome is None else f"{self.target} on {self.outcome}"

    @property
    def name(self) -> str:
        return self.subject if self.segment is None else f"{self.subject} in {self.segment}"

    def _ends(self, figure: str, approximate: bool) -> tuple[float, float]:
        prefix = "approximate_" * approximate + "lift_" * (figure == "lift")
        return self.row[f"{prefix}low"], self.row[f"{prefix}high"]

    def number(self, figure: str, value: float | None = None) -> str:
        """The "value" or the "lift", or another `value` like it, to the digits that its interval supports."""
        low, high = self._ends(figure, approximate=True)
        return rounded(self.row[figure] if value is None else value, high - low, figure == "lift")

    def span(self, figure: str, approximate: bool = False) -> str:
        return " to ".join(self.number(figure, end) for end in self._ends(figure, approximate))

    @property
    def is_rate(self) -> bool:
        """Whether the value is the share of rows with a reward of 1."""
        sample = self.fit.sample
        return (
            self.result.measurement is None
            and sample.units.kind == "row"
            and sample.value_range == (0, 1)
            and sample.rewards.rows.binary
        )

    def amount(self, value: float) -> str:
        return f"{rounded(100 * value, 9)}%" if self.is_rate else self.number("value", value)

    @property
    def change(self) -> tuple[str, str]:
        """The reference's value and the candidate's, to enough digits to tell them apart."""
        low, high = self._ends("lift", approximate=True)
        before, lift = self.row["reference_value"], self.row["lift"]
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
        shares, is_proven = self.relative_lift, self.call.startswith("proven")
        if shares is None:
            return f"{self.number('lift')} ({self.span('lift', approximate=not is_proven)})"
        return "{} ({} to {})".format(*map(signed_percent, shares))

    @property
    def relative_lift(self) -> Relative | None:
        return self.result.shown if max(map(abs, self.result.shown)) < LARGEST_RELATIVE else None

    @property
    def per_change(self) -> str | None:
        """Nothing is said where every decision changes, as between the arms of a trial."""
        if not 0 < self.row.get("changed_share", 0) < 0.9995:
            return None
        share = rounded(100 * self.row["changed_share"], 9)
        changes = f"{_spoken(self.target, 'Candidate')} changes {share}% of the decisions"
        if "lift_per_change" not in self.row:
            return f"{changes}."
        unit, scale = (" points", 100) if self.is_rate else ("", 1)
        lift, low, high = (scale * self.row[f"lift_per_change{end}"] for end in ("", "_low", "_high"))
        width = min(high - low, abs(lift) / 10)
        lift_text, *ends = (rounded(each, width, signed=True) for each in (lift, low, high))
        return f"{changes}, with a lift of {lift_text}{unit} ({' to '.join(ends)}) per changed decision."

    @property
    def is_guardrail(self) -> bool:
        return self.result.is_guardrail

    @property
    def call(self) -> str:
        """The grade; or for a guardrail, its safety."""
        return self.row["safety" if self.is_guardrail else "grade"]

    @property
    def case(self) -> tuple[Hashable, str, str | None]:
        """What the results of different estimators share."""
        return self.segment, self.target, self.outcome

    @property
    def logging_value(self) -> float:
        return self.result.logging_value

    @property
    def cautious(self) -> bool:
        """Whether the main interval is of the kind that can be guaranteed."""
        return self.row["method"] in ("betting", "anytime")

    @property
    def label(self) -> str:
        return "guaranteed" if self.row["guaranteed"] else "not guaranteed" if self.cautious else "approximate"

    @property
    def conclusion(self) -> str:
        if self.diagnostics.status == "unreliable" and self.row["grade"] == "can't tell":
            return f"{self.row['summary']} The log cannot answer this question: do not rely on the estimate."
        return self.row["summary"]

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


@dataclass
class Summary:
    results: list[Entry]
    columns: dict[str, str]
    notes: list[str]
    read_warnings: list[str]
    """About how the log was read."""
    skipped: dict[str, int]
    confidence_level: float
    by: str | None
    baseline: str | None
    unsplit: Callable[[], list[Entry]] | None = None
    """With segments: the deciding results on the whole log, which are worked out when they are first needed."""
    true_value: float | None = None
    version: str = __version__

    @property
    def reference(self) -> str:
        return _spoken(self.baseline, "the baseline") if self.baseline else "the logging policy"

    @property
    def several_outcomes(self) -> bool:
        return self.results[0].outcome is not None

    @property
    def headlines(self) -> list[Entry]:
        """The results that decide: the adaptive estimator's, or else the first one asked for."""
        names = [result.estimator for result in self.results]
        return [r for r in self.results if r.estimator == ("adaptive" if "adaptive" in names else names[0])]

    @property
    def compared(self) -> list[Entry]:
        """The headlines but for the baseline's own."""
        return [result for result in self.headlines if result.target != self.baseline]

    @property
    def overall(self) -> list[Entry]:
        """What `compared` would be with no segments."""
        return self.compared if self.unsplit is None else [r for r in self.unsplit() if r.target != self.baseline]

    def outcome_of(self, result: Entry) -> str:
        measurement = result.result.measurement
        return result.outcome or (str(measurement.metric) if measurement else self.columns.get("reward", "reward"))

    @property
    def assumptions(self) -> list[str]:
        """Each once, with the names of the results that rest on it unless all do."""
        resting: dict[str, list[str]] = {}
        for result in (compared := self.compared):
            for sentence in result.row["assumptions"]:
                resting.setdefault(sentence, []).append(result.name)

        def whose(names: list[str]) -> str:
            listed = ", ".join(names) if len(names) <= 3 else f"{len(names)} of the comparisons"
            return "" if len(names) == len(compared) else f" (For {listed}.)"

        return [sentence + whose(names) for sentence, names in resting.items()]

    @property
    def n(self) -> int:
        return sum(r.diagnostics.n for r in self.headlines if r.case[1:] == self.results[0].case[1:])

    @property
    def description(self) -> str:
        chosen = ", ".join(f"{role} = {name}" for role, name in self.columns.items())
        return f"{self.n:,} {self.results[0].fit.sample.units.kind}{'s' * (self.n != 1)}." + (
            f" Columns: {chosen}." if chosen else ""
        )

    @property
    def selected(self) -> str | None:
        """The safest candidate, where several share one log."""
        if self.by or len({result.target for result in self.headlines}) < 2:
            return None
        keys = [(result.target, str(result.outcome)) for result in self.headlines]
        index = pd.MultiIndex.from_tuples(keys, names=["candidate", "outcome"])
        return str(select(pd.DataFrame([result.row for result in self.headlines], index)))

    @property
    def faults(self) -> list[str]:
        """The warnings about this log, as opposed to remarks on any log of its kind."""
        found = [f"{count} {reason}." for reason, count in self.skipped.items()] + self.read_warnings
        for result in self.headlines + (self.overall if self.by else []):
            if result.segment is None and self.by and result.diagnostics.status != "unreliable":
                continue  # The segments' own warnings say enough.
            found += [f"{result.name}: {warning}" for warning in result.diagnostics.warnings]
            if result.fit.sample.value_range and result.row["caveat"] not in ("", APPROXIMATE):
                found.append(f"{result.name}: the interval is not guaranteed, as {result.row['caveat']}.")
        return found

    @property
    def warnings(self) -> list[str]:
        unbounded = any(r.fit.sample.value_range is None and not r.result.measurement for r in self.headlines)
        remark = "Rewards are not all 0 or 1, so intervals are approximate. --reward-range gives limits."
        return self.faults + [remark] * unbounded

    def to_json(self) -> Record:
        results = [
            {
                "target": result.target,
                "estimator": result.estimator,
                **({"segment": str(result.segment)} if self.by else {}),
                **({"outcome": result.outcome} if self.several_outcomes else {}),
                **for_json(result.row),
                "n": result.diagnostics.n,
                "logging_value": result.logging_value,
                "diagnostics": result.diagnostics.to_dict(),
            }
            for result in self.results
        ]
        whole = {"n": self.n, "results": results, "warnings": self.warnings, "notes": self.notes}
        whole |= {
            "columns": self.columns,
            "skipped": self.skipped,
            "selected": self.selected,
            "baseline": self.baseline,
        }
        whole |= {"confidence_level": self.confidence_level, "version": self.version}
        return whole if self.true_value is None else whole | {"true_value": self.true_value}
