"""A Delta table, as `deltalake` reads it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlparse

import pyarrow as pa

from ..table import Table
from ..workspace import Workspace
from .databases import staged_batches

if TYPE_CHECKING:
    from deltalake import DeltaTable


def _appended(root: Path) -> set[Path] | None:
    """The files of a table that has only ever grown, in the protocol's first version. None for any other."""
    commits, files = sorted((root / "_delta_log").glob("[0-9]" * 20 + ".json")), set()
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        return None
    try:
        for action in (json.loads(line) for each in commits for line in each.read_text("utf-8").splitlines() if line):
            if "remove" in action or action.get("protocol", {}).get("minReaderVersion", 1) != 1:
                return None
            if "add" in action:
                files.add(root / unquote(action["add"]["path"]))
    except (json.JSONDecodeError, KeyError):
        return None
    return files if all(root in file.resolve().parents for file in files) else None


def _refuse_missing(root: Path, files: set[Path]) -> None:
    if missing := sorted(file for file in files if not file.is_file()):
        raise ValueError(
            f"The Delta table {root} lists {len(missing):,} files that are not there, such as {missing[0]}. Copy the "
            "whole table."
        )


def _are_plain(table: DeltaTable, root: Path, files: set[Path]) -> bool:
    """Whether the files hold the rows as they are, with each partition's value in a folder's name."""
    features = set(table.protocol().reader_features or []) - {"timestampNtz"}
    metadata = table.metadata()
    if features or metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
        return False
    in_names = all(f"{column}=" in str(file) for column in metadata.partition_columns for file in files)
    return in_names and all(root in file.parents for file in files)


def _among(files: set[Path], named: list[Path]) -> list[Path | Table]:
    return [path for path in named if path.resolve().parent / path.name in files]


def read_delta(root: Path, named: list[Path], space: Workspace) -> list[Path | Table]:
    """Plain files are left where they are. Any others are read by the library, and only as a whole table."""
    space.note("Only the current rows of the Delta table are read.")
    try:
        from deltalake import DeltaTable, QueryBuilder
        from deltalake.exceptions import DeltaError
    except ImportError:
        if (appended := _appended(root)) is None:
            raise ValueError(
                f"{root} is a Delta table, whose files alone do not give its rows. Install the extra: pip install "
                "'ope-trulr[delta]'."
            ) from None
        _refuse_missing(root, appended)
        return _among(appended, named)
    try:
        table = DeltaTable(str(root))
        files = {Path(unquote(urlparse(uri).path) if uri.startswith("file:") else uri) for uri in table.file_uris()}
        _refuse_missing(root, files)
        if _are_plain(table, root, files):
            return _among(files, named)
        if len(_among(files, named)) < sum(root in file.parents for file in files):
            raise DeltaError("its files can be read only all together, so name its folder")
        rows = pa.RecordBatchReader.from_stream(QueryBuilder().register("log", table).execute("SELECT * FROM log"))
        return [staged_batches(str(root), rows.schema, rows, space)]
    except (DeltaError, pa.ArrowException) as error:
        raise ValueError(
            f"The Delta table {root} cannot be read: {error}. Or read it with Spark or Polars, and pass that frame."
        ) from None
