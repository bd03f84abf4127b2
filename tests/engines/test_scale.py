"""Large joins."""

import ipaddress
import itertools
import json
import random
import sqlite3
from collections import Counter
from pathlib import Path

import pytest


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
