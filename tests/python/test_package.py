"""The Python package, against the engines' own GROUP BY and the command line."""

import datetime as dt
import ipaddress
import os
import pickle
import random
import signal
import subprocess
import sys
import threading
from decimal import Decimal

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import free_port, manual_blocks

import flowseal as fs

pytestmark = pytest.mark.usefixtures("flowseal")

QUERY = "SELECT user, COUNT(*) AS n, SUM(bytes) AS total FROM t GROUP BY user"


def rows(count=20_000):
    rng = random.Random(1)
    users = [None if rng.random() < 0.01 else f"é{int(rng.paretovariate(1))}" for _ in range(count)]
    return pa.table({"user": users, "bytes": [rng.randrange(-10, 1500) for _ in users]})


def grouped(t, query=QUERY):
    return pa.table(duckdb.sql(query))


def test_every_library_gives_the_command_lines_seal_and_verifies(flowseal):
    t = rows()
    pq.write_table(t, "t.parquet")
    flowseal("seal", "-q", QUERY, "t.parquet", "-o", "cli.seal")
    expected = fs.Seal.load("cli.seal")
    for data in [t, t.to_reader(777), pl.from_arrow(t), t.to_pandas(), duckdb.from_arrow(t), [t[:5], t[5:]]]:
        assert fs.seal(QUERY, data) == expected
    assert fs.seal(QUERY, "t.parquet") == expected != fs.seal(QUERY, t[1:])

    by_polars = pl.from_arrow(t).group_by("user").agg(n=pl.len(), total=pl.col("bytes").sum())
    by_pandas = t.to_pandas().groupby("user", dropna=False).agg(n=("bytes", "size"), total=("bytes", "sum"))
    for result in [duckdb.sql(QUERY), by_polars, by_pandas]:
        verdict = expected.verify(result)
        assert verdict.ok and verdict.reason is None and 0 < verdict.bound < 1e-13
    verdict = expected.verify(grouped(t[1:]))
    assert not verdict and "1 less" in verdict.reason

    fs.seal(QUERY, t[:9]).merge(fs.seal(QUERY, t[9:])).save("python.seal")
    by_polars.write_csv("result.csv")
    flowseal("verify", "python.seal", "result.csv")


def test_wrong_groups_come_with_pythons_types_and_are_mended():
    day = dt.datetime(2026, 3, 1, tzinfo=dt.UTC)
    t = pa.table({"ip": ["10.0.0.1", "::1"], "ts": [day, day], "price": [Decimal("1.50"), Decimal("-2.25")]})
    query = "SELECT ip, ts, CAST(ts AS DATE) AS day, SUM(price) AS total FROM t GROUP BY ALL"
    seal = fs.seal(query, t, repair=3, every=dt.timedelta(hours=1))
    short = pa.table({"ip": ["10.0.0.1"], "ts": [day], "day": [day.date()], "total": [Decimal("1.50")]})
    repair = seal.repair(short, start=day, end="2026-03-01T01:00:00Z")
    key = {"ip": ipaddress.ip_address("::1"), "ts": day, "day": day.date()}
    assert repair.verdict.groups == [fs.WrongGroup("missing", key, None, {"total": Decimal("-2.25")}, True)]
    assert repair.ok and len(repair.table) == 2 and seal.verify(repair.table, last="1h").time.start == day
    assert seal.repair(short, "fixed.parquet") and seal.verify("fixed.parquet").exact


def test_sketches_answer_within_their_bounds_and_reach_the_command_line(flowseal):
    t = rows()
    counts = dict(duckdb.sql("SELECT user, COUNT(*) FROM t GROUP BY user").fetchall())
    kept = ["distinct", "sample", "norms", "frequent", "quantiles", "similarity", "rarity", "changes"]
    first, second = (fs.sketch("user", half, with_=kept, value="bytes") for half in [t[:9000], t[9000:]])
    sketch = first.merge(second)
    for answer, truth in [
        (sketch.count("é2"), counts["é2"]),
        (sketch.count(None), counts[None]),
        (sketch.top(1), counts["é1"]),
        (sketch.heavy(0.3), counts["é1"]),
        (sketch.frequent(0.3), counts["é1"]),
        (sketch.distinct(), len(counts)),
        (sketch.join(), sum(count**2 for count in counts.values())),
        (sketch.norm("L1", first), 11_000),
        (sketch.changes(first, 1), first.count("é1").rows[0].estimate - counts["é1"]),
        (sketch.similarity(sketch), 1),
        (sketch.sum("bytes < 0"), sum(value < 0 for value in t["bytes"].to_pylist())),
        (sketch.quantiles(0.5), sorted(t["bytes"].to_pylist())[9999]),
    ]:
        assert answer.rows[0].lower <= truth <= answer.rows[0].upper, answer
    sketch.save("s")
    assert "é1" in flowseal("ask", "s", "top", 1).stdout and fs.Sketch.load("s") == sketch
    assert fs.sketch("bytes", t, window=100).last(1).top().rows[0].key == {"bytes": t["bytes"][-1].as_py()}


