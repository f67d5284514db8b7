"""JSON Lines: one object per line, whose top-level keys are the columns."""

from __future__ import annotations

import glob
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .table import Table, Workspace, literal
from .text import LINE_LIMIT

DEPTH_LIMIT = 200
_KEY_LIMIT = 5000
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that are not blank."""
    with path.open(encoding="utf-8", newline="\n") as file:
        yield from ((number, line) for number, line in enumerate(file, 1) if not line.isspace())


def check_nesting(path: Path, name: str) -> None:
    for number, line in numbered_lines(path):
        if len(line) > DEPTH_LIMIT and line.count("{") + line.count("[") > DEPTH_LIMIT:
            marks = np.frombuffer(_STRING.sub("", line).encode(), np.uint8)
            steps = np.isin(marks, list(b"{[")).astype(np.int32) - np.isin(marks, list(b"}]"))
            if np.cumsum(steps).max(initial=0) > DEPTH_LIMIT:
                raise ValueError(
                    f"{name}, line {number} nests JSON deeper than the limit of {DEPTH_LIMIT} levels. Flatten it."
                )


def read_json_lines(path: Path, name: str, space: Workspace) -> Table:
    def place(row: int) -> str:
        return f"row {row + 1} (line {next(itertools.islice(numbered_lines(path), row, None))[0]})"

    source = (
        f"read_ndjson_objects({literal(glob.escape(str(path)))}, ignore_errors = true, "
        f"maximum_object_size = {2 * LINE_LIMIT}, hive_partitioning = false)"
    )
    query = f"SELECT DISTINCT unnest(json_keys(json)) AS key FROM {source} ORDER BY key LIMIT {_KEY_LIMIT + 1}"
    keys = [key for (key,) in space.engine.sql(query).fetchall()]
    if len(keys) > _KEY_LIMIT:
        raise ValueError(f"{name} has over {_KEY_LIMIT} different top-level keys. Nest the features under one.")
    pointers = ", ".join(literal("/" + key.replace("~", "~0").replace("/", "~1")) for key in keys or ["_"])
    cells = "".join(f"cells[{i + 1}] AS c{i}, " for i in range(len(keys)))
    relation = space.stage(
        f"SELECT {cells}broken FROM (SELECT json_extract_string(json, [{pointers}]) AS cells, "
        f"coalesce(json_type(json) != 'OBJECT', true) AS broken FROM {source})"
    )
    count, first = relation.filter(f"c{len(keys)}").aggregate("count(*), min(row)").fetchall()[0]
    if count:
        space.reject(f"{name}, {place(first)}", "it is not one whole JSON object, as JSON Lines needs", count)
    return Table(name, keys, relation.filter(f"NOT c{len(keys)}"), place)
