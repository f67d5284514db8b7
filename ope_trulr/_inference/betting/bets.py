"""Which payoffs a guaranteed interval bets on, and with what shares of its tail probability.

No choice here may depend on the rewards, but through a confidence set that is paid for. docs/proofs.md has the proofs.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..._samples.sample import Range, Sample
from ..._samples.strata import Term, Total, scaled
from ..._scores.estimand import Estimand
from ..._scores.scores import Deviation, Influence
from .payoffs import OnIndicator, Payoff, Side, Sides, credits

SIDE_SHARE = 0.04
"""Of the tail probability, for each side condition: the centre, the unseen contexts, and a relative lift's base."""
_FIXED_CENTRES = {0.0: 0.8, 0.5: 0.15, 1.0: 0.05}
"""With their shares, for units that are not alike. Rare rewards are the commonest kind."""
_MODEL_SHARE = 2 / 3
"""For predictions from other rows, where there are such."""
_ANYTIME_ROWS = 100_000
"""Stands in for the log's size where a payoff must stay the same from one look to the next."""
_GRID_SHARE = 0.25
"""For all the limits of `_limit_on_grid` together. It widens the other bets' bounds by about 2%."""


class Bet(NamedTuple):
    """On a lower bound for the mean of `sign` times the `total`, which is then never under `floor`."""

    total: Total
    sign: int
    floor: float


class Threshold(NamedTuple):
    value: float
    centre: float
    """The same for every value, so that the bounds rise with the value."""


def has_one_mean(sample: Sample) -> bool:
    return sample.assumptions.same_mean and sample.stage != "source"


def plausible_centres(mean: float, n: float, tail: float) -> list[float]:
    """The points of a fixed grid that may be the nearest to the true mean, by Hoeffding's bound for n values in [0, 1].

    The grid is even in arcsin(sqrt(c)), and about twice as coarse as that confidence interval is wide.
    """
    steps = 2 * math.ceil(math.sqrt(n) / 8)
    angles, half_step = np.linspace(0, np.pi / 2, steps + 1), np.pi / 4 / steps
    nearest = np.clip(mean, *np.sin(np.clip([angles - half_step, angles + half_step], 0, np.pi / 2)) ** 2)
    evidence = n * (rel_entr(mean, nearest) + rel_entr(1 - mean, 1 - nearest))
    return (np.sin(angles[evidence <= math.log(2 / tail)]) ** 2).tolist()


def _limit_on_grid(logged: float) -> tuple[float, float]:
    """The next power of 2, and its weight. The weights of 2, 4, 8 and so on add to 1."""
    power = max(math.ceil(math.log2(logged)), 1)
    return 2.0**power, 4 / ((power + 3) * (power + 4))


