"""`repair --sql` on PostgreSQL: the table comes right, and nothing else is lost."""

import random
import subprocess
from collections import Counter
from pathlib import Path

import pytest
from servers.databases import Postgres
from servers.mending import EVENTS, ROWS, TOTALS, TRUE_TOTALS, refusal, seal, statements

STREAM = "id,v\n1,10\n2,20\n3,30\n"
SUMS = "SELECT k, SUM(n) AS n, SUM(total) AS total FROM t GROUP BY k"


class Database:
    """One of the test's own. A result is read from it by its URL, or from a file that it has exported."""

    def __init__(self, flowseal, url):
        self.flowseal, self.url, self.by_url = flowseal, url, True

    def psql(self, script, *options):
        return subprocess.run(["psql", "-Xq", *options, self.url], input=script, text=True, capture_output=True)

    def run(self, script):
        done = self.psql(script, "-At", "-v", "ON_ERROR_STOP=1")
        assert done.returncode == 0, done.stderr
        return [tuple(line.split("|")) for line in done.stdout.splitlines()]

    def dump(self):
        tables = self.run("SELECT relname FROM pg_stat_user_tables ORDER BY 1")
        return [sorted(self.run(f'TABLE "{table}"')) for (table,) in tables]

    def result(self, sql):
        if self.by_url:
            return [self.url, "--server-query", sql]
        Path("result.csv").write_text(self.psql(sql, "--csv").stdout)
        return ["result.csv"]

    def mend(self, sql="SELECT id, v FROM t", *options):
        script = statements(self.flowseal, *self.result(sql), *options)
        self.run(script)
        if "{from}" in sql:
            self.flowseal("verify", "seal", *self.result(sql), *options)
        else:
            self.flowseal("verify", "seal", "-", *options, input=self.psql(sql, "--csv").stdout)
        return script

    def refuse(self, sql="SELECT id, v FROM t", *options):
        """With a URL nothing is printed. Otherwise the statements fail, even where psql goes on after an error."""
        if self.by_url:
            return refusal(self.flowseal, *self.result(sql), *options)
        before = self.dump()
        errors = self.psql(statements(self.flowseal, *self.result(sql), *options)).stderr
        assert "ERROR" in errors and self.dump() == before
        return errors


@pytest.fixture(scope="module")
def url(postgres_port):
    server = Postgres(postgres_port)
    server.run("CREATE DATABASE mending")
    return server.url.removesuffix("postgres") + "mending"


