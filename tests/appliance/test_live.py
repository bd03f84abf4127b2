"""Live capture on a veth pair, in a network namespace that each test makes, fed by tcpreplay."""

import collections
import csv
import datetime as dt
import itertools
import json
import os
import shutil
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import BINARY, ROOT, wait_until

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="making a network namespace needs root")

KEYS = ["src_ip", "dst_ip", "proto", "src_port", "dst_port", "vlan"]
QUERY = f"SELECT {', '.join(KEYS)}, COUNT(*) AS n, SUM(frame_len) AS bytes FROM packets GROUP BY ALL"
SEAL = ["seal", "-q", QUERY, "-i", "tap", "-o", "live.seal"]


class Network:
    def __init__(self, name):
        self.inside, self.children = ["ip", "netns", "exec", name], []

    def run(self, *command, status=0):
        done = subprocess.run([*self.inside, *map(str, command)], capture_output=True, text=True, timeout=60)
        assert done.returncode == status, done.stderr
        return done

    def start(self, *arguments, under=()):
        log = Path(f"{len(self.children)}.log")
        with log.open("w") as stderr:
            child = subprocess.Popen([*self.inside, *under, BINARY, *map(str, arguments)], stderr=stderr)
        child.said = log.read_text
        self.children.append(child)
        wait_until(lambda: "listening" in child.said() or child.poll() is not None)
        assert "listening" in child.said(), child.said()
        return child

    def replay(self, capture, *options):
        self.run("tcpreplay", "-q", "--topspeed", *options, "-i", "feed", capture)


@pytest.fixture
def network(flowseal):
    name = f"flowseal-test-{os.getpid()}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    made = Network(name)
    try:
        # Without IPv6 the link sends nothing of its own.
        made.run("sh", "-c", "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 > $f")
        made.run("ip", "link", "add", "feed", "type", "veth", "peer", "name", "tap")
        for link in ["feed", "tap", "lo"]:
            made.run("ip", "link", "set", link, "up", "mtu", 9000)
        flowseal("generate", "-n", 5000, "--flows", 200, "--ipv6", 0.3, "--frames", "imix", "-o", "t.pcap")
        yield made
    finally:
        for child in made.children:
            child.kill()
            child.wait()
        subprocess.run(["ip", "netns", "delete", name], check=True)


def stop(child, how=signal.SIGTERM, status=0):
    child.send_signal(how)
    assert child.wait(30) == status, child.said()


def result(flowseal, *captures):
    """Groups the captures' rows in Python, and returns the file's name."""
    groups = collections.defaultdict(lambda: [0, 0])
    for row in csv.DictReader(flowseal("export", *captures).stdout.splitlines()) if captures else []:
        sums = groups[tuple(row[key] for key in KEYS)]
        sums[:] = sums[0] + 1, sums[1] + int(row["frame_len"])
    with open("result.csv", "w") as file:
        csv.writer(file).writerows([[*KEYS, "n", "bytes"], *([*key, *sums] for key, sums in groups.items())])
    return "result.csv"


def inspect(flowseal, path="live.seal"):
    return json.loads(flowseal("inspect", path, "--format", "json").stdout) if Path(path).exists() else {"rows": -1}


def between(periods):
    return ["--from", periods[0]["time"]["start"], "--to", periods[-1]["time"]["end"]]


@pytest.mark.parametrize("threads,how", [(1, signal.SIGINT), (3, signal.SIGTERM)])
def test_a_replay_seals_as_its_file_does_with_tags_restored(flowseal, network, threads, how):
    tag = "tcprewrite --enet-vlan=add --enet-vlan-cfi=0 --enet-vlan-pri=5"
    network.run(*tag.split(), "--enet-vlan-tag=40", "-i", "t.pcap", "-o", "one.pcap")
    network.run(*tag.split(), "--enet-vlan-tag=7", "--enet-vlan-proto=802.1ad", "-i", "one.pcap", "-o", "two.pcap")
    child = network.start(*SEAL, "--threads", threads, "--forward", "rows.csv", "--sketch", "s", "--by", "vlan")
    captures = ["t.pcap", "one.pcap", "two.pcap"]
    for cpu, capture in zip([*os.sched_getaffinity(0)] * 3, captures, strict=False):
        network.run("taskset", "-c", cpu, "tcpreplay", "-q", "--topspeed", "-i", "feed", capture)
    stop(child, how)
    flowseal("verify", "live.seal", result(flowseal, *captures))
    flowseal("verify", "live.seal", result(flowseal, "rows.csv"))
    flowseal("verify", "live.seal", result(flowseal, *captures[1:]), status=1)
    assert json.loads(flowseal("ask", "s", "count", 0, "--format", "json").stdout)["rows"][0]["estimate"] == 5000


