"""Every wait for a server ends: at its deadline, or on a signal. None of them gives a verdict."""

import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from conftest import wait_until
from servers.mocks import message, scripted

TOTALS = "SELECT k, COUNT(*) AS n FROM events GROUP BY k"
HEAD = b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\na\nString\n"
STALLS = {
    "before the login": ("postgres", b""),
    "after the login": ("postgres", message(b"R", b"\0\0\0\0") + message(b"Z", b"I")),
    "before the greeting": ("mysql", b""),
    "before the status": ("clickhouse", b""),
    "in the body": ("clickhouse", HEAD),
}


@pytest.fixture(autouse=True)
def seal(flowseal):
    flowseal("seal", "-", "-o", "seal", "-q", TOTALS, "--every", "1h", input="ts,k\n2026-01-01 00:00:00,a\n")


@contextmanager
def stalling(scheme, reply):
    """Gives the URL of a server that says no more than `reply`, and an event for when it has."""
    has_stalled = threading.Event()

    def script(connection):
        # MySQL's server is the first to speak.
        if scheme != "mysql":
            connection.recv(4096)
        connection.sendall(reply)
        has_stalled.set()

    with scripted(script) as port:
        yield f"{scheme}://test@127.0.0.1:{port}/db", has_stalled


def stopped(process):
    process.send_signal(signal.SIGTERM)
    return process.wait(30)


def is_running(process):
    try:
        return ") Z " not in Path(f"/proc/{process}/stat").read_text()
    except OSError:
        return False


@pytest.mark.parametrize("stall", STALLS)
def test_a_timeout_ends_the_wait(flowseal, stall):
    with stalling(*STALLS[stall]) as (url, _):
        assert "timed out" in flowseal("verify", "seal", url + "?timeout=200ms", status=2).stderr
        assert "timed out" in flowseal("seal", url, "--timeout", "200ms", "-q", TOTALS, "-o", "new", status=2).stderr
    assert not Path("new").exists()


@pytest.mark.parametrize("stall", STALLS)
def test_a_signal_ends_the_wait(background, stall):
    for command, statuses in [
        (["audit", "seal"], [0]),
        (["audit", "seal", "--once", "--state", "once"], [2]),
        (["verify", "seal"], [-signal.SIGTERM, 2]),
        (["seal", "-q", TOTALS, "-o", "new"], [-signal.SIGTERM, 2]),
    ]:
        with stalling(*STALLS[stall]) as (url, has_stalled):
            process = background(*command, url, stdout=subprocess.PIPE)
            assert has_stalled.wait(30)
            assert stopped(process) in statuses and process.stdout.read() == ""
    assert not Path("new").exists()


def test_a_reply_that_drips_for_ever_ends_at_the_timeout(flowseal):
    def script(connection):
        connection.recv(4096)
        connection.sendall(HEAD)
        while True:
            connection.sendall(b"x\n")
            time.sleep(0.01)

    with scripted(script) as port:
        assert (
            "timed out" in flowseal("verify", "seal", f"clickhouse://127.0.0.1:{port}?timeout=300ms", status=2).stderr
        )


def test_postgres_stalls_in_the_middle_of_its_rows(flowseal, postgres):
    def copy(source, target, most):
        while most > 0 and (piece := source.recv(min(most, 4096))):
            most -= len(piece)
            target.sendall(piece)

    def script(near):
        held.append(far := socket.create_connection(("127.0.0.1", postgres.port)))
        threading.Thread(target=copy, args=[near, far, 1 << 20], daemon=True).start()
        copy(far, near, 50_000)

    held, rows = [], "SELECT g::text AS k, 1 AS n FROM generate_series(1, 20000) g"
    with scripted(script) as port:
        url = f"postgres://test@127.0.0.1:{port}/postgres?timeout=2s"
        said = flowseal("verify", "seal", url, "--server-query", rows, status=2).stderr
    assert "cannot read" in said and "timed out" in said


def test_an_audit_that_is_stopped_cancels_its_query(background, postgres):
    def is_sleeping():
        return postgres.run("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").stdout == "1\n"

    audit = background("audit", "seal", postgres.url, "--server-query", "SELECT 'a' AS k, 1 AS n FROM pg_sleep(600)")
    wait_until(is_sleeping)
    assert stopped(audit) == 0
    wait_until(lambda: not is_sleeping())


@pytest.mark.parametrize("command", ["sleep 600 & echo $! > pid; wait", "echo k,n; echo $$ > pid; exec sleep 600 >&-"])
def test_a_command_that_stalls_is_ended(flowseal, background, command):
    def started():
        return Path("pid").exists() and Path("pid").read_text().strip()

    assert "--timeout" in flowseal("verify", "seal", "--exec", command, "--timeout", "1s", status=2).stderr
    wait_until(lambda: not is_running(started()))
    Path("pid").unlink()
    audit = background("audit", "seal", "--exec", command)
    process = wait_until(started)
    assert stopped(audit) == 0
    wait_until(lambda: not is_running(process))


def test_a_signal_ends_the_wait_for_nats_or_kafka(background):
    connected = threading.Event()
    with scripted(lambda _: connected.set()) as port:
        for command in [
            ["monitor", "coordinator", "--sites", "a", "--threshold", 1, "--nats", f"127.0.0.1:{port}"],
            ["export", f"kafka://127.0.0.1:{port}/t"],
        ]:
            connected.clear()
            process = background(*command, stderr=subprocess.PIPE)
            assert connected.wait(30)
            assert stopped(process) == 2 and "interrupted" in process.stderr.read()
