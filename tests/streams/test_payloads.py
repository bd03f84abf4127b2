"""A topic's payloads in JSON, Avro and Protobuf, written by each format's own library."""

import base64
import io
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import fastavro
import pytest
from conftest import free_port
from google.protobuf import descriptor_pb2, message_factory, proto
from servers.databases import serving, whole

from .common import query, result
from .test_avro import record

TO_END = ["--until", "end"]


def columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_a_member_of_json_may_be_read_as_two_types(flowseal, broker):
    topic = broker.topic()
    topic.send(json.dumps({"v": v}) for v in [1, 2, 2])
    sql = "SELECT CAST(v AS TEXT) AS k, SUM(v) AS total FROM t GROUP BY 1"
    for name, options, rows in [("all", [], "1,1\n2,4\n"), ("once", ["--unique", "v"], "1,1\n2,2\n")]:
        flowseal("seal", topic.url, *TO_END, "-q", sql, *options, "-o", name)
        flowseal("verify", name, "-", input=f"k,total\n{rows}")


def test_json_has_nested_members_and_the_records_own_columns(flowseal, broker, export):
    topic = broker.topic(2)
    first = {"src": {"ip": "10.0.0.1", "as": 7}, "bytes": 5, "tags": [1], "offset": "mine"}
    topic.send([json.dumps(first, indent=2)], key="k", partition=1, timestamp=1_700_000_000_250)
    topic.send(
        ['[{"bytes": 6}, {"bytes": 7}]', '{"bytes": 8}\n{"bytes": 9}\n', None, b'\0\0\0\0\1{"bytes": 10}'], partition=1
    )
    rows = export(topic.url, *TO_END)
    assert columns(rows[:1], "src.ip", "src.as", "offset", "key", "partition") == [("10.0.0.1", "7", "mine", "k", "1")]
    assert rows[0]["timestamp"].startswith("2023-11-14") and ":20.25" in rows[0]["timestamp"]
    assert columns(rows, "bytes", "_offset") == [
        ("5", "0"),
        ("6", "1"),
        ("7", "1"),
        ("8", "2"),
        ("9", "2"),
        ("", "3"),
        ("10", "4"),
    ]
    assert json.loads(rows[0]["tags"]) == [1] and rows[1]["tags"] == ""

    sql = "SELECT src.ip AS ip, key, COUNT(*) AS n, SUM(bytes) AS total FROM flows WHERE _offset < 2 GROUP BY ALL"
    flowseal("seal", topic.url, "-q", sql, "--every", "1h", "-o", "seal", *TO_END)
    flowseal("verify", "seal", result(["ip", "key"], [{**row, "ip": row["src.ip"]} for row in rows[:3]]))


def test_a_key_that_is_no_text_is_hexadecimal(broker, export):
    topic = broker.topic()
    for key in [b"\xff", b"\\xff", b"\0\1", "größer".encode()]:
        topic.send(['{"bytes": 1}'], key=key)
    assert [row["key"] for row in export(topic.url, *TO_END)] == ["\\xff", "\\x5c786666", "\\x0001", "größer"]


def test_a_member_that_the_first_records_lack_can_be_named(flowseal, broker):
    topic = broker.topic()
    topic.send(['{"bytes": 1}'])
    command = ["seal", topic.url, "-q", query(["rare"]), "-o", "seal", *TO_END]
    assert "rare" in flowseal(*command, status=2).stderr
    flowseal(*command, "--columns", "rare")
    topic.send(['{"bytes": 2, "rare": "x"}'])
    flowseal(*command)
    flowseal("verify", "seal", result(["rare"], [{"rare": None, "bytes": 1}, {"rare": "x", "bytes": 2}]))


END = record("End", ip="string")
SCHEMAS = {
    1: record("Flow", host="string", bytes="int"),
    2: record("Flow", bytes="long", src=END, host=["null", "string"]),
    3: record("Flow", host="string", bytes=["null", "long", "double"], src={"type": "array", "items": END}),
    4: record("Flow", host="string", bytes="int", tags={"type": "map", "values": "int"}),
    5: record("Flow", host="string", bytes="int", tags="string"),
}


def avro(number, row, schema=None):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, SCHEMAS[schema or number], row)
    return struct.pack(">BI", 0, number) + body.getvalue()


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("SCHEMA_REGISTRY_PASSWORD", "s3cret")
    referring = record("Flow", bytes="long", src="End", host=["null", "string"])
    pages = {
        **{f"/base/schemas/ids/{number}": {"schema": json.dumps(schema)} for number, schema in SCHEMAS.items()},
        "/base/schemas/ids/2": {
            "schema": json.dumps(referring),
            "references": [{"name": "End", "subject": "a/end", "version": 3}],
        },
        "/base/subjects/a%2Fend/versions/3": {"schema": json.dumps(END)},
    }

    def reply(request, _):
        if request.headers["Authorization"] != f"Basic {base64.b64encode(b'me:s3cret').decode()}":
            return whole(b'{"error_code": 401}', 401)
        page = pages.get(request.path.partition("?")[0])
        return whole(json.dumps(page).encode()) if page else whole(b'{"error_code": 40403}', 404)

    with serving(reply) as port:
        yield ["--registry", f"http://me@127.0.0.1:{port}/base"]


