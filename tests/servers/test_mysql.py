"""What is MySQL's and MariaDB's own: their types, collations and settings, and their protocol."""

import datetime as dt
import json
import os
import random
import struct
import subprocess
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import wait_until
from servers.mocks import mysql_greeting, mysql_packet, scripted

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t GROUP BY k"


def report(flowseal, *arguments, status=1):
    return json.loads(flowseal("diff", *arguments, "--format", "json", status=status).stdout)


def load(server, table, kind, values):
    """A table with an id, and one value of this type in each row."""
    server.create(table, id="int", x=kind)
    server.run(f"INSERT INTO {table} VALUES " + ", ".join(f"({at}, {value})" for at, value in enumerate(values)))
    return f"{server.url}?table={table}"


def changed_ids(found):
    return [int(row["first"]["id"]) for row in found["differences"]]


MOMENT = dt.datetime(2026, 1, 2, 3, 4, 5, 60, dt.UTC)
# For each type, two values as SQL that are easily confused, and the same in Arrow.
TYPES = {
    "tinyint": (["-128", "127"], pa.array([-128, 127])),
    "mediumint": (["-8388608", "-1"], pa.array([-8388608, -1])),
    "int(6) zerofill": (["7", "4294967295"], pa.array([7, 2**32 - 1])),
    "bigint": (["-9223372036854775808", "0"], pa.array([-(2**63), 0])),
    "bigint unsigned": (["18446744073709551615", "18446744073709551614"], pa.array([2**64 - 1, 2**64 - 2], "uint64")),
    "decimal(6, 2) zerofill": (["10", "0.10"], pa.array([Decimal("10.00"), Decimal("0.10")])),
    "decimal(65, 30)": (["1" * 35, "1" * 35 + "." + "0" * 29 + "1"], None),
    "float": (["16777216", "16777218"], pa.array([16777216.0, 16777218.0], "float32")),
    "double": (["-1.2345678901234568e-300", "-1.234567890123457e-300"], None),
    "bit(1)": (["1", "0"], pa.array([True, False])),
    "bit(64)": (["0x3132", "0xffffffffffffffff"], pa.array([0x3132, 2**64 - 1], "uint64")),
    "boolean": (["true", "false"], pa.array([True, False])),
    "year": (["2155", "0"], pa.array([2155, 0])),
    "enum('b', 'a')": (["'a'", "'b'"], pa.array(["a", "b"])),
    "set('b', 'a')": (["'a,b'", "''"], pa.array(["b,a", ""])),
    "time(6)": (["'00:00:10'", "'00:00:00.1'"], pa.array([dt.time(0, 0, 10), dt.time(0, 0, 0, 100_000)])),
    "time(0)": (["'838:59:59'", "'-838:59:59'"], pa.array([dt.timedelta(seconds=s) for s in [3020399, -3020399]])),
    "date": (["'0000-00-00'", "NULL"], None),
    "datetime": (["'0000-00-00 00:00:00'", "'9999-12-31 23:59:50'"], None),
    "datetime(6)": (["'2026-01-02 03:04:05.000060'", "NULL"], pa.array([MOMENT, None])),
    "timestamp(6) NULL": (["'2026-01-02 03:04:05.000060'", "NULL"], pa.array([MOMENT, None])),
    "varchar(9)": (["'a'", "'A'"], pa.array(["a", "A"])),
    "text": (["'😀\\t\\\\N\\n\\0'", "'😁\\t\\\\N\\n\\0'"], pa.array(["😀\t\\N\n\0", "😁\t\\N\n\0"])),
    "varchar(9) CHARACTER SET latin1": (["'é€'", "'é€ '"], pa.array(["é€", "é€ "])),
    "char(4)": (["'ab  '", "''"], pa.array(["ab", ""])),
    "binary(3)": (["0xff09", "0xfe09"], pa.array([b"\xff\t\0", b"\xfe\t\0"])),
    "blob": (["''", "NULL"], pa.array([b"", None])),
    "json": (["""'{"b": [1.50], "a": null}'""", "'null'"], pa.array(['{"a":null,"b":[1.5]}', "null"])),
}


