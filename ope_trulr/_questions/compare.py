"""Comparing candidates with the logging policy or with one another, and choosing among them."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from .._decisions.outcomes import Directions, Margins, Outcomes, outcomes_of
from .._decisions.records import as_table
from .._estimators.named import Estimator, estimators_for
from .._keywords import checks_keywords
from .._progress import shows_progress
from .._ranking import rank
from .._statistics.intervals import Method
from .._types import Features, Labels
from .._units.memory import source_of
from .._units.reading import Passed
from .._units.source import LogLike
from .answered import Answered, contenders_from
from .candidates import Baseline, Candidates, field_in, named_candidates
from .question import Question, shared_statistic, specs_of
from .route import answer

_FOR_EVALUATE = dict.fromkeys(
    ["reward", "action", "propensity", "by", "contexts", "behavior", "setting", "reward_model", "reward_range"],
    "Call evaluate, which takes it.",
)


@checks_keywords(remedies=_FOR_EVALUATE)
@shows_progress("Comparing")
def compare(
    candidates: Candidates,
    X: Features | LogLike | None = None,
    y: LogLike | None = None,
    *,
    estimator: Estimator | None = None,
    confidence_level: float = 0.95,
    method: Method = "auto",
    groups: str | Labels | None = None,
    time: str | Labels | None = None,
    baseline: Baseline = None,
    outcomes: Outcomes = None,
    greater_is_better: Directions = True,
    margins: Margins = None,
) -> pd.DataFrame:
    """Evaluate several candidates on one log, each against the logging policy or a baseline.

    Parameters
    ----------
    candidates : dict from name to target, list of targets, or one target
        A target is anything that an estimator's `target` takes, an action, or an array with an action or a likelihood
        ratio for each row.
    X, y : as for `fit`
    estimator : estimator or its name, default AdaptiveEstimator()
        Its other parameters, such as `behavior` or `reward_range`, apply to every candidate.
    confidence_level, method, groups, time : as for `interval`
    baseline : a candidate's name, or a target, optional
        Lifts are over this, paired row by row, and not over the logging policy.
    outcomes : list of columns and metrics, optional
        Judge by each of these in place of `reward`: first the goal, then any guardrails. The table then has a
        row per candidate and outcome. A metric is a `RatioMetric`, `Quantile` or `CVaR`, or its name.
    greater_is_better : bool, or dict of them by outcome, default True
        False for a cost. Values and lifts keep their sign.
    margins : dict by outcome, optional
        The relative harm that is tolerated in each guardrail, such as 0.02 or "2%". The column `safety` grades
        whether more is ruled out. Margins state a ship rule, so the intervals are not corrected for the number
        of outcomes.

    Returns
    -------
    A data frame with a row per candidate. Read `summary` first: its `grade` ("proven better", "likely worse",
    "can't tell", ...), the `relative_lift` with its interval, and the `rows_needed` to know more. It rests on the
    `assumptions`. `value`, `low` and `high` are the candidate's own. `lift` is absolute, in the reward's units, and
    `lift_low` and `lift_high` hold for all rows at once. docs/decisions.md has every column.

    See Also
    --------
    evaluate : The same from a raw table or a file, with a recommendation and a report.
    select : The best candidate in this table.

    Examples
    --------
    >>> log = pd.DataFrame({"reward": [1, 0] * 100, "propensity": 0.5, "new": [0.9, 0.1] * 100})
    >>> compare(["new"], log)[["value", "lift", "grade"]].round(1)  # doctest: +NORMALIZE_WHITESPACE
               value  lift          grade
    candidate
    new          0.9   0.4  proven better
    """
    estimators = estimators_for({"": estimator or "adaptive"}, {})
    asked = outcomes_of(outcomes, greater_is_better, margins, shared_statistic(estimators))
    specs, source = specs_of(estimators), source_of(Passed(X, y))
    field = field_in(source, named_candidates(candidates), baseline)
    found = answer(
        Question(field.candidates, specs, asked, field.baseline, confidence_level, method, groups, time), source
    )
    table = as_table(found.overall, ["candidate"] if outcomes is None else ["candidate", "outcome"])
    if found.notes:
        table.attrs["notes"] = found.notes
    return table


def select(comparison: Answered | pd.DataFrame) -> Hashable:
    """The name of the best candidate from `evaluate` or `compare`. Where the recommendation is to ship, it is that one.

    Candidates that are better on the goal and safe on every guardrail come first, the proven before the likely, and
    then by the lower bound of the lift. Where none is better, it is the safest: that with the highest lower bound on
    its value, or for a cost the lowest upper bound. Whether it is worth shipping is its `grade`.

    See Also
    --------
    Evaluation.recommendation : Whether to ship at all.
    """
    return rank(contenders_from(comparison))[0].name
