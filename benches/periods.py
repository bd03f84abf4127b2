"""What closing one period costs a live seal that keeps 10 periods, and one that keeps 10,000.

    python benches/periods.py [SECONDS] [SEAL OPTION...]

Each seal is first filled from a file, and then goes on at an idle flow port on loopback, with periods of 50 ms. In a
short run only the small seal is ever written whole again. For the large one, that doubles the bytes in the end.
"""

import datetime as dt
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from scratch import folder_with_key

BINARY = os.environ.get("FLOWSEAL", Path(__file__).resolve().parent.parent / "target/release/flowseal")
PERIOD = 0.05
QUERY = "SELECT src_ip, COUNT(*) AS n FROM flows GROUP BY src_ip"


def counters(pid: int) -> tuple[int, int]:
    """The bytes that a process has written, and the nanoseconds that its main thread, which saves, has run."""
    written = Path(f"/proc/{pid}/io").read_text().split("wchar:")[1].split()[0]
    return int(written), int(Path(f"/proc/{pid}/schedstat").read_text().split()[0])


def measure(periods: int, seconds: float, options: list[str]) -> None:
    first = time.time() - PERIOD * (periods + 1)
    times = (dt.datetime.fromtimestamp(first + PERIOD * at, dt.UTC).isoformat() for at in range(periods))
    Path("rows.csv").write_text("ts,src_ip\n" + "".join(f"{own},10.0.0.1\n" for own in times))
    seal = Path(f"{periods}.seal")
    common = ["-q", QUERY, "--every", "50ms", "--keep", str(periods), *options, "-o", str(seal)]
    subprocess.run([BINARY, "seal", "rows.csv", *common], check=True, capture_output=True)
    size = seal.stat().st_size
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        url = f"flows://127.0.0.1:{probe.getsockname()[1]}"

    before = seal.stat().st_mtime_ns
    with subprocess.Popen([BINARY, "seal", url, *common], stderr=subprocess.DEVNULL) as child:
        # The first save of a run writes the file whole.
        while seal.stat().st_mtime_ns == before and child.poll() is None:
            time.sleep(0.1)
        start = counters(child.pid)
        time.sleep(seconds)
        written, ran = (
            (late - early) * PERIOD / seconds for early, late in zip(start, counters(child.pid), strict=True)
        )
        child.terminate()
    print(f"{periods:>6} periods, {size:>9,} bytes whole: {written:,.0f} bytes and {ran / 1e6:.2f} ms of CPU a period")


if __name__ == "__main__":
    with folder_with_key(BINARY):
        for count in [10, 10_000]:
            measure(count, float(sys.argv[1]) if sys.argv[1:] else 20, sys.argv[2:])
