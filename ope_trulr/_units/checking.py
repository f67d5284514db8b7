"""The `Checks` of a log in memory, where the candidate and the contexts can be looked into too."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from .._columns.names import SD, means_uniform
from .._findings.checks import LogChecks, SegmentChecks
from .._findings.contexts import first_values, read_by_candidate, set_aside, with_columns
from .._findings.in_memory import RowsInMemory
from .._findings.reuse import ReuseCheck, model_of
from .._findings.reward_reuse import RewardReuseCheck, reward_models_of
from .._findings.rows import context_frame
from .._logs.log import Log
from .._memo import Memo
from .._models.encoding import distinct_text
from .._ratios.policies import ConstantPolicy, UniformPolicy
from .._ratios.policy import Policy
from .._ratios.request import Request, RowRatios
from .._ratios.trained import final_step
from .._samples.assumptions import Checks, Finding, Grouping
from .._samples.weighted import WeightedSample
from .._types import Model
from .sampling import Sampling


@dataclass(eq=False)
class Inspection:
    """Of one candidate on a whole log."""

    checks: LogChecks
    request: Request
    checked: Log
    """Copies of a counted row are no sign of dependence, so this has each once."""
    grouping: Grouping

    @classmethod
    def of(cls, sampling: Sampling, request: Request, ratios: RowRatios, rows: WeightedSample) -> Inspection:
        log, positions = request.log.collapsed()
        is_one_decider = len(request.behaviors) <= 1 and not (request.estimated or sampling.is_simulation)
        propensities = None
        if ratios.propensities is not None and is_one_decider and not request.continuous:
            propensities = ratios.propensities[positions]
        checks = LogChecks(
            RowsInMemory(log, ratios.ratios[positions], propensities),
            rows,
            uses_actions=isinstance(request.target, Policy) or means_uniform(request.target, log.contexts.columns),
            single_rows=sampling.has_single_rows,
            randomised=is_one_decider and sampling.traits.ratios_average_one,
            outcomes=sampling.outcome_columns,
            keys=request.memo.once("keys", Memo),
            time=sampling.time if isinstance(sampling.time, str) else None,
            other_outcomes=sampling.other_outcomes,
            states_spread=log.contexts.has(SD),
        )
        return cls(checks, replace(request, memo=Memo(), part=None), log, sampling.groups)

    @cached_property
    def later_contexts(self) -> list[int]:
        """The positions of those that look measured after the action."""
        return self.checks.later_contexts(context_frame(self.checked.contexts.X), self.grouping)

    def _reuse(self) -> list[Finding]:
        target, contexts = self.request.target, self.request.contexts
        if self.request.continuous:
            return []
        if (models := reward_models_of(target)) is not None:
            return RewardReuseCheck(models, contexts)()
        if (model := model_of(target)) is not None:
            return ReuseCheck(model, contexts)()
        return []

    @cached_property
    def _of_candidate(self) -> list[Finding]:
        """Whether it knows what it could not know in use."""
        target = self.request.target
        if not isinstance(target, Policy) or isinstance(target, ConstantPolicy | UniformPolicy):
            return []
        return self._reuse() + read_by_candidate(self.request, self.later_contexts)

    def findings(self, grouping: Grouping) -> list[Finding]:
        return self._of_candidate + self.checks.findings(grouping)

    def in_segments(self, by: str) -> Checks:
        return SegmentChecks(self, self.checks, by)

    def log_for(self, model: Model) -> tuple[Log, list[Finding]]:
        """With any context that was measured after the action set aside. It also finds text that is of no use."""
        log, X = self.request.log, self.request.contexts.X
        if X is None:
            return log, []
        findings = [] if final_step(model)[1] else distinct_text(X)  # A pipeline may have a use for text.
        if not (later := self.later_contexts):
            return log, findings
        contexts = replace(log.contexts, X=with_columns(X, first_values(X, later)))
        return replace(log, contexts=contexts), [*findings, set_aside(X, later, "The reward model")]
