"""A slip on the command line loses no file, and turns off no check in silence."""

from pathlib import Path


def test_a_report_does_not_replace_its_capture(flowseal):
    flowseal("generate", "-n", 100, "-o", "t.pcap")
    before = Path("t.pcap").read_bytes()
    assert "both an input" in flowseal("bench", "t.pcap", "--json", "t.pcap", status=2).stderr
    assert "20%" in flowseal("bench", "t.pcap", "--baseline=old.json", "--tolerance=20", status=2).stderr
    assert Path("t.pcap").read_bytes() == before


def test_a_stray_part_does_not_decide_which_poll_is_combined(flowseal):
    registry = "--registry=fleet/registry"
    flowseal("poll", "enroll", 2, "-o", "fleet")
    for request, sensors in [("other", [0]), ("request", [0, 1])]:
        flowseal("poll", "open", "--kind=count", registry, "-o", request)
        for own in sensors:
            flowseal("poll", "answer", request, f"--identity=fleet/{own}.key", "--value=yes", "-o", f"{request}{own}")
    assert "left out other0" in flowseal("poll", "combine", registry, "other0", "request0", "request1", "-oall").stderr
    flowseal("poll", "close", "request", "all", registry)
    flowseal("poll", "answer", "request", "--identity=fleet/0.key", "--value=yes", "-ofleet/0.key.answered", status=2)
