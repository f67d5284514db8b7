"""What every estimator does. A subclass says only what becomes of large ratios."""

from __future__ import annotations

import copy
from typing import Literal, Self, TypeAlias

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_count, check_number, check_range
from .._inference.diagnostics import Diagnostics
from .._inference.interval import Interval
from .._logs.action_features import ByAction
from .._models.given import Predictions
from .._models.named import ModelName, regressor_named
from .._models.outside import refuse_frozen
from .._notes import Option
from .._progress import shows_progress
from .._ratios.policy import unwrapped
from .._ratios.request import RatioScale, TargetLike
from .._samples.assumptions import Limits
from .._samples.sample import Range
from .._statistics.fit import Averaging, Fit
from .._statistics.intervals import Method
from .._statistics.measurement import Mean, Statistic
from .._statistics.paper import PaperParams
from .._statistics.pseudo_outcomes import Metric
from .._statistics.study import Spec
from .._types import Array, Features, Labels, Model, Shaped, meets
from .._units.reading import Passed
from .._units.sampling import BehaviorLike, Sampling, unwrapped_loggers
from .._units.setting import Setting, as_setting, needed_by
from .._units.source import LogLike
from .gradient import Gradient
from .outputs import Outputs, fit_outputs

Combination: TypeAlias = Literal["pooled", "per-source"]
RewardModel: TypeAlias = Model | Predictions | ModelName

SHARED_PARAMETERS = """target : policy, fitted PolicyLearner, density, column name or "uniform", optional
        What to evaluate. A column holds the candidate's probability of each logged action. With no
        target, X is the one-dimensional array of likelihood ratios. In a `Pipeline`, wrap any step that the policy
        was trained behind in `FrozenEstimator`, or it is fitted again on the log and changes the policy.
    behavior : policy, density, EstimatedPolicy, or a dict or list of them, optional
        What produced the log. Not needed where the log has a `propensity` column.
    statistic : Quantile, CVaR or RatioMetric, optional
        What to estimate in place of the mean reward.
    combine : {"pooled", "per-source"}
        For several behaviours: divide by their mixture (the balance heuristic), or treat each one's rows
        apart and average, as the paper does.
    setting : Episodes, Slates, Rankings, ContinuousActions or MarginalActions, optional
        The first two take either of the last two as their `actions`.
    reward_model : "linear", "forest", "boosting", an untrained regressor or classifier, or Predictions, optional
        Makes the estimator doubly robust. A model is cross-fitted; along episodes, as fitted Q evaluation.
    action_features : data frame, array or dict, optional
        A row for each action, named in the index or in a column such as `action`. A reward model then sees these in
        place of the action's label. A policy whose model was trained on contexts and these scores every pair.
    reward_range : (low, high), optional
        Limits that rewards cannot exceed. Rewards that are all 0 or 1 are taken as (0, 1).
    max_ratio : float, optional
        No ratio can exceed this, in any context, logged or not. Derived where the policies or the log show it.
    max_mean_reward : float, optional
        No action earns more than this on average in any context. Each limit narrows the guaranteed intervals.
    max_group_size : int, optional
        With `groups`: no group can have more rows, episodes or slates. By default, the largest logged size.
    alpha, p : float, optional
        The paper's exponents. The defaults are admissible and keep I_alpha finite.
    delta : float, default 0.01
        The chance that `error_bound` fails.
    divergence, reward_norm : float, optional
        I_alpha and the rewards' p-norm, where known. Otherwise derived where possible, else estimated.
        Give with them the alpha and p that they belong to.
    log_ratios : bool, default False
        X holds the logarithms of the ratios.
    unnormalized : bool, default False
        The ratios, or the densities, are known only up to a constant. The weights are then self-normalised, and the
        fit has `log_normalizing_constant_` with its standard error, `log_normalizing_constant_error_`.
    unseen_reward : float, optional
        What the target earns wherever the sample shows nothing, such as 0 for a sampler aimed at a rare event."""


def _width(X: object, y: object) -> int | None:
    """The number of features, where X is a table of contexts."""
    return X.shape[1] if y is not None and meets(X, Shaped) and len(X.shape) == 2 else None