def test_every_type_keeps_its_values(flowseal, mysql):
    names = {f"c{at}": kind for at, kind in enumerate(TYPES)}
    for table, order in [("a", [0, 1]), ("same", [0, 1]), ("swapped", [1, 0])]:
        mysql.create(table, id="int", **names)
        rows = [[str(at), *(values[own] for values, _ in TYPES.values())] for at, own in enumerate(order)]
        mysql.run(f"INSERT INTO {table} VALUES " + ", ".join(f"({', '.join(row)})" for row in rows))
    url = f"{mysql.url}?table="
    assert report(flowseal, url + "a", url + "same", status=0)["fetched"] == [0, 0]
    assert all(
        row["changed"] == list(names)
        for row in report(flowseal, url + "a", url + "swapped", "--id", "id")["differences"]
    )

    arrays = {name: TYPES[kind][1] for name, kind in names.items() if TYPES[kind][1] is not None}
    pq.write_table(pa.table({"id": [0, 1], **arrays}), "a.parquet")
    flowseal("diff", "a.parquet", url + "a", "--id", "id", "--ignore", ",".join(names.keys() - arrays.keys()))

    # The statements find each row by all of its values, and write all of them.
    mysql.run("DELETE FROM swapped WHERE id = 1")
    mysql.run(flowseal("diff", url + "a", url + "swapped", "--id", "id", "--sql", "swapped", status=1).stdout)
    flowseal("diff", url + "a", url + "swapped", "--read-rows")


@pytest.mark.parametrize("kind", TYPES)
def test_the_hashes_of_two_values_differ(flowseal, mysql, kind):
    ours, theirs = TYPES[kind][0]
    found = report(flowseal, load(mysql, "a", kind, [ours] * 2), load(mysql, "b", kind, [ours, theirs]), "--id", "id")
    assert found["fetched"] == [1, 1]


@pytest.mark.parametrize(
    ("ours", "theirs", "values"),
    [
        ("boolean", "boolean", ["true", "false"]),
        ("bigint unsigned", "numeric", ["18446744073709551615", "10"]),
        ("decimal(9, 3)", "numeric(9, 1)", ["10", "-0.5", "0"]),
        ("datetime(6)", "timestamptz", ["'2026-01-10 00:00:10'", "'2026-01-10 00:00:00.10'"]),
        ("date", "timestamp", ["'2026-01-10'"]),
        ("time(3)", "time(6)", ["'10:00:00'", "'00:00:00.50'"]),
        ("varchar(9) CHARACTER SET latin1", "text", ["'é€ '", "''"]),
        ("char(36)", "uuid", ["'00000000-0000-0000-0000-00000000000a'"]),
        ("varbinary(9)", "bytea", ["'éZ'", "''"]),
    ],
)
def test_equal_values_have_postgres_hashes(flowseal, mysql, postgres, ours, theirs, values):
    sides = [load(mysql, "a", ours, [*values, "NULL"]), load(postgres, "b", theirs, [*values, "NULL"])]
    assert report(flowseal, *sides, status=0)["fetched"] == [0, 0]
    flowseal("diff", *sides, "--read-rows")


def test_odd_values_differ_by_themselves(flowseal, mysql, postgres):
    for ours, theirs, odd, usual in [
        ("boolean", "boolean", "2", "true"),
        ("date", "date", "'0000-00-00'", "'2026-01-01'"),
        ("time(0)", "time(0)", "'-00:00:01'", "'00:00:01'"),
        ("time(0)", "interval", "'100:00:01'", "'100:00:00'"),
    ]:
        sides = [load(mysql, "a", ours, [usual, odd]), load(postgres, "b", theirs, [usual, usual])]
        assert changed_ids(report(flowseal, *sides, "--id", "id", "--read-rows")) == [1]


def test_mariadbs_own_types(flowseal, mysql, postgres):
    if not mysql.is_mariadb:
        pytest.skip("MySQL lacks them")
    for ours, theirs, value in [("uuid", "uuid", "'123E4567-E89B-12D3-A456-426655440000'"), ("inet6", "inet", "'::1'")]:
        flowseal("diff", load(mysql, "a", ours, [value]), load(postgres, "b", theirs, [value]), "--read-rows")


def test_bits_that_are_computed(flowseal, mysql):
    load(mysql, "t", "bit(16)", ["0x3141"])
    for sql in [
        "MAX(x) AS x FROM t",
        "COALESCE(x, x) AS x FROM t",
        "x FROM t GROUP BY x",
        "x FROM t UNION SELECT x FROM t",
    ]:
        assert flowseal("export", mysql.url, "--server-query", f"SELECT {sql}").stdout == "x\n12609\n", sql


