"""In a table of one column, an empty line is how engines write a row of NULL."""

from pathlib import Path

import duckdb
import pytest

STREAM = "id,v\n1,5\n2,\n3,7\n"
EACH = "SELECT MAX(v) AS m FROM t GROUP BY id"
PRESENT = "SELECT MAX(v) AS m FROM t WHERE id <> 2 GROUP BY id"
LISTED = "SELECT v AS m FROM t WHERE id <> 2"


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("query", "result", "status"),
    [
        (EACH, "m\n5\n\n7\n", 0),
        (EACH, "m\n\n5\n7\n", 0),
        (EACH, "m\n5\n7\n\n", 0),
        (EACH, "\n5\n7\n", 0),
        (EACH, "m\n5\n\n7\n(3 rows)\n", 0),
        (EACH, "m\n5\n7\n", 1),
        (EACH, "m\n5\n\n\n7\n", 1),
        (EACH, "m\n5\n8\n\n\n", 1),
        (EACH.replace("MAX", "SUM"), "m\n5\n\n7\n", 0),
        (PRESENT, "m\n5\n7\n", 0),
        (PRESENT, "m\n5\n\n7\n", 1),
        (LISTED, "m\n5\n\n7\n", 1),
        # An editor may have left the last line.
        (PRESENT, "m\n5\n7\n\n", 2),
        (LISTED, "m\n5\n7\n\n", 2),
        # There is no room for a second row.
        ("SELECT SUM(v) AS m FROM t", "m\n12\n\n", 0),
        ("SELECT MAX(v) AS m FROM t", "m\n7\n\n", 0),
        ("SELECT MAX(v) AS m FROM t WHERE id = 2", "m\n\n", 0),
        ("SELECT MAX(v) AS m FROM t WHERE id = 2", "m\n", 1),
    ],
)
def test_an_empty_line_is_a_row(flowseal, query, result, status, ending):
    Path("t.csv").write_text(STREAM)
    Path("result.csv").write_bytes(result.replace("\n", ending).encode())
    flowseal("seal", "t.csv", "-q", query, "-o", "seal")
    base = flowseal("inspect", "seal", "--server-query").stdout
    duckdb.connect().execute(f"CREATE VIEW t AS FROM 't.csv'; COPY ({base}) TO 'witness.csv'")
    witness = [] if query == LISTED else ["--witness", "witness.csv"]
    done = flowseal("verify", "seal", "result.csv", *witness, status=status)
    assert ("ends with an empty line" in done.stderr) == (status == 2)
