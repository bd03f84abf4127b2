"""`verify`, `seal`, `diff` and `repair --sql` against real servers, and against replies that go wrong."""

import datetime as dt
import json
import os
import re
import socket
import ssl
import sys
import threading
import urllib.parse
import uuid
from decimal import Decimal
from pathlib import Path

import chdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chdb.session import Session
from servers.databases import serving, whole

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM events GROUP BY k"
KEYS = ["plain", "it's", '"a\\b"', '"x\'); DROP TABLE events; --"', '"tab\there"', "Zoë", '""']
ROWS = "".join(f"2026-01-01 00:{n % 15:02}:30,{KEYS[n % 7]},{n}\n" for n in range(210))
PERIOD = ["--from", "2026-01-01T00:05:00Z", "--to", "2026-01-01T00:10:00Z"]


def load(flowseal, server, *options, sql=TOTALS):
    Path("events.csv").write_text("ts,k,v\n" + ROWS)
    server.create("events", ts="time", k="text", v="int")
    server.insert("events", ROWS)
    flowseal("seal", "events.csv", "-o", "seal", "-q", sql, "--every", "5m", *options)


def test_the_server_is_asked_for_the_time_that_is_checked(flowseal, server):
    load(flowseal, server, "--repair", 5)
    flowseal("verify", "seal", server.url)
    server.insert("events", "2026-01-01 00:10:00,plain,1\n")
    flowseal("verify", "seal", server.url, *PERIOD)
    verdict = json.loads(flowseal("verify", "seal", server.url, "--format", "json", status=1).stdout)
    assert [group["fault"] for group in verdict["groups"]] == ["changed"]
    flowseal("repair", "seal", server.url, "-o", "mended.csv")
    flowseal("verify", "seal", "mended.csv")


@pytest.mark.parametrize("selected", ["SUM(v) AS total, v % 3 AS rest, k", "COUNT(*) AS n"])
def test_group_by_all_is_spelled_out_for_servers_that_lack_it(flowseal, server, selected):
    load(flowseal, server, sql=f"SELECT {selected} FROM events GROUP BY ALL")
    flowseal("verify", "seal", server.url, *PERIOD)


def test_a_server_is_a_witness_and_an_input(flowseal, server):
    top = "SELECT k, MAX(v) AS most FROM events GROUP BY k ORDER BY most DESC LIMIT 1"
    load(flowseal, server, sql=top)
    check = ["verify", "seal", "-", "--witness", server.url]
    flowseal(*check, input='k,most\n"",209\n')
    if server.url.startswith("mysql"):
        # Some keys have capitals and accents, so the server's collation may have merged them in the result.
        assert "collation" in flowseal(*check, input='k,most\n"",208\n', status=2).stderr
        check += ["--collation", "bytes"]
    flowseal(*check, input='k,most\n"",208\n', status=1)
    for name, source in [("file", "events.csv"), ("served", f"{server.url}?table=events")]:
        flowseal("seal", source, "-o", name, "-q", TOTALS)
    flowseal("diff", "file", "served")
    server.create("events", ts="time", k="text", v="int")
    flowseal("verify", "file", server.url, status=1)
    flowseal("seal", f"{server.url}?table=events", "-o", "empty", "-q", TOTALS)
    flowseal("verify", "empty", server.url)


def test_printed_statements_mend_a_rollup(flowseal, server):
    load(flowseal, server, "--repair", 10)
    server.create("roll up", ts="time", k="text", n="int", total="int")
    server.insert(
        "roll up", "".join(f"{row.rsplit(',', 1)[0]},1,{row.split(',')[-1]}\n" for row in ROWS.split("\n")[9:-1])
    )
    server.insert("roll up", "2026-01-01 00:06:00,ghost,1,1\n")
    sums = 'SELECT k, SUM(n) AS n, SUM(total) FROM "roll up" WHERE ts >= {from} AND ts < {to} GROUP BY k'
    sums = sums.replace('"', "`" if "mysql" in server.url else '"') + "; -- the rollup"
    asked = ["seal", server.url, "--server-query", sums, *PERIOD]
    flowseal("verify", *asked, status=1)
    statements = flowseal("repair", *asked, "--sql", "roll up").stdout
    server.run(statements)
    flowseal("verify", *asked)
    flowseal("verify", "seal", server.url)
    if "clickhouse" not in server.url:
        assert server.run(statements, check=False).returncode != 0, "they apply only once"
        flowseal("verify", *asked)


