"""The setting that a log's format implies."""

from __future__ import annotations

from typing import Any, cast

from sklearn.base import clone

from .._columns.table import Implied
from .._units.setting import DECISIONS, Setting
from .continuous import ContinuousActions
from .sequences import Episodes, Slates


def implied_setting(implied: Implied, actions: Setting | None = None) -> Episodes | Slates:
    if actions is None and implied.continuous:
        actions = ContinuousActions()
    ratios = cast(Any, implied.ratios)  # Which are allowed depends on the kind, and the setting checks that.
    if implied.kind == "slate":
        return Slates(ratios, size=implied.length, actions=actions)
    return Episodes(ratios=ratios, horizon=implied.length, actions=actions)


def setting_in(implied: Implied | None, stated: Setting) -> Setting:
    """What the estimator states comes first."""
    if implied is None:
        return stated
    if stated.gathering().kind == "row":
        return implied_setting(implied, None if stated == DECISIONS else stated)
    if implied.continuous and isinstance(stated, Episodes | Slates) and stated.actions is None:
        return clone(stated).set_params(actions=ContinuousActions())
    return stated
