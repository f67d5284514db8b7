"""The `evaluate` command. It uses the public interface alone."""

from __future__ import annotations

import json
import shlex
import sys
import warnings
from dataclasses import replace

from .. import Evaluation, EvaluationWarning, evaluate
from .._aliases import own_name
from .._checks import check_choice, check_number
from .._grades import Certainty
from .._text import printable
from .._types import Record
from .inputs import estimator_keywords, keywords_of
from .options import Options
from .watch import watched
from .writing import check_output

_METHODS = ("auto", "betting", "anytime", "approximate", "normal", "bootstrap")
_PASSING = {Certainty.PROVEN: (Certainty.PROVEN,), Certainty.LIKELY: (Certainty.PROVEN, Certainty.LIKELY)}


def _demonstration(options: Options) -> Evaluation:
    from ..datasets import make_digits_log

    data = make_digits_log(random_state=0)
    keywords: Record = estimator_keywords(options) | {"greater_is_better": not options.lower_is_better}
    evaluation = evaluate({"neighbours": data.target}, data.X, data.log, **keywords)
    evaluation.true_value = data.true_value
    evaluation.notes.append(
        "No log was given, so this is a demonstration on scikit-learn's digits, where the truth is known."
    )
    return evaluation


def run_evaluate(options: Options) -> bool:
    """Whether any --require is met."""
    required = None
    if options.require is not None:
        required = Certainty(check_choice(options.require, "--require", map(str, Certainty)))
    options = replace(options, method=own_name(options.method, "method", _METHODS))
    check_number(options.confidence_level, "--confidence-level", 0, 1)
    if options.report:
        check_output(options.report, "report", options.logs, None)

    with watched(options.progress) as stages, warnings.catch_warnings():
        warnings.simplefilter("ignore", EvaluationWarning)  # Each is among the diagnostics, which are shown.

        def progress(done: int, total: int) -> None:
            stages.append(f"Evaluated {done} of {total}")

        evaluation = evaluate(**keywords_of(options), progress=progress) if options.logs else _demonstration(options)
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