def test_no_statement_reaches_rows_that_were_not_checked(flowseal, postgres):
    load(flowseal, postgres, "--repair", 10)
    postgres.create("totals", ts="time", k="text", n="int", total="int", shop="text")
    postgres.insert("totals", "2026-01-01 00:05:00,plain,1,1,one\n" * 2)
    mend = ["repair", "seal", postgres.url, "--sql", "totals", "--server-query"]
    assert '"shop"' in flowseal(*mend, "SELECT k, n, total FROM totals WHERE shop = 'one'", status=2).stderr
    sums = "SELECT k, SUM(n) AS n, SUM(total) AS total FROM totals WHERE ts >= {from} GROUP BY k"
    assert "one period at a time" in flowseal(*mend, sums, status=2).stderr
    assert "get their defaults" in flowseal(*mend, "SELECT k, n, total FROM totals").stderr


def test_a_float_is_no_copy_of_a_number_that_it_cannot_hold(flowseal):
    for value, kind, status in [
        ("1234567.89", pa.float32(), 1),
        ("1234567.89", pa.float64(), 0),
        ("0.10", pa.float32(), 0),
        ("1234567.25", pa.float32(), 0),
        ("1073741824", pa.float32(), 0),
        ("16777217", pa.float32(), 1),
    ]:
        pq.write_table(pa.table({"v": [Decimal(value)]}), "exact.parquet")
        pq.write_table(pa.table({"v": pa.array([float(value)], kind)}), "float.parquet")
        flowseal("diff", "exact.parquet", "float.parquet", status=status)


def test_printed_statements_mend_rows(flowseal, server):
    load(flowseal, server, "--repair", 10, "--id", "v", sql="SELECT * FROM events")
    server.create("events", ts="time", k="text", v="int")
    lines = ROWS.splitlines(keepends=True)
    server.insert("events", "".join(lines[5:] + lines[-2:]))
    assert "5 rows missing, 2 rows doubled" in flowseal("diff", "seal", server.url, status=1).stdout
    server.run(flowseal("repair", "seal", server.url, "--sql", "events").stdout)
    flowseal("diff", "events.csv", f"{server.url}?table=events")


def test_types_are_reconciled_across_formats(flowseal, postgres):
    token, at = uuid.UUID(int=7), dt.datetime(2026, 1, 1, 1, 2, 3, 456789, dt.UTC)
    columns = {
        "id": ("int", pa.array([1, 2], pa.int16())),
        "price": ("numeric", pa.array([Decimal("1.50"), None], pa.decimal128(9, 2))),
        "at": ("timestamptz", pa.array([at, at])),
        "day": ("date", pa.array([at.date(), None])),
        "ok": ("boolean", pa.array([True, False])),
        "ratio": ("real", pa.array([0.1, 1e30], pa.float32())),
        "token": ("uuid", pa.array([str(token)] * 2)),
        "ip": ("inet", pa.array(["10.0.0.1", "2001:db8::1"])),
        "Long Note": ("text", pa.array(["é" * 500 + "\n\\N", ""])),
    }
    pq.write_table(pa.table({name: own[1] for name, own in columns.items()}), "orders.parquet")
    postgres.create("orders", **{name: own[0] for name, own in columns.items()})
    note = "é" * 500 + "\n\\N"
    postgres.insert(
        "orders", f'1,1.5,{at},{at.date()},t,0.1,{token},10.0.0.1,"{note}"\n2,,{at},,f,1e30,{token},2001:db8::1,""\n'
    )
    both = ["diff", "orders.parquet", f"{postgres.url}?table=orders", "--id", "id"]
    flowseal(*both)
    postgres.run('UPDATE orders SET price = 1.501 WHERE id = 1; UPDATE orders SET "Long Note" = NULL WHERE id = 2')
    lines = flowseal(*both, "--format", "csv", status=1).stdout.splitlines()
    assert [line.split(",")[:4] for line in lines[1:]] == [
        ["changed", "1", "1", "price"],
        ["changed", "1", "2", "Long Note"],
    ]


