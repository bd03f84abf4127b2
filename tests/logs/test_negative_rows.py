"""Ways to be fooled once rows can be taken out, as docs/guarantees.md lists them."""

import json

import duckdb
import pytest

P = 2**61 - 1
TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t GROUP BY k"
SUMS = "SELECT k, SUM(v) AS s FROM t GROUP BY k"


@pytest.fixture
def seal(flowseal):
    def run(rows, sql, *options, name="seal", status=0):
        log = "".join(f"{row}\n" for row in ["k,v,sign", *rows])
        return flowseal(
            "seal", "-", "--changes", "sign:sign", "-q", sql, *options, "-o", name, input=log, status=status
        )

    return run


@pytest.fixture
def verify(flowseal):
    def run(rows, status, *options, header="k,n,s"):
        return flowseal("verify", "seal", "-", *options, input="\n".join([header, *rows, ""]), status=status)

    return run


def came_and_went(*rows):
    return [f"{row},{sign}" for sign in (1, -1) for row in rows]


@pytest.mark.parametrize("scheme", ["fraction", "pirs1", "pirs2"])
def test_a_group_that_is_gone_has_no_row_not_even_of_zeros(seal, verify, scheme):
    gone = came_and_went("gone,5", "was null,", "was zero,0", "null,3", "zero,")
    seal([*gone, "a,1,1", "null,,1", "zero,0,1"], SUMS, "--scheme", scheme)
    right = ["a,1", "null,", "zero,0"]
    verify(right, 0, header="k,s")
    for invented in ["gone,0", "gone,", "gone,5", "was null,", "was zero,0"]:
        verify([*right, invented], 1, header="k,s")
    for wrong in [["a,1", "null,0", "zero,0"], ["a,1", "null,", "zero,"], ["a,1", "null,"], ["a,1", "zero,0"]]:
        verify(wrong, 1, header="k,s")


def test_a_table_that_is_empty_again_sums_to_null(seal, verify):
    seal(came_and_went("a,5", "b,"), "SELECT COUNT(*) AS n, SUM(v) AS s FROM t", "--dialect", "postgres")
    verify(["0,"], 0, header="n,s")
    verify(["0,0"], 1, header="n,s")


def test_rows_that_went_leave_no_room_for_values_that_wrap_or_cancel(seal, verify):
    seal([*came_and_went(f"c,{2**57}"), "a,1,1", "b,2,1"], TOTALS)
    verify(["a,1,1", "b,1,2"], 0)
    verify([f"a,1,{1 + P}", f"b,1,{2 - P}"], 1)
    verify([f"a,1,{1 + 2**56}", f"b,1,{2 - 2**56}"], 1)


def test_rows_that_went_count_toward_the_limit_and_the_bound(seal, verify):
    # Rows that were never put in could otherwise wrap a key's total, and leave the net totals small.
    rows = [f"a,{P // 2 + 1},1", f"b,{P // 2 + 1},-1", "a,0,-1", "b,0,1"]
    assert "--wide" in seal(rows, TOTALS, "--scheme", "pirs1", status=2).stderr
    seal([*came_and_went(f"c,{10**30}"), "a,1,1"], TOTALS, "--wide")
    verify(["a,1,1"], 0)

    def bound(rows):
        seal(rows, TOTALS, "--repetitions", 1)
        return json.loads(verify(["a,1,1"], 0, "--format", "json").stdout)["bound"]

    assert bound(["a,1,1", *came_and_went("b,1") * 500]) > 400 * bound(["a,1,1"])


def test_a_huge_float_that_went_widens_no_tolerance(flowseal, seal):
    seal([*came_and_went("a,1.5e9"), "a,0.1234567890123456,1"], SUMS, "--dialect", "duckdb")
    sql = flowseal("inspect", "seal", "--server-query").stdout
    rows = "SELECT 'a' AS k, 0.1234567890123456::DOUBLE AS v"
    duckdb.connect().execute(f"CREATE TABLE t AS {rows}; COPY ({sql}) TO 'w.csv'")
    for value, status in [(0.1234567890123456, 0), (0.12345679, 1)]:
        flowseal("verify", "seal", "-", "--witness", "w.csv", input=f"k,s\na,{value}\n", status=status)


@pytest.mark.parametrize("others", [0, 30_000])
@pytest.mark.parametrize(
    ("rows", "net", "table"),
    [
        (["a,5,1", "a,6,1", "a,1,-1"], "a,1,10", "a,2,11"),
        (["a,5,1", "a,7,-1", "a,8,1"], "a,1,6", "a,2,13"),
        (["a,5,1", "b,5,-1"], "a,1,5", "a,1,5"),
    ],
)
def test_a_row_that_was_never_put_in_gives_no_verdict(seal, verify, rows, net, table, others):
    said = seal([*rows, *(f"z,{at},1" for at in range(others))], TOTALS).stderr
    assert "never put in" in said
    more = [f"z,{others},{sum(range(others))}"] if others else []
    for claimed in [net, table]:
        assert "--base" in verify([claimed, *more], 2).stderr


def test_a_row_that_is_taken_out_twice_gives_no_verdict(flowseal, seal, verify):
    seal(["a,5,1", "a,6,1", "a,7,1", "a,5,-1", "a,5,-1"], TOTALS)
    verify(["a,2,13"], 2)
    verify(["a,1,8"], 2)
    flowseal("diff", "seal", "seal", status=2)


def test_a_late_log_is_sound_with_its_snapshot_and_no_other(flowseal, seal, verify):
    late = ["a,5,-1", "a,9,1", "b,7,-1"]
    seal(late, TOTALS, "--repair", 5, name="late")
    flowseal("seal", "-", "-q", TOTALS, "--repair", 5, "-o", "snapshot", input="k,v\na,5\nb,7\nc,1\n")
    for add in [
        lambda: flowseal("merge", "late", "snapshot", "-o", "seal"),
        lambda: seal(late, TOTALS, "--repair", 5, "--base", "snapshot"),
    ]:
        assert "never put in" not in add().stderr
        verify(["a,1,9", "c,1,1"], 0)
        verify(["a,1,5", "c,1,1"], 1)
    # The sums alone show too little here. The cells show a group with fewer rows than none.
    seal([*late, "d,1,-1", "c,1,1"], TOTALS, "--repair", 5, "--base", "snapshot")
    assert "never put in" in verify(["a,1,9", "c,2,2"], 2).stderr


def test_the_periods_since_a_late_log_began_can_be_verified(flowseal):
    log = "ts,k,v,sign\n2025-01-01,a,1,-1\n2026-01-01,a,5,1\n2026-01-01,a,5,-1\n2026-01-01,a,6,1\n"
    flowseal(
        "seal", "-", "--changes", "sign:sign", "-q", TOTALS, "--every", "1d", "--time", "ts", "-o", "seal", input=log
    )
    day = ["--from", "2026-01-01", "--to", "2026-01-02"]
    flowseal("verify", "seal", "-", *day, input="k,n,s\na,1,6\n")
    flowseal("verify", "seal", "-", *day, input="k,n,s\na,2,7\n", status=2)
    flowseal("verify", "seal", "-", input="k,n,s\na,1,6\n", status=2)
