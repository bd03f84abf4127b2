"""What each connector's log may hold is handled, or refused by name. None of it gives a wrong verdict."""

import io
from pathlib import Path

import duckdb
import fastavro
import pytest
from logs.change_logs import DECIMAL, avro_schema, base_64, event, lines, with_schema
from logs.change_logs import maxwell_event as maxwell

TOTALS = "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM t GROUP BY k"
A, B, B2, C = ({"id": number, "k": k, "v": v} for number, k, v in [(1, "a", 5), (2, "b", 7), (2, "a", 9), (3, "c", 1)])
SNAPSHOT = [event("r", None, A, 1, snapshot="first"), event("r", None, B, 1, snapshot="last")]
CHANGES = [event("c", None, C, 10), event("u", B, B2, 20), event("d", C, None, 30)]
AFTER = "k,n,s\na,2,14\n"
PLACEHOLDER = "__debezium_unavailable_value"


@pytest.fixture
def seal(flowseal):
    def run(events, *options, sql=TOTALS, changes="debezium", status=0):
        Path("log").write_bytes(events if isinstance(events, bytes) else lines(*events).encode())
        return flowseal("seal", "log", "--changes", changes, "-q", sql, *options, "-o", "seal", status=status).stderr

    return run


@pytest.fixture
def verify(flowseal):
    return lambda result, status=0: flowseal("verify", "seal", "-", input=result, status=status).stderr


def inserts(count, start=0):
    return [event("c", None, {"id": at, "k": "a", "v": 1}, at + 1) for at in range(start, start + count)]


def test_what_debezium_writes_beside_changes_is_passed_over(seal, verify):
    others = [
        None,
        {"schema": None, "payload": None},
        {"ts_ms": 1},
        {"op": "m", "source": {"table": ""}, "message": {}},
    ]
    others += [{"status": "BEGIN", "id": "7:1", "event_count": None}, {"source": {}, "ddl": "ALTER TABLE t"}]
    seal([*SNAPSHOT, *others, *CHANGES[:2], {"payload": CHANGES[2], "schema": None}])
    verify(AFTER)


def test_rows_of_one_copy_are_told_apart_when_some_come_again(seal, verify):
    copied = [event("c", None, {"id": at, "k": "a", "v": 1}, 50) for at in range(6)]
    seal([*copied[:4], *copied[2:], *copied[5:]])
    verify("k,n,s\na,6,6\n")
    verify("k,n,s\na,7,7\n", 1)
    # No replay leaves out the last row that came, so these may be equal rows of a table without a key.
    seal([*copied[:3], copied[0], *copied[3:]])
    assert "--primary-key" in verify("k,n,s\na,7,7\n", 2)


def test_a_replay_is_known_though_its_last_commit_has_changed(seal, verify):
    first, again = (event("c", None, C, sequence=f'[{commit},"900"]') for commit in ["null", '"800"'])
    seal([first, again])
    verify("k,n,s\nc,1,1\n")


def test_without_positions_nothing_is_dropped(seal, verify):
    seal([event("c", None, C, lsn=5)] * 2)
    verify("k,n,s\nc,2,2\n")


def test_replays_and_mixed_partitions_past_what_is_remembered(flowseal, seal, verify):
    many = inserts(110_000)
    seal([*many, *many[:3], *many[-3:], *inserts(1, 110_000)])
    verify("k,n,s\na,110001,110001\n")
    other_partition = [event("c", None, C, 2), event("c", None, B, 200_000)]
    assert "mixes the partitions" in seal([*many, *other_partition], status=2)


def test_mixed_partitions_within_what_is_remembered_all_count(seal, verify):
    seal([CHANGES[1], event("c", None, B, 5), event("c", None, A, 2), CHANGES[1]])
    verify(AFTER)


def test_files_of_a_sink_are_known_by_their_partitions(flowseal, verify):
    Path("logs").mkdir()
    Path("logs/t+0+0000000000.json").write_text(lines(SNAPSHOT[0], CHANGES[0], CHANGES[2]))
    Path("logs/t+1+0000000000.json").write_text(lines(SNAPSHOT[1], CHANGES[1]))
    flowseal("seal", "logs", "--changes", "debezium", "-q", TOTALS, "-o", "seal")
    verify(AFTER)


