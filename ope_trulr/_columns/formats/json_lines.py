"""JSON Lines: one object per line, whose top-level keys are the columns."""

from __future__ import annotations

import glob
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np

from ..table import TYPED, Table, by_number
from ..workspace import COLUMN_LIMIT, Workspace, json_pointer, literal
from .text import COMMENT, COMMENTS, LINE_LIMIT

DEPTH_LIMIT = 200
_ARRAY_BYTES = 128 << 20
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


def _source(path: Path) -> str:
    return (
        f"read_ndjson_objects({literal(glob.escape(str(path)))}, ignore_errors = true, "
        f"maximum_object_size = {2 * LINE_LIMIT}, hive_partitioning = false)"
    )


def _cell(number: int) -> str:
    """From a JSON literal to text, in which a number is marked as typed."""
    value = f"cells[{number}]"
    is_number = f"ascii({value}::VARCHAR) BETWEEN ascii('-') AND ascii('9')"
    return f"CASE WHEN {is_number} THEN chr({ord(TYPED)}) || {value}::VARCHAR ELSE {value} ->> '$' END"


def stage_objects(path: Path, keys: list[str], space: Workspace) -> duckdb.DuckDBPyRelation:
    """A column for each key, and then one that says whether the line is no JSON object."""
    pointers = ", ".join(map(json_pointer, keys or ["_"]))
    cells = "".join(f"{_cell(i + 1)} AS c{i}, " for i in range(len(keys)))
    return space.stage(
        f"SELECT {cells}broken FROM (SELECT json_extract(json, [{pointers}]) AS cells, "
        f"coalesce(json_type(json) != 'OBJECT', true) AS broken FROM {_source(path)})"
    )


def read_json_array(path: Path, name: str, space: Workspace) -> Table:
    """An array of objects. It is parsed whole, so it must be small."""
    remedy = "Save it as JSON Lines: one object on each line."
    if path.stat().st_size > _ARRAY_BYTES:
        raise ValueError(f"{name} is a JSON array of over {_ARRAY_BYTES >> 20} MiB. {remedy}")
    try:
        records = json.loads(path.read_text(encoding="utf-8"))
        with (lines := space.scratch()).open("w", encoding="utf-8") as out:
            out.writelines(f"{json.dumps(record)}\n" for record in records)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not one whole JSON array ({error}). {remedy}") from None
    check_nesting(lines, name)
    return replace(read_json_lines(lines, name, space), place=by_number)


def read_json_lines(path: Path, name: str, space: Workspace) -> Table:
    def place(row: int) -> str:
        return f"row {row + 1} (line {next(itertools.islice(numbered_lines(path), row, None))[0]})"

    query = f"SELECT DISTINCT unnest(json_keys(json)) AS key FROM {_source(path)} ORDER BY key LIMIT {COLUMN_LIMIT + 1}"
    keys = [key for (key,) in space.engine.sql(query).fetchall()]
    if len(keys) > COLUMN_LIMIT:
        raise ValueError(f"{name} has over {COLUMN_LIMIT} different top-level keys. Nest the features under one.")
    relation = stage_objects(path, keys, space)
    broken = relation.filter(f"c{len(keys)}")
    if count := broken.count("*").fetchall()[0][0]:
        comments = [row for row, (_, line) in enumerate(numbered_lines(path)) if COMMENT.match(line)]
        space.skipped[COMMENTS] += len(comments)
        if count > len(comments):
            rows = (row for (row,) in broken.project("row").order("row").limit(len(comments) + 1).fetchall())
            first, problem = min(set(rows) - set(comments)), "it is not one whole JSON object, as JSON Lines needs"
            space.reject(f"{name}, {place(first)}", problem, count - len(comments))
    return Table(name, keys, relation.filter(f"NOT c{len(keys)}"), place, typed=True)
