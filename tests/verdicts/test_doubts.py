"""What flowseal assumed of a query makes a difference undecided, but only where it could explain that difference."""

import datetime as dt
import json
import subprocess
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import BINARY

ROWS = "k,v,s,price\na,4,x,1.50\na,7,Straße,2.25\nb,2,y,0.10\n"
HALVES = "SELECT k, COUNT(*) AS n, SUM(v / 2) AS half, SUM(v) AS whole FROM t GROUP BY k"


def seal(flowseal, sql, *options, rows=ROWS, name="seal"):
    Path("t.csv").write_text(rows)
    flowseal("seal", "t.csv", "-o", name, "-q", sql, *options)


def verify(flowseal, result, status, *options):
    done = flowseal("verify", "seal", "-", *options, input=result, status=status)
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("result", "status"),
    [
        ("a,2,5,11\nb,1,1,2\n", 0),
        ("a,2,6,11\nb,1,1,2\n", 2),
        ("a,2,5.5,11\nb,1,1,2\n", 2),
        # No meaning of `/` changes the other aggregates, in their totals or in their groups.
        ("a,3,6,11\nb,1,1,2\n", 1),
        ("a,2,6,10\nb,1,1,3\n", 1),
    ],
)
def test_a_sum_explains_only_itself(flowseal, result, status):
    seal(flowseal, HALVES)
    assert ('"v / 2" has another meaning' in verify(flowseal, f"k,n,half,whole\n{result}", status)) == (status == 2)


def test_a_form_that_met_no_disputed_value_explains_nothing(flowseal):
    seal(flowseal, HALVES, rows=ROWS.replace("7", "8"))
    verify(flowseal, "k,n,half,whole\na,2,7,12\nb,1,1,2\n", 1)
    seal(flowseal, HALVES.replace("GROUP", "WHERE v < 5 GROUP"))
    verify(flowseal, "k,n,half,whole\na,1,3,4\nb,1,1,2\n", 1)


def test_a_key_explains_no_grand_total(flowseal):
    seal(flowseal, "SELECT upper(s) AS u, COUNT(*) AS n FROM t GROUP BY 1")
    assert '"upper(s)"' in verify(flowseal, "u,n\nX,1\nSTRASSE,1\nY,1\n", 2)
    verify(flowseal, "u,n\nX,1\nSTRASSE,2\nY,1\n", 1)


def test_a_condition_explains_any_total(flowseal):
    seal(flowseal, "SELECT COUNT(*) AS n FROM t WHERE v > 0 AND length(s) > 6")
    assert '"length(s) > 6"' in verify(flowseal, "n\n1\n", 2)
    seal(flowseal, "SELECT COUNT(*) AS n FROM t WHERE length(s) > 3")
    verify(flowseal, "n\n2\n", 1)


def test_a_condition_is_watched_in_the_pages_that_it_would_skip(flowseal):
    pq.write_table(pa.table({"v": [3] * 5000 + [9] * 5000}), "t.parquet", row_group_size=5000)
    flowseal("seal", "t.parquet", "-o", "seal", "-q", "SELECT COUNT(*) AS n FROM t WHERE v < 7 / 2")
    verify(flowseal, "n\n5000\n", 2)


def test_naming_the_engine_leaves_only_its_own_meanings(flowseal):
    seal(flowseal, HALVES)
    result = "k,n,half,whole\na,2,6,11\nb,1,1,2\n"
    verify(flowseal, result, 1, "--dialect=postgres")
    assert "seal with --dialect spark" in verify(flowseal, result, 2, "--dialect=spark")
    seal(flowseal, HALVES, "--dialect=postgres")
    verify(flowseal, result, 1)


def test_a_doubt_of_one_part_holds_for_the_whole(flowseal):
    seal(flowseal, HALVES, rows="k,v\na,4\n", name="even")
    seal(flowseal, HALVES, rows="k,v\na,7\n", name="odd")
    flowseal("merge", "even", "odd", "-o", "seal")
    verify(flowseal, "k,n,half,whole\na,2,6,11\n", 2)


