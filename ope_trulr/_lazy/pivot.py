"""Episodes and slates on a cluster. Each becomes one row there, with columns for its places, so only sums come back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import narwhals as nw
import numpy as np

from .._checks import LARGEST_RATIO
from .._columns.engines import Engine, Frame, Wanted, added, collect, count_rows
from .._logs.scan import Scan
from .._samples.buckets import LARGEST
from .._samples.runs import SAMPLED_ROWS
from .._samples.strata import BandedLine, Units
from .._samples.weighted import Groups
from .._types import Labels, Record
from .._units.grids import AllUnits, Reader
from .._units.sequence_form import SequenceForm
from .arithmetic import ONE, ZERO, Formula, needs_of
from .spill import EngineSequences
from .sums import PairedBatch
from .units import EngineUnits, group_column
from .weighted import EngineSample

FETCHED_ROWS = SAMPLED_ROWS
"""The checks fetch so many rows in any case, and arrays are quicker than a cluster."""
LONGEST = 50
"""Beyond so many places, a query takes longer to plan than the rows take to fetch."""
_LOG_OF_ZERO = -1e6


@dataclass
class _Pivoted:
    """An engine whose rows are whole units. A label that is asked for is that of a unit's first row."""

    sequences: EngineSequences
    formulas: Mapping[str, Formula]
    start: float
    longest: int
    name: str = "The frame"
    continuous: bool = False
    implied: None = None

    def __post_init__(self) -> None:
        self.names = list(self.sequences.scan.engine.names)

    def _by_place(self, place: nw.Expr) -> dict[str, nw.Expr]:
        """What is summed within each unit."""
        ratio = self.formulas["ratio"].expression
        cells = {name: formula.expression for name, formula in self.formulas.items() if name != "ratio"}
        cells["logs"] = nw.when(ratio > 0).then(ratio.clip(1e-300, None).log()).otherwise(_LOG_OF_ZERO)
        cells["own"] = ratio - 1  # So that a unit which has ended has a ratio of 1.
        return {
            f"{name}{own}": nw.when(place <= own if name == "logs" else place == own).then(cell).otherwise(0.0)
            for name, cell in cells.items()
            for own in range(self.longest)
        }

    def select(self, wanted: Wanted) -> Frame:
        sequences, scan = self.sequences, self.sequences.scan
        needs = needs_of(self.formulas.values())
        rows = scan.frame({**sequences.layout, **needs, **wanted})[0]
        place = nw.col(sequences.form.place) - self.start
        summed = self._by_place(place) | {"size": ONE.expression, "places": 2.0**place}
        weights = nw.col("sample_weight") if sequences.has_weights else ONE.expression
        rows = rows.with_columns(**summed, weights=weights, lightest=weights)
        units = rows.group_by(kind := sequences.form.kind).agg(
            nw.col(*summed).sum(), nw.col("weights").max(), nw.col("lightest").min()
        )
        return units.join(rows.filter(place == 0).select(kind, *wanted), on=kind) if wanted else units

    def first(self, frame: Frame, condition: nw.Expr) -> tuple[str | None, Record]:
        return self.sequences.scan.engine.first(frame, condition)


