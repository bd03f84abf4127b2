"""Replays one trace at rising rates past flowseal and past tcpdump, and prints what each lost.

It needs root, and runs in a network namespace that it makes.
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

PACKETS = 100_000
LOOPS = 30
QUERY = "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip"


def run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def listen(inside: list[str], listener: list[str], pace: list[str]) -> tuple[float, str]:
    """The rate that tcpreplay reached, and what the listener said at its end."""
    with subprocess.Popen([*inside, *listener], stderr=subprocess.PIPE, text=True) as child:
        assert child.stderr is not None
        next(line for line in child.stderr if "listening" in line)
        replay = run(*inside, "tcpreplay", "-K", f"--loop={LOOPS}", *pace, "-i", "feed", "live.pcap")
        time.sleep(1.5)
        child.send_signal(signal.SIGINT)
        return float(re.findall(r"([\d.]+) pps", replay)[0]), child.stderr.read()


def main(flowseal: str, folder: Path) -> None:
    os.chdir(folder)
    name = f"flowseal-bench-{os.getpid()}"
    inside, sent = ["ip", "netns", "exec", name], PACKETS * LOOPS
    run(flowseal, "generate", "-n", str(PACKETS), "-o", "live.pcap")
    run(flowseal, "seal", "-q", QUERY, *["live.pcap"] * LOOPS, "-o", "file.seal")
    run("ip", "netns", "add", name)
    try:
        run(*inside, "sh", "-c", "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 > $f")
        run(*inside, "ip", "link", "add", "feed", "up", "type", "veth", "peer", "name", "tap")
        run(*inside, "ip", "link", "set", "tap", "up")
        for pace in (["--pps=500000"], ["--topspeed"]):
            their_rate, said = listen(inside, ["tcpdump", "-i", "tap", "-Z", "root", "-w", "/dev/null"], pace)
            theirs = sent - int(re.findall(r"(\d+) packets? captured", said)[0])
            rate, _ = listen(inside, [flowseal, "seal", "-q", QUERY, "-i", "tap", "-o", "live.seal"], pace)
            ours = sent - json.loads(run(flowseal, "inspect", "live.seal", "--format", "json"))["rows"]
            if ours == 0:
                run(flowseal, "diff", "file.seal", "live.seal")
            print(f"{pace[0]}|{ours} lost at {rate / 1e6:.2f} Mpps|{theirs} lost at {their_rate / 1e6:.2f} Mpps")
    finally:
        run("ip", "netns", "delete", name)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
