"""A column keeps the meaning of the type that its file or its server declares."""

from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

# As addresses they rise, and as text they do not.
HOSTS = ["9.0.0.1", "10.0.0.5", "10.0.0.10", "100.0.0.1", "::1", "2001:db8::1", None]
COUNT = "SELECT COUNT(*) AS n FROM t WHERE {}".format
BY = "SELECT {} AS g, COUNT(*) AS n FROM t GROUP BY 1".format


def write(**columns):
    pq.write_table(pa.table(columns), "t.parquet")


def answer(sql, name):
    duckdb.connect().execute(f"CREATE VIEW t AS FROM 't.parquet'; COPY ({sql}) TO '{name}'")
    return name


def verify_duckdbs_answer(flowseal, sql):
    flowseal("seal", "t.parquet", "-q", sql, "-o", "seal")
    witness = answer(flowseal("inspect", "seal", "--server-query").stdout, "witness.csv")
    flowseal("verify", "seal", answer(sql, "result.csv"), "--witness", witness)
    return witness


@pytest.mark.parametrize(
    "sql",
    [
        *map(COUNT, ["host > '10.0.0.5'", "host BETWEEN '1' AND '2'", "host < peer", "coalesce(host, peer) >= '2'"]),
        *map(COUNT, ["host = '::ffff:10.0.0.5'", "host IN ('0::1', 'none', '9.0.0.1')", "host LIKE '10.%'"]),
        *map(COUNT, ["host = peer", "host <> proto", "proto = 'TCP'", "proto > 'gre'"]),
        *map(BY, ["proto", "least(host, peer)", "coalesce(host, 'none')", "nullif(host, '0::1')"]),
    ],
)
def test_declared_text_compares_as_text(flowseal, sql):
    write(host=HOSTS, peer=HOSTS[::-1], proto=["tcp", "udp", "gre", "6", "tcp", "17", None])
    verify_duckdbs_answer(flowseal, sql)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT MIN(host) AS host FROM t",
        "SELECT host FROM t ORDER BY host LIMIT 1",
        "SELECT host FROM t GROUP BY host HAVING host < '10.0.0.5'",
        "SELECT host FROM t GROUP BY host HAVING host LIKE '%10'",
        "SELECT MIN(coalesce(host, '8.0.0.1')) AS host FROM t",
        "SELECT MIN(g) AS host FROM (SELECT host AS g, COUNT(*) FROM t GROUP BY 1) AS counted",
    ],
)
def test_a_key_of_declared_text_sorts_as_text(flowseal, sql):
    write(host=HOSTS[:3])
    witness = verify_duckdbs_answer(flowseal, sql)
    flowseal("verify", "seal", "-", "--witness", witness, input="host\n9.0.0.1\n", status=1)


def test_canonical_addresses_are_sealed_as_in_a_text_file(flowseal):
    write(host=HOSTS)
    sql = "SELECT host, prefix(host, 8), COUNT(host) FROM t WHERE host <> '::1' OR host <<= '10.0.0.0/8' GROUP BY 1, 2"
    for stream in ["t.parquet", answer("FROM t", "t.csv")]:
        flowseal("seal", stream, "-q", sql, "-o", f"{stream}.seal")
    flowseal("diff", "t.parquet.seal", "t.csv.seal")


@pytest.mark.parametrize(("name", "text", "other"), [("proto", "tcp", "6"), ("host", "::ffff:10.0.0.1", "10.0.0.1")])
def test_another_spelling_is_another_key(flowseal, name, text, other):
    write(**{name: [text]})
    verify_duckdbs_answer(flowseal, BY(name))
    flowseal("verify", "seal", "-", input=f"g,n\n{other},1\n", status=1)


@pytest.mark.parametrize(("name", "first", "later"), [("proto", 6, "tcp"), ("host", "10.0.0.1", "2001:DB8::1")])
def test_a_later_file_keeps_its_text(flowseal, name, first, later):
    pq.write_table(pa.table({name: [first]}), "first.parquet")
    write(**{name: [later]})
    done = flowseal("seal", "first.parquet", "t.parquet", "-q", BY(name), "-o", "seal", status=2)
    assert f"CAST({name} AS TEXT)" in done.stderr


def test_whole_floats_divide_as_floats(flowseal):
    write(v=[1.0, 2.0, 3.0])
    verify_duckdbs_answer(flowseal, BY("v / 2"))


@pytest.fixture
def served(postgres):
    postgres.run("DROP TABLE IF EXISTS t; DROP TYPE IF EXISTS level; CREATE TYPE level AS ENUM ('low', 'high')")
    postgres.create("t", level="level", country="char(2)", code="char(3)", span="interval", ip="inet", price="numeric")
    postgres.insert("t", "low,DE,a,1 day,9.0.0.1,1.1\nhigh,FR,abc,24:00:00,10.0.0.1,1.10\n")
    return postgres


@pytest.mark.parametrize(
    ("sql", "remedy"),
    [
        (COUNT("level > 'low'"), "rank it with CASE"),
        ("SELECT MAX(level) FROM t", "rank it with CASE"),
        (BY("level") + " ORDER BY 1 LIMIT 1", "rank it with CASE"),
        (BY("level") + " HAVING level > 'low'", "rank it with CASE"),
        (COUNT("code = 'a'"), "--trim"),
        (BY("length(code)"), "--trim"),
        (BY("code::text"), "--trim"),
        (COUNT("span = '1 day'"), "--server-query"),
        *[
            (sql, None)
            for sql in map(COUNT, ["level = 'low'", "level::text > 'i'", "country = 'DE'", "ip < '10.0.0.0'"])
        ],
        *[(sql, None) for sql in [BY("code"), BY("price"), BY("level") + " ORDER BY 2 LIMIT 2"]],
    ],
)
def test_a_servers_own_comparison_is_followed_or_refused(flowseal, served, sql, remedy):
    done = flowseal("seal", served.url, "-q", sql, "--dialect", "postgres", "-o", "seal", status=2 if remedy else 0)
    if remedy:
        assert remedy in done.stderr
    else:
        Path("result.csv").write_text(served.run(f"COPY ({sql}) TO STDOUT (FORMAT csv, HEADER)").stdout)
        flowseal("verify", "seal", "result.csv", "--witness", served.url)
