"""Flow exports of softflowd and pmacct, against nfcapd's and tshark's reading of the same datagrams."""

import collections
import datetime as dt
import json
import random
import re
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest
from conftest import free_port, wait_until

from ..common import has_read, metrics, query, result

KEYS = ["src_ip", "dst_ip", "src_port", "dst_port"]
START = 1_700_000_000
NETFLOW = ["softflowd 5", "softflowd 9", "softflowd 10", "nfprobe 9", "nfprobe 10"]


def frame(source, destination, ports, payload):
    udp = struct.pack(">4H", *ports, 8 + len(payload), 0) + payload
    ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0)
    return b"\2" * 12 + b"\x08\0" + ip + socket.inet_aton(source) + socket.inet_aton(destination) + udp


def write_capture(path, frames):
    records = (
        struct.pack("<4I", START + at // 100, at % 100 * 10_000, len(own), len(own)) + own
        for at, own in enumerate(frames)
    )
    Path(path).write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path


def captured(datagrams, path="exports.pcap", port=2055):
    return write_capture(path, [frame("192.0.2.1", "192.0.2.2", (4000, port), own) for own in datagrams])


def receiver():
    made = socket.socket(type=socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    made.bind(("127.0.0.1", 0))
    return made


def send(datagrams, port, sender=None):
    with sender or socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))
            time.sleep(0.001)


@pytest.fixture(scope="module")
def traffic():
    chance = random.Random(1)
    hosts = [chance.randrange(1, 200) for _ in range(400)]
    return [
        dict(
            src_ip=f"10.0.0.{n}",
            dst_ip=f"10.0.1.{n % 7}",
            src_port=20_000 + n,
            dst_port=30_000,
            bytes=chance.randrange(48, 90),
        )
        for n in hosts
    ]


@pytest.fixture(scope="module")
def exports(tmp_path_factory, traffic):
    """What each exporter sends for the traffic. They run side by side, since pmacct naps."""
    folder, running = tmp_path_factory.mktemp("exports"), {}
    frames = [
        frame(row["src_ip"], row["dst_ip"], (row["src_port"], row["dst_port"]), bytes(row["bytes"] - 28))
        for row in traffic
    ]
    write_capture(folder / "t.pcap", frames)
    for name in [
        *NETFLOW,
        "sfprobe 5",
        "softflowd 9 -s 4",
        "softflowd 10 -s 4",
        *(f"softflowd 10 -A {unit}" for unit in ["sec", "milli", "micro", "nano"]),
    ]:
        (program, version, *options), listener = name.split(), receiver()
        to = f"127.0.0.1:{listener.getsockname()[1]}"
        command = [
            "/usr/sbin/softflowd",
            "-d",
            "-r",
            "t.pcap",
            "-c",
            "none",
            "-p",
            "pid",
            "-v",
            version,
            "-n",
            to,
            *options,
        ]
        if program != "softflowd":
            own = {
                "nfprobe": f"nfprobe_version: {version}\naggregate: src_host,dst_host,src_port,dst_port,proto",
                "sfprobe": "sampling_rate: 1\nsfprobe_agentip: 127.0.0.9",
            }[program]
            (folder / name).write_text(f"pcap_savefile: t.pcap\nplugins: {program}\n{program}_receiver: {to}\n{own}\n")
            command = ["/usr/sbin/pmacctd", "-f", name]
        quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True)
        running[name] = listener, subprocess.Popen(command, cwd=folder, **quiet), []
        listener.setblocking(False)

    def gather():
        is_over = all(process.poll() is not None for _, process, _ in running.values())
        for listener, _, datagrams in running.values():
            try:
                while True:
                    datagrams.append(listener.recv(65536))
            except BlockingIOError:
                pass
        return is_over

    wait_until(gather)
    return {name: datagrams for name, (_, _, datagrams) in running.items()}


