"""A whole evaluation: several estimators and segments, shown in a terminal, as JSON or as a page."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .._decisions.outcomes import Directions, Margins, Outcomes, outcomes_of
from .._decisions.records import as_table
from .._estimators.adaptive_estimator import AdaptiveEstimator
from .._estimators.base import OffPolicyEstimator
from .._logs.scan import JOINED
from .._progress import shows_progress
from .._questions.candidates import Candidates, named_candidates
from .._questions.question import Question, Scope, shared_statistic, specs_of
from .._questions.route import answer
from .._times import Moment
from .._types import Features, Labels, Record
from .._units.memory import source_of
from .._units.reading import Passed
from .._units.source import LogLike
from .entry import Entry
from .markdown import write_markdown
from .recommendation import Recommendation, recommend
from .summary import Summary


class Evaluation:
    """What `evaluate` returns.

    Attributes
    ----------
    recommendation : Recommendation
        Ship a candidate, keep what you have, or wait, with the reason. With segments, it is for the whole log.
    notes : list of str
        Shown with the results. Add your own.
    true_value : float or None
        Set it where the truth is known, to show it beside the estimates.
    """

    def __init__(self, summary: Summary) -> None:
        self._summary, self.notes = summary, summary.notes
        self.true_value: float | None = None

    def _current(self) -> Summary:
        return replace(self._summary, notes=self.notes, true_value=self.true_value)

    @property
    def recommendation(self) -> Recommendation:
        return recommend(self._summary)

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


@shows_progress("Evaluating")
def evaluate(
    candidates: Candidates,
    X: Features | LogLike | None = None,
    y: LogLike | None = None,
    *,
    estimators: Mapping[str, OffPolicyEstimator] | None = None,
    by: str | Sequence[str] | None = None,
    bins: int | None = None,
    contexts: Sequence[str] = (),
    confidence_level: float = 0.95,
    method: str = "auto",
    groups: str | Labels | None = None,
    time: str | Labels | None = None,
    before: Moment | None = None,
    baseline: Hashable | None = None,
    outcomes: Outcomes = None,
    greater_is_better: Directions = True,
    margins: Margins = None,
    progress: Callable[[int, int], object] | None = None,
) -> Evaluation:
    """`compare`, under several estimators and in segments, with all that the command line shows.

    A lazy log stays on its engine where it can. Otherwise the columns that are needed come into memory.

    Parameters
    ----------
    candidates, X, y, confidence_level, method, groups, time, baseline, outcomes, greater_is_better, margins :
        As for `compare`.
    estimators : dict from name to estimator, default {"adaptive": AdaptiveEstimator()}
        Decisions use the one named "adaptive", or else the first.
    before : number or date, optional
        Use only the rows whose `time` is earlier, as where the latest rewards have not come in.
    by : str or list of str, optional
        Give results for each value of this column, or each combination of these. Lifts are
        corrected for all segments at once. A measurement with many values, such as age, is cut into five bins.
    bins : int, optional
        Cut each numeric column of `by` into about so many bins of like size. With 0, none is cut.
    contexts : list of columns, optional
        Where the log is passed alone: take these of its columns as X.
    progress : function, optional
        Called with the number of results so far, and the number in all.

    Examples
    --------
    >>> log = pd.DataFrame({"reward": [1, 0] * 100, "propensity": 0.5, "new": [0.9, 0.1] * 100})
    >>> evaluate(["new"], log.assign(day=[1] * 100 + [2] * 100), by="day").to_frame()["grade"].tolist()
    ['proven better', 'proven better']
    """
    named = {"adaptive": AdaptiveEstimator()} if estimators is None else estimators
    if not isinstance(named, Mapping) or not named:
        raise ValueError(f"estimators must be a dict from names to estimators, with at least one; got {estimators!r}.")
    question = Question(
        named_candidates(candidates),
        specs_of(named),
        outcomes_of(outcomes, greater_is_better, margins, shared_statistic(named)),
        baseline,
        confidence_level,
        method,
        groups,
        time,
        Scope.of(by, bins, contexts, before),
    )
    found = answer(question, source_of(Passed(X, y)), progress)
    summary = Summary(
        whole=list(map(Entry, found.overall)),
        in_segments=list(map(Entry, found.in_segments)),
        reading=found.reading,
        notes=found.reading.notes + found.notes,
        by=JOINED.join(question.scope.by) or None,
    )
    return Evaluation(summary)
