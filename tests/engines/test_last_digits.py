"""Forms whose last digits, or whose type, are the engine's own. Its result is never called wrong; a false one is."""

import dataclasses
import datetime as dt
import random
import re
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from test_random_queries import Case, judge, run, session  # noqa: F401

RIGHT = {"verified"}
NOT_WRONG = {"verified", "undecided"}


def table():
    chance = random.Random(7)
    rows = range(48)
    start = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
    moments = [start + dt.timedelta(microseconds=chance.randrange(10**13)) for _ in rows]
    return pa.table(
        {
            "k": pa.array([row // 2 for row in rows], pa.int32()),
            "f": pa.array([chance.uniform(-1, 1) * 10 ** (row % 3) for row in rows], pa.float32()),
            # Each of these lies halfway between two spellings of 16 digits.
            "x": pa.array([527 + (2 * row + 8241) / 2**14 for row in rows]),
            "d": pa.array([Decimal(chance.randrange(100, 9999)) / 100 for _ in rows], pa.decimal128(12, 2)),
            "due": pa.array([moment.date() for moment in moments]),
            "ts": pa.array([moment.replace(microsecond=500_000, tzinfo=None) for moment in moments]),
            "tz": pa.array(moments, pa.timestamp("us", "UTC")),
            "e": pa.array([Decimal(chance.randrange(-(10**7), 10**7)) / 10**4 for _ in rows], pa.decimal128(20, 4)),
            "big": pa.array([chance.randrange(-(1 << 34), 1 << 34) for _ in rows]),
            # Each of these lies just beside a half of its first digit after the point.
            "y": pa.array([(10 * row + 5) / 100 for row in rows]),
        }
    )


def by_group(value):
    return f"SELECT k, {value} AS c FROM t GROUP BY k"


def as_key(value):
    return f"SELECT {value} AS c, COUNT(*) AS n FROM t GROUP BY 1"


def outcome_of(engine, sql, options, write=pq.write_table):
    write(table(), "stream")
    engine.load(table())
    case = Case("", sql, engine.ask(sql, "result"))
    judge(engine, [case], options)
    return case


@pytest.mark.parametrize(
    ("dialect", "sql", "outcomes"),
    [
        ("postgres", by_group("greatest(SUM(f), MIN(f))"), RIGHT),
        ("postgres", by_group("least(MIN(f), SUM(f))"), RIGHT),
        # These round to 0 and to -0.
        ("clickhouse", "SELECT uniqExact(round(f / 1000)) AS c FROM t", NOT_WRONG),
        ("clickhouse", "SELECT uniqExact(round(f / 1000)) AS c, MIN(d) AS least FROM t", NOT_WRONG),
        ("clickhouse", "SELECT MIN(d) AS least, COUNT(DISTINCT round(f / 1000)) AS c FROM t", NOT_WRONG),
        ("postgres", by_group("MIN(f) / 8 * (SUM(f) + MIN(CAST(d * 100000 AS REAL)))"), RIGHT),
        ("postgres", by_group("greatest(SUM(DISTINCT f), MIN(f))"), RIGHT),
        ("duckdb", by_group("greatest(AVG(-x / 7), stddev_pop(nullif(k, k)))"), RIGHT),
        ("postgres", as_key("CAST(x AS TEXT)"), RIGHT),
        ("postgres", as_key("CAST(CAST(131072 + k / 8.0 AS REAL) AS TEXT)"), RIGHT),
        ("duckdb", as_key("CAST(x AS TEXT)"), RIGHT),
        ("duckdb", as_key("CAST(CAST(131072 + k / 8 AS REAL) AS TEXT)"), NOT_WRONG),
        ("clickhouse", as_key("toString(x)"), RIGHT),
        ("clickhouse", as_key("round(CAST(y AS Float32), 1)"), RIGHT),
        ("clickhouse", as_key("floor(CAST(d AS Float32), 2)"), RIGHT),
        ("clickhouse", by_group("round(CAST(MAX(y) AS Float32), 1)"), RIGHT),
        ("duckdb", as_key("abs(f) - extract(epoch FROM tz)"), NOT_WRONG),
        ("duckdb", as_key("x * epoch(tz)"), NOT_WRONG),
        ("postgres", as_key("abs(f) + floor(f)"), RIGHT),
        ("postgres", by_group("CAST(MIN(due - INTERVAL '3' DAY) AS TEXT)"), RIGHT),
        ("duckdb", by_group("CAST(MAX(due + INTERVAL 1 MONTH) AS TEXT)"), RIGHT),
        ("postgres", by_group("MIN(CAST(k AS CHAR(3))) || 'x'"), NOT_WRONG),
        ("clickhouse", by_group("100 / SUM(trunc(d, 1))"), RIGHT),
        ("clickhouse", by_group("SUM(trunc(d, 1)) / 7"), RIGHT),
        ("mysql", "SELECT CAST(AVG(e) AS DOUBLE) AS c, AVG(big % 7) * 1e0 AS d FROM t WHERE k < 21", RIGHT),
        ("mysql", by_group("stddev(big) AS own, stddev_samp(big)"), RIGHT),
        ("mysql", "SELECT k % 8 AS k, CAST(AVG(e) AS DOUBLE) AS c FROM t GROUP BY 1", RIGHT),
    ],
)
def test_an_engines_own_result_is_not_wrong(session, dialect, sql, outcomes):  # noqa: F811
    named = outcome_of(session, sql, ["--dialect", dialect])
    assert named.outcome in outcomes, named.message
    unnamed = outcome_of(session, sql, [])
    assert unnamed.outcome in NOT_WRONG, unnamed.message


# For each engine, the forms that have its meaning, and those that may be left in doubt.
FORMS = {
    "duckdb": (
        [
            as_key("round(y, 1)"),
            as_key("to_timestamp(1774735200 + y / 7)"),
            by_group("least(SUM(d), MAX(e))"),
            as_key("coalesce(e, CAST(d AS DECIMAL(37, 2)))"),
            as_key("coalesce(e, d * big * 3)"),
        ],
        [
            as_key("second(to_timestamp(epoch_ms(tz)))"),
            as_key("CAST(k - 9 AS TINYINT) >> 30"),
            by_group("coalesce(MAX(e), SUM(big) * MIN(d))"),
            by_group("power(AVG(y * 12345678), 2) % 4"),
        ],
    ),
    "postgres": (
        [as_key("to_timestamp(1774735200 + y / 7)"), by_group("covar_pop(abs(big), 19.99)")],
        [as_key("extract(second FROM to_timestamp(abs(big) * 300))")],
    ),
    "clickhouse": (
        [
            by_group("median(d) / 7"),
            by_group("sumIf(coalesce(big, 1), k > 5) + 1"),
            by_group("toStartOfDay(MIN(greatest(toTimeZone(tz, 'Asia/Kolkata'), toDateTime(ts))))"),
            as_key("least(toTimeZone(tz, 'Asia/Kolkata'), toStartOfMonth(due))"),
        ],
        [
            by_group("median(e) % 8"),
            by_group("CAST(SUM(big) AS UInt64)"),
            by_group("sumIf(coalesce(big, 1), k > 5) + 1 AS plain, sumIf(big, k > 9)"),
            by_group("minIf(coalesce(big, 1), k > 5) AS plain, maxIf(big, k > 9)"),
            by_group("SUM(DISTINCT toUInt64(big))"),
            as_key("CASE WHEN k > 3 THEN d ELSE 2.0 END / 8"),
        ],
    ),
    "spark": (
        [
            as_key("floor(f) - extract(second FROM tz)"),
            as_key("CAST(ceil(x) AS STRING)"),
            as_key("ceil(y * 2, 1) / 7"),
            by_group("floor(SUM(x)) - MIN(d)"),
        ],
        [as_key("lower(upper(concat('ß', CAST(k AS STRING))))")],
    ),
    "mysql": (
        [as_key("CAST(big AS UNSIGNED)"), as_key("floor(x / 10) * 10")],
        [
            by_group("SUM(big) + CAST(SUM(big) AS UNSIGNED)"),
            as_key("CAST(coalesce(big, big | 0) AS UNSIGNED)"),
            as_key("round(y, 2) * 7"),
            by_group("CAST(SUM(big) AS UNSIGNED)"),
            by_group("CAST(SUM(big | 0) AS DECIMAL(18, 2))"),
            as_key("(big | 1) / d % 2"),
            as_key("floor(x) - d"),
            as_key("d / round(x)"),
            as_key("coalesce(round(x, 1), d) * 0.1"),
            as_key("CAST(round(x, 1) + 0.5 AS CHAR)"),
            as_key("CAST(x / 1e12 AS CHAR)"),
        ],
    ),
}


@pytest.mark.parametrize("dialect", FORMS)
def test_a_type_that_an_engine_gives_a_value_makes_no_result_wrong(session, dialect):  # noqa: F811
    pq.write_table(table(), "stream")
    session.load(table())
    meant, doubted = FORMS[dialect]
    named = [Case("", sql, session.ask(sql, f"result{at}")) for at, sql in enumerate(meant + doubted)]
    unnamed = [dataclasses.replace(case) for case in named]
    judge(session, named, ["--dialect", dialect])
    judge(session, unnamed, [])
    assert [case for case in named if case.outcome not in (RIGHT if case.sql in meant else NOT_WRONG)] == []
    assert [case for case in unnamed if case.outcome not in NOT_WRONG] == []


@pytest.mark.parametrize(
    ("dialect", "sql"),
    [
        ("postgres", by_group("MIN(sqrt(d * 1000))")),
        ("postgres", by_group("CAST(MIN(tz) AS TEXT)")),
        ("duckdb", by_group("CAST(MIN(tz) AS TEXT)")),
        ("clickhouse", by_group("toString(MIN(ts))")),
        ("mysql", by_group("MIN(d) / SUM(e / d)")),
        ("mysql", by_group("SUM(e / d)")),
        ("postgres", as_key("d / 4 * 19.99")),
    ],
)
def test_a_type_that_text_does_not_declare_makes_no_result_wrong(session, dialect, sql):  # noqa: F811
    case = outcome_of(session, sql, ["--dialect", dialect], pyarrow.csv.write_csv)
    assert case.outcome in NOT_WRONG, case.message


@pytest.mark.parametrize("dialect", ["postgres", "duckdb"])
def test_days_that_the_server_has_as_an_interval_are_not_wrong(session, dialect):  # noqa: F811
    for sql in [
        by_group("CAST(MIN(due) - MIN(due - INTERVAL '3' DAY) AS TEXT)"),
        as_key("CAST(due - (due - INTERVAL '3' DAY) AS TEXT)"),
    ]:
        case = outcome_of(session, sql, [])
        assert case.outcome == "undecided", case.message


@pytest.mark.parametrize(
    ("dialect", "sql", "options"),
    [
        ("postgres", by_group("greatest(SUM(f), MIN(f))"), ["--dialect=postgres"]),
        ("postgres", by_group("SUM(f) + MIN(f)"), []),
        ("postgres", by_group("CAST(MIN(due - INTERVAL '3' DAY) AS TEXT)"), []),
        ("clickhouse", by_group("100 / SUM(trunc(d, 1))"), []),
    ],
)
def test_a_result_that_no_meaning_explains_stays_wrong(session, dialect, sql, options):  # noqa: F811
    result = Path(outcome_of(session, sql, options).result)
    result.write_text(re.sub(r"(?m)^0,(-?)", r"0,\g<1>1", result.read_text()))
    verdict = run("verify", "seal", result, "--witness", "witness0.csv")
    assert verdict.returncode == 1, verdict.stdout + verdict.stderr


def status_of(engine, sql, options, change=None):
    """The exit status and the message for the engine's own result, or for what `change` makes of its text."""
    sealing = run("seal", "stream", "-o", "seal", "--threads=1", "-q", sql, *options)
    assert sealing.returncode == 0, sealing.stderr
    bases = run("inspect", "seal", "--server-query").stdout.splitlines()
    witnesses = [f"--witness={engine.ask(base.removesuffix(';'), f'witness{at}')}" for at, base in enumerate(bases)]
    result = Path(engine.ask(sql, "result"))
    if change:
        result.write_text(change(result.read_text()))
    verdict = run("verify", "seal", result, *witnesses, "--threads=1")
    return verdict.returncode, f"{sql}\n{verdict.stdout}{verdict.stderr}"


@pytest.fixture
def loaded(session):  # noqa: F811
    pq.write_table(table(), "stream")
    session.load(table())
    return session


def with_last_value_changed(text):
    return re.sub(r"[^,\n]*\n$", "0.77\n" if "." in text else "77\n", text)


CORRELATED = "SELECT k, (SELECT {} FROM t b WHERE b.k = a.k AND b.d > 60) AS c FROM t a ORDER BY k"


@pytest.mark.parametrize("dialect", ["clickhouse"])
@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        (as_key("CASE WHEN k > 3 THEN ts ELSE TIMESTAMP '9999-12-31 00:00:00' END"), "cannot hold"),
        (as_key("if(k > 3, due, toDate('1900-01-01'))"), "cannot hold"),
        (as_key("CAST(due - INTERVAL 70 YEAR AS DATE)"), "cannot hold"),
        (as_key("toDate(due) + INTERVAL 200 YEAR"), "cannot hold"),
        (as_key("date_trunc('week', toDateTime(k * 20000))"), "cannot hold"),
        (by_group("year(toDate(MAX(due)) - INTERVAL 60 YEAR)"), "cannot hold"),
        (by_group("SUM(dateDiff('day', due, DATE '2026-01-01' - INTERVAL 90 YEAR))"), "cannot hold"),
        (by_group("greatest(MAX(due), DATE '2999-12-31')"), "cannot hold"),
        (CORRELATED.format("COUNT(*)"), "meets no rows"),
        (CORRELATED.format("coalesce(SUM(big), 0)"), "meets no rows"),
        (f"SELECT COUNT(*) AS n FROM ({CORRELATED.format('COUNT(*)')}) own WHERE c = 0", "meets no rows"),
    ],
)
def test_a_value_that_the_server_changes_is_undecided(loaded, dialect, sql, reason):
    status, said = status_of(loaded, sql, ["--dialect", dialect])
    assert status == 2 and reason in said, said
    status, said = status_of(loaded, sql, [])
    assert status == 2 and "undecided" in said, said


