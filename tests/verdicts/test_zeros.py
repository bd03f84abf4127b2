"""A group whose sums are zero, and NULL against 0, after every step that a seal can go through."""

import json
from pathlib import Path

import duckdb
import pytest
from conftest import ROOT, private_copy

SUMS = "SELECT k, SUM(v) AS s FROM t GROUP BY k"
EARLY = "2026-01-01T00:00:00Z,a,5\n2026-01-01T00:00:00Z,refund,7\n2026-01-01T00:00:00Z,null,\n"
LATE = "2026-01-01T01:00:00Z,refund,-7\n2026-01-01T01:00:00Z,zero,0\n"
RIGHT = ["a,5", "refund,0", "null,", "zero,0"]


def table(rows):
    return "k,s\n" + "".join(f"{row}\n" for row in rows)


def wrong_versions(rows):
    """Each row dropped, each NULL and 0 swapped, and a row of each invented."""
    for at, row in enumerate(rows):
        yield rows[:at] + rows[at + 1 :]
        if row.endswith((",", ",0")):
            yield [*rows[:at], row + "0" if row.endswith(",") else row[:-1], *rows[at + 1 :]]
    yield [*rows, "new,0"]
    yield [*rows, "new,"]


def only_these_rows_pass(flowseal, rows, *options):
    passed = flowseal("verify", "seal", "-", *options, input=table(rows))
    assert passed.stdout.startswith("VERIFIED: the result is exactly right")
    for wrong in wrong_versions(rows):
        flowseal("verify", "seal", "-", *options, input=table(wrong), status=1)


@pytest.mark.parametrize("scheme", ["fraction", "pirs1", "pirs2"])
def test_parts_that_cancel_are_merged(flowseal, scheme):
    for name, rows in [("early", EARLY), ("late", LATE)]:
        flowseal("seal", "-", "-q", SUMS, "--scheme", scheme, "-o", name, input="ts,k,v\n" + rows)
    flowseal("merge", "early", "late", "-o", "seal")
    only_these_rows_pass(flowseal, RIGHT)


def test_each_range_of_periods_has_its_own_zeros(flowseal):
    flowseal("seal", "-", "-q", SUMS, "--every", "1h", "-o", "seal", input="ts,k,v\n" + EARLY + LATE)
    only_these_rows_pass(flowseal, RIGHT)
    only_these_rows_pass(flowseal, ["a,5", "refund,7", "null,"], "--to", "2026-01-01T01:00:00Z")
    only_these_rows_pass(flowseal, ["refund,-7", "zero,0"], "--from", "2026-01-01T01:00:00Z")


def test_repair_restores_zeros_and_nulls(flowseal):
    flowseal("seal", "-", "-q", SUMS, "--repair", 4, "-o", "seal", input="ts,k,v\n" + EARLY + LATE)
    for wrong in [*wrong_versions(RIGHT), ["a,5", "new,0"]]:
        flowseal("repair", "seal", "-", "-o", "mended.csv", input=table(wrong))
        assert sorted(Path("mended.csv").read_text().split()[1:]) == sorted(RIGHT)


def test_two_streams_differ_in_a_group_of_zeros(flowseal):
    for name, rows in [("first", EARLY + LATE), ("second", EARLY + LATE.replace("zero", "other"))]:
        flowseal("seal", "-", "-q", SUMS, "--repair", 4, "-o", name, input="ts,k,v\n" + rows)
    report = json.loads(flowseal("diff", "first", "second", "--format", "json", status=1).stdout)
    assert [group["key"]["k"] for group in report["groups"]] == ["other", "zero"]


MANY = "SELECT i AS k, CASE i % 3 WHEN 0 THEN 0 WHEN 1 THEN 4 END AS v FROM range(6000) r(i)"


