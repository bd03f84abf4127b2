"""A seal that is resumed, or saved before its pipe ends, proves as much as the seal of a file."""

import json
import shutil
import signal
from pathlib import Path

import pytest
from conftest import ROOT, private_copy, wait_until

from .broker import Topic
from .test_kafka import TO_END, fill
from .test_pipes import minute, span

SUMS = ["-q", "SELECT k, SUM(v) AS total FROM t GROUP BY k", "-o", "seal"]
# "B" comes before "b" by its bytes, and after it in most collations.
BEFORE_B = ["-q", "SELECT COUNT(*) AS n FROM t WHERE k < 'b'", "-o", "seal"]


@pytest.fixture
def verify(flowseal):
    return lambda text, *options, status=0: flowseal("verify", "seal", "-", *options, input=text, status=status)


def timed(*rows):
    """Each row is a minute, a key and a value."""
    return ("ts,k,v\n" + "".join(f"{minute(at)},{key},{value}\n" for at, key, value in rows)).encode()


def test_a_resumed_seal_knows_the_groups_of_zeros_of_every_run(flowseal, broker, verify):
    topic = broker.topic()
    for zero in ["first", "second"]:
        fill(topic, [{"k": "a", "v": 1}, {"k": zero, "v": 0}])
        flowseal("seal", topic.url, *SUMS, *TO_END)
    assert "older seal" not in verify("k,total\na,2\nfirst,0\nsecond,0\n").stdout
    verify("k,total\na,2\nfirst,0\n", status=1)
    verify("k,total\na,2\nsecond,0\n", status=1)
    verify("k,total\na,2\nfirst,0\nsecond,0\nthird,0\n", status=1)


def test_a_resumed_seal_of_format_2_says_what_it_cannot_see(flowseal, broker, inspect, verify, monkeypatch):
    """The released file has read 30 records in each of two partitions of a topic1."""
    fixtures = ROOT / "tests/fixtures/2"
    shutil.copy(fixtures / "topic.seal", "seal")
    monkeypatch.setenv("FLOWSEAL_KEY", private_copy(fixtures / "key"))
    topic = Topic(broker, "topic1", 2)
    for partition, later in enumerate([{"k": 7, "v": 0}, {"k": 8, "v": None}]):
        fill(topic, [{"k": 1, "v": 1}] * 30 + [later], partition=partition)
    flowseal("seal", topic.url, "-q", inspect()["queries"][0]["query"], "-o", "seal", *TO_END)
    topic.delete()
    values = [[3 * n + 1 for n in range(key, 60, 7)] for key in range(7)]
    earlier = "k,n,total\n" + "".join(f"{key},{len(own)},{sum(own)}\n" for key, own in enumerate(values))
    assert "older seal" in verify(earlier + "7,1,0\n8,1,\n").stdout.splitlines()[0]
    verify(earlier, status=1)


def test_a_resumed_seal_remembers_that_a_collation_mattered(flowseal, broker, verify):
    topic = broker.topic()
    for key in ["B", "a"]:
        fill(topic, [{"k": key}])
        flowseal("seal", topic.url, *BEFORE_B, *TO_END)
    verify("n\n2\n")
    assert "collation" in verify("n\n1\n", status=2).stderr


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_cut_pipe_knows_its_groups_of_zeros(flowseal, piped, verify, how):
    sealer = piped("seal", "-", *SUMS, "--every", "1m")
    sealer.feed(timed((0, "a", 1), (0, "zero", 0), (1, "a", 1)))
    wait_until(Path("seal").exists)
    sealer.end(how, status=-how if how == signal.SIGKILL else 0)
    verify("k,total\na,1\nzero,0\n", *span(0))
    verify("k,total\na,1\n", *span(0), status=1)
    verify("k,total\na,2\nzero,0\n")
    verify("k,total\na,2\n", status=2)


def test_a_save_before_the_end_remembers_that_a_collation_mattered(piped, verify):
    sealer = piped("seal", "-", *BEFORE_B, "--every", "1m")
    sealer.feed(timed((0, "B", 1), (1, "a", 1)))
    wait_until(Path("seal").exists)
    verify("n\n1\n", *span(0))
    assert "collation" in verify("n\n0\n", *span(0), status=2).stderr


def test_an_audit_follows_a_pipe(flowseal, piped, inspect):
    command = ["audit", "seal", "--exec", "cat result.csv", "--once", "--lag", "0s", "--give-up", "0s"]
    states = {}

    def audit(result, status):
        Path("result.csv").write_text(result)
        lines = flowseal(*command, status=status).stdout.splitlines()
        states.update({line["start"]: line["state"] for line in map(json.loads, lines)})
        return [states[start] for start in sorted(states)]

    sealer = piped("seal", "-", *SUMS, "--every", "1m")
    sealer.feed(timed((0, "a", 1), (0, "zero", 0), (1, "a", 1)))
    wait_until(Path("seal").exists)
    # The period that is still filling is not tried.
    assert audit("k,total\na,1\n", status=1) == ["wrong"]
    sealer.feed(timed((1, "zero", 0), (2, "a", 5)).split(b"\n", 1)[1])
    sealer.end()
    assert inspect()["rows"] == 5
    assert audit("k,total\na,1\n", status=1) == ["wrong", "wrong", "undecided"]
    assert audit("k,total\na,1\nzero,0\n", status=2) == ["verified", "verified", "undecided"]