def test_a_frame_has_the_kernels_number_for_its_interface(flowseal, network):
    sql = "SELECT in_if, COUNT(src_mac) AS n FROM packets WHERE ttl > 0 GROUP BY in_if"
    sealer = network.start("seal", "-q", sql, "-i", "any", "-o", "live.seal")
    sketcher = network.start("sketch", "--by", "in_if", "-i", "tap", "-o", "live.sketch")
    network.replay("t.pcap")
    stop(sealer)
    stop(sketcher)
    feed, tap = (
        json.loads(network.run("ip", "-j", "link", "show", name).stdout)[0]["ifindex"] for name in ["feed", "tap"]
    )
    flowseal("verify", "live.seal", "-", input=f"in_if,n\n{feed},5000\n{tap},5000\n")
    answer = flowseal("ask", "live.sketch", "count", tap, "--format", "json").stdout
    assert json.loads(answer)["rows"][0]["estimate"] == 5000


@pytest.mark.parametrize("interface", ["lo", "any"])
def test_loopback_counts_once(flowseal, network, interface):
    query = "SELECT dst_port, COUNT(*) AS n, SUM(ip_len) AS bytes FROM p WHERE proto = 17 GROUP BY 1"
    child = network.start("seal", "-q", query, "-i", interface, "-o", "lo.seal")
    send = "import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.bind(('127.0.0.1', 9000))\n"
    network.run(sys.executable, "-c", send + "for _ in range(100): s.sendto(bytes(12), s.getsockname())")
    stop(child)
    flowseal("verify", "lo.seal", "-", input="dst_port,n,bytes\n9000,100,4000\n")


def test_drops_are_counted_and_leave_a_mismatch_undecided(flowseal, network):
    def whole(info):
        return [own for own in info.get("periods", []) if not (own["lost_packets"] or own["interrupted"])]

    child = network.start(*SEAL, "--every", "300ms", "--ring", "1M", "--threads", 1, "--metrics", "127.0.0.1:9184")
    network.replay("t.pcap")
    wait_until(lambda: (info := inspect(flowseal))["rows"] > 0 and whole(info))
    child.send_signal(signal.SIGSTOP)
    network.replay("t.pcap", "--loop", 9)
    child.send_signal(signal.SIGCONT)
    wait_until(lambda: (info := inspect(flowseal))["rows"] + info["lost_packets"] == 50_000)
    scrape = "import urllib.request as u; print(u.build_opener(u.ProxyHandler({})).open(%r).read().decode())"
    page = network.run(sys.executable, "-c", scrape % "http://127.0.0.1:9184/metrics").stdout
    stop(child)

    info = inspect(flowseal)
    metrics = {line.split()[0][9:]: float(line.split()[1]) for line in page.splitlines() if line[:1] == "f"}
    assert (metrics["packets_total"], metrics["dropped_packets_total"]) == (info["rows"], info["lost_packets"])
    assert metrics["bytes_total"] == info["queries"][0]["totals"]["bytes"] and metrics["queue_depth_packets"] == 0
    assert metrics['batch_latency_seconds_bucket{le="+Inf"}'] == metrics["batch_latency_seconds_count"] > 0
    assert info["lost_packets"] > 20_000 and "dropped" in child.said()
    undecided = flowseal("verify", "live.seal", result(flowseal, *["t.pcap"] * 10), status=2).stderr
    assert f"dropped {info['lost_packets']:,} packets" in undecided
    flowseal("verify", "live.seal", "result.csv", *between(whole(info)[:1]), status=1)


