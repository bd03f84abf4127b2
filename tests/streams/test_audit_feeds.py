"""An audit of live seals: rows that are not saved yet, dead taps and dead feeds."""

import datetime as dt
import json
import re
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest
from conftest import ROOT, free_port, wait_until

from .common import metrics

QUERY = "SELECT src_port, COUNT(*) AS n FROM flows GROUP BY src_port"
PROMPT = ["--lag", "0s"]
MINUTE = 1_700_000_040


def instant(second):
    return f"{dt.datetime.fromtimestamp(second, dt.UTC):%FT%TZ}"


@pytest.fixture
def tap(live, postgres):
    """Starts a seal on a port. Its `export` gives a record to it, `store` to the table, and `send` to both."""
    postgres.create("flows", ts="time", src_port="int")

    def start(name, *options, every="1s"):
        port, sent = free_port(), []
        sealer = live("seal", f"flows://127.0.0.1:{port}", "-q", QUERY, "--every", every, "-o", name, *options)
        sender = socket.socket(type=socket.SOCK_DGRAM)

        def export(second, reaches_seal=True):
            header = struct.pack(">HHIIIIBBH", 5, 1, 1000 + len(sent), second, 0, len(sent), 0, 0, 0)
            if reaches_seal:
                sender.sendto(header + struct.pack(">16xII8xH14x", 1, 100, port), ("127.0.0.1", port))
            sent.append(second)

        def store(second, copies=1):
            postgres.insert("flows", f"{instant(second)},{port}\n" * copies)

        def send(second):
            export(second)
            store(second)

        sealer.export, sealer.store, sealer.send = export, store, send
        return sealer

    return start


@pytest.fixture
def saved(inspect):
    """Waits until a seal has the period that begins at a second."""

    def wait(name, second):
        def has_it():
            return Path(name).exists() and any(
                own["time"]["start"] > instant(second) for own in inspect(name)["periods"]
            )

        wait_until(has_it)

    return wait


def next_second():
    now = time.time()
    second = int(now) + 1
    time.sleep(second + 0.05 - now)
    return second


def logged():
    return [json.loads(line) for line in Path("log").read_text().split("\n")[:-1]] if Path("log").exists() else []


def states_of(second):
    return [line["state"] for line in logged() if line.get("start") == instant(second)]


def test_a_difference_waits_for_the_seals_next_save(flowseal, tap, saved, postgres):
    sealer = tap("seal")
    second = next_second()
    sealer.send(second)
    saved("seal", second)
    # The audit reads a copy, so that the test decides when it sees a save.
    once = ["audit", "copy", postgres.url, "--once", "--log", "log", *PROMPT]

    def copy():
        flowseal("merge", "seal", "-o", "copy", "--force")

    copy()
    flowseal(*once)
    sealer.send(second)
    with subprocess.Popen([sealer.args[0], *once], stdout=subprocess.DEVNULL) as audit:
        wait_until(lambda: "pending" in states_of(second))
        saved("seal", next_second())
        copy()
        assert audit.wait(60) == 0
    assert states_of(second) == ["verified", "pending", "verified"]

    postgres.insert("flows", f"{instant(second)},1\n")
    sealer.send(next_second())
    flowseal("audit", "seal", *once[2:], "--state", "copy.audit", status=1)
    assert states_of(second)[3:] == ["pending", "wrong"]


def test_a_surplus_is_wrong_only_once_the_exporter_is_heard_again(flowseal, background, tap, saved, postgres):
    """Until then, a double looks just like a last datagram that only the seal has missed."""
    sealer = tap("seal")
    background("audit", "seal", postgres.url, "--log", "log", *PROMPT, stdout=subprocess.DEVNULL)

    def verify(second, status):
        span = ["--from", instant(second), "--to", instant(second + 1)]
        return flowseal("verify", "seal", postgres.url, *span, status=status).stderr

    def stays_pending(second):
        saved("seal", second + 2)
        assert "last datagrams" in verify(second, 2)
        assert wait_until(lambda: states_of(second)) == ["pending"]

    # The table gets both rows of a period at once, since the audit would verify the first alone.
    doubled = next_second()
    sealer.export(doubled)
    sealer.store(doubled, copies=2)
    stays_pending(doubled)

    missed = next_second()
    sealer.export(missed)
    sealer.export(missed, reaches_seal=False)
    sealer.store(missed, copies=2)
    stays_pending(missed)
    wait_until(lambda: len(states_of(doubled)) > 1)
    assert states_of(doubled) == ["pending", "wrong"]
    verify(doubled, 1)

    sealer.send(next_second())
    wait_until(lambda: states_of(missed) == ["pending", "undecided"])