def totals(rows):
    sums = collections.Counter()
    for row in rows:
        for name in ["packets", "bytes"]:
            sums[*(str(row[key]) for key in KEYS), name] += int(row.get(name, 1))
    return sums


def tshark(capture, protocol, fields):
    """A row for each record."""
    command = [
        "tshark",
        "-nr",
        capture,
        "-d",
        f"udp.port==2055,{protocol}",
        "-Tjson",
        *(f"-e{own}" for own in fields.values()),
    ]
    frames = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    columns = [[own["_source"]["layers"].get(field, []) for field in fields.values()] for own in frames]
    # The datagram's own addresses and ports come before those of sFlow's samples.
    return [
        dict(zip(fields, row, strict=True))
        for own in columns
        for row in zip(*(values[len(values) - len(own[-1]) :] for values in own), strict=True)
    ]


def picked(rows, names):
    return [{name: row[name] for name in names} for row in rows]


@pytest.mark.parametrize("exporter", NETFLOW)
def test_a_capture_of_exports_reads_as_in_tshark(flowseal, export, inspect, exports, traffic, exporter):
    capture = captured(exports[exporter])
    names = zip(
        [*KEYS, "packets", "bytes"], ["srcaddr", "dstaddr", "srcport", "dstport", "packets", "octets"], strict=True
    )
    fields = {ours: f"cflow.{theirs}" for ours, theirs in names}
    rows = export("--flows", capture)
    assert picked(rows, fields) == tshark(capture, "cflow", fields)
    assert totals(rows) == totals(traffic)
    assert {(row["exporter"], row["sampling_rate"], row["ip_version"]) for row in rows} == {("192.0.2.1", "1", "4")}
    flowseal("seal", "--flows", capture, "-q", query(KEYS), "-o", "seal")
    flowseal("verify", "seal", result(KEYS, rows))
    assert (inspect()["lost_packets"], inspect()["warnings"]) == (0, [])


def test_sflow_reads_as_in_tshark(flowseal, export, exports):
    capture = captured(exports["sfprobe 5"])
    fields = dict(
        zip(
            [*KEYS, "bytes"],
            ["ip.src", "ip.dst", "udp.srcport", "udp.dstport", "sflow_245.header.frame_length"],
            strict=True,
        )
    )
    rows = export("--flows", capture)
    assert len(rows) > 300 and picked(rows, fields) == tshark(capture, "sflow", fields)
    assert {(row["exporter"], row["packets"], row["sampling_rate"]) for row in rows} == {("127.0.0.9", "1", "1")}
    assert "missing" not in flowseal("export", "--flows", capture).stderr


@pytest.mark.parametrize("version", [9, 10])
def test_counts_are_as_exported_and_options_give_the_rate(export, exports, version):
    rows = export("--flows", captured(exports[f"softflowd {version} -s 4"]))
    assert sum(int(row["packets"]) for row in rows) == 100 and {row["sampling_rate"] for row in rows} == {"4"}


