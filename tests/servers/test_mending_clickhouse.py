"""`repair --sql` on ClickHouse, old and current: right for the table's engine and views, or refused."""

import random
import socket
import subprocess
import urllib.error
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import free_port, wait_until
from servers.databases import ClickHouse, is_open
from servers.mending import EVENTS, ROWS, TOTALS, TRUE_TOTALS, refusal, seal, statements

STREAM = "id,v\n1,10\n2,20\n3,30\n"
SUMS = "SELECT k, sum(n) AS n, sum(total) AS total FROM t GROUP BY k"
ZOOKEEPER = Path("/usr/share/java/zookeeper.jar")


class Database:
    def __init__(self, flowseal, server):
        self.flowseal, self.server, self.url = flowseal, server, server.url
        self.run(*(f"DROP TABLE IF EXISTS {table}" for table in ["mv", "spread", "t"]))

    def run(self, *script):
        for statement in script:
            try:
                self.server.run(statement)
            except urllib.error.HTTPError as error:
                raise RuntimeError(f"{statement}\n{error.read().decode()}") from None

    def create(self, columns, engine, *inserts):
        """Each insertion is a part of its own, which no merge has yet combined."""
        self.run(f"CREATE TABLE t ({columns}) ENGINE = {engine}")
        self.run(*(f"INSERT INTO t {rows if 'SELECT' in rows else 'VALUES ' + rows}" for rows in inserts))

    def rows(self, sql="SELECT * FROM t"):
        return sorted(tuple(line.split("\t")) for line in self.server.post(sql).splitlines())

    def verify(self, sql):
        self.flowseal("verify", "seal", "-", input=self.server.post(f"{sql} FORMAT CSVWithNames"))

    def mend(self, sql="SELECT id, v FROM t", table="t"):
        """The table must be right at once, and stay so when its parts are merged."""
        script = statements(self.flowseal, self.url, "--server-query", sql, table=table)
        self.run(script)
        self.verify(sql)
        self.run(f"OPTIMIZE TABLE {table} FINAL")
        self.verify(sql)
        assert self.rows("SELECT name FROM system.tables WHERE name LIKE 'flowseal%'") == []
        return script

    def refuse(self, sql="SELECT id, v FROM t", table="t"):
        return refusal(self.flowseal, self.url, "--server-query", sql, table=table)


@pytest.fixture
def current(flowseal, current_clickhouse):
    return Database(flowseal, current_clickhouse)


@pytest.fixture(params=["current_clickhouse", "clickhouse"], ids=["current", "old"])
def db(request, flowseal):
    return Database(flowseal, request.getfixturevalue(request.param))


def test_rows_keep_their_other_columns(flowseal, db):
    seal(flowseal, "id,k,v\n1,a,10\n2,b,20\n3,c,30\n4,d,40\n", ROWS, "--id", "id")
    db.create(
        "id Int32, k String, v Nullable(Int32), remark String, twice Int64 MATERIALIZED 2 * id",
        "MergeTree ORDER BY k",
        "(1, 'a', NULL, 'changed'), (2, 'z', 20, 'moved'), (3, 'c', 30, 'doubled'), (3, 'c', 30, 'doubled')",
        "(5, 'e', 50, 'invented')",
    )
    script = db.mend("SELECT id, k, v FROM t")
    assert "UPDATE `v` = 10 WHERE" in script
    expected = [("1", "changed", "2"), ("2", "moved", "4"), ("3", "doubled", "6"), ("4", "", "8")]
    assert db.rows("SELECT id, remark, twice FROM t") == expected
    with pytest.raises(RuntimeError, match="Code: 395"):
        db.run(script)
    assert db.rows("SELECT id, remark, twice FROM t") == expected


@pytest.mark.parametrize(
    ("columns", "insertion", "kept"),
    [
        ("raw String EPHEMERAL '', own String MATERIALIZED upper(raw)", "(id, v, raw) VALUES (1, 10, 'a')", "A"),
        ("own DateTime('UTC') MATERIALIZED now()", "(id, v, own) {allowed} VALUES (1, 10, 86400)", "1970-01-02"),
    ],
)
def test_a_materialized_value_that_cannot_be_computed_again_is_kept(flowseal, current, columns, insertion, kept):
    seal(flowseal, "id,v\n1,10\n2,20\n", ROWS, "--id", "id")
    current.create(f"id Int32, v Int32, {columns}", "MergeTree ORDER BY id")
    current.run(*[f"INSERT INTO t {insertion.format(allowed='SETTINGS insert_allow_materialized_columns = 1')}"] * 2)

    Path("result.csv").write_text("id,v\n1,10\n1,10\n")
    with pytest.raises(RuntimeError, match="would be lost"):
        current.run(statements(flowseal, "result.csv", "--dialect", "clickhouse"))
    current.mend()
    [(own,)] = current.rows("SELECT own FROM t WHERE id = 1")
    assert own.startswith(kept)


