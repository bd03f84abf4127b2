"""A file for each section of format 2, each of the first half of a stream. The binary under test adds the second.

    PYTHONPATH=tests python tests/release/test_format_2.py

makes the files that are missing, and leaves the others as they are.
"""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import duckdb
import pytest
from conftest import BINARY, ROOT, private_copy

FIXTURES = ROOT / "tests/fixtures/2"
TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t GROUP BY k"
SEALS = {
    "twin": ("SELECT k, SUM(late) AS total FROM t GROUP BY k", ""),
    "top": (
        "SELECT k, AVG(v) AS mean, MIN(name) AS first FROM t GROUP BY k ORDER BY mean DESC, k LIMIT 3",
        "--repair 2",
    ),
    "rollup": ("SELECT k, name, COUNT(DISTINCT v) AS kinds FROM t GROUP BY ROLLUP (k, name) HAVING COUNT(*) > 1", ""),
    "quantile": ("SELECT quantile_disc(s, 0.95) AS q FROM (SELECT k, SUM(v) AS s FROM t GROUP BY k) AS sums", ""),
    "joined": ("SELECT owner, SUM(v) AS total FROM t LEFT JOIN o USING (k) GROUP BY owner", "--table o=o.csv"),
    "wide": ("SELECT k, SUM(big) AS total FROM t GROUP BY k", "--wide --every 1h"),
    "floats": ("SELECT k, SUM(CAST(v AS DOUBLE) / 7) AS total FROM t GROUP BY k", "--float-bits 30"),
    "rows": ("SELECT k, name, v FROM t WHERE k = 1", "--repair 3 --id v"),
    "functions": (
        "SELECT strftime(ts + INTERVAL '1 month', '%Y-%m %H') AS hour,"
        " regexp_replace(substr(name, 2), '[12]', 'x') AS rest,"
        " length(name || 'ß') AS size, round(v / 4) AS quarter, COUNT(*) AS n FROM t GROUP BY ALL",
        "--dialect duckdb",
    ),
}
SKETCHES = {
    "summaries": "--width 16 --with ranges,changes,distinct,rarity,similarity,quantiles,frequent,sample,norms,shape",
    "window": "--width 16 --window 1d",
}
AUDIT = ["audit", "audited.seal", "--exec", "cat >/dev/null; cat result.csv", "--once", "--state", "state.audit"]


def run(*arguments, status=0):
    environment = os.environ | {"FLOWSEAL_KEY": private_copy(FIXTURES / "key")}
    done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, text=True, env=environment)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def write_halves():
    Path("o.csv").write_text("k,owner\n1,ann\n2,bob\n3,ann\n")
    for half, rows in enumerate([range(60), range(60, 120)]):
        lines = [
            f"2026-01-01 {n // 20:02}:00:00,{n % 7},n{n % 5},{3 * n + 1},{n << 56},{n}{'.5' * half}\n" for n in rows
        ]
        Path(f"{half}.csv").write_text("ts,k,name,v,big,late\n" + "".join(lines))


def seal(name, half, output):
    sql, options = SEALS[name]
    run("seal", f"{half}.csv", "-q", sql, *options.split(), "-o", output)
    return sql


def sketch(name, half, output):
    duckdb.execute(f"COPY (SELECT ts, k, name, v FROM '{half}.csv') TO 'rows.csv'")
    run("sketch", "rows.csv", "--by", "k", "--weight", "v", *SKETCHES[name].split(), "-o", output)


@pytest.fixture(autouse=True)
def halves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_halves()
    database = duckdb.connect()
    database.execute("CREATE TABLE t AS FROM read_csv(['0.csv', '1.csv'], types = {late: 'DECIMAL(9, 1)'})")
    return database.execute("CREATE TABLE o AS FROM 'o.csv'")


def test_every_file_has_format_2():
    assert {path.read_bytes()[8:10] for path in FIXTURES.glob("*.*")} == {b"\2\0"}


@pytest.mark.parametrize("name", SEALS)
def test_a_seal_merges_and_verifies(halves, name):
    sql = seal(name, 1, "second.seal")
    run("merge", FIXTURES / f"{name}.seal", "second.seal", "-o", "whole.seal")
    base = run("inspect", "whole.seal", "--server-query").stdout
    halves.execute(f"COPY ({base}) TO 'witness.csv'; COPY ({sql}) TO 'result.csv'")
    run("verify", "whole.seal", "result.csv", "--witness", "witness.csv")
    run("verify", "second.seal", "result.csv", "--witness", "witness.csv", status=1)


