"""Types for text columns that have been loaded into memory."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_CODE = r"^\s*(0\d|\d{16})"
"""The start of an identifier that a float would spoil."""


def _any_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def _as_text(values: pd.Series) -> pa.Array:
    return pa.array(values, pa.large_string(), from_pandas=True)


def typed_labels(labels: pd.Series) -> pd.Series:
    """Labels that are all plain whole numbers, as numbers."""
    text = pd.api.types.is_string_dtype(labels) and not labels.isna().any()
    return labels.astype("int64") if text and labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else labels


def plain_numbers(values: pd.Series) -> pd.Series | None:
    """The quick way, for a column that needs no interpreting; None for any other."""
    text = _as_text(values)
    for kind in () if _any_match(text, _CODE) else (pa.int64(), pa.float64()):
        try:
            return pd.Series(text.cast(kind).to_numpy(zero_copy_only=False), values.index)
        except pa.ArrowInvalid:
            continue
    return None


def numbers_or_labels(labels: pd.Series, numbers: pd.Series) -> pd.Series:
    """Of two readings of one column, the numbers if they lose nothing."""
    typed = typed_labels(labels)
    whole = numbers.isna().equals(labels.isna()) and not _any_match(_as_text(labels), _CODE)
    return numbers if whole and typed.dtype.kind != "i" else typed
