"""ClickHouse tables of which `SELECT *` gives other rows than they have: by a row policy, or before a merge."""

import json
from pathlib import Path

import pytest


@pytest.fixture(params=["clickhouse", "current_clickhouse"])
def any_clickhouse(request):
    return request.getfixturevalue(request.param)


def unmerged(server, table, columns, engine, *parts):
    """Each insertion is a part of its own."""
    server.run(f"DROP TABLE IF EXISTS {table}")
    server.run(f"CREATE TABLE {table} ({columns}) ENGINE = {engine} ORDER BY id")
    for rows in parts:
        server.run(f"INSERT INTO {table} VALUES {rows}")
    return f"{server.url}?table={table}"


@pytest.mark.parametrize("options", [[], ["--read-rows"]])
@pytest.mark.parametrize(
    ("engine", "parts", "merged"),
    [
        ("ReplacingMergeTree", ["(1, 5, 1), (2, 6, 1)", "(1, 7, 1)"], "(1, 7, 1), (2, 6, 1)"),
        ("SummingMergeTree(v)", ["(1, 5, 1), (2, 6, 1)", "(1, 7, 1)"], "(1, 12, 1), (2, 6, 1)"),
        ("CollapsingMergeTree(sign)", ["(1, 5, 1), (2, 6, 1)", "(1, 5, -1)"], "(2, 6, 1)"),
    ],
)
def test_a_table_is_its_merged_rows(flowseal, any_clickhouse, engine, parts, merged, options):
    columns = "id Int32, v Int32, sign Int8"
    merging = unmerged(any_clickhouse, "merging", columns, engine, *parts)
    said = flowseal("diff", merging, unmerged(any_clickhouse, "plain", columns, "MergeTree", merged), *options).stderr
    assert "table=merging was read with FINAL" in said and "table=plain was" not in said
    flowseal("diff", merging, unmerged(any_clickhouse, "plain", columns, "MergeTree", *parts), *options, status=1)


def test_the_same_versions_in_another_order_differ_and_are_mended(flowseal, any_clickhouse):
    versions = ["(1, 'old'), (2, 'kept')", "(1, 'new')"]
    first = unmerged(any_clickhouse, "merging", "id Int32, v String", "ReplacingMergeTree", *versions)
    second = unmerged(any_clickhouse, "plain", "id Int32, v String", "ReplacingMergeTree", *reversed(versions))
    any_clickhouse.run(flowseal("diff", first, second, "--id", "id", "--sql", "plain", status=1).stdout)
    assert any_clickhouse.post("SELECT * FROM plain FINAL ORDER BY id") == "1\tnew\n2\tkept\n"


@pytest.fixture
def policy(current_clickhouse):
    """Makes row policies on the table `guarded`, which has the ids 1 and 2."""
    current_clickhouse.create("guarded", id="int")
    current_clickhouse.run("INSERT INTO guarded VALUES (1), (2)")
    made = []

    def make(rule, on="guarded"):
        made.append(f"p{len(made)} ON {on}")
        current_clickhouse.run(f"CREATE ROW POLICY {made[-1]} {rule}")

    yield make
    for name in made:
        current_clickhouse.run(f"DROP ROW POLICY {name}")


@pytest.mark.parametrize("on", ["guarded", "default.*"])
@pytest.mark.parametrize(
    "rule", ["USING id = 1 TO ALL", "USING id = 1 AS RESTRICTIVE TO default", "USING 1 AS RESTRICTIVE TO ALL"]
)
def test_rows_that_a_policy_hides_are_no_verdict(flowseal, current_clickhouse, policy, rule, on):
    Path("shown.csv").write_text("id\n1\n")
    sql = "SELECT id, COUNT(*) AS n FROM guarded GROUP BY id"
    flowseal("seal", "shown.csv", "-o", "seal", "-q", sql)
    policy(rule, on)
    url = current_clickhouse.url
    for command in [
        ["diff", "shown.csv", f"{url}?table=guarded"],
        ["diff", f"{url}?table=default.guarded", "shown.csv"],
        ["verify", "seal", url],
        ["seal", url, "-o", "other", "-q", sql],
    ]:
        assert 'row policy "p0"' in flowseal(*command, status=2).stderr
    # On this server, a restrictive policy alone lets no row in.
    status = 1 if "RESTRICTIVE" in rule else 0
    flowseal("diff", "shown.csv", url, "--server-query", "SELECT * FROM guarded", status=status)


def test_a_policy_that_hides_nothing_from_this_user_does_no_harm(flowseal, current_clickhouse, policy):
    Path("all.csv").write_text("id\n1\n2\n")
    policy("USING 0 TO ALL", on="another")
    policy("USING id = 1 AS RESTRICTIVE TO ALL EXCEPT default")
    policy("USING id = 1 TO ALL")
    policy("USING 1 TO default")
    flowseal("diff", "all.csv", f"{current_clickhouse.url}?table=guarded")


def test_a_materialized_view_that_stores_its_rows_is_a_table(flowseal, any_clickhouse):
    for side in ["one", "two"]:
        any_clickhouse.run(f"DROP DATABASE IF EXISTS {side};\nCREATE DATABASE {side}")
        any_clickhouse.run(f"CREATE TABLE {side}.t ENGINE = MergeTree ORDER BY id AS SELECT 1 AS id")
        any_clickhouse.run(f"CREATE VIEW {side}.shown AS SELECT '{side}' AS id")
        filling = "POPULATE" if side == "one" else ""
        engine = "ENGINE = MergeTree ORDER BY id"
        any_clickhouse.run(f"CREATE MATERIALIZED VIEW {side}.kept {engine} {filling} AS SELECT id FROM {side}.t")
    sides = [f"{any_clickhouse.url}?table={side}.*" for side in ["one", "two"]]
    found = json.loads(flowseal("diff", *sides, "--tables", "*", "--format", "json", status=1).stdout)
    assert {own["name"]: own["verdict"] for own in found["tables"]} == {"kept": "different", "t": "same"}
