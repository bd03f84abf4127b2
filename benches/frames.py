"""Seals each shape of frame and of query as a process on one thread, in CPU time, as a multiple of plain address pairs.

Usage: frames.py FLOWSEAL FOLDER [KERNEL [NAME ...]]
"""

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
    "VXLAN, by tunnel and inner addresses": ("--wrap=vxlan", "tunnel_id, inner_src_ip, inner_dst_ip", ""),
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


def main(flowseal: str, folder: str, kernel: str = "auto", *names: str) -> None:
    os.chdir(folder)

    def sealing(name: str, kernel: str) -> list[str]:
        (shape, keys, more), packets = CASES[name], FEWER.get(name, PACKETS)
        file = f"{packets}{shape.replace(' ', '')}.pcap"
        if not Path(file).exists():
            cpu_time(flowseal, "generate", f"-n{packets}", *shape.split(), "-o", file)
        condition, options = (more, []) if more.startswith("WHERE") else ("", more.split())
        sql = f"SELECT {keys}, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets {condition} GROUP BY ALL"
        return [flowseal, "seal", "-q", sql, file, *options, "--threads=1", f"--kernel={kernel}", "-o", "frames.seal"]

    for name in names or CASES:
        plain, ours = zip(
            *(
                [cpu_time(*sealing(case, kernel)) / FEWER.get(case, PACKETS) for case in ("Address pairs", name)]
                for _ in range(11)
            ),
            strict=True,
        )
        cpu_time(*sealing(name, "scalar")[:-1], "scalar.seal")
        subprocess.run([flowseal, "diff", "frames.seal", "scalar.seal"], check=True, capture_output=True)
        times = [1e9 * min(runs) for runs in (ours, plain)]
        print(f"{name}|{times[0]:.1f} ns|{times[1]:.1f} ns|{times[0] / times[1]:.2f}× the time", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
