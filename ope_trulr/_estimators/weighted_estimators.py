"""Estimators that average rewards under a weight per row: LR, its rules, and TruLR."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal, TypeAlias

from .._checks import check_choice, check_number
from .._logs.action_features import ByAction
from .._ratios.request import TargetLike
from .._scores.rules import LEAN_ON_MODEL, NEED_MODEL, RULES, TAKE_PARAMETER
from .._statistics.averagings import Ruled, Truncated, Weighted
from .._statistics.fit import FigurePerStratum
from .._statistics.pseudo_outcomes import Metric
from .._units.sampling import BehaviorLike, Sampling
from .._units.setting import Setting
from ..theory._boundaries import BOUNDARIES
from .base import Combination, OffPolicyEstimator, RewardModel

Rule: TypeAlias = Literal["pareto", "power-mean", "log-smoothing", "cressie-read", "switch", "shrinkage", "direct"]
Boundary: TypeAlias = Literal["optimal", "simple", "moment", "bernstein", "sqrt"] | float


class LREstimator(OffPolicyEstimator):
    """The likelihood-ratio (inverse propensity) estimate, and the usual alternatives to it.

    It is also called IPS or IPW, and with a reward model AIPW. SNIPS is from Swaminathan and Joachims (2015), and the
    manual's page of sources credits each rule.

    Parameters
    ----------
    normalize : bool, default False
        Divide by the weights' sum in place of their count (SNIPS).
    rule : {"pareto", "power-mean", "log-smoothing", "cressie-read", "switch", "shrinkage", "direct"}, optional
        What to do with large ratios. "switch" and "direct" need a `reward_model`.
    rule_parameter : float, optional
        The rule's threshold or strength. Each has a default that depends on the log's size.
    {shared}

    See Also
    --------
    AdaptiveEstimator : The default, with less error where some ratios are large.
    TruLREstimator : Truncates the ratios at the paper's boundaries.

    Examples
    --------
    >>> ratios, rewards = [0.5, 0.5, 1.0, 3.0], [0, 1, 0, 1]
    >>> LREstimator().fit(ratios, rewards).estimate()
    0.875
    >>> LREstimator(normalize=True).fit(ratios, rewards).estimate()
    0.7
    """

    def __init__(
        self,
        *,
        normalize: bool = False,
        rule: Rule | None = None,
        rule_parameter: float | None = None,
        target: TargetLike = None,
        behavior: BehaviorLike | None = None,
        statistic: Metric | None = None,
        combine: Combination = "pooled",
        setting: Setting | None = None,
        reward_model: RewardModel | None = None,
        action_features: ByAction | None = None,
        reward_range: tuple[float, float] | None = None,
        max_ratio: float | None = None,
        max_mean_reward: float | None = None,
        max_group_size: int | None = None,
        alpha: float | None = None,
        p: float | None = None,
        delta: float = 0.01,
        divergence: float | None = None,
        reward_norm: float | None = None,
        log_ratios: bool = False,
        unnormalized: bool = False,
        unseen_reward: float | None = None,
    ) -> None:
        self.normalize, self.rule, self.rule_parameter = normalize, rule, rule_parameter
        self.target, self.behavior, self.combine, self.setting = target, behavior, combine, setting
        self.reward_model, self.reward_range, self.reward_norm = reward_model, reward_range, reward_norm
        self.max_ratio, self.max_mean_reward, self.max_group_size = max_ratio, max_mean_reward, max_group_size
        self.alpha, self.p, self.delta, self.divergence = alpha, p, delta, divergence
        self.statistic, self.unseen_reward, self.action_features = statistic, unseen_reward, action_features
        self.log_ratios, self.unnormalized = log_ratios, unnormalized

    def _averaging(self) -> Weighted:
        if self.rule is not None and check_choice(self.rule, "rule", RULES) in NEED_MODEL and self.reward_model is None:
            raise ValueError(f"The {self.rule!r} rule leaves rows to a model. Pass reward_model.")
        if self.rule == "direct" and self.normalize:
            raise ValueError("The 'direct' rule has no weights to normalize. Leave normalize out.")
        if self.rule_parameter is not None:
            check_number(self.rule_parameter, "rule_parameter", 0)
            if self.rule not in TAKE_PARAMETER:
                raise ValueError(f"rule_parameter belongs to the rules {TAKE_PARAMETER}; got {self.rule!r}.")
        if self.rule is None:
            return Weighted(self._paper(), self.normalize)
        return Ruled(self._paper(), self.normalize, self.rule, self.rule_parameter)

    def _sampling(self) -> Sampling:
        return replace(super()._sampling(), face_value=self.rule in LEAN_ON_MODEL, needs_events=self.rule is not None)


class TruLREstimator(OffPolicyEstimator):
    """The likelihood-ratio estimate with ratios truncated at a boundary tau.

    Parameters
    ----------
    boundary : {"optimal", "simple", "moment", "bernstein", "sqrt"} or float
        One of the paper's four, the square root of n, or a fixed threshold.
    normalize : bool, default False
        Divide by the truncated ratios' sum in place of their count.
    bernstein_b : float, optional
        b_h, for the "bernstein" boundary.
    {shared}

    Attributes
    ----------
    tau_ : float
    alpha_, p_, divergence_, log_divergence_ : float or None
        What the boundary was computed from; None for "sqrt" and a fixed threshold. Where there is a
        boundary per step, position or source, each attribute is a dict keyed by it.

    See Also
    --------
    AdaptiveEstimator : The default, which needs no boundary.
    LREstimator : The same with no truncation.
    plots.plot_boundary : The estimate against the boundary.

    References
    ----------
    Liang, Jiang and Fu, "New Bounds and Truncation Boundaries for Importance Sampling".

    Examples
    --------
    >>> from scipy import stats
    >>> behavior, target = stats.beta(90, 120), stats.beta(16, 21)
    >>> x = behavior.rvs(50_000, random_state=0)
    >>> round(TruLREstimator(alpha=1.2, target=target, behavior=behavior).fit(x, x).tau_, 2)
    818.55
    """

    tau_: FigurePerStratum
    alpha_: FigurePerStratum
    p_: FigurePerStratum
    divergence_: FigurePerStratum
    log_divergence_: FigurePerStratum

    def __init__(
        self,
        boundary: Boundary = "optimal",
        *,
        normalize: bool = False,
        bernstein_b: float | None = None,
        target: TargetLike = None,
        behavior: BehaviorLike | None = None,
        statistic: Metric | None = None,
        combine: Combination = "pooled",
        setting: Setting | None = None,
        reward_model: RewardModel | None = None,
        action_features: ByAction | None = None,
        reward_range: tuple[float, float] | None = None,
        max_ratio: float | None = None,
        max_mean_reward: float | None = None,
        max_group_size: int | None = None,
        alpha: float | None = None,
        p: float | None = None,
        delta: float = 0.01,
        divergence: float | None = None,
        reward_norm: float | None = None,
        log_ratios: bool = False,
        unnormalized: bool = False,
        unseen_reward: float | None = None,
    ) -> None:
        self.boundary, self.normalize, self.bernstein_b = boundary, normalize, bernstein_b
        self.target, self.behavior, self.combine, self.setting = target, behavior, combine, setting
        self.reward_model, self.reward_range, self.reward_norm = reward_model, reward_range, reward_norm
        self.max_ratio, self.max_mean_reward, self.max_group_size = max_ratio, max_mean_reward, max_group_size
        self.alpha, self.p, self.delta, self.divergence = alpha, p, delta, divergence
        self.statistic, self.unseen_reward, self.action_features = statistic, unseen_reward, action_features
        self.log_ratios, self.unnormalized = log_ratios, unnormalized

    def _averaging(self) -> Truncated:
        if isinstance(self.boundary, str):
            check_choice(self.boundary, "boundary", (*BOUNDARIES, "sqrt"))
        else:
            check_number(self.boundary, "boundary", 0, math.inf, "]")
        return Truncated(self._paper(self.bernstein_b), self.normalize, self.boundary)
