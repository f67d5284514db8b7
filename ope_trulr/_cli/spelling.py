"""What the shell calls the options that messages name."""

from __future__ import annotations

import shlex
from collections.abc import Mapping

from .._notes import Option

_NAMED_OTHERWISE = {
    "groups": "--group",
    "contexts": "--context",
    "behavior=EstimatedPolicy()": "--estimate-propensity",
    "outcomes": "--reward or --cost",
    "candidates": "--target COL for its probability of the logged action, --target uniform, --target-action COL, "
    "--target-always ACTION or --target-table FILE",
    "estimators": "--estimator",
    "costs": "--action-cost",
    "margins": "--margin",
    "size": "--horizon",
    "choice": "--target-action",
    "Episodes": "--episode and --step",
    "Rankings": "--target-score",
    "behavior": "--logger-score",
    "greater_is_better": "--lower-is-better",
    "design_logger": "ope-trulr design",
}


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def at_the_shell(option: Option) -> str:
    name = _NAMED_OTHERWISE.get(option.keyword, flag(option.keyword))
    if option.within == "ConstantPolicy":
        name = "--target-always"
    if option.value is None or isinstance(option.value, bool):
        return name
    if isinstance(option.value, list):
        return f"{name} {','.join(map(str, option.value))}"
    if isinstance(option.value, Mapping):
        shares = [f"{outcome}={100 * share:g}%" for outcome, share in option.value.items()]
        return " ".join(f"{name} {shlex.quote(share)}" for share in shares)
    return f"{name} {shlex.quote(str(option.value))}"
