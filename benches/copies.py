"""Two copies of TPC-H's lineitem that differ in 100 rows, beside DuckDB's EXCEPT ALL, in CPU time on two threads.

Usage: copies.py FLOWSEAL FOLDER [KERNEL]. With RELADIFF naming that program and POSTGRES the URL of an empty database,
it also compares a tenth of the table with a copy there, in elapsed time.
"""

import json
import os
import subprocess
import sys
import time

import duckdb
from tpch import cost, lineitem

FIRST_ROWS = (
    "l_linenumber = 1 AND l_orderkey IN (SELECT DISTINCT l_orderkey FROM t ORDER BY hash(l_orderkey) LIMIT 100)"
)
CHANGED = f"SELECT * REPLACE (l_suppkey + ({FIRST_ROWS})::INT AS l_suppkey) FROM t"
# reladiff cannot compare DuckDB's dates with PostgreSQL's.
DATES = ", ".join(f"l_{name}date::TIMESTAMP AS l_{name}date" for name in ("ship", "commit", "receipt"))
BOTH_WAYS = "(FROM 'a.parquet' EXCEPT ALL FROM 'b.parquet') UNION ALL (FROM 'b.parquet' EXCEPT ALL FROM 'a.parquet')"


def differences(*command: str) -> int:
    done = subprocess.run([*command, "--format=json"], capture_output=True)
    return len(json.loads(done.stdout)["differences"])


def beside_reladiff(diff: list[str], database: duckdb.DuckDBPyConnection, reladiff: str, url: str) -> None:
    """reladiff needs one key column, and reads the other copy from a DuckDB file."""
    rows = (
        "SELECT 8 * l_orderkey + l_linenumber AS id, * REPLACE ("
        + DATES
        + ") FROM '{}.parquet' WHERE l_orderkey <= 600000"
    )
    database.execute(f"COPY ({rows.format('a')}) TO 'a-part.parquet'; COPY ({rows.format('b')}) TO 'b-part.csv'")
    database.execute(
        "ATTACH 'part.db' (STORAGE_VERSION 'v1.0.0'); CREATE OR REPLACE TABLE part.t AS FROM 'a-part.parquet'"
    )
    columns = database.execute("SELECT column_name, column_type FROM (DESCRIBE part.t)").fetchall()
    database.execute("DETACH part")
    table = f"CREATE TABLE t ({', '.join(map(' '.join, columns))}, PRIMARY KEY (id))"
    load = ["-c", table, "-c", "\\copy t FROM b-part.csv CSV HEADER", "-c", "ANALYZE"]
    subprocess.run(["psql", "-q", url, "-c", "DROP TABLE IF EXISTS t", *load], check=True, capture_output=True)
    start = time.monotonic()
    ours = differences(*diff, "a-part.parquet", f"{url}?table=t", "--id=id")
    middle = time.monotonic()
    peer = [
        reladiff,
        "duckdb://main:@file/part.db",
        "t",
        url.replace("postgres:", "postgresql:"),
        "t",
        "-kid",
        "-c%",
        "-j2",
    ]
    lines = subprocess.check_output(peer, stderr=subprocess.DEVNULL).splitlines()
    assert sum(line.startswith((b"+ ", b"- ")) for line in lines) == 2 * ours > 0
    times = middle - start, time.monotonic() - middle
    print(f"With PostgreSQL, beside reladiff|{times[0]:.1f} s|{times[1]:.1f} s|{times[1] / times[0]:.1f}× as fast")


def main(flowseal: str, folder: str, kernel: str = "auto") -> None:
    os.chdir(folder)
    database = duckdb.connect(config={"threads": 2})
    database.execute("SET enable_progress_bar = false")
    database.execute(f"CREATE VIEW t AS FROM '{lineitem(1)}'; COPY t TO 'a.parquet'; COPY ({CHANGED}) TO 'b.parquet'")
    without_id = [flowseal, "diff", "--threads=2", f"--kernel={kernel}"]
    diff = [*without_id, "--id=l_orderkey,l_linenumber"]
    assert differences(*diff, "a.parquet", "b.parquet") == 100
    (ours, peak), start = cost(*diff, "a.parquet", "b.parquet", status=1), time.process_time()
    assert len(database.execute(BOTH_WAYS).fetchall()) == 200
    theirs = time.process_time() - start
    print(
        f"Scale 1, against DuckDB's EXCEPT ALL|{ours:.1f} s, {peak} MiB|{theirs:.1f} s|{theirs / ours:.1f}× as fast",
        flush=True,
    )
    if "RELADIFF" in os.environ:
        beside_reladiff(without_id, database, os.environ["RELADIFF"], os.environ["POSTGRES"])
    # Ten times the rows, as a folder of links.
    for side in "ab":
        os.makedirs(side, exist_ok=True)
        for part in range(10):
            if not os.path.islink(link := f"{side}/{part}.parquet"):
                os.symlink(f"../{side if part == 0 else 'a'}.parquet", link)
    ours, peak = cost(*diff, "a", "b", status=1)
    print(f"The same with 60 million rows a side|{ours:.1f} s, {peak} MiB||")


if __name__ == "__main__":
    main(*sys.argv[1:])
