"""Programs and scripts that followed the manual of release 0.1.0 go on working. frozen/ holds what it showed."""

from pathlib import Path

import pytest
from release_interface import LISTS
from release_queries import PACKET_KEYS
from release_runs import BUILT, FROZEN, execute, run, rustc
from release_streams import packets, write_half, write_rows


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", LISTS)
def test_all_that_the_release_listed_is_still_there(name):
    promised = (FROZEN / f"{name}.txt").read_text().splitlines()
    gone = sorted(set(promised) - set(LISTS[name]()))
    assert promised and not gone, "\n".join(gone)


def test_every_rust_item_keeps_its_signature():
    rustc("--crate-type=lib", "--emit=metadata", FROZEN / "api.rs")


def test_the_rust_example_prints_the_same():
    rustc(FROZEN / "seal_and_verify.rs")
    printed = execute("./seal_and_verify")
    Path("seal_and_verify").unlink()
    assert printed.splitlines() == [
        "right: true",
        "right: false",
        '  changed [Text("a")]: claimed Some([Integer(2), Decimal(1999, 2)]),'
        " true Some([Integer(2), Decimal(1749, 2)])",
    ]


def compile_c(source, *libraries):
    shared = [f"-L{BUILT}", f"-Wl,-rpath,{BUILT}", "-l:libflowseal.so"]
    execute("cc", "-Wall", "-Wextra", "-Werror", f"-I{FROZEN}", FROZEN / source, "-pthread", *shared, *libraries)


def test_every_c_function_works_through_the_old_header():
    compile_c("every_function.c")
    execute("./a.out")
    execute("./a.out", "without-system-calls")


def test_the_libpcap_example_makes_a_seal_that_verifies():
    compile_c("seal_with_libpcap.c", "-lpcap")
    execute("./a.out", "c.seal", write_half("packets.pcap", 0), write_half("packets.pcap", 1))
    keys = PACKET_KEYS["pairs"]
    rows = [[*map(row.get, keys), 1, row["ip_len"]] for half in [0, 1] for _, row in packets(half)]
    for kept, status in [(rows, 0), (rows[1:], 1)]:
        run("verify", "c.seal", write_rows("result.csv", [[*keys, "n", "bytes"], *kept]), "--additive", status=status)
