"""Which files a path, a folder or a glob means, and the columns that their folders stand for."""

from __future__ import annotations

import functools
import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias
from urllib.parse import unquote

from ..._text import normal
from ..table import Table
from ..workspace import Workspace, literal
from .lakes import LAKE_SUFFIXES, lake_root, read_lake

Location: TypeAlias = str | os.PathLike[str]
_MARKER = re.compile(
    r"_SUCCESS|_(common_)?metadata|_(committed|started)_.*|\..*\.crc|\.DS_Store|\._.*|Thumbs\.db|~\$.*|\.~lock\..*|"
    r".*_\$folder\$"
)
"""What Spark, Hadoop, file managers and spreadsheets leave beside data."""
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_marker(path: Path) -> bool:
    return bool(_MARKER.fullmatch(path.name)) or not {"_temporary", "_delta_log", "_spark_metadata"}.isdisjoint(
        path.parts
    )


def is_hidden(part: str) -> bool:
    return part.startswith(".") or (part.startswith("_") and "=" not in part)


def _below(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Unlike `Path.rglob`, this follows linked folders, but for a link back to one that it is in."""
    if (real := folder.resolve()) in above:
        return
    for path in (path for path in folder.iterdir() if not is_hidden(path.name)):
        if path.is_symlink() and not path.exists():
            raise FileNotFoundError(f"The link {path} leads nowhere, so its rows would be lost. Mend or remove it.")
        yield from _below(path, above | {real}) if path.is_dir() else [path]


def _expand(source: Location) -> list[Path]:
    path = Path(source).expanduser()
    if path.is_dir():
        found = list(_below(path))
    elif path.exists():
        return [path]
    else:
        found = [Path(match) for match in glob.glob(str(path), recursive=True)]
    if not (files := sorted(p for p in found if p.is_file() and not is_marker(p))):
        raise FileNotFoundError(f"No file matches {str(source)!r}. Check the path.")
    return files


def _named(sources: list[Location]) -> Iterator[Path | None]:
    """None stands for standard input. A shell has expanded its globs already, so markers are dropped from a list."""
    seen = set()
    for source in [source for source in sources if not is_marker(Path(source))] or sources:
        for path in [None] if source == "-" else _expand(source):
            if path is not None and path.resolve() in seen:
                raise ValueError(f"{path} is named twice, which would count its rows twice. Name it once.")
            seen.add(path and path.resolve())
            yield path


def files_in(sources: list[Location], space: Workspace) -> Iterator[Path | Table | None]:
    """Of the files in a Delta or an Iceberg table's folder, its library says which count, or reads them itself."""
    in_lakes, roots = defaultdict[Path, list[Path]](list), functools.cache(lake_root)
    for path in _named(sources):
        if path is not None and path.suffix in LAKE_SUFFIXES and (root := roots(path.resolve().parent)):
            in_lakes[root].append(path)
        else:
            yield path
    for root, paths in in_lakes.items():
        yield from read_lake(root, paths, space)


def with_folder_columns(table: Table, path: Path) -> Table:
    """Folders such as day=2024-01-01 are columns that the writer left out of the file."""
    for key, mark, value in (part.partition("=") for part in reversed(path.parts[:-1])):
        if mark and key and normal(key := unquote(key)) not in map(normal, table.names):
            cell = "NULL::VARCHAR" if value == _NULL_PARTITION else literal(unquote(value).replace("\0", ""))
            kept = "".join(f"c{i}, " for i in range(len(table.names)))
            relation = table.relation.project(f"{kept}{cell} AS c{len(table.names)}, row")
            table = replace(table, names=[*table.names, key], relation=relation)
    return table
