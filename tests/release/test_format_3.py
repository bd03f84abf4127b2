"""A file for each section of format 3. `make_format_3.py` shows how they were made.

They have the key and the stream of format 2's. Most hold its first half, and the binary under test adds the second.
The tests of format 2 also check this format's sketches and its audit state.
"""

import json
from pathlib import Path

import pytest
import test_format_2
from conftest import ROOT
from test_format_2 import TOTALS, halves, run  # noqa: F401

FIXTURES = ROOT / "tests/fixtures/3"
BY_KEY = "SELECT k, SUM(v) AS total FROM t GROUP BY k"
SEALS = test_format_2.SEALS | {
    "zeros": ("SELECT k, SUM(v % 3 - 1) AS zero, SUM(nullif(k, 2) - 3) AS signed FROM t GROUP BY k", ""),
    "bands": ("SELECT k, SUM(CAST(v AS DOUBLE) / 7) AS total, stddev_samp(v) AS spread FROM t GROUP BY k", ""),
    "cells": (TOTALS, "--locate 2 --estimate-errors --repair 2 --repair-text 200 --repetitions 2"),
    "choices": ("SELECT k, arg_max(name, v) AS last, mode(v // 1000) AS usual FROM t GROUP BY k", ""),
    "distinct": ("SELECT k, COUNT(DISTINCT name) AS names FROM t GROUP BY k", "--dialect duckdb"),
    "windows": (
        "SELECT k, rank() OVER (ORDER BY SUM(v)) AS place, lag(SUM(v), 1, 0) OVER (ORDER BY k) AS before,"
        " SUM(SUM(v)) OVER (ORDER BY k RANGE BETWEEN 2 PRECEDING AND CURRENT ROW) AS near,"
        " ntile(2) OVER (ORDER BY k) AS half FROM t GROUP BY k QUALIFY place > 1",
        "",
    ),
    "sets": (
        "SELECT k FROM t WHERE v > 350 UNION ALL (SELECT k FROM t WHERE v < 30 EXCEPT SELECT k FROM t WHERE v < 9)",
        "",
    ),
    "subqueries": (
        "SELECT k, COUNT(*) AS n FROM t WHERE v > (SELECT AVG(v) FROM t)"
        " AND k NOT IN (SELECT k FROM t WHERE v < 6) GROUP BY k",
        "",
    ),
    "series": (
        "SELECT s.n, SUM(v) AS total FROM generate_series(0, 9) AS s(n) LEFT JOIN t ON t.k = s.n GROUP BY s.n",
        "",
    ),
    "outer": ("SELECT owner, SUM(v) AS total FROM t FULL JOIN o ON t.k = o.k GROUP BY owner", "--table o=o.csv"),
}
# Streams that are no halves. Each has its arguments for `seal`, and its text.
ODD_STREAMS = {
    "doubted": (["-q", "SELECT k, SUM(v / 2) AS total FROM t GROUP BY k"], "k,v\na,5\n"),
    "sheet": (["-q", BY_KEY], "k,v\na,1\nb,2\nTotal,3\n"),
    "untimed": (["-q", BY_KEY, "--every", "1h"], "ts,k,v\n2026-01-01 00:00:00,a,1\n,a,2\n"),
    "signed": (["-q", BY_KEY, "--changes", "sign:s"], "k,v,s\na,1,1\na,2,1\nb,4,1\nb,4,-1\n"),
    "unique": (["-q", BY_KEY, "--unique", "id"], "id,k,v\n1,a,1\n2,a,2\n1,a,1\n"),
    "base-64": (
        ["-q", BY_KEY, "--changes", "debezium"],
        '{"op":"t","source":{"table":"t"}}\n{"op":"c","after":{"k":"AMNQ","v":3},"source":{"table":"t"}}\n',
    ),
    "pair": (["-q", BY_KEY, "-q", "SELECT COUNT(*) AS n FROM t"], "k,v\na,1\na,2\n"),
}
SCALED = "SELECT src_ip, SUM(bytes * sampling_rate) AS total FROM t GROUP BY src_ip"


def seal(name, half, output):
    sql, options = SEALS[name]
    run("seal", f"{half}.csv", "-q", sql, *options.split(), "-o", output)
    return sql


def write_log(path, positions):
    """Debezium's events for one row, whose `v` rises by 1 at each position."""

    def event(position):
        before = {"id": 1, "k": "a", "v": position - 1} if position > 1 else None
        source = {"connector": "postgresql", "table": "t", "sequence": json.dumps(["1", str(position)])}
        after = {"id": 1, "k": "a", "v": position}
        return json.dumps({"op": "u" if before else "c", "before": before, "after": after, "source": source})

    Path(path).write_text("".join(f"{event(position)}\n" for position in positions))


def write_log_without_positions(path, numbers):
    """Maxwell's events, each of which puts in one row."""
    events = [{"table": "t", "type": "insert", "ts": 1000 + n, "data": {"id": n, "k": "a", "v": 1}} for n in numbers]
    Path(path).write_text("".join(f"{json.dumps({'database': 'd'} | event)}\n" for event in events))


