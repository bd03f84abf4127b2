"""The C libraries as they are installed, through pkg-config."""

import os
import subprocess
from pathlib import Path

import duckdb
import pytest
from conftest import BINARY, ROOT

VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full"]


@pytest.fixture
def build(flowseal, tmp_path, monkeypatch):
    built = Path(BINARY).parent
    subprocess.run(
        ["make", "-sC", ROOT, "install", f"PREFIX={tmp_path}", f"BUILT={built}", "FEATURES=kafka"], check=True
    )
    monkeypatch.setenv("PKG_CONFIG_PATH", str(tmp_path / "lib/pkgconfig"))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path / "lib"))

    def compile_(source, *packages):
        flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", *packages], text=True).split()
        warnings = ["-Wall", "-Wextra", "-Werror"]
        subprocess.run(["cc", *warnings, ROOT / source, "-pthread", "-Wl,--gc-sections", *flags], check=True)

    yield compile_
    for library in (tmp_path / "lib").glob("lib*"):
        library.unlink()


def test_the_libpcap_example_is_clean_and_its_seal_verifies(flowseal, build):
    for seed in [1, 2]:
        flowseal("generate", "-n", 3001, "--ipv6", 0.2, "--frames", "imix", "--seed", seed, "-o", f"{seed}.pcap")
    build("examples/seal_with_libpcap.c", "flowseal", "libpcap")
    subprocess.run([*VALGRIND, "./a.out", "c.seal", "1.pcap", "2.pcap"], check=True)
    query = "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM 'rows.csv' GROUP BY ALL"
    for captures, status in [(["1.pcap", "2.pcap"], 0), (["1.pcap"], 1)]:
        flowseal("export", *captures, "-o", "rows.csv")
        duckdb.sql(query).write_csv("result.csv")
        flowseal("verify", "c.seal", "result.csv", status=status)


def test_every_function_with_the_static_library(build):
    os.remove("lib/libflowseal.so")
    build("tests/appliance/every_function.c", "--static", "flowseal")
    subprocess.run([*VALGRIND, "./a.out"], check=True)
    subprocess.run(["./a.out", "without-system-calls"], check=True)
    subprocess.run(["c++", "-fsyntax-only", "-xc++", "-pedantic-errors", "include/flowseal.h"], check=True)


def test_a_verdict_s_fields_are_read_from_a_struct(build):
    build("tests/appliance/verdict_fields.c", "flowseal")
    subprocess.run([*VALGRIND, "./a.out"], check=True)


def test_a_sketch_from_c_is_asked_on_the_command_line(flowseal, build):
    build("tests/appliance/sketch_functions.c", "flowseal")
    # The compiler tests an absent window's length before it tests that there is one.
    subprocess.run([*VALGRIND, "--undef-value-errors=no", "./a.out"], check=True)
    assert "10.0.0.1,53,500," in flowseal("ask", "c.sketch", "top", 1, "--format", "csv").stdout


def test_the_dpdk_example_makes_the_seal_of_the_same_files(flowseal, build):
    for seed in [1, 2]:
        flowseal("generate", "-n", 20_001, "--ipv6", 0.2, "--frames", "imix", "--seed", seed, "-o", f"{seed}.pcap")
    build("examples/seal_with_dpdk.c", "flowseal", "libdpdk")
    cpus = ",".join(map(str, os.sched_getaffinity(0)))
    port = "--no-huge --no-pci --no-shconf --no-telemetry --vdev net_pcap0,rx_pcap=1.pcap,rx_pcap=2.pcap"
    subprocess.run(["./a.out", f"--lcores=(0,1)@({cpus})", *port.split(), "--", "c.seal"], check=True, timeout=120)
    query = "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip"
    for captures, status in [(["1.pcap", "2.pcap"], 0), (["1.pcap"], 1)]:
        flowseal("seal", "-q", query, *captures, "-o", "file.seal")
        flowseal("diff", "c.seal", "file.seal", status=status)
