"""Actions as a reward model sees them in a catalogue: by their features, so that all share what is learnt."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._logs.action_features import ActionFeatures
from .._ratios.choices import DRAWS, Choices, Listed, Moves
from .._types import Array
from .encoding import Encoder

_ROWS = 1000
"""At once."""


@dataclass(frozen=True)
class Described:
    """The `Choices` of a target that lists its actions."""

    listed: Listed
    numbers: Array
    """A row for each of its actions."""
    names: list[str]
    labels: pd.Index = field(default_factory=lambda: pd.Index([]))

    def logged(self, rows: Array) -> Moves:
        return Moves(rows, None, self.numbers[self.listed.codes[rows]])

    def offered(self, rows: Array) -> Iterator[tuple[Moves, Array]]:
        """Where the target has many actions, a systematic sample of them stands in. The estimate stays unbiased."""
        for chunk in np.split(rows, range(_ROWS, rows.size, _ROWS)):
            table = self.listed.table[chunk]
            if np.count_nonzero(table) > DRAWS * chunk.size:
                starts = np.random.default_rng(chunk[0]).random((chunk.size, 1))
                reached = np.floor(DRAWS * np.cumsum(table, axis=1) + starts)
                table = np.diff(reached, axis=1, prepend=0) / DRAWS
            at, codes = np.nonzero(table)
            yield Moves(chunk[at], None, self.numbers[codes]), table[at, codes]


def described(choices: Choices, features: ActionFeatures | None) -> Choices:
    if features is None or not isinstance(choices, Listed):
        return choices
    encoder = Encoder(features.table)
    names = [f"action_feature_{i}" for i in range(len(encoder.names))]
    return Described(choices, encoder(features.of_actions(choices.labels)), names)