def test_floats_are_read_to_the_last_bit(flowseal, mysql):
    chance = random.Random(1)
    for kind, code, arrow in [("float", "f", "float32"), ("double", "d", "float64")]:
        floats = [struct.unpack(code, chance.randbytes(struct.calcsize(code)))[0] for _ in range(300)]
        floats = [value for value in floats if value - value == 0]
        pq.write_table(pa.table({"id": range(len(floats)), "x": pa.array(floats, arrow)}), "a.parquet")
        flowseal("diff", "a.parquet", load(mysql, "a", kind, [f"{value:.17e}" for value in floats]))


@pytest.fixture
def settings(mysql):
    """Changes the server's defaults for the length of a test."""
    names = []

    def change(**values):
        names.extend(values)
        mysql.run("SET " + ", ".join(f"GLOBAL {name} = {value!r}" for name, value in values.items()))

    yield change
    mysql.run("SET " + ", ".join(f"GLOBAL {name} = DEFAULT" for name in names))


@pytest.mark.parametrize("dialect", [[], ["--dialect", "mysql"]])
def test_the_servers_defaults_change_no_verdict(flowseal, mysql, settings, dialect):
    rows = "".join(f"2026-01-01 0{n % 3}:30:00,{key},{n}\n" for n, key in enumerate(["a", "b\\", "c"] * 3))
    mysql.create("t", ts="time", **{"my k": "char(5)"}, v="int")
    mysql.insert("t", rows)
    sql = 'SELECT `my k`, COUNT(*) AS n, SUM(v) AS total FROM t WHERE `my k` <> "it\'s" GROUP BY 1'
    sql = sql if dialect else sql.replace('"it\'s"', "'it''s'").replace("`", '"')
    flowseal("seal", "-", "-o", "seal", "-q", sql, "--every", "1h", *dialect, input="ts,my k,v\n" + rows)
    period = ["--from", "2026-01-01T01:00:00Z", "--to", "2026-01-01T02:00:00Z"]
    flowseal("verify", "seal", mysql.url, *period)
    modes = "ANSI,ONLY_FULL_GROUP_BY,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,NO_ZERO_DATE"
    settings(sql_mode=modes, time_zone="+09:00", sql_select_limit=1)
    flowseal("verify", "seal", mysql.url)
    flowseal("verify", "seal", mysql.url, *period)
    assert flowseal("export", mysql.url, "--server-query", 'SELECT MAX("v") AS v FROM t').stdout == "v\n8\n"
    mysql.run("UPDATE t SET v = 9 WHERE v = 1")
    flowseal("verify", "seal", mysql.url, *period, status=1)


@pytest.mark.parametrize("dialect", [[], ["--dialect", "mysql"]])
def test_texts_that_the_collation_confuses_stay_apart(flowseal, mysql, dialect):
    rows = "a,1\nA,2\na ,4\ná,8\n"
    mysql.create("t", k="text", v="int")
    mysql.insert("t", rows)
    flowseal("seal", "-", "-o", "seal", "-q", TOTALS, *dialect, input="k,v\n" + rows)
    flowseal("verify", "seal", mysql.url)
    assert "collation" in flowseal("verify", "seal", mysql.url, "--server-query", TOTALS, status=2).stderr
    merged = "k\tn\ttotal\n" + mysql.run(TOTALS).stdout
    for engine in [["--witness", mysql.url], ["--dialect", "mysql"]]:
        assert "collation" in flowseal("verify", "seal", "-", *engine, input=merged, status=2).stderr
    flowseal("verify", "seal", "-", "--dialect", "mysql", "--collation", "bytes", input=merged, status=1)
    flowseal("verify", "seal", "-", "--dialect", "mysql", input=merged.replace("15", "16"), status=1)
    mysql.run("UPDATE t SET k = 'a' WHERE v = 2")
    flowseal("verify", "seal", mysql.url, status=1)


