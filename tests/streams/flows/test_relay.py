"""What a collector gets through `--relay`, from exporters that share a domain and a template's number."""

import csv
import json
import os
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from conftest import BINARY, wait_until
from namespaces import inside, ip, namespace

from ..common import query, result

EXPORTERS = ["198.51.100.1", "198.51.100.2"]
COLLECTOR = "192.0.2.2"
SEAL = ["seal", "flows://0.0.0.0:2055", "-o", "seal", "-q"]
OCTETS, PACKETS, SOURCE, DESTINATION, SAMPLING_INTERVAL = 1, 2, 8, 12, 34


@pytest.fixture
def far(flowseal):
    """Runs the test beside the exporters, and gives the collector's namespace at the other end of a link."""
    with namespace(*EXPORTERS) as near, namespace() as far:
        ip(f"-n {near} link add name wire type veth peer name wire netns {far}")
        for name, number in [(near, 1), (far, 2)]:
            ip(f"-n {name} address add 192.0.2.{number}/24 dev wire")
            ip(f"-n {name} link set wire up")
        ip(f"-n {far} route add default via 192.0.2.1")
        with inside(near):
            yield far


def udp(host, port):
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    made.bind((host, port))
    made.settimeout(30)
    return made


def send(datagram, exporter, port=4000):
    with udp(exporter, port) as sender:
        sender.sendto(datagram, ("::1" if ":" in exporter else "127.0.0.1", 2055))


def nine(sequence, number, body):
    header = struct.pack(">HH4I", 9, 1, 1000, int(time.time()), sequence, 0)
    return header + struct.pack(">HH", number, 4 + len(body)) + body


def template(elements):
    return nine(0, 0, struct.pack(">HH", 256, len(elements)) + b"".join(struct.pack(">HH", own, 4) for own in elements))


def record(sequence, elements, octets):
    values = {OCTETS: octets, PACKETS: 1, SOURCE: 0x0A000001, DESTINATION: 0x0A000002}
    return nine(sequence, 256, b"".join(struct.pack(">I", values[own]) for own in elements))


