"""Makes the files that tests/fixtures/3 lacks, and leaves the others as they are. It needs what `tests/run` installs.

PYTHONPATH=tests:tests/replicas python tests/release/make_format_3.py
"""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import test_format_2
from clusters import running
from conftest import BINARY, free_port, private_copy, wait_until
from streams.broker import Broker
from streams.flows.exports import address, data, message, number, template
from test_format_2 import AUDIT, SKETCHES, TOTALS, run, sketch, write_halves
from test_format_3 import BY_KEY, FIXTURES, ODD_STREAMS, SCALED, SEALS, seal, write_log, write_log_without_positions


@contextlib.contextmanager
def sealing(*arguments, ready, end):
    """Runs a live seal until the block ends, and then sends it that signal."""
    environment = os.environ | {"FLOWSEAL_KEY": private_copy(FIXTURES / "key")}
    with subprocess.Popen([BINARY, "seal", *arguments], env=environment, stderr=subprocess.PIPE, text=True) as child:
        try:
            next(line for line in child.stderr if ready in line)
            yield
        finally:
            child.send_signal(end)
            child.communicate()


def rows_in(path):
    return Path(path).exists() and json.loads(run("inspect", path, "--format", "json").stdout)["rows"]


def make_from_files():
    write_halves()
    for name in SEALS:
        seal(name, 0, f"{name}.seal")
    for name in SKETCHES:
        sketch(name, 0, f"{name}.sketch")
    for name, (arguments, text) in ODD_STREAMS.items():
        Path("stream.csv").write_text(text)
        run("seal", "stream.csv", *arguments, "-o", f"{name}.seal")

    write_log("log.json", [1, 2, 3])
    for output in ["log.seal", "again"]:
        run("seal", "log.json", "--changes", "debezium", "-q", BY_KEY, "-o", output)
    run("merge", "log.seal", "again", "-o", "merged-logs.seal")
    write_log_without_positions("log.json", range(40))
    run("seal", "log.json", "--changes", "maxwell", "-q", BY_KEY, "-o", "trail.seal")

    run("seal", "-q", TOTALS, "--every", "1d", "0.csv", "-o", "audited.seal")
    Path("result.csv").write_text("k,n,total\n0,1,1\n")
    run(*AUDIT, status=1)


def make_from_topic():
    broker = Broker(Path.cwd())
    try:
        broker.start()
        topic = broker.topic()
        # The second record is late.
        records = [{"ts": f"2026-01-01T00:00:{30 - v}Z", "k": "a", "v": v, "tags": [v]} for v in [1, 2]]
        topic.send(map(json.dumps, records))
        command = ["seal", topic.url, "--until", "end", "--every", "1h", "--time", "ts", "-q", BY_KEY]
        run(*command, "--forward", "forwarded.jsonl", "-o", "topic.seal")
        run(*command, "--unique", "v", "--unique-within", "1h", "-o", "unique-topic.seal")
        topic.send(["no record"])
        run(*command, "--skip-bad", "-o", "topic-with-a-loss.seal")
    finally:
        broker.stop()


def make_from_port():
    port = free_port()
    record = {8: address("192.0.2.1"), 1: number(100), 48: number(7)}
    options = ["-q", SCALED, "--every", "1s", "--time", "received", "-o", "port.seal"]
    # The record waits for its sampler's rate, and gets a guess when the run stops.
    with sealing(f"flows://127.0.0.1:{port}", *options, ready="listening", end=signal.SIGTERM):
        with socket.socket(type=socket.SOCK_DGRAM) as exporter:
            exporter.sendto(message(int(time.time()), 0, template(record), data(record)), ("127.0.0.1", port))
        time.sleep(2)


def make_from_slot():
    with running() as cluster:
        cluster.publish("id int PRIMARY KEY, k text, v int", "VALUES (1, 'a', 1)")
        options = ["--lag", "1h", "--save-every", "100ms", "-q", BY_KEY, "-o", "slot.seal"]
        # A kill leaves the file as a chain.
        with sealing(*cluster.log(), *options, ready="slot", end=signal.SIGKILL):
            wait_until(lambda: rows_in("slot.seal") == 1)
            cluster.sql("UPDATE t SET v = 2; UPDATE t SET v = 3")
            wait_until(lambda: rows_in("slot.seal") == 5)


if __name__ == "__main__":
    FIXTURES.mkdir(exist_ok=True)
    shutil.copy(test_format_2.FIXTURES / "key", FIXTURES)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        make_from_files()
        make_from_topic()
        make_from_port()
        make_from_slot()
        for made in [*Path().glob("*.seal"), *Path().glob("*.sketch"), Path("state.audit")]:
            if not (FIXTURES / made.name).exists():
                shutil.copy(made, FIXTURES)
