"""What only the writers in Java make: deletion vectors, delete files, mapped columns and INT96."""

import datetime as dt
import os
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyspark
import pytest

from lakes import assert_rows, refusal
from lakes.conftest import CACHE

JARS = CACHE / "lakes"
HERE = Path(__file__).parent
pytestmark = pytest.mark.skipif(not JARS.exists(), reason="tests/run fetches the jars")


@pytest.fixture(scope="module")
def delta(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delta")
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}
    subprocess.run([sys.executable, HERE / "spark_tables.py", JARS], cwd=folder, env=environment, check=True)
    return folder


@pytest.fixture(scope="module")
def iceberg(tmp_path_factory):
    folder = tmp_path_factory.mktemp("iceberg")
    spark = Path(pyspark.__file__).parent / "jars"
    jars = [*JARS.glob("iceberg-*.jar")]
    for start in ["hadoop-client-", "slf4j-api-", "commons-logging-", "jcl-over-slf4j-", "zstd-jni-"]:
        jars += spark.glob(f"{start}*.jar")
    subprocess.run(["java", "-cp", ":".join(map(str, jars)), HERE / "Deletes.java", folder], check=True)
    return folder


def spark_rows(ids, half="half", x="x"):
    last = dt.datetime(9999, 12, 31, tzinfo=dt.UTC)
    end = last + dt.timedelta(seconds=86_399)
    row = "id", "note", half, "at", "place"
    values = [(id, f"note {id}", id % 2, end - dt.timedelta(seconds=id), {x: id, "y": [last]}) for id in ids]
    return pa.Table.from_pylist([dict(zip(row, own, strict=True)) for own in values])


def test_deletion_vectors_and_mapped_columns_of_spark(flowseal, delta, bucket):
    kept = [id for id in range(19_999) if not (id % 7 == 0 and id < 9000 or 12_000 <= id <= 17_000)]
    assert list((delta / "by_name").glob("**/deletion_vector_*"))
    for table in [delta / "by_name", bucket.copy(delta / "by_name", "t")]:
        assert_rows(flowseal, table, spark_rows(kept, "side", "east"))
    assert_rows(flowseal, f"{delta}/by_name?version=0", spark_rows(range(20_000)))
    assert_rows(flowseal, f"{delta}/by_name?version=1", spark_rows(kept))
    assert_rows(flowseal, delta / "by_id", spark_rows(range(20_000)))

    query = "SELECT side, SUM(place.east) AS total FROM t WHERE id >= 8000 GROUP BY side"
    flowseal("seal", delta / "by_name", "-q", query, "-o", "seal")
    totals = [f"{side},{sum(id for id in kept if id >= 8000 and id % 2 == side)}\n" for side in (0, 1)]
    flowseal("verify", "seal", "-", input="side,total\n" + "".join(totals))


def test_position_deletes_are_applied(flowseal, iceberg, bucket):
    kept = [at for at in range(3000) if at % 7] + [3000 + at for at in range(3000) if at % 7 and at % 5]
    for table in [iceberg / "positions", bucket.copy(iceberg / "positions", "t")]:
        assert_rows(flowseal, table, {"id": kept})


def test_deletion_vectors_and_defaults_are_applied(flowseal, iceberg):
    kept = [at for at in range(3000) if at % 3] + [3000 + at for at in range(3000) if at % 4]
    assert_rows(flowseal, iceberg / "vectors", {"id": kept, "unit": ["kg"] * len(kept)})


def test_equality_deletes_are_refused_by_name(flowseal, iceberg):
    said = refusal(flowseal, iceberg / "equal")
    assert "equality deletes" in said and ".parquet" in said
