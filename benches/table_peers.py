"""The engines that compute a query over a file on two threads, in this process."""

import functools
import os
from collections.abc import Callable
from typing import Literal, NamedTuple

os.environ["POLARS_MAX_THREADS"] = "2"

import chdb.session
import duckdb
import polars
import pyarrow as pa

#: Gives an answer that has been computed as a table, which is not timed.
Answer = Callable[[], pa.Table]


class Engine(NamedTuple):
    name: str
    run: Callable[[str], Answer]


def by_duckdb(file: str) -> Engine:
    database = duckdb.connect(config={"threads": 2, "preserve_insertion_order": False})
    database.execute(f"SET enable_progress_bar = false; CREATE VIEW t AS FROM '{file}'")

    def run(sql: str) -> Answer:
        database.execute(f"CREATE OR REPLACE TEMP TABLE result AS {sql}")
        return lambda: database.table("result").to_arrow_table()

    return Engine("DuckDB", run)


@functools.cache
def _session() -> chdb.session.Session:
    return chdb.session.Session()


def by_clickhouse(file: str) -> Engine:
    # The cache of conditions would remember which row groups a query needed the last time.
    settings = "max_threads = 2, max_parsing_threads = 2, use_query_condition_cache = 0"

    def run(sql: str) -> Answer:
        rows = _session().query(f"WITH t AS (SELECT * FROM file('{file}')) {sql} SETTINGS {settings}", "ArrowStream")
        return lambda: pa.ipc.open_stream(rows.bytes()).read_all()

    return Engine("ClickHouse", run)


def by_polars(file: str, engine: Literal["streaming", "in-memory"] = "streaming") -> Engine:
    def run(sql: str) -> Answer:
        if file.endswith(".csv"):
            rows = polars.scan_csv(file, try_parse_dates=True)
        else:
            rows = polars.scan_parquet(file) if file.endswith(".parquet") else polars.scan_ndjson(file)
        return polars.SQLContext(t=rows).execute(sql).collect(engine=engine).to_arrow

    return Engine("Polars", run)
