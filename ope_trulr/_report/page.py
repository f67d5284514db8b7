"""The report: one self-contained page for the person who decides."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from .._files import write_atomically
from ..plots import plot_boundary, plot_candidates, plot_ratio_tail
from .summary import NAMES, Evaluation, Result, number, span

_MOST_PLOTTED, _MOST_DETAILED = 40, 4


def _image(plot: Callable[..., Any], subject: Any, height: float = 3.1) -> str:
    figure, buffer = Figure(figsize=(4.6, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Such as a name's missing glyphs.
        plot(subject, figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _verdict(evaluation: Evaluation) -> tuple[str, str]:
    """(tone, headline)."""
    results = evaluation.headlines
    better = [result for result in results if result.row["decision"] == "better"]
    if better and evaluation.by:
        return "better", f"Better than the logging policy in {len(better)} of {len(results)} comparisons"
    if better:
        return (
            "better",
            f"{max(better, key=lambda r: r.row['lift_low']).name} is better than the logging policy",
        )
    if all(result.row["decision"] == "worse" for result in results):
        return (
            "worse",
            f"{results[0].name if len(results) == 1 else 'Every candidate'} is worse than the logging policy",
        )
    if all(result.diagnostics.status == "unreliable" for result in results):
        return "unsure", "This log cannot answer the question"
    return "unsure", "Can't tell: no candidate is shown to be better"


def _agreement(evaluation: Evaluation, headline: Result) -> dict[str, Any]:
    """Estimators agree where all lie inside the headline's approximate interval."""
    peers = [r for r in evaluation.results if (r.segment, r.target) == (headline.segment, headline.target)]
    low, high = headline.row["approximate_low"], headline.row["approximate_high"]
    apart = [NAMES[peer.estimator] for peer in peers if not low <= peer.row["value"] <= high]
    return {"name": headline.name, "estimates": [peer.row["value"] for peer in peers], "apart": apart}


def _details(evaluation: Evaluation, headline: Result) -> dict[str, str]:
    same = (r for r in evaluation.results if (r.segment, r.target) == (headline.segment, headline.target))
    truncated = next((result for result in same if result.estimator == "trulr"), headline)
    tail, boundary = _image(plot_ratio_tail, truncated.fitted), _image(plot_boundary, headline.fitted)
    return {"name": headline.name, "tail": tail, "boundary": boundary}


def write_report(evaluation: Evaluation, path: Path) -> None:
    headlines = evaluation.headlines
    plotted = headlines[:_MOST_PLOTTED]
    comparison = pd.DataFrame([result.row for result in plotted], [result.name for result in plotted])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        e=evaluation,
        verdict=_verdict(evaluation),
        headlines=headlines,
        estimators=[NAMES[name] for name in dict.fromkeys(result.estimator for result in evaluation.results)],
        agreement=[_agreement(evaluation, result) for result in headlines],
        lift_plot=_image(plot_candidates, comparison, 1.6 + 0.35 * len(plotted)),
        plotted=len(plotted),
        details=[_details(evaluation, r) for r in headlines[:_MOST_DETAILED] if not r.fitted._sample.signed],
        level=f"{100 * evaluation.confidence_level:g}%",
        number=number,
        span=span,
    )
    write_atomically(path, page.encode(errors="backslashreplace"))
