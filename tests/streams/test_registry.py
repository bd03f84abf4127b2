"""A mock of Confluent's Schema Registry, which follows its source in contexts, deleted versions and GUIDs."""

import io
import json
import struct
import uuid
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

import fastavro
import pytest
from servers.databases import serving, whole

from .common import query
from .test_avro import record
from .test_payloads import DESCRIBED, TO_END, columns, flow  # noqa: F401

HEADER = "__value_schema_id"
FLOW = record("Flow", packets="long", bytes="long")
# Records of either can be read by the other, with the wrong values.
SWAPPED = record("Flow", bytes="long", packets="long")
OUTER = record("Outer", packets="long", inner="Flow")


@dataclass
class Version:
    context: str
    subject: str
    number: int
    schema: object
    references: list = field(default_factory=list)
    is_deleted: bool = False
    guid: uuid.UUID = field(default_factory=uuid.uuid4)

    def page(self, has_subject):
        references = [{"name": "Flow", "subject": subject, "version": 1} for subject in self.references]
        subject = f":{self.context}:{self.subject}" if self.context != "." else self.subject
        return {"schema": json.dumps(self.schema), "references": references} | (
            {"subject": subject} if has_subject else {}
        )


class Registry:
    def __init__(self):
        self.versions, self.troubles, self.asked = [], [], []

    def add(self, *arguments, **options):
        self.versions.append(Version(*arguments, **options))
        return self.versions[-1]

    def by_number(self, number, context, subject):
        having = [own for own in self.versions if own.number == number]
        found = [own for own in having if own.context == context and subject in ("", own.subject)]
        if subject and context == ".":
            found += [own for own in having if own.subject == subject] + [own for own in having if own.context == "."]
        return found

    def answer(self, path, parameters):
        context = "."
        if path[0] == "contexts":
            _, context, *path = path
        match path:
            case ["schemas", "ids", number]:
                found = self.by_number(int(number), context, parameters.get("subject", ""))
                return found[0].page(bool(parameters) or context != ".") if found else 40403
            case ["schemas", "guids", guid, *rest]:
                found = [own for own in self.versions if str(own.guid) == guid]
                if found and rest == ["ids"]:
                    return [{"context": own.context, "id": own.number} for own in found]
                return found[0].page(False) if found else 40403
            case ["subjects", subject, "versions", "1"]:
                if subject.startswith(":."):
                    _, context, subject = subject.split(":")
                for own in self.versions:
                    is_shown = not own.is_deleted or parameters.get("deleted") == "true"
                    if (own.context, own.subject) == (context, subject) and is_shown:
                        return own.page(True)
                return 40401

    def reply(self, request, _):
        self.asked.append(request.path)
        if self.troubles:
            return self.troubles.pop(0)
        url = urlsplit(request.path)
        page = self.answer([unquote(part) for part in url.path.split("/")[1:]], dict(parse_qsl(url.query)))
        if isinstance(page, int):
            return whole(json.dumps({"error_code": page, "message": "not found"}).encode(), 404)
        return whole(json.dumps(page).encode())


@pytest.fixture
def registry():
    made = Registry()
    with serving(made.reply) as port:
        made.url = f"http://127.0.0.1:{port}"
        made.options = ["--registry", made.url, *TO_END]
        yield made


def encoded(schema, row):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, row)
    return body.getvalue()


def numbered(number):
    return struct.pack(">BI", 0, number)


ROW = encoded(FLOW, {"packets": 0, "bytes": 100})
OUTER_ROW = encoded(record("Outer", packets="long", inner=FLOW), {"packets": 7, "inner": {"packets": 0, "bytes": 100}})


def test_a_number_is_that_of_the_topics_context(broker, export, registry):
    topic = broker.topic()
    topic.send([numbered(1) + ROW])
    registry.add(".", "other-value", 1, SWAPPED)
    registry.add(".site", f"{topic.name}-value", 1, FLOW)
    assert columns(export(topic.url, *registry.options), "bytes") == [("100",)]

    # Here the subject is named after the record.
    registry.add(".lab", "Flow", 1, record("Flow", packets="long", octets="long"))
    assert columns(export(topic.url, "--registry", f"{registry.url}/contexts/.lab", *TO_END), "octets") == [("100",)]


