"""Columns that each engine works out in its own way, as Narwhals has no way, or only a slow one."""

from __future__ import annotations

import narwhals as nw
import pandas as pd

from .engines import Frame

HASHES = 1 << 30


def with_position(frame: Frame) -> Frame:
    """As the column `ordinal`. On Spark they rise by 1 within a partition, and jump between two."""
    native, engine = frame.to_native(), frame.implementation
    if engine.is_duckdb():
        native = native.project("*, row_number() OVER () - 1 AS ordinal")
    elif engine.is_dask():
        ones = native.assign(ordinal=1)
        native = ones.assign(ordinal=ones["ordinal"].cumsum() - 1)
    elif engine.is_spark_like():
        native = native.selectExpr("*", "monotonically_increasing_id() AS ordinal")
    else:
        native = native.with_row_index("ordinal")
    return nw.from_native(native).with_columns(nw.col("ordinal").cast(nw.Int64))


def with_hash(frame: Frame, alias: str) -> Frame:
    """As the column `hash`, which spreads the values of `alias` evenly from 0 to `HASHES`."""
    native, engine = frame.to_native(), frame.implementation
    if engine.is_duckdb():
        native = native.project(f"*, hash({alias}) % {HASHES} AS hash")
    elif engine.is_dask():
        hashes = native[alias].map_partitions(pd.util.hash_pandas_object, index=False, meta=(alias, "uint64"))
        native = native.assign(hash=hashes % HASHES)
    elif engine.is_spark_like():
        native = native.selectExpr("*", f"pmod(xxhash64({alias}), {HASHES}) AS hash")
    else:
        native = native.with_columns(hash=nw.get_native_namespace(frame).col(alias).hash() % HASHES)
    return nw.from_native(native)


def with_logarithm(frame: Frame, alias: str, positive: nw.Expr) -> Frame:
    """The natural one, as the column `alias`. Narwhals' guards and change of base add half to a pass in DuckDB."""
    if not frame.implementation.is_duckdb():
        return frame.with_columns(positive.log().alias(alias))
    native = frame.with_columns(positive.alias(alias)).to_native()
    return nw.from_native(native.project(f"* REPLACE (ln({alias}) AS {alias})"))