def test_positions_that_go_back_after_a_failover(flowseal, seal):
    seal([event("c", None, A, file="old.000009", pos=4, row=0, ts_ms=10**12)])
    later = [event("c", None, B, file="new.000001", pos=4, row=0, ts_ms=10**12 + 3_600_000)]
    assert "failover" in seal(later, "--base", "seal", status=2)


@pytest.mark.parametrize(
    "log",
    [
        [*SNAPSHOT, CHANGES[0], *SNAPSHOT],
        [SNAPSHOT[0], *SNAPSHOT],
        [event("r", None, A, 1), event("r", None, B, 1), event("r", None, A, 2)],
        [CHANGES[0], event("r", None, C, 40, snapshot="incremental")],
    ],
)
def test_a_second_snapshot_is_refused(seal, log):
    assert "snapshot" in seal(log, status=2)


def test_equal_rows_of_a_snapshot_all_count_with_a_doubt(seal, verify):
    seal([event("r", None, A, 1)] * 2)
    verify("k,n,s\na,2,10\n")
    assert "second snapshot" in verify("k,n,s\na,1,5\n", 2)


def test_a_truncation_voids_the_base_and_cannot_be_merged(flowseal, seal, verify):
    flowseal("seal", "-", "-q", TOTALS, "-o", "before", input="id,k,v\n9,z,1\n")
    log = [event("d", B, None, 1), event("t", None, None, 2), event("c", None, A, 3)]
    seal([*log, *log[1:]], "--base", "before")
    verify("k,n,s\na,1,5\n")
    verify("k,n,s\na,1,5\nz,1,1\n", 1)
    assert "--base" in flowseal("merge", "before", "seal", "-o", "sum", status=2).stderr
    seal([*SNAPSHOT, event("t", None, None, 2)])
    verify("k,n,s\n")
    verify("k,n,s\na,1,5\nb,1,7\n", 1)
    assert "truncated" in seal([event("c", None, A, 9), event("t", None, None, 2)], status=2)


def test_a_snapshot_beside_a_base_is_refused(flowseal, seal):
    flowseal("seal", "-", "-q", TOTALS, "-o", "before", input="id,k,v\n1,a,5\n2,b,7\n")
    assert "leave --base out" in seal([*SNAPSHOT, *CHANGES], "--base", "before", status=2)


def test_a_log_sums_its_floats_in_the_units_of_its_base(flowseal, seal):
    sql = "SELECT SUM(x) AS x, SUM(y) AS y FROM t"
    rows = [{"x": 1e9 / 7, "y": 1 / 7}, {"x": 1 / 7, "y": 1e-9 / 7}]
    database = duckdb.connect()
    database.execute("CREATE TABLE t (x DOUBLE, y DOUBLE)")
    database.executemany("INSERT INTO t VALUES ($x, $y)", rows)
    database.execute("COPY t TO 'snapshot.parquet'; DELETE FROM t WHERE x < 1")
    flowseal("seal", "snapshot.parquet", "-q", sql, "-o", "before")
    seal(
        [with_schema(event("d", rows[1], None, 1), dict.fromkeys("xy", {"type": "double"}))],
        "--base",
        "before",
        sql=sql,
    )
    witness = flowseal("inspect", "seal", "--server-query").stdout
    database.execute(f"COPY ({sql}) TO 'result.csv'; COPY ({witness}) TO 'witness.csv'")
    flowseal("verify", "seal", "result.csv", "--witness", "witness.csv")


def test_several_tables(seal, verify):
    other = [event("c", None, {"k": 1, "v": "text"}, 15, "u"), event("t", None, None, 16, "u")]
    log = [*SNAPSHOT, CHANGES[0], *other, *CHANGES[1:]]
    seal(log)
    verify(AFTER)
    unnamed = TOTALS.replace("FROM t", "FROM replica")
    assert "--changes debezium:db.public.t" in seal(log, sql=unnamed, status=2)
    assert "several tables" in seal([*inserts(9000), *other], sql=unnamed, status=2)
    seal(log, sql=unnamed, changes="debezium:public.t")
    verify(AFTER)
    assert "no row of the table" in seal(log, changes="debezium:lic.t", status=2)
    assert "several tables" in seal([*log, event("c", None, A, 99, schema="other")], status=2)