@pytest.mark.parametrize("unit", ["sec", "milli", "micro", "nano"])
def test_an_ipfix_file_has_the_packets_times(flowseal, export, exports, traffic, unit):
    Path("flows.ipfix").write_bytes(b"".join(exports[f"softflowd 10 -A {unit}"]))
    rows = export("flows.ipfix", "--columns", "flowEndReason")
    assert "no element" in flowseal("export", "flows.ipfix", "--columns", "flowEnd", status=2).stderr
    assert totals(rows) == totals(traffic) and all(row["flowEndReason"].isdigit() for row in rows)
    for row in rows:
        seen = [
            START + (at // 100 if unit == "sec" else at / 100)
            for at, own in enumerate(traffic)
            if own["src_ip"] == row["src_ip"]
        ]
        times = [
            dt.datetime.fromisoformat(row[name]).replace(tzinfo=dt.UTC).timestamp()
            for name in ["start_time", "end_time"]
        ]
        assert times == pytest.approx([seen[0], seen[-1]], abs=2e-6)


@pytest.mark.parametrize("exporter", [*NETFLOW, "sfprobe 5"])
def test_a_missing_datagram_leaves_the_verdict_undecided(flowseal, export, inspect, exports, exporter):
    datagrams = exports[exporter]
    whole = export("--flows", captured(datagrams))
    done = flowseal("seal", "--flows", captured(datagrams[:3] + datagrams[4:]), "-q", query(KEYS), "-o", "seal")
    counts_records = exporter in ["softflowd 5", "softflowd 10", "nfprobe 10"]
    assert "1 hole" in done.stderr and inspect()["lost_packets"] == (
        len(whole) - inspect()["rows"] if counts_records else 1
    )
    said = flowseal("verify", "seal", result(KEYS, whole), status=2).stderr
    assert "undecided" in said and "record" in said and "packet" not in said


@pytest.mark.parametrize("exporter", NETFLOW)
def test_what_nfcapd_gets_through_the_relay_verifies(flowseal, live, inspect, exports, traffic, exporter):
    port, theirs, meters = free_port(), free_port(), free_port()
    Path("store").mkdir()
    command = ["nfcapd", "-b", "127.0.0.1", "-p", str(theirs), "-w", "store"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as nfcapd:
        try:
            next(line for line in nfcapd.stderr if "Startup" in line)
            options = ["--relay", f"127.0.0.1:{theirs}", "--relay-as-self", "--metrics", f"127.0.0.1:{meters}"]
            sealer = live("seal", f"flows://127.0.0.1:{port}", "-q", query(KEYS), "-o", "seal", *options)
            send(exports[exporter], port)
            wait_until(lambda: has_read(meters, len(totals(traffic)) // 2))
            assert "Records read" in metrics(meters)
            sealer.stop()
            unread = f":{theirs:04X} 00000000:0000 07 00000000:00000000"
            wait_until(lambda: unread in Path("/proc/net/udp").read_text())
        finally:
            nfcapd.send_signal(signal.SIGTERM)
    dump = subprocess.run(
        ["nfdump", "-R", "store", "-qN", "-o", "fmt:%sa %da %sp %dp %byt"], check=True, capture_output=True, text=True
    )
    rows = [dict(zip([*KEYS, "bytes"], line.split(), strict=True)) for line in dump.stdout.splitlines()]
    flowseal("verify", "seal", result(KEYS, rows))
    flowseal("verify", "seal", result(KEYS, rows[1:]), status=1)


def five(second, sequence, size):
    return struct.pack(">HH5I", 5, 1, 0, second, 0, sequence, 0) + struct.pack(">16xII24x", 1, size)


def test_the_relay_keeps_senders_apart_and_passes_on_everything(flowseal, live):
    port, collector = free_port(), receiver()
    collector.settimeout(30)
    url = f"flows://127.0.0.1:{port}"
    relay = ["--relay", f"127.0.0.1:{collector.getsockname()[1]}", "--relay-as-self"]
    exporter = live("export", url, "-o", "rows.csv", *relay)
    sent = [[five(START, 0, 10), five(START, 1, 20)], [five(START, 0, 30), b"something else"]]
    for own, sender in zip(sent, [receiver(), receiver()], strict=True):
        send(own, port, sender)
    by_sender = collections.defaultdict(list)
    for datagram, sender in (collector.recvfrom(65536) for _ in range(4)):
        by_sender[sender].append(datagram)
    assert list(by_sender.values()) == sent
    assert "cannot listen" in flowseal("export", url, status=2).stderr
    exporter.stop()
    assert "passed over" in exporter.said() and len(Path("rows.csv").read_text().splitlines()) == 4
    assert "itself" in flowseal("export", url, "--relay", f"127.0.0.1:{port}", status=2).stderr


def test_periods_outlive_a_kill_and_hold_their_own_losses(flowseal, live, inspect):
    port = free_port()
    command = ["seal", f"flows://127.0.0.1:{port}", "-q", query(["exporter"]), "--every", "1s", "-o", "seal"]
    sealer, first = live(*command, "--sketch", "sketch", "--by", "exporter", "--weight", "bytes"), int(time.time()) + 1
    send([five(first, 0, 10), five(first + 1, 1, 20), five(first + 1, 5, 30)], port)
    wait_until(lambda: Path("seal").exists() and inspect()["lost_packets"] == 3 and inspect()["rows"] == 3)
    sealer.kill()
    sealer.wait()
    assert inspect("sketch")["rows"] == 3
    live(*command).stop()

    def verify(second, sizes, status):
        span = [dt.datetime.fromtimestamp(own, dt.UTC).isoformat() for own in (second, second + 1)]
        claim = result(["exporter"], [{"exporter": "127.0.0.1", "bytes": size} for size in sizes])
        flowseal("verify", "seal", claim, "--from", span[0], "--to", span[1], status=status)

    verify(first, [10], 0)
    verify(first, [11], 1)
    verify(first + 1, [20, 30], 0)
    verify(first + 1, [20, 30, 40], 2)
    # The exporter's clock is ahead, so the restart may lie in later periods by that clock too.
    assert len(inspect()["gaps"]) in (1, 2)


def test_a_port_feeds_a_sketch_or_a_monitor(live, inspect, monitor):
    port, datagrams = free_port(), [five(START, at, 400) for at in range(5)]
    sketcher = live("sketch", f"flows://127.0.0.1:{port}", "--by", "exporter", "--weight", "bytes", "-o", "sketch")
    send(datagrams, port)
    sketcher.stop()
    assert (inspect("sketch")["rows"], inspect("sketch")["total"]) == (5, 2000)
    events = monitor(f"flows://127.0.0.1:{port}", "exporter")
    send(datagrams, port)
    wait_until(lambda: '"127.0.0.1"' in events())


def test_bad_files_are_named(flowseal, exports):
    messages = exports["softflowd 10"]
    Path("cut.ipfix").write_bytes(b"".join(messages)[:-5])
    assert "cut.ipfix is cut short" in flowseal("export", "cut.ipfix").stderr
    Path("bad.ipfix").write_bytes(messages[0] + b"junk" * 10_000)
    assert f"bad.ipfix at offset {len(messages[0])}" in flowseal("export", "bad.ipfix", status=2).stderr
    Path("first.ipfix").write_bytes(messages[0])
    Path("rest.ipfix").write_bytes(b"".join(messages[1:]))
    assert "without a template" in flowseal("export", "rest.ipfix").stderr
    assert "missing" not in flowseal("export", "first.ipfix", "rest.ipfix").stderr
    assert "leave out --flows" in flowseal("export", "--flows", captured([b"hello"]), status=2).stderr
    assert "1 frame of other traffic" in flowseal("export", "--flows", captured([b"hello", *messages])).stderr


def test_elements_have_the_numbers_that_tshark_gives_them(export):
    listed = subprocess.run(["tshark", "-G", "values"], check=True, capture_output=True, text=True).stdout
    # From here on it uses IANA's names, but for a few in capitals, and lists, which are not read.
    names = {
        int(number): name
        for number, name in re.findall(r"\tcflow.template_ipfix_field_type\t(\d+)\t([a-z]\w+)\n", listed)
    }
    names = {number: name for number, name in names.items() if 279 <= number <= 491 and not name.endswith("List")}
    sets = b"".join(struct.pack(">8H4s", 2, 12, 256, 1, number, 4, 256, 8, b"abcd") for number in names)
    Path("all.ipfix").write_bytes(struct.pack(">HH3I", 10, 16 + len(sets), START, 0, 0) + sets)
    rows = export("all.ipfix", "--columns", ",".join(names.values()))
    assert len(names) > 150
    assert [[name for name in names.values() if row[name]] for row in rows] == [[name] for name in names.values()]
