"""A seal that follows PostgreSQL's log stands for the table, whatever befalls the follower, the server or the table."""

import json
import random
import shutil
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest
from clusters import ACCOUNTS, accounts, running, transfers
from conftest import BINARY, free_port, wait_until

ROWS = "SELECT * FROM t"
TOTALS = "SELECT branch, COUNT(*) AS n, SUM(balance) AS total FROM t GROUP BY branch"


@pytest.fixture(scope="module")
def cluster(certificates):
    with running(certificates) as server:
        yield server


@pytest.fixture
def source(cluster):
    cluster.clear()
    return cluster


@pytest.fixture
def catch_up(flowseal, source):
    def run(query=ROWS, status=0):
        return flowseal("seal", *source.log(), "--until", "end", "-q", query, "-o", "seal", status=status).stderr

    return run


@pytest.fixture
def is_the_table(flowseal, source):
    """Holds the seal as it stands to the server's own result."""

    def check():
        verdict = json.loads(flowseal("verify", "seal", source.url, "--format", "json").stdout)
        return verdict["exact"] and not verdict["caveats"]

    return check


def follow(background, source, *options, query=ROWS):
    options = ["--save-every", "100ms", "-q", query, "-o", "seal", *options]
    return background("seal", *source.log(), *options, stderr=subprocess.PIPE)


def read_until(process, words):
    assert any(words in line for line in process.stderr), f"it never said {words!r}"


KINDS = {
    "int8": ["-9223372036854775808", "7"],
    "numeric(12, 3)": ["-0.5", "123456789.125"],
    "numeric": ["1.25", "1e15"],
    "float8": ["0.1", "1.7976931348623157e308"],
    "float4": ["0.3", "1e-30"],
    "bool": ["true", "false"],
    "date": ["2026-02-03", "1900-12-31"],
    "time": ["23:59:59.999999", "00:00"],
    "timestamp": ["2026-02-03 04:05:06.789", "1969-12-31"],
    "timestamptz": ["2026-02-03 04:05:06+09", "1999-01-01"],
    "interval": ["1 year 3 days", "-2 hours"],
    "uuid": ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "00000000-0000-0000-0000-000000000000"],
    "inet": ["10.0.0.1", "2001:db8::1"],
    "text": ["10.0.0.1", "tab\t line\n return\r bell\b\f\v back\\ \\N é 𝄞"],
    "varchar(9)": ["", "NULL"],
    "char(4)": ["a", "abcd"],
    "bytea": ["\\x00ff5c", ""],
    "jsonb": ['{"b": [1, "x\\ty"], "a": null}', "null"],
    "int[]": ["{1,NULL}", "{}"],
    "mood": ["glad", "sad"],
}


def test_a_value_is_the_same_in_the_snapshot_the_log_and_a_result(source, catch_up, is_the_table):
    def row(number):
        return ", ".join(f"'{values[number]}'" for values in KINDS.values())

    names = ", ".join(f"c{at}" for at in range(len(KINDS)))
    columns = ", ".join(f"c{at} {kind}" for at, kind in enumerate(KINDS))
    source.sql("CREATE TYPE mood AS ENUM ('sad', 'glad')")
    source.publish(f"id int PRIMARY KEY, {columns}", f"VALUES (1, {row(0)}), (2, {row(0)})")
    catch_up()
    source.sql(f"""INSERT INTO t VALUES (3, {row(1)}), (4, {row(0)}), (5, {row(1)}); INSERT INTO t VALUES (6);
        UPDATE t SET ({names}) = ({row(1)}) WHERE id = 1; DELETE FROM t WHERE id = 5""")
    catch_up()
    assert is_the_table()


@pytest.mark.parametrize("first", ["", "VALUES (1, '10.0.0.1', 10)"])
def test_later_values_need_not_be_like_the_first(flowseal, source, catch_up, is_the_table, first):
    query = "SELECT k, SUM(v) AS total FROM t GROUP BY k"
    source.publish("id int PRIMARY KEY, k text, v numeric", first)
    catch_up(query)
    source.sql("INSERT INTO t VALUES (2, 'a', 0.00000125), (3, 'a', 123456789012345.5)")
    catch_up(query)
    assert is_the_table()
    source.sql(f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER) \\g result.csv")
    flowseal("verify", "seal", "result.csv")


