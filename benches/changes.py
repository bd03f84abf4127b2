"""Seals Debezium's JSON beside DuckDB rebuilding the table from the same log, and measures the seal's memory.

Usage: changes.py FLOWSEAL FOLDER [KERNEL]. The logs are written into FOLDER, and removed again. Times are CPU time on
two threads, the least of three runs. Each seal must verify DuckDB's own answer.
"""

import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import duckdb

QUERIES = {
    "totals": "SELECT status, customer % 1000 AS k, COUNT(*) AS n, SUM(quantity) AS s FROM t GROUP BY 1, 2",
    "every row": "SELECT * FROM t",
}
ROW = "STRUCT(id BIGINT, customer BIGINT, status TEXT, quantity BIGINT, note TEXT)"
EVENT = f"before {ROW}, after {ROW}, source STRUCT(lsn BIGINT), op TEXT"
SOURCE = """"source":{{"version":"3.2.0.Final","connector":"postgresql","name":"shop","ts_ms":{0},"snapshot":"false",\
"db":"shop","sequence":"[\\"{1}\\",\\"{2}\\"]","ts_us":{0}123,"ts_ns":{0}123000,"schema":"public","table":"t",\
"txId":{3},"lsn":{2},"xmin":null}},"transaction":null,"op":"{4}","ts_ms":{0},"ts_us":{0}456,"ts_ns":{0}456789"""


def schema() -> str:
    """As long as that of a real event for such a table."""

    def struct(field: str, members: dict[str, str]) -> str:
        fields = ",".join(f'{{"type":"{kind}","optional":true,"field":"{name}"}}' for name, kind in members.items())
        return f'{{"type":"struct","fields":[{fields}],"optional":true,"name":"shop.public.t.Value","field":"{field}"}}'

    row = {"id": "int64", "customer": "int64", "status": "string", "quantity": "int64", "note": "string"}
    source = re.findall(r'"(\w+)":', SOURCE.partition("{{")[2].partition("}}")[0])
    parts = [struct("before", row), struct("after", row), struct("source", dict.fromkeys(source, "string"))]
    parts.append(struct("transaction", dict.fromkeys(["id", "total_order", "data_collection_order"], "int64")))
    parts += [f'{{"type":"int64","optional":true,"field":"{name}"}}' for name in ["op", "ts_ms", "ts_us", "ts_ns"]]
    return f'{{"type":"struct","fields":[{",".join(parts)}],"optional":false,"name":"shop.public.t.Envelope"}}'


def row_of(number: str, version: int) -> str:
    status = f"['new', 'paid', 'sent'][1 + ({number} + {version}) % 3]"
    values = f"{number}, hash({number}) % 100000, {status}, hash({number}, {version}) % 50, md5(({number})::TEXT)[:20]"
    return f"""format('{{{{"id":{{}},"customer":{{}},"status":"{{}}","quantity":{{}},"note":"{{}}"}}}}', {values})"""


def write_log(path: str, events: int, has_schema: bool) -> None:
    """Of every ten events, six insert a row, three update one of those, and one deletes another."""
    number = "n // 10 * 6 + n % 10 % 6"
    before = f"CASE WHEN n % 10 < 6 THEN 'null' ELSE {row_of(number, 0)} END"
    after = f"CASE WHEN n % 10 < 6 THEN {row_of(number, 0)} WHEN n % 10 < 9 THEN {row_of(number, 1)} ELSE 'null' END"
    op = "CASE WHEN n % 10 < 6 THEN 'c' WHEN n % 10 < 9 THEN 'u' ELSE 'd' END"
    source = f"format('{SOURCE}', 1767225600000 + n, 24000000 + n // 10 * 1000, 24000008 + n * 100, n // 10, {op})"
    line = f"""'{{"before":' || {before} || ',"after":' || {after} || ',' || {source} || '}}'"""
    if has_schema:
        line = f"""'{{"schema":{schema()},"payload":' || {line} || '}}'"""
    options = "FORMAT csv, HEADER false, QUOTE '', DELIMITER '\t', USE_TMP_FILE false"
    duckdb.connect().execute(f"COPY (SELECT {line} FROM range({events}) own(n)) TO '{path}' ({options})")


def rebuild(database: duckdb.DuckDBPyConnection, has_schema: bool) -> float:
    """DuckDB is given the types, and reads only the members that it needs. The faster of two ways counts."""
    columns = (
        f"payload: 'STRUCT({EVENT})'"
        if has_schema
        else f"before: '{ROW}', after: '{ROW}', source: 'STRUCT(lsn BIGINT)', op: 'TEXT'"
    )
    log = f"(SELECT {'payload.*' if has_schema else '*'} FROM read_ndjson('log.json', columns = {{{columns}}}))"
    key = "coalesce(after.id, before.id)"
    ways = [
        f"SELECT after.* FROM {log} QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY source.lsn DESC) = 1 "
        "AND op <> 'd'",
        f"SELECT last.* FROM (SELECT arg_max_null(after, source.lsn) AS last FROM {log} GROUP BY {key}) "
        "WHERE last IS NOT NULL",
    ]
    times = []
    for sql in ways * 3:
        start = time.process_time()
        database.execute(f"CREATE OR REPLACE TABLE t AS {sql}")
        times.append(time.process_time() - start)
    return min(times)


def measure(command: list[str]) -> tuple[float, float]:
    """CPU seconds, and the most megabytes. GNU time starts it, since a child of this process would begin as large."""
    subprocess.run(["time", "-f", "%U %S %M", "-o", "usage", *command], check=True, capture_output=True)
    user, system, kilobytes = map(float, Path("usage").read_text().split())
    return user + system, kilobytes / 1024


def main(flowseal: str, folder: str, kernel: str = "auto") -> None:
    flowseal = os.path.abspath(flowseal)
    os.chdir(folder)
    os.environ["FLOWSEAL_KEY"] = "changes.key"
    if not Path("changes.key").exists():
        subprocess.run([flowseal, "keygen"], check=True, capture_output=True)
    seal = [flowseal, "seal", "log.json", "--changes", "debezium", "--threads", "2", "--kernel", kernel, "-o", "seal"]

    for has_schema, events in [(False, 2_000_000), (True, 500_000)]:
        write_log("log.json", events, has_schema)
        database = duckdb.connect(config={"threads": 2})
        theirs = rebuild(database, has_schema)
        for name, sql in QUERIES.items():
            ours = min(measure([*seal, "-q", sql])[0] for _ in range(3))
            database.execute(f"COPY ({sql}) TO 'result.parquet'")
            subprocess.run([flowseal, "verify", "seal", "result.parquet"], check=True, capture_output=True)
            log = f"{events:,} events {'with' if has_schema else 'without'} schemas"
            print(f"| {log}, {name} | {ours:.2f} s | {theirs:.2f} s | {ours / theirs:.2f} |", flush=True)
        os.remove("log.json")

    # These logs would take gigabytes, so they go through a pipe.
    os.mkfifo("log.json")
    for rows in [1_000_000, 10_000_000]:
        writer = threading.Thread(target=write_log, args=("log.json", 2 * rows, False))
        writer.start()
        _, megabytes = measure([*seal, "-q", QUERIES["every row"]])
        writer.join()
        print(f"| A table of {rows:,} rows | {megabytes:.1f} MiB | a seal of {os.path.getsize('seal'):,} bytes |")
    os.remove("log.json")


if __name__ == "__main__":
    main(*sys.argv[1:])
