"""A replica that a sink fills from a topic of changes, whose partitions move apart."""

import collections
import json
import random
import subprocess
import threading

import pytest
from conftest import BINARY, wait_until
from logs.change_logs import event

PARTITIONS = 3
ROWS = 12


class Pipeline(threading.Thread):
    """Changes rows, sends the changes to a topic, and applies each partition's to the table t after its own delay."""

    def __init__(self, topic, postgres):
        super().__init__()
        self.topic, self.producer = topic, topic.producer()
        command = ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", postgres.url]
        self.psql = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.rows, self.position = {}, 0
        self.waiting = [collections.deque() for _ in range(PARTITIONS)]
        # By partition, the changes that the sink leaves waiting.
        self.delays = [0, 0, 0]
        self.is_stopped = threading.Event()
        self.sql("DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, k text, v int)")
        for number in range(ROWS + 1):
            self.change(number)

    def sql(self, statement):
        print(f"{statement}; SELECT 1;", file=self.psql.stdin, flush=True)
        assert self.psql.stdout.readline() == "1\n"

    def change(self, number):
        self.position += 1
        old, partition = self.rows.get(number), number % PARTITIONS
        new = self.rows[number] = {"id": number, "k": "a", "v": self.position}
        payload = json.dumps(event("u" if old else "c", old, new, self.position))
        self.producer.produce(self.topic.name, payload, partition=partition)
        assert self.producer.flush(60) == 0
        waiting = self.waiting[partition]
        waiting.append(
            f"INSERT INTO t VALUES ({number}, 'a', {new['v']}) ON CONFLICT (id) DO UPDATE SET v = {new['v']}"
        )
        while len(waiting) > self.delays[partition]:
            self.sql(waiting.popleft())

    def run(self):
        chance = random.Random(1)
        while not self.is_stopped.wait(0.02):
            self.change(chance.randrange(ROWS))


@pytest.fixture
def pipeline(broker, postgres, live):
    made = Pipeline(broker.topic(PARTITIONS), postgres)
    options = ["--changes", "debezium", "--repair", 100, "--lag", "2s", "--save-every", "200ms"]
    made.follower = live("seal", made.topic.url, *options, "-q", "SELECT * FROM t", "-o", "seal")
    wait_until(lambda: check(postgres.url)[0] == 0)
    yield made
    made.is_stopped.set()
    if made.is_alive():
        made.join()
    made.psql.communicate("DROP TABLE t;")


def check(*arguments):
    command = [BINARY, "verify", "seal", *arguments, "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stderr if done.returncode == 2 else json.loads(done.stdout)


def test_partitions_that_move_apart_verify_and_a_lost_change_does_not(pipeline, postgres):
    pipeline.delays = [0, 2, 5]
    pipeline.start()
    status, verdict = wait_until(lambda: (outcome := check(postgres.url))[0] != 2 and outcome)
    assert status == 0 and verdict["as_of"].startswith("0:")
    postgres.run(f"UPDATE t SET v = -1 WHERE id = {ROWS}")
    status, verdict = wait_until(lambda: (outcome := check(postgres.url))[0] != 2 and outcome)
    assert status == 1
    named = [(group["fault"], group["key"]["id"], group["key"]["v"]) for group in verdict["groups"]]
    assert named == [("invented", ROWS, -1), ("missing", ROWS, ROWS + 1)]


def test_a_partition_that_stands_still_is_slow_while_the_others_go_on(pipeline, postgres):
    pipeline.delays = [0, 0, 10**9]
    pipeline.start()
    status, message = wait_until(lambda: (outcome := check(postgres.url))[0] != 0 and outcome)
    assert status == 2 and "the replica is" in message


def test_a_result_is_held_to_the_offsets_that_its_sink_had(flowseal, pipeline, postgres):
    pipeline.delays = [0, 9, 0]
    for number in [1, 0, 4]:
        pipeline.change(number)
    assert check(postgres.url, "--as-of", "0:6,1:4,2:4")[0] == 0
    assert check(postgres.url, "--as-of", "0:6,1:5,2:4")[0] == 1
    pipeline.follower.stop()
    pipeline.change(2)
    assert "the log has gone on" in check(postgres.url)[1]
