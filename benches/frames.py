"""Seals each shape of frame and of query on one thread: from memory with `flowseal bench`, and from a file beside `dd`.

Usage: frames.py FLOWSEAL FOLDER [KERNEL [NAME ...]]
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from tpch import cpu_time

PACKETS = 6_000_000
PAIRS = "src_ip, dst_ip"
FLOWS = "src_ip, dst_ip, proto, src_port, dst_port"
FILTER = "WHERE proto = 6 AND dst_port IN (80, 443) AND src_ip << '10.0.0.0/9'"
MIXED = "--ipv6=0.3 --wrap=vlan=0.3,qinq=0.2,mpls=0.2"
TUNNELLED = "tunnel_id, inner_src_ip, inner_dst_ip"
BURST = 2048
LINE_RATE = 148.8
# The options of the trace, and the keys.
REPLAYS = {
    "Plain frames, by address pair": ("", PAIRS),
    "5-tuples, with 30% IPv6 and half in a VLAN": ("--ipv6=0.3 --wrap=vlan=0.5", FLOWS),
    "VXLAN, by tunnel and inner addresses, in memory": ("--wrap=vxlan", TUNNELLED),
}
# The options of `generate`, the keys, and the options of `seal` or a WHERE.
CASES = {
    "Address pairs": ("", PAIRS, ""),
    "A VLAN tag": ("--wrap=vlan", PAIRS, ""),
    "Tags, labels and IPv6, mixed": (MIXED, PAIRS, ""),
    "Linux cooked": ("--link=cooked", PAIRS, ""),
    "Raw IP": ("--link=raw", PAIRS, ""),
    "pcapng": ("--pcapng", PAIRS, ""),
    "IMIX, cut to 128 bytes": ("--frames=imix --snap-length=128", PAIRS, ""),
    "IMIX": ("--frames=imix", PAIRS, ""),
    "Full-size frames": ("--frames=1518", PAIRS, ""),
    "VXLAN, by tunnel and inner addresses": ("--wrap=vxlan", TUNNELLED, ""),
    "Three tunnels, mixed": ("--wrap=vxlan=0.3,gtp-u=0.3,erspan=0.3", "tunnel, inner_src_ip, inner_dst_ip", ""),
    "5-tuples": ("", FLOWS, ""),
    "5-tuples, 30% IPv6": ("--ipv6=0.3", FLOWS, ""),
    "Prefixes, 30% IPv6": ("--ipv6=0.3", "prefix(src_ip, 24, 48)", ""),
    "A WHERE": ("", PAIRS, FILTER),
    "time_bucket": ("", "time_bucket('5m', ts), src_ip", ""),
    "--repair 1000": ("", PAIRS, "--repair=1000"),
    "--repetitions 2": ("", PAIRS, "--repetitions=2"),
}
# So that their files are of the same size as the others.
FEWER = {"IMIX": 2_000_000, "Full-size frames": 500_000}


def query(keys: str, condition: str = "") -> str:
    return f"SELECT {keys}, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets {condition} GROUP BY ALL"


def replay(flowseal: str, kernel: str, name: str) -> str:
    """The rate of the median burst, which leaves out the time that other processes get, in the best of three runs."""
    shape, keys = REPLAYS[name]
    options = ["--frames=64", "--threads=1", f"--kernel={kernel}", f"--burst={BURST}", "--format=json", *shape.split()]
    command = [flowseal, "bench", "-q", query(keys), *options]
    reports = [json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL)) for _ in range(3)]
    rate = BURST / min(report["runs"][0]["latency_us"]["p50"] for report in reports)
    return f"{name}|{rate:.0f} Mpps|{LINE_RATE} Mpps|{rate / LINE_RATE:.2f}× as fast"


def seal_file(flowseal: str, kernel: str, name: str) -> str:
    """The least CPU time of eleven runs. The seal must equal that of the scalar kernel."""
    shape, keys, more = CASES[name]
    packets = FEWER.get(name, PACKETS)
    file = f"{packets}{shape.replace(' ', '')}.pcap"
    if not Path(file).exists():
        cpu_time(flowseal, "generate", f"-n{packets}", *shape.split(), "-o", file)
    arguments = ["-q", query(keys, more)] if more.startswith("WHERE") else ["-q", query(keys), *more.split()]
    sealing = [flowseal, "seal", file, *arguments, "--threads=1"]

    ours = []
    reading = []
    for _ in range(11):
        ours.append(cpu_time(*sealing, f"--kernel={kernel}", "-o", "frames.seal"))
        reading.append(cpu_time("dd", f"if={file}", "of=/dev/null", "bs=256K"))
    cpu_time(*sealing, "--kernel=scalar", "-o", "scalar.seal")
    subprocess.run([flowseal, "diff", "frames.seal", "scalar.seal"], check=True, capture_output=True)
    times = [1e9 * min(runs) / packets for runs in (ours, reading)]
    return f"{name}|{times[0]:.1f} ns|{times[1]:.1f} ns|{times[0] / times[1]:.2f}× the time"


def main(flowseal: str, folder: str, kernel: str = "auto", *names: str) -> None:
    os.chdir(folder)
    for name in names or [*REPLAYS, *CASES]:
        measure = replay if name in REPLAYS else seal_file
        print(measure(flowseal, kernel, name), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
