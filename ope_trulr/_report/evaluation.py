"""What `evaluate` returns: several estimators and segments, shown in a terminal, as JSON or as a page."""

from __future__ import annotations

import io
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .._decisions.records import as_table
from .._questions.answered import Answered
from .._types import Record
from .markdown import write_markdown
from .recommendation import Recommendation, recommend
from .summary import Summary


class Evaluation(Answered):
    """What `evaluate` returns.

    Attributes
    ----------
    recommendation : Recommendation
        Ship a candidate, keep what you have, or wait, with the reason. With segments, it is for the whole log.
    overall : Evaluation
        That of the whole log, where there are segments; otherwise itself.
    notes : list of str
        Shown with the results. Add your own.
    true_value : float or None
        Set it where the truth is known, to show it beside the estimates.

    See Also
    --------
    select : The best candidate's name.
    plots.plot_candidates : Each candidate's lift, with its intervals. The other plots take an evaluation too.
    """

    def __init__(self, summary: Summary) -> None:
        super().__init__([entry.comparison for entry in summary.deciding])
        self._summary, self.notes = summary, summary.notes
        self.true_value: float | None = None

    def _current(self) -> Summary:
        return replace(self._summary, notes=self.notes, true_value=self.true_value)

    @property
    def recommendation(self) -> Recommendation:
        return recommend(self._summary)

    @property
    def overall(self) -> Evaluation:
        if not self._summary.by:
            return self
        whole = Evaluation(replace(self._summary, in_segments=[], by=None, notes=list(self.notes)))
        whole.true_value = self.true_value
        return whole

    def to_frame(self) -> pd.DataFrame:
        """The columns of `compare`, with a row for each segment, candidate, outcome and estimator."""
        summary = self._summary
        levels = [*["segment"] * bool(summary.by), "candidate", *["outcome"] * summary.several_outcomes, "estimator"]
        return as_table([entry.comparison for entry in summary.results], levels)

    def to_dict(self) -> Record:
        """What the command prints as JSON."""
        return self._current().to_json() | {"recommendation": dict(self.recommendation)}

    def show(self, *, verbose: bool = False) -> None:
        """Print what the command prints. With `verbose`, that includes every interval and assumption."""
        self._print(None, verbose)

    def _print(self, file: io.StringIO | None, verbose: bool = False) -> None:
        from .._console import make_console
        from .terminal import print_summary

        print_summary(self._current(), make_console(file=file), verbose)

    def __repr__(self) -> str:
        self._print(text := io.StringIO())
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        from .notebook import summary_html

        return summary_html(self._current())

    def write_report(self, path: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write one self-contained page for whoever decides, or Markdown if the name ends in .md.

        Its footer shows the `command` that made it.
        """
        if Path(path).suffix.lower() in (".md", ".markdown"):
            return write_markdown(self._current(), Path(path), command)
        from .page import write_report

        return write_report(self._current(), Path(path), command)
