"""The user's own lazy frame, on its own engine."""

from __future__ import annotations

from typing import cast

import duckdb
import narwhals as nw
import pyarrow as pa

from .._labels import MISSING
from .._types import Record
from .engines import LABELS, MOST_ACTIONS, Frame, Nesting, Wanted, added, check_action_count, collect, count_rows
from .names import find
from .table import Implied
from .workspace import quote

_PICKLED_ROWS = 1_000_000
_PLAIN_LABELS = (nw.String, nw.Boolean, nw.Date, nw.Datetime)


def moment_number(cell: nw.Expr) -> nw.Expr:
    """A number that puts moments in order, to the millisecond. Not every engine gives a timestamp."""
    parts = cell.dt.year() - 1970, cell.dt.ordinal_day(), cell.dt.hour(), cell.dt.minute(), cell.dt.second()
    seconds = (366 * 86_400, 86_400, 3600, 60, 1)
    whole = added([part.cast(nw.Float64) * size for part, size in zip(parts, seconds, strict=True)])
    return whole + cell.dt.millisecond().cast(nw.Float64) / 1000


def _renamed(frame: Frame, names: dict[str, str]) -> Frame:
    """Spark, and DuckDB before version 2, read a dot in a name as a path, even where Narwhals renames it."""
    native = frame.to_native()
    if frame.implementation.is_duckdb():
        return nw.from_native(native.project(", ".join(f"{quote(old)} AS {new}" for old, new in names.items())))
    return nw.from_native(native.toDF(*names.values()))


