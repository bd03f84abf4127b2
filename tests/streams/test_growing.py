"""The file of a seal that runs for long: what a period costs, and what a kill or a change of its bytes can do."""

import itertools
import json
import os
import random
import signal
import struct
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, wait_until

from .common import query, result
from .test_pipes import SEAL, as_csv, lines, minute, rows_of, span

GROWING = [*SEAL, "--every", "1m"]
# The opening envelope, and then the commit.
COMMIT = slice(68, 92)


def written_by(child, counter="wchar:"):
    return int(Path(f"/proc/{child.pid}/io").read_text().split(counter)[1].split()[0])


def read_by(child):
    return written_by(child, "rchar:")


def saved(sealer, data):
    """Feeds rows that close a period, and waits for the save."""
    before = Path("seal").exists() and Path("seal").read_bytes()[: COMMIT.stop]
    sealer.feed(data)
    wait_until(lambda: Path("seal").exists() and Path("seal").read_bytes()[: COMMIT.stop] != before)
    return Path("seal").read_bytes()


def backlog(piped, inspect, periods, *options):
    sealer = piped(*GROWING, *options)
    sealer.feed(as_csv([row for at in range(periods) for row in rows_of(at)[:1]]))
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == periods)
    return sealer


def pieces_of(file):
    pieces, at = [], COMMIT.stop
    while at < len(file):
        end = at + 32 + struct.unpack_from("<Q", file, at)[0]
        pieces.append(file[at:end])
        at = end
    return pieces


def test_a_period_costs_no_more_bytes_after_ten_thousand(flowseal, piped, inspect):
    costs = {}
    for periods in [10, 10_000]:
        sealer = backlog(piped, inspect, periods, "--force")
        each = []
        for at in range(periods, periods + 3):
            before = written_by(sealer)
            saved(sealer, lines(rows_of(at)))
            each.append(written_by(sealer) - before)
        # One of them may have written the file whole, as is done whenever it has doubled.
        costs[periods] = sorted(each)[1]
        sealer.end(signal.SIGKILL, status=-signal.SIGKILL)
        flowseal("verify", "seal", result(["host"], rows_of(periods + 1)), *span(periods + 1))
        Path("seal").unlink()
    assert costs[10_000] < 1.2 * costs[10] < 2000


def test_expiry_bounds_the_file(flowseal, piped, inspect):
    sealer = backlog(piped, inspect, 10, "--keep", 10, "--repair", 3)
    sizes = [len(saved(sealer, lines(rows_of(*range(at, at + 4))))) for at in range(10, 42, 4)]
    assert max(sizes) < 3 * min(sizes) and sizes != sorted(sizes)
    wait_until(lambda: inspect()["rows"] == 330)
    sealer.end(signal.SIGKILL, status=-signal.SIGKILL)

    assert len(inspect()["periods"]) == 10
    everything = [row for at in range(10) for row in rows_of(at)[:1]] + rows_of(*range(10, 42))
    flowseal("verify", "seal", result(["host"], everything))
    assert "expired" in flowseal("verify", "seal", "result.csv", *span(31), status=2).stderr


def test_a_late_row_replaces_its_period_and_a_lost_file_is_written_again(flowseal, piped, inspect):
    sealer = backlog(piped, inspect, 100)
    saved(sealer, lines(rows_of(5, 100)))
    assert len(pieces_of(Path("seal").read_bytes())) > 1
    flowseal("verify", "seal", result(["host"], rows_of(5)[:1] + rows_of(5)), *span(5))

    Path("seal").rename("moved")
    saved(sealer, lines(rows_of(101)))
    assert (inspect("moved")["rows"], inspect()["rows"]) == (120, 130)


def test_an_audit_reads_only_what_was_appended(piped, inspect, background):
    def is_verified(period):
        said = map(json.loads, Path("log").read_text().split("\n")[:-1]) if Path("log").exists() else []
        return any(minute(period)[:19] in json.dumps(line) and line["state"] == "verified" for line in said)

    sealer = backlog(piped, inspect, 30, "--repair", 10)
    # This save writes the file whole, so that the next ones are appended.
    Path("seal").unlink()
    saved(sealer, lines(rows_of(30)[:1]))
    server = ["--exec", "cat >/dev/null; echo host,n,total; echo h0,1,1000"]
    audit = background("audit", "seal", *server, "--lag", "0s", "--recheck", "0s", "--log", "log")
    wait_until(lambda: is_verified(30))
    before = read_by(audit)
    saved(sealer, lines(rows_of(31)[:1]))
    wait_until(lambda: is_verified(31))
    assert read_by(audit) - before < Path("seal").stat().st_size / 3


