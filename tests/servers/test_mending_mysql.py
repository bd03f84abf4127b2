"""The statements of `repair --sql` and `diff --sql`, run on MariaDB."""

from pathlib import Path

import pytest
from servers.mending import EVENTS, ROWS, TOTALS, TRUE_TOTALS, refusal, seal, statements

ITEMS = "id,name\n1,ann\n2,bob\n"


def rows(mysql, sql="SELECT * FROM t ORDER BY 1, 2"):
    return [tuple(line.split("\t")) for line in mysql.run(sql).stdout.splitlines()]


def test_only_the_wrong_rows_change(flowseal, mysql):
    hostile = "x\\'); DROP TABLE t; --\n\\!"
    seal(flowseal, f'name\na\nA\n"{hostile}"\n05\n' + "many\n" * 150, ROWS)
    mysql.run("CREATE TABLE t (name varchar(50)); INSERT INTO t VALUES ('a'), ('A'), ('A'), ('a '), ('5')")
    script = statements(flowseal, mysql.url)
    assert "\\" not in script
    mysql.run("SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES', NAMES latin1;\n" + script)
    flowseal("diff", "stream.csv", f"{mysql.url}?table=t")


def test_other_columns_stay(flowseal, mysql):
    seal(flowseal, "id,name,at\n1,ann,2026-01-01 00:00:00\n2,bob,2026-01-01 00:00:00\n", ROWS, "--id", "id")
    mysql.run(
        """CREATE TABLE t (id int, name text, at timestamp NULL ON UPDATE CURRENT_TIMESTAMP, note text,
        serial int AUTO_INCREMENT PRIMARY KEY, twice int AS (2 * id)); INSERT INTO t (id, name, at, note) VALUES
        (1, 'Ann', '2026-01-01', 'kept'), (2, 'bob', '2026-01-01', NULL), (2, 'bob', '2026-01-01', 'too'),
        (2, 'bob', '2026-01-01', 'other')"""
    )
    asked = [mysql.url, "--server-query", "SELECT id, name, at FROM t"]
    assert "which to keep" in refusal(flowseal, *asked)
    mysql.run("UPDATE t SET note = 'too', at = at WHERE note = 'other'")
    mysql.run(statements(flowseal, *asked))
    assert rows(mysql, "SELECT name, note, serial FROM t ORDER BY id") == [("ann", "kept", "1"), ("bob", "too", "3")]
    flowseal("verify", "seal", mysql.url)


@pytest.mark.parametrize("key", ["", ", UNIQUE (k, part)"])
def test_totals(flowseal, mysql, key):
    seal(flowseal, EVENTS, TOTALS)
    mysql.run(f"CREATE TABLE t (k varchar(9), n int, total int, part serial{key})")
    mysql.run("INSERT INTO t (k, n, total) VALUES ('a', 2, 30), ('a', 2, 30), ('a', 2, 30), ('b', 1, 6), ('z', 1, 1)")
    mysql.run(statements(flowseal, mysql.url, "--server-query", "SELECT k, n, total FROM t"))
    assert rows(mysql, "SELECT k, n, total FROM t ORDER BY k") == TRUE_TOTALS


@pytest.mark.parametrize("options", [[], ["--force"]])
@pytest.mark.parametrize("change", ["UPDATE t SET name = 'new' WHERE id = 2", "ALTER TABLE t MODIFY name char(1)"])
def test_a_mend_that_fails_changes_nothing(flowseal, mysql, options, change, capfd):
    seal(flowseal, ITEMS, ROWS, "--id", "id")
    mysql.run("CREATE TABLE t (id int, name text); INSERT INTO t VALUES (2, 'b'), (3, 'c')")
    script = statements(flowseal, mysql.url)
    mysql.run(change)
    before = rows(mysql)
    mysql.run(script, *options, check=False)
    assert rows(mysql) == before
    assert ("not as it was verified" if "UPDATE" in change else "too long") in capfd.readouterr().err


def test_a_value_that_is_rounded_is_not_committed(flowseal, mysql, capfd):
    Path("a.csv").write_text("id,price\n1,1.255\n")
    mysql.run("CREATE TABLE t (id int, price decimal(5, 2))")
    mysql.run(flowseal("diff", "a.csv", f"{mysql.url}?table=t", "--sql", "t", status=1).stdout, check=False)
    assert rows(mysql) == [] and "did not take" in capfd.readouterr().err


CHILD = (
    "CREATE TABLE child (id int, FOREIGN KEY (id) REFERENCES t (id) ON DELETE CASCADE); INSERT INTO child VALUES (3)"
)
TRIGGER = "CREATE TRIGGER tidy AFTER DELETE ON t FOR EACH ROW DELETE FROM other"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (CHILD, "refer to it"),
        (TRIGGER, '"tidy"'),
        ("ALTER TABLE t ENGINE = MyISAM", "MyISAM"),
        ("RENAME TABLE t TO u; CREATE VIEW t AS SELECT * FROM u", "view"),
        ("ALTER TABLE t ADD note int NOT NULL", "give that a default"),
    ],
)
def test_what_would_lose_data_is_refused(flowseal, mysql, change, words):
    seal(flowseal, ITEMS, ROWS, "--id", "id")
    mysql.run(f"CREATE TABLE t (id int PRIMARY KEY, name text); INSERT INTO t VALUES (1, 'ann'), (3, 'c'); {change}")
    assert words in refusal(flowseal, mysql.url, "--server-query", "SELECT id, name FROM t")


@pytest.mark.parametrize("change", [CHILD, TRIGGER])
def test_what_flowseal_was_not_shown_stops_the_mend(flowseal, mysql, change, capfd):
    seal(flowseal, ITEMS, ROWS, "--id", "id")
    mysql.run(f"CREATE TABLE t (id int PRIMARY KEY, name text); INSERT INTO t VALUES (3, 'c'); {change}")
    mysql.run("DROP USER IF EXISTS reader; CREATE USER reader; GRANT SELECT ON shop.t TO reader")
    mysql.run(statements(flowseal, mysql.url.replace("root@", "reader@")), "--force")
    assert rows(mysql) == [("3", "c")] and "was not shown" in capfd.readouterr().err


def test_a_result_from_a_file_has_no_statements(flowseal):
    seal(flowseal, ITEMS, ROWS, "--dialect", "mysql")
    Path("result.csv").write_text("id,name\n1,ann\n")
    assert "URL" in refusal(flowseal, "result.csv")
