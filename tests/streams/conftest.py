import csv
import fcntl
import io
import json
import signal
import subprocess
import termios
from pathlib import Path

import pytest
from conftest import free_port, wait_until

from .broker import JARS, Broker


@pytest.fixture(scope="session")
def broker(tmp_path_factory, certificates):
    if not any(JARS.glob("kafka_*.jar")):
        pytest.skip("tests/run fetches the broker")
    folder = tmp_path_factory.mktemp("broker")
    (folder / "server.pem").write_text(
        "".join((certificates / name).read_text() for name in ["server.key", "server.crt"])
    )
    made = Broker(folder, "-XX:TieredStopAtLevel=1", pem=folder / "server.pem")
    try:
        made.start()
        yield made
    finally:
        made.stop()


@pytest.fixture
def live(background):
    """Starts the binary on a live source, and waits until it says that it reads."""
    logs = (Path(f"live{number}.log") for number in range(1000))

    def start(*arguments, ready="listening"):
        def stop(status=0):
            child.send_signal(signal.SIGTERM)
            assert child.wait(60) == status, child.said()

        log = next(logs)
        with log.open("w") as stderr:
            child = background(*arguments, stderr=stderr)
        child.said, child.stop = log.read_text, stop
        wait_until(lambda: ready in child.said() or child.poll() is not None)
        assert ready in child.said(), child.said()
        return child

    return start


@pytest.fixture
def piped(background):
    """Starts the binary on a pipe. Its `feed` returns once the bytes have been read."""

    def start(*arguments, **options):
        child = background(*arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, **options)

        def feed(data):
            child.stdin.buffer.write(data)
            child.stdin.flush()
            wait_until(lambda: fcntl.ioctl(child.stdin, termios.FIONREAD, bytes(4)) == bytes(4))

        def end(how=signal.SIGTERM, status=0):
            child.send_signal(how) if how else child.stdin.close()
            said = child.stderr.read()
            assert child.wait(60) == status, said
            return said

        child.feed, child.end = feed, end
        return child

    return start


@pytest.fixture
def inspect(flowseal):
    return lambda file="seal": json.loads(flowseal("inspect", file, "--format", "json").stdout)


@pytest.fixture
def export(flowseal):
    return lambda *arguments: list(csv.DictReader(io.StringIO(flowseal("export", *arguments).stdout)))


@pytest.fixture
def monitor(background, live):
    """Watches a source for keys with 1,000 bytes, and gives a function that returns the coordinator's events."""
    port = free_port()
    common = ["--nats", f"127.0.0.1:{port}"]

    def start(source, key):
        with open("events", "w") as events:
            background(
                "monitor",
                "coordinator",
                "--sites",
                "a",
                "--threshold",
                1000,
                "--heartbeat",
                "300ms",
                *common,
                stdout=events,
            )
        live("monitor", "site", source, "--name", "a", "--by", key, "--weight", "bytes", *common)
        return Path("events").read_text

    with subprocess.Popen(
        ["nats-server", "-a", "127.0.0.1", "-p", str(port)], stderr=subprocess.PIPE, text=True
    ) as server:
        next(line for line in server.stderr if "Server is ready" in line)
        yield start
        server.kill()
