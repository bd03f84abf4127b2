"""Real processes, over a nats-server that each test starts on loopback."""

import json
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, free_port, wait_until


class Fleet:
    def __init__(self):
        self.port, self.children = free_port(), []
        self.nats = ["--nats", f"127.0.0.1:{self.port}"]

    def spawn(self, *command, ready):
        out, err = (Path(f"{len(self.children)}.{ending}") for ending in ["out", "err"])
        with out.open("w") as stdout, err.open("w") as stderr:
            child = subprocess.Popen([*map(str, command)], stdin=subprocess.PIPE, stdout=stdout, stderr=stderr)
        child.said = err.read_text
        child.events = lambda: [json.loads(line) for line in out.read_text().split("\n")[:-1]]
        self.children.append(child)
        wait_until(lambda: ready in child.said() or child.poll() is not None)
        assert ready in child.said(), child.said()
        return child

    def server(self, *options):
        return self.spawn("nats-server", "-a", "127.0.0.1", "-p", self.port, *options, ready="Server is ready")

    def start(self, line, ready="ready"):
        return self.spawn(BINARY, *line.split(), *self.nats, ready=ready)

    def publish(self, subject, *payloads):
        with socket.create_connection(("127.0.0.1", self.port)) as line:
            line.sendall(b'CONNECT {"verbose":false}\r\n')
            for payload in payloads:
                line.sendall(f"PUB flowseal.{subject} {len(payload)}\r\n".encode() + payload + b"\r\n")
            line.sendall(b"PING\r\n")
            assert b"PONG\r\n" in line.makefile("rb")


@pytest.fixture
def fleet(flowseal):
    made = Fleet()
    yield made
    for child in made.children:
        child.kill()
        child.communicate()


def feed(site, rows):
    site.stdin.write(rows.encode())
    site.stdin.flush()


def next_event(coordinator, **fields):
    """Waits for an event with these fields, after the one that was last waited for."""

    def find():
        events = coordinator.events()
        for at in range(getattr(coordinator, "seen", 0), len(events)):
            if fields.items() <= events[at].items():
                coordinator.seen = at + 1
                return events[at]

    return wait_until(find)


def test_a_wrong_clock_does_not_stall_a_replay(fleet):
    fleet.server()
    rows = [f"a,2026-01-01 00:00:0{row // 100}.{row % 100:02}\n" for row in range(400)]
    Path("t.csv").write_text("".join(["k,ts\n", "a,1970-01-01 00:00:00\n", *rows]))
    coordinator = fleet.start("monitor coordinator --sites one --window 3s --threshold 50")
    fleet.start("monitor site --name one --by k t.csv")
    next_event(coordinator, event="above")


def piped_site(fleet, name):
    site = fleet.start(f"monitor site --name {name} --by target --weight bytes -", ready="")
    feed(site, "target,bytes\n192.0.2.1,1\n")
    wait_until(lambda: "ready" in site.said())
    return site


def test_a_spread_attack_is_seen_and_the_monitor_outlives_a_site_the_broker_and_junk(fleet):
    server = fleet.server()
    coordinator = fleet.start("monitor coordinator --sites a,b,c --threshold 1000 --window 1h --heartbeat 300ms")
    sites = [piped_site(fleet, name) for name in "abc"]
    next_event(coordinator, stale=False)
    for site in sites:
        feed(site, "192.0.2.7,100\n" * 4 + "192.0.2.8,200\n")
    assert next_event(coordinator, event="above", key={"target": "192.0.2.7"})["estimate"] >= 1000

    sites[2].kill()
    next_event(coordinator, event="below", stale=True, silent=["c"])
    sites[2] = piped_site(fleet, "c")
    next_event(coordinator, stale=False)

    server.kill()
    next_event(coordinator, silent=["a", "b", "c"])
    feed(sites[0], "192.0.2.9,5000\n")
    fleet.server()
    next_event(coordinator, event="above", key={"target": "192.0.2.9"})
    wait_until(lambda: not coordinator.events()[-1]["stale"])

    for subject in ["sites", "coordinator"]:
        fleet.publish(f"monitor.default.{subject}", b"", b"junk", bytes(900_000))
    feed(sites[1], "192.0.2.8,900\n")
    next_event(coordinator, event="above", key={"target": "192.0.2.8"})
    for child in [coordinator, *sites]:
        wait_until(lambda child=child: "dropped" in child.said())
        child.send_signal(signal.SIGTERM)
        assert child.wait(30) == 0


def test_the_self_join_size_follows_replayed_captures_until_they_expire(flowseal, fleet):
    fleet.server()
    coordinator = fleet.start("monitor coordinator --sites a,b --self-join --window 4s --heartbeat 300ms")
    flowseal("generate", "-n", 1000, "--flows", 1, "--duration", "500ms", "-o", "t.pcap")
    for name in "ab":
        fleet.start(f"monitor site --name {name} --by dst_ip t.pcap")
    wait_until(lambda: any(event.get("lower", 1e9) <= 2000**2 <= event["upper"] for event in coordinator.events()))
    wait_until(lambda: [event["estimate"] for event in coordinator.events() if "estimate" in event][-1] == 0)

    site = ["monitor", "site", "t.pcap", *fleet.nats]
    assert "--sites" in flowseal(*site, "--name", "z", "--by", "dst_ip", status=2).stderr
    assert "unlike" in flowseal(*site, "--name", "a", "--by", "dst_port", status=2).stderr
    flowseal("keygen", "-o", "other.key")
    fleet.start("monitor site t.pcap --name a --by dst_ip --key other.key", ready="another key")


