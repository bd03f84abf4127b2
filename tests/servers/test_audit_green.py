"""A green audit has checked every period, and has checked that it is still right."""

import datetime as dt
import json
import re
import subprocess
from pathlib import Path

import pytest
from conftest import wait_until

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM events GROUP BY k"
COUNTS = "SELECT v, COUNT(*) AS n FROM events GROUP BY v"
START = dt.datetime(2026, 1, 1, tzinfo=dt.UTC)


def at(minute):
    return f"{START + dt.timedelta(minutes=minute):%FT%TZ}"


def minute_of(line):
    return (dt.datetime.fromisoformat(line["start"]) - START) // dt.timedelta(minutes=1)


def rows(minutes, key="a"):
    return "".join(f"{at(minute)},{key},{minute + 1}\n{at(minute)},both,1\n" for minute in minutes)


@pytest.fixture
def seal(flowseal):
    def make(text, *options, query=TOTALS, name="seal"):
        Path("rows.csv").write_text("ts,k,v\n" + text)
        flowseal("seal", "rows.csv", "-q", query, "--every", "1m", "-o", name, *options)

    return make


@pytest.fixture
def table(postgres):
    postgres.create("events", ts="time", k="text", v="int")
    return postgres


@pytest.fixture
def once(flowseal, table):
    """Runs an audit, and gives its lines as states by minute."""

    def run(*options, seals=("seal",), status=0):
        done = flowseal("audit", *seals, table.url, "--once", *options, status=status)
        run.lines, run.said = [json.loads(line) for line in done.stdout.splitlines()], done.stderr
        return {minute_of(line): line["state"] for line in run.lines}

    return run


