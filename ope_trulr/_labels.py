"""The one rule by which readers, engines and policies tell whether two labels name the same action.

Labels with one `identity` are always the same. Labels that merely look alike, such as 1.5 and 1.50, are kept apart in
one column. Between two columns they match, provided that neither column offers a rival. docs/formats.md has examples.
"""

from __future__ import annotations

import datetime
import itertools
import re
import string
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal
from functools import lru_cache

import numpy as np
import pandas as pd

from ._types import Array, Labels

WHOLE = r"^(-?\d+)[.,](0{1,2}|0{4,})$"
WHOLE_BY_SIZE = r"^(-?(0|\d{4,}))[.,]000$"
"""Whole numbers that are written with decimals. 1,000 and 1.000 are not among them, as they may be a thousand."""
MISSING = ("NaN", "nan", "NAN", "NaT", "NULL", "N/A", "n/a", "<NA>", "\\N", "#N/A", "#REF!", "#VALUE!", "#NAME?")
"""What tools write for an action that is missing."""
NO_NUMBER = (
    *(word for word in MISSING if not word.endswith(("!", "?"))),
    "",
    "NA",
    "na",
    "null",
    "None",
    "?",
    "-",
    ".",
    *(f".{letter}" for letter in string.ascii_lowercase + "_"),
)
"""What they write for a number that is missing, with Stata's and SAS's marks. Some could be an action's name."""
ESCAPED = r"^' ?([=+@-])"
"""An apostrophe that only keeps a spreadsheet from reading a formula."""
SEEN = "_trained_on"
"""After the name of a column of choices: the column that marks the rows which their policy was trained on."""
_PERHAPS_MISSING = ("NA", "null", "(null)", "(blank)", "undefined", "?", "-")
_SUMMARY = re.compile(
    r"(.*\W)?(totals?|sub-?totals?|sums?|averages?|avg|means?|overall|gesamt\w*|summe|mittelwert|durchschnitt|somme|"
    r"moyenne|suma|promedio|totale|totaal|gemiddelde|итого|合计|合計|平均)(\W.*)?",
    re.IGNORECASE,
)
_FEW = 200
_TRUTH = {"true": "1", "false": "0"}
_ANSWERS = {"yes": "1", "no": "0"}
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+[^>]*>|&nbsp;|^[*_`'\"]+|[*_`'\"]+$|\s")
_DECIMAL = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})([eE][+-]?\d{1,3})?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'])\d{3}(\1\d{3})*")


def spelling(label: object) -> str:
    """A label as text, without what is invisible or of no account."""
    if isinstance(label, np.datetime64 | datetime.datetime):
        label = str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    text = unicodedata.normalize("NFC", " ".join(str(label).split()).strip(" \u200b"))
    if text.startswith("'"):
        text = re.sub(ESCAPED, r"\1", text)
    if text.endswith("0"):
        text = re.sub(WHOLE_BY_SIZE, r"\1", re.sub(WHOLE, r"\1", text))
    return text


def identity(label: object) -> str:
    text = spelling(label)
    return _TRUTH.get(text.lower(), text)


def is_summary_word(label: object) -> bool:
    """Such as a spreadsheet puts in a row of totals or means."""
    return isinstance(label, str) and len(label) < 40 and bool(_SUMMARY.fullmatch(label.strip()))


def _readings(text: str) -> list[Decimal | str]:
    """What an identity may stand for, the likeliest first."""
    text = _ANSWERS.get(text.lower(), text).replace("\u2212", "-")
    digits = text.removesuffix("%").rstrip()
    numbers = [Decimal(digits.replace(",", "."))] if _DECIMAL.fullmatch(digits) else []
    if _GROUPED.fullmatch(digits):
        numbers.insert(len(numbers) if "." in digits else 0, Decimal(re.sub(r"[ ,.']", "", digits)))
    return [number.scaleb(-2) if digits != text else number for number in numbers] or [text.casefold()]


def _values(labels: Labels | pd.Index) -> Array:
    """Single precision stays so, since 0.1 would otherwise gain digits."""
    if isinstance(labels, np.ndarray):
        return labels
    return labels.to_numpy() if isinstance(labels, pd.Series | pd.Index) else pd.Series(list(labels)).to_numpy()


def _by_reading(identities: Iterable[str]) -> dict[Decimal | str, list[str]]:
    found = defaultdict(list)
    for text in identities:
        for reading in _readings(text):
            found[reading].append(text)
    return found


def _match_distinct(labels: Array, known: pd.Index) -> Array:
    found = known.get_indexer(pd.Index(labels))
    same_numbers = labels.dtype == known.dtype and labels.dtype.kind in "iufb"
    if same_numbers or (found >= 0).all():
        return found
    own, places = [identity(label) for label in labels], {identity(label): i for i, label in enumerate(_values(known))}
    ours, theirs = _by_reading(set(own)), _by_reading(places)
    for i in np.flatnonzero(found < 0):
        alike = [reading for reading in _readings(own[i]) if reading in theirs]
        if own[i] in places:
            found[i] = places[own[i]]
        elif len(alike) == 1 and len(ours[alike[0]]) == len(theirs[alike[0]]) == 1:
            found[i] = places[theirs[alike[0]][0]]
    return found


