"""The `learn` command. It uses the public interface alone."""

from __future__ import annotations

import json
import shlex
import sys
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .. import AdaptiveEstimator, DeterministicPolicy, EstimatedPolicy, EvaluationWarning, PolicyLearner, read_log
from .._checks import check_choice
from .._labels import SEEN
from .._text import listing, normal
from .._times import rows_before
from .._types import Model
from .inputs import Kind, column_named
from .learn_output import CHOICE, certificate, show
from .options import LearnOptions
from .watch import watched
from .writing import check_output, write_table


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


def _context_names(options: LearnOptions, log: pd.DataFrame) -> list[str]:
    if not (names := options.context or log.attrs.get("features")):
        raise ValueError(
            f"Name what a policy may look at, with --context COL for each. The log's columns: {listing(list(log))}."
        )
    for role, column in log.attrs["columns"].items():
        if role in ("reward", "action", "propensity") and {normal(role), normal(column)} & set(map(normal, names)):
            raise ValueError(f"{column!r} is the {role}, and a context must be known before the action. Leave it out.")
    return list(dict.fromkeys(column_named(name, log, options.logs[0]) for name in names))


def _paths(options: LearnOptions) -> dict[str, Kind]:
    """The contexts that may lie inside a nested column."""
    return {name: "context" for name in options.context or () if "." in name}


def _read(options: LearnOptions) -> pd.DataFrame:
    kinds: list[tuple[str | None, Kind]] = [(name, "label") for name in (*(options.group or ()), options.time)]
    kinds += [(options.baseline, "target if present"), (options.baseline_action, "action")]
    log = read_log(
        options.logs,
        reward=options.reward,
        action=options.action or True,
        time=options.time,
        require=_paths(options) | {name: kind for name, kind in kinds if name},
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
        rows, X = log.assign(**{CHOICE + SEEN: np.isin(np.arange(len(log)), learner.train_rows_)}), log
        eligible = None  # The log has them in the columns that predict looks for.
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
        X = rows.assign(**{name: rows[column_named(name, rows, options.apply)] for name in names})
        eligible = options.eligible
        if eligible and "{action}" not in eligible:
            eligible = column_named(eligible, rows, options.apply)
    if CHOICE in rows:
        raise ValueError(f"{options.apply or options.logs[0]} already has a column {CHOICE!r}. Rename it.")
    return rows.assign(**{CHOICE: learner.predict(X, eligible=eligible)})


def _costs(options: LearnOptions) -> dict[Hashable, float] | None:
    costs: dict[Hashable, float] = {}
    for given in options.action_cost or ():
        action, _, cost = given.rpartition("=")
        try:
            number = float(cost)
        except ValueError:
            action = ""
        if not action or action in costs:
            raise ValueError(f"--action-cost takes each action once, with a number, as in call=4; got {given!r}.")
        costs[action] = number
    return costs or None


def run_learn(options: LearnOptions) -> None:
    if options.apply and not options.out:
        raise ValueError("--apply needs --out, the file to write the choices to.")
    if options.baseline and options.baseline_action:
        raise ValueError("--baseline and --baseline-action do not combine. Choose one.")
    inputs = [*options.logs, *filter(None, [options.apply, options.join, options.reward_events])]
    if options.out:
        check_output(options.out, "choices", inputs)
    if options.report:
        check_output(options.report, "report", inputs, None)
    evaluator = AdaptiveEstimator(
        behavior=EstimatedPolicy() if options.estimate_propensity else None,
        reward_range=options.reward_range,
        max_ratio=options.max_ratio,
        max_mean_reward=options.max_mean_reward,
        max_group_size=options.max_group_size,
    )
    learner = PolicyLearner(
        _model(options),
        baseline=DeterministicPolicy(options.baseline_action) if options.baseline_action else options.baseline,
        costs=_costs(options),
        budget=options.budget,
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
        learner.fit(log[names], log, groups=options.groups, time=options.time)
        if options.out:
            write_table(_with_choices(options, learner, log, names), options.out)
        if options.report:
            learner.write_report(options.report, command=shlex.join(["ope-trulr", *sys.argv[1:]]))
    found = certificate(options, learner, log)
    if options.json:
        print(json.dumps(found, allow_nan=False))
    else:
        show(found, options)
