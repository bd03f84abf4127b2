"""The manual is true: its `console` blocks print what they show, and its links lead somewhere.

The blocks of one page share a shell and an empty folder. FLOWSEAL_BLESS=1 writes the real output into the pages.
"""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
CONSOLE = re.compile(r"(?<=^```console\n).*?(?=^```$)", re.S | re.M)
# What a random key decides: its id, and how many bytes its numbers take. Nor can a position in a log be foreseen.
BY_CHANCE = re.compile(r"(?<=key )\s*[0-9a-f]{16}|(?<=\()[\d,]+(?= bytes\))|\b0/[0-9A-F]{7,8}\b")


def runs_here(page):
    """Topics and flow exports need a broker or an exporter, which their own tests have."""
    commands = "".join(CONSOLE.findall(page.read_text()))
    return commands and not re.search("(kafka|flows)://", commands)


def is_unfinished(command):
    is_in_document = "<<'EOF'" in command and not command.endswith("\nEOF\n")
    return is_in_document or command.endswith("\\\n") or command.count('"') % 2 == 1


def steps(block):
    """Each command, and the output under it."""
    found = []
    for line in block.splitlines(keepends=True):
        if found and is_unfinished(found[-1][0]):
            found[-1][0] += line
        elif line.startswith("$ "):
            found.append([line[2:], ""])
        else:
            found[-1][1] += line
    return found


def run(commands):
    # A NUL ends each command's output, and the next command can still read its status.
    script = "".join(f"{command}status=$?; printf '\\0'; (exit $status)\n" for command in commands)
    shell = subprocess.run(["bash", "-c", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=120)
    outputs = re.sub(r"[ \r]+$", "", shell.stdout.decode(), flags=re.M).split("\0")
    assert len(outputs) == len(commands) + 1, outputs
    return iter(outputs)


@pytest.fixture
def surroundings(page, flowseal, request, tmp_path, monkeypatch):
    """What a page takes for granted: the program, a key, and any database or library that it names."""
    built, text = Path(BINARY).parent, page.read_text()
    monkeypatch.setenv("PATH", str(built), prepend=os.pathsep)
    if "$ createdb" in text:
        monkeypatch.setenv("PGHOST", "127.0.0.1")
        monkeypatch.setenv("PGPORT", str(request.getfixturevalue("postgres_port")))
        monkeypatch.setenv("PGUSER", "test")
        monkeypatch.setenv("PGTZ", "UTC")
    if "$ cc " in text:
        subprocess.run(["make", "-sC", ROOT, "install", f"PREFIX={tmp_path}", f"BUILT={built}"], check=True)
        monkeypatch.setenv("PKG_CONFIG_PATH", str(tmp_path / "lib/pkgconfig"))
        monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path / "lib"))
        Path("examples").symlink_to(ROOT / "examples")
    yield
    for library in tmp_path.glob("lib/lib*"):
        library.unlink()


@pytest.mark.parametrize("page", [page for page in PAGES if runs_here(page)], ids=lambda page: page.name)
def test_the_commands_print_what_is_shown(page, surroundings):
    shown = page.read_text()
    outputs = run([command for block in CONSOLE.findall(shown) for command, _ in steps(block)])

    def with_real_output(block):
        replayed = ""
        for command, old in steps(block[0]):
            new = next(outputs)
            replayed += f"$ {command}{old if BY_CHANCE.sub('', old) == BY_CHANCE.sub('', new) else new}"
        return replayed

    real = CONSOLE.sub(with_real_output, shown)
    if os.environ.get("FLOWSEAL_BLESS"):
        page.write_text(real)
    assert real == page.read_text()


def test_every_command_has_an_example_that_parses(flowseal, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")

    def inside(*command):
        names = re.findall(r"^  (?!help)([a-z][\w-]+)  ", flowseal(*command, "--help").stdout, re.M)
        return [(*command, *["day.sketch"] * (command == ("ask",)), name) for name in names]

    commands = inside()
    commands += [inner for command in commands for inner in inside(*command)]
    assert len(commands) > 45
    for command in commands:
        examples = re.findall(r"^  flowseal ([^>\n]*)", flowseal(*command, "--help").stdout, re.M)
        assert examples, command
        for example in examples:
            # An unknown flag or a bad value comes before this one, and so is refused first.
            flowseal(*shlex.split(example), "--help")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if f"({page.relative_to(ROOT)})" not in readme] == ["README.md"]
