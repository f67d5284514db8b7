"""The report: one self-contained page for the person who decides."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .._drawing import (
    Lift,
    draw_balance,
    draw_boundary,
    draw_distributions,
    draw_examination,
    draw_learning,
    draw_lift_over_time,
    draw_lifts,
    draw_overlap,
    draw_ratio_tail,
    draw_sensitivity,
    shortened,
)
from .._samples.sample import Sample
from .._types import Record
from . import tables
from .entry import Entry
from .grid import grids
from .recommendation import recommend
from .rendering import image, tone_of, write_page
from .summary import Summary

_MOST_PLOTTED, _MOST_DETAILED = 40, 4


def _agreement(summary: Summary, headline: Entry) -> Record:
    """Estimators agree where all lie inside the headline's approximate interval."""
    peers = [r for r in summary.results if r.case == headline.case]
    low, high = headline.evidence.approximate.value
    apart = [peer.estimator_name for peer in peers if not low <= peer.evidence.value <= high]
    return {
        "name": headline.name,
        "estimates": [headline.number("value", peer.evidence.value) for peer in peers],
        "apart": apart,
    }


def _details(summary: Summary, headline: Entry) -> dict[str, str]:
    same = (r for r in summary.whole if r.case == headline.case)
    truncated = next((result for result in same if result.estimator == "trulr"), headline)
    drawings = {"tail": partial(draw_ratio_tail, truncated.fit), "boundary": partial(draw_boundary, headline.fit)}
    lift = headline.comparison.case.contrast.lift
    if headline.comparison.drift is not None:
        drawings["time"] = partial(draw_lift_over_time, lift, headline.evidence.lift, summary.confidence_level)
    return {"name": headline.name, **{name: image(draw) for name, draw in drawings.items()}}


def _confounding(goals: list[Entry]) -> Record | None:
    """With estimated propensities. All the candidates share the logger's balance and overlap."""
    if (fit := goals[0].fit).sample.exposure is None:
        return None
    sensitivities = {}
    for goal in goals[:_MOST_DETAILED]:
        lift, evidence = goal.comparison.case.contrast.lift, goal.evidence
        sensitivities[goal.spoken] = image(partial(draw_sensitivity, lift, evidence.lift, evidence.approximate.lift))
    return {
        "balance": image(partial(draw_balance, fit)),
        "overlap": image(partial(draw_overlap, fit, None)),
        "sensitivities": sensitivities,
    }


def _learning_plot(summary: Summary) -> str | None:
    goals = [each for each in summary.deciding if not each.outcome.is_guardrail]
    if not any(each.fit.sample.learning for each in goals):
        return None
    return image(partial(draw_learning, {each.target: each.comparison for each in goals}, summary.outcome_of(goals[0])))


def _lift_plot(summary: Summary, results: list[Entry], in_percent: bool) -> str:
    """In percent only if every lift can be."""
    shares = [result.relative_lift for result in results]
    in_percent, in_points, lifts = in_percent and None not in shares, results[0].is_rate, []
    for result, share in zip(results, shares, strict=True):
        own = np.multiply([result.evidence.lift, *result.shown.lift], 100 if in_points else 1).tolist()
        label = result.spoken if result.segment is None else str(result.segment)
        estimate, low, high = share if in_percent and share else own
        lifts.append(
            Lift(label, estimate, low, high, result.comparison.condition, result.comparison.assumes_no_confounder)
        )
    kind = "Relative" if in_percent else "Absolute"
    title = f"{kind} lift in {shortened(summary.outcome_of(results[0]))}" + ", in points" * (
        in_points and not in_percent
    )
    return image(partial(draw_lifts, lifts, title, in_percent), 0.9 + 0.33 * len(lifts))


def _segment_plots(summary: Summary, goals: list[Entry]) -> Iterator[Record]:
    """Of the goal, for each of the first few candidates. Lifts are in its own units, so that segments compare."""
    for goal in goals[:_MOST_DETAILED] if summary.by else ():
        own = [result for result in summary.compared if result.case[1:] == goal.case[1:]]
        plot = _lift_plot(summary, own[:_MOST_PLOTTED], False)
        yield {"name": goal.spoken, "plot": plot, "left_out": max(len(own) - _MOST_PLOTTED, 0)}


def _distributions(summary: Summary) -> Iterator[tuple[str, str]]:
    """For each column that is not 0/1: its name, and its plot."""
    by_column = defaultdict[str, dict[str, Sample]](dict)
    for result in summary.overall if summary.by else summary.headlines:
        sample = result.comparison.case.measurement.source
        name = result.outcome.statistic.columns[0] or summary.reading.columns.get("reward")
        if sample.units.kind == "row" and not sample.rewards.rows.binary:
            by_column[name or "reward"][result.target] = sample
    for name, samples in itertools.islice(by_column.items(), _MOST_DETAILED):
        shown = {target: sample.distribution for target, sample in itertools.islice(samples.items(), _MOST_DETAILED)}
        logger = (
            {} if summary.baseline in shown else {"logging policy": next(iter(samples.values())).logged_distribution}
        )
        yield name, image(partial(draw_distributions, logger | shown, name))


def write_report(summary: Summary, path: Path, command: str | None) -> None:
    headlines, recommendation = summary.headlines, recommend(summary)
    goals = summary.goals
    write_page(
        "page.html",
        path,
        command,
        e=summary,
        recommendation=recommendation,
        tone=tone_of(recommendation, summary.assumes_no_confounder),
        grids=grids(summary),
        differences=tables.differences_table(summary, guardrails=True),
        reference_heading=tables.reference_heading(summary),
        legend=tables.legend(summary),
        confounding=_confounding(goals),
        examination=image(partial(draw_examination, goals[0].fit)) if "examination_" in goals[0].fit.shown else None,
        learning=_learning_plot(summary),
        goals=goals,
        guardrails=[result for result in summary.overall if result.outcome.is_guardrail],
        changes=tables.changes(summary),
        faults=list(tables.merged(summary, summary.faults)),
        picture=_lift_plot(summary, goals[:_MOST_PLOTTED], True),
        segment_plots=list(_segment_plots(summary, goals)),
        segment_table=tables.main_table(summary, summary.compared),
        intervals=tables.intervals_table(summary, headlines),
        estimators=list(dict.fromkeys(result.estimator_name for result in summary.results)),
        agreement=[_agreement(summary, result) for result in headlines],
        distributions=list(_distributions(summary)),
        details=[
            _details(summary, result) for result in goals[:_MOST_DETAILED] if not result.fit.sample.assumptions.signed
        ],
        level=f"{100 * summary.confidence_level:g}%",
    )
