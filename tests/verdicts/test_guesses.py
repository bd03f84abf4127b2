"""A guessed type never makes one key of two."""

from pathlib import Path

import pytest

COUNTS = "SELECT {} AS g, COUNT(*) AS n FROM t GROUP BY 1".format
BY_KEY = COUNTS("k")
# Over a megabyte, from which the types are guessed, and enough for two threads.
FILLER = 1500


def csv(values, name="t.csv", column="k"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(f"{column},note\n" + "".join(f"{value},{'x' * 999}\n" for value in values))
    return name


def jsonl(values, name="t.jsonl"):
    Path(name).write_text("".join(f'{{"k":{value},"note":"{"x" * 999}"}}\n' for value in values))
    return name


def seal(flowseal, *inputs, sql=BY_KEY, output="seal", status=0):
    return flowseal("seal", *inputs, "-q", sql, "--threads", 2, "-o", output, status=status).stderr


@pytest.mark.parametrize("filler", [1, FILLER])
@pytest.mark.parametrize(
    ("write", "early", "late"),
    [
        (csv, "1.1", "1.10"),
        (csv, "1.10", "1.1"),
        (csv, "1.10", "2.5"),
        (csv, '"1.20"', '"1.2"'),
        (csv, "0.30000000000000004", "1.10"),
        (csv, "0.30000000000000004", "9007199254740993"),
        (jsonl, "1.1", "1.10"),
        (csv, "4912", "+4912"),
        (csv, "+4912", "4912"),
        (csv, "12000", "12e3"),
        (csv, "10.0.0.1", "::ffff:10.0.0.1"),
        (csv, "2001:DB8::1", "2001:db8::1"),
        (csv, "true", "True"),
        (csv, "2026-01-31", "2026/01/31"),
        (csv, "2026/01/31", "2026-01-31"),
        (csv, "31/1/2026", "31/01/2026"),
        (csv, "2026-01-31 10:00:00", "2026/01/31 10:00:00"),
    ],
)
def test_two_spellings_are_refused_wherever_they_come(flowseal, write, early, late, filler):
    stream = write([early] * filler + [late])
    assert "CAST(k AS TEXT)" in seal(flowseal, stream, status=2)
    seal(flowseal, stream, sql=COUNTS("CAST(k AS TEXT)"))
    flowseal("verify", "seal", "-", input=f"g,n\n{early},{filler}\n{late},1\n")


@pytest.mark.parametrize("filler", [1, FILLER])
@pytest.mark.parametrize("others", [[], ['"word"']])
@pytest.mark.parametrize(
    ("early", "late"), [("1", '"1"'), ('"1"', "1"), ("true", '"true"'), ("1.5", '"1.5"'), ("1", r'"\u0031"')]
)
def test_a_string_and_a_bare_value_are_not_one_key(flowseal, early, late, others, filler):
    stream = jsonl(others + [early] * filler + [late])
    assert "CAST(k AS TEXT)" in seal(flowseal, stream, status=2)
    seal(flowseal, stream, sql=COUNTS("CAST(k AS TEXT)"))


@pytest.mark.parametrize("values", [["1", '"9007199254740993"'], ["1", '"word"'], ["1.5", '"NaN"']])
def test_strings_beside_other_bare_values_stay_apart(flowseal, values):
    seal(flowseal, jsonl(values * 2))
    flowseal("verify", "seal", "-", input="g,n\n" + "".join(f"{key},2\n" for key in values))


@pytest.mark.parametrize("values", [["tcp", "6"], ["6", "tcp"], ["tcp", "TCP"]])
def test_a_protocol_has_one_spelling(flowseal, values):
    stream = csv(values, column="proto")
    assert "CAST(proto AS PROTOCOL)" in seal(flowseal, stream, sql=COUNTS("proto"), status=2)
    seal(flowseal, stream, sql=COUNTS("CAST(proto AS PROTOCOL)"))
    flowseal("verify", "seal", "-", input="g,n\n6,2\n")


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ("5.50 7.25", "5.5 7.25"),
        ("2.050E+01 1.00525E+03", "20.5 1005.25"),
        ("5.0 7.25", "5 7.250"),
        ("5.50 7 -1.25", "5.5 7 -1.25"),
        ("1.1 1.12 1.123", "1.10 1.12 1.123"),
        ("+5 -3 0 7 1e+05 2e3", "5 -3 0 7 100000 2000"),
        ("10.0.0.1 ::ffff:10.0.0.2", "10.0.0.1 10.0.0.2"),
        ("-007 -7", "-007 -7"),
        ("2026-01-30 2026/01/31", "2026-01-30 2026-01-31"),
        ("2026-01-31T10:00 2026/01/31T11:00", "2026-01-31T10:00:00Z 2026-01-31T11:00:00Z"),
        ("True False", "true false"),
        ("2026/01/31T10 2026/01/31T11", "2026-01-31T10:00:00Z 2026-01-31T11:00:00Z"),
    ],
)
def test_values_that_stay_apart_keep_their_type(flowseal, values, keys):
    seal(flowseal, csv(values.split()))
    flowseal("verify", "seal", "-", input="g,n\n" + "".join(f"{key},1\n" for key in keys.split()))


