"""The file of --forward: its failure costs no seal, and it stays in step with a seal that goes on."""

import json
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import duckdb
import pytest
from conftest import free_port, wait_until

from .common import query, result
from .flows.test_flows import five, send
from .test_kafka import SEAL, TO_END, fill, rows_of
from .test_pipes import as_csv, lines

COUNT = ["-q", "SELECT COUNT(*) AS n FROM t", "-o", "seal"]


def forwarded(path, columns="host, bytes"):
    """As DuckDB reads the file."""
    return sorted(duckdb.sql(f"SELECT {columns} FROM '{path}'").fetchall())


def pairs(rows):
    return sorted((row["host"], row["bytes"]) for row in rows)


def files_of_at_most(size):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


@pytest.mark.parametrize("name", ["rows.csv", "rows.csv.zst", "rows.parquet", "/dev/full"])
def test_a_full_disk_costs_the_copy_and_not_the_seal(flowseal, name):
    flowseal("generate", "-n", 20_000, "-o", "t.pcap")
    ports = ["-q", "SELECT dst_port, COUNT(*) AS n FROM packets GROUP BY dst_port"]
    flowseal("seal", "t.pcap", *ports, "-o", "whole", "--repetitions", 2)
    with subprocess.Popen(["cat", "t.pcap"], stdout=subprocess.PIPE) as cat:
        command = ["seal", "-", *ports, "-o", "seal", "--forward", name, "--threads", 3]
        said = flowseal(*command, stdin=cat.stdout, preexec_fn=files_of_at_most(50_000), status=2).stderr
    assert "the seal was saved" in said
    flowseal("diff", "seal", "whole")
    assert not Path(name).is_file()


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "small"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400k", "none", folder]).returncode != 0:
        pytest.skip("only root can mount a disk")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_growing_copy_leaves_the_seal_its_room(flowseal, small_disk, piped, inspect):
    seal, copy = small_disk / "seal", small_disk / "rows.csv"
    command = ["seal", "-", "-q", query(["host"]), "--repair", 100, "--every", "1m", "--keep", 1]
    sealer = piped(*command, "-o", seal, "--forward", copy)
    rows = rows_of(1)
    sealer.feed(as_csv(rows))
    for at in range(1, 16):
        rows += rows_of(800, at)
        sealer.feed(lines(rows[-800:]))
        wait_until(lambda sent=rows: seal.exists() and inspect(seal)["rows"] == len(sent))
    assert "the seal was saved" in sealer.end(None, status=2)
    flowseal("verify", seal, result(["host"], rows))
    count = len(forwarded(copy))
    assert 0 < count < len(rows) and forwarded(copy) == pairs(rows[:count])


def test_a_port_is_sealed_on_after_its_copy_fails(live, inspect):
    port = free_port()
    sealer = live("seal", f"flows://127.0.0.1:{port}", *COUNT, "--every", "1s", "--forward", "/dev/full")
    wait_until(lambda: "sealing goes on" in sealer.said())
    send([five(int(time.time()), 0, 100)], port)
    sealer.stop(status=2)
    assert inspect()["rows"] == 1


def test_a_port_adds_to_its_copy_and_sets_aside_what_the_seal_lacks(flowseal, live, inspect):
    port = free_port()
    command = ["seal", f"flows://127.0.0.1:{port}", *COUNT, "--every", "1s", "--forward", "rows.csv"]
    sealer = live(*command)
    send([five(int(time.time()), 0, 100)], port)
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == 1)
    sealer.kill()
    sealer.wait()
    with open("rows.csv", "a") as file:
        file.write("half a row")
    sealer = live(*command)
    send([five(int(time.time()), 1, 200)], port)
    sealer.stop()
    assert forwarded("rows.csv", "bytes") == [(100,), (200,)]
    assert [path.read_text() for path in Path().glob("rows.csv.unsealed-*")] == ["half a row"]


