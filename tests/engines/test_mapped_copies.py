"""`diff` with the user's own mapping, and its summary of many differences."""

import json
import random
from collections import Counter
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest


def table(name, sql):
    duckdb.sql(f"COPY ({sql}) TO '{name}'")
    return name


def report(flowseal, *arguments, status=1):
    return json.loads(flowseal("diff", *arguments, "--format", "json", status=status).stdout)


def counts(found):
    return {own["column"]: own["rows"] for own in found["by_column"]}


ROWS = (
    "SELECT i AS id, i % 7 AS fine, TIMESTAMP '2026-01-01' + to_hours(i + {}) AS at, {} AS price FROM range(30000) r(i)"
)


@pytest.mark.parametrize("identifiers", [["--id", "id"], []])
def test_the_columns_are_named_when_most_rows_differ(flowseal, identifiers):
    first = table("a.parquet", ROWS.format(0, "i / 4"))
    second = table("b.csv", ROWS.format(1, "CASE WHEN i % 1000 = 1 THEN -1 ELSE i / 4 END") + " ORDER BY random()")
    found = report(flowseal, first, second, *identifiers)
    assert counts(found) == {"at": 30000, "price": 30} and not found["sampled"]
    assert [row["first"]["id"] for row in found["by_column"][1]["examples"]] == [1, 1001, 2001]
    assert "2026-01-01T01:00:00Z" in flowseal("diff", first, second, *identifiers, status=1).stdout


def test_no_count_is_given_where_nothing_pairs_the_rows(flowseal):
    first = table("a.parquet", "SELECT i % 2 AS k, i AS v FROM range(30000) r(i)")
    second = table("b.parquet", "SELECT i % 2 AS k, -i AS v FROM range(30000) r(i)")
    found = report(flowseal, first, second)
    assert counts(found) == {"v": None} and "--id" in found["notes"][0]


def test_renamed_columns(flowseal):
    Path("a.csv").write_text("id,x,y\n1,10,20\n2,30,40\n")
    Path("b.csv").write_text("key,y,x\n1,10,20\n2,30,41\n")
    swapped = ["a.csv", "b.csv", "--rename", "id=key,x=y", "--rename", "y=x", "--id", "key"]
    assert counts(report(flowseal, *swapped)) == {"y": 1}
    flowseal("diff", *swapped, "--ignore", "id", status=2)
    flowseal("diff", *swapped, "--where", "x < 30")
    assert "the first table's name" in flowseal("diff", "a.csv", "b.csv", "--rename", "key=id", status=2).stderr


def test_a_filter_sees_no_fault_in_the_rows_that_it_drops(flowseal):
    rows = [f"{n},{n}.5,{n % 3}" for n in range(120000)]
    Path("a.csv").write_text("\n".join(["id,price,k", *rows, "120000,N/A,0"]))
    second = table(
        "b.parquet", "SELECT i AS id, i + 0.5 + (i = 77777)::int AS price, i % 3 AS k FROM range(120000) r(i)"
    )
    found = report(flowseal, "a.csv", second, "--id", "id", "--where", "k = 2")
    assert found["rows"] == [40000, 40000] and [row["id"] for row in found["differences"]] == [{"id": 77777}]
    assert "line 120002" in flowseal("diff", "a.csv", second, "--where", "k = 0", status=2).stderr


def test_a_file_has_sql_of_its_own(flowseal):
    Path("a.csv").write_text("id,given,family,cents,gone\n1,ann,lee,150,0\n2,bob,ray,25,0\n3,cy,,0,1\n")
    second = table("b.parquet", "FROM (VALUES (1, 'ANN LEE', 1.5), (2, 'BOB RAY', 0.26)) t(id, name, price)")
    sql = "SELECT id, upper(given || ' ' || family) AS name, cents * 0.01 AS price FROM t WHERE gone = 0"
    assert counts(report(flowseal, "a.csv", second, "--first-query", sql, "--id", "id")) == {"price": 1}
    flowseal("diff", "a.csv", second, "--first-query", sql, "--where", "price > 1")
    for refused in [
        "SELECT id, count(*) AS n FROM t GROUP BY id",
        "SELECT * FROM t LIMIT 1",
        "SELECT DISTINCT id FROM t",
    ]:
        assert "each row by itself" in flowseal("diff", "a.csv", second, "--first-query", refused, status=2).stderr


def most_pairs(ours, theirs, is_near):
    """The size of a maximum matching, by augmenting paths."""
    partners = {}

    def place(row, seen):
        for at, other in enumerate(theirs):
            if at not in seen and is_near(row, other):
                seen.add(at)
                if at not in partners or place(partners[at], seen):
                    partners[at] = row
                    return True
        return False

    return sum(place(row, set()) for row in ours)


