"""The default estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from .._logs.action_features import ByAction
from .._ratios.request import TargetLike
from .._scores.regression import SHAPES, BinnedRegression
from .._scores.smoothing import smoothing_of
from .._statistics.averagings import Smoothed
from .._statistics.fit import PerStratum, T, per_stratum
from .._statistics.pseudo_outcomes import Metric
from .._units.sampling import BehaviorLike, Sampling
from .._units.setting import Setting
from .base import Combination, OffPolicyEstimator, RewardModel, fit_of


def _table(regression: BinnedRegression) -> pd.DataFrame:
    bands = regression.bands
    columns = {
        "ratio": regression.ratio,
        "rows": bands.count.astype(int),
        "logged_share": bands.w / bands.n,
        "share": regression.share,
        "mean_reward": bands.center + bands.scale * bands.z / bands.count,
        "smoothed_reward": bands.center + bands.scale * regression.reward,
    }
    return pd.DataFrame(columns).rename_axis("band")


class AdaptiveEstimator(OffPolicyEstimator):
    """The default estimate. It has the least error on average in our benchmarks, and is biased where overlap is poor.

    It is a heuristic of our own. It models the reward as a smooth function of the log importance weight, so that the
    few heavy rows borrow from their neighbours, and it uses that the weights average 1 to place any that the log
    misses. Where many rows share the weight, as in a randomised trial, the smoothing fades and the self-normalised
    estimate is left. The result is deterministic, independent of row order, and inside the logged rewards' range.

    Parameters
    ----------
    {shared}

    Attributes
    ----------
    profile_ : data frame
        Per band of ratios: its rows, its share of the weight as logged and as used, and its reward as
        logged and as smoothed.
    shape_weights_ : dict
        The posterior probability of each shape: "drift", "trend" and "jumps".
    amplitude_ : float
        How far reward moves per unit of log ratio, as a share of the rewards' variance.
        With episodes, slates or per-source behaviours, each attribute is a dict by step, position or source.

    See Also
    --------
    evaluate : The same estimate in one call, with a recommendation.
    LREstimator : Plain and self-normalised importance sampling.
    TruLREstimator : The paper's truncated estimate.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> ratios, clicks = rng.lognormal(-2, 2, 5000), rng.random(5000) < 0.3
    >>> round(AdaptiveEstimator().fit(ratios, clicks).estimate(), 1)
    0.3
    """

    def __init__(
        self,
        *,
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
        self.target, self.behavior, self.combine, self.setting = target, behavior, combine, setting
        self.reward_model, self.reward_range, self.reward_norm = reward_model, reward_range, reward_norm
        self.max_ratio, self.max_mean_reward, self.max_group_size = max_ratio, max_mean_reward, max_group_size
        self.alpha, self.p, self.delta, self.divergence = alpha, p, delta, divergence
        self.statistic, self.unseen_reward, self.action_features = statistic, unseen_reward, action_features
        self.log_ratios, self.unnormalized = log_ratios, unnormalized

    def _averaging(self) -> Smoothed:
        return Smoothed(self._paper())

    def _sampling(self) -> Sampling:
        return replace(super()._sampling(), prefers_a_model=True)

    def _shown(self, show: Callable[[BinnedRegression], T]) -> PerStratum[T]:
        sample = fit_of(self).sample
        return per_stratum(sample, [show(regression) for regression in smoothing_of(sample).final])

    @property
    def profile_(self) -> PerStratum[pd.DataFrame]:
        return self._shown(_table)

    @property
    def amplitude_(self) -> PerStratum[float]:
        return self._shown(lambda regression: regression.posterior.amplitude)

    @property
    def shape_weights_(self) -> PerStratum[dict[str, float]]:
        return self._shown(
            lambda regression: dict(zip(SHAPES, regression.posterior.shape_weights.tolist(), strict=True))
        )
