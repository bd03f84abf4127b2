"""Under PostgreSQL's dialect, a quotient has the meaning that the declared type of its column gives."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

MEAN = "SELECT SUM(v) / COUNT(*) AS q FROM t"


def judge(flowseal, postgres, stream, declared, sql, whole, fraction):
    """The server's own answer is one of the two, and the other is wrong."""
    postgres.run(f"DROP TABLE IF EXISTS t; CREATE TABLE t (v {declared}); INSERT INTO t VALUES (3), (4), (4), (4)")
    flowseal("seal", stream, "-q", sql, "--dialect", "postgres", "-o", "seal")
    own = postgres.run(f"COPY ({sql}) TO STDOUT").stdout.strip()
    assert float(own) in [whole, fraction]
    for value, status in [(own, 0), (fraction if float(own) == whole else whole, 1)]:
        Path("result.csv").write_text(f"q\n{value}\n")
        flowseal("verify", "seal", "result.csv", "--witness", postgres.url, status=status)


@pytest.mark.parametrize("declared", ["int2", "int4", "int8", "numeric", "numeric(9, 0)"])
@pytest.mark.parametrize(("sql", "whole", "fraction"), [(MEAN, 3, 3.75), ("SELECT SUM(v / 2 * 2) AS q FROM t", 14, 15)])
def test_a_servers_type_decides(flowseal, postgres, declared, sql, whole, fraction):
    judge(flowseal, postgres, postgres.url, declared, sql, whole, fraction)


@pytest.mark.parametrize(
    ("stored", "declared"), [(pa.int32(), "int4"), (pa.int64(), "int8"), (pa.decimal128(9, 0), "numeric(9, 0)")]
)
def test_a_files_type_decides(flowseal, postgres, stored, declared):
    pq.write_table(pa.table({"v": pa.array([3, 4, 4, 4], stored)}), "t.parquet")
    judge(flowseal, postgres, "t.parquet", declared, MEAN, 3, 3.75)