@pytest.mark.parametrize("blanks", [{}, {"k": None, "v": None}, {"k": "", "v": 0}])
def test_old_keys_without_old_values(seal, verify, blanks):
    update, delete = event("u", None, B2, 20), event("d", {"id": 3, **blanks}, None, 30)
    for changes in [[update], [delete], [update, delete], [event("u", {"id": 2, **blanks}, B2, 20)]]:
        assert "REPLICA IDENTITY" in seal([*SNAPSHOT, CHANGES[0], *changes], status=2)
    log = [*SNAPSHOT, CHANGES[0], update, delete]
    assert "REPLICA IDENTITY" in seal(log, sql="SELECT k FROM t", status=2)
    seal(log, sql="SELECT id FROM t")
    verify("id\n1\n2\n")
    verify("id\n1\n2\n3\n", 1)
    assert "--primary-key" in seal(log[:-1], sql="SELECT id FROM t", status=2)
    seal(log[:-1], "--primary-key", "id", sql="SELECT id FROM t")
    verify("id\n1\n2\n3\n")
    seal(log[:-1], sql="SELECT COUNT(*) AS n FROM t")
    verify("n\n3\n")


def test_a_default_in_a_delete_is_not_taken_for_a_key(seal):
    log = [*SNAPSHOT, CHANGES[0], event("u", None, B2, 20), event("d", {"id": 3, "k": "c", "v": 0}, None, 30)]
    assert "REPLICA IDENTITY" in seal(log, sql="SELECT k FROM t", status=2)


def test_a_deleted_row_of_nulls_is_a_row(seal, verify):
    nulls = {"other": 1, "id": 3, "k": None, "v": None}
    seal([*SNAPSHOT, event("c", None, nulls, 10), event("d", nulls, None, 20)])
    verify("k,n,s\na,1,5\nb,1,7\n")
    verify("k,n,s\na,1,5\nb,1,7\n,1,\n", 1)


def test_old_keys_on_a_base_leave_a_doubt(flowseal, seal, verify):
    flowseal("seal", "-", "-q", "SELECT SUM(v) AS s FROM t", "-o", "before", input="id,v\n1,5\n2,7\n")
    log = [event("c", None, C, 1), event("d", {"part": 1, "id": 2, "k": "", "v": 0}, None, 2)]
    seal(log, "--base", "before", sql="SELECT SUM(v) AS s FROM t")
    assert "REPLICA IDENTITY" in verify("s\n6\n", 2)


def test_unchanged_toast_values(seal, verify):
    seal([*SNAPSHOT, event("u", B, B | {"k": PLACEHOLDER, "v": 8}, 9)])
    verify("k,n,s\na,1,5\nb,1,8\n")
    unknown = [*SNAPSHOT, event("u", B | {"k": PLACEHOLDER}, B | {"k": PLACEHOLDER, "v": 8}, 9)]
    assert "TOAST" in seal(unknown, status=2)
    assert "TOAST" in seal([*SNAPSHOT, event("c", None, C | {"k": PLACEHOLDER}, 9)], status=2)
    seal(unknown, sql="SELECT SUM(v) AS s FROM t")
    verify("s\n13\n")


def test_an_added_column(seal, verify):
    sql = "SELECT w, COUNT(*) AS n FROM t GROUP BY w"
    added = event("c", None, C | {"w": 4}, 10)
    seal([*SNAPSHOT, added], sql=sql)
    verify("w,n\n,2\n4,1\n")
    assert "was added" in verify("w,n\n0,2\n4,1\n", 2)
    # An old row, or else the schema, shows that it has no default.
    types = {"id": {"type": "int32"}, "k": {"type": "string"}, "v": {"type": "int32"}, "w": {"type": "int32"}}
    for later in [[added, event("u", A | {"w": None}, A | {"w": None}, 20)], [with_schema(added, types)]]:
        seal([*SNAPSHOT, *later], sql=sql)
        verify("w,n\n0,2\n4,1\n", 1)
    seal([*SNAPSHOT, added, event("u", A | {"w": 0}, A | {"w": 1}, 20)], sql=sql)
    assert "never put in" in verify("w,n\n0,1\n1,1\n4,1\n", 2)
    late = [*inserts(9000), event("c", None, C | {"w": 4}, 10_000)]
    assert "--columns id,k,v,w" in seal(late, sql="SELECT * FROM t", status=2)
    seal(late, sql=sql)
    verify("w,n\n,9000\n4,1\n")


