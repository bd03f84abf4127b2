"""S3, on a real server. A relay before it counts the requests, and meddles with some."""

import gzip
import io
import json
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lakes import assert_rows, refusal
from lakes.conftest import SECRET

TOTAL = "SELECT SUM(id) AS total FROM t"


def parquet(table, **options):
    written = io.BytesIO()
    pq.write_table(table, written, **options)
    return written.getvalue()


def wide(rows, seed=0):
    """Eight columns that do not compress."""
    noise = random.Random(seed)
    columns = {"id": pa.array(range(rows))}
    for number in range(7):
        columns[f"c{number}"] = pa.Array.from_buffers(pa.int64(), rows, [None, pa.py_buffer(noise.randbytes(8 * rows))])
    return pa.table(columns)


def sealed_alike(flowseal, url, content, query):
    Path("local").write_bytes(content)
    flowseal("seal", url, "-q", query, "-o", "remote.seal")
    flowseal("seal", "local", "-q", query, "-o", "local.seal")
    flowseal("diff", "remote.seal", "local.seal")


@pytest.mark.parametrize("packed", [False, True])
def test_text_of_many_blocks_is_fetched_once(flowseal, bucket, packed):
    content = b"id,note\n" + b"".join(b"%d,%s\n" % (row, b"x" * 500) for row in range(30_000))
    content = gzip.compress(content, 0) if packed else content
    sealed_alike(flowseal, bucket.put("t", content), content, TOTAL)
    assert sum(bucket.fetched) == len(content) and len(bucket.fetched) <= 6


def test_a_prefix_is_a_schema_of_tables(flowseal, bucket):
    Path("copy").mkdir()
    for name in ["file", "parts", "odd"]:
        Path(f"copy/{name}.csv").write_text("id\n1\n2\n")
    for key, ids in [("file.parquet", [1, 2]), ("parts/a", [1]), ("parts/b", [2]), ("odd/a", [1]), ("lost/a", [1])]:
        bucket.put(f"shop/{key}", parquet(pa.table({"id": ids})))
    bucket.put("shop/_SUCCESS", "")
    for prefix in ["shop", "shop/"]:
        said = flowseal("diff", f"{bucket.url}/{prefix}", "copy", "--tables", "*", "--format", "json", status=1)
        verdicts = {table["name"]: table["verdict"] for table in json.loads(said.stdout)["tables"]}
        assert verdicts == {"file": "same", "parts": "same", "odd": "different", "lost": "missing"}


def test_parquet_is_fetched_by_column(flowseal, bucket):
    content = parquet(wide(200_000), row_group_size=50_000, use_dictionary=False, data_page_size=4096)
    url = bucket.put("t.parquet", content)
    sealed_alike(flowseal, url, content, "SELECT SUM(id) AS total, COUNT(c3) AS n FROM t")
    assert sum(bucket.fetched) < 0.3 * len(content) and len(bucket.fetched) <= 2 + 2 * 4


def test_long_and_nested_columns_of_parquet(flowseal, bucket):
    noise = random.Random(1)
    texts = [noise.randbytes(1500).hex() for _ in range(3000)]
    table = pa.table({"id": range(3000), "text": texts, "pair": [{"a": text, "b": [1, 2]} for text in texts]})
    assert_rows(flowseal, bucket.put("t.parquet", parquet(table, compression="none", write_batch_size=64)), table)


@pytest.mark.parametrize("at", [1, 2, 3])
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_an_object_that_changes_is_an_error(flowseal, bucket, format, at):
    def version(seed):
        if format == "csv":
            return b"id\n" + b"%d\n" % seed * 600_000
        return parquet(wide(20_000, seed), use_dictionary=False, compression="none")

    def replace(request):
        requests.append(request)
        if len(requests) == at + 1:
            bucket.put("t", version(2))

    requests = []
    url = bucket.put("t", version(1))
    bucket.meddle = replace
    assert "changed it while it was being read" in refusal(flowseal, url)


def test_a_server_that_ignores_the_condition_is_caught(flowseal, bucket):
    def serve_another(request):
        if request.command == "GET":
            return 206, b"id\n2\n", {"Content-Range": "bytes 0-4/5", "ETag": '"another"'}

    url = bucket.put("t.csv", "id\n1\n")
    bucket.meddle = serve_another
    assert "changed it while it was being read" in refusal(flowseal, url)


def test_a_busy_server_is_asked_again(flowseal, bucket):
    failures = [(503, b"<Error><Code>SlowDown</Code></Error>", {}), (500, b"", {})]
    url = bucket.put("t.csv", "id\n1\n")
    bucket.meddle = lambda request: failures.pop() if failures and request.command == "GET" else None
    assert_rows(flowseal, url, {"id": [1]})
    assert not failures


def test_failures_name_the_cause_and_no_secret(flowseal, bucket, monkeypatch):
    url = bucket.put("p/t.csv", "id\n1\n")
    assert "no such object" in refusal(flowseal, bucket.url + "/absent.csv")
    assert "NoSuchBucket" in refusal(flowseal, "s3://absent-bucket/t.csv")
    for spelt in [f"s3://tester:{SECRET}@{bucket.name}/t", f"s3://tester:a/{SECRET}@b/t", f"{url}?secret_key={SECRET}"]:
        said = refusal(flowseal, spelt)
        assert "AWS_SECRET_ACCESS_KEY" in said and SECRET not in said

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another-secret")
    said = refusal(flowseal, url)
    assert "SignatureDoesNotMatch" in said and "another-secret" not in said

    # AWS repeats the request that it refuses.
    monkeypatch.setenv("AWS_SESSION_TOKEN", "the-session-token")
    echo = "<Error><Code>InvalidToken</Code><Message>Bad.</Message><Token-0>{}</Token-0></Error>".format
    bucket.meddle = lambda request: (403, echo(request.headers["x-amz-security-token"]).encode(), {})
    said = refusal(flowseal, url)
    assert "InvalidToken" in said and "the-session-token" not in said

    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "there are no credentials" in refusal(flowseal, url)


@pytest.mark.parametrize("bucket", ["https"], indirect=True)
def test_a_servers_certificate_is_checked(flowseal, bucket, certificates, monkeypatch):
    url = bucket.put("t.csv", "id\n1\n")
    assert "certificate" in refusal(flowseal, url)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "ca.crt"))
    assert_rows(flowseal, url, {"id": [1]})


def test_keys_are_taken_as_written(flowseal, bucket):
    for number, key in enumerate(["a b.csv", "a%20b.csv", "ann@x.csv", "é+#.csv"]):
        assert_rows(flowseal, bucket.put(f"p/{key}", f"id\n{number}\n"), {"id": [number]})
    bucket.files.create_dir(f"{bucket.name}/p/empty")
    for url in [bucket.url, bucket.url + "/p", bucket.url.replace("s3:", "s3a:") + "/p/"]:
        assert_rows(flowseal, url, {"id": [0, 1, 2, 3]})
