"""How a log was read."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from .._columns.names import SD
from .._columns.table import Implied
from .._types import Record
from .losses import UnevenLoss


@dataclass(frozen=True)
class Reading:
    """`read_log` leaves it in the frame's `attrs`, under the keys that its docstring names."""

    columns: dict[str, str] = field(default_factory=dict)
    """The column that was taken for each role."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Readings that may be wrong."""
    skipped: dict[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""
    features: list[str] = field(default_factory=list)
    implied: Implied | None = None
    uneven_loss: UnevenLoss | None = None

    @property
    def has_moments(self) -> bool:
        """Whether the rows only stand in for means and standard deviations."""
        return SD in self.columns

    @classmethod
    def of(cls, log: object) -> Reading:
        """Empty for anything but a frame from `read_log`."""
        attrs = log.attrs if isinstance(log, pd.DataFrame) else {}
        setting = attrs.get("setting")
        is_ours = isinstance(setting, dict) and set(setting) == set(Implied._fields)
        return cls(
            columns=dict(attrs.get("columns", {})),
            notes=list(attrs.get("notes", [])),
            warnings=list(attrs.get("warnings", [])),
            skipped=dict(attrs.get("skipped", {})),
            features=list(attrs.get("features", [])),
            implied=Implied(**attrs["setting"]) if is_ours else None,
            uneven_loss=UnevenLoss(**attrs["uneven_loss"]) if "uneven_loss" in attrs else None,
        )

    def as_attrs(self) -> Record:
        always = {"columns": self.columns, "notes": self.notes, "skipped": self.skipped}
        setting = self.implied and self.implied._asdict()
        where_any: Record = {"warnings": self.warnings, "features": self.features, "setting": setting}
        where_any |= {"uneven_loss": self.uneven_loss and self.uneven_loss._asdict()}
        return always | {key: value for key, value in where_any.items() if value}
