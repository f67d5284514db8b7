"""`design_logger`: from candidates, contexts and any log so far, to the next logger."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import overload

import numpy as np
import pandas as pd

from .._checks import check_number, suggest
from .._columns.eager import as_frame
from .._columns.names import means_uniform
from .._keywords import checks_keywords
from .._labels import union
from .._lazy.lazy_log import LazyLog
from .._logs.contexts import Contexts
from .._logs.offers import Eligible, contexts_to_act_in
from .._progress import shows_progress
from .._questions.candidates import Baseline, Candidates, named_candidates
from .._ratios.densities import Distribution, is_density
from .._ratios.policies import UniformPolicy
from .._ratios.policy import Policy, actions_in, unwrapped
from .._samples.sample import Range
from .._types import Features, Labels
from .allocation import allocate, mixture_share, solve
from .history import OUTCOMES, History, PastLog
from .policies import DesignedPolicy, Members, as_member
from .power import Planning
from .result import LoggerDesign
from .samplers import SamplerDesign, design_sampler
from .standing import Standing, Stopping, standing_of
from .variances import RewardVariances, learn_variances
from .ways import Solved, compare_ways

_MOST_CELLS = 4_000_000
"""Contexts times actions times candidates. Beyond that, the design is solved on a random sample of the contexts."""
_FEWEST_CONTEXTS = 5000


def _as_features(X: Features | LazyLog) -> Features:
    """A log may stand for its contexts."""
    frame = X.collect() if isinstance(X, LazyLog) else as_frame(X) if isinstance(X, dict) else X
    if isinstance(frame, pd.DataFrame) and {"action", "reward"} <= set(frame.columns):
        return frame.drop(columns=[name for name in frame if str(name).partition("[")[0] in OUTCOMES])
    return frame


def _split(candidates: Candidates, baseline: Baseline) -> tuple[object, dict[Hashable, object]]:
    reference: object
    named = dict[Hashable, object](named_candidates(candidates))
    if isinstance(baseline, Policy):
        reference, named = baseline, {name: each for name, each in named.items() if each is not baseline}
    elif baseline in named:
        reference = named.pop(baseline)
    else:
        raise ValueError(
            f"The baseline {baseline!r} is not among the candidates, {list(named)}.{suggest(baseline, named)}"
        )
    if not named:
        raise ValueError("The baseline is the only candidate. Add one to tell from it.")
    return reference, named


def _members(
    candidates: Candidates, baseline: Baseline, X: Features, eligible: Eligible | None
) -> tuple[Policy, dict[Hashable, Policy], Contexts, pd.Index]:
    """The baseline, the other candidates, the contexts with their offers, and all the actions."""
    (reference, others), bare = _split(candidates, baseline), contexts_to_act_in(X, None, lambda _: pd.Index([]))
    if not bare.n:
        raise ValueError("X has no rows. Pass contexts like those to come.")
    given, columns = [("baseline", reference), *others.items()], X.columns if isinstance(X, pd.DataFrame) else ()
    policies = [None if means_uniform(each, columns) else as_member(name, each, bare) for name, each in given]
    if not any(policies):
        raise ValueError('"uniform" spreads over the actions of the other policies, and there are none. Add one.')
    actions = union(*(actions_in(policy, bare) for policy in policies if policy))
    contexts = contexts_to_act_in(X, eligible, lambda _: actions)
    actions = actions if contexts.offered is None else union(actions, contexts.offered.columns)
    first, *rest = (policy or UniformPolicy(actions.tolist()) for policy in policies)
    return first, dict(zip(others, rest, strict=True)), contexts, actions


def _sampled(contexts: Contexts, cells_in_row: int) -> Contexts:
    if contexts.n <= (most := max(_MOST_CELLS // cells_in_row, _FEWEST_CONTEXTS)):
        return contexts
    return contexts.subset(np.sort(np.random.default_rng(0).choice(contexts.n, most, replace=False)))


def _densities(candidates: Candidates, baseline: object) -> dict[Hashable, Distribution]:
    """Empty unless the candidates are densities. A baseline that is given as a density joins them."""
    named = dict[Hashable, object](named_candidates(candidates))
    if is_density(baseline) and not any(each is baseline for each in named.values()):
        named["baseline"] = baseline
    densities = {name: each for name, each in named.items() if is_density(each)}
    if densities and len(densities) < len(named):
        raise ValueError("Some candidates are densities and others are policies. Design for each kind apart.")
    return densities


def _for_densities(
    densities: dict[Hashable, Distribution],
    baseline: object,
    budget: float | None,
    floor: float,
    alpha: float,
    log: PastLog | None,
) -> SamplerDesign:
    if log is not None:
        raise ValueError("A mixture of densities is designed from the densities alone. Leave log out.")
    if is_density(baseline):
        baseline = next(name for name, each in densities.items() if each is baseline)
    elif baseline is not None and baseline not in densities:
        raise ValueError(f"The baseline {baseline!r} is not among the candidates, {list(densities)}.")
    budget = 1.0 if budget is None else check_number(budget, "budget", 0, 1, "]")
    if baseline is None and budget < 1:
        raise ValueError("budget is the share of draws that may come from others than the baseline. Name a baseline.")
    floor = check_number(floor, f"With {len(densities)} densities, floor", 0, 1 / len(densities), "[")
    return design_sampler(densities, check_number(alpha, "alpha", 1, 20, "]"), floor, baseline, budget)


@overload
def design_logger(
    candidates: Candidates,
    X: None = None,
    *,
    baseline: Baseline = None,
    budget: float | None = None,
    floor: float = 0.0,
    alpha: float = 2.0,
) -> SamplerDesign: ...


@overload
def design_logger(
    candidates: Candidates,
    X: Features | LazyLog,
    *,
    baseline: Baseline,
    budget: float,
    log: PastLog | None = None,
    floor: float = 0.0,
    eligible: Eligible | None = None,
    time: str | Labels | None = None,
    confidence_level: float = 0.95,
    reward_range: Range | None = None,
    greater_is_better: bool = True,
    min_lift: float = 0.0,
) -> LoggerDesign: ...


@checks_keywords()
@shows_progress("Designing")
def design_logger(
    candidates: Candidates,
    X: Features | LazyLog | None = None,
    *,
    baseline: Baseline = None,
    budget: float | None = None,
    log: PastLog | None = None,
    floor: float = 0.0,
    eligible: Eligible | None = None,
    time: str | Labels | None = None,
    confidence_level: float = 0.95,
    reward_range: Range | None = None,
    greater_is_better: bool = True,
    min_lift: float = 0.0,
    alpha: float = 2.0,
) -> LoggerDesign | SamplerDesign:
    """The logging policy that tells the candidates from the baseline soonest, within a budget of changed decisions.

    It minimises the largest variance of a candidate's lift: the mean of the sum over the actions of
    variance * (candidate - baseline)^2 / logger.

    Given densities, it returns the mixture of them that minimises the worst I_alpha. Its `policy` is the density
    to draw from, with `shares` and `divergences` for each candidate. Densities need no X. A baseline, if there is one,
    keeps all but the `budget` of the draws, and `floor` is the least share of each.

    Parameters
    ----------
    candidates : dict from name to policy or density, or a list of them
        A string is "uniform", or names a column of X with the chosen actions, or with every action's probability.
    X : contexts like those to come
    baseline : a candidate's name, or a policy
        The policy in use.
    budget : float above 0, and at most 1
        The mean share of decisions that may differ from the baseline's.
    log : data frame, or (contexts, data frame), optional
        The log so far, in order of time. Its contexts are X, unless it holds X's columns itself. It gives the rewards'
        variances, and a test that may be repeated at will drops candidates and says when to stop.
    floor : float, default 0
        The least probability of every action on offer, for the sake of candidates that do not exist yet.
    eligible : optional
        The actions on offer in X, as for a policy's `sample`.
    time : column name or array, optional
        Puts the log's rows in order.
    confidence_level, reward_range, greater_is_better : as for `compare` and its estimator
    min_lift : float, default 0
        In units of reward. A candidate that is proven to gain less is ruled out, so that a tie ends too.
    alpha : float above 1, default 2
        For densities: the exponent of I_alpha. At 2, it is the rows over the effective sample size.

    See Also
    --------
    evaluate : Compares the candidates on the log that the design has made.

    Examples
    --------
    >>> X = pd.DataFrame({"old": ["app"] * 4, "new": ["app", "app", "app", "post"]})
    >>> design = design_logger(["old", "new"], X, baseline="old", budget=0.05)
    >>> design.policy.predict_proba(X.tail(2)).round(2)
       app  post
    0  1.0   0.0
    1  0.8   0.2
    """
    baseline = unwrapped(baseline)
    if densities := _densities(candidates, baseline):
        return _for_densities(densities, baseline, budget, floor, alpha, log)
    if X is None or baseline is None or budget is None:
        raise ValueError("To design a logging policy, pass X, the contexts to come, with a baseline and a budget.")
    budget, X = check_number(budget, "budget", 0, 1, "]"), _as_features(X)
    level = check_number(confidence_level, "confidence_level", 0, 1)
    rules = Stopping(level, reward_range, bool(greater_is_better), check_number(min_lift, "min_lift", 0, closed="["))
    reference, others, contexts, actions = _members(candidates, baseline, X, eligible)
    history = None if log is None else History.of(log, contexts, eligible, actions, time)
    actions = actions if history is None else union(actions, history.contexts.coded("action")[1])
    floor = check_number(floor, f"With {len(actions)} actions, floor", 0, 1 / len(actions), "[")
    standing, contrasts = Standing(), {}
    if history is not None:
        contrasts = dict(zip(others, history.contrasts(reference, list(others.values()), len(actions)), strict=True))
        standing = standing_of(history, reference, others, contrasts, rules)

    left = [name for name in others if name not in standing.ruled_out]
    members = Members(reference, [others[name] for name in left], actions, floor, RewardVariances())
    if not left:
        nothing = pd.DataFrame(columns=["rows", "changed", "reward_given_up"], dtype=float)
        return LoggerDesign(DesignedPolicy(members, None), nothing, standing, None)
    contexts = _sampled(contexts, len(actions) * len(left))
    actions, problem = members.problem(contexts)
    if not problem.loads.any():
        raise ValueError("No candidate differs from the baseline in these contexts. Pass more contexts, or others.")
    if history is not None:
        relevance = history.relevance([contrasts[name] for name in left], mixture_share(problem, budget))
        members = replace(members, variances=learn_variances(history.contexts, history.rewards, relevance))
        problem = replace(problem, variances=members.variances(contexts, actions))

    solved = Solved(members, contexts, actions, problem, solve(problem, budget), budget)
    logger, tail = allocate(problem, solved.solution), (1 - level) / 2 / len(others)
    return LoggerDesign(
        DesignedPolicy(members, solved.solution),
        compare_ways(solved, history, 1 if greater_is_better else -1),
        standing,
        Planning.of(problem, logger, tail, None if history is None else history.rewards),
    )
