"""The names of metrics, such as p95(latency) and revenue/orders. The shell needs them before a log is opened."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

_TAIL = re.compile(r"(p|cvar)(\d{1,2}(?:\.\d+)?)\((.+)\)", re.IGNORECASE)
_RATIO = re.compile(r"([^/]+)/([^/]+)")


class MetricName(NamedTuple):
    kind: Literal["p", "cvar", "ratio"]
    columns: tuple[str, ...]
    level: float = 0.0


def parse_metric(name: str) -> MetricName | None:
    if found := _TAIL.fullmatch(name.strip()):
        return MetricName("p" if found[1].lower() == "p" else "cvar", (found[3].strip(),), float(f"{found[2]}e-2"))
    if (found := _RATIO.fullmatch(name)) and found[1].strip() and found[2].strip():
        return MetricName("ratio", (found[1].strip(), found[2].strip()))
    return None


def columns_in(name: str) -> tuple[str, ...]:
    """Those that a metric reads; or the name itself."""
    return parsed.columns if (parsed := parse_metric(name)) else (name,)
