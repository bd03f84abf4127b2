"""Change logs and repeated events in topics, over restarts of the seal."""

import json
from random import Random

import pytest
from logs import change_logs
from logs.change_logs import avro_event, avro_schema, event, random_changes, rebuilt, with_replays

from .test_avro import record
from .test_payloads import TO_END
from .test_registry import encoded, numbered, registry  # noqa: F401

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t GROUP BY k"
A, B, B2 = ({"id": number, "k": k, "v": v} for number, k, v in [(1, "a", 5), (2, "b", 7), (2, "a", 9)])


@pytest.fixture
def follow(flowseal):
    def run(topic, *options, sql=TOTALS, status=0):
        return flowseal("seal", topic.url, *TO_END, "-q", sql, *options, "-o", "seal", status=status).stderr

    return run


@pytest.fixture
def verify(flowseal):
    return lambda result, status=0: flowseal("verify", "seal", "-", input=result, status=status).stderr


@pytest.mark.parametrize("form", ["debezium_with_schema", "avro", "maxwell"])
def test_replays_across_restarts(broker, registry, flowseal, follow, form):  # noqa: F811
    random = Random(form)
    changes = random_changes(random, 300, truncates=False)
    topic = broker.topic(3)
    producer = topic.producer()
    registry.add(".", f"{topic.name}-value", 1, avro_schema())
    options = ["--changes", "maxwell" if form == "maxwell" else "debezium", "--registry", registry.url]

    def payload(change):
        if form == "avro":
            return numbered(1) + encoded(avro_schema(), avro_event(change))
        return getattr(change_logs, form)([change]).splitlines()[-1]

    # Each run ends just before the connector starts again.
    for piece in [with_replays(random, changes[:120]), changes[100:220], changes[219:]]:
        for change in piece:
            partition = (change.new or change.old)["id"] % 3
            for value in [payload(change)] + [None] * (change.op == "d"):
                producer.produce(topic.name, value, partition=partition)
        assert producer.flush(60) == 0
        follow(topic, *options, sql="SELECT * FROM t")
    database = rebuilt(changes)
    database.execute("COPY t TO 'right.parquet'; COPY (FROM t OFFSET 1) TO 'wrong.parquet'")
    flowseal("verify", "seal", "right.parquet")
    flowseal("verify", "seal", "wrong.parquet", status=1)


def test_a_truncation_voids_earlier_runs_and_earlier_events_of_other_partitions(broker, follow, verify):
    topic = broker.topic(2)

    def send(partition, *events):
        topic.send(map(json.dumps, events), partition=partition)
        return follow(topic, "--changes", "debezium", status=2 if events[0] is too_late else 0)

    too_late = event("t", None, None, 6)
    send(0, event("c", None, A, 1))
    send(0, event("t", None, None, 3))
    verify("k,n,s\n")
    send(1, event("c", None, B, 2), event("c", None, B2, 7))
    verify("k,n,s\na,1,9\n")
    verify("k,n,s\na,2,14\n", 1)
    assert "truncated" in send(0, too_late)


@pytest.mark.parametrize("key", [b'{"id":2}', b'{"schema":{},"payload":{"id":2}}', "avro"])
def test_the_records_keys_name_the_tables_key(broker, registry, follow, verify, key):  # noqa: F811
    topic = broker.topic()
    payloads = [json.dumps(own) for own in [event("c", None, B, 1), event("u", None, B2, 2)]]
    if key == "avro":
        schema = avro_schema({"id": "long", "k": "string", "v": "int"})
        registry.add(".", f"{topic.name}-value", 1, schema)
        registry.add(".", f"{topic.name}-key", 2, record("Key", id="long"))
        payloads = [numbered(1) + encoded(schema, json.loads(own)) for own in payloads]
        key = numbered(2) + encoded(record("Key", id="long"), B)
    topic.send(payloads, key=key)
    options = ["--changes", "debezium", "--registry", registry.url]
    assert "REPLICA IDENTITY" in follow(topic, *options, status=2)
    follow(topic, *options, sql="SELECT id FROM t")
    verify("id\n2\n")


def test_a_topic_that_has_lost_its_start_needs_a_base(broker, flowseal, follow, verify, tmp_path):
    topic = broker.topic()
    topic.send(json.dumps(own) for own in [event("c", None, A, 1), event("c", None, B, 2)])
    topic.delete_before(1)
    follow(topic, "--changes", "debezium")
    assert "--base" in verify("k,n,s\na,1,5\nb,1,7\n", 2)

    (tmp_path / "seal").unlink()
    flowseal("seal", "-", "-q", TOTALS, "-o", "snapshot", input="id,k,v\n1,a,5\n")
    follow(topic, "--changes", "debezium", "--base", "snapshot")
    topic.send([json.dumps(event("u", B, B2, 3))])
    follow(topic, "--changes", "debezium", "--base", "snapshot")
    verify("k,n,s\na,2,14\n")
    verify("k,n,s\na,3,19\n", 1)
    assert "--changes" in follow(topic, status=2)


def test_a_skipped_event_leaves_a_doubt(broker, follow, verify):
    topic = broker.topic()
    topic.send([json.dumps(event("c", None, A, 1)), b"{", json.dumps(event("c", None, B, 3))])
    assert "offset 1" in follow(topic, "--changes", "debezium", status=2)
    follow(topic, "--changes", "debezium", "--skip-bad")
    assert "skipped" in verify("k,n,s\na,2,6\nb,1,7\n", 2)


def test_signs(broker, follow, verify):
    topic = broker.topic(2)
    topic.send(json.dumps(row | {"s": sign}) for row, sign in [(A, 1), (B, 1), (B, -1), (B2, 1)])
    follow(topic, "--changes", "sign:s", sql="SELECT * FROM t")
    verify("id,k,v\n1,a,5\n2,a,9\n")


def test_unique_ids_survive_a_restart(broker, follow, verify):
    topic = broker.topic(2)
    for rows in [[A, B, A], [B2, A | {"id": 3}]]:
        topic.send(map(json.dumps, rows))
        follow(topic, "--unique", "id", "--unique-within", "1h")
    verify("k,n,s\na,2,10\nb,1,7\n")
    verify("k,n,s\na,3,19\nb,1,7\n", 1)
    for other in [[], ["--unique", "k", "--unique-within", "1h"]]:
        assert "--unique" in follow(topic, *other, status=2)
