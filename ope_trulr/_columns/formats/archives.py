"""Compressed files and zip archives, unpacked into the scratch folder."""

from __future__ import annotations

import bz2
import gzip
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

from ..workspace import Workspace
from .paths import is_hidden, is_marker

_Opener = Callable[[Path], IO[bytes]]
_COMPRESSIONS: dict[bytes, tuple[str, _Opener]] = {
    b"\x1f\x8b": ("gzip", cast(_Opener, gzip.open)),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda path: pa.input_stream(str(path), compression="zstd")),
    b"\xfd7zXZ\x00": ("xz", cast(_Opener, lzma.open)),
    b"1AY&SY": ("bzip2", cast(_Opener, bz2.open)),
}
"""By their first bytes. Those of bzip2 follow four others."""
_OFFICE = ("[Content_Types].xml", "mimetype")


def spool(stream: IO[bytes], space: Workspace) -> Path:
    with (path := space.scratch()).open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path


def decompressed(path: Path, start: bytes, name: str, space: Workspace) -> Path | None:
    """None where the file is not compressed."""
    for magic, (kind, opener) in _COMPRESSIONS.items():
        if start.startswith(magic, 4 * start.startswith(b"BZh")):
            try:
                with opener(path) as stream:
                    return spool(stream, space)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{name} is a broken {kind} file ({error}). Fetch or write it again.") from None
    return None


def is_archive(path: Path) -> bool:
    """A workbook is a zip file too."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not any(member in _OFFICE or member.startswith("xl/") for member in archive.namelist())
    except zipfile.BadZipFile:
        return False


def members(path: Path, name: str, space: Workspace) -> Iterator[tuple[Path, str]]:
    """Each file in a zip archive, with what to call it."""
    with zipfile.ZipFile(path) as archive:
        listed = [Path(each.filename) for each in archive.infolist() if not each.is_dir()]
        if any(part in ("_delta_log", "metadata") for each in listed for part in each.parts[:-1]):
            raise ValueError(f"{name} holds a Delta or Iceberg table. Unpack it, and name the table's folder.")
        if not (kept := sorted(each for each in listed if not (is_marker(each) or any(map(is_hidden, each.parts))))):
            raise ValueError(f"{name} is a zip archive with no log in it. Pass another file.")
        if sum(each.file_size for each in archive.infolist()) > shutil.disk_usage(space.folder).free:
            raise ValueError(f"{name} unpacks to more than the temporary folder holds. Set TMPDIR to a larger one.")
        for member in kept:
            try:
                with archive.open(member.as_posix()) as stream:
                    unpacked = spool(stream, space)
            except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, NotImplementedError) as error:
                raise ValueError(f"{name} cannot be unpacked ({error}). Unpack it, and name its files.") from None
            yield unpacked, f"{name}/{member.as_posix()}"
