"""Contexts as plain numbers, whatever they hold."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format
from scipy import sparse
from sklearn import get_config
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._columns.eager import as_frame
from .._columns.leaves import is_nested, leaves
from .._labels import NO_NUMBER
from .._logs.contexts import take_rows
from .._notes import Note
from .._samples.assumptions import Finding
from .._storage import Storable
from .._text import listing
from .._types import Array, Features, Model
from .outside import Relabelled, needs_consecutive_classes

_MOST_LEVELS = 200
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d|\d[-/. ]\w{1,9},?[-/. ]\d{4}|[a-z] \d\d?, \d{4}")
T = TypeVar("T")


def _frame(X: Features) -> pd.DataFrame:
    frame = as_frame(X)
    if frame is None:
        values = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
        frame = pd.DataFrame(values.reshape(len(values), -1)).add_prefix("x")
    return frame.infer_objects()


def _as_floats(column: pd.Series) -> Array:
    """NaN where a cell is no finite number. Times count in seconds."""
    if column.dtype.kind in "mM":
        origin = pd.Timedelta(0) if column.dtype.kind == "m" else pd.Timestamp(0, tz=column.dt.tz)
        column = (column - origin).dt.total_seconds()
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _as_dates(column: pd.Series, form: str) -> pd.Series:
    text = column if column.dtype.kind == "M" else column.astype(str).str.strip()
    return pd.to_datetime(text, format=None if column.dtype.kind == "M" else form, utc=True, errors="coerce")


def _date_form(filled: pd.Series) -> str | None:
    """One that fits every cell."""
    if not _DATE.search(first := str(filled.iloc[0]).strip()):
        return None
    with warnings.catch_warnings(action="ignore"):  # About guessing, which is meant.
        guesses = (guess_datetime_format(first, dayfirst=day_first) for day_first in (False, True))
        return next((form for form in ("ISO8601", *guesses) if form and _as_dates(filled, form).notna().all()), None)


def _as_text(column: pd.Series) -> pd.Series:
    text = column.astype(object).where(column.notna(), "(missing)").map(str).astype(str)
    return text.str.removesuffix(".0") if column.dtype.kind == "f" else text  # Whole numbers beside a gap.


class Meaning(NamedTuple):
    """Of an encoded column: a standardised number, or whether a context has some `level`."""

    name: str
    level: str | None = None
    mean: float = 0.0
    scale: float = 1.0
    has_gaps: bool = False
    is_date: bool = False


@dataclass(frozen=True)
class _Number:
    """Standardised. A gap takes the mean, and is marked in a column of its own."""

    name: str
    mean: float
    scale: float
    has_gaps: bool
    date_form: str | None = None
    """For dates, how any text is written."""

    @property
    def meanings(self) -> list[Meaning]:
        number = Meaning(self.name, None, self.mean, self.scale, self.has_gaps, self.date_form is not None)
        return [number, *[Meaning(self.name, "(missing)")] * self.has_gaps]

    def __call__(self, column: pd.Series) -> Array:
        values = (
            _as_floats(column if self.date_form is None else _as_dates(column, self.date_form)) - self.mean
        ) / self.scale
        return np.column_stack([np.nan_to_num(values), *[np.isnan(values)] * self.has_gaps])


@dataclass(frozen=True)
class _Text(Storable):
    """One-hot, for the commonest levels."""

    name: str
    levels: pd.Index
    unique_share: float = 0.0
    """Of the rows, those with a level of their own."""

    @property
    def meanings(self) -> list[Meaning]:
        return [Meaning(self.name, level) for level in self.levels]

    def __call__(self, column: pd.Series) -> Array:
        return self.levels.get_indexer(_as_text(column))[:, None] == np.arange(len(self.levels))


@dataclass(frozen=True)
class _Nested:
    """Dicts, lists or their JSON text, with a coder for each of the commonest paths."""

    coders: dict[str, _Coder]

    @property
    def meanings(self) -> list[Meaning]:
        return [meaning for coder in self.coders.values() for meaning in coder.meanings]

    def __call__(self, column: pd.Series) -> Array:
        cells = _by_path(list(map(leaves, column)), list(self.coders))
        return np.column_stack(
            [np.empty((len(column), 0)), *(coder(cells[path]) for path, coder in self.coders.items())]
        )


_Coder: TypeAlias = _Number | _Text | _Nested


def _by_path(cells: list[dict[str, object]], paths: list[str]) -> dict[str, pd.Series]:
    return {path: pd.Series([cell.get(path) for cell in cells], dtype=object).infer_objects() for path in paths}


def _number(name: str, values: Array, date_form: str | None = None) -> _Number:
    known = values[~np.isnan(values)]
    mean, scale = (float(known.mean()), float(known.std())) if known.size else (0.0, 0.0)
    return _Number(name, mean, scale if scale > 1e-12 * abs(mean) else 1.0, known.size < values.size, date_form)


def _holds_numbers(column: pd.Series, filled: pd.Series) -> bool:
    """Text of whole numbers may be codes, unless a word such as NA is all that made it text."""
    if np.isnan(_as_floats(filled[:100])).any() or np.isnan(values := _as_floats(filled)).any():
        return False
    if not pd.api.types.is_string_dtype(filled):
        return True
    return bool((values % 1).any() or (len(filled) < column.count() and not filled.str.match(r"\s*0\d").any()))


def _coder(name: str, column: pd.Series) -> _Coder:
    if column.dtype.kind in "biufmM":
        return _number(name, _as_floats(column), "ISO8601" if column.dtype.kind == "M" else None)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        filled = column[column.notna() & ~column.astype(object).map(str).str.strip().isin(NO_NUMBER)]
        if len(filled) and all(map(is_nested, filled[:20])):
            cells = list(map(leaves, column))
            paths = sorted(
                path for path, _ in Counter(path for cell in cells for path in cell).most_common(_MOST_LEVELS)
            )
            return _Nested({path: _coder(f"{name}.{path}", each) for path, each in _by_path(cells, paths).items()})
        if _holds_numbers(column, filled):
            return _number(name, _as_floats(column))
        if len(filled) and (form := _date_form(filled)):
            return _number(name, _as_floats(_as_dates(column, form)), form)
    counts = _as_text(column).value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return _Text(name, counts.index[counts > 1][:_MOST_LEVELS].sort_values(), float(np.sum(counts == 1) / len(column)))


def _text_coders(coders: Iterable[_Coder]) -> Iterator[_Text]:
    for coder in coders:
        if isinstance(coder, _Nested):
            yield from _text_coders(coder.coders.values())
        elif isinstance(coder, _Text):
            yield coder


def distinct_text(X: Features) -> list[Finding]:
    """Text is used by its values that repeat, so a column in which few do is all but lost."""
    columns = () if sparse.issparse(X) else _frame(X).items()
    coders = (_coder(str(name), column) for name, column in columns if column.dtype.kind not in "biufmM")
    if not (names := [coder.name for coder in _text_coders(coders) if coder.unique_share > 0.5]):
        return []
    message = Note(
        "The text in {names} is different in nearly every row, so a model can learn little from it. If it holds "
        "numbers or dates, correct the cells that do not; if it is an id, leave it out.",
        names=listing(names),
    )
    return [Finding("caution", message, warns=True)]


class Encoder:
    """Learnt from one log's contexts, and applied to any with the same columns. Sparse ones are only rescaled."""

    def __init__(self, X: Features) -> None:
        self.coders: list[_Coder] = []
        if sparse.issparse(X):
            values = _without_gaps(X)
            variance = np.ravel(values.power(2).mean(axis=0)) - np.ravel(values.mean(axis=0)) ** 2
            self.scales = 1 / np.sqrt(np.where(variance > 1e-12, variance, 1))
            self.meanings = [Meaning(f"x{i}", scale=1 / factor) for i, factor in enumerate(self.scales)]
        else:
            self.coders = [_coder(str(name), column) for name, column in _frame(X).items()]
            self.meanings = [meaning for coder in self.coders for meaning in coder.meanings]
        self.names = [each.name if each.level is None else f"{each.name}={each.level}" for each in self.meanings]

    def _plain_numbers(self, X: Features) -> Array | None:
        are_plain = all(isinstance(c, _Number) and not (c.has_gaps or c.date_form) for c in self.coders)
        if not (are_plain and isinstance(X, pd.DataFrame | np.ndarray) and X.shape[1:] == (len(self.coders),)):
            return None
        values = np.asarray(X)
        return values.astype(float) if values.dtype.kind in "biuf" else None

    def __call__(self, X: Features) -> Array | sparse.csr_matrix:
        if sparse.issparse(X):
            return _without_gaps(X) @ sparse.diags(self.scales)
        if (values := self._plain_numbers(X)) is not None:  # The same as below, but quick for a single row.
            return np.nan_to_num(
                (values - [each.mean for each in self.meanings]) / [e.scale for e in self.meanings], posinf=0, neginf=0
            )
        frame = _frame(X)
        blocks = [coder(column) for coder, (_, column) in zip(self.coders, frame.items(), strict=True)]
        return np.column_stack([np.empty((len(frame), 0)), *blocks])