@pytest.mark.parametrize("amount", ["0.02", "10%"])
def test_a_tolerance_leaves_as_few_rows_as_any_pairing(flowseal, amount):
    def is_near(ours, theirs):
        if ours[0] != theirs[0] or None in (ours[1], theirs[1]):
            return ours == theirs
        most = max(abs(ours[1]), abs(theirs[1])) / 10 if "%" in amount else Decimal(amount)
        return abs(ours[1] - theirs[1]) <= most

    chance = random.Random(amount)
    verdicts = Counter()
    for _ in range(25):
        values = [None, *(Decimal(cents) / 100 for cents in range(-30, 31))]
        ours = [(chance.randrange(3), chance.choice(values)) for _ in range(chance.randrange(1, 9))]
        theirs = [(k, v and v + Decimal(chance.choice([0, 0, 1, -2, 3])) / 100) for k, v in ours]
        for name, rows in [("a", ours), ("b", chance.sample(theirs, len(theirs)))]:
            listed = ", ".join(f"({k}, {'NULL' if v is None else v}::decimal(9, 2))" for k, v in rows)
            table(f"{name}.parquet", f"FROM (VALUES {listed}) t(k, v)")
        left = 2 * (len(ours) - most_pairs(ours, theirs, is_near))
        identifiers = chance.choice([[], ["--id", "k"]])
        found = report(flowseal, "a.parquet", "b.parquet", "--within", f"v={amount}", *identifiers, status=min(left, 1))
        assert found["count"]["estimate"] == left, (ours, theirs)
        verdicts[min(left, 1)] += 1
    assert min(verdicts[0], verdicts[1]) >= 3


def test_tolerances_over_many_rows(flowseal):
    first = table("a.parquet", ROWS.format(0, "(i / 7)::double"))
    second = table("b.parquet", ROWS.format("(i = 5)::int", "round(i / 7 + (i = 9)::int, 2)::decimal(9, 2)"))
    found = report(flowseal, first, second, "--id", "id", "--within", "price=0.005")
    assert [(row["id"]["id"], row["changed"]) for row in found["differences"]] == [(5, ["at"]), (9, ["price"])]
    done = flowseal("diff", first, second, "--id", "id", "--within", "price=1.005,at=1h")
    assert done.stdout.startswith('SAME: both have the same rows, but "price" may differ by 1.005')
    for wrong in ["price=1h", "at=5", "id=1", "nothing=1", "price=-1", "price"]:
        flowseal("diff", first, second, "--id", "id", "--within", wrong, status=2)


def test_several_tolerances_do_not_guess_which_rows_belong_together(flowseal):
    Path("a.csv").write_text("x,y\n1,0\n2,9\n")
    Path("b.csv").write_text("x,y\n1,9\n2,0\n")
    assert "belong together" in flowseal("diff", "a.csv", "b.csv", "--within", "x=1,y=1", status=2).stderr


def test_folders_of_tables(flowseal):
    for side, tables in [
        ("a", {"same": 1, "<b>odd": 1, "lost": 1, "torn": 1}),
        ("b", {"SAME": 1, "<b>odd": 2, "new": 1}),
    ]:
        Path(side).mkdir()
        for name, value in tables.items():
            table(f"{side}/{name}.{'parquet' if side == 'a' else 'csv.gz'}", f"SELECT 1 AS id, {value} AS v")
    Path("b/torn.parquet").write_bytes(Path("a/torn.parquet").read_bytes()[:-9])
    flowseal("diff", "a", "b", "--tables", "*", "--id", "id", "--json", "r.json", "--html", "r.html", status=1)
    verdicts = {own["name"]: own["verdict"] for own in json.loads(Path("r.json").read_text())["tables"]}
    assert verdicts == {"<b>odd": "different", "lost": "missing", "same": "same", "torn": "failed", "new": "extra"}
    assert "&lt;b&gt;odd" in Path("r.html").read_text() and "<b>odd" not in Path("r.html").read_text()
    assert flowseal("diff", "a", "b", "--tables", "s*,t?rn", status=2).stdout.startswith("UNDECIDED")
    flowseal("diff", "a", "b", "--tables", "s*")
    assert "check the pattern" in flowseal("diff", "a", "b", "--tables", "x*", status=2).stderr
    flowseal("diff", "a", "b", "--tables", "s*", "--json", "a/same.parquet", status=2)


@pytest.mark.parametrize(
    ("option", "value"),
    [("--id", "{}"), ("--ignore", "{}"), ("--as-text", "{}"), ("--within", "{}=1"), ("--rename", "{}=id")],
)
def test_an_option_must_name_a_column_that_some_table_has(flowseal, option, value):
    for side in ["a", "b"]:
        Path(side).mkdir()
        Path(side, "bare.csv").write_text("id\n1\n")
        Path(side, "wide.csv").write_text("x,amount\n1,2\n")
    command = ["diff", "a", "b", "--tables", "*", option]
    flowseal(*command, value.format("amount"))
    said = flowseal(*command, value.format("amuont"), status=2)
    assert f'{option} names "amuont"' in said.stderr and not said.stdout
