"""Following PostgreSQL's log at a size that the tests have no time for.

    python benches/replica.py BINARY [memory|checks]

`memory` gives the follower's peak for tables of two sizes. `checks` verifies a logical replica of pgbench's accounts,
with the default settings, while pgbench runs and the follower is killed now and then.
"""

import collections
import os
import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

from scratch import folder_with_key

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path[:0] = [str(TESTS), str(TESTS / "replicas")]

from clusters import PROGRAMS, running  # type: ignore[import-not-found]  # noqa: E402

BINARY = os.path.abspath(sys.argv[1])
CHECKS = 100
RATE = 500


def measured(*arguments: str) -> str:
    """Runs flowseal, and gives its peak memory and its CPU time."""
    subprocess.run(["time", "-o", "usage", "-f", "%M %U %S", BINARY, *arguments], check=True, stderr=subprocess.DEVNULL)
    peak, user, system = Path("usage").read_text().split()
    return f"{int(peak) / 1024:.0f} MiB, {float(user) + float(system):.1f} s"


def memory() -> None:
    print("| Rows | The snapshot | One transaction that updates a tenth of them |\n| --- | --- | --- |")
    for rows in [1_000_000, 10_000_000]:
        with running() as source:
            source.publish("id int, branch int, balance int", f"SELECT n, n % 10, n FROM generate_series(1, {rows}) n")
            seal = f"{rows}.seal"
            follow = ["seal", *source.log(), "--until", "end", "-q", "SELECT * FROM t", "-o", seal]
            snapshot = measured(*follow)
            source.sql("UPDATE t SET balance = 0 WHERE branch = 0")
            update = measured(*follow)
            source.sql("\\copy t TO 'table.csv' CSV HEADER")
            subprocess.run([BINARY, "verify", seal, "table.csv"], check=True, stdout=subprocess.DEVNULL)
            print(f"| {rows:,} | {snapshot} | {update} |", flush=True)


def checks() -> None:
    with running() as source, running() as replica:
        for cluster, steps in [(source, "dtgvp"), (replica, "dtp")]:
            subprocess.run([PROGRAMS / "pgbench", "-iq", "-I", steps, cluster.url], check=True, capture_output=True)
        source.sql("ALTER TABLE pgbench_accounts REPLICA IDENTITY FULL; CREATE PUBLICATION audit FOR ALL TABLES")
        replica.subscribe(source)
        follow = [BINARY, "seal", *source.log("pgbench_accounts"), "-q", "SELECT * FROM pgbench_accounts", "-o", "seal"]
        subprocess.run([*follow, "--until", "end"], check=True, capture_output=True)
        writer = subprocess.Popen(
            [PROGRAMS / "pgbench", "-nc2", "-T86400", f"-R{RATE}", source.url], stdout=subprocess.DEVNULL
        )
        follower = subprocess.Popen(follow, stderr=subprocess.DEVNULL)
        statuses: collections.Counter[int] = collections.Counter()
        seconds = []
        try:
            for number in range(1, CHECKS + 1):
                time.sleep(random.uniform(0, 0.5))
                if number % 10 == 5:
                    follower.kill()
                    follower.wait()
                    follower = subprocess.Popen(follow, stderr=subprocess.DEVNULL)
                while not statuses and "running" not in subprocess.check_output([BINARY, "inspect", "seal"], text=True):
                    time.sleep(0.1)
                started = time.monotonic()
                statuses[
                    subprocess.run([BINARY, "verify", "seal", replica.url], stdout=subprocess.DEVNULL).returncode
                ] += 1
                seconds.append(time.monotonic() - started)
            peak = Path(f"/proc/{follower.pid}/status").read_text().split("VmHWM:")[1].split()[0]
        finally:
            for process in [writer, follower]:
                process.kill()
                process.wait()
        print(f"transactions: {source.sql('SELECT COUNT(*) FROM pgbench_history')}; exit statuses: {dict(statuses)}")
        print(f"a check: {statistics.median(seconds):.1f} s in the median, and {max(seconds):.1f} s at most")
        print(f"the follower's peak: {int(peak) / 1024:.0f} MiB; its file: {os.path.getsize('seal') / 2**20:.1f} MiB")


if __name__ == "__main__":
    with folder_with_key(BINARY):
        for part in sys.argv[2:] or ["memory", "checks"]:
            {"memory": memory, "checks": checks}[part]()