@pytest.mark.parametrize("dialect", [[], ["--dialect", "mysql"]])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT k, SUM(v) AS total FROM t GROUP BY k ORDER BY total DESC LIMIT 1",
        "SELECT COUNT(DISTINCT k) AS total FROM t",
        "SELECT MAX(v) AS total FROM t WHERE k = 'a'",
        "SELECT k, RANK() OVER (ORDER BY SUM(v)) AS total FROM t GROUP BY k",
    ],
)
def test_an_answer_that_the_collation_has_changed_is_not_wrong(flowseal, mysql, dialect, sql):
    rows = "a,2\nA,3\nb,4\n"
    mysql.create("t", k="text", v="int")
    mysql.insert("t", rows)
    flowseal("seal", "-", "-o", "seal", "-q", sql, *dialect, input="k,v\n" + rows)
    Path("result.tsv").write_text(mysql.run(sql, "--column-names").stdout)
    check = ["verify", "seal", "result.tsv", "--witness", mysql.url]
    assert "collation" in flowseal(*check, status=2).stderr
    flowseal(*check, "--collation", "bytes", status=1)


@pytest.mark.parametrize("dialect", [[], ["--dialect", "mysql"]])
def test_an_answer_is_wrong_where_no_key_has_another_spelling(flowseal, mysql, dialect):
    rows = "a,2\nb,4\n"
    mysql.create("t", k="text", v="int")
    mysql.insert("t", rows)
    sql = "SELECT k, SUM(v) AS total FROM t GROUP BY k ORDER BY total DESC LIMIT 1"
    flowseal("seal", "-", "-o", "seal", "-q", sql, *dialect, input="k,v\n" + rows)
    flowseal("verify", "seal", "-", "--witness", mysql.url, input="k,total\na,6\n", status=1)


def test_the_servers_own_filter_may_match_more_texts(flowseal, mysql):
    rows = "paid,1\nPAID,2\n"
    mysql.create("t", k="text", v="int")
    mysql.insert("t", rows)
    sql = "SELECT COUNT(*) AS n FROM t WHERE k = 'paid'"
    flowseal("seal", "-", "-o", "seal", "-q", sql, input="k,v\n" + rows)
    flowseal("verify", "seal", mysql.url)
    assert "collation" in flowseal("verify", "seal", mysql.url, "--server-query", sql, status=2).stderr
    flowseal("verify", "seal", mysql.url, "--server-query", sql, "--collation", "bytes", status=1)


def test_a_joined_tables_texts_stay_apart_too(flowseal, mysql):
    Path("names.csv").write_text("k,owner\na,ann\nA,Ann\n")
    mysql.run("CREATE TABLE names (k char(1), owner text); INSERT INTO names VALUES ('a', 'ann'), ('A', 'Ann')")
    mysql.run("CREATE TABLE t (k char(1)); INSERT INTO t VALUES ('a'), ('a'), ('A')")
    sql = "SELECT owner, COUNT(*) AS n FROM t JOIN names USING (k) GROUP BY owner"
    flowseal("seal", mysql.url, "-o", "seal", "-q", sql, "--table", "names=names.csv")
    flowseal("verify", "seal", mysql.url)
    mysql.run("UPDATE t SET k = 'a'")
    flowseal("verify", "seal", mysql.url, status=1)


def test_a_user_who_may_read_only_some_columns(flowseal, mysql):
    mysql.run("CREATE TABLE t (k text, v int, secret int); INSERT INTO t VALUES ('a', 1, 2)")
    mysql.run("DROP USER IF EXISTS partial; CREATE USER partial; GRANT SELECT (k, v) ON t TO partial")
    flowseal("seal", "-", "-o", "seal", "-q", TOTALS, input="k,v\na,1\n")
    flowseal("verify", "seal", mysql.url.replace("root@", "partial@"))


def test_long_keys_that_are_sorted_stay_apart(flowseal, mysql):
    mysql.run(
        "CREATE TABLE t AS SELECT CONCAT(REPEAT('a', 3000), k) AS k FROM (SELECT 'x' AS k UNION SELECT 'y') AS ks"
    )
    sql = "SELECT COUNT(DISTINCT RIGHT(k, 1)) AS n FROM t GROUP BY k"
    assert flowseal("export", mysql.url, "--server-query", sql).stdout == "n\n1\n1\n"