def ask(flowseal, fleet, *options, status=0):
    flowseal("poll", "open", "--kind", "order", "--registry", "f/registry", "-o", "request")
    close = ["poll", "close", "request", "--registry", "f/registry", "--wait", "2s", "--format", "json"]
    done = flowseal(*close, *fleet.nats, *options, status=status)
    return json.loads(done.stdout) if status < 2 else done.stderr


def test_a_poll_crosses_two_levels_of_relays_and_a_loss_is_traced(flowseal, fleet):
    fleet.server()
    flowseal("poll", "enroll", 5, "--relays", 2, "-o", "f")
    public = flowseal("poll", "identity", "--registry", "f/registry", "-o", "top.key").stdout.strip()
    flowseal("poll", "add", public, "--relay", 5, "--registry", "f/registry")
    relay = "poll relay --registry f/registry"
    relays = [fleet.start(f"{relay} --name r{n} --identity f/relay-{n}.key --via top") for n in range(2)]
    fleet.start(f"{relay} --name top --identity top.key")
    sensors = []
    for n in range(5):
        Path(f"{n}.value").write_text(f"{10 * n}\n")
        sensors.append(fleet.start(f"poll serve --identity f/{n}.key --value-file {n}.value --via r{n % 2}"))
    assert ask(flowseal, fleet)["rows"][0]["estimate"] == 20

    for subject in ["request", "relay.r0", "trace"]:
        fleet.publish(f"poll.{subject}", b"FLOWPOLL\x01\x02\xff\xff\xff\xff\x0f", bytes(900_000))
    Path("0.value").write_text("25.5")
    assert ask(flowseal, fleet)["rows"][0]["estimate"] == 25.5
    assert "dropped" in relays[0].said() and "dropped" in sensors[0].said()

    sensors[3].kill()
    [blame] = ask(flowseal, fleet, status=1)["traced"]
    assert blame["offence"] == "short" and blame["account"].startswith("relay 6")


def test_tls_and_a_password(flowseal, fleet, monkeypatch):
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    for name, more in [("ca", ""), ("server", leaf), ("client", leaf)]:
        command = f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(command.split(), check=True, capture_output=True)
    tls = "--tlsverify --tlscert server.pem --tlskey server.key --tlscacert ca.pem"
    fleet.server(*tls.split(), "--user", "fleet", "--pass", "hush-hush")
    flowseal("poll", "enroll", 1, "-o", "f")
    trusted = "--tls-ca ca.pem --tls-cert client.pem --tls-key client.key"
    monkeypatch.setenv("NATS_USER", "fleet")
    monkeypatch.setenv("NATS_PASSWORD", "hush-wrong")
    refusal = ask(flowseal, fleet, *trusted.split(), status=2)
    assert "authorization" in refusal and "hush" not in refusal
    monkeypatch.setenv("NATS_PASSWORD", "hush-hush")
    assert "certificate" in ask(flowseal, fleet, status=2)
    fleet.start(f"poll serve --identity f/0.key --value 7 {trusted}")
    assert ask(flowseal, fleet, *trusted.split())["rows"][0]["estimate"] == 7


@pytest.mark.parametrize(
    "rule", ['publish: {deny: "flowseal.poll.request"}', 'subscribe: {deny: "flowseal.poll.answer"}']
)
def test_a_poll_that_the_broker_will_not_carry_is_no_tampering(flowseal, fleet, monkeypatch, rule):
    Path("server.conf").write_text(f"authorization {{users: [{{user: q, password: hush, permissions: {{{rule}}}}}]}}")
    fleet.server("-c", "server.conf")
    flowseal("poll", "enroll", 1, "-o", "f")
    monkeypatch.setenv("NATS_USER", "q")
    monkeypatch.setenv("NATS_PASSWORD", "hush")
    refusal = ask(flowseal, fleet, status=2)
    assert "grant the permission" in refusal and "tampered" not in refusal


def test_a_site_goes_by_the_times_of_its_rows(fleet):
    fleet.server()
    coordinator = fleet.start("monitor coordinator --sites a --threshold 1000 --window 1h --heartbeat 300ms")
    site = fleet.start("monitor site --name a --by target --weight bytes -", ready="")
    feed(site, "ts,target,bytes\n2020-01-01T10:00:00Z,early,2000\n")
    next_event(coordinator, event="above", key={"target": "early"})
    feed(site, "2020-01-01T11:30:00Z,new,1\n")
    next_event(coordinator, event="below", key={"target": "early"})
    feed(site, "2020-01-01T10:10:00Z,stale,2000\n2020-01-01T11:00:00Z,late,2000\n")
    next_event(coordinator, event="above", key={"target": "late"})
    feed(site, "2020-01-01T12:05:00Z,new,1\n")
    next_event(coordinator, event="below", key={"target": "late"})
    assert "behind the newest" in site.said() and all(
        event.get("key") != {"target": "stale"} for event in coordinator.events()
    )
