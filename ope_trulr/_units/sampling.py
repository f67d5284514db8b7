"""Everything that decides which sample comes from a log."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from .._logs.action_features import ByAction
from .._memo import as_key
from .._models.cross_fitting import RewardModel
from .._models.given import Predictions
from .._models.logger import EstimatedPolicy
from .._notes import Option, reading_option
from .._ratios.densities import is_density
from .._ratios.policies import DensityPolicy
from .._ratios.policy import HoldsPolicy, unwrapped
from .._ratios.replaying import Goal, Learns
from .._ratios.request import Logger, RatioScale, Target
from .._samples.assumptions import NO_LIMITS, Checks, Grouping, Limits
from .._samples.sample import Range, Rewards
from .._samples.weighted import DerivedReward, WeightedSample
from .._types import Labels, Model, meets
from .gathering import Gathering
from .setting import DECISIONS, Setting, Traits, needed_by

Behavior: TypeAlias = Logger | EstimatedPolicy | Mapping[Any, Logger] | Sequence[Logger]
"""The keys name the sources."""
BehaviorLike: TypeAlias = Behavior | HoldsPolicy | Mapping[Any, Logger | HoldsPolicy] | Sequence[Logger | HoldsPolicy]
Outcome: TypeAlias = str | DerivedReward | None
"""A column, a function of some, or None for the reward."""


def unwrapped_loggers(behavior: BehaviorLike | None) -> Behavior | None:
    """Estimators share their work only if they share the very object, so one with no learner in it is kept."""
    if isinstance(behavior, Mapping) and any(isinstance(each, HoldsPolicy) for each in behavior.values()):
        return {name: unwrapped(each) for name, each in behavior.items()}
    if isinstance(behavior, Sequence) and any(isinstance(each, HoldsPolicy) for each in behavior):
        return [unwrapped(each) for each in behavior]
    if isinstance(behavior, str):
        raise ValueError(
            f"behavior must be a policy or a density; got {behavior!r}. Name a column of its probabilities with "
            f"{reading_option('propensity')}, or estimate them with behavior=EstimatedPolicy()."
        )
    return cast(Behavior | None, unwrapped(behavior))


class AmongSegments(NamedTuple):
    """What the sample of one segment knows of the whole log."""

    by: str
    segments: int
    checks: Checks
    """The whole log's, for the same question."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """A variant comes from `replace`."""

    target: Target = None
    behavior: Behavior | None = None
    pooled: bool = True
    setting: Setting = DECISIONS
    scale: RatioScale = field(default_factory=RatioScale)
    needs_events: bool = False
    """Whether counts must be expanded."""

    outcome: Outcome = None
    reward_range: Range | None = None
    range_spares_clicks: bool = False
    """Whether `reward_range` is meant only for outcomes that are not all 0 or 1."""
    unseen_reward: float | None = None
    limits: Limits = NO_LIMITS
    """As stated."""
    lift_is_whole: bool = False
    """Whether a lift is a difference of whole values, even where the logger never does what the target would."""

    reward_model: Model | Predictions | None = None
    face_value: bool = False
    """Whether the model's predictions are taken as they are."""
    prefers_a_model: bool = False
    """Whether any that the setting brings stands in, where no `reward_model` is given."""
    action_features: ByAction | None = None
    learnt: RewardModel | None = None
    """From an earlier log, to use in place of training again."""

    groups: Grouping = None
    time: str | Labels | None = None
    among: AmongSegments | None = None
    other_outcomes: tuple[str, ...] = ()
    """The columns that the question measures beside this one. They come after the action."""
    goal: Goal | None = None
    """The question's. By default it is this outcome."""

    @cached_property
    def key(self) -> Hashable:
        """Equal for two that give the same sample."""
        objects = self.target, self.behavior, self.setting, self.reward_model, self.learnt, self.groups, self.time
        ratios = self.pooled, self.scale, self.needs_events, self.face_value, self.limits
        rewards = self.outcome, self.reward_range, self.range_spares_clicks, self.unseen_reward, self.lift_is_whole
        model = self.takes_settings_model, as_key(self.action_features)
        return *map(as_key, objects), ratios, rewards, model, self.among and as_key(self.among.checks)

    @property
    def of_whole_log(self) -> Sampling:
        return replace(self, among=None)

    @cached_property
    def traits(self) -> Traits:
        return self.setting.traits()

    @cached_property
    def gathering(self) -> Gathering:
        return self.setting.gathering()

    @property
    def loggers(self) -> dict[Hashable, Logger | EstimatedPolicy]:
        """By the name of their source. A sole one has none."""
        if isinstance(self.behavior, Mapping | list | tuple):
            return dict(self.behavior.items() if isinstance(self.behavior, Mapping) else enumerate(self.behavior))
        return {} if self.behavior is None else {None: cast(Logger, self.behavior)}

    @property
    def has_single_rows(self) -> bool:
        return self.gathering.kind == "row"

    @property
    def is_continuous(self) -> bool:
        return self.traits.continuous or isinstance(self.target, DensityPolicy)

    @property
    def single_choices(self) -> bool:
        return self.traits.single_choices and not (self.is_continuous or is_density(self.target))

    @property
    def is_simulation(self) -> bool:
        """Whether the ratios are given, or come from densities."""
        return self.target is None or is_density(self.target)

    @property
    def is_estimated(self) -> bool:
        return isinstance(self.behavior, EstimatedPolicy)

    @property
    def target_learns(self) -> bool:
        return meets(self.target, Learns)

    @property
    def takes_settings_model(self) -> bool:
        return self.prefers_a_model and self.traits.brings_model and self.reward_model is None

    @property
    def is_cross_fitted(self) -> bool:
        return self.is_estimated or self.takes_settings_model or not isinstance(self.reward_model, Predictions | None)

    @property
    def fold_groups(self) -> Grouping:
        """A model that has seen a group's other rows knows too much of this one."""
        return self.groups if self.is_cross_fitted else None

    @property
    def is_derived(self) -> bool:
        return callable(self.outcome)

    @property
    def outcome_columns(self) -> tuple[str | None, ...]:
        return self.outcome.columns if callable(self.outcome) else (self.outcome,)

    @property
    def first_column(self) -> str | None:
        return self.outcome_columns[0]

    @property
    def unseen_outcome(self) -> float | None:
        """What `unseen_reward` comes to in the outcome."""
        if self.unseen_reward is None or not callable(self.outcome):
            return self.unseen_reward
        cells = [np.array([self.unseen_reward])] * len(self.outcome.columns)
        return np.asarray(self.outcome(cells)).item()

    def rewards(self, rows: WeightedSample, whole_log: WeightedSample | None, derived: Range | None = None) -> Rewards:
        """The source may have `derived` their range, as from a density's support."""
        rewards = Rewards(rows, self.reward_range or derived, whole_log, is_derived=self.is_derived)
        if self.range_spares_clicks and rewards.inferred_range:
            rewards = replace(rewards, stated=derived)
        if (unseen := self.unseen_outcome) is None or rewards.known_range is None:
            return rewards
        low, high = rewards.known_range
        if low <= unseen <= high:
            return rewards
        if rewards.stated is None:  # A range that was only inferred from the rows gives way.
            return replace(rewards, may_infer_range=False)
        raise ValueError(
            f"{Option('unseen_reward')} is {unseen:g}, outside the rewards' range ({low:g}, {high:g}). Correct either."
        )

    def check_combination(self) -> None:
        if (needed := needed_by([self.target])) is not None and not isinstance(self.setting, type(needed)):
            raise ValueError(f"A {type(self.target).__name__} needs setting={type(needed).__name__}(...). Pass that.")
        if self.target_learns and not self.single_choices:
            raise ValueError(
                "A learner is replayed on single decisions among discrete actions, and this log is read with "
                f"{type(self.setting).__name__}. Evaluate a fixed policy, or give a log with a row for each decision."
            )
        if self.scale.logarithms and self.target is not None:
            raise ValueError(
                "log_ratios says that X holds the ratios' logarithms, so it takes no target. For a log whose "
                "probabilities are logarithms, use read_log(log_probabilities=True)."
            )
        if self.scale.unnormalized and not (self.is_simulation and self.setting == DECISIONS):
            raise ValueError(
                "unnormalized is for ratios or densities of single rows. To self-normalise a policy's ratios, use "
                "LREstimator(normalize=True)."
            )
        if self.unseen_reward is None:
            return
        unseen = Option("unseen_reward")
        if self.scale.unnormalized:
            raise ValueError(
                "With unnormalized, the ratios do not show how much weight is unseen, so unseen_reward has no meaning. "
                "Divide by the normalising constant, or leave unseen_reward out."
            )
        if self.reward_model is not None or self.is_estimated:
            raise ValueError(f"{unseen} and a reward model both say what unseen weight earns. Leave one out.")
        if not self.has_single_rows:
            raise ValueError(
                f"{unseen} is for single rows. Log each {self.gathering.kind} as one row, with its total reward "
                "and the product of its probabilities."
            )