def verify(path, result, status=0, options=()):
    Path("claim.csv").write_text(result)
    done = run("verify", path, "claim.csv", *options, status=status)
    return done.stdout + done.stderr


def facts(name):
    return json.loads(run("inspect", FIXTURES / name, "--format", "json").stdout)


def test_every_file_has_format_3():
    assert {path.read_bytes()[8:10] for path in FIXTURES.glob("*.*")} == {b"\3\0"}


@pytest.mark.parametrize("name", SEALS)
def test_a_seal_merges_and_verifies(halves, name):  # noqa: F811
    sql = seal(name, 1, "second.seal")
    run("merge", FIXTURES / f"{name}.seal", "second.seal", "-o", "whole.seal")
    halves.execute(f"COPY ({sql}) TO 'result.csv'")
    witnesses = []
    for number, base in enumerate(run("inspect", "whole.seal", "--server-query").stdout.splitlines()):
        halves.execute(f"COPY ({base.removesuffix(';')}) TO 'witness{number}.csv'")
        witnesses += ["--witness", f"witness{number}.csv"]
    run("verify", "whole.seal", "result.csv", *witnesses)
    run("verify", "second.seal", "result.csv", *witnesses, status=1)


def test_a_seal_still_names_its_wrong_groups(halves):  # noqa: F811
    halves.execute(f"DELETE FROM t WHERE v > 180; COPY ({TOTALS} ORDER BY k) TO 'right.csv'")
    halves.execute(f"COPY ({TOTALS} HAVING k <> 3 ORDER BY k) TO 'result.csv'")
    run("repair", FIXTURES / "cells.seal", "result.csv", "-o", "mended.csv")
    assert sorted(Path("mended.csv").read_text().split()) == sorted(Path("right.csv").read_text().split())


def test_a_seal_keeps_its_hidden_counts(halves):  # noqa: F811
    sql, _ = SEALS["zeros"]
    halves.execute(f"DELETE FROM t WHERE v > 180; COPY ({sql} HAVING k <> 3) TO 'result.csv'")
    run("verify", FIXTURES / "zeros.seal", "result.csv", status=1)


@pytest.mark.parametrize(
    ("name", "right", "other", "status", "words"),
    [
        ("doubted", "a,2", "a,3", 2, '"v / 2"'),
        ("sheet", "a,1\nb,2\nTotal,3", "a,1\nb,2", 2, "row of totals"),
        ("untimed", "a,3", "a,1", 1, "WRONG"),
        ("signed", "a,3", "a,3\nb,0", 1, "WRONG"),
        ("unique", "a,3", "a,4", 1, "WRONG"),
        ("log", "a,3", "a,2", 1, "WRONG"),
        ("merged-logs", "a,6", "a,3", 2, "overlap"),
        ("base-64", "AMNQ,3", "500.00,3", 2, "base 64"),
        ("unique-topic", "a,3", "a,4", 1, "WRONG"),
        ("topic", "a,3", "a,2", 1, "WRONG"),
        ("topic-with-a-loss", "a,3", "a,4", 2, "1 record"),
    ],
)
def test_a_seal_remembers_where_its_rows_came_from(name, right, other, status, words):
    verify(FIXTURES / f"{name}.seal", f"k,total\n{right}\n")
    assert words in verify(FIXTURES / f"{name}.seal", f"k,total\n{other}\n", status)


def test_a_log_goes_on_from_its_positions():
    write_log("later.json", [2, 3, 4, 5])
    run("seal", "later.json", "--changes", "debezium", "--base", FIXTURES / "log.seal", "-q", BY_KEY, "-o", "seal")
    assert verify("seal", "k,total\na,5\n").startswith("VERIFIED: the result is exactly right (1 row)\n")


@pytest.mark.parametrize(("first", "status"), [(40, 1), (35, 2)])
def test_a_log_without_positions_knows_its_last_events_again(first, status):
    write_log_without_positions("later.json", range(first, 50))
    run("seal", "later.json", "--changes", "maxwell", "--base", FIXTURES / "trail.seal", "-q", BY_KEY, "-o", "seal")
    verify("seal", "k,total\na,49\n", status)


def test_a_topics_seal_keeps_its_offsets():
    both = [FIXTURES / "topic.seal", FIXTURES / "topic-with-a-loss.seal"]
    assert "offsets" in run("merge", *both, "-o", "seal", status=2).stderr


def test_a_followed_log_keeps_its_last_states():
    # The lag counts back from now, and the file grows older.
    lag = ["--lag", "36500d"]
    verdicts = [verify(FIXTURES / "slot.seal", f"k,total\na,{total}\n", 0, lag) for total in [1, 2, 3]]
    assert len({verdict.splitlines()[0] for verdict in verdicts}) == 3
    assert all("as of position" in verdict for verdict in verdicts)
    verify(FIXTURES / "slot.seal", "k,total\na,1\n", 1, ["--as-of", facts("slot.seal")["position"]])


def test_a_port_keeps_its_periods_and_its_guess():
    assert any(period["guessed_rate"] for period in facts("port.seal")["periods"])
    assert "sampler 7" in verify(FIXTURES / "port.seal", "src_ip,total\n192.0.2.1,100\n", 2)