def _without_gaps(X: sparse.csr_matrix) -> sparse.csr_matrix:
    values = sparse.csr_matrix(X, dtype=float, copy=True)
    values.data[~np.isfinite(values.data)] = 0
    return values


def raw_or_encoded(attempt: Callable[[bool], T]) -> T:
    """A model gets the contexts as they are, since it may have its own way with text and gaps; else as numbers."""
    try:
        return attempt(False)
    except Exception as refusal:  # LightGBM and others raise errors of their own, as for a name with a colon.
        try:
            return attempt(True)
        except Exception:
            raise refusal from None


def fit_weighted(model: Model, features: Features, goals: Array, weights: Array | None) -> Model:
    """A trained copy. One that takes no weights is shown each row in proportion to its own."""
    from sklearn.pipeline import Pipeline

    if needs_consecutive_classes(model, goals):
        classes, codes = np.unique(goals, return_inverse=True)
        return cast(Model, Relabelled(fit_weighted(model, features, codes, weights), classes))
    if weights is None or not weights.any():
        return clone(model).fit(features, goals)
    if has_fit_parameter(model, "sample_weight"):
        return clone(model).fit(features, goals, sample_weight=weights / weights.mean())
    routed = get_config()["enable_metadata_routing"]
    if isinstance(model, Pipeline) and has_fit_parameter(model[-1], "sample_weight") and not routed:
        return clone(model).fit(features, goals, **{f"{model.steps[-1][0]}__sample_weight": weights / weights.mean()})
    rows = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(goals.size) + 0.5) / goals.size)
    return clone(model).fit(take_rows(features, rows), goals[rows])
