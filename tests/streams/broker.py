"""One Kafka broker in KRaft mode, on loopback. As a script it prints its address, and runs until its input ends."""

import contextlib
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic, OffsetSpec

JARS = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "flowseal/kafka")


def unused_ports(count):
    """They lie below the ports that the kernel hands out, so no other socket takes one while the broker is down."""
    ports = []
    for port in random.SystemRandom().sample(range(10_000, 20_000), 1000):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise RuntimeError("there are too few free ports")


class Broker:
    def __init__(self, folder, *java_options, pem=None):
        """With `pem`, a key and its certificate, the listener at `guarded` has TLS as well as a password.

        The one at `clear` has only the password.
        """
        self.address, self.guarded, self.clear, controller = (f"127.0.0.1:{port}" for port in unused_ports(4))
        self.folder, self.topics = folder, 0
        self.java = ["java", "-Xmx1g", "-XX:+UseSerialGC", *java_options, "-cp", f"{JARS}/*"]
        self.client = {"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 200}
        users = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_reader="s3cret";'
        guard, keys = (
            ("SASL_SSL", f"ssl.keystore.type=PEM\nssl.keystore.location={pem}") if pem else ("SASL_PLAINTEXT", "")
        )
        (folder / "broker.properties").write_text(f"""
            node.id=1
            process.roles=broker,controller
            controller.quorum.voters=1@{controller}
            controller.listener.names=CONTROLLER
            listeners=PLAINTEXT://{self.address},GUARDED://{self.guarded},CLEAR://{self.clear},CONTROLLER://{controller}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,GUARDED:{guard},CLEAR:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT
            {keys}
            listener.name.guarded.sasl.enabled.mechanisms=PLAIN
            listener.name.guarded.plain.sasl.jaas.config={users}
            listener.name.clear.sasl.enabled.mechanisms=PLAIN
            listener.name.clear.plain.sasl.jaas.config={users}
            log.dirs={folder}/data
            log.retention.ms=-1
            log.cleaner.enable=false
            auto.create.topics.enable=false
            broker.heartbeat.interval.ms=200
            broker.session.timeout.ms=3000
            group.initial.rebalance.delay.ms=0
            offsets.topic.num.partitions=1
            offsets.topic.replication.factor=1
            transaction.state.log.num.partitions=1
            transaction.state.log.replication.factor=1
            transaction.state.log.min.isr=1
        """)
        tool = ["kafka.tools.StorageTool", "format", "-t", "AAAAAAAAAAAAAAAAAAAAAg", "-c", "broker.properties"]
        subprocess.run([*self.java, *tool], cwd=self.folder, check=True, capture_output=True)

    def start(self):
        with open(self.folder / "log", "a") as log:
            command = [*self.java, "kafka.Kafka", "broker.properties"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        self.admin = AdminClient(self.client)
        self.retry(lambda: self.admin.list_topics(timeout=1).brokers)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def retry(self, call):
        deadline = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                if call():
                    return
            except KafkaException:
                pass
            time.sleep(0.05)
        raise RuntimeError(f"the broker does not answer:\n{(self.folder / 'log').read_text()}")

    def topic(self, partitions=1):
        self.topics += 1
        return Topic(self, f"events{self.topics}", partitions)


class Topic:
    def __init__(self, broker, name, partitions):
        self.broker, self.name, self.url = broker, name, f"kafka://{broker.address}/{name}"
        self.create(partitions)

    def create(self, partitions):
        self.broker.admin.create_topics([NewTopic(self.name, partitions)])[self.name].result()
        self.await_leaders(partitions)

    def await_leaders(self, partitions):
        self.partitions = partitions
        latest = {TopicPartition(self.name, number): OffsetSpec.latest() for number in range(partitions)}
        self.broker.retry(
            lambda: len(self.broker.admin.list_topics(self.name).topics[self.name].partitions) == partitions
        )
        self.broker.retry(lambda: [reply.result() for reply in self.broker.admin.list_offsets(latest).values()])

    def grow(self, partitions):
        self.broker.admin.create_partitions([NewPartitions(self.name, partitions)])[self.name].result()
        self.await_leaders(partitions)

    def delete(self):
        self.broker.admin.delete_topics([self.name])[self.name].result()
        # The broker hears of it after the controller, and until then its leaders would pass for those of a new topic.
        self.broker.retry(lambda: self.name not in self.broker.admin.list_topics().topics)

    def delete_before(self, offset, partition=0):
        for reply in self.broker.admin.delete_records([TopicPartition(self.name, partition, offset)]).values():
            reply.result()

    def producer(self, **properties):
        dotted = {name.replace("_", "."): value for name, value in properties.items()}
        return Producer({**self.broker.client, "enable.idempotence": True, **dotted})

    def send(self, payloads, producer=None, **fields):
        """To the partitions in turn, unless `fields` name one."""
        producer, failures = self.producer() if producer is None else producer, []
        # This only spares the producer its pause before it asks. While the broker is down, the records wait.
        with contextlib.suppress(KafkaException):
            producer.list_topics(self.name, timeout=5)
        for at, payload in enumerate(payloads):
            usual = {"partition": at % self.partitions, "on_delivery": lambda error, _: failures.append(error)}
            producer.produce(self.name, payload, **usual | fields)
        assert producer.flush(120) == 0 and not any(failures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        broker = Broker(Path(home))
        try:
            broker.start()
            print(broker.address, flush=True)
            sys.stdin.read()
        finally:
            broker.stop()