def test_only_force_replaces_a_file_from_a_live_source(flowseal):
    for made in [fs.seal(QUERY, rows()), fs.sketch("user", rows())]:
        port = f"flows://127.0.0.1:{free_port()}"
        flowseal("seal", port, "-q", "SELECT COUNT(*) FROM t", "--duration", "1ms", "-o", "live")
        with pytest.raises(fs.UsageError, match="live source"):
            made.save("live")
        made.save("live", force=True)


def test_errors_are_typed():
    seal = fs.seal(QUERY, rows(10))
    for error, words, call in [
        (fs.QueryError, "string_agg", lambda: fs.seal("SELECT string_agg(bytes) FROM t", rows(10))),
        (fs.UsageError, "repair", lambda: fs.seal(QUERY, rows(10), repair=-1)),
        (fs.UsageError, "distinct", lambda: fs.sketch("user", rows(10)).distinct()),
        (fs.InputError, "the result", lambda: seal.verify(pa.table({"user": ["a"], "n": ["x"], "total": [1]}))),
        (fs.FileError, "absent.csv", lambda: seal.verify("absent.csv")),
        (fs.SecretKeyError, "another key", lambda: fs.Seal.from_bytes(seal.to_bytes(), fs.Key.generate())),
        (fs.DamagedError, "cut short", lambda: fs.Seal.from_bytes(seal.to_bytes()[:-1])),
        (fs.IncompatibleError, "twice", lambda: seal.merge(seal)),
        (fs.LimitError, "2\\^60", lambda: fs.seal(QUERY, pa.table({"user": ["a"], "bytes": [2**62]}), wide=False)),
        (TypeError, "dict", lambda: fs.seal(QUERY, {"user": ["a"]})),
        (TypeError, "pickle", lambda: pickle.dumps(fs.Key.generate())),
    ]:
        with pytest.raises(error, match=words):
            call()


def test_the_first_seal_makes_the_key_that_the_command_line_finds(flowseal, monkeypatch, tmp_path, caplog):
    monkeypatch.delenv("FLOWSEAL_KEY")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    fs.seal(QUERY, rows(10)).save("s")
    assert "made a new key" in caplog.text and fs.Key.load().id in flowseal("inspect", "s").stdout


def test_the_gil_is_released(tmp_path):
    """The seal can end only if this thread runs while it waits for a pipe."""
    subprocess.run(["mkfifo", "pipe"], check=True)
    seals = []
    reader = threading.Thread(target=lambda: seals.append(fs.seal(QUERY, tmp_path / "pipe")))
    reader.start()
    (tmp_path / "pipe").write_text("user,bytes\nann,5\n")
    reader.join()
    assert seals[0].rows == 1


def test_an_endless_stream_is_not_held_and_can_be_interrupted():
    script = """if True:
        import itertools, pyarrow as pa, flowseal
        def batches():
            for number in itertools.count():
                if number == 1000:
                    print(pa.total_allocated_bytes(), flush=True)
                yield pa.record_batch({"k": pa.repeat(number, 10_000)})
        rows = pa.RecordBatchReader.from_batches(pa.schema({"k": pa.int64()}), batches())
        flowseal.seal("SELECT k, COUNT(*) FROM t GROUP BY k", rows, threads=2)
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=-1, stderr=-1, text=True) as child:
        assert int(child.stdout.readline()) < 4_000_000
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]


def test_a_gpu_verifies_tables_and_frames_also_in_a_forked_child():
    keys = random.Random(2).sample(range(10**12), 20_000)
    right = pa.table({"k": keys, "v": [2] * len(keys)})
    split = pa.table({"k": [*keys, keys[0]], "v": [1] + [2] * (len(keys) - 1) + [1]})
    seal = fs.seal("SELECT k, SUM(v) AS v FROM t GROUP BY k", right)
    for result in (right, pl.from_arrow(right), right.to_reader()):
        verdict = seal.verify(result, device="gpu")
        assert verdict.exact and verdict.device != "cpu" and not verdict.notes
    assert "is repeated" in seal.verify(split, device="gpu").reason

    if (child := os.fork()) == 0:
        signal.alarm(60)
        try:
            os._exit(0 if seal.verify(right, device="gpu").exact else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_the_manuals_example_runs():
    headings = ["Sealing and verifying", "Witnesses, joins and copies"]
    exec("".join(manual_blocks("python.md", heading, "python")[0] for heading in headings), {})


def test_the_stubs_match_the_native_module():
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "flowseal._native"], check=True)


def test_two_copies_are_compared():
    first, second = pa.table({"id": [1, 2], "v": ["a", "b"]}), pl.DataFrame({"v": ["a", "c"], "id": [1, 2]})
    (row,) = fs.diff(first, second, id="id").differences
    assert (row.change, row.id, row.changed, row.second["v"]) == ("changed", {"id": 2}, ["v"], "c")
    assert fs.diff(first, second, ignore=["v"]).same


@pytest.mark.parametrize("server", ["postgres", "mysql"], indirect=True)
def test_a_server_is_asked_by_its_url(server):
    server.create("sales", k="text", v="int")
    server.insert("sales", "a,1\na,2\nb,5\n")
    seal = fs.seal("SELECT k, SUM(v) AS total FROM sales GROUP BY k", f"{server.url}?table=sales")
    assert seal.verify(server.url).exact
    server.insert("sales", "b,1\n")
    assert not seal.verify(server.url).ok
