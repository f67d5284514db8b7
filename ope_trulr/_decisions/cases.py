"""One candidate on one outcome under one estimator, before it is judged."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from .._inference.asymptotic.joint import correlations_of, effective_comparisons
from .._inference.betting.bets import Betting
from .._inference.betting.guaranteed import ratio_bets, stated_caveat
from .._samples.sample import Sample
from .._samples.strata import Total
from .._statistics.evidence import Contrast, Levels
from .._statistics.measurement import Measurement
from .._units.sampling import Sampling
from .outcomes import Outcome
from .planning import limited_lifts


@dataclass(frozen=True)
class Case:
    segment: Hashable
    """None for the whole log."""
    candidate: Hashable
    outcome: Outcome
    estimator: str
    baseline: Hashable
    """Its name, or None for the logger."""
    sampling: Sampling
    measurement: Measurement
    of_baseline: Measurement | None
    of_logger: Measurement | None
    """Where the statistic needs one."""
    contrast: Contrast
    levels: Levels

    @property
    def sample(self) -> Sample:
        return self.measurement.fit.sample

    @property
    def is_baseline(self) -> bool:
        return self.contrast.is_of_baseline

    @property
    def logging_value(self) -> float:
        return self.of_logger.value if self.of_logger else self.sample.logging_value()


def _likely_totals(case: Case) -> list[Total]:
    """Every sum over the units that its judgement is likely to take."""
    (value, lift, base), levels = (case.contrast.value, case.contrast.lift, case.contrast.base), case.levels
    asked, totals = [(value, levels.confidence_level)], list[Total]()
    if not case.is_baseline:
        asked += [(lift, levels.joint_level), (base, levels.base_level)]
        if case.sampling.single_choices and lift.given_up:
            totals.append(lift.given_up)
    for estimand, _ in asked:
        totals += estimand.totals

    known = case.sample.bounded.rewards.known_range
    if known is None or levels.method in ("normal", "bootstrap") or stated_caveat(value):
        return totals
    if not case.is_baseline:
        asked += [(limited, levels.joint_level) for limited in limited_lifts(lift).values()]
        if case.of_baseline is not None:
            asked.append((base, levels.joint_level))
    for estimand, level in asked:
        totals += Betting(estimand, known, (1 - level) / 2, levels.anytime).totals
    return totals + [bet.total for bet in ratio_bets(lift)]


def take_sums_together(cases: Sequence[Case]) -> None:
    """In one pass, for cases that share their rows and their sums."""
    first, totals, in_time = cases[0].contrast.value, list[Total](), list[Total]()
    for contrast, case in {case.contrast: case for case in cases}.items():
        totals += _likely_totals(case)
        in_time += [contrast.value.influence, contrast.lift.influence, contrast.value.of_logger.influence]
    first.take(totals)
    if first.timeline is not None:
        first.take(in_time, in_time=True)


def _correlated(rivals: tuple[Contrast, ...], levels: Levels) -> float:
    if len(rivals) < 2 or (correlations := correlations_of([each.lift for each in rivals])) is None:
        return 1.0
    return effective_comparisons(correlations, (1 - levels.joint_level) * len(rivals)) / len(rivals)


def allowing_for_correlation(cases: Sequence[Case]) -> list[Case]:
    """Among the candidates, for each outcome and estimator."""
    rivals = defaultdict[Hashable, tuple[Contrast, ...]](tuple)
    for case in cases:
        if not case.is_baseline:
            rivals[case.outcome, case.estimator] += (case.contrast,)
    levels = cases[0].levels
    allowed = {each: replace(levels, correlated=_correlated(each, levels)) for each in dict.fromkeys(rivals.values())}
    return [replace(case, levels=allowed[rivals[case.outcome, case.estimator]]) for case in cases]
