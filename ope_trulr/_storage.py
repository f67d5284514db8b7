"""Letting skops store objects that hold pandas' tables, which it cannot take apart."""

from __future__ import annotations

import copyreg
from typing import SupportsIndex

import numpy as np
import pandas as pd

from ._types import Record

_KIND = "pandas"
"""The key that marks a dict as standing for such an object."""


def _plain_column(column: pd.Series | pd.Index) -> Record:
    if isinstance(dtype := column.dtype, pd.CategoricalDtype):
        codes = pd.Categorical(column).codes
        return {"codes": codes, "categories": _plain(dtype.categories), "ordered": dtype.ordered}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"values": column.to_numpy(), "dtype": str(dtype)}
    cells = (column.astype(str) if dtype.kind == "M" else column).tolist()
    return {"values": [None if cell is pd.NA else cell for cell in cells], "dtype": str(dtype)}


def _column(plain: Record) -> pd.Series:
    if "codes" in plain:
        return pd.Series(pd.Categorical.from_codes(plain["codes"], _restored(plain["categories"]), plain["ordered"]))
    return pd.Series(plain["values"], dtype=plain["dtype"])


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        columns = [_plain_column(column) for _, column in value.items()]
        return {_KIND: "frame", "columns": columns, "names": _plain(value.columns), "index": _plain(value.index)}
    if isinstance(value, pd.Series):
        return {_KIND: "series", "column": _plain_column(value), "name": value.name, "index": _plain(value.index)}
    if isinstance(value, pd.Index):
        levels = [_plain_column(value.get_level_values(level)) for level in range(value.nlevels)]
        return {_KIND: "index", "levels": levels, "names": list(value.names)}
    return {key: _plain(each) for key, each in value.items()} if type(value) is dict else value


def _restored(value: object) -> object:
    if type(value) is not dict:
        return value
    if (kind := value.get(_KIND)) == "index":
        levels, names = list(map(_column, value["levels"])), value["names"]
        return pd.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else pd.Index(levels[0], name=names[0])
    if kind == "series":
        return _column(value["column"]).rename(value["name"]).set_axis(_restored(value["index"]))
    if kind == "frame":
        frame = pd.DataFrame(dict(enumerate(map(_column, value["columns"]))))
        return frame.set_axis(_restored(value["names"]), axis=1).set_axis(_restored(value["index"]))
    return {key: _restored(each) for key, each in value.items()}


class Storable:
    """skops asks for `__getstate__`, and gets arrays, lists and dicts. Pickles and copies take the state as it is."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return copyreg.__newobj__, (type(self),), dict(vars(self))  # type: ignore[attr-defined]

    def __getstate__(self) -> Record:
        return {name: _plain(value) for name, value in vars(self).items()}

    def __setstate__(self, state: Record) -> None:
        vars(self).update({name: _restored(value) for name, value in state.items()})
