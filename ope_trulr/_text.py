"""Names and messages. Nothing heavy is imported here, so that `--help` stays quick."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

_NEGLIGIBLE = 1e-4
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-6, 1e15


def normal(name: str) -> str:
    """One spelling for a column's name, whatever its case or padding."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().strip("\ufeff").casefold())


def listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:15]) + (", ..." if len(names) > 15 else "")


def for_json(row: Mapping[str, object]) -> dict[str, object]:
    """JSON has no infinity, so that becomes null."""
    return {key: None if isinstance(value, float) and math.isinf(value) else value for key, value in row.items()}


def printable(text: object) -> str:
    """Control characters spelt out, so that a name from a log cannot drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda m: ascii(m[0])[1:-1], str(text))


def rounded(value: float, width: float, signed: bool = False) -> str:
    """To the second digit of an interval's `width`, but to at least two digits of its own unless it is next to 0."""
    sign, scale = "+" * signed, width if 0 < width < math.inf else abs(value) / 100
    if not (0 < scale < math.inf and math.isfinite(value)):
        return f"{value:{sign}g}"
    scale = min(scale, abs(value)) if abs(value) > _NEGLIGIBLE * min(scale, 1) else min(scale, 1)
    decimals = 1 - math.floor(math.log10(scale))
    if decimals > 8 or abs(value) >= _LARGEST_PLAIN:
        return f"{value:{sign}.{min(max(decimals + math.floor(math.log10(abs(value) or scale)), 1), 14)}e}"
    decimals = max(decimals, 0)  # Readers look for 1,794, and would not find 1,800.
    return f"{round(value, decimals) + 0.0:{sign},.{decimals}f}"


def plain(value: float, digits: int = 3, signed: bool = False) -> str:
    """To so many significant digits, and every whole one. Only a huge or a tiny figure gets an exponent."""
    sign = "+" * signed
    if not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:{sign}.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:{sign},.{decimals}f}"
    return text.rstrip("0").removesuffix(".") if decimals else text


def signed_percent(share: float) -> str:
    """Nothing but the whole is shown as -100%, and nothing but 0 as 0%."""
    if -1 < share < -0.995:
        return f"{math.ceil(1000 * share) / 10:+.1f}%"
    if abs(share) >= 0.0995:
        return f"{share:+,.0%}"
    digits = 1 - math.floor(math.log10(100 * abs(share))) if abs(share) > 1e-9 else 0
    return f"{round(100 * share, digits) + 0.0:+.{digits}f}".removesuffix(".0") + "%"
