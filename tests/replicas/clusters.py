"""PostgreSQL servers of these tests' own, which log rows and may be restarted."""

import collections
import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

from conftest import free_port, wait_until

# The seconds between two steps of a Copier, at least.
STEP = 0.02
PROGRAMS = max(Path("/usr/lib/postgresql").glob("*/bin"), default=Path())
# The server refuses to run as root.
USER = "postgres" if os.geteuid() == 0 else None
# The zone and the styles are odd, so that a connection which did not set its own would show.
SETTINGS = """
listen_addresses = '127.0.0.1'
wal_level = logical
fsync = off
wal_writer_delay = 10ms
wal_retrieve_retry_interval = 100ms
timezone = 'Asia/Kathmandu'
datestyle = 'German'
intervalstyle = iso_8601
extra_float_digits = -3
bytea_output = escape
"""


class Cluster:
    def __init__(self, folder, certificates=None):
        self.folder = Path(folder)
        self.port = free_port()
        self.url = f"postgres://test@127.0.0.1:{self.port}/postgres"
        if USER:
            shutil.chown(folder, USER)
        self.tool("initdb", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C", "--no-sync")
        data = self.folder / "data"
        settings = f"{SETTINGS}port = {self.port}\nunix_socket_directories = '{folder}'\n"
        if certificates:
            settings += "ssl = on\n"
            for name in ["server.crt", "server.key"]:
                shutil.chown(shutil.copy(certificates / name, data), USER or os.geteuid())
        with open(data / "postgresql.conf", "a") as file:
            file.write(settings)
        ways = {"scram": "scram-sha-256", "md5": "md5", "clear": "password"}
        rules = "".join(f"hostssl all by_{role} 127.0.0.1/32 {way}\n" for role, way in ways.items())
        rules += "host all by_scram,by_md5,by_clear 127.0.0.1/32 reject\n"
        (data / "pg_hba.conf").write_text(rules + (data / "pg_hba.conf").read_text())
        self.control("start")

    def tool(self, name, *arguments):
        command = [PROGRAMS / name, "-D", self.folder / "data", *arguments]
        subprocess.run(command, user=USER, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

    def control(self, action, mode="fast"):
        self.tool("pg_ctl", "-l", self.folder / "log", "-m", mode, action)

    def psql(self):
        return ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", self.url]

    def sql(self, script):
        script = f"SET client_min_messages = error; {script}"
        return subprocess.run(self.psql(), input=script, text=True, stdout=subprocess.PIPE, check=True).stdout.strip()

    def clear(self):
        for name in self.sql("SELECT subname FROM pg_subscription").split():
            change = f"ALTER SUBSCRIPTION {name}"
            self.sql(f"{change} DISABLE; {change} SET (slot_name = NONE); DROP SUBSCRIPTION {name}")
        others = "FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND datname = 'postgres' AND usename IS NOT NULL"
        wait_until(lambda: not self.sql(f"SELECT pg_terminate_backend(pid) {others}"))
        self.sql("""SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots;
            DROP PUBLICATION IF EXISTS audit; DROP SCHEMA public CASCADE; CREATE SCHEMA public""")

    def log(self, table="t", slot="audit"):
        """The arguments with which `seal` follows a table."""
        return [f"{self.url}?table={table}&publication=audit&slot={slot}", "--changes", "postgres"]

    def publish(self, columns, rows="", table="t"):
        self.sql(f"""CREATE TABLE {table} ({columns}); ALTER TABLE {table} REPLICA IDENTITY FULL;
            {f"INSERT INTO {table} {rows};" if rows else ""} CREATE PUBLICATION audit FOR TABLE {table}""")

    def subscribe(self, source):
        origin = f"host=127.0.0.1 port={source.port} user=test dbname=postgres"
        self.sql(f"CREATE SUBSCRIPTION copy CONNECTION '{origin}' PUBLICATION audit")
        wait_until(lambda: self.sql("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel") == "t")

    def has_slot(self, name="audit"):
        return self.sql(f"SELECT 1 FROM pg_replication_slots WHERE slot_name = '{name}'") == "1"

    @contextmanager
    def pgbench(self, script, rate):
        """Runs the script in transactions, from two clients, until the block ends."""
        path = self.folder / "script.sql"
        path.write_text(script)
        options = ["-n", "-c2", "-T86400", f"-R{rate}", "--max-tries=10", "-f", path]
        process = subprocess.Popen([PROGRAMS / "pgbench", *options, self.url], stdout=subprocess.DEVNULL)
        try:
            yield
            assert process.poll() is None, "pgbench has ended early"
        finally:
            process.kill()
            process.wait()
            wait_until(lambda: not self.sql("SELECT 1 FROM pg_stat_activity WHERE application_name = 'pgbench'"))


@contextmanager
def running(certificates=None):
    with tempfile.TemporaryDirectory() as folder:
        cluster = Cluster(folder, certificates)
        try:
            yield cluster
        finally:
            cluster.control("stop", "immediate")


ACCOUNTS = "id bigint PRIMARY KEY, branch int, balance int, note text"


def accounts(count):
    return f"SELECT n, n % 10, n, 'opened' FROM generate_series(1, {count}) n"


def transfers(count):
    """Moves money between the first accounts, and opens and closes others."""
    return f"""\\set a random(1, {count // 2})
        \\set b random({count // 2 + 1}, {count})
        \\set amount random(1, 500)
        \\set new random(1000000001, 1000000200)
        BEGIN;
        UPDATE t SET balance = balance - :amount WHERE id = :a;
        UPDATE t SET balance = balance + :amount, note = 'from ' || :a WHERE id = :b;
        INSERT INTO t VALUES (:new, :new % 10, :amount, NULL) ON CONFLICT DO NOTHING;
        DELETE FROM t WHERE id = 2000000201 - :new;
        END;
        """


class Copier(threading.Thread):
    """Writes the table t, and a copy that says nothing of how far it has come.

    `step(n)` gives the statement of each step, with {t} for the table. `delay(n)` gives the steps by which the copy
    applies it later, or None if it never does.
    """

    def __init__(self, cluster, step, delay):
        super().__init__()
        self.cluster, self.step, self.delay = cluster, step, delay
        self.steps = 0
        self.is_stopped = threading.Event()

    def run(self):
        due = collections.defaultdict(list)
        with subprocess.Popen(self.cluster.psql(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
            while not self.is_stopped.wait(STEP):
                statement, delay = self.step(self.steps), self.delay(self.steps)
                if delay is not None:
                    due[self.steps + delay].append(statement.format(t="copy"))
                script = [statement.format(t="t"), *due.pop(self.steps, []), "SELECT 1"]
                print(*script, sep=";\n", end=";\n", file=psql.stdin, flush=True)
                assert psql.stdout.readline() == "1\n"
                self.steps += 1

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        assert self.is_alive(), "the writer has failed"
        self.is_stopped.set()
        self.join()
