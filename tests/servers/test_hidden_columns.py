"""Columns that `SELECT *` leaves out: MySQL's invisible ones, and ClickHouse's materialized ones and aliases."""

import json
from pathlib import Path

import pytest


@pytest.fixture(params=["mysql", "clickhouse", "current_clickhouse"])
def hiding(request):
    return request.getfixturevalue(request.param)


def computing(server, table, factor):
    """A table of the ids 1 and 2, with a hidden column `x` that the server computes from them."""
    kind = f"Int64 MATERIALIZED id * {factor}"
    if server.url.startswith("mysql"):
        kind = f"bigint AS (id * {factor}) STORED INVISIBLE"
    server.create(table, id="int", x=kind)
    server.run(f"INSERT INTO {table} (id) VALUES (1), (2)")
    return f"{server.url}?table={table}"


def invisible(mysql, table, value):
    mysql.create(table, id="int", k="text", x="int INVISIBLE")
    mysql.run(f"INSERT INTO {table} (id, k, x) VALUES (1, 'a', {value})")
    return f"{mysql.url}?table={table}"


def changed_columns(flowseal, *arguments):
    found = json.loads(flowseal("diff", *arguments, "--id", "id", "--format", "json", status=1).stdout)
    return [
        [name for name in row["first"] if row["first"][name] != row["second"][name]] for row in found["differences"]
    ]


@pytest.mark.parametrize("options", [[], ["--read-rows"], ["--where", "x > 0"]])
def test_tables_that_differ_only_in_a_computed_column(flowseal, hiding, options):
    twice = computing(hiding, "twice", 2)
    flowseal("diff", twice, computing(hiding, "other", 2), *options)
    assert changed_columns(flowseal, twice, computing(hiding, "other", 3), *options) == [["x"], ["x"]]
    assert "--ignore leaves" in flowseal("diff", twice, f"{hiding.url}?table=other", *options, status=1).stderr
    flowseal("diff", twice, f"{hiding.url}?table=other", "--ignore", "x", *options)


def test_a_computed_column_counts_only_if_the_copy_has_it(flowseal, hiding):
    twice = computing(hiding, "twice", 2)
    Path("copy.csv").write_text("id\n1\n2\n")
    said = flowseal("diff", "copy.csv", twice)
    assert "computes and hides" in said.stdout + said.stderr
    Path("copy.csv").write_text("id,x\n1,2\n2,4\n")
    flowseal("diff", "copy.csv", twice)
    Path("copy.csv").write_text("id,x\n1,2\n2,5\n")
    assert changed_columns(flowseal, "copy.csv", twice) == [["x"]]


def test_a_table_with_a_computed_column_is_mended(flowseal, hiding):
    twice = computing(hiding, "twice", 2)
    Path("true.csv").write_text("id,x\n1,2\n2,4\n3,6\n")
    hiding.run(flowseal("diff", "true.csv", twice, "--id", "id", "--sql", "twice", status=1).stdout)
    flowseal("diff", "true.csv", twice)


def test_an_alias_is_compared_and_an_ephemeral_column_has_no_values(flowseal, current_clickhouse):
    current_clickhouse.create("aliased", id="int", x="Int64 ALIAS id * 2", passing="Int64 EPHEMERAL 0")
    current_clickhouse.run("INSERT INTO aliased (id) VALUES (1), (2)")
    aliased = f"{current_clickhouse.url}?table=aliased"
    flowseal("diff", aliased, computing(current_clickhouse, "other", 2))
    flowseal("diff", aliased, computing(current_clickhouse, "other", 3), status=1)


def test_a_copy_must_have_what_was_loaded_through_an_ephemeral_column(flowseal, current_clickhouse):
    current_clickhouse.create("loaded", id="int", raw="String EPHEMERAL ''", x="String MATERIALIZED upper(raw)")
    current_clickhouse.run("INSERT INTO loaded (id, raw) VALUES (1, 'a')")
    loaded = f"{current_clickhouse.url}?table=loaded"
    Path("copy.csv").write_text("id\n1\n")
    assert 'has the column "x"' in flowseal("diff", loaded, "copy.csv", status=1).stderr
    Path("copy.csv").write_text("id,x\n1,A\n")
    flowseal("diff", loaded, "copy.csv")


def test_an_invisible_column_is_compared_and_mended(flowseal, mysql):
    sides = [invisible(mysql, "old_t", 1), invisible(mysql, "new_t", 2)]
    assert changed_columns(flowseal, *sides) == [["x"]]
    flowseal("diff", f"{mysql.url}?table=old_*", f"{mysql.url}?table=new_*", "--tables", "*", status=1)
    flowseal("diff", f"{mysql.url}?table=old_*", f"{mysql.url}?table=new_*", "--tables", "*", "--ignore", "x")
    mysql.run(flowseal("diff", *sides, "--id", "id", "--sql", "new_t", status=1).stdout)
    assert mysql.run("SELECT x FROM new_t").stdout == "1\n"


def test_a_copy_that_has_lost_an_invisible_column_differs(flowseal, mysql):
    Path("copy.csv").write_text("id,k\n1,a\n")
    said = flowseal("diff", invisible(mysql, "t", 1), "copy.csv", status=1)
    assert 'has the column "x"' in said.stdout + said.stderr


def test_a_key_that_mysql_has_added_is_no_difference(flowseal, mysql):
    for table, rows in [("t", "(5), (6)"), ("reloaded", "(6), (5)")]:
        mysql.run(f"CREATE TABLE {table} (my_row_id bigint unsigned AUTO_INCREMENT INVISIBLE PRIMARY KEY, id int)")
        mysql.run(f"INSERT INTO {table} VALUES {rows}")
    mysql.run("CREATE TABLE copy AS SELECT * FROM t")
    first, reloaded, copy = (f"{mysql.url}?table={table}" for table in ["t", "reloaded", "copy"])
    for second in [copy, reloaded]:
        assert "my_row_id" in flowseal("diff", first, second).stderr
    flowseal("diff", first, reloaded, "--id", "my_row_id", status=1)

    mysql.run("UPDATE reloaded SET id = 7 WHERE id = 6")
    mysql.run(flowseal("diff", first, reloaded, "--id", "id", "--sql", "reloaded", status=1).stdout)
    flowseal("diff", first, reloaded)


@pytest.mark.parametrize("names_table", [True, False])
def test_a_query_may_name_a_hidden_column(flowseal, hiding, names_table):
    url = computing(hiding, "twice", 2) if names_table else computing(hiding, "twice", 2).split("?")[0]
    flowseal("seal", url, "-o", "seal", "-q", "SELECT id, SUM(x) AS total FROM twice GROUP BY id")
    flowseal("verify", "seal", "-", input="id,total\n1,2\n2,4\n")
    flowseal("verify", "seal", url)
    computing(hiding, "twice", 3)
    flowseal("verify", "seal", url, status=1)


def test_a_star_leaves_it_out_as_the_server_does(flowseal, hiding):
    url = computing(hiding, "twice", 2)
    flowseal("seal", url, "-o", "seal", "-q", "SELECT * FROM twice")
    flowseal("verify", "seal", "-", input="id\n1\n2\n")
    flowseal("verify", "seal", url)
