"""`audit`: the states of periods, restarts, metrics, and the page in a browser."""

import datetime as dt
import json
import random
import re
import subprocess
import time
import urllib.request
from pathlib import Path

from conftest import free_port, wait_until

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM events GROUP BY k"
HOSTILE = "<img src=x onerror=document.title=1>"


def rows_of(start, minute):
    return "".join(
        f"{start + dt.timedelta(minutes=minute, seconds=n):%F %T},{key},{n + 1}\n"
        for n, key in enumerate(["a", "b", HOSTILE])
    )


def begin(server, minutes):
    server.create("events", ts="time", k="text", v="int")
    start = dt.datetime.now(dt.UTC).replace(second=0) - dt.timedelta(minutes=minutes + 3)
    return [rows_of(start, minute) for minute in range(minutes)]


def seal(flowseal, periods):
    flowseal(
        "seal", "-", "-o", "seal", "-q", TOTALS, "--every", "1m", "--repair", 5, input="ts,k,v\n" + "".join(periods)
    )


def logged():
    lines = Path("log").read_text().splitlines(keepends=True) if Path("log").exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def states():
    return "".join(state[0] for _, state in sorted({line["start"]: line["state"] for line in logged()}.items()))


def test_a_verdict_holds_only_for_its_own_rows_and_question(flowseal, postgres):
    periods, once = begin(postgres, 2), ["audit", "seal", postgres.url, "--once"]
    seal(flowseal, periods)
    postgres.insert("events", "".join(periods))
    flowseal(*once)
    assert "--state" in flowseal(*once, "--server-query", TOTALS, status=2).stderr
    assert "holds a key" in flowseal(*once, "--log", "key", status=2).stderr
    seal(flowseal, [periods[0].replace(",3\n", ",4\n"), periods[1]])
    assert "1 verified, 1 pending" in flowseal(*once).stderr


def test_the_state_outlasts_new_spacing_of_the_users_sql(flowseal, postgres):
    periods = begin(postgres, 2)
    seal(flowseal, periods)
    postgres.insert("events", "".join(periods))
    once = ["audit", "seal", postgres.url, "--once", "--server-query"]
    sql = TOTALS.replace("GROUP BY", "WHERE ts >= {from} AND ts < {to} GROUP BY")
    flowseal(*once, sql)
    flowseal(*once, sql.replace(" FROM", "\n  FROM") + "\n")
    assert "--state" in flowseal(*once, sql + " LIMIT 99", status=2).stderr


def test_a_period_goes_through_its_states(flowseal, server):
    periods, once = begin(server, 4), ["audit", "seal", server.url, "--once", "--log", "log", "--html", "page.html"]
    seal(flowseal, periods)
    server.insert("events", periods[0] + periods[1].replace(",3\n", ",4\n"))
    flowseal(*once, status=1)
    assert states() == "vwpp"
    assert [line["verdict"]["groups"][0]["key"] for line in logged() if line["state"] == "wrong"] == [{"k": HOSTILE}]

    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--user-data-dir=profile",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    page = subprocess.run(
        [*browser, "--dump-dom", Path("page.html").resolve().as_uri()], capture_output=True, text=True
    ).stdout
    assert "<img" not in page and "&lt;img" in page and "<title>Audit of" in page and "1 wrong" in page
    assert all(f'id="{target}"' in page for target in re.findall(r'href="#(\w+)"', page) or [None])
    assert not re.search(r'(src|href)="[^#]', page)

    # A later period that verifies shows that the server has passed an earlier one.
    server.insert("events", periods[3])
    flowseal(*once, status=1)
    assert states() == "vwwv"
    server.create("events", ts="time", k="text", v="int")
    server.insert("events", "".join(periods))
    flowseal(*once)
    last, first = logged()[-1], logged()[0]
    assert states() == "vvvv" and last["tries"] == 3 and 2.9 < last["bound"] / first["bound"] < 3.1

    seal(flowseal, [*periods, periods[0]])
    flowseal(*once, "--lag", "0s")
    assert states() == "pvvv" and logged()[-1]["reopened"]
    flowseal(*once, "--lag", "0s", "--give-up", "0s", status=1)
    assert "another seal, server" in flowseal(*once[:2], server.url + "?table=other", "--once", status=2).stderr


def test_restarts_neither_skip_nor_repeat(flowseal, background, clickhouse):
    periods, chance, port = begin(clickhouse, 60), random.Random(3), free_port()
    clickhouse.insert("events", "".join(periods))
    audit = ["audit", "seal", clickhouse.url, "--log", "log"]
    for sealed in range(4, 57, 4):
        seal(flowseal, periods[:sealed])
        process = background(*audit, stdout=subprocess.DEVNULL)
        time.sleep(chance.uniform(0, 0.2))
        process.kill()
        process.wait()
    clickhouse.stop()
    seal(flowseal, periods)
    background(
        *audit, "--metrics", f"127.0.0.1:{port}", stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ).stderr.readline()

    def metrics():
        return (
            urllib.request.build_opener(urllib.request.ProxyHandler({}))
            .open(f"http://127.0.0.1:{port}/metrics")
            .read()
            .decode()
        )

    try:
        wait_until(lambda: "flowseal_audit_server_up 0" in metrics())
    finally:
        clickhouse.start()
    wait_until(lambda: 'periods{state="verified"} 60' in metrics())
    assert [line["sequence"] for line in logged()] == list(range(1, 61)) and states() == "v" * 60
