"""Many columns, many queries and large joins. Work is counted in instructions and memory is read from the kernel."""

import ipaddress
import itertools
import json
import os
import random
import re
import shutil
import sqlite3
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import BINARY


def instructions(*arguments):
    command = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=/dev/null", BINARY]
    done = subprocess.run([*command, *map(str, arguments), "--threads", "1"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(re.search(r"I +refs: +([\d,]+)", done.stderr)[1].replace(",", ""))


def write_wide(width):
    names = [f"column{at}" for at in range(width)]
    Path("t.csv").write_text(",".join(names).upper() + "\n" + ",".join(map(str, range(width))) + "\n")
    Path("t.jsonl").write_text(json.dumps(dict(zip(names, range(width), strict=True))) + "\n")


@pytest.mark.skipif(not shutil.which("valgrind"), reason="tests/run installs valgrind")
def test_work_is_linear_in_the_columns(flowseal):
    commands = [
        ["seal", "t.jsonl", "-q", "SELECT * FROM t", "-o", "seal"],
        ["verify", "seal", "t.csv"],
        ["diff", "t.csv", "t.jsonl"],
        ["seal", "t.csv", "-q", "SELECT *, COUNT(*) FROM t GROUP BY ALL", "-o", "seal", "--forward", "out.csv"],
    ]
    counts = []
    for width in [100, 400]:
        write_wide(width)
        counts.append([instructions(*command) for command in commands])
    assert all(wide < 4.2 * narrow for narrow, wide in zip(*counts, strict=True)), counts


@pytest.mark.parametrize(
    "items", ["COUNT(*) AS n, *, 7 AS seven", "* EXCLUDE (c), COUNT(*) AS n, 7 AS seven, * EXCLUDE (a, b)"]
)
def test_a_star_beside_a_count_can_be_verified(flowseal, items):
    sql = f"SELECT {items} FROM t GROUP BY ALL ORDER BY b"
    flowseal("seal", "-", "-q", sql, "-o", "seal", input="a,b,c\n1,2,3\n1,2,3\n0,4,3\n")
    flowseal("verify", "seal", "-", input="a,b,c,n,seven\n1,2,3,2,7\n0,4,3,1,7\n")
    flowseal("verify", "seal", "-", input="a,b,c,n,seven\n0,4,3,1,7\n1,2,3,2,7\n", status=1)
    flowseal("verify", "seal", "-", input="a,b,c,n,seven\n1,2,3,1,7\n0,4,3,2,7\n", status=1)


def peak_bytes(*arguments):
    """A small process starts it, since a child's peak includes its parent's size."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", script, BINARY, *map(str, arguments)])) << 10


def test_many_queries_stay_within_max_memory(flowseal):
    Path("t.csv").write_text("k,v\n" + "".join(f"{at % 3},{at % 10}\n" for at in range(20_000)))
    queries = [
        f"SELECT repeat('x', 60) || k AS name, SUM(v + {at}) AS total FROM t WHERE v > 0 GROUP BY 1" for at in range(40)
    ]
    command = ["seal", "t.csv", "-o", "seal", "--threads", 1, "--max-memory", "32M"]
    alone = peak_bytes(*command, "-q", "SELECT COUNT(*) FROM t")
    assert peak_bytes(*command, *(f"--query={query}" for query in queries)) - alone < 32 << 20
    totals = Counter()
    for at in range(20_000):
        totals["x" * 60 + str(at % 3)] += at % 10 + 39 if at % 10 else 0
    result = "name,total\n" + "".join(f"{name},{total}\n" for name, total in totals.items())
    flowseal("verify", "seal", "-", "--query", 40, input=result)


def test_queries_that_cannot_fit_are_refused_before_any_row(flowseal):
    queries = [f"--query=SELECT k, SUM(v + {at}) FROM t GROUP BY k" for at in range(500)]
    said = flowseal("seal", "-", "-o", "seal", "--max-memory", "4M", *queries, input="k,v\n1,2\n", status=2).stderr
    assert "500 queries" in said and "--max-memory" in said and not os.path.exists("seal")


def test_hidden_sums_stay_within_max_memory(flowseal):
    """Each period has as many keys with a zero, and with a NULL, as it can keep."""
    times = [f"2026-01-01 {minute // 60:02}:{minute % 60:02}:00" for minute in range(150)]
    Path("t.csv").write_text("ts,k,v\n" + "".join(f"{ts},{k},0\n{ts},{k},\n" for ts in times for k in range(1000)))
    command = ["seal", "t.csv", "-o", "seal", "--every", "1m", "--threads", 1, "--max-memory", "8M", "-q"]
    alone = peak_bytes(*command, "SELECT k, COUNT(*) FROM t GROUP BY k")
    assert peak_bytes(*command, "SELECT k, SUM(v) FROM t GROUP BY k") - alone < 8 << 20


def test_a_slice_keeps_dictionaries_nulls_and_periods(flowseal):
    rows = [(at * 997 % 7200, ["a", "b" * 80, None][at % 3], at) for at in range(5000)]
    seconds, names, values = zip(*rows, strict=True)
    columns = [pa.array(seconds, pa.timestamp("s", "UTC")), pa.array(names).dictionary_encode(), pa.array(values)]
    pq.write_table(pa.table(columns, ["ts", "k", "v"]), "t.parquet")
    sql = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t WHERE v % 5 > 0 GROUP BY k"
    flowseal("seal", "t.parquet", "-q", sql, "--every", "1h", "--threads", 1, "--max-memory", "1M", "-o", "seal")
    groups = {name: [v for ts, k, v in rows if k == name and ts >= 3600 and v % 5] for name in set(names)}
    result = [json.dumps({"k": name, "n": len(own), "total": sum(own)}) for name, own in groups.items()]
    flowseal("verify", "seal", "-", "--from", "1970-01-01T01:00:00Z", input="\n".join(result))


@pytest.mark.parametrize("kind", ["JOIN", "LEFT JOIN"])
def test_a_join_on_either_address_counts_each_network_once(flowseal, kind):
    chance = random.Random(1)
    networks = [f"10.{at // 256}.{at % 256}.0/24" for at in range(5000)] + ["10.0.0.0/16", "2001:db8::/32"]
    Path("nets.csv").write_text("net,owner\n" + "".join(f"{net},o{at % 7}\n" for at, net in enumerate(networks)))
    owners = {ipaddress.ip_network(net): f"o{at % 7}" for at, net in enumerate(networks)}

    def address():
        return chance.choice([f"10.{chance.randrange(30)}.{chance.randrange(3)}.1", "2001:db8::1", "192.0.2.1", ""])

    def around(text):
        lengths = [] if not text else [32] if ":" in text else [16, 24]
        return {ipaddress.ip_network((text, length), strict=False) for length in lengths} & owners.keys()

    rows, counts = [(address(), address()) for _ in range(10_000)], Counter()
    for source, destination in rows:
        counts.update([owners[net] for net in around(source) | around(destination)] or [""] * (kind == "LEFT JOIN"))
    Path("t.csv").write_text("src_ip,dst_ip\n" + "".join(f"{a},{b}\n" for a, b in rows))
    sql = f"SELECT owner, COUNT(*) AS n FROM t {kind} nets ON src_ip <<= net OR dst_ip <<= net GROUP BY owner"
    flowseal("seal", "t.csv", "--table", "nets=nets.csv", "-q", sql, "-o", "seal")
    flowseal("verify", "seal", "-", input="owner,n\n" + "".join(f"{name},{n}\n" for name, n in counts.items()))


def test_each_side_of_an_or_may_have_its_own_kind_of_index(flowseal):
    table = [(at, at % 5, 10 * at, 10 * at + 9) for at in range(50)]
    rows = [(at % 70, at % 7, at * 3) for at in range(300)]
    Path("o.csv").write_text("id,kind,low,high\n" + "".join(",".join(map(str, row)) + "\n" for row in table))
    Path("t.csv").write_text("a,b,c\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    database = sqlite3.connect(":memory:")
    database.executescript("CREATE TABLE o (id, kind, low, high); CREATE TABLE t (a, b, c)")
    database.executemany("INSERT INTO o VALUES (?, ?, ?, ?)", table)
    database.executemany("INSERT INTO t VALUES (?, ?, ?)", rows)
    conditions = ["a = id OR b = kind OR c BETWEEN low AND high", "a = id AND c > low OR b = id", "a = id OR b > 5"]
    for kind, condition in itertools.product(["JOIN", "LEFT JOIN"], conditions):
        sql = f"SELECT b, id, COUNT(*) AS n FROM t {kind} o ON {condition} GROUP BY b, id"
        flowseal("seal", "t.csv", "--table", "o=o.csv", "-q", sql, "-o", "seal")
        result = [json.dumps({"b": b, "id": id, "n": n}) for b, id, n in database.execute(sql)]
        flowseal("verify", "seal", "-", input="\n".join(result))


def test_a_join_without_an_index_is_taken_in_slices(flowseal):
    Path("o.csv").write_text("low\n" + "".join(f"{at}\n" for at in range(1000)))
    rows = "".join(f"2026-01-01 0{at // 1000}:00:00,{at % 1000}\n" for at in range(2000))
    Path("t.csv").write_text("ts,v\n" + rows)
    command = ["seal", "t.csv", "--table", "o=o.csv", "--every", "1h", "--max-memory", "8M", "--threads", 1]
    alone = peak_bytes(*command, "-o", "alone", "-q", "SELECT COUNT(*) AS n FROM t JOIN o ON v = low")
    assert peak_bytes(*command, "-o", "seal", "-q", "SELECT COUNT(*) AS n FROM t JOIN o ON v > low") - alone < 8 << 20
    flowseal("verify", "seal", "-", "--from", "2026-01-01T01:00:00Z", input=f"n\n{sum(range(1000))}\n")


def test_an_error_in_a_slice_names_its_own_line(flowseal):
    Path("t.csv").write_text("v\n" + "1\n" * 700 + f"{10**18}\n" + "1\n" * 300)
    assert "line 702" in flowseal("seal", "t.csv", "-q", "SELECT SUM(v * v * v) FROM t", "-o", "s", status=2).stderr
