"""Delta and Iceberg tables, whose folders keep files that have been replaced."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..table import Table
from ..workspace import Workspace
from .delta import read_delta
from .iceberg import METADATA, read_iceberg

LAKE_SUFFIXES = (".parquet", ".avro", ".orc", ".json", ".text", ".bin", ".puffin", ".stats")
"""Any other file in such a folder is the user's own."""


def lake_root(folder: Path) -> Path | None:
    for each in (folder, *folder.parents):
        if (each / "_delta_log").is_dir() or any((each / "metadata").glob(METADATA)):
            return each
    return None


def read_lake(root: Path, named: list[Path], space: Workspace) -> Sequence[Path | Table]:
    """The current rows in the `named` files, which may be all in the table's folder or only some."""
    kind, read = ("Delta", read_delta) if (root / "_delta_log").is_dir() else ("Iceberg", read_iceberg)
    if not (current := read(root, named, space)):
        raise ValueError(f"{named[0]} is no current file of its {kind} table. Name the table's folder.")
    return current
