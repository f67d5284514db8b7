"""The `learn` command. It uses the public interface alone."""

from __future__ import annotations

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from .. import AdaptiveEstimator, EvaluationWarning, PolicyLearner, read_log
from .._checks import check_choice, suggest
from .._console import make_console, say
from .._labels import SEEN
from .._text import for_json, listing, normal
from .._times import rows_before
from .._types import Model, Record
from .estimators import learned_logger
from .options import LogOptions
from .watch import watched
from .writing import check_output, write_table

CHOICE = "learned"


@dataclass(frozen=True)
class LearnOptions(LogOptions):
    """`app.py` describes each."""

    context: list[str] | None
    reward: str | None
    model: str
    depth: int
    out: Path | None
    apply: str | None
    test_size: float
    seed: int


def _model(options: LearnOptions) -> Model | None:
    from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.tree import DecisionTreeClassifier

    seed = options.seed
    models = {
        "auto": None,
        "linear": make_pipeline(StandardScaler(), LogisticRegression(max_iter=300)),
        "forest": ExtraTreesClassifier(50, min_samples_leaf=3, max_features=0.4, random_state=seed, n_jobs=-1),
        "boosting": HistGradientBoostingClassifier(
            max_iter=40, max_leaf_nodes=15, early_stopping=False, random_state=seed
        ),
        "tree": DecisionTreeClassifier(max_depth=options.depth, min_samples_leaf=20, random_state=seed),
    }
    return models[check_choice(options.model.lower(), "--model", models)]


def _column(name: str, table: pd.DataFrame, where: str) -> str:
    found = [own for own in table.columns if own == name] or [
        own for own in table.columns if normal(own) == normal(name)
    ]
    if not found:
        raise ValueError(
            f"{where} has no column {name!r}.{suggest(name, table.columns)} Its columns: {listing(list(table))}."
        )
    return found[0]


def _context_names(options: LearnOptions, log: pd.DataFrame) -> list[str]:
    if not (names := options.context or log.attrs.get("features")):
        raise ValueError(
            f"Name what a policy may look at, with --context COL for each. The log's columns: {listing(list(log))}."
        )
    for role, column in log.attrs["columns"].items():
        if role in ("reward", "action", "propensity") and {normal(role), normal(column)} & set(map(normal, names)):
            raise ValueError(f"{column!r} is the {role}, and a context must be known before the action. Leave it out.")
    return list(dict.fromkeys(_column(name, log, options.logs[0]) for name in names))


def _paths(options: LearnOptions) -> dict[str, Literal["context", "label"]]:
    """The contexts that may lie inside a nested column."""
    return {name: "context" for name in options.context or () if "." in name}


def _read(options: LearnOptions) -> pd.DataFrame:
    log = read_log(
        options.logs,
        reward=options.reward,
        action=options.action or True,
        require=_paths(options) | {name: "label" for name in (options.group, options.time) if name},
        **options.reading(),
    )
    if options.before is None:
        return log
    if options.time is None:
        raise ValueError("--before needs --time.")
    mature = log.iloc[rows_before(log[options.time].to_numpy(), options.time, options.before)].reset_index(drop=True)
    mature.attrs["skipped"] |= {f"rows from {options.before} on left out": len(log) - len(mature)}
    return mature


def _with_choices(options: LearnOptions, learner: PolicyLearner, log: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The rows to write. Those of the log itself say whether training saw them."""
    if options.apply is None:
        rows, X = log.assign(**{CHOICE + SEEN: np.isin(np.arange(len(log)), learner.train_rows_)}), log[names]
    else:
        rows = read_log(
            options.apply,
            reward=False,
            propensity=False,
            action=False,
            require=_paths(options),
            decimal=options.decimal,
            encoding=options.encoding,
        )
        X = rows[[_column(name, rows, options.apply) for name in names]].set_axis(names, axis=1)
    if CHOICE in rows:
        raise ValueError(f"{options.apply or options.logs[0]} already has a column {CHOICE!r}. Rename it.")
    return rows.assign(**{CHOICE: learner.predict(X)})


def _certificate(options: LearnOptions, learner: PolicyLearner, log: pd.DataFrame) -> Record:
    row = learner.comparison_.to_dict("records")[0]
    left_out = [f"{count} {reason}." for reason, count in log.attrs["skipped"].items()]
    unproved = [] if row["guaranteed"] else [f"The interval is not guaranteed, as {row['caveat']}."]
    if row["method"] == "approximate" and options.reward_range is None and not log["reward"].isin((0, 1)).all():
        unproved = ["Rewards are not all 0 or 1, so nothing can be certified. --reward-range gives limits."]
    return {
        "verdict": learner.verdict_,
        "certified": row["grade"] == "proven better",
        "n": len(log),
        "n_train": learner.train_rows_.size,
        "n_test": learner.test_rows_.size,
        "model": learner.validation_.index[0][0] if options.model == "auto" else options.model,
        "objective": learner.objective_,
        "rules": learner.rules_,
        "results": [{"target": CHOICE} | for_json(row)],
        "warnings": [
            *options.overridden,
            *left_out,
            *log.attrs.get("warnings", []),
            *learner.diagnostics_.warnings,
            *unproved,
        ],
        "notes": log.attrs["notes"],
    }


def _show(found: Record, options: LearnOptions) -> None:
    console, row = make_console(), found["results"][0]
    say(console, found["verdict"], "bold")
    console.print()
    how = f"the {found['model']} model and the objective '{found['objective']}'"
    value, logged = f"{row['value']:.3g} ({row['low']:.3g} to {row['high']:.3g})", row["value"] - row["lift"]
    say(console, f"It was learnt from {found['n_train']:,} other rows, with {how}.")
    say(console, f"Its value is {value}; the logging policy's is {logged:.3g}.")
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


def run_learn(options: LearnOptions) -> None:
    if options.apply and not options.out:
        raise ValueError("--apply needs --out, the file to write the choices to.")
    if options.out:
        check_output(
            options.out, "choices", [*options.logs, *filter(None, [options.apply, options.join, options.reward_events])]
        )
    evaluator = AdaptiveEstimator(
        behavior=learned_logger() if options.estimate_propensity else None,
        reward_range=options.reward_range,
        max_ratio=options.max_ratio,
        max_mean_reward=options.max_mean_reward,
        max_group_size=options.max_group_size,
    )
    learner = PolicyLearner(
        _model(options),
        test_size=options.test_size,
        evaluator=evaluator,
        confidence_level=options.confidence_level,
        greater_is_better=not options.lower_is_better,
        random_state=options.seed,
    )
    with watched(False) as stages, warnings.catch_warnings(action="ignore", category=EvaluationWarning):
        log = _read(options)
        names = _context_names(options, log)
        stages.append("Learning")
        learner.fit(log[names], log, groups=options.group, time=options.time)
        if options.out:
            write_table(_with_choices(options, learner, log, names), options.out)
    found = _certificate(options, learner, log)
    if options.json:
        print(json.dumps(found, allow_nan=False))
    else:
        _show(found, options)
