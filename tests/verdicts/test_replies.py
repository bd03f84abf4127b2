"""Results as Druid, Pinot and spreadsheets write them."""

import gzip
import json
from pathlib import Path

import pytest

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t GROUP BY k"
DAYS = "SELECT date_trunc('day', ts) AS day, k, SUM(v) AS s FROM t GROUP BY 1, 2"
STREAM = "ts,k,v\n2026-01-01 10:00:00,a,4\n2026-01-02 10:00:00,a,1\n2026-01-02 11:00:00,b,2\n"
FIRST, SECOND = "2026-01-01T00:00:00.000Z", "2026-01-02T01:00:00.000+01:00"
ROWS = [{"k": "a", "n": 2, "s": 5}, {"k": "b", "n": 1, "s": 2}]


def judge(flowseal, result, status=0, query=TOTALS, stream=STREAM):
    Path("t.csv").write_text(stream)
    Path("result").write_text(result)
    flowseal("seal", "t.csv", "-q", query, "-o", "seal")
    return flowseal("verify", "seal", "result", status=status).stderr


def group_by(timestamp, event):
    return {"version": "v1", "timestamp": timestamp, "event": event}


def pinot(rows=(["a", 2, 5.0], ["b", 1, 2.0]), **more):
    schema = {"columnNames": ["k", "count(*)", "sum(v)"], "columnDataTypes": ["STRING", "LONG", "DOUBLE"]}
    usual = {"exceptions": [], "numServersQueried": 2, "numServersResponded": 2, "partialResult": False}
    return {"resultTable": {"dataSchema": schema, "rows": list(rows)}, "numRowsResultSet": len(rows)} | usual | more


@pytest.mark.parametrize("layout", [{}, {"indent": 2}, {"indent": 1, "sort_keys": True}])
@pytest.mark.parametrize(
    ("query", "reply"),
    [
        (TOTALS, [group_by(FIRST, row) for row in ROWS]),
        (TOTALS, [{"timestamp": FIRST, "result": ROWS}]),
        (TOTALS, ROWS),
        (TOTALS, pinot()),
        (
            DAYS,
            [group_by(day, {"k": k, "s": s}) for day, k, s in [(FIRST, "a", 4), (SECOND, "a", 1), (SECOND, "b", 2)]],
        ),
        (
            DAYS.replace(" k,", "").replace(", 2", ""),
            [{"timestamp": FIRST, "result": {"s": 4}}, {"timestamp": SECOND, "result": {"s": 3}}],
        ),
        (
            "SELECT k, v FROM t",
            [
                {"segmentId": "one", "columns": ["k", "v"], "events": [["a", 4], ["a", 1]]},
                {"segmentId": "two", "columns": ["v", "k"], "events": [[2, "b"]]},
            ],
        ),
    ],
)
def test_a_reply_is_read_as_its_engine_wraps_it(flowseal, query, reply, layout):
    text = json.dumps(reply, **layout)
    judge(flowseal, text, query=query)
    judge(flowseal, text, 1, query, STREAM.replace("b,2", "b,3"))
    judge(flowseal, text[:-2], 2, query)


@pytest.mark.parametrize("sort_keys", [False, True])
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (pinot(exceptions=[{"errorCode": 235, "message": "segments missing"}]), "segments missing"),
        (pinot(partialResult=True), "partialResult"),
        (pinot(numGroupsLimitReached=True), "numGroupsLimitReached"),
        (pinot(numServersResponded=1), "numServersResponded"),
        (pinot(numRowsResultSet=9), "9 rows"),
        ({"exceptions": [{"errorCode": 150, "message": "no such table"}], "numServersQueried": 0}, "no such table"),
        ({"error": "Query timeout", "errorMessage": "it took too long", "errorClass": None}, "it took too long"),
        ([group_by(FIRST, ROWS[0]), {"error": "Unknown exception"}], "event"),
    ],
)
def test_a_failed_or_partial_reply_gets_no_verdict(flowseal, reply, words, sort_keys):
    assert words in judge(flowseal, json.dumps(reply, sort_keys=sort_keys), 2)