@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl.gz", "rows.csv.zst"])
def test_kills_leave_each_record_of_a_topic_in_the_copy_once(flowseal, broker, live, inspect, name):
    topic, chance, rows = broker.topic(2), random.Random(name), []
    producer = topic.producer()
    command = ["seal", topic.url, *SEAL, "--forward", name]
    for kill in range(4):
        rows += fill(topic, rows_of(300, kill), producer)
        sealer = live(*command, "--save-every", "5ms")
        wait_until(lambda sent=rows: Path("seal").exists() and inspect()["rows"] == len(sent))
        rows += fill(topic, rows_of(300, kill + 10), producer)
        time.sleep(chance.uniform(0, 0.02))
        sealer.kill()
        sealer.wait()
    # This is what a kill between the two writes leaves.
    with open(name, "ab") as file:
        file.write(b"more")
    flowseal(*command, *TO_END)
    assert forwarded(name) == pairs(rows)
    flowseal("verify", "seal", result(["host"], rows))


def test_a_copy_that_was_moved_starts_again_and_a_strange_one_is_kept(flowseal, broker):
    topic = broker.topic()
    command = ["seal", topic.url, *SEAL, "--forward", "rows.csv", *TO_END]
    fill(topic, rows_of(5))
    flowseal(*command)
    Path("rows.csv").rename("loaded.csv")
    later = fill(topic, rows_of(7))
    flowseal(*command)
    assert forwarded("rows.csv") == pairs(later)

    Path("loaded.csv").replace("rows.csv")
    last = fill(topic, rows_of(9))
    assert "--force" in flowseal(*command, status=2).stderr
    assert len(forwarded("rows.csv")) == 5
    flowseal(*command, "--force")
    assert forwarded("rows.csv") == pairs(last)


def test_a_topics_seal_does_not_pass_rows_that_could_not_be_copied(flowseal, broker, inspect):
    topic = broker.topic()
    command = ["seal", topic.url, *SEAL, "--forward", "rows.csv", *TO_END]
    rows = fill(topic, rows_of(400))
    flowseal(*command)
    rows += fill(topic, rows_of(400, 1))
    flowseal(*command, preexec_fn=files_of_at_most(Path("rows.csv").stat().st_size + 10_000), status=2)
    assert inspect()["rows"] == len(forwarded("rows.csv")) == 400
    flowseal(*command)
    assert forwarded("rows.csv") == pairs(rows)


def test_a_topics_seal_waits_for_parquet(flowseal, broker, live):
    topic = broker.topic()
    rows = fill(topic, rows_of(20))
    command = ["seal", topic.url, *SEAL, "--forward", "rows.parquet"]
    sealer = live(*command, "--save-every", "5ms")
    time.sleep(1)
    sealer.kill()
    sealer.wait()
    assert not Path("seal").exists() and not Path("rows.parquet").exists()
    flowseal(*command, *TO_END)
    assert "cannot be added to" in flowseal(*command, *TO_END, status=2).stderr
    assert forwarded("rows.parquet") == pairs(rows)


def test_a_topics_late_members_are_kept_or_refused(flowseal, broker, inspect):
    topic = broker.topic()
    sealing = ["seal", topic.url, "-q", query(["host"]), *TO_END]
    to_json, to_csv = [[*sealing, "-o", name, "--forward", f"rows.{name}"] for name in ["jsonl", "csv"]]
    fill(topic, [{"host": "a", "bytes": 1, "tags": [1]}])
    flowseal(*to_json)
    flowseal(*to_csv)
    fill(topic, [{"host": "a", "bytes": 2, "late": 2.50}])
    flowseal(*to_json)
    first, second = map(json.loads, Path("rows.jsonl").read_text().splitlines())
    assert (first["tags"], second["late"]) == ([1], 2.5)
    assert forwarded("rows.csv", "tags") == [("[1]",)]

    assert '--columns "late"' in flowseal(*to_csv, status=2).stderr
    assert inspect("csv")["rows"] == 1
    flowseal(*to_csv, "--columns", "late", "--force")
    assert forwarded("rows.csv", "late") == [(2.5,)]

    fill(topic, [{"host": "a", "bytes": 3, "offset": "mine"}])
    assert "another column has its name" in flowseal(*to_json, status=2).stderr
