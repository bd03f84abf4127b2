"""Values that have no plain type, as real engines store and export them.

Each list has different values of one type, in the SQL of each engine that has them. Every copy must equal every other,
and a copy whose values have moved on by a row must differ in every row.
"""

import datetime as dt
import json
from decimal import Decimal
from itertools import product
from pathlib import Path

import duckdb
import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import ipc

NINES = "9" * 50


def alike(postgres_type, duckdb_type, *texts):
    return {
        "postgres": [f"'{text}'::{postgres_type}" for text in texts],
        "duckdb": [f"'{text}'::{duckdb_type}" for text in texts],
    }


VALUES = {
    "days": {
        "postgres": [
            f"date '{day}'" for day in ["infinity", "-infinity", "0044-03-15 BC", "0044-03-15", "12026-01-31"]
        ],
        "duckdb": [
            f"date '{day}'" for day in ["infinity", "-infinity", "0044-03-15 (BC)", "0044-03-15", "12026-01-31"]
        ],
    },
    "instants": {
        "postgres": [
            f"timestamptz '{at}'" for at in ["infinity", "-infinity", "0001-12-31 23:59:59.5 BC", "2026-01-31"]
        ],
        "duckdb": [f"timestamp '{at}'" for at in ["infinity", "-infinity", "0001-12-31 (BC) 23:59:59.5", "2026-01-31"]],
    },
    "special numbers": alike("numeric", "double", "NaN", "Infinity", "-Infinity", "0.1", "1e23"),
    "wide numbers": {
        "postgres": [f"{NINES}.50::numeric", f"{NINES}.51", "0.000000000000000000000000000000000000000001"],
        "clickhouse": [f"toDecimal256('{text}', 25)" for text in [f"{NINES}.5", f"{NINES}.51"]],
    },
    "bytes": {
        "postgres": [rf"'\x{digits}'::bytea" for digits in ["ff00", "ff", "", "616263", "5c783431", "41", "c3a9"]],
        "duckdb": [f"unhex('{digits}')" for digits in ["ff00", "ff", "", "616263", "5c783431", "41", "c3a9"]],
        "clickhouse": [f"unhex('{digits}')" for digits in ["ff00", "ff", "", "616263", "5c783431", "41", "c3a9"]],
    },
    "intervals": alike("interval", "interval", "1 year 2 months 3 days 04:05:06.5", "1 month", "30 days", "36 hours"),
    "lists of text": {
        "postgres": [f"ARRAY[{items}]::text[]" for items in ["", "''", "NULL", "'NULL'", "'a,b'", "'a','b'", "'\"{}'"]],
        "duckdb": [f"[{items}]::text[]" for items in ["", "''", "NULL", "'NULL'", "'a,b'", "'a','b'", "'\"{}'"]],
        "clickhouse": [
            f"[{items}]::Array(Nullable(String))"
            for items in ["", "''", "NULL", "'NULL'", "'a,b'", "'a','b'", "'\"{}'"]
        ],
    },
    "nested lists": {
        "postgres": [f"ARRAY{items}::numeric(6,2)[]" for items in ["[[1,2],[3,4]]", "[[1,2,3,4]]", "[[1.5]]"]],
        "duckdb": [f"{items}::double[][]" for items in ["[[1,2],[3,4]]", "[[1,2,3,4]]", "[[1.5]]"]],
        "clickhouse": [f"{items}::Array(Array(Float32))" for items in ["[[1,2],[3,4]]", "[[1,2,3,4]]", "[[1.5]]"]],
    },
    "lists of instants": {
        "postgres": [f"ARRAY[timestamptz '2026-01-31 {at}']" for at in ["00:00:00", "10:00:00.5", "10:00:00.25"]],
        "duckdb": [f"[timestamp '2026-01-31 {at}']" for at in ["00:00:00", "10:00:00.5", "10:00:00.25"]],
        "clickhouse": [
            f"[toDateTime64('2026-01-31 {at}', 3, 'UTC')]" for at in ["00:00:00", "10:00:00.5", "10:00:00.25"]
        ],
    },
    "maps": {
        "postgres": [f"'{text}'::jsonb" for text in ['{"zebra": 1, "a": 2}', '{"zebra": 2, "a": 1}', "{}"]],
        "duckdb": ["MAP {'zebra': 1, 'a': 2}", "MAP {'a': 1, 'zebra': 2}", "MAP {}"],
        "clickhouse": ["map('a', 2, 'zebra', 1)", "map('zebra', 2, 'a', 1)", "map()::Map(String, UInt8)"],
    },
    "lists of records": {
        "postgres": [f"ARRAY[ROW({row})::item]" for row in ["1, 'a \"b\"'", "1, ''", "1, NULL", "2, '(,)'"]],
        "duckdb": [f"[ROW({row})::STRUCT(n int, s text)]" for row in ["1, 'a \"b\"'", "1, ''", "1, NULL", "2, '(,)'"]],
        "clickhouse": [
            f"[CAST(({row}), 'Tuple(n Int32, s Nullable(String))')]"
            for row in ["1, 'a \"b\"'", "1, ''", "1, NULL", "2, '(,)'"]
        ],
    },
    "documents": {
        "postgres": [
            f"'{text}'::json" for text in ['{"z": [1.0], "a": null}', '{"z": ["1"], "a": null}', '{"z": [1]}']
        ],
        "duckdb": [f"'{text}'::json" for text in ['{"a":null,"z":[1]}', '{"a":null,"z":["1"]}', '{"z":[1e0]}']],
    },
}


