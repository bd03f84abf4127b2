"""Parts whose guessed types differ merge if the guesses agree in meaning. DuckDB gives the result of both."""

from pathlib import Path

import duckdb
import pytest

SQL = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t GROUP BY k"


def seal(flowseal, name, rows, *options, sql=SQL):
    """Rows are `key:value`, and each is in an hour of its own."""
    lines = [f"2026-01-01 {hour:02}:00:00,{row.replace(':', ',')}\n" for hour, row in enumerate(rows.split())]
    Path(f"{name}.csv").write_text("ts,k,v\n" + "".join(lines) * 50)
    flowseal("seal", f"{name}.csv", "-q", sql, *options, "-o", name)


def verify(flowseal, names, key_type, *options, sql=SQL):
    files = [f"{name}.csv" for name in names]
    rows = f"FROM read_csv({files}, types = {{k: '{key_type}', v: 'DECIMAL(18, 3)'}})"
    for changed, status in [("v", 0), ("coalesce(v, 0) + 1", 1)]:
        duckdb.execute(f"COPY (WITH t AS (SELECT k, {changed} AS v {rows}) {sql}) TO 'result.csv'")
        flowseal("verify", "sum", "result.csv", *options, status=status)


@pytest.mark.parametrize("options", [[], ["--every", "1h"], ["--scheme", "pirs1"]])
@pytest.mark.parametrize(
    ("parts", "key_type"),
    [
        (["a:1 b:0 c:-2", "a:1.5 d:", "b:0.125 c:2"], "TEXT"),
        (["1.5:1 :2 -2.5:0", "1.5:3 0.25:4 -2.75:-1"], "DECIMAL(9, 2)"),
        ([":1 :2", "10.0.0.1:3 :4", "10.0.0.1:0.5"], "TEXT"),
        (["7: 8:", ":2.5", "7:1"], "BIGINT"),
    ],
)
def test_parts_merge_in_either_order(flowseal, parts, key_type, options):
    names = [f"part{number}" for number in range(len(parts))]
    for name, rows in zip(names, parts, strict=True):
        seal(flowseal, name, rows, *options)
    for order in [names, names[::-1]]:
        flowseal("merge", *order, "-o", "sum")
        verify(flowseal, names, key_type)


def test_a_sum_of_like_parts_still_merges_with_an_unlike_one(flowseal):
    for name, rows in [("a", "x:1"), ("b", "y:2"), ("c", "x:0.5")]:
        seal(flowseal, name, rows)
    flowseal("merge", "a", "b", "-o", "ab")
    flowseal("merge", "ab", "c", "-o", "sum")
    verify(flowseal, "abc", "TEXT")


def test_text_still_merges_with_parquet(flowseal):
    seal(flowseal, "a", "x:1 y:2")
    seal(flowseal, "b", "x:3 z:4")
    duckdb.execute("COPY (FROM 'b.csv') TO 'b.parquet'")
    flowseal("seal", "b.parquet", "-q", SQL, "-o", "b")
    flowseal("merge", "a", "b", "-o", "sum")
    verify(flowseal, "ab", "TEXT")


def test_guesses_that_differ_in_meaning_do_not_merge(flowseal):
    seal(flowseal, "a", "x:1")
    seal(flowseal, "b", "7:1")
    assert "CAST" in flowseal("merge", "a", "b", "-o", "sum", status=2).stderr


def test_a_query_of_text_alone_is_fingerprinted_once(flowseal):
    sql = "SELECT k, COUNT(*) AS n FROM t GROUP BY k"
    seal(flowseal, "text", "x:1 y:2", sql=sql)
    seal(flowseal, "numbers", "7:1 8:2", sql=sql)
    assert Path("text").stat().st_size < Path("numbers").stat().st_size - 50

    seal(flowseal, "nulls", ":1", sql=sql)
    flowseal("merge", "text", "nulls", "-o", "sum")
    flowseal("verify", "sum", "-", input="k,n\nx,50\ny,50\n,50\n")


def test_a_key_too_long_for_the_fallback_is_sealed_all_the_same(flowseal):
    huge = "9" * 30 + ".5"
    Path("a.csv").write_text("k,v\n" + "1.5,1\n" * 200_000 + f"{huge},1\n")
    flowseal("seal", "a.csv", "-q", SQL, "-o", "a")
    flowseal("verify", "a", "-", input=f"k,n,total\n1.5,200000,200000\n{huge},1,1\n")
    seal(flowseal, "b", "0.25:1")
    flowseal("merge", "a", "b", "-o", "sum", status=2)
