"""Real engines group what flowseal sealed. Every export must verify, and none with a row lost or doubled."""

import csv
import random
import subprocess
from pathlib import Path

import duckdb
import pytest
from conftest import manual_blocks
from engines import PostgreSQL

FLOWS = "SELECT src_ip, dst_ip, proto, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip, proto"
SALES = (
    "SELECT shop, day, paid, COUNT(*) AS n, COUNT(price) AS priced, SUM(price) AS total, SUM(price * units) AS worth"
    " FROM sales GROUP BY shop, day, paid"
)
SHOPS = [
    None,
    "",
    "plain",
    "a,b",
    'say "hi"',
    "tab\there",
    "two\nlines",
    "back\\slash",
    "it's",
    "=1+1",
    " Zoë 東京 ",
    "x" * 90,
]


def check_every_export(flowseal, engine, table, columns, sql):
    """The table's last line is a whole row."""
    path = Path(f"{table}.csv")
    text = path.read_bytes()
    last = text.splitlines(keepends=True)[-1]
    for contents, status in [(text, 0), (text.removesuffix(last), 1), (text + last, 1)]:
        path.write_bytes(contents)
        engine.load(table, columns)
        for index, name in enumerate(engine.exports):
            engine.export(sql + (" ORDER BY 1, 2, 3" if index % 2 else ""), name)
            flowseal("verify", "seal", name, status=status)


PACKET_COLUMNS = "ts {time}, src_ip {address}, dst_ip {address}, " + ", ".join(
    f"{name} INT"
    for name in ["proto", "src_port", "dst_port", "ip_len", "frame_len", "ip_version", "tcp_flags", "vlan"]
)


def test_a_capture(flowseal, engine):
    flowseal("generate", "-n", 20000, "--ipv6", 0.3, "--frames", "imix", "-o", "day.pcap")
    flowseal("seal", "-q", FLOWS, "day.pcap", "-o", "seal", "--forward", "packets.csv")
    check_every_export(flowseal, engine, "packets", PACKET_COLUMNS, FLOWS)


def test_time_buckets(flowseal, engine):
    sql = "SELECT date_trunc('minute', ts) AS m, proto, ip_version, COUNT(*) AS n FROM packets GROUP BY 1, 2, 3"
    flowseal("generate", "-n", 3000, "--ipv6", 0.3, "-o", "day.pcap")
    flowseal("seal", "-q", sql, "day.pcap", "-o", "seal", "--forward", "packets.csv")
    check_every_export(flowseal, engine, "packets", PACKET_COLUMNS, sql)


def test_nulls_text_and_decimals(flowseal, engine):
    pick = random.Random(1)

    def field(value):
        return "" if value is None else '"' + value.replace('"', '""') + '"'

    lines = ["shop,day,paid,price,units", "unpriced,2026-01-01,true,,1"]
    for _ in range(2000):
        price = pick.choice(["", f"{pick.randrange(-999, 9999)}.{pick.randrange(100):02}"])
        day, paid = pick.choice(["", "2026-01-31", "1999-12-31"]), pick.choice(["", "true", "false"])
        lines.append(f"{field(pick.choice(SHOPS))},{day},{paid},{price},{pick.randrange(-3, 40)}")
    Path("sales.csv").write_text("\n".join([*lines, "last,2026-01-01,false,1.10,2", ""]))
    flowseal("seal", "-q", SALES, "sales.csv", "-o", "seal")
    columns = "shop TEXT, day DATE, paid BOOLEAN, price DECIMAL(12, 2), units INT"
    check_every_export(flowseal, engine, "sales", columns, SALES)


