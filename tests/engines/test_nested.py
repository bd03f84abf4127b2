"""JSON, lists and digests have each engine's own meaning, in every format that has lists."""

import json
import random
from decimal import Decimal
from pathlib import Path

import duckdb
import fastavro
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from engines import ClickHouse, DuckDB, PostgreSQL
from witnesses import bases_of, witnesses_from

VALUES = [
    *['"x"', '""', '"12"', '"-1.5"', '"true"', r'"\u00e9\/\n\u001f\"\\"', r'"\ud83d\ude00"', "true", "false", "null"],
    *["0", "-0", "12", "-7", "1.50", "1.0", "-2.7", "-0.0", "1e2", "1E-3", "2.5e+3", "0.0001", "123456789012.25"],
    *["12345678901234567890", "[]", "{}"],
]
FAR_FLOATS = ["1e21", "1e20", "1.5e300", "1E-7", "0.000001", "12.30e-9"]
BROKEN = ["", "nope", '{"a": 1', '{"a": 1} x', '{"a": 01}', r'{"a": "\ud83d"}']


def documents(values, repeats_names=True):
    chance = random.Random(3)

    def value(depth):
        count = chance.randrange(4)
        if depth == 0 or chance.random() < 0.3:
            return chance.choice(values)
        if chance.random() < 0.4:
            return "[" + ", ".join(value(depth - 1) for _ in range(count)) + "]"
        names = [chance.choice(["a", "a", "b", "0", "long name", r"\u0061"]) for _ in range(count + 1)]
        if not repeats_names:
            names = {name.replace(r"\u0061", "a"): name for name in names}.values()
        return "{ " + ",".join(f'"{name}" : {value(depth - 1)}' for name in names) + "}"

    return [f'{{"a": {own}}}' for own in values] + [value(3) for _ in range(300)] + [None]


@pytest.fixture(scope="module")
def engines(postgres_port):
    made = {"duckdb": DuckDB(), "postgres": PostgreSQL(postgres_port), "clickhouse": ClickHouse()}
    yield made
    made["clickhouse"].session.close()


def load(engine, table, columns):
    """`columns` are those of the table in PostgreSQL or ClickHouse."""
    pq.write_table(table, "t.parquet")
    Path("t.jsonl").write_text("".join(json.dumps(row, default=float) + "\n" for row in table.to_pylist()))
    if isinstance(engine, DuckDB):
        engine.run("CREATE OR REPLACE TABLE t AS FROM 't.parquet'")
    elif isinstance(engine, ClickHouse):
        engine.run(f"CREATE OR REPLACE TABLE t ({columns}) ENGINE = Memory; INSERT INTO t FROM INFILE 't.jsonl'")
    else:
        rows = "[" + ",".join(Path("t.jsonl").read_text().splitlines()) + "]"
        engine.run(
            f"DROP TABLE IF EXISTS t; CREATE TABLE t ({columns});"
            f"INSERT INTO t SELECT * FROM json_populate_recordset(NULL::t, $rows${rows}$rows$)"
        )


def ask(engine, sql):
    engine.export(sql, "a.csv")
    return Path("a.csv").rename("asked.csv")


def check(flowseal, engine, dialect, sql, stream="t.parquet"):
    """The engine's result and witness verify, and the result does not without its last row."""
    flowseal("seal", stream, "-q", sql, "--dialect", dialect, "--repair", 8, "-o", "seal")
    ask(engine, flowseal("inspect", "seal", "--server-query").stdout).rename("witness.csv")
    flowseal("verify", "seal", ask(engine, sql), "--witness", "witness.csv")
    flowseal("verify", "seal", ask(engine, f"SELECT * FROM ({sql}) AS r LIMIT 0"), "--witness", "witness.csv", status=1)


def check_values(flowseal, engine, dialect, expressions):
    items = ", ".join(f"{expression} AS v{at}" for at, expression in enumerate(expressions))
    keys = ", ".join(str(at + 1) for at in range(len(expressions) + 1))
    check(flowseal, engine, dialect, f"SELECT id, {items}, COUNT(*) AS n FROM t GROUP BY {keys}")


