"""The report: one self-contained page for the person who decides."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import pandas as pd

from .._drawing import draw_balance, draw_boundary, draw_lift_over_time, draw_overlap, draw_ratio_tail, draw_sensitivity
from .._types import Record
from ..plots import plot_candidates
from .rendering import image, write_page
from .summary import Entry, Summary

_MOST_PLOTTED, _MOST_DETAILED = 40, 4


def _verdict(summary: Summary) -> tuple[str, str]:
    """(tone, headline). Among several outcomes the first decides, unless another looks worse."""
    results, than = summary.compared, f"than {summary.reference}"
    goals = [result for result in results if result.outcome == results[0].outcome]
    harmed = {r.case[:2]: r for r in results if r.outcome != goals[0].outcome and r.row["grade"].endswith("worse")}
    on_goal = f" on {goals[0].outcome}" * summary.several_outcomes
    for grade, tone, word in (("proven better", "better", "better"), ("likely better", "unsure", "likely better")):
        better = [result for result in goals if result.row["grade"] == grade and result.case[:2] not in harmed]
        if better and summary.by:
            return tone, f"{word.capitalize()} {than}{on_goal} in {len(better)} of {len(goals)} comparisons"
        if better:
            best = max(better, key=lambda result: min(abs(result.row[f"lift_{end}"]) for end in ("low", "high")))
            best = best if tone == "better" else max(better, key=lambda result: abs(result.row["lift"]))
            if best.row.get("sign_changed"):
                return "unsure", f"{best.target} was {word} {than}{on_goal} on average, but its lift has changed sign"
            return tone, f"{best.target} is {word} {than}{on_goal}"
    for result in goals:
        if result.row["grade"].endswith("better"):
            harm = harmed[result.case[:2]]
            return "unsure", f"{result.name} is {result.row['grade']}, but on {harm.outcome} it is {harm.row['grade']}"
    if all(result.row["grade"].endswith("worse") for result in goals):
        word = "worse" if all(result.row["grade"] == "proven worse" for result in goals) else "likely worse"
        return "worse", f"{goals[0].target if len(goals) == 1 else 'Every candidate'} is {word} {than}{on_goal}"
    if all(result.diagnostics.status == "unreliable" for result in goals):
        return "unsure", "This log cannot answer the question"
    return "unsure", "Can't tell: no candidate is shown to be better"


def _agreement(summary: Summary, headline: Entry) -> Record:
    """Estimators agree where all lie inside the headline's approximate interval."""
    peers = [r for r in summary.results if r.case == headline.case]
    low, high = headline.row["approximate_low"], headline.row["approximate_high"]
    apart = [peer.estimator_name for peer in peers if not low <= peer.row["value"] <= high]
    return {
        "name": headline.name,
        "estimates": [headline.number("value", peer.row["value"]) for peer in peers],
        "apart": apart,
    }


def _details(summary: Summary, headline: Entry) -> dict[str, str]:
    same = (r for r in summary.results if r.case == headline.case)
    truncated = next((result for result in same if result.estimator == "trulr"), headline)
    drawings = {"tail": partial(draw_ratio_tail, truncated.fit), "boundary": partial(draw_boundary, headline.fit)}
    if headline.result.lift.timeline is not None and headline.target != summary.baseline:
        lift, level = headline.row["lift"], summary.confidence_level
        drawings["time"] = partial(draw_lift_over_time, headline.result.lift, lift, level)
    if headline.fit.sample.exposure is not None:
        drawings["balance"], drawings["overlap"] = (
            partial(draw_balance, headline.fit),
            partial(draw_overlap, headline.fit, None),
        )
        if summary.baseline is None:
            low, high = headline.row["approximate_lift_low"], headline.row["approximate_lift_high"]
            drawings["sensitivity"] = partial(draw_sensitivity, headline.fit, low, high)
    return {"name": headline.name, **{name: image(draw) for name, draw in drawings.items()}}


def _lift_plots(results: list[Entry]) -> list[Record]:
    """One per outcome, as each has its own units."""
    plots = []
    for outcome in dict.fromkeys(result.outcome for result in results):
        own = [result for result in results if result.outcome == outcome]
        comparison = pd.DataFrame([result.row for result in own], [result.name for result in own])
        side = "right" if own[0].row["greater_is_better"] else "left"
        plots.append({"image": image(partial(plot_candidates, comparison), 1.6 + 0.35 * len(own)), "side": side})
    return plots


def write_report(summary: Summary, path: Path, command: str | None) -> None:
    headlines = summary.headlines
    plotted = headlines[:_MOST_PLOTTED]
    write_page(
        "page.html",
        path,
        command,
        e=summary,
        verdict=_verdict(summary),
        headlines=headlines,
        estimators=list(dict.fromkeys(result.estimator_name for result in summary.results)),
        agreement=[_agreement(summary, result) for result in headlines],
        lift_plots=_lift_plots(plotted),
        plotted=len(plotted),
        details=[_details(summary, r) for r in headlines[:_MOST_DETAILED] if not r.fit.sample.assumptions.signed],
        level=f"{100 * summary.confidence_level:g}%",
    )
