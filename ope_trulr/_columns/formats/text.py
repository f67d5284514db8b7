"""Any text file, however it was saved, copied to UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import io
import re
from pathlib import Path

from ..._notes import reading_option
from ..workspace import Workspace

LINE_LIMIT = 16 << 20
"""Characters in one line."""
COMMENT = re.compile(r"\s*(```|//|#\s|#$)")
"""The start of a line that is no row, where it would not do as one."""
COMMENTS = "comment lines skipped"
_CHUNK = 1 << 20
_AS_WINDOWS = "ope_trulr.as_windows"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a file joined from both encodings still has one spelling of each label."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _copy(stream: io.BufferedIOBase, encoding: str, errors: str, target: Path, name: str) -> None:
    stream.seek(0)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    line, length, first = 1, 0, True
    with target.open("w", encoding="utf-8", newline="\n") as out:
        while True:
            raw = stream.read(_CHUNK)
            text = decoder.decode(raw, final=not raw)
            text, first = text.lstrip("\ufeff") if first else text, False
            if len(raw) < _CHUNK:
                text = text.removesuffix("\x1a")  # The end-of-file mark of old DOS programs.
            if (nul := text.find("\0")) >= 0:
                line += text.count("\n", 0, nul)
                raise ValueError(
                    f"{name} is not text: line {line} holds a NUL byte. Save it as CSV, JSON Lines, xlsx or Parquet."
                )
            end = text.find("\n")
            if length + (len(text) if end < 0 else end) > LINE_LIMIT:
                raise ValueError(
                    f"{name}, line {line} is longer than the limit of {LINE_LIMIT >> 20} MiB. "
                    "Put one event on each line."
                )
            length = length + len(text) if end < 0 else len(text) - text.rfind("\n") - 1
            line += text.count("\n")
            out.write(text)
            if not raw:
                return


def to_utf8(stream: io.BufferedIOBase, name: str, space: Workspace) -> Path:
    stream.seek(0)
    stated, target = space.encoding or _marked_encoding(stream.read(4096)), space.scratch()
    try:
        _copy(stream, stated or "utf-8", "strict", target, name)
    except LookupError:
        raise ValueError(f"The encoding {stated!r} is unknown. Use a name such as cp1252 or utf-16.") from None
    except UnicodeError as error:
        encoding = reading_option("encoding")
        if stated:
            raise ValueError(f"{name} is not valid {stated} ({error}). Name its encoding with {encoding}.") from None
        _copy(stream, "utf-8", _AS_WINDOWS, target, name)
        space.note(f"{name}: bytes that are not UTF-8 were read as Windows-1252. If names look wrong, pass {encoding}.")
    return target


def head_of(path: Path, lines: int = 200) -> list[str]:
    with path.open(encoding="utf-8", newline="\n") as file:
        return file.readlines(4 * _CHUNK)[:lines]
