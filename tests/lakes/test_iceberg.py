"""Tables that the `pyiceberg` package writes."""

import datetime as dt
import shutil
import uuid
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.types import DoubleType, LongType, StringType

from lakes import assert_rows, refusal


@pytest.fixture
def catalog(flowseal, tmp_path):
    made = SqlCatalog("test", uri=f"sqlite:///{tmp_path}/catalog", warehouse=tmp_path.as_uri())
    made.create_namespace("db")
    return made


def create(catalog, rows):
    return catalog.create_table("db.t", rows.schema, location=Path("lake").absolute().as_uri())


def test_columns_go_by_their_ids_in_every_snapshot(flowseal, catalog, bucket):
    first = pa.table(
        {
            "id": pa.array([1, 2, 3], pa.int32()),
            "a": ["a1", "a2", None],
            "b": ["b1", "b2", "b3"],
            "gone": ["g1", "g2", "g3"],
            "ratio": pa.array([0.5, 1.25, None], pa.float32()),
            "place": [{"x": 1, "y": 2}, None, {"x": 3, "y": None}],
            "items": [[{"n": 1}], [], [{"n": None}]],
        }
    )
    table = create(catalog, first)
    assert_rows(flowseal, "lake", first.slice(0, 0))
    table.append(first)
    oldest = table.current_snapshot().snapshot_id
    table.manage_snapshots().create_tag(oldest, "start").commit()
    table.delete("id = 2")

    table.update_schema().rename_column("a", "spare").delete_column("gone").commit()
    table.update_schema().rename_column("b", "a").add_column("gone", StringType()).commit()
    table.update_schema().rename_column("spare", "b").rename_column("place.x", "east").commit()
    table.update_schema().update_column("id", LongType()).update_column("ratio", DoubleType()).commit()
    table.update_schema().rename_column("items.element.n", "count").add_column(("place", "z"), LongType()).commit()
    last = {
        "id": [1, 3],
        "b": ["a1", None],
        "a": ["b1", "b3"],
        "ratio": [0.5, None],
        "place": [{"east": 1, "y": 2, "z": None}, {"east": 3, "y": None, "z": None}],
        "items": [[{"count": 1}], [{"count": None}]],
        "gone": pa.nulls(2, pa.string()),
    }

    url = bucket.copy("lake", "lake")
    newest = Path(table.metadata_location).name
    # A copy's metadata still names the original's files.
    shutil.move("lake", "copy")
    for source in ["copy", f"copy/metadata/{newest}", url, f"{url}/metadata/{newest}"]:
        assert_rows(flowseal, source, last)
        assert_rows(flowseal, f"{source}?snapshot={oldest}", first)
    assert_rows(flowseal, "copy?snapshot=start", first)
    assert "no snapshot" in refusal(flowseal, "copy?snapshot=1")


def test_partitions_of_each_type(flowseal, catalog):
    values = {
        "code": "0 7/%",
        "flag": True,
        "price": Decimal("12.30"),
        "day": dt.date(2026, 1, 31),
        "at": dt.datetime(2026, 1, 31, 1, 2, 3, 456, dt.UTC),
        "time": dt.time(1, 2, 3),
    }
    columns = {name: pa.array([value, None]) for name, value in values.items()}
    rows = pa.table({"id": [1, 2], "token": pa.array([uuid.UUID(int=5).bytes, None], pa.uuid())} | columns)
    table = create(catalog, rows)
    with table.update_spec() as spec:
        for name in values:
            spec.add_identity(name)
    table.append(rows)
    assert_rows(flowseal, "lake", rows)


def test_added_files_go_by_the_tables_names(flowseal, catalog):
    rows = pa.table({"id": [1, 2], "old": ["a", "b"]})
    pq.write_table(rows, "outside.parquet")
    table = create(catalog, rows)
    table.add_files([Path("outside.parquet").absolute().as_uri()])
    table.update_schema().rename_column("old", "new").add_column("kind", StringType()).commit()
    assert_rows(flowseal, "lake", {"id": [1, 2], "new": ["a", "b"], "kind": pa.nulls(2, pa.string())})
    table.transaction().remove_properties("schema.name-mapping.default").commit_transaction()
    assert "no field IDs" in refusal(flowseal, "lake")


def test_only_the_catalog_knows_which_of_two_histories_counts(flowseal, catalog):
    rows = pa.table({"id": [1]})
    dropped = create(catalog, rows)
    dropped.append(rows)
    dropped.append(rows)
    assert "highest version" in flowseal("seal", "lake", "-q", "SELECT SUM(id) FROM t", "-o", "seal").stderr
    catalog.drop_table("db.t")
    table = create(catalog, rows)
    for _ in range(2):
        table.append(pa.table({"id": [2]}))
        assert "that its catalog names" in refusal(flowseal, "lake")
    assert_rows(flowseal, table.metadata_location.removeprefix("file://"), {"id": [2, 2]})