@lru_cache(maxsize=64)
def _remembered_index(labels: tuple[Hashable, ...]) -> pd.Index:
    return pd.Index(list(map(str, labels)))


def text_index(labels: Iterable[Hashable]) -> pd.Index | None:
    """For a few labels that are all text, and else None. Acting on one row would spend most of its time making it."""
    listed = tuple(itertools.islice(labels, _FEW + 1))
    is_text = 0 < len(listed) <= _FEW and all(isinstance(label, str) for label in listed)
    return _remembered_index(listed) if is_text else None


def _differ(labels: Iterable[object]) -> bool:
    identities = list(map(identity, labels))
    return len(set(identities)) == len(identities)


def match(labels: Labels | pd.Index, known: pd.Index) -> Array:
    """Each label's position among the `known` ones, which are distinct, or -1."""
    values = _values(labels)
    if values.dtype.kind in "OU" and 0 < values.size <= _FEW and len(known) <= _FEW:  # pandas is slow to start.
        places = {label: place for place, label in enumerate(known.tolist())}
        if all(isinstance(label, str) for label in (*values, *places)):
            found = np.array([places.get(value, -1) for value in values])
            # With as many found as there are known labels, none is left for another spelling to match.
            if found.min() >= 0 or (len(set(found) - {-1}) == len(known) and _differ(values)):
                return found
    if ((found := known.get_indexer(pd.Index(values))) >= 0).all():
        return found
    codes, each = pd.factorize(values, use_na_sentinel=False)
    return _match_distinct(each, known)[codes]


def coded(labels: Labels, sort: bool = False) -> tuple[Array, pd.Index]:
    """Each label's position among the distinct ones, and those, as they were first spelt."""
    is_text = isinstance(labels, pd.Series) and isinstance(labels.dtype, pd.StringDtype)  # It is quicker as it is.
    codes, each = pd.factorize(labels if is_text else _values(labels), sort=sort, use_na_sentinel=False)
    each = _values(each)
    if each.dtype.kind not in "OU":
        return codes, pd.Index(each)
    merged = pd.factorize(np.array([identity(label) for label in each], dtype=object))[0]
    return merged[codes], pd.Index(each[np.unique(merged, return_index=True)[1]].tolist(), tupleize_cols=False)


def union(first: pd.Index, *others: pd.Index) -> pd.Index:
    """The labels of `first`, and then those of the `others` that match none before them."""
    for other in others:
        if (new := match(other, first) < 0).any():
            first = first.append(other[new])
    return first


def examples(labels: Iterable[Hashable]) -> str:
    listed = [label.item() if isinstance(label, np.generic) else label for label in labels]
    return ", ".join(repr(label)[:60] for label in listed[:5]) + (", ..." if len(listed) > 5 else "")


def spelling_warnings(labels: Labels | pd.Index, whose: str) -> list[str]:
    """Why one column's distinct labels may not be so many actions."""
    if (values := _values(labels)).dtype.kind not in "OU":
        return []
    identities = list(dict.fromkeys(map(identity, values)))
    plain = {text: _readings(_MARKUP.sub("", unicodedata.normalize("NFKC", text)) or text)[0] for text in identities}
    likeliest = Counter(plain.values())
    warnings = []
    if twins := [text for text in identities if likeliest[plain[text]] > 1]:
        twins.sort(key=lambda text: (str(plain[text]).rstrip("0."), text))
        warnings.append(
            f"{whose} include {examples(twins)}, which differ only in case, spacing or how they are written. They are "
            "read as different actions. If they are not, spell each action in one way."
        )
    if blanks := [text for text in identities if text in _PERHAPS_MISSING]:
        warnings.append(
            f"{whose} include {examples(blanks)}, which is read as an action's name. If it stands for a missing "
            "value, fill in or remove those rows."
        )
    return warnings


def _decimals(labels: Iterable[object]) -> set[int]:
    return {len(found[1]) for label in labels if (found := re.search(r"\d[.,](\d+)$", spelling(label)))}


def uncertain_matches(labels: pd.Index, known: pd.Index) -> list[tuple[Hashable, Hashable]]:
    """The pairs that `match` joins though they may differ. Zeros that pad a whole column alike leave no doubt."""
    if labels.dtype.kind in "iufb" and known.dtype.kind in "iufb":
        return []
    ours_even, theirs_even, pairs = len(_decimals(labels)) <= 1, len(_decimals(known)) <= 1, []
    for label, place in zip(_values(labels), match(labels, known), strict=True):
        if place < 0 or (own := identity(label)) == (other := identity(known[place])):
            continue
        reading, evenly = _readings(own)[0], ours_even if len(own) > len(other) else theirs_even
        if not (isinstance(reading, Decimal) and reading == _readings(other)[0] and evenly):
            pairs.append((label, known[place]))
    return pairs
