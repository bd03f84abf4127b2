"""Debezium's own engine on a real PostgreSQL, killed once, and its log against that server's tables."""

import contextlib
import json
import os
import subprocess
from pathlib import Path

import pytest
from conftest import wait_until
from replicas.clusters import running

JARS = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "flowseal/debezium")
TABLES = """
    CREATE TABLE orders (id int PRIMARY KEY, k text, price numeric(10, 2), free numeric, x float8, day date,
        local timestamp, coarse timestamp(3), zoned timestamptz, hour time, uid uuid, yes boolean, note text);
    ALTER TABLE orders REPLICA IDENTITY FULL, ALTER note SET STORAGE EXTERNAL;
    CREATE TABLE keyed (id int PRIMARY KEY, k text NOT NULL, v int);
    CREATE TABLE emptied (id int PRIMARY KEY);
    CREATE FUNCTION orders_from(first int, last int) RETURNS SETOF orders LANGUAGE sql AS $$
        SELECT n, 'k' || n % 3, n * 1.01 - 9, round(n / 7.0, n % 4), n / 7.0, DATE '1969-12-25' + n, at, at, at,
            at::time, md5(n::text)::uuid, nullif(n % 3, 2) = 1, repeat(md5(n::text), n % 2 * 100)
        FROM generate_series(first, last) n,
            LATERAL (SELECT TIMESTAMP '2026-01-01' + n * INTERVAL '1.000501 s' AS at) own
    $$;
    INSERT INTO orders SELECT * FROM orders_from(1, 20);
    CREATE TABLE spans (id serial PRIMARY KEY, span interval);
    CREATE FUNCTION add_spans() RETURNS void LANGUAGE sql AS $$
        INSERT INTO spans (span) SELECT make_interval(months => m, days => d, secs => s)
        FROM unnest('{-14, -1, 0, 1, 12, 26}'::int[]) m, unnest('{-1, 0, 1, 3}'::int[]) d,
            unnest('{-3661.5, -0.25, 0, 0.000001, 60, 360000.78}'::float8[]) s
    $$;
    SELECT add_spans();
    INSERT INTO keyed VALUES (1, 'a', 5), (2, 'b', 7);
    INSERT INTO emptied VALUES (1);
"""
BEFORE_KILL = """
    COPY orders (id, k) FROM STDIN (FORMAT csv);\n101,c\n102,c\n103,c\n\\.
    UPDATE orders SET price = -price WHERE id % 4 = 1;
    UPDATE orders SET id = id + 200 WHERE id IN (3, 4);
    DELETE FROM orders WHERE id % 5 = 0;
    UPDATE keyed SET v = 9 WHERE id = 2; INSERT INTO keyed VALUES (3, 'c', 1); DELETE FROM keyed WHERE id = 1;
    SELECT add_spans();
    TRUNCATE emptied; INSERT INTO emptied VALUES (2);
    SELECT pg_logical_emit_message(true, 'prefix', 'content');
"""


@pytest.fixture(scope="module")
def server():
    if not any(JARS.glob("debezium-embedded-*.jar")):
        pytest.skip("tests/run fetches Debezium")
    with running() as cluster:
        # Debezium refuses the cluster's odd style of dates, and would lose the digits that it leaves off floats.
        cluster.sql("ALTER DATABASE postgres SET datestyle = ISO; ALTER DATABASE postgres SET extra_float_digits = 1")
        cluster.sql(TABLES)
        yield cluster


