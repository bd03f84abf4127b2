"""A sketch's answer is about what was asked, and says what it leaves out."""

import json
import random
from collections import Counter

import pytest


def ask(flowseal, *question):
    return json.loads(flowseal("ask", "s", *question, "--format=json").stdout)


def test_quantiles_say_when_they_are_of_the_key_in_place_of_the_value(flowseal):
    line = ["sketch", "-", "--by=port", "--value=size", "--window=10", "--with=quantiles,ranges", "-o", "s"]
    flowseal(*line, input="port,size\n443,60\n")
    assert ask(flowseal, "quantiles", 0.5)["rows"][0]["estimate"] == 60
    narrowed = ask(flowseal, "quantiles", 0.5, "--last=5")
    assert narrowed["rows"][0]["estimate"] == 443 and 'the key "port"' in narrowed["notes"][0]


def test_a_key_of_networks_is_asked_and_listed_by_network(flowseal):
    rows = "ip\n10.0.0.1\n10.0.0.2\n2001:db8::1\n2001:db8::2\n"
    flowseal("sketch", "-", "--by=prefix(ip, 24, 48)", "--with=prefixes", "-o", "s", input=rows)
    assert [ask(flowseal, "count", host)["rows"][0]["estimate"] for host in ["10.0.0.9", "2001:db8::9"]] == [2, 2]
    assert [row["key"]["prefix"] for row in ask(flowseal, "prefixes", 0.3)["rows"]] == ["10.0.0.0/24", "2001:db8::/48"]


def test_a_merge_says_when_a_part_has_left_the_window(flowseal):
    for name, time in [("a", "2026-01-01 00:00:00"), ("b", "2026-01-01 00:30:00"), ("c", "2036-01-01 00:00:00")]:
        flowseal("sketch", "-", "--by=k", "--window=1h", "-o", name, input=f"k,ts\nx,{time}\n")
    assert "clocks" not in flowseal("merge", "a", "b", "-o", "s").stderr
    assert "all rows of 2 parts" in flowseal("merge", "a", "b", "c", "-o", "s").stderr


@pytest.mark.parametrize(
    "options", ["--with=frequent", "--with=frequent --epsilon=0.02", "--window=5000", "--with=changes"]
)
def test_unlisted_bounds_the_exact_count_of_every_key_outside_the_list(flowseal, options):
    draw, counts = random.Random(7), {}
    for name, shift in [("s", 0), ("later", 3)]:
        keys = [shift + int(draw.paretovariate(0.6)) % 900 for _ in range(4000)]
        counts[name] = Counter(keys)
        flowseal("sketch", "-", "--by=k", *options.split(), "-o", name, input="k\n" + "".join(f"{k}\n" for k in keys))
    changes = {key: abs(counts["later"][key] - counts["s"][key]) for key in counts["s"] | counts["later"]}

    questions = [
        ("top", 1),
        ("top", 10),
        ("top", 5000),
        ("heavy", 0.1),
        ("changes", "later", 1),
        ("changes", "later", 9),
    ]
    if "frequent" in options:
        questions.append(("frequent", 0.1))
    for question in questions:
        answer = ask(flowseal, *question)
        exact = changes if question[0] == "changes" else counts["s"]
        listed = {row["key"]["k"] for row in answer["rows"]}
        most = max((count for key, count in exact.items() if key not in listed), default=0)
        assert listed and most <= answer["unlisted"] <= most + 0.04 * 4000, question
