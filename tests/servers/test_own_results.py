"""A server's own result, under its default settings, is never called wrong."""

import datetime as dt
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

DIALECTS = [[], ["--dialect", "mysql"]]


def save(mysql, sql, name="result.tsv"):
    Path(name).write_text(mysql.run(sql, "--column-names", "--raw").stdout)
    return name


def texts(flowseal, mysql, values, sql, *options, collation="utf8mb4_general_ci"):
    """Seals a table `t` that has these texts as `s`, and gives the server's result."""
    rows = "".join(f'{at},"{value}",a\n' for at, value in enumerate(values))
    mysql.create("t", id="int", s=f"varchar(40) COLLATE {collation}", u=f"varchar(40) COLLATE {collation}")
    mysql.insert("t", rows)
    flowseal("seal", mysql.url, "-o", "seal", "-q", sql, *options)
    return save(mysql, sql)


@pytest.mark.parametrize("collation", ["utf8mb4_general_ci", "utf8mb4_unicode_ci"])
def test_the_order_is_that_of_the_servers_collation(flowseal, mysql, collation):
    chance = random.Random(3)
    letters = "abzABZ09 _-.éÉñüßжЖйиё" + ("øłæ[😀" if "general" in collation else "")
    values = ["x" + "".join(chance.choices(letters, k=chance.randrange(5))) for _ in range(400)]
    result = texts(flowseal, mysql, values, "SELECT id, s FROM t ORDER BY s, id", collation=collation)
    flowseal("verify", "seal", result)
    flowseal("verify", "seal", result, "--collation", collation)
    flowseal("verify", "seal", result, "--collation", "letters", status=1)
    flowseal(
        "verify", "seal", save(mysql, "SELECT id, s FROM t ORDER BY s, id DESC"), "--collation", collation, status=1
    )


@pytest.mark.parametrize("sql", ["SELECT MIN(s) AS s FROM t", "SELECT s FROM t ORDER BY s LIMIT 1"])
def test_an_underscore_follows_the_letters(flowseal, mysql, sql):
    result = texts(flowseal, mysql, ["ad_click", "add_to_cart"], sql, "--dialect", "mysql")
    check = ["verify", "seal", result, "--witness", mysql.url]
    assert "utf8mb4_general_ci" in flowseal(*check, status=2).stderr
    flowseal(*check, "--collation", "utf8mb4_general_ci")


@pytest.mark.parametrize("dialect", DIALECTS + [["--dialect", "mysql", "--collation", "utf8mb4_general_ci"]])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT id, COUNT(*) OVER (PARTITION BY s) AS n FROM t",
        "SELECT id FROM t WHERE id IN (SELECT MAX(id) FROM t GROUP BY s)",
        "SELECT s, MAX(id) AS n FROM t GROUP BY s",
    ],
)
def test_a_right_witness_does_not_show_that_no_texts_were_merged_later(flowseal, mysql, dialect, sql):
    result = texts(flowseal, mysql, ["a", "A"], sql, *dialect)
    bases = filter(str.strip, flowseal("inspect", "seal", "--server-query").stdout.split(";\n"))
    witnesses = [f"--witness={save(mysql, base, f'{at}.tsv')}" for at, base in enumerate(bases)]
    assert "collation" in flowseal("verify", "seal", result, *witnesses, "--dialect", "mysql", status=2).stderr


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("condition", ["s = u", "s <> lower(s)", "s IN (u)", "NULLIF(s, u) IS NULL"])
def test_columns_that_are_compared_with_each_other(flowseal, mysql, dialect, condition):
    result = texts(flowseal, mysql, ["a", "A"], f"SELECT COUNT(*) AS n FROM t WHERE {condition}", *dialect)
    for engine in [["--witness", mysql.url], ["--dialect", "mysql"]]:
        assert "collation" in flowseal("verify", "seal", result, *engine, status=2).stderr


def test_a_comparison_with_a_number_leaves_no_doubt(flowseal, mysql):
    texts(flowseal, mysql, ["a", "A"], "SELECT COUNT(*) AS n FROM t WHERE id > -1 AND id IN (0, 1)")
    flowseal("verify", "seal", "-", "--dialect", "mysql", input="n\n3\n", status=1)


def test_a_json_function_that_mysql_has_otherwise(flowseal, mysql):
    mysql.run("""CREATE TABLE t (j text); INSERT INTO t VALUES ('{"k": "x"}')""")
    flowseal("seal", mysql.url, "-o", "seal", "-q", "SELECT json_value(j, '$.k') AS k, COUNT(*) AS n FROM t GROUP BY 1")
    assert "json_value" in flowseal("verify", "seal", mysql.url, status=2).stderr


@pytest.mark.parametrize(("dialect", "text"), [("mysql", "CAST(ts AS CHAR)"), ("clickhouse", "toString(ts)")])
def test_a_file_may_have_more_digits_of_a_second_than_the_server(flowseal, request, dialect, text):
    server = request.getfixturevalue(dialect)
    server.create("t", ts="datetime" if dialect == "mysql" else "time")
    server.run("INSERT INTO t VALUES ('2024-01-01 10:00:00')")
    pq.write_table(pa.table({"ts": [dt.datetime(2024, 1, 1, 10)]}), "t.parquet")
    sql = f"SELECT {text} AS c, COUNT(*) AS n FROM t GROUP BY {text}"
    flowseal("seal", "t.parquet", "-o", "seal", "-q", sql, "--dialect", dialect)
    assert "digits of a second" in flowseal("verify", "seal", server.url, status=2).stderr
    flowseal("verify", "seal", "-", input="c,n\n2024-01-01 10:00:00,2\n", status=1)


@pytest.mark.parametrize("nullable", ["", "k", "c", "k c"])
def test_each_key_of_a_total_is_null_or_empty_by_its_own_type(flowseal, current_clickhouse, nullable):
    server = current_clickhouse
    server.create("t", **{name: "Nullable(String)" if name in nullable else "String" for name in ["k", "c"]})
    server.run("INSERT INTO t VALUES ('a', 'x')")
    sql = "SELECT k, c, COUNT(*) AS n FROM t GROUP BY ROLLUP (k, c)"
    flowseal("seal", server.url, "-o", "seal", "-q", sql, "--dialect", "clickhouse")
    result = server.post(sql)
    check = ["verify", "seal", "-", "--witness", server.url]
    flowseal(*check, input="k\tc\tn\n" + result)
    flowseal(*check, input="k\tc\tn\n" + result.replace("1\n", "2\n", 1), status=1)
