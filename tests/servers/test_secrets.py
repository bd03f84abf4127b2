"""No password leaves the machine in clear, and no key is used that other users have access to."""

import base64
import os
import shutil
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

import pytest
from conftest import BINARY, free_port
from namespaces import inside, namespace
from servers.mocks import message, mysql_greeting, mysql_packet, scripted

REMOTE = "192.0.2.1"
SEAL = ["seal", "-", "-o", "seal", "-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k"]
NOBODY = 65534


@pytest.fixture
def apart(flowseal):
    """Runs the test in a namespace of its own, in which REMOTE is the one address that is not loopback."""
    flowseal(*SEAL, input="k\na\n")
    with namespace(REMOTE) as name, inside(name):
        yield


@pytest.fixture
def remote_certificate(flowseal, certificates):
    """Makes remote.crt and remote.key for REMOTE."""
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=remote"
        f" -keyout remote.key -out remote.crt -CA {certificates}/ca.crt -CAkey {certificates}/ca.key"
        f" -addext subjectAltName=IP:{REMOTE} -addext basicConstraints=CA:false"
    )
    subprocess.run(command.split(), check=True, capture_output=True)
    return f"{certificates}/ca.crt"


def postgres_login(heard, *, has_tls=False, wants_password=True):
    """A server that asks for the password as plain text, and then turns everyone away."""

    def script(connection):
        if len(connection.recv(4096)) == 8:
            connection.sendall(b"S" if has_tls else b"N")
            if has_tls:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain("remote.crt", "remote.key")
                connection = context.wrap_socket(connection, server_side=True)
            connection.recv(4096)
        if wants_password:
            connection.sendall(message(b"R", b"\0\0\0\3"))
            heard.append(connection.recv(4096))
        connection.sendall(message(b"E", b"SFATAL\0C28000\0Mpast the login\0\0"))

    return script


@pytest.mark.parametrize(
    ("url", "variables", "is_sent"),
    [
        ("ann:s3cret@{}/db", {}, False),
        ("ann:s3cret@{}/db?sslmode=prefer", {}, False),
        ("ann:s3cret@{}/db?sslmode=allow", {}, False),
        ("ann@{}/db", {"PGPASSWORD": "s3cret"}, False),
        ("ann@{}/db", {"PGPASSFILE": "passwords"}, False),
        ("ann:s3cret@{}/db", {"PGSSLMODE": "disable"}, False),
        ("ann:s3cret@localhost/db?host=" + REMOTE + "&port={port}", {}, False),
        ("ann:s3cret@{}/db?sslmode=disable", {}, True),
    ],
)
def test_postgres_gets_a_password_in_clear_only_if_the_url_says_so(flowseal, apart, url, variables, is_sent):
    Path("passwords").write_text("*:*:*:*:s3cret\n")
    Path("passwords").chmod(0o600)
    heard = []
    with scripted(postgres_login(heard), REMOTE) as port:
        url = "postgres://" + url.format(f"{REMOTE}:{port}", port=port)
        said = flowseal("verify", "seal", url, status=2, env=os.environ | variables).stderr
    assert (b"s3cret" in b"".join(heard)) == is_sent
    assert ("past the login" if is_sent else "?sslmode=disable") in said and "s3cret" not in said


@pytest.mark.parametrize(
    ("url", "options", "is_sent"),
    [
        ("ann:s3cret@{}/db", "", False),
        ("ann:s3cret@{}/db?sslmode=prefer", "", False),
        ("ann@{}/db", "password = s3cret\nssl-mode = DISABLED", False),
        ("ann@{}/db?sslmode=disable", "password = s3cret\nhost = elsewhere", False),
        ("ann@{}/db?sslmode=disable", "password = s3cret\nuser = bob", False),
        ("ann@{}/db?sslmode=disable", "password = s3cret", True),
    ],
)
def test_mysql_gets_a_password_in_clear_only_if_the_url_says_so(flowseal, apart, tmp_path, url, options, is_sent):
    heard = []

    def script(connection):
        connection.sendall(mysql_greeting())
        heard.append(connection.recv(4096))
        connection.sendall(mysql_packet(2, b"\xfemysql_clear_password\0"))
        heard.append(connection.recv(4096))
        connection.sendall(mysql_packet(4, b"\xff\x15\x04#28000denied"))

    Path(".my.cnf").write_text(f"[client]\n{options}\n")
    Path(".my.cnf").chmod(0o600)
    with scripted(script, REMOTE) as port:
        url = "mysql://" + url.format(f"{REMOTE}:{port}")
        said = flowseal("verify", "seal", url, status=2, env=os.environ | {"HOME": str(tmp_path)}).stderr
    has_proof = b"ann\0\0" not in heard[0]
    assert has_proof == is_sent and (b"s3cret" in heard[1]) == is_sent
    assert ("denied" if "disable" in url else "in clear") in said and "s3cret" not in said