def rows_of(values, shift):
    moved = values[shift:] + values[:shift]
    return " UNION ALL ".join(f"SELECT {number} AS id, {value} AS x" for number, value in enumerate(moved))


def copies_of(values, shift, postgres, clickhouse):
    """The copies that declare their types, and those that are text."""
    declared, texts = [], []
    if "postgres" in values:
        table = f"values_{shift}"
        postgres.run(f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} AS {rows_of(values['postgres'], shift)}")
        Path(f"{table}.csv").write_text(postgres.run(f"COPY {table} TO STDOUT CSV HEADER").stdout)
        declared.append(f"{postgres.url}?table={table}")
        texts.append(f"{table}.csv")
    if "duckdb" in values:
        rows = rows_of(values["duckdb"], shift)
        for ending in ["parquet", "csv", "json"]:
            duckdb.sql(f"COPY ({rows}) TO 'duck_{shift}.{ending}'")
        declared.append(f"duck_{shift}.parquet")
        texts += [f"duck_{shift}.csv", f"duck_{shift}.json"]
    if "clickhouse" in values:
        clickhouse.post(
            f"CREATE OR REPLACE TABLE values_{shift} ENGINE = Memory AS {rows_of(values['clickhouse'], shift)}"
        )
        declared.append(f"{clickhouse.url}?table=values_{shift}")
    return declared, texts


@pytest.mark.parametrize("kind", VALUES)
def test_every_copy_equals_every_other(flowseal, postgres, current_clickhouse, kind):
    postgres.run("CREATE TYPE item AS (n int, s text)", check=False)
    count = min(len(values) for values in VALUES[kind].values())
    values = {engine: own[:count] for engine, own in VALUES[kind].items()}
    declared, texts = copies_of(values, 0, postgres, current_clickhouse)
    moved_declared, moved_texts = copies_of(values, 1, postgres, current_clickhouse)
    for first, (same, moved) in product(declared, zip(declared + texts, moved_declared + moved_texts, strict=True)):
        # ClickHouse has one type for text and bytes, so nothing says that a text file has bytes.
        if kind == "bytes" and first.startswith("clickhouse") and same in texts:
            continue
        # Only a map takes DuckDB's text of one, which is no JSON.
        if kind == "maps" and first.startswith("postgres") and same == "duck_0.csv":
            flowseal("diff", first, same, status=2)
            continue
        flowseal("diff", first, same, "--id", "id")
        report = json.loads(flowseal("diff", moved, first, "--id", "id", "--format", "json", status=1).stdout)
        assert [row["change"] for row in report["differences"]] == ["changed"] * count, (first, moved)
        assert all(row["changed"] and row["first"] != row["second"] for row in report["differences"])


