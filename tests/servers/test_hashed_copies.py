"""`diff` between servers that hash their own rows, over whole schemas, with writes going on, and its statements."""

import json
import random
import subprocess
from pathlib import Path

import duckdb
import pytest
from conftest import BINARY, wait_until


def report(flowseal, *arguments, status=1, **options):
    return json.loads(flowseal("diff", *arguments, "--format", "json", status=status, **options).stdout)


@pytest.fixture(params=["postgres", "clickhouse", "current_clickhouse", "mysql"])
def second(request):
    return request.getfixturevalue(request.param)


def load(server, table, rows, **columns):
    """Rows are lists of SQL literals."""
    if server.url.startswith("clickhouse"):
        columns = {name: f"Nullable({own})" for name, (_, own) in columns.items()}
    else:
        columns = {name: own for name, (own, _) in columns.items()}
    if server.url.startswith("mysql"):
        columns = {name: own.replace("timestamptz", "time") for name, own in columns.items()}
    server.create(table, **columns)
    server.run(f"INSERT INTO {table} VALUES " + ", ".join(f"({', '.join(row)})" for row in rows))
    return f"{server.url}?table={table}"


# Values that a careless text would confuse with each other, or with those of the next column.
COLUMNS = {
    "n": (("bigint", "Int64"), ["0", "1", "10", "-1", "4093", "-4093"]),
    "price": (("numeric(9, 2)", "Decimal(12, 4)"), ["0", "1", "10", "1.1", "1.01", "-0.5", "100"]),
    "s": (("text", "String"), ["''", "'|'", "'0:'", "'1:|'", "'é'", "'a'", "'a '", "'A'"]),
    "t": (("varchar(9)", "String"), ["''", "'|'", "'0:'", "'|0:'"]),
    "day": (("date", "Date"), ["'2026-01-10'", "'2026-01-01'"]),
    "at": (("timestamptz", "DateTime"), ["'2026-01-10 00:00:00'", "'2026-01-10 00:00:10'", "'2026-01-10 10:00:00'"]),
}


def test_hashing_finds_what_reading_does(flowseal, postgres, second):
    chance = random.Random(second.url.split(":")[0])
    types = {name: own for name, (own, _) in COLUMNS.items()}
    choices = [[*values, "NULL"] for _, values in COLUMNS.values()]
    rows = [[chance.choice(values) for values in choices] for _ in range(300)]
    first = load(postgres, "first", rows, **types)
    same = report(flowseal, first, load(second, "second", rows, **types), status=0)
    assert same["fetched"] == [0, 0] and same["rows"] == [300, 300]
    for identifiers in [[], ["--id", "n"], ["--id", "s,day"]]:
        tampered = [list(row) for row in rows[2:] + rows[-3:]]
        for row in chance.sample(tampered, 40):
            column = chance.randrange(len(choices))
            row[column] = chance.choice(choices[column])
        sides = [first, load(second, "second", tampered, **types), *identifiers]
        hashed, read = report(flowseal, *sides), report(flowseal, *sides, "--read-rows")
        assert hashed["fetched"] and not read["fetched"]
        assert [hashed[part] for part in ["rows", "differences"]] == [read[part] for part in ["rows", "differences"]]


def test_values_that_move_to_the_next_column_are_seen(flowseal, postgres, second):
    text = ("text", "String")
    rows = [["'a|1:b'", "''"], ["'a'", "'b|0:'"], ["NULL", "''"], ["''", "NULL"]]
    for ours, theirs in [rows[:2], rows[2:]]:
        sides = [load(postgres, "first", [ours], s=text, t=text), load(second, "second", [theirs], s=text, t=text)]
        assert report(flowseal, *sides)["fetched"] == [1, 1]


BIG = """SELECT i * 4096 AS id, 'name ' || i AS name, timestamptz '2026-01-01' + i * interval '1s' AS at
FROM generate_series(1::bigint, 300000) i"""


@pytest.fixture
def big(postgres):
    postgres.run(f"DROP TABLE IF EXISTS a, b; CREATE TABLE a AS {BIG}; CREATE TABLE b AS TABLE a")
    return [f"{postgres.url}?table=a", f"{postgres.url}?table=b", "--id", "id"]