def test_a_field_of_a_later_avro_schema_is_not_dropped_from_the_copy(flowseal, broker, registry):
    topic = broker.topic()
    row = {"host": "h", "bytes": 1, "src": {"ip": "10.0.0.1"}}
    command = ["seal", topic.url, "-q", query(["host"]), "-o", "seal", *TO_END, *registry, "--skip-bad", "--forward"]
    topic.send([avro(1, row)])
    flowseal(*command, "first.csv")
    topic.send([avro(2, row)])
    assert '--columns "src.ip"' in flowseal(*command, "first.csv", status=2).stderr
    flowseal(*command, "second.csv", "--columns", "src.ip")
    assert "10.0.0.1" in Path("second.csv").read_text()


def test_a_map_of_the_first_or_of_a_later_avro_schema_is_copied(flowseal, broker, registry):
    topic = broker.topic()
    row = {"host": "h", "bytes": 1, "tags": {"a": 1}}
    command = ["seal", topic.url, "-q", query(["host"]), "-o", "seal", *TO_END, *registry, "--forward"]
    topic.send([avro(1, row)])
    flowseal(*command, "first.csv")
    topic.send([avro(4, row), avro(5, row | {"tags": "plain"})])
    assert '--columns "tags"' in flowseal(*command, "first.csv", status=2).stderr
    flowseal(*command, "second.jsonl", "--columns", "tags")
    copied = map(json.loads, Path("second.jsonl").read_text().splitlines())
    assert columns(copied, "tags") == [('{"a":1}',), ("plain",)]

    topic = broker.topic()
    topic.send([avro(4, row)])
    command[1], command[5] = topic.url, "other"
    flowseal(*command, "third.jsonl")
    topic.send([avro(5, row | {"tags": "plain"}), avro(1, row)])
    flowseal(*command, "third.jsonl")
    copied = map(json.loads, Path("third.jsonl").read_text().splitlines())
    assert columns(copied, "tags") == [({"a": 1},), ("plain",), (None,)]


def test_avro_follows_each_records_own_schema(flowseal, broker, export, inspect, registry):
    topic = broker.topic()
    rows = [{"host": f"h{at % 7}", "bytes": at, "src": {"ip": "10.0.0.1"}} for at in range(3000)]
    topic.send(avro(1 + at % 2, row) for at, row in enumerate(rows))
    assert columns(export(topic.url, *registry, *TO_END)[:2], "host", "bytes", "src.ip") == [
        ("h0", "0", ""),
        ("h1", "1", "10.0.0.1"),
    ]
    command = ["seal", topic.url, "-q", query(["host"]), "-o", "seal", *TO_END]
    assert "--registry" in flowseal(*command, status=2).stderr
    flowseal(*command, *registry)
    flowseal("verify", "seal", result(["host"], rows))

    topic.send([avro(9, rows[0], 1), avro(1, rows[0])[:-1], avro(1, rows[0]) + b"\0", b"{}", avro(1, rows[0])])
    assert "give the same again" in flowseal(*command, status=2).stderr
    assert "offset 3000: the registry has no schemas/ids/9" in flowseal(*command, *registry, status=2).stderr
    # A registry that fails makes no record bad.
    assert (
        "401"
        in flowseal(
            *command, *registry, "--skip-bad", status=2, env=os.environ | {"SCHEMA_REGISTRY_PASSWORD": "x"}
        ).stderr
    )
    flowseal(*command, "--registry", f"http://127.0.0.1:{free_port()}", "--skip-bad", status=2)
    flowseal(*command, *registry, "--skip-bad")
    flowseal("verify", "seal", result(["host"], rows + rows[:1]))
    assert inspect()["lost_packets"] == 4


@pytest.mark.parametrize(("column", "field"), [("bytes", "bytes"), ("src.ip", "src")])
def test_a_later_schema_cannot_hide_a_column(flowseal, broker, registry, column, field):
    topic = broker.topic()
    topic.send([avro(2, {"host": "a", "bytes": 1, "src": {"ip": "x"}})])
    command = ["seal", topic.url, "-q", f"SELECT COUNT({column}) FROM t", "-o", "seal", *registry, *TO_END]
    flowseal(*command)
    topic.send([avro(3, {"host": "a", "bytes": 2, "src": [{"ip": "x"}]})])
    assert f'offset 1: in its Avro schema 3, "{field}" is' in flowseal(*command, status=2).stderr


PROTO = """
syntax = "proto3";
package flows;
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message End { bytes addr = 1; uint32 port = 2; }
message Other { string word = 1; }
message Flow {
  enum Kind { UNKNOWN = 0; SFLOW = 1; IPFIX = 4; }
  Kind kind = 1;
  uint64 bytes = 9;
  End src = 3;
  sint64 drift = 4;
  int32 below = 5;
  fixed32 mark = 6;
  double share = 7;
  bool yes = 8;
  optional uint32 vlan = 10;
  repeated uint32 path = 11;
  google.protobuf.Timestamp seen = 12;
  google.protobuf.Int64Value boxed = 13;
  oneof choice { string name = 14; uint32 number = 1000; }
}
"""


