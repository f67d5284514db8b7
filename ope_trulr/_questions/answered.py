"""An evaluation, as the functions that take one see it."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from .._checks import suggest
from .._decisions.comparison import Comparison, contenders_of
from .._decisions.records import as_table
from .._ranking import Contender, advise, contenders_in


class Answered:
    def __init__(self, deciding: list[Comparison]) -> None:
        """They are on the whole log, under the estimator that decides."""
        self._deciding = deciding


def deciding(result: Answered) -> list[Comparison]:
    if not isinstance(result, Answered):
        raise ValueError(f"Pass what evaluate or compare returns; got {type(result).__name__}.")
    return result._deciding


def contenders_from(result: Answered | pd.DataFrame) -> list[Contender]:
    return contenders_in(result) if isinstance(result, pd.DataFrame) else contenders_of(deciding(result))


def goals_of(result: Answered) -> dict[Hashable, Comparison]:
    return {each.case.candidate: each for each in deciding(result) if not each.case.outcome.is_guardrail}


def goals_table(result: Answered) -> pd.DataFrame:
    return as_table(list(goals_of(result).values()), ["candidate"])


def on_the_goal(result: Answered, candidate: Hashable = None) -> Comparison:
    """By default, of the candidate that the recommendation is about."""
    goals = goals_of(result)
    name = advise(contenders_from(result)).leader.name if candidate is None else candidate
    if name not in goals:
        raise ValueError(f"There is no candidate {name!r} among {list(goals)}.{suggest(name, goals)}")
    return goals[name]