def texts(values):
    return pa.table({"id": range(len(values)), "j": pa.array(values, pa.string())})


def test_json_in_duckdb(flowseal, engines):
    load(engines["duckdb"], texts(documents([*VALUES, *FAR_FLOATS, "123456789012345678901234567890"])), "")
    paths = ["'a'", "1", "-1", "'0'", "'$.a.b'", "'$.a[1]'", "'$[#-1]'", "'/a/0'", "'$.\"long name\"'", "'$'"]
    expressions = [f"j ->> {path}" for path in paths] + [
        "j -> 'a'",
        "j -> 'a' ->> 'a'",
        "(j -> 'a') IS NULL",
        "CAST(j -> 'b' AS VARCHAR)",
        "j::JSON ->> 'a'",
        "json_extract(j, '$.a')",
        "json_extract_string(j, '$.a[0]')",
        "json_extract_path_text(j, 'a')",
        "json_value(j, '$.a')",
        "json_exists(j, '$.a.a')",
        "json_array_length(j)",
        "json_array_length(j, '$.a')",
        "json_valid(j)",
        "len(json_extract_string(j, '$.a[*]'))",
    ]
    check_values(flowseal, engines["duckdb"], "duckdb", expressions)
    load(engines["duckdb"], texts([*BROKEN, '{"a": 5}', '{"a": "6"}', '{"a": null}']), "")
    check_values(flowseal, engines["duckdb"], "duckdb", ["CASE WHEN json_valid(j) THEN (j -> 'a')::INT END"])


@pytest.mark.parametrize("kind", ["json", "jsonb"])
def test_json_in_postgres(flowseal, engines, kind):
    load(engines["postgres"], texts(documents([*VALUES, *FAR_FLOATS], kind == "jsonb")), "id int, j text")
    expressions = [
        *(f"j::{kind} ->> {key}" for key in ["'a'", "0", "-1", "'0'", "'$.a'"]),
        *(f"j::{kind} #>> {path}" for path in ["'{}'", "'{a, 0}'", "'{-1}'", "'{long name}'", "ARRAY['a', 'a']"]),
        f"j::{kind} -> 'a' ->> 0",
        f"j::{kind} #> '{{a}}' ->> 'b'",
        f"j::{kind} -> 'a' IS NULL",
        f"(j::{kind} -> 'a')::text",
        f"{kind}_extract_path_text(j::{kind}, 'a', '0')",
        f"{kind}_typeof(j::{kind} -> 'a')",
        f"CASE WHEN {kind}_typeof(j::{kind}) = 'array' THEN {kind}_array_length(j::{kind}) END",
        f"j::{kind} -> 'a' ->> -1",
        "j::jsonb #>> '{a,-1}'",
        "j::jsonb ? 'a'",
    ]
    check_values(flowseal, engines["postgres"], "postgres", expressions)


def test_a_repeated_name_in_the_json_of_postgres(flowseal, engines):
    load(engines["postgres"], texts(['{"a": [1], "a": [2]}', '{"a": [1], "a": 3}']), "id int, j text")
    check_values(flowseal, engines["postgres"], "postgres", ["j::json ->> 'a'", "j::json -> 'a' ->> 0"])
    sql = "SELECT j::json #>> '{a,0}' AS v FROM t"
    refusal = flowseal("seal", "t.parquet", "-q", sql, "--dialect", "postgres", "-o", "seal", status=2)
    assert "twice" in refusal.stderr


