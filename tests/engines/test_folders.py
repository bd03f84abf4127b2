"""No file of a folder that may hold rows is passed over."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

TOTALS = "SELECT k, COUNT(*) AS n FROM t GROUP BY k"


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)
    return name


@pytest.mark.parametrize("hidden", ["_b.csv", ".b.csv", "_late/day=2/b.csv", "day=1/_b", ".old/_b.csv", "_k=b"])
def test_a_hidden_table_is_refused(flowseal, hidden):
    whole = write("whole.csv", b"k,n\na,1\n")
    write("parts/a.csv", b"k,n\na,1\n")
    flowseal("seal", "parts", "-q", TOTALS, "-o", "seal")
    write(f"parts/{hidden}", b"k,n\nb,1\n")
    for command in [
        ("seal", "parts", "-q", TOTALS, "-o", "next"),
        ("verify", "seal", "parts"),
        ("diff", whole, "parts"),
    ]:
        assert f"parts/{hidden} may hold rows" in flowseal(*command, status=2).stderr


def test_what_writers_leave_is_passed_over(flowseal):
    table = pa.table({"k": ["a"], "n": [1]})
    pq.write_to_dataset(table, "parts")
    for summary in ["_metadata", "_common_metadata"]:
        pq.write_metadata(table.schema, f"parts/{summary}")
    for marker in ["_SUCCESS", "._SUCCESS.crc", "_committed_42", "_temporary/0/part-0", ".part-1.inprogress.a7"]:
        write(f"parts/{marker}", b'{"k": "b", "n": 1}\n')
    write("parts/._part-0.parquet", b"\0\5\26\7\0\2\0\0")
    write("parts/_empty/_READY", b"")
    flowseal("seal", "parts", "-q", TOTALS, "-o", "parts/_totals.seal")
    flowseal("verify", "parts/_totals.seal", "parts")
    flowseal("diff", "parts", write("whole.csv", b"k,n\na,1\n"))
