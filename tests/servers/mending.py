"""What the tests of `repair --sql` share."""

from pathlib import Path

ROWS = "SELECT * FROM t"
TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM events GROUP BY k"
# Its totals are a: 2, 30; b: 1, 5; c: 300, 300.
EVENTS = "k,v\na,10\na,20\nb,5\n" + "c,1\n" * 300
TRUE_TOTALS = [("a", "2", "30"), ("b", "1", "5"), ("c", "300", "300")]


def seal(flowseal, csv, query, *options):
    Path("stream.csv").write_text(csv)
    flowseal("seal", "stream.csv", "-q", query, "--repair", 30, "-o", "seal", *options)


def statements(flowseal, *arguments, table="t"):
    return flowseal("repair", "seal", *arguments, "--sql", table).stdout


def refusal(flowseal, *arguments, table="t"):
    done = flowseal("repair", "seal", *arguments, "--sql", table, status=2)
    assert done.stdout == ""
    return done.stderr