def test_a_restart_after_a_kill_keeps_closed_periods_and_marks_the_gap(flowseal, network):
    line = [*SEAL, "--every", "250ms"]
    child = network.start(*line)
    assert "another flowseal" in network.run(BINARY, *line, status=2).stderr
    wait_until(Path("live.seal").exists)
    network.replay("t.pcap")
    wait_until(lambda: inspect(flowseal)["rows"] == 5000)
    stop(child, signal.SIGKILL, -9)
    before = inspect(flowseal)["periods"]
    network.replay("t.pcap")
    time.sleep(0.6)

    assert "--every" in network.run(BINARY, *SEAL, "--every", "1s", status=2).stderr
    child = network.start(*line)
    network.replay("t.pcap")
    stop(child)
    info = inspect(flowseal)
    assert info["periods"][: len(before)] == before and info["rows"] == 10_000
    assert [gap["start"] for gap in info["gaps"]] == [before[-1]["time"]["end"]]
    flowseal("verify", "live.seal", result(flowseal, "t.pcap"), *between(before[1:]))
    flowseal("verify", "live.seal", result(flowseal), *between(before[1:]), status=1)
    flowseal("verify", "live.seal", result(flowseal, *["t.pcap"] * 2))
    assert "has a gap" in flowseal("verify", "live.seal", result(flowseal, *["t.pcap"] * 3), status=2).stderr


def test_a_full_disk_loses_no_period(flowseal, network, tmp_path):
    Path("disk").mkdir()
    # `ip netns exec` has mounts of its own, so this one goes with the process.
    mount = ["sh", "-c", 'mount -t tmpfs -o size=64k tmpfs disk && exec "$@"', "sh"]
    child = network.start(*SEAL[:-1], "disk/live.seal", "--every", "200ms", under=mount)
    disk = Path(f"/proc/{child.pid}/root{tmp_path}/disk")
    network.replay("t.pcap")
    wait_until(lambda: inspect(flowseal, disk / "live.seal")["rows"] == 5000)

    def fill():
        with pytest.raises(OSError), open(disk / "filler", "ab", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))
        return "No space left" in child.said()

    wait_until(fill)
    network.replay("t.pcap")
    flowseal("verify", disk / "live.seal", result(flowseal, "t.pcap"))
    (disk / "filler").unlink()
    wait_until(lambda: inspect(flowseal, disk / "live.seal")["rows"] == 10_000)
    flowseal("verify", disk / "live.seal", result(flowseal, "t.pcap", "t.pcap"))
    stop(child)


def test_a_new_query_takes_over_and_no_period_is_left_unsealed(flowseal, network):
    def whole(seal):
        periods = inspect(flowseal, seal)["periods"] if Path(seal).exists() else []
        return [own for own in periods if not own["interrupted"]]

    def unbroken_time(seal):
        """A seal need not list an empty period that passed while it was held up, but it lists every gap."""
        info = inspect(flowseal, seal)
        periods = whole(seal)
        start = dt.datetime.fromisoformat(periods[0]["time"]["start"])
        end = dt.datetime.fromisoformat(periods[-1]["time"]["end"])
        assert not any(own["interrupted"] for own in info["periods"][1:-1])
        assert all(dt.datetime.fromisoformat(gap["start"]) >= end for gap in info["gaps"])
        return start, end

    old = network.start(*SEAL, "--every", "500ms")
    wait_until(lambda: whole("live.seal"))
    count = ["seal", "-q", "SELECT COUNT(*) AS n FROM packets", "-i", "tap", "--every", "500ms"]
    new = network.start(*count, "-o", "new.seal", "--take-over", "live.seal")
    network.replay("t.pcap")
    assert old.wait(30) == 0 and "has taken over" in old.said()
    network.replay("t.pcap")
    wait_until(lambda: inspect(flowseal, "new.seal")["rows"] == 10_000)
    stop(new)

    rows = {(own["time"]["start"], own["time"]["end"]): own["rows"] for own in whole("live.seal") + whole("new.seal")}
    assert sum(rows.values()) == 10_000
    old_start, old_end = unbroken_time("live.seal")
    new_start, new_end = unbroken_time("new.seal")
    assert old_start <= new_start <= old_end <= new_end