@pytest.fixture
def flow(flowseal):
    Path("flow.proto").write_text(PROTO)
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oflow.desc", "flow.proto"], check=True
    )
    return message_factory.GetMessages(
        descriptor_pb2.FileDescriptorSet.FromString(Path("flow.desc").read_bytes()).file
    )["flows.Flow"]


def prefixed(*messages):
    out = io.BytesIO()
    for message in messages:
        proto.serialize_length_prefixed(message, out)
    return out.getvalue()


FRAMINGS = {
    "bare": lambda message: message.SerializeToString(),
    "prefixed": prefixed,
    "registry": lambda message: b"\0\0\0\0\7\2\4" + message.SerializeToString(),
}
DESCRIBED = ["--descriptors", "flow.desc", "--message", "Flow", *TO_END]


@pytest.mark.parametrize("indexes", [b"\0", b"\2\2", b"\4\4\0"])
def test_a_registrys_header_may_name_another_message(flowseal, broker, flow, indexes):
    topic = broker.topic()
    topic.send([FRAMINGS["registry"](flow(bytes=5)), b"\0\0\0\0\7" + indexes + b"\x08\1"])
    assert "offset 1: its header names another message" in flowseal("export", topic.url, *DESCRIBED, status=2).stderr


def test_a_messages_whole_name_goes_before_the_end_of_another(flowseal, broker, export):
    Path("plain.proto").write_text(
        'syntax = "proto3"; message Flow { int32 n = 1; } message Batch { message Flow { bool yes = 1; } }'
    )
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", "-oflow.desc", "plain.proto"], check=True)
    topic = broker.topic()
    topic.send([b"\x08\7"])
    assert columns(export(topic.url, *DESCRIBED), "n") == [("7",)]


@pytest.mark.parametrize("framing", FRAMINGS)
def test_protobuf_in_each_framing(flowseal, broker, export, flow, framing):
    topic = broker.topic()
    full = flow(
        kind=4,
        bytes=1 << 40,
        src={"addr": bytes([10, 0, 0, 1])},
        drift=-5,
        below=-6,
        mark=2**32 - 1,
        share=0.25,
        yes=True,
        vlan=0,
        path=[1, 2],
        seen={"seconds": 1_700_000_000, "nanos": 5},
        boxed={},
        number=3,
    )
    six = flow(kind=2, bytes=7, src={"addr": bytes(15) + b"\1", "port": 80}, name="n" * 200)
    topic.send(map(FRAMINGS[framing], [full, six, flow(bytes=1)]))
    rows = export(topic.url, *DESCRIBED)
    assert columns(
        rows,
        "kind",
        "src.addr",
        "src.port",
        "drift",
        "below",
        "mark",
        "share",
        "yes",
        "vlan",
        "boxed",
        "name",
        "number",
    ) == [
        ("IPFIX", "10.0.0.1", "0", "-5", "-6", "4294967295", "0.25", "true", "0", "0", "", "3"),
        ("2", "::1", "80", "0", "0", "0", "0.0", "false", "", "", "n" * 200, ""),
        ("UNKNOWN", "", "", "0", "0", "0", "0.0", "false", "", "", "", ""),
    ]
    assert (
        "22:13:20" in rows[0]["seen"] and rows[1]["seen"] == "" and columns(rows[:2], "path") == [("[1,2]",), ("[]",)]
    )
    flowseal("seal", topic.url, *DESCRIBED, "-q", query(["kind"]), "-o", "seal")
    flowseal("verify", "seal", result(["kind"], rows))


def test_protobuf_may_hold_several_messages_or_be_damaged(flowseal, broker, export, flow):
    topic = broker.topic()
    topic.send(
        [prefixed(flow(bytes=1), flow(bytes=2)), prefixed(flow(bytes=3), flow(bytes=300))[:-1], prefixed(flow(bytes=4))]
    )
    assert "offset 1: it does not follow" in flowseal("export", topic.url, *DESCRIBED, status=2).stderr
    rows = export(topic.url, *DESCRIBED, "--skip-bad", "--framing", "length-prefixed")
    assert columns(rows, "bytes", "offset") == [("1", "0"), ("2", "0"), ("4", "2")]
    assert "flows.Other" in flowseal("export", topic.url, "--descriptors", "flow.desc", status=2).stderr
    assert "protoc" in flowseal("export", topic.url, "--descriptors", "flow.proto", status=2).stderr


def test_a_field_that_the_descriptors_lack_is_not_dropped_from_a_copy(flowseal, broker, flow):
    topic = broker.topic()
    topic.send([flow(bytes=1).SerializeToString() + b"\x1a\2\x78\1"])
    flowseal("seal", topic.url, *DESCRIBED, "-q", query(["kind"]), "-o", "seal")
    assert 'field 15 of "flows.End"' in flowseal("export", topic.url, *DESCRIBED, "--skip-bad", status=2).stderr
