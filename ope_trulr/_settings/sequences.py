"""Episodes and slates: several rows make one independent unit."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from sklearn.base import BaseEstimator

from .._checks import check_choice, check_count, check_number, check_range
from .._ratios.request import Request, RowRatios
from .._types import meets
from .._units.gathering import Gathering
from .._units.sequence_form import REWARD_FORMS, SequenceForm
from .._units.sequences import Sequences
from .._units.setting import DECISIONS, Setting, Traits


def _of_rows(actions: object) -> Setting:
    """The setting that gives each step or position its ratio."""
    if actions is None:
        return DECISIONS
    if not meets(actions, Setting) or actions.gathering().kind != "row":
        raise ValueError(
            f"actions must be ContinuousActions or MarginalActions; got {actions!r}. Rows are gathered in one "
            "way only: for slates in episodes, log each slate as one step, with the product of its probabilities."
        )
    return actions


class Episodes(BaseEstimator, Setting):
    """Rows are steps of episodes, and the value is the expected discounted return.

    The log needs `episode` and `step` columns; rows may come in any order. Steps count up by 1, or are times.

    With a reward model and self-normalised weights, the estimate is the weighted doubly robust one of Thomas and
    Brunskill, arXiv 1604.00923.

    Parameters
    ----------
    discount : float above 0 and at most 1, default 1
    ratios : {"per-decision", "trajectory"}
        Weigh each reward by the ratios up to its step, with a boundary per step; or the return by them all.
    horizon : int, optional
        The most steps that an episode can have. A guaranteed interval needs it.
    return_range : (low, high), optional
        Limits that an episode's discounted return cannot exceed. They give a guaranteed interval without a horizon,
        and a far narrower one where only the last step is rewarded.
    actions : ContinuousActions or MarginalActions, optional
        How each step gets its ratio.

    See Also
    --------
    Slates : For the positions of a list.
    read_log : Names the columns, with `episode` and `step`.
    """

    def __init__(
        self,
        discount: float = 1.0,
        *,
        ratios: Literal["per-decision", "trajectory"] = "per-decision",
        horizon: int | None = None,
        return_range: tuple[float, float] | None = None,
        actions: Setting | None = None,
    ) -> None:
        self.discount, self.ratios, self.horizon = discount, ratios, horizon
        self.return_range, self.actions = return_range, actions

    def traits(self) -> Traits:
        return replace(_of_rows(self.actions).traits(), single_choices=False)

    def row_ratios(self, request: Request) -> RowRatios:
        return _of_rows(self.actions).row_ratios(request)

    def gathering(self) -> Gathering:
        form = SequenceForm(
            "episode",
            check_choice(self.ratios, "ratios", ("per-decision", "trajectory")),
            check_number(self.discount, "discount", 0, 1, "]"),
            None if self.horizon is None else check_count(self.horizon, "horizon"),
            None if self.return_range is None else check_range(self.return_range, "return_range"),
        )
        return Sequences(form)


class Slates(BaseEstimator, Setting):
    """Rows are the positions of slates, and the value is a slate's expected total reward.

    The log needs `slate` and `position` columns. A reward for the slate as a whole goes on any one of its
    rows, with 0 on the others, and suits only "whole" and "pseudo-inverse".

    Pseudo-inverse weights are those of Swaminathan and others, arXiv 1605.04812. The cascade and position forms are as
    in Open Bandit Pipeline.

    Parameters
    ----------
    ratios : {"whole", "cascade", "position", "pseudo-inverse"}
        "whole" multiplies every position's ratio and assumes nothing. "cascade" assumes that a reward
        depends only on its own and earlier positions, and "position" only on its own. "pseudo-inverse"
        assumes that the total is a sum of one effect per position, and that positions are logged independently.
    size : int, optional
        The most positions that a slate can have. A guaranteed interval needs it.
    actions : ContinuousActions or MarginalActions, optional
        How each position gets its ratio.

    See Also
    --------
    Episodes : For steps in time.
    read_log : Names the columns, with `slate` and `position`.
    """

    def __init__(
        self,
        ratios: Literal["whole", "cascade", "position", "pseudo-inverse"] = "whole",
        *,
        size: int | None = None,
        actions: Setting | None = None,
    ) -> None:
        self.ratios, self.size, self.actions = ratios, size, actions

    def traits(self) -> Traits:
        """A row's propensity may be that of the whole slate, and then its ratio need not average 1."""
        return replace(_of_rows(self.actions).traits(), single_choices=False, ratios_average_one=False)

    def row_ratios(self, request: Request) -> RowRatios:
        return _of_rows(self.actions).row_ratios(request)

    def gathering(self) -> Gathering:
        ratios = check_choice(self.ratios, "ratios", ("whole", *REWARD_FORMS))
        size = None if self.size is None else check_count(self.size, "size")
        return Sequences(SequenceForm("slate", ratios, discount=1.0, length=size))
