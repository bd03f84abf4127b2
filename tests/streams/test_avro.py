"""Avro files that fastavro wrote."""

import bz2
import datetime as dt
import io
import json
import random
import uuid
from decimal import Decimal
from pathlib import Path

import fastavro
import pyarrow.parquet as pq
import pytest

from .common import query, result


def record(name, /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": own, "type": kind} for own, kind in fields.items()]}


def write(schema, rows, path="t.avro", **options):
    with open(path, "wb") as file:
        fastavro.writer(file, schema, rows, **options)
    return path


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def flows(count):
    chance = random.Random(2)
    return [{"host": f"h{chance.randrange(50)}", "bytes": chance.randrange(-1000, 1 << 40)} for _ in range(count)]


FLOW = record("Flow", host="string", bytes="long")


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "zstandard", "bzip2", "xz"])
def test_every_codec_and_size_of_block(flowseal, export, codec):
    rows = flows(20_000)
    for block in [100, 1 << 20]:
        flowseal("seal", write(FLOW, rows, codec=codec, sync_interval=block), "-q", query(["host"]), "-o", "seal")
        flowseal("verify", "seal", result(["host"], rows))
        assert [(row["host"], int(row["bytes"])) for row in export("t.avro")] == [tuple(row.values()) for row in rows]


def test_every_type_has_the_value_that_fastavro_reads(flowseal):
    at = dt.datetime(1969, 7, 20, 20, 17, 40, 123_000, dt.UTC)
    columns = {
        "yes": ("boolean", True),
        "small": ("int", -(2**31)),
        "large": ("long", 2**63 - 1),
        "single": ("float", 0.5),
        "double": ("double", -1e-300),
        "text": ("string", "größer\n" * 20),
        "colour": ({"type": "enum", "name": "Colour", "namespace": "paint", "symbols": ["red", "green"]}, "green"),
        "again": ("paint.Colour", "red"),
        "day": (logical("int", "date"), at.date()),
        "clock": (logical("int", "time-millis"), at.time()),
        "millis": (logical("long", "timestamp-millis"), at),
        "micros": (logical("long", "timestamp-micros"), at.replace(microsecond=123_456)),
        "price": (logical("bytes", "decimal", precision=20, scale=2), Decimal("-123456789012.34")),
        "fixed": (logical("fixed", "decimal", name="Money", size=6, precision=10, scale=3), Decimal("-0.001")),
        "token": (logical("string", "uuid"), uuid.UUID(int=7 << 100)),
    }
    schema = record(
        "All", **{name: ["null", kind] if len(name) % 2 else [kind, "null"] for name, (kind, _) in columns.items()}
    )
    write(schema, [{name: value for name, (_, value) in columns.items()}, dict.fromkeys(columns)])
    flowseal("export", "t.avro", "-o", "t.parquet")
    with open("t.avro", "rb") as file:
        for ours, theirs in zip(pq.read_table("t.parquet").to_pylist(), fastavro.reader(file), strict=True):
            assert {name: str(value).lower() for name, value in ours.items()} == {
                name: str(value).lower() for name, value in theirs.items()
            }


def test_nested_fields_have_dotted_names_and_lists_are_passed_over(flowseal):
    end = record("End", addr="bytes", port="int")
    tags = {"type": "map", "values": {"type": "array", "items": ["null", "string", "End"]}}
    schema = record("Flow", src=["null", end], tags=tags, either=["int", "string"], next=["null", "Flow"], bytes="long")
    inner = dict(src=None, tags={}, either=1, next=None, bytes=7)
    source = {"addr": bytes([10, 0, 0, 1]), "port": 80}
    write(schema, [dict(src=source, tags={"a": [None, "b", source]}, either="x", next=inner, bytes=5), inner])
    sql = "SELECT src.addr AS host, src.port AS port, COUNT(*) AS n, SUM(bytes) AS total FROM flows GROUP BY ALL"
    flowseal("seal", "t.avro", "-q", sql, "-o", "seal")
    flowseal(
        "verify",
        "seal",
        result(["host", "port"], [dict(host="10.0.0.1", port=80, bytes=5), dict(host=None, port=None, bytes=7)]),
    )
    assert "a list, a map" in flowseal("seal", "t.avro", "-q", query(["tags"]), "-o", "seal", status=2).stderr

    first, second = map(json.loads, flowseal("export", "t.avro", "--format", "jsonl").stdout.splitlines())
    assert first["tags"] == {"a": [None, "b", {"addr": "10.0.0.1", "port": 80}]}
    assert (first["either"], first["next"]) == ("x", inner)
    assert (second["tags"], second["either"], second["next"]) == ({}, 1, None)


def test_a_value_in_a_list_is_copied_as_its_column_would_be(flowseal):
    samples = {
        "text": ("string", 'a"\n\\é'),
        "blob": ("bytes", b"\xff\0"),
        "next_hop": ("bytes", bytes(15) + b"\1"),
        "yes": ("boolean", True),
        "single": ("float", 0.1),
        "double": ("double", 1e300),
        "endless": ("double", float("-inf")),
        "choice": ({"type": "enum", "name": "Choice", "symbols": ["A", "B"]}, "B"),
        "price": ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}, b"\xff\x01"),
        "day": ({"type": "int", "logicalType": "date"}, 20_000),
        "at": ({"type": "long", "logicalType": "timestamp-micros"}, 1_700_000_000_000_001),
        "id": ({"type": "fixed", "name": "Id", "size": 16, "logicalType": "uuid"}, bytes(range(16))),
    }
    item = record("Item", **{name: kind for name, (kind, _) in samples.items()})
    values = {name: value for name, (_, value) in samples.items()}
    write(record("Flow", one=item, many={"type": "array", "items": "Item"}), [{"one": values, "many": [values] * 2}])
    row = json.loads(flowseal("export", "t.avro", "--format", "jsonl").stdout)
    assert row["many"] == [{name: row[f"one.{name}"] for name in samples}] * 2


