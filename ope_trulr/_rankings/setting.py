"""The setting for a log of impressions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, cast

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._checks import check_choice, check_count
from .._logs.contexts import Contexts
from .._notes import Option
from .._ratios.request import Request
from .._units.gathering import Gathering
from .._units.own_rows import Condensed
from .._units.rated import RatedRows
from .._units.sampling import Sampling
from .._units.sequence_form import SequenceForm
from .._units.setting import Setting, Traits
from .analysis import POSITION_BASED, ClickModel
from .condensing import condensed
from .examination import checked_curve
from .gathering import ByExposure, RankedSlates
from .impressions import with_unshown_earning_nothing
from .rating import rated_rows


class Rankings(BaseEstimator, Setting):
    """Rows are the items on offer for each query, and the value is a list's expected total reward, such as its clicks.

    The log needs `slate`, `action` and `position` columns. An item that was not shown has no position and no reward.
    Candidates and any `behavior` are `RankingPolicy` objects. With no `behavior`, each logged list is taken as given.

    Under the position-based model, ratios are the policy-aware ones of Oosterhuis and de Rijke (SIGIR 2020). The
    default estimator is doubly robust, as in Oosterhuis, arXiv 2203.17118, with a model of relevance from the rankers'
    scores. The other estimators use a model only if they are given a `reward_model`.

    A fitted estimator then has `examination_`, the curve with its 95% intervals, and `unshown_exposure_`, the share of
    the candidate's exposure that goes to items which the logger never shows.

    Parameters
    ----------
    examination : list of numbers, or "estimate", default "estimate"
        How often each position is examined, from the first on. Only the proportions matter. It can be estimated only
        from a log that moves items between positions, and the interval then includes its error.
    clicks : {"position-based", "position", "cascade", "whole"}
        "position-based" assumes that an item's mean reward is its relevance times its position's examination. The
        others are the `ratios` of `Slates`, which assume less in that order, and need far more data.
    same_query : str, optional
        A column, such as the query's text, within which an item's relevance is constant. With it, the curve can be
        learnt from repeated queries, where the rankers or swaps that moved the items are not known.
    size : int, optional
        The most positions that a list can have. A guaranteed interval under "whole" needs it.

    See Also
    --------
    RankingPolicy : A ranker, from its scores.
    Slates : For a log that holds each position's probabilities.
    plots.plot_examination : The curve.
    """

    def __init__(
        self,
        examination: ArrayLike | Literal["estimate"] = "estimate",
        *,
        clicks: Literal["position-based", "position", "cascade", "whole"] = "position-based",
        same_query: str | None = None,
        size: int | None = None,
    ) -> None:
        self.examination, self.clicks, self.same_query, self.size = examination, clicks, same_query, size

    def _click_model(self) -> ClickModel:
        if self.clicks == "pseudo-inverse":
            raise ValueError(
                "Pseudo-inverse ratios need positions that are drawn independently, and a ranker shows no item twice. "
                f"Use {Option('clicks', 'position')}."
            )
        kind = check_choice(self.clicks, str(Option("clicks")), (POSITION_BASED, "position", "cascade", "whole"))
        is_estimated = self.examination is None or (
            isinstance(self.examination, str) and self.examination == "estimate"
        )
        curve = None if is_estimated else tuple(checked_curve(cast(ArrayLike, self.examination)).tolist())
        return ClickModel(kind, curve, self.same_query)

    def traits(self) -> Traits:
        return Traits(items_on_offer=True, brings_model=True, columns=tuple(filter(None, [self.same_query])))

    def gathering(self) -> Gathering:
        kind, size = self._click_model().kind, None if self.size is None else check_count(self.size, "size")
        if kind == POSITION_BASED:
            return ByExposure(SequenceForm("slate", "position", discount=1.0, length=size))
        return RankedSlates(SequenceForm("slate", kind, discount=1.0, length=size))

    def completed(self, log: pd.DataFrame, outcomes: Sequence[str]) -> pd.DataFrame:
        return with_unshown_earning_nothing(log, outcomes)

    def condensed(self, pieces: Iterable[Contexts], targets: Sequence[object], loggers: Sequence[object]) -> Condensed:
        return condensed(pieces, targets, loggers)

    def rated(self, sampling: Sampling, request: Request) -> RatedRows:
        return rated_rows(self._click_model(), sampling, request)