@pytest.fixture
def saves(piped, inspect):
    """The file after each of three saves, the last two of which were appended."""
    sealer = backlog(piped, inspect, 100)
    saved(sealer, lines(rows_of(100)))
    Path("seal").unlink()
    files = [saved(sealer, lines(rows_of(at))) for at in range(101, 104)]
    sealer.end(signal.SIGKILL, status=-signal.SIGKILL)
    assert [len(pieces_of(file)) for file in files] == [1, 2, 3]
    return files


def test_only_a_state_that_was_saved_opens(flowseal, inspect, saves):
    _, before, after = saves

    # What a kill leaves at any point of an append, or a power cut that has lost the appended bytes.
    appended = after[len(before) :]
    for tail in [appended[:3], appended[:40], appended[:-1], appended, bytes(len(appended))]:
        Path("copy").write_bytes(before + tail)
        assert inspect("copy")["rows"] == 130
    flowseal("verify", "copy", result(["host"], rows_of(101)), *span(101))
    flowseal("verify", "copy", result(["host"], rows_of(102, 102)), *span(102), status=2)

    start, pieces = after[: COMMIT.stop], pieces_of(after)
    changed = [after[:length] for length in [60, 68, 80, 92, 100, len(before), len(after) - 1]]
    for count in [2, 3]:
        changed += [start + b"".join(order) for order in itertools.product(pieces, repeat=count)]
    # The commit's end is moved back to that of the save before.
    changed.append(after[: COMMIT.start] + before[COMMIT][:8] + after[COMMIT.start + 8 : len(before)])
    for at in [*range(0, 130, 3), len(before) + 1, len(before) + 20, len(after) - 40, len(after) - 1]:
        changed.append(after[:at] + bytes([after[at] ^ 2]) + after[at + 1 :])
    for file in set(changed) - {after}:
        Path("copy").write_bytes(file)
        assert "copy" in flowseal("inspect", "copy", status=2).stderr


@pytest.mark.parametrize("seed", range(2))
def test_a_kill_leaves_a_start_of_the_stream(flowseal, piped, inspect, seed):
    chance = random.Random(seed)
    sealer = backlog(piped, inspect, 50, "--threads", 3, "--repair", 3)
    rows = [row for at in range(50) for row in rows_of(at)[:1]]
    first = Path("seal").stat().st_size
    for at in itertools.count(50):
        rows += rows_of(at)
        sealer.feed(lines(rows_of(at)))
        # The file opens whenever it is read. The kill comes as soon after a change of its length as it can.
        if Path("seal").stat().st_size != first and chance.random() < 0.7:
            break
        assert inspect()["rows"] <= len(rows)
    sealer.end(signal.SIGKILL, status=-signal.SIGKILL)
    flowseal("verify", "seal", result(["host"], rows[: inspect()["rows"]]))


def peak_memory(*arguments):
    child = subprocess.Popen([BINARY, *map(str, arguments)], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_maxrss


def test_closed_periods_are_held_once_by_any_number_of_threads(flowseal):
    # Every chunk of the file has rows of every period, so each thread meets them all.
    rows = [{**row, "note": "x" * 500} for row in rows_of(*range(400))[::10] * 12]
    Path("t.csv").write_text(
        "ts,host,bytes,note\n" + "".join("{ts},{host},{bytes},{note}\n".format(**own) for own in rows)
    )
    seal = ["seal", "t.csv", "-q", query(["host"]), "--every", "1m", "--repair", 100, "--keep", 400, "-o", "seal"]
    alone, together = (peak_memory(*seal, "--threads", threads) for threads in [1, 8])
    assert together < 1.6 * alone

    flowseal("verify", "seal", result(["host"], rows))
    assert "h0" in flowseal("verify", "seal", result(["host"], rows_of(7)[:1] * 11), *span(7), status=1).stdout


def test_the_audits_example_fits_the_usual_memory(flowseal):
    sql = "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM flows GROUP BY 1, 2"
    flowseal("generate", "-n", 1000, "-o", "t.pcap")
    options = ["--every", "5m", "--repair", 100, "--keep", 2016]
    for threads in [2, 16, 64]:
        flowseal("seal", "t.pcap", "-q", sql, *options, "--threads", threads, "-o", "seal")