@pytest.mark.parametrize(("mean", "status"), [("5", 0), ("5.5", 2), ("6", 1)])
def test_an_answer_is_undecided_only_if_it_is_another_engines(flowseal, mean, status):
    seal(flowseal, "SELECT k, SUM(v) / COUNT(*) AS mean FROM t WHERE k = 'a' GROUP BY k")
    Path("witness.csv").write_text("a,2,2,11\n")
    output = verify(flowseal, f"k,mean\na,{mean}\n", status, "--witness=witness.csv")
    assert ('"SUM(v) / COUNT(*)" has another meaning' in output) == (status == 2)


def test_a_meaning_whose_answer_cannot_be_computed_is_not_ruled_out(flowseal):
    # DuckDB keeps the half, and so has the year 11000, which is past flowseal's calendar.
    year = "2000 + CAST((SUM(v) / 2 * 2 - 10) * 9000 AS INT)"
    seal(flowseal, f"SELECT k, year(make_date({year}, 1, 1)) AS y FROM t WHERE k = 'a' GROUP BY k")
    Path("witness.csv").write_text("a,2,2,11\n")
    verify(flowseal, "k,y\na,2000\n", 0, "--witness=witness.csv")
    assert "cannot compute that answer" in verify(flowseal, "k,y\na,11000\n", 2, "--witness=witness.csv")


@pytest.mark.parametrize(
    ("dialect", "reason"), [([], "has another meaning in clickhouse"), (["--dialect=clickhouse"], "and then wraps")]
)
def test_a_doubt_gives_the_reason_that_the_rows_have_met(flowseal, dialect, reason):
    pq.write_table(pa.table({"x": [0.5, 1.5], "v": [3, 300]}), "t.parquet")
    value = "CAST(MAX(x) * 200 AS UInt8)" if dialect else "log(MAX(x) + 98.5)"
    flowseal("seal", "t.parquet", "-o", "seal", *dialect, "-q", f"SELECT MIN(x) AS least, {value} AS c FROM t")
    Path("witness.csv").write_text("0.5,1\n1.5,1\n")
    result = "least,c\n0.5,255\n" if dialect else "least,c\n0.5,4.605170185988092\n"
    said = verify(flowseal, result, 2, "--witness=witness.csv", "--dialect=clickhouse")
    assert reason in said
    assert "NaN" not in said


@pytest.mark.parametrize(("rows", "status"), [(3, 2), (4, 1)])
def test_an_undecided_result_does_not_keep_the_others_from_their_verdicts(flowseal, rows, status):
    seal(flowseal, "SELECT SUM(v / 2) AS half FROM t", "-q", "SELECT COUNT(*) AS n FROM t")
    Path("half.csv").write_text("half\n7\n")
    Path("rows.csv").write_text(f"n\n{rows}\n")
    done = flowseal("verify", "seal", "half.csv", "rows.csv", "--format=json", status=status)
    first, second = map(json.loads, done.stdout.splitlines())
    assert first["verdict"] == "undecided"
    assert first["error"].endswith("(query 1)")
    assert second["ok"] == (rows == 3)


def test_a_padded_text_stays_one_under_any_collation(flowseal):
    sql = "SELECT MIN(CAST(k AS CHAR(3))) || 'x' AS c FROM t"
    seal(flowseal, sql, "--dialect=postgres", "--collation=en_US.UTF-8")
    Path("witness.csv").write_text('key_1,row_count\n"a  ",2\n"b  ",1\n')
    assert "padded" in verify(flowseal, "c\nax\n", 2, "--witness=witness.csv")


def test_a_type_that_nothing_declares_is_a_doubt_under_a_dialect_too(flowseal):
    sql = "SELECT {} / 4 AS part, COUNT(*) AS n FROM t GROUP BY 1"
    seal(flowseal, sql.format("price"), "--dialect=clickhouse")
    verify(flowseal, "part,n\n0.375,1\n0.5625,1\n0.025,1\n", 0)
    assert "CAST the column" in verify(flowseal, "part,n\n0.37,1\n0.56,1\n0.02,1\n", 2)
    seal(flowseal, sql.format("CAST(price AS Decimal(9, 2))"), "--dialect=clickhouse")
    verify(flowseal, "part,n\n0.37,1\n0.56,1\n0.02,1\n", 0)
    verify(flowseal, "part,n\n0.38,1\n0.56,1\n0.02,1\n", 1)