def test_strings_that_are_addresses_must_keep_to_one_spelling(flowseal):
    rows = [{"host": f"10.0.{at % 256}.{at % 7}", "bytes": at} for at in range(11_000)] + [{"host": "::1", "bytes": 1}]
    flowseal("seal", write(FLOW, rows), "-q", query(["host"]), "-o", "seal")
    flowseal("verify", "seal", result(["host"], rows))
    write(FLOW, [*rows, {"host": "::ffff:10.0.0.0", "bytes": 1}])
    assert "t.avro row 11002" in flowseal("seal", "t.avro", "-q", query(["host"]), "-o", "seal", status=2).stderr


def test_files_may_differ_in_order_and_a_result_may_be_avro(flowseal):
    rows = flows(100)
    files = [
        write(FLOW, rows[:50]),
        write(record("Flow", bytes="long", more="null", host="string"), rows[50:], "u.avro"),
        write(FLOW, [], "none.avro"),
    ]
    flowseal("seal", *files, "-q", "SELECT COUNT(*) AS n, SUM(bytes) AS total FROM flows", "-o", "seal")
    claim = write(
        record("Result", n="long", total="long"), [{"n": 100, "total": sum(row["bytes"] for row in rows)}], "r.avro"
    )
    assert json.loads(flowseal("verify", "seal", claim, "--format", "json").stdout)["ok"]


@pytest.mark.parametrize("codec", ["null", "snappy", "bzip2", "xz"])
def test_damage_is_told(flowseal, codec):
    whole = Path(write(FLOW, flows(300), codec=codec, sync_interval=500)).read_bytes()
    header = whole.index(whole[-16:]) + 16
    for bad in [
        whole[:20],
        whole[: header + 1],
        whole[:-1],
        whole[:-17] + whole[-16:],
        whole + b"\2",
        whole[:header] + bytes([whole[header] - 2]) + whole[header + 1 :],
    ]:
        Path("bad.avro").write_bytes(bad)
        assert "bad.avro is cut short or damaged" in flowseal("export", "bad.avro", status=2).stderr


def test_an_unknown_codec_is_named(flowseal):
    whole = Path(write(FLOW, flows(1))).read_bytes()
    Path("t.avro").write_bytes(whole.replace(b"avro.codec\x08null", b"avro.codec\x06lzo"))
    assert 'is compressed with "lzo"; write it with deflate' in flowseal("export", "t.avro", status=2).stderr


@pytest.mark.parametrize("codec", ["bzip2", "xz"])
def test_a_changed_byte_in_a_compressed_block_is_told(flowseal, codec):
    whole = Path(write(FLOW, flows(300), codec=codec)).read_bytes()
    for at in range(len(whole) - 1000, len(whole) - 20, 97):
        Path("bad.avro").write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        assert "bad.avro is cut short or damaged" in flowseal("export", "bad.avro", status=2).stderr


def long(number):
    file = io.BytesIO()
    fastavro.schemaless_writer(file, "long", number)
    return file.getvalue()


def test_a_small_block_that_grows_past_the_limit_is_refused(flowseal):
    # The one record is sound: a list of doubles, which no query reads, of 257 MiB.
    schema = record("Big", many={"type": "array", "items": "double"}, n="long")
    header = Path(write(schema, [], codec="bzip2")).read_bytes()
    packer = bz2.BZ2Compressor(1)
    parts = [long(-(257 << 17)), long(257 << 20), *[bytes(1 << 20)] * 257, long(0), long(7)]
    block = b"".join(map(packer.compress, parts)) + packer.flush()
    Path("t.avro").write_bytes(header + long(1) + long(len(block)) + block + header[-16:])
    refusal = flowseal("seal", "t.avro", "-q", "SELECT SUM(n) FROM t", "-o", "seal", status=2).stderr
    assert "has a block of over 256 MiB" in refusal


def test_a_string_that_is_declared_a_uuid_is_one_in_any_spelling(flowseal):
    token = uuid.UUID(int=0xABCDEF << 100)
    schema = record("Flow", host=logical("string", "uuid"), bytes="long")
    rows = [dict(host=str(token).upper(), bytes=1), dict(host=str(token), bytes=2)]
    flowseal("seal", write(schema, rows), "-q", query(["host"]), "-o", "seal")
    with open("t.avro", "rb") as file:
        theirs = list(fastavro.reader(file))
    assert [row["host"] for row in theirs] == [token, token]
    flowseal("verify", "seal", result(["host"], [{**row, "host": str(row["host"])} for row in theirs]))

    write(schema, [*rows, dict(host="nobody", bytes=3)])
    refusal = flowseal("seal", "t.avro", "-q", query(["host"]), "-o", "seal", status=2).stderr
    assert "t.avro row 3" in refusal and "is not a UUID" in refusal


def test_a_uuid_that_is_cast_to_text_merges_with_a_plain_string(flowseal):
    rows = [dict(host=str(uuid.UUID(int=0xABCDEF << 100)).upper(), bytes=1)]
    flowseal("seal", write(FLOW, rows), "-q", query(["host"]), "-o", "plain")
    as_text = "SELECT CAST(host AS TEXT) AS host, COUNT(*) AS n, SUM(bytes) AS total FROM flows GROUP BY 1"
    declared = write(record("Flow", host=logical("string", "uuid"), bytes="long"), rows, "u.avro")
    flowseal("seal", declared, "-q", as_text, "-o", "cast")
    flowseal("merge", "plain", "cast", "-o", "seal")
    flowseal("verify", "seal", result(["host"], rows * 2))
