"""ORDER BY is checked, and no server's own collation raises a false alarm."""

import json
import random
from pathlib import Path

import duckdb
import pytest

ROWS = "k,v\na,3\nb,1\nc,2\nd,2\n"
SUMS = "SELECT k, SUM(v) AS s FROM t GROUP BY k"


def verify(flowseal, keys, *options, status=0):
    totals = dict(row.split(",") for row in ROWS.split()[1:])
    result = "k,s\n" + "".join(f"{key},{totals[key]}\n" for key in keys)
    return flowseal("verify", "seal", "-", *options, input=result, status=status)


def test_only_the_order_is_wrong(flowseal):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY s DESC", "-o", "seal", input=ROWS)
    verify(flowseal, "acdb")
    verify(flowseal, "adcb")
    assert verify(flowseal, "bcda", status=1).stdout.startswith("WRONG: only the order")
    assert json.loads(verify(flowseal, "bcda", "--format", "json", status=1).stdout)["only_order"]
    assert not json.loads(verify(flowseal, "bcd", "--format", "json", status=1).stdout)["only_order"]
    assert "its order was not checked" in verify(flowseal, "bcda", "--any-order").stdout.splitlines()[0]


@pytest.mark.parametrize(
    ("order", "right", "wrong"),
    [
        ("2, 1 DESC", "bdca", "bcda"),
        ("SUM(v) % 2, k", "cdab", "abcd"),
        ("-s, upper(k) DESC", "adcb", "acdb"),
        ("ALL", "abcd", "abdc"),
    ],
)
def test_each_way_to_write_a_key(flowseal, order, right, wrong):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY {order}", "-o", "seal", input=ROWS)
    verify(flowseal, right)
    verify(flowseal, wrong, status=1)


def test_an_order_by_what_the_seal_lacks_is_undecided_only_where_it_matters(flowseal):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY k, MAX(v)", "-o", "seal", input=ROWS)
    verify(flowseal, "abcd")
    sealed = flowseal("seal", "-", "-q", f"{SUMS} ORDER BY s, MAX(v)", "-o", "seal", input=ROWS)
    assert "MAX(v)" in sealed.stderr
    assert "--any-order" in verify(flowseal, "bcda", status=2).stderr
    verify(flowseal, "abcd", status=1)


def test_the_order_holds_across_chunks_and_threads(flowseal):
    sql = "SELECT k, COUNT(*) AS n FROM t GROUP BY k ORDER BY k"
    duckdb.execute("COPY (SELECT i AS k FROM range(100000) r(i)) TO 't.csv'")
    flowseal("seal", "t.csv", "-q", sql, "-o", "seal")
    for middle, status in [(0, 0), (31_000, 1), (99_999, 1)]:
        keys = [*range(middle, 100_000), *range(middle)]
        Path("result.csv").write_text("k,n\n" + "".join(f"{key},1\n" for key in keys))
        flowseal("verify", "seal", "result.csv", "--threads", 3, status=status)


def test_a_folder_in_the_wrong_order_is_undecided(flowseal):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY k", "-o", "seal", input=ROWS)
    Path("parts").mkdir()
    Path("parts/1.csv").write_text("k,s\na,3\nb,1\n")
    Path("parts/2.csv").write_text("k,s\nc,2\nd,2\n")
    flowseal("verify", "seal", "parts")
    Path("parts/1.csv").rename("parts/3.csv")
    flowseal("verify", "seal", "parts", status=2)


@pytest.mark.parametrize(("dialect", "status"), [([], 0), (["--dialect", "postgres"], 1)])
def test_null_stands_at_either_end_without_a_dialect(flowseal, dialect, status):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY k", *dialect, "-o", "seal", input="k,v\n1,1\n2,1\n,1\n")
    flowseal("verify", "seal", "-", input="k,s\n1,1\n2,1\n,1\n")
    flowseal("verify", "seal", "-", input="k,s\n,1\n1,1\n2,1\n", status=status)
    flowseal("verify", "seal", "-", input="k,s\n1,1\n,1\n2,1\n", status=1)


def test_addresses_sort_by_value_or_as_text(flowseal):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY k", "-o", "seal", input="k,v\n9.0.0.1,1\n10.0.0.1,1\n20.0.0.1,1\n")
    for firsts, status in [([9, 10, 20], 0), ([10, 20, 9], 0), ([10, 9, 20], 1)]:
        flowseal("verify", "seal", "-", input="k,s\n" + "".join(f"{n}.0.0.1,1\n" for n in firsts), status=status)