@dataclass
class _Expressions:
    """The `UnitColumns` and `AllUnits` of such an engine."""

    scan: Scan
    form: SequenceForm
    longest: int
    mean_weight: float = 1.0
    largest_logs: list[float] = field(default_factory=list)

    @cached_property
    def _batch(self) -> PairedBatch:
        return PairedBatch(self.scan)

    def at(self, name: str, place: int) -> nw.Expr:
        if name == "residuals":
            following = (self.form.model_discount or 0) * self.at("expected", place + 1)
            return self.at("rewards", place) - self.at("predicted", place) + following
        cell = nw.col(f"{name.replace('rewards', 'reward')}{place}") if place < self.longest else ZERO.expression
        return cell + 1 if name == "own" else cell

    def per_unit(self, name: str) -> nw.Expr:
        if name == "direct" and self.form.model_discount is not None:
            return self.at("expected", 0)
        name = "expected" if name == "direct" else name.removeprefix("total ")
        return added([self.form.discount**place * self.at(name, place) for place in range(self.longest)])

    @property
    def weights(self) -> nw.Expr:
        return nw.col("weights") / self.mean_weight

    @property
    def pseudo_inverse(self) -> nw.Expr:
        return 1 + added([nw.col(f"own{place}") for place in range(self.longest)])

    def product(self, place: int, log_scale: float) -> nw.Expr:
        logs = nw.col(f"logs{min(place, self.longest - 1)}") - log_scale
        return logs.clip(None, math.log(LARGEST_RATIO)).exp() * self.weights

    def largest_log_product(self, place: int) -> float:
        largest = self.largest_logs[min(place, self.longest - 1)]
        return largest if largest > _LOG_OF_ZERO / 2 else -math.inf

    def applied(self, line: BandedLine, place: int, rewards: str) -> nw.Expr:
        ratio = self.at("own", place).clip(None, LARGEST)
        steps = zip(line.edges.tolist(), np.diff(line.slopes).tolist(), np.diff(line.offsets).tolist(), strict=True)
        changes = [nw.when(ratio >= edge).then(ratio * slope + offset).otherwise(0.0) for edge, slope, offset in steps]
        weight = added([ratio * float(line.slopes[0]) + float(line.offsets[0]), *changes])
        return weight * (self.at(rewards, place) - line.level)

    def weighted(self, ratios: Reader, rewards: Reader) -> EngineSample:
        ratio, reward = (Formula(read, {}, cast(nw.Expr, read(self))) for read in (ratios, rewards))
        return EngineSample(self.scan, ratio, reward, self._batch)


@dataclass
class _PivotedUnits(EngineUnits):
    sequences: EngineSequences | None = None

    def groups(self, groups: str | Labels) -> Groups:
        assert self.sequences is not None
        scan, name = self.sequences.scan, group_column(groups)
        pairs = scan.frame({**self.sequences.layout, "group": (name, "label")})[0].select(self.kind, "group").unique()
        if scan.memo.once(("units by group", name, scan.segment), lambda: count_rows(pairs)) != self.n:
            raise ValueError(f"One {self.kind} spans two groups of {name!r}. Give all its rows the same one.")
        return name


def pivoted(sequences: EngineSequences, formulas: Mapping[str, Formula]) -> tuple[AllUnits, Units] | None:
    """None where the rows must be fetched after all: to name a fault, or for the reasons in docs/scale.md."""
    scan, form = sequences.scan, sequences.form
    if not scan.is_on_cluster or scan.counted or sequences.rows <= FETCHED_ROWS:
        return None
    rows, wanted = scan.frame(sequences.layout)
    scan.check(rows, wanted)
    place = nw.col(form.place)
    first, last = map(float, collect(rows.select(first=place.min(), last=place.max())).iloc[0])
    longest = int(last - first) + 1
    if not longest <= (form.length or longest) <= LONGEST:
        return None
    sequences.refuse_cut_units()

    engine = _Pivoted(sequences, formulas, first, longest)
    of_units = Scan(cast(Engine, engine), scan.space, {}, False, {})
    columns = _Expressions(of_units, form, longest)
    # Places 0 to k - 1, once each, are the only k whose powers of 2 add up to 2 ** k - 1.
    faulty = (nw.col("places") != 2.0 ** nw.col("size") - 1) | (nw.col("weights") != nw.col("lightest"))
    if form.return_range is not None:
        faulty |= ~columns.per_unit("total rewards").is_between(*form.return_range)
    logs = [f"logs{own}" for own in range(longest)]
    units = engine.select({}).with_columns(faulty=faulty.cast(nw.Float64))
    found = collect(units.select(nw.len(), nw.col("weights").mean(), nw.col("faulty", *logs).max())).iloc[0]
    if found["faulty"]:
        return None
    columns = replace(columns, mean_weight=float(found["weights"]), largest_logs=found[logs].astype(float).tolist())
    return columns, _PivotedUnits(of_units, int(found["len"]), form.kind, sequences)
