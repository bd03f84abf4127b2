import http.client
import http.server
import itertools
import os
import ssl
import subprocess
import threading
from pathlib import Path

import pytest
from conftest import free_port, wait_until

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "flowseal")
USER = "tester"
SECRET = "a-secret-of-the-tests"


@pytest.fixture(scope="session")
def minio_port(tmp_path_factory):
    program = CACHE / "minio/bin/minio"
    if not program.exists():
        pytest.skip("tests/run installs MinIO where there is micromamba")
    folder = tmp_path_factory.mktemp("minio")
    port = free_port()
    settings = {"MINIO_ROOT_USER": USER, "MINIO_ROOT_PASSWORD": SECRET, "MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    command = [program, "server", "--quiet", "--address", f"127.0.0.1:{port}", folder / "data"]
    server = subprocess.Popen(command, env=settings | {"HOME": str(folder)}, stdout=subprocess.DEVNULL)

    def is_ready():
        connection = http.client.HTTPConnection("127.0.0.1", port)
        try:
            connection.request("GET", "/minio/health/cluster")
            return connection.getresponse().status == 200
        except OSError:
            return False
        finally:
            connection.close()

    try:
        wait_until(is_ready)
        yield port
    finally:
        server.kill()
        server.wait()


class Relay(http.server.BaseHTTPRequestHandler):
    """Hands each request to the server, after the bucket's `meddle` has seen it."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        bucket = self.server.bucket
        with bucket.lock:
            own = bucket.meddle(self)
        if own:
            status, body, headers = own
        else:
            connection = http.client.HTTPConnection("127.0.0.1", bucket.port)
            connection.request(self.command, self.path, headers=dict(self.headers))
            reply = connection.getresponse()
            status, body, headers = reply.status, reply.read(), reply.headers
            connection.close()
        if "Range" in self.headers:
            bucket.fetched.append(len(body))
        self.send_response_only(status)
        for name, value in headers.items():
            if name.lower() not in ("transfer-encoding", "content-length") or self.command == "HEAD":
                self.send_header(name, value)
        if self.command != "HEAD":
            self.send_header("Content-Length", len(body))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_GET


class Bucket:
    numbers = itertools.count()

    def __init__(self, port):
        from pyarrow.fs import S3FileSystem

        self.port = port
        self.name = f"bucket-{next(self.numbers)}"
        self.url = f"s3://{self.name}"
        place = {"endpoint_override": f"127.0.0.1:{port}", "scheme": "http", "region": "us-east-1"}
        self.files = S3FileSystem(access_key=USER, secret_key=SECRET, allow_bucket_creation=True, **place)
        self.files.create_dir(self.name)
        self.lock = threading.Lock()
        # It may answer a request itself, with a status, a body and headers.
        self.meddle = lambda request: None
        # The bytes of each reply to a request for a range.
        self.fetched = []

    def put(self, key, content):
        with self.files.open_output_stream(f"{self.name}/{key}", compression=None) as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
        return f"{self.url}/{key}"

    def copy(self, folder, prefix):
        for file in Path(folder).rglob("*"):
            if file.is_file():
                self.put(f"{prefix}/{file.relative_to(folder)}", file.read_bytes())
        return f"{self.url}/{prefix}"


@pytest.fixture
def bucket(minio_port, flowseal, monkeypatch, request):
    """A new bucket, which flowseal reaches through a relay on loopback. Its parameter is the relay's scheme."""
    relay = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Relay)
    relay.bucket = Bucket(minio_port)
    relay.handle_error = lambda *_: None
    scheme = getattr(request, "param", "http")
    if scheme == "https":
        certificates = request.getfixturevalue("certificates")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificates / "server.crt", certificates / "server.key")
        relay.socket = context.wrap_socket(relay.socket, server_side=True)
    threading.Thread(target=relay.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{scheme}://127.0.0.1:{relay.server_port}")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", USER)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield relay.bucket
    relay.shutdown()
    relay.server_close()
