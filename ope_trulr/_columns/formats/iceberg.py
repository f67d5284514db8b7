"""An Iceberg table's folder, as PyIceberg reads it."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import urlparse

from ..table import Table
from ..workspace import Workspace
from .databases import staged_batches

METADATA = "*.metadata.json"
_THROUGH_CATALOG = "Read it through its catalog, and pass that frame, as in read_log(table.scan().to_arrow())."


def _version(metadata: Path) -> int:
    found = re.match(r"v?(\d+)", metadata.name)
    return int(found[1]) if found else -1


def _current_metadata(root: Path, named: list[Path]) -> Path:
    """The one that is named alone, or that the hint names, or else the newest."""
    if len(named) == 1 and named[0].match(METADATA):
        return named[0].resolve()
    every, hint = sorted((root / "metadata").glob(METADATA)), root / "metadata" / "version-hint.text"
    stated = hint.read_text("utf-8").strip() if hint.is_file() else ""
    version = int(stated) if stated.isdigit() else max(map(_version, every))
    newest = [path for path in every if _version(path) == version]
    if len(newest) != 1:
        raise ValueError(
            f"The Iceberg table {root} has {len(newest)} metadata files of version {version}, and only its catalog "
            "knows "
            f"which counts. Name that file."
        )
    return newest[0]


def _local(uri: str) -> Path | None:
    parsed = urlparse(uri)
    return Path(parsed.path).resolve() if parsed.scheme in ("", "file") else None


def read_iceberg(root: Path, named: list[Path], space: Workspace) -> list[Path | Table]:
    """Its main branch. Where the metadata are not among the `named` files, only the rows in those."""
    try:
        from pyiceberg.expressions import AlwaysTrue
        from pyiceberg.io.pyarrow import ArrowScan
        from pyiceberg.table import StaticTable
    except ImportError:
        raise ValueError(
            f"{root} is an Iceberg table, whose files alone do not give its rows. Install the extra: pip install "
            "'ope-trulr[iceberg]'."
        ) from None
    metadata, paths = _current_metadata(root, named), {path.resolve() for path in named}
    try:
        table = StaticTable.from_metadata(str(metadata))
        if _local(table.location()) != root:
            raise OSError(f"its metadata place it at {table.location()}")
        scan = table.scan()
        tasks = list(scan.plan_files())
        if not any(path.match(METADATA) for path in paths):
            tasks = [task for task in tasks if _local(task.file.file_path) in paths]
        if not tasks:
            return []
        schema = scan.projection().as_arrow()
        batches = ArrowScan(table.metadata, table.io, scan.projection(), AlwaysTrue()).to_record_batches(tasks)
        rows = staged_batches(str(root), schema, (batch.cast(schema) for batch in batches), space)
    except (OSError, ValueError, NotImplementedError) as error:
        raise ValueError(f"The Iceberg table {root} cannot be read: {error}. {_THROUGH_CATALOG}") from None
    space.note(f"The Iceberg table is read as of {metadata.name}. If its catalog holds another, name that file.")
    return [rows]
