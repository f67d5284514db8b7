"""What the held-out rows show of the advised policy, beside the incumbent and the best single action."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._decisions.comparison import Comparison, contenders_of
from .._decisions.wording import summary
from .._labels import match
from .._logs.log import Log
from .._logs.offers import choice_set, offers
from .._ranking import advise
from .._ratios.policies import DeterministicPolicy
from .._ratios.probabilities import target_rows
from .._ratios.request import Request
from .._types import Array
from . import advice
from .advice import Incumbent
from .certificate import Examination, Reference, always
from .options import Options
from .rows import Rows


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
        return self.held_out.compare(self.policy, self.baseline)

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

    def _on_all_rows(self) -> str:
        """One of a few actions needs no held-out rows, only a correction for their number."""
        actions = self.options.single.classes_.size
        whole = replace(self.held_out, rows=self.rows).aside(self._single.target, self.baseline, actions)
        return advice.on_all_rows(whole[0], len(self.rows.log), actions)

    def sentences(self, single_by_request: bool) -> Iterator[str]:
        rows, advised = self.held_out.rows, advise(contenders_of(self.results))
        yield from advice.lead(advised, len(rows.log), self._incumbent())
        yield summary(self.results[0])
        if not self.options.advises_single:
            if self.baseline is None or self.baseline.name != self._single.name:
                yield advice.over_single(self.over_single[0])
        else:
            yield advice.is_single(self._single.name, single_by_request)
            if advised.action != "ship" and self.baseline is None and offers(rows.contexts) is None:
                yield self._on_all_rows()
        if self.costs is not None:
            chosen = self.options.advised.predict(rows.X, eligible=self._offers(rows))
            yield advice.spends(self.held_out.spend(self._costs_of(chosen)), self.budget)

    def _offers(self, rows: Rows) -> pd.DataFrame | None:
        actions = pd.Index(self.options.advised.classes_)
        return None if (offered := choice_set(rows.contexts, actions)) is None else pd.DataFrame(offered, None, actions)
