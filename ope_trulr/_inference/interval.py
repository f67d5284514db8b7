"""What an interval holds."""

from __future__ import annotations

import html
from typing import NamedTuple

import numpy as np

APPROXIMATE = "it is a large-sample approximation"
"""The caveat of an interval that has no other."""


class _Pair(NamedTuple):
    low: float
    high: float


def _shown(end: float) -> str:
    listed = ", ".join(f"{each:.6g}" for each in np.ravel(end))
    return f"[{listed}]" if np.ndim(end) else listed


class Interval(_Pair):
    """A named pair `(low, high)` that also says how far it can be trusted.

    For several outputs, each end has an entry per output.

    Attributes
    ----------
    method : str
        The method that made it.
    confidence_level : float
    guaranteed : bool
        Whether its coverage is proved at every sample size, given its `assumptions`. For independent rows at one
        look, the proof is in a preprint, and does not cover the binning of long logs. See docs/proofs.md.
    caveat : str or None
        Why it is not guaranteed.
    assumptions : tuple of str
        What it rests on, a sentence each.

    See Also
    --------
    Diagnostics : Whether the log can answer the question at all.
    """

    method: str
    confidence_level: float
    caveat: str | None
    assumptions: tuple[str, ...] = ()

    def __new__(
        cls,
        low: float,
        high: float,
        method: str = "",
        confidence_level: float = 0.95,
        caveat: str | None = None,
        assumptions: tuple[str, ...] = (),
    ) -> Interval:
        self = super().__new__(cls, *(end if np.ndim(end) else float(end) for end in (low, high)))
        self.method, self.confidence_level, self.caveat = method, confidence_level, caveat
        self.assumptions = assumptions
        return self

    @property
    def guaranteed(self) -> bool:
        return self.caveat is None

    def _repr_html_(self) -> str:
        kind = "guaranteed" if self.caveat is None else f"not guaranteed, as {html.escape(self.caveat)}"
        assumed = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.assumptions)
        ends = f"{_shown(self.low)} to {_shown(self.high)}"
        return (
            f"<p><b>{ends}</b>: a {100 * self.confidence_level:g}% {self.method} interval, "
            f"{kind}.</p><details><summary>This assumes</summary><ul>{assumed}</ul></details>"
        )

    def __repr__(self) -> str:
        return (
            f"Interval(low={_shown(self.low)}, high={_shown(self.high)}, method={self.method!r}, "
            f"confidence_level={self.confidence_level:g}, guaranteed={self.guaranteed})"
        )