def test_json_in_clickhouse(flowseal, engines):
    load(engines["clickhouse"], texts(documents(VALUES) + BROKEN), "id Int32, j Nullable(String)")
    functions = ["String", "Int", "UInt", "Float", "Bool", "Raw"]
    expressions = [
        *(f"JSONExtract{name}(j, 'a')" for name in functions),
        *(f"JSONExtractRaw(j, {path})" for path in ["1", "-1", "0", "'a', 2", "'0'"]),
        *(f"JSONExtract(j, 'a', 'Nullable({kind})')" for kind in ["String", "Int64", "UInt64", "Float64"]),
        "JSONHas(j, 'a', 'b')",
        "JSONLength(j, 'a')",
        "isValidJSON(j)",
        "JSONExtract(j, 'a', 'Int64')",
        "CASE WHEN JSONExtractRaw(j, 'a') <> '0.0001' THEN JSON_VALUE(j, '$.a') END",
        "JSON_EXISTS(j, '$.a[1]')",
    ]
    check_values(flowseal, engines["clickhouse"], "clickhouse", expressions)
    load(engines["clickhouse"], texts(documents(FAR_FLOATS)), "id Int32, j Nullable(String)")
    check_values(flowseal, engines["clickhouse"], "clickhouse", ["JSONExtractString(j, 'a')", "JSONExtractInt(j, 'a')"])


def test_json_in_spark(flowseal):
    """The values are those that Spark 4 gives."""
    cases = {
        '{"a": "x"}': "x",
        '{"a": 1.50}': "1.5",
        '{"a": 1e2}': "100.0",
        '{"a": 12345678.5}': "1.23456785E7",
        '{"a": 0.0001}': "1.0E-4",
        r'{"a": {"x": 1.50, "y": "\u001f\ud83d\ude00é"}}': r'{"x":1.5,"y":"\u001F\uD83D\uDE00é"}',
        '{"a": null}': None,
        '{"a": 1': None,
        "nope": None,
    }
    pq.write_table(texts(list(cases)), "t.parquet")
    pq.write_table(texts(list(cases.values())), "result.parquet")
    seal = ["seal", "t.parquet", "-q", "SELECT id, get_json_object(j, '$.a') AS j FROM t", "-o", "seal"]
    flowseal(*seal, "--dialect", "spark")
    flowseal("verify", "seal", "result.parquet")
    for forgiven in ["{'a': 1}", '{"a": 1} x', '{"a": null, "a": 2}']:
        pq.write_table(texts([forgiven]), "t.parquet")
        assert "row 1" in flowseal(*seal, status=2).stderr


DIGESTS = {
    "duckdb": "md5(j); sha1(j); sha256(j); hex(j); hex(id * 37); to_hex(id); to_base64(encode(j)); hex(md5(j))",
    "postgres": "md5(j); encode(sha256(j::bytea), 'hex'); to_hex(id * 37);"
    " encode(sha512(convert_to(j, 'UTF8')), 'base64');"
    " encode(j::bytea, 'base64'); encode(sha224(j::bytea), 'hex'); md5(sha384(j::bytea))",
    "clickhouse": "hex(MD5(j)); lower(hex(SHA1(j))); hex(SHA256(j)); hex(j); hex(id * 37); base64Encode(j); CRC32(j);"
    " base64Encode(MD5(j)); hex(SHA512(MD5(j)))",
}


@pytest.mark.parametrize("dialect", DIGESTS)
def test_digests(flowseal, engines, dialect):
    values = ["", "é" * 40, "10.0.0.1", None, *("x" * length for length in [1, 55, 56, 57, 58, 114])]
    load(engines[dialect], texts(values), "id int, j " + ("Nullable(String)" if dialect == "clickhouse" else "text"))
    check_values(flowseal, engines[dialect], dialect, DIGESTS[dialect].split(";"))


def orders(has_nulls=True):
    chance = random.Random(8)

    def some(make):
        items = [None if has_nulls and chance.random() < 0.1 else make() for _ in range(chance.randrange(4))]
        return None if has_nulls and chance.random() < 0.1 else items

    def line():
        return {"sku": chance.choice("pqr"), "price": Decimal(chance.randrange(999)) / 100, "sizes": some(lambda: 2)}

    rows = [
        {
            "id": at,
            "k": at % 7,
            "tags": some(lambda: chance.choice(["a", "b", "", 'é"],\\', "007"])),
            "amounts": some(lambda: chance.randrange(-5, 30)),
            "lines": some(line),
            "s": chance.choice(["x,y", "", "x", ",x,,", "a1b22c"]),
            "j": json.dumps({"tags": [chance.choice(["u", 1, None]) for _ in range(at % 3)]}),
        }
        for at in range(400)
    ]
    lines = pa.struct({"sku": pa.string(), "price": pa.decimal128(9, 2), "sizes": pa.list_(pa.int32())})
    table = pa.Table.from_pylist(rows)
    return table.set_column(4, "lines", pa.array([row["lines"] for row in rows], pa.list_(lines)))


