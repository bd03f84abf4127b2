"""Sends frames over veth at rising rates past flowseal, tcpdump and nfpcapd: the highest rate without loss, and the
listener's CPU time for a packet at that rate. The sender cannot outrun flowseal, so the last row is the rate at which
flowseal empties a ring that filled while it was stopped.

It needs root, and runs in a network namespace that it makes.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO

PACKETS = 3_000_000
QUERY = "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip"
# Minimum frames of 65,536 flows, in trafgen's language.
FRAME = """{ 2,0,0,0,0,2, 2,0,0,0,0,1, 8,0, 0x45,0,0,46, 0,0,0,0, 64,17,0,0, 10,0,drnd(2), 172,16,0,1,
    0x80,0,0,53, 0,26,0,0, fill(0, 18) }"""


def run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def send(inside: list[str], pace: list[str]) -> float:
    """Gives the rate."""
    start = time.monotonic()
    run(*inside, "trafgen", "--dev=feed", "--cpus=1", "--no-sock-mem", "--notouch-irq", f"-n{PACKETS}", *pace, FRAME)
    return PACKETS / (time.monotonic() - start)


def start_listener(inside: list[str], listener: list[str], said: IO[str] | int) -> subprocess.Popen[bytes]:
    # trafgen takes the first CPU, where the kernel also fills the listener's ring.
    pinned = ["taskset", "-c", str(max(os.sched_getaffinity(0)))]
    child = subprocess.Popen([*inside, *pinned, *listener], stdout=said, stderr=said)
    time.sleep(1.5)
    return child


def listen(inside: list[str], listener: list[str], pace: list[str]) -> tuple[float, float, str]:
    """The rate that was sent, the listener's seconds of CPU time, and what it said."""
    with tempfile.TemporaryFile("w+") as said:
        child = start_listener(inside, listener, said)
        rate = send(inside, pace)
        time.sleep(1.5)
        child.send_signal(signal.SIGINT)
        usage = os.wait4(child.pid, 0)[2]
        said.seek(0)
        return rate, usage.ru_utime + usage.ru_stime, said.read()


def number(pattern: str, text: str) -> int:
    return sum(map(int, re.findall(pattern, text)))


def measure(flowseal: str, inside: list[str], flows: str) -> None:
    listeners: dict[str, tuple[list[str], Callable[[str], int]]] = {
        "flowseal": (
            [flowseal, "seal", "-q", QUERY, "-i", "tap", "--threads=1", "-o", "live.seal"],
            lambda _: int(json.loads(run(flowseal, "inspect", "live.seal", "--format=json"))["rows"]),
        ),
        "tcpdump": (
            ["tcpdump", "-i", "tap", "-B", "65536", "-Z", "root", "-w", "/dev/null"],
            lambda said: number(r"(\d+) packets? captured", said),
        ),
        "nfpcapd": (
            ["nfpcapd", "-i", "tap", "-b", "64", "-w", flows],
            lambda _: number(r"\nPackets: (\d+)", run("nfdump", "-R", flows, "-I")),
        ),
    }
    for name, (command, count) in listeners.items():
        for pace in ([], ["--rate=1000000pps"], ["--rate=500000pps"], ["--rate=250000pps"]):
            for earlier in [Path("live.seal"), *Path(flows).iterdir()]:
                earlier.unlink(missing_ok=True)
            rate, seconds, said = listen(inside, command, pace)
            if (lost := PACKETS - count(said)) == 0:
                break
        limit = "" if pace else ", the sender's limit"
        print(
            f"{name}|{lost} lost at {rate / 1e6:.2f} Mpps{limit}|{1e9 * seconds / PACKETS:.0f} ns a packet|", flush=True
        )


def drain(flowseal: str, inside: list[str], kernel: str) -> None:
    address = "127.0.0.1:9184"
    options = ["--threads=1", f"--kernel={kernel}", "--ring=1G", f"--metrics={address}", "-o", "drained.seal"]
    child = start_listener(inside, [flowseal, "seal", "-q", QUERY, "-i", "tap", *options], subprocess.DEVNULL)
    try:
        child.send_signal(signal.SIGSTOP)
        send(inside, [])
        child.send_signal(signal.SIGCONT)
        time.sleep(1.5)
        page = run(*inside, "curl", "-sf", "--noproxy", "*", f"http://{address}/metrics")
    finally:
        child.kill()
        child.wait()
    metrics = dict(re.findall(r"^flowseal_(\w+) (\S+)$", page, re.M))
    assert (int(metrics["packets_total"]), int(metrics["dropped_packets_total"])) == (PACKETS, 0), page
    nanos = 1e9 * float(metrics["batch_latency_seconds_sum"]) / PACKETS
    print(f"flowseal, emptying a full ring, on {kernel}|{1e3 / nanos:.0f} Mpps|{nanos:.0f} ns a packet|", flush=True)


def main(flowseal: str, folder: Path, kernels: list[str]) -> None:
    os.chdir(folder)
    name = f"flowseal-bench-{os.getpid()}"
    inside = ["ip", "netns", "exec", name]
    run("ip", "netns", "add", name)
    try:
        run(*inside, "sh", "-c", "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 > $f")
        run(*inside, "ip", "link", "add", "feed", "up", "type", "veth", "peer", "name", "tap")
        for link in ("tap", "lo"):
            run(*inside, "ip", "link", "set", link, "up")
        with tempfile.TemporaryDirectory() as flows:
            measure(flowseal, inside, flows)
        for kernel in kernels:
            drain(flowseal, inside, kernel)
    finally:
        run("ip", "netns", "delete", name)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:] or ["auto"])
