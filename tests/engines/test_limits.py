"""Input past each stated limit is refused, or bounded, under a cap on memory that it would otherwise pass."""

import gzip
import io
import resource
import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

PCAP = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**32 - 1, 1)
SECTION = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
COUNT = "SELECT COUNT(*) FROM t"


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))


def lying_arrow(new_writer):
    table, sink = pa.table({"k": pa.array([7] * 12_345, pa.int64())}), io.BytesIO()
    with new_writer(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write(table)
    return sink.getvalue().replace(struct.pack("<q", 8 * 12_345), struct.pack("<q", 1 << 45))


def lying_parquet():
    sink = io.BytesIO()
    pq.write_table(pa.table({"k": range(5000)}), sink, compression="zstd", use_dictionary=False)
    assert sink.getvalue()[4:7] == b"\x15\x00\x15"
    return sink.getvalue()[:7] + b"\xfe\xff\xff\xff\x0f" + sink.getvalue()[12:]


CASES = {
    "a record": (lambda: PCAP + struct.pack("<IIII", 1, 0, 2**31, 2**31) + bytes(100), "damaged record"),
    "a block": (lambda: SECTION + struct.pack("<III", 6, 2**31, 0) + bytes(100), "claims a length"),
    "a gigabyte of one line": (lambda: gzip.compress(b"k\n1\n") + gzip.compress(b"x" * 2**20) * 1024, "16 MiB"),
    "a gigabyte of one quote": (lambda: gzip.compress(b'k\n"') + gzip.compress(b"\n" * 2**20) * 1024, "16 MiB"),
    "a zstd window": (lambda: b"\x28\xb5\x2f\xfd\x00\xa8" + bytes(100), "memory"),
    "columns": (lambda: b"k," * 1_000_000 + b"\n", "16384 columns"),
    "JSON": (lambda: b'{"k":' + b"[" * 1_000_000, "not JSON"),
    "an Arrow file": (lambda: lying_arrow(pa.ipc.new_file), "the limit is 4.0 GiB"),
    "an Arrow stream": (lambda: lying_arrow(pa.ipc.new_stream), "the limit is 4.0 GiB"),
    "a Parquet page": (lying_parquet, "the limit is 512.0 MiB"),
}


@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused(flowseal, tmp_path, case):
    contents, complaint = CASES[case]
    (tmp_path / "input").write_bytes(contents())
    refusal = flowseal("export", "input", "--threads", 2, status=2, preexec_fn=cap).stderr
    assert complaint in refusal and "input" in refusal


def test_a_decompressed_size_or_a_depth_of_tags_costs_no_memory(flowseal, tmp_path):
    packet = bytes([0x45, 0, 0, 0, 0, 0, 0, 0, 64, 4]) + bytes(10)
    tags = bytes(12) + b"\x81\x00\x00\x01" * 60_000 + b"\x08\x00" + packet * 1000
    pseudowires = (bytes(12) + b"\x88\x47\x00\x00\x01\x00") * 10_000
    records = b"".join(struct.pack("<IIII", 1, 0, len(frame), len(frame)) + frame for frame in [tags, pseudowires])
    (tmp_path / "input").write_bytes(gzip.compress(PCAP) + gzip.compress(records) * 1100)
    query = "SELECT tunnel, COUNT(*) FROM t GROUP BY 1"
    said = flowseal("seal", "-q", query, "input", "--threads", 2, "-o", "s", preexec_fn=cap).stderr
    assert "sealed: 1,100 rows" in said and "skipped 1,100" in said


@pytest.mark.parametrize(
    "line",
    [
        "sketch --by k --epsilon 1e-9",
        "sketch --by k --window 1000 --window-epsilon 1e-6",
        "seal --repair 1000000000",
        "seal --tolerate 100000",
    ],
)
def test_a_summary_that_would_be_too_large_is_refused(flowseal, line):
    query = ["-q", COUNT] if line.startswith("seal") else []
    refusal = flowseal(*line.split(), *query, "-", "-o", "s", input="k\n1\n", status=2, preexec_fn=cap).stderr
    assert "--max-memory" in refusal
