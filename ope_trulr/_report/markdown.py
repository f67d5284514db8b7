"""The report as Markdown, for a pull request. Text from a log stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._files import write_atomically
from .._text import printable
from . import tables
from .recommendation import recommend
from .summary import Summary

_MOST_ROWS = 100
_MARKUP = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|^#|^[+=-](?!\d)|(?<=^\d)[.)](?= )|(?<=^\d\d)[.)](?= )")
_LINKS = re.compile(r"(?<=@)|(?<=#)(?=\w)|(?<=:)(?=\S)|(?<=www)(?=\.)", re.IGNORECASE)
"""Where a forge would start a mention, a reference, an emoji or a link, whatever is escaped."""


def _text(value: object) -> str:
    broken = _LINKS.sub("\u200b", printable(value).strip())
    return _MARKUP.sub(r"\\\g<0>", broken).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _table(table: tables.Table) -> str:
    lines = [
        map(_text, table.header),
        ["---"] * len(table.header),
        *(map(_text, row) for row in table.rows[:_MOST_ROWS]),
    ]
    cut = f"\n\nThe first {_MOST_ROWS} of {len(table.rows):,} rows are shown." * (len(table.rows) > _MOST_ROWS)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + cut


def _items(sentences: Iterable[str]) -> str:
    return "\n".join(f"- {_text(each)}" for each in sentences)


def _folded(title: str, *blocks: str) -> str:
    return "\n\n".join([f"<details><summary>{title}</summary>", *blocks, "</details>"])


def _blocks(summary: Summary, command: str | None) -> Iterator[str]:
    recommendation = recommend(summary)
    yield f"## {_text(recommendation.headline)}"
    yield _text(recommendation.reason)
    yield _table(tables.main_table(summary, summary.overall))
    yield _table(tables.differences_table(summary, guardrails=True))
    yield _text(" ".join([tables.legend(summary), *tables.changes(summary)]))
    if summary.by:
        yield f"### By {_text(summary.by)}"
        yield _table(tables.main_table(summary, summary.compared))
    if summary.faults:
        yield "### Warnings"
        yield _items(tables.merged(summary, summary.faults))
    yield _folded("What this assumes", "The answer holds only if these are true.", _items(summary.assumptions))
    intervals, estimators = tables.intervals_table(summary, summary.headlines), tables.estimators_table(summary)
    yield _folded(
        "Intervals and estimators", _table(intervals), "Estimators that agree are a good sign.", _table(estimators)
    )
    made = f"Made by ope-trulr {summary.version}" + (f" with: {command}" if command else ".")
    yield _text(" ".join([summary.description, *summary.notes, made]))


def write_markdown(summary: Summary, path: Path, command: str | None) -> None:
    write_atomically(path, ("\n\n".join(_blocks(summary, command)) + "\n").encode(errors="backslashreplace"))
