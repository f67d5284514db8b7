"""The tables that the terminal, Jupyter and the reports share, as text."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from .._decisions import figures, overtaking
from .._grades import Grade
from .._samples.sample import Range
from .entry import Entry, Figure
from .summary import Fault, Summary

_GRADES = (Grade.PROVEN_BETTER, Grade.LIKELY_BETTER, Grade.LIKELY_WORSE, Grade.PROVEN_WORSE, Grade.OPEN)
_UNSORTED = 31
"""Up to so many segments, such as a month's days, stay in their own order."""
_FEW = 4
_FIGURE_COLUMNS = 4
"""Of the main table: two values, the lift and the grade."""


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def _rank(result: Entry) -> tuple[int, float]:
    return _GRADES.index(result.comparison.grade), -abs(result.evidence.lift)


def reference_heading(summary: Summary) -> str:
    """A baseline need not be in use."""
    return "now" if summary.is_over_logger else "baseline"


def main_table(summary: Summary, results: list[Entry]) -> Table:
    """A line for each comparison, with the interval that its call rests on. Columns that never vary are left out."""
    if len({result.segment for result in results}) > _UNSORTED:
        results = sorted(results, key=_rank)
    has_segments, level = results[0].segment is not None, f"{100 * summary.confidence_level:g}%"
    columns = {str(summary.by): [str(r.segment) for r in results]} if has_segments else {}
    if not has_segments or len({result.target for result in results}) > 1:
        columns["candidate "] = [result.target for result in results]
    if len({result.outcome for result in results}) > 1:
        columns["outcome "] = list(map(summary.outcome_of, results))
    columns |= {
        f"{reference_heading(summary)} ": [r.change[0] for r in results],
        "new ": [r.change[1] for r in results],
    }
    columns[f"relative lift ({level})"] = [result.graded_lift for result in results]
    columns["grade "] = [r.comparison.condition.value + " !" * r.is_unreliable for r in results]
    return Table([name.rstrip() for name in columns], [list(row) for row in zip(*columns.values(), strict=True)])


def segments_table(summary: Summary) -> Table:
    """A guardrail shows only where it is harmed."""
    shown = [each for each in summary.compared if not each.outcome.is_guardrail or each.comparison.safety.is_bad]
    return main_table(summary, shown)


def _usual_figures(result: Entry) -> list[str]:
    comparison = result.comparison
    if comparison.case.is_baseline:
        return ["baseline", "", ""]
    lift = figures.absolute_lift(comparison, result.shown)
    if result.is_unreliable:
        return [f"{lift} !", "", ""]
    error = figures.lift_figure(comparison, result.evidence.test.standard_error, signed=False)
    return [lift, error, figures.p_value(comparison)]


def differences_table(summary: Summary, guardrails: bool = False) -> Table:
    """What a reader of trials looks for, on the whole log. Rows are counted where some candidate has only a part."""
    results = [each for each in summary.deciding if guardrails or not each.outcome.is_guardrail]
    counted = any(each.comparison.matching_rows not in (None, summary.n) for each in results)
    results = [
        each for each in results if not each.comparison.case.is_baseline or (counted and not each.outcome.is_guardrail)
    ]
    has_outcomes, rows = len({each.outcome for each in results}) > 1, []
    for result in results:
        count = [f"{result.comparison.matching_rows:,}"] if counted else []
        rows.append([result.subject if has_outcomes else result.target, *count, *_usual_figures(result)])
    first = summary.outcome_of(results[0]) if summary.several_outcomes and not has_outcomes else "candidate"
    lift = f"absolute lift ({100 * summary.confidence_level:g}%)"
    return Table([first, *["rows"] * counted, lift, "std. error", "p-value"], rows)


