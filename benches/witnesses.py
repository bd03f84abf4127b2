"""What a join with a million networks costs a packet, and deriving an answer beside only verifying its witness.

Usage: witnesses.py FLOWSEAL FOLDER [KERNEL]. Times are CPU time on one thread.
"""

import os
import subprocess
import sys

import duckdb
from tpch import cost, cpu_time

ROWS = 10_000_000
# For each length: the first address of network i, and the network, if any, of a host in 10.0.0.0/8.
NETWORKS = {
    24: ("format('{}.{}.{}.0', i >> 16, i >> 8 & 255, i & 255)", "655360 + (host >> 8)"),
    29: ("format('10.{}.{}.{}', i >> 12, i >> 4 & 255, (i & 15) * 16)", "CASE WHEN host & 8 = 0 THEN host >> 4 END"),
}
JOIN = "SELECT customer, SUM(ip_len) AS bytes FROM packets LEFT JOIN owners ON src_ip << network GROUP BY customer"
ANSWERS = {
    "A top ten": "SELECT k, SUM(v) AS total FROM t GROUP BY k ORDER BY total DESC LIMIT 10",
    "Distinct values in 1,000 groups": "SELECT g, COUNT(DISTINCT k) AS kinds FROM t GROUP BY g",
}


def least(kernel: str, *command: str) -> tuple[float, int]:
    return min(cost(*command, "--threads=1", f"--kernel={kernel}") for _ in range(3))


def join(flowseal: str, kernel: str, length: int) -> None:
    first, network = NETWORKS[length]
    owners = f"SELECT {first} || '/{length}' AS network, i * 7919 % 5000 AS customer FROM range(1048576) AS t(i)"
    duckdb.execute(f"COPY ({owners}) TO 'owners.parquet'")
    cpu_time(flowseal, "generate", f"-n{ROWS}", "-o", "default.pcap")
    plain = ["-q", "SELECT src_ip, SUM(ip_len) FROM packets GROUP BY 1"]
    # The difference between three passes and one leaves out the loading of the table.
    times = [
        least(kernel, flowseal, "seal", *options, *["default.pcap"] * passes, "-o", f"{passes}.seal")[0]
        for options in (plain, ["-q", JOIN, "--table=owners=owners.parquet"])
        for passes in (3, 1)
    ]
    cpu_time(flowseal, "export", "default.pcap", "-o", "packets.parquet")
    number = "list_reduce(string_split(src_ip, '.')[2:]::INT[], lambda a, b: 256 * a + b)"
    exact = f"""SELECT ({network})::BIGINT * 7919 % 5000 AS customer, SUM(bytes) AS bytes
        FROM (SELECT {number} AS host, SUM(ip_len) AS bytes FROM 'packets.parquet' GROUP BY src_ip) GROUP BY 1"""
    duckdb.execute(f"COPY ({exact}) TO 'result.csv'")
    cpu_time(flowseal, "verify", "1.seal", "result.csv")
    base, ours = (1e9 * (times[at] - times[at + 1]) / (2 * ROWS) for at in (0, 2))
    print(f"A million /{length}s, against no join|{ours:.1f} ns|{base:.1f} ns|{ours - base:.1f} ns more")
    print(f"Loading that table|{times[3] - ours * ROWS / 1e9:.1f} s||", flush=True)


def derive(flowseal: str, kernel: str) -> None:
    rows = f"SELECT i // 10000 AS g, i AS k, (hash(i) % 1000000)::INT AS v FROM range({ROWS}) AS r(i)"
    duckdb.execute(f"COPY ({rows}) TO 't.parquet'; CREATE VIEW t AS FROM 't.parquet'")
    for name, sql in ANSWERS.items():
        cpu_time(flowseal, "seal", "-q", sql, "t.parquet", "-o", "t.seal")
        base = subprocess.check_output([flowseal, "inspect", "t.seal", "--server-query"], text=True)
        duckdb.execute(f"COPY (FROM ({base}) ORDER BY ALL) TO 'witness.parquet'; COPY ({sql}) TO 'result.csv'")
        verify = [flowseal, "verify", "t.seal", "--device=cpu", "--witness=witness.parquet"]
        (alone, _), (ours, peak) = least(kernel, *verify), least(kernel, *verify, "result.csv")
        what = f"{name} from a sorted witness of 10 million rows, against only verifying that"
        print(f"{what}|{ours:.2f} s, {peak} MiB|{alone:.2f} s|{ours / alone:.2f}× the time", flush=True)


def main(flowseal: str, folder: str, kernel: str = "auto") -> None:
    os.chdir(folder)
    duckdb.execute("SET enable_progress_bar = false")
    for prefix_length in NETWORKS:
        join(flowseal, kernel, prefix_length)
    derive(flowseal, kernel)


if __name__ == "__main__":
    main(*sys.argv[1:])
