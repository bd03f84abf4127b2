"""A live seal with a new key and query takes over from another, and every period is whole in one of the two."""

import contextlib
import datetime as dt
import itertools
import json
import signal
import socket
import threading
import time
from pathlib import Path

import pytest
from conftest import free_port, wait_until

from .common import query, result
from .flows.test_flows import five, receiver

OLD = ["-q", "SELECT COUNT(*) AS n FROM flows", "-o", "old"]
NEW = ["-q", "SELECT SUM(bytes) AS total FROM flows", "-o", "new", "--key", "key2", "--take-over", "old"]


@pytest.fixture(autouse=True)
def second_key(flowseal):
    flowseal("keygen", "-o", "key2")


def described(flowseal, *seal):
    return json.loads(flowseal("inspect", *seal, "--format", "json").stdout)


def whole_periods(flowseal, seal, *key):
    """By its first second, each period without a loss or a gap, as the options that name it."""
    periods = described(flowseal, seal, *key)["periods"]
    whole = [own["time"] for own in periods if not own["interrupted"] and not own["lost_packets"]]
    return {
        int(dt.datetime.fromisoformat(own["start"]).timestamp()): ["--from", own["start"], "--to", own["end"], *key]
        for own in whole
    }


@contextlib.contextmanager
def exporter(port):
    """Sends a record every 5 ms, and gives the list of their seconds and sizes."""
    sent, done = [], threading.Event()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for number in itertools.takewhile(lambda _: not done.wait(0.005), itertools.count()):
                sent.append((int(time.time()), number + 1))
                sender.sendto(five(sent[-1][0], number, number + 1), ("127.0.0.1", port))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield sent
    finally:
        done.set()
        thread.join()


def verify_each(flowseal, sent):
    """Gives the seconds that are whole in the old seal, and those in the new one."""
    old, new = whole_periods(flowseal, "old"), whole_periods(flowseal, "new", "--key", "key2")
    for seal, periods, answer in [("old", old, len), ("new", new, sum)]:
        for second, options in periods.items():
            if sizes := [size for at, size in sent if at == second]:
                flowseal("verify", seal, "-", *options, input=f"{answer(sizes)}\n")
    return set(old), set(new)


@pytest.mark.parametrize("relays", [False, True])
def test_a_port_is_handed_over_without_a_loss(flowseal, live, relays):
    port = free_port()
    collector = receiver()
    collector.settimeout(30)
    source = ["seal", f"flows://127.0.0.1:{port}", "--every", "1s"]
    source += ["--relay", f"127.0.0.1:{collector.getsockname()[1]}", "--relay-as-self"] if relays else []
    relayed = []
    reader = threading.Thread(target=lambda: relayed.extend(iter(lambda: collector.recv(999), b"end")))
    reader.start()

    old = live(*source, *OLD)
    with exporter(port) as sent:
        wait_until(lambda: Path("old").exists() and whole_periods(flowseal, "old"))
        new = live(*source, *NEW)
        assert old.wait(60) == 0 and "has taken over" in old.said()
        ended = int(time.time())
        wait_until(lambda: ended + 1 in whole_periods(flowseal, "new", "--key", "key2"))
    new.stop()
    collector.sendto(b"end", collector.getsockname())
    reader.join()

    in_old, in_new = verify_each(flowseal, sent)
    assert in_old | in_new >= set(range(min(in_old), ended + 2))
    assert relayed == ([five(second, size - 1, size) for second, size in sent] if relays else [])
    assert list(Path().glob(".old.*")) == []


def test_a_port_outlives_a_kill_of_either_process(flowseal, live):
    port = free_port()
    source = ["seal", f"flows://127.0.0.1:{port}"]
    # Its period is so long that it stays until it is killed.
    old = live(*source, "--every", "1000d", *OLD)
    with exporter(port) as sent:
        first = live(*source, "--every", "1s", *NEW)
        assert (
            "taking over from old" in flowseal(*source, "--every", "1s", *NEW[:3], "other", *NEW[4:], status=2).stderr
        )
        first.kill()
        first.wait()
        new = live(*source, "--every", "1s", *NEW)
        wait_until(lambda: "taking over" in new.said())
        old.kill()
        old.wait()
        ended = int(time.time())
        # The gap lasts until the new process has noticed the kill.
        wait_until(lambda: max(whole_periods(flowseal, "new", "--key", "key2"), default=0) >= ended + 2)
    new.stop()
    for second, options in whole_periods(flowseal, "new", "--key", "key2").items():
        if sizes := [size for at, size in sent if at == second]:
            flowseal("verify", "new", "-", *options, input=f"{sum(sizes)}\n")


def test_the_old_seal_stops_only_for_a_living_successor_of_its_source(flowseal, live):
    source = ["seal", f"flows://127.0.0.1:{free_port()}", "--every", "200ms"]
    old = live(*source, *OLD)
    other = live("seal", f"flows://127.0.0.1:{free_port()}", "--every", "200ms", *NEW)
    wait_until(lambda: "another source; going on" in old.said())
    other.send_signal(signal.SIGKILL)
    other.wait()

    Path(".old.next").write_text(f"0 {source[1]}\n")
    for _ in range(3):
        before = Path("old").read_bytes()
        wait_until(lambda before=before: Path("old").read_bytes() != before)
    assert old.poll() is None
    old.stop()


def test_a_changed_key_or_query_leaves_the_old_file_and_names_the_way(flowseal):
    source = ["seal", f"flows://127.0.0.1:{free_port()}", "--every", "1s", "--duration", "50ms"]
    flowseal(*source, *OLD)
    before = Path("old").read_bytes()
    for changed in [[*OLD, "--key", "key2"], [*NEW[:2], "-o", "old"]]:
        assert "--take-over old" in flowseal(*source, *changed, "--force", status=2).stderr
    assert "a new file" in flowseal(*source, *OLD, "--take-over", "./old", status=2).stderr
    assert "nothing to take over" in flowseal(*source, *NEW).stderr
    assert Path("old").read_bytes() == before

    Path("t.csv").write_text("bytes\n1\n")
    assert "live source" in flowseal("seal", "t.csv", "--every", "1s", *NEW[:3], "other", *NEW[4:], status=2).stderr


def test_a_topic_is_handed_over_once_the_new_seal_has_caught_up(flowseal, broker, live, inspect):
    topic, rows = broker.topic(), []

    def send_minute():
        stamp = dt.datetime.fromtimestamp(1_700_000_040 + 60 * (len(rows) // 5), dt.UTC).isoformat()
        rows.extend({"ts": stamp, "host": f"h{n}", "bytes": len(rows) + n} for n in range(5))
        topic.send(map(json.dumps, rows[-5:]))

    for _ in range(3):
        send_minute()
    source = ["seal", topic.url, "--every", "1m", "--save-every", "100ms"]
    old = live(*source, *OLD)
    new = live(*source, "-q", query(["host"]), *NEW[2:])
    wait_until(lambda: send_minute() or time.sleep(0.3) or old.poll() is not None)
    assert old.poll() == 0 and "has taken over" in old.said()
    send_minute()
    wait_until(lambda: described(flowseal, "new", "--key", "key2")["rows"] == len(rows))
    new.stop()
    flowseal("verify", "new", result(["host"], rows), "--key", "key2")
    flowseal("verify", "old", "-", input=f"{inspect('old')['rows']}\n")
