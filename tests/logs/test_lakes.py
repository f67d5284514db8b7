"""Delta and Iceberg tables give the rows that their own libraries give."""

import json
import shutil
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from ope_trulr import read_log

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pyiceberg")
LOG = pd.DataFrame({"reward": [1, 2.5, 0, 4], "propensity": 0.5, "other": [7.0, 8, 9, 10], "day": [1, 2, 1, 2]})
ROWS = pa.Table.from_pandas(LOG)


def rewards(source):
    return sorted(read_log(source)["reward"])


def test_only_a_delta_tables_current_files_count(tmp_path, monkeypatch):
    write_deltalake(table := tmp_path / "lake" / "events", LOG.assign(reward=9.0), partition_by="day")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "deltalake", None)
        assert rewards(table) == [9] * 4
    write_deltalake(table, LOG, partition_by="day", mode="overwrite")
    DeltaTable(table).create_checkpoint()
    for source in (table, table.parent, table / "**" / "*.parquet", sorted(table.glob("day=*/*.parquet"))):
        assert rewards(source) == sorted(LOG["reward"])
    assert rewards(table / "day=2") == [2.5, 4]
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(ValueError, match=r"Delta table.*ope-trulr\[delta\]"):
        read_log(table)


@pytest.mark.parametrize("has_library", [True, False])
def test_a_delta_file_that_is_missing_is_named(tmp_path, monkeypatch, has_library):
    write_deltalake(tmp_path, LOG, partition_by="day")
    (lost,) = tmp_path.glob("day=2/*.parquet")
    lost.unlink()
    if not has_library:
        monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(ValueError, match=lost.name):
        read_log(tmp_path)


@pytest.mark.parametrize("version", [2, 3])
def test_a_delta_tables_mapped_columns_are_read_by_their_present_names(tmp_path, monkeypatch, version):
    """Two columns have traded names since the file was written."""
    (tmp_path / "_delta_log").mkdir()
    pq.write_table(ROWS.drop(["day"]), file := tmp_path / "a.parquet")
    physical = {"reward": "other", "propensity": "propensity", "other": "reward"}
    fields = [
        {
            "name": name,
            "type": "double",
            "nullable": True,
            "metadata": {"delta.columnMapping.id": i, "delta.columnMapping.physicalName": own},
        }
        for i, (name, own) in enumerate(physical.items(), 1)
    ]
    protocol = {"minReaderVersion": 2, "minWriterVersion": 5}
    if version == 3:
        features = ["columnMapping"]
        protocol = {
            "minReaderVersion": 3,
            "minWriterVersion": 7,
            "readerFeatures": features,
            "writerFeatures": features,
        }
    about = {
        "id": "0",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "3"},
    }
    added = {
        "path": "a.parquet",
        "partitionValues": {},
        "size": file.stat().st_size,
        "modificationTime": 0,
        "dataChange": True,
    }
    actions = [{"protocol": protocol}, {"metaData": about}, {"add": added}]
    (tmp_path / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
    assert rewards(tmp_path) == LOG["other"].tolist()
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(ValueError, match="Install the extra"):
        read_log(tmp_path)


def rolled_back(table, tmp_path):
    first = table.current_snapshot().snapshot_id
    table.append(ROWS)
    table.manage_snapshots().rollback_to_snapshot(first).commit()


def branched(table, tmp_path):
    table.manage_snapshots().create_branch(table.current_snapshot().snapshot_id, "trial").commit()
    table.append(ROWS, branch="trial")


def uncommitted(table, tmp_path):
    table.transaction().append(ROWS)


def with_added_file(table, tmp_path):
    pq.write_table(ROWS, tmp_path / "elsewhere.parquet")
    table.add_files([str(tmp_path / "elsewhere.parquet")])


def renamed(table, tmp_path):
    table.update_schema().rename_column("reward", "old").commit()
    table.update_schema().rename_column("other", "reward").commit()


def deleted_from(table, tmp_path):
    table.delete("day = 1")


@pytest.fixture
def iceberg(tmp_path):
    catalog = SqlCatalog("lake", uri=f"sqlite:///{tmp_path}/catalog.db", warehouse=tmp_path.as_uri())
    catalog.create_namespace("logs")
    table = catalog.create_table("logs.events", ROWS.schema)
    table.append(ROWS)
    return table, next(tmp_path.glob("logs*/events"))


@pytest.mark.parametrize("change", [rolled_back, branched, uncommitted, with_added_file, renamed, deleted_from])
def test_an_iceberg_table_gives_its_catalogs_rows(iceberg, tmp_path, change):
    table, folder = iceberg
    change(table, tmp_path)
    assert rewards(folder) == sorted(table.refresh().scan().to_arrow()["reward"].to_pylist())


def test_an_iceberg_table_in_part_or_in_doubt(iceberg, tmp_path, monkeypatch):
    table, folder = iceberg
    first = table.metadata_location.removeprefix("file://")
    table.append(ROWS)
    assert rewards(folder / "data") == sorted(LOG["reward"].tolist() * 2) and rewards(first) == sorted(LOG["reward"])
    with pytest.raises(ValueError, match="its metadata place it at"):
        read_log(shutil.copytree(folder, tmp_path / "copy"))
    shutil.copy(first, folder / "metadata" / "00002-lost-race.metadata.json")
    with pytest.raises(ValueError, match="only its catalog knows"):
        read_log(folder)
    monkeypatch.setitem(sys.modules, "pyiceberg.table", None)
    with pytest.raises(ValueError, match=r"ope-trulr\[iceberg\]"):
        read_log(folder)
