"""The `evaluate` command. It uses the public interface alone."""

from __future__ import annotations

import json
import shlex
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

from .. import Evaluation, EvaluationWarning, evaluate
from .._checks import check_choice, check_number, suggest
from .._grades import Certainty
from .._text import listing, normal, printable
from .aliases import own_name
from .estimators import estimator_names, make_estimators
from .inputs import gather_inputs
from .options import Options, parse_share
from .watch import watched
from .writing import check_output

_METHODS = ("auto", "betting", "anytime", "approximate", "normal", "bootstrap")
_PASSING = {Certainty.PROVEN: (Certainty.PROVEN,), Certainty.LIKELY: (Certainty.PROVEN, Certainty.LIKELY)}


def _demonstration(options: Options) -> Evaluation:
    from ..datasets import make_digits_log

    data = make_digits_log(random_state=0)
    evaluation = evaluate(
        {"neighbours": data.target},
        data.X,
        data.log,
        estimators=make_estimators(options, ["neighbours"], continuous=False),
        confidence_level=options.confidence_level,
        method=options.method,
        greater_is_better=not options.lower_is_better,
    )
    evaluation.true_value = data.true_value
    evaluation.notes.append(
        "No log was given, so this is a demonstration on scikit-learn's digits, where the truth is known."
    )
    return evaluation


def _margins(options: Options, outcomes: list[str], several: bool) -> dict[str, float] | None:
    margins = {}
    for given in options.margin:
        name, _, share = given.rpartition("=")
        if normal(name) not in map(normal, outcomes) or name in margins:
            raise ValueError(
                f"--margin takes each outcome once, as in latency=2%; got {given!r}.{suggest(name, outcomes)} Name the "
                f"outcome with --reward or --cost too. The outcomes: {listing(outcomes)}."
            )
        margins[name if several else "reward"] = parse_share(share, "--margin")
    return margins or None


def _on_logs(options: Options, progress: Callable[[int, int], None]) -> Evaluation:
    inputs = gather_inputs(options)
    options = options.completed(inputs.log)
    several = len(inputs.outcomes) > 1 or not {*map(normal, inputs.outcomes)} <= {*map(normal, inputs.log.names)}
    learns = options.estimate_propensity or options.reward_model or options.predicted
    return evaluate(
        inputs.candidates,
        inputs.log,
        estimators=make_estimators(options, list(inputs.candidates), inputs.log.continuous),
        by=options.by,
        bins=options.bins,
        contexts=options.context if learns else (),
        confidence_level=options.confidence_level,
        method=options.method,
        groups=options.group,
        time=options.time,
        before=options.before,
        baseline=inputs.baseline,
        outcomes=list(inputs.outcomes) if several else None,
        greater_is_better=inputs.outcomes if several else all(inputs.outcomes.values()),
        margins=_margins(options, list(inputs.outcomes), several),
        progress=progress,
    )


def run_evaluate(options: Options) -> bool:
    """Whether any --require is met."""
    required = None
    if options.require is not None:
        required = Certainty(check_choice(options.require, "--require", map(str, Certainty)))
    estimator_names(options)
    options = replace(options, method=own_name(options.method, "--method", _METHODS))
    check_number(options.confidence_level, "--confidence-level", 0, 1)
    if options.report:
        check_output(options.report, "report", options.logs, None)

    with watched(options.progress) as stages, warnings.catch_warnings():
        warnings.simplefilter("ignore", EvaluationWarning)  # Each is among the diagnostics, which are shown.

        def progress(done: int, total: int) -> None:
            stages.append(f"Evaluated {done} of {total}")

        evaluation = _on_logs(options, progress) if options.logs else _demonstration(options)
        recommendation = evaluation.recommendation
        if options.report:
            stages.append("Writing the report")
            evaluation.write_report(options.report, command=shlex.join(["ope-trulr", *sys.argv[1:]]))
    if options.json:
        found = evaluation.to_dict()
        print(json.dumps(found | {"warnings": [*options.overridden, *found["warnings"]]}, allow_nan=False))
    else:
        from .._console import make_console, say

        evaluation.show(verbose=options.verbose)
        for warning in options.overridden:
            say(make_console(), f"Warning: {warning}", "yellow")
        if options.report:
            print(printable(f"Report written to {options.report}"))
    passed = required is None or (
        recommendation.action == "ship" and Certainty(recommendation.grade) in _PASSING[required]
    )
    if not passed:
        print(printable(f"--require {options.require} is not met. {recommendation.headline}."), file=sys.stderr)
    return passed