def test_arrow_and_avro_keep_what_parquet_would_not(flowseal, postgres):
    postgres.run(
        rf"""DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT interval '36 hours' AS took, interval '-1 month' AS span,
        ARRAY['\xff00'::bytea, 'a'] AS blobs, {NINES}.5 AS wide, ARRAY[interval '1.5 s'] AS laps"""
    )
    columns = {
        "took": pa.array([dt.timedelta(hours=36)]),
        "span": pa.array([(-1, 0, 0)], pa.month_day_nano_interval()),
        "blobs": pa.array([[b"\xff\x00", b"a"]]),
        "wide": pa.array([Decimal(f"{NINES}.500")], pa.decimal256(60, 3)),
        "laps": pa.array([[dt.timedelta(seconds=1.5)]]),
    }
    table = pa.table(columns)
    with ipc.new_file("t.arrow", table.schema) as writer:
        writer.write_table(table)
    flowseal("diff", "t.arrow", f"{postgres.url}?table=t")
    pq.write_table(table.drop_columns("span"), "t.parquet")
    flowseal("diff", "t.parquet", "t.arrow", "--ignore", "span")

    blobs = {"name": "blobs", "type": {"type": "array", "items": "bytes"}}
    for last, status in [(b"a", 0), (b"\x00", 1)]:
        with open("t.avro", "wb") as file:
            fastavro.writer(file, {"type": "record", "name": "t", "fields": [blobs]}, [{"blobs": [b"\xff\x00", last]}])
        flowseal("diff", "t.avro", "t.arrow", "--ignore", "took,span,wide,laps", status=status)


def test_intervals_in_a_parquet_list_are_refused_since_their_months_would_be_lost(flowseal):
    for name, months in [("a", 1), ("b", 2)]:
        duckdb.sql(f"COPY (SELECT [INTERVAL {months} MONTH] AS x) TO '{name}.parquet'")
    assert "--ignore" in flowseal("diff", "a.parquet", "b.parquet", status=2).stderr


RECORD = {"type": "record", "name": "inner", "fields": [{"name": "a", "type": ["null", "long"]}]}


def write_avro(name, kind, values):
    schema = {"type": "record", "name": "t", "fields": [{"name": "x", "type": ["null", kind]}]}
    with open(name, "wb") as file:
        fastavro.writer(file, schema, [{"x": value} for value in values])


def test_a_structure_that_is_null_differs_from_one_of_nulls(flowseal, postgres):
    kind = pa.struct([("a", pa.int64())])
    pq.write_table(pa.table({"x": pa.array([{"a": 1}, None], kind)}), "null.parquet")
    pq.write_table(pa.table({"x": pa.array([{"a": 1}, {"a": None}], kind)}), "empty.parquet")
    Path("null.jsonl").write_text('{"x": {"a": 1}}\n{"x": null}\n')
    postgres.run("""DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT unnest(ARRAY['{"a": 1}'::jsonb, NULL]) AS x""")
    write_avro("null.avro", RECORD, [{"a": 1}, None])
    write_avro("empty.avro", RECORD, [{"a": 1}, {"a": None}])
    for ending in ["parquet", "avro"]:
        for other in ["null.parquet", "null.avro", "null.jsonl", f"{postgres.url}?table=t"]:
            flowseal("diff", f"null.{ending}", other)
            flowseal("diff", f"empty.{ending}", other, status=1)
    Path("flat.csv").write_text("x.a\n1\n\\N\n")
    flowseal("diff", "null.avro", "flat.csv")


def test_a_string_differs_from_what_it_spells_only_within_a_format(flowseal):
    for name, kind, value in [("nested", RECORD, {"a": 1}), ("string", "string", '{"a":1}')]:
        Path(f"{name}.jsonl").write_text(json.dumps({"x": value}))
        pq.write_table(pa.table({"x": [value]}), f"{name}.parquet")
        write_avro(f"{name}.avro", kind, [value])
    for ours, theirs in product(["jsonl", "parquet", "avro"], repeat=2):
        flowseal("diff", f"nested.{ours}", f"string.{theirs}", status=int(ours == theirs))
        flowseal("diff", f"string.{theirs}", f"nested.{ours}", "--as-json", "x")


