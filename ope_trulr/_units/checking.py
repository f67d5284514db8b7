"""Setting up the checks for a log in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from .._columns.names import means_uniform
from .._findings.checks import LogChecks
from .._findings.contexts import first_values, read_by_candidate, set_aside, with_columns
from .._findings.dependence import Key
from .._findings.reuse import ReuseCheck, model_of
from .._findings.reward_reuse import RewardReuseCheck, reward_models_of
from .._findings.rows import RowsInMemory, context_frame
from .._logs.contexts import Contexts
from .._logs.log import Log
from .._models.encoding import distinct_text
from .._models.given import Predictions
from .._models.logger import EstimatedPolicy
from .._ratios.densities import is_density
from .._ratios.marginal import MarginalActions
from .._ratios.policies import ConstantPolicy, UniformPolicy
from .._ratios.policy import Policy
from .._ratios.request import Request, RowRatios
from .._ratios.trained import final_step
from .._samples.assumptions import Finding, Grouping
from .plan import Plan


@dataclass
class Inspection:
    """Of one candidate on a whole log."""

    checks: LogChecks
    request: Request
    grouping: Grouping

    @classmethod
    def of(
        cls,
        plan: Plan,
        request: Request,
        rows: RowRatios,
        grouping: Grouping,
        by: str | None = None,
        keys: dict[str, Key | None] | None = None,
    ) -> Inspection:
        log, assumptions, gathering = request.log, request.assumptions, plan.gathering
        one_logger = len(request.behaviors) <= 1 and not assumptions.estimated
        decides = plan.target is not None and not is_density(plan.target)
        propensities = rows.propensities if one_logger and decides and not plan.is_continuous else None
        uses_actions = isinstance(plan.target, Policy) or means_uniform(plan.target, log.contexts.columns)
        # A slate's propensities may be of the whole slate, and marginal ratios are estimates.
        exact = not isinstance(plan.actions, MarginalActions) and (gathering is None or gathering.kind == "episode")
        checks = LogChecks(
            RowsInMemory(log, rows.ratios, propensities, by),
            uses_actions,
            single_rows=log.layout is None,
            randomised=one_logger and exact and decides,
            by=by,
            keys={} if keys is None else keys,
        )
        return cls(checks, replace(request, continuous=plan.is_continuous), grouping)

    @cached_property
    def later_contexts(self) -> list[int]:
        return self.checks.later_contexts(context_frame(self.request.contexts.X), self.grouping)


def reuse_check(target: object, contexts: Contexts) -> ReuseCheck | RewardReuseCheck | None:
    if (models := reward_models_of(target)) is not None:
        return RewardReuseCheck(models, contexts)
    return None if (model := model_of(target)) is None else ReuseCheck(model, contexts)


@dataclass
class CandidateCheck:
    """Whether the candidate knows what it could not know in use."""

    inspection: Inspection
    reuse: ReuseCheck | RewardReuseCheck | None

    def __call__(self) -> list[Finding]:
        request = self.inspection.request
        reads_contexts = isinstance(request.target, Policy) and not isinstance(
            request.target, ConstantPolicy | UniformPolicy
        )
        later = read_by_candidate(request, self.inspection.later_contexts) if reads_contexts else []
        return (self.reuse() if self.reuse else []) + later


def log_for_models(plan: Plan, request: Request, inspection: Inspection) -> Log:
    """With any context that was measured after the action set aside. It warns of that, and of text that is no use."""
    log, assumptions, X = request.log, request.assumptions, request.contexts.X
    model = plan.behavior.classifier if isinstance(plan.behavior, EstimatedPolicy) else plan.reward_model
    if X is None or isinstance(model, Predictions | None):
        return log
    for finding in [] if final_step(model)[1] else distinct_text(X):  # A pipeline may have a use for text.
        assumptions.report(finding, at_once=True)
    if not (later := inspection.later_contexts):
        return log
    assumptions.report(set_aside(X, later, "The reward model"), at_once=True)
    return replace(log, contexts=replace(log.contexts, X=with_columns(X, first_values(X, later))))