@pytest.fixture(scope="module")
def log(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("debezium")
    (folder / "properties").write_text(f"""
        name=test
        connector.class=io.debezium.connector.postgresql.PostgresConnector
        database.hostname=127.0.0.1
        database.port={server.port}
        database.user=test
        database.dbname=postgres
        plugin.name=pgoutput
        topic.prefix=test
        skipped.operations=none
        interval.handling.mode=string
        provide.transaction.metadata=true
        poll.interval.ms=20
        offset.storage.file.filename={folder}/offsets
        offset.flush.interval.ms=0
        slot.retry.delay.ms=200
    """)
    path = folder / "log.json"

    @contextlib.contextmanager
    def engine():
        command = [
            "java",
            "-Dfile.encoding=UTF-8",
            "-cp",
            f"{JARS}/*",
            Path(__file__).parent / "Engine.java",
            "properties",
        ]
        with path.open("a") as out, subprocess.Popen(command, cwd=folder, stdout=out) as child:

            def catch_up(number):
                server.sql(f"INSERT INTO emptied VALUES ({number})")
                wait_until(lambda: child.poll() is not None or has_ended_after(f'"after":{{"id":{number}}}'))
                assert child.poll() is None

            try:
                yield catch_up
            finally:
                child.kill()

    def has_ended_after(text):
        _, found, rest = path.read_text().rpartition(text)
        return found and '"status":"END"' in rest and rest.endswith("\n")

    (folder / "stores").touch()
    with engine() as catch_up:
        wait_until(lambda: '"snapshot":"last"' in path.read_text())
        catch_up(1001)
        (folder / "stores").unlink()
        # The transaction that began first commits last, so the LSNs fall.
        with subprocess.Popen(server.psql(), stdin=-1, stdout=-1, text=True) as slow:
            print(
                "BEGIN; INSERT INTO orders SELECT * FROM orders_from(51, 54) RETURNING 1;", file=slow.stdin, flush=True
            )
            slow.stdout.readline()
            server.sql(BEFORE_KILL)
            slow.communicate("COMMIT;")
        catch_up(1002)
    with engine() as catch_up:
        server.sql("UPDATE orders SET k = NULL WHERE id = 7")
        catch_up(1003)
    return path


def test_the_log_has_what_the_other_tests_take_for_granted(log):
    payloads = [own["payload"] for own in map(json.loads, log.read_text().splitlines()) if own]
    changes = [(own["op"], own["source"]["lsn"], json.dumps(own["after"])) for own in payloads if own.get("op") == "c"]
    assert len(set(changes)) < len(changes)
    assert {own.get("op") for own in payloads} == {*"rcudtm", None}
    assert "null" in log.read_text().splitlines()


@pytest.mark.parametrize("sql", ["SELECT * FROM orders", "SELECT id FROM keyed", "SELECT id FROM emptied"])
def test_the_servers_table_verifies(flowseal, server, log, sql):
    flowseal("seal", log, "--changes", "debezium", "-q", sql, "--dialect", "postgres", "-o", "seal")
    flowseal("verify", "seal", server.url)
    lacking = server.sql(f"COPY ({sql} ORDER BY id OFFSET 1) TO STDOUT (FORMAT csv, HEADER)")
    flowseal("verify", "seal", "-", input=lacking, status=1)


def test_intervals_are_spelt_as_the_server_spells_them(flowseal, server, log):
    flowseal("seal", log, "--changes", "debezium", "-q", "SELECT * FROM spans", "--dialect", "postgres", "-o", "seal")
    flowseal("verify", "seal", server.url)


def test_diff_takes_the_log_and_the_server(flowseal, server, log):
    sides = [log, server.url + ("&" if "?" in server.url else "?") + "table=orders", "--changes", "debezium:orders"]
    flowseal("diff", *sides, "--id", "id")
    assert "to a file" in flowseal("diff", *sides, "--first-query", "SELECT id FROM orders", status=2).stderr


def test_without_the_schemas(flowseal, server, log):
    payloads = "".join(
        json.dumps(own and own["payload"]) + "\n" for own in map(json.loads, log.read_text().splitlines())
    )
    sealing = ["seal", "-", "--changes", "debezium", "-o", "seal", "-q"]
    flowseal(*sealing, "SELECT k, yes, COUNT(*) AS n, MIN(zoned) AS first FROM orders GROUP BY 1, 2", input=payloads)
    flowseal("verify", "seal", server.url)
    assert "base 64" in flowseal(*sealing, "SELECT SUM(price) FROM orders", input=payloads, status=2).stderr
    assert "REPLICA IDENTITY" in flowseal(*sealing, "SELECT k FROM keyed", input=payloads, status=2).stderr
