"""Feather files, and a table or a query of an SQLite or DuckDB file. Databases are opened for reading alone."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ..._checks import suggest
from ..._notes import Option, reading_option
from ..._text import listing
from ..table import TYPED, Table
from ..workspace import Workspace, quote

_BATCH_ROWS = 50_000


def staged_batches(name: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch], space: Workspace) -> Table:
    kept = space.kept_columns(schema.names, name)
    numbered = pa.schema([schema.field(own).with_name(f"c{i}") for i, own in enumerate(kept)])
    with pq.ParquetWriter(path := space.scratch(), numbered) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch(batch.select(kept).columns, schema=numbered))
    return Table(name, [schema.names[i] for i in kept], space.read_parquet(path))


def read_arrow(path: Path, name: str, space: Workspace) -> Table:
    """Feather 2, which is Arrow's file format; or Arrow's stream format."""
    try:
        with pa.OSFile(str(path)) as file:
            is_stream = file.read(6) != b"ARROW1"
            file.seek(0)
            reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
            batches = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
            return staged_batches(name, reader.schema, batches, space)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{name} is not a whole Feather file ({error}). Write it again.") from None


def _query(tables: list[str], name: str, space: Workspace) -> str:
    if space.query is not None:
        return space.query
    chosen = [table for table in tables if space.table is None or space.table.casefold() == table.casefold()]
    if len(chosen) != 1:
        problem = "" if space.table is None else f" has no table {space.table!r}.{suggest(space.table, tables)} It"
        raise ValueError(
            f"{name}{problem} has the tables {listing(tables) if tables else '(none)'}. Name one with "
            f"{reading_option('table')}, or select rows with {reading_option('query')}."
        )
    return f"SELECT * FROM {quote(chosen[0])}"


def _text(cell: object) -> str | None:
    """A column of SQLite may mix numbers and text."""
    return None if cell is None else f"{TYPED}{cell!r}" if isinstance(cell, int | float) else str(cell)


def _unreadable(name: str, error: Exception) -> ValueError:
    return ValueError(
        f"{name} cannot be read: {error}. Check the file and any {Option('query')}, which may only select from it."
    )


def read_sqlite(path: Path, name: str, space: Workspace) -> Table:
    listed = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite_%' ORDER BY name"
    try:
        with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
            rows = database.execute(_query([table for (table,) in database.execute(listed)], name, space))
            if rows.description is None:
                raise sqlite3.Error("the query selects nothing")
            schema = pa.schema([(column[0], pa.large_string()) for column in rows.description])
            chunks = iter(lambda: rows.fetchmany(_BATCH_ROWS), [])
            batches = (
                pa.record_batch([list(map(_text, c)) for c in zip(*each, strict=True)], schema) for each in chunks
            )
            return replace(staged_batches(name, schema, batches, space), typed=True)
    except sqlite3.Error as error:
        raise _unreadable(name, error) from None


def read_duckdb(path: Path, name: str, space: Workspace) -> Table:
    config = {"enable_external_access": False, "autoinstall_known_extensions": False}
    try:
        with duckdb.connect(str(path), read_only=True, config=dict(config)) as database:
            rows = database.sql(_query([table for (table,) in database.sql("SHOW TABLES").fetchall()], name, space))
            if rows is None:
                raise duckdb.Error("the query selects nothing")
            batches = rows.to_arrow_reader(_BATCH_ROWS)
            return staged_batches(name, batches.schema, batches, space)
    except duckdb.Error as error:
        raise _unreadable(name, error) from None
