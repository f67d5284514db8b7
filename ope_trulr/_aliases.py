"""The field's other names for what the options take. docs/glossary.md lists them."""

from __future__ import annotations

from collections.abc import Iterable

from ._checks import check_choice
from ._notes import Option

DOUBLY_ROBUST = {"dr": "lr", "aipw": "lr", "doubly-robust": "lr", "sndr": "snips"}
_ALIASES = {
    "estimator": {
        **dict.fromkeys(["ips", "ipw", "iptw", "is", "horvitz-thompson"], "lr"),
        **dict.fromkeys(["snipw", "snis", "wis", "hajek", "hájek"], "snips"),
        **dict.fromkeys(["tis", "truncated", "clipped"], "trulr"),
        **DOUBLY_ROBUST,
    },
    "method": {"wald": "normal", "gaussian": "normal"}
    | dict.fromkeys(["cs", "confidence-sequence", "sequential"], "anytime"),
    "reward_model": {"ridge": "linear", "rf": "forest", "random-forest": "forest", "gbm": "boosting"},
}
_RULES = {"psis": "pareto", "pareto": "pareto", "dm": "direct", "direct": "direct", "switch": "switch"}


def spelt(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace(" ", "-")


def own_name(name: str, keyword: str, names: Iterable[str]) -> str:
    """One of `names`, for what was passed as this `keyword`."""
    if keyword == "estimator" and (rule := _RULES.get(spelt(name))):
        raise ValueError(f'{Option(keyword, name)} is not offered by name. In Python, use LREstimator(rule="{rule}").')
    return check_choice(_ALIASES[keyword].get(spelt(name), spelt(name)), str(Option(keyword)), names)
