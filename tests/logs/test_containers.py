"""Compressed files, archives, databases and lake tables, as their own libraries write them."""

import bz2
import lzma
import sqlite3
import zipfile

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from ope_trulr import read_log

LOG = pd.DataFrame({"action": list("abab"), "reward": [1.0, 0, 2.5, 4], "propensity": 0.5, "day": [1, 1, 2, 2]})
CSV = LOG.to_csv(index=False).encode()


def rewards(source, **options):
    return sorted(read_log(source, **options)["reward"])


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("logs/one.csv", LOG[:2].to_csv(index=False))
        archive.writestr("logs/two.parquet", LOG[2:].to_parquet(index=False))
        archive.writestr("__MACOSX/logs/._one.csv", "\0")


WRITERS = {
    "feather": LOG.to_feather,
    "zip": zipped,
    "zstd": lambda path: path.write_bytes(pa.compress(CSV, "zstd", asbytes=True)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(LOG.to_parquet())),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_files_are_known_by_their_content_and_refused_if_cut(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "log")
    assert rewards(path) == sorted(LOG["reward"])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="log "):
        read_log(path)


@pytest.mark.parametrize("connect", [sqlite3.connect, duckdb.connect])
def test_a_database_gives_a_table_or_a_query_and_is_never_changed(connect, cli, tmp_path):
    database = connect(str(path := tmp_path / "app.db"))
    database.execute("CREATE TABLE events (action TEXT, reward DOUBLE, propensity DOUBLE, day INTEGER)")
    database.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", LOG.to_numpy().tolist())
    database.execute("CREATE TABLE users (name TEXT)")
    database.commit(), database.close()
    assert rewards(path, table="Events") == sorted(LOG["reward"])
    assert rewards(path, query="SELECT * FROM events WHERE day = 2") == [2.5, 4]
    assert cli.values(path, "--table", "events", "--target-always", "b")["lr"] == 2
    assert "'events', 'users'" in cli.error(path, "--target", "uniform")
    before = path.read_bytes()
    assert "only select" in cli.error(path, "--query", "DELETE FROM events", "--target", "uniform")
    assert path.read_bytes() == before
    LOG.to_csv(path)
    assert "SQLite and DuckDB" in cli.error(path, "--table", "events", "--target", "uniform")
