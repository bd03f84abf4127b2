"""A pipe is saved as each period closes, and when a signal cuts it."""

import datetime as dt
import gzip
import io
import json
import os
import signal
import subprocess
import time
import zlib
from pathlib import Path

import fastavro
import pyarrow as pa
import pytest
from conftest import wait_until

from .common import query, result
from .flows.test_flows import START, five, frame, write_capture

SEAL = ["seal", "-", "-q", query(["host"]), "-o", "seal"]
PORTS = ["seal", "-", "-q", "SELECT dst_port, COUNT(*) AS n FROM packets GROUP BY dst_port", "-o", "seal"]


def minute(number):
    return dt.datetime.fromtimestamp(1_700_000_040 + 60 * number, dt.UTC).isoformat()


def span(number):
    return ["--from", minute(number), "--to", minute(number + 1)]


def rows_of(*minutes):
    return [{"ts": minute(at), "host": f"h{row % 3}", "bytes": 1000 + row} for at in minutes for row in range(10)]


def lines(rows):
    return "".join("{ts},{host},{bytes}\n".format(**row) for row in rows).encode()


def as_csv(rows):
    return b"ts,host,bytes\n" + lines(rows)


def as_gzip(rows):
    """The last row is cut inside its number, and the stream has no trailer."""
    packer = zlib.compressobj(wbits=31)
    return packer.compress(as_csv(rows)[:-2]) + packer.flush(zlib.Z_SYNC_FLUSH)


def as_avro(rows):
    fields = [{"name": name, "type": kind} for name, kind in [("host", "string"), ("bytes", "long")]]
    file = io.BytesIO()
    fastavro.writer(file, {"type": "record", "name": "Row", "fields": fields}, rows, sync_interval=1)
    return file.getvalue()[:-18]


def as_arrow(rows):
    file = io.BytesIO()
    with pa.ipc.new_stream(file, pa.Table.from_pylist(rows).schema) as writer:
        for row in rows:
            writer.write_table(pa.Table.from_pylist([row]))
    return file.getvalue()[:-20]


CUT_IN_THE_LAST_ROW = {
    "csv": lambda rows: as_csv(rows)[:-2],
    "gzip": as_gzip,
    "json": lambda rows: "".join(json.dumps(row) + "\n" for row in rows).encode()[:-3],
    "document": lambda rows: json.dumps(rows, indent=1).encode()[:-6],
    "avro": as_avro,
    "arrow": as_arrow,
}


@pytest.mark.parametrize("encoding", CUT_IN_THE_LAST_ROW)
def test_a_signal_keeps_the_whole_rows_and_leaves_a_gap(flowseal, piped, inspect, encoding):
    rows = rows_of(0, 1)
    sealer = piped(*SEAL)
    sealer.feed(CUT_IN_THE_LAST_ROW[encoding](rows))
    assert "stopped before its end" in sealer.end()
    assert inspect()["rows"] == 19
    flowseal("verify", "seal", result(["host"], rows[:-1]))
    assert "undecided" in flowseal("verify", "seal", result(["host"], rows), status=2).stderr


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_cut_capture_is_kept_and_a_whole_one_is_replaced(flowseal, piped, inspect, how):
    flowseal("generate", "-n", 20_000, "-o", "t.pcap")
    command = [*PORTS, "--every", "5m", "--sketch", "sketch", "--by", "src_ip", "--forward", "rows.csv"]
    for _ in range(2):
        sealer = piped(*command)
        sealer.feed(Path("t.pcap").read_bytes())
        sealer.end(None)
        assert inspect()["rows"] == 20_000 and inspect()["gaps"] == [] and inspect("sketch")["warnings"] == []
    assert list(Path().glob(".*.lock")) == []

    sealer = piped(*command)
    sealer.feed(Path("t.pcap").read_bytes()[:-5])
    assert "another flowseal" in flowseal("merge", "seal", "-o", "seal", "--force", status=2).stderr
    sealer.end(how)
    assert inspect()["rows"] == inspect("sketch")["rows"] == Path("rows.csv").read_text().count("\n") - 1 == 19_999
    assert [period["interrupted"] for period in inspect()["periods"]] == [False] * 11 + [True]
    assert "--force" in piped(*command).end(None, status=2)


def test_each_period_is_saved_as_it_closes(flowseal, piped, inspect):
    sealer = piped(*SEAL, "--every", "1m", "--sketch", "sketch", "--by", "host", "--forward", "rows.csv.gz")
    sealer.feed(as_csv(rows_of(0) + rows_of(1)[:1]))
    wait_until(lambda: Path("seal").exists() and Path("sketch").exists())
    Path("early").write_bytes(Path("seal").read_bytes())
    sealer.feed(lines(rows_of(1)[1:] + rows_of(2)))
    wait_until(lambda: inspect()["rows"] == inspect("sketch")["rows"] == 30)
    sealer.end(signal.SIGKILL, status=-signal.SIGKILL)

    flowseal("verify", "seal", "-", input=Path(result(["host"], rows_of(0, 1, 2))).read_text())
    flowseal("verify", "seal", result(["host"], rows_of(1)), *span(1))
    flowseal("verify", "seal", result(["host"], rows_of(1, 1)), *span(1), status=1)
    flowseal("verify", "seal", result(["host"], rows_of(2, 2)), *span(2), status=2)
    assert "same part" in flowseal("merge", "seal", "early", "-o", "sum", status=2).stderr
    assert "exported: 30 rows" in flowseal("export", "rows.csv.gz").stderr
    assert "--force" in piped(*SEAL).end(None, status=2)


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def in_frames(compress, rows):
    """Each member or frame has a few bytes, so that pauses fall into their headers and trailers too."""
    text = as_csv(rows)
    return b"".join(compress(text[at : at + 50]) for at in range(0, len(text), 50))