def test_few_rows_are_fetched_and_nothing_is_spooled(flowseal, postgres, big, monkeypatch):
    postgres.run("UPDATE b SET name = 'x' WHERE id % (4096 * 750) = 0")
    monkeypatch.setenv("TMPDIR", "absent")
    found = report(flowseal, *big)
    assert len(found["differences"]) == 400 and found["rows"] == [300000, 300000]
    assert max(found["fetched"]) < 1000


@pytest.fixture
def ordered(postgres):
    """Keys in uneven steps and by two names, with some long rows."""
    postgres.run(
        """DROP TABLE IF EXISTS a, b, heir; CREATE TABLE a AS SELECT i * abs(i) AS id,
        repeat('x', CASE WHEN i % 1000 = 0 THEN 5000 ELSE 1 END) AS own FROM generate_series(-60000::bigint, 60000) i;
        CREATE TABLE b AS SELECT own, id AS "{table}'s" FROM a;
        ALTER TABLE a ADD PRIMARY KEY (id); ALTER TABLE b ADD PRIMARY KEY ("{table}'s")"""
    )
    return [f"{postgres.url}?table=a", f"{postgres.url}?table=b", "--id", "id", "--rename", "id={table}'s"]


def test_ranges_of_keys_find_what_reading_does(flowseal, postgres, ordered):
    def compare(status):
        hashed, read = (report(flowseal, *ordered, *options, status=status) for options in [[], ["--read-rows"]])
        assert [hashed[part] for part in ["rows", "differences"]] == [read[part] for part in ["rows", "differences"]]
        return hashed

    assert compare(0)["fetched"] == [0, 0]
    postgres.run(
        """INSERT INTO a VALUES (-9223372036854775808, ''); INSERT INTO b VALUES ('', 9223372036854775807), ('', 2);
        UPDATE a SET own = own || 'x' WHERE id = 1000000; UPDATE a SET own = NULL WHERE id = 900 * 900;
        UPDATE a SET own = own WHERE id % 97 = 0;
        DELETE FROM a WHERE id IN (-3600000000, 3600000000, -57952::bigint * 57952)"""
    )
    # The few ranges that differ have fewer rows than the table has in as many buckets.
    found = compare(1)
    assert len(found["differences"]) == 8 and max(found["fetched"]) < 100
    # An heir's rows are not in the index, and need not be unique.
    postgres.run("CREATE TABLE heir () INHERITS (a); INSERT INTO heir VALUES (4, 'x')")
    assert len(compare(1)["differences"]) == 9
    postgres.run("DROP TABLE heir")


def test_a_table_that_is_out_of_order_is_scanned(flowseal, postgres, ordered):
    postgres.run("""CREATE INDEX shuffled ON a (md5(id::text)); CLUSTER a USING shuffled; DELETE FROM a WHERE id = 4""")
    # A bucket of the whole table has more rows than one of a single range.
    assert min(report(flowseal, *ordered)["fetched"]) > 20


def test_buckets_take_over_where_most_ranges_differ(flowseal, postgres, ordered):
    postgres.run("UPDATE a SET own = 'y' WHERE length(own) > 1")
    found = report(flowseal, *ordered)
    assert len(found["differences"]) == 121 and found["rows"] == [120001, 120001]


def test_a_sample_names_the_column_when_every_row_differs(flowseal, postgres, big):
    postgres.run("UPDATE b SET at = at + interval '1 hour'")
    found = report(flowseal, *big)
    [column] = found["by_column"]
    assert column["column"] == "at" and 290000 < column["rows"] <= 300000
    assert found["sampled"] and max(found["fetched"]) < 30000
    assert report(flowseal, *big, "--within", "at=1h", status=0)["fetched"] is None


def test_a_type_that_engines_write_differently_is_read(flowseal, postgres, clickhouse):
    sides = [load(server, "t", [["0.1"]], x=("float8", "Float64")) for server in [postgres, clickhouse]]
    assert '"x"' in report(flowseal, *sides, status=0)["notes"][0]


def test_equal_bytes_in_two_encodings_are_different_text(flowseal, postgres):
    postgres.run("DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT 'é' AS s")
    postgres.run("DROP DATABASE IF EXISTS latin;\nCREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0")
    latin = postgres.url.removesuffix("postgres") + "latin"
    for text, status in [("Ã©", 1), ("é", 0)]:
        script = f"SET client_encoding = 'UTF8'; DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT '{text}' AS s"
        subprocess.run(["psql", "-Xq", latin], input=script.replace("; ", ";\n"), text=True, check=True)
        flowseal("diff", f"{postgres.url}?table=t", f"{latin}?table=t", status=status)


