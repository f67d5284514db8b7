"""A log whose rows stay on their engine, as users hold it."""

from __future__ import annotations

import html
from collections.abc import Hashable, Sequence

import pandas as pd

from .._logs.derivation import CHECK
from .._logs.loading import load_all
from .._logs.scan import Scan
from .._settings.implied import implied_setting
from .._text import listing
from .._units.source import Scanned
from .source import OnEngine


class LazyLog(Scanned):
    """What `scan_log` returns. Pass it to an estimator's `fit`, or to `compare`, in place of X and y.

    The target may be a column's name, "uniform", `ConstantPolicy(action)` or `DeterministicPolicy(column)`.

    Attributes
    ----------
    columns : dict
        The column that was taken for each role.
    names : list of str
        All its columns.
    targets : list of str
        The candidates that were named, or found unasked.
    continuous : bool
        Whether the propensities are densities.
    notes : list of str
        Choices made in reading.
    warnings : list of str
        Readings that may be wrong.
    features : list of str
        The columns that the log's format calls contexts.
    setting : Episodes, Slates or None
        What the log's format implies. An estimator takes it where it has none of its own.
    skipped : dict
        How many rows were left out, by reason.

    See Also
    --------
    read_log : The same rows in memory.
    """

    def __init__(self, scan: Scan, targets: list[str]) -> None:
        super().__init__(OnEngine(scan))
        self._scan, self.targets = scan, targets
        checked = {name for alias, (name, _) in scan.wanted.items() if alias.startswith(CHECK)}
        self.columns, self.continuous = scan.columns, scan.continuous
        self.names = [name for name in scan.engine.names if name not in checked]
        self.features, self.setting = (
            scan.reading.features,
            scan.engine.implied and implied_setting(scan.engine.implied),
        )

    @property
    def notes(self) -> list[str]:
        return list(self._scan.space.notes)

    @property
    def warnings(self) -> list[str]:
        return list(self._scan.space.warnings)

    @property
    def skipped(self) -> dict[str, int]:
        return self._scan.skipped

    @property
    def actions(self) -> list[str]:
        """The distinct logged actions, as text. It takes a pass over the rows."""
        if (found := self._scan.vocabulary("action", self._scan.action())) is None:
            raise ValueError("The log has too many different actions to list. Count them on its engine.")
        return found.labels.tolist()

    def __repr__(self) -> str:
        return f"LazyLog({self._scan.engine.name!r}, columns={self.columns})"

    def _repr_html_(self) -> str:
        roles = pd.Series(self.columns).rename_axis("role").to_frame("column").to_html(border=0)
        said = [*self.warnings, *self.notes, *(f"{count} {reason}." for reason, count in self.skipped.items())]
        about = html.escape(f"{self._scan.engine.name}, not loaded, with the columns {listing(self.names)}.")
        return f"<p>{about}</p>{roles}<ul>{''.join(f'<li>{html.escape(each)}</li>' for each in said)}</ul>"

    def split(self, by: str | Sequence[str]) -> dict[Hashable, LazyLog]:
        """A log for each value of the column `by`, or each combination of several. They share their passes."""
        column = self._scan.combined([by] if isinstance(by, str) else by)
        return {label: LazyLog(scan, self.targets) for label, scan in self._scan.split(column).items()}

    def collect(self) -> pd.DataFrame:
        """The rows in memory, as `read_log` gives them."""
        return load_all(self._scan)