def test_nothing_is_written(flowseal, server):
    load(flowseal, server)
    server.run("DROP SEQUENCE IF EXISTS s; CREATE SEQUENCE s" if "postgres" in server.url else "")
    for sql in [
        "SELECT 'a', nextval('s'), 1",
        "DROP TABLE events --",
        "SELECT 1) TO STDOUT; COMMIT; DROP TABLE events; --",
    ]:
        flowseal("verify", "seal", server.url, "--server-query", sql, status=2)
    flowseal("verify", "seal", server.url)


def test_passwords_are_found_and_never_shown(flowseal, server, tmp_path):
    load(flowseal, server)
    is_postgres, url = "postgres" in server.url, re.sub(r"//(\w+@)?", "//guarded{}@", server.url)
    if is_postgres:
        server.run("DROP ROLE IF EXISTS guarded; CREATE ROLE guarded LOGIN PASSWORD 's3cret' IN ROLE pg_read_all_data")
    if "mysql" in url:
        server.run("DROP USER IF EXISTS guarded; CREATE USER guarded IDENTIFIED BY 's3cret'")
        server.run("GRANT SELECT ON shop.* TO guarded")
    refused = flowseal("verify", "seal", url.format(":wr0ng"), status=2).stderr
    assert "wr0ng" not in refused and ("MYSQL_PWD" if "mysql" in url else "PASSWORD") in refused
    assert (
        "s3cret"
        not in "".join(map(str, vars(flowseal("verify", "seal", url.format(":s3cret"))).values())).split("]", 1)[1]
    )
    variables = dict.fromkeys(["PGPASSWORD", "CLICKHOUSE_PASSWORD", "MYSQL_PWD"], "s3cret")
    flowseal("verify", "seal", url.format(""), env=os.environ | variables)
    Path(".my.cnf").write_text("[client]\npassword = 's3cret' # mine\n[mysqldump]\npassword = other\n")
    Path(".my.cnf").chmod(0o600)
    Path(".pgpass").write_text("other:*:*:*:no\n127.0.0.1:*:*:guarded:s3cret\n")
    Path(".pgpass").chmod(0o600)
    Path(".clickhouse-client").mkdir()
    Path(".clickhouse-client/config.xml").write_text(
        "<config><!-- <password>old</password> --><connections_credentials><password>other</password>"
        "</connections_credentials><password>s3cret</password></config>"
    )
    flowseal("verify", "seal", url.format(""), env=os.environ | {"HOME": str(tmp_path)})


def test_rows_that_a_policy_hides_are_no_verdict(flowseal, postgres):
    load(flowseal, postgres)
    postgres.run(
        "DROP ROLE IF EXISTS tenant; CREATE ROLE tenant LOGIN IN ROLE pg_read_all_data;"
        "ALTER TABLE events ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON events USING (v > 5)"
    )
    url = postgres.url.replace("test@", "tenant@")
    assert "row_security=on" in flowseal("verify", "seal", url, status=2).stderr
    flowseal("verify", "seal", url, status=1, env=os.environ | {"PGOPTIONS": "-c row_security=on"})
    flowseal("verify", "seal", postgres.url)


def test_a_range_of_time_is_exact_beside_a_date(flowseal, postgres):
    rows = "2026-01-01,a,1\n2026-01-02,a,2\n2026-01-03,b,4\n"
    postgres.create("events", ts="date", k="text", v="int")
    postgres.insert("events", rows)
    stream = "ts,k,v\n" + rows.replace(",a", " 00:00:00,a").replace(",b", " 00:00:00,b")
    flowseal("seal", "-", "-o", "seal", "-q", TOTALS, "--every", "12h", input=stream)
    flowseal("verify", "seal", postgres.url, "--from", "2026-01-01T12:00:00Z", "--to", "2026-01-02T12:00:00Z")