def test_memory_and_the_file_stay_flat_as_periods_expire(flowseal, network):
    # A live period is empty, and so far smaller, whenever the sender stalls. Those of a capture give the measure.
    options = ["--keep", 5, "--repair", 100]
    flowseal("seal", "t.pcap", "-q", QUERY, "--every", "1m", *options, "-o", "full.seal")
    full_size = Path("full.seal").stat().st_size
    # Besides its periods, the file has the sum of those that have expired.
    period_size = full_size / 6
    child = network.start(*SEAL, "--every", "20ms", *options, "--ring", "16M")

    # The traffic never pauses, or every period would have expired by the time that the file is read.
    replay = ["tcpreplay", "-q", "--pps", "40000", "--loop", "0", "-i", "feed", "t.pcap"]
    network.children.append(subprocess.Popen([*network.inside, *replay], stdout=subprocess.DEVNULL))
    memory, sizes = [], []
    for stretch in range(1, 7):
        # 80,000 packets fill at least a hundred periods.
        wait_until(lambda rows=80_000 * stretch: inspect(flowseal)["rows"] >= rows)
        memory.append(1024 * int(Path(f"/proc/{child.pid}/status").read_text().split("RssAnon:")[1].split()[0]))
        shutil.copy("live.seal", "copy.seal")
        assert len(inspect(flowseal, "copy.seal")["periods"]) <= 5
        sizes.append(Path("copy.seal").stat().st_size)

    # The file is written whole again once it has doubled.
    assert max(sizes) < 3 * full_size
    # A leak of every period would add a hundred of them in each stretch. A stalled writer raises the peak only once.
    growth = statistics.median(late - early for early, late in itertools.pairwise(memory))
    assert growth < 40 * period_size
    stop(child)


@pytest.mark.parametrize("window", [[], ["--window", "1h"], ["--window", "7500", "--counter", "wave"]])
def test_a_sketch_goes_on_after_a_restart(flowseal, network, window):
    line = ["sketch", "-i", "tap", "--by", "ip_version", "--with", "similarity", *window, "--every", "1s", "-o", "s"]
    for _ in range(2):
        child = network.start(*line)
        network.replay("t.pcap")
        stop(child)
    info, top = inspect(flowseal, "s"), json.loads(flowseal("ask", "s", "top", "--format", "json").stdout)
    assert info["rows"] == 10_000 and info["epsilon"] <= 0.11 and "not running" in info["warnings"][0]
    lower, upper = (sum(row[side] for row in top["rows"]) for side in ["lower", "upper"])
    assert lower <= (7500 if "7500" in window else 10_000) <= upper < 1.3 * lower