WHOLE = {
    "csv": as_csv,
    "gzip": lambda rows: in_frames(gzip.compress, rows),
    "zstd": lambda rows: in_frames(zstd, rows),
    "utf-16": lambda rows: as_csv(rows).decode().encode("utf-16"),
    "document": lambda rows: json.dumps(rows, indent=1).encode(),
}


@pytest.mark.parametrize("encoding", WHOLE)
def test_pauses_at_any_byte_change_no_row(flowseal, piped, encoding):
    rows = rows_of(*range(4))
    data = WHOLE[encoding](rows)
    sealer = piped(*SEAL, "--every", "1m")
    sealer.feed(data[:-400])
    wait_until(Path("seal").exists)
    for at in range(len(data) - 400, len(data), 7):
        sealer.feed(data[at : at + 7])
        time.sleep(0.06)
    sealer.end(None)
    flowseal("verify", "seal", result(["host"], rows))


def test_rows_that_come_out_of_order_widen_the_gap(piped, inspect):
    sealer = piped(*SEAL, "--every", "1m")
    sealer.feed(as_csv(rows_of(0, 1, 4, 2, 3, 5)))
    sealer.end()
    assert [period["interrupted"] for period in inspect()["periods"]] == [False] * 3 + [True] * 3


def test_a_save_before_the_end_knows_of_lost_flow_records(flowseal, piped, inspect):
    exports = [five(START + second, sequence, 100) for second, sequence in [(0, 0), (1, 1), (2, 5), (3, 6), (4, 7)]]
    capture = write_capture("exports.pcap", [frame("192.0.2.1", "192.0.2.2", (4000, 2055), own) for own in exports])
    sealer = piped("seal", "-", "--flows", "--every", "1s", "-q", "SELECT COUNT(*) AS n FROM flows", "-o", "seal")
    sealer.feed(Path(capture).read_bytes())
    wait_until(lambda: Path("seal").exists())
    doubted = [period["interrupted"] or period["lost_packets"] > 0 for period in inspect()["periods"]]
    assert doubted == [False, True, True, False, True]


def test_a_sketch_is_saved_as_it_goes_and_on_a_signal(flowseal, piped, inspect):
    command = ["sketch", "-", "--by", "host", "-o", "sketch"]
    sketcher = piped(*command, "--every", "10ms")
    sketcher.feed(as_csv(rows_of(0)))
    wait_until(lambda: Path("sketch").exists() and inspect("sketch")["rows"] == 10)
    sketcher.feed(lines(rows_of(1)))
    sketcher.end()
    assert inspect("sketch")["rows"] == 20 and "stopped" in inspect("sketch")["warnings"][0]
    assert "--force" in piped(*command).end(None, status=2)
    Path("t.csv").write_bytes(as_csv(rows_of(0)))
    assert "needs a pipe" in flowseal("sketch", "t.csv", "--by", "host", "--every", "1m", "-o", "s", status=2).stderr


def test_an_export_keeps_its_rows_on_a_signal(piped):
    exporter = piped("export", "-", "-o", "rows.jsonl")
    exporter.feed(as_csv(rows_of(0))[:-2])
    exporter.end(signal.SIGINT)
    assert [json.loads(line)["bytes"] for line in Path("rows.jsonl").read_text().splitlines()] == list(
        range(1000, 1009)
    )


def test_a_named_pipe_can_be_stopped_before_and_after_its_writer_comes(background, inspect):
    os.mkfifo("fifo")
    command = ["seal", "fifo", *SEAL[2:]]
    sealer = background(*command, stderr=subprocess.PIPE)
    wait_until(Path(".seal.lock").exists)
    sealer.terminate()
    assert sealer.wait(60) == 2 and "before any of its rows" in sealer.stderr.read()
    assert not Path("seal").exists()

    sealer = background(*command)
    with open("fifo", "wb", buffering=0) as fifo:
        fifo.write(as_csv(rows_of(0)))
        sealer.terminate()
        assert sealer.wait(60) == 0
    assert inspect()["rows"] == 10


def test_a_writer_that_never_pauses_does_not_hold_the_stop_back(background, inspect):
    with subprocess.Popen(["yes", '{"host": "h", "bytes": 1}'], stdout=subprocess.PIPE) as writer:
        sealer = background(*SEAL, stdin=writer.stdout)
        wait_until(Path(".seal.lock").exists)
        sealer.terminate()
        assert sealer.wait(60) == 0
        writer.kill()
    assert inspect()["rows"] > 0 and inspect()["gaps"]
