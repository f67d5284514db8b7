"""From the kind of target, to the way in which each row gets its ratio."""

from __future__ import annotations

from .densities import is_density
from .from_densities import density_ratios, given_ratios
from .from_policies import policy_ratios
from .request import Request, RowRatios


def plain_ratios(request: Request) -> RowRatios:
    """The target's probability of what was logged, over the logger's."""
    if request.target is None:
        return given_ratios(request)
    if is_density(request.target):
        return density_ratios(request, request.target)
    return policy_ratios(request)
