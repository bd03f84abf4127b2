"""The queries in queries/*.sql verify as real engines answer them, and no longer once anything is changed.

Each query ends with a semicolon. A comment before it may name the engines that can run it.
"""

import csv
import datetime as dt
import random
import re
import subprocess
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import BINARY
from engines import ClickHouse, DuckDB, PostgreSQL
from witnesses import ask, bases_of, witnesses_from

ENGINES = {"duckdb": DuckDB, "postgres": PostgreSQL, "clickhouse": ClickHouse}
TYPES = {
    "bigint": pa.int64(),
    "int": pa.int32(),
    "text": pa.string(),
    "decimal(12, 2)": pa.decimal128(12, 2),
    "double precision": pa.float64(),
    "date": pa.date32(),
    "timestamptz": pa.timestamp("us", "UTC"),
    "inet": pa.string(),
    "cidr": pa.string(),
}


def tables():
    chance = random.Random(17)

    def maybe(value):
        return value if chance.random() < 0.9 else None

    def sale(number):
        at = dt.datetime(2023, 12, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=chance.randrange(400 * 86400))
        host = chance.choice(["www.example.org", "example.org", "Shop.Example.com", "zoë.example"])
        address = f"10.{chance.randrange(4)}.{chance.randrange(3)}.{chance.randrange(12)}"
        return {
            "id bigint": (1 << 62) + number * 7919,
            "shop int": maybe(int(chance.paretovariate(0.8)) % 40),
            "item text": maybe(
                chance.choice(["tea", "green tea", " milk ", "Öl", "a,b", "", "x" * 70 + str(number % 3)])
            ),
            "units int": maybe(chance.randrange(-3, 60)),
            "price decimal(12, 2)": maybe(Decimal(chance.randrange(-500, 99999)) / 100),
            "weight double precision": maybe(chance.uniform(-1, 900)),
            "sold_at timestamptz": at,
            "due date": at.date() + dt.timedelta(days=chance.randrange(-40, 400)),
            "stamp text": at.strftime("%d/%m/%Y at %H.%M"),
            "url text": f"https://{host}/{chance.choice(['a/1', 'b/22/c', '?q=333', ''])}",
            "client inet": address if chance.random() < 0.8 else f"2001:db8:{chance.randrange(1, 4)}::{number % 5 + 1}",
        }

    networks = [
        "10.0.0.0/16",
        "10.0.1.0/24",
        "10.0.1.4/30",
        "10.1.0.0/16",
        "10.1.0.0/16",
        "10.2.2.7/32",
        "2001:db8:1::/48",
    ]
    return {
        "sales": [sale(number) for number in range(3000)],
        "shops": [
            {"shop int": number % 33, "name text": f"shop {number}", "region_id int": maybe(number % 6)}
            for number in range(1, 37)
        ],
        "regions": [{"region_id int": number, "region text": f"region {number % 4}"} for number in range(5)],
        "bands": [{"low int": low, "high int": low + 9, "band text": f"from {low}"} for low in range(0, 50, 10)],
        "networks": [{"network cidr": own, "customer text": f"c{at % 4}"} for at, own in enumerate(networks)],
    }


def load(engine, name, rows):
    columns = dict(column.split(" ", 1) for column in rows[0])
    table = pa.table(
        {own: pa.array([row[f"{own} {kind}"] for row in rows], TYPES[kind]) for own, kind in columns.items()}
    )
    pq.write_table(table, f"{name}.parquet", row_group_size=700)
    if isinstance(engine, DuckDB):
        engine.run(f"SET TimeZone = 'UTC'; CREATE OR REPLACE TABLE {name} AS FROM '{name}.parquet'")
    elif isinstance(engine, ClickHouse):
        engine.run(
            "SET session_timezone = 'UTC', date_time_output_format = 'iso', join_use_nulls = 1, cast_keep_nullable = 1,"
            " group_by_use_nulls = 1;"
            f"CREATE OR REPLACE TABLE {name} ENGINE = Memory AS SELECT * FROM file('{Path(name).resolve()}.parquet')"
        )
    else:
        DuckDB().run(f"COPY (FROM '{name}.parquet') TO '{name}.csv'")
        engine.load(name, ", ".join(rows[0]))


def cases():
    for file in sorted((Path(__file__).parent / "queries").glob("*.sql")):
        for number, text in enumerate(filter(str.strip, file.read_text().split(";\n")), 1):
            named = re.findall("|".join(ENGINES), "".join(re.findall(r"^--.*", text, re.M)))
            sql = re.sub(r"^--.*", "", text, flags=re.M).strip()
            yield from (pytest.param(name, sql, id=f"{file.stem}-{number}-{name}") for name in named or ENGINES)


