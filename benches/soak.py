"""Soaks an audit: flow exports go to flowseal and to pmacct's nfacctd, which loads PostgreSQL, while things go wrong.

    benches/run soak [PERIODS] [SEED]

A period lasts a second. At the end the table is compared with what was sent, without flowseal. Every period that
differs must have ended as wrong or undecided, and no period may ever have been wrong while it was right.
"""

import collections
import contextlib
import datetime as dt
import heapq
import itertools
import json
import os
import random
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

QUERY = "SELECT src_ip, COUNT(*) AS n, SUM(bytes) AS bytes FROM flows GROUP BY src_ip"
SERVER_QUERY = (
    "SELECT ip_src AS src_ip, COUNT(*) AS n, SUM(bytes) AS bytes FROM acct "
    "WHERE timestamp_end >= {from} AND timestamp_end < {to} GROUP BY ip_src"
)
TABLE = """CREATE TABLE acct (ip_src inet, port_src int, timestamp_end timestamptz, timestamp_end_residual int,
    packets bigint, bytes bigint); CREATE INDEX ON acct (timestamp_end)"""
# Elements and their lengths: the source address and port, packets, bytes, and the flow's start and end.
TEMPLATE = [(8, 4), (7, 2), (2, 8), (1, 8), (152, 8), (153, 8)]
DATAGRAMS_PER_PERIOD = 4
RECORDS_PER_DATAGRAM = 10
# Clean periods at the end, in which the last faults come to light.
ENDING = 40

# What may befall a period, and how often. The faults make the table wrong, and the rest must raise no alarm.
FAULTS = {"drop": 0.03, "double": 0.03, "late replay": 0.03, "moved row": 0.01}
HARMLESS = {"reordering": 0.10, "late export": 0.03, "loss at the tap": 0.01}
PERIODS_PER_KILL = 125


class Record(NamedTuple):
    host: int
    port: int
    bytes: int
    second: int


def free_port(kind: int) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Process:
    """A program with its children, which can be killed and started again."""

    def __init__(self, name: str, command: list[str], user: str | None = None) -> None:
        self.name = name
        self.command = command
        self.user = user
        self.running: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with open(f"{self.name}.out", "ab") as output:
            self.running = subprocess.Popen(
                self.command, stdout=output, stderr=output, user=self.user, start_new_session=True
            )

    def kill(self, how: signal.Signals = signal.SIGKILL) -> None:
        if self.running is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.running.pid, how)
            self.running.wait()
            self.running = None

    def require_alive(self) -> None:
        if self.running is not None and self.running.poll() is not None:
            sys.exit(f"{self.name} has ended by itself:\n{Path(f'{self.name}.out').read_text()[-2000:]}")


class Database(Process):
    def __init__(self) -> None:
        programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        # The server refuses to run as root.
        user = "postgres" if os.geteuid() == 0 else None
        if user:
            shutil.chown(".", user)
        self.port = free_port(socket.SOCK_STREAM)
        self.url = f"postgres://soak@127.0.0.1:{self.port}/postgres"
        setup = [f"{programs}/initdb", "-D", "data", "--auth=trust", "--username=soak", "--locale=C", "--no-sync"]
        subprocess.run(setup, user=user, check=True, stdout=subprocess.DEVNULL)
        options = f"-D data -h 127.0.0.1 -p {self.port} -k {Path.cwd()} -F -c timezone=UTC"
        super().__init__("database", [str(programs / "postgres"), *options.split()], user)

    def kill(self, how: signal.Signals = signal.SIGQUIT) -> None:
        """SIGQUIT is a crash that the server's children, which have sessions of their own, share in."""
        super().kill(how)

    def run(self, sql: str) -> str | None:
        """None if the server is down."""
        done = subprocess.run(["psql", "-XAtq", "-F", " ", self.url, "-c", sql], capture_output=True, text=True)
        return done.stdout if done.returncode == 0 else None

    def insist(self, sql: str) -> str:
        for _ in range(300):
            if (printed := self.run(sql)) is not None:
                return printed
            time.sleep(0.1)
        sys.exit(f"the database does not answer: {sql}")


def make_collector(port: int, database: Database) -> Process:
    settings = {
        "nfacctd_ip": "127.0.0.1",
        "nfacctd_port": port,
        "plugins": "pgsql",
        "aggregate": "src_host, src_port, timestamp_end",
        "timestamps_utc": "true",
        "sql_host": "127.0.0.1",
        "sql_port": database.port,
        "sql_user": "soak",
        "sql_db": "postgres",
        "sql_table": "acct",
        "sql_optimize_clauses": "true",
        "sql_dont_try_update": "true",
        "sql_locking_style": "row",
        "sql_cache_entries": 1009,
        "sql_refresh_time": 1,
    }
    Path("nfacctd.conf").write_text("".join(f"{name}: {value}\n" for name, value in settings.items()))
    return Process("collector", ["/usr/sbin/nfacctd", "-f", "nfacctd.conf"])


