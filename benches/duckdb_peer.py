"""Time DuckDB's GROUP BY over a file, leaving out start-up and the export of the result.

Usage: duckdb_peer.py FILE SQL THREADS RESULT.parquet
"""

import sys
import time

import duckdb


def main(path: str, sql: str, threads: str, result: str) -> None:
    database = duckdb.connect(config={"threads": threads, "preserve_insertion_order": False})
    database.execute("SET enable_progress_bar = false")
    source = database.read_parquet(path) if path.endswith(".parquet") else database.read_csv(path)
    source.create_view("packets")
    start = time.perf_counter()
    database.execute(f"CREATE TEMP TABLE result AS {sql}")
    print(time.perf_counter() - start)
    database.table("result").write_parquet(result)


if __name__ == "__main__":
    main(*sys.argv[1:])
