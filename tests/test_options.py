"""Python has every option of the command line, and no command takes one that it would ignore."""

import inspect
import re
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY

import flowseal
from flowseal._arguments import Reading

# Files to write, files of settings and live capture are the command line's alone.
COMMAND_ONLY = {"help", "output", "force", "format", "forward", "time-unit", "sketch", "answer", "exec", "config"}
RENAMED = {"from": "start", "to": "end", "with": "with_", "table": "tables"}


@pytest.mark.parametrize(
    ("command", "function", "skipped"),
    [("seal", flowseal.seal, "Sketch"), ("sketch", flowseal.sketch, None), ("verify", flowseal.Seal.verify, None)],
)
def test_python_takes_the_flags_of(command, function, skipped):
    sections = subprocess.check_output([BINARY, command, "-h"], text=True).split("\n\n")
    kept = "\n".join(
        section for section in sections if section.split(":")[0] not in (skipped, "Live capture", "Topics")
    )
    flags = set(re.findall(r"^  (?:-\w, |    )--([\w-]+)", kept, re.M)) - COMMAND_ONLY - {"key"}
    taken = {*inspect.signature(function).parameters, *Reading.__annotations__}
    assert len(flags) > 8
    assert {RENAMED.get(flag, flag.replace("-", "_")) for flag in flags} - taken == set()


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("diff t.csv t.csv", "--as-of=0/1"),
        ("diff t.csv t.csv", "--ask=SELECT 1"),
        ("diff t.csv t.csv", "--any-order"),
        ("diff seal seal", "--as-of=0/1"),
        ("repair seal t.csv -o mended.csv", "--as-of=0/1"),
        ("repair seal t.csv -o mended.csv", "--lag=1s"),
        ("repair seal t.csv -o mended.csv", "--ask=SELECT 1"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(flowseal, command, option):
    Path("t.csv").write_text("k,n\na,1\n")
    flowseal("seal", "t.csv", "-q", "SELECT k, SUM(n) AS n FROM t GROUP BY k", "--repair", "5", "-o", "seal")
    flowseal(*command.split())
    assert option.split("=")[0] in flowseal(*command.split(), option, status=2).stderr
