"""The engine and the scratch space in which files are staged."""

from __future__ import annotations

import contextlib
import glob
import itertools
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from .._checks import warn
from .._interrupts import RUNNING
from .._notes import Note, reading_option
from .._text import normal
from .names import known_names

DROP_HINT = Note("or drop such rows with {option}", option=reading_option("drop_invalid", True))
_BATCH_CELLS = 1_000_000
INVALID = "invalid rows dropped"
BLANK = "blank rows skipped"
COLUMN_LIMIT, _CHECKED_COLUMNS = 5000, 200
_PICKLED_BYTES = 32 << 20


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def json_pointer(*keys: str) -> str:
    """The SQL of the path to these keys, one inside the other."""
    return literal("".join("/" + key.replace("~", "~0").replace("/", "~1") for key in keys))


class _Stamp(NamedTuple):
    """Tells whether a file is still the one that was read."""

    path: Path
    size: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> _Stamp:
        return cls(path, path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else cls(path, -1, 0)


_Pickled = tuple[dict[str, object], list[tuple[bytes | _Stamp, list[int] | None]]]


@dataclass(eq=False)
class Workspace:
    """The engine, a scratch folder that goes when this does, the reading options, and what reading found."""

    wanted: list[str]
    """Column names that the user gave, which mark the header."""
    drop_invalid: bool = False
    encoding: str | None = None
    sheet: str | None = None
    features: bool = True
    numeric: list[str] = field(default_factory=list)
    """Names of columns that would be read as numbers, with a decimal point."""
    table: str | None = None
    query: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Readings that may be wrong."""
    skipped: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="ope-trulr-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self._numbers, self._parquets = itertools.count(), list[tuple[_Stamp, list[int] | None]]()
        self.lost: _Stamp | None = None
        """After unpickling: a file that is no longer as it was."""
        self.engine = duckdb.connect(
            config={
                "temp_directory": str(self.folder),
                "autoinstall_known_extensions": False,
                "enable_external_file_cache": False,
            }
        )
        with contextlib.suppress(duckdb.InvalidInputException):  # In Jupyter without ipywidgets, which shows no bar.
            self.engine.execute("SET enable_progress_bar = false")
        self.engine.execute("SET TimeZone = 'UTC'")  # So that times with no offset do not follow this machine's clock.
        RUNNING.add(self)

    def __getstate__(self) -> _Pickled:
        """Staged rows go into a pickle, as do the user's Parquet files unless they are large."""
        options = {each.name: getattr(self, each.name) for each in fields(self)}
        small = sum(stamp.size for stamp, _ in self._parquets if stamp.path.parent != self.folder) <= _PICKLED_BYTES

        def stored(stamp: _Stamp) -> bytes | _Stamp:
            taken = (small or stamp.path.parent == self.folder) and stamp == _Stamp.of(stamp.path)
            return stamp.path.read_bytes() if taken else stamp

        return options, [(self.lost, None)] if self.lost else [(stored(stamp), kept) for stamp, kept in self._parquets]

    def __setstate__(self, state: _Pickled) -> None:
        vars(self).update(state[0])
        self.__post_init__()
        for file, kept in state[1]:
            if isinstance(file, bytes):
                (path := self.scratch()).write_bytes(file)
            elif _Stamp.of(path := file.path) != file:
                self.lost = file
                return
            self.read_parquet(path, kept)

    def interrupt(self) -> None:
        self.engine.interrupt()

    def scratch(self) -> Path:
        return self.folder / str(next(self._numbers))

    @contextlib.contextmanager
    def second_file(self) -> Iterator[None]:
        """The sheet, the table and the query are the log's alone."""
        own, self.sheet, self.table, self.query = (self.sheet, self.table, self.query), None, None, None
        try:
            yield
        finally:
            self.sheet, self.table, self.query = own

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            warn(text)

    def reject(self, place: str, problem: str, count: int = 1) -> None:
        """Stop at a row that cannot be read, or count it where dropping was asked for."""
        if not self.drop_invalid:
            raise ValueError(f"{place}: {problem}. Correct it, {DROP_HINT}.")
        self.skipped[INVALID] += count

    def kept_columns(self, names: list[str], source: str) -> list[int]:
        """The positions of the columns to read, which are all of them unless they are too many."""
        if len(names) <= COLUMN_LIMIT:
            return list(range(len(names)))
        known = known_names(self.wanted)
        # Every query pays for every column. With no contexts to read, the others serve only the checks.
        needs_all = self.features or any("{" in name for name in self.wanted)
        first, stems = COLUMN_LIMIT if needs_all else _CHECKED_COLUMNS, tuple(filter(None, known))
        self.warn(
            f"{source} has {len(names):,} columns. Beyond the first {first:,}, only those that are named or "
            "have a usual name are read."
        )
        return [
            i
            for i, name in enumerate(map(normal, names))
            if i < first or name in known or (i < COLUMN_LIMIT and name.startswith(stems))
        ]

    def read_parquet(self, path: Path, kept: list[int] | None = None) -> duckdb.DuckDBPyRelation:
        """The file's columns by position, and `row`. Queries name a view, so that they outlast the file's path."""
        source = f"read_parquet({literal(glob.escape(str(path)))}, hive_partitioning = false"
        names, view = self.engine.sql(f"FROM {source})").columns, f"parquet{len(self._parquets)}"
        columns = ", ".join(f"{quote(names[own])} AS c{i}" for i, own in enumerate(kept or range(len(names))))
        if "file_row_number" in map(str.lower, names):
            query = f"SELECT {columns}, row_number() OVER () - 1 AS row FROM {source})"
        else:
            query = f"SELECT {columns}, file_row_number AS row FROM {source}, file_row_number = true)"
        self.engine.execute(f"CREATE VIEW {view} AS {query}")
        self._parquets.append((_Stamp.of(path), kept))
        return self.engine.sql(f"FROM {view}")

    def stage(self, query: str) -> duckdb.DuckDBPyRelation:
        """Run a parse once, so that later passes read Parquet."""
        # Batch by batch, as DuckDB's own COPY buffers a share of the machine's memory to keep rows in order.
        path, relation = self.scratch(), self.engine.sql(query)
        batches = relation.to_arrow_reader(max(_BATCH_CELLS // len(relation.columns), 2048))
        compression = {column.name: "none" if column.type == pa.float64() else "snappy" for column in batches.schema}
        with pq.ParquetWriter(
            path, batches.schema, use_dictionary=False, write_statistics=False, compression=compression
        ) as writer:
            for batch in batches:
                writer.write_batch(batch)
        return self.read_parquet(path)
