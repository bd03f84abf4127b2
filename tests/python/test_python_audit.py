"""The auditor from Python, which shares its state with the command line."""

import datetime as dt
import threading

import pyarrow as pa
import pytest

import flowseal as fs

QUERY = "SELECT k, COUNT(*) AS n FROM events GROUP BY k"
TIMES = [dt.datetime(2026, 1, 1, 0, minute, tzinfo=dt.UTC) for minute in range(2)]


@pytest.fixture
def url(flowseal, postgres):
    fs.seal(QUERY, pa.table({"ts": TIMES, "k": ["a", "b"]}), every="1m").save("seal")
    postgres.create("events", ts="time", k="text")
    postgres.insert("events", f"{TIMES[0]},a\n{TIMES[1]},b\n")
    return postgres.url


def test_an_audit_runs_once(flowseal, postgres, url):
    lines = []
    found = fs.audit("seal", url, on_line=lines.append, lag=dt.timedelta(0))
    assert found and [(own.state, own.start, own.query) for own in found.periods] == [
        ("verified", start, 0) for start in TIMES
    ]
    assert [line["sequence"] for line in lines] == [1, 2]
    assert flowseal("audit", "seal", url, "--once").stdout == ""

    postgres.insert("events", f"{TIMES[1]},b\n")
    assert fs.audit(["seal"], url, recheck="0").ok
    found = fs.audit("seal", url)
    assert not found and found.doubt is None and "1 more" in found.periods[1].reasons[-1]


def test_what_went_unchecked_is_a_doubt_and_a_failure_is_an_error(url):
    fs.seal(QUERY, pa.table({"ts": TIMES, "k": ["a", "b"]}), every="1m", keep=1).save("seal")
    found = fs.audit("seal", url)
    assert not found.ok and "unchecked" in found.doubt
    with pytest.raises(fs.Error, match="nothing"):
        fs.audit("seal", url, state="other", server_query="SELECT nothing")
    with pytest.raises(fs.UsageError, match="asks a server"):
        fs.audit("seal", "result.csv")


def test_an_audit_follows_until_it_is_stopped(url):
    stop = threading.Event()
    assert fs.audit("seal", url, once=False, stop=stop, on_line=lambda line: line["sequence"] == 2 and stop.set())
    with pytest.raises(ZeroDivisionError):
        fs.audit("seal", url, once=False, state="other", on_line=lambda line: 1 / 0)
