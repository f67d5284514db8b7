"""Actions as a reward model sees them in a catalogue: by their features, so that all share what is learnt."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from .._logs.action_features import ActionFeatures
from .._ratios.choices import Choices, Listed, Moves
from .._types import Array
from .encoding import Encoder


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
        for rows_now, codes, chances in self.listed.sampled(rows):
            yield Moves(rows_now, None, self.numbers[codes]), chances


def described(choices: Choices, features: ActionFeatures | None) -> Choices:
    if features is None or not isinstance(choices, Listed):
        return choices
    encoder = Encoder(features.table)
    names = [f"action_feature_{i}" for i in range(len(encoder.names))]
    return Described(choices, encoder(features.of_actions(choices.labels)), names)