def test_connect_types(seal, verify):
    def named(kind, name, **parameters):
        return {"type": kind, "name": name, "parameters": parameters}

    columns = {
        "a": (named("bytes", DECIMAL, scale="2"), base_64(-12_345), "-123.45"),
        "b": (named("bytes", DECIMAL, scale="-2"), base_64(7), "700"),
        "c": (named("bytes", DECIMAL, scale="1"), 2.5, "2.5"),
        "d": (named("struct", "io.debezium.data.VariableScaleDecimal"), {"scale": 3, "value": base_64(1001)}, "1.001"),
        "e": (named("int32", "org.apache.kafka.connect.data.Date"), -1, "1969-12-31"),
        "f": (named("int32", "io.debezium.time.Time"), 3_600_001, "01:00:00.001"),
        "g": (named("int64", "io.debezium.time.MicroTime"), 1, "00:00:00.000001"),
        "h": (named("int64", "org.apache.kafka.connect.data.Timestamp"), 86_400_001, "1970-01-02 00:00:00.001"),
        "i": (named("int64", "io.debezium.time.NanoTimestamp"), 10**9 + 1, "1970-01-01 00:00:01.000000001"),
        "j": (named("string", "io.debezium.time.ZonedTimestamp"), "2026-01-01T01:00:00+01:00", "2026-01-01 00:00:00"),
        "l": ({"type": "bytes"}, "AP8=", "\\x00ff"),
        "m": ({"type": "string"}, "007", "007"),
    }
    types, row, spelt = ({name: own[part] for name, own in columns.items()} for part in range(3))
    seal([with_schema(event("c", None, row, 1), types)], sql="SELECT * FROM t")
    verify(f"{','.join(spelt)}\n{','.join(spelt.values())}\n")

    # Each event has its own scale, as after ALTER TABLE.
    finer, coarser = ({"a": named("bytes", DECIMAL, scale=scale)} for scale in "21")
    log = [with_schema(event("c", None, {"a": base_64(150)}, at), own) for at, own in enumerate([coarser, finer], 1)]
    seal(log, sql="SELECT SUM(a) AS s FROM t")
    verify("s\n16.5\n")
    # The others are what Debezium 3 writes for infinity.
    for column, value in [("a", "not base 64"), ("h", 9_223_372_036_825_200), ("e", -622_191_234), ("j", "infinity")]:
        bad = [with_schema(event("c", None, row | {column: value}, 1), types)]
        assert f'line 1, column "{column}"' in seal(bad, sql="SELECT * FROM t", status=2)