CHANGES = {
    "a new primary key": "UPDATE t SET id = id + 100 WHERE id < 3",
    "a large value that stays": "UPDATE t SET balance = 0 WHERE id = 1",
    "a truncation": "TRUNCATE t",
    "rows around a truncation": "BEGIN; DELETE FROM t WHERE id = 2; TRUNCATE t; INSERT INTO t VALUES (7, 1, 1); END",
    "savepoints": "BEGIN; DELETE FROM t WHERE id = 7; SAVEPOINT s; INSERT INTO t VALUES (8); ROLLBACK TO s; END",
    "a column that is not read": "ALTER TABLE t ADD more int DEFAULT 5; INSERT INTO t VALUES (9, 1, 1, 'a', 6)",
    "another table": "CREATE TABLE u (id int); ALTER PUBLICATION audit ADD TABLE u; INSERT INTO u VALUES (1)",
    "a rewrite that keeps the rows": "VACUUM FULL t; UPDATE t SET branch = 4",
}


def test_changes_that_the_log_shows_are_followed(source, catch_up, is_the_table):
    query = "SELECT id, branch, balance, note FROM t"
    source.publish(ACCOUNTS, accounts(5))
    source.sql("UPDATE t SET note = (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 999) n) WHERE id = 1")
    assert 'made the slot "audit"' in catch_up(query)
    for what, change in CHANGES.items():
        source.sql(change.replace("WHERE id = 1", "WHERE id % 100 = 1"))
        catch_up(query)
        assert is_the_table(), what


def test_keys_alone_need_no_old_values(source, catch_up, is_the_table):
    source.publish(ACCOUNTS, accounts(5))
    source.sql("ALTER TABLE t REPLICA IDENTITY DEFAULT")
    assert "REPLICA IDENTITY FULL" in catch_up(TOTALS, status=2)
    assert not source.has_slot()
    catch_up("SELECT id FROM t")
    source.sql("UPDATE t SET balance = 0; UPDATE t SET id = 9 WHERE id = 1; DELETE FROM t WHERE id = 2")
    catch_up("SELECT id FROM t")
    assert is_the_table()


def test_a_count_reads_no_column(source, catch_up, is_the_table):
    source.publish(ACCOUNTS, accounts(5))
    catch_up("SELECT COUNT(*) AS n FROM t")
    source.sql("DELETE FROM t WHERE id < 3; INSERT INTO t VALUES (9)")
    catch_up("SELECT COUNT(*) AS n FROM t")
    assert is_the_table()


PARTITIONED = """CREATE TABLE t (id int, balance int) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10); ALTER TABLE low REPLICA IDENTITY FULL;
    CREATE TABLE high (balance int, id int); ALTER TABLE high REPLICA IDENTITY FULL;
    ALTER TABLE t ATTACH PARTITION high FOR VALUES FROM (10) TO (20);
    INSERT INTO t VALUES (1, 5), (11, 6); CREATE PUBLICATION audit FOR TABLE t"""


def test_partitions_are_followed_as_one_table(source, catch_up, is_the_table):
    source.sql(PARTITIONED)
    catch_up()
    for change in [
        "UPDATE t SET id = 12 WHERE id = 1",
        "CREATE TABLE new PARTITION OF t FOR VALUES FROM (20) TO (30); INSERT INTO t VALUES (21, 7)",
        "CREATE TABLE bare (LIKE t); ALTER TABLE t ATTACH PARTITION bare FOR VALUES FROM (30) TO (40)",
        "TRUNCATE t; INSERT INTO t VALUES (31, 8)",
        "TRUNCATE t; CREATE TABLE later PARTITION OF t FOR VALUES FROM (40) TO (50); INSERT INTO t VALUES (41, 9)",
    ]:
        source.sql(change)
        catch_up()
        assert is_the_table(), change


PLAIN = f"""CREATE TYPE mood AS ENUM ('sad'); CREATE TABLE t ({ACCOUNTS}, mood mood DEFAULT 'sad');
    ALTER TABLE t REPLICA IDENTITY FULL; INSERT INTO t {accounts(5)}; CREATE PUBLICATION audit FOR TABLE t"""
AND_BACK = "ALTER TABLE t REPLICA IDENTITY DEFAULT; DELETE FROM t; ALTER TABLE t REPLICA IDENTITY FULL"
ATTACHED = "CREATE TABLE x AS SELECT 25 id, 1 balance; ALTER TABLE t ATTACH PARTITION x FOR VALUES FROM (20) TO (30)"
PUBLICATION = "ALTER PUBLICATION audit"
NESTED = """CREATE TABLE x (LIKE t) PARTITION BY RANGE (id); CREATE TABLE y PARTITION OF x FOR VALUES FROM (20) TO (30);
    INSERT INTO x VALUES (25, 1); ALTER TABLE t ATTACH PARTITION x FOR VALUES FROM (20) TO (30)"""
