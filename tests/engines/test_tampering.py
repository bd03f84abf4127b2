"""Random queries on three engines, and their results tampered with in every way.

Plain SQL equality is the judge: a result that equals the engine's gets exit 0, and any other exit 1. A repair must give
the engine's own rows back. `benches/run tampering` runs many more seeds than the few here.
"""

import json
import os
import random
import subprocess
from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from pathlib import Path

import pytest
from conftest import BINARY
from engines import ClickHouse, DuckDB, PostgreSQL
from tampering import WAYS, Column, Result, as_csv, nudge_a_float, read_rows

SEEDS = int(os.environ.get("FLOWSEAL_SEEDS", 12))
DIALECTS = {DuckDB: "duckdb", PostgreSQL: "postgres", ClickHouse: "clickhouse"}
TABLE = "id bigint, small int, word text, flag boolean, rare int, price decimal(12, 2), x double precision"
KEYS = [
    ("small", "exact"),
    ("word", "text"),
    ("flag", "truth"),
    ("id % 40", "exact"),
    ("coalesce(word, 'none')", "text"),
    ("CASE WHEN small > 2 THEN word END", "text"),
]
SUMS = [
    "SUM(rare)",
    "SUM(rare)",
    "SUM(price)",
    "SUM(small - 2)",
    "COUNT(rare)",
    "SUM(CASE WHEN flag THEN rare END)",
    "SUM(rare * price)",
    "COUNT(*)",
]
DERIVED = ["MIN(rare)", "MAX(price)", "COUNT(DISTINCT rare)", "SUM(rare) - COUNT(word)"]
FLOATS = ["SUM(x)", "AVG(x)"]
FILTERS = ["id >= 0", "small BETWEEN 0 AND 5", "word <> 'a' OR NOT flag", "id % 11 = 0", "price IS NOT NULL"]


def write_table(chance, count):
    """Many values are zero or NULL, and floats of very different sizes share the column."""

    def maybe(value, share=0.9):
        return value if chance.random() < share else None

    def row(number):
        small = chance.randrange(-3, 9)
        return [
            number,
            maybe(small),
            maybe(chance.choice(["a", "A", "b", "", " a", "a,b", 'q"', "ß", "Z", "_"])),
            maybe(chance.random() < 0.4),
            maybe(chance.choice([0, 0, 0, 1, -1, 7]), 0.4),
            maybe(Decimal(chance.randrange(-300, 900)) / 100, 0.7),
            maybe(chance.uniform(-1, 3) * 1000.0 ** (small if has_outliers else 0), 0.8),
        ]

    has_outliers = chance.random() < 0.5
    names = [column.split()[0] for column in TABLE.replace("12, 2", "").split(", ")]
    Path("t.csv").write_text("".join(",".join(map(as_csv, line)) + "\n" for line in [names, *map(row, range(count))]))


@dataclass(frozen=True)
class Query:
    columns: list
    where: str
    having: str
    # The position of each column in ORDER BY, and the words after it.
    order: dict
    limit: str

    @property
    def sql(self):
        items = ", ".join(f"{column.sql} AS {column.name}" for column in self.columns)
        keys = ", ".join(column.sql for column in self.columns if column.is_key)
        order = ", ".join(f"{self.columns[at].name} {way}" for at, way in self.order.items())
        clauses = {"WHERE": self.where, "GROUP BY": keys, "HAVING": self.having, "ORDER BY": order, "LIMIT": self.limit}
        return f"SELECT {items} FROM t" + "".join(f" {word} {rest}" for word, rest in clauses.items() if rest)


def random_query(chance, has_many_groups):
    keys = [("id", "exact")] if has_many_groups else chance.sample(KEYS, chance.choice([0, 1, 1, 2, 2, 3]))
    totals = [(sql, "exact") for sql in sorted(set(chance.sample(SUMS, chance.randrange(1, 3))))]
    totals += chance.choice([[], [], [(chance.choice(DERIVED), "exact")], [(chance.choice(FLOATS), "float")]])
    columns = [Column(f"k{at}", sql, kind, is_key=True) for at, (sql, kind) in enumerate(keys)]
    columns += [Column(f"a{at}", sql, kind) for at, (sql, kind) in enumerate(totals)]
    sortable = [at for at, column in enumerate(columns) if column.kind != "float"]
    order = chance.sample(sortable, min(chance.choice([0, 0, 1, 2]), len(sortable)))
    has_limit = order and chance.random() < 0.25
    if has_limit:
        # With a tie at the cut, several results would be right.
        order += [at for at in range(len(keys)) if at not in order]
    ways = ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"]
    return Query(
        columns,
        where="" if has_many_groups else chance.choice(FILTERS),
        having=chance.choice(["", "", "", "", "COUNT(*) > 1"]) if keys and not has_many_groups else "",
        order={at: chance.choice(ways) for at in order},
        limit=chance.choice(["1", "5", "4 OFFSET 2"]) if has_limit else "",
    )