def test_past_a_thousand_keys_a_match_needs_the_witness_that_a_server_gives_unasked(flowseal, postgres):
    duckdb.execute(f"COPY ({MANY}) TO 't.csv'; COPY (WITH t AS ({MANY}) {SUMS}) TO 'result.csv'")
    flowseal("seal", "t.csv", "-q", SUMS, "-o", "seal")
    assert "--witness" in flowseal("verify", "seal", "result.csv", status=2).stderr
    flowseal("verify", "seal", "-", input="k,s\n1,5\n", status=1)

    postgres.create("t", k="int", v="int")
    postgres.insert("t", Path("t.csv").read_text().partition("\n")[2])
    flowseal("verify", "seal", postgres.url)
    flowseal("verify", "seal", "result.csv", "--witness", postgres.url)
    for damage in ["DELETE FROM t WHERE k = 0", "UPDATE t SET v = 0 WHERE k = 2", "INSERT INTO t VALUES (-1, NULL)"]:
        postgres.run(f"CREATE TABLE kept AS TABLE t; {damage}")
        flowseal("verify", "seal", postgres.url, status=1)
        postgres.run("DROP TABLE t; ALTER TABLE kept RENAME TO t")


def test_with_a_count_of_rows_many_zeros_need_no_witness(flowseal):
    sql = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t WHERE v IS NOT NULL GROUP BY k"
    duckdb.execute(f"COPY ({MANY}) TO 't.csv'; COPY (WITH t AS ({MANY}) {sql} ORDER BY k) TO 'result.csv'")
    flowseal("seal", "t.csv", "-q", sql, "-o", "seal")
    flowseal("verify", "seal", "result.csv")
    flowseal("verify", "seal", "-", input=Path("result.csv").read_text().replace("\n0,1,0\n", "\n0,1,\n"), status=1)


def test_a_seal_merged_with_an_older_one_says_what_it_cannot_see(flowseal, monkeypatch):
    fixtures = ROOT / "tests/fixtures/2"
    monkeypatch.setenv("FLOWSEAL_KEY", private_copy(fixtures / "key"))
    sql = "SELECT k, SUM(late) AS total FROM t GROUP BY k"
    flowseal("seal", "-", "-q", sql, "-o", "new", input="k,late\n100,0\n")
    flowseal("merge", fixtures / "twin.seal", "new", "-o", "seal")
    rows = "".join(f"{key},{sum(range(key, 60, 7))}\n" for key in range(7))
    first_line = flowseal("verify", "seal", "-", input=f"k,total\n{rows}100,0\n").stdout.splitlines()[0]
    assert first_line.startswith("VERIFIED: the result is right, but this older seal cannot tell a total of 0")
    flowseal("verify", "seal", "-", input=f"k,total\n{rows}100,1\n", status=1)


@pytest.mark.parametrize(("values", "row"), [("1\n-1\n", "eu,0"), ("NULL\n", "eu,")])
def test_repair_restores_the_only_row_of_a_query_without_groups(flowseal, values, row):
    sql = "SELECT 'eu' AS site, SUM(CAST(v AS INT)) AS s FROM t"
    flowseal("seal", "-", "-q", sql, "--repair", 1, "-o", "seal", input="v\n" + values)
    flowseal("repair", "seal", "-", "-o", "mended.csv", input="site,s\n")
    assert Path("mended.csv").read_text().split() == ["site,s", row]


def test_a_row_of_nulls_is_in_doubt_only_in_delimited_text(flowseal):
    flowseal("seal", "-", "-q", SUMS, "-o", "seal", input="k,v\na,1\n")
    flowseal("verify", "seal", "-", input='{"k":"a","s":1}\n{"k":null,"s":null}\n', status=1)
    assert "spreadsheet" in flowseal("verify", "seal", "-", input="k,s\na,1\n,\n", status=2).stderr


@pytest.mark.parametrize(("tolerated", "status"), [(0, 1), (1, 0)])
def test_the_missing_row_of_a_total_of_zero_is_one_wrong_group(flowseal, tolerated, status):
    flowseal("seal", "-", "-q", "SELECT SUM(v) AS s FROM t", "--tolerate", tolerated, "-o", "seal", input="v\n1\n-1\n")
    done = flowseal("verify", "seal", "-", "--format", "json", input="s\n", status=status)
    assert json.loads(done.stdout)["wrong_count"]["lower"] == 1