COLUMNS = {
    "duckdb": "",
    "postgres": "id int, k int, tags text[], amounts bigint[], s text, j jsonb",
    "clickhouse": "id Int32, k Int32, tags Array(String), amounts Array(Int64), s String, j String,"
    " lines Array(Tuple(sku String, price Decimal(9, 2), sizes Array(Int32)))",
}
SHARED = [
    "SELECT tag, COUNT(*) AS n FROM t, UNNEST(tags) AS u(tag) GROUP BY 1",
    "SELECT COUNT(*) AS n FROM t CROSS JOIN LATERAL UNNEST(t.tags) AS u(tag) WHERE k > 2",
    "SELECT k, SUM(x) AS total, MAX(x) AS most FROM t CROSS JOIN UNNEST(amounts) x WHERE x > 0 GROUP BY k",
    "SELECT tag, place, COUNT(*) AS n FROM t LEFT JOIN UNNEST(tags) WITH ORDINALITY u(tag, place) ON true GROUP BY 1,2",
    "SELECT a.tag AS one, b.tag AS other, COUNT(*) AS n FROM t, UNNEST(tags) a(tag), UNNEST(tags) b(tag) GROUP BY 1, 2",
    "SELECT unnest(tags) AS tag, COUNT(*) AS n FROM t GROUP BY 1 ORDER BY n DESC LIMIT 9",
    "SELECT id, unnest(amounts) AS x FROM t",
    "SELECT COUNT(*) AS n FROM (SELECT k, unnest(tags) AS tag FROM t) AS items",
    "WITH items AS (SELECT *, unnest(tags) AS tag FROM t) SELECT tag, COUNT(DISTINCT k) AS n FROM items GROUP BY 1",
    "SELECT piece, COUNT(*) AS n FROM t, UNNEST(string_to_array(s, ',')) AS u(piece) GROUP BY 1",
    "SELECT piece, COUNT(*) AS n FROM t, UNNEST(regexp_split_to_array(s, '[0-9]+')) AS u(piece) GROUP BY 1",
    "SELECT x, COUNT(*) AS n FROM t, UNNEST(ARRAY[k, id % 3, NULL]) AS u(x) GROUP BY 1",
    "SELECT SUM(CAST(x AS DOUBLE PRECISION) / 3) AS total FROM t, UNNEST(amounts) AS u(x)",
]
UNNESTING = {
    "duckdb": [
        *SHARED,
        "SELECT line.sku AS sku, SUM(line.price) AS total FROM t, UNNEST(lines) AS u(line) GROUP BY 1",
        "SELECT k, SUM(size) AS total FROM t, UNNEST(lines) u(line), UNNEST(line.sizes) v(size) GROUP BY 1",
        "SELECT piece, COUNT(*) AS n FROM (SELECT unnest(string_split(s, ',')) AS piece FROM t) GROUP BY 1",
        "SELECT tag, COUNT(*) AS n FROM t, UNNEST(json_extract_string(j, '$.tags[*]')) u(tag) GROUP BY 1",
    ],
    "postgres": [
        *SHARED,
        "SELECT value, COUNT(*) AS n FROM t, jsonb_array_elements_text(j -> 'tags') GROUP BY 1",
        "SELECT tag, COUNT(value) AS n FROM t, jsonb_array_elements_text(j -> 'tags') AS tag GROUP BY 1",
        "SELECT k, COUNT(*) AS n FROM t, jsonb_array_elements_text(j -> 'tags') AS k GROUP BY 1",
        "SELECT regexp_split_to_table(s, ',') AS piece, COUNT(DISTINCT k) AS n FROM t GROUP BY 1",
    ],
    "clickhouse": [
        "SELECT tag, COUNT(*) AS n FROM t ARRAY JOIN tags AS tag GROUP BY 1",
        "SELECT tags, uniqExact(k) AS n FROM t ARRAY JOIN tags WHERE length(tags) > 0 GROUP BY tags",
        "SELECT tag, count(), sum(x) FROM t LEFT ARRAY JOIN tags AS tag LEFT ARRAY JOIN amounts AS x GROUP BY 1",
        "SELECT arrayJoin(tags) AS tag, SUM(arrayJoin(amounts)) AS total FROM t WHERE tag != 'a' GROUP BY tag",
        "SELECT arrayJoin(tags) AS tag, MAX(k) AS most FROM t WHERE arrayJoin(tags) != 'a' GROUP BY tag",
        "SELECT arrayJoin([k, id]) AS x, MIN(k) AS least FROM t GROUP BY x",
        "SELECT piece, COUNT(*) AS n FROM t ARRAY JOIN splitByChar(',', s) AS piece GROUP BY 1",
        "SELECT line.sku AS sku, SUM(line.price) AS total FROM t ARRAY JOIN lines AS line GROUP BY 1",
        "SELECT arrayJoin(JSONExtract(j, 'tags', 'Array(String)')) AS tag, COUNT(*) AS n FROM t GROUP BY 1",
        "SELECT arrayJoin(JSONExtract(j, 'tags', 'Array(Nullable(String))')) AS tag, COUNT(*) AS n FROM t GROUP BY 1",
    ],
}
OF_LISTS = {
    "duckdb": "len(tags); array_length(amounts, 1); tags[1]; t.tags[-1]; tags[0]; amounts[k]; list_extract(tags, 2);"
    " list_contains(tags, 'a'); contains(amounts, k); 'b' = ANY(tags); k <> ALL(amounts); tags IS NULL; lines[1].price;"
    " lines[2].sizes[1]; len(string_split(s, ','))",
    "postgres": "cardinality(tags); array_length(amounts, 1); tags[1]; tags[-1]; amounts[k]; 'b' = ANY(tags);"
    " k <> ALL(amounts); tags IS NULL; k = ANY(ARRAY[1, NULL]); cardinality(string_to_array(s, ','))",
    "clickhouse": "length(tags); empty(tags); notEmpty(amounts); tags[1]; tags[-1]; amounts[k + 1]; has(tags, 'a');"
    " arrayElement(tags, 2); arrayElementOrNull(tags, 3); has(amounts, k); length(splitByChar(',', s))",
}