@pytest.mark.parametrize("reply", [pinot([]), {"exceptions": [], "numRowsResultSet": 0}, []])
def test_a_reply_may_have_no_rows(flowseal, reply):
    judge(flowseal, json.dumps(reply), query=TOTALS.replace("GROUP", "WHERE v > 9 GROUP"))
    judge(flowseal, json.dumps(reply), 1)


@pytest.mark.parametrize("delimiter", ["\t", ";", "|"])
@pytest.mark.parametrize("keys", [["Salem, OR", "Salem, MA"], ["a,b,c", "d,e,f"], ["1,5", "2,5"]])
def test_text_may_have_commas_in_a_result_without_a_header(flowseal, keys, delimiter):
    stream = "k,v\n" + "".join(f'"{key}",1\n' for key in keys)
    query = "SELECT CAST(k AS TEXT) AS k, COUNT(*) AS n FROM t GROUP BY 1"
    judge(flowseal, "".join(f"{key}{delimiter}1\n" for key in keys), 0, query, stream)


def test_text_may_have_tabs_in_a_result_with_commas(flowseal):
    judge(flowseal, "a\tb,1\nc\td,1\n", 0, "SELECT k, COUNT(*) AS n FROM t GROUP BY k", "k,v\na\tb,1\nc\td,1\n")


SHEET = "k,v\na,1.10\nb,2\nc,4\nd,8\n"
RIGHT = "k,n,s\na,1,1.1\nb,1,2\nc,1,4\nd,1,8\n"


@pytest.mark.parametrize("last", ["Total,15.10", "Grand total:,15.11", "Gesamtergebnis,15.1", ",15.1"])
def test_a_row_of_totals_in_the_stream_is_named(flowseal, last):
    assert last in judge(flowseal, RIGHT, 2, stream=f"{SHEET}{last}\n")
    # A server that has it as data is right, and one that has more rows is wrong.
    label, total = last.split(",")
    judge(flowseal, f"{RIGHT}{label},1,{total}\n", stream=f"{SHEET}{last}\n")
    judge(flowseal, f"{RIGHT}{label},2,{total}\n", 1, stream=f"{SHEET}{last}\n")


@pytest.mark.parametrize("rows", [4, 200_000])
def test_a_row_of_totals_is_found_above_empty_rows(flowseal, rows):
    stream = "k,v\n" + "some long key,2\n" * rows + f",\nTotal,{2 * rows}\n,\n,\n"
    message = judge(flowseal, f"k,n,s\nsome long key,{rows},{2 * rows}\n", 2, stream=stream)
    assert f'"Total,{2 * rows}", looks like a row of totals' in message


@pytest.mark.parametrize("last", ["Total,3", "e,15.10"])
def test_any_other_last_row_is_data(flowseal, last):
    judge(flowseal, RIGHT, 1, stream=f"{SHEET}{last}\n")


@pytest.mark.parametrize("source", ["t.csv", "t.csv.gz", "-"])
@pytest.mark.parametrize(("last", "status"), [("Total,200000", 2), ("Total,7", 1)])
def test_a_row_of_totals_is_found_at_the_end_of_a_large_input(flowseal, source, last, status):
    stream = "k,v\n" + "some long key,2\n" * 100_000 + f"{last}\n"
    Path("t.csv").write_text(stream)
    Path("t.csv.gz").write_bytes(gzip.compress(stream.encode()))
    Path("result").write_text("k,n,s\nsome long key,100000,200000\n")
    flowseal("seal", source, "-q", TOTALS, "-o", "seal", input=stream if source == "-" else None)
    assert (last in flowseal("verify", "seal", "result", status=status).stderr) == (status == 2)


def test_a_row_of_totals_in_a_result_is_named(flowseal):
    assert '"Total,4,15.1", looks like a row of totals' in judge(flowseal, RIGHT + "Total,4,15.1\n", 1, stream=SHEET)