def test_what_no_missed_datagram_explains_is_wrong_at_once(flowseal, tap, saved, postgres):
    with socket.socket(type=socket.SOCK_DGRAM) as collector:
        collector.bind(("127.0.0.1", 0))
        relay = ["--relay", f"127.0.0.1:{collector.getsockname()[1]}", "--relay-as-self"]
        taps = {"beside": tap("beside"), "relay": tap("relay", *relay)}
        second = next_second()
        for sealer in taps.values():
            sealer.send(second)
        for name, sealer in taps.items():
            saved(name, second)
            port = sealer.args[2].split(":")[-1]
            span = ["--from", instant(second), "--to", instant(second + 1)]
            surplus = 1 if name == "relay" else 2
            for rows, status in [(f"{port},1\n", 0), ("", 1), ("9,1\n", 1), (f"{port},2\n", surplus)]:
                flowseal("verify", name, "-", *span, input="src_port,n\n" + rows, status=status)
    flowseal("audit", "beside", postgres.url, "--once", *PROMPT, "--give-up", "0s", status=1)


@pytest.fixture
def topic(flowseal, broker, postgres):
    """A topic whose `add` gives a record to it and to the table, and whose `seal` reads it to its end."""
    made = broker.topic()
    postgres.create("flows", ts="time", src_port="int")

    def add(second):
        made.send([json.dumps({"ts": instant(second), "src_port": 1})])
        postgres.insert("flows", f"{instant(second)},1\n")

    made.add = add
    made.seal = lambda: flowseal("seal", made.url, "-q", QUERY, "--every", "1m", "--until", "end", "-o", "seal")
    add(MINUTE)
    add(MINUTE + 600)
    made.seal()
    return made


def test_a_late_record_after_a_topics_seal_has_stopped_is_not_wrong(flowseal, topic, postgres):
    once = ["audit", "seal", postgres.url, "--once", "--log", "log"]
    topic.add(MINUTE)
    flowseal(*once, status=2)
    topic.seal()
    flowseal(*once, *PROMPT)
    # The brokers have nothing new, so no late record explains this.
    postgres.insert("flows", f"{instant(MINUTE)},1\n")
    flowseal(*once, status=1)
    topic.add(MINUTE + 600)
    flowseal(*once, status=1)
    assert states_of(MINUTE) == ["undecided", "verified", "wrong"]

    # Beside a topic that goes on, a double takes a later save, and a drop does not.
    again = [*once, "--state", "again"]
    flowseal(*again, status=2)
    time.sleep(1)
    topic.seal()
    topic.add(MINUTE + 600)
    flowseal(*again, status=1)
    postgres.run("DELETE FROM flows")
    flowseal(*once, "--state", "third", status=1)


def test_a_running_audit_waits_for_a_topics_stopped_seal(background, topic, postgres):
    topic.add(MINUTE)
    background("audit", "seal", postgres.url, "--log", "log", *PROMPT, stdout=subprocess.DEVNULL)
    wait_until(lambda: states_of(MINUTE))
    assert "waits for the seal's next save" in Path("log").read_text()
    topic.seal()
    wait_until(lambda: len(states_of(MINUTE)) > 1)
    assert states_of(MINUTE) == ["pending", "verified"]


def test_a_seal_that_was_taken_over_is_dead_unless_its_successor_is_followed(flowseal, background, live, tap, postgres):
    old = tap("old", every="200ms")
    wait_until(Path("old").exists)
    other = QUERY.replace("src_port,", "src_port + 1 AS port,").replace("BY src_port", "BY 1")
    new = live("seal", old.args[2], "-q", other, "--every", "200ms", "-o", "new", "--take-over", "old")
    assert old.wait(60) == 0
    for log, seals in [("log", ["old"]), ("both", ["old", "new"])]:
        options = ["--log", log, "--state", f"{log}.audit", "--quiet", "1s", *PROMPT]
        background("audit", *seals, postgres.url, *options, stdout=subprocess.DEVNULL)
    [dead] = wait_until(lambda: [line for line in logged() if "feed" in line])
    assert dead["state"] == "dead" and "another seal took over" in dead["reasons"][0]
    # The successor has had no input, which shows that the second audit has looked at its feeds by now.
    wait_until(lambda: Path("both").exists() and "no input since" in Path("both").read_text())
    assert "took over" not in Path("both").read_text()
    new.stop()


