"""Results as real clients print them for people. Each must verify, and none with a total changed or rows left out."""

import json
import sqlite3
import subprocess
from pathlib import Path

import chdb
import duckdb
import pandas as pd
import pytest

ROWS = [("plain", 1), ("plain", 20), ("two words", -300), ("a|b", 4), ("Zoë", 5), ("a+b, c", 6), ("---", 70707)]
SQL = "SELECT k, count(*) AS n, sum(v + 0) FROM t GROUP BY k"
VALUES = ", ".join(map(repr, ROWS))
WITH = f"WITH t (k, v) AS (VALUES {VALUES}) "


def printed(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture
def check(flowseal):
    pd.DataFrame(ROWS, columns=["k", "v"]).to_csv("t.csv", index=False)
    flowseal("seal", "t.csv", "-q", SQL, "-o", "seal")

    def check(text, status=0):
        Path("result").write_text(text)
        said = flowseal("verify", "seal", "result", status=status)
        if status == 0:
            assert text.count("70707") == 1
            check(text.replace("70707", "70708"), status=1)
        return said.stdout + said.stderr

    return check


@pytest.mark.parametrize(
    "options", ["", "-Pborder=0", "-Pborder=2", "-Plinestyle=unicode", "-Plinestyle=unicode -Pborder=2", "-Pfooter=off"]
)
def test_psql(check, postgres, options):
    check(printed("psql", "-X", postgres.url, *options.split(), "-c", WITH + SQL))


def test_a_footer_counts_the_rows(check, postgres):
    lines = printed("psql", "-X", postgres.url, "-c", WITH + SQL).splitlines(keepends=True)
    assert "the footer says 6 rows, but 5 came" in check("".join(lines[:3] + lines[4:]), status=2)


@pytest.mark.parametrize("mode", ["box", "table", "markdown", "column", "json"])
def test_sqlite(check, mode):
    check(printed("sqlite3", "-header", f"-{mode}", ":memory:", WITH + SQL))


def test_duckdb(check):
    check(str(duckdb.sql(WITH + SQL)))
    assert "write CSV" in check(str(duckdb.sql("SELECT range::TEXT k, 1 n, 2 FROM range(99999)")), status=2)


CLICKHOUSE = ["Pretty", "PrettyCompact", "JSON", "JSONCompact", "CSVWithNamesAndTypes", "TSVWithNamesAndTypes"]


def by_clickhouse(sql, form):
    return chdb.query(sql, form).bytes().decode()


@pytest.mark.parametrize("form", [*CLICKHOUSE, "Markdown"])
def test_clickhouse(check, form):
    text = by_clickhouse(SQL.replace("FROM t", f"FROM values('k String, v Int64', {VALUES})"), form)
    if form == "Markdown":
        assert "is no row" in check(text, status=2), "nothing shows which bar is in the cell"
        text = text.replace("a|b", r"a\|b")
    check(text)


@pytest.mark.parametrize("form", [*CLICKHOUSE, "Markdown"])
def test_clickhouse_with_long_tables_and_large_numbers(flowseal, form):
    rows = r"SELECT ['', NULL, 'NULL', 'a\\b', '東京'][number % 5 + 1] AS k, number % 99 AS i, 1000000 AS v"
    rows += " FROM numbers(9999)"
    sql = "SELECT k, i, sum(v) AS total FROM t GROUP BY k, i"
    Path("t.parquet").write_bytes(chdb.query(rows, "Parquet").bytes())
    flowseal("seal", "t.parquet", "-q", sql, "-o", "seal")
    asked = f"WITH t AS ({rows}) {sql} SETTINGS max_block_size = 200, output_format_pretty_squash_consecutive_ms = 0"
    flowseal("verify", "seal", "-", input=by_clickhouse(asked, form))
    if "Pretty" in form:
        cut = by_clickhouse(f"{asked}, output_format_pretty_max_rows = 100", form)
        assert "write CSV" in flowseal("verify", "seal", "-", input=cut, status=2).stderr


@pytest.mark.parametrize("orient", ["records", "split", "table"])
def test_pandas(check, orient):
    frame = pd.read_sql(WITH + SQL, sqlite3.connect(":memory:"))
    check(frame.to_json(orient=orient, index=False, indent=2))


COUNTS = "SELECT k, count(*) AS n FROM t GROUP BY k"


def verdict(flowseal, keys, result, *options, status=0):
    stream = "".join(json.dumps({"k": key}) + "\n" for key in keys)
    flowseal("seal", "-", "-q", COUNTS, "-o", "counts", input=stream)
    said = flowseal("verify", "counts", "-", *options, input=result, status=status)
    return said.stdout + said.stderr


def by_psql(postgres, keys, *options):
    Path("query").write_text(f"WITH t AS (SELECT json_array_elements_text('{json.dumps(keys)}') AS k) {COUNTS}")
    return printed("psql", "-X", postgres.url, *options, "-f", "query")


def test_a_blank_from_psql_is_null_however_long_the_table(flowseal, postgres):
    keys = [None, "ANNULLED", "NULL", *map("key {}".format, range(30_000))]
    verdict(flowseal, keys, by_psql(postgres, keys))
    verdict(flowseal, ["", *keys[1:]], by_psql(postgres, keys), status=1)
    assert "alike" in verdict(flowseal, [None, ""], by_psql(postgres, [None, ""]), status=1)


def test_psql_with_wide_text_wrapped_text_and_chatter(flowseal, postgres):
    verdict(flowseal, ["日本語", "C++"], by_psql(postgres, ["日本語", "C++"], "-Pborder=0"))
    verdict(flowseal, ["C++"], by_psql(postgres, ["C++"], "-c", "SET timezone = 'UTC'"))
    wrapped = printed("psql", "-X", postgres.url, "-Pfooter=off", "-c", "SELECT 1 AS n, E'x\\ny' AS k")
    assert "wrapped" in verdict(flowseal, ["x\ny"], wrapped, status=2)


@pytest.mark.parametrize("mode", ["box", "column", "markdown"])
def test_a_blank_from_sqlite_is_null_however_narrow_the_table(flowseal, mode):
    text = printed("sqlite3", "-header", f"-{mode}", ":memory:", "SELECT 'a' AS k, 1 AS n UNION SELECT NULL, 1")
    assert "printed table" in verdict(flowseal, ["a", None], text)
    assert "2 rows" in flowseal("export", "-", input=text).stderr
    extra = printed("sqlite3", "-header", f"-{mode}", ":memory:", "SELECT 'a' AS k, 1 AS n UNION SELECT NULL, NULL")
    flowseal("seal", "-", "-q", "SELECT k, SUM(n) AS n FROM t GROUP BY k", "-o", "sums", input="k,n\na,1\n")
    flowseal("verify", "sums", "-", input=extra, status=2)


def test_clickhouses_types_tell_its_dialect_and_its_zone(flowseal):
    verdict(flowseal, [None], by_clickhouse("SELECT '' AS k, 1 AS n", "TSVWithNamesAndTypes"), status=2)
    assert "--tsv escaped" in verdict(flowseal, [None], by_clickhouse("SELECT '' AS k, 1 AS n", "TSVWithNames"))
    sql, keys = "SELECT toDateTime('2026-01-02 12:00:00', 'Asia/Tokyo') AS k, 1 AS n", ["2026-01-02T03:00:00Z"]
    for form in ["JSON", "JSONCompact", "CSVWithNamesAndTypes"]:
        assert "Asia/Tokyo" in verdict(flowseal, keys, by_clickhouse(sql, form), status=2)
        verdict(flowseal, keys, by_clickhouse(sql + " SETTINGS date_time_output_format = 'iso'", form))


@pytest.mark.parametrize("value", ["[[(0., 0.)]]::Polygon", "1::Dynamic(max_types=2)", "INTERVAL 1 DAY"])
def test_a_row_of_types_may_have_a_rare_one(flowseal, value):
    stream = by_clickhouse(f"SELECT 'a' AS k, {value} AS other", "TSVWithNamesAndTypes")
    flowseal("seal", "-", "-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", "-o", "seal", input=stream)
    flowseal("verify", "seal", "-", input="k,n\na,1\n")


def test_names_of_shapes_are_no_row_of_types(flowseal):
    rows = "a,b\nPoint,Polygon\nRing,Point\n"
    assert flowseal("export", "-", input=rows).stdout == rows


@pytest.mark.parametrize("text", ["┌┌", "┌┌\n│ a │\n", "+\n|\n+\n|\n", "┌a\n││\n"])
def test_a_box_without_columns_is_no_table(check, text):
    assert "panicked" not in check(text, status=2)