@pytest.mark.parametrize(
    "sql",
    [
        TOTALS,
        "SELECT k, COUNT(DISTINCT v) AS n FROM t GROUP BY k",
        "SELECT k, SUM(weight) AS n FROM t JOIN weights USING (v) GROUP BY k",
    ],
)
def test_a_base_keeps_apart_keys_that_differ_past_what_a_sort_sees(flowseal, mysql, sql):
    rows = "".join(f"{'a' * 20_000}{end},{v}\n" for end, v in [("x", 1), ("y", 2), ("x", 3)])
    mysql.create("t", k="mediumtext", v="int")
    mysql.insert("t", rows)
    mysql.run("CREATE TABLE weights (v int PRIMARY KEY, weight int); INSERT INTO weights VALUES (1, 5), (2, 6), (3, 7)")
    Path("weights.csv").write_text("v,weight\n1,5\n2,6\n3,7\n")
    tables = ["--table", "weights=weights.csv"] if "JOIN" in sql else []
    flowseal("seal", "-", "-o", "seal", "-q", sql, *tables, input="k,v\n" + rows)
    flowseal("verify", "seal", mysql.url)
    mysql.run("UPDATE t SET k = CONCAT(REPEAT('a', 20000), 'z') WHERE v = 3")
    flowseal("verify", "seal", mysql.url, status=1)


def test_padding_is_no_difference(flowseal, mysql, postgres):
    sides = [load(server, "t", "char(4)", ["'ab'", "''"]) for server in [mysql, postgres]]
    assert report(flowseal, *sides, status=0)["fetched"] == [0, 0]
    for second, order in [(postgres, 1), (mysql, -1)]:
        second.run("UPDATE t SET x = ' ab' WHERE id = 0")
        assert changed_ids(report(flowseal, *sides, "--id", "id", "--read-rows")) == [0]
        second.run(flowseal("diff", *sides[::order], "--id", "id", "--sql", "t", status=1).stdout)
        flowseal("diff", *sides, "--read-rows")


def test_another_dialects_meaning_is_named(flowseal, mysql):
    mysql.create("t", k="text", v="int")
    mysql.insert("t", "a,3\n")
    sql = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t WHERE v / 2 = 1 GROUP BY k"
    flowseal("seal", f"{mysql.url}", "-o", "seal", "-q", sql, "--dialect", "postgres")
    assert "--dialect mysql" in flowseal("verify", "seal", mysql.url, status=2).stderr


def test_a_filter_that_the_collation_widens_proves_nothing(flowseal, mysql):
    Path("a.csv").write_text("id,x\n0,paid\n1,PAID\n")
    where = ["--where", "x = 'paid'"]
    assert (
        "collation"
        in flowseal("diff", "a.csv", load(mysql, "b", "text", ["'paid'", "'PAID'"]), *where, status=2).stderr
    )
    flowseal("diff", "a.csv", load(mysql, "b", "text", ["'open'"]), *where, status=1)


def test_a_whole_database(flowseal, mysql):
    mysql.run(
        """DROP DATABASE IF EXISTS copy; CREATE DATABASE copy; CREATE TABLE same AS SELECT 1 AS id;
        CREATE VIEW copy.same AS SELECT 1 AS id; CREATE TABLE `o``d'd` (v int, id int PRIMARY KEY);
        INSERT INTO `o``d'd` VALUES (5, 1); CREATE TABLE copy.`o``d'd` AS SELECT 1 AS id, 6 AS v"""
    )
    for second in [mysql.url.replace("mysql:", "mariadb:").replace("shop", "copy"), f"{mysql.url}?table=copy.*"]:
        said = flowseal("diff", mysql.url, second, "--tables", "*", status=1).stdout
        assert "1 row changed" in said and "1 of 2" in said, said


def test_values_longer_than_a_packet(flowseal, mysql, settings):
    settings(max_allowed_packet=1 << 26)
    # A frame of exactly the greatest length is followed by an empty one.
    said = flowseal("export", mysql.url, "--server-query", f"SELECT REPEAT('a', {0xFFFFFF - 6}) AS x").stdout
    assert len(said) == 0xFFFFFF - 3
    long = [f"CONCAT(REPEAT('é', 40000), '{last}')" for last in "ab"]
    sides = [
        load(mysql, table, "longtext CHARACTER SET latin1", [long[0], own])
        for table, own in zip("ab", long, strict=True)
    ]
    settings(max_allowed_packet=1 << 16)
    assert changed_ids(report(flowseal, *sides, "--id", "id")) == [1]
    doubled = ["export", mysql.url, "--server-query", "SELECT CONCAT(x, x) AS x FROM a"]
    assert "max_allowed_packet" in flowseal(*doubled, status=2).stderr


