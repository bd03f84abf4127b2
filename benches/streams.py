"""Measures the sealing of flow exports against nfcapd, and of topics against a client that only consumes them.

    benches/run streams [ipfix] [udp] [kafka]

Each figure is the best of several runs that take turns with the peer's. Every answer is checked. KERNEL in the
environment chooses the kernel.
"""

import collections
import io
import json
import os
import random
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import NamedTuple

import fastavro
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic
from scratch import folder_with_key

ROUNDS = 3
SEAL = ["seal", "--kernel", os.environ.get("KERNEL", "auto")]
QUERY = "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(bytes) AS total FROM flows GROUP BY src_ip, dst_ip"
START = 1_700_000_000
# Elements and their lengths, in the order of Flow.
TEMPLATE = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (6, 1), (2, 8), (1, 8), (10, 4), (14, 4), (152, 8), (153, 8)]
PER_DATAGRAM = 25
PARTITIONS = 4


class Flow(NamedTuple):
    src_ip: str
    dst_ip: str
    src_port: int
    dst_port: int
    proto: int
    tcp_flags: int
    packets: int
    bytes: int
    in_if: int
    out_if: int
    start_ms: int
    end_ms: int


class Cost(NamedTuple):
    cpu: float
    wall: float


def make_flows() -> list[Flow]:
    draw = random.Random(1).randrange
    return [
        Flow(
            f"10.0.{draw(256)}.{draw(256)}",
            f"192.0.2.{draw(256)}",
            draw(1 << 16),
            443,
            6,
            24,
            draw(1, 99),
            draw(40, 1 << 17),
            1,
            2,
            START * 1000 - draw(9999),
            START * 1000,
        )
        for _ in range(100_000)
    ]


FLOWS = make_flows()


def run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def measure(command: list[str], meanwhile: Callable[[subprocess.Popen[bytes]], None] = lambda _: None) -> Cost:
    """What the command prints is left in the file `said`."""
    with open("said", "w") as said:
        started, child = time.monotonic(), subprocess.Popen(command, stdout=said, stderr=said)
    try:
        meanwhile(child)
    except BaseException:
        child.kill()
        raise
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, Path("said").read_text()
    return Cost(usage.ru_utime + usage.ru_stime, time.monotonic() - started)


def check_seal(flowseal: str, copies: int) -> None:
    counts, totals = collections.Counter[str](), collections.Counter[str]()
    for flow in FLOWS:
        counts[f"{flow.src_ip},{flow.dst_ip}"] += copies
        totals[f"{flow.src_ip},{flow.dst_ip}"] += copies * flow.bytes
    Path("result.csv").write_text(
        "src_ip,dst_ip,n,total\n" + "".join(f"{key},{n},{totals[key]}\n" for key, n in counts.items())
    )
    run(flowseal, "verify", "seal", "result.csv")
    os.remove("seal")


def messages(copies: int) -> Iterator[bytes]:
    records = [
        struct.pack(">4s4sHHBBQQIIQQ", socket.inet_aton(flow.src_ip), socket.inet_aton(flow.dst_ip), *flow[2:])
        for flow in FLOWS
    ]
    groups = (b"".join(records[at : at + PER_DATAGRAM]) for at in range(0, len(records), PER_DATAGRAM))
    sets = [struct.pack(">HH", 256, 4 + len(group)) + group for group in groups]
    template = struct.pack(">4H", 2, 8 + 4 * len(TEMPLATE), 256, len(TEMPLATE)) + b"".join(
        struct.pack(">HH", *field) for field in TEMPLATE
    )
    yield struct.pack(">HH3I", 10, 16 + len(template), START, 0, 0) + template
    for at, own in enumerate(sets * copies):
        yield struct.pack(">HH3I", 10, 16 + len(own), START, at * PER_DATAGRAM, 0) + own


def ipfix(flowseal: str, _: str) -> None:
    copies = 200
    with open("flows.ipfix", "wb") as file:
        file.writelines(messages(copies))
    # On one CPU, the thread that reads the file and the worker take turns.
    pinned = ["taskset", "-c", str(min(os.sched_getaffinity(0))), flowseal]
    cpu = min(
        measure([*pinned, *SEAL, "flows.ipfix", "-q", QUERY, "--threads", "1", "-o", "seal"]).cpu for _ in range(ROUNDS)
    )
    check_seal(flowseal, copies)
    os.remove("flows.ipfix")
    print(f"| IPFIX from the page cache | {copies * len(FLOWS) / cpu / 1e6:.1f} million records a CPU second |")