def ask(engine, query):
    engine.export(query.sql, "a.csv")
    return Result(query.columns, read_rows("a.csv", query.columns), list(query.order))


def tolerance_of(engine, query, right, stated):
    """What the verdict allows each float, with its group's magnitudes taken from the engine."""
    assert stated["relative"] <= 1e-12 and (stated["of_group"] or 0) < 2e-9, stated
    of_magnitudes = [replace(column, sql=column.sql.replace("(x)", "(abs(x))")) for column in query.columns]
    keys = sum(column.is_key for column in query.columns)
    magnitudes = {row[:keys]: row for row in ask(engine, replace(query, columns=of_magnitudes)).rows}

    def tolerance(row, at):
        own = right.rows[row]
        return stated["relative"] * abs(own[at]) + (stated["of_group"] or 0) * magnitudes[own[:keys]][at]

    return tolerance


def run(*arguments):
    return subprocess.run([BINARY, *map(str, arguments)], capture_output=True, text=True)


def verify(path, *options):
    """The exit status that a user ends with: exit 2 may ask for the witness, and then that decides."""
    done = run("verify", "seal", path, *options)
    if done.returncode == 2 and "--witness" in done.stderr:
        return run("verify", "seal", path, "--witness", "witness.csv", *options)
    return done


def check_repair(right, path, counts):
    done = run("repair", "seal", path, "-o", "mended.csv")
    if done.returncode == 2 and "witness" in done.stderr:
        counts["repairs that need a witness"] += 1
        return
    assert done.returncode == 0, done.stdout + done.stderr
    assert right.equals(right.with_rows(read_rows("mended.csv", right.columns))), Path("mended.csv").read_text()
    counts["exact repairs"] += 1


@pytest.fixture(scope="module")
def counts():
    counts = Counter()
    yield counts
    print("", *(f"{count:8,} {what}" for what, count in sorted(counts.items())), sep="\n")


@pytest.mark.parametrize("seed", range(SEEDS))
def test_only_an_equal_result_passes(flowseal, engine, counts, seed):
    dialect = DIALECTS[type(engine)]
    chance = random.Random(f"{dialect} {seed}")
    # A seal keeps the zeros of about a thousand groups by their keys.
    has_many_groups = seed % 12 == 11
    write_table(chance, 5000 if has_many_groups else chance.choice([30, 300]))
    engine.load("t", TABLE)
    query = random_query(chance, has_many_groups)
    right = ask(engine, query)
    options = ["--dialect", dialect, "--collation", "bytes", "--repair", 300]
    flowseal("seal", "t.csv", "-q", query.sql, *options, "-o", "seal")
    engine.export(flowseal("inspect", "seal", "--server-query").stdout, "a.csv")
    Path("a.csv").rename("witness.csv")

    done = verify(right.write("right", chance), "--format", "json")
    assert done.returncode == 0, f"{query.sql}\n{done.stdout}{done.stderr}"
    verdict = json.loads(done.stdout)
    assert verdict["caveats"] == []
    ways = {way.__name__: way for way in WAYS}
    if verdict["float_bound"]:
        ways["nudge_a_float"] = partial(
            nudge_a_float, tolerance=tolerance_of(engine, query, right, verdict["float_bound"])
        )
    is_its_own_base = not (query.having or query.limit) and all(
        column.is_key or column.sql in SUMS for column in query.columns
    )
    for name, way in ways.items():
        try:
            tampered = way(right, chance)
        except IndexError:
            continue
        path = tampered.write("tampered", chance)
        done, is_equal = verify(path), right.equals(tampered)
        assert done.returncode == (0 if is_equal else 1), f"{name}: {query.sql}\n{done.stdout}{done.stderr}"
        counts["equal results that passed" if is_equal else "tampered results that were wrong"] += 1
        counts[f"  by {name}"] += not is_equal
        changed_rows = (Counter(tampered.rows) - Counter(right.rows)).total()
        if is_its_own_base and not is_equal and changed_rows <= 300:
            check_repair(right, path, counts)