@pytest.mark.parametrize(("dialect", "sql"), [(dialect, sql) for dialect in UNNESTING for sql in UNNESTING[dialect]])
def test_unnesting(flowseal, engines, dialect, sql):
    table = orders(has_nulls=dialect != "clickhouse")
    load(engines[dialect], table, COLUMNS[dialect].replace("j jsonb", "j text"))
    check(flowseal, engines[dialect], dialect, sql.replace("(j ->", "(j::jsonb ->"))


@pytest.mark.parametrize("dialect", OF_LISTS)
def test_functions_of_lists(flowseal, engines, dialect):
    load(engines[dialect], orders(has_nulls=dialect != "clickhouse"), COLUMNS[dialect])
    check_values(flowseal, engines[dialect], dialect, OF_LISTS[dialect].split(";"))


@pytest.mark.parametrize(
    ("sparks", "same"),
    [
        ("t LATERAL VIEW explode(tags) u AS tag", "t, UNNEST(tags) u(tag)"),
        ("t LATERAL VIEW OUTER explode(tags) u AS tag", "t LEFT JOIN UNNEST(tags) u(tag) ON true"),
        ("(SELECT explode(tags) AS tag FROM t) items", "t, UNNEST(tags) u(tag)"),
        (
            "t LATERAL VIEW posexplode(tags) u AS place, tag WHERE place = 1",
            "t, UNNEST(tags) WITH ORDINALITY u(tag, place) WHERE place = 2",
        ),
    ],
)
def test_sparks_forms_are_those_of_the_others(flowseal, engines, sparks, same):
    load(engines["duckdb"], orders(), "")
    query = "SELECT tag, COUNT(*) AS n FROM {} GROUP BY tag"
    flowseal("seal", "t.parquet", "-q", query.format(sparks), "--dialect", "spark", "-o", "seal")
    flowseal("verify", "seal", ask(engines["duckdb"], query.format(same)))


