"""Off-policy evaluation: what would another policy have earned on this log?

Start with `evaluate`; the estimator classes are for pipelines. `ope_trulr.theory`, `ope_trulr.datasets` and
`ope_trulr.plots` are public too; every module whose name starts with an underscore is not.
"""

import importlib as _importlib
import typing as _typing

from ._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from . import datasets, plots, theory
    from ._checks import EvaluationWarning
    from ._design.design import design_logger
    from ._design.result import LoggerDesign
    from ._estimators.adaptive_estimator import AdaptiveEstimator
    from ._estimators.scorer import policy_scorer
    from ._estimators.weighted_estimators import LREstimator, TruLREstimator
    from ._inference.diagnostics import Diagnostics
    from ._inference.interval import Interval
    from ._lazy.lazy_log import LazyLog
    from ._lazy.reading import read_log, scan_log
    from ._lazy.target_table import read_policy
    from ._learning.learner import PolicyLearner
    from ._models.given import Predictions
    from ._models.logger import EstimatedPolicy
    from ._questions.compare import compare, select
    from ._questions.curve import value_curve
    from ._rankings.policy import RankingPolicy
    from ._rankings.setting import Rankings
    from ._ratios.densities import Density
    from ._ratios.greedy import GreedyPolicy
    from ._ratios.pairs import divergence
    from ._ratios.policies import (
        ClassifierPolicy,
        ConstantPolicy,
        DensityPolicy,
        DeterministicPolicy,
        FunctionPolicy,
        SoftmaxPolicy,
        TablePolicy,
        UniformPolicy,
    )
    from ._ratios.thompson import ThompsonPolicy
    from ._replay.learners import BetaThompson, EpsilonGreedy, LinearThompson, LinUCB
    from ._replay.policy import ReplayPolicy
    from ._report.evaluate import evaluate
    from ._report.evaluation import Evaluation
    from ._report.recommendation import Recommendation
    from ._settings.continuous import ContinuousActions
    from ._settings.marginal import MarginalActions
    from ._settings.sequences import Episodes, Slates
    from ._statistics.metrics import CVaR, Quantile, RatioMetric
    from .datasets import make_bandit_feedback

__all__ = [
    "AdaptiveEstimator",
    "BetaThompson",
    "CVaR",
    "ClassifierPolicy",
    "ConstantPolicy",
    "ContinuousActions",
    "Density",
    "DensityPolicy",
    "DeterministicPolicy",
    "Diagnostics",
    "Episodes",
    "EpsilonGreedy",
    "EstimatedPolicy",
    "Evaluation",
    "EvaluationWarning",
    "FunctionPolicy",
    "GreedyPolicy",
    "Interval",
    "LREstimator",
    "LazyLog",
    "LinUCB",
    "LinearThompson",
    "LoggerDesign",
    "MarginalActions",
    "PolicyLearner",
    "Predictions",
    "Quantile",
    "RankingPolicy",
    "Rankings",
    "RatioMetric",
    "Recommendation",
    "ReplayPolicy",
    "Slates",
    "SoftmaxPolicy",
    "TablePolicy",
    "ThompsonPolicy",
    "TruLREstimator",
    "UniformPolicy",
    "compare",
    "datasets",
    "design_logger",
    "divergence",
    "evaluate",
    "make_bandit_feedback",
    "plots",
    "policy_scorer",
    "read_log",
    "read_policy",
    "scan_log",
    "select",
    "theory",
    "value_curve",
]

# Names load on first use, so that `ope-trulr --help` does not wait for scikit-learn.
_HOMES = {
    "_checks": "EvaluationWarning",
    "_estimators.adaptive_estimator": "AdaptiveEstimator",
    "_questions.compare": "compare select",
    "_questions.curve": "value_curve",
    "_design.design": "design_logger",
    "_design.result": "LoggerDesign",
    "_estimators.scorer": "policy_scorer",
    "_estimators.weighted_estimators": "LREstimator TruLREstimator",
    "_inference.diagnostics": "Diagnostics",
    "_inference.interval": "Interval",
    "_learning.learner": "PolicyLearner",
    "_lazy.lazy_log": "LazyLog",
    "_lazy.reading": "read_log scan_log",
    "_lazy.target_table": "read_policy",
    "_models.given": "Predictions",
    "_report.evaluate": "evaluate",
    "_report.evaluation": "Evaluation",
    "_settings.continuous": "ContinuousActions",
    "_rankings.policy": "RankingPolicy",
    "_rankings.setting": "Rankings",
    "_replay.learners": "BetaThompson EpsilonGreedy LinearThompson LinUCB",
    "_replay.policy": "ReplayPolicy",
    "_ratios.densities": "Density",
    "_ratios.greedy": "GreedyPolicy",
    "_ratios.thompson": "ThompsonPolicy",
    "_settings.marginal": "MarginalActions",
    "_ratios.pairs": "divergence",
    "_ratios.policies": "ClassifierPolicy ConstantPolicy DensityPolicy DeterministicPolicy FunctionPolicy "
    "SoftmaxPolicy TablePolicy UniformPolicy",
    "_models.logger": "EstimatedPolicy",
    "_report.recommendation": "Recommendation",
    "_statistics.metrics": "CVaR Quantile RatioMetric",
    "_settings.sequences": "Episodes Slates",
    "datasets": "make_bandit_feedback",
}


def _load(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(_importlib.import_module(f".{module}", __name__), name)
    return _importlib.import_module(f".{name}", __name__)


if not _typing.TYPE_CHECKING:  # A type checker would otherwise accept any name.
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
