"""The estimators that one call asks for: by name or as objects, with keywords that they share."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, TypeAlias, TypedDict

from .._aliases import DOUBLY_ROBUST, own_name, spelt
from .._columns.formats.paths import Location
from .._logs.action_features import ByAction
from .._notes import Option
from .._statistics.pseudo_outcomes import Metric
from .._types import Record
from .adaptive_estimator import AdaptiveEstimator
from .base import Combination, OffPolicyEstimator
from .weighted_estimators import Boundary, LREstimator, Rule, TruLREstimator

EstimatorName: TypeAlias = Literal["adaptive", "lr", "snips", "trulr", "ips", "ipw", "dr", "aipw"]
Estimator: TypeAlias = OffPolicyEstimator | EstimatorName
Estimators: TypeAlias = Mapping[str, Estimator] | Sequence[Estimator] | Literal["all"]

_BY_NAME: dict[str, Callable[[], OffPolicyEstimator]] = {
    "adaptive": AdaptiveEstimator,
    "lr": LREstimator,
    "snips": partial(LREstimator, normalize=True),
    "trulr": TruLREstimator,
}
_TAKE_SIGNED_RATIOS = ("lr", "snips")


class EstimatorOptions(TypedDict, total=False):
    """The estimators' keywords that `evaluate` does not spell out."""

    statistic: Metric | None
    combine: Combination
    action_features: ByAction | Location | None
    max_ratio: float | None
    max_mean_reward: float | None
    max_group_size: int | None
    unseen_reward: float | None
    log_ratios: bool
    unnormalized: bool
    alpha: float | None
    p: float | None
    delta: float
    divergence: float | None
    reward_norm: float | None
    boundary: Boundary
    bernstein_b: float | None
    normalize: bool
    rule: Rule | None
    rule_parameter: float | None


def _all_that_apply(keywords: Record, signed: bool) -> list[str]:
    """Normalising and `unseen_reward` both say what unseen weight earns."""
    names = _TAKE_SIGNED_RATIOS if signed else _BY_NAME
    return [name for name in names if name != "snips" or keywords.get("unseen_reward") is None]


def _named(given: object, keywords: Record) -> tuple[str, OffPolicyEstimator]:
    if isinstance(given, OffPolicyEstimator):
        is_snips = isinstance(given, LREstimator) and given.normalize
        return "snips" if is_snips else type(given).__name__.removesuffix("Estimator").lower(), given
    if not isinstance(given, str):
        raise ValueError(
            f"An estimator is an object such as AdaptiveEstimator(), or one of the names {list(_BY_NAME)}; got "
            f"{given!r}. Pass a model of the reward as reward_model."
        )
    if spelt(given) in DOUBLY_ROBUST and keywords.get("reward_model") is None and keywords.get("behavior") is None:
        raise ValueError(
            f"{Option('estimator', given)} needs a model of the reward. Add {Option('reward_model', 'linear')}, with "
            f"{Option('contexts')}."
        )
    name = own_name(given, "estimator", _BY_NAME)
    return name, _BY_NAME[name]()


def _by_name(asked: Estimator | Estimators | None, keywords: Record, signed: bool) -> dict[str, OffPolicyEstimator]:
    if isinstance(asked, Mapping):
        return {name: _named(each, keywords)[1] for name, each in asked.items()}
    listed: Sequence[object]
    if asked is None:
        listed = _all_that_apply(keywords, signed)[:1]
    elif asked == "all":
        listed = _all_that_apply(keywords, signed)
    else:
        listed = asked if isinstance(asked, list | tuple) else [asked]
    named = dict(_named(each, keywords) for each in listed)
    if len(named) < len(listed) and not all(isinstance(each, str) for each in listed):
        raise ValueError(f"Two estimators would have the same name among {list(named)}. Pass a dict of them by name.")
    return named


def estimators_for(
    asked: Estimator | Estimators | None, keywords: Record, signed: bool = False
) -> dict[str, OffPolicyEstimator]:
    """Each gets those `keywords` that it has. They share the very objects, and so the work on the log.

    `signed` says that ratios may be negative, which not every estimator allows.
    """
    if isinstance(alpha := keywords.get("alpha"), float) and 0 < alpha < 1:
        raise ValueError(
            f"alpha is the paper's exponent, above 1. For a test's level, pass confidence_level={1 - alpha:g}."
        )
    named, unused = _by_name(asked, keywords, signed), set(keywords)
    if not named:
        raise ValueError(f"estimators must be a list or a dict of estimators, with at least one; got {asked!r}.")
    completed = {}
    for name, estimator in named.items():
        own = {keyword: keywords[keyword] for keyword in estimator.get_params(deep=False) if keyword in keywords}
        completed[name] = copy.copy(estimator).set_params(**own)
        unused -= set(own)
    for keyword in sorted(unused):
        owner = next(name for name, make in _BY_NAME.items() if keyword in make().get_params())
        raise ValueError(f"{keyword} belongs to another estimator. Add {Option('estimator', owner)}.")
    return completed