def test_a_servers_numbers_are_read_as_it_means_them(flowseal, postgres):
    postgres.create("events", k="numeric", v="numeric(10, 3)", code="char(5)")
    postgres.insert("events", "1234.123456789012345,1.234,ab\n1234.123456789012346,2.345,ab\n")
    table = f"{postgres.url}?table=events"
    flowseal("seal", table, "-o", "seal", "-q", TOTALS, "--decimal", "comma")
    flowseal("verify", "seal", postgres.url)
    assert "--trim" in flowseal("seal", table, "-o", "s", "-q", "SELECT code, COUNT(*) FROM events GROUP BY 1").stderr


@pytest.mark.parametrize("setting", [{"PGSERVICE": "other"}, {"PGREQUIRESSL": "1"}, {"PGCHANNELBINDING": "require"}])
def test_no_demand_on_a_connection_is_passed_over(flowseal, postgres, setting):
    load(flowseal, postgres)
    flowseal("verify", "seal", postgres.url, status=2, env=os.environ | setting)


@pytest.mark.parametrize("server", ["postgres", "mysql"], indirect=True)
def test_certificates_are_checked(flowseal, server, certificates):
    load(flowseal, server)
    trusted = f"?sslmode=require&sslrootcert={certificates}/ca.crt"
    flowseal("verify", "seal", server.url + trusted)
    for url in [server.url + "?sslmode=require", server.url.replace("127.0.0.1", "localhost") + trusted]:
        assert "certificate" in flowseal("verify", "seal", url, status=2).stderr


@pytest.mark.parametrize(
    ("user", "complaint"), [("cut", "DISTINCT"), ("locked", "group_by_overflow_mode"), ("partial", "skip_unavailable")]
)
def test_a_limit_in_a_profile_is_no_verdict(flowseal, clickhouse, user, complaint):
    load(flowseal, clickhouse)
    sql = "SELECT k, count() AS n, sum(v) AS total FROM (SELECT DISTINCT * FROM events) GROUP BY k"
    url = clickhouse.url.replace("//", f"//{user}@")
    assert complaint in flowseal("verify", "seal", url, "--server-query", sql, status=2).stderr


@pytest.mark.parametrize(
    ("setting", "usual", "other"),
    [
        ("format_tsv_null_representation", "\\N", "nil"),
        ("output_format_tsv_crlf_end_of_line", 0, 1),
        ("extremes", 0, 1),
    ],
)
def test_a_profile_that_prints_otherwise_is_no_verdict(flowseal, setting, usual, other):
    flowseal("seal", "-", "-o", "seal", "-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", input='{"k": null}\n')

    def profile(value):
        def reply(_, sql):
            if "system.settings" not in sql:
                return whole(b"k\tn\nNullable(String)\tUInt64\n\\N\t1\n")
            escaped = str(value).replace("\\", "\\\\")
            return whole(f"a\nString\nreadonly\\t1\\tUTC\\n{setting}\\t{escaped}\\tUTC\\n\n".encode())

        return serving(reply)

    with profile(usual) as port:
        flowseal("verify", "seal", f"clickhouse://127.0.0.1:{port}")
    with profile(other) as port:
        refusal = flowseal("verify", "seal", f"clickhouse://127.0.0.1:{port}", status=2).stderr
    assert f"set {setting} to {usual} in the profile" in refusal


def test_clickhouses_nullable_types_are_their_own(flowseal, clickhouse):
    clickhouse.create("events", k="Nullable(String)", v="Nullable(Int64)", at="Nullable(DateTime('Asia/Tokyo'))")
    clickhouse.insert("events", "a,1,\\N\na,\\N,\\N\n")
    asked = [clickhouse.url, "--server-query"]
    flowseal("seal", *asked, "SELECT k, v FROM events", "-o", "seal", "-q", TOTALS)
    flowseal("verify", "seal", clickhouse.url)
    assert "without their zone" in flowseal("export", *asked, "SELECT at FROM events", status=2).stderr