def test_what_stops_a_capture_is_named(flowseal, network):
    powerless = ["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    assert "CAP_NET_RAW" in network.run(*powerless, BINARY, *SEAL, status=2).stderr
    assert "no interface" in network.run(BINARY, "sketch", "--by", "proto", "-i", "nil", "-o", "s", status=2).stderr
    assert "256" in network.run(BINARY, *SEAL, "--threads", 257, status=2).stderr
    network.run(BINARY, *SEAL, "--duration", "50ms")
    flowseal("verify", "live.seal", result(flowseal))

    assert "--force" in network.run(BINARY, *SEAL, status=2).stderr
    child = network.start(*SEAL, "--force")
    for state in ["down", "up"]:
        network.run("ip", "link", "set", "tap", state)
    wait_until(lambda: "state UP" in network.run("ip", "link", "show", "feed").stdout)
    network.replay("t.pcap")
    network.run("ip", "link", "delete", "feed")
    assert child.wait(30) == 2 and "has gone" in child.said()
    flowseal("verify", "live.seal", result(flowseal, "t.pcap"))


def test_the_time_that_a_link_is_down_is_a_gap(flowseal, network):
    child = network.start(*SEAL, "--every", "100ms")
    network.run("ip", "link", "set", "tap", "down")
    time.sleep(0.5)
    network.run("ip", "link", "set", "tap", "up")
    wait_until(lambda: inspect(flowseal).get("gaps"))
    stop(child)
    assert "has a gap" in flowseal("verify", "live.seal", result(flowseal, "t.pcap"), status=2).stderr


@pytest.mark.parametrize("link", ["tap", "feed"])
def test_an_outage_between_two_looks_is_a_gap(flowseal, network, link):
    child = network.start(*SEAL)
    Path("flap").write_text(f"link set {link} down\nlink set {link} up\n")
    network.run("ip", "-batch", "flap")
    stop(child)
    assert "has a gap" in flowseal("verify", "live.seal", result(flowseal, "t.pcap"), status=2).stderr


def test_a_hangup_ends_the_capture_cleanly_unless_it_is_ignored(flowseal, network):
    stop(network.start(*SEAL, under=["env", "--default-signal=HUP"]), signal.SIGHUP)
    child = network.start(*SEAL, "--force", under=["env", "--ignore-signal=HUP"])
    child.send_signal(signal.SIGHUP)
    time.sleep(0.2)
    network.replay("t.pcap")
    stop(child)
    flowseal("verify", "live.seal", result(flowseal, "t.pcap"))


TUN = """
import fcntl, os, struct
TUNSETIFF, TUNSETLINK = 0x400454CA, 0x400454CD
tun = os.open("/dev/net/tun", os.O_RDWR)
fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH", b"tunnel", 1))
"""


@pytest.mark.skipif(not Path("/dev/net/tun").exists(), reason="the kernel has no tun device")
def test_an_interface_is_decoded_or_refused_as_a_file_of_its_frames_is(flowseal, network):
    network.run("ip", "tuntap", "add", "tunnel", "mode", "tun", "pi")
    network.run("ip", "link", "set", "tunnel", "up")
    line = ["seal", "-q", "SELECT src_ip, COUNT(*) AS n FROM p GROUP BY 1", "-i", "tunnel", "-o", "live.seal"]
    child = network.start(*line)
    labelled = bytes.fromhex("00008847 00010140 45000014 00000000 40fd0000 0a000001 0a000002")
    network.run(sys.executable, "-c", f"{TUN}os.write(tun, {labelled})")
    stop(child)
    flowseal("verify", "live.seal", "-", input="src_ip,n\n10.0.0.1,1\n")

    network.run("ip", "link", "set", "tunnel", "down")
    network.run(sys.executable, "-c", f"{TUN}fcntl.ioctl(tun, TUNSETLINK, 774)")
    network.run("ip", "link", "set", "tunnel", "up")
    assert "774" in network.run(BINARY, *line, "--force", "--duration", "50ms", status=2).stderr


def test_an_outgoing_segment_longer_than_the_link_allows_gets_a_warning(network):
    network.run("ip", "address", "add", "192.0.2.1/24", "dev", "tap")
    network.run("ip", "neighbour", "add", "192.0.2.2", "lladdr", "02:00:00:00:00:02", "dev", "tap")
    child = network.start(*SEAL)
    send = "import socket; s = socket.socket(type=socket.SOCK_DGRAM); UDP_SEGMENT = 103\n"
    send += "s.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 1400); s.sendto(bytes(56_000), ('192.0.2.2', 9))"
    network.run(sys.executable, "-c", send)
    stop(child)
    assert "gso off" in child.said()


def test_slow_clients_block_neither_the_metrics_nor_the_capture(network):
    child = network.start(*SEAL, "--metrics", "127.0.0.1:9184", "--threads", 2, under=["prlimit", "--nofile=64"])
    ask = """
import http.client, socket
slow = [socket.create_connection(("127.0.0.1", 9184)) for _ in range(100)]
for client in slow[-20:]:
    client.send(b"GET /met")
for method in ["HEAD", "GET"]:
    connection = http.client.HTTPConnection("127.0.0.1", 9184, timeout=20)
    connection.request(method, "/metrics")
    reply = connection.getresponse()
    print(reply.status, b"packets_total" in reply.read())
"""
    assert network.run(sys.executable, "-c", ask).stdout == "200 False\n200 True\n"
    stop(child)


def test_the_sample_units_command_runs(flowseal, network):
    unit = (ROOT / "packaging/flowseal@.service").read_text().replace("\\\n", "")
    command = unit.split("ExecStart=/usr/local/bin/flowseal")[1].splitlines()[0]
    Path("flowseal").mkdir()
    network.run("ip", "link", "add", "br-lan", "up", "type", "veth")
    # In the unescaped name, systemd turns a dash into a slash.
    command = command.replace("%I", "br/lan").replace("%i", "br-lan").replace("%S", ".")
    command = command.replace("%d/config", str(ROOT / "packaging/interface.toml"))
    network.run("sh", "-c", f"{shutil.which(BINARY)} {command} --duration 50ms")
    assert inspect(flowseal, "flowseal/br-lan.seal")["every_seconds"] == 300
