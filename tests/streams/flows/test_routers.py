"""Exports as routers send them: rates that come late, sampled frames, and clocks that are off."""

import datetime as dt
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
from conftest import free_port, wait_until

from ..common import query, result
from .exports import address, data, message, number, options, template
from .test_flows import START, captured, five, frame, picked, receiver, send, tshark

FLOW = {8: address("192.0.2.1"), 1: number(100)}
SCALED = "SELECT src_ip, SUM(bytes * sampling_rate) AS total FROM flows GROUP BY src_ip"


def claim(total):
    Path("result.csv").write_text(f"src_ip,total\n192.0.2.1,{total}\n")
    return "result.csv"


def period(second):
    ends = [dt.datetime.fromtimestamp(own, dt.UTC).isoformat() for own in (second, second + 1)]
    return ["--from", ends[0], "--to", ends[1]]


def next_second():
    """Waits until a second has just begun, and gives it."""
    now = time.time()
    second = int(now) + 1
    time.sleep(second + 0.1 - now)
    return second


def test_a_sampled_frame_reads_as_in_tshark(export):
    frames = [frame(f"10.0.0.{n}", "10.0.1.1", (20_000 + n, 30_000), bytes(50 * n)) for n in range(1, 6)]
    records = [{312: number(len(own), 2), 315: own[:64]} for own in frames]
    capture = captured([message(START, 0, template(records[0]), data(*records))])
    fields = dict(src_ip="ip.src", src_port="udp.srcport", ipTotalLength="ip.len", bytes="cflow.data_link_frame_size")
    rows = export("--flows", capture, "--columns", "ipTotalLength")
    assert len(rows) == 5 and picked(rows, fields) == tshark(capture, "cflow", fields)


def test_a_rate_in_a_later_file_counts_and_held_records_keep_their_folder(flowseal, export):
    Path("flows.ipfix").write_bytes(message(START, 0, template(FLOW), data(FLOW)))
    Path("rate.ipfix").write_bytes(message(START + 5, 1, options(1000)))
    assert [row["sampling_rate"] for row in export("flows.ipfix", "rate.ipfix")] == ["1000"]
    assert [row["sampling_rate"] for row in export("flows.ipfix")] == ["1"]
    for sequence, site in enumerate("ab"):
        Path(f"sites/site={site}").mkdir(parents=True)
        Path(f"sites/site={site}/part.ipfix").write_bytes(message(START, sequence, template(FLOW), data(FLOW)))
    assert [row["site"] for row in export("sites")] == ["a", "b"]


@pytest.mark.parametrize(("record", "status"), [(FLOW, 1), (FLOW | {48: number(7)}, 2)])
def test_only_a_named_sampler_without_a_rate_leaves_the_verdict_undecided(flowseal, record, status):
    capture = captured([message(START, 0, template(record), data(record))])
    said = flowseal("seal", "--flows", capture, "-q", SCALED, "-o", "seal").stderr
    assert ("sampler 7 of 192.0.2.1" in said) == (status == 2)
    flowseal("verify", "seal", claim(100_000), status=status)
    unscaled = flowseal("verify", "seal", claim(100), status=2 if status == 2 else 0)
    assert ("(1 for sampler 7 of 192.0.2.1, domain 0)" in unscaled.stderr) == (status == 2)


def test_a_guessed_rate_bears_only_on_its_periods_and_on_the_queries_that_read_it(flowseal, inspect):
    named = FLOW | {48: number(7)}
    plain = SCALED.replace(" * sampling_rate", "")
    filtered = plain.replace("GROUP", "WHERE sampling_rate > 0 GROUP")
    parts = {
        "good": [message(START, 0, options(1), template(FLOW), data(FLOW))],
        "guessed": [message(START + 9, 0, template(named), data(named))],
    }
    for name, messages in parts.items():
        queries = ["-q", SCALED, "-q", plain, "-q", filtered]
        flowseal("seal", "--flows", captured(messages), *queries, "--every", "1s", "--repair", 5, "-o", name)
    flowseal("merge", *parts, "-o", "seal")
    assert [own["guessed_rate"] for own in inspect()["periods"]] == [False, True]
    assert "the sampling rate 1 for sampler 7" in flowseal("inspect", "seal").stdout

    def statuses(query, span, right, wrong, total=100):
        flowseal("verify", "seal", claim(total), "--query", query, *span, status=right)
        flowseal("verify", "seal", claim(total + 1), "--query", query, *span, status=wrong)

    for place, expected in [(1, (2, 2)), (2, (0, 1)), (3, (2, 2))]:
        statuses(place, period(START), 0, 1)
        statuses(place, period(START + 9), *expected)
        statuses(place, [], *expected, total=200)
    for total in [100, 100_000]:
        flowseal("repair", "seal", claim(total), "--query", 1, *period(START + 9), "-o", "mended.csv", status=2)
    assert not Path("mended.csv").exists()


def test_an_audit_takes_back_a_period_whose_rate_turns_out_wrong(flowseal):
    early = [message(START + 700 * at, at, template(FLOW), data(FLOW)) for at in range(2)]
    audit = ["audit", "seal", "--exec", "cat result.csv", "--once", "--recheck", "0"]
    claim(200)
    for messages, status in [(early, 0), ([*early, message(START + 710, 2, options(1000))], 2)]:
        Path("flows.ipfix").write_bytes(b"".join(messages))
        flowseal("seal", "flows.ipfix", "-q", SCALED, "--every", "1d", "-o", "seal")
        said = flowseal(*audit, status=status).stdout
    assert '"undecided"' in said and "1 for the flows of domain 0" in said


