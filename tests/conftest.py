import os
import re
import socket
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BINARY = os.environ.get("FLOWSEAL", ROOT / "target/debug/flowseal")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


def manual_blocks(page, heading, language):
    """The code blocks of one section of the manual, so that what is tested is what users copy."""
    section = (ROOT / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(f"```{language}\n(.*?)```", section, re.S)


@pytest.fixture
def flowseal(tmp_path, monkeypatch):
    """Runs the binary in an empty folder with a key of its own, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLOWSEAL_KEY", str(tmp_path / "key"))

    def run(*arguments, status=0, **options):
        done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)
        assert done.returncode == status, f"{arguments}\n{done.stdout}\n{done.stderr}"
        return done

    run("keygen")
    return run