def test_each_server_filters_by_its_own_names(flowseal, postgres, second):
    number = ("bigint", "Int64")
    first = load(postgres, "first", [["1", "5"], ["2", "6"]], id=number, amount=number)
    sides = [first, load(second, "second", [["1", "5"], ["2", "7"]], id=number, total=number)]
    flowseal("diff", *sides, "--rename", "amount=total", status=1)
    assert "check the SQL of --where" in flowseal("diff", *sides, "--where", "amount < 6", status=2).stderr
    assert report(flowseal, *sides, "--rename", "amount=total", "--where", "amount < 6 -- cheap", status=0)["rows"] == [
        1,
        1,
    ]


def test_a_whole_schema(flowseal, postgres, clickhouse):
    postgres.run(
        """DROP SCHEMA IF EXISTS old, new CASCADE; CREATE SCHEMA old; CREATE SCHEMA new;
        CREATE TABLE old.shop_same AS SELECT 1 AS id; CREATE VIEW new.shop_same AS SELECT 1 AS id;
        CREATE TABLE old."shop_""odd.one" (v int, id int PRIMARY KEY); INSERT INTO old."shop_""odd.one" VALUES (5, 1);
        CREATE TABLE new."shop_""odd.one" AS SELECT 1 AS id, 6 AS v;
        CREATE TABLE old.shop_broken AS SELECT 1 AS id;
        CREATE VIEW new.shop_broken AS SELECT 1 / (id - 1) AS id FROM old.shop_broken;
        CREATE TABLE old.shop_lost (id int); CREATE VIEW old.shop_view AS SELECT 1"""
    )
    old = f"{postgres.url}?table=old.*"
    tables = {
        own["name"]: own for own in report(flowseal, old, f"{postgres.url}?table=new.*", "--tables", "*")["tables"]
    }
    assert {name: own["verdict"] for name, own in tables.items()} == {
        "shop_same": "same",
        'shop_"odd.one': "different",
        "shop_broken": "failed",
        "shop_lost": "missing",
    }
    assert tables['shop_"odd.one']["diff"]["differences"][0]["changed"] == ["v"]
    assert "division by zero" in tables["shop_broken"]["error"]
    load(clickhouse, "shop_same", [["1"]], id=("int", "UInt8"))
    flowseal("diff", old, clickhouse.url, "--tables", "shop_s*")


def lagging(flowseal, postgres, firsts, seconds, status):
    """Each reading of a side gives its next rows, and then its last ones for ever."""
    for name, readings in [("a", firsts), ("b", seconds)]:
        rows = ", ".join(f"({at}, {id}, {v})" for at, reading in enumerate(readings) for id, v in reading.items())
        postgres.run(f"DROP TABLE IF EXISTS {name}; CREATE TABLE {name} AS SELECT * FROM (VALUES {rows}) t(at, id, v)")
    # The second side is read by a command, which moves both tables on. The first has been read by then.
    advance = "; ".join(
        f"DELETE FROM {t} WHERE at = (SELECT min(at) FROM {t}) AND at < (SELECT max(at) FROM {t})" for t in "ab"
    )
    command = f"psql -Xq --csv {postgres.url} && psql -Xq {postgres.url} -c '{advance}'"
    now = "SELECT id, v FROM {0} WHERE at = (SELECT min(at) FROM {0})".format
    sql = ["--first-query", now("a"), "--second-query", now("b")]
    return flowseal("diff", postgres.url, "--exec", command, *sql, "--id", "id", "--lag", "10ms", status=status)


@pytest.mark.parametrize(
    ("firsts", "seconds", "status", "words"),
    [
        ([{1: 1, 2: 1}], [{1: 0}, {1: 1, 2: 1}], 0, "2 rows agreed only after"),
        ([{1: n} for n in range(1, 9)], [{1: n} for n in range(8)], 0, "1 row agreed only after"),
        ([{1: 1, 2: 1}, {1: 1, 2: 1, 3: 1}], [{1: 0, 2: 0}, {1: 0, 2: 1}], 1, "in the second, 1 row changed\n"),
        ([{1: n} for n in range(1, 9)], [{1: 0}], 1, "1 row changed"),
        ([{1: n} for n in range(10, 18)], [{1: n} for n in range(8)], 2, "never agreed"),
    ],
)
def test_only_rows_that_stay_different_count(flowseal, postgres, firsts, seconds, status, words):
    done = lagging(flowseal, postgres, firsts, seconds, status)
    assert words in done.stdout + done.stderr


