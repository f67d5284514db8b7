"""Which column plays which role, and what its cells must be."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from .._checks import check_choice
from .._columns.engines import Engine
from .._columns.file_engine import Files
from .._columns.names import COUNT, SD, USUAL, USUAL_TARGETS, among, find, find_action, find_usual, means_uniform
from .._columns.workspace import Workspace
from .._text import normal
from .derivation import EXTRA

Kind = Literal["label", "number", "action", "target", "target if present", "context"]
Choice: TypeAlias = str | bool | None
"""A role's column: its name; True to find it; None to take it if it is found; False to leave it."""
Roles: TypeAlias = dict[str, tuple[str, str]]


def _kinds(continuous: bool, choices: bool) -> dict[str, str]:
    """With `choices`, a word such as NaN is a bad action at once; otherwise only where the action is used."""
    return {
        "action": "number" if continuous else "choice" if choices else "label",
        "reward": "number",
        "propensity": "positive" if continuous else "propensity",
        "sample_weight": "ratio",
        COUNT: "count",
        SD: "ratio",
        "n_actions": "positive",
        "episode": "label",
        "step": "number",
        "slate": "label",
        "position": "number",
    }


def uneven_offers(engine: Engine) -> str | None:
    if not isinstance(engine, Files) or (lacking := engine.lacking("n_actions")) is None:
        return None
    if (holding := next((table for table in engine.tables if among(["n_actions"], table.names)), None)) is None:
        return None
    return (
        f"{holding.name} has a column n_actions and {lacking.name} has none, so it is unclear what `uniform` spreads "
        "over. Add it to every file, or evaluate them apart."
    )


def _compare_files(engine: Files, choices: Mapping[str, Choice], wanted: Roles, space: Workspace) -> None:
    """Roles are found in the first file. Say where another would have had them otherwise."""
    for table in engine.tables[1:]:
        for role, what in (("sample_weight", "sample weights"), (COUNT, "counts")):
            if role not in wanted and find_usual(role, table.names, table.name, False):
                raise ValueError(f"{table.name} has {what} and {engine.name} has none. Evaluate them apart.")
        own_names = set(map(normal, table.names)) - set(map(normal, engine.names))
        unnamed = [role for role in ("reward", "propensity", "action") if choices.get(role) in (None, True)]
        for name in among([*(name for role in unnamed for name in USUAL[role]), *USUAL_TARGETS], table.names):
            if normal(name) in own_names:
                space.warn(f"{table.name} has a column {name!r}, which is not used, since {engine.name} lacks it.")


def assign_roles(engine: Engine, choices: Mapping[str, Choice], continuous: bool, space: Workspace) -> Roles:
    wanted, named = {}, {normal(choice) for choice in choices.values() if isinstance(choice, str)}
    free = [name for name in engine.names if normal(name) not in named]  # No column plays a second role unasked.
    for role, kind in _kinds(continuous, space.drop_invalid).items():
        choice, name = choices.get(role), None
        if isinstance(choice, str):
            name = engine.names[find(choice, engine.names, engine.name)]
        elif role == "action" and choice:
            name = find_action(free, engine.name)
        elif choice is not False and role in USUAL:
            name = find_usual(role, free, engine.name, bool(choice))
        if name is not None:
            wanted[role] = name, kind
    if isinstance(engine, Files):
        _compare_files(engine, choices, wanted, space)
    if COUNT in wanted and wanted[COUNT][0] == wanted.get("sample_weight", [None])[0]:
        if choices.get("sample_weight"):
            raise ValueError(f"{wanted[COUNT][0]!r} is named as both the count and the sample weight. Choose one.")
        del wanted["sample_weight"]
    return wanted


def further_columns(engine: Engine, columns: Sequence[tuple[str, str]], continuous: bool) -> Roles:
    """Those that every row needs, from their names and `Kind`s."""
    kinds = {"label": "label", "number": "number", "action": _kinds(continuous, True)["action"]}
    kinds["target"] = "ratio" if continuous else "probability"
    extras: Roles = {}
    for name, kind in columns:
        if not (kind == "target" and means_uniform(name, engine.names)):
            find(name, engine.names, engine.name)
        if kind != "context" and not (kind == "target" and means_uniform(name, engine.names)):
            extras[f"{EXTRA}{len(extras)}"] = name, kinds[check_choice(kind, f"require[{name!r}]", kinds)]
    return extras
