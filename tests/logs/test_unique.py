"""--unique, against a plain loop that follows its definition."""

import collections
import datetime as dt
from pathlib import Path
from random import Random

import pytest

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t GROUP BY k"


def stream(rows):
    start = dt.datetime(2026, 1, 1)
    lines = (f"{start + dt.timedelta(seconds=second)},{site},{number},{k},{v}\n" for second, site, number, k, v in rows)
    return "ts,site,id,k,v\n" + "".join(lines)


def first_of_each(rows, within):
    times, kept = collections.defaultdict(list), []
    for row in rows:
        if all(abs(row[0] - earlier) > within for earlier in times[row[1:3]]):
            times[row[1:3]].append(row[0])
            kept.append(row)
    return kept


def totals(rows):
    sums = collections.defaultdict(lambda: [0, 0])
    for *_, k, v in rows:
        sums[k] = [sums[k][0] + 1, sums[k][1] + v]
    return "k,n,s\n" + "".join(f"{k},{n},{s}\n" for k, (n, s) in sums.items())


def random_rows(count):
    """They come up to a minute late, and an ID comes again within some minutes, often with other values."""
    random = Random(count)
    return [
        (at - random.randrange(60), random.choice("xy"), at // 3 + random.randrange(40), random.choice("abc"), at % 97)
        for at in range(count)
    ]


@pytest.mark.parametrize(("options", "within"), [([], 10**9), (["--unique-within", "1m"], 60)])
def test_the_first_row_of_each_id_counts(flowseal, options, within):
    rows = random_rows(30_000)
    Path("events.csv").write_text(stream(rows))
    flowseal("seal", "events.csv", "--unique", "site,id", *options, "-q", TOTALS, "--forward", "copy.csv", "-o", "seal")
    kept = first_of_each(rows, within)
    flowseal("verify", "seal", "-", input=totals(kept))
    flowseal("verify", "seal", "-", input=totals(rows), status=1)
    assert len(Path("copy.csv").read_text().splitlines()) == 1 + len(kept)


def test_ids_stay_within_the_memory_or_the_run_stops(flowseal):
    rows = random_rows(90_000)
    sealing = ["seal", "-", "--unique", "site,id", "--max-memory", "2M", "--threads", 1, "-q", TOTALS, "-o", "seal"]
    assert "--unique-within" in flowseal(*sealing, input=stream(rows), status=2).stderr
    assert not Path("seal").exists()
    flowseal(*sealing, "--unique-within", "1m", input=stream(rows))
    kept = first_of_each(rows, 60)
    flowseal("verify", "seal", "-", input=totals(kept))
    flowseal("verify", "seal", "-", input=totals(kept[1:]), status=1)

    # Its ID has been forgotten by now.
    flowseal(*sealing, "--unique-within", "1m", input=stream([*rows, rows[0]]))
    assert "longer --unique-within" in flowseal("verify", "seal", "-", input=totals(kept), status=2).stderr


def test_a_row_that_the_filter_drops_still_takes_its_id(flowseal):
    rows = [(0, "x", 1, "a", 1), (1, "x", 1, "a", 9), (2, "x", 2, "a", 7)]
    flowseal(
        "seal", "-", "--unique", "id", "-q", "SELECT SUM(v) AS s FROM t WHERE v > 5", "-o", "seal", input=stream(rows)
    )
    flowseal("verify", "seal", "-", input="s\n7\n")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--unique", "nope"], '"nope"'),
        (["--unique", "id", "--unique-within", "1h"], "--time"),
        (["--unique-within", "1h"], "--unique"),
    ],
)
def test_refusals(flowseal, options, said):
    assert said in flowseal("seal", "-", *options, "-q", TOTALS, "-o", "seal", input="id,k,v\n1,a,5\n", status=2).stderr


@pytest.mark.parametrize(
    "ids",
    [
        ["0.30000000000000004", "1e3", "1000"],
        ["0.5", "1000.0", "1000", "1e3"],
        ["1.1", "1.10"],
        ["1000", "1e3", "+1000"],
        [*map(str, range(200_000)), "007", "A7"],
    ],
    ids=["floats", "decimals", "versions", "integers", "codes that come late"],
)
def test_no_guess_makes_one_id_of_two(flowseal, ids):
    rows = "".join(f"{own},1\n" for own in [*ids, ids[-1]])
    flowseal("seal", "-", "--unique", "id", "-q", "SELECT SUM(v) AS s FROM t", "-o", "seal", input=f"id,v\n{rows}")
    flowseal("verify", "seal", "-", input=f"s\n{len(ids)}\n")


def test_ids_in_json_are_told_apart_as_they_are_spelt(flowseal):
    sealing = ["seal", "-", "--unique", "id", "-q", "SELECT COUNT(*) AS n FROM t WHERE id > 1", "-o", "seal"]
    flowseal(*sealing, input="".join(f'{{"id":{own}}}\n' for own in ["0.30000000000000004", "1e3", "1000", "1e3"]))
    flowseal("verify", "seal", "-", input="n\n2\n")
    assert "has quotes" in flowseal(*sealing, input='{"id":7}\n{"id":"7"}\n', status=2).stderr


def test_a_cast_makes_one_id_of_a_number_and_its_string(flowseal):
    sealing = ["seal", "-", "-q", "SELECT SUM(v) AS s FROM t", "-o", "seal", "--unique"]
    rows = '{"id":7,"v":1}\n{"id":"7","v":2}\n{"id":8,"v":4}\n'
    assert "CAST(id AS TEXT) in the query, or in --unique" in flowseal(*sealing, "id", input=rows, status=2).stderr
    flowseal(*sealing, "CAST(id AS TEXT)", input=rows)
    flowseal("verify", "seal", "-", input="s\n5\n")
    flowseal("verify", "seal", "-", input="s\n7\n", status=1)


def test_an_id_in_two_merged_parts_accuses_nobody(flowseal):
    for name, rows in {"first": "1,5\n2,7\n", "second": "2,7\n3,1\n"}.items():
        flowseal("seal", "-", "--unique", "id", "-q", "SELECT SUM(v) AS s FROM t", "-o", name, input=f"id,v\n{rows}")
    flowseal("merge", "first", "second", "-o", "both")
    assert "one run" in flowseal("verify", "both", "-", input="s\n13\n", status=2).stderr
    assert "one run" in flowseal("verify", "both", "-", input="s\n20\n").stdout.splitlines()[0]