def write_avro(table):
    def nullable(kind):
        return ["null", kind]

    def array(items):
        return nullable({"type": "array", "items": nullable(items)})

    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    members = {"sku": "string", "price": price, "sizes": array("int")}
    line = {"type": "record", "name": "line", "fields": [{"name": k, "type": v} for k, v in members.items()]}
    columns = {"k": "long", "tags": array("string"), "amounts": array("long"), "lines": array(line)}
    schema = {"type": "record", "name": "order", "fields": [{"name": k, "type": v} for k, v in columns.items()]}
    with open("t.avro", "wb") as file:
        fastavro.writer(file, schema, table.to_pylist())


@pytest.mark.parametrize("stream", ["t.jsonl", "t.avro", "t.arrow", "views.arrow", "inner.parquet"])
def test_every_format_has_the_same_lists(flowseal, engines, stream):
    table = orders()
    load(engines["duckdb"], table, "")
    write_avro(table)
    pyarrow.feather.write_feather(table, "t.arrow", chunksize=150)
    coded = pa.array(table["tags"].to_pylist(), pa.large_list(pa.dictionary(pa.int8(), pa.string())))
    views = pa.array(table["amounts"].to_pylist(), pa.list_view(pa.int16()))
    pyarrow.feather.write_feather(table.set_column(2, "tags", coded).set_column(3, "amounts", views), "views.arrow")
    duckdb.sql("COPY (SELECT k, {'n': 1, 'lines': lines} AS o, tags, amounts FROM 't.parquet') TO 'inner.parquet'")
    query = (
        "SELECT tag, line.sku AS sku, amounts[1] AS x, SUM(line.price) AS total, SUM(len(line.sizes)) AS sizes"
        " FROM t, UNNEST(tags) u(tag), UNNEST({}) v(line) GROUP BY 1, 2, 3"
    )
    flowseal("seal", stream, "-q", query.format("o.lines" if "inner" in stream else "lines"), "-o", "seal")
    flowseal("verify", "seal", ask(engines["duckdb"], query.format("lines")))


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT tag, k, rank() OVER (PARTITION BY tag ORDER BY COUNT(*)) FROM t, UNNEST(tags) u(tag) GROUP BY 1, 2",
        "SELECT tag, COUNT(*) AS n FROM t, UNNEST(tags) u(tag) GROUP BY 1 UNION ALL SELECT 'all', COUNT(*) FROM t",
        "SELECT k, COUNT(*) AS n FROM t WHERE id IN (SELECT id FROM t, UNNEST(amounts) u(a) WHERE a > 1) GROUP BY k",
    ],
)
def test_items_in_a_query_with_several_steps(flowseal, engines, sql):
    engine = engines["duckdb"]
    load(engine, orders(), "")
    flowseal("seal", "t.parquet", "-q", sql, "--dialect", "duckdb", "-o", "seal")
    witnesses = witnesses_from(engine, bases_of(flowseal))
    flowseal("verify", "seal", ask(engine, sql), *witnesses)
    flowseal("verify", "seal", ask(engine, f"FROM ({sql}) LIMIT 0"), *witnesses, status=1)


def test_items_keep_their_types(flowseal, engines):
    lists = (
        "[DATE '2026-01-31'], [TIMESTAMP '2026-01-31 10:00:00.5'], [1.1::FLOAT], [0.1::DOUBLE, 'nan'], [true], [uuid()]"
    )
    engines["duckdb"].run(f"CREATE OR REPLACE TABLE t AS FROM (VALUES (1, {lists})) v(id, a, b, c, d, e, f)")
    engines["duckdb"].run("COPY t TO 't.parquet'")
    check_values(flowseal, engines["duckdb"], "duckdb", [f"{name}[1]" for name in "abcdef"] + ["d[2]", "year(a[1])"])