def test_what_only_one_row_has_is_not_dropped(flowseal, db):
    seal(flowseal, STREAM, ROWS)
    db.create("id Int32, v Int32, remark String", "MergeTree ORDER BY id", "(1, 10, 'a'), (1, 10, 'b'), (2, 20, '')")
    assert "cannot tell which to keep" in db.refuse()
    db.run("ALTER TABLE t DELETE WHERE remark = 'b'", "INSERT INTO t VALUES (3, 99, 'mine')")
    assert "seal with --id" in db.refuse()


def test_the_first_copy_of_a_doubled_row_stays(flowseal, db):
    seal(flowseal, STREAM, ROWS)
    db.create("id Int32, v Int32, at DateTime DEFAULT now()", "MergeTree ORDER BY id", "(1, 10, 200), (1, 10, 100)")
    db.mend()
    assert db.rows("SELECT toUInt32(at) FROM t WHERE id = 1") == [("100",)]


@pytest.mark.parametrize("kind", ["Int8", "UInt8", "Decimal(4, 2)"])
def test_a_value_that_the_column_would_wrap_is_refused(flowseal, db, kind):
    seal(flowseal, "id,v\n1,300\n", ROWS)
    db.create(f"id Int32, v {kind}", "MergeTree ORDER BY id")
    assert "cannot write 300 exactly" in db.refuse()


@pytest.mark.parametrize("extra", ["", ", remark String"])
def test_a_deduplicating_table_takes_the_same_rows_again(flowseal, current, extra):
    seal(flowseal, "id,v\n1,10\n", ROWS)
    current.create(
        f"id Int32, v Int32{extra}", "MergeTree ORDER BY id SETTINGS non_replicated_deduplication_window = 99"
    )
    current.run("INSERT INTO t (id, v) VALUES (1, 10)")
    for number in range(2):
        current.run(f"INSERT INTO t (id, v) SETTINGS insert_deduplication_token = '{number}' VALUES (1, 10)")
        current.mend()
    current.run("ALTER TABLE t DELETE WHERE 1", "INSERT INTO t (id, v) VALUES (1, 10)")
    assert current.rows() == [], "the table does deduplicate"
    current.mend()


def is_serving(zookeeper_port):
    with socket.create_connection(("127.0.0.1", zookeeper_port), timeout=5) as connection, suppress(OSError):
        connection.sendall(b"srvr")
        return b"Mode: standalone" in connection.makefile("rb").read()


@pytest.mark.skipif(not ZOOKEEPER.exists(), reason="needs libzookeeper-java")
def test_a_replicated_table_takes_the_same_rows_again(flowseal, tmp_path):
    port, server = free_port(), ClickHouse(tmp_path)
    settings = [
        f"dataDir={tmp_path}/zoo",
        f"clientPort={port}",
        "clientPortAddress=127.0.0.1",
        "admin.enableServer=false",
    ]
    Path("zoo.cfg").write_text("\n".join(settings))
    replication = f"""<zookeeper><node><host>127.0.0.1</host><port>{port}</port></node></zookeeper>
        <tcp_port>{free_port()}</tcp_port>
        <interserver_http_host>127.0.0.1</interserver_http_host>
        <interserver_http_port>{free_port()}</interserver_http_port>"""
    Path("config.xml").write_text(Path("config.xml").read_text().replace("</yandex>", replication + "</yandex>"))
    command = ["java", "-cp", ZOOKEEPER, "org.apache.zookeeper.server.ZooKeeperServerMain", "zoo.cfg"]
    keeper = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        server.start()
        wait_until(lambda: is_open(port) and is_serving(port))
        seal(flowseal, "id,v\n1,10\n", ROWS)
        db = Database(flowseal, server)
        db.create(
            "id Int32, v Int32",
            "ReplicatedMergeTree('/t', 'one') ORDER BY id",
            "(1, 10)",
            "(1, 10), (2, 20)",
            "(1, 10)",
        )
        script = statements(flowseal, db.url)
        with pytest.raises(RuntimeError, match="no session"):
            db.run(script)
        assert len(db.rows()) == 3, "the last insertion was a repeat, and nothing has changed"
        server.session = "mend"
        db.run(script)
        wait_until(lambda: db.rows() == [("1", "10")], seconds=20)
    finally:
        keeper.kill()
        keeper.wait()
        server.stop()


def states(rows):
    """Each of `rows` is a key, a count, and the value that is summed so often."""
    return [f"SELECT '{k}', countState(), sumState(toInt8({v})) FROM numbers({n})" for k, n, v in rows]