def test_received_is_a_column_only_where_it_is_named(export):
    capture = captured([message(START - 90, 0, template(FLOW), data(FLOW))])
    assert "received" not in export("--flows", capture)[0]
    [row] = export("--flows", capture, "--columns", "received")
    assert dt.datetime.fromisoformat(row["received"]) - dt.datetime.fromisoformat(row["ts"]) == dt.timedelta(seconds=90)


def test_templates_and_rates_outlive_a_kill(flowseal, live, inspect):
    port, exporter = free_port(), receiver()
    command = ["seal", f"flows://127.0.0.1:{port}", "-q", SCALED, "--every", "1s", "--time", "received", "-o", "seal"]
    sealer = live(*command)
    exporter.sendto(message(int(time.time()), 0, options(1000), template(FLOW), data(FLOW)), ("127.0.0.1", port))
    wait_until(lambda: Path("seal").exists() and inspect()["rows"] == 1)
    sealer.kill()
    sealer.wait()

    sealer = live(*command)
    second = next_second()
    exporter.sendto(message(second, 50, data(FLOW)), ("127.0.0.1", port))
    wait_until(lambda: inspect()["rows"] == 2)
    sealer.stop()
    flowseal("verify", "seal", claim(100_000), *period(second))
    flowseal("verify", "seal", claim(100), *period(second), status=1)


@pytest.mark.parametrize("behind", [600, -600])
def test_open_periods_and_a_restart_follow_the_exporters_clock(flowseal, live, inspect, behind):
    port, exporter = free_port(), receiver()
    command = ["seal", f"flows://127.0.0.1:{port}", "-q", query(["exporter"]), "--every", "1s", "-o", "seal"]

    def export_one(sequence, rows):
        second = next_second() - behind
        exporter.sendto(five(second, sequence, 10), ("127.0.0.1", port))
        wait_until(lambda: Path("seal").exists() and inspect()["rows"] == rows)
        return second

    def verify_one_more(second, sealed, status):
        rows = [{"exporter": "127.0.0.1", "bytes": 10}] * (sealed + 1)
        flowseal("verify", "seal", result(["exporter"], rows), *period(second), status=status)

    sealer = live(*command)
    first = export_one(0, 1)
    last = export_one(1, 2)
    sealer.kill()
    sealer.wait()
    assert f"the clock of 127.0.0.1 is {'10m behind' if behind > 0 else '9m ahead'}" in sealer.said()
    # A period that this machine's clock has not reached is still open.
    settled = 1 if behind > 0 else 2
    verify_one_more(first, 1, status=settled)

    missed = next_second() + 1 - behind
    next_second()
    sealer = live(*command)
    assert last < missed < export_one(9, 3)
    sealer.stop()
    verify_one_more(missed, 0, status=2)
    verify_one_more(first, 1, status=settled)
    gaps = [[dt.datetime.fromisoformat(gap[end]).timestamp() for end in ["start", "end"]] for gap in inspect()["gaps"]]
    assert any(start <= missed < end for start, end in gaps) and not any(start <= first < end for start, end in gaps)


@pytest.mark.parametrize("is_relayed", [False, True])
def test_what_the_socket_drops_is_a_loss_though_no_datagram_follows(flowseal, live, inspect, is_relayed):
    port, collector, sent = free_port(), receiver(), 20_000
    relay = ["--relay", f"127.0.0.1:{collector.getsockname()[1]}", "--relay-as-self"] * is_relayed
    sealer = live("seal", f"flows://127.0.0.1:{port}", "-q", query(["exporter"]), "--ring", "1M", "-o", "seal", *relay)
    sealer.send_signal(signal.SIGSTOP)
    wait_until(lambda: ") T " in Path(f"/proc/{sealer.pid}/stat").read_text())
    with socket.socket(type=socket.SOCK_DGRAM) as exporter:
        for sequence in range(sent):
            exporter.sendto(five(START, sequence, 10), ("127.0.0.1", port))
    sealer.send_signal(signal.SIGCONT)
    sealer.stop()
    sealed = inspect()
    assert sealed["rows"] < sent <= sealed["rows"] + sealed["lost_packets"] and "socket dropped" in sealer.said()
    flowseal("verify", "seal", result(["exporter"], [{"exporter": "127.0.0.1", "bytes": 10}] * sent), status=2)


def test_a_stop_reads_all_that_has_come_though_the_output_is_slow(background):
    port, sent = free_port(), 30_000
    exporter = background("export", f"flows://127.0.0.1:{port}", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert "listening" in exporter.stderr.readline()
    exporter.send_signal(signal.SIGSTOP)
    with socket.socket(type=socket.SOCK_DGRAM) as router:
        for sequence in range(sent):
            router.sendto(five(START, sequence, 10), ("127.0.0.1", port))
    exporter.send_signal(signal.SIGTERM)
    exporter.send_signal(signal.SIGCONT)

    lines = 0
    for _ in exporter.stdout:
        lines += 1
        if lines % 1000 == 0:
            time.sleep(0.08)
    # Without privileges the socket's buffer is too small for them all.
    assert lines == 1 + sent or "socket dropped" in exporter.stderr.read()


def test_a_datagram_keeps_its_time_of_arrival_while_flowseal_is_held_up(flowseal, live):
    port = free_port()
    options = ["--every", "1s", "--time", "received", "-o", "seal"]
    sealer = live("seal", f"flows://127.0.0.1:{port}", "-q", query(["exporter"]), *options)
    second = next_second()
    sealer.send_signal(signal.SIGSTOP)
    send([five(START, 0, 10)], port)
    next_second()
    sealer.send_signal(signal.SIGCONT)
    sealer.stop()
    flowseal("verify", "seal", result(["exporter"], [{"exporter": "127.0.0.1", "bytes": 10}]), *period(second))
