"""Each group's floats have a tolerance of their own, and a quotient has one meaning."""

import json
from pathlib import Path

import duckdb
import pytest

MEANS = "SELECT k, AVG(v) AS mean FROM t GROUP BY k"


def seal(flowseal, rows, sql, *options):
    """Also has DuckDB write the witness."""
    Path("t.csv").write_text("k,v\n" + rows)
    flowseal("seal", "t.csv", "-q", sql, *options, "-o", "seal")
    base = flowseal("inspect", "seal", "--server-query").stdout
    duckdb.connect().execute(f"CREATE VIEW t AS FROM 't.csv'; COPY ({base}) TO 'witness.csv'")


def verify(flowseal, result, *options, status=0):
    return flowseal("verify", "seal", "-", "--witness", "witness.csv", *options, input=result, status=status)


@pytest.mark.parametrize("small", [20.875, 2.5e-20, -1e-300])
def test_an_outlier_leaves_other_groups_their_own_tolerance(flowseal, small):
    seal(flowseal, f"fault,3.4e38\na,{small / 2}\na,{small * 1.5}\n", MEANS)
    verdict = json.loads(verify(flowseal, f"k,mean\nfault,3.4e38\na,{small}\n", "--format", "json").stdout)
    assert verdict["caveats"] == [] and verdict["float_bound"]["of_group"] < 1e-9
    for wrong in [small * (1 + 3e-9), small * (1 - 3e-9), -40, 0]:
        verify(flowseal, f"k,mean\nfault,3.4e38\na,{wrong}\n", status=1)


def test_a_witness_without_the_finer_columns_is_undecided_and_forged_ones_are_wrong(flowseal):
    seal(flowseal, "fault,3.4e38\na,20.5\na,21.25\n", MEANS)
    right = "k,mean\nfault,3.4e38\na,20.875\n"
    database = duckdb.connect()
    database.execute("CREATE TABLE w AS FROM read_csv('witness.csv', all_varchar = true)")
    database.execute("COPY (SELECT COLUMNS(lambda c: c NOT LIKE 'hidden%') FROM w) TO 'witness.csv'")
    assert "hidden_" in verify(flowseal, right, status=2).stderr
    database.execute("UPDATE w SET hidden_3_plus_0 = hidden_3_plus_0::BIGINT // 2; COPY w TO 'witness.csv'")
    verify(flowseal, right.replace("20.875", "10.4375"), status=1)


def test_float_bits_asks_for_less_and_the_first_line_says_so(flowseal):
    seal(flowseal, "a,20.5\na,21.25\n", MEANS.replace("(v)", "(CAST(v AS DOUBLE))"), "--float-bits", 4)
    assert "one tolerance for all groups" in verify(flowseal, "k,mean\na,20.875\n").stdout.splitlines()[0]


QUOTIENTS = "a,3\na,4\na,4\na,4\nb,1\nb,2\n"


@pytest.mark.parametrize(
    ("value", "passes"),
    [("v", ["3 1", "3.75 1.5"]), ("v::int", ["3 1"]), ("v::bigint", ["3.75 1.5"]), ("v::numeric", ["3.75 1.5"])],
)
def test_a_quotient_of_postgres_has_one_meaning_in_every_row(flowseal, value, passes):
    seal(flowseal, QUOTIENTS, f"SELECT k, SUM({value}) / COUNT(*) AS q FROM t GROUP BY k", "--dialect", "postgres")
    for quotients in ["3 1", "3.75 1.5", "3 1.5", "3.75 1", "3.2 1"]:
        done = verify(flowseal, "k,q\na,{}\nb,{}\n".format(*quotients.split()), status=int(quotients not in passes))
        assert ("  meaning " in done.stdout) == (len(passes) == 2 and quotients in passes)
