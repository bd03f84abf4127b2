"""What is particular to queries with several bases: their witnesses, ties, merging, time, servers and memory."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY
from engines import ClickHouse, DuckDB
from witnesses import ask, bases_of, witnesses_from

ROWS = """SELECT i AS id, i % 7 AS customer, i * 13 % 90 AS total, ['new', 'paid', 'void'][i % 3 + 1] AS status,
          TIMESTAMP '2026-01-01' + to_hours(i) AS ts FROM range(200) r(i)"""
BY_NAME = """SELECT name, coalesce(s, 0) AS s FROM names
             LEFT JOIN (SELECT customer, SUM(total) AS s FROM t GROUP BY 1) own USING (customer)
             WHERE s IS NULL OR s > (SELECT MIN(total) FROM t WHERE status = 'paid')"""
NAMES = "--table=names=names.csv"


@pytest.fixture
def duck(flowseal):
    engine = DuckDB()
    engine.run(f"CREATE TABLE t AS {ROWS}; COPY t TO 't.parquet'")
    engine.run("CREATE TABLE names AS SELECT i AS customer, 'n' || i AS name FROM range(9) r(i)")
    engine.run("COPY names TO 'names.csv'")
    return engine


def seal(flowseal, query, *options, stream="t.parquet", to="seal", status=0):
    return flowseal("seal", stream, "-q", query, "--dialect", "duckdb", *options, "-o", to, status=status)


def test_each_witness_is_checked_and_named(flowseal, duck):
    seal(flowseal, BY_NAME, NAMES)
    witnesses = witnesses_from(duck, bases_of(flowseal))
    result = ask(duck, BY_NAME, "result.csv")
    flowseal("verify", "seal", result, *witnesses)
    assert "needs 3 witnesses, and has 2" in flowseal("verify", "seal", result, *witnesses[1:], status=2).stderr
    assert "needs 3 witnesses, and has 0" in flowseal("verify", "seal", result, status=2).stderr
    for at in range(3):
        lines = Path(f"witness{at}.csv").read_text().splitlines(keepends=True)
        Path("short.csv").write_text("".join(lines[:-1]))
        given = [*witnesses[:at], "--witness=short.csv", *witnesses[at + 1 :]]
        assert f"witness {at + 1} (short.csv)" in flowseal("verify", "seal", result, *given, status=1).stdout
        flowseal("verify", "seal", *given, "--answer", "answer.csv", status=1)
        assert not Path("answer.csv").exists()


@pytest.mark.parametrize(
    ("query", "bases"),
    [
        ("SELECT status, SUM(total) / SUM(SUM(total)) OVER () FROM t GROUP BY 1", [["status"]]),
        ("SELECT id FROM (SELECT *, rank() OVER (ORDER BY ts) AS r FROM t) WHERE r = 1", [["id", "ts"]]),
        ("SELECT SUM(total) FROM t WHERE customer IN (SELECT MAX(customer) FROM t)", [["customer"], ["customer"]]),
        ("SELECT a.status, SUM(b.total) FROM t a JOIN t b USING (id) GROUP BY 1", [["id", "status"], ["id"]]),
        (
            "WITH s AS (SELECT id, SUM(total) AS v FROM t GROUP BY 1) SELECT id FROM s WHERE v > ALL (SELECT v FROM s)",
            [["id"]],
        ),
    ],
)
def test_each_base_is_as_coarse_as_the_query_allows(flowseal, duck, query, bases):
    seal(flowseal, query)
    keys = [re.search(r"GROUP BY (.*?)( ORDER|$)", base)[1] for base in bases_of(flowseal)]
    assert [sorted(re.findall(r"(\w+)(?:,|$)", own)) for own in keys] == bases


def test_seal_says_which_witness_may_be_large_and_inspect_shows_the_plan(flowseal, duck):
    duck.run(f"COPY ({ROWS.replace('200', '2000')}) TO 't.parquet'")
    notes = seal(flowseal, "SELECT id FROM t WHERE total IN (SELECT total FROM t GROUP BY 1 HAVING COUNT(*) > 22)")
    assert re.findall(r"(witness \d) may be as large as the stream", notes.stderr) == ["witness 1"]
    assert "as large as" in seal(flowseal, "SELECT status, MAX(id) FROM t GROUP BY 1").stderr
    assert "as large as" not in seal(flowseal, "SELECT total, rank() OVER (ORDER BY status) FROM t").stderr
    (query,) = json.loads(flowseal("inspect", "seal", "--format", "json").stdout)["queries"]
    assert query["plan"] == ["window: rank", "  scan the witness"]


TIED = "k,v,seen\na,1,5\na,2,5\nb,3,6\nb,4,7\n"


@pytest.mark.parametrize(
    "query",
    [
        "SELECT k, arg_max(v, seen) AS v FROM t GROUP BY k",
        "SELECT DISTINCT ON (k) k, v FROM t ORDER BY k, seen DESC",
        "SELECT k, v FROM t QUALIFY row_number() OVER (PARTITION BY k ORDER BY seen DESC) = 1",
        "SELECT DISTINCT ON (k) k, first_value(v) OVER (PARTITION BY k ORDER BY seen DESC) AS v FROM t",
    ],
)
def test_a_tie_passes_no_wrong_result_and_accuses_no_right_one(flowseal, query):
    Path("t.csv").write_text(TIED)
    engine = DuckDB()
    engine.load("t", "k text, v int, seen int")
    seal(flowseal, query, stream="t.csv")
    witnesses = witnesses_from(engine, bases_of(flowseal))

    def status_of(rows):
        Path("result.csv").write_text("k,v\n" + rows)
        return subprocess.run([BINARY, "verify", "seal", "result.csv", *witnesses], capture_output=True).returncode

    assert sorted(status_of(f"a,{v}\nb,4\n") for v in (1, 2)) == [0, 2]
    assert 0 not in [status_of(rows) for rows in ["a,1\na,2\nb,4\n", "b,4\n", "a,3\nb,4\n"]]
    if "first_value" not in query:
        assert [status_of(f"a,{v}\nb,3\n") for v in (1, 2)] == [1, 1]


def test_parts_merge_and_their_trusted_table_counts_once(flowseal, duck):
    for part in range(2):
        duck.run(f"COPY (FROM t WHERE id % 2 = {part}) TO 'part{part}.parquet'")
        seal(flowseal, BY_NAME, NAMES, stream=f"part{part}.parquet", to=f"part{part}")
    flowseal("merge", "part0", "part1", "-o", "seal")
    flowseal("verify", "seal", ask(duck, BY_NAME, "result.csv"), *witnesses_from(duck, bases_of(flowseal)))

    duck.run("COPY (FROM names WHERE customer > 0) TO 'names.csv'")
    seal(flowseal, BY_NAME, NAMES, stream="part1.parquet", to="other")
    assert "has other rows" in flowseal("merge", "part0", "other", "-o", "mixed", status=2).stderr


def test_several_queries_keep_their_numbers(flowseal, duck):
    plain = "SELECT status, COUNT(*) AS n FROM t GROUP BY 1"
    seal(flowseal, BY_NAME, "-q", plain, NAMES, "--repair", "5")
    *bases, last = bases_of(flowseal)
    assert last == plain
    results = [ask(duck, BY_NAME, "first.csv"), ask(duck, plain, "second.csv")]
    witnesses = witnesses_from(duck, bases)
    for given, number in [([results[0], *witnesses], 1), ([results[1]], 2), ([results[1], "--query=2"], 2)]:
        assert json.loads(flowseal("verify", "seal", *given, "--format", "json").stdout)["query_number"] == number

    # A further base has a number after those, by which its witness is mended.
    assert "3 (--query 3" in flowseal("inspect", "seal").stdout
    lines = Path("witness2.csv").read_text().splitlines(keepends=True)
    Path("short.csv").write_text("".join(lines[:-1]))
    flowseal("repair", "seal", "short.csv", "--query=3", "-o", "mended.csv")
    flowseal("verify", "seal", results[0], *witnesses[:2], "--witness=mended.csv")


def test_a_server_gives_every_witness_for_a_range_of_time(flowseal, duck, postgres):
    duck.run("COPY t TO 't.csv' (HEADER false); COPY names TO 'plain.csv' (HEADER false)")
    postgres.create("stored", id="int", customer="int", total="int", status="text", ts="time")
    postgres.create("names", customer="int", name="text")
    postgres.insert("stored", Path("t.csv").read_text())
    postgres.insert("names", Path("plain.csv").read_text())
    flowseal("seal", "t.parquet", "-q", BY_NAME, NAMES, "--dialect", "postgres", "--every", "1d", "-o", "seal")
    url = f"{postgres.url}?table=stored"
    days = ["--from", "2026-01-02T00:00:00Z", "--to", "2026-01-04T00:00:00Z"]
    duck.run("DELETE FROM t WHERE ts < '2026-01-02' OR ts >= '2026-01-04'")
    flowseal("verify", "seal", url)
    flowseal("verify", "seal", ask(duck, BY_NAME, "result.csv"), "--witness", url, *days)
    flowseal("verify", "seal", "result.csv", "--witness", url, status=1)
    postgres.run("UPDATE names SET name = 'other' WHERE customer = 8")
    flowseal("verify", "seal", url, *days, status=1)


def test_joins_and_windows_give_the_same_from_temporary_files(flowseal):
    engine = DuckDB()
    engine.run(
        "CREATE TABLE t AS SELECT i, i % 3 AS k, i * 7919 % 1009 AS v FROM range(6000) r(i); COPY t TO 't.parquet'"
    )
    query = """SELECT i, median(i) OVER () AS middle,
               MIN(v) OVER (ORDER BY i ROWS BETWEEN 5 PRECEDING AND 4000 FOLLOWING) AS least,
               lag(v, 3000) OVER (ORDER BY i) AS far, n
               FROM (SELECT k, COUNT(*) AS n FROM t GROUP BY k) counts JOIN t USING (k)"""
    seal(flowseal, query)
    witnesses = witnesses_from(engine, bases_of(flowseal))
    flowseal("verify", "seal", ask(engine, query, "result.csv"), *witnesses, "--max-memory", "1M")


@pytest.mark.parametrize("ending", ["", " ORDER BY hash(i)"])
def test_a_group_with_more_values_than_fit_in_memory(flowseal, ending):
    engine = DuckDB()
    engine.run("CREATE TABLE t AS SELECT least(i, 39990) AS i, i % 2 AS k, 'n' || i // 3 AS s FROM range(40000) r(i)")
    engine.run("COPY t TO 't.parquet'")
    query = "SELECT k, median(i) AS a, mode(i) AS b, SUM(DISTINCT i) AS c, COUNT(DISTINCT s) AS d FROM t GROUP BY k"
    seal(flowseal, query)
    witnesses = witnesses_from(engine, [f"FROM ({base}){ending}" for base in bases_of(flowseal)])
    flowseal("verify", "seal", ask(engine, query, "result.csv"), *witnesses, "--max-memory", "1M")


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("SELECT 1 FROM t WHERE id IN (SELECT id FROM other)", "both be streams"),
        ("SELECT id FROM t WHERE rank() OVER (ORDER BY id) = 1", "cannot stand in this clause"),
        ("SELECT (SELECT id, total FROM t) FROM t", "selects 2 columns"),
        ("SELECT id FROM t UNION SELECT id, total FROM t", "equally many columns"),
        ("SELECT id FROM t UNION SELECT status FROM t", "add a CAST"),
        ("SELECT total, rank() OVER (ORDER BY COUNT(*)) FROM t GROUP BY status", "not grouped by"),
        ("SELECT (SELECT SUM(t.total) FROM t u) FROM t", "belongs to the query around"),
        ("SELECT COUNT(DISTINCT id) OVER (ORDER BY ts) FROM t", "whole partition"),
        ("SELECT lag(total, 1, 0.5) OVER (ORDER BY id) FROM t", "default of lag"),
        ("SELECT rank() OVER w FROM t", "no window is named"),
        ("SELECT 1 FROM t, LATERAL (SELECT MAX(id) FROM t u WHERE u.id < t.id) v", "LATERAL"),
        ("SELECT n FROM t LEFT JOIN generate_series(1, id) g(n) ON true", "join it with a comma"),
        ("SELECT n FROM t, generate_series(1, id) g(n) FULL JOIN t u ON n = u.id", "no right or full join"),
        ("SELECT (SELECT COUNT(*) FROM t u, generate_series(1, u.id + t.id) g(n)) FROM t", 'no table has "t.id"'),
        ("SELECT SUM(id) OVER (ORDER BY ts ROWS 1 PRECEDING EXCLUDE TIES) FROM t", '"EXCLUDE TIES" is not'),
        ("SELECT MAX(gap) FROM (SELECT ts - lag(ts) OVER () AS gap FROM t)", '"ts - lag(ts) OVER ()" gives'),
        ("SELECT nothing, rank() OVER (ORDER BY id) FROM t", 'no column "nothing"'),
    ],
)
def test_what_cannot_be_derived_is_refused_while_sealing(flowseal, duck, query, cause):
    assert cause in seal(flowseal, query, status=2).stderr


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("SELECT id, last_value(v) OVER (ORDER BY id) AS x FROM t", 0),
        ("SELECT id, MAX(COUNT(*)) OVER (ORDER BY id ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING) FROM t GROUP BY id", 0),
        ("SELECT id FROM t WHERE id NOT IN (SELECT v FROM t)", 0),
        ("SELECT id, n FROM t LEFT JOIN (SELECT v AS id, COUNT(*) AS n FROM t GROUP BY v) c USING (id)", 0),
        ("SELECT id FROM t WHERE id < 3 UNION ALL SELECT id FROM t WHERE id > 2 ORDER BY id DESC LIMIT 1", 2),
        ("SELECT id FROM t WHERE id > ALL (SELECT v FROM t)", 2),
        ("SELECT v FROM t EXCEPT SELECT id FROM t WHERE id = 1", 2),
    ],
)
def test_clickhouses_own_meaning_is_followed_or_refused_and_never_wrong(flowseal, query, status):
    Path("t.csv").write_text("id,v\n1,2\n2,\n3,2\n4,\n")
    engine = ClickHouse()
    engine.load("t", "id int, v int")
    result = ask(engine, query, "result.csv")
    flowseal("seal", "t.csv", "-q", query, "-o", "seal")
    flowseal("verify", "seal", result, *witnesses_from(engine, bases_of(flowseal)), status=2)
    flowseal("seal", "t.csv", "-q", query, "--dialect", "clickhouse", "-o", "seal", status=status)
    if status == 0:
        flowseal("verify", "seal", result, *witnesses_from(engine, bases_of(flowseal)))
    engine.session.close()


@pytest.mark.parametrize("options", [[], ["--dialect", "clickhouse"]])
@pytest.mark.parametrize(
    "query",
    [
        "SELECT name, COUNT(*) AS n FROM t LEFT JOIN names USING (customer) GROUP BY name",
        "SELECT status, COUNT(name) AS n FROM t LEFT JOIN names USING (customer) GROUP BY status",
        "SELECT status, MIN(name) AS n FROM t LEFT JOIN names USING (customer) GROUP BY status",
        "SELECT COUNT(*) AS n FROM t LEFT JOIN names USING (customer) WHERE name IS NULL",
        "SELECT name, MIN(COUNT(*)) OVER () AS n FROM t LEFT JOIN names USING (customer) GROUP BY name",
        "SELECT name, COUNT(*) AS join_use_nulls FROM t LEFT JOIN names USING (customer) GROUP BY name",
    ],
)
def test_the_zeros_of_clickhouse_in_a_left_join_are_not_called_wrong(flowseal, duck, query, options):
    duck.run("COPY (FROM names WHERE customer < 5) TO 'names.parquet'")
    engine = ClickHouse()
    for table in ["t", "names"]:
        engine.run(
            f"CREATE OR REPLACE TABLE {table} ENGINE = Memory AS SELECT * FROM file('{Path(table).resolve()}.parquet') "
            "SETTINGS schema_inference_make_columns_nullable = 0"
        )
    for settings, status in [("", 2), (" SETTINGS join_use_nulls = 1", 0)]:
        engine.run("SET join_use_nulls = 0")
        flowseal(
            "seal", "t.parquet", "-q", query + settings, "--table=names=names.parquet", *options, "-o", f"seal{status}"
        )
        witnesses = witnesses_from(engine, bases_of(flowseal, f"seal{status}")) if "MIN" in query else []
        said = flowseal(
            "verify", f"seal{status}", ask(engine, query + settings, "result.csv"), *witnesses, status=status
        )
        assert ("join_use_nulls" in said.stderr) == (status == 2)


def test_a_left_join_that_always_meets_a_row_leaves_no_doubt(flowseal, duck):
    query = "SELECT name, COUNT(*) AS n FROM t LEFT JOIN names USING (customer) GROUP BY name"
    flowseal("seal", "t.parquet", "-q", query, NAMES, "-o", "seal")
    flowseal("verify", "seal", ask(duck, query.replace("SELECT name", "SELECT name || 'x'"), "result.csv"), status=1)
