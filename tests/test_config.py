"""`--config`: options from a TOML file."""

import json
from pathlib import Path

import pytest

QUERIES = ["SELECT k, COUNT(*) AS n FROM t GROUP BY k", "SELECT k, SUM(v) AS total\nFROM t GROUP BY k"]
SETTINGS = f"""# A comment.
input = "-rows.csv"
query = [{json.dumps(QUERIES[0])}, '''{QUERIES[1]}''']
output = "seal"
every = "5m"
repair = 10
null = "-"
trim = true
force = false
"""


@pytest.fixture(autouse=True)
def rows(flowseal):
    Path("-rows.csv").write_text("ts,k,v\n2026-01-01 00:00:00, a ,1\n2026-01-01 00:07:00,a,-\n")


def test_a_file_does_what_its_flags_would(flowseal):
    Path("seal.toml").write_text(SETTINGS)
    flowseal("seal", "--config", "seal.toml")
    flags = ["--every", "5m", "--repair", 10, "--null", "-", "--trim"]
    flowseal("seal", "./-rows.csv", "-q", QUERIES[0], "-q", QUERIES[1], *flags, "-o", "flags")
    assert flowseal("inspect", "seal").stdout.splitlines()[1:] == flowseal("inspect", "flags").stdout.splitlines()[1:]
    flowseal("diff", "seal", "flags", "--query", 2)


def test_the_command_line_goes_first(flowseal):
    Path("seal.toml").write_text(SETTINGS)
    Path("other.csv").write_text("ts,k,v\n2026-01-01 00:00:00,a,1\n")
    flowseal("seal", "other.csv", "--config=seal.toml", "-q", QUERIES[0], "-o", "other")
    info = json.loads(flowseal("inspect", "other", "--format", "json").stdout)
    assert (info["rows"], len(info["queries"]), len(info["periods"])) == (1, 1, 1) and not Path("seal").exists()


def test_an_audit_has_its_seals_and_its_server_there(flowseal, postgres):
    Path("seal.toml").write_text(SETTINGS)
    flowseal("seal", "--config", "seal.toml")
    postgres.create("t", ts="time", k="text", v="int")
    postgres.insert("t", "2026-01-01 00:00:00,a,1\n2026-01-01 00:07:00,a,\n")
    Path("audit.toml").write_text(f'seal = ["seal"]\nserver = "{postgres.url}"\nonce = true\ngive-up = "1m"\nlag = 0\n')
    assert "4 verified" in flowseal("audit", "--config", "audit.toml").stderr


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("every = 5m", "line 2: "),
        ('server = "postgres://me:s3cret@host', "line 2: "),
        ('evry = "5m"', 'line 2: there is no option "evry" here; `flowseal seal --help`'),
        ('max_memory = "1G"', "write max-memory"),
        ('inputs = ["a"]', "write input"),
        ('config = "other.toml"', "no option"),
        ('every = ["5m", "s3cret"]', "line 2: every takes one value"),
        ('trim = "yes"', "line 2: trim takes true or false"),
        ("every = true", "line 2: every takes text"),
        ('[seal]\nevery = "5m"', "line 2: the file has no sections"),
        ('output = "again"', "line 2: duplicate key"),
        ('every = "soon"', '--every cannot be "soon"'),
    ],
)
def test_a_fault_is_named_with_its_line(flowseal, setting, message):
    Path("seal.toml").write_text(f'output = "seal"\n{setting}\n')
    said = flowseal("seal", "./-rows.csv", "-q", QUERIES[0], "--config", "seal.toml", status=2).stderr
    assert message in said and "s3cret" not in said


def test_a_missing_file_is_named(flowseal):
    assert "cannot read absent.toml" in flowseal("audit", "--config", "absent.toml", status=2).stderr