def test_an_aggregating_table_is_given_states(flowseal, db):
    seal(flowseal, EVENTS + "d,1000\n", TOTALS)
    columns = "k String, n AggregateFunction(count), total AggregateFunction(sum, Int8)"
    rows = [("a", 2, 15), ("a", 2, 15), ("b", 3, 1), ("c", 1, 1), ("c", 2, 1), ("z", 1, 1)]
    db.create(columns, "AggregatingMergeTree ORDER BY k", *states(rows))
    sums = "SELECT k, countMerge(n) AS n, sumMerge(total) AS total FROM t GROUP BY k"
    db.mend(sums)
    assert db.rows(sums) == [*TRUE_TOTALS, ("d", "1", "1000")]


@pytest.mark.parametrize("kind", ["UInt64", "Nullable(Int32)", "Decimal(9, 2)", "Nullable(Decimal(18, 4))", "Int128"])
def test_other_states_stay_beside_those_that_are_mended(flowseal, current, kind):
    seal(flowseal, EVENTS, TOTALS)
    columns = f"""k String, n SimpleAggregateFunction(sum, UInt64), total AggregateFunction(sum, {kind}),
                  users AggregateFunction(uniqExact, UInt64)"""
    row = f"SELECT 'a', 3, sumState(CAST(number AS {kind})), uniqExactState(number) FROM numbers(4)"
    current.create(columns, "AggregatingMergeTree ORDER BY k", row)
    current.mend("SELECT k, sum(n) AS n, sumMerge(total) AS total FROM t GROUP BY k")
    assert current.rows("SELECT uniqExactMerge(users) FROM t WHERE k = 'a'") == [("4",)]


def test_a_summing_table_keeps_its_other_sums(flowseal, current):
    seal(flowseal, EVENTS, TOTALS)
    current.create("k String, n UInt32, total UInt32, other UInt32", "SummingMergeTree ORDER BY k")
    current.run("SYSTEM STOP MERGES t", "INSERT INTO t VALUES ('c', 1, 1, 7)", "INSERT INTO t VALUES ('c', 1, 1, 7)")
    current.run(statements(flowseal, current.url, "--server-query", SUMS), "INSERT INTO t VALUES ('c', 1, 1, 7)")
    assert "OPTIMIZE" in current.refuse(SUMS)
    current.run("SYSTEM START MERGES t", "OPTIMIZE TABLE t FINAL")
    current.mend(SUMS)
    assert current.rows("SELECT * FROM t WHERE k = 'c'") == [("c", "300", "300", "21")]
    current.run("INSERT INTO t VALUES ('z', 0, 0, 7)")
    assert "its sums are 0" in current.refuse(SUMS)


def test_a_doubled_batch_leaves_an_unsigned_summing_table(flowseal, db):
    seal(flowseal, EVENTS, TOTALS)
    batch = "('a', 2, 30), ('b', 1, 5)"
    db.create("k String, n UInt32, total UInt32", "SummingMergeTree ORDER BY k", batch, batch)
    db.mend(SUMS)
    assert db.rows() == TRUE_TOTALS


def test_a_finer_rollup_keeps_its_rows(flowseal, db):
    seal(flowseal, EVENTS, TOTALS)
    db.create("k String, shop String, n Int32, total UInt32", "SummingMergeTree ORDER BY (k, shop)")
    db.run("INSERT INTO t VALUES ('a', 'x', 1, 10), ('a', 'y', 2, 15)")
    db.mend(SUMS)
    assert db.rows("SELECT * FROM t WHERE shop != ''") == [("a", "x", "1", "10"), ("a", "y", "2", "15")]
    db.run("INSERT INTO t VALUES ('a', 'y', 1, 1)")
    assert "cannot tell which to keep" in db.refuse(SUMS)


@pytest.mark.parametrize("engine", ["SummingMergeTree", "ReplacingMergeTree"])
def test_a_new_row_is_not_merged_into_another_group(flowseal, db, engine):
    seal(flowseal, "id,v\n1,10\n1,20\n", "SELECT id, v AS k, COUNT(*) AS n FROM events GROUP BY id, v")
    db.create("id Int32, k Int32, n Int32", f"{engine} ORDER BY id", "(1, 10, 1)")
    assert "would merge its row" in db.refuse("SELECT * FROM t FINAL")


def test_a_replacing_table_shows_no_older_version(flowseal, db):
    seal(flowseal, "id,v,version\n1,10,5\n2,20,5\n3,30,5\n", ROWS)
    old = "(1, 7, 1, 'old'), (2, 7, 1, 'old'), (4, 7, 1, 'old')"
    new = "(1, 99, 5, 'changed'), (2, 99, 9, 'wrong version'), (4, 40, 2, 'invented')"
    db.create("id Int32, v Int32, version UInt32, remark String", "ReplacingMergeTree(version) ORDER BY id", old, new)
    db.mend("SELECT id, v, version FROM t FINAL")
    assert db.rows("SELECT id, remark FROM t") == [("1", "changed"), ("2", "wrong version"), ("3", "")]


