"""Tables that the `deltalake` package writes."""

import datetime as dt
import json
import shutil
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from lakes import assert_rows, refusal


def test_every_version_is_read_by_its_log(flowseal, bucket):
    rows = pa.table({"id": range(6), "city": ["a b", "a b", "x/y%20", "é=1", None, "NULL"]})
    write_deltalake("lake", rows, partition_by=["city"])
    DeltaTable("lake").delete("id = 1")
    DeltaTable("lake").create_checkpoint()
    more = pa.table({"id": [6], "city": ["a b"], "price": [Decimal("1.50")]})
    write_deltalake("lake", more, mode="append", schema_mode="merge")
    DeltaTable("lake").delete()
    kept = rows.take([0, 2, 3, 4, 5])
    wider = pa.concat_tables([kept, more], promote_options="default")
    states = [rows, kept, wider, wider.slice(0, 0)]

    for table in ["lake", bucket.copy("lake", "a b+é/lake")]:
        for version, state in enumerate(states):
            assert_rows(flowseal, f"{table}?version={version}", state)
        assert_rows(flowseal, table, states[-1])
        assert "Delta Lake table" in refusal(flowseal, f"{table}?version=4")

    # Only the checkpoint now tells of the first two versions.
    for version in range(2):
        Path(f"lake/_delta_log/{version:020}.json").unlink()
    assert_rows(flowseal, "lake?version=2", states[2])


def test_partition_values_have_their_columns_types(flowseal):
    values = {
        "code": "007",
        "small": pa.scalar(-3, pa.int16()),
        "flag": True,
        "ratio": 1.5,
        "price": Decimal("12.30"),
        "day": dt.date(2026, 1, 31),
        "at": dt.datetime(2026, 1, 31, 1, 2, 3, 456, dt.UTC),
    }
    rows = pa.table({"id": [1, 2]} | {name: pa.array([value, None]) for name, value in values.items()})
    write_deltalake("lake", rows, partition_by=list(values))
    assert_rows(flowseal, "lake", rows)
    flowseal(
        "seal", "lake", "-q", "SELECT code, day, SUM(price) AS total FROM t WHERE flag GROUP BY 1, 2", "-o", "seal"
    )
    flowseal("verify", "seal", "-", input="code,day,total\n007,2026-01-31,12.30\n")
    flowseal("verify", "seal", "-", input="code,day,total\n7,2026-01-31,12.30\n", status=1)


def test_a_table_as_a_result_has_no_order(flowseal):
    query = "SELECT k, COUNT(*) AS n FROM t GROUP BY k"
    write_deltalake("lake", pa.table({"k": ["b", "a"], "n": [1, 2]}))
    write_deltalake("wrong", pa.table({"k": ["b", "a"], "n": [2, 1]}))
    flowseal("seal", "-", "-q", query, "-o", "seal", input="k\na\nb\na\n")
    flowseal("verify", "seal", "lake")
    flowseal("verify", "seal", "wrong", status=1)
    flowseal("seal", "-", "-q", query + " ORDER BY n DESC", "-o", "ordered", input="k\na\nb\na\n")
    flowseal("verify", "ordered", "lake", status=2)


def test_tables_serve_in_a_join_and_in_a_schema(flowseal):
    for schema in ["first", "second"]:
        write_deltalake(f"{schema}/cities", pa.table({"id": [1, 2], "city": ["a", "b"]}), partition_by=["city"])
    flowseal("diff", "first", "second", "--tables", "*")
    DeltaTable("second/cities").delete("id = 2")
    flowseal("diff", "first", "second", "--tables", "*", status=1)

    query = "SELECT city, COUNT(*) AS n FROM t JOIN cities USING (id) GROUP BY city"
    flowseal("seal", "-", "--table", "cities=second/cities", "-q", query, "-o", "seal", input="id\n1\n2\n1\n")
    flowseal("verify", "seal", "-", input="city,n\na,2\n")


@pytest.fixture
def data_file(flowseal):
    write_deltalake("lake", pa.table({"id": [1, 2, 3]}))
    return next(Path("lake").glob("*.parquet"))


def test_a_file_must_be_what_the_log_says(flowseal, data_file):
    flowseal("export", "lake", "-o", data_file, status=2)
    pq.write_table(pa.table({"id": [1, 2]}), data_file)
    assert "its table's log says" in refusal(flowseal, "lake")
    data_file.unlink()
    assert data_file.name in refusal(flowseal, "lake")


def test_what_is_not_read_is_refused_by_name(flowseal, data_file):
    assert "change feed" in refusal(flowseal, "lake", "--changes", "delta")
    assert "write ?version=" in refusal(flowseal, "lake?snapshot=1")
    assert "is for a Delta Lake table" in refusal(flowseal, f"{data_file}?version=0")
    shutil.copytree("lake", "l%61ke")
    assert "has a %" in refusal(flowseal, "l%61ke")
    features = {"readerFeatures": ["futureFeature"], "writerFeatures": ["futureFeature"]}
    protocol = {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | features}
    Path(f"lake/_delta_log/{1:020}.json").write_text(json.dumps(protocol))
    assert "futureFeature" in refusal(flowseal, "lake")
