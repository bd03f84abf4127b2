"""Random logs in every format, against DuckDB's own answers over the table that it rebuilds from them."""

import csv
import gzip
import json
import os
from pathlib import Path
from random import Random

import pytest
from logs import change_logs
from logs.change_logs import random_changes, rebuilt, with_replays

SEEDS = int(os.environ.get("FLOWSEAL_SEEDS", 1))
QUERIES = [
    "SELECT k, COUNT(*) AS n, SUM(v) AS s, SUM(price) AS p FROM t GROUP BY k",
    "SELECT k, SUM(v) AS s FROM t GROUP BY k",
    "SELECT COUNT(v) AS n, SUM(price) AS p FROM t WHERE v <> 1",
    "SELECT day, MIN(v) AS least, MAX(price) AS most, COUNT(DISTINCT k) AS n FROM t GROUP BY day",
    "SELECT k, SUM(price) AS p FROM t WHERE price IS NOT NULL GROUP BY k ORDER BY p DESC LIMIT 10",
    "SELECT day, COUNT(*) AS n, SUM(x) AS s, AVG(x) AS mean FROM t GROUP BY day",
    "SELECT id, rank() OVER (PARTITION BY day ORDER BY id) AS n FROM t WHERE id > (SELECT AVG(id) FROM t)",
    "SELECT id, k, v, price, day FROM t",
]
# Each writer, its --changes, and whether it has positions and truncations.
FORMATS = {
    "debezium": ("debezium", True, True),
    "debezium_with_schema": ("debezium", True, True),
    "debezium_for_mysql": ("debezium", True, True),
    "debezium_in_avro": ("debezium", True, True),
    "maxwell": ("maxwell", True, True),
    "canal": ("canal", False, True),
    "delta": ("delta", False, False),
    "signs": ("sign:s", False, False),
}
OPTIONS = [
    [],
    ["--repair", 20],
    ["--scheme", "pirs1", "--repetitions", 4],
    ["--wide"],
    ["--scheme", "pirs2"],
    ["--every", "1d", "--time", "day"],
]


def tampered(random, rows):
    """A row is lost, or its last value changes."""
    at = random.randrange(1, len(rows))
    if len(rows) > 2 and random.random() < 0.4:
        return rows[:at] + rows[at + 1 :]
    *others, last = rows[at]
    other = "2001-01-01" if last.count("-") == 2 and "e" not in last else str(int(float(last or 0)) + 7)
    return [*rows[:at], [*others, other], *rows[at + 1 :]]


def judge(flowseal, database, random):
    for number, about in enumerate(json.loads(flowseal("inspect", "seal", "--format", "json").stdout)["queries"], 1):
        sql = QUERIES[number - 1]
        options = ["--query", number]
        for at, base in enumerate(about["bases"]):
            if base["server_query"] != sql:
                database.execute(f"COPY ({base['server_query']}) TO 'witness{at}.parquet'")
                options += ["--witness", f"witness{at}.parquet"]
        database.execute(f"COPY ({sql}) TO 'right.csv'")
        flowseal("verify", "seal", "right.csv", *options)
        with open("right.csv") as right, open("wrong.csv", "w") as wrong:
            csv.writer(wrong).writerows(tampered(random, list(csv.reader(right))))
        flowseal("verify", "seal", "wrong.csv", *options, status=1)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("writer", FORMATS)
def test_the_rebuilt_table_verifies_and_a_tampered_result_does_not(flowseal, writer, seed):
    random = Random(f"{writer} {seed}")
    name, has_positions, truncates = FORMATS[writer]
    changes = random_changes(random, 1500 if writer == "debezium_with_schema" else 400, truncates)
    log = getattr(change_logs, writer)(with_replays(random, changes) if has_positions else changes)
    Path("log").write_bytes(gzip.compress(log) if random.random() < 0.3 else log)
    options = OPTIONS[(list(FORMATS).index(writer) + seed) % len(OPTIONS)]
    queries = [word for sql in QUERIES for word in ["-q", sql]]
    flowseal("seal", "log", "--changes", name, *queries, "--dialect", "duckdb", *options, "--threads", 3, "-o", "seal")
    judge(flowseal, rebuilt(changes), random)


@pytest.mark.parametrize("way", ["folder", "merge", "base"])
def test_a_log_in_pieces(flowseal, way):
    random = Random(way)
    changes = random_changes(random, 400, truncates=False)
    # Only a merge knows no order, and so cannot drop what the piece before has had.
    overlap = 0 if way == "merge" else 15
    pieces = [changes[:150], changes[150 - overlap : 300], changes[300 - overlap :]]
    Path("log").mkdir()
    for number, piece in enumerate(pieces):
        Path(f"log/{number}.json").write_bytes(change_logs.debezium_with_schema(piece))
    sealing = ["--changes", "debezium", "--dialect", "duckdb"]
    sealing += [word for sql in QUERIES for word in ["-q", sql]]
    if way == "folder":
        flowseal("seal", "log", *sealing, "-o", "seal")
    for number in range(3 if way != "folder" else 0):
        base = ["--base", "seal"] if way == "base" and number > 0 else []
        flowseal("seal", f"log/{number}.json", *sealing, *base, "-o", "seal" if way == "base" else number)
    if way == "merge":
        flowseal("merge", 2, 1, 0, "-o", "seal")
    judge(flowseal, rebuilt(changes), random)


def test_repair_names_what_a_replica_lost_kept_and_left_stale(flowseal):
    changes = random_changes(Random(1), 400, truncates=False)
    Path("log").write_bytes(change_logs.debezium_with_schema(changes))
    database = rebuilt(changes)
    database.execute(f"COPY ({QUERIES[0]}) TO 'right.csv'")
    lost, stale = (number for (number,) in database.execute("SELECT id FROM t ORDER BY id LIMIT 2").fetchall())
    kept = next(own.old for own in changes if own.op == "d")
    database.execute(f"DELETE FROM t WHERE id = {lost}; UPDATE t SET v = 123456 WHERE id = {stale}")
    database.execute("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", list(kept.values()))
    database.execute(f"COPY t TO 'replica.parquet'; COPY ({QUERIES[0]}) TO 'wrong.csv'")

    flowseal("seal", "log", "--changes", "debezium", "-q", QUERIES[0], "--repair", 9, "-o", "seal")
    flowseal("repair", "seal", "wrong.csv", "-o", "mended.csv")
    assert sorted(Path("mended.csv").read_text().splitlines()) == sorted(Path("right.csv").read_text().splitlines())

    def named(*arguments):
        found = json.loads(flowseal("diff", *arguments, "--format", "json", status=1).stdout)
        return {own["change"]: int(own["id"]["id"]) for own in found["differences"]}

    expected = {"missing": lost, "changed": stale, "extra": kept["id"]}
    flowseal("seal", "log", "--changes", "debezium", "-q", "SELECT * FROM t", "--id", "id", "--repair", 9, "-o", "seal")
    assert named("seal", "replica.parquet") == expected
    with_log = ["log", "replica.parquet", "--changes", "debezium", "--id", "id"]
    assert named(*with_log) == expected
    assert named(*with_log, "--ignore", "v") == {"missing": lost, "extra": kept["id"]}
    for option in [["--sql", "t"], ["--where", "id > 1"], ["--within", "v=1"], ["--lag", "1s"], ["--tables", "*"]]:
        assert f"{option[0]} cannot go with --changes" in flowseal("diff", *with_log, *option, status=2).stderr