def udp(flowseal: str, _: str) -> None:
    copies, datagrams_a_second = 20, 20_000
    datagrams, records = list(messages(copies)), copies * len(FLOWS)
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def send(child: subprocess.Popen[bytes]) -> None:
        time.sleep(1)
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            started = time.monotonic()
            for at, datagram in enumerate(datagrams):
                if at % 20 == 0:
                    time.sleep(max(0, started + at / datagrams_a_second - time.monotonic()))
                sender.sendto(datagram, ("127.0.0.1", port))
        time.sleep(0.5)
        os.kill(child.pid, signal.SIGTERM)

    ours, theirs = [], []
    for _round in range(ROUNDS):
        ours.append(
            measure([flowseal, *SEAL, f"flows://127.0.0.1:{port}", "-q", QUERY, "-o", "seal"], send).cpu / records
        )
        check_seal(flowseal, copies)
        with tempfile.TemporaryDirectory(dir=".") as store:
            cpu = measure(["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-B", str(64 << 20), "-w", store], send).cpu
            stored = dict(line.split(": ") for line in run("nfdump", "-R", store, "-I").splitlines())
        assert (int(stored["Flows"]), int(stored["Bytes"])) == (records, copies * sum(flow.bytes for flow in FLOWS)), (
            "nfcapd lost some"
        )
        theirs.append(cpu / records)
    own, peer = min(ours) * 1e9, min(theirs) * 1e9
    print(f"| IPFIX over UDP | {own:.0f} ns of CPU a record | nfcapd: {peer:.0f} ns | {own / peer:.0%} of its time |")


SCHEMA = {
    "type": "record",
    "name": "Flow",
    "fields": [{"name": name, "type": "string" if name.endswith("_ip") else "long"} for name in Flow._fields],
}


class Registry(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps({"schema": json.dumps(SCHEMA)}).encode())


def as_avro(flow: Flow) -> bytes:
    body = io.BytesIO()
    fastavro.schemaless_writer(body, SCHEMA, flow._asdict())
    return b"\0\0\0\0\1" + body.getvalue()


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def as_protobuf(flow: Flow) -> bytes:
    addresses = b"\x0a\4" + socket.inet_aton(flow.src_ip) + b"\x12\4" + socket.inet_aton(flow.dst_ip)
    message = addresses + b"".join(varint(at << 3) + varint(value) for at, value in enumerate(flow[2:], 3))
    return varint(len(message)) + message


def seal_topic(flowseal: str, consume: str, brokers: str, name: str, payloads: list[bytes], options: list[str]) -> None:
    copies, admin = 100, AdminClient({"bootstrap.servers": brokers, "log_level": 0})
    admin.create_topics([NewTopic(name, PARTITIONS)])[name].result()
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, "linger.ms": 50, "log_level": 0})
    for _ in range(copies):
        for at, payload in enumerate(payloads):
            producer.produce(name, payload, partition=at % PARTITIONS)
        producer.flush()
    ours, theirs, records = [], [], copies * len(payloads)
    for _ in range(ROUNDS):
        theirs.append(measure([consume, brokers, name, str(PARTITIONS)]))
        assert Path("said").read_text() == f"{records} {copies * sum(map(len, payloads))}\n"
        ours.append(
            measure(
                [flowseal, *SEAL, f"kafka://{brokers}/{name}", "--until", "end", *options, "-q", QUERY, "-o", "seal"]
            )
        )
        check_seal(flowseal, copies)
    admin.delete_topics([name])[name].result()
    for clock, unit in enumerate(["a CPU second", "a second"]):
        own, peer = (records / min(cost[clock] for cost in costs) / 1e6 for costs in (ours, theirs))
        print(
            f"| Kafka, {name} | {own:.2f} million {unit} | consuming: {peer:.2f} | {own / peer:.0%} of its rate |",
            flush=True,
        )


def kafka(flowseal: str, consume: str) -> None:
    fields = (
        f"{'bytes' if name.endswith('_ip') else 'uint64'} {name} = {at};" for at, name in enumerate(Flow._fields, 1)
    )
    Path("flow.proto").write_text(f'syntax = "proto3"; message Flow {{ {" ".join(fields)} }}')
    run(sys.executable, "-m", "grpc_tools.protoc", "-I.", "-oflow.desc", "flow.proto")
    registry = HTTPServer(("127.0.0.1", 0), Registry)
    threading.Thread(target=registry.serve_forever, daemon=True).start()
    formats: list[tuple[str, Callable[[Flow], bytes], list[str]]] = [
        ("JSON", lambda flow: json.dumps(flow._asdict(), separators=(",", ":")).encode(), []),
        ("Avro", as_avro, ["--registry", f"http://127.0.0.1:{registry.server_port}"]),
        ("Protobuf", as_protobuf, ["--descriptors", "flow.desc"]),
    ]
    script = Path(__file__).parent.parent / "tests/streams/broker.py"
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as broker:
        assert broker.stdout is not None
        brokers = broker.stdout.readline().strip()
        for name, encode, options in formats:
            seal_topic(flowseal, consume, brokers, name, list(map(encode, FLOWS)), options)


def main(flowseal: str, consume: str, *groups: str) -> None:
    known = {group.__name__: group for group in (ipfix, udp, kafka)}
    flowseal, consume = os.path.abspath(flowseal), os.path.abspath(consume)
    with folder_with_key(flowseal):
        for name in groups or known:
            known[name](flowseal, consume)


if __name__ == "__main__":
    main(*sys.argv[1:])
