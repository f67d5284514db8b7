"""Finding columns, whatever their case or padding."""

from __future__ import annotations

import itertools
import re
from collections.abc import Container, Hashable, Iterable, Sequence

from .._checks import LOGARITHM_HINT, suggest
from .._notes import Note, Option, reading_option
from .._text import listing, normal

COUNT = "events_in_row"
"""The column that says how many events a row sums up."""
SD = "sd_in_row"
"""The column with the standard deviation of those events' rewards, where the row holds their mean."""
TREATMENTS = ("treatment", "treated", "treat")
"""What uplift logs call the action."""
_ACTION = "{action}"
USUAL = {
    "reward": ("reward", "click", "clicked", "rewards"),
    "propensity": (
        "propensity",
        "pscore",
        "propensity_score",
        "action_prob",
        "action_probability",
        "logging_prob",
    ),
    "action": ("action", "item_id", "arm", "action_id"),
    "sample_weight": ("sample_weight",),
    "events_in_row": ("events_in_row",),
    "n_actions": ("n_actions",),
}
"""Names that are found unasked, by role."""
SLATES = ("slate_id", "query_id", "ranking", "ranking_id", "request_id", "search_id")
ITEMS = (
    "item",
    "items",
    "item_id",
    "item_ids",
    "query_response_hit_ids",
    "query_response_object_ids",
    "query_response_objects_ids",
)
"""Usual names in a log of impressions. The last three are those of OpenSearch's UBI."""
USUAL_TARGETS = ("target", "target_prob", "target_probability")
LOGARITHMS = ("action_logp", "logp", "log_prob", "logprob", "log_propensity", "log_probability")
"""Usual names of a propensity's logarithm."""
NO_PROPENSITIES = Note(
    "For a trial, pass {even} or an allocation such as A=4,B=1. Where none were logged, estimate them with "
    "{estimated}.",
    even=reading_option("propensity", "uniform"),
    estimated=Option("behavior=EstimatedPolicy()"),
)


def means_uniform(target: object, columns: Container[Hashable]) -> bool:
    """Whether `target` is the word "uniform". A column of that name comes first."""
    return isinstance(target, str) and target == "uniform" and target not in columns


def is_pattern(name: object) -> bool:
    return isinstance(name, str) and name.count(_ACTION) == 1


def action_columns(pattern: str, names: Iterable[object]) -> dict[str, str]:
    """From each action to its column, for a pattern such as p_{action}. The last {action} is the one that counts."""
    before, _, after = pattern.rpartition(_ACTION)
    form = re.compile(f"{re.escape(before)}(.+){re.escape(after)}")
    found = (form.fullmatch(name) for name in names if isinstance(name, str) and not name.startswith(pattern))
    return {each[1]: each[0] for each in found if each}


def each_action(name: str) -> str:
    """The pattern of the columns, such as new[2], that hold an entry for each action beside the column `name`."""
    return f"{name}[{_ACTION}]"


def find(name: str, names: Sequence[str], where: str) -> int:
    """The position of the one column that `name` means."""
    found = [i for i, own in enumerate(names) if own == name]
    found = found or [i for i, own in enumerate(names) if normal(own) == normal(name)]
    if not found:
        raise ValueError(f"{where} has no column {name!r}.{suggest(name, names)} Its columns: {listing(names)}.")
    if len(found) > 1:
        raise ValueError(f"{where} has {len(found)} columns named {name!r}. Rename or remove all but one.")
    return found[0]


def find_usual(role: str, names: Sequence[str], where: str, required: bool) -> str | None:
    """The column with a usual name for `role`. The role's own name wins; other ties are refused."""
    found = [own for own in names if normal(own) == role] or [own for own in names if normal(own) in USUAL[role]]
    if len(found) > 1:
        raise ValueError(f"{where}: the {role} could be any of {listing(found)}. Name one with {reading_option(role)}.")
    if not found and required:
        close = next((hint for usual in USUAL[role] if (hint := suggest(usual, names))), "")
        otherwise = ""
        if role == "propensity":
            otherwise = str(LOGARITHM_HINT) if among(LOGARITHMS, names) else f" {NO_PROPENSITIES}"
        raise ValueError(
            f"{where} has no column with a usual name for the {role}.{close} Name it with {reading_option(role)}. "
            f"Its columns: {listing(names)}.{otherwise}"
        )
    return found[0] if found else None


def among(usual: Sequence[str], names: Sequence[str]) -> list[str]:
    return [name for name in names if normal(name) in usual]


def known_names(wanted: Sequence[str]) -> set[str]:
    return {*map(normal, wanted), *itertools.chain(*USUAL.values()), *USUAL_TARGETS, *LOGARITHMS}


def likely_actions(names: Sequence[str]) -> list[str]:
    return among(["action"], names) or among(USUAL["action"], names) or among(TREATMENTS, names)


def find_action(names: Sequence[str], where: str) -> str:
    """Where one is needed, a treatment will do."""
    found = likely_actions(names)
    return found[0] if len(found) == 1 else str(find_usual("action", names, where, True))