CHILD = f"CREATE TABLE child () INHERITS (t); INSERT INTO child VALUES (9); {PUBLICATION} ADD TABLE child"
RELABELLED = """ALTER TYPE mood ADD VALUE 'typo'; INSERT INTO t (id, mood) VALUES (9, 'typo');
    ALTER TYPE mood RENAME VALUE 'typo' TO 'glad'"""


@pytest.mark.parametrize(
    ("table", "change", "refusal"),
    [
        (PLAIN, "ALTER TABLE t ALTER balance TYPE bigint", 'the column "balance" or its type has changed'),
        (PLAIN, "ALTER TABLE t ALTER balance TYPE int USING 2 * balance", "was rewritten"),
        (PLAIN, "ALTER TABLE t DROP note, ADD note text", 'the column "note" or its type has changed'),
        (PLAIN, "ALTER TABLE t ADD more int", "the number of columns"),
        (PLAIN, "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'", "a label of an enum"),
        (PLAIN, AND_BACK, "REPLICA IDENTITY FULL"),
        (PLAIN, f"{PUBLICATION} DROP TABLE t; DELETE FROM t; {PUBLICATION} ADD TABLE t", "place in the publication"),
        (PLAIN, f"{PUBLICATION} SET (publish = 'insert, update, truncate')", "leaves out every delete"),
        (PLAIN, f"{PUBLICATION} SET TABLE t WHERE (id > 2)", "has a row filter"),
        (PLAIN, f"{PUBLICATION} SET TABLE t (id, branch, balance, mood)", 'a column list on "t" that lacks "note"'),
        (PLAIN, "SELECT pg_drop_replication_slot('audit')", 'the slot "audit" is gone'),
        (PLAIN, "DELETE FROM t; SELECT pg_replication_slot_advance('audit', pg_current_wal_lsn())", "moved past"),
        (PLAIN, RELABELLED, 'a label of an enum, "typo"'),
        (PLAIN, CHILD, '"child" was attached or published'),
        (PARTITIONED, NESTED, '"y" was attached'),
        (PARTITIONED, "CREATE UNLOGGED TABLE x PARTITION OF t FOR VALUES FROM (20) TO (30)", "is unlogged"),
        (PARTITIONED, "TRUNCATE low", 'the partition "low" was truncated'),
        (PARTITIONED, "DROP TABLE low", "dropped or detached"),
        (PARTITIONED, ATTACHED, '"x" was attached'),
        (PARTITIONED, f"{PUBLICATION} SET (publish_via_partition_root)", "publish_via_partition_root"),
    ],
    ids=lambda text: text[:28],
)
def test_what_the_log_would_hide_is_refused(source, catch_up, table, change, refusal):
    source.sql(table)
    catch_up()
    source.sql(change)
    # Nothing after the change is saved, so the next run is refused too.
    assert refusal in catch_up(status=2)
    assert refusal in catch_up(status=2)


def test_a_server_is_not_accused_of_a_rewrite_that_no_log_has(flowseal, source, catch_up):
    source.sql(PLAIN)
    catch_up()
    source.sql("ALTER TABLE t ALTER balance TYPE int USING 2 * balance")
    assert "undecided" in flowseal("verify", "seal", source.url, status=2).stderr