@pytest.fixture(scope="module")
def loaded(tmp_path_factory, postgres_port):
    """Each engine with the tables, and with a copy of the sales that has lost some rows."""
    folder, rows = tmp_path_factory.mktemp("tables"), tables()
    rows["lossy"] = [row for number, row in enumerate(rows["sales"]) if number % 7]
    engines = {name: kind(postgres_port) if kind is PostgreSQL else kind() for name, kind in ENGINES.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for engine in engines.values():
            for name in rows:
                load(engine, name, rows[name])
    yield folder, engines
    engines["clickhouse"].session.close()


def lines_of(path):
    return Path(path).read_text().splitlines(keepends=True)


def status_of(*arguments):
    return subprocess.run([BINARY, *arguments], capture_output=True).returncode


@pytest.mark.parametrize(("name", "sql"), list(cases()))
def test_a_query_verifies_as_written(flowseal, loaded, name, sql):
    folder, engine = loaded[0], loaded[1][name]
    if name == "clickhouse" and re.search("(LEFT|RIGHT) JOIN", sql) and "SETTINGS" not in sql:
        sql += " SETTINGS join_use_nulls = 1"
    joined = [f"--table={table}={folder}/{table}.parquet" for table in ["shops", "regions", "bands", "networks"]]
    flowseal("seal", folder / "sales.parquet", "-o", "seal", "-q", sql, "--dialect", name, *joined)
    bases = bases_of(flowseal)
    ask(engine, sql, "result.csv")
    witnesses = witnesses_from(engine, bases)
    flowseal("verify", "seal", "result.csv", *witnesses, "--answer", "answer.parquet")
    flowseal("verify", "seal", "answer.parquet", *witnesses)
    header, *rows = lines_of("result.csv")
    assert rows

    # A witness in any order gives the same answer.
    first, *others = lines_of("witness0.csv")
    random.Random(1).shuffle(others)
    Path("shuffled.csv").write_text("".join([first, *others]))
    flowseal("verify", "seal", "result.csv", "--witness", "shuffled.csv", *witnesses[1:])

    # A right witness with a wrong result: a row left out, a row doubled, and the last value changed.
    *kept, value = next(csv.reader(rows[:1])) or [""]
    wrong = [rows[1:], [rows[0], *rows]]
    if re.fullmatch(r"-?[1-9]\d{0,8}\.?\d*", value):
        wrong.append([rows[0].rstrip().removesuffix(value) + f"{Decimal(value) * 3 + 1000}\n", *rows[1:]])
    for lines in wrong:
        Path("wrong.csv").write_text("".join([header, *lines]))
        flowseal("verify", "seal", "wrong.csv", *witnesses, status=1)

    # A wrong witness that agrees with its result.
    ask(engine, re.sub(r"\bsales\b", "lossy", sql), "lossy.csv")
    lossy = witnesses_from(engine, [re.sub(r"\bsales\b", "lossy", base) for base in bases], "lossy")
    flowseal("verify", "seal", "lossy.csv", *lossy, status=1)
    assert status_of("verify", "seal", "lossy.csv") != 0


@pytest.mark.parametrize("value", ["round(sqrt(SUM(x)), 2)", "2 * sqrt(AVG(y * y) - AVG(y) * AVG(y))", "stddev(y)"])
def test_a_root_of_about_zero_admits_only_about_zero(flowseal, value):
    pq.write_table(pa.table({"x": [0.1, 0.2, -0.3], "y": [0.1] * 3}), "t.parquet")
    flowseal("seal", "t.parquet", "-o", "seal", "-q", f"SELECT {value} AS v FROM 't.parquet'", "--dialect=duckdb")
    ask(DuckDB(), flowseal("inspect", "seal", "--server-query").stdout, "witness.csv")
    for claim, status in [("0", 0), ("0.02", 1), ("1e9", 1)]:
        flowseal("verify", "seal", "-", "--witness=witness.csv", input=f"v\n{claim}\n", status=status)


RATIO = "SUM(a) / NULLIF(SUM(b), 0)"
AT_ZERO = [
    f"SELECT k, {RATIO} AS v FROM edges GROUP BY k",
    f"SELECT k, coalesce({RATIO}, 7) AS v FROM edges GROUP BY k",
    f"SELECT k, CASE WHEN {RATIO} IS NULL THEN 1 ELSE 2 END AS v FROM edges GROUP BY k",
    f"SELECT k, COUNT(*) AS v FROM edges GROUP BY k HAVING coalesce({RATIO}, 0) > 1",
    "SELECT k, CASE WHEN SUM(a) > 0.3 THEN COUNT(*) END AS v FROM edges GROUP BY k",
    "SELECT k, power(SUM(b), 2) AS v FROM edges GROUP BY k",
    "SELECT k, corr(a, b) AS v FROM edges GROUP BY k",
]
DEPENDENT = [
    f"SELECT k, {RATIO} AS v FROM edges GROUP BY k ORDER BY v DESC NULLS LAST LIMIT 2",
    f"SELECT k, {RATIO} AS v FROM edges GROUP BY k ORDER BY v DESC NULLS LAST LIMIT 1 OFFSET 1",
    f"SELECT COUNT(v) AS n FROM (SELECT k, {RATIO} AS v FROM edges GROUP BY k) AS ratios",
]
EDGES = {
    "plain": [(3.5, 1.25), (2.1, 0.7), (9.3, 0.2)],
    "other": [(1.5, 4.25), (2.7, 0.9)],
    "refund": [(0.1, 9.99), (0.2, -9.99)],
    "zeros": [(1.1, 0.0), (1.3, 0.0)],
    "single": [(0.7, 0.3)],
}


def verdict_on_edges(flowseal, engine, name, sql, groups):
    rows = [{"k text": k, "a double precision": a, "b double precision": b} for k in groups for a, b in groups[k]]
    load(engine, "edges", rows)
    flowseal("seal", "edges.parquet", "-o", "seal", "-q", sql, "--dialect", name)
    ask(engine, sql, "result.csv")
    ask(engine, flowseal("inspect", "seal", "--server-query").stdout, "witness.csv")
    return status_of("verify", "seal", "result.csv", "--witness=witness.csv")


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("sql", AT_ZERO + DEPENDENT)
def test_floats_that_cancel_never_fail_a_right_result(flowseal, loaded, name, sql):
    engine = loaded[1][name]
    assert verdict_on_edges(flowseal, engine, name, sql, EDGES) in ([0, 2] if "> 0.3" in sql else [0])
    rest = {"rest": [(1.0, 0.1), (2.0, 0.2), (4.0, -0.3)]}
    verdict_on_edges(flowseal, engine, name, sql, EDGES | rest)
    done = subprocess.run([BINARY, "verify", "seal", "result.csv", "--witness=witness.csv"], capture_output=True)
    assert done.returncode == 0 or b"undecided" in done.stderr

    # The other groups are held to their values all the same.
    if sql in AT_ZERO:
        lines = [re.sub(r'^("?plain"?),.*', r"\1,999", line) for line in lines_of("result.csv")]
        Path("wrong.csv").write_text("".join(lines))
        flowseal("verify", "seal", "wrong.csv", "--witness=witness.csv", status=1)


@pytest.mark.parametrize(
    ("sql", "claim", "status"),
    [
        ("SELECT k, SUM(a) / SUM(b) AS v FROM edges WHERE k = 'refund' GROUP BY k", "refund,-1e30", 2),
        ("SELECT k, SUM(a) / SUM(b) AS v FROM edges WHERE k = 'refund' GROUP BY k", "plain,1e30", 1),
        ("SELECT k, SUM(a) % 0.3 AS v FROM edges WHERE k = 'refund' GROUP BY k", "refund,0", 2),
        (f"SELECT k, {RATIO} AS v FROM edges GROUP BY k ORDER BY v DESC NULLS LAST LIMIT 1", "other,5", 1),
        (f"SELECT k, {RATIO} AS v FROM edges GROUP BY k ORDER BY v DESC NULLS LAST LIMIT 1", "refund,1e17", 2),
        (
            "SELECT k, if(SUM(b) = 0, 9, COUNT(*)) AS v FROM edges WHERE k IN ('refund', 'plain', 'other') GROUP BY k"
            " ORDER BY v DESC LIMIT 2",
            "plain,3\nother,2",
            2,
        ),
        (f"SELECT k FROM edges GROUP BY k HAVING COUNT(*) > 2 AND {RATIO} > 1 ORDER BY k LIMIT 1", "zeros", 1),
    ],
)
def test_only_what_an_unsettled_value_explains_is_undecided(flowseal, sql, claim, status):
    verdict_on_edges(flowseal, DuckDB(), "duckdb", sql, EDGES)
    header = lines_of("result.csv")[0]
    done = flowseal("verify", "seal", "-", "--witness=witness.csv", input=f"{header}{claim}\n", status=status)
    assert ("undecided" in done.stderr) == (status == 2)
