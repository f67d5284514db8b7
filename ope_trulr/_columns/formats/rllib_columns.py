"""RLlib's current offline format: a row for each step, with an episode's rows in order."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import duckdb

from ..cells import label_sql, number_sql
from ..table import Implied, Table
from ..workspace import Workspace
from .rllib import warn_of_unfinished

_ENDS = ("terminateds", "truncateds", "dones")


def holds_rllib_steps(table: Table) -> bool:
    if table.names == ["item"] and table.types["c0"] == "BLOB":
        raise ValueError(
            f"{table.name} holds RLlib's packed episodes, which only RLlib can open. Record with "
            "output_write_episodes=False."
        )
    return {"eps_id", "rewards"} <= set(table.positions) and "episode" not in table.names and not table.from_tool


def _ended_sql(table: Table) -> str:
    ends = [
        f"coalesce({number_sql(table, table.positions[name], None)} != 0, false)"
        for name in _ENDS
        if name in table.positions
    ]
    return " OR ".join(ends) or "true"


def _action_cells(table: Table) -> dict[str, str]:
    """The SQL of the action, unless it has several dimensions; and of the number of discrete ones."""
    if "actions" not in table.positions:
        return {}
    cell, logits = (f"c{table.positions.get(name)}" for name in ("actions", "action_dist_inputs"))
    if table.types[cell].endswith("]"):
        return {} if table.relation.filter(f"len({cell}) != 1").limit(1).fetchall() else {"action": f"{cell}[1]"}
    is_listed = "INT" in table.types[cell] and table.types.get(logits, "").endswith("]")
    return {"action": cell} | ({"n_actions": f"len({logits})"} if is_listed else {})


def _cells(table: Table) -> dict[str, str]:
    """The SQL of further columns, by name."""
    own = table.positions
    cells = {"episode": f"c{own['eps_id']}", "step": f"c{own['t']}" if "t" in own else "counted"}
    if "action_prob" not in own and "action_logp" in own:
        logarithm = number_sql(table, own["action_logp"], None)
        cells["propensity"] = f"CASE WHEN ({logarithm}) < 700 THEN exp({logarithm}) END"
    return {name: sql for name, sql in (cells | _action_cells(table)).items() if name not in table.names}


def read_rllib_steps(tables: list[Table], space: Workspace) -> list[Table]:
    """Steps are counted through all the files, as an episode may run on into the next."""
    each = (
        table.relation.project(
            f"{number} AS file, row, {label_sql(table, table.positions['eps_id'])} AS id, {_ended_sql(table)} AS ended"
        )
        for number, table in enumerate(tables)
    )
    count = "row_number() OVER (PARTITION BY id ORDER BY file, row) - 1"
    steps = space.stage(
        reduce(duckdb.DuckDBPyRelation.union, each).project(f"file, row, id, ended, {count}").sql_query()
    )
    episodes = steps.aggregate("c2 AS id, bool_or(c3) AS ended", "c2")
    unfinished = [name for (name,) in episodes.filter("NOT ended").project("id").order("id").fetchall()]
    warn_of_unfinished(unfinished, episodes.count("*").fetchall()[0][0], space)

    read = []
    for number, table in enumerate(tables):
        cells = _cells(table)
        continuous = table.types.get(f"c{table.positions.get('actions')}", "").startswith(("FLOAT", "DOUBLE"))
        counted = steps.filter(f"c0 = {number}").project("c1 AS row, c4 AS counted").set_alias("steps")
        columns = [*(f"c{i}" for i in range(len(table.names))), *cells.values(), "row"]
        selected = ", ".join(f"{sql} AS d{i}" for i, sql in enumerate(columns))
        joined = table.relation.set_alias("log").join(counted, "row").project(selected).order(f"d{len(columns) - 1}")
        table = table.restaged(joined, list(cells), space)
        implied = Implied("episode", "per-decision", None, continuous)
        read.append(replace(table, continuous=continuous, implied=implied, from_tool=True))
    return read
