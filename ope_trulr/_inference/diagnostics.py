"""What `diagnostics()` returns. Pickles of format 1 look for it in this module."""

from __future__ import annotations

import html
from dataclasses import dataclass, fields

import pandas as pd

from .._text import plain
from .._types import Record


@dataclass(frozen=True)
class Diagnostics:
    """What `diagnostics()` returns. A figure that is not known is None.

    Attributes
    ----------
    status : {"ok", "caution", "unreliable"}
    verdict : str
        The status in plain words, with the gravest reason and what to do next.
    warnings : tuple of str
        Every reason, gravest first.
    n : int
        Rows, episodes or slates.
    effective_sample_size : float
        (sum w)^2 / sum w^2. With `unseen_reward`, this and `pareto_k` are of the ratio times the reward beyond that.
    max_ratio : float
    max_ratio_row : int, str or None
        Its position, counted from 0; or its episode or slate. In a scanned file, its file and row,
        where that row carries over a tenth of the weight.
    mean_ratio : float
        1 in expectation, if the propensities are right and the log covers the target.
    pareto_k : float or None
        The shape of the ratios' tail; above 0.7 is too heavy for plain averaging. None for a tied tail.
    truncated_share : float
        The share of the logged weight that this estimator removed.
    unsupported_mass : float or None
        The target's probability of what the behaviour never does.
    drift_p_value : float or None
        Given the time: of the hypothesis that the lift is the same throughout.
    sign_changed : bool or None
        Given the time: whether the lift was clearly positive in one stretch and clearly negative in another.

    See Also
    --------
    plots.plot_ratio_tail : The ratios behind these figures.
    """

    status: str
    verdict: str
    warnings: tuple[str, ...]
    n: int
    effective_sample_size: float
    max_ratio: float
    max_ratio_row: int | str | None
    mean_ratio: float
    pareto_k: float | None
    truncated_share: float
    unsupported_mass: float | None
    drift_p_value: float | None = None
    sign_changed: bool | None = None

    def to_dict(self) -> Record:
        """The attributes by name, as in the command's JSON."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _figures(self) -> pd.Series:
        def show(value: object) -> str:
            return "unknown" if value is None else f"{plain(value, 4)}" if isinstance(value, float) else str(value)

        figures = list(self.to_dict().items())[3 : -2 if self.drift_p_value is None else None]
        return pd.Series({name.replace("_", " "): show(value) for name, value in figures})

    def __str__(self) -> str:
        return "\n".join([self.verdict, *self.warnings[1:], "", self._figures().to_string()])

    def _repr_html_(self) -> str:
        more = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings[1:])
        table = self._figures().to_frame().to_html(header=False, border=0)
        return f"<p><b>{self.status}.</b> {html.escape(self.verdict)}</p><ul>{more}</ul>{table}"
