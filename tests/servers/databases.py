"""Servers on loopback, behind the same verbs."""

import csv
import http.server
import io
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from conftest import free_port, wait_until


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Postgres:
    types = {"text": "text", "int": "bigint", "time": "timestamptz"}

    def __init__(self, port):
        self.port, self.url = port, f"postgres://test@127.0.0.1:{port}/postgres"

    def run(self, script, check=True):
        command = ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", self.url]
        return subprocess.run(command, input=f"SET timezone = 'UTC';{script}", text=True, stdout=-1, check=check)

    def create(self, table, **columns):
        listed = ", ".join(f'"{name}" {self.types.get(kind, kind)}' for name, kind in columns.items())
        self.run(f'DROP TABLE IF EXISTS "{table}"; CREATE TABLE "{table}" ({listed})')

    def insert(self, table, csv):
        self.run(f'COPY "{table}" FROM STDIN (FORMAT csv);\n{csv}\\.\n')


class MySql:
    types = {"text": "varchar(200)", "int": "bigint", "time": "timestamp NULL"}

    def __init__(self, port):
        self.port, self.url = port, f"mysql://root@127.0.0.1:{port}/shop"
        self.client = ["mariadb", "--no-defaults", "-BN", "--default-character-set=utf8mb4", "-h127.0.0.1", f"-P{port}"]
        self.client.append("-uroot")
        create = "DROP DATABASE IF EXISTS shop; CREATE DATABASE shop COLLATE utf8mb4_general_ci; SELECT VERSION()"
        self.is_mariadb = b"MariaDB" in subprocess.check_output([*self.client, "-e", create])

    def run(self, script, *options, check=True):
        script = f"SET time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES,ALLOW_INVALID_DATES';\n{script}"
        return subprocess.run([*self.client, *options, "shop"], input=script, text=True, stdout=-1, check=check)

    def create(self, table, **columns):
        listed = ", ".join(f"`{name}` {self.types.get(kind, kind)}" for name, kind in columns.items())
        self.run(f"DROP TABLE IF EXISTS `{table}`; CREATE TABLE `{table}` ({listed})")

    def insert(self, table, text):
        def literal(value):
            return "'" + value.replace("\\", "\\\\").replace("'", "''") + "'"

        rows = ", ".join(f"({', '.join(map(literal, row))})" for row in csv.reader(io.StringIO(text)))
        self.run(f"INSERT INTO `{table}` VALUES {rows}")


class ClickHouse:
    types = {"text": "String", "int": "Int64", "time": "DateTime"}
    # The name of the session that requests belong to, if any.
    session = None

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"clickhouse://127.0.0.1:{self.port}/default"
        user = "<networks><ip>127.0.0.1</ip></networks><quota>default</quota>"
        (folder / "config.xml").write_text(f"""<yandex>
            <logger><log>{folder}/log</log></logger><path>{folder}/</path><timezone>UTC</timezone>
            <listen_host>127.0.0.1</listen_host><http_port>{self.port}</http_port><mark_cache_size>1000000</mark_cache_size>
            <profiles><default/><reader><readonly>1</readonly></reader>
            <cut><max_rows_in_distinct>1</max_rows_in_distinct><distinct_overflow_mode>break</distinct_overflow_mode></cut>
            <locked><readonly>1</readonly><max_rows_to_group_by>1</max_rows_to_group_by>
            <group_by_overflow_mode>any</group_by_overflow_mode></locked>
            <partial><readonly>1</readonly><skip_unavailable_shards>1</skip_unavailable_shards></partial>
            </profiles><quotas><default/></quotas>
            <users><default><password/><profile>default</profile>{user}</default>
            <cut><password/><profile>cut</profile>{user}</cut><locked><password/><profile>locked</profile>{user}</locked>
            <partial><password/><profile>partial</profile>{user}</partial>
            <guarded><password>s3cret</password><profile>reader</profile>{user}</guarded></users></yandex>""")

    def start(self):
        command = ["/usr/sbin/clickhouse-server", f"--config-file={self.folder}/config.xml"]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_open(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()

    def post(self, sql):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        parameters = f"?session_id={self.session}" if self.session else ""
        return opener.open(f"http://127.0.0.1:{self.port}/{parameters}", sql.encode()).read().decode()

    def run(self, script):
        for statement in filter(str.strip, script.split(";\n")):
            self.post(statement)
            wait_until(lambda: self.post("SELECT count() FROM system.mutations WHERE NOT is_done") in ("0\n", ""))

    def create(self, table, **columns):
        listed = ", ".join(f"`{name}` {self.types.get(kind, kind)}" for name, kind in columns.items())
        self.post(f"DROP TABLE IF EXISTS `{table}`")
        self.post(f"CREATE TABLE `{table}` ({listed}) ENGINE = MergeTree ORDER BY tuple()")

    def insert(self, table, csv):
        self.post(f"INSERT INTO `{table}` FORMAT CSV\n{csv}")


class Current(ClickHouse):
    """Today's ClickHouse, where the other is Debian's."""

    def start(self):
        command = [sys.executable, Path(__file__).with_name("chdb_server.py"), self.folder, str(self.port)]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_open(self.port))


@contextmanager
def serving(reply, tls=None):
    """An HTTP server whose whole reply to a request is what `reply` makes of it and of its body.

    If `reply` asks chdb and that refuses, the client gets the error, as from a real ClickHouse.
    """

    def answer(request):
        body = request.rfile.read(int(request.headers.get("Content-Length", 0))).decode()
        try:
            return reply(request, body)
        except RuntimeError as error:
            return whole(str(error).encode(), 500)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            with suppress(ConnectionError):
                self.wfile.write(answer(self))

        do_GET = do_POST

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True) if tls else server.socket
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server.server_port
        server.shutdown()


def whole(body, status=200):
    return f"HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
