"""Units whose rows are arrays, in memory or in chunks on disk."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._logs.log import Log, coded_times
from .._samples.points import Points, join_points, signed_grid
from .._samples.runs import sampled_rows
from .._samples.strata import GroupSums, Kind, Term, Total
from .._samples.weighted import ONE, SINGLE_GROUP, Groups
from .._times import Times
from .._types import Array, Labels


@dataclass
class ArraySums:
    """The sums of the `Units` protocol."""

    n: int
    kind: Kind
    counts: Array | None
    """Where each row stands for several units."""
    has_rows = True

    def _values(self, term: Term) -> Iterator[Array]:
        stratum, function, other, factor = term
        others = None if other is None else other.chunks()
        for chunk in stratum.weighted.chunks():
            values = function(chunk.ratios, chunk.rewards, next(others).ratios if others else ONE)
            if (weight := factor * stratum.weight) != 1:
                values = weight * values
            if stratum.members is None:
                yield values
            else:
                spread = np.zeros(self.n)
                spread[stratum.members] = values * (self.n / chunk.n)
                yield spread

    def _chunks(self, total: Total) -> Iterator[Array]:
        sources = [self._values(term) for term in total]
        for values in sources[0]:
            for source in sources[1:]:
                values = values + next(source)
            yield values

    def points(self, totals: Sequence[Total]) -> list[Points]:
        return [join_points(signed_grid(values, self.counts) for values in self._chunks(total)) for total in totals]

    def sampled(self, totals: Sequence[Total]) -> Array:
        roots, scores = 1 if self.counts is None else np.sqrt(self.counts), []
        for total in totals:
            values = next(self._chunks(total)) * roots
            scores.append(values[sampled_rows(values.size)])
        return np.array(scores)

    def group_sums(self, totals: Sequence[Total], groups: Groups, in_time: bool = False) -> list[GroupSums]:
        assert not isinstance(groups, str)
        sizes, found = np.bincount(groups, self.counts).astype(float), []
        for total in totals:
            sums, squares, start = np.zeros(sizes.size), np.zeros(sizes.size) if in_time else None, 0
            for values in self._chunks(total):
                own, start = groups[start : start + values.size], start + values.size
                counted = values if self.counts is None else values * self.counts
                sums += np.bincount(own, counted, sizes.size)
                if squares is not None:
                    squares += np.bincount(own, counted * values, sizes.size)
            found.append(GroupSums(sums, sizes, squares))
        return found

    def block_points(self, total: Total, groups: Groups, blocks: Array) -> list[Points]:
        assert not isinstance(groups, str)
        values, block = np.concatenate(list(self._chunks(total))), blocks[groups]
        each = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
        return [signed_grid(values[own], None if self.counts is None else self.counts[own]) for own in each]


def group_codes(labels: Array) -> Array:
    codes, names = pd.factorize(labels)
    if len(names) < 2:
        raise ValueError(SINGLE_GROUP)
    return codes


@dataclass
class LoggedUnits(ArraySums):
    """The `Units` of a log in memory."""

    log: Log
    kept: Array | None = None
    """The log's row behind each of these, where rows with a count of 0 are left out."""
    name_row: Callable[[int], str] | None = None

    def place(self, position: int | str | None) -> int | str | None:
        if not isinstance(position, int):
            return position
        if self.log.layout is not None:
            return f"{self.kind} {self.log.layout.labels[position]}"
        origin = self.log.origin if self.kept is None else self.kept
        row = position if origin is None else int(origin[position])
        return self.name_row(row) if self.name_row else row

    def groups(self, groups: str | Labels) -> Groups:
        log = self.log
        labels = log.row_labels(groups, "groups")
        codes = group_codes(labels if self.kept is None else labels[self.kept])
        return codes if log.layout is None else log.layout.per_unit(codes, "group")

    def times(self, time: str | Labels) -> tuple[Groups, Times]:
        labels = self.log.unit_times(time)
        return coded_times(labels if self.kept is None else labels[self.kept], time)