def test_a_rewrite_just_after_the_snapshot_is_not_taken_for_an_empty_table(source, catch_up, is_the_table):
    source.publish(ACCOUNTS, accounts(50))
    # The rewrite races with the copy, and either may win.
    with subprocess.Popen(source.psql(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as rewriter:
        slot = "SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn IS NOT NULL"
        wait = f"SET statement_timeout = 60000; DO $$ BEGIN WHILE NOT EXISTS ({slot}) LOOP END LOOP; END $$"
        print(f"SELECT 1; {wait}; ALTER TABLE t ADD x float DEFAULT random();", file=rewriter.stdin, flush=True)
        rewriter.stdout.readline()
        arguments = [BINARY, "seal", *source.log(), "--until", "end", "-q", "SELECT id FROM t", "-o", "seal"]
        done = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 or "rewritten as its snapshot began" in done.stderr
    catch_up("SELECT id FROM t")
    assert is_the_table()


def test_a_generated_column_is_refused(source, catch_up):
    source.publish("id int, twice int GENERATED ALWAYS AS (2 * id) STORED")
    assert '"twice" is generated' in catch_up(status=2)


def test_a_slot_is_only_ever_that_of_one_seal(flowseal, background, source, catch_up):
    source.publish(ACCOUNTS, accounts(5))
    catch_up()
    shutil.copy("seal", "old")
    source.sql("DELETE FROM t WHERE id = 1")
    follower = follow(background, source)
    read_until(follower, "listening")

    def other(name):
        return flowseal("seal", *source.log(), "--until", "end", "-q", ROWS, "-o", name, status=2).stderr

    assert 'the slot "audit" is in use' in other("old")
    assert 'the slot "audit" exists, but its seal does not' in other("new")
    flowseal("verify", "seal", source.url)
    follower.send_signal(signal.SIGTERM)
    assert follower.wait() == 0
    assert "has moved past the seal" in other("old")
    source.sql("SELECT pg_create_logical_replication_slot('theirs', 'pgoutput')")
    assert "not this seal's" in flowseal("drop-slot", f"{source.url}?slot=theirs", "seal", status=2).stderr
    assert "dropped" in flowseal("drop-slot", source.log()[0], "seal").stderr
    assert not source.has_slot()
    assert "no such slot" in flowseal("drop-slot", f"{source.url}?slot=audit", "--force").stderr


def test_a_slot_that_has_lost_its_log_is_refused(source, catch_up):
    source.publish(ACCOUNTS, accounts(5))
    catch_up()
    source.sql("ALTER SYSTEM SET max_slot_wal_keep_size = 0; SELECT pg_reload_conf()")
    pass_on = "INSERT INTO t SELECT max(id) + 1 FROM t; SELECT pg_switch_wal(); CHECKPOINT;"
    wait_until(lambda: source.sql(f"{pass_on} SELECT wal_status FROM pg_replication_slots").endswith("lost"))
    source.sql("ALTER SYSTEM RESET max_slot_wal_keep_size; SELECT pg_reload_conf()")
    assert "max_slot_wal_keep_size" in catch_up(status=2)


@pytest.mark.parametrize("steps", ["PERFORM pg_sleep(600); {make}", "{make}; PERFORM pg_sleep(600)"])
def test_a_kill_around_the_making_of_the_slot(source, background, catch_up, is_the_table, monkeypatch, steps):
    source.publish(ACCOUNTS, accounts(50))
    make = "PERFORM pg_catalog.pg_copy_logical_replication_slot($1, $2, $3)"
    source.sql(f"""CREATE FUNCTION pg_copy_logical_replication_slot(name, name, bool) RETURNS void LANGUAGE plpgsql
        AS $$ BEGIN {steps.format(make=make)}; END $$""")
    with monkeypatch.context() as patch:
        patch.setenv("PGOPTIONS", "-c search_path=public,pg_catalog")
        follower = follow(background, source)
    sleeper = wait_until(lambda: source.sql("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
    follower.kill()
    follower.wait()
    source.sql(f"SELECT pg_terminate_backend({sleeper}); DELETE FROM t WHERE id < 9; INSERT INTO t VALUES (77)")
    assert Path("seal").exists() and source.has_slot() == steps.startswith("{make}")
    catch_up()
    assert is_the_table()


def test_kills_at_any_time_lose_and_double_nothing(source, background, catch_up, is_the_table):
    source.publish(ACCOUNTS, accounts(30_000))
    chance = random.Random(1)
    with source.pgbench(transfers(1000), rate=100):
        follower = follow(background, source)
        read_until(follower, "listening")
        follower.kill()
        follower.wait()
        # The later kills come later, so that some find the snapshot done even on a slow machine.
        for kill in range(14):
            follower = follow(background, source)
            read_until(follower, "listening")
            if kill == 5:
                wait_until(source.has_slot)
            if kill > 5 and kill % 3 == 0:
                source.sql("UPDATE t SET balance = balance + 1 WHERE id BETWEEN 2000 AND 12000")
            time.sleep(chance.uniform(0, 0.3))
            assert follower.poll() is None, follower.stderr.read()
            follower.kill()
            follower.wait()
    catch_up()
    assert is_the_table()
    assert source.sql("SELECT slot_name FROM pg_replication_slots") == "audit"


@pytest.mark.parametrize("mode", ["fast", "immediate"])
def test_the_follower_outlives_a_restart_of_the_server(flowseal, source, background, mode):
    source.publish(ACCOUNTS, accounts(100))
    follower = follow(background, source)
    read_until(follower, "made the slot")
    source.sql("UPDATE t SET balance = 1")
    source.control("restart", mode)
    source.sql("DELETE FROM t WHERE id < 9")
    read_until(follower, "connected again")
    flowseal("verify", "seal", source.url)


def test_a_transaction_that_is_cut_short_counts_once(flowseal, source, background):
    source.publish(ACCOUNTS)
    address = f"127.0.0.1:{free_port()}"
    follower = follow(background, source, "--metrics", address, query=TOTALS)
    read_until(follower, "made the slot")
    wait_until(lambda: source.sql("SELECT 1 FROM pg_replication_slots WHERE slot_name = 'audit' AND active"))
    # It is far more than the socket holds, so the server is still sending it when the follower stops reading.
    source.sql("INSERT INTO t SELECT n, n % 10, n, repeat('x', 1900) FROM generate_series(1, 30000) n")
    wait_until(lambda: metric(address, "packets_total") > 0)
    follower.send_signal(signal.SIGSTOP)
    saved = json.loads(flowseal("inspect", "seal", "--format", "json").stdout)["rows"]
    assert saved in (0, 30_000)
    source.sql("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots")
    follower.send_signal(signal.SIGCONT)
    read_until(follower, "connected again")
    flowseal("verify", "seal", source.url)


def metric(address, name):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    lines = opener.open(f"http://{address}/metrics").read().decode().splitlines()
    return next((float(line.split()[1]) for line in lines if line.startswith(f"flowseal_{name} ")), -1)


def test_an_idle_table_holds_no_log_back(source, background):
    source.publish(ACCOUNTS, accounts(5))
    address = f"127.0.0.1:{free_port()}"
    follower = follow(background, source, "--metrics", address)
    read_until(follower, "made the slot")
    end = source.sql("CREATE TABLE u AS SELECT generate_series(1, 50000); SELECT pg_current_wal_flush_lsn()")
    wait_until(lambda: metric(address, "slot_retained_bytes") > 1e6)
    wait_until(lambda: source.sql(f"SELECT confirmed_flush_lsn >= '{end}' FROM pg_replication_slots") == "t")
    wait_until(lambda: source.sql("CHECKPOINT") == "" and metric(address, "slot_retained_bytes") < 1e5)


def test_nothing_is_confirmed_that_was_not_saved(source, background, catch_up, is_the_table):
    source.publish(ACCOUNTS, accounts(5))
    follower = follow(background, source)
    read_until(follower, "made the slot")
    # A folder in the seal's place fails every save.
    follower.send_signal(signal.SIGSTOP)
    Path("seal").rename("aside")
    Path("seal/full").mkdir(parents=True)
    follower.send_signal(signal.SIGCONT)
    read_until(follower, "will be tried again")
    end = source.sql("DELETE FROM t WHERE id = 1; SELECT pg_current_wal_flush_lsn()")
    wait_until(lambda: source.sql(f"SELECT bool_or(sent_lsn >= '{end}') FROM pg_stat_replication") == "t")
    for _ in range(6):
        read_until(follower, "will be tried again")
    assert source.sql(f"SELECT confirmed_flush_lsn < '{end}' FROM pg_replication_slots") == "t"


@pytest.mark.parametrize("way", ["scram", "md5", "clear"])
def test_passwords_and_tls_work_as_for_any_url(flowseal, source, certificates, monkeypatch, way):
    source.publish(ACCOUNTS, accounts(5))
    source.sql(f"""SET password_encryption = '{"md5" if way == "md5" else "scram-sha-256"}';
        CREATE ROLE by_{way} LOGIN REPLICATION PASSWORD 's3cret';
        GRANT USAGE ON SCHEMA public TO by_{way}; GRANT SELECT ON t TO by_{way}""")
    url = source.log()[0].replace("test@", f"by_{way}@")

    def seal(parameters, status):
        arguments = [f"{url}&{parameters}", "--changes", "postgres", "--until", "end", "-q", ROWS, "-o", "seal"]
        return flowseal("seal", *arguments, status=status).stderr

    monkeypatch.setenv("PGPASSWORD", "s3cret")
    assert "certificate" in seal("sslmode=require", 2)
    assert "s3cret" not in seal(f"sslmode=verify-full&sslrootcert={certificates}/ca.crt", 0)
    source.sql(f"ALTER ROLE by_{way} NOREPLICATION")
    assert "the role needs REPLICATION" in seal(f"sslrootcert={certificates}/ca.crt", 2)


def test_the_log_is_read_over_a_unix_socket(flowseal, source, is_the_table):
    source.publish(ACCOUNTS, accounts(5))
    url = f"postgres://test@:{source.port}/postgres?host={source.folder}&table=t&publication=audit&slot=audit"
    flowseal("seal", url, "--changes", "postgres", "--until", "end", "-q", ROWS, "-o", "seal")
    assert is_the_table()