def test_postgres_needs_no_flag_with_tls_or_without_a_password(flowseal, remote_certificate, apart):
    heard = []
    for script in [postgres_login(heard, has_tls=True), postgres_login(heard, wants_password=False)]:
        with scripted(script, REMOTE) as port:
            url = f"postgres://ann:s3cret@{REMOTE}:{port}/db?sslrootcert={remote_certificate}"
            assert "past the login" in flowseal("verify", "seal", url, status=2).stderr
    assert heard == [message(b"p", b"s3cret\0")]


@pytest.mark.parametrize(
    ("url", "password", "sent"),
    [
        ("clickhouse://ann:s3cret@{}", None, None),
        ("clickhouse://ann@{}", "s3cret", None),
        ("clickhouse://ann@{}?sslrootcert=system", "s3cret", None),
        ("clickhouse://ann@{}?secure=false", "s3cret", b"ann:s3cret"),
        ("clickhouse://ann@{}", "", b"ann:"),
    ],
)
def test_clickhouse_gets_a_password_in_clear_only_if_the_url_says_so(flowseal, apart, url, password, sent):
    heard = []

    def script(connection):
        heard.append(connection.recv(4096))
        connection.sendall(b"HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n")

    variables = {} if password is None else {"CLICKHOUSE_PASSWORD": password}
    with scripted(script, REMOTE) as port:
        said = flowseal("verify", "seal", url.format(f"{REMOTE}:{port}"), status=2, env=os.environ | variables).stderr
    if sent:
        assert base64.b64encode(sent) in heard[0]
    else:
        assert heard == [] and "clickhouses://" in said and "?secure=false" in said and "s3cret" not in said


@pytest.mark.parametrize(
    ("url", "is_refused"),
    [
        (f"http://ann@{REMOTE}:8081", True),
        (f"http://ann:s3cret@{REMOTE}:8081", True),
        (f"http://ann@{REMOTE}:8081?secure=false", False),
        (f"https://ann@{REMOTE}:8081", False),
        (f"http://{REMOTE}:8081", False),
        ("http://ann@[::1]:8081", False),
    ],
)
def test_a_registry_in_clear_is_refused_before_the_topic_is_read(flowseal, apart, monkeypatch, url, is_refused):
    monkeypatch.setenv("SCHEMA_REGISTRY_PASSWORD", "s3cret")
    # The property is the next thing to be looked at.
    said = flowseal("export", "kafka://127.0.0.1/t", "--registry", url, "-X", "unheard.of=1", status=2).stderr
    assert ("?secure=false" if is_refused else "unheard.of") in said and "s3cret" not in said


@pytest.mark.parametrize("variables", [{"NATS_USER": "ann", "NATS_PASSWORD": "s3cret"}, {"NATS_TOKEN": "s3cret"}])
def test_nats_gets_a_secret_in_clear_only_if_the_url_says_so(flowseal, apart, variables):
    heard = []

    def script(connection):
        connection.sendall(b'INFO {"version": "2.10.0", "auth_required": true, "max_payload": 1000}\r\n')
        heard.append(connection.recv(4096))
        connection.sendall(b"-ERR 'Authorization Violation'\r\n")
        connection.shutdown(socket.SHUT_WR)

    def connect(url):
        command = ["monitor", "coordinator", "--sites", "a", "--threshold", 1, "--nats", url]
        return flowseal(*command, status=2, env=os.environ | variables).stderr

    with scripted(script, REMOTE) as port:
        assert "?secure=false" in connect(f"nats://{REMOTE}:{port}")
        assert b"s3cret" not in b"".join(heard)
        assert "authorization" in connect(f"nats://{REMOTE}:{port}?secure=false")
        assert b"s3cret" in heard[-1]


