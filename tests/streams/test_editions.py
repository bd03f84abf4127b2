"""Each syntax and each feature of Protobuf gives the values that Protobuf's own parser gives."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2, message_factory

DESCRIBED = ["--descriptors", "flow.desc", "--message", "Flow", "--framing", "bare", "--until", "end"]
KINDS = "enum Kind {{ {} NONE = 0; ONE = 1; }}".format
CHOICE = "oneof choice { Kind picked = 6; int32 other = 7; }"
PLAIN = f"message Inner {{ sint32 n = 1; }} message Flow {{ sint32 n = 1; string word = 2; Kind kind = 3; {CHOICE}"
SCHEMAS = {
    "proto2": f"""syntax = "proto2"; {KINDS("")} message Flow {{ optional sint32 n = 1; optional string word = 2;
        optional Kind kind = 3; optional group Inner = 4 {{ optional sint32 n = 1; }} {CHOICE} }}""",
    "proto3": f'syntax = "proto3"; {KINDS("")} {PLAIN} Inner inner = 5; optional int32 own = 8; }}',
    "edition": f"""edition = "2023"; {KINDS("option features.enum_type = CLOSED;")} {PLAIN}
        Inner inner = 4 [features.message_encoding = DELIMITED];
        int32 own = 8 [features.field_presence = IMPLICIT]; }}""",
    "implicit": f"""edition = "2024"; option features.field_presence = IMPLICIT;
        option features.message_encoding = DELIMITED; {KINDS("")} {PLAIN} Inner inner = 4;
        int32 own = 8 [features.field_presence = EXPLICIT]; }}""",
    "closed": f'edition = "2023"; option features.enum_type = CLOSED; {KINDS("")} {PLAIN} Inner inner = 5; }}',
}
# Field 4 is a group, of which the last has a field twice. The number 9 names no value of the enum.
PIECES = ["0800", "0803", "088380808010", "1200", "120161", "1800", "1801", "1809", "2324", "23080524", "230801080224"]
PIECES += ["2a00", "2a020807", "3001", "3009", "3805", "4000", "4002"]


LISTS = f"""{KINDS("")} message Flow {{ repeated sint32 n = 1; repeated string word = 2; repeated Kind kind = 3;
    map<int32, Flow> byNumber = 4; map<string, double> share = 5; repeated fixed32 mark = 9; repeated Flow all = 10;
    oneof choice {{ Flow next = 6; int32 other = 7; }} }}"""
LIST_PIECES = ["0803", "0a020104", "120161", "1801", "1809", "1a020900", "2200", "22020805", "2206080512020803"]
LIST_PIECES += ["2a030a0162", "2a0c0a016211000000000000e03f", "3200", "32020802", "320432023801", "3805"]
LIST_PIECES += ["4d01000000", "4a080200000003000000", "5200", "520432003801", "52083202080232020804"]


def as_json(field, value):
    if field.message_type:
        return {inner.name: value_of(inner, value) for inner in field.message_type.fields}
    if field.enum_type:
        named = field.enum_type.values_by_number.get(value)
        return named.name if named else str(value)
    return value


def value_of(field, message):
    if message is None or (field.has_presence and not message.HasField(field.name)):
        return None
    value = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        return {str(key): as_json(field.message_type.fields[1], value[key]) for key in value}
    return [as_json(field, item) for item in value] if field.is_repeated else as_json(field, value)


def columns_of(flow, message):
    for field in flow.fields:
        value = value_of(field, message)
        if field.name == "inner":
            yield "inner.n", value and value["n"]
        else:
            yield field.name, value


def described(schema):
    Path("flow.proto").write_text(schema)
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", "-oflow.desc", "flow.proto"], check=True)
    files = descriptor_pb2.FileDescriptorSet.FromString(Path("flow.desc").read_bytes()).file
    return message_factory.GetMessages(files)["Flow"]


def compare(flowseal, topic, flow, pieces):
    chance = random.Random(len(pieces))
    payloads = [bytes.fromhex("".join(chance.sample(pieces, chance.randrange(1, 7)))) for _ in range(300)]
    topic.send(payloads)
    flowseal("export", topic.url, *DESCRIBED, "-o", "rows.jsonl")
    rows = sorted(map(json.loads, Path("rows.jsonl").read_text().splitlines()), key=lambda row: row["offset"])
    for payload, row in zip(payloads, rows, strict=True):
        due = dict(columns_of(flow.DESCRIPTOR, flow.FromString(payload)))
        assert {column: row[column] for column in due} == due, payload.hex()


@pytest.mark.parametrize("name", SCHEMAS)
def test_values_are_those_of_protobufs_own_parser(flowseal, broker, name):
    flow = described(SCHEMAS[name])
    # A copy refuses a field that the descriptors lack.
    pieces = [piece for piece in PIECES if int(piece[:2], 16) >> 3 in flow.DESCRIPTOR.fields_by_number]
    compare(flowseal, broker.topic(), flow, pieces)


@pytest.mark.parametrize("syntax", ["proto2", "proto3"])
def test_lists_maps_and_recursive_messages_are_copied_as_it_reads_them(flowseal, broker, syntax):
    compare(flowseal, broker.topic(), described(f'syntax = "{syntax}"; {LISTS}'), LIST_PIECES)


def test_a_seal_passes_over_unknown_groups(flowseal, broker):
    described(SCHEMAS["proto3"])
    topic = broker.topic()
    topic.send([bytes.fromhex("231b08011c240804")])
    flowseal("seal", topic.url, *DESCRIBED, "-q", "SELECT SUM(n) AS n FROM t", "-o", "seal")
    Path("result.csv").write_text("n\n2\n")
    flowseal("verify", "seal", "result.csv")
