"""The files of Stata, SAS and SPSS, with their value labels."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd

from ..._text import listing, normal
from ..table import Table, by_number
from ..workspace import Workspace
from .frames import read_frame

Package: TypeAlias = Literal["Stata", "SAS", "SAS transport", "SPSS"]
_SIGNATURES: dict[Package, bytes] = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]",
}
_TRANSPORT_ZERO = 16.0**-65
"""What pandas reads for a 0 in a SAS transport file."""


class _Read(NamedTuple):
    codes: pd.DataFrame
    labelled: pd.DataFrame
    """The same, with labels wherever a value has one."""


def statistical_package(start: bytes) -> Package | None:
    return next((package for package, signature in _SIGNATURES.items() if re.match(signature, start)), None)


def _pyreadstat(name: str, what: str) -> ModuleType:
    try:
        import pyreadstat
    except ImportError:
        raise ValueError(f"{name} {what}. Install the extra: pip install 'ope-trulr[readstat]'.") from None
    return pyreadstat


def _stata(path: Path, name: str, space: Workspace) -> _Read:
    with path.open("rb") as file:
        codes = pd.read_stata(file, convert_categoricals=False)
    try:
        with path.open("rb") as file:
            return _Read(codes, pd.read_stata(file))
    except ValueError:
        space.warn(f"{name} gives two values the same label, so its codes are read in place of its labels.")
        return _Read(codes, codes)


def _sas(path: Path, name: str, space: Workspace) -> _Read:
    """Its labels are in a catalog beside it."""
    catalogs = [each for each in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if each.is_file()]
    if not catalogs:
        codes = pd.read_sas(path, format="sas7bdat", encoding=space.encoding or "infer", compression=None)
        return _Read(codes, codes)
    read = _pyreadstat(name, "has a catalog of value labels").read_sas7bdat
    return _Read(*(read(str(path), catalog_file=each, encoding=space.encoding)[0] for each in (None, str(catalogs[0]))))


def _transport(path: Path, name: str, space: Workspace) -> _Read:
    codes = pd.read_sas(path, format="xport", encoding=space.encoding or "latin-1", compression=None)
    codes = codes.replace(_TRANSPORT_ZERO, 0.0)
    return _Read(codes, codes)


def _spss(path: Path, name: str, space: Workspace) -> _Read:
    """Values that the file declares missing are gaps."""
    read = _pyreadstat(name, "is an SPSS file").read_sav
    return _Read(*(read(str(path), apply_value_formats=each, encoding=space.encoding)[0] for each in (False, True)))


_READERS = {"Stata": _stata, "SAS": _sas, "SAS transport": _transport, "SPSS": _spss}


def _is_all_labels(column: pd.Series) -> bool:
    """A measurement may have labels for only its ends."""
    return isinstance(column.dtype, pd.CategoricalDtype) and all(
        isinstance(each, str) for each in column.dropna().unique()
    )


def read_statistical(package: Package, path: Path, name: str, space: Workspace) -> Table:
    """A column that is read as numbers, such as the reward, keeps its codes."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About old encodings and fragmented frames.
            codes, labelled = _READERS[package](path, name, space)
    except Exception as error:  # Each library has errors of its own.
        if isinstance(error.__context__, ImportError):
            raise
        raise ValueError(f"{name} is not a whole {package} file ({error}). Write it again.") from None
    numeric = set(map(normal, space.numeric))
    named = [each for each in codes if normal(each) not in numeric and _is_all_labels(labelled[each])]
    if named:
        space.note(f"{name}: the value labels of {listing(named)} are read in place of their codes.")
    rows = codes.assign(**{each: labelled[each].astype(object) for each in named})
    return replace(read_frame(rows, space, name), place=by_number)
