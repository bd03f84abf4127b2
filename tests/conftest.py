import atexit
import contextlib
import functools
import itertools
import os
import random
import re
import shutil
import socket
import subprocess
import tempfile
import time
from getpass import getuser
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BINARY = os.environ.get("FLOWSEAL", ROOT / "target/debug/flowseal")
# Spark and Kafka live too briefly here for Java's second compiler to pay.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")
# No test may find the machine's own credentials, and so reach a cloud.
for variable in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[variable]
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


def ports_of_this_worker():
    """No other worker has these, and they lie below the ports that the kernel hands out by itself."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    first = 20_000 + worker % 6 * 2000
    ports = list(range(first, first + 2000))
    # Another run of the tests on this machine then tries them in another order.
    random.SystemRandom().shuffle(ports)
    return itertools.cycle(ports)


PORTS = ports_of_this_worker()


def free_port():
    """A port that is free for both TCP and UDP, and that no recent call has given."""
    for port in itertools.islice(PORTS, 100):
        with (
            contextlib.suppress(OSError),
            socket.socket() as stream,
            socket.socket(type=socket.SOCK_DGRAM) as datagrams,
        ):
            stream.bind(("127.0.0.1", port))
            datagrams.bind(("127.0.0.1", port))
            return port
    raise RuntimeError("there is no free port")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


@functools.cache
def private_copy(path):
    """Git lets everyone read a fixture's key, and such a file is refused. The copy lasts as long as this process."""
    descriptor, name = tempfile.mkstemp(prefix="flowseal-key-")
    atexit.register(os.remove, name)
    with open(descriptor, "wb") as copy:
        copy.write(path.read_bytes())
    return name


def manual_blocks(page, heading, language):
    """The code blocks of one section of the manual, so that what is tested is what users copy."""
    section = (ROOT / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(f"```{language}\n(.*?)```", section, re.S)


@pytest.fixture
def flowseal(tmp_path, monkeypatch):
    """Runs the binary in an empty folder with a key of its own, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLOWSEAL_KEY", str(tmp_path / "key"))

    def run(*arguments, status=0, **options):
        done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)
        assert done.returncode == status, f"{arguments}\n{done.stdout}\n{done.stderr}"
        return done

    run("keygen")
    return run


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with ca.crt, and the server.crt for 127.0.0.1 that it signed."""
    folder = tmp_path_factory.mktemp("certificates")
    common = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for own in [
        "-subj /CN=authority -keyout ca.key -out ca.crt",
        "-subj /CN=server -keyout server.key -out server.crt -CA ca.crt -CAkey ca.key"
        " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false",
    ]:
        subprocess.run(f"{common} {own}".split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="session")
def postgres_port(certificates):
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=Path())
    # The server refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        # The server gets locales of its own, so that the machine's are left as they are.
        for language in ["en_US", "sv_SE"]:
            subprocess.run(["localedef", "-i", language, "-f", "UTF-8", f"{folder}/{language}.UTF-8"], check=True)
        environment = os.environ | {"LOCPATH": folder, "LC_ALL": "C"}

        def run(program, *arguments):
            command = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)

        port = free_port()
        run("initdb", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C", "--no-sync")
        rules = Path(folder, "data/pg_hba.conf")
        rules.write_text("host all guarded 127.0.0.1/32 scram-sha-256\n" + rules.read_text())
        for name in ["server.crt", "server.key"]:
            shutil.chown(shutil.copy(certificates / name, f"{folder}/data"), user or os.geteuid())
        run("pg_ctl", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F -c ssl=on -c wal_level=logical", "start")
        yield port
        run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(scope="session")
def mariadb_port(certificates):
    with tempfile.TemporaryDirectory() as folder:
        port = free_port()
        data = ["--no-defaults", f"--datadir={folder}", f"--user={getuser()}", "--innodb-log-file-size=16M"]
        data += ["--innodb-flush-log-at-trx-commit=0", "--innodb-flush-method=nosync", "--debug-no-sync"]
        accounts = ["--auth-root-authentication-method=normal", "--skip-test-db"]
        subprocess.run(["mariadb-install-db", *data, *accounts], check=True, stdout=subprocess.DEVNULL)
        place = [f"--socket={folder}/socket", "--bind-address=127.0.0.1", f"--port={port}"]
        tls = [f"--ssl-cert={certificates}/server.crt", f"--ssl-key={certificates}/server.key"]
        program = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
        server = subprocess.Popen([program, *data, *place, *tls], stderr=subprocess.DEVNULL)
        wait_until(Path(folder, "socket").exists)
        yield port
        server.kill()
        server.wait()


@pytest.fixture
def mysql(request):
    """MariaDB, or else the MySQL on loopback whose port FLOWSEAL_MYSQL_PORT names."""
    from servers.databases import MySql

    return MySql(int(os.environ.get("FLOWSEAL_MYSQL_PORT") or request.getfixturevalue("mariadb_port")))


@pytest.fixture
def postgres(postgres_port):
    from servers.databases import Postgres

    return Postgres(postgres_port)


def started(server):
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="session")
def clickhouse(tmp_path_factory):
    from servers.databases import ClickHouse

    yield from started(ClickHouse(tmp_path_factory.mktemp("clickhouse")))


@pytest.fixture(scope="session")
def current_clickhouse(tmp_path_factory):
    from servers.databases import Current

    yield from started(Current(tmp_path_factory.mktemp("current")))


@pytest.fixture(params=["postgres", "clickhouse", "mysql"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["duckdb", "clickhouse", "postgres"])
def engine(request, flowseal):
    from engines import ClickHouse, DuckDB, PostgreSQL

    if request.param == "postgres":
        yield PostgreSQL(request.getfixturevalue("postgres_port"))
    elif request.param == "clickhouse":
        made = ClickHouse()
        yield made
        made.session.close()
    else:
        yield DuckDB()


@pytest.fixture
def background(flowseal):
    """Starts the binary, and kills what is left of it after the test."""
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen([BINARY, *map(str, arguments)], text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
