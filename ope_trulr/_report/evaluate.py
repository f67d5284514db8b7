"""The front door: one call from a table or a file to a recommendation."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeAlias, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._columns.opening import Source as Readable
from .._decisions.outcomes import Directions, Margins, Outcomes, listed_outcomes
from .._estimators.base import RewardModel
from .._estimators.named import Estimator, EstimatorOptions, Estimators
from .._estimators.weighted_estimators import LREstimator, TruLREstimator
from .._keywords import checks_keywords
from .._lazy.lazy_log import LazyLog
from .._lazy.read_options import ReadOptions
from .._lazy.reading import scan_log
from .._logs.roles import Choice
from .._logs.scan import JOINED
from .._notes import taking_keywords_of
from .._progress import shows_progress
from .._questions.arguments import is_paths, sorted_arguments
from .._questions.candidates import Baseline, Candidates, named_candidates
from .._questions.posing import Call, SettingFor, pose
from .._questions.question import Scope
from .._questions.route import answer
from .._statistics.intervals import Method
from .._statistics.pseudo_outcomes import Metric
from .._times import Moment
from .._types import Features, Labels, Record
from .._units.sampling import BehaviorLike
from .._units.setting import Setting
from .._units.source import LogLike
from .entry import entries_of
from .evaluation import Evaluation
from .summary import Summary

P = ParamSpec("P")
AnyLog: TypeAlias = LogLike | Readable

_IN_PLACE_OF_FLAGS = {
    "target_always": 'Pass the action as a candidate, as in evaluate(["B"], log).',
    "target_action": 'Pass DeterministicPolicy("column") as a candidate.',
    "target_table": "Pass read_policy(path) as a candidate.",
    "estimate_propensity": "Pass behavior=EstimatedPolicy(), with contexts.",
    "lower_is_better": "Pass greater_is_better=False.",
    "cost": 'List it in outcomes, with greater_is_better={"column": False}.',
    "control": "Did you mean 'baseline'?",
    "treatment": "Did you mean 'action'?",
    "covariates": "Pass contexts, with a reward_model.",
    "report": "Call write_report(path) on the result.",
    "verbose": "Call show(verbose=True) on the result.",
    **dict.fromkeys(["predicted", "expected"], "Pass reward_model=Predictions(predicted, expected)."),
    "horizon": "Pass it to a ReplayPolicy, or to setting=Episodes(...).",
    "replay": "Pass ReplayPolicy(learner, horizon=...) as a candidate.",
    **dict.fromkeys(["batch_size", "ratio_cap", "shuffles", "n_jobs"], "Pass it to a ReplayPolicy."),
    **dict.fromkeys(["discount", "return_range", "ratios"], "Pass it to setting=Episodes(...) or Slates."),
    **dict.fromkeys(["action_range", "bandwidth"], "Pass it to setting=ContinuousActions(...)."),
    "target_score": 'Pass RankingPolicy("column") as a candidate.',
    "logger_score": 'Pass behavior=RankingPolicy("column").',
    "temperature": "Pass it to a RankingPolicy or a SoftmaxPolicy.",
    **dict.fromkeys(["examination", "clicks", "same_query"], "Pass it to setting=Rankings(...)."),
    "category": 'Pass setting=MarginalActions("column").',
}


class _Options(ReadOptions, EstimatorOptions, total=False):
    pass


def _log_may_come_first(function: Callable[P, Evaluation]) -> Callable[P, Evaluation]:
    """As in evaluate(log, candidates=...), which Python would refuse."""

    @functools.wraps(function)
    def reordered(*args: P.args, **kwargs: P.kwargs) -> Evaluation:
        if args and "candidates" in kwargs:
            return cast(Callable[..., Evaluation], function)(kwargs.pop("candidates"), *args, **kwargs)
        return function(*args, **kwargs)

    return reordered


def _given(**keywords: object) -> Record:
    return {name: value for name, value in keywords.items() if value is not None}


@checks_keywords(scan_log, TruLREstimator, LREstimator, remedies=_IN_PLACE_OF_FLAGS)
@_log_may_come_first
@shows_progress("Evaluating")
def evaluate(
    candidates: Candidates | AnyLog | None = None,
    X: Features | AnyLog | Candidates | None = None,
    y: AnyLog | None = None,
    *,
    reward: Choice | Metric | Sequence[str | Metric] | ArrayLike = None,
    action: Choice | Labels = None,
    propensity: Choice | Mapping[Any, float] | ArrayLike = None,
    target: Candidates | None = None,
    baseline: Baseline = None,
    outcomes: Outcomes = None,
    greater_is_better: Directions = True,
    margins: Margins = None,
    by: str | Sequence[str] | None = None,
    bins: int | None = None,
    groups: str | Labels | None = None,
    time: str | Labels | None = None,
    before: Moment | None = None,
    confidence_level: float = 0.95,
    method: Method = "auto",
    estimator: Estimator | Estimators | None = None,
    estimators: Estimators | None = None,
    contexts: str | Sequence[str] = (),
    behavior: BehaviorLike | None = None,
    setting: Setting | SettingFor | None = None,
    reward_model: RewardModel | None = None,
    reward_range: tuple[float, float] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Unpack[_Options],
) -> Evaluation:
    """Tell whether to ship a candidate, from a table or a file. It answers all that the command line can ask.

    Call it as `evaluate(candidates, log)`, as `evaluate(candidates, X, log)` with contexts in X, or for a trial as
    `evaluate(log, baseline="control")`. A file or a lazy frame stays on its engine where it can.

    Parameters
    ----------
    candidates : dict from name to candidate, list of candidates, or one candidate
        A candidate is a policy, a fitted `PolicyLearner` or classifier, a density, "uniform", an array of actions or of
        ratios, the name of a column with its probability of each logged action, or else an action. A bandit that learns
        goes in a `ReplayPolicy`. With no candidates, they are the log's columns with a usual name such as `target`, or
        else every action but the `baseline`.
    X, y : the log alone, or contexts and the log
        The log is a path, a list of paths, any data frame, or a `LazyLog`.
    reward, action, propensity : str, optional
        Their columns, as for `read_log`. Usual names are found unasked. For equal arms, pass `propensity="uniform"`.
        Each may also be an array. A list of names as `reward` is the goal and then its guardrails.
    target : optional
        Further candidates, as `read_log` or an estimator takes them.
    baseline : a candidate's name, or a candidate, optional
        Lifts are over this, paired row by row, and not over the logging policy.
    outcomes : list of columns and metrics, optional
        First the goal, then any guardrails. A `reward` that is named, and is not among them, is the goal.
    greater_is_better : bool, or dict of them by outcome, default True
        False for a cost.
    margins : dict by outcome, or one margin for every guardrail, optional
        The relative harm that is tolerated, such as 0.02 or "2%".
    by : str or list of str, optional
        Give results for each value of this column, or each combination of these. Lifts are
        corrected for all segments at once. A measurement with many values, such as age, is cut into five bins.
    bins : int, optional
        Cut each numeric column of `by` into about so many bins of like size. With 0, none is cut.
    groups, time, confidence_level, method :
        As for an estimator's `interval`.
    before : number or date, optional
        Use only the rows whose `time` is earlier, as where the latest rewards have not come in.
    estimator : estimator, or "adaptive", "lr", "snips" or "trulr", default "adaptive"
    estimators : list or dict of those, or "all", optional
        In its place. Grades use the one named "adaptive", or else the first.
    contexts : list of columns, optional
        Where the log is passed alone: take these of its columns as X.
    behavior, reward_model, reward_range :
        As for `AdaptiveEstimator`. With no propensities, pass `behavior=EstimatedPolicy()`. A `reward_model` may be
        "linear", "forest" or "boosting".
    setting : Episodes, Slates, Rankings, ContinuousActions or MarginalActions, optional
        By default, what a `RankingPolicy`, `episode`, `slate`, `continuous` or the log's format implies. For a file, it
        may also be a function from the opened `LazyLog` to the setting.
    progress : function, optional
        Called with the number of results so far, and the number in all.
    **options
        Any other keyword of `read_log`, such as `count` or `drop_invalid`, or of an estimator, such as `max_ratio`.
        `action_features` may be a file.

    Returns
    -------
    Evaluation

    See Also
    --------
    read_log : What each of the reader's keywords means.
    AdaptiveEstimator : What each of the estimators' keywords means, and the same estimate for pipelines.
    PolicyLearner : Learns a candidate from the log.

    Examples
    --------
    >>> trial = pd.DataFrame({"arm": ["old", "new"] * 200, "bought": [0, 1, 0, 0] * 100})
    >>> evaluate(trial, reward="bought", propensity="uniform", baseline="old").recommendation.headline
    'Ship new'
    """
    if estimator is not None and estimators is not None:
        raise ValueError("estimator and estimators do not combine. List them all in estimators.")
    if isinstance(reward, list | tuple) and reward and all(isinstance(each, str | Metric) for each in reward):
        reward, outcomes = reward[0], [*reward[1:], *listed_outcomes(outcomes)]
    if candidates is None and X is None and y is None and np.ndim(cast(ArrayLike, reward)) == 1:
        X = pd.DataFrame({"reward": np.asarray(reward)})
    given, passed = sorted_arguments(candidates, X, y, baseline)
    named = {} if given is None else named_candidates(cast(Candidates, given))
    columns = None
    if is_paths(target) and is_paths(passed.log):
        columns = [target] if isinstance(target, str) else target
    elif target is not None:
        named = named_candidates(target) | named

    reading = _given(reward=str(reward) if isinstance(reward, Metric) else reward, action=action, propensity=propensity)
    reading |= _given(
        target=columns, **{name: each for name, each in options.items() if name in ReadOptions.__annotations__}
    )
    shared = _given(behavior=behavior, reward_model=reward_model, reward_range=reward_range)
    shared |= _given(**{name: each for name, each in options.items() if name in EstimatorOptions.__annotations__})
    call = Call(
        candidates=named,
        baseline=baseline,
        passed=passed,
        reading=reading,
        estimators=estimator if estimators is None else estimators,
        shared=shared,
        setting=setting,
        outcomes=outcomes,
        directions=greater_is_better,
        margins=margins,
        confidence_level=confidence_level,
        method=method,
        groups=groups,
        time=time,
        scope=Scope.of(by, bins, contexts, before),
    )
    with taking_keywords_of(None if isinstance(passed.log, LazyLog) else "read_log"):
        question, source = pose(call)
        found = answer(question, source, progress)
    summary = Summary(
        whole=entries_of(found.overall),
        in_segments=entries_of(found.in_segments),
        reading=found.reading,
        notes=found.reading.notes + found.notes,
        by=JOINED.join(question.scope.by) or None,
    )
    return Evaluation(summary)
