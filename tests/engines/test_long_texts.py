"""Texts that are longer than a seal recovers: compared by their digests, and never written cut."""

import csv
import json
import random
from pathlib import Path

import pytest
from conftest import ROOT, private_copy

COLUMNS = ["id", "title", "body", "n"]
START = "é" * 40


def write(name, rows):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *rows])
    return name


def seal(flowseal, name, rows, *options):
    flowseal("seal", write(f"{name}.csv", rows), "-q", "SELECT * FROM t", "--id", "id", "-o", name, *options)
    return name


def differences(flowseal, *sides):
    return json.loads(flowseal("diff", *sides, "--format", "json", status=1).stdout)["differences"]


@pytest.mark.parametrize("variant", [["--repair", 20], ["--locate", 8, "--layers", 2]])
@pytest.mark.parametrize("second", ["b", "b.csv"])
def test_only_the_columns_that_differ_are_called_changed(flowseal, variant, second):
    ours = [[f"{START}{at}", START + "title", START + "body" * at, at] for at in range(6)]
    theirs = [list(row) for row in ours]
    theirs[1][3] = -1
    theirs[2][2] = START + "bodybodY"
    theirs[3][1] += "s"
    theirs[4][0] = f"{START}9"
    seal(flowseal, "a", ours, *variant)
    seal(flowseal, "b", theirs, *variant)
    found = [
        (row["change"], (row["first"] or row["second"])["n"], row["changed"])
        for row in differences(flowseal, "a", second)
    ]
    changed = [("changed", 1, ["n"]), ("changed", 2, ["body"]), ("changed", 3, ["title"])]
    assert sorted(found) == [*changed, ("extra", 4, []), ("missing", 4, [])]


def test_a_cut_text_is_marked_and_a_whole_one_is_not(flowseal):
    seal(flowseal, "a", [[1, "t" * 100, "b" * 100 + "1", 0]], "--repair", 5, "--repair-text", 100)
    copy = write("b.csv", [[1, "T" * 100, "b" * 100 + "2", 0]])
    [row] = differences(flowseal, "a", copy)
    assert (row["first"]["body"], row["cut_in_first"], row["cut_in_second"]) == ("b" * 100, ["body"], [])
    done = flowseal("diff", "a", copy, "--format", "csv", status=1)
    assert [line.split(",")[-2:] for line in done.stdout.splitlines()[1:]] == [
        ["t" * 100, "T" * 100],
        ["b" * 100 + "…", "b" * 100 + "2"],
    ]
    assert "101 bytes" in done.stderr and "--repair-text" in done.stderr


@pytest.mark.parametrize("most", [64, 65, 71, 72, 300])
def test_lost_rows_come_back_up_to_the_length_that_was_asked_for(flowseal, most):
    chance = random.Random(most)
    lengths = [1, 63, 64, 65, 70, 71, 72, 73, 299, 300, 301]
    rows = [[at, "t", "".join(chance.choices('abc"~', k=lengths[at % len(lengths)])), 0] for at in range(600)]
    seal(flowseal, "a", rows, "--repair", 30, "--repair-text", most)
    found = differences(flowseal, "a", write("b.csv", rows[:250] + rows[272:]))
    assert [(row["first"]["body"], row["cut_in_first"]) for row in found] == [
        (body[:most], ["body"] * (len(body) > most)) for _, _, body, _ in rows[250:272]
    ]


@pytest.mark.parametrize("dialect", ["postgres", "clickhouse"])
def test_no_statement_has_a_cut_text(flowseal, dialect):
    rows = [[1, "a", "x" * 100, 1], [2, "b", "y" * 200, 2]]
    seal(flowseal, "a", rows, "--repair", 5, "--repair-text", 150)
    for copy in [rows[:1], [rows[0], [2, "b", "y" * 199 + "z", 2]]]:
        done = flowseal("repair", "a", write("b.csv", copy), "--sql", "t", "--dialect", dialect, status=1)
        assert done.stdout == "" and "--repair-text 200" in done.stderr


def test_parts_keep_the_length_that_both_have(flowseal):
    rows = [[at, "t", f"{at}" * 100, 0] for at in range(3)]
    seal(flowseal, "a", rows[:1], "--repair", 5, "--repair-text", 200)
    seal(flowseal, "b", rows[1:], "--repair", 5, "--repair-text", 80)
    seal(flowseal, "whole", rows, "--repair", 5, "--repair-text", 90)
    for parts in ["ab", "ba"]:
        assert "recovers 80 bytes" in flowseal("merge", *parts, "-o", parts).stderr
        assert "--repair-text 80" in flowseal("inspect", parts).stdout
        flowseal("diff", parts, "whole")
        lost = differences(flowseal, parts, write("c.csv", rows[2:]))
        assert [row["first"]["body"] for row in lost] == ["0" * 80, "1" * 80]


@pytest.mark.parametrize(
    "options", [["--repair", 5, "--repair-text", 63], ["--repair", 5, "--repair-text", 65537], ["--repair-text", 100]]
)
def test_a_length_that_means_nothing_is_refused(flowseal, options):
    done = flowseal("seal", write("a.csv", []), "-q", "SELECT * FROM t", "-o", "a", *options, status=2)
    assert "--repair-text" in done.stderr


def test_a_seal_of_format_1_gets_a_long_text_back_from_the_result(flowseal, monkeypatch):
    old = ROOT / "tests/fixtures/1/pirs2.seal"
    monkeypatch.setenv("FLOWSEAL_KEY", private_copy(old.parent / "key"))
    # The stream of tests/integration/stored.rs.
    groups = {}
    for at in (at for at in range(60) if at * at % 7):
        key = ["10.0.0.1", "10.0.3.9", "2001:db8::1"][at % 3], ["ann", "", START][at % 4 % 3]
        groups.setdefault(key, []).append(at % 5 + 0.25)
    sql = "SELECT ip, name, COUNT(*) AS n, SUM(price) AS total FROM t WHERE port > 0 GROUP BY ip, name"
    Path("more.csv").write_text(f"ip,name,port,price\n10.0.3.9,{START},1,1.25\n")
    options = ["--scheme", "pirs2", "--tolerate", 1, "--delta", 0.01, "--estimate-errors", "--repair", 3]
    flowseal("seal", "more.csv", "-q", sql, "-o", "new", "--repetitions", 2, "--repair-text", 100, *options)
    assert "recovers 64 bytes" in flowseal("merge", "new", old, "-o", "sum").stderr

    for sealed, more in [(old, []), ("sum", [1.25])]:
        groups["10.0.3.9", START] += more
        right = [f"{ip},{name},{len(prices)},{sum(prices):.2f}" for (ip, name), prices in groups.items()]
        wrong = "\n".join(["ip,name,n,total", *right]).replace(f"10.0.3.9,{START}", f"10.0.3.8,{START}")
        flowseal("repair", sealed, "-", "-o", "mended.csv", input=wrong)
        assert sorted(Path("mended.csv").read_text().splitlines()[1:]) == sorted(right)