class Exporter:
    """Makes IPFIX messages, each with its template, and remembers their records."""

    def __init__(self, chance: random.Random) -> None:
        self.chance = chance
        self.sent: list[Record] = []
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))

    def message(self, exported: int, ended: int) -> bytes:
        sequence = len(self.sent)
        data = b""
        for _ in range(RECORDS_PER_DATAGRAM):
            # The ports keep the collector from adding two records up.
            port = 1 + len(self.sent) % 60_000
            record = Record(self.chance.randrange(1, 20), port, self.chance.randrange(40, 1500), ended)
            self.sent.append(record)
            times = [ended * 1000] * 2
            data += struct.pack(">4BH4Q", 10, 0, 0, record.host, record.port, 1, record.bytes, *times)
        fields = b"".join(struct.pack(">2H", *field) for field in TEMPLATE)
        sets = struct.pack(">4H", 2, 8 + len(fields), 256, len(TEMPLATE)) + fields
        sets += struct.pack(">2H", 256, 4 + len(data)) + data
        return struct.pack(">2H3I", 10, 16 + len(sets), exported, sequence, 1) + sets

    def send(self, message: bytes, *ports: int) -> None:
        for port in ports:
            self.socket.sendto(message, ("127.0.0.1", port))


class Soak:
    def __init__(self, flowseal: str, periods: int, seed: int) -> None:
        self.periods = periods
        self.chance = random.Random(seed)
        self.exporter = Exporter(self.chance)
        self.tap_port = free_port(socket.SOCK_DGRAM)
        self.collector_port = free_port(socket.SOCK_DGRAM)
        self.first = 0
        self.agenda: list[tuple[float, int, Callable[[], object]]] = []
        self.order = itertools.count()
        self.befell: dict[int, str] = {}
        #: For a period that was right until it was spoilt on purpose, the lines that the log had by then.
        self.right_until: dict[int, int] = {}
        self.moved: set[int] = set()
        self.kills: collections.Counter[str] = collections.Counter()

        self.database = Database()
        subprocess.run([flowseal, "keygen", "-o", "key"], check=True, capture_output=True)
        seal = f"seal flows://127.0.0.1:{self.tap_port} --key key -o seal --every 1s --time end_time --threads 1"
        audit = f"audit seal {self.database.url} --key key --log log --threads 1 --device cpu"
        waits = "--lag 4s --give-up 15s --recheck 2m"
        self.processes = [
            self.database,
            make_collector(self.collector_port, self.database),
            Process("seal", [flowseal, *seal.split(), "-q", QUERY]),
            Process("audit", [flowseal, *audit.split(), *waits.split(), "--server-query", SERVER_QUERY]),
        ]

    def at(self, instant: float, action: Callable[[], object]) -> None:
        heapq.heappush(self.agenda, (instant, next(self.order), action))

    def note_spoilt(self, *seconds: int) -> None:
        lines = len(read_log())
        for second in seconds:
            if self.differing(range(second, second + 1)) == set():
                self.right_until[second] = lines

    def replay(self, message: bytes, second: int) -> None:
        self.note_spoilt(second)
        self.exporter.send(message, self.collector_port)

    def move_a_row(self, second: int) -> None:
        """The row goes to the period before, so the totals of any range that holds both stay right."""
        self.note_spoilt(second - 1, second)
        self.moved |= {second - 1, second}
        row = f"SELECT ctid FROM acct WHERE timestamp_end = to_timestamp({second}) ORDER BY port_src LIMIT 1"
        self.database.run(f"UPDATE acct SET timestamp_end = to_timestamp({second - 1}) WHERE ctid = ({row})")

    def plan_period(self, second: int, event: str) -> None:
        self.befell[second] = event
        delay = self.chance.randrange(10, 25)
        messages = [self.exporter.message(second, second) for _ in range(DATAGRAMS_PER_PERIOD)]
        if event == "late export":
            messages.append(self.exporter.message(second, max(second - 7, self.first)))
        to_tap = list(messages)
        to_collector = list(messages)
        victim = self.chance.randrange(len(messages))

        if event == "reordering":
            self.chance.shuffle(to_tap)
            self.chance.shuffle(to_collector)
        elif event == "loss at the tap":
            del to_tap[victim]
        elif event == "drop":
            del to_collector[victim]
        elif event == "double":
            to_collector.append(messages[victim])
        elif event == "late replay":
            self.at(second + delay, partial(self.replay, messages[victim], second))
        elif event == "moved row":
            self.at(second + delay, partial(self.move_a_row, second))
        for port, own in [(self.tap_port, to_tap), (self.collector_port, to_collector)]:
            for place, message in enumerate(own):
                self.at(second + 0.1 + 0.15 * place, partial(self.exporter.send, message, port))

    def plan(self) -> None:
        self.first = int(time.time()) + 3
        weights = FAULTS | HARMLESS
        weights["nothing"] = 1 - sum(weights.values())
        events = self.chance.choices(list(weights), list(weights.values()), k=self.periods) + ["nothing"] * ENDING
        for second, event in enumerate(events, self.first):
            self.plan_period(second, event)

        # Each stretch has one kill, so that no two of a process overlap.
        count = len(self.processes) * max(1, self.periods // PERIODS_PER_KILL)
        for number, process in zip(range(count), itertools.cycle(self.processes)):
            instant = self.first + (number + self.chance.uniform(0.2, 0.7)) * self.periods / count
            self.at(instant, process.kill)
            self.at(instant + self.chance.uniform(0.2, 2), process.start)
            self.kills[process.name] += 1

    def run(self) -> None:
        self.database.start()
        self.database.insist(TABLE)
        for process in self.processes[1:]:
            process.start()
        time.sleep(3)
        self.plan()
        while self.agenda:
            instant, _, action = heapq.heappop(self.agenda)
            time.sleep(max(0, instant - time.time()))
            action()
            for process in self.processes:
                process.require_alive()
        self.wait_for_verdicts()

    def seconds(self) -> range:
        return range(self.first, self.first + self.periods)

    def wait_for_verdicts(self) -> None:
        for _ in range(60):
            states = {line.second: line.state for line in read_log()}
            if all(states.get(second, "pending") != "pending" for second in self.seconds()):
                return
            time.sleep(1)

    def differing(self, seconds: range) -> set[int] | None:
        """The periods whose totals in the table are not those of the records. None if the database is down."""
        time_is = f"timestamp_end >= to_timestamp({seconds.start}) AND timestamp_end < to_timestamp({seconds.stop})"
        columns = "extract(epoch FROM timestamp_end)::bigint, ip_src, bytes"
        rows = self.database.run(f"SELECT {columns} FROM acct WHERE {time_is}")
        if rows is None:
            return None
        totals: collections.Counter[tuple[int, int, str]] = collections.Counter()
        for record in self.exporter.sent:
            if record.second in seconds:
                totals[record.second, record.host, "n"] += 1
                totals[record.second, record.host, "bytes"] += record.bytes
        for second, address, size in map(str.split, rows.splitlines()):
            host = int(address.rsplit(".", 1)[1])
            totals[int(second), host, "n"] -= 1
            totals[int(second), host, "bytes"] -= int(size)
        return {second for (second, _, _), difference in totals.items() if difference}


class Line(NamedTuple):
    sequence: int
    second: int
    state: str


def read_log() -> list[Line]:
    """A feed's line has the second 0."""
    text = Path("log").read_text() if Path("log").exists() else ""
    lines = []
    for line in map(json.loads, text.split("\n")[:-1]):
        second = dt.datetime.fromisoformat(line["start"]).timestamp() if "start" in line else 0
        lines.append(Line(line["sequence"], int(second), line["state"]))
    return lines


def report(soak: Soak) -> list[str]:
    """Prints the counts, and returns what the audit got wrong."""
    differing = soak.differing(soak.seconds())
    if differing is None:
        return ["the database is down"]
    log = read_log()
    states = {line.second: line.state for line in log}
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    mistakes = []
    for second in soak.seconds():
        state = states.get(second, "pending")
        if second not in differing:
            kind = "right"
        elif soak.befell[second] in FAULTS:
            kind = soak.befell[second]
        else:
            kind = "moved row" if second in soak.moved else "lost in a kill"
        counts[kind][state] += 1
        if state not in (["verified", "undecided"] if kind == "right" else ["wrong", "undecided"]):
            mistakes.append(f"period {second} ({kind}) ended as {state}")

    for line in log:
        was_right = line.second not in differing or line.sequence <= soak.right_until.get(line.second, 0)
        if line.state == "dead" or (line.state == "wrong" and was_right and line.second in soak.seconds()):
            mistakes.append(f"line {line.sequence} is a false alarm")
    if [line.sequence for line in log] != list(range(1, len(log) + 1)):
        mistakes.append("the log has skipped or repeated a line")

    print("| The table's period | Periods | Verified | Undecided | Wrong |\n| --- | --- | --- | --- | --- |")
    for kind in ["right", *FAULTS, "lost in a kill"]:
        own = counts[kind]
        print(f"| {kind.capitalize()} | {own.total()} | {own['verified']} | {own['undecided']} | {own['wrong']} |")
    undecided = sum(own["undecided"] for own in counts.values())
    print(f"\nUndecided: {undecided / soak.periods:.1%}. Kills: {dict(soak.kills)}.")
    events = collections.Counter(soak.befell[second] for second in soak.seconds())
    print(f"Events: {dict(events)}.")
    return mistakes


def main() -> None:
    flowseal = str(Path(sys.argv[1]).resolve())
    periods = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    seed = int(sys.argv[3]) if len(sys.argv) > 3 else 1
    folder = tempfile.mkdtemp(prefix="flowseal-soak-")
    os.chdir(folder)
    soak = Soak(flowseal, periods, seed)
    try:
        soak.run()
        mistakes = report(soak)
    finally:
        for process in reversed(soak.processes):
            process.kill()
    if mistakes:
        sys.exit("\n".join([*mistakes, f"The files are in {folder}."]))
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
