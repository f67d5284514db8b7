"""Episodes and slates from a log on an engine, with flat memory.

The rows stream off the engine once, and are dealt by their unit into chunks on disk. Each chunk holds whole units,
so it is gathered just as a log in memory is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from .._columns.engines import Frame, Wanted, collect, count_rows, stream
from .._columns.file_engine import Files
from .._columns.names import COUNT
from .._columns.workspace import Workspace
from .._logs.contexts import Contexts
from .._logs.loading import as_raw, with_types
from .._logs.log import Log, coded_times
from .._logs.scan import Scan
from .._models.cross_fitting import Scores
from .._models.predictions import from_scores
from .._samples.counted import check_expandable
from .._samples.runs import SAMPLED_ROWS
from .._samples.strata import Units
from .._samples.weighted import Groups
from .._times import Times
from .._types import Array, Labels
from .._units.arrays import ArraySums, group_codes
from .._units.grids import AllUnits, Grid, Grids, make_grid
from .._units.sequence_form import SequenceForm, cut_in_two
from .arithmetic import Formula, needs_of
from .units import group_column

CHUNK_ROWS = 500_000


def _dealt(frame: Frame, unit: str, count: int, space: Workspace) -> Iterator[pd.DataFrame]:
    """`count` frames, none of which shares a unit with another."""
    if count == 1:
        yield collect(frame)
        return
    path, writer = space.scratch(), None
    try:
        for batch in stream(frame, CHUNK_ROWS, space):
            writer = writer or pa.ipc.new_file(str(path), batch.schema)
            chunk = (pd.util.hash_array(batch[unit].to_numpy(zero_copy_only=False)) % count).astype(np.int32)
            batch, sizes = batch.take(np.argsort(chunk, kind="stable")), np.bincount(chunk, minlength=count)
            for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
                writer.write_batch(batch.slice(start, size))
        assert writer is not None
        writer.close()
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file)
            for first in range(count):
                batches = [reader.get_batch(i) for i in range(first, reader.num_record_batches, count)]
                yield pa.Table.from_batches(batches).to_pandas()
    finally:
        path.unlink(missing_ok=True)


def in_pieces(scan: Scan, others: list[str], unit: str) -> Iterator[pd.DataFrame]:
    """As `load` gives the rows, but for some whole units at a time."""
    raw, origin = as_raw(others), ["file", "row"] if isinstance(scan.engine, Files) else []
    frame = scan.frame(raw)[0]
    scan.check(frame, scan.wanted)
    scan.refuse_empty(rows := count_rows(frame.select(unit)))
    frame = frame.select(*origin, *scan.wanted, *raw)
    for table in _dealt(frame, unit, math.ceil(rows / CHUNK_ROWS), scan.space):
        if not table.empty:
            yield with_types(scan, table.set_index(origin) if origin else table, raw, others).reset_index(drop=True)


class _Stored(Mapping[str, Array]):
    """Arrays in scratch files, which are mapped only while they are read."""

    def __init__(self, arrays: Mapping[str, Array], space: Workspace) -> None:
        self.space, self.files = space, dict[str, tuple[Path, np.dtype, tuple[int, ...]]]()
        for name, values in arrays.items():
            self.files[name] = space.scratch(), values.dtype, values.shape
            values.tofile(self.files[name][0])

    def __getitem__(self, name: str) -> Array:
        path, dtype, shape = self.files[name]
        return np.asarray(np.memmap(path, dtype, "r", shape=shape))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Array]]]:
        return dict, (dict(self),)

    def __contains__(self, name: object) -> bool:
        return name in self.files

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


@dataclass(frozen=True)
class EngineSequences:
    scan: Scan
    form: SequenceForm
    rows: int
    has_weights: bool

    @property
    def count(self) -> int:
        return math.ceil(self.rows / CHUNK_ROWS)

    @property
    def layout(self) -> Wanted:
        kind, place, columns = self.form.kind, self.form.place, self.scan.columns
        return {kind: (columns.get(kind, kind), "label"), place: (columns.get(place, place), "number")}

    def _has_cut_units(self) -> bool:
        pairs = self.scan.whole.frame(self.layout)[0].select(self.form.kind, "segment").unique()
        return len(collect(pairs.group_by(self.form.kind).agg(nw.len()).filter(nw.col("len") > 1).head(1))) > 0

    def refuse_cut_units(self) -> None:
        by, kind = self.scan.by, self.form.kind
        if by is not None and self.scan.memo.once(("cut units", kind, by), self._has_cut_units):
            raise cut_in_two(kind, by)

    def logs(self, needs: Wanted, columns: Mapping[str, nw.Expr]) -> Iterator[Log]:
        """With these further `columns`. The same units come in the same order each time."""
        scan, form, kind = self.scan, self.form, self.form.kind
        frame, wanted = scan.frame({**self.layout, **needs})
        scan.check(frame, wanted)
        first = float(collect(frame.select(nw.col(form.place).min())).iloc[0, 0])
        roles = [form.place, "reward", *["sample_weight"] * self.has_weights, *[COUNT] * scan.counted]
        roles = [role for role in roles if role not in columns]
        unit = nw.col(kind) if frame.collect_schema()[kind].is_numeric() else nw.col(kind).cast(nw.String)
        for rows in _dealt(
            frame.with_columns(unit, **columns).select(kind, *roles, *columns), kind, self.count, scan.space
        ):
            if rows.empty:
                continue
            contexts = Contexts(None, rows, len(rows))
            weights, counts = (contexts.column(role) if role in rows else None for role in ("sample_weight", COUNT))
            source, layout = np.broadcast_to(0, len(rows)), form.layout(contexts, first)
            yield Log(contexts, contexts.column("reward"), source, weights, counts, layout).expanded()


@dataclass
class _SpilledUnits(ArraySums):
    chunks: EngineSequences
    grids: list[Grid]
    _groups: dict[str, Array] = field(default_factory=dict)

    def place(self, position: int | str | None) -> int | str | None:
        if not isinstance(position, int):
            return position
        for grid in self.grids:
            labels = grid.arrays["labels"]
            if position < labels.size:
                return f"{self.kind} {labels[position]}"
            position -= labels.size
        return position

    def groups(self, groups: str | Labels) -> Groups:
        if (name := group_column(groups)) not in self._groups:
            labels = []
            for log in self.chunks.logs({"group": (name, "label")}, {"group": nw.col("group")}):
                assert log.layout is not None
                labels.append(log.layout.per_unit(log.contexts.column("group"), "group"))
            self._groups[name] = group_codes(np.concatenate(labels))
        return self._groups[name]

    def times(self, time: str | Labels) -> tuple[Groups, Times]:
        logs = self.chunks.logs({"time": (group_column(time, "time"), "label")}, {"time": nw.col("time")})
        return coded_times(np.concatenate([log.unit_times("time") for log in logs]), time)


def spilled(chunks: EngineSequences, formulas: Mapping[str, Formula]) -> tuple[AllUnits, Units]:
    """`formulas` give the reward, the ratio and any predictions, in that order."""
    scan, form, grids = chunks.scan, chunks.form, list[Grid]()
    if scan.is_on_cluster and chunks.rows > SAMPLED_ROWS:
        scan.space.note(f"The rows of these {form.kind}s are fetched from the cluster; docs/scale.md says when.")
    if scan.counted:
        check_expandable(chunks.rows, f"A count with {form.kind}s")
    chunks.refuse_cut_units()
    expressions = {name: formula.expression for name, formula in formulas.items()}
    for log in chunks.logs(needs_of(formulas.values()), expressions):
        assert log.layout is not None
        _, ratios, *scores = (log.contexts.column(name) for name in formulas)
        given = from_scores(log, Scores(*scores), form.model_discount) if scores else None
        labels = log.layout.labels
        arrays = make_grid(log, form, ratios, given)
        arrays["labels"] = labels if labels.dtype.kind in "iuf" else labels.astype(str)
        grids.append(Grid(arrays if chunks.count == 1 else _Stored(arrays, scan.space)))
    n = sum(grid.arrays["labels"].size for grid in grids)
    if chunks.has_weights:
        mean = math.fsum(grid.arrays["weights"].sum() for grid in grids) / n
        grids = [replace(grid, mean_weight=mean) for grid in grids]
    return Grids(grids), _SpilledUnits(n, form.kind, None, chunks, grids)