def test_the_recipe_in_the_manual(flowseal, engine):
    flowseal("generate", "-n", 5000, "--ipv6", 0.3, "-o", "day.pcap")
    flowseal("seal", "-q", FLOWS, "day.pcap", "-o", "day.seal")
    for name in ["packets.csv", "packets.parquet"]:
        flowseal("export", "day.pcap", "-o", name)
    if isinstance(engine, PostgreSQL):
        engine.run("DROP TABLE IF EXISTS packets")
    engine.run(*manual_blocks("engines.md", type(engine).__name__, "sql"))
    flowseal("verify", "day.seal", *Path().glob("result.*"))


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT dst_port // 100 AS k, SUM(ip_len * 8 - frame_len), COUNT(*) FILTER (WHERE proto = 17)"
        " FROM t GROUP BY k",
        "SELECT time_bucket(INTERVAL '7 minutes', ts), tcp_flags & 16 > 0, SUM(-ip_len % 7) FROM t GROUP BY ALL",
        "SELECT CASE WHEN ip_len > 500 THEN 'big' END, SUM(CASE WHEN proto = 6 THEN ip_len * 0.125 END)"
        " FROM t GROUP BY 1",
        "SELECT CAST(ts AS DATE), COUNT(nullif(dst_port, 443))"
        " FROM t WHERE src_port NOT BETWEEN 40000 AND 50000 GROUP BY 1",
        "SELECT COUNT(*), SUM(least(src_port, 40000)) FROM t WHERE dst_port IN (53, 123) OR NOT ip_version = 4",
        "SELECT (tcp_flags >> 2) & 1, CAST(dst_port AS BOOLEAN), count_if(nullif(proto, 17) = 6) FROM t GROUP BY ALL",
        "SELECT COUNT(*), SUM(ip_len) FROM t WHERE ts < TIMESTAMP '2020-01-01 00:00:00'",
    ],
)
def test_expressions_mean_what_they_do_in_duckdb(flowseal, sql):
    flowseal("generate", "-n", 5000, "--ipv6", 0.3, "--frames", "imix", "--duration", "50h", "-o", "day.pcap")
    flowseal("seal", "-q", sql, "day.pcap", "-o", "seal", "--forward", "t.parquet")
    database = duckdb.connect()
    database.execute(f"SET timezone = 'UTC'; CREATE VIEW t AS FROM 't.parquet'; COPY ({sql}) TO 'result.csv'")
    flowseal("verify", "seal", "result.csv")


def test_an_average_is_verified_by_the_query_that_seal_names(flowseal):
    Path("t.csv").write_text("k,v\n1,2.5\n1,\n1,-4\n2,7\n")
    note = flowseal("seal", "-q", "SELECT k, AVG(v) AS v, STDDEV(v) FROM t GROUP BY k", "t.csv", "-o", "seal").stderr
    sql = note.split("ask the server for: ")[1].splitlines()[0]
    duckdb.connect().execute(f"CREATE OR REPLACE VIEW t AS FROM 't.csv'; COPY ({sql}) TO 'result.csv'")
    flowseal("verify", "seal", "result.csv")


@pytest.mark.parametrize(("value", "status"), [(2**53 - 1, 0), (2**53 + 1, 2)])
def test_a_sum_that_duckdb_writes_as_a_double(flowseal, value, status):
    Path("t.csv").write_text(f"k,v\n1,{value}\n")
    sql = "SELECT k, SUM(v) AS v FROM t GROUP BY k"
    flowseal("seal", "-q", sql, "t.csv", "-o", "seal")
    duckdb.connect().execute(
        f"CREATE OR REPLACE VIEW t AS FROM 't.csv'; COPY (SELECT k, v::DOUBLE AS v FROM ({sql})) TO 'r.parquet'"
    )
    assert ("CAST" in flowseal("verify", "seal", "r.parquet", status=status).stderr) == (status == 2)


def test_packet_columns_agree_with_tshark(flowseal):
    flowseal("generate", "-n", 2000, "--ipv6", 0.3, "--frames", "imix", "--snap-length", 96, "-o", "day.pcap")
    subprocess.run(["editcap", "-F", "pcapng", "day.pcap", "day.pcapng"], check=True)
    names = "ip.src ipv6.src ip.dst ipv6.dst ip.proto ipv6.nxt tcp.srcport udp.srcport tcp.dstport udp.dstport"
    fields = [f"-e{name}" for name in [*names.split(), "ip.len", "ipv6.plen", "frame.len", "ip.checksum.status"]]
    command = ["tshark", "-n", "-r", "day.pcap", "-o", "ip.check_checksum:TRUE", "-Tfields", *fields]
    expected = []
    for line in subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines():
        *pairs, length, payload, frame, checksum = line.split("\t")
        assert checksum in ("1", "")
        either = [a or b for a, b in zip(pairs[::2], pairs[1::2], strict=True)]
        expected.append([*either, length or str(int(payload) + 40), frame])
    for capture in ["day.pcap", "day.pcapng"]:
        assert [row[1:8] for row in csv.reader(flowseal("export", capture).stdout.splitlines()[1:])] == expected


def test_casts_of_typed_columns_mean_what_they_do_in_duckdb(flowseal):
    sql = """SELECT CAST(x AS BIGINT) AS k, CAST(ts AS TIME) AS clock, CAST(n AS BOOLEAN) AS any_n, lower(s) AS s,
        SUM(CAST(b AS INT)) AS total FROM t GROUP BY ALL"""
    duckdb.connect().execute(f"""
        CREATE TABLE t AS SELECT (n / 2)::DOUBLE AS x, TIMESTAMP '2026-01-01' + to_hours(n) AS ts, n, n % 3 = 0 AS b,
            'İΟΔΟΣ' AS s FROM range(-9, 9) AS r(n);
        COPY t TO 't.parquet'; COPY ({sql}) TO 'result.csv'""")
    flowseal("seal", "-q", sql, "t.parquet", "-o", "seal")
    flowseal("verify", "seal", "result.csv")
