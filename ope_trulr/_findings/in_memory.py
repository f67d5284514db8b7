"""The `RowSource` of a log in memory."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._columns.names import COUNT, SD
from .._logs.log import Log
from .._logs.reading import Reading
from .._samples.assumptions import Grouping
from .._samples.runs import Runs, sampled_rows
from .._types import Array
from .dependence import design_effects
from .propensities import MOST_CONTEXTS
from .rows import MOST_COLUMNS, Actions, CheckedRows, Score, cluster_codes, context_frame

_ROLES = ("action", "reward", "propensity", "sample_weight", COUNT, SD, "n_actions")


def _taken(column: Array | None, rows: Array | slice) -> Array | None:
    return None if column is None else column[rows]


@dataclass
class RowsInMemory:
    log: Log
    ratios: Array
    propensities: Array | None
    """Where they are those of one known logger, over discrete actions."""

    @property
    def share(self) -> float:
        runs = Runs.of(self.log.n)
        return 1.0 if runs is None else runs.share

    @cached_property
    def _columns(self) -> dict[str, pd.Series]:
        """Those with no role, in the log and among the contexts."""
        contexts, found = self.log.contexts, dict[str, pd.Series]()
        if contexts.log is None:
            return found
        for frame in (contexts.log, context_frame(contexts.X)):
            taken = {*_ROLES, contexts.action_column, *Reading.of(frame).columns.values()}
            others = [position for position, name in enumerate(frame.columns) if name not in taken]
            for position in others[:MOST_COLUMNS]:
                found[str(frame.columns[position])] = frame.iloc[:, position]
        return found

    def _clusters(self, grouping: Grouping) -> Array | None:
        if grouping is None:
            return None
        if not isinstance(grouping, str):
            return cluster_codes(self.log.row_labels(grouping, "groups"))
        if grouping in self._columns:  # One that the dependence check found may have gaps.
            return cluster_codes(self._columns[grouping].array)
        return cluster_codes(self.log.contexts.column(grouping))

    def _rows(self, rows: Array | slice) -> CheckedRows:
        log, actions = self.log, None
        if self.propensities is not None and log.contexts.action_column:
            actions = Actions.of(lambda: log.contexts.coded_actions, rows)
        return CheckedRows(
            self.ratios[rows],
            log.rewards[rows],
            _taken(self.propensities, rows),
            actions,
            _taken(log.weights, rows),
            _taken(log.counts, rows),
        )

    def sample(self) -> CheckedRows:
        rows = sampled_rows(self.log.n)
        return replace(self._rows(rows), columns={name: each.array[rows] for name, each in self._columns.items()})

    def other_columns(self, first: str | None = None) -> dict[str, Array]:
        rows = sampled_rows(self.log.n)
        columns = {name: each.array[rows] for name, each in itertools.islice(self._columns.items(), MOST_CONTEXTS)}
        if first is not None:
            columns[first] = self.log.contexts.column(first)[rows]
        return columns

    def clusters_in_sample(self, grouping: Grouping) -> Array | None:
        clusters = self._clusters(grouping)
        return None if clusters is None else cluster_codes(clusters[sampled_rows(self.log.n)])

    def whole_groups(self, grouping: Grouping) -> CheckedRows:
        clusters = self._clusters(grouping)
        assert clusters is not None
        is_drawn = np.random.default_rng(0).random(clusters.max() + 1) < self.share
        rows = np.flatnonzero(is_drawn[clusters])
        columns = {}
        if isinstance(grouping, str) and grouping in self._columns:
            columns[grouping] = self._columns[grouping].array[rows]
        return replace(self._rows(rows), clusters=cluster_codes(clusters[rows]), columns=columns)

    def every_row(self, grouping: Grouping, by: str | None = None) -> CheckedRows:
        segments = None if by is None else self.log.contexts.column(by)
        return replace(self._rows(slice(None)), clusters=self._clusters(grouping), segments=segments)

    def may_mismatch(self, uses_actions: bool) -> bool:
        return True

    def design_effects(self, column: str, scores: Sequence[Score]) -> list[float]:
        return design_effects(self.ratios, self.log.rewards, cluster_codes(self._columns[column].array), scores)
