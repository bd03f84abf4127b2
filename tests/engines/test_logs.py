"""Logs, spreadsheets and folders of parts, each against the same rows as plain CSV."""

import random
from pathlib import Path

import duckdb
import pytest

SQL = "SELECT ip, COUNT(*) AS n, COUNT(bytes) AS known, SUM(bytes) AS total FROM t GROUP BY ip"
draw = random.Random(1)
ROWS = [(draw.choice(["192.0.2.1", "2001:db8::1", None]), draw.choice([0, 7, 1234567, None])) for _ in range(200)]


def lines(between, null, rows=ROWS):
    return "".join(between.join(null if cell is None else str(cell) for cell in row) + "\n" for row in rows)


def zeek(rows):
    head = "#separator \\x09\n#set_separator\t,\n#empty_field\t(empty)\n#unset_field\t-\n#path\tconn\n"
    return head + "#fields\tip\tbytes\n#types\taddr\tcount\n" + lines("\t", "-", rows) + "#close\t2026-01-01-00-00-00\n"


def cloud(rows):
    return "version ip bytes log-status\n" + lines(" ", "-", [(2, *row, "OK") for row in rows])


def same(flowseal, sql, plain, other, *options):
    Path("plain.csv").write_text(plain)
    flowseal("seal", "-q", sql, "plain.csv", "-o", "plain.seal")
    flowseal("seal", "-q", sql, other, "-o", "other.seal", *options)
    flowseal("diff", "plain.seal", "other.seal")


LOGS = {
    "Zeek": zeek(ROWS),
    "Zeek, joined by cat": zeek(ROWS[:90]) + zeek(ROWS[90:]),
    "cloud": cloud(ROWS),
    "cloud, joined by cat": cloud(ROWS[:90]) + cloud(ROWS[90:]),
    "CSV, joined by cat": "".join("ip,bytes\n" + lines(",", "", part) for part in (ROWS[:90], ROWS[90:])),
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_seals_as_its_rows_do(flowseal, kind):
    Path("log").write_text(LOGS[kind])
    same(flowseal, SQL, "ip,bytes\n" + lines(",", ""), "log")


def test_columns_names_a_log_without_a_header(flowseal):
    Path("log").write_text(lines(",", ""))
    same(flowseal, SQL, "ip,bytes\n" + lines(",", ""), "log", "--columns", "ip,bytes")


@pytest.mark.parametrize(
    "sheet",
    [
        "day;price\n31.01.2026;1.234,50\n02.03.2026;-0,25\n",
        'day,price\n01/31/2026,"1,234.50"\n03/02/2026,-0.25\n',
        "day\tprice\n31-Jan-2026\t1234.5\n2-Mar-2026\t-0.25\n",
        'day,price\n"January 31, 2026",1234.50\n"March 2, 2026",-0.25\n',
    ],
)
def test_a_spreadsheet_of_any_country(flowseal, sheet):
    Path("sheet").write_text(sheet)
    plain = "day,price\n2026-01-31,1234.50\n2026-03-02,-0.25\n"
    same(flowseal, "SELECT day, SUM(price) FROM t GROUP BY day", plain, "sheet")


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_partition_folders_give_their_values(flowseal, form):
    rows = "FROM (VALUES ('a/b=c', 1, 5), ('100% é', 2, 6), (NULL, 2, 7), ('a/b=c', 1, 8)) t (k, site, v)"
    duckdb.sql(f"COPY ({rows}) TO 'parts' (FORMAT {form}, PARTITION_BY (k, site))")
    sql = "SELECT k, site, SUM(v) FROM t GROUP BY ALL"
    same(flowseal, sql, "k,site,v\na/b=c,1,5\n100% é,2,6\n,2,7\na/b=c,1,8\n", "parts")


def test_the_word_null_in_a_folders_name_needs_a_flag(flowseal):
    duckdb.sql("COPY (SELECT 'NULL' AS k, 1 AS v) TO 'parts' (FORMAT parquet, PARTITION_BY k)")
    sql = "SELECT k, SUM(v) FROM t GROUP BY k"
    assert "--null NULL" in flowseal("seal", "-q", sql, "parts", "-o", "seal", status=2).stderr
    same(flowseal, sql, "k,v\nNULL,1\n", "parts", "--null", r"\N")
    same(flowseal, sql, "k,v\n,1\n", "parts", "--null", "NULL")


def test_a_part_of_one_blank_line_is_a_row(flowseal):
    duckdb.sql("COPY (FROM (VALUES ('a', NULL), ('x', 2)) t (k, s)) TO 'parts' (FORMAT csv, PARTITION_BY k)")
    for stream, status in [("k,v\nx,2\n", 1), ("k,v\nx,2\na,\n", 0)]:
        flowseal("seal", "-", "-q", "SELECT k, SUM(v) AS s FROM t GROUP BY k", "-o", "seal", input=stream)
        flowseal("verify", "seal", "parts", status=status)


@pytest.mark.parametrize(
    ("log", "name"),
    [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_a_folder_with_a_log_is_refused_by_name(flowseal, log, name):
    Path("table", log).parent.mkdir(parents=True)
    Path("table", log).write_text("{}")
    duckdb.sql("COPY (SELECT 1 AS k) TO 'table/part.parquet'")
    assert name in flowseal("seal", "-q", "SELECT COUNT(k) FROM t", "table", "-o", "seal", status=2).stderr
