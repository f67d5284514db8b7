"""What the `learn` command prints."""

from __future__ import annotations

import pandas as pd
from rich.console import Console

from .. import PolicyLearner
from .._console import make_console, print_table, say
from .._grades import Certainty
from .._ranking import advise, contenders_in
from .._text import for_json, plain, rounded
from .._types import Record
from .options import LearnOptions

CHOICE = "learned"
_MOST_ACTIONS = 8


def _results(comparison: pd.DataFrame) -> list[Record]:
    return [{"target": name} | for_json(row) for name, row in comparison.to_dict("index").items()]


def _show_frontier(console: Console, frontier: list[Record], level: float, width: float) -> None:
    def cells(point: Record) -> list[str]:
        value, low, high = (rounded(point[name], width) for name in ("value", "low", "high"))
        return [
            f"{plain(point['budget'], 6)}",
            f"{plain(point['spend'])}",
            value + " (unreliable)" * (not point["reliable"]),
            f"{low} to {high}",
        ]

    say(console, "What a budget buys on the held-out rows. The band holds for all budgets at once.")
    print_table(console, ["budget", "spend", "value", f"{100 * level:g}% band"], map(cells, frontier))


def certificate(options: LearnOptions, learner: PolicyLearner, log: pd.DataFrame) -> Record:
    row = learner.comparison_.to_dict("records")[0]
    advice = advise(contenders_in(learner.comparison_))
    is_single = learner.objective_ == "single action"
    left_out = [f"{count} {reason}." for reason, count in log.attrs["skipped"].items()]
    unproved = [] if row["guaranteed"] else [f"The interval is not guaranteed, as {row['caveat']}."]
    if row["method"] == "approximate" and options.reward_range is None and not log["reward"].isin((0, 1)).all():
        unproved = ["Rewards are not all 0 or 1, so nothing can be certified. --reward-range gives limits."]
    return {
        "verdict": learner.verdict_,
        "recommendation": dict(learner.recommendation_),
        "certified": advice.action == "ship" and advice.certainty is Certainty.PROVEN,
        "n": len(log),
        "n_train": learner.train_rows_.size,
        "n_test": learner.test_rows_.size,
        "model": "none" if is_single else learner.validation_.index[0][0] if options.model == "auto" else options.model,
        "objective": learner.objective_,
        "rules": learner.rules_,
        "results": _results(learner.comparison_),
        "best_action": str(learner.best_action_),
        "over_best_action": _results(learner.action_comparison_)[0],
        "over_random": None if learner.random_comparison_ is None else _results(learner.random_comparison_)[0],
        "action_shares": {str(action): share for action, share in learner.action_shares_.items()},
        "frontier": None if learner.frontier_ is None else list(map(for_json, learner.frontier_.to_dict("records"))),
        "warnings": [
            *options.overridden,
            *left_out,
            *log.attrs.get("warnings", []),
            *learner.diagnostics_.warnings,
            *unproved,
        ],
        "notes": log.attrs["notes"],
    }


def show(found: Record, options: LearnOptions) -> None:
    console, row = make_console(), found["results"][0]
    say(console, f"{found['recommendation']['headline']}.", "bold")
    say(console, found["recommendation"]["reason"])
    console.print()
    how = f", with the {found['model']} model and the objective '{found['objective']}'" * (found["model"] != "none")
    whose = "the baseline's" if len(found["results"]) > 1 else "the logging policy's"
    width = row["approximate_high"] - row["approximate_low"]
    value, logged = (rounded(each, width) for each in (row["value"], row["value"] - row["lift"]))
    ends = " to ".join("unbounded" if end is None else rounded(end, width) for end in (row["low"], row["high"]))
    say(console, f"It was learnt from {found['n_train']:,} other rows{how}.")
    say(console, f"Its value is {value} ({ends}); {whose} is {logged}.")
    commonest = sorted(found["action_shares"].items(), key=lambda item: -item[1])[:_MOST_ACTIONS]
    if given := [f"{action} to {plain(100 * share, 2)}%" for action, share in commonest if 0 < share < 1]:
        say(console, f"Of the held-out rows, it gives {', '.join(given)}.")
    if found["frontier"]:
        console.print()
        _show_frontier(console, found["frontier"], options.confidence_level, width)
    for title, lines in (
        ("Its rules", found["rules"]),
        ("This assumes", row["assumptions"]),
        ("Notes", found["notes"]),
    ):
        if lines:
            console.print()
            say(console, f"{title}:")
        for line in lines or ():
            say(console, line, indent=2)
    for warning in found["warnings"]:
        say(console, f"Warning: {warning}", "yellow")
    if options.out:
        console.print()
        say(
            console, f"Its choices are in {options.out}, in the column {CHOICE}, for evaluate --target-action {CHOICE}."
        )

    if options.report:
        say(console, f"Report written to {options.report}")
