"""No row is passed over as a header, or as ClickHouse's row of types."""

import pytest


def seal(flowseal, sql, rows, *options, status=0):
    return flowseal("seal", "-", "-q", sql, *options, "-o", "seal", input=rows, status=status)


def verify(flowseal, result, *options, status=0):
    flowseal("verify", "seal", "-", *options, input=result, status=status)


def test_a_first_line_of_other_names_may_be_an_invented_row(flowseal):
    seal(flowseal, "SELECT k FROM t", "k\na\n")
    verify(flowseal, "z\na\n", status=2)
    verify(flowseal, "z\na\n", "--columns", "k", status=1)
    verify(flowseal, "z\na\n", "--columns", "z")
    verify(flowseal, "a\n", "--columns", "k")


@pytest.mark.parametrize("name", ["upper", "upper(k)", "upper(t.k)", "?column?", "_c0"])
def test_a_name_that_an_engine_makes_up_is_a_header(flowseal, name):
    seal(flowseal, "SELECT upper(k) FROM t", "k\na\n")
    verify(flowseal, f"{name}\nA\n")


def test_a_first_line_with_a_boolean_is_a_row(flowseal):
    seal(flowseal, "SELECT k, paid FROM t", "k,paid\na,true\nb,false\n")
    verify(flowseal, "a,true\nb,false\n")
    verify(flowseal, "z,true\na,true\nb,false\n", status=1)


def test_types_that_the_rows_belie_are_a_row(flowseal):
    seal(flowseal, "SELECT k, v FROM t", "k,v\nDate,Time\nplace,room\n")
    verify(flowseal, "k,v\nplace,room\nDate,Time\n")
    verify(flowseal, "k,v\nplace,room\n", status=1)


def test_types_above_more_types_are_in_doubt(flowseal):
    rows = "k,v\nString,String\nInt8,Int64\n"
    assert "--repeated-header" in seal(flowseal, "SELECT COUNT(k) AS n FROM t", rows, status=2).stderr
    for choice, count in [("skip", 1), ("keep", 2)]:
        seal(flowseal, "SELECT COUNT(k) AS n FROM t", rows, "--repeated-header", choice)
        verify(flowseal, f"n\n{count}\n")


@pytest.mark.parametrize("result", ["k\nString\na\n", '["k"]\n["String"]\n["a"]\n'])
def test_types_in_a_result_of_text_may_be_an_invented_row(flowseal, result):
    seal(flowseal, "SELECT k FROM t", "k\na\n")
    verify(flowseal, result, status=2)
    verify(flowseal, result, "--repeated-header", "skip")
    verify(flowseal, result, "--repeated-header", "keep", status=1)


def test_types_in_a_stream_of_text_may_be_a_row(flowseal):
    rows = "k,v\nString,String\nx,y\n"
    assert "--repeated-header" in seal(flowseal, "SELECT COUNT(k) AS n FROM t", rows, status=2).stderr
    for choice, count in [("skip", 1), ("keep", 2)]:
        seal(flowseal, "SELECT COUNT(k) AS n FROM t", rows, "--repeated-header", choice)
        verify(flowseal, f"n\n{count}\n")


def test_a_title_that_may_be_a_row_is_not_passed_over(flowseal):
    seal(flowseal, "SELECT k FROM t", "k\na\n")
    verify(flowseal, "z\nk\na\n", status=2)
    seal(flowseal, "SELECT k, paid, sent FROM t", "k,paid,sent\na,true,false\n")
    verify(flowseal, "z,,\na,true,false\n", status=2)
    verify(flowseal, "Orders,,\nk,paid,sent\na,true,false\n")


def test_an_enum_in_the_row_of_types_is_not_ordered_as_text(flowseal):
    rows = "level\tn\nEnum8('low' = 1, 'high' = 2)\tUInt8\nlow\t1\nhigh\t2\n"
    assert "rank it with CASE" in seal(flowseal, "SELECT MAX(level) FROM t", rows, status=2).stderr
