"""A server's own meanings, where flowseal asks it."""

from pathlib import Path

import pytest

ROWS = "2026-01-01 00:02:00,a,3\n2026-01-01 00:07:00,a,4\n"


def load(flowseal, server, sql, *options):
    Path("events.csv").write_text("ts,k,v\n" + ROWS)
    server.create("events", ts="time", k="text", v="int")
    server.insert("events", ROWS)
    flowseal("seal", "events.csv", "-o", "seal", "-q", sql, *options)


@pytest.mark.parametrize("options", [[], ["--dialect=clickhouse"]])
def test_an_alias_does_not_capture_the_time_that_is_checked(flowseal, clickhouse, options):
    load(
        flowseal,
        clickhouse,
        "SELECT toStartOfHour(ts) AS ts, SUM(v) AS s FROM events GROUP BY ALL",
        "--every=5m",
        *options,
    )
    flowseal("verify", "seal", clickhouse.url, "--last=5m")
    clickhouse.insert("events", "2026-01-01 00:08:00,a,1\n")
    flowseal("verify", "seal", clickhouse.url, "--last=5m", status=1)


def test_the_server_says_whose_meaning_counts(flowseal, postgres, clickhouse):
    sql = "SELECT k, SUM(v / 2) AS half FROM events GROUP BY k"
    load(flowseal, clickhouse, sql)
    assert "--dialect clickhouse" in flowseal("verify", "seal", clickhouse.url, status=2).stderr
    load(flowseal, postgres, sql)
    flowseal("verify", "seal", postgres.url)
    postgres.insert("events", "2026-01-01 00:08:00,a,2\n")
    flowseal("verify", "seal", postgres.url, status=1)


def test_a_seal_of_another_dialect_is_pointed_out(flowseal, postgres):
    load(flowseal, postgres, "SELECT length(k) AS size, COUNT(*) AS n FROM events GROUP BY 1", "--dialect=clickhouse")
    done = flowseal("verify", "seal", postgres.url)
    assert "another meaning in postgres than in clickhouse" in done.stdout + done.stderr
    load(flowseal, postgres, "SELECT v / 2 AS half, COUNT(*) AS n FROM events GROUP BY 1", "--dialect=duckdb")
    assert "seal with --dialect postgres" in flowseal("verify", "seal", postgres.url, status=2).stderr


def test_a_left_join_leaves_no_doubt_where_flowseal_has_asked_for_nulls(flowseal, clickhouse):
    Path("names.csv").write_text("k,name\nb,Bea\n")
    clickhouse.create("names", k="text", name="text")
    clickhouse.insert("names", "b,Bea\n")
    sql = "SELECT name, MAX(v) AS most FROM events LEFT JOIN names USING (k) GROUP BY name"
    load(flowseal, clickhouse, sql, "--dialect=clickhouse", "--table=names=names.csv")
    flowseal("verify", "seal", clickhouse.url)
    # A result that flowseal did not ask for may have the server's usual filling.
    Path("result.json").write_text('{"name": "", "most": 4}\n')
    assert "join_use_nulls" in flowseal("verify", "seal", "result.json", "--witness", clickhouse.url, status=2).stderr
    clickhouse.run("DROP TABLE names")
    clickhouse.create("names", k="text", name="text")
    clickhouse.insert("names", "a,Ann\n")
    flowseal("verify", "seal", clickhouse.url, status=1)


def test_a_columns_own_zone_decides_its_days(flowseal, clickhouse):
    sql = "SELECT toDate({}) AS day, SUM(v) AS s FROM events GROUP BY day"
    load(flowseal, clickhouse, sql.format("ts"), "--dialect=clickhouse")
    flowseal("verify", "seal", clickhouse.url)
    clickhouse.run("DROP TABLE events")
    clickhouse.run("CREATE TABLE events (ts DateTime('America/New_York'), k String, v Int32) ENGINE = Memory")
    clickhouse.run("INSERT INTO events VALUES (1767225720, 'a', 3), (1767226020, 'a', 4)")
    assert "toTimeZone" in flowseal("verify", "seal", clickhouse.url, status=2).stderr
    named = sql.format("toTimeZone(ts, 'America/New_York')")
    flowseal("seal", "events.csv", "-o", "seal", "-q", named, "--dialect=clickhouse")
    flowseal("verify", "seal", clickhouse.url)