def test_statements_make_the_second_like_the_first(flowseal, second):
    Path("a.csv").write_text("id,name,day\n1,ann,2026-01-01\n2,o'hara \\,2026-01-02\n3,,2026-01-03\n4,dee,2026-01-04\n")
    rows = [["1", "'ann'"], ["1", "'ann'"], ["2", "'x'"], ["4", "'dee'"], ["9", "'invented'"]]
    rows = [[*row, f"'2026-01-0{row[0]} 00:00:00'"] for row in rows]
    copy = load(second, "b", rows, id=("int", "Int32"), label=("text", "String"), day=("timestamp", "DateTime"))
    sides = ["a.csv", copy, "--id", "id", "--rename", "name=label"]
    second.run(flowseal("diff", *sides, "--sql", "b", status=1).stdout)
    wait_until(lambda: not subprocess.run([BINARY, "diff", *sides], capture_output=True).returncode)
    assert flowseal("diff", *sides, "--sql", "b").stdout == ""


def test_statements_write_every_type_for_postgres(flowseal, postgres):
    duckdb.sql(
        r"""COPY (SELECT i AS id, [['a"b', NULL], ['\', 'NULL']] AS grid, unhex('ff00') AS bytes, MAP {'z': i} AS doc,
        date '0044-03-15 (BC)' AS day, timestamp 'infinity' AS until, INTERVAL 14 MONTH AS span, 'nan'::double AS n
        FROM range(2) r(i)) TO 'a.parquet'"""
    )
    postgres.run(
        r"""DROP TABLE IF EXISTS b; CREATE TABLE b AS SELECT 1 AS id, '{{x}}'::text[] AS grid, 'a'::bytea AS bytes,
        '{"z": 1,  "a": 2}'::json AS doc, date '12026-01-01' AS day, timestamp '2026-01-01' AS until,
        interval '36 hours' AS span, 1.50 AS n, 'kept' AS remark"""
    )
    sides = ["a.parquet", f"{postgres.url}?table=b", "--id", "id", "--ignore", "remark"]
    statements = flowseal("diff", *sides, "--sql", "b", status=1).stdout
    postgres.run(statements)
    flowseal("diff", *sides)
    assert postgres.run("SELECT remark FROM b WHERE id = 1").stdout == "kept\n"
    assert postgres.run(statements, check=False).returncode != 0


def test_statements_find_rows_by_composite_values(flowseal, postgres):
    postgres.run('DROP TYPE IF EXISTS "Pair" CASCADE; CREATE TYPE "Pair" AS (n numeric, s text[])')
    rows = 'SELECT unnest(ARRAY[{}]::"Pair"[]) AS x'.format
    sides = two_tables(
        postgres, rows("'(,)', '(1.50,{a})', '(3,)'"), rows("'(,)', NULL, '(2.0,{NULL})', '(3,)', '(3,)'")
    )
    postgres.run(flowseal("diff", *sides, "--sql", "b", status=1).stdout)
    assert postgres.run("SELECT x FROM b ORDER BY x").stdout == "(1.50,{a})\n(3,)\n(,)\n"


def test_statements_set_only_what_has_changed(flowseal, postgres):
    row = """SELECT 1 AS id, {} AS v, '{}'::json AS j, ARRAY[1] AS l""".format
    sides = two_tables(postgres, row(1, '{"a":1,"b":2}'), row(2, '{"b": 2, "a": 1}'))
    postgres.run(flowseal("diff", *sides, "--id", "id", "--sql", "b", status=1).stdout)
    assert postgres.run("SELECT v, j FROM b").stdout == '1|{"b": 2, "a": 1}\n'


def test_refusals_of_statements_speak_of_tables(flowseal, postgres):
    sides = two_tables(postgres, "SELECT 1 AS id", "SELECT 2 AS id, 'kept' AS remark")
    said = flowseal("diff", *sides, "--ignore", "remark", "--sql", "b", status=2).stderr
    assert "columns that were not compared would be lost; give --id" in said


