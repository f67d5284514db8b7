"""Eager tables of any library, as pandas frames."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from .._checks import check_lengths


def _nullable(kind: pa.DataType) -> pd.Int64Dtype | pd.UInt64Dtype:
    return pd.UInt64Dtype() if kind == pa.uint64() else pd.Int64Dtype()


def exactly_to_pandas(rows: nw.DataFrame[Any], only_large: bool = False) -> pd.DataFrame:
    """One null would turn a column of integers into floats, which change those beyond 2 ** 53.

    With `only_large`, smaller ones do become floats, which every model takes.
    """
    table = rows.to_pandas()
    for name, dtype in rows.schema.items():
        if (
            dtype.is_integer()
            and table[name].dtype.kind == "f"
            and not (only_large and table[name].abs().max() < 2**53)
        ):
            table[name] = rows[name].to_arrow().to_pandas(types_mapper=_nullable).array
    return table


def as_frame(data: object) -> pd.DataFrame | None:
    """A pandas frame for any eager frame, dict of columns or record array; None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names else None
    if isinstance(data, dict):
        check_lengths(**{str(name): len(column) for name, column in data.items()})
        return pd.DataFrame({name: np.asarray(column) for name, column in data.items()})
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("This is a lazy frame. Pass it through scan_log to work on its engine, or collect it.")
    return exactly_to_pandas(frame, only_large=True) if isinstance(frame, nw.DataFrame) else None
