"""A log without positions cannot drop a replay. Wherever one lies it is a doubt, and a log without any has none."""

import subprocess
from pathlib import Path
from random import Random

import pytest
from conftest import BINARY
from logs.change_logs import lines, maxwell_event

SUM = "SELECT SUM(v) AS s FROM t"


@pytest.fixture
def seal(flowseal):
    def run(events, *options, changes="maxwell", output="seal"):
        Path("log").write_text(lines(*events))
        return flowseal("seal", "log", "--changes", changes, "-q", SUM, *options, "-o", output).stderr

    return run


def verify(result):
    return subprocess.run([BINARY, "verify", "seal", "-"], input=result, capture_output=True, text=True, timeout=120)


def doubt():
    """What keeps a wrong result from exit 1, if anything does."""
    judged = verify("s\n-1\n")
    assert judged.returncode in (1, 2)
    return judged.stderr if judged.returncode == 2 else ""


def inserts(count, per_second=10):
    return [maxwell_event("insert", {"id": at, "v": 1}, 1000 + at // per_second) for at in range(count)]


def update(old, new, seconds=1000):
    return maxwell_event("update", {"id": 0, "v": new, "note": "same"}, seconds) | {"old": {"v": old}}


FIRST = maxwell_event("insert", {"id": 0, "v": 1, "note": "same"}, 1000)
DELETE = FIRST | {"type": "delete"}


@pytest.mark.parametrize(
    ("changes", "is_replay"),
    [
        ([FIRST], True),
        ([FIRST | {"ts": 1001}], False),
        ([FIRST | {"xoffset": 1}], False),
        ([update(1, 2), update(1, 2)], True),
        ([update(1, 2), update(2, 3), update(1, 2), update(2, 3)], True),
        ([update(1, 2), update(2, 1), FIRST, update(1, 2), update(2, 1)], True),
        ([DELETE, DELETE], True),
        # A row may go back and forth within a second.
        ([update(1, 2), update(2, 1), update(1, 2), update(2, 1), update(1, 2)], False),
        ([DELETE, FIRST, DELETE, FIRST], False),
    ],
)
def test_a_change_that_comes_twice(seal, changes, is_replay):
    # To the query these are equal to the row that changes, so the log takes out none that it never put in.
    others = [maxwell_event("insert", {"id": at, "v": 1 + at % 3, "note": ""}, 999) for at in range(1, 10)]
    assert ("came twice" in seal([*others, FIRST, *changes])) == is_replay
    assert "came twice" in doubt() if is_replay else not doubt()


def test_canal_too(seal):
    def message(kind, v, **more):
        return {"table": "t", "type": kind, "es": 1000, "data": [{"id": "1", "v": str(v)}], **more}

    there, back = message("UPDATE", 2, old=[{"v": "1"}]), message("UPDATE", 1, old=[{"v": "2"}])
    seal([message("INSERT", 1), there, back, there], changes="canal")
    assert not doubt()
    seal([message("INSERT", 1), there, there], changes="canal")
    assert "came twice" in doubt()


@pytest.mark.parametrize("per_second", [10, 10**9])
def test_a_replay_in_another_run(flowseal, seal, per_second):
    log = inserts(2100, per_second)
    later = maxwell_event("insert", {"id": -1, "v": 1}, 5000)
    seal(log[:2000], output="base")
    seal([*log[2000:], later], "--base", "base")
    assert not doubt()
    assert "exactly right" in flowseal("verify", "seal", "-", input="s\n2101\n").stdout
    random = Random(per_second)
    for back in [1, 17, 2000, *(random.randrange(1, 2000) for _ in range(5))]:
        seal([*log[2000 - back :], later], "--base", "base")
        assert "no positions" in doubt(), back
        # The log may also end before the replay does.
        seal([log[2000 - back]], "--base", "base")
        assert "no positions" in doubt(), back
    assert "no positions" in flowseal("verify", "seal", "-", input="s\n2001\n").stdout.splitlines()[0]


def test_a_later_event_shows_that_the_log_did_not_end_in_a_replay(seal):
    log = inserts(201, per_second=200)
    seal(log[:100])
    seal(log[100:200], "--base", "seal")
    assert "may end within a replay" in doubt()
    seal(log[200:], "--base", "seal")
    assert not doubt()


def test_an_old_file_that_is_given_again(seal):
    log = inserts(2010)
    seal(log[:2000])
    seal([*log[1:4], *log[2000:]], "--base", "seal")
    assert "times go back" in doubt()


def test_merged_parts(flowseal, seal):
    for count in [5, 1000]:
        log = inserts(2 * count)
        seal(log[:count], output="first")
        for back in [0, 1, count // 2]:
            seal(log[count - back :], output="second")
            Path("seal").unlink(missing_ok=True)
            flowseal("merge", "second", "first", "-o", "seal")
            assert "overlap" in doubt() if back else not doubt()


@pytest.mark.parametrize("seed", range(12))
def test_no_replay_has_a_healthy_replica_called_wrong(seal, seed):
    """Three rows keep coming back to the same few values, at twenty changes a second."""
    random = Random(seed)
    table, log = {}, []
    for step in range(300):
        row = {"id": random.randrange(3), "v": random.randrange(1, 4)}
        old = table.pop(row["id"], None)
        if old and random.random() < 0.2:
            log.append(maxwell_event("delete", old, 1000 + step // 20))
            continue
        table[row["id"]] = row
        change = maxwell_event("update" if old else "insert", row, 1000 + step // 20)
        log.append(change | {"old": {"v": old["v"]}} if old else change)
    seal(log)
    assert not doubt()

    right = f"s\n{sum(row['v'] for row in table.values()) or ''}\n"
    restart = random.randrange(2, 300)
    sent = log[:restart] + log[random.randrange(restart) :]
    seal(sent)
    assert verify(right).returncode != 1
    cut = random.choice([restart, random.randrange(1, len(sent))])
    seal(sent[:cut])
    seal(sent[cut:], "--base", "seal")
    assert verify(right).returncode != 1


def test_a_replay_from_further_back_than_is_remembered(flowseal):
    """One statement updates 210,000 rows, which is twice as many rows to remember."""
    line = '{{"type":"update","ts":{},"data":{{"id":{},"v":1}},"old":{{"id":-{}}}}}\n'
    statement = "".join(line.format(1000, at, at) for at in range(1, 210_000))
    later = line.format(1001, 10**6, 10**6)
    flowseal("seal", "-", "-q", SUM, "-o", "table", input="id,v\n1,1\n")
    for again, is_replay in [("", False), (statement[statement.index("\n") + 1 :], True)]:
        Path("log").write_text(statement + again + later)
        flowseal("seal", "log", "--changes", "maxwell", "--base", "table", "-q", SUM, "-o", "seal")
        assert "came twice" in doubt() if is_replay else not doubt()