QUOTIENTS = "WITH a AS (SELECT k % 7 AS k, AVG(d) AS x, SUM(k) / COUNT(*) AS y FROM t GROUP BY 1)"


@pytest.mark.parametrize(
    ("dialect", "sql"),
    [
        ("mysql", f"{QUOTIENTS} SELECT k, y * 100 AS c FROM a"),
        ("mysql", f"{QUOTIENTS} SELECT SUM(y) AS y, AVG(x) AS x FROM a"),
        ("mysql", "SELECT k, (d - AVG(d) OVER w) / stddev_samp(d) OVER w AS c FROM t WINDOW w AS (PARTITION BY k % 7)"),
        ("mysql", by_group("percent_rank() OVER (ORDER BY k)")),
        ("mysql", by_group("cume_dist() OVER (ORDER BY k) * 0.01")),
        ("mysql", by_group("cume_dist() OVER (ORDER BY nullif(k, 9))")),
        ("mysql", as_key("extract(week FROM due)")),
        ("mysql", as_key("extract(microsecond FROM ts)")),
        ("clickhouse", as_key("extract(microsecond FROM ts)")),
        ("clickhouse", f"SELECT k, coalesce(c, 0) AS c FROM ({CORRELATED.format('COUNT(*)')}) own"),
    ],
)
def test_the_servers_own_digits_are_right_and_others_are_wrong(loaded, dialect, sql):
    for options, change, statuses in [
        (["--dialect", dialect], None, {0}),
        ([], None, {0, 2}),
        (["--dialect", dialect], with_last_value_changed, {1}),
    ]:
        status, said = status_of(loaded, sql, options, change)
        assert status in statuses, said


