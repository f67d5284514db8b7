"""xlsx workbooks, whose cells keep their types."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from ..._notes import reading_option
from ..._text import listing
from ..table import TYPED, UNSAVED, Table
from ..workspace import Workspace
from .delimited import Header, best_header, note_titles, stage_csv

ROW_LIMIT = 1_048_576
_HEAD_ROWS = 10_000
_UNNAMED_COLUMNS = 50
"""Columns without a name are kept up to here, since they may hold a label such as Total."""
_SMALL, _EXPANSION = 32 << 20, 100
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


class _Cell(Protocol):
    value: object
    data_type: str


class _Sheet(Protocol):
    """A worksheet that openpyxl has opened read-only."""

    def reset_dimensions(self) -> None: ...

    def iter_rows(self, *, min_row: int, max_col: int | None) -> Iterator[tuple[_Cell, ...]]: ...


@contextlib.contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About styles, which are not read.
            yield
    except Exception as error:  # openpyxl passes on whatever zipfile and the XML parser raise.
        raise ValueError(f"{name} is not a readable xlsx workbook ({error}). Save it again, or unzip it.") from None


def _check_size(archive: zipfile.ZipFile) -> None:
    unpacked, packed = (
        sum(getattr(part, size) for part in archive.infolist()) for size in ("file_size", "compress_size")
    )
    if unpacked > max(_SMALL, _EXPANSION * packed):
        raise ValueError(f"it unpacks to {unpacked >> 20:,} MiB, over the limit of {_EXPANSION} times its size")


def _holds(archive: zipfile.ZipFile, parts: str, pattern: re.Pattern[bytes]) -> bool:
    for name in (name for name in archive.namelist() if parts in name.lower()):
        with archive.open(name) as part:
            tail = b""
            while chunk := part.read(1 << 20):
                if pattern.search(tail + chunk):
                    return True
                tail = chunk[-64:]
    return False


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{TYPED}{value!r}"
    return "" if value is None else " ".join(str(value).splitlines())


def _rows(sheet: _Sheet, first: int, width: int | None = None) -> Iterator[tuple[_Cell, ...]]:
    sheet.reset_dimensions()  # Some writers state a smaller extent than they fill.
    for number, row in enumerate(sheet.iter_rows(min_row=first, max_col=width), first):
        if number > ROW_LIMIT:
            raise ValueError(f"a sheet runs past the limit of {ROW_LIMIT:,} rows")
        yield row


def _head(sheet: _Sheet) -> list[tuple[int, list[str]]]:
    """The first filled rows with their numbers, all of one width."""
    found: list[tuple[int, dict[int, str]]] = []
    looked_at = 0
    for number, row in enumerate(itertools.islice(_rows(sheet, 1), _HEAD_ROWS), 1):
        if filled := {i: text for i, cell in enumerate(row) if cell.value is not None and (text := _text(cell.value))}:
            found.append((number, filled))
        if len(found) > 53 or (looked_at := looked_at + len(row)) > 5_000_000:
            break
    width = max((max(cells) + 1 for _, cells in found), default=0)
    return [(number, [cells.get(i, "") for i in range(width)]) for number, cells in found]


def _pairs(
    values: _Sheet, formulas: _Sheet | None, header: Header, kept: list[int]
) -> Iterator[list[tuple[_Cell, bool]]]:
    """For each row below the header: its cells, and whether each is a formula."""
    below, previous = (header.line + 1, kept[-1] + 1), None
    for row, written in itertools.zip_longest(_rows(values, *below), _rows(formulas, *below) if formulas else ()):
        if row is not previous:  # Rows that the file leaves out are all one tuple.
            cells, previous = [(row[i], written is not None and written[i].data_type == "f") for i in kept], row
        yield cells


def _to_csv(rows: Iterator[list[tuple[_Cell, bool]]], unsaved: tuple[object, ...], target: Path) -> Path:
    """A formula that gave empty text is saved with the type of text, and stays blank."""
    blank_rows = 0
    with target.open("w", encoding="utf-8", errors="replace", newline="\n") as out:
        writer = csv.writer(out, lineterminator="\n")
        for row in rows:
            cells = [
                UNSAVED if formula and c.data_type == "n" and c.value in unsaved else _text(c.value)
                for c, formula in row
            ]
            if not any(cells):  # Those at the end are left out.
                blank_rows += 1
                continue
            writer.writerows([*itertools.repeat([""] * len(cells), blank_rows), cells])
            blank_rows = 0
    return target


def _choose(headers: dict[str, Header | None], titles: list[str], name: str) -> tuple[str, Header]:
    filled = {title: header for title, header in headers.items() if header}
    logs = [title for title, header in filled.items() if header.score[0] > 1] or list(filled)
    if len(logs) != 1:
        problem = "several sheets could be the log" if logs else "no such sheet holds any rows"
        raise ValueError(f"{name}: {problem}. Name one of {listing(titles)} with {reading_option('sheet')}.")
    return logs[0], filled[logs[0]]


def read_workbook(stream: io.BufferedIOBase, name: str, space: Workspace) -> Table:
    import openpyxl

    with _readable(name):
        _check_size(archive := zipfile.ZipFile(stream))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        heads = {title: _head(book[title]) for title in titles if space.sheet in (None, title)}
    title, header = _choose({title: best_header(head, space.wanted) for title, head in heads.items()}, titles, name)
    if len(titles) > 1:
        space.note(f"{name}: read the sheet {title!r}.")
    note_titles(name, "row", header, sum(number < header.line for number, _ in heads[title]), space)
    named = [i for i, own in enumerate(header.names) if own]
    named = sorted({*named, *range(min(max(named, default=1), _UNNAMED_COLUMNS))})
    kept = [named[i] for i in space.kept_columns([header.names[i] for i in named], name)]

    with _readable(name):
        has_formulas = _holds(archive, "worksheets/", _FORMULA)
        formulas = openpyxl.load_workbook(stream, read_only=True)[title] if has_formulas else None
        unsaved: tuple[object, ...] = (None,)
        # XlsxWriter saves 0 for every formula, and asks whoever opens the file to work them out.
        if has_formulas and _holds(archive, "workbook.xml", re.compile(rb'fullCalcOnLoad="(1|true)"')):
            cells = itertools.chain.from_iterable(_pairs(book[title], formulas, header, kept))
            unsaved = (None,) if any(formula and cell.value for cell, formula in cells) else (None, 0)
        path = _to_csv(_pairs(book[title], formulas, header, kept), unsaved, space.scratch())
    relation = stage_csv(path, ",", 0, len(kept), space)
    return Table(
        name, [header.names[i] for i in kept], relation, lambda row: f"row {header.line + 1 + row}", typed=True
    )
