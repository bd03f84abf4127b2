"""A file from a live source is replaced only with --force, and a file whose lock is held never is."""

import fcntl
import os
import shutil
from pathlib import Path

import pytest
from conftest import ROOT, free_port, private_copy, wait_until

COUNT = ["-q", "SELECT COUNT(*) AS n FROM t"]
WRITERS = {
    "seal": ["seal", "t.csv", *COUNT],
    "sketch": ["sketch", "t.csv", "--by", "k"],
    "merge": ["merge", "part"],
    "beside a seal": ["seal", "t.csv", *COUNT, "-o", "other", "--by", "k", "--sketch"],
}


def writing(name, path):
    command = WRITERS[name]
    return [*command, path] if command[-1] == "--sketch" else [*command, "-o", path]


def port():
    return f"flows://127.0.0.1:{free_port()}"


@pytest.fixture(autouse=True)
def inputs(flowseal):
    Path("t.csv").write_text("k\n1\n")
    flowseal(*writing("seal", "part"))


@pytest.mark.parametrize("kind", [["seal", *COUNT], ["sketch", "--by", "src_ip"]])
def test_no_writer_replaces_a_live_file(flowseal, live, kind):
    listener = live(*kind, port(), "--every", "1s", "-o", "kept")
    wait_until(Path("kept").exists)
    for writer in WRITERS:
        assert "another flowseal" in flowseal(*writing(writer, "kept"), "--force", status=2).stderr
    listener.stop()

    # Nothing but the file itself tells what it is, and it does so to the holder of another key too.
    Path("kept").rename("moved")
    before = Path("moved").read_bytes()
    flowseal("keygen", "-o", "other.key")
    for writer in WRITERS:
        assert "--force" in flowseal(*writing(writer, "moved"), status=2).stderr
    assert "--force" in flowseal(*writing("seal", "moved"), "--key", "other.key", status=2).stderr
    assert "--force" in flowseal(*kind, port(), "--duration", "1ms", "-o", "moved", status=2).stderr
    assert Path("moved").read_bytes() == before

    for writer in WRITERS:
        Path("moved").write_bytes(before)
        flowseal(*writing(writer, "moved"), "--force")
        flowseal(*writing(writer, "moved"))
    flowseal(*writing("seal", "moved"), "--key", "other.key")


def test_a_capture_without_periods_and_its_merges_are_live_too(flowseal, inspect):
    command = ["seal", port(), *COUNT, "--duration", "1ms", "-o", "short"]
    flowseal(*command)
    flowseal(*command, status=2)
    flowseal(*command, "--force")
    flowseal("merge", "part", "short", "-o", "sum")
    assert "--force" in flowseal(*writing("seal", "sum"), status=2).stderr
    assert inspect("sum")["parts"] == 2
    assert list(Path().glob(".*.lock")) == []


@pytest.mark.parametrize("kind", [["seal", *COUNT], ["sketch", "--by", "src_ip"]])
def test_a_merge_of_live_files_can_be_run_again_if_it_leaves_no_part_out(flowseal, kind):
    for name in "abc":
        flowseal(*kind, port(), "--duration", "1ms", "-o", name)
    for parts in [["a", "b"], ["a", "b"], ["sum", "c"]]:
        flowseal("merge", *parts, "-o", "sum")
    assert "--force" in flowseal("merge", "a", "b", "-o", "sum", status=2).stderr
    assert "--force" in flowseal("merge", "a", "b", "-o", "a", status=2).stderr


def test_force_does_not_discard_a_file_that_can_be_added_to(flowseal):
    command = ["seal", port(), *COUNT, "--every", "1h", "--duration", "1ms", "-o", "kept"]
    flowseal(*command)
    assert "going on with kept" in flowseal(*command, "--force").stderr


def test_a_lock_guards_a_path_that_has_no_file_yet(flowseal):
    os.symlink("target", "link")
    with open(".target.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for command in [writing("seal", "target"), writing("merge", "link"), ["export", "t.csv", "-o", "target"]]:
            assert "another flowseal" in flowseal(*command, status=2).stderr
    assert not Path("target").exists()
    flowseal(*writing("seal", "link"))
    flowseal(*writing("seal", "link"))


@pytest.mark.parametrize(
    ("file", "writer", "has_lock", "status"),
    [
        ("2/topic.seal", "seal", False, 2),
        ("2/topic.seal", "sketch", False, 2),
        ("1-halves/resumed-capture.seal", "seal", False, 2),
        ("2/summaries.sketch", "sketch", True, 2),
        ("2/summaries.sketch", "sketch", False, 0),
        ("1/periods.seal", "seal", False, 0),
        ("2/top.seal", "seal", False, 0),
    ],
)
def test_files_of_earlier_releases(flowseal, file, writer, has_lock, status):
    source = ROOT / "tests/fixtures" / file
    key = ["--key", private_copy(ROOT / "tests/fixtures" / file[0] / "key")]
    shutil.copy(source, "old")
    if has_lock:
        Path(".old.lock").touch()
    assert "--force" in flowseal(*writing(writer, "old"), status=2).stderr, "under another key, nothing tells"
    flowseal(*writing(writer, "old"), *key, status=status)
    assert (Path("old").read_bytes() == source.read_bytes()) == (status == 2)
    flowseal(*writing(writer, "old"), *key, "--force")


def test_an_audits_state_is_not_replaced(flowseal):
    shutil.copy(ROOT / "tests/fixtures/2/state.audit", "state")
    assert "audit" in flowseal(*writing("seal", "state"), "--force", status=2).stderr