def test_items_join_a_table_and_fall_into_periods(flowseal):
    rows = [("00:00:10", ["a", "b"]), ("00:01:10", ["a", "c"]), ("00:00:20", []), ("00:00:30", ["a"])]
    Path("t.jsonl").write_text(
        "".join(json.dumps({"ts": f"2026-01-01 {at}", "tags": tags}) + "\n" for at, tags in rows)
    )
    Path("kinds.jsonl").write_text('{"name": "a", "teams": ["x", "y"]}\n{"name": "b", "teams": ["y"]}\n')
    tables = "t, UNNEST(tags) u(tag) JOIN kinds ON name = tag, UNNEST(teams) v(team)"
    query = f"SELECT team, COUNT(*) AS n FROM {tables} GROUP BY 1"
    flowseal("seal", "t.jsonl", "--table", "kinds=kinds.jsonl", "-q", query, "--every", "1m", "-o", "seal")
    flowseal("verify", "seal", "-", "--to", "2026-01-01T00:01:00Z", input="team,n\nx,2\ny,3\n")


def test_an_object_in_json_lines_is_a_document(flowseal):
    Path("t.jsonl").write_text('{"props": {"channel": "web"}}\n{"props": {}}\n{"props": {"channel": "web"}}\n')
    query = "SELECT props ->> 'channel' AS channel, COUNT(props.channel) AS n FROM t GROUP BY 1"
    flowseal("seal", "t.jsonl", "-q", query, "-o", "seal")
    flowseal("verify", "seal", "-", input="channel,n\nweb,2\n,0\n")


@pytest.mark.parametrize(
    ("query", "dialect", "words"),
    [
        ("SELECT tags, COUNT(*) FROM t GROUP BY 1", "duckdb", "UNNEST"),
        ("SELECT unnest(tags), unnest(amounts) FROM t", "duckdb", "only one list"),
        ("SELECT COUNT(*) FROM t, UNNEST(tags, amounts) u(a, b)", "postgres", "one list at a time"),
        ("SELECT COUNT(*) FROM t, UNNEST(s) u(a)", "duckdb", "needs a list"),
        ("SELECT COUNT(*) FROM t LEFT JOIN UNNEST(tags) u(a) ON a = 'b'", "duckdb", "ON TRUE"),
        ("SELECT j ->> '$.a.*' FROM t", "duckdb", "wildcards"),
        ("SELECT j ->> s FROM t", "duckdb", "same for every row"),
        ("SELECT j -> 'a' FROM t", "postgres", "->>"),
        ("SELECT SUM((j ->> 'a')::numeric) FROM t", "postgres", "needs a scale"),
        ("SELECT COUNT(*) FROM t, jsonb_array_elements(j -> 'a') x", "postgres", "with jsonb_array_elements_text"),
        (
            "SELECT unnest(tags) FROM (SELECT * FROM t QUALIFY rank() OVER () = 1)",
            "duckdb",
            '"unnest(tags)" follows rows',
        ),
        ("SELECT a FROM (SELECT s FROM t GROUP BY s), UNNEST(split(s, ',')) u(a)", "duckdb", "follows rows"),
        ("SELECT j ->> 'a' FROM t", "clickhouse", "dialect"),
        ("SELECT s ->> 'a' FROM t", "duckdb", "is not JSON"),
        ("SELECT MD5(s) FROM t", "clickhouse", "hex("),
        ("SELECT hex(k - 1) FROM t", "duckdb", "negative"),
    ],
)
def test_what_has_no_one_meaning_is_refused(flowseal, query, dialect, words):
    pq.write_table(orders(), "t.parquet")
    assert words in flowseal("seal", "t.parquet", "-q", query, "--dialect", dialect, "-o", "seal", status=2).stderr