def test_no_statements_where_they_could_do_harm(flowseal, postgres):
    Path("a.csv").write_text("id,state\n1,open\n2,open\n")
    postgres.run("DROP TABLE IF EXISTS b; CREATE TABLE b AS SELECT 1 AS id, 'closed' AS state")
    sides = ["diff", "a.csv", f"{postgres.url}?table=b", "--id", "id", "--sql", "b"]
    for options in [
        ["--where", "state = 'open'"],
        ["--second-query", "SELECT 5 AS id, state FROM b"],
        ["--within", "id=1"],
    ]:
        assert flowseal(*sides, *options, status=2).stdout == ""
    assert flowseal(*sides, "--most", "1", status=1).stdout == ""


def two_tables(postgres, first, second):
    postgres.run(f"DROP TABLE IF EXISTS a, b; CREATE TABLE a AS {first}; CREATE TABLE b AS {second}")
    return [f"{postgres.url}?table=a", f"{postgres.url}?table=b"]


@pytest.mark.parametrize(
    ("meanwhile", "options", "status"),
    [("INSERT INTO b VALUES (2, 1), (2, 1)", ["--id", "id"], 1), ("UPDATE a SET v = 2 WHERE id = 2", [], 2)],
)
def test_a_lag_settles_no_row_that_never_agreed(flowseal, postgres, meanwhile, options, status):
    first, _ = two_tables(postgres, "SELECT generate_series(1, 2) AS id, 1 AS v", "SELECT 1 AS id, 1 AS v")
    command = f"psql -Xq --csv {postgres.url} && {{ [ -e done ] || psql -Xq {postgres.url} -c '{meanwhile}' > done; }}"
    flowseal("diff", first, "--exec", command, "--second-query", "TABLE b", "--lag", "10ms", *options, status=status)


def test_rows_that_are_near_each_other_meet_on_servers_too(flowseal, postgres):
    sides = two_tables(postgres, *(f"SELECT 0 AS k, generate_series({n}, {n + 1}) AS v" for n in (1, 2)))
    flowseal("diff", *sides, "--within", "v=1")
    flowseal("diff", *sides, "--within", "v=1", "--ignore", "k")


def test_text_that_is_said_to_be_numbers_is_read(flowseal, postgres):
    assert (
        "not a number"
        in flowseal("diff", *two_tables(postgres, *["SELECT 'many' AS x"] * 2), "--as-numbers", "x", status=2).stderr
    )
    flowseal("diff", *two_tables(postgres, "SELECT '07' AS x", "SELECT '7.0' AS x"), "--as-numbers", "x")


def test_a_day_past_the_last_instant_is_one_odd_value(flowseal, postgres, clickhouse):
    days = "SELECT unnest(ARRAY['2026-01-01', 'infinity', '294276-12-31', {}]::{}[]) AS x".format
    sides = two_tables(postgres, days("'5874897-12-31'", "date"), days("NULL", "timestamp"))
    assert report(flowseal, *sides)["fetched"] == [1, 1]
    copy = load(clickhouse, "b", [["'2026-01-01 00:00:00'"]], x=("", "DateTime"))
    assert report(flowseal, sides[0], copy)["fetched"] == [3, 0]


def test_a_filter_that_the_sides_read_differently_proves_nothing(flowseal, postgres):
    rows = """SELECT id, n COLLATE "{}" AS n FROM (VALUES (1, 'B'), (2, 'a')) t(id, n)""".format
    sides = two_tables(postgres, rows("C"), rows("en-x-icu"))
    assert "collation" in flowseal("diff", *sides, "--where", "n < 'b'", status=2).stderr
    postgres.run("DELETE FROM b WHERE id = 1")
    flowseal("diff", *sides, "--where", "n = 'B' AND id < 5", status=1)


def test_statements_keep_what_the_first_side_has_written(flowseal, postgres):
    values = """interval '1 day -1 hour' AS i, '{"z":1.0,"a":2}'::json AS j, ARRAY['null'::jsonb] AS l,
        ARRAY[timestamptz '0044-03-15 BC'] AS t, unnest(ARRAY[7, 2.125]) AS n"""
    floats = "0.1::float8 + 0.2::float8 AS f, 0.1::real AS r"
    sides = two_tables(postgres, f"SELECT {values}, {floats}", f"SELECT {values}, 0.0 AS f, 0.0 AS r LIMIT 0")
    postgres.run(flowseal("diff", *sides, "--sql", "b", status=1).stdout)
    flowseal("diff", *sides)
    ours, theirs = (postgres.run(f"SELECT i, j, l, t, n, r FROM {table} ORDER BY n").stdout for table in "ab")
    assert ours == theirs
