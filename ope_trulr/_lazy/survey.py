"""The first pass over a log on an engine: its size, its labels, its mean weight, and a summary by action."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import narwhals as nw
import pandas as pd

from .._columns.engines import Wanted, collect, stacked
from .._columns.names import means_uniform
from .._columns.vocabulary import MOST_LABELS, Vocabulary, as_text
from .._labels import coded
from .._logs.scan import EVENTS, Scan
from .._ratios.choice_columns import chosen_column
from .._ratios.designs import AGGREGATES, CERTAIN, SAMPLED, Reach, may_have_design, summary_by_action
from .._ratios.policies import ConstantPolicy
from .._ratios.request import Target
from .arithmetic import Formula, needs_of
from .formulas import column, target_probability
from .subsample import ACTION, action_column, subsample

P = nw.col("propensity")
_TOTALS = {"lines": "sum", "rows": "sum", "weight": "sum", "lightest": "min", "heaviest": "max", "most": "max"}


@dataclass(frozen=True)
class Survey:
    """Of the whole log, by segment."""

    totals: pd.DataFrame
    """The lines, their events, the sum and the extremes of their sample weights, and the `most` of a propensity."""
    by_action: pd.DataFrame | None
    """The `AGGREGATES`, and the extremes of each of the `targets`, for each cell of the action's column."""
    targets: list[Hashable]

    def total(self, scan: Scan, name: str) -> float:
        totals = self.totals[name]
        return float(totals.agg(_TOTALS[name]) if scan.part is None else totals[scan.part])

    def weights_differ(self, scan: Scan) -> bool:
        return "sample_weight" in scan.wanted and self.total(scan, "lightest") != self.total(scan, "heaviest")

    def _by_label(self, scan: Scan, aggregates: dict[str, str]) -> pd.DataFrame | None:
        if (rows := self.by_action) is None or rows["label"].isna().any():
            return None
        rows = rows if scan.part is None else rows[rows["segment"] == scan.part]
        codes, labels = coded(rows["label"].to_numpy(dtype=object))
        return rows.groupby(codes).agg(aggregates).set_axis(labels)

    def summary(self, scan: Scan) -> pd.DataFrame | None:
        return self._by_label(scan, AGGREGATES)

    def reach(self, scan: Scan, probability: Formula) -> Reach:
        least, most = (f"{end}{self.targets.index(probability.key)}" for end in ("least", "most"))
        found = self._by_label(scan, {least: "min", most: "max"})
        assert found is not None
        return Reach(found[least], found[most])


def _counts_actions(scan: Scan, target: Target) -> bool:
    return means_uniform(target, scan.engine.names) and "n_actions" not in scan.wanted


def _in_columns(scan: Scan, targets: Sequence[Target]) -> list[Formula]:
    """The probabilities of those targets that need no labels."""
    named = [target for target in targets if isinstance(target, str) and not _counts_actions(scan, target)]
    return list({(each := target_probability(scan, target)).key: each for target in named}.values())


def _label_columns(scan: Scan, targets: Sequence[Target]) -> dict[str, tuple[str, str]]:
    choices = [column(scan, name, "choice") for name in map(chosen_column, targets) if name]
    needed = choices or any(isinstance(each, ConstantPolicy) or _counts_actions(scan, each) for each in targets)
    return {**(scan.action() if needed else {}), **needs_of(choices)}


