"""From the options of `evaluate` to its setting."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, cast

from .. import ContinuousActions, Episodes, LazyLog, MarginalActions, Slates
from .options import Options

if TYPE_CHECKING:
    from .. import Rankings


def _actions(options: Options, continuous: bool) -> ContinuousActions | MarginalActions | None:
    if options.category and continuous:
        raise ValueError("--category groups discrete actions, and these are continuous. Choose one.")
    if options.category:
        return MarginalActions(options.category, within=options.context)
    return ContinuousActions(options.action_range, bandwidth=options.bandwidth) if continuous else None


def _examination(text: str | None) -> list[float] | Literal["estimate"]:
    if text in (None, "estimate"):
        return "estimate"
    try:
        return [float(each) for each in str(text).split(",")]
    except ValueError:
        raise ValueError(
            f"--examination takes a number for each position, as in 1,0.5,0.33, or estimate; got {text!r}."
        ) from None


def rankings_for(options: Options) -> Rankings:
    from .. import Rankings

    clicks = cast(Any, options.clicks or options.ratios or "position-based")  # The setting checks it.
    return Rankings(
        _examination(options.examination), clicks=clicks, same_query=options.same_query, size=options.horizon
    )


def setting_for(given: Options, log: LazyLog) -> Episodes | Slates | ContinuousActions | MarginalActions | None:
    """An option such as --horizon means one thing for episodes and another for slates, and the format may say which."""
    options = given.completed(log)
    actions, ratios = _actions(options, log.continuous), cast(Any, options.ratios)  # The setting checks it.
    if options.slate:
        return Slates(ratios or "whole", size=options.horizon, actions=actions)
    if not options.episode:
        return actions
    return Episodes(
        1.0 if options.discount is None else options.discount,
        ratios=ratios or "per-decision",
        horizon=options.horizon,
        return_range=options.return_range,
        actions=actions,
    )
