"""The manual's recipes for collectors. pmacct and nfdump run; of the others, only tables of their types are at hand."""

import contextlib
import csv
import datetime as dt
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import time
from pathlib import Path

import chdb.session
import pytest
from conftest import BINARY, free_port, manual_blocks, wait_until

from .exports import address, data, message, number, options, template
from .test_flows import START, captured, send

RATE = 100
FLOWS = [("192.0.2.7", 6, 1500), ("192.0.2.7", 6, 40), ("192.0.2.8", 47, 900), ("2001:db8:1:2:3:4:5:6", 17, 70_000)]


def flow(destination, protocol, size):
    source, target = (27, 28) if ":" in destination else (8, 12)
    ends = {source: address(destination), target: address(destination)}
    return ends | {4: number(protocol, 1), 2: number(1), 1: number(size)}


def sets_of(flows):
    records = [flow(*own) for own in flows]
    numbers = [256 + (28 in record) for record in records]
    return [template(record, own) + data(record, identifier=own) for record, own in zip(records, numbers, strict=True)]


def recipe(heading, language, **changes):
    """The section's blocks, with what a test must have otherwise: its own ports and folders, and short periods."""
    blocks = manual_blocks("collectors.md", heading, language)
    for old in changes:
        assert old in "".join(blocks), old
    if not changes:
        return blocks
    # All are made in one pass, since a port that one change brings in may have the digits that another looks for.
    pattern = "|".join(map(re.escape, changes))
    return [re.sub(pattern, lambda found: str(changes[found[0]]), block) for block in blocks]


def arguments(block):
    return shlex.split(block)[1:]


def instant(second):
    return dt.datetime.fromtimestamp(second, dt.UTC).isoformat()


@contextlib.contextmanager
def running(command, port, **how):
    with open("collector.log", "w") as log:
        collector = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True, **how)
    try:
        wait_until(lambda: f":{port:04X} " in Path("/proc/net/udp").read_text() + Path("/proc/net/udp6").read_text())
        yield
    finally:
        os.killpg(collector.pid, signal.SIGKILL)
        collector.wait()


@pytest.fixture
def ports():
    return {"0.0.0.0:2055": f"127.0.0.1:{free_port()}", "2056": free_port(), "5m": "2s"}


@pytest.fixture
def exported(live, ports, inspect):
    """Starts the recipe's sealer, sends it the flows within one period, and gives that period once it is saved."""

    def run(block):
        sealer = live(*arguments(block), "--relay-as-self")
        now = time.time()
        start = int(now) // 2 * 2 + 2
        time.sleep(start + 0.2 - now)
        datagrams = [message(start, 0, options(RATE)), message(start, 1, *sets_of(FLOWS))]
        send(datagrams, int(ports["0.0.0.0:2055"].split(":")[1]))
        wait_until(lambda: Path("flows.seal").exists() and inspect("flows.seal")["rows"] == len(FLOWS))
        time.sleep(max(0, start + 3.5 - time.time()))
        sealer.stop()
        return start

    return run