def test_padded_text_has_a_note_and_a_way_around(flowseal, clickhouse):
    clickhouse.create("events", k="FixedString(3)", v="Int64")
    clickhouse.insert("events", "US,1\n")
    flowseal("seal", "-", "-o", "seal", "-q", TOTALS, input="k,v\nUS,1\n")
    verdict = flowseal("verify", "seal", clickhouse.url, status=1)
    assert "toString" in verdict.stdout + verdict.stderr
    sql = "SELECT toString(k) AS key, count() AS n, sum(v) AS total FROM events GROUP BY key"
    flowseal("verify", "seal", clickhouse.url, "--server-query", sql)


@pytest.mark.parametrize(("profile", "status"), [({"limit": "2"}, 0), ({"offset": "25"}, 2)])
def test_a_profile_that_cuts_every_reply(flowseal, profile, status):
    def reply(request, sql):
        given = profile | dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(request.path).query))
        sql = sql.rsplit("\nFORMAT", 1)[0] + " SETTINGS " + ", ".join(f"{name} = {given[name]}" for name in profile)
        return whole(chdb.query(sql, "TabSeparatedWithNamesAndTypes").bytes())

    flowseal("seal", "-", "-o", "seal", "-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", input="k\n0\n1\n2\n")
    with serving(reply) as port:
        asked = [f"clickhouse://127.0.0.1:{port}", "--server-query", "SELECT number AS k, 1 AS n FROM numbers(3)"]
        flowseal("verify", "seal", *asked, status=status)


def test_a_long_error_is_no_row(flowseal, clickhouse):
    text = f"if(number < 400000, '1', '{'x' * 20_000}')"
    sql = f"SELECT concat(toString(toUInt64({text})), ' and more text') AS k FROM numbers(400001)"
    refusal = flowseal("export", clickhouse.url, "--server-query", sql + " SETTINGS max_block_size = 1000", status=2)
    assert "ended in an error" in refusal.stderr


def test_a_connect_timeout_of_zero_is_not_at_once(flowseal, postgres):
    load(flowseal, postgres)
    flowseal("verify", "seal", postgres.url + "?connect_timeout=0")


def test_an_error_after_many_rows_is_no_verdict(flowseal, server):
    load(flowseal, server)
    failing = {
        "postgres": "SELECT g::text, 1, 1 / (300000 - g) FROM generate_series(1, 400000) g",
        "clickhouse": "SELECT toString(number), 1, throwIf(number = 900000) FROM numbers(1000000)",
        "mysql": "SELECT CONCAT(a.v, b.v), 1, IF(a.v + b.v = 418, (SELECT v FROM events), 1) FROM events a, events b",
    }[server.url.split(":")[0]]
    assert "ended in an error" in flowseal("verify", "seal", server.url, "--server-query", failing, status=2).stderr


@pytest.mark.parametrize("kept", [30, 700, 100_000])
def test_a_connection_that_is_cut_is_no_verdict(flowseal, server, kept):
    load(flowseal, server)
    server.insert("events", "".join(f"2026-01-01 00:00:00,key {n},1\n" for n in range(20_000)))

    def copy(source, target, most):
        while most > 0 and (piece := source.recv(min(most, 4096))):
            most -= len(piece)
            target.sendall(piece)
        target.shutdown(socket.SHUT_WR)

    def relay(listener):
        for _ in range(2):
            near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", server.port))
            for ends in [(near, far, 1 << 30), (far, near, kept)]:
                threading.Thread(target=copy, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=[listener], daemon=True).start()
        flowseal("verify", "seal", server.url.replace(str(server.port), str(listener.getsockname()[1])), status=2)