@dataclass
class Betting:
    """The bets for one interval. `reward_range` is that of the estimand's bounded form."""

    estimand: Estimand
    reward_range: Range
    tail: float
    anytime: bool
    threshold: Threshold | None = None
    """With this, the bets are on whether the reward is at most some value, and the range is 0 to 1."""

    def __post_init__(self) -> None:
        own = self.estimand
        self.estimand = replace(own, sample=own.sample.bounded, baseline=own.baseline and own.baseline.bounded)
        self.sample = self.estimand.sample

    @property
    def alike(self) -> bool:
        """Whether the units or groups are independent and identically distributed, and looked at once."""
        return has_one_mean(self.sample) and self.estimand.timeline is None and not self.anytime

    @property
    def _rows_alike(self) -> bool:
        return self.alike and self.estimand.groups is None

    @property
    def from_logged_contexts(self) -> bool:
        """Whether the bets rest on what only the logged contexts show of the ratios."""
        return self._rows_alike and any(s.assumptions.limits.logged_contexts_only for s in self.estimand.samples)

    @cached_property
    def _logged_limit(self) -> float | None:
        """One number describes the logged contexts, so that the proof conditions on one row."""
        limits = [sample.assumptions.limits for sample in self.estimand.samples]
        seen = [each.max_ratio for each in limits if each.logged_contexts_only]
        return max(filter(None, seen), default=None) if all(seen) else None

    @property
    def _uses_grid(self) -> bool:
        """Rows that come in turn need a limit that is fixed beforehand. So each of a grid's gets a share."""
        estimand, sample = self.estimand, self.sample
        in_turn = (self.anytime or estimand.timeline is not None) and estimand.groups is None
        shown = any(each.assumptions.limits.logged_contexts_only for each in estimand.samples)
        return in_turn and shown and sample.logging is None and estimand.quantity != "logged"

    def _sides_under(self, logged_limit: float | None) -> Sides:
        logging, limits = self.sample.logging, [sample.assumptions.limits for sample in self.estimand.samples]
        logger = Side(1.0, 1.0, True) if logging is None else Side(0.0, logging[0].weighted.largest_ratios(1)[0], True)
        sides = [
            Side() if logging else Side(each.min_ratio, logged_limit if each.logged_contexts_only else each.max_ratio)
            for each in limits
        ]
        if self.estimand.quantity == "logged":
            return None, logger
        return sides[0], None if not self.estimand.is_lift else [*sides, logger][1]

    @cached_property
    def _sides(self) -> Sides:
        """With only those limits that cost no share of the tail probability."""
        return self._sides_under(self._logged_limit if self._rows_alike else None)

    @property
    def _is_centred(self) -> bool:
        return any(side and side.most and not side.is_logger for side in self._sides)

    @property
    def unseen_mass(self) -> float:
        """A bound on the chance of a context that has a larger ratio than any logged one."""
        return min(-math.log(SIDE_SHARE * self.tail) / self.sample.n, 1) if self.from_logged_contexts else 0.0

    def _bet(self, sign: int, centre: float | None, sides: Sides) -> Bet:
        (least, most), stated = self.reward_range, self.sample.assumptions.limits.max_mean_reward
        mean_limit = 1.0 if stated is None else min((stated - least) / (most - least), 1)
        n = _ANYTIME_ROWS if self.anytime else self.sample.n
        payoff = Payoff(*credits(sides, sign, centre, mean_limit, n), self.reward_range)
        floor = sum(
            stratum.weight * payoff.floor(sign, *((side or Side()).extremes(stratum.steps) for side in sides))
            for stratum in self.sample.strata
        )
        function = payoff if self.threshold is None else OnIndicator(payoff, self.threshold.value)
        return Bet(self.estimand.total(function), sign, floor)

    def _model_bet(self, sign: int) -> Bet | None:
        """On the doubly robust payoff, as in Waudby-Smith and others, arXiv 2210.10768."""
        (least, most), models = self.reward_range, [sample.given for sample in self.estimand.samples]
        limits = [side.most or 0 for side in self._sides if side]
        if not (models and all(models) and all(limits)):
            return None
        each: list[Total] = [
            (Term(model.residuals[0], Influence(0.0)), Term(model.direct, Deviation(least)))
            for model in filter(None, models)
        ]
        target, reference, *_ = *each, (Term(self.sample.strata[0], Deviation(least)),)
        if self.estimand.is_lift:
            target += scaled(reference, -1)
        return Bet(scaled(target, 1 / (most - least)), sign, -1 - max(limits))

    def worst_payoff(self, sign: int) -> float:
        """The least that a context's mean payoff can be."""
        return -1.0 if self.estimand.is_lift or sign < 0 else 0.0

    def _grid_shares(self, sign: int) -> Iterator[tuple[Bet, float]]:
        """A context with a larger ratio than the limit would pay the worst. None of the logged ones has."""
        if self._logged_limit is None:
            return
        limit, weight = _limit_on_grid(self._logged_limit)
        for centre, share in _FIXED_CENTRES.items():
            bet = self._bet(sign, centre, self._sides_under(limit))
            yield bet._replace(floor=min(bet.floor, self.worst_payoff(sign))), weight * share

    def _shares(self, sign: int, centres: dict[float, float]) -> dict[Bet, float]:
        """A centred payoff is quieter than the plain one, but has a lower floor, which a short log cannot afford.

        It takes everything where the floors are alike, and nothing where its own is n times lower.
        """
        plain, model, shares = self._bet(sign, None, self._sides), self._model_bet(sign), defaultdict[Bet, float](float)
        options = [(self._bet(sign, centre, self._sides), share) for centre, share in centres.items()]
        if model is not None:
            options = [(model, _MODEL_SHARE), *((bet, (1 - _MODEL_SHARE) * share) for bet, share in options)]
        log_size = math.log((_ANYTIME_ROWS if self.anytime else self.sample.n) + 1)
        for bet, share in options:
            depth = math.log1p(max(plain.floor - bet.floor, 0) / self.sample.span)
            kept = max(1 - (depth / log_size) ** 2, 0)
            shares[bet] += kept * share
            shares[plain] += (1 - kept) * share
        if self._uses_grid:
            shares = defaultdict(float, {bet: (1 - _GRID_SHARE) * share for bet, share in shares.items()})
            for bet, share in self._grid_shares(sign):
                shares[bet] += _GRID_SHARE * share
        return {bet: share for bet, share in sorted(shares.items(), key=lambda pair: -pair[1]) if share > 0}

    @cached_property
    def bets(self) -> dict[int, list[dict[Bet, float]]]:
        """By sign and plausible centre, the bets and their tail probabilities. A bound is the least of their bests."""
        centres, conditions = [_FIXED_CENTRES], self.estimand.is_lift + self.from_logged_contexts
        if self.threshold is not None:
            centres = [{self.threshold.centre: 1.0}]
        elif self._is_centred and self._rows_alike:
            (least, most), conditions = self.reward_range, conditions + 1
            mean = min(max((self.sample.logging_value() / self.sample.span - least) / (most - least), 0), 1)
            centres = [{centre: 1.0} for centre in plausible_centres(mean, self.sample.n, SIDE_SHARE * self.tail)]
        tail = self.tail * (1 - SIDE_SHARE * conditions)
        return {
            sign: [{bet: tail * share for bet, share in self._shares(sign, each).items()} for each in centres]
            for sign in (1, -1)
        }

    @property
    def totals(self) -> list[Total]:
        return [bet.total for sign in (1, -1) for bets in self.bets[sign] for bet in bets]
