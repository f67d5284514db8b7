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

from .._columns.engines import Frame, Wanted, collect, stream
from .._columns.names import COUNT
from .._columns.workspace import Workspace
from .._findings.rows import HEAD_ROWS
from .._logs.contexts import Contexts
from .._logs.log import Log, coded_times
from .._logs.scan import Scan
from .._models.cross_fitting import Scores
from .._models.predictions import from_scores
from .._samples.assumptions import Assumptions
from .._samples.counted import check_expandable
from .._samples.sample import Rewards
from .._samples.weighted import Groups
from .._times import Times
from .._types import Array, Labels
from .._units.arrays import ArraySums, group_codes
from .._units.grids import Grid, Grids, gather_grids, make_grid
from .._units.plan import Built
from .._units.reading import expanded
from .._units.sequences import Gathering
from .formulas import Formula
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
class Sequences:
    scan: Scan
    gathering: Gathering
    rows: int

    @property
    def count(self) -> int:
        return math.ceil(self.rows / CHUNK_ROWS)

    @property
    def layout(self) -> Wanted:
        kind, place, columns = self.gathering.kind, self.gathering.place, self.scan.columns
        return {kind: (columns.get(kind, kind), "label"), place: (columns.get(place, place), "number")}

    def refuse_cut_units(self) -> None:
        scan, kind = self.scan, self.gathering.kind
        if scan.segment is None or (key := ("whole units", kind, scan.segment.column)) in scan.cache:
            return
        pairs = scan.frame(self.layout, whole=True)[0].select(kind, "segment").unique()
        if len(collect(pairs.group_by(kind).agg(nw.len()).filter(nw.col("len") > 1).head(1))):
            raise self.gathering.cut_by(scan.segment.column)
        scan.cache[key] = True

    def logs(self, needs: Wanted, columns: Mapping[str, nw.Expr]) -> Iterator[Log]:
        """With these further `columns`. The same units come in the same order each time."""
        scan, gathering, kind = self.scan, self.gathering, self.gathering.kind
        frame, wanted = scan.frame({**self.layout, **needs})
        scan.check(frame, wanted)
        first = float(collect(frame.select(nw.col(gathering.place).min())).iloc[0, 0])
        roles = [
            role
            for role in (gathering.place, "reward", "sample_weight", COUNT)
            if role in wanted and role not in columns
        ]
        unit = nw.col(kind) if frame.collect_schema()[kind].is_numeric() else nw.col(kind).cast(nw.String)
        for rows in _dealt(
            frame.with_columns(unit, **columns).select(kind, *roles, *columns), kind, self.count, scan.space
        ):
            if rows.empty:
                continue
            contexts = Contexts(None, rows, len(rows))
            weights, counts = (contexts.column(role) if role in rows else None for role in ("sample_weight", COUNT))
            source, layout = np.broadcast_to(0, len(rows)), gathering.layout(contexts, first)
            log = Log(contexts, contexts.column("reward"), source, weights, counts, layout)
            yield log if counts is None else expanded(log, gathering)


@dataclass
class _SpilledUnits(ArraySums):
    chunks: Sequences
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
            gathering, labels = self.chunks.gathering, []
            for log in self.chunks.logs({"group": (name, "label")}, {"group": nw.col("group")}):
                assert log.layout is not None
                labels.append(gathering.per_unit(log.layout, log.contexts.column("group"), "group"))
            self._groups[name] = group_codes(np.concatenate(labels))
        return self._groups[name]

    def times(self, time: str | Labels) -> tuple[Groups, Times]:
        logs = self.chunks.logs({"time": (group_column(time, "time"), "label")}, {"time": nw.col("time")})
        return coded_times(np.concatenate([log.unit_times("time") for log in logs]), time)


def _with_mean_weight(grids: list[Grid], n: int) -> list[Grid]:
    mean = math.fsum(grid.arrays["weights"].sum() for grid in grids) / n
    if not mean > 0:
        raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
    return [replace(grid, mean_weight=mean) for grid in grids]


def spilled_sample(
    chunks: Sequences, formulas: Mapping[str, Formula], rewards: Rewards, assumptions: Assumptions
) -> Built:
    """`formulas` give the reward, the ratio and any predictions, in that order."""
    scan, gathering, grids = chunks.scan, chunks.gathering, list[Grid]()
    if scan.is_on_cluster and chunks.rows > HEAD_ROWS:
        scan.space.note(f"The rows of these {gathering.kind}s are fetched from the cluster; docs/scale.md says when.")
    if scan.counted:
        check_expandable(rewards.rows.n, f"A count with {gathering.kind}s")
    chunks.refuse_cut_units()
    needs = {alias: column for formula in formulas.values() for alias, column in formula.needs.items()}
    for log in chunks.logs(needs, {name: formula.expression for name, formula in formulas.items()}):
        assert log.layout is not None
        _, ratios, *scores = (log.contexts.column(name) for name in formulas)
        given = from_scores(log, Scores(*scores), gathering.model_discount) if scores else None
        labels = log.layout.labels
        arrays = make_grid(log, gathering, ratios, given)
        arrays["labels"] = labels if labels.dtype.kind in "iuf" else labels.astype(str)
        grids.append(Grid(arrays if chunks.count == 1 else _Stored(arrays, scan.space)))
    n = sum(grid.arrays["labels"].size for grid in grids)
    grids = _with_mean_weight(grids, n) if "sample_weight" in scan.wanted else grids
    units = _SpilledUnits(n, gathering.kind, None, chunks, grids)
    sample = gather_grids(Grids(grids), gathering, units, rewards, assumptions, well_specified=0.0)
    return Built(sample, {"reward_model_weight_": 1.0} if sample.model else {})
