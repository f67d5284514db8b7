"""What the log so far has settled: which candidates are ruled out, and whether one has won."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._checks import EvaluationWarning, check_range
from .._estimators.adaptive_estimator import AdaptiveEstimator
from .._grades import Certainty
from .._inference.interval import APPROXIMATE
from .._labels import examples
from .._notes import Option
from .._questions.compare import compare
from .._ratios.policy import Policy
from .._samples.sample import Range
from .._text import plain
from .._types import Array, Record
from .history import History
from .sequential import Contrast, is_proven_better, is_ruled_out

_RANGE = Option("reward_range")


@dataclass(frozen=True)
class Stopping:
    """The rules of the test. They must stay the same from one look to the next."""

    confidence_level: float
    reward_range: Range | None
    greater_is_better: bool
    min_lift: float


@dataclass(frozen=True)
class Standing:
    winner: Hashable | None = None
    ruled_out: list[Hashable] = field(default_factory=list)
    stop: bool = False
    sentences: list[str] = field(default_factory=list)


def _range_of(rewards: Array, stated: Range | None) -> tuple[Range, bool]:
    """With whether it is known, and not only what the log happens to show."""
    if stated is None:
        is_binary = bool(np.isin(rewards, (0, 1)).all())
        return (0.0, 1.0) if is_binary else (rewards.min(), rewards.min() + (np.ptp(rewards) or 1)), is_binary
    low, high = check_range(stated, "reward_range")
    if (outside := np.flatnonzero((rewards < low) | (rewards > high))).size:
        raise ValueError(
            f"The reward {plain(rewards[outside[0]], 6)} at row {outside[0]} is outside {_RANGE} ({plain(low, 6)} to "
            f"{plain(high, 6)}). "
            "Widen the range, or correct that row."
        )
    return (low, high), True


def _checked(history: History, baseline: Policy, leaders: Mapping[Hashable, Policy], rules: Stopping) -> Record:
    """The best leader's row from `compare`, which checks the log against the assumptions."""
    numbered: dict[Hashable, Policy] = {"baseline": baseline, **dict(enumerate(leaders.values()))}
    with warnings.catch_warnings(action="ignore", category=EvaluationWarning):  # The caveat says the same.
        table = compare(
            numbered,
            history.contexts.X,
            history.frame(),
            estimator=AdaptiveEstimator(reward_range=rules.reward_range),
            baseline="baseline",
            time=history.time,
        ).drop(index="baseline")
    best = int(np.argmax(table["lift"] * (1 if rules.greater_is_better else -1)))
    return table.iloc[best].to_dict() | {"name": list(leaders)[best]}


def _uncovered(contrasts: Mapping[Hashable, Contrast], history: History) -> list[str]:
    if history.logger is None:
        return ["The log lacks every action's probability, so the test on it is weak. Log what sample returns."]
    shares = {name: 1 - each.is_covered.mean() for name, each in contrasts.items()}
    if not (names := [name for name, share in shares.items() if share]):
        return []
    return [
        f"In up to {max(shares.values()):.1%} of the rows the logger could not show where {examples(names)} and the "
        "baseline differ, which holds back the test for good. Pass only rows that were logged with a design."
    ]


def standing_of(
    history: History,
    baseline: Policy,
    candidates: Mapping[Hashable, Policy],
    contrasts: Mapping[Hashable, Contrast],
    rules: Stopping,
) -> Standing:
    """The candidates share the tail probability on each side."""
    (low, high), is_bounded = _range_of(history.rewards, rules.reward_range)
    rewards = ((history.rewards - low) if rules.greater_is_better else (high - history.rewards)) / (high - low)
    rewards, tail = rewards[history.order], (1 - rules.confidence_level) / 2 / len(candidates)
    in_order = {name: Contrast(*(each[history.order] for each in contrast)) for name, contrast in contrasts.items()}
    min_lift = min(rules.min_lift / (high - low), 1)
    ruled_out = [name for name, contrast in in_order.items() if is_ruled_out(contrast, rewards, tail, min_lift)]
    left = {name: contrast for name, contrast in in_order.items() if name not in ruled_out}
    leaders = {name: candidates[name] for name, each in left.items() if is_proven_better(each, rewards, tail)}

    after, grade = f"after {rewards.size:,} rows", Certainty.of(is_bounded)
    failing = f"{grade} to gain less than {plain(rules.min_lift, 6)}" if rules.min_lift else f"{grade} worse"
    notes = [f"Ruled out, as {failing}: {examples(ruled_out)}."] * bool(ruled_out)
    notes += [] if is_bounded else [f"Rewards are not all 0 or 1, so nothing is proven. {_RANGE} gives limits."]
    if not left:
        return Standing(None, ruled_out, True, [f"Stop, and keep the baseline: no candidate is left {after}.", *notes])
    if not leaders:
        lead = f"Go on: no candidate is {grade} better than the baseline {after}."
        return Standing(None, ruled_out, False, [lead, *notes, *_uncovered(left, history)])
    best = _checked(history, baseline, leaders, rules)
    if best["caveat"] not in ("", APPROXIMATE):
        lead = (
            f"{best['name']!r} leads {after}, but the test cannot be trusted, as {best['caveat']}. compare says more."
        )
        return Standing(None, ruled_out, False, [lead, *notes])
    lead = (
        f"Stop: {best['name']!r} is {grade} better than the baseline {after}, by about {plain(abs(best['lift']), 2)}."
    )
    rivals = ["It is not shown to be better than the other candidates that are left."] * (len(left) > 1)
    return Standing(best["name"], ruled_out, True, [lead, *rivals, *notes])