# The second and third come from the C library, and the others from ICU.
COLLATIONS = ["C", "en_US.UTF-8", "sv_SE.UTF-8", "und-x-icu", "de-x-icu", "sv-x-icu", "cs-x-icu"]


def words():
    chance = random.Random(5)
    pieces = [*"aAbBzZ019 -_./@'", "ä", "Ö", "é", "ß", "ch", "å", "ж", "Ω"]
    return sorted({"".join(chance.choices(pieces, k=chance.randrange(1, 6))) for _ in range(1500)})


@pytest.fixture
def collated(flowseal, postgres, request):
    """Runs a query on a table whose text has the collation."""
    name = request.param
    if "UTF-8" in name:
        postgres.run(f"CREATE COLLATION IF NOT EXISTS \"{name}\" (locale = '{name}')")
    rows = "".join(f'"{word}",1\n' for word in words())
    Path("t.csv").write_text("k,v\n" + rows)
    postgres.create("t", k=f'text COLLATE "{name}"', v="int")
    postgres.insert("t", rows)

    def answer(sql):
        return postgres.run(f"COPY ({sql}) TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE *)").stdout

    answer.collation = name
    return answer


@pytest.mark.parametrize("collated", COLLATIONS, indirect=True)
def test_a_servers_collation_explains_its_order(flowseal, collated):
    flowseal("seal", "t.csv", "-q", f"{SUMS} ORDER BY k", "--dialect", "postgres", "-o", "seal")
    result = collated(f"{SUMS} ORDER BY k")
    flowseal("verify", "seal", "-", input=result)
    flowseal("verify", "seal", "-", "--collation", collated.collation, input=result)
    flowseal("verify", "seal", "-", input=collated(f"{SUMS} ORDER BY k DESC"), status=1)
    flowseal("verify", "seal", "-", "--collation", "bytes", input=result, status=int(collated.collation != "C"))


@pytest.mark.parametrize("collated", COLLATIONS[1:], indirect=True)
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT MIN(k) AS least, MAX(k) AS most FROM t WHERE k ~ '^[a-zA-Z]+$'",
        f"{SUMS} HAVING k ~ '^[a-zA-Z]+$' ORDER BY k DESC LIMIT 3",
        "SELECT COUNT(*) AS n FROM t WHERE k ~ '^[a-zA-Z]+$' AND k < 'b'",
    ],
)
def test_where_it_decides_the_rows_it_must_be_named(flowseal, postgres, collated, sql):
    Path("result.csv").write_text(collated(sql))
    for options, status in [([], 2), (["--collation", collated.collation], 0), (["--collation", "bytes"], 1)]:
        flowseal("seal", "t.csv", "-q", sql, "--dialect", "postgres", *options, "-o", "seal")
        done = flowseal("verify", "seal", "result.csv", "--witness", postgres.url, status=status)
        assert status != 2 or "--collation" in done.stderr


def test_the_order_of_an_enum_is_never_taken_for_that_of_its_text(flowseal, postgres):
    postgres.run("DROP TABLE IF EXISTS t; DROP TYPE IF EXISTS size; CREATE TYPE size AS ENUM ('small', 'large')")
    postgres.create("t", k="size", v="int")
    postgres.insert("t", "small,1\nlarge,2\n")
    flowseal("seal", postgres.url, "-q", f"{SUMS} ORDER BY k", "-o", "seal")
    assert "enum" in flowseal("verify", "seal", "-", input="k,s\nlarge,2\nsmall,1\n", status=2).stderr
    flowseal("seal", postgres.url, "-q", f"{SUMS} ORDER BY CASE k WHEN 'small' THEN 1 ELSE 2 END", "-o", "seal")
    flowseal("verify", "seal", "-", input="k,s\nsmall,1\nlarge,2\n")
    flowseal("verify", "seal", "-", input="k,s\nlarge,2\nsmall,1\n", status=1)


def test_texts_that_tie_under_the_collation_leave_the_order_to_the_next_key(flowseal):
    flowseal("seal", "-", "-q", f"{SUMS} ORDER BY k, s", "-o", "seal", input="k,v\na,2\nA,1\nB,1\nb,2\n")
    flowseal("verify", "seal", "-", input="k,s\nA,1\na,2\nB,1\nb,2\n")
    flowseal("verify", "seal", "-", input="k,s\na,2\nA,1\nB,1\nb,2\n", status=1)
