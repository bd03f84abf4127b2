"""`diff` with a server on each side."""

import pytest


@pytest.fixture
def tables(postgres):
    """Makes the tables a and b, each of one SELECT, and gives their URLs."""

    def make(first, second):
        postgres.run(f"DROP TABLE IF EXISTS a, b; CREATE TABLE a AS SELECT {first}; CREATE TABLE b AS SELECT {second}")
        return f"{postgres.url}?table=a", f"{postgres.url}?table=b"

    return make


def test_sql_for_both_sides_must_not_read_one_table_twice(flowseal, postgres, tables):
    a, b = tables("1 AS id", "2 AS id")
    for sides in [(a, b), (a, postgres.url), (postgres.url, postgres.url), (a, "--exec", "cat >/dev/null; echo id")]:
        assert "--second-query" in flowseal("diff", *sides, "--server-query", "SELECT * FROM b", status=2).stderr


def test_each_side_has_its_own_sql(flowseal, postgres, tables):
    a, _ = tables("1 AS id", "2 AS id")
    for sql, status in [("SELECT * FROM b", 1), ("SELECT id - 1 AS id FROM b", 0)]:
        flowseal("diff", a, postgres.url, "--second-query", sql, status=status)
        flowseal("diff", postgres.url, postgres.url, "--first-query", sql, "--second-query", "TABLE a", status=status)


def test_two_servers_may_be_asked_the_same(flowseal, postgres, clickhouse):
    flowseal("diff", postgres.url, clickhouse.url, "--server-query", "SELECT 1 AS id")


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [
        ("1234567890123456800::bigint", "1234567890123456800::float8", 1),
        ("1234567890123456768::bigint", "1234567890123456800::float8", 0),
        ("1234567890123456800::numeric", "1234567890123456800::float8", 1),
        ("1e23::numeric", "1e23::float8", 0),
        ("0.1::numeric", "0.1::float4", 0),
        ("0.1::float4", "0.1::float8", 1),
        ("0.1::float4", "0.1::float4::float8", 0),
        ("unnest(ARRAY[1.1, 1.10, 2.125])", "unnest(ARRAY[1.1, 1.1, 2.125])", 0),
        ("'NULL'::text", "NULL::jsonb", 1),
        ("''::text", "NULL::int[]", 1),
        ("ARRAY['null'::jsonb]", "ARRAY[NULL::jsonb]", 1),
        ("ARRAY[1]", """'["1"]'::jsonb""", 1),
        ("ARRAY[1]", "'[1.0]'::jsonb", 0),
        ("'10.0.0.1'::inet", "'::ffff:10.0.0.1'::inet", 1),
    ],
)
def test_values_are_compared_as_their_types_have_them(flowseal, tables, first, second, status):
    flowseal("diff", *tables(f"{first} AS x", f"{second} AS x"), status=status)
