"""The form of episodes or slates, and where each row lies in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from .._logs.contexts import Contexts
from .._logs.log import Layout, coded_times
from .._notes import Option
from .._types import Array

REWARD_FORMS = {
    "cascade": "A position's reward depends only on its own and earlier positions.",
    "position": "A position's reward depends only on its own item.",
    "pseudo-inverse": "A slate's reward is a sum of one effect per position, and positions are logged independently.",
}


def cut_in_two(kind: str, column: str) -> ValueError:
    return ValueError(f"Splitting by {column} would cut one {kind} in two. Use a column that is constant in each.")


def _order_of(contexts: Contexts, name: str) -> Array:
    """Steps may be given as dates."""
    column = contexts.column(name)
    if name == "step" and column.dtype.kind in "OUmM" and not pd.isna(column).any():
        codes, times = coded_times(column, name)
        return times.values[codes]
    return contexts.numbers(name)


def _are_times(gaps: Array, steps: Array) -> bool:
    """Times give only the order. Steps that mostly count up by 1 must all do so, or else some rows are lost."""
    return bool((steps % 1).any() or (gaps.size and np.mean(gaps == 1) < 0.5 and np.median(gaps) > 2))


@dataclass(frozen=True)
class SequenceForm:
    """The checked settings of `Episodes` or `Slates`."""

    kind: Literal["episode", "slate"]
    ratios: str
    discount: float
    length: int | None
    return_range: tuple[float, float] | None = None

    @property
    def place(self) -> str:
        return "step" if self.kind == "episode" else "position"

    @property
    def length_option(self) -> Option:
        return Option("horizon" if self.kind == "episode" else "size")

    @property
    def multiplies(self) -> bool:
        """Whether a reward is weighed by a product of ratios."""
        return self.ratios not in ("position", "pseudo-inverse")

    @property
    def by_place(self) -> bool:
        """Whether each step or position is a stratum of its own."""
        return self.ratios in ("per-decision", "cascade", "position")

    @property
    def model_discount(self) -> float | None:
        """Of the returns that a reward model predicts; None where it predicts single rewards."""
        return self.discount if self.multiplies else None

    @property
    def assumption(self) -> str | None:
        return REWARD_FORMS.get(self.ratios)

    def discounts(self, longest: int) -> Array:
        """Of each place that there can be, in a log whose longest unit has so many."""
        return self.discount ** np.arange(self.length or longest)

    def layout(self, contexts: Contexts, first: float | None = None) -> Layout:
        """Places count from the least one. `first` is that of the whole log, where these rows are only a chunk."""
        codes, labels = pd.factorize(contexts.labels(self.kind), sort=True)
        found = _order_of(contexts, self.place)
        places = found - (found.min() if first is None else first)
        order, sizes = np.lexsort((places, codes)), np.bincount(codes)
        expected = np.arange(codes.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        gaps = np.diff(found[order])[expected[1:] > 0]
        if self.kind == "episode" and _are_times(gaps, found):
            if (tied := np.flatnonzero((np.diff(found[order]) == 0) & (expected[1:] > 0))).size:
                raise ValueError(
                    f"Episode {labels[codes[order[tied[0]]]]} has two rows at one time, so their order is not known. "
                    "Give its steps distinct times, or count them."
                )
            places[order] = expected
        if (wrong := np.flatnonzero(places[order] != expected)).size:
            row = order[wrong[0]]
            raise ValueError(
                f"{self.kind.capitalize()} {labels[codes[row]]} has {self.place} {found[row]:g}"
                f"{f' at row {row}' if first is None else ''}, where {found[row] - places[row] + expected[wrong[0]]:g} "
                f"was due. Every {self.kind}'s {self.place}s must count up by 1 from the same start, with none "
                "missing or repeated."
            )
        if self.length is not None and self.length < sizes.max():
            name = self.length_option
            raise ValueError(f"{name} is {self.length}, but one {self.kind} has {sizes.max()} rows. Raise {name}.")
        return Layout(self.kind, codes, places.astype(int), np.asarray(labels))
