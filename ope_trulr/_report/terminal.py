"""An evaluation, for a terminal: the answer, its tables and any warnings; and on request what they rest on."""

from __future__ import annotations

from rich.console import Console

from .._console import print_table, say
from .._notes import Option
from . import tables
from .recommendation import recommend
from .summary import Summary


def _print_details(console: Console, summary: Summary) -> None:
    console.print()
    for result in summary.compared:
        say(console, f"{result.name}: {result.conclusion}")
    console.print()
    print_table(console, *tables.intervals_table(summary, summary.headlines))
    print_table(console, *tables.estimators_table(summary))
    if not (summary.by or summary.several_outcomes):
        first = summary.headlines[0]
        say(console, f"The logging policy earned {first.number('value', first.comparison.case.logging_value)}.")
    for result in summary.headlines:
        if result.chosen:
            say(console, f"{result.name}: {', '.join(result.chosen)}.")
    say(console, "This assumes:")
    for sentence in summary.assumptions:
        say(console, sentence, indent=2)


def _print_differences(console: Console, table: tables.Table) -> None:
    """A sole comparison needs no table."""
    if len(table.rows) > 1:
        print_table(console, *table)
        return
    figures = [f"{name}: {cell}" for name, cell in zip(table.header[1:], table.rows[0][1:], strict=True) if cell]
    say(console, f"{'; '.join(figures).capitalize()}.")


def print_summary(summary: Summary, console: Console, verbose: bool) -> None:
    recommendation = recommend(summary)
    say(console, f"{recommendation.headline}.", "bold")
    say(console, recommendation.reason)
    console.print()
    print_table(console, *tables.under_headings(tables.main_table(summary, summary.overall)))
    _print_differences(console, tables.differences_table(summary, guardrails=verbose))
    if summary.by:
        print_table(console, *tables.under_headings(tables.segments_table(summary)))
    for line in (*tables.tallies(summary), *tables.changes(summary)):
        say(console, line)
    if summary.true_value is not None:
        say(console, f"Known truth: {summary.headlines[0].amount(summary.true_value)}", "bold")
    for warning in tables.merged(summary, summary.warnings if verbose else summary.faults):
        say(console, f"Warning: {warning}", "yellow")
    if verbose:
        _print_details(console, summary)
        console.print()
    more = [] if verbose else [f"{Option('verbose', True, within='show')} shows the intervals and what they assume."]
    say(console, " ".join([tables.legend(summary), summary.description, *summary.notes, *more]))