@pytest.mark.parametrize("is_by_guid", [False, True])
def test_a_reference_lies_in_its_schemas_context_and_may_be_deleted(flowseal, broker, export, registry, is_by_guid):
    topic = broker.topic()
    registry.add(".", "flow", 5, SWAPPED)
    inner = registry.add(".site", "flow", 1, FLOW, is_deleted=True)
    outer = registry.add(".site", f"{topic.name}-value", 2, OUTER, ["flow"])
    topic.send([(b"\1" + outer.guid.bytes if is_by_guid else numbered(2)) + OUTER_ROW])
    assert columns(export(topic.url, *registry.options), "inner.bytes") == [("100",)]

    command = ["seal", topic.url, "-q", "SELECT COUNT(*) FROM t", "-o", "seal", *registry.options]
    flowseal(*command)
    registry.versions.remove(inner)
    topic.send([numbered(2) + OUTER_ROW] * 200)
    assert "offset 1: the registry has no subjects/" in flowseal(*command, status=2).stderr
    registry.asked.clear()
    assert "lost 200 records" in flowseal(*command, "--skip-bad").stderr
    assert len(registry.asked) < 50


def test_an_avro_record_may_name_its_schema_in_a_header(flowseal, broker, export, registry):
    topic = broker.topic()
    first = registry.add(".", "a", 1, FLOW)
    registry.add(".", "b", 2, SWAPPED)
    topic.send([ROW], headers=[(HEADER, numbered(2)), ("trace", b"x"), (HEADER, b"\1" + first.guid.bytes)])
    topic.send([ROW], headers={HEADER: numbered(2)})
    topic.send([numbered(1) + ROW], headers={HEADER: None, "__key_schema_id": numbered(2)})
    assert columns(export(topic.url, *registry.options), "bytes") == [("100",), ("0",), ("100",)]
    topic.send([numbered(1) + ROW], headers={HEADER: b"1"})
    assert "offset 3: it names no Avro schema" in flowseal("export", topic.url, *registry.options, status=2).stderr


def test_json_and_protobuf_may_do_so_too(flowseal, broker, export, registry, flow):  # noqa: F811
    named = b"\1" + bytes(range(16))
    topic = broker.topic()
    topic.send([b'{"bytes": 1}'], headers={HEADER: named})
    topic.send([named + b'{"bytes": 2}'])
    assert columns(export(topic.url, *registry.options), "bytes") == [("1",), ("2",)]

    topic = broker.topic()
    topic.send([flow(bytes=1).SerializeToString(), b""], headers={HEADER: named + b"\2\4"})
    topic.send([named + b"\2\4" + flow(bytes=2).SerializeToString()])
    assert columns(export(topic.url, *DESCRIBED), "bytes") == [("1",), ("0",), ("2",)]
    topic.send([b"\x08\1"], headers={HEADER: named + b"\0"})
    assert "offset 3: its header names another message" in flowseal("export", topic.url, *DESCRIBED, status=2).stderr


def test_plain_bytes_come_without_their_length(broker, export, registry):
    topic = broker.topic()
    registry.add(".", "a", 1, "bytes")
    topic.send([numbered(1) + b"\2a", numbered(1) + b"text"])
    assert columns(export(topic.url, *registry.options), "value") == [("\2a",), ("text",)]


def test_a_registry_that_is_busy_or_restarts_is_asked_again(flowseal, broker, inspect, registry):
    topic = broker.topic()
    registry.add(".", "a", 1, FLOW)
    topic.send([numbered(1) + ROW])
    busy = whole(b'{"error_code": 42901, "message": "Too many requests"}', 429)
    command = ["seal", topic.url, "-q", query(["packets"]), "-o", "seal", "--skip-bad", *TO_END, "--registry"]
    registry.troubles = [busy, b"", whole(b"<html>", 503)]
    flowseal(*command, registry.url)
    assert inspect()["rows"] == 1

    topic.send([numbered(1) + ROW])
    registry.troubles = [busy.replace(b"\r\n", b"\r\nRetry-After: 60\r\n", 1)]
    said = flowseal(*command, f"{registry.url}?timeout=1s", status=2).stderr
    assert "Too many requests" in said and "timed out" in said
    assert (inspect()["rows"], inspect()["lost_packets"]) == (1, 0)