def test_plain_values_of_json_keep_their_types_beside_nested_ones(flowseal):
    for name, last in [("a", "[2]"), ("b", [2])]:
        values = ["word", "[1]", "1", 1, None, last]
        Path(f"{name}.jsonl").write_text("\n".join(json.dumps({"id": n, "x": x}) for n, x in enumerate(values)))
    report = json.loads(flowseal("diff", "a.jsonl", "b.jsonl", "--id", "id", "--format", "json", status=1).stdout)
    assert [row["id"] for row in report["differences"]] == [{"id": 5}]


@pytest.mark.parametrize(
    ("filler", "ours", "theirs", "status"),
    [
        (0, "nan inf", "NaN Infinity", 0),
        (0, "1 NULL nan -inf", r"1.0 \N NaN -Infinity", 0),
        (0, "nan inf", "NaN -inf", 1),
        (0, "Nan", "nan", 1),
        (0, "007 nan", "7 NaN", 1),
        (0, "1234567890123456768 nan", "1234567890123456800 NaN", 1),
        (2000, "nan 2.50", "NaN 2.5", 0),
        (2000, "nan 1.1 1.10", "NaN 1.1 1.1", 2),
        (2000, "nan +7 7", "NaN 7 7", 2),
        (2000, "nan word", "NaN word", 1),
    ],
)
def test_numbers_in_text_may_be_nan(flowseal, filler, ours, theirs, status):
    for name, words in [("a.csv", ours), ("b.csv", theirs)]:
        rows = [f"1,{'p' * 600}"] * filler + [f"{word},p" for word in words.split()]
        Path(name).write_text("\n".join(["x,pad", *rows]))
    flowseal("diff", "a.csv", "b.csv", status=status)


def test_nan_in_json_needs_quotes(flowseal):
    Path("a.csv").write_text("x\nnan\n")
    Path("b.jsonl").write_text('{"x": "NaN"}')
    Path("c.jsonl").write_text('{"x": "nan"}')
    flowseal("diff", "a.csv", "b.jsonl")
    flowseal("diff", "c.jsonl", "b.jsonl", status=1)


def test_text_is_json_only_if_that_is_said(flowseal):
    Path("a.csv").write_text('x\n"{""a"": 1, ""b"": 2}"\n')
    Path("b.csv").write_text('x\n"{""b"":2,""a"":1.0}"\n')
    flowseal("diff", "a.csv", "b.csv", status=1)
    flowseal("diff", "a.csv", "b.csv", "--as-json", "x")


def test_objects_with_ever_new_members_are_compared_whole(flowseal):
    lines = [json.dumps({"id": n, "tags": {f"key{n // 30000}": n, "pad": "x" * 20}}) for n in range(40000)]
    Path("a.jsonl").write_text("\n".join(lines))
    Path("b.jsonl").write_text("\n".join(lines).replace('"key1": 39999', '"key2": 39999'))
    assert "1 row changed" in flowseal("diff", "a.jsonl", "b.jsonl", "--id", "id", "--as-json", "tags", status=1).stdout


@pytest.mark.parametrize("filler", [0, 60000])
def test_a_zero_date_is_one_odd_value(flowseal, filler):
    days = [f"{n},2026-01-02" for n in range(filler + 2)]
    Path("a.csv").write_text("\n".join(["id,day", *days, "-1,0000-00-00", "-2,2026-01-03"]))
    Path("b.csv").write_text(
        "\n".join(["id,day", *(f"{day} 00:00:00" for day in days), "-1,", "-2,2026-01-04 00:00:00"])
    )
    listed = flowseal("diff", "a.csv", "b.csv", "--id", "id", "--format", "csv", status=1).stdout
    assert listed.splitlines()[1:] == ["changed,1,-2,day,2026-01-03,2026-01-04", "changed,1,-1,day,0000-00-00,"]