@pytest.mark.parametrize(("offset", "shifted"), [("", "11:00"), ("Z", "13:00")])
def test_a_text_files_offsets_say_whether_its_times_have_a_zone(flowseal, offset, shifted):
    sql = "SELECT ts AT TIME ZONE 'Europe/Berlin' AS t, COUNT(*) AS n FROM t GROUP BY 1"
    seal(flowseal, sql, "--dialect=duckdb", rows=f"ts\n2026-01-01 12:00:00{offset}\n")
    for time in ["11:00", "13:00"]:
        verify(flowseal, f"t,n\n2026-01-01 {time}:00,1\n", 0 if time == shifted else 2)


@pytest.mark.parametrize(("value", "status"), [(-9, 2), (9, 1)])
def test_a_cast_of_a_sum_is_a_doubt_only_if_a_total_could_pass_its_type(flowseal, value, status):
    sql = "SELECT k, CAST(SUM(v) AS UNSIGNED) AS total FROM t GROUP BY k"
    seal(flowseal, sql, "--dialect=mysql", rows=f"k,v\na,4\nb,{value}\n")
    verify(flowseal, "k,total\na,4\nb,0\n", status)


def test_mysqls_collation_may_make_one_group_of_two(flowseal):
    seal(flowseal, "SELECT k, COUNT(*) AS n FROM t GROUP BY k", "--dialect=mysql", rows="k\nann\nAnn\n")
    assert "--collation bytes" in verify(flowseal, "k,n\nann,2\n", 2)
    verify(flowseal, "k,n\nann,2\n", 1, "--collation=bytes")
    verify(flowseal, "k,n\nann,3\n", 1)


@pytest.mark.parametrize(("dialect", "status"), [("clickhouse", 2), ("duckdb", 1)])
def test_only_a_sum_that_can_wrap_is_undecided(flowseal, dialect, status):
    seal(flowseal, "SELECT SUM(v) AS total FROM t", "--wide", "--dialect", dialect, rows="v\n" + f"{1 << 62}\n" * 3)
    verify(flowseal, f"total\n{-1 << 62}\n", status)
    verify(flowseal, f"total\n{1 << 62}\n", 1)


@pytest.mark.parametrize(
    ("item", "quoted"),
    [
        ("SUM(x * 2)", "SUM(x * 2)"),
        ("AVG(x)", "AVG(x)"),
        ("1 + stddev(x)", "stddev(x)"),
        ("nonesuch(SUM(d), 2)", "nonesuch(SUM(d), 2)"),
        ("MIN(ts) + MAX(d)", "MIN(ts) + MAX(d)"),
        ("CAST(AVG(d) AS TEXT)", "CAST(AVG(d) AS TEXT)"),
    ],
)
def test_a_refusal_quotes_the_querys_own_sql(flowseal, item, quoted):
    table = {"x": [0.5, float("nan")], "d": [Decimal("1.50")] * 2, "ts": [dt.datetime(2026, 1, 1)] * 2}
    pq.write_table(pa.table(table), "t.parquet")
    command = [BINARY, "seal", "t.parquet", "-o", "seal", "--dialect=postgres", "-q", f"SELECT {item} AS a FROM t"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert f'"{quoted}"' in done.stderr


@pytest.mark.parametrize(
    "call", ["countif(s)", "corr(v, s)", "MIN(s + 1) FILTER (WHERE v > 1)", "variance(price * 0.0000000000000000001)"]
)
@pytest.mark.parametrize(
    "query",
    [
        "SELECT k, {} FROM t GROUP BY k",
        "SELECT {} OVER (PARTITION BY k) FROM t",
        "SELECT {} FROM t JOIN (SELECT k, MAX(v) AS most FROM t GROUP BY k) AS m USING (k)",
    ],
)
def test_a_refusal_quotes_nothing_that_flowseal_wrote_for_an_aggregate(flowseal, query, call):
    Path("t.csv").write_text(ROWS)
    sql = query.format(call)
    said = flowseal("seal", "t.csv", "-o", "seal", "-q", sql, status=2).stderr
    assert said.split('"')[1].removesuffix("…") in sql
