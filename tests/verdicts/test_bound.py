"""No verdict is weaker than 2^-30 unless somebody chose so, and seals with more and fewer fingerprints merge."""

import json
import signal
from pathlib import Path

from conftest import free_port, wait_until

QUERY = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t GROUP BY k"
# The bound of pirs1 grows with the values, so one row stands in for a day of packets.
PIRS1 = ["-q", QUERY, "--scheme", "pirs1"]


def repetitions(flowseal, seal):
    return json.loads(flowseal("inspect", seal, "--format", "json").stdout)["repetitions"]


def test_a_pipe_gets_two_fingerprints_and_still_goes_with_a_file(flowseal):
    rows = "k,v\na,1\nb,2\n"
    Path("t.csv").write_text(rows)
    flowseal("seal", "t.csv", "-q", QUERY, "-o", "file.seal")
    flowseal("seal", "-", "-q", QUERY, "-o", "pipe.seal", input=rows)
    assert [repetitions(flowseal, name) for name in ["file.seal", "pipe.seal"]] == [1, 2]
    verdict = flowseal("verify", "pipe.seal", "-", "--format", "json", input="k,n,s\na,1,1\nb,1,2\n")
    assert json.loads(verdict.stdout)["bound"] < 2.0**-110

    flowseal("diff", "pipe.seal", "file.seal")
    for parts in [["file.seal", "pipe.seal"], ["pipe.seal", "file.seal"]]:
        flowseal("merge", *parts, "-o", "sum.seal")
        assert repetitions(flowseal, "sum.seal") == 1
        flowseal("verify", "sum.seal", "-", input="k,n,s\na,2,2\nb,2,4\n")
        flowseal("verify", "sum.seal", "-", input="k,n,s\na,2,4\nb,2,2\n", status=1)


def test_a_weak_match_is_undecided_unless_the_number_was_chosen(flowseal):
    Path("t.csv").write_text(f"k,v\na,{2**50}\n")
    right = f"k,n,s\na,1,{2**50}\n"
    flowseal("seal", "t.csv", *PIRS1, "-o", "usual.seal")
    assert "--repetitions" in flowseal("verify", "usual.seal", "-", input=right, status=2).stderr
    flowseal("diff", "usual.seal", "usual.seal", status=2)
    flowseal("verify", "usual.seal", "-", input=right.replace("a,", "b,"), status=1)

    flowseal("seal", "t.csv", *PIRS1, "--repetitions", 2, "-o", "chosen.seal")
    first_line = flowseal("verify", "chosen.seal", "-", input=right).stdout.splitlines()[0]
    assert first_line.startswith("VERIFIED: the result is right, but") and "2^-" in first_line


def test_merge_refuses_to_drop_a_fingerprint_that_the_sum_needs(flowseal):
    Path("large.csv").write_text(f"k,v\na,{2**40}\n")
    Path("small.csv").write_text("k,v\na,1\n")
    flowseal("seal", "large.csv", *PIRS1, "-o", "large.seal")
    flowseal("seal", "small.csv", *PIRS1, "--repetitions", 1, "-o", "small.seal")
    refusal = flowseal("merge", "large.seal", "small.seal", "-o", "sum.seal", status=2).stderr
    assert "--repetitions 2" in refusal and not Path("sum.seal").exists()


def test_a_live_seal_resumes_with_its_own_number(flowseal, background):
    def listen(seal, *options):
        before = Path(seal).read_bytes() if Path(seal).exists() else b""
        query = "SELECT COUNT(*) AS n FROM flows"
        live = background(
            "seal", f"flows://127.0.0.1:{free_port()}", "--every", "1s", "-q", query, "-o", seal, *options
        )
        wait_until(lambda: Path(seal).exists() and Path(seal).read_bytes() != before)
        live.send_signal(signal.SIGTERM)
        assert live.wait() == 0
        return repetitions(flowseal, seal)

    assert listen("new.seal") == 2
    assert [listen("one.seal", "--repetitions", 1), listen("one.seal")] == [1, 1]
