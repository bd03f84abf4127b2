"""Two PostgreSQL databases whose tables differ in 100 rows, beside reladiff, in elapsed time and in bytes on the wire.

Usage: warehouses.py FLOWSEAL RELADIFF URL [ROWS [shuffled]]. It makes two databases on that server, which must be on
loopback. With `shuffled`, the rows do not lie in the order of their key.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from urllib.parse import urlsplit

ROWS = """SELECT i AS id, 'customer ' || i % 99991 AS customer, (i % 100000 / 100.0)::numeric(10, 2) AS price,
    timestamp '2026-01-01' + i * interval '1 s' AS shipped_at, (i % 50)::int AS quantity
    FROM generate_series(1::bigint, {}) AS i"""
CHANGES = 100


class Wire:
    """A relay to the server, which counts the bytes in both directions."""

    def __init__(self, port: int) -> None:
        self.target = port
        self.counts: list[int] = []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.listener.getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self) -> None:
        while True:
            client, _ = self.listener.accept()
            server = socket.create_connection(("127.0.0.1", self.target))
            for source, sink in [(client, server), (server, client)]:
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self.relay, args=(source, sink), daemon=True).start()

    def relay(self, source: socket.socket, sink: socket.socket) -> None:
        try:
            while data := source.recv(1 << 20):
                self.counts.append(len(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
        except OSError:
            pass

    def measure(self, command: list[str], environment: dict[str, str]) -> tuple[bytes, float, int]:
        """What the command prints, its seconds, and its bytes."""
        self.counts.clear()
        start = time.monotonic()
        done = subprocess.run(command, capture_output=True, env=os.environ | environment)
        assert done.stdout, done.stderr
        return done.stdout, time.monotonic() - start, sum(self.counts)


def psql(url: str, *statements: str) -> str:
    commands = [word for statement in statements for word in ("-c", statement)]
    return subprocess.check_output(["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", url, *commands], text=True)


def load(url: str, rows: int, is_shuffled: bool) -> int:
    """Gives the bytes of one table, without its index."""
    server = url.rsplit("/", 1)[0]
    psql(url, "DROP DATABASE IF EXISTS first", "DROP DATABASE IF EXISTS second", "CREATE DATABASE first")
    table = f"CREATE UNLOGGED TABLE t AS {ROWS.format(rows)}"
    if is_shuffled:
        table += " ORDER BY hashint8(i)"
    psql(f"{server}/first", table, "ALTER TABLE t ADD PRIMARY KEY (id)", "VACUUM (FREEZE, ANALYZE) t")
    psql(url, "CREATE DATABASE second TEMPLATE first STRATEGY file_copy")
    chosen = f"SELECT 1 + abs(hashint4(i)) % {rows} FROM generate_series(1, {CHANGES}) AS i"
    psql(f"{server}/second", f"UPDATE t SET price = price + 1 WHERE id IN ({chosen})")
    return int(psql(f"{server}/first", "SELECT pg_relation_size('t')"))


def main(flowseal: str, reladiff: str, url: str, rows: str = "10000000", order: str = "") -> None:
    size = load(url, int(rows), order == "shuffled")
    address = urlsplit(url)
    wire = Wire(address.port or 5432)
    first, second = (f"postgresql://{address.username}@127.0.0.1:{wire.port}/{name}" for name in ("first", "second"))

    # Without a temporary folder, flowseal fails if it spools anything.
    diff = [flowseal, "diff", f"{first}?table=t", f"{second}?table=t", "--id=id", "--format=json"]
    report, ours, our_bytes = wire.measure(diff, {"TMPDIR": "/nonexistent"})
    our_rows = {row["id"]["id"] for row in json.loads(report)["differences"]}
    peer = [reladiff, first, "t", second, "t", "-kid", "-c%", "-j2", "--json"]
    # It would break its lines at the terminal's width.
    lines, theirs, their_bytes = wire.measure(peer, {"COLUMNS": "1000"})
    assert our_rows == {int(json.loads(line)[1][0]) for line in lines.splitlines()}
    assert len(our_rows) == CHANGES

    print(f"flowseal: {ours:.1f} s, {our_bytes / 1e6:.2f} MB, {100 * our_bytes / size:.2f}% of {size / 1e6:.0f} MB")
    print(f"reladiff: {theirs:.1f} s, {their_bytes / 1e6:.2f} MB; flowseal is {theirs / ours:.1f}× as fast")
    psql(url, "DROP DATABASE first WITH (FORCE)", "DROP DATABASE second WITH (FORCE)")


if __name__ == "__main__":
    main(*sys.argv[1:])
