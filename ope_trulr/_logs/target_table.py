"""A candidate given as a small file of probabilities."""

from __future__ import annotations

from typing import Any

from .._ratios.policies import TablePolicy
from .lazy_log import LazyLog
from .names import find_usual, listing, normal
from .reading import open_engine
from .table import Workspace

_PROBABILITY = ("probability", "prob", "target", "target_prob")


def read_target_table(path: str, action: str | None, position: str) -> TablePolicy:
    """From columns for the action, its probability and, optionally, the position. A pair left out has 0."""
    space = Workspace([*_PROBABILITY, position])
    engine = open_engine(path, space)
    names = {normal(name): name for name in engine.names}
    probability = next((names[name] for name in _PROBABILITY if name in names), None)
    if probability is None:
        raise ValueError(
            f"{path} needs the columns action and probability, and may have position; it has {listing(engine.names)}."
        )
    action = names.get(normal(action or "")) or find_usual("action", engine.names, path, True)
    wanted = {"action": (str(action), "label"), "probability": (probability, "probability")}
    if place := names.get(normal(position)) or names.get("position"):
        wanted["position"] = place, "label"
    rows = LazyLog(engine, space, wanted, False)._collect([])
    keys = [key for key in ("position", "action") if key in rows]
    if (twice := rows[rows.duplicated(keys)]).size:
        raise ValueError(f"{path} lists {twice[keys].iloc[0].to_dict()} twice. Give each one probability.")
    table: Any = rows.set_index(keys)["probability"]
    table = table.unstack(fill_value=0.0) if place else table
    for label, total in table.sum(axis=1).items() if place else [(None, table.sum())]:
        if abs(total - 1) > 1e-3:
            where = f" at position {label}" if place else ""
            raise ValueError(f"{path}: the probabilities{where} add to {total:.6g}. They must add to 1.")
    return TablePolicy(table, by="position" if place else None)
