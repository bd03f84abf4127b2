"""Whatever a table is taken for, none of its columns passes unchecked, and no right result is blamed."""

from pathlib import Path


def test_two_calls_that_differ_only_in_a_string_are_two_columns(flowseal):
    sql = "SELECT replace(s, 'a', 'x') AS p, replace(s, 'A', 'x') AS q FROM t"
    flowseal("seal", "-", "-q", sql, "-o", "seal", input="s,v\na,1\nb,1\n")
    flowseal("verify", "seal", "-", input="p,q\nx,a\nb,b\n")
    flowseal("verify", "seal", "-", input="p,q\nx,a\nb,other\n", status=1)


def test_an_answer_with_a_renamed_column_is_not_taken_for_a_witness(flowseal):
    sql = "SELECT k, COUNT(*) AS n, COUNT(*) * 2 AS d FROM t GROUP BY k HAVING COUNT(*) > 1"
    flowseal("seal", "-", "-q", sql, "-o", "seal", input="k,v\na,1\na,1\nb,1\n")
    assert "the witness" in flowseal("verify", "seal", "-", input="k,n\na,2\nb,1\n").stdout
    flowseal("verify", "seal", "-", input="k,n,twice\na,2,9\nb,1,9\n", status=1)


def test_a_tolerated_witness_convicts_no_result(flowseal):
    sql = "SELECT k, AVG(v) AS mean FROM t GROUP BY k"
    flowseal("seal", "-", "-q", sql, "--tolerate", 2, "-o", "seal", input="k,v\na,4\nb,6\n")
    Path("witness.csv").write_text("k,mean_sum,mean_count\na,4,1\nb,5,1\n")
    done = flowseal("verify", "seal", "-", "--witness", "witness.csv", input="k,mean\na,4\nb,6\n", status=2)
    assert "only within the tolerance" in done.stderr


def test_a_servers_base_is_not_judged_as_the_answer(flowseal, postgres):
    sql = "SELECT k, COUNT(*) AS n FROM t GROUP BY k ORDER BY n DESC LIMIT 1"
    postgres.create("t", k="text")
    postgres.insert("t", "a\na\nb\n")
    flowseal("seal", postgres.url, "-q", sql, "-o", "seal")
    Path("witness.csv").write_text("k,n\na,2\nb,1\n")
    assert "gives the witness" in flowseal("verify", "seal", postgres.url, "--witness", "witness.csv", status=2).stderr