@pytest.mark.parametrize("version", ["2", "3"])
@pytest.mark.parametrize("name", SKETCHES)
def test_a_sketch_merges_and_answers(halves, name, version):
    sketch(name, 1, "second.sketch")
    run("merge", FIXTURES.with_name(version) / f"{name}.sketch", "second.sketch", "-o", "whole.sketch")
    for key, total in halves.execute("SELECT k, SUM(v) FROM t GROUP BY k").fetchall():
        [row] = json.loads(run("ask", "whole.sketch", "count", key, "--format", "json").stdout)["rows"]
        assert row["lower"] <= total <= row["upper"] <= 2.5 * total


def test_norms_are_held_against_those_of_a_sketch_without_buckets(halves):
    def l1(*question):
        rows = json.loads(run("ask", *question, "--format", "json").stdout)["rows"]
        return next(row for row in rows if row["key"]["norm"] == "L1")

    sketch("summaries", 1, "second.sketch")
    run("merge", FIXTURES / "summaries.sketch", "second.sketch", "-o", "whole.sketch")
    by_key = "SELECT SUM(v) AS total, SUM(CASE WHEN v > 180 THEN v ELSE -v END) AS change FROM t GROUP BY k"
    [(total, distance)] = halves.execute(f"SELECT SUM(total), SUM(abs(change)) FROM ({by_key})").fetchall()
    merged = l1("whole.sketch", "norms")
    assert total / 8 < merged["lower"] <= total <= merged["upper"] < 8 * total
    apart = l1("second.sketch", "norms", FIXTURES / "summaries.sketch")
    assert distance / 8 < apart["lower"] <= distance <= apart["upper"] < 8 * distance


def test_a_topics_seal_keeps_its_offsets(halves):
    halves.execute(f"DELETE FROM t WHERE v > 180; COPY ({TOTALS}) TO 'result.csv'")
    run("verify", FIXTURES / "topic.seal", "result.csv")
    assert "offsets" in run("merge", FIXTURES / "topic.seal", FIXTURES / "topic-again.seal", "-o", "s", status=2).stderr


def test_a_topics_seal_keeps_its_losses():
    Path("result.csv").write_text("k,n,total\n")
    assert "1 record" in run("verify", FIXTURES / "topic-with-a-loss.seal", "result.csv", status=2).stderr


@pytest.mark.parametrize("version", ["2", "3"])
def test_an_audit_remembers_its_tries(version):
    for name in ["audited.seal", "state.audit"]:
        shutil.copy(FIXTURES.with_name(version) / name, name)
    duckdb.execute(f"COPY (WITH t AS (FROM '0.csv') {TOTALS}) TO 'result.csv'")
    [line] = map(json.loads, run(*AUDIT).stdout.splitlines())
    assert (line["state"], line["tries"]) == ("verified", 2)


def make_topic():
    from streams.broker import Broker

    broker = Broker(Path.cwd())
    try:
        broker.start()
        topic = broker.topic(2)
        topic.send(json.dumps({"k": n % 7, "v": 3 * n + 1}) for n in range(60))
        for name in ["topic.seal", "topic-again.seal"]:
            run("seal", topic.url, "--until", "end", "-q", TOTALS, "-o", name)
        topic.send(["no record"])
        run("seal", topic.url, "--until", "end", "--skip-bad", "-q", TOTALS, "-o", "topic-with-a-loss.seal")
    finally:
        broker.stop()


if __name__ == "__main__":
    FIXTURES.mkdir(exist_ok=True)
    if not (FIXTURES / "key").exists():
        subprocess.run([BINARY, "keygen", "-o", FIXTURES / "key"], check=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_halves()
        for name in SEALS:
            seal(name, 0, f"{name}.seal")
        for name in SKETCHES:
            sketch(name, 0, f"{name}.sketch")
        run("seal", "-q", TOTALS, "--every", "1d", "0.csv", "-o", "audited.seal")
        Path("result.csv").write_text("k,n,total\n0,1,1\n")
        run(*AUDIT, status=1)
        make_topic()
        for made in [*Path().glob("*.seal"), *Path().glob("*.sketch"), Path("state.audit")]:
            if not (FIXTURES / made.name).exists():
                shutil.copy(made, FIXTURES)
