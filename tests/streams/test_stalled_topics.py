"""Brokers and registries that keep their connections open, and say nothing."""

import signal
import threading
from pathlib import Path

from conftest import wait_until
from servers.mocks import scripted

COUNT = ["-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", "-o"]


def test_a_frozen_broker_meets_the_timeout_and_holds_up_no_signal(broker, live, inspect):
    topic, empty = broker.topic(), broker.topic()
    topic.send([b'{"k": 1}'] * 3)
    # The timeout holds for the first fetch too, which may be slow on a busy machine.
    limited = live("seal", topic.url + "?timeout=3s", "--save-every", "100ms", *COUNT, "limited")
    waiting = live("seal", empty.url + "?timeout=3s", *COUNT, "none", ready="waiting")
    patient = live("seal", topic.url, "--save-every", "100ms", *COUNT, "patient")
    wait_until(lambda: all(Path(name).exists() and inspect(name)["rows"] == 3 for name in ["limited", "patient"]))
    assert limited.poll() is None and waiting.poll() is None
    broker.process.send_signal(signal.SIGSTOP)
    try:
        for process in [limited, waiting]:
            assert process.wait(60) == 2 and "timed out" in process.said()
        patient.stop()
    finally:
        broker.process.send_signal(signal.SIGCONT)
    assert inspect("limited")["rows"] == inspect("patient")["rows"] == 3


def test_a_silent_registry_meets_the_timeout_and_holds_up_no_signal(flowseal, broker, live):
    topic, is_asked = broker.topic(), threading.Event()
    topic.send([b"\0\0\0\0\1\2"])
    command = ["export", topic.url, "--until", "end", "--registry"]
    with scripted(lambda _: None) as port:
        assert "timed out" in flowseal(*command, f"http://127.0.0.1:{port}?timeout=200ms", status=2).stderr
    with scripted(lambda _: is_asked.set()) as port:
        process = live(*command, f"http://127.0.0.1:{port}?timeout=1h", ready="")
        assert is_asked.wait(30)
        process.stop(status=2)
    assert "interrupted" in process.said()