def test_versions_with_a_comma_stay_apart(flowseal):
    Path("t.csv").write_text("k;note\n1,1;a\n1,10;b\n")
    seal(flowseal, "t.csv")
    flowseal("verify", "seal", "-", input="g;n\n1,1;2\n", status=1)


@pytest.mark.parametrize(
    ("sql", "status"),
    [
        ("SELECT * FROM t", 2),
        ("SELECT COUNT(DISTINCT k) FROM t", 2),
        ("SELECT MIN(k) FROM t", 2),
        (COUNTS("coalesce(k, 0)"), 2),
        ("SELECT COUNT(*) FROM t WHERE k = '1.1'", 2),
        ("SELECT COUNT(*) FROM t WHERE k = 1.1", 0),
        ("SELECT SUM(k), COUNT(k) FROM t WHERE 1 < k AND k IS NOT NULL", 0),
        (COUNTS("k * 2"), 0),
        ("SELECT MIN(k), AVG(k) FROM t", 0),
        ("SELECT median(k) FROM t", 0),
        (COUNTS("CAST(k AS DECIMAL(9, 2))"), 0),
    ],
)
def test_only_what_tells_rows_apart_is_in_doubt(flowseal, sql, status):
    seal(flowseal, csv(["1.1", "1.10"]), sql=sql, status=status)


def test_the_files_of_a_folder_are_one_input(flowseal):
    csv(["1.1"], "parts/a.csv")
    jsonl(["1.10"], "parts/b.jsonl")
    assert "parts/b.jsonl line 1" in seal(flowseal, "parts", status=2)


def test_a_trusted_table_is_held_too(flowseal):
    tables = csv(["1.1"]), "--table", "releases=" + csv(["1.1", "1.10"], "releases.csv")
    assert "releases.csv line 3" in seal(
        flowseal, *tables, sql="SELECT COUNT(*) FROM t JOIN releases USING (k)", status=2
    )


@pytest.mark.parametrize(
    ("key", "late", "status"), [("k", "1.10", 2), ("k", "1.25", 0), ("k::DECIMAL(9, 2)", "1.10", 0)]
)
def test_parts_that_are_merged_are_one_input(flowseal, key, late, status):
    for name, value in [("a", "1.1"), ("b", "7.5"), ("c", late)]:
        seal(flowseal, csv([value]), sql=COUNTS(key), output=name)
    flowseal("merge", "a", "b", "-o", "ab")
    done = flowseal("merge", "ab", "c", "-o", "abc", status=status)
    assert ("CAST(k AS TEXT)" in done.stderr) == (status == 2)


@pytest.mark.parametrize(
    ("write", "values"), [(csv, ["2026-01-31", "2026/01/31"]), (csv, ["true", "True"]), (jsonl, ["1", '"1"', '"a"'])]
)
def test_a_column_that_is_joined_on_is_a_key(flowseal, write, values):
    table = write(values[1:], "names" + Path(write(values)).suffix)
    sql = "SELECT COUNT(*) FROM t JOIN names ON t.k = names.k"
    assert "CAST(k AS TEXT)" in seal(flowseal, write(values), "--table", f"names={table}", sql=sql, status=2)


def test_quotes_are_held_in_a_folder_that_begins_with_csv(flowseal):
    csv(["x"], "parts/a.csv")
    jsonl(["1", '"1"'], "parts/b.jsonl")
    assert "parts/b.jsonl line 2" in seal(flowseal, "parts", status=2)


def test_diff_keeps_a_string_and_a_number_apart(flowseal):
    copies = jsonl(["1", '"1"'], "a.jsonl"), jsonl(["1", "1"], "b.jsonl")
    assert "--as-text k" in flowseal("diff", *copies, status=2).stderr
    flowseal("diff", *copies, "--as-text", "k")


@pytest.mark.parametrize(
    ("condition", "status"),
    [("k / 2 > 0", 2), ("(k + 2) / 2 > 1", 2), ("CAST(k * 1 AS TEXT) = '1'", 2), ("k * 2 > 0", 0)],
)
def test_parts_of_other_types_merge_only_if_they_computed_alike(flowseal, condition, status):
    for name, values in [("whole", ["1", "3"]), ("decimal", ["1.5"])]:
        seal(flowseal, csv(values), sql=f"SELECT COUNT(*) AS n FROM t WHERE {condition}", output=name)
    flowseal("merge", "whole", "decimal", "-o", "both", status=status)
    if status == 0:
        flowseal("verify", "both", "-", input="n\n3\n")


def test_a_row_that_equals_the_header_is_not_skipped(flowseal):
    seal(flowseal, csv(["a"]), sql="SELECT k FROM t")
    assert "--repeated-header" in flowseal("verify", "seal", "-", input="k\na\nk\n", status=2).stderr
    flowseal("verify", "seal", "-", "--repeated-header", "keep", input="k\na\nk\n", status=1)
