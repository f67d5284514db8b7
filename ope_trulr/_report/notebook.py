"""An evaluation, for Jupyter."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd

from . import tables
from .recommendation import recommend
from .summary import Summary


def _items(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in sentences)}</ul>"


def _table(table: tables.Table) -> str:
    return pd.DataFrame(table.rows, columns=table.header).to_html(index=False, border=0, max_rows=40)


def summary_html(summary: Summary) -> str:
    recommendation = recommend(summary)
    answer = f"<p><b>{escape(recommendation.headline)}.</b> {escape(recommendation.reason)}</p>"
    warnings = [f"Warning: {warning}" for warning in tables.merged(summary, summary.faults)]
    lines = _items([*tables.tallies(summary), *tables.changes(summary), *warnings])
    intervals = _table(tables.intervals_table(summary, summary.headlines))
    folded = intervals + _items(summary.assumptions)
    rest = f"<details><summary>The intervals, and what they assume</summary>{folded}</details>"
    about = escape(" ".join([tables.legend(summary), summary.description, *summary.notes]))
    main = _table(tables.main_table(summary, summary.overall)) + _table(tables.differences_table(summary))
    if summary.by:
        main += _table(tables.segments_table(summary))
    return f'<div class="tex2jax_ignore mathjax_ignore">{answer}{main}{lines}{rest}<p>{about}</p></div>'
