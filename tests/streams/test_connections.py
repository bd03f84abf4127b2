"""Connections to a real broker that are cut, and answers that are changed, by a proxy in front of it."""

import contextlib
import select
import socket
import socketserver
import struct
import threading
from pathlib import Path

import pytest
from conftest import wait_until

from .common import result
from .test_kafka import SEAL, TO_END, fill, minute, rows_of

# The numbers of Kafka's requests.
LIST_OFFSETS, METADATA, FIND_COORDINATOR, SASL_HANDSHAKE, SASL_AUTHENTICATE = 2, 3, 10, 17, 36
LOGIN = ["security.protocol=sasl_plaintext", "sasl.mechanism=PLAIN", "sasl.username=reader", "sasl.password=s3cret"]


class Connection(socketserver.StreamRequestHandler):
    def handle(self):
        proxy = self.server
        proxy.clients.append(self.connection)
        own, real = (b"127.0.0.1" + struct.pack(">i", port) for port in (proxy.server_address[1], proxy.port))
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", proxy.port)) as broker:
            answers = broker.makefile("rb")
            while head := self.rfile.read(4):
                request = self.rfile.read(int.from_bytes(head))
                kind = int.from_bytes(request[:2])
                if kind in proxy.cuts:
                    proxy.cuts.remove(kind)
                    return
                broker.sendall(head + request)
                head = answers.read(4)
                answer = answers.read(int.from_bytes(head)).replace(real, own)
                self.wfile.write(head + proxy.changes.get(kind, bytes)(answer))


class Tunnel(socketserver.BaseRequestHandler):
    """Passes any bytes on. For each of the proxy's `cuts`, it ends a connection after so many of the broker's."""

    def handle(self):
        allowed = self.server.cuts.pop(0) if self.server.cuts else None
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.server.port)) as broker:
            other = {self.request: broker, broker: self.request}
            while data := (ready := select.select(other, [], [])[0][0]).recv(1 << 16):
                if ready is broker and allowed is not None:
                    return self.request.sendall(data[:allowed])
                other[ready].sendall(data)


class Proxy(socketserver.ThreadingTCPServer):
    """Closes the connection at each request in `cuts`, once. `changes` has a function for a request's answers."""

    daemon_threads = True

    def __init__(self, address, handler=Connection):
        super().__init__(("127.0.0.1", 0), handler)
        self.port, self.clients, self.cuts, self.changes = int(address.split(":")[1]), [], [], {}

    def source(self, topic):
        return [f"kafka://127.0.0.1:{self.server_address[1]}/{topic.name}", *(f"-X{own}" for own in LOGIN)]

    def disconnect(self):
        for client in self.clients:
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def proxy(broker):
    with Proxy(broker.clear) as made:
        threading.Thread(target=made.serve_forever, args=[0.02], daemon=True).start()
        yield made
        made.shutdown()
        made.disconnect()


def test_a_connection_that_is_lost_during_the_login_is_made_again(flowseal, broker, proxy, live, inspect):
    topic = broker.topic()
    rows = fill(topic, rows_of(10))
    proxy.cuts += [SASL_HANDSHAKE, SASL_AUTHENTICATE, METADATA]
    sealer = live("seal", *proxy.source(topic), *SEAL, "--save-every", "50ms")
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == 10)
    assert not proxy.cuts

    proxy.cuts += [SASL_HANDSHAKE, SASL_AUTHENTICATE] * 2
    proxy.disconnect()
    wait_until(lambda: not proxy.cuts or sealer.poll() is not None)
    rows += fill(topic, rows_of(5))
    wait_until(lambda: inspect()["rows"] == 15 or sealer.poll() is not None)
    sealer.stop()

    rows += fill(topic, rows_of(3))
    proxy.cuts += [LIST_OFFSETS] * 2
    flowseal("seal", *proxy.source(topic), *SEAL, *TO_END)
    flowseal("verify", "seal", result(["host"], rows))


def test_so_is_one_that_is_lost_during_the_handshake_of_tls(broker, export, certificates):
    topic = broker.topic()
    fill(topic, rows_of(3))
    with Proxy(broker.guarded, Tunnel) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        proxy.cuts += [0, 20]
        secure = ["-Xsecurity.protocol=sasl_ssl", f"-Xssl.ca.location={certificates}/ca.crt"]
        assert len(export(*proxy.source(topic), *secure, *TO_END)) == 3 and not proxy.cuts
        proxy.shutdown()


def test_a_reader_needs_no_right_to_a_group(broker, proxy, live, inspect):
    topic, refusals = broker.topic(), []

    def refuse(answer):
        refusals.append(answer)
        return answer[:8] + struct.pack(">h", 30) + answer[10:]

    proxy.changes[FIND_COORDINATOR] = refuse
    fill(topic, rows_of(10))
    sealer = live("seal", *proxy.source(topic), *SEAL, "--save-every", "50ms")
    wait_until(lambda: len(refusals) > 2 or sealer.poll() is not None)

    # It goes on reading after the refusals, which may all have come before its first fetch.
    fill(topic, rows_of(5))
    wait_until(lambda: sealer.poll() is not None or (Path("seal").exists() and inspect()["rows"] == 15))
    sealer.stop()
    assert inspect()["rows"] == 15


def test_a_partition_without_a_leader_is_not_idle(flowseal, broker, proxy, live, inspect):
    topic = broker.topic(2)
    rows = fill(topic, rows_of(10))
    sealer = live("seal", *proxy.source(topic), *SEAL, "--every", "1m", "--save-every", "50ms", "--idle", "1ms")
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == 10)
    check = ["verify", "seal", result(["host"], rows + rows_of(1)), "--from", minute(0), "--to", minute(1)]

    # Partition 1 has no error, and is led by broker 1.
    led, unled = (struct.pack(">hii", 0, 1, leader) for leader in (1, -1))
    proxy.changes[METADATA] = lambda answer: answer.replace(led, unled)
    wait_until(lambda: "partition 1 of" in sealer.said())
    fill(topic, rows_of(5, 2), partition=0)
    wait_until(lambda: inspect()["rows"] == 15)
    flowseal(*check, status=2)

    proxy.changes.clear()
    fill(topic, rows_of(5, 2), partition=1)
    wait_until(lambda: inspect()["rows"] == 20)
    flowseal(*check, status=1)
    sealer.stop()
