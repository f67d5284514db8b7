"""SQL that reads a table's cells as numbers or labels, the way people write them."""

from __future__ import annotations

import re

from .table import Table

_PADDING = "' ' || chr(9) || chr(160) || chr(8239) || chr(8203)"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({}\d{{3}})+"
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MARKED = {
    ".": re.compile(r"[+-]?(\d*\.\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+\.\d+|[1-9]\d{0,2}(,\d{3}){2,})"),
    ",": re.compile(r"[+-]?(\d*,\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+|[1-9]\d{0,2}(\.\d{3}){2,})"),
}


def sql_type(table: Table, column: int) -> str:
    return str(table.relation.types[table.relation.columns.index(f"c{column}")])


def is_text(table: Table, column: int) -> bool:
    return sql_type(table, column) == "VARCHAR"


def decimal_marks(table: Table, columns: list[int], strict: bool = True) -> dict[int, str]:
    """Each text column's decimal mark, by the majority of its first 5,000 cells, or else of the others'."""
    columns = [column for column in columns if is_text(table, column)]
    if not columns:
        return {}
    head = table.relation.project(", ".join(f"c{column}" for column in columns)).limit(5000).fetchall()
    votes, doubtful = {}, {}
    for i, column in enumerate(columns):
        cells = {row[i].strip().rstrip("% \xa0") for row in head if row[i]}
        doubtful[column] = sorted(cell for cell in cells if _AMBIGUOUS.fullmatch(cell))
        cells.difference_update(doubtful[column])
        votes[column] = {mark: sum(bool(form.fullmatch(c)) for c in cells) for mark, form in _MARKED.items()}
    overall = {mark: sum(vote[mark] for vote in votes.values()) for mark in _MARKED}
    marks = {}
    for column in columns:
        own = votes[column]
        vote = own if any(own.values()) else overall
        marks[column] = "," if vote[","] > vote["."] else "."
        # 1,234 among decimal points may be a thousand or a slip; 1.234 is in doubt only beside commas.
        commas = marks[column] == "," or (table.delimiter == ";" and not any(vote.values()))
        unsure = [c for c in doubtful[column] if ("." in c and commas) or ("," in c and marks[column] == ".")]
        if strict and unsure and not any(own.values()):
            raise ValueError(
                f"{table.name}, column {table.names[column]!r}: {unsure[0]!r} is ambiguous, as its mark may "
                "set off decimals or thousands. Say which is the decimal mark with --decimal (decimal=)."
            )
    return marks


def number_sql(table: Table, column: int, mark: str | None) -> str:
    """NULL where the cell is no number."""
    cell = f"c{column}"
    if not is_text(table, column):
        return f"TRY_CAST({cell} AS DOUBLE)"
    other = "," if mark != "," else "."
    text = f"lower(replace(trim({cell}, {_PADDING}), chr(8722), '-'))"
    bare = f"rtrim(regexp_replace({text}, '%$', ''), {_PADDING})"
    mark = mark or "."
    grouped = _GROUPED.format(rf"[{other} \x{{a0}}\x{{202f}}'']") + rf"(\{mark}\d+)?"
    digits = (
        f"CASE WHEN regexp_full_match({bare}, '{grouped}') THEN regexp_replace({bare}, '[^-0-9{mark}]', '', 'g') "
        f"WHEN NOT regexp_matches({bare}, '[{other}_]') THEN {bare} END"
    )
    spelled = (
        f"CASE WHEN {text} IN ('true', 'yes') THEN 1 WHEN {text} IN ('false', 'no') THEN 0 ELSE "
        f"TRY_CAST(replace({digits}, ',', '.') AS DOUBLE) / CASE WHEN suffix({text}, '%') THEN 100 ELSE 1 END END"
    )
    quick = f"TRY_CAST(replace({cell}, ',', '.') AS DOUBLE)" if mark == "," else f"TRY_CAST({cell} AS DOUBLE)"
    plain = f"NOT contains({cell}, '_')" + (f" AND NOT contains({cell}, '.')" if mark == "," else "")
    return f"coalesce(CASE WHEN {plain} THEN {quick} END, {spelled})"


def label_sql(table: Table, column: int) -> str:
    """Text in one spelling, so that 7, "7" and "7.0" are one label. NULL where the cell is blank."""
    spaced = rf"regexp_replace(c{column}::VARCHAR, '[\s\pZ]+', ' ', 'g')"
    text = f"nfc_normalize(trim({spaced}, {_PADDING}))"
    return rf"nullif(regexp_replace({text}, '^(-?\d+)[.,]0+$', '\1'), '')"
