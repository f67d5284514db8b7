"""Candidates as users pass them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._ratios.policies import ConstantPolicy
from .._ratios.request import Target

Ratios: TypeAlias = np.ndarray | pd.Series | pd.Index | ExtensionArray | list
Candidate: TypeAlias = Target | Ratios
"""A target; or its likelihood ratios, or its actions, in each row."""
Candidates: TypeAlias = Mapping[Hashable, Candidate] | Mapping[str, Candidate] | Sequence[Candidate]


def _is_foreign_array(candidate: object) -> bool:
    """Such as a Polars series."""
    return hasattr(candidate, "__array__") and not isinstance(candidate, Ratios | str)


def named_candidates(candidates: Candidates) -> dict[Hashable, Candidate]:
    if isinstance(candidates, np.ndarray | pd.Series) and candidates.ndim == 1 and candidates.dtype.kind in "biuf":
        return {"candidate": candidates}
    if not isinstance(candidates, Mapping):
        listed = [candidates] if isinstance(candidates, str) else list(candidates)
        names = [
            each if isinstance(each, str) else each.action if isinstance(each, ConstantPolicy) else i
            for i, each in enumerate(listed)
        ]
        if len(set(names)) < len(names) and not all(isinstance(each, str) for each in listed):
            raise ValueError(f"Two candidates would have the same name among {names}. Pass a dict of them by name.")
        return named_candidates(dict[Hashable, Candidate](zip(names, listed, strict=True)))
    if not candidates:
        raise ValueError("candidates is empty. Pass a dict from each candidate's name to its policy.")
    return {name: np.asarray(each) if _is_foreign_array(each) else each for name, each in candidates.items()}
