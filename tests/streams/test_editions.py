"""Each syntax and each feature of Protobuf gives the values that Protobuf's own parser gives."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2, message_factory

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
# Field 4 is a group, of which the last has another inside it. The number 9 names no value of the enum.
PIECES = ["0800", "0803", "088380808010", "1200", "120161", "1800", "1801", "1809", "2324", "23080524", "231b08011c24"]
PIECES += ["2a00", "2a020807", "3001", "3009", "3805", "4000", "4002"]


def values_of(descriptor, message, path=""):
    for field in descriptor.fields:
        is_set = message is not None and (not field.has_presence or message.HasField(field.name))
        value = getattr(message, field.name) if is_set else None
        if field.message_type:
            yield from values_of(field.message_type, value, f"{field.name}.")
        elif field.enum_type and is_set:
            named = field.enum_type.values_by_number.get(value)
            yield path + field.name, named.name if named else str(value)
        else:
            yield path + field.name, value


@pytest.mark.parametrize("name", SCHEMAS)
def test_values_are_those_of_protobufs_own_parser(flowseal, broker, name):
    Path("flow.proto").write_text(SCHEMAS[name])
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", "-oflow.desc", "flow.proto"], check=True)
    files = descriptor_pb2.FileDescriptorSet.FromString(Path("flow.desc").read_bytes()).file
    flow = message_factory.GetMessages(files)["Flow"]
    chance = random.Random(name)
    payloads = [bytes.fromhex("".join(chance.sample(PIECES, chance.randrange(1, 7)))) for _ in range(300)]
    topic = broker.topic()
    topic.send(payloads)
    described = ["--descriptors", "flow.desc", "--message", "Flow", "--framing", "bare", "--until", "end"]
    flowseal("export", topic.url, *described, "-o", "rows.jsonl")
    rows = sorted(map(json.loads, Path("rows.jsonl").read_text().splitlines()), key=lambda row: row["offset"])
    for payload, row in zip(payloads, rows, strict=True):
        due = dict(values_of(flow.DESCRIPTOR, flow.FromString(payload)))
        assert {column: row.get(column) for column in due} == due, payload.hex()
