"""Stored pickles may look for the metrics in this module."""

from __future__ import annotations

import importlib


def __getattr__(name: str) -> type:
    if name not in ("CVaR", "Quantile", "RatioMetric"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("ope_trulr"), name)