@pytest.fixture
def db(flowseal, url):
    db = Database(flowseal, url)
    db.run("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return db


@pytest.fixture(params=["url", "file"])
def either(request, db):
    db.by_url = request.param == "url"
    return db


def trigger(when, body):
    return f"""CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NEW; END $$;
               CREATE TRIGGER reacts {when} ON t FOR EACH ROW EXECUTE FUNCTION react();"""


def test_a_changed_row_keeps_its_other_columns_and_its_children(flowseal, either):
    seal(flowseal, "id,v,w\n1,10,a\n2,20,b\n", ROWS, "--id", "id")
    either.run("""CREATE TABLE t (id int PRIMARY KEY, v int, w text, remark text NOT NULL);
                  CREATE TABLE child (id int REFERENCES t ON DELETE CASCADE);
                  INSERT INTO t VALUES (1, 10, 'a', 'x'), (2, NULL, 'b', 'mine'); INSERT INTO child VALUES (2)""")
    script = either.mend("SELECT id, v, w FROM t")
    assert 'UPDATE "t" SET "v" = 20 WHERE' in script and "DELETE" not in script and "INSERT" not in script
    assert either.dump() == [[("2",)], [("1", "10", "a", "x"), ("2", "20", "b", "mine")]]
    assert "not as it was verified" in either.psql(script).stderr


def test_a_primary_key_tells_which_row_is_which(flowseal, db):
    seal(flowseal, STREAM, ROWS)
    db.run("""CREATE TABLE t ("ID" int PRIMARY KEY, v int, remark text);
              INSERT INTO t VALUES (1, 10, 'x'), (2, 99, 'mine'), (4, 40, 'invented')""")
    db.mend('SELECT "ID" AS id, v FROM t')
    assert db.dump() == [[("1", "10", "x"), ("2", "20", "mine"), ("3", "30", "")]]


def test_without_identifiers_no_row_with_other_values_is_replaced(flowseal, either):
    seal(flowseal, STREAM, ROWS)
    either.run("CREATE TABLE t (id int, v int, remark text); INSERT INTO t VALUES (1, 10, 'x'), (2, 99, 'mine')")
    assert "seal with --id" in either.refuse()
    either.run("UPDATE t SET remark = NULL WHERE id = 2")
    either.mend()


def test_invented_and_doubled_rows_go_and_the_first_copy_stays(flowseal, either):
    seal(flowseal, STREAM, ROWS)
    either.run("""CREATE TABLE t (serial serial, id int, v int, remark text, at timestamptz DEFAULT clock_timestamp());
                  INSERT INTO t (id, v, remark) VALUES (1, 10, 'x'), (1, 10, 'x'), (2, 20, NULL), (2, 20, 'mine'),
                      (3, 30, NULL), (4, 40, 'invented')""")
    either.mend()
    assert either.run("SELECT serial, id, remark FROM t ORDER BY 1") == [
        ("1", "1", "x"),
        ("4", "2", "mine"),
        ("5", "3", ""),
    ]
    either.run("INSERT INTO t (id, v, remark) VALUES (2, 20, 'yours')")
    assert "cannot tell which to keep" in either.refuse()


@pytest.mark.parametrize("action", ["CASCADE", "SET NULL"])
def test_a_row_with_children_is_not_removed(flowseal, either, action):
    seal(flowseal, STREAM, ROWS)
    either.run(f"""CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20), (3, 30), (4, 40);
                   CREATE TABLE child (id int REFERENCES t ON DELETE {action}); INSERT INTO child VALUES (1), (4)""")
    assert ("rows of child refer" if either.by_url else "changed other rows") in either.refuse()
    either.run("DELETE FROM child WHERE id = 4")
    either.mend()
    assert either.run("TABLE child") == [("1",)]


def test_a_cascade_within_the_table_is_seen(flowseal, either):
    seal(flowseal, STREAM, ROWS)
    either.run("""CREATE TABLE t (id int PRIMARY KEY, v int, boss int REFERENCES t ON DELETE CASCADE);
                  INSERT INTO t VALUES (4, 40, NULL), (1, 10, 4), (2, 20, NULL), (3, 30, NULL)""")
    either.refuse()


def test_a_value_that_children_refer_to_is_not_changed(flowseal, either):
    seal(flowseal, STREAM, ROWS, "--id", "id")
    either.run("""CREATE TABLE t (id int, v int UNIQUE); INSERT INTO t VALUES (1, 10), (2, 99), (3, 30);
                  CREATE TABLE child (v int REFERENCES t (v) ON UPDATE SET NULL); INSERT INTO child VALUES (99)""")
    either.refuse()


def test_a_child_that_comes_after_the_statements_stops_them(flowseal, db):
    seal(flowseal, STREAM, ROWS)
    db.run("""CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (4, 40);
              CREATE TABLE child (id int REFERENCES t ON DELETE CASCADE)""")
    script = statements(flowseal, db.url)
    assert "refer to it" in db.psql("INSERT INTO child VALUES (4);" + script).stderr
    assert db.dump() == [[("4",)], [("4", "40")]]


WRONG = """CREATE TABLE t (id int PRIMARY KEY, v int, remark text, changed_at timestamptz);
           INSERT INTO t VALUES (1, 10, 'x'), (2, 99, 'mine'), (4, 40, 'y');
           CREATE TABLE log (id int); INSERT INTO log VALUES (2), (4);"""


@pytest.mark.parametrize(
    "reaction",
    [
        trigger("AFTER DELETE", "DELETE FROM log WHERE id = OLD.id"),
        trigger("AFTER UPDATE", "UPDATE log SET id = NULL"),
        trigger("AFTER INSERT", "TRUNCATE log"),
        trigger("BEFORE UPDATE", "NEW.remark := NULL"),
        "CREATE RULE reacts AS ON DELETE TO t DO ALSO DELETE FROM log WHERE id = OLD.id",
    ],
    ids=["deletes", "updates", "truncates", "resets", "rule"],
)
def test_a_reaction_that_destroys_data_is_refused(flowseal, either, reaction):
    seal(flowseal, STREAM, ROWS, "--id", "id")
    either.run(WRONG + reaction)
    assert ('"reacts"' if either.by_url else "trigger") in either.refuse()


@pytest.mark.parametrize(
    ("reaction", "complaint"),
    [
        (trigger("AFTER UPDATE", "PERFORM purge()"), "changed other rows"),
        (trigger("BEFORE UPDATE", "NEW.v := NEW.v + 1"), "did not take the true values"),
    ],
    ids=["calls", "alters"],
)
def test_what_the_catalog_does_not_show_undoes_the_transaction(flowseal, db, reaction, complaint):
    seal(flowseal, STREAM, ROWS, "--id", "id")
    db.run(WRONG + "CREATE FUNCTION purge() RETURNS void LANGUAGE sql AS 'DELETE FROM log';" + reaction)
    before = db.dump()
    assert complaint in db.psql(statements(flowseal, db.url)).stderr
    assert db.dump() == before


def test_triggers_that_keep_a_record_are_no_obstacle(flowseal, either):
    seal(flowseal, STREAM, ROWS, "--id", "id")
    body = "IF TG_OP = 'UPDATE' THEN NEW.changed_at := now(); END IF; INSERT INTO log VALUES (NEW.id)"
    either.run(WRONG + trigger("BEFORE INSERT OR UPDATE", body))
    either.mend()
    assert either.run("SELECT remark, (SELECT COUNT(*) FROM log) FROM t WHERE changed_at IS NOT NULL") == [
        ("mine", "4")
    ]


def test_generated_columns_are_left_to_the_server(flowseal, db):
    seal(flowseal, 'id,v,twice,doc\n1,10,20,{}\n2,20,40,"[1, 2]"\n', ROWS)
    db.run("""CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, v int,
                  twice int GENERATED ALWAYS AS (2 * v) STORED, doc json);
              INSERT INTO t (v, doc) VALUES (99, '{}')""")
    db.mend("SELECT * FROM t")
    db.run("ALTER TABLE t DROP twice, ADD twice int GENERATED ALWAYS AS (3 * v) STORED")
    assert '"twice", which the server generates' in db.refuse("SELECT * FROM t")


def test_a_new_row_needs_its_required_columns(flowseal, either):
    seal(flowseal, STREAM, ROWS)
    either.run("CREATE TABLE t (id int, v int, owner text NOT NULL)")
    assert '"owner"' in either.refuse()


def test_a_doubled_row_goes_from_its_own_partition(flowseal, either):
    seal(flowseal, STREAM, ROWS)
    either.run("""CREATE TABLE t (id int, v int) PARTITION BY LIST (id);
                  CREATE TABLE one PARTITION OF t FOR VALUES IN (1); CREATE TABLE rest PARTITION OF t DEFAULT;
                  INSERT INTO t VALUES (1, 10), (1, 10), (2, 20), (3, 30)""")
    either.mend()


def test_a_computed_value_is_not_written_back(flowseal, db):
    seal(flowseal, STREAM, "SELECT id, v * 2 AS v FROM t")
    db.run("CREATE TABLE t (id int, v int); INSERT INTO t VALUES (1, 10), (2, 20)")
    assert "column 2 of the result is computed" in refusal(flowseal, db.url)


def test_statements_are_for_the_table_that_was_read(flowseal, db):
    seal(flowseal, STREAM, ROWS)
    db.run("CREATE TABLE t (id int, v int); INSERT INTO t VALUES (1, 10); CREATE VIEW few AS TABLE t LIMIT 0")
    assert "not as it was verified" in db.refuse("SELECT * FROM few")
    assert "view" in refusal(flowseal, db.url, table="few")
    assert "no such table" in refusal(flowseal, db.url, table="none")


def test_a_table_of_totals_keeps_its_other_columns(flowseal, either):
    seal(flowseal, EVENTS, TOTALS)
    either.run("""CREATE TABLE t (k text, n int, total int, remark text);
                  INSERT INTO t VALUES ('a', 2, 31, 'mine'), ('b', 1, 5, NULL), ('b', 1, 5, 'yours'),
                      ('z', 1, 1, NULL)""")
    either.mend("SELECT k, n, total FROM t")
    assert either.dump() == [[("a", "2", "30", "mine"), ("b", "1", "5", "yours"), ("c", "300", "300", "")]]


def test_a_row_that_counts_nothing_may_be_there_for_another_column(flowseal, either):
    seal(flowseal, EVENTS, TOTALS)
    either.run(
        "CREATE TABLE t (k text, n int, total int, email text); INSERT INTO t VALUES ('z', 0, 0, 'z@example.org')"
    )
    assert "its sums are 0" in either.refuse("SELECT k, n, total FROM t")
    either.run("UPDATE t SET email = NULL")
    either.mend("SELECT k, n, total FROM t")


def test_the_rows_of_a_summed_group_all_stay(flowseal, either):
    seal(flowseal, EVENTS, TOTALS)
    either.run("""CREATE TABLE t (k text, shop text, n int, total int);
                  INSERT INTO t VALUES ('a', 'x', 1, 10), ('a', 'y', 2, 40), ('b', 'x', 7, 5), ('c', 'x', 300, 300)""")
    either.mend(SUMS, "--additive")
    assert either.run(SUMS + " ORDER BY k") == TRUE_TOTALS
    shops = either.run("SELECT * FROM t WHERE shop IS NOT NULL AND k < 'c' ORDER BY 1, 2")
    assert shops == [("a", "x", "1", "10"), ("a", "y", "2", "40"), ("b", "x", "1", "5")]


def test_a_difference_joins_the_row_that_has_its_unique_key(flowseal, db):
    seal(
        flowseal,
        "ts,k,v\n2026-01-01 00:00:10,a,1\n2026-01-01 00:01:10,a,2\n2026-01-01 00:01:20,a,4\n",
        TOTALS,
        "--every",
        "5m",
    )
    db.run("""CREATE TABLE t (ts timestamptz, k text, n int, total int, PRIMARY KEY (ts, k));
              INSERT INTO t VALUES ('2026-01-01 00:00Z', 'a', 2, 2), ('2026-01-01 00:01Z', 'a', 2, 6),
                  ('2026-01-01 00:05Z', 'a', 9, 9)""")
    sums = SUMS.replace("GROUP", "WHERE ts >= {from} AND ts < {to} GROUP")
    db.mend(sums, "--from", "2026-01-01T00:00:00Z", "--to", "2026-01-01T00:05:00Z")
    assert db.run("SELECT n, total FROM t ORDER BY ts") == [("1", "1"), ("2", "6"), ("9", "9")]


def test_null_and_zero_are_written_as_they_are(flowseal, db):
    seal(flowseal, "k,v\na,\nb,0\nc,\nd,0\n", TOTALS.replace("COUNT(*) AS n", "COUNT(*) AS rows, COUNT(v) AS n"))
    db.run("""CREATE TABLE t (k text, rows int, n int, total int);
              INSERT INTO t VALUES ('a', 1, 1, 0), ('b', 1, 0, NULL), ('c', 1, 1, 0), ('c', 1, 0, NULL),
                  ('d', 1, 0, NULL), ('d', 1, 0, NULL)""")
    sums = SUMS.replace("k,", "k, SUM(rows) AS rows,")
    db.mend(sums)
    assert db.run(sums + " ORDER BY k") == [
        ("a", "1", "0", ""),
        ("b", "1", "1", "0"),
        ("c", "1", "0", ""),
        ("d", "1", "1", "0"),
    ]


@pytest.mark.parametrize("seed", range(2))
def test_any_bag_of_rows_comes_right(flowseal, either, seed):
    chance = random.Random(seed)
    truth, held = ([(str(chance.randrange(8)), str(chance.randrange(2))) for _ in range(12)] for _ in range(2))
    seal(flowseal, "id,v\n" + "".join(f"{id},{v}\n" for id, v in truth), ROWS, *(["--id", "id"] if seed else []))
    either.run("CREATE TABLE t (id int, v int); INSERT INTO t VALUES " + ", ".join(f"({id}, {v})" for id, v in held))
    either.mend()
    assert Counter(either.run("TABLE t")) == Counter(truth)


def test_long_texts_are_kept_or_written_whole(flowseal, db):
    kept, lost, true = "k" * 500, "l" * 200, "t" * 199 + "1"
    seal(flowseal, f"id,v,body\n1,10,{kept}\n2,20,{lost}\n3,30,{true}\n", ROWS, "--id", "id", "--repair-text", 200)
    db.run(f"""CREATE TABLE t (id int PRIMARY KEY, v int, body text);
        INSERT INTO t VALUES (1, 99, '{kept}'), (3, 30, '{true[:-1]}2')""")
    db.mend("SELECT id, v, body FROM t")
    assert db.run("SELECT * FROM t ORDER BY id") == [("1", "10", kept), ("2", "20", lost), ("3", "30", true)]


def test_the_own_columns_of_a_table_that_inherits_are_not_lost(flowseal, either):
    seal(flowseal, STREAM, ROWS)
    either.run("CREATE TABLE t (id int, v int); CREATE TABLE heir (remark text) INHERITS (t)")
    either.run("INSERT INTO t VALUES (1, 10), (2, 20); INSERT INTO heir VALUES (3, 31, 'kept')")
    assert "tables that inherit" in either.refuse()
    either.run("ALTER TABLE heir DROP remark")
    either.mend()


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("json[]", """ARRAY['{"b": 1,  "a": 2}'::json]""", """ARRAY['{"b": 2}'::json]"""),
        ("document", """'{"a": 1}'""", """'{"a": 2}'"""),
        ("box", "'(2,2),(0,0)'", "'(3,3),(1,1)'"),
        ("circle", "'<(0,0),1>'", "'<(5,5),1>'"),
    ],
)
def test_a_type_without_an_exact_equality_is_mended(flowseal, db, kind, right, wrong):
    db.run(f"CREATE DOMAIN document AS json; CREATE TABLE a (id int PRIMARY KEY, x {kind}); CREATE TABLE b (LIKE a)")
    db.run(f"INSERT INTO a VALUES (1, {right}), (2, {right}); INSERT INTO b VALUES (1, {wrong}), (3, {right})")
    sides = [f"{db.url}?table=a", f"{db.url}?table=b"]
    db.run(flowseal("diff", *sides, "--id", "id", "--sql", "b", status=1).stdout)
    assert db.run("TABLE a ORDER BY id") == db.run("TABLE b ORDER BY id")