class Foreign:
    name, continuous = "The frame", False
    implied: Implied | None = None

    def __init__(self, frame: Frame) -> None:
        self.names = frame.collect_schema().names()
        self.inner = {name: name for name in self.names}
        """What each column is called on the engine."""
        if frame.implementation.is_spark_like() or frame.implementation.is_duckdb():
            self.inner = {name: f"column{i}" for i, name in enumerate(self.names)}
            frame = _renamed(frame, self.inner)
        self._frame: Frame | None = frame
        self.schema = dict(zip(self.names, frame.collect_schema().dtypes(), strict=True))

    @property
    def frame(self) -> Frame:
        if self._frame is None:
            raise ValueError(
                f"A DuckDB or Spark log of over {_PICKLED_ROWS:,} rows stays out of a pickle, and this needs its rows. "
                "Scan the log and fit again."
            )
        return self._frame

    def __getstate__(self) -> Record:
        """Polars and Dask pickle their plans. A connection cannot be pickled, so its rows are, if they are few."""
        frame = self._frame
        if frame is None or frame.implementation.is_polars() or frame.implementation.is_dask():
            return vars(self) | {"_frame": None if frame is None else frame.to_native()}
        return vars(self) | {"_frame": frame.collect().to_arrow() if count_rows(frame) <= _PICKLED_ROWS else None}

    def __setstate__(self, state: Record) -> None:
        native = state["_frame"]
        native = duckdb.connect().from_arrow(native) if isinstance(native, pa.Table) else native
        vars(self).update(state, _frame=None if native is None else nw.from_native(native))

    def _own(self, name: str) -> str:
        return self.names[find(name, self.names, self.name)]

    def _cell(self, name: str) -> nw.Expr:
        return nw.col(self.inner[self._own(name)])

    def _label(self, own: str, kind: str) -> nw.Expr:
        """Categories and bins become text, which every engine can compare."""
        cell, dtype = self._cell(own), self.schema[own]
        if dtype.is_float():
            return cell.fill_nan(None) if kind == "choice" else cell
        if not (dtype.is_numeric() or dtype in _PLAIN_LABELS):
            cell, dtype = cell.cast(nw.String), nw.String()
        return nw.when(~cell.is_in([*MISSING, ""])).then(cell) if kind == "choice" and dtype == nw.String else cell

    def _number(self, own: str) -> nw.Expr:
        dtype = self.schema[own]
        categories = dtype in (nw.Categorical, nw.Enum) and self.frame.implementation.is_dask()
        if not (dtype.is_numeric() or dtype == nw.Boolean or categories):
            raise ValueError(f"The frame's column {own!r} is {dtype}, not numbers. Cast it on its engine first.")
        return self._cell(own).cast(nw.Float64)

    def _moment(self, own: str) -> nw.Expr:
        """A zone's own clock goes back an hour each autumn, so its times are counted in UTC."""
        cell, engine = self._cell(own), self.frame.implementation
        if engine.is_spark_like() and getattr(self.schema[own], "time_zone", None):
            return cell.cast(nw.Float64)
        if engine.is_duckdb():
            if (seconds := f"{self.inner[own]}_seconds") not in self.frame.collect_schema().names():
                self._frame = nw.from_native(
                    self.frame.to_native().project(f"*, epoch({self.inner[own]}) AS {seconds}")
                )
            return nw.col(seconds)
        return moment_number(cell.dt.convert_time_zone("UTC") if getattr(self.schema[own], "time_zone", None) else cell)

    def select(self, wanted: Wanted) -> Frame:
        columns = {}
        for alias, (name, kind) in wanted.items():
            own = self._own(name)
            if kind == "raw":
                columns[alias] = self._cell(own)
            elif alias == "step" and self.schema[own] == nw.Datetime:
                columns[alias] = self._moment(own)
            else:
                columns[alias] = self._label(own, kind) if kind in (*LABELS, "spelt") else self._number(own)
        return self.frame.select(**columns)

    def nesting(self, name: str) -> Nesting | None:
        dtype = self.schema[self._own(name)]
        return "list" if dtype in (nw.List, nw.Array) else "dict" if dtype == nw.Struct else None

    def _add(self, new: dict[str, nw.Expr]) -> None:
        self._extend({name: each.cast(nw.Float64) for name, each in new.items() if name not in self.schema})

    def _extend(self, new: dict[str, nw.Expr]) -> None:
        self.inner |= {name: f"added{len(self.inner) + i}" for i, name in enumerate(new)}
        self._frame = self.frame.with_columns(**{self.inner[name]: each for name, each in new.items()})
        types = self._frame.collect_schema()
        self.schema |= {name: types[self.inner[name]] for name in new}
        self.names += list(new)

    def add_path(self, name: str, column: str, keys: list[str]) -> bool:
        cell, dtype = self._cell(column), cast(object, self.schema[self._own(column)])
        for key in keys:
            if isinstance(dtype, nw.Struct) and key in (fields := dtype.to_schema()):
                cell, dtype = cell.struct.field(key), fields[key]
            elif isinstance(dtype, nw.List) and key.isdecimal():
                cell, dtype = cell.list.get(int(key)), dtype.inner
            else:
                return False
        self._extend({name: cell})
        return True

    def _list(self, name: str) -> nw.Expr:
        cell, dtype = self._cell(name), self.schema[self._own(name)]
        return cell.cast(nw.List(dtype.inner)) if isinstance(dtype, nw.Array) else cell

    def unnest(self, name: str, into: str, offers: str | None = None) -> None:
        if isinstance(dtype := self.schema[self._own(name)], nw.Struct):
            return self._add({f"{into}[{f.name}]": self._cell(name).struct.field(f.name) for f in dtype.fields})
        lengths = collect(self.frame.select(size=self._list(name).list.len()).drop_nulls().unique())["size"]
        if offers or len(lengths) != 1:
            raise ValueError(
                f"On a lazy frame, the lists in {name!r} must hold the actions 0, 1 and so on in every row, and "
                "eligible must not be a list too. Make them structs with a field for each action."
            )
        check_action_count(size := int(lengths.iloc[0]), name)
        return self._add({f"{into}[{i}]": self._list(name).list.get(i) for i in range(size)})

    def add_members(self, name: str, into: str, count: str) -> None:
        members = self.frame.select(each=self._list(name)).explode("each").drop_nulls().unique()
        found = sorted(collect(members.head(MOST_ACTIONS + 1))["each"].tolist())
        each = {f"{into}[{label}]": self._list(name).list.contains(label) for label in found}
        self._add({count: self._list(name).list.unique().list.len()} | (each if len(found) <= MOST_ACTIONS else {}))

    def first(self, frame: Frame, condition: nw.Expr) -> tuple[str | None, Record]:
        rows = frame.filter(condition).head(1).collect().rows(named=True)
        return None, rows[0] if rows else {}