def under_headings(table: Table) -> Table:
    """Narrower, for a terminal: each candidate's lines stand under its name, where they have names of their own."""
    if "candidate" not in table.header[:2] or len(table.header) <= _FIGURE_COLUMNS + 1:
        return table
    at, by_candidate = table.header.index("candidate"), defaultdict(list)
    for row in table.rows:
        first, *rest = row[:at] + row[at + 1 :]
        by_candidate[row[at]].append([f"  {first}", *rest])
    header = table.header[:at] + table.header[at + 1 :]
    blank = [""] * (len(header) - 1)
    return Table(header, [row for name, rows in by_candidate.items() for row in ([name, *blank], *rows)])


def legend(summary: Summary) -> str:
    marked = any(result.is_unreliable for result in (*summary.compared, *summary.overall))
    reference = (
        f'"Now" is under {summary.reference}.' if summary.is_over_logger else f"Lifts are over {summary.reference}."
    )
    return reference + " A ! marks an estimate that is unreliable." * marked


def tallies(summary: Summary) -> Iterator[str]:
    """With segments: how many got each grade on the goal."""
    by_subject = defaultdict(list)
    for result in summary.compared:
        if summary.by and not result.outcome.is_guardrail:
            by_subject[result.subject].append(result)
    for name, results in by_subject.items():
        counts = Counter(result.comparison.grade for result in results)
        listed = ", ".join(f"{counts[grade]:,} {grade}" for grade in _GRADES if counts[grade])
        yield f"{name}: Of {len(results):,} segments, {listed}."


def changes(summary: Summary) -> list[str]:
    """What share of the decisions each candidate changes, or when one that learns overtakes. Many are left to JSON."""
    told = [
        overtaking.in_words(each.comparison, each.spoken, summary.reference, summary.outcome_of(each))
        or each.per_change
        for each in summary.goals
        if not each.is_unreliable
    ]
    return list(filter(None, told)) if len(summary.goals) <= _FEW else []


def intervals_table(summary: Summary, results: list[Entry]) -> Table:
    """Each interval once: that of the estimator which decides."""
    level, both = f"{100 * summary.confidence_level:g}%", any(result.cautious for result in results)
    labels, rows = {result.label for result in results}, []
    header = ["candidate", "", "estimate", f"{level} {results[0].label if len(labels) == 1 else 'interval'}"]

    def cells(result: Entry, figure: Figure, main: Range, approximate: Range) -> list[str]:
        own = result.span(figure, main) + f" ({result.label})" * (len(labels) > 1)
        name = "value" if figure == "value" else "absolute lift" + ", points" * result.is_rate
        return [name, result.number(figure), own] + [result.span(figure, approximate) * result.cautious] * both

    for result in results:
        main, approximate = result.evidence.main, result.evidence.approximate
        rows.append([result.name, *cells(result, "value", main.value, approximate.value)])
        if not result.comparison.case.is_baseline:
            rows.append(["", *cells(result, "lift", main.lift, approximate.lift)])
    return Table(header + [f"{level} approximate"] * both, rows)


def estimators_table(summary: Summary) -> Table:
    by_case = defaultdict(list)
    for result in summary.results:
        by_case[result.case].append(result)
    names, rows = [peer.estimator_name for peer in next(iter(by_case.values()))], []
    for result in summary.headlines:
        values = [result.number("value", peer.evidence.value) for peer in by_case[result.case] if len(names) > 1]
        diagnostics = result.diagnostics
        rows.append([result.name, *values, diagnostics.status, f"{diagnostics.effective_sample_size:,.0f}"])
    return Table(["candidate", *(names if len(names) > 1 else []), "log", "effective size"], rows)


def merged(summary: Summary, faults: list[Fault]) -> Iterator[str]:
    """A warning that several results share stands once; among segments, even if its figures differ."""
    alike = defaultdict[Hashable, list[Fault]](list)
    for fault in faults:
        in_segment = fault.about is not None and fault.about.segment is not None
        alike[fault.note.kind if in_segment else str(fault.note)].append(fault)
    for first, *others in alike.values():
        yield str(first) + f" (And likewise {len(others):,} more.)" * bool(others)
