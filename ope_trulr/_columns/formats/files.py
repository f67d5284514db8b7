"""Files and standard input, each recognised by its content."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ..._notes import Option
from ..table import Table
from ..workspace import Workspace
from .archives import decompressed, is_archive, members, spool
from .databases import read_arrow, read_duckdb, read_sqlite
from .delimited import read_delimited
from .json_lines import check_nesting, read_json_array, read_json_lines
from .paths import Location, files_in, with_folder_columns
from .plain_csv import read_plain_csv
from .records import Pending
from .rllib import is_rllib, read_rllib
from .statistical import read_statistical, statistical_package
from .text import head_of, to_utf8
from .vowpal.dsjson import is_vowpal_json
from .vowpal.reader import read_vowpal
from .vowpal.text import is_vowpal_text

_ZIP = b"PK\x03\x04"
_MOST_LAYERS = 2


def _read_parquet(path: Path, name: str, space: Workspace) -> Table:
    try:
        names = pq.read_schema(path).names
        kept = space.kept_columns(names, name)
        return Table(name, [names[i] for i in kept], space.read_parquet(path.absolute(), kept))
    except (pa.ArrowException, OSError, duckdb.Error) as error:
        raise ValueError(f"{name} is not a whole Parquet file ({error}). Write it again.") from None


def _read_text(stream: io.BufferedIOBase, name: str, space: Workspace) -> Table | Pending:
    path = to_utf8(stream, name, space)
    head = head_of(path)
    start = "".join(line[:80] for line in head).lstrip()
    objects = [line for line in head if line.lstrip().startswith("{")]
    if is_vowpal_json(objects):
        check_nesting(path, name)
        return Pending("dsjson", path, name)
    if start.startswith("[") and start[1:].lstrip()[:1] in ("{", "["):
        check_nesting(path, name)
        return read_json_array(path, name, space)
    if start.startswith("{") or 0 < sum(line.startswith('{"') for line in head) >= len(head) / 2:
        check_nesting(path, name)
        return Pending("rllib", path, name) if is_rllib(objects) else read_json_lines(path, name, space)
    return Pending("vowpal", path, name) if is_vowpal_text(head) else read_delimited(path, name, space)


def _read_plain(path: Path, start: bytes, name: str, space: Workspace) -> Table | Pending:
    if start.startswith(b"SQLite format 3\0"):
        return read_sqlite(path, name, space)
    if start.startswith(b"DUCK", 8) and b"\0" in start[12:16]:
        return read_duckdb(path, name, space)
    if space.table is not None or space.query is not None:
        raise ValueError(
            f"{Option('table')} and {Option('query')} are for SQLite and DuckDB files, and {name} is neither. "
            "Leave them out."
        )
    if start.startswith(b"PAR1"):
        return _read_parquet(path, name, space)
    if start.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        return read_arrow(path, name, space)
    if package := statistical_package(start):
        return read_statistical(package, path, name, space)
    with path.open("rb") as stream:
        if start.startswith(_ZIP):
            from .workbook import read_workbook

            return read_workbook(stream, name, space)
        return read_plain_csv(path, name, space) or _read_text(stream, name, space)


def _read_file(path: Path, name: str, space: Workspace, depth: int = 0) -> list[Table | Pending]:
    if depth > _MOST_LAYERS:
        raise ValueError(f"{name} is packed over {_MOST_LAYERS} layers deep. Unpack it first.")
    with path.open("rb") as file:
        start = file.read(32)
    if unpacked := decompressed(path, start, name, space):
        return _read_file(unpacked, name, space, depth + 1)
    if start.startswith(_ZIP) and is_archive(path):
        return [each for member in members(path, name, space) for each in _read_file(*member, space, depth + 1)]
    return [_read_plain(path, start, name, space)]


def _read_source(path: Path | Table | None, space: Workspace) -> list[Table | Pending]:
    if isinstance(path, Table):
        return [path]
    if path is None:
        return _read_file(spool(sys.stdin.buffer, space), "standard input", space)
    if path.is_file():
        return _read_file(path, str(path), space)
    with path.open("rb") as pipe:  # A pipe can be read only once.
        return _read_file(spool(pipe, space), str(path), space)


def read_files(sources: list[Location], space: Workspace, predictions: Sequence[Location] = ()) -> list[Table]:
    """A tool's files are read together, since an episode or an event's reward may run on into the next."""
    read = [each for path in files_in(sources, space) for each in _read_source(path, space)]
    pending = [each for each in read if isinstance(each, Pending)]
    tables = [each for each in read if isinstance(each, Table)]
    tables += read_rllib([each for each in pending if each.format == "rllib"], space)
    tables += read_vowpal([each for each in pending if each.format != "rllib"], predictions, space)
    return [with_folder_columns(table, Path(table.name)) for table in tables]