def test_a_collapsing_table_is_given_signs(flowseal, db):
    seal(flowseal, STREAM, ROWS)
    first = "(1, 7, 1), (3, 30, 1), (4, 7, 1)"
    later = ["(1, 7, -1), (3, 30, -1), (4, 7, -1)", "(1, 99, 1), (4, 40, 1)"]
    db.create("id Int32, v Int32, sign Int8", "CollapsingMergeTree(sign) ORDER BY id", first, *later)
    assert "add FINAL" in db.refuse()
    db.mend("SELECT id, v FROM t FINAL")
    assert db.rows() == [("1", "10", "1"), ("2", "20", "1"), ("3", "30", "1")]


VIEW = """CREATE MATERIALIZED VIEW mv ENGINE = SummingMergeTree ORDER BY k
          AS SELECT k, count() AS n, sum(v) AS total FROM t GROUP BY k"""


def test_a_view_counts_nothing_again(flowseal, db):
    db.create("k String, v Int64", "MergeTree ORDER BY k")
    db.run(VIEW, "INSERT INTO t VALUES ('a', 10), ('a', 20), ('b', 5), ('b', 5)")
    seal(flowseal, "k,v\na,10\na,20\nb,5\n", ROWS)
    assert 'views "mv"' in db.refuse("SELECT * FROM t")
    db.run("DETACH TABLE mv")
    db.mend("SELECT * FROM t")
    db.run("ATTACH TABLE mv")
    assert statements(flowseal, db.url) == "", "a table that is right needs no refusal"
    seal(flowseal, "k,v\na,10\na,20\nb,5\n", TOTALS)
    db.mend("SELECT k, sum(n) AS n, sum(total) AS total FROM mv GROUP BY k", table="mv")
    assert db.rows("SELECT * FROM mv") == TRUE_TOTALS[:2]


def test_a_distributed_table_names_its_local_one(flowseal, current):
    seal(flowseal, STREAM, ROWS)
    current.create("id Int32, v Int32", "MergeTree ORDER BY id", "(4, 40)")
    current.run("CREATE TABLE spread AS t ENGINE = Distributed(own, default, t)")
    assert "Distributed('own', 'default', 't')" in current.refuse("SELECT * FROM spread", table="spread")
    current.mend("SELECT * FROM spread")


@pytest.mark.parametrize("engine", ["VersionedCollapsingMergeTree(sign, v) ORDER BY id", "Log"])
def test_an_engine_that_cannot_be_mended_is_named(flowseal, current, engine):
    seal(flowseal, STREAM, ROWS)
    current.create("id Int32, v Int32, sign Int8", engine, "(1, 10, 1), (2, 20, 1), (3, 30, 1), (4, 40, 1)")
    assert engine.split("(")[0] in current.refuse()


@pytest.mark.parametrize(
    ("setup", "complaint"),
    [
        (["CREATE TABLE t (k String, v Int64) ENGINE = MergeTree ORDER BY k"], None),
        (["CREATE TABLE t (k String, v Int64) ENGINE = MergeTree ORDER BY k", VIEW], "feeds a view"),
        (["CREATE TABLE t (k String, v Int64) ENGINE = ReplacingMergeTree ORDER BY k"], "merges rows"),
        (["CREATE TABLE t (k String, v Int64, remark String) ENGINE = MergeTree ORDER BY k"], "would be lost"),
    ],
)
def test_statements_for_a_file_look_at_the_table_themselves(flowseal, current, setup, complaint):
    seal(flowseal, "k,v\na,1\nb,2\n", ROWS)
    current.run(*setup, "INSERT INTO t (k, v) VALUES ('a', 1), ('a', 1)")
    Path("result.csv").write_text("k,v\na,1\na,1\n")
    before, script = current.rows(), statements(flowseal, "result.csv", "--dialect", "clickhouse")
    if complaint:
        with pytest.raises(RuntimeError, match=f"Exception: [^:]*{complaint}"):
            current.run(script)
    else:
        current.run(script)
    assert current.rows() == (before if complaint else [("a", "1"), ("b", "2")])


@pytest.mark.parametrize("seed", range(2))
def test_any_bag_of_rows_comes_right(flowseal, db, seed):
    chance = random.Random(seed)
    truth, held = ([(str(chance.randrange(6)), str(chance.randrange(2))) for _ in range(8)] for _ in range(2))
    seal(flowseal, "id,v\n" + "".join(f"{id},{v}\n" for id, v in truth), ROWS, *(["--id", "id"] if seed else []))
    db.create("id Int32, v Int32", "MergeTree ORDER BY id", ", ".join(f"({id}, {v})" for id, v in held))
    db.mend()
    assert Counter(db.rows()) == Counter(truth)