def test_the_time_after_a_tap_ended_is_a_gap_in_the_merged_seal(flowseal, tap, saved, postgres):
    north, south = tap("north"), tap("south")
    both = next_second()
    north.send(both)
    south.send(both)
    saved("south", both)
    south.stop()
    next_second()
    next_second()
    later = next_second()
    north.send(later)
    south.send(later)
    saved("north", later)
    north.stop()
    flowseal("merge", "north", "south", "-o", "seal")

    def verify(second, status):
        span = ["--from", instant(second), "--to", instant(second + 1)]
        return flowseal("verify", "seal", postgres.url, *span, status=status).stderr

    verify(both, 0)
    assert "gap" in verify(later, 2)
    postgres.run("DELETE FROM flows")
    verify(both, 1)


def test_a_feed_is_dead_only_after_quiet(flowseal, background, tap, saved, postgres):
    sealer = tap("seal")
    second = next_second()
    sealer.send(second)
    saved("seal", second)
    port = free_port()
    options = ["--log", "log", "--html", "page.html", "--metrics", f"127.0.0.1:{port}", *PROMPT]
    background("audit", "seal", postgres.url, "--quiet", "2s", *options, stdout=subprocess.DEVNULL)

    def feed_states():
        return [line["state"] for line in logged() if "feed" in line]

    wait_until(lambda: feed_states() == ["dead"])
    wait_until(lambda: re.search(r'feed_up\{feed="flows://.*"\} 0', metrics(port)))
    assert "is dead" in Path("page.html").read_text()
    rules = (ROOT / "examples/alerts.yml").read_text()
    assert [name for name in re.findall(r"flowseal_\w+", rules) if f"\n{name}" not in metrics(port)] == []

    once = ["audit", "seal", postgres.url, "--once", "--state", "once", *PROMPT]
    assert "no input since" in flowseal(*once, "--quiet", "2s", status=2).stderr
    flowseal(*once)
    flowseal(*once, "--quiet", "0")

    def has_revived():
        # The input goes on, or the feed could be dead again before the audit has looked.
        sealer.export(int(time.time()))
        return feed_states()[:2] == ["dead", "alive"]

    wait_until(has_revived)


def test_a_seal_of_a_file_has_no_feed_to_die(flowseal, postgres):
    postgres.create("flows", ts="time", src_port="int")
    postgres.insert("flows", "2020-01-01 00:00:00,1\n")
    flowseal("seal", "-", "-q", QUERY, "--every", "1m", "-o", "seal", input="ts,src_port\n2020-01-01 00:00:00,1\n")
    flowseal("audit", "seal", postgres.url, "--once", "--quiet", "1ms")


def test_an_audit_goes_on_without_a_tap_that_was_killed(background, tap, saved, postgres):
    north, south = tap("north"), tap("south")
    saved("south", next_second())
    south.kill()
    background(
        "audit", "north", "south", postgres.url, "--log", "log", *PROMPT, "--give-up", "1s", stdout=subprocess.DEVNULL
    )
    next_second()
    later = next_second()
    north.send(later)
    south.send(later)
    wait_until(lambda: "undecided" in states_of(later))
    [dead] = [line for line in logged() if "feed" in line]
    assert south.args[2] in dead["feed"] and "has not been saved" in dead["reasons"][0]
    assert "wrong" not in [line["state"] for line in logged()]


def test_a_clock_that_is_ahead_pushes_out_no_real_period(tap, saved, inspect):
    sealer = tap("seal", "--keep", 4)
    second = next_second()
    for ahead in range(3600, 3610):
        sealer.export(second + ahead)
    sealer.export(second)
    saved("seal", second)
    sealer.terminate()
    sealer.wait()
    assert {own["time"]["start"]: own["rows"] for own in inspect("seal")["periods"]}[instant(second)] == 1