def test_a_nats_server_with_tls_needs_no_flag(flowseal, remote_certificate, apart, background):
    port = free_port()
    server = f"nats-server -a {REMOTE} -p {port} --auth s3cret --tls --tlscert remote.crt --tlskey remote.key"
    variables = os.environ | {"NATS_TOKEN": "s3cret", "SSL_CERT_FILE": remote_certificate}
    with subprocess.Popen(server.split(), stderr=subprocess.PIPE, text=True) as nats:
        try:
            next(line for line in nats.stderr if "Server is ready" in line)
            command = ["monitor", "coordinator", "--sites", "a", "--threshold", 1, "--nats", f"{REMOTE}:{port}"]
            assert background(*command, stderr=subprocess.PIPE, env=variables).stderr.readline().startswith("ready")
        finally:
            nats.kill()


@pytest.mark.parametrize(
    ("owner", "mode", "status"),
    [
        *[(0, mode, 0) for mode in [0o600, 0o400, 0o640, 0o440]],
        *[(0, mode, 2) for mode in [0o644, 0o660, 0o650, 0o602]],
        *[(NOBODY, mode, 0) for mode in [0o600, 0o400]],
        *[(NOBODY, mode, 2) for mode in [0o640, 0o620, 0o604, 0o666]],
    ],
)
def test_a_keys_mode_follows_libpqs_rule(flowseal, owner, mode, status):
    if os.geteuid() == 0:
        os.chown("key", owner, -1)
    elif owner == 0:
        pytest.skip("a file of root's needs root")
    os.chmod("key", mode)
    said = flowseal(*SEAL, input="k\na\n", status=status).stderr
    assert (f"chmod 600 {Path('key').resolve()}" in said) == (status == 2)


def test_the_chmod_that_is_named_can_be_pasted(flowseal):
    name = "ann's key; ls"
    shutil.copy("key", name)
    os.chmod(name, 0o644)
    os.symlink(name, "link")
    flowseal(*SEAL, "--key", "link", input="k\na\n", status=2)
    said = flowseal(*SEAL, "--key", name, input="k\na\n", status=2).stderr
    subprocess.run(said.split("`")[1], shell=True, check=True)
    flowseal(*SEAL, "--key", "link", input="k\na\n")


def test_a_key_may_come_through_a_pipe_or_a_file_without_a_name(flowseal):
    flowseal(*SEAL, input="k\na\n")
    flowseal("inspect", "seal", "--key", "/dev/stdin", input=Path("key").read_text())
    script = (
        '"$0" inspect seal --key <(cat key) && mkfifo -m 644 fifo && { cat key > fifo & "$0" inspect seal --key fifo; }'
    )
    subprocess.run(["bash", "-c", script, BINARY], check=True, capture_output=True)
    with tempfile.TemporaryFile() as nameless:
        os.write(nameless.fileno(), Path("key").read_bytes())
        os.fchmod(nameless.fileno(), 0o644)
        flowseal("inspect", "seal", "--key", "/dev/stdin", stdin=nameless)


def test_other_files_with_secrets_follow_the_same_rule(flowseal):
    flowseal("poll", "enroll", 1, "-o", "fleet")
    flowseal(*SEAL, input="k\na\n")
    Path("secret").write_text("*:*:*:*:s3cret\n")
    for path in ["fleet/0.key", "secret"]:
        os.chmod(path, 0o644)
    with scripted(lambda connection: connection.close()) as port:
        nats = ["--nats", f"127.0.0.1:{port}"]
        coordinator = ["monitor", "coordinator", "--sites", "a", "--threshold", 1, *nats]
        for command, path in [
            (["poll", "serve", "--identity", "fleet/0.key", "--value", 1, *nats], "fleet/0.key"),
            ([*coordinator, "--creds", "secret"], "secret"),
            ([*coordinator, "--tls-cert", "secret", "--tls-key", "secret"], "secret"),
            (["export", f"kafka://127.0.0.1:{port}/t", "-X", "ssl.key.location=secret"], "secret"),
            (["verify", "seal", f"postgres://127.0.0.1:{port}/db"], "secret"),
        ]:
            assert f"chmod 600 {path}" in flowseal(*command, status=2, env=os.environ | {"PGPASSFILE": "secret"}).stderr