def test_todays_clickhouse_over_tls(flowseal, certificates):
    session, tls = Session(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "server.crt", certificates / "server.key")

    def reply(request, sql):
        given = urllib.parse.parse_qsl(urllib.parse.urlsplit(request.path).query)
        settings = ", ".join(
            f"{name} = '{urllib.parse.quote(value, safe='')}'"
            for name, value in given
            if "format_tsv" not in name and name != "readonly"
        )
        sql = sql.removesuffix("\nFORMAT TabSeparatedWithNamesAndTypes") + (f" SETTINGS {settings}" if settings else "")
        return whole(session.query(sql, "TabSeparatedWithNamesAndTypes").bytes())

    Path("events.csv").write_text("ts,k,v,ip\n" + ROWS.replace("\n", ",10.0.0.1\n").replace(":30,", ":30.25,"))
    session.query(
        "CREATE TABLE events (ts DateTime64(3, 'Asia/Tokyo'), k LowCardinality(String),"
        " v Nullable(Decimal(20, 2)), ip IPv4) ENGINE = MergeTree ORDER BY ts"
    )
    session.query(
        f"INSERT INTO events SELECT * FROM file('{Path('events.csv').resolve()}', CSVWithNames,"
        " 'ts DateTime64(3, \\'UTC\\'), k String, v Int64, ip IPv4')"
    )
    flowseal("seal", "events.csv", "-o", "seal", "--every", "5m", "--repair", 5, "-q", "SELECT * FROM events")
    with serving(reply, tls) as port:
        url = f"clickhouses://127.0.0.1:{port}"
        assert "certificate" in flowseal("verify", "seal", url, status=2).stderr
        url += f"?sslrootcert={certificates}/ca.crt"
        flowseal("verify", "seal", url, *PERIOD)
        session.query("ALTER TABLE events UPDATE v = 1000 WHERE v IN (1, 2) SETTINGS mutations_sync = 2")
        for statement in flowseal("repair", "seal", url, "--sql", "events").stdout.splitlines():
            session.query(statement)
        flowseal("diff", "events.csv", url + "&table=events")
    session.close()


@pytest.mark.parametrize(
    "reply",
    [
        whole(b""),
        whole(b"k\tn\nString\tUInt64\na\t1\nb\t")[:-1],
        whole(b"k\tn\nString\tUInt64\na\t1\nb\t1"),
        whole(b"k\tn\nString\tUInt64\na\t1\nCode: 241. DB::Exception: Memory limit exceeded\n"),
        whole(b"k\tn\nString\tUInt64\na\t1\nCode: 6. DB::Exception: Cannot parse 'x\t2\n' (version 25.1.1.1)\n"),
        whole(b"k\tn\nString\tUInt64\nCode: 6, e.displayText() = DB::Exception: a\t1\nb, e.what() = DB::Exception\n"),
        whole(
            b"k\tn\nString\tUInt64\na\t1\n\r\n__exception__\r\ntag\r\n"
            b"Code: 159. DB::Exception: Timeout\n33 tag\r\n__exception__\r\n"
        ),
        whole(b"<html>Bad gateway</html>\n", 502),
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n16\r\nk\tn\nString\tUInt64\na\t1\n\r\n",
        b"HTTP/1.0 200 OK\r\n\r\nk\tn\nString\tUInt64\na\t1\n",
    ],
)
def test_a_broken_reply_is_no_verdict(flowseal, reply):
    flowseal("seal", "-", "-o", "seal", "-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", input="k\na\nb\n")
    with serving(lambda _, sql: whole(b"a\tb\nString\tString\n") if "system.settings" in sql else reply) as port:
        refusal = flowseal("verify", "seal", f"clickhouse://127.0.0.1:{port}", status=2).stderr
    assert "reply" in refusal or "refused" in refusal


def test_any_engine_through_its_client(flowseal):
    Path("events.csv").write_text("ts,k,v\n" + ROWS)
    flowseal("seal", "events.csv", "-o", "seal", "-q", TOTALS, "--every", "5m")
    Path("client.py").write_text("""import duckdb, sys
duckdb.sql("CREATE TABLE events AS FROM read_csv('events.csv', allow_quoted_nulls = false)")
duckdb.sql(f"COPY ({sys.stdin.read().strip().rstrip(';')}) TO '/dev/stdout' (USE_TMP_FILE false)")""")
    flowseal("verify", "seal", "--exec", f"{sys.executable} client.py", *PERIOD)
    refused = flowseal("verify", "seal", "--exec", "echo k,n,total; PASSWORD=s3cret false", status=2).stderr
    assert "may not be whole" in refused and "s3cret" not in refused
