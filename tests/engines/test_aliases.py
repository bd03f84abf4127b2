"""An alias that has a column's name hides that column in ClickHouse, and in no other engine."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_random_queries import Case, judge, run, session  # noqa: F401

TABLE = pa.table({"id": [1, 2, 3, 4], "qty": [1, 2, None, 5], "price": [3, 4, 5, 6]})
# flowseal has ClickHouse's meaning for these.
MEANT = [
    "SELECT id, qty + 1 AS qty FROM t WHERE qty > 1",
    "SELECT id, price * 100 AS price, price * qty AS total FROM t",
    "SELECT id, coalesce(qty, 0) AS qty, COUNT(qty) OVER (ORDER BY id) AS seen FROM t",
    "SELECT id, -price AS price FROM t ORDER BY price + 0 LIMIT 2",
    "WITH s AS (SELECT id, coalesce(qty, 0) AS qty FROM t WHERE qty IS NULL) SELECT COUNT(*) AS n FROM s",
]
DOUBTED = [
    "SELECT id, price * qty AS total, price * 100 AS price FROM t",
    "SELECT price % 2 AS price, SUM(price) AS total FROM t GROUP BY 1",
]
# No engine can take the name for the other thing.
PLAIN = [
    "SELECT id, qty + 1 AS qty FROM t ORDER BY qty, id",
    "SELECT id, qty + 1 AS more FROM t WHERE more > 2",
    "SELECT id, SUM(price) AS price FROM t GROUP BY id HAVING price > 3",
]


def cases_of(engine, queries, options):
    pq.write_table(TABLE, "stream")
    engine.load(TABLE)
    cases = [Case("", sql, engine.ask(sql, f"result{at}")) for at, sql in enumerate(queries)]
    judge(engine, cases, options)
    return cases


@pytest.mark.parametrize("dialect", ["clickhouse"])
def test_clickhouses_own_result_is_not_wrong(session, dialect):  # noqa: F811
    named = cases_of(session, MEANT + DOUBTED, ["--dialect", dialect])
    assert [case.outcome for case in named] == ["verified"] * len(MEANT) + ["undecided"] * len(DOUBTED)
    unnamed = cases_of(session, MEANT + DOUBTED, [])
    assert [case for case in unnamed if case.outcome != "undecided" or "is also a column" not in case.message] == []


@pytest.mark.parametrize("dialect", ["duckdb"])
@pytest.mark.parametrize("sql", MEANT[:2] + PLAIN)
def test_only_a_name_with_two_meanings_excuses_a_result(session, dialect, sql):  # noqa: F811
    [case] = cases_of(session, [sql], [])
    assert case.outcome == "verified", case.message
    lines = Path(case.result).read_text().splitlines()
    Path("short.csv").write_text("".join(f"{line}\n" for line in lines[:-1]))
    witness = ["--witness", "witness0.csv"] if Path("witness0.csv").exists() else []
    assert run("verify", "seal", "short.csv", *witness).returncode == (1 if sql in PLAIN else 2)
    assert run("verify", "seal", "short.csv", *witness, "--dialect", dialect).returncode == 1