def test_debezium_types_in_avro(seal, verify):
    parts = [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]
    types = {
        "a": {"type": "record", "name": "VariableScaleDecimal", "namespace": "io.debezium.data", "fields": parts},
        "b": {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"},
    }

    def log(micros):
        file = io.BytesIO()
        row = {"a": {"scale": 1, "value": b"\xfe"}, "b": micros}
        fastavro.writer(file, avro_schema(types), [event("c", None, row, 1)])
        return file.getvalue()

    seal(log(10**6), sql="SELECT * FROM t")
    verify("a,b\n-0.2,1970-01-01 00:00:01\n")
    assert "damaged" in seal(log(10**6)[:-20], sql="SELECT * FROM t", status=2)
    assert 'column "b"' in seal(log(9_223_372_036_825_200_000), sql="SELECT * FROM t", status=2)


def test_decimals_without_their_schema_are_refused(seal):
    log = [event("c", None, {"k": "a", "v": base_64(1999)}, 1)]
    assert "decimal.handling.mode" in seal(log, status=2)
    assert "decimal.handling.mode" in seal(log, sql="SELECT v FROM t", status=2)
    unpadded = [event("c", None, {"v": base_64(cents)}, cents) for cents in [50_000, 129_999]]
    assert "decimal.handling.mode" in seal(unpadded, sql="SELECT v FROM t", status=2)
    seal([event("c", None, {"v": word}, at) for at, word in enumerate(["Done", "Approved"])], sql="SELECT v FROM t")


# The first are 500.00 and 1,000.00, and the others have 18 decimals.
@pytest.mark.parametrize("units", [[50_000, 100_000], [10**33, 10**34 + 1]])
def test_decimals_that_look_like_text_accuse_nobody(flowseal, seal, verify, units):
    log = [event("c", None, {"id": at, "k": "paid", "v": base_64(own)}, at + 1) for at, own in enumerate(units)]
    table = "id,k,v\n0,paid,500.00\n1,paid,1000.00\n"
    seal(log, sql="SELECT * FROM t")
    assert '"v" may hold decimals' in verify(table, 2)
    Path("replica.csv").write_text(table)
    duckdb.execute("COPY (SELECT id, k, v::DECIMAL(9, 2) AS v FROM 'replica.csv') TO 'replica.parquet'")
    for replica in ["replica.csv", "replica.parquet"]:
        assert "base 64" in flowseal("diff", "log", replica, "--changes", "debezium", status=2).stderr

    seal(log, sql="SELECT COUNT(*) AS n FROM t WHERE v = '500.00'")
    assert "base 64" in verify("n\n1\n", 2)
    assert "base 64" in first_line_of_a_pass(flowseal, "n\n0\n")


def test_base_64_after_a_start_of_nulls_accuses_nobody(seal, verify):
    nulls = [event("c", None, {"id": at, "v": None}, at + 1) for at in range(9000)]
    sql = "SELECT v, COUNT(*) AS n FROM t GROUP BY v"
    for coded, decoded in [(base_64(1999), "19.99"), ("AP8A" * 9, "\\x" + "00ff00" * 9)]:
        seal([*nulls, event("c", None, {"id": -1, "v": coded}, 10_000)], sql=sql)
        assert "base 64" in verify(f"v,n\n,9000\n{decoded},1\n", 2)


@pytest.mark.parametrize(
    ("sql", "right", "wrong"),
    [
        ("SELECT k, COUNT(*) AS n FROM t GROUP BY k", "k,n\npaid,1\nsent,1\n", "k,n\npaid,2\n"),
        ("SELECT k FROM t", "k\npaid\nsent\n", "k\n"),
        ("SELECT COUNT(*) AS n FROM t WHERE k = 'paid'", "n\n1\n", "n\n2\n"),
        ("SELECT COUNT(*) AS n FROM t WHERE k IN ('paid', 'new')", "n\n1\n", "n\n2\n"),
        ("SELECT COUNT(*) AS n FROM t WHERE k LIKE 'p%'", "n\n1\n", "n\n2\n"),
        ("SELECT COUNT(k) AS n FROM t", "n\n2\n", "n\n1\n"),
        ("SELECT upper(k) AS k FROM t", "k\nPAID\nSENT\n", "k\nPAID\n"),
        ("SELECT price FROM t", "price\n1.50\n2.25\n", "price\n1.50\n2.50\n"),
    ],
)
def test_words_that_could_be_base_64_are_still_judged(flowseal, seal, verify, sql, right, wrong):
    rows = [{"k": "paid", "price": "1.50"}, {"k": "sent", "price": "2.25"}]
    seal([event("c", None, row, at) for at, row in enumerate(rows, 1)], sql=sql)
    assert "exactly right" in first_line_of_a_pass(flowseal, right)
    verify(wrong, 1)


def test_columns_past_the_sixty_fourth_are_watched_as_the_first_are(seal, verify):
    def result(*rows):
        return "".join(",".join(map(str, line)) + "\n" for line in [rows[0], *(row.values() for row in rows)])

    first, second, third = ({f"c{at}": number for at in range(64)} for number in [1, 2, 3])
    sql = f"SELECT {', '.join(first)}, w FROM t"
    # That the first column has no default says nothing of the one that is added.
    types = dict.fromkeys(first, {"type": "int32"})
    added = with_schema(event("c", None, second | {"w": 1}, 2), types | {"w": {"type": "int32", "default": 7}})
    seal([with_schema(event("c", None, first, 1), types), added], sql=sql)
    assert '"w" was added' in verify(result(first | {"w": 7}, second | {"w": 1}), 2)

    # Nor does it matter to a default beside old keys that the first column varies.
    rows = [first | {"w": 7}, second | {"w": 7}, third | {"w": 7}, first | {"c0": 4, "w": 5}]
    deletes = [event("d", row | {"w": 7}, None, at) for at, row in enumerate(rows[2:], 10)]
    log = [*(event("c", None, row, at) for at, row in enumerate(rows, 1)), event("d", rows[1], None, 9), *deletes]
    seal(log, sql=sql)
    assert 'one value in "w"' in verify(result(rows[0]), 2)


@pytest.mark.parametrize(
    "sql", ["RENAME TABLE t TO u", "ALTER TABLE t\nDROP PARTITION p", "ALTER TABLE `t` RENAME TO u"]
)
def test_ddl_that_moves_rows_is_refused(seal, sql):
    inserts = {"database": "db", "table": "t", "type": "INSERT", "data": [A]}
    assert "swaps rows" in seal([inserts, inserts | {"type": "ALTER", "sql": sql}], changes="canal", status=2)
    assert "swaps rows" in seal([event("c", None, A, 1), {"ddl": sql}], status=2)


def test_an_old_key_is_not_taken_for_another_row_of_zeros(seal):
    log = [event("c", None, {"id": at, "v": v}, at) for at, v in [(1, 0), (2, 4)]]
    log.append(event("d", {"id": 2, "v": 0}, None, 3))
    assert "REPLICA IDENTITY" in seal(log, sql="SELECT SUM(v) FROM t", status=2)


def first_line_of_a_pass(flowseal, result):
    return flowseal("verify", "seal", "-", input=result).stdout.splitlines()[0]


@pytest.mark.parametrize("default", [0, 1])
def test_a_default_beside_old_keys_accuses_nobody(flowseal, seal, verify, default):
    rows = [{"part": 1, "id": at, "v": v} for at, v in enumerate([default, 4, 5])]
    log = [event("c", None, row, row["id"]) for row in rows]
    sql = "SELECT SUM(v) AS s FROM t"
    seal([*log, event("d", rows[1] | {"v": default}, None, 9)], sql=sql)
    assert "REPLICA IDENTITY" in verify(f"s\n{default + 5}\n", 2)
    assert "REPLICA IDENTITY" in first_line_of_a_pass(flowseal, "s\n9\n")
    # A row that was put in just so is whole.
    seal([*log, event("d", rows[1], None, 9)], sql=sql)
    assert "exactly right" in first_line_of_a_pass(flowseal, f"s\n{default + 5}\n")
    verify("s\n99\n", 1)


def test_a_renamed_column_accuses_nobody(flowseal, seal, verify):
    def insert(at, name):
        return with_schema(
            event("c", None, {"id": at, name: "new"}, at), {"id": {"type": "int32"}, name: {"type": "string"}}
        )

    seal([insert(1, "state"), insert(2, "status")], sql="SELECT status, COUNT(*) AS n FROM t GROUP BY status")
    assert "renamed" in verify("status,n\nnew,2\n", 2)
    assert "renamed" in first_line_of_a_pass(flowseal, "status,n\nnew,1\n,1\n")


def test_an_added_column_is_in_doubt_across_partitions(flowseal, verify):
    for partition in range(2):
        old, new = (
            event("c", None, {"id": partition}, 1 + partition),
            event("c", None, {"id": 9, "w": 1}, 9 + partition),
        )
        Path(f"t+{partition}+0.json").write_text(lines(old, new))
    options = ["--changes", "debezium", "-q", "SELECT SUM(w) AS s FROM t", "-o", "seal"]
    flowseal("seal", "t+0+0.json", "t+1+0.json", *options)
    assert "was added" in verify("s\n4\n", 2)
    assert "was added" in first_line_of_a_pass(flowseal, "s\n2\n")


def test_merged_parts_keep_their_positions(flowseal, seal, verify):
    log = inserts(4)
    for name, part in {"first": log[:2], "overlapping": log[1:3], "second": log[2:3]}.items():
        seal(part)
        Path("seal").rename(name)
    flowseal("merge", "second", "first", "-o", "both")
    seal(log[2:], "--base", "both")
    verify("k,n,s\na,4,4\n")
    verify("k,n,s\na,5,5\n", 1)
    Path("seal").unlink()
    flowseal("merge", "first", "overlapping", "-o", "seal")
    assert "overlap" in verify("k,n,s\na,3,3\n", 2)


@pytest.mark.parametrize("change", [maxwell("update", {"id": 1, "v": 7}), maxwell("delete", {"id": 1})])
def test_minimal_rows_of_maxwell_accuse_nobody(flowseal, seal, verify, change):
    sql = "SELECT SUM(v) AS s FROM t"
    flowseal("seal", "-", "-q", sql, "-o", "before", input="id,v\n1,5\n2,7\n")
    seal([maxwell("insert", C), change], "--base", "before", sql=sql, changes="maxwell")
    assert "binlog_row_image" in verify("s\n15\n" if change["type"] == "update" else "s\n8\n", 2)


def test_minimal_rows_are_noticed_after_a_truncation(seal, verify):
    log = [maxwell("table-drop", None, 100_000), maxwell("insert", A), maxwell("update", A | {"v": 6})]
    seal(log, changes="maxwell")
    assert "binlog_row_image" in verify("k,n,s\na,1,6\n", 2)


@pytest.mark.parametrize(("seconds", "status"), [(99, 2), (100, 2), (101, 1)])
def test_an_insert_during_a_bootstrap_may_be_in_it(seal, verify, seconds, status):
    bootstrap = [maxwell("bootstrap-start", {}, 90), maxwell("bootstrap-insert", A)]
    seal([*bootstrap, maxwell("insert", A, seconds)], changes="maxwell")
    verify("k,n,s\na,1,5\n", status)


def test_times_out_of_order_around_a_truncation_are_refused(seal):
    early = {"database": "db", "table": "t", "type": "INSERT", "es": 1000, "data": [A]}
    truncation = early | {"type": "TRUNCATE", "es": 10**6, "data": None}
    late = early | {"es": 10**7, "data": [B]}
    seal([early, truncation, late], changes="canal")
    for log in [[late, early, truncation], [truncation, late, early]]:
        assert "wrong order" in seal(log, changes="canal", status=2)


def test_bytes_of_maxwell_accuse_nobody(seal, verify):
    seal([maxwell("insert", {"id": "AP8="})], changes="maxwell", sql="SELECT id FROM t")
    assert "base 64" in verify("id\n0x00FF\n", 2)
    verify("id\nAP4=\n", 1)


@pytest.mark.parametrize(("kind", "said"), [("enum('1','5','10')", "enum"), ("varbinary(16)", "Latin-1")])
def test_what_canal_writes_in_a_form_of_its_own_is_refused(seal, kind, said):
    types = {"k": kind, "v": "int"}
    log = [{"database": "db", "table": "t", "type": "INSERT", "mysqlType": types, "data": [{"k": "2", "v": "1"}]}]
    assert said in seal(log, changes="canal", status=2)
    seal(log, changes="canal", sql="SELECT SUM(v) FROM t")


def test_a_failover_after_a_truncation_is_refused(seal):
    log = [event("c", None, A, 50), event("t", None, None, 60), event("c", None, B, 5)]
    log[2]["source"]["ts_ms"] += 10**7
    assert "failover" in seal(log, status=2)


def test_a_partition_that_overlaps_files_without_one_accuses_nobody(flowseal, seal, verify):
    seal(inserts(3))
    Path("seal").rename("base")
    for start, status in [(1, 2), (3, 1)]:
        Path("t+0+0.json").write_text(lines(*inserts(5 - start, start)))
        flowseal("seal", "t+0+0.json", "--changes", "debezium", "--base", "base", "-q", TOTALS, "-o", "seal")
        verify("k,n,s\na,4,4\n", status)


def test_a_later_run_knows_the_key_that_deletes_have_shown(flowseal, seal, verify):
    sql = "SELECT id FROM t"
    flowseal("seal", "-", "-q", sql, "-o", "seal", input="id\n1\n2\n")
    seal([event("d", {"id": 1, "k": None, "v": None}, None, 10)], "--base", "seal", sql=sql)
    seal([event("u", None, B2, 20)], "--base", "seal", sql=sql)
    verify("id\n2\n")
    verify("id\n1\n2\n", 1)


def test_a_later_run_settles_the_doubt_of_a_default(flowseal, seal, verify):
    flowseal("seal", "-", "-q", TOTALS, "-o", "before", input="id,k,v\n1,a,5\n2,b,7\n3,c,1\n")
    seal([event("d", C, None, 10)], "--base", "before")
    verify("k,n,s\na,9,9\n", 2)
    seal([CHANGES[1]], "--base", "seal")
    verify(AFTER)
    verify("k,n,s\na,9,9\n", 1)


def test_a_log_must_go_on_from_its_base(seal):
    seal([event("c", None, A, 10), event("c", None, B, 30)])
    Path("seal").rename("base")
    other_partition = [event("c", None, A | {"id": at}, at) for at in (20, 40)]
    assert "mixes" in seal(other_partition, "--base", "base", status=2)
    assert "does not name" in seal([event("c", None, A, 40, table="u")], "--base", "base", status=2)


def test_maxwell_and_canal(seal, verify):
    def message(kind, data=None, **more):
        return {"database": "db", "table": "t", "type": kind, "data": data, **more}

    log = [message("insert", A), message("insert", B | {"v": None}), message("update", B2, old={"k": "b", "v": None})]
    seal([*log, message("table-alter", old={"columns": []}, sql="ALTER TABLE t ADD w INT")], changes="maxwell")
    verify(AFTER)
    assert "snapshot" in seal([*log, message("bootstrap-start", {})], changes="maxwell", status=2)
    dropping = {"sql": "ALTER TABLE t DROP PARTITION p0"}
    assert "drops or swaps rows" in seal([*log, message("table-alter", **dropping)], changes="maxwell", status=2)

    log = [message("INSERT", [A, B]), message("QUERY", table=""), message("UPDATE", [A, B2], old=[{"k": "b", "v": 7}])]
    seal(log, changes="canal")
    verify(AFTER)
    assert "drops or swaps rows" in seal([*log, message("ALTER", **dropping)], changes="canal", status=2)
    assert "line 4" in seal([*log, message("INSERT", A)], changes="canal", status=2)


@pytest.mark.parametrize(
    ("log", "changes", "said"),
    [
        (b"id,k,v\n1,a,5\n", "debezium", "line 1: not an event"),
        (lines(A).encode(), "debezium", "ExtractNewRecordState"),
        (lines(*CHANGES).encode(), "maxwell", "not an event of --changes maxwell"),
        (lines(*SNAPSHOT).encode()[:-9], "debezium", "line 2"),
        (lines(SNAPSHOT[0], event("x", None, B)).encode(), "debezium", 'no operation "x"'),
        (lines(SNAPSHOT[0], event("c", None, "{}")).encode(), "debezium", "MongoDB"),
        (b"k,v,s\na,5,1\na,5,2\n", "sign:s", 'line 3: "s" is 2'),
        (b"k,v,s\na,5,1\na,5,\n", "sign:s", 'line 3: "s" is NULL'),
        (b"k,v\na,5\n", "sign:s", 'needs the column "s"'),
        (b"k,v,_change_type\na,5,upsert\n", "delta", "update_preimage"),
        (b"k,v\na,5\n", "sign:v", "write the query for the table"),
        (b"k,v\na,5\n", "wal2json", "sign:COLUMN"),
    ],
)
def test_bad_logs(seal, log, changes, said):
    assert said in seal(log, changes=changes, status=2)


def test_what_cannot_subtract_refuses(flowseal, seal):
    assert "--forward" in seal(CHANGES, "--forward", "copy.csv", status=2)
    assert "--sketch" in seal(CHANGES, "--sketch", "sketch", "--by", "k", status=2)
    refusal = flowseal("sketch", "log", "--changes", "debezium", "--by", "k", "-o", "sketch", status=2)
    assert "cannot take a row out" in refusal.stderr


@pytest.mark.parametrize(
    ("log", "name"),
    [
        (lines(*CHANGES), "debezium"),
        (lines(*map(with_schema, CHANGES)), "debezium"),
        (lines({"table": "t", "type": "insert", "data": A}), "maxwell"),
        (lines(*[{"data": [A], "isDdl": False, "table": "t", "type": "INSERT"}] * 2), "canal"),
    ],
)
def test_a_log_without_the_flag_names_it(flowseal, log, name):
    assert f"--changes {name}" in flowseal("seal", "-", "-q", TOTALS, "-o", "seal", input=log, status=2).stderr


def test_a_change_feed_without_the_flag_names_it_in_the_verdict(flowseal):
    feed = "k,v,_change_type\na,5,insert\na,5,delete\n"
    assert "--changes delta" in flowseal("seal", "-", "-q", TOTALS, "-o", "seal", input=feed).stderr
    wrong = flowseal("verify", "seal", "-", input="k,n,s\n", status=1)
    assert "--changes delta" in wrong.stdout + wrong.stderr