def test_nfdump(exported, ports, monkeypatch):
    Path("store").mkdir()
    changes = ports | {"/var/cache/nfdump": "store", "-t 300": "-t 2 -b 127.0.0.1", "%H%M": "%H%M%S"}
    collect, seal, verify = recipe("nfdump", "sh", **changes)
    with running(shlex.split(collect), ports["2056"]):
        start = exported(seal)
        wait_until(Path(f"store/nfcapd.{dt.datetime.fromtimestamp(start):%Y%m%d%H%M%S}").exists)
    monkeypatch.setenv("PATH", str(Path(BINARY).parent), prepend=os.pathsep)
    period = os.environ | {"from": instant(start), "to": instant(start + 2)}
    for script, status in [(verify, 0), (verify.replace("%byt'", "%byt' 'not proto 47'"), 1)]:
        done = subprocess.run(["bash", "-c", script], env=period, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr


def test_pmacct(flowseal, exported, ports, postgres):
    postgres.run("DROP TABLE IF EXISTS audited;" + recipe("pmacct", "sql")[0])
    [settings] = recipe("pmacct", "text", **{"2056": ports["2056"], ": pmacct": ": postgres", ": 60": ": 1"})
    login = f"nfacctd_ip: 127.0.0.1\nsql_host: 127.0.0.1\nsql_port: {postgres.port}\nsql_user: test\n"
    Path("nfacctd.conf").write_text(settings + login)
    seal, audit = recipe("pmacct", "sh", **ports, **{"postgres://localhost/pmacct": postgres.url})
    with running(["/usr/sbin/nfacctd", "-f", "nfacctd.conf"], ports["2056"]):
        # It listens before its plugin has started, and loses what comes in between.
        wait_until(lambda: "Purging cache - END" in Path("collector.log").read_text())
        start = exported(seal)
        wait_until(lambda: postgres.run("SELECT SUM(flows) FROM audited").stdout.strip() == str(len(FLOWS)))

    def state(file):
        done = subprocess.run([BINARY, *arguments(audit), "--once", "--lag", "0s", "--state", file], stdout=-1)
        lines = map(json.loads, done.stdout.splitlines())
        return [line["state"] for line in lines if dt.datetime.fromisoformat(line["start"]).timestamp() == start]

    assert state("first") == ["verified"]
    postgres.run("UPDATE audited SET bytes = bytes + 1 WHERE ip_proto = 47")
    period = ["--from", instant(start), "--to", instant(start + 2)]
    flowseal("verify", *arguments(audit)[1:], *period, status=1)


TABLES = {
    "Akvorado": (
        "flows (TimeReceived DateTime, DstAddr IPv6, Proto UInt32, Bytes UInt64, SamplingRate UInt64)",
        lambda ip: f"toIPv6('{ip}')",
    ),
    "GoFlow2": (
        "flows_raw (time_received_ns DateTime64(9), dst_addr FixedString(16), etype UInt32, proto UInt32,"
        " bytes UInt64, sampling_rate UInt64)",
        lambda ip: f"unhex('{address(ip).hex()}'), {0x86DD if ':' in ip else 0x800}",
    ),
}


@pytest.mark.parametrize("collector", TABLES)
def test_a_collector_in_clickhouse(flowseal, collector):
    seal, audit = map(arguments, recipe(collector, "sh"))
    # The exporter's clock is an hour behind.
    capture = captured([message(START - 3600, 0, options(RATE), *sets_of(FLOWS))])
    flowseal("seal", "--flows", capture, *seal[seal.index("--every") :])
    columns, spell = TABLES[collector]
    start = START // 300 * 300
    sql = audit[-1].replace("{from}", f"toDateTime({start})").replace("{to}", f"toDateTime({start + 300})")
    with contextlib.closing(chdb.session.Session()) as session:
        session.query(f"CREATE TEMPORARY TABLE {columns}")
        for rate, status in [(RATE, 0), (1, 1)]:
            rows = ", ".join(f"({START}, {spell(ip)}, {protocol}, {size}, {rate})" for ip, protocol, size in FLOWS)
            session.query(f"TRUNCATE TABLE {columns.split()[0]}")
            session.query(f"INSERT INTO {columns.split()[0]} VALUES {rows}")
            Path("result.csv").write_bytes(session.query(sql, "CSVWithNames").bytes())
            period = ["--from", instant(start), "--to", instant(start + 300)]
            flowseal("verify", "flows.seal", "result.csv", *period, status=status)


def test_the_names_that_nfdump_gives_to_protocols_are_read(flowseal):
    # nfdump gives 38 the name of 35.
    flows = [("192.0.2.7", protocol, 40 + protocol) for protocol in range(256) if protocol != 38]
    datagram, port = message(START, 0, template(flow(*flows[0])), data(*(flow(*own) for own in flows))), free_port()
    Path("store").mkdir()
    with running(["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-w", "store", "-t", "2"], port):
        send([datagram], port, socket.socket(type=socket.SOCK_DGRAM))
        dump = ["nfdump", "-R", "store", "-q", "-o", "fmt:%pr,%byt"]
        printed = wait_until(lambda: (own := subprocess.run(dump, capture_output=True).stdout).count(b",") and own)
    rows = [line.split(",") for line in printed.decode().replace(" ", "").split()]
    assert ["Frag6", "84"] in rows
    with open("result.csv", "w") as file:
        csv.writer(file).writerows([["proto", "total"], *rows])
    query = "SELECT proto, SUM(bytes) AS total FROM flows GROUP BY proto"
    flowseal("seal", "--flows", captured([datagram]), "-q", query, "-o", "seal")
    flowseal("verify", "seal", "result.csv")
