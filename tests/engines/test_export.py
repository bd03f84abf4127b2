"""`export` and `--forward` lose no column and no value. DuckDB reads what they write."""

import json
from pathlib import Path

import duckdb
import pytest

PLAIN = '{"k": "a", "pad": "%s", "in": {"x": 1}}\n' % ("p" * 500)
LATE = {"k": "b", "in": {"x": 2, 'y"\t': "z"}, "late": 1.5, "more": {"deep": {"er": "é\n"}}, "nothing": None}
COUNT = ["-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", "-o", "seal"]


def with_late(*rows):
    """The rows come after the first megabyte."""
    return PLAIN * 2500 + "".join(json.dumps(row) + "\n" for row in rows) + PLAIN


def read(path, columns, where="k = 'b'"):
    return duckdb.sql(f"SELECT {columns} FROM '{path}' WHERE {where}").fetchall()


def test_json_lines_carry_late_members_as_they_came(flowseal):
    Path("t.jsonl").write_text(text := with_late(LATE | {"list": [1, {"a": 2}]}))
    flowseal("seal", "t.jsonl", *COUNT, "--forward", "out.jsonl")
    assert flowseal("export", "-", "--format", "jsonl", input=text).stdout == Path("out.jsonl").read_text()
    *_, late, last = map(json.loads, Path("out.jsonl").read_text().splitlines())
    assert last == {"k": "a", "pad": "p" * 500, "in.x": 1}
    expected = {**LATE, "pad": None, "in.x": 2, 'in.y"\t': "z", "list": [1, {"a": 2}]}
    assert late | {"in": LATE["in"]} == expected


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_a_table_from_a_file_has_a_column_for_each_late_member(flowseal, output):
    Path("t.jsonl").write_text(with_late(LATE, {"k": "b", "late": "text"}))
    for command in [["export", "t.jsonl", "-o", output], ["seal", "t.jsonl", *COUNT, "--forward", output]]:
        flowseal(*command)
        assert read(output, '"in.y""\t", late, "more.deep.er"') == [("z", "1.5", "é\n"), (None, "text", None)]
    Path("t.jsonl").write_text(with_late({"list": [1]}))
    flowseal("export", "t.jsonl", "-o", output)
    assert duckdb.sql(f"SELECT list FROM '{output}' WHERE list IS NOT NULL").fetchall() == [("[1]",)]


@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out.jsonl"])
def test_lists_are_copied_as_json_where_the_format_can_give_that(flowseal, output):
    values = [[1, {"a": 'x,"y'}], "plain", None, [], {"deep": [2]}]
    Path("t.jsonl").write_text("".join(json.dumps({"k": "a", "v": value}) + "\n" for value in values))
    flowseal("seal", "t.jsonl", *COUNT, "--forward", output)
    copied = duckdb.sql(f"SELECT v::TEXT FROM '{output}'").fetchall()
    assert [text and json.loads(text) for (text,) in copied] == values

    Path("t.csv").write_text("k,v\na,no JSON\n")
    assert "plain values" in flowseal("export", "t.jsonl", "t.csv", "-o", output, status=2).stderr
    duckdb.sql("COPY (SELECT 'a' AS k, [1] AS v) TO 't.parquet'")
    assert "cannot be copied" in flowseal("export", "t.parquet", "-o", output, status=2).stderr


def test_a_table_from_a_pipe_cannot_gain_a_column(flowseal):
    text = with_late({"k": "b", "nothing": None}, {"k": "b", "late": 7})
    said = flowseal("export", "-", "-o", "out.csv", input=text, status=2).stderr
    assert "line 2502" in said and '--columns "late"' in said
    flowseal("seal", "-", *COUNT, "--forward", "out.csv", input=text, status=2)
    assert not Path("out.csv").exists()
    flowseal("verify", "seal", "-", input="a,2501\nb,2\n")
    flowseal("export", "-", "-o", "out.csv", "--columns", "late", input=text)
    assert read("out.csv", "late") == [(None,), (7,)]


def parts(ending):
    """Seventy parts, of which the last has one more column."""
    for day in range(70):
        Path(f"t/day={day:02}").mkdir(parents=True)
        rows = "SELECT 'b' AS k, 5 AS late" if day == 69 else "SELECT 'a' AS k"
        duckdb.sql(f"COPY ({rows}) TO 't/day={day:02}/part.{ending}'")


@pytest.mark.parametrize("ending", ["jsonl", "parquet"])
def test_a_folder_has_the_columns_of_all_its_parts(flowseal, ending):
    parts(ending)
    for output in ["out.csv", "out.jsonl", "out.parquet"]:
        flowseal("export", "t", "-o", output)
        assert read(output, "k, late", "late IS NOT NULL") == [("b", 5)]
    flowseal("seal", "t", *COUNT, "--forward", "rows.csv")
    assert Path("rows.csv").read_text() == Path("out.csv").read_text()


@pytest.mark.parametrize(
    ("ending", "command"), [("csv", ["export", "t"]), ("jsonl", ["seal", "t", "-q", "SELECT * FROM t", "-o", "seal"])]
)
def test_a_column_that_cannot_be_added_is_refused(flowseal, ending, command):
    parts(ending)
    assert 'has the column "late"' in flowseal(*command, status=2).stderr


@pytest.mark.parametrize("kind", ["TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP_MS", "TIMESTAMP_NS", "DATE"])
def test_infinite_and_far_times(flowseal, kind):
    far = "1700-02-03" if kind == "TIMESTAMP_NS" else "12345-06-07"
    times = f"SELECT t::{kind} AS t FROM unnest(['infinity', '-infinity', '2026-01-31', '{far}']) AS given(t)"
    database = duckdb.connect()
    database.sql("SET TimeZone = 'UTC'")
    database.sql(f"COPY ({times}) TO 'in.parquet'")
    for output, table, unit in [
        ("out.csv", "read_csv('out.csv', all_varchar = true)", []),
        ("out.jsonl", "read_json('out.jsonl', columns = {t: 'VARCHAR'})", []),
        ("out.parquet", "'out.parquet'", []),
        ("out.parquet", "'out.parquet'", ["--time-unit", "us"]),
    ]:
        flowseal("export", "in.parquet", "-o", output, *unit)
        written = database.sql(f"SELECT t::TIMESTAMP::{kind}::TEXT FROM {table}").fetchall()
        assert written == database.sql(f"SELECT t::TEXT FROM ({times})").fetchall(), output


def test_an_infinite_time_beside_nanoseconds(flowseal):
    duckdb.sql("""COPY (SELECT 'infinity'::TIMESTAMP AS t, '2026-01-31 10:00:00.123456789'::TIMESTAMP_NS AS fine)
                  TO 'in.parquet'""")
    flowseal("export", "in.parquet", "-o", "out.parquet")
    assert read("out.parquet", "t::TEXT", "true") == [("infinity",)]
