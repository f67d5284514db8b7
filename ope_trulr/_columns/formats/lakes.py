"""Delta and Iceberg tables, whose folders keep files that have been replaced."""

from __future__ import annotations

import json
from pathlib import Path
from urllib.parse import unquote, urlparse

from ..workspace import Workspace

_ICEBERG_METADATA = "*.metadata.json"


def _root(folder: Path) -> Path | None:
    for each in (folder, *folder.parents):
        if (each / "_delta_log").is_dir() or any((each / "metadata").glob(_ICEBERG_METADATA)):
            return each
    return None


def _appended(root: Path) -> set[Path] | None:
    """The files of a Delta table that has only ever grown; None for any other."""
    commits, files = sorted((root / "_delta_log").glob("[0-9]" * 20 + ".json")), set()
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        return None
    for action in (json.loads(line) for commit in commits for line in commit.read_text("utf-8").splitlines() if line):
        if "remove" in action or action.get("protocol", {}).get("minReaderVersion", 1) == 2:
            return None  # That version may rename columns.
        if "add" in action:
            files.add(root / unquote(action["add"]["path"]))
    return files


def _delta_files(root: Path) -> set[Path]:
    if (appended := _appended(root)) is not None:
        return appended
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise ValueError(
            f"{root} is a Delta table, whose folder keeps replaced rows too. To read its current version, install "
            "the extra: pip install 'ope-trulr[delta]'."
        ) from None
    try:
        table = DeltaTable(str(root))
        features, settings = table.protocol().reader_features or [], table.metadata().configuration
        if "deletionVectors" in features or settings.get("delta.columnMapping.mode", "none") != "none":
            raise DeltaError("it has deletion vectors or mapped columns")
        return {Path(unquote(urlparse(uri).path) if uri.startswith("file:") else uri) for uri in table.file_uris()}
    except DeltaError as error:
        raise ValueError(
            f"The Delta table {root} cannot be read from its files: {error}. Read it with Spark or Polars, and pass "
            "that frame to scan_log."
        ) from None


def _iceberg_files(root: Path) -> set[Path]:
    """Only its catalog knows a table's current snapshot, so it must never have done anything but grow."""
    for path in (root / "metadata").glob(_ICEBERG_METADATA):
        snapshots = json.loads(path.read_bytes()).get("snapshots", []) if ".gz." not in path.name else [{}]
        parents = [snapshot.get("parent-snapshot-id") for snapshot in snapshots]
        only_appends = all(snapshot.get("summary", {}).get("operation") == "append" for snapshot in snapshots)
        if not only_appends or len(set(parents)) < len(parents):
            raise ValueError(
                f"{root} is an Iceberg table, whose folder keeps replaced rows too. Read it through its catalog, and "
                "pass that frame, as in read_log(table.scan().to_arrow()); or export its current rows."
            )
    return {path for path in root.rglob("*") if path.relative_to(root).parts[0] != "metadata"}


class CurrentFiles:
    """Tells whether a file still counts, wherever it lies in or below a table's folder."""

    def __init__(self, space: Workspace) -> None:
        self.space, self.roots, self.files = space, dict[Path, Path | None](), dict[Path, set[Path]]()

    def __contains__(self, path: Path) -> bool:
        if (folder := path.resolve().parent) not in self.roots:
            self.roots[folder] = _root(folder)
        if (root := self.roots[folder]) is None or path.suffix not in (".parquet", ".avro", ".json", ".text"):
            return True
        if root not in self.files:
            is_delta = (root / "_delta_log").is_dir()
            try:
                self.files[root] = _delta_files(root) if is_delta else _iceberg_files(root)
            except (json.JSONDecodeError, KeyError) as error:
                kind = "Delta" if is_delta else "Iceberg"
                raise ValueError(f"The {kind} table {root} has broken metadata ({error}). Export its rows.") from None
            self.space.note(f"Only the current files of the {'Delta' if is_delta else 'Iceberg'} table are read.")
        return folder / path.name in self.files[root]