def test_only_a_statement_that_reads_is_run(flowseal, mysql, tmp_path):
    load(mysql, "t", "int", ["1"])
    mysql.run(
        "CREATE FUNCTION f() RETURNS int MODIFIES SQL DATA BEGIN DELETE FROM t; RETURN 1; END".join(
            ["DELIMITER //\n", "//"]
        )
    )
    Path("mine").write_text("2\t2\n")
    for sql in [
        "DELETE FROM t RETURNING id",
        "SELECT f()",
        "TRUNCATE t",
        "SELECT 1; DELETE FROM t",
        f"SELECT 1 INTO OUTFILE '{tmp_path}/out'",
        "LOAD DATA LOCAL INFILE 'mine' INTO TABLE t",
        "SELECT ?",
    ]:
        assert "refused" in flowseal("export", mysql.url, "--server-query", sql, status=2).stderr, sql
    assert mysql.run("SELECT * FROM t").stdout == "0\t1\n" and not Path("out").exists()


def test_a_socket_is_used_only_if_the_url_names_it(flowseal, mysql):
    asked = [
        "--server-query",
        "SELECT host LIKE '%:%' AS tcp FROM information_schema.processlist WHERE id = CONNECTION_ID()",
    ]
    path = mysql.run("SELECT @@socket").stdout.strip()
    assert flowseal("export", mysql.url.replace("127.0.0.1", "localhost"), *asked).stdout == "tcp\n1\n"
    assert flowseal("export", f"mysql://root@/shop?socket={path}", *asked).stdout == "tcp\n0\n"


def test_the_file_of_options(flowseal, mysql, tmp_path):
    password = 'a #b"\\'
    mysql.run("DROP USER IF EXISTS ann; CREATE USER ann IDENTIFIED BY 'a #b\"\\\\'; GRANT SELECT ON shop.* TO ann")
    own = f'[client]\nuser=ann\nport = {mysql.port}\npassword = "a #b\\"\\\\" # mine\n'

    def ask(options, status, mode=0o600):
        Path(".my.cnf").write_text(options)
        Path(".my.cnf").chmod(mode)
        home = os.environ | {"HOME": str(tmp_path)}
        said = flowseal(
            "export", "mysql://127.0.0.1/shop", "--server-query", "SELECT 1", status=status, env=home
        ).stderr
        assert password not in said
        return said

    ask(own, 0)
    subprocess.run(["mariadb", "--defaults-file=.my.cnf", "-h127.0.0.1", "-e", "DO 1"], check=True)
    assert "chmod" in ask(own, 2, 0o644)
    assert "certificate" in ask(own + "ssl-mode = REQUIRED\n", 2)


def test_an_audit_that_is_stopped_cancels_its_query(flowseal, background, mysql):
    def is_working():
        return mysql.run("SELECT id FROM information_schema.processlist WHERE info LIKE 'SELECT BENCH%'").stdout

    flowseal("seal", "-", "-o", "seal", "-q", TOTALS, "--every", "1h", input="ts,k,v\n2026-01-01 00:00:00,a,1\n")
    audit = background("audit", "seal", mysql.url, "--server-query", "SELECT BENCHMARK(1e10, MD5('a')) AS k, 1, 1")
    wait_until(is_working)
    audit.terminate()
    assert audit.wait(30) == 0
    wait_until(lambda: not is_working(), 10)


def test_a_request_for_a_file_is_not_served(flowseal):
    heard = []

    def script(connection):
        connection.sendall(mysql_greeting())
        heard.append(connection.recv(4096))
        connection.sendall(mysql_packet(2, bytes(7)))
        connection.recv(4096)
        connection.sendall(mysql_packet(1, b"\xfb" + bytes(Path("mine").resolve())))
        heard.append(connection.recv(4096))

    Path("mine").write_text("private")
    with scripted(script) as port:
        said = flowseal("export", f"mysql://ann@127.0.0.1:{port}/db?table=t", status=2).stderr
        wait_until(lambda: len(heard) == 2)
    offers_files = heard[0][4] & 0x80
    assert "protocol" in said and not offers_files and heard[1] == b""
