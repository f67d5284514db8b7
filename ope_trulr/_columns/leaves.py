"""A cell in memory that holds a dict, a list or their JSON text, opened into its plain values."""

from __future__ import annotations

import ast
import json
from collections.abc import Mapping

import numpy as np

_MOST_DEPTH = 20


def opened(cell: object) -> object:
    """Text is parsed if it is JSON, or a list or dict as Python prints it."""
    if not (isinstance(cell, str) and cell.lstrip()[:1] in ("{", "[")):
        return cell
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(cell.strip())
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return cell


def is_nested(cell: object) -> bool:
    return isinstance(opened(cell), Mapping | list | tuple | np.ndarray)


def leaves(cell: object, depth: int = 0) -> dict[str, object]:
    """By dotted path. A list of words counts as the set of them, and any other list by position."""
    cell = opened(cell) if depth == 0 else cell
    if isinstance(cell, Mapping):
        entries = list(cell.items())
    elif not isinstance(cell, list | tuple | np.ndarray):
        return {}
    elif all(isinstance(entry, str) for entry in cell):
        return dict.fromkeys(cell, 1.0)
    else:
        entries = list(enumerate(cell))
    found: dict[str, object] = {}
    for key, entry in entries:
        if not isinstance(entry, Mapping | list | tuple | np.ndarray):
            found[str(key)] = entry
        elif depth < _MOST_DEPTH:
            found |= {f"{key}.{path}": value for path, value in leaves(entry, depth + 1).items()}
    return found