FULL_JOIN = """WITH a AS (SELECT k, COUNT(*) AS x FROM t WHERE d > 60 GROUP BY k),
               b AS (SELECT k, COUNT(*) AS y FROM t WHERE d < 30 GROUP BY k)
               SELECT k, x, y FROM a FULL JOIN b USING (k)"""


@pytest.mark.parametrize(
    ("dialect", "sql"),
    [
        ("clickhouse", "SELECT k, COUNT(*) AS n FROM t WHERE due < DATE '9999-12-31' GROUP BY k"),
        ("clickhouse", by_group("SUM(dateDiff('day', toDate(ts), due + INTERVAL 9 YEAR))")),
        ("clickhouse", CORRELATED.format("COUNT(*)")),
        ("duckdb", FULL_JOIN),
    ],
)
def test_a_doubt_explains_no_other_difference(loaded, dialect, sql):
    for options in [["--dialect", dialect], []]:
        status, said = status_of(loaded, sql, options, with_last_value_changed)
        assert status == 1, said


@pytest.mark.parametrize("dialect", ["mysql"])
def test_a_full_join_that_the_server_takes_for_an_inner_one_is_not_wrong(loaded):
    sealing = run("seal", "stream", "-o", "seal", "-q", FULL_JOIN, "--dialect=mysql")
    assert sealing.returncode == 2 and "MySQL has no FULL JOIN" in sealing.stderr
    status, said = status_of(loaded, FULL_JOIN, [])
    assert status == 2 and "another meaning in mysql" in said, said


@pytest.mark.parametrize("dialect", ["mysql"])
def test_no_dialect_is_advised_while_the_engine_is_unknown(loaded):
    # Spark rounds this mean in the same way.
    status, said = status_of(loaded, "SELECT k % 8 AS k, AVG(e) AS c FROM t GROUP BY 1", [])
    assert status == 2 and "seal with the server's --dialect" in said, said
