"""What the held-out rows show of the advised policy, beside the incumbent and the best single action."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._decisions.comparison import Comparison, contenders_of
from .._decisions.wording import NO_CONFOUNDER, summary
from .._labels import match
from .._logs.log import Log
from .._logs.offers import choice_set, offers
from .._ranking import advise
from .._ratios.policies import DeterministicPolicy, TablePolicy
from .._ratios.policy import Policy
from .._ratios.probabilities import target_rows
from .._ratios.request import Request
from .._report.recommendation import Recommendation
from .._types import Array
from . import advice
from .advice import Incumbent, Lead
from .certificate import LEARNED, Examination, Reference, always
from .options import Options
from .rows import Rows

AT_RANDOM = "the same spend at random"
_ARMS_SHARE = 0.1
"""Of the chance of a false "ship", for the test of single actions. It has all the rows, so it can do with less."""
_MOST_ARMS = 8
"""Single actions that are compared on the whole log, for speed. The correction counts the others too."""


@dataclass(frozen=True)
class Conclusion:
    options: Options
    held_out: Examination
    rows: Rows
    """All of the log's."""
    baseline: Reference | None
    logger: Incumbent
    costs: pd.Series | None
    budget: float | None

    @cached_property
    def policy(self) -> DeterministicPolicy:
        return DeterministicPolicy(self.options.advised)

    @cached_property
    def results(self) -> list[Comparison]:
        return self.held_out.with_share(1 - _ARMS_SHARE).compare(self.policy, self.baseline)

    @property
    def best_action(self) -> Hashable:
        single = self.options.single
        return single.classes_.tolist()[int(single.scores(np.zeros((1, 1))).argmax())]

    @cached_property
    def _single(self) -> Reference:
        if offers(self.rows.contexts) is None:
            return always(self.best_action)
        policy = DeterministicPolicy(replace(self.options.single, digests=frozenset(), marks=None))
        return Reference(f"{self.best_action!r} wherever it is on offer", policy)

    @cached_property
    def over_single(self) -> list[Comparison]:
        return self.held_out.aside(self.policy, self._single)

    def _costs_of(self, actions: Array) -> Array:
        assert self.costs is not None
        return self.costs.to_numpy()[match(actions, self.costs.index)]

    def _incumbent(self) -> Incumbent:
        contexts, incumbent, weights = self.held_out.rows.contexts, self.logger, np.ones(1)
        if self.baseline is not None:
            log = Log(contexts, contexts.numbers("reward"), np.zeros(contexts.n, dtype=int))
            chances = target_rows(Request(log, self.baseline.target, {}, pooled=True)).probabilities
            incumbent = Incumbent(self.baseline.name, bool(((chances > 0) & (chances < 1)).any()))
            weights = chances / (contexts.numbers("propensity") if contexts.has("propensity") else 1)
        if self.budget is None or not weights.any():
            return incumbent
        spend = self.held_out.spend(self._costs_of(contexts.actions) * weights / weights.mean())
        return incumbent._replace(overspend=spend if spend > self.budget * (1 + 1e-9) else None)

    def _arms(self) -> dict[Hashable, Reference]:
        """The single actions that may be advised, the best on the training rows first."""
        if offers(self.rows.contexts) is not None:
            arms = {self.best_action: self._single}
        else:
            single = self.options.single
            order = np.argsort(-single.scores(np.zeros((1, 1)))[0], kind="stable")
            arms = {action: always(action) for action in single.classes_[order].tolist()}
        if self.budget is not None:
            arms = {action: arm for action, arm in arms.items() if self._costs_of(np.array([action]))[0] <= self.budget}
        return {action: arm for action, arm in arms.items() if self.baseline is None or arm.name != self.baseline.name}

    def _on_all_rows(self, arms: dict[Hashable, Reference]) -> list[Comparison]:
        """One of a few actions needs no held-out rows, only a correction for their number."""
        among = len(arms) if offers(self.rows.contexts) is None else self.options.single.classes_.size
        tried: dict[Hashable, Policy | str] = {
            arm.name: arm.target for arm in itertools.islice(arms.values(), _MOST_ARMS)
        }
        return replace(self.held_out, rows=self.rows).with_share(_ARMS_SHARE).several_aside(tried, self.baseline, among)

    def _lead(self) -> Lead:
        """The incumbent is never kept while the whole log shows that a single action is better."""
        advised, held_out = advise(contenders_of(self.results)), len(self.held_out.rows.log)
        own = advice.lead(advised, held_out, self._incumbent())
        if advised.action == "ship" or not (arms := self._arms()):
            return own
        results = self._on_all_rows(arms)
        best, by_name = advise(contenders_of(results)), {each.case.candidate: each for each in results}
        size = len(self.rows.log), self.options.single.classes_.size
        if best.action == "ship":
            action = next(action for action, arm in arms.items() if arm.name == best.leader.name)
            evidence = advice.on_all_rows(by_name[best.leader.name], *size)
            return advice.lead_for_action(action, arms[action].name, best.certainty, evidence, held_out)
        leader = by_name[best.leader.name]
        gains = (leader.evidence.lift > 0) == self.held_out.greater_is_better
        if gains and not leader.fault and leader.evidence.test.p_value < 1 - self.held_out.confidence_level:
            return advice.lead_for_near_miss(str(best.leader.name), advice.on_all_rows(leader, *size), held_out)
        if self.options.advises_single and self._single.name in by_name:
            return own._replace(afterword=advice.on_all_rows(by_name[self._single.name], *size))
        return own

    @cached_property
    def chosen(self) -> Array:
        """The advised policy's action in each held-out row."""
        rows = self.held_out.rows
        return self.options.advised.predict(rows.X, eligible=self._offers(rows))

    def _at_random(self) -> TablePolicy:
        """The same actions as often, whatever the contexts. Only rows with the same offers trade them."""
        rows = self.held_out.rows
        taken = pd.DataFrame(
            self.chosen[:, None] == self.options.advised.classes_, columns=self.options.advised.classes_
        )
        if (offered := self._offers(rows)) is None:
            weights = rows.log.get("sample_weight")
            return TablePolicy(pd.Series(np.average(taken, axis=0, weights=weights), taken.columns))
        alike = np.unique(offered.to_numpy(), axis=0, return_inverse=True)[1].ravel()
        return TablePolicy(taken.groupby(alike).transform("mean"))

    @cached_property
    def over_random(self) -> list[Comparison] | None:
        """Where actions cost money, more of a good action beats less of it, with no skill in choosing who gets it."""
        if self.costs is None or self.options.advises_single or pd.unique(self.chosen).size < 2:
            return None
        return self.held_out.aside(self.policy, Reference(AT_RANDOM, self._at_random()))

    def _reasons(self, lead: Lead, single_by_request: bool) -> Iterator[str]:
        yield from lead.sentences
        yield summary(self.results[0])
        if self.options.advises_single:
            yield advice.is_single(self._single.name, single_by_request)
        elif self.baseline is None or self.baseline.name != self._single.name:
            yield advice.over_single(self.over_single[0])
        if lead.afterword:
            yield lead.afterword
        if self.over_random:
            yield advice.over_random(self.over_random[0])
        if self.costs is not None:
            yield advice.spends(self.held_out.spend(self._costs_of(self.chosen)), self.budget)

    def recommendation(self, single_by_request: bool, warnings: Sequence[str]) -> Recommendation:
        lead = self._lead()
        headline = lead.headline
        ships_learnt = lead.action == "ship" and lead.candidate == LEARNED
        if ships_learnt and self.budget is not None and self.over_random and not self.over_random[0].grade.is_good:
            headline += "; it is not shown to beat spending the same at random"
        if self.results[0].assumes_no_confounder:
            headline += f", {NO_CONFOUNDER}"
        return Recommendation(
            action=lead.action,
            candidate=str(lead.candidate) if lead.action == "ship" else None,
            grade=lead.certainty and lead.certainty.value,
            headline=headline,
            reason=" ".join([*self._reasons(lead, single_by_request), *warnings]),
        )

    def _offers(self, rows: Rows) -> pd.DataFrame | None:
        actions = pd.Index(self.options.advised.classes_)
        return None if (offered := choice_set(rows.contexts, actions)) is None else pd.DataFrame(offered, None, actions)
