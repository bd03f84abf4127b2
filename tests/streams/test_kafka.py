"""Offsets, periods and failures, against a real broker."""

import datetime as dt
import json
import random
import re
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from conftest import ROOT, free_port, private_copy, wait_until

from .broker import Topic
from .common import has_read, query, result

START = 1_700_000_040
SEAL = ["-q", query(["host"]), "-o", "seal"]
TO_END = ["--until", "end"]


def minute(number):
    return dt.datetime.fromtimestamp(START + 60 * number, dt.UTC).isoformat()


def rows_of(count, at=0):
    chance = random.Random(f"{count} {at}")
    return [
        {"ts": minute(at), "host": f"h{chance.randrange(40)}", "bytes": chance.randrange(1, 1500)} for _ in range(count)
    ]


def fill(topic, rows, *producer, **fields):
    topic.send(map(json.dumps, rows), *producer, **fields)
    return rows


@pytest.fixture
def verify(flowseal):
    def run(rows, at=None, status=0):
        span = [] if at is None else ["--from", minute(at), "--to", minute(at + 1)]
        return flowseal("verify", "seal", result(["host"], rows), *span, status=status)

    return run


def test_each_run_goes_on_from_the_offsets_in_the_seal(flowseal, broker, verify):
    topic, rows = broker.topic(3), []
    for codec in ["none", "gzip", "snappy", "lz4", "zstd"]:
        rows += fill(topic, rows_of(5000, len(rows)), topic.producer(compression_type=codec))
        flowseal("seal", topic.url, *SEAL, *TO_END)
    flowseal("seal", topic.url, *SEAL, *TO_END)
    verify(rows)
    verify(rows + rows[:1], status=1)
    assert "another topic" in flowseal("seal", broker.topic().url, *SEAL, *TO_END, status=2).stderr
    assert "cannot go on" in flowseal("seal", topic.url, "-q", query(["ts"]), "-o", "seal", *TO_END, status=2).stderr