class OffPolicyEstimator(BaseEstimator):
    target: TargetLike
    behavior: BehaviorLike | None
    combine: Combination
    setting: Setting | None
    reward_model: RewardModel | None
    reward_range: Range | None
    max_ratio: float | None
    max_mean_reward: float | None
    max_group_size: int | None = None  # Pickles of format 1 lack this and the next five.
    action_features: ByAction | None = None
    statistic: Metric | None = None
    log_ratios: bool = False
    unnormalized: bool = False
    unseen_reward: float | None = None
    alpha: float | None
    p: float | None
    delta: float
    divergence: float | None
    reward_norm: float | None

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = cls.__doc__ and cls.__doc__.replace("{shared}", SHARED_PARAMETERS)

    def __sklearn_clone__(self) -> Self:
        """A fitted learner would lose its training, so its policy takes its place."""
        plain = copy.copy(self)
        plain.target, plain.behavior = unwrapped(self.target), unwrapped_loggers(self.behavior)
        return BaseEstimator.__sklearn_clone__(plain)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_outputs" in vars(self)

    def _averaging(self) -> Averaging:
        """What a subclass provides."""
        raise NotImplementedError

    def _paper(self, bernstein_b: float | None = None) -> PaperParams:
        return PaperParams(self.delta, self.alpha, self.p, self.divergence, self.reward_norm, bernstein_b)

    def _checked_model(self) -> Model | Predictions | None:
        model = regressor_named(self.reward_model) if isinstance(self.reward_model, str) else self.reward_model
        if not (isinstance(model, Predictions | None) or meets(model, Model)):
            raise ValueError(
                f"reward_model must be a regressor or a classifier; got {type(model).__name__}. Wrap "
                "predictions that you made elsewhere in Predictions."
            )
        refuse_frozen(model, "reward_model", "Pass the predictions of a trained model in Predictions.")
        return model

    def _limits(self) -> Limits:
        """The mean's is checked later, against the rewards' range."""
        ratio, size = self.max_ratio, self.max_group_size
        return Limits(
            max_ratio=None if ratio is None else check_number(ratio, str(Option("max_ratio")), 1, closed="["),
            max_mean_reward=self.max_mean_reward,
            max_group_size=None if size is None else check_count(size, str(Option("max_group_size"))),
        )

    def _sampling(self) -> Sampling:
        ends, unseen = self.reward_range, self.unseen_reward
        if unseen is not None and getattr(self, "normalize", False):
            raise ValueError(
                f"normalize and {Option('unseen_reward')} both say what unseen weight earns. Leave one out."
            )
        return Sampling(
            target=unwrapped(self.target),
            behavior=unwrapped_loggers(self.behavior),
            pooled=check_choice(self.combine, "combine", ("pooled", "per-source")) == "pooled",
            setting=as_setting(needed_by([self.target]) if self.setting is None else self.setting),
            scale=RatioScale(bool(self.log_ratios), bool(self.unnormalized)),
            reward_range=None if ends is None else check_range(ends, str(Option("reward_range"))),
            unseen_reward=None if unseen is None else check_number(unseen, str(Option("unseen_reward"))),
            limits=self._limits(),
            reward_model=self._checked_model(),
            action_features=self.action_features,
        )

    def _fitted(self) -> Outputs:
        check_is_fitted(self)
        return self._outputs

    @shows_progress("Fitting")
    def fit(
        self,
        X: Features | LogLike | None,
        y: LogLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        source: Labels | None = None,
        time: str | Labels | None = None,
    ) -> Self:
        """Take in a log. Arrays are kept by reference, so leave them unchanged while the estimator is in use.

        Parameters
        ----------
        X : ratios, draws or contexts; or the log itself where the target needs no contexts
        y : rewards, or a data frame with columns `action`, `reward` and `propensity`
            With ratios or densities, it may also have a column for each of several outputs, and none named `reward`.
            Every result then has an entry per output.
        sample_weight : array, optional
            Where rows were sampled unevenly, one over each row's chance of being kept. By default, the log's
            `sample_weight` column. For rows that sum up events, see `count` in `read_log`.
        source : array, optional
            Which of several behaviours drew each row. By default, the log's `source` column.
        time : column name or array, optional
            As for `interval`, whose default it becomes. Models are then cross-fitted on stretches of time.
        """
        for name in [name for name in vars(self) if name == "_outputs" or name.endswith("_")]:
            delattr(self, name)
        spec = spec_of(self).varied(time=time)
        self._outputs = fit_outputs(statistic_of(self), spec, Passed(X, y, sample_weight, source))
        for name, value in self._outputs.attributes.items():
            setattr(self, name, value)
        if width := _width(X, y):
            self.n_features_in_ = width
        return self

    def estimate(
        self,
        X: Features | LogLike | None = None,
        y: LogLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        source: Labels | None = None,
    ) -> float:
        """The target's value on the fitted log, or on another.

        As with `predict`, what `fit` learnt is not learnt again: the reward model is the fitted one, and the boundary
        is rescaled to the other log's size. Propensities and a bandwidth belong to a log, and come from the other.
        """
        outputs = self._fitted()
        if X is None and y is None:
            return outputs.answer(lambda each: each.measurement.value)
        width, expected = _width(X, y), getattr(self, "n_features_in_", None)
        if width and expected and width != expected:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting {expected} features as input."
            )
        return outputs.value_on(spec_of(self), Passed(X, y, sample_weight, source))

    def score(
        self, X: Features | LogLike | None, y: LogLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """`estimate(X, y)`, for pipelines and searches over the target.

        Do not search the estimator's own parameters by it: that finds the most optimistic estimate.
        """
        return self.estimate(X, y, sample_weight=sample_weight)

    def error_bound(self) -> float:
        """The paper's bound: the error exceeds it with probability at most `delta`.

        For an estimator that the paper does not cover, this is the bound of plain LR or TruLR plus the
        distance between the two estimates. Warns where an input was estimated or an assumption fails.
        """
        return self._fitted().answer(lambda each: each.error_bound(self.delta))

    @shows_progress("Finding the interval")
    def interval(
        self,
        confidence_level: float = 0.95,
        method: Method = "auto",
        *,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        groups: str | Labels | None = None,
        time: str | Labels | None = None,
    ) -> Interval:
        """A confidence interval `(low, high)` for the target's value. See its `guaranteed` attribute.

        Parameters
        ----------
        confidence_level : float, default 0.95
        method : {"auto", "betting", "anytime", "approximate", "normal", "bootstrap", "paper"}
            "auto" is "betting" where that is guaranteed, and "approximate" otherwise. "anytime" stays valid
            however often you look as the log grows.
        alternative : {"two-sided", "greater", "less"}
            "greater" gives a lower bound and "less" an upper one.
        groups : column name, list of them, or array, optional
            Rows in one group, such as one user's, need not be independent. The value is still per row. Several columns
            together name a group. Any model is cross-fitted again, with each group in one fold.
        time : column name or array, optional
            Numbers or dates. Rewards may then drift, and the logger may learn as it goes. The value is the average
            over the logged period.
        """
        return self._fitted().answer(lambda each: each.interval(confidence_level, method, alternative, groups, time))

    def diagnostics(self, *, time: str | Labels | None = None) -> Diagnostics:
        """Figures on the ratios, and a status that says whether the log can answer the question.

        Given the `time`, here or in `fit`, they also say whether the lift over the logger drifts.
        """
        return self._fitted().answer(lambda each: each.diagnostics(time))

    @shows_progress("Finding the gradient")
    def gradient(
        self,
        parameter: str,
        confidence_level: float = 0.95,
        *,
        groups: str | Labels | None = None,
        time: str | Labels | None = None,
    ) -> Gradient:
        """The derivative of the value in one of the target's parameters, as a named `(value, low, high)`.

        It is the likelihood-ratio, or score-function, estimate under this estimator's weights, with a baseline
        subtracted. The interval is approximate. The reward must not depend on the parameter, and nor may the support.

        Parameters
        ----------
        parameter : str
            Such as "loc" or "scale" for one of SciPy's distributions, or "theta", "epsilon" or "temperature" for a
            policy. For a density of your own, an argument of its constructor, or what its `score(x, parameter)` takes.
        confidence_level, groups, time : as for `interval`
        """
        outputs, level = self._fitted(), check_number(confidence_level, "confidence_level", 0, 1)
        return outputs.answer(lambda each: each.gradient(parameter, level, groups, time))

    @property
    def weights_(self) -> Array:
        """What each row's ratio became. The estimate is the mean of weight times reward.

        With `unseen_reward` or a reward model, they weigh what is left of the reward once that is subtracted.
        """
        return self._fitted().answer(lambda each: each.fit.weights())


def spec_of(estimator: OffPolicyEstimator) -> Spec:
    """Refuses bad parameters before any work is done."""
    averaging = estimator._averaging()
    return Spec(type(estimator).__name__.removesuffix("Estimator"), estimator._sampling(), averaging)


def statistic_of(estimator: OffPolicyEstimator) -> Statistic:
    if estimator.statistic is None:
        return Mean()
    if not isinstance(estimator.statistic, Metric):
        raise ValueError(f"statistic must be a Quantile, a CVaR or a RatioMetric; got {estimator.statistic!r}.")
    return estimator.statistic


def fit_of(estimator: OffPolicyEstimator) -> Fit:
    return estimator._fitted().only.fit