def test_a_recheck_asks_for_the_range_and_bisects_it(flowseal, seal, table):
    def ranges(*options, status=0):
        """The length in minutes of each range that the server is asked for."""
        Path("asked").write_text("")
        flowseal(
            "audit", "seal", "--exec", f"tee -a asked | psql -X --csv {table.url}", "--once", *options, status=status
        )
        ends = [dt.datetime.fromisoformat(end) for end in re.findall(r"'(2026[^']+)'", Path("asked").read_text())]
        return [(end - start).seconds // 60 for start, end in zip(ends[::2], ends[1::2], strict=True)]

    seal(rows(range(32)))
    table.insert("events", rows(range(32)))
    assert ranges() == [1] * 32
    assert ranges() == [1] * 12 + [32]
    assert ranges("--recheck", "0") == []
    # The turn of this period has just been, so only the range can find it.
    table.insert("events", rows([3]))
    assert sorted(ranges(status=1)) == [1] * 14 + [2, 2, 4, 4, 8, 8, 16, 16, 32]
    # A wrong period is tried alone, and divides the range.
    assert [length for length in ranges(status=1) if length > 1][-1] == 28


def test_a_recheck_keeps_to_its_window(seal, table, once):
    seal(rows(range(6)))
    table.insert("events", rows(range(6)))
    once()
    table.run(f"DELETE FROM events WHERE ts = '{at(2)}'")
    assert once("--recheck", "3m") == {}
    assert once("--recheck", "4m", status=1) == {2: "wrong"}
    table.insert("events", rows([2]))
    assert once() == {2: "verified"} and once.lines[0]["tries"] == 3


def test_a_row_that_moves_is_found_though_the_range_is_right(seal, table, once):
    seal(rows(range(20)))
    table.insert("events", rows(range(20)))
    once()
    table.run(f"UPDATE events SET ts = '{at(18)}' WHERE v = 4")
    assert once(status=1) == {3: "wrong", 18: "wrong"}


def test_every_period_has_its_turn(seal, table, once):
    seal(rows(range(20)))
    table.insert("events", rows(range(20)))
    once()
    table.run(f"UPDATE events SET ts = '{at(19)}' WHERE v = 19")
    assert once() == {}
    assert once(status=1) == {18: "wrong", 19: "wrong"}


def test_neither_a_long_range_nor_many_tries_pass_with_a_weak_bound(flowseal, seal, table, once):
    # The bound of pirs1 grows with the values: it is near 2^-31 for one of these rows.
    huge = "".join(f"{at(minute)},a,{3 * 2**43}\n" for minute in range(14))
    seal(huge, "--scheme", "pirs1")
    table.insert("events", huge)
    assert "2^-" in flowseal("verify", "seal", table.url, status=2).stderr
    once()
    assert all(2**-32 < line["bound"] <= 2**-30 for line in once.lines)
    assert once() == {}

    table.run(f"UPDATE events SET k = 'b' WHERE ts = '{at(5)}'")
    for _ in range(3):
        once(status=1)
    table.run("UPDATE events SET k = 'a'")
    assert once(status=2) == {5: "undecided"} and "so many tries" in once.lines[0]["reasons"][0]


def test_a_running_audit_rechecks(flowseal, background, table):
    Path("rows.csv").write_text("ts,k,v\n" + rows([0]))
    flowseal("seal", "rows.csv", "-q", TOTALS, "--every", "1s", "-o", "seal")
    table.insert("events", rows([0]))
    audit = background("audit", "seal", table.url, "--html", "page.html", stdout=subprocess.PIPE)
    assert json.loads(audit.stdout.readline())["state"] == "verified"
    table.insert("events", rows([0]))
    assert json.loads(audit.stdout.readline())["state"] == "wrong"
    wait_until(lambda: "1 wrong" in Path("page.html").read_text())
    written = dt.datetime.fromisoformat(re.search(r"Written at (\S+Z)", Path("page.html").read_text())[1])
    assert dt.timedelta(0) <= dt.datetime.now(dt.UTC) - written < dt.timedelta(minutes=5)


def test_time_that_expired_unchecked_fails_one_run(seal, table, once):
    table.insert("events", rows(range(12)))
    seal(rows(range(4)), "--keep", 2)
    assert once(status=2) == {0: "unchecked", 2: "verified", 3: "verified"}
    assert once.lines[0]["end"] == at(2) and "1 unchecked" in once.said
    assert once() == {} and "1 unchecked" in once.said
    # What had verified expires without a word.
    seal(rows(range(6)), "--keep", 2)
    assert once("--lag", "100000d") == {}
    seal(rows(range(10)), "--keep", 2)
    assert once(status=2) == {4: "unchecked", 5: "unchecked", 6: "unchecked", 8: "verified", 9: "verified"}
    assert once.lines[2]["end"] == at(8)


def test_a_wrong_period_that_expires_stays_on_the_page_and_ends_its_alarm(seal, table, once):
    table.insert("events", rows([0, 0, 1, 2]))
    seal(rows(range(2)), "--keep", 2)
    once(status=1)
    seal(rows(range(3)), "--keep", 2)
    assert once("--html", "page.html") == {2: "verified"}
    assert "wrong, and expired" in Path("page.html").read_text()


def test_a_long_break_is_checked_as_one(seal, table, once):
    seal(rows([0, 1200]))
    table.insert("events", rows([0, 600, 1200]))
    assert once(status=1) == {0: "verified", 1: "wrong", 1200: "verified"}
    assert [line["end"] for line in once.lines if line["state"] == "wrong"] == [at(1200)]


def test_the_time_up_to_a_stray_row_is_not_blamed_on_the_server(seal, table, once):
    stream = rows([0, -100_000]) + rows([3000]) * 20
    seal(stream)
    table.insert("events", stream + rows([-5, 5]))
    assert once(status=2) == {-100_000: "verified", 0: "verified", 1: "unchecked", 3000: "verified"}
    assert once() == {}


def test_each_query_has_its_own_sql(seal, table, once):
    seal(rows([0]), "-q", COUNTS)
    table.insert("events", rows([0]))
    own = "SELECT v, COUNT(*) AS n FROM events WHERE ts >= {from} AND ts < {to} GROUP BY v"
    once("--server-query", own, status=2)
    assert "once for each" in once.said
    once("--server-query", "", "--server-query", own)
    assert [(line["query_number"], line["state"]) for line in once.lines] == [(1, "verified"), (2, "verified")]
    assert once("--server-query", own, "--query", 2, "--state", "second") == {0: "verified"}


def test_one_question_that_fails_holds_up_no_other(background, seal, table):
    seal(rows([0, 1]), "-q", COUNTS)
    table.insert("events", rows([0, 1]))
    asking = ["--server-query", "SELECT nothing", "--server-query", ""]
    audit = background("audit", "seal", table.url, *asking, stdout=subprocess.PIPE)
    lines = [json.loads(audit.stdout.readline()) for _ in range(2)]
    assert [(line["query_number"], line["state"]) for line in lines] == [(2, "verified")] * 2


def test_taps_are_added_up_and_other_queries_stand_beside_them(seal, table, once):
    north, south = rows([0, 1], "north"), rows([0, 1], "south")
    seal(north, name="north.seal")
    seal(north + south + rows([1]), query=COUNTS, name="other.seal")
    seal(south, name="south.seal")
    table.insert("events", north + south)
    once(seals=["north.seal", "other.seal", "south.seal"], status=1)
    states = {(line["query_number"], line["start"]): line["state"] for line in once.lines}
    assert [states[key] for key in sorted(states)] == ["verified", "verified", "verified", "wrong"]

    once("--state", "twice", seals=["north.seal", "north.seal"], status=2)
    assert "twice" in once.said
    seal(south, "--repair", 5, name="south.seal")
    once("--state", "unlike", seals=["north.seal", "south.seal"], status=2)
    assert "cannot add south.seal" in once.said


def test_time_that_strays_left_no_room_for_is_unchecked(flowseal, background, table, once):
    options = ["-q", TOTALS, "--every", "1m", "--keep", 5, "--threads", 1, "-o", "seal"]
    sealer = background("seal", "-", *options, stdin=subprocess.PIPE)
    strays = rows(range(60_000, 60_020))
    sealer.stdin.write("ts,k,v\n" + rows(range(10)) * 50 + strays)
    sealer.stdin.flush()
    wait_until(Path("seal").exists)
    sealer.communicate(rows(range(60_000, 60_030)) * 50)
    assert sealer.returncode == 0
    table.insert("events", rows(range(10)) * 50 + strays + rows(range(60_000, 60_025)) * 50)
    once(status=2)
    assert max((line["end"], line["state"]) for line in once.lines) == (at(60_030), "unchecked")


def test_a_late_row_in_a_pipe_is_saved_at_once(flowseal, background):
    def sealed_rows():
        return Path("seal").exists() and json.loads(flowseal("inspect", "seal", "--format", "json").stdout)["rows"]

    sealer = background("seal", "-", "-q", TOTALS, "--every", "1m", "-o", "seal", stdin=subprocess.PIPE)
    for text, count in [("ts,k,v\n" + rows(range(4)), 8), (rows([3, 1, 3]), 14)]:
        sealer.stdin.write(text)
        sealer.stdin.flush()
        wait_until(lambda count=count: sealed_rows() == count)


def test_one_query_is_not_judged_by_the_verdicts_on_another(seal, table, once):
    seal(rows(range(3)), "-q", COUNTS)
    table.insert("events", rows(range(3), key="b"))
    once("--query", 1, status=1)
    once("--query", 2)


@pytest.mark.parametrize("minutes", [[], [0, 1]])
def test_rows_without_a_time_fail_one_run_whenever_there_are_more(seal, table, once, minutes):
    table.insert("events", rows(minutes))
    for count in [2, 3]:
        seal(rows(minutes) + ",a,1\n" * count)
        once("--html", "page.html", status=2)
        [line] = [line for line in once.lines if line["state"] == "unchecked"]
        assert line["start"] == line["end"]
        assert "have no time" in Path("page.html").read_text()
        once()