def test_kills_of_the_sealer_and_the_broker_leave_the_seal_of_one_clean_pass(flowseal, broker, live, inspect, verify):
    topic, chance, is_over = broker.topic(4), random.Random(5), threading.Event()
    producer, rows, progress = topic.producer(), fill(topic, rows_of(100)), set()

    def keep_sending():
        while not is_over.wait(0.01):
            rows.extend(fill(topic, rows_of(40, len(rows) // 4000), producer))

    def saved_rows():
        return inspect()["rows"] if Path("seal").exists() else 0

    command = ["seal", topic.url, *SEAL, "--every", "1m", "--sketch", "sketch", "--by", "host"]
    sending = ThreadPoolExecutor().submit(keep_sending)
    try:
        for kill in range(50):
            sealer = live(*command, "--save-every", "5ms", "--threads", 1 + kill % 3)
            if kill % 20 == 5:
                broker.stop()
                broker.start()
                before = len(rows)
                wait_until(lambda before=before: saved_rows() > before + 40)
            # Every other kill comes after a new save, however long the first fetch takes.
            if kill % 2:
                wait_until(lambda sealer=sealer: saved_rows() > max(progress) or sealer.poll() is not None)
            time.sleep(chance.uniform(0, 0.02 if kill % 2 else 0.3))
            assert sealer.poll() is None, sealer.said()
            sealer.kill()
            sealer.wait()
            progress.add(saved_rows())
    finally:
        is_over.set()
        sending.result()
    assert len(progress) > 20, "the kills fall at many offsets"
    flowseal(*command, *TO_END)
    flowseal("seal", topic.url, "-q", query(["host"]), "-o", "clean", "--every", "1m", *TO_END)
    flowseal("diff", "seal", "clean")
    verify(rows)
    assert inspect()["periods"] == inspect("clean")["periods"] and inspect()["gaps"] == []
    assert inspect("sketch")["rows"] == len(rows)


def test_only_committed_transactions_are_read(flowseal, broker, inspect, verify):
    topic, rows = broker.topic(2), []
    producer = topic.producer(transactional_id=topic.name)
    producer.init_transactions()
    for count, commits in [(10, False), (11, True), (12, False), (13, True), (14, False)]:
        producer.begin_transaction()
        rows += fill(topic, rows_of(count), producer) * commits
        producer.commit_transaction() if commits else producer.abort_transaction()
    producer.begin_transaction()
    late = fill(topic, rows_of(15), producer) + fill(topic, rows_of(16))
    flowseal("seal", topic.url, *SEAL, *TO_END)
    verify(rows)

    # Partition 0 has 31 records and 5 markers before the open transaction. They have all been passed.
    topic.delete_before(36)
    producer.commit_transaction()
    wait_until(lambda: flowseal("seal", topic.url, *SEAL, *TO_END) and inspect()["rows"] == len(rows + late))
    verify(rows + late)
    assert inspect()["gaps"] == []


def test_offsets_lost_to_retention_are_a_gap_in_their_periods(flowseal, broker, verify):
    topic = broker.topic()
    command = ["seal", topic.url, *SEAL, "--every", "1m", *TO_END]
    minutes = [fill(topic, rows_of(10, at)) for at in range(2)]
    topic.delete_before(5)
    flowseal(*command)
    minutes += [fill(topic, rows_of(10, at)) for at in range(2, 5)]
    topic.delete_before(35)
    assert "offsets 20 to 34 of partition 0" in flowseal(*command).stderr
    assert "undecided" in verify(minutes[0], 0, status=2).stderr
    verify(minutes[1], 1)
    for at in [2, 3]:
        assert "gap" in verify(minutes[at], at, status=2).stderr
    verify(minutes[4], 4)
    verify(minutes[4][1:], 4, status=1)


@pytest.mark.parametrize("is_first_run", [False, True])
def test_a_late_row_does_not_hide_what_retention_took(flowseal, broker, verify, is_first_run):
    """Rows come up to two minutes late. The deleted ones lie in earlier and in later periods than their neighbours."""
    topic = broker.topic()
    command = ["seal", topic.url, *SEAL, "--every", "1m", *TO_END]
    rows = fill(topic, [rows_of(1, at)[0] for at in [0, 1, 2, 3, 4]])
    if not is_first_run:
        flowseal(*command)
    rows += fill(topic, [rows_of(2, at)[0] for at in [2, 5, 6, 7, 5, 6, 7, 8, 6, 9, 10]])
    topic.delete_before(9)
    flowseal(*command)

    def of(at):
        return [row for row in rows if row["ts"] == minute(at)]

    for at in [5, 6, 7] if is_first_run else [2, 5, 6, 7]:
        assert "undecided" in verify(of(at), at, status=2).stderr
    for at in [8, 9] if is_first_run else [1, 8, 9]:
        verify(of(at), at)
        verify(of(at) * 2, at, status=1)


def test_a_bad_record_may_have_been_as_late_as_any_row(flowseal, broker, verify):
    topic = broker.topic()
    command = ["seal", topic.url, *SEAL, "--every", "1m", "--skip-bad", *TO_END]
    fill(topic, [rows_of(1, at)[0] for at in [0, 2, 1, 3]])
    flowseal(*command)
    topic.send([b"{"])
    fill(topic, rows_of(2, 3))
    flowseal(*command)
    verify(rows_of(1, 1) * 2, 1, status=1)
    verify(rows_of(1, 2) * 2, 2, status=2)


def test_retention_in_a_partition_that_was_never_read(flowseal, broker, verify):
    topic = broker.topic(2)
    command = ["seal", topic.url, *SEAL, "--every", "1m", *TO_END]
    rows = fill(topic, rows_of(5), partition=0) + fill(topic, rows_of(3), partition=1)
    topic.delete_before(3, 1)
    flowseal(*command)
    assert "undecided" in verify(rows, 0, status=2).stderr

    topic.grow(3)
    fill(topic, rows_of(4, 1), partition=2)
    topic.delete_before(2, 2)
    assert "offsets 0 to 1 of partition 2" in flowseal(*command).stderr


def test_retention_may_overtake_a_sealer_that_runs(broker, live, inspect, verify):
    topic = broker.topic()
    fill(topic, rows_of(10))
    sealer = live("seal", topic.url, *SEAL, "--every", "1m", "--save-every", "50ms")
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == 10)
    sealer.send_signal(signal.SIGSTOP)
    # The first may still answer a fetch that was waiting.
    for _ in range(3):
        fill(topic, rows_of(10))
    later = fill(topic, rows_of(4, 1))
    topic.delete_before(35)
    sealer.send_signal(signal.SIGCONT)
    wait_until(lambda: (info := inspect())["gaps"] and info["periods"][-1]["rows"] == len(later))
    sealer.stop()
    [first_lost] = set(re.findall(r"offsets (\d+) to 34 of partition 0", sealer.said()))
    assert inspect()["rows"] == int(first_lost) + 9
    verify(later[1:], 1, status=1)


@pytest.mark.parametrize("refill", [5, 50])
def test_a_topic_that_was_made_again_is_not_read_from_the_old_offsets(flowseal, broker, inspect, verify, refill):
    topic = broker.topic()
    rows = fill(topic, rows_of(20))
    sketch = ["sketch", topic.url, "--by", "host", "-o", "sketch", *TO_END]
    flowseal("seal", topic.url, *SEAL, *TO_END)
    flowseal(*sketch)
    topic.delete()
    topic.create(1)
    later = fill(topic, rows_of(refill))
    assert "made again" in flowseal("seal", topic.url, *SEAL, *TO_END, status=2).stderr
    assert "made again" in flowseal(*sketch, status=2).stderr
    verify(rows)

    Path("seal").rename("old")
    flowseal("seal", topic.url, "-q", query(["host"]), "-o", "new", *TO_END)
    flowseal("merge", "old", "new", "-o", "seal")
    later += fill(topic, rows_of(3))
    flowseal("seal", topic.url, *SEAL, *TO_END)
    verify(rows + later)
    assert inspect()["gaps"] == []


def test_a_topic_that_is_made_again_under_a_sealer_ends_the_run(broker, live, inspect, verify):
    topic = broker.topic()
    rows = fill(topic, rows_of(20))
    sealer = live("seal", topic.url, *SEAL, "--save-every", "50ms")
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == 20)
    sealer.send_signal(signal.SIGSTOP)
    topic.delete()
    topic.create(1)
    fill(topic, rows_of(50))
    sealer.send_signal(signal.SIGCONT)
    assert sealer.wait(60) == 2, sealer.said()
    verify(rows)


def test_a_seal_without_the_topics_id_goes_on_and_a_cut_is_a_gap(flowseal, broker, inspect, monkeypatch):
    """The released file has read 30 records in each of two partitions of a topic1."""
    fixtures = ROOT / "tests/fixtures/2"
    shutil.copy(fixtures / "topic.seal", "seal")
    monkeypatch.setenv("FLOWSEAL_KEY", private_copy(fixtures / "key"))
    topic = Topic(broker, "topic1", 2)
    command = ["seal", topic.url, "-q", inspect()["queries"][0]["query"], "-o", "seal", *TO_END]
    fill(topic, [{"k": 1, "v": 1}] * 34, partition=0)
    fill(topic, [{"k": 1, "v": 1}] * 5, partition=1)
    assert "cut back from offset 30 to 5" in flowseal(*command).stderr
    assert inspect()["rows"] == 64 and inspect()["gaps"]
    topic.delete()
    topic.create(2)
    assert "made again" in flowseal(*command, status=2).stderr
    # Another test needs a topic of this name.
    topic.delete()


def test_it_waits_for_a_first_record_and_finds_new_partitions(flowseal, broker, live, verify):
    topic, port = broker.topic(), free_port()
    assert "no records yet" in flowseal("seal", topic.url, *SEAL, *TO_END, status=2).stderr
    sealer = live("seal", topic.url, *SEAL, "--metrics", f"127.0.0.1:{port}", ready="waiting")
    rows = fill(topic, rows_of(10))
    wait_until(lambda: has_read(port, 10))
    assert "another" in flowseal("seal", topic.url, *SEAL, *TO_END, status=2).stderr
    topic.grow(3)
    rows += fill(topic, rows_of(30))
    wait_until(lambda: has_read(port, 40))
    sealer.stop()
    verify(rows)


def test_a_period_closes_when_every_partition_has_passed_it_or_is_idle(flowseal, broker, live, inspect, postgres):
    topic = broker.topic(2)
    postgres.create("flows", ts="time", host="text", bytes="int")

    def send(at, partition):
        postgres.insert(
            "flows",
            "".join("{ts},{host},{bytes}\n".format(**row) for row in fill(topic, rows_of(5, at), partition=partition)),
        )

    def verified(rows):
        wait_until(lambda: Path("seal").exists() and inspect()["rows"] == rows)
        return int(flowseal("audit", "seal", postgres.url, "--once").stderr.split(" verified")[0].split()[-1])

    for at, partition in [(0, 0), (1, 0), (2, 0), (3, 0), (0, 1)]:
        send(at, partition)
    command = ["seal", topic.url, *SEAL, "--every", "1m", "--save-every", "50ms"]
    sealer = live(*command, "--idle", "1h")
    assert verified(25) == 0
    send(2, 1)
    assert verified(30) == 2
    sealer.stop()
    live(*command, "--idle", "100ms")
    wait_until(lambda: verified(30) == 4)


@pytest.mark.parametrize(
    "bad", ["plain", '{"bytes": "many"}', '{"bytes": 1}{"bytes": 2}', '{"host": "\udcff"}', '{"host": "h']
)
def test_a_bad_record_stops_the_run_or_is_a_loss(flowseal, broker, inspect, verify, bad):
    topic = broker.topic(2)
    rows = fill(topic, rows_of(20))
    command = ["seal", topic.url, *SEAL, "--every", "1m", *TO_END]
    flowseal(*command)
    later = fill(topic, rows_of(14, 1))
    topic.send([bad.encode(errors="surrogateescape")], partition=1)
    later += fill(topic, rows_of(9, 1))
    said = flowseal(*command, status=2).stderr
    assert "partition 1 offset 17" in said and "--skip-bad" in said
    assert "lost 1 record" in flowseal(*command, "--skip-bad").stderr
    assert [period["lost_packets"] for period in inspect()["periods"]] == [0, 1]
    verify(rows[1:], 0, status=1)
    verify(later, 1)
    assert "lost 1 record" in verify(later[1:], 1, status=2).stderr


def test_a_bad_record_that_no_row_follows_is_lost_up_to_its_own_time(flowseal, broker, verify):
    topic = broker.topic()
    command = ["seal", topic.url, *SEAL, "--every", "1m", "--skip-bad", *TO_END]
    fill(topic, rows_of(5))
    flowseal(*command)
    topic.send([b"{"], timestamp=(START + 130) * 1000)
    flowseal(*command)
    later = [fill(topic, rows_of(5, at)) for at in (2, 3)]
    flowseal(*command)
    verify(later[0] + rows_of(1), 2, status=2)
    verify(later[1] + rows_of(1), 3, status=1)


def test_machines_share_a_topic_and_merge_refuses_overlaps(flowseal, broker, verify):
    topic = broker.topic(4)
    rows = fill(topic, rows_of(400))
    for name, partitions in [("a", "0-1"), ("b", "2,3"), ("c", "1-2")]:
        flowseal("seal", topic.url, "-q", query(["host"]), "-o", name, "--partitions", partitions, *TO_END)
        flowseal("sketch", topic.url, "--by", "host", "-o", f"{name}.sketch", "--partitions", partitions, *TO_END)
    flowseal("merge", "a", "b", "-o", "seal")
    verify(rows)
    for ending in ["", ".sketch"]:
        assert (
            "offsets 0 to 99 of partition 1"
            in flowseal("merge", f"a{ending}", f"c{ending}", "-o", "sum", status=2).stderr
        )
    rows += fill(topic, rows_of(40))
    flowseal("seal", topic.url, *SEAL, *TO_END)
    verify(rows)
    assert "from 0 to 3" in flowseal("export", topic.url, "--partitions", "4", status=2).stderr


def test_a_sketch_goes_on_and_one_that_is_behind_its_seal_catches_up(flowseal, broker, inspect):
    topic = broker.topic(2)
    for count in [30, 60]:
        fill(topic, rows_of(30))
        flowseal("sketch", topic.url, "--by", "host", "-o", "sketch", *TO_END)
        assert inspect("sketch")["rows"] == count
    fill(topic, rows_of(30))
    flowseal("seal", topic.url, *SEAL, *TO_END)
    fill(topic, rows_of(30))
    for sketch in ["sketch", "new"]:
        flowseal("seal", topic.url, *SEAL, "--sketch", sketch, "--by", "host", *TO_END)
        assert inspect(sketch)["rows"] == inspect()["rows"] == 120


def test_a_monitor_counts_a_topic(broker, monitor):
    topic = broker.topic()
    fill(topic, [{"host": "quiet", "bytes": 1}])
    events = monitor(topic.url, "host")
    fill(topic, [{"host": "loud", "bytes": 400}] * 5)
    wait_until(lambda: '"loud"' in events())
    assert "quiet" not in events()


def test_properties_reach_the_client_and_passwords_are_not_shown(flowseal, broker, export, certificates):
    topic = broker.topic()
    fill(topic, rows_of(3))
    Path("client").write_text("# SASL\nsecurity.protocol = sasl_ssl\nsasl.mechanism=PLAIN\nsasl.username=reader\n")
    guarded = [
        f"kafka://{broker.guarded}/{topic.name}",
        *TO_END,
        "-X",
        "client",
        "-X",
        f"ssl.ca.location={certificates}/ca.crt",
        "-X",
    ]
    assert len(export(*guarded, "sasl.password=s3cret")) == 3
    for arguments, expected in [
        ([*guarded, "sasl.password=hunter2"], "uthentication"),
        ([*guarded[:-3], "-X", "sasl.password=hunter2"], "certificate"),
        ([topic.url, "-X", "pasword=hunter2"], "pasword"),
        ([topic.url, "-X", "hunter2"], "NAME=VALUE"),
        ([topic.url.replace("//", "//me:hunter2@")], "-X"),
        ([topic.url, "-X", "isolation.level=read_uncommitted"], "count once"),
        ([topic.url, "-X", "topic.auto.offset.reset=earliest"], "count once"),
        ([topic.url, "--null", "none"], "does not apply"),
        ([topic.url + "x"], "Unknown topic"),
        ([topic.url, topic.url], "give it alone"),
    ]:
        said = flowseal("export", *arguments, status=2).stderr
        assert expected in said and "hunter2" not in said
