"""SQL that reads a table's cells as numbers or labels, the way people write them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from .._labels import ESCAPED, MISSING, NO_NUMBER, WHOLE, WHOLE_BY_SIZE
from .._notes import reading_option
from .table import TYPED, UNSAVED, Table
from .vocabulary import MOST_LABELS
from .workspace import Workspace, literal

_SAMPLE = 5000
_CURRENCIES = "$€£¥₹"
_NO_CURRENCY = str.maketrans("", "", _CURRENCIES)
_PLAIN = "-0123456789.,%"
_UNUSUAL = "\u2212" + "".join(chr(ord(sign) + 0xFEE0) for sign in _PLAIN[1:])
"""The minus sign, and the full-width forms."""
_IS_TYPED = f"prefix({{}}, chr({ord(TYPED)}))"
_PADDING = "' ' || chr(9) || chr(160) || chr(8239) || chr(8203)"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({}\d{{3}})+"
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MARKED = {
    ".": re.compile(r"[+-]?(\d*\.\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+\.\d+|[1-9]\d{0,2}(,\d{3}){2,})"),
    ",": re.compile(r"[+-]?(\d*,\d+([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+|[1-9]\d{0,2}(\.\d{3}){2,})"),
}


def is_text(table: Table, column: int) -> bool:
    return table.types[f"c{column}"] == "VARCHAR"


def raw_sql(table: Table, column: int) -> str:
    return f"ltrim(c{column}, chr({ord(TYPED)}))" if table.typed and is_text(table, column) else f"c{column}"


def _cells_with_marks(table: Table, column: int, strict: bool) -> dict[str, int]:
    """The first text cells that hold a point, a comma or a currency sign, each with its first row."""
    cell = f"c{column}"
    has_mark = f"regexp_matches({cell}, '[.,{_CURRENCIES}]')"
    marked = f"CASE WHEN strlen({cell}) > 1 AND NOT {_IS_TYPED.format(cell)} THEN {has_mark} END"
    found = table.relation.filter(marked).project(f"{cell}, row").limit(_SAMPLE).fetchall()
    if len(signs := {sign for text, _ in found for sign in _CURRENCIES if sign in text}) > 1 and strict:
        raise ValueError(
            f"{table.name}, column {table.names[column]!r} mixes {' and '.join(sorted(signs))}. Use one currency."
        )
    return {text.translate(_NO_CURRENCY).strip().rstrip("% \xa0"): row for text, row in reversed(found)}


def _votes(cells: dict[str, int]) -> Counter[str]:
    clear = [cell for cell in cells if not _AMBIGUOUS.fullmatch(cell)]
    return Counter(mark for mark, form in _MARKED.items() for cell in clear if form.fullmatch(cell))


def _mark(own: Counter[str], overall: Counter[str]) -> str:
    vote = own or overall
    return "," if vote[","] > vote["."] else "."


def _unsure(cells: dict[str, int], mark: str, either: bool) -> list[str]:
    """The cells, such as 1.234, whose mark may set off decimals or thousands."""
    other = "," if mark == "." else "."
    doubtful = [cell for cell in cells if _AMBIGUOUS.fullmatch(cell)]
    if any(other in cell and _MARKED[mark].fullmatch(cell) for cell in set(cells) - set(doubtful)):
        return []  # A cell such as 1.234,5 shows both marks at work.
    return [cell for cell in doubtful if other in cell or either]


def decimal_marks(table: Table, columns: list[int], space: Workspace | None, stated: str | None) -> dict[int, str]:
    """Each text column's decimal mark, by the majority of its first cells that have one, or else of the others'.

    Given a `space`, a cell that this leaves in doubt is refused. It is only reported if it lies deep in the file, or
    if all the text agrees but stands beside typed numbers.
    """
    cells = {column: _cells_with_marks(table, column, bool(space)) for column in columns if is_text(table, column)}
    if stated:
        return dict.fromkeys(cells, stated)
    votes = {column: _votes(found) for column, found in cells.items()}
    overall = sum(votes.values(), Counter[str]())
    for column, found in cells.items():
        mark = _mark(votes[column], overall)
        unanimous = bool(votes[column]) and set(overall) == {mark}
        if space is None or (unanimous and not (table.typed and mark == ",")):
            continue
        if unsure := _unsure(found, mark, table.delimiter == ";" and not overall):
            cell = min(unsure, key=found.__getitem__)
            message = (
                f"{table.name}, {table.place(found[cell])}, column {table.names[column]!r}: {cell!r} is ambiguous, as "
                "its mark may set off decimals or thousands. Say which is the decimal mark with "
                f"{reading_option('decimal')}."
            )
            if found[cell] < _SAMPLE and not unanimous:
                raise ValueError(message)
            space.warn(message)
    return {column: _mark(own, overall) for column, own in votes.items()}


def number_sql(table: Table, column: int, mark: str | None) -> str:
    """NULL where the cell is no number."""
    cell = f"c{column}"
    if not is_text(table, column):
        return f"TRY_CAST({cell} AS DOUBLE)"
    other = "," if mark != "," else "."
    text = f"lower(trim(translate({cell}, '{_UNUSUAL}{_CURRENCIES}', '{_PLAIN}'), {_PADDING}))"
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
    # With coalesce, DuckDB would work out the slow reading for every cell.
    number = f"CASE WHEN {plain} AND {quick} IS NOT NULL THEN {quick} ELSE {spelled} END"
    if table.typed:
        return f"CASE WHEN {_IS_TYPED.format(cell)} THEN TRY_CAST({raw_sql(table, column)} AS DOUBLE) ELSE {number} END"
    return number


def is_empty_sql(table: Table, column: int) -> str:
    """Whether the cell is blank, or says that it has no value."""
    return f"coalesce(trim({raw_sql(table, column)}::VARCHAR) IN ({', '.join(map(literal, NO_NUMBER))}), true)"


def label_sql(table: Table, column: int) -> str:
    """As `_labels.spelling` gives it, so that 7, "7" and "7.0" are one label. NULL where the cell is blank."""
    spaced = rf"regexp_replace({raw_sql(table, column)}::VARCHAR, '[\s\pZ]+', ' ', 'g')"
    text = rf"regexp_replace(nfc_normalize(trim({spaced}, {_PADDING})), {literal(ESCAPED)}, '\1')"
    text = rf"nullif(regexp_replace(regexp_replace({text}, '{WHOLE}', '\1'), '{WHOLE_BY_SIZE}', '\1'), '')"
    text = f"nullif({text}, {literal(UNSAVED)})" if table.typed else text
    cell = f"{raw_sql(table, column)}::VARCHAR"
    return f"CASE WHEN regexp_full_match({cell}, '[\\w:/-]+( [\\w:/-]+)*') THEN {cell} ELSE {text} END"


def choice_sql(label: str) -> str:
    """From the SQL of a label, for one that names an action. NULL too where a tool wrote that it is missing."""
    return f"CASE WHEN {label} NOT IN ({', '.join(map(literal, MISSING))}) THEN {label} END"


def plain_label_counts(table: Table, column: int) -> dict[str, int] | None:
    """The rows with each cell of a text column of actions, if every cell is its own label.

    Grouping first leaves only the distinct cells to be read, which is ten times quicker than reading all.
    """
    if column not in table.label_counts:
        cell = f"c{column}"
        cells = table.relation.aggregate(f"{cell}, count(*) AS n", cell).limit(MOST_LABELS + 1)
        found = cells.project(
            f"{cell}, n, ({choice_sql(label_sql(table, column))}) IS NOT DISTINCT FROM {cell}"
        ).fetchall()
        is_plain = len(found) <= MOST_LABELS and all(agrees for _, _, agrees in found)
        table.label_counts[column] = {label: n for label, n, _ in found if label is not None} if is_plain else None
    return table.label_counts[column]


def parsed_once(table: Table, readings: dict[str, str], space: Workspace) -> Table:
    """The table with a cheap equal of each of these readings, so that later passes do not parse the text again.

    `readings` maps the SQL of each to a plain cast. One pass shows where that will do. The others are staged.
    """
    if not (new := {sql: plain for sql, plain in readings.items() if sql not in table.parsed}):
        return table
    agreements = ", ".join(f"bool_and(({sql}) IS NOT DISTINCT FROM {plain})" for sql, plain in new.items())
    agrees = dict(zip(new, table.relation.aggregate(agreements).fetchall()[0], strict=True))
    table = replace(table, parsed=table.parsed | {sql: plain for sql, plain in new.items() if agrees[sql] is not False})
    if not (spelt := [sql for sql in new if agrees[sql] is False]):
        return table
    own = table.relation.columns
    added = {sql: f"parsed{len(own) + i}" for i, sql in enumerate(spelt)}
    staged = space.stage(table.relation.project(", ".join([*own, *spelt])).sql_query())
    relation = staged.project(", ".join(f"c{i} AS {name}" for i, name in enumerate([*own, *added.values()])))
    return replace(table, relation=relation, parsed=table.parsed | added)
