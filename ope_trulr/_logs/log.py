"""The first stage: a log's checked columns, by role."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._checks import check_lengths
from .._samples.counted import expansion
from .._samples.strata import Kind
from .._times import Times, parse_times
from .._types import Array, Labels
from .contexts import Contexts, check_labels, names_columns


def coded_times(labels: Array, time: str | Labels) -> tuple[Array, Times]:
    """Each label's position among the distinct ones, and their times."""
    codes, distinct = pd.factorize(labels)
    return codes, parse_times(distinct, time)


@dataclass(frozen=True)
class Layout:
    """Which episode or slate each row belongs to, and where in it. Both count from 0."""

    kind: Kind
    units: Array
    places: Array
    labels: Array
    """Of the units."""

    @cached_property
    def next_rows(self) -> Array:
        """The row that follows each in its unit, or -1."""
        order, following = np.lexsort((self.places, self.units)), np.full(self.units.size, -1)
        goes_on = self.units[order[1:]] == self.units[order[:-1]]
        following[order[:-1][goes_on]] = order[1:][goes_on]
        return following

    def per_unit(self, values: Array, name: str) -> Array:
        """A column that must be the same in all of a unit's rows."""
        of_unit = np.empty(self.labels.size, dtype=values.dtype)
        of_unit[self.units] = values
        if (split := np.flatnonzero(of_unit[self.units] != values)).size:
            label = self.labels[self.units[split[0]]]
            raise ValueError(f"{self.kind.capitalize()} {label} spans two {name}s. Give all its rows the same one.")
        return of_unit

    def on_grid(self, values: Array, padding: float) -> Array:
        """As places by units."""
        grid = np.full((self.places.max() + 1, self.labels.size), padding)
        grid[self.places, self.units] = values
        return grid

    def rows_by_place(self) -> list[Array]:
        return np.split(np.argsort(self.places, kind="stable"), np.cumsum(np.bincount(self.places))[:-1])


@dataclass(frozen=True)
class Log:
    contexts: Contexts
    rewards: Array
    source: Array
    """Each row's logger, counted from 0."""
    weights: Array | None = None
    counts: Array | None = None
    layout: Layout | None = None
    origin: Array | None = None
    """Where counts have been expanded: the row that was passed behind each of these."""

    time: str | Labels | None = None
    groups: str | Labels | None = None
    """Only where something is cross-fitted."""

    @property
    def n(self) -> int:
        return self.rewards.size

    @property
    def row_weights(self) -> Array | None:
        """What each row counts for in a mean. Where a log has both, its counts have been expanded."""
        return self.weights if self.counts is None else self.counts

    def expanded(self) -> Log:
        """With a row per event. An episode's or slate's count is that of the whole of it."""
        if self.counts is None:
            return self
        purpose = "With a count, a setting, a rule, a model, sample weights or several loggers each"
        events, layout = expansion(self.counts, purpose), self.layout
        if layout is not None:
            copies = layout.per_unit(self.counts, "count").astype(int)
            copy = np.arange(events.size) - np.searchsorted(events, events)
            units = (np.cumsum(copies) - copies)[layout.units[events]] + copy
            layout = Layout(layout.kind, units, layout.places[events], np.repeat(layout.labels, copies))
        return replace(self.taken(events), layout=layout, origin=events)

    def collapsed(self) -> tuple[Log, Array | slice]:
        """With a count again in place of a row per event; and the positions of the rows that stand for the rest."""
        if self.origin is None:
            return self, slice(None)
        passed, first, counts = np.unique(self.origin, return_index=True, return_counts=True)
        return replace(self.taken(first), counts=counts.astype(float), origin=passed), first

    def taken(self, rows: Array) -> Log:
        """These rows, with no counts and no layout."""
        weights = None if self.weights is None else self.weights[rows]
        return Log(
            self.contexts.taken(rows),
            self.rewards[rows],
            self.source[rows],
            weights,
            time=self.time,
            groups=self.groups,
        )

    def row_labels(self, labels: str | Labels, name: str) -> Array:
        """From a column's name, from several, or from a label for each row that was passed."""
        if isinstance(labels, str):
            return self.contexts.labels(labels)
        if names_columns(labels, self.contexts.columns):
            return self.contexts.combined(labels)
        found = check_labels(labels, name)
        found = found[self.origin] if self.origin is not None and found.size > self.origin.max() else found
        check_lengths(**{"log": self.n, name: found.size})
        return found

    def unit_times(self, time: str | Labels) -> Array:
        """As written. An episode's is that of its first row."""
        labels = self.row_labels(time, "time")
        if self.layout is None:
            return labels
        first = np.flatnonzero(self.layout.places == 0)
        return labels[first[np.argsort(self.layout.units[first])]]

    def folds(self, count: int, purpose: str, seed: int = 0) -> Array:
        """Each row's fold for cross-fitting, the same on every run. An episode, a slate or a group stays whole.

        Otherwise, given the time, each fold is one stretch of it, so that no row is scored by a model of rows nearby.
        """
        from sklearn.model_selection import KFold

        n = self.n if self.layout is None else self.layout.labels.size
        if n < 2 * count:
            units = "rows" if self.layout is None else "episodes or slates"
            raise ValueError(f"{purpose} is cross-fitted, which needs at least {2 * count} {units}.")
        if self.groups is not None:
            codes, groups = pd.factorize(self.row_labels(self.groups, "groups"), sort=self.layout is not None)
            if len(groups) >= count:
                return np.random.default_rng(seed).permutation(len(groups))[codes] % count
        fold = np.empty(n, dtype=int)
        if self.time is None:
            tests = [test for _, test in KFold(count, shuffle=True, random_state=seed).split(fold)]
        else:
            codes, times = coded_times(self.unit_times(self.time), self.time)
            tests = np.array_split(np.argsort(times.values[codes], kind="stable"), count)
        for number, test in enumerate(tests):
            fold[test] = number
        return fold if self.layout is None else fold[self.layout.units]