def _may_have_design(drawn: pd.DataFrame) -> bool:
    """In the whole log or in any one segment."""
    if ACTION not in drawn or drawn.empty:
        return False
    segments = (rows for _, rows in drawn.groupby("segment")) if "segment" in drawn else ()
    for rows in itertools.chain([drawn], segments):
        some = rows.iloc[:: len(rows) // SAMPLED + 1]
        try:
            summary = summary_by_action(*coded(some[ACTION]), some["propensity"].to_numpy())
        except TypeError:  # Such as lists, which are no labels.
            return False
        if may_have_design(summary):
            return True
    return False


class _Term(NamedTuple):
    of_row: nw.Expr
    how: str
    """It is "sum", "min" or "max"."""


def _terms(scan: Scan) -> dict[str, _Term]:
    """A constant costs as much as any other sum, so those are filled in afterwards."""
    terms = {"most": _Term(P, "max")}
    if scan.counted:
        terms["rows"] = _Term(nw.col(EVENTS), "sum")
    if "sample_weight" in scan.wanted:
        weight = nw.col("sample_weight")
        terms["weight"] = _Term(scan.times_events(weight), "sum")
        terms |= {"lightest": _Term(weight, "min"), "heaviest": _Term(weight, "max")}
    return terms


def _summary_terms(scan: Scan, probabilities: list[Formula], may_have_two_actions: bool) -> dict[str, _Term]:
    terms = {"least": _Term(P, "min")}
    if may_have_two_actions:  # Only that design rests on these sums, which are the costly ones.
        inverse = 1 / P.clip(1e-100, None)
        variance = nw.when(P < CERTAIN).then(inverse + 1 / (1 - P).clip(1 - CERTAIN, None) - 4).otherwise(0.0)
        terms["inverse"] = _Term(scan.times_events(inverse), "sum")
        terms["variance"] = _Term(scan.times_events(variance), "sum")
    for i, each in enumerate(probabilities):
        terms |= {f"least{i}": _Term(each.expression, "min"), f"most{i}": _Term(each.expression, "max")}
    return terms


def _take(scan: Scan, targets: Sequence[Target], further: Wanted) -> Survey:
    labels, probabilities = _label_columns(scan, targets), _in_columns(scan, targets)
    needs, keys = needs_of(probabilities), [each.key for each in probabilities]
    drawn = subsample(scan, {**labels, **needs, **further}).rows
    summarise = _may_have_design(drawn)

    # Each column of labels repeats every row in this pass, so those that are counted already stay out of it.
    labels = {alias: wanted for alias, wanted in labels.items() if scan.label_counts(*wanted) is None}
    terms = _terms(scan)
    if summarise:
        labels = {"action": (action_column(scan)[ACTION][0], "choice")} | labels
        is_pair = scan.by is not None or len(coded(drawn[ACTION])[1]) <= 2
        terms |= _summary_terms(scan, probabilities, is_pair)
    frame = scan.frame({**labels, **needs})[0]
    of_rows = {name: term.of_row for name, term in terms.items()}
    sums = [nw.len().alias("lines"), *(getattr(nw.col(name), term.how)() for name, term in terms.items())]
    if not (labels or scan.by):
        return Survey(collect(frame.select(**of_rows).select(*sums)).pipe(_with_events), None, keys)

    segment = {"segment": nw.col("segment")} if scan.by else {}
    columns = {alias: as_text(alias) for alias in labels} or {"none": nw.lit("")}
    long, first = stacked(frame, columns, of_rows | segment, "label"), next(iter(columns))
    apart = [*["which"] * (len(columns) > 1), *segment]
    found = collect(long.group_by("label", *apart).agg(*sums).head(MOST_LABELS + 1))
    if len(found) > MOST_LABELS:  # Each column's labels are then counted on their own, if they are needed.
        found = collect(long.group_by(*apart or ["which"]).agg(*sums))
        labels, summarise = {}, False
    found = _with_events(found).assign(which=found.get("which", first), segment=found.get("segment", 0))

    for alias, wanted in labels.items():
        counts = found[found["which"] == alias].groupby("label")["lines"].sum()
        scan.memo["vocabulary", wanted] = Vocabulary(counts)
    found = found[found["which"] == first]
    totals = found.groupby("segment", dropna=False).agg({name: _TOTALS[name] for name in _TOTALS if name in found})
    return Survey(totals, found if summarise else None, keys)


def _with_events(sums: pd.DataFrame) -> pd.DataFrame:
    """And with 0 for the sums that were not worth taking."""
    untaken = {name: sums.get(name, 0.0) for name in ("inverse", "variance")}
    return sums.assign(rows=sums.get("rows", sums["lines"]).astype(float), **untaken)


def survey_for(scan: Scan, targets: Sequence[Target], further: Wanted) -> Survey:
    """One that serves these targets, taken anew only if there is none. `further` has the other columns in use."""
    asked = {chosen_column(each) or str(each) for each in targets}
    served, survey = scan.memo.get(("survey", scan.by), (set(), None))
    if not asked <= served:
        survey = _take(scan.whole, targets, further)
        scan.memo["survey", scan.by] = asked, survey
    return survey