@contextmanager
def collecting(far, command, ready):
    with inside(far), open("collector.log", "w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        wait_until(lambda: ready in Path("collector.log").read_text())
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def export_both(far):
    """Each exporter has the counters in another order, so a collector that mixes their templates swaps them."""
    layouts = [[SOURCE, DESTINATION, OCTETS, PACKETS], [SOURCE, DESTINATION, PACKETS, OCTETS]]
    for exporter, layout in zip(EXPORTERS, layouts, strict=True):
        send(template(layout), exporter)
    for exporter, layout, octets in zip(EXPORTERS, layouts, [1000, 70], strict=True):
        send(record(1, layout, octets), exporter)

    def datagrams_read():
        with inside(far):
            lines = Path("/proc/thread-self/net/snmp").read_text().splitlines()
        return int([line for line in lines if line.startswith("Udp:")][1].split()[1])

    wait_until(lambda: datagrams_read() == 4)


def test_nfcapd_keeps_the_exporters_apart(flowseal, live, far):
    Path("store").mkdir()
    with collecting(far, ["nfcapd", "-b", COLLECTOR, "-p", "9995", "-w", "store"], "Startup") as nfcapd:
        sealer = live(*SEAL, query(["exporter"]), "--relay", f"{COLLECTOR}:9995")
        export_both(far)
        sealer.stop()
        nfcapd.terminate()
        nfcapd.wait(30)
    dump = subprocess.check_output(["nfdump", "-R", "store", "-qN", "-o", "fmt:%ra %byt"], text=True)
    rows = [dict(zip(["exporter", "bytes"], line.split(), strict=True)) for line in dump.splitlines()]
    assert {row["exporter"]: row["bytes"] for row in rows} == dict(zip(EXPORTERS, ["1000", "70"], strict=True))
    flowseal("verify", "seal", result(["exporter"], rows))


def test_nfacctd_keeps_the_exporters_apart(flowseal, live, far):
    Path("nfacctd.conf").write_text(
        f"nfacctd_ip: {COLLECTOR}\nnfacctd_port: 9995\nplugins: print\naggregate: peer_src_ip\nprint_output: csv\n"
        "print_output_file: flows.csv\nprint_output_file_append: true\nprint_refresh_time: 1\n"
    )

    def stored():
        rows = list(csv.DictReader(Path("flows.csv").read_text().splitlines())) if Path("flows.csv").exists() else []
        return len(rows) == 2 and [{"exporter": row["PEER_SRC_IP"], "bytes": row["BYTES"]} for row in rows]

    # It listens before its plugin has started, and loses what comes in between.
    with collecting(far, ["nfacctd", "-f", "nfacctd.conf"], "Purging cache - END"):
        sealer = live(*SEAL, query(["exporter"]), "--relay", f"{COLLECTOR}:9995")
        export_both(far)
        sealer.stop()
        rows = wait_until(stored)
    assert {row["exporter"]: row["bytes"] for row in rows} == dict(zip(EXPORTERS, ["1000", "70"], strict=True))
    flowseal("verify", "seal", result(["exporter"], rows))


@pytest.mark.parametrize("collector", [COLLECTOR, "127.0.0.1", "2001:db8::2"])
def test_a_datagram_of_any_size_keeps_its_sender(live, far, collector):
    exporter, url, relay = EXPORTERS[0], "flows://0.0.0.0:2055", f"{collector}:9995"
    if ":" in collector:
        if not Path("/proc/net/if_inet6").exists():
            pytest.skip("this kernel has no IPv6")
        exporter, url, relay = "2001:db8::1", "flows://[::1]:2055", f"[{collector}]:9995"
        ip(f"address add {exporter}/64 dev wire nodad")
        ip(f"-n {far} address add {collector}/64 dev wire nodad")
    if collector == "127.0.0.1":
        receiver = udp(collector, 9995)
    else:
        with inside(far):
            receiver = udp(collector, 9995)
    live("export", url, "-o", "rows.csv", "--relay", relay)
    for size in [0, 1, 1452, 1472, 1473, 2456, 9000, 65507]:
        datagram = bytes(at % 251 for at in range(size))
        send(datagram, exporter)
        received, sender = receiver.recvfrom(65536)
        assert received == datagram and sender[:2] == (exporter, 4000)


def test_an_exporter_on_loopback_gets_this_machines_address(live, far):
    with inside(far):
        receiver = udp(COLLECTOR, 9995)
    live(*SEAL, query(["exporter"]), "--relay", f"{COLLECTOR}:9995")
    send(template([OCTETS]), "127.0.0.1")
    assert receiver.recvfrom(65536)[1][0] == "192.0.2.1"


def test_it_does_not_start_if_addresses_cannot_be_kept(flowseal, far):
    command = [*SEAL, query(["exporter"]), "--relay", f"{COLLECTOR}:9995", "--duration", "1ms"]
    unprivileged = ["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw", BINARY, *command]
    done = subprocess.run(unprivileged, capture_output=True, text=True)
    assert done.returncode == 2 and "cap_net_raw" in done.stderr and "--relay-as-self" in done.stderr
    assert not Path("seal").exists()
    subprocess.run([*unprivileged, "--relay-as-self"], check=True, capture_output=True)
    said = flowseal("export", "flows://0.0.0.0:2055", "--relay", "[2001:db8::2]:9995", status=2).stderr
    assert "IPv4" in said and "--relay-as-self" in said


def test_as_itself_it_keeps_each_exporters_port_across_a_restart(live, far):
    with inside(far):
        receiver = udp(COLLECTOR, 9995)
    runs = []
    for order in [EXPORTERS, EXPORTERS[::-1]]:
        relay = live(
            "export", "flows://0.0.0.0:2055", "-o", "rows.csv", "--relay", f"{COLLECTOR}:9995", "--relay-as-self"
        )
        runs.append({})
        for exporter in order:
            send(template([OCTETS]), exporter)
            runs[-1][exporter] = receiver.recvfrom(65536)[1]
        relay.stop()
        assert "may mix their templates" in relay.said()
    assert runs[0] == runs[1] and len(set(runs[0].values())) == 2


def test_relaying_goes_on_when_sealing_fails(live, far):
    with inside(far):
        receiver = udp(COLLECTOR, 9995)
    failing = "SELECT SUM(bytes * bytes * bytes * bytes * bytes) AS huge FROM flows"
    sealer = live(*SEAL, failing, "--relay", f"{COLLECTOR}:9995")
    for datagram in [template([OCTETS]), record(1, [OCTETS], 1 << 31)]:
        send(datagram, EXPORTERS[0])
        assert receiver.recv(65536) == datagram
    wait_until(lambda: "relaying goes on" in sealer.said())
    send(later := record(2, [OCTETS], 5), EXPORTERS[0])
    assert receiver.recv(65536) == later
    sealer.stop(status=2)


def test_relaying_goes_on_when_sealing_stalls(flowseal, live, far):
    with inside(far):
        receiver = udp(COLLECTOR, 9995)
    os.mkfifo("rows.csv")
    unread = os.open("rows.csv", os.O_RDONLY | os.O_NONBLOCK)
    sealer = live(*SEAL, query(["exporter"]), "--relay", f"{COLLECTOR}:9995", "--forward", "rows.csv", "--ring", "64K")
    # Records without a rate would be held, and would not fill the pipe.
    send(template([OCTETS, SAMPLING_INTERVAL]), EXPORTERS[0])
    receiver.recv(65536)
    for sequence in range(1, 1001):
        send(datagram := nine(sequence, 256, struct.pack(">II", 9, 1) * 300), EXPORTERS[0])
        assert receiver.recv(65536) == datagram
    sealer.send_signal(signal.SIGTERM)
    os.set_blocking(unread, True)
    with open(unread, "rb") as rows:
        rows.read()
    assert sealer.wait(60) == 0 and "fell behind" in sealer.said()
    Path("all.csv").write_text(f"exporter,n,total\n{EXPORTERS[0]},300000,2700000\n")
    assert (
        json.loads(flowseal("verify", "seal", "all.csv", "--format", "json", status=2).stdout)["verdict"] == "undecided"
    )
