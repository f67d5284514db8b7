"""Small files with a row for each action: a candidate's probabilities, or the actions' features."""

from __future__ import annotations

import os

import pandas as pd

from .._columns.formats.paths import Location
from .._columns.names import ITEMS, USUAL, among, find_usual
from .._columns.opening import Opening, open_engine
from .._columns.workspace import Workspace
from .._logs.loading import load
from .._logs.meanings import Meanings
from .._logs.scan import Scan
from .._ratios.policies import TablePolicy
from .._text import listing, normal

_PROBABILITY = ("probability", "prob", "target", "target_prob")


def read_policy(path: str | os.PathLike[str], *, action: str | None = None, position: str = "position") -> TablePolicy:
    """A candidate from a file with columns for the action, its `probability` and, optionally, the position.

    A pair of action and position that the file leaves out has probability 0.

    Parameters
    ----------
    path : a file in any format that `read_log` takes
    action : str, optional
        Its column. Usual names are found unasked.
    position : str, default "position"
        Its column in the log, and in the file unless that has one named `position`.

    See Also
    --------
    TablePolicy : What it returns.
    """
    space = Workspace([*_PROBABILITY, position])
    engine = open_engine(path, space, Opening())
    names = {normal(name): name for name in engine.names}
    probability = next((names[name] for name in _PROBABILITY if name in names), None)
    if probability is None:
        raise ValueError(
            f"{path} needs the columns action and probability, and may have position; it has {listing(engine.names)}."
        )
    action = names.get(normal(action or "")) or find_usual("action", engine.names, str(path), True)
    wanted = {"action": (str(action), "choice"), "probability": (probability, "probability")}
    if place := names.get(normal(position)) or names.get("position"):
        wanted["position"] = place, "label"
    rows = load(Scan.open(engine, space, wanted, False, Meanings()), [])
    keys = [key for key in ("position", "action") if key in rows]
    if (twice := rows[rows.duplicated(keys)]).size:
        raise ValueError(f"{path} lists {twice[keys].iloc[0].to_dict()} twice. Give each one probability.")
    table = rows.set_index(keys)["probability"]
    table = table.unstack(fill_value=0.0) if place else table
    for label, total in table.sum(axis=1).items() if place else [(None, table.sum())]:
        if abs(total - 1) > 1e-3:
            where = f" at position {label}" if place else ""
            raise ValueError(f"{path}: the probabilities{where} add to {total:.6g}. They must add to 1.")
    return TablePolicy(table, by=position if place else None)


def read_action_features(path: Location, action: object) -> pd.DataFrame:
    """A file with a row for each action. Its labels are in the column `action`, one with a usual name, or the first."""
    space = Workspace([action] if isinstance(action, str) else [])
    engine = open_engine(path, space, Opening())
    keys = among(list(map(normal, space.wanted)), engine.names) or among([*USUAL["action"], *ITEMS], engine.names)
    key = (keys or engine.names)[0]
    scan = Scan.open(engine, space, {"action": (key, "choice")}, False, Meanings())
    return load(scan, [name for name in engine.names if name != key]).reset_index(drop=True)
