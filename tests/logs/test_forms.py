"""A value that Debezium writes in another form than the table has it never gives a healthy replica exit 1."""

import io
from pathlib import Path

import fastavro
import pytest
from logs.change_logs import avro_schema, event, lines, with_schema

STRING = {"type": "string"}
INTERVAL = STRING | {"name": "io.debezium.time.Interval"}
DURATION = {"type": "int64", "name": "io.debezium.time.MicroDuration"}
DATE = {"type": "int32", "name": "io.debezium.time.Date"}
ALL = "SELECT * FROM t"
PRICES = ["12.50", "3.00"]
DAYS = [20454, 20455]
THREE_DAYS = "P0Y0M3DT0H0M0S"


def events_of(values):
    return [event("c", None, {"id": at, "v": value}, at) for at, value in enumerate(values, 1)]


def table_of(values):
    return "id,v\n" + "".join(f"{at},{value}\n" for at, value in enumerate(values, 1))


@pytest.fixture
def seal(flowseal):
    def run(values, kind, sql, *options, status=0):
        events = events_of(values)
        if kind:
            events = [with_schema(own, {"id": {"type": "int32"}, "v": kind}) for own in events]
        Path("log").write_text(lines(*events))
        return flowseal("seal", "log", "--changes", "debezium", "-q", sql, *options, "-o", "seal", status=status).stderr

    return run


@pytest.fixture
def verify(flowseal):
    return lambda result, status, *more: flowseal("verify", "seal", "-", *more, input=result, status=status).stderr


@pytest.fixture
def judge(flowseal, seal):
    """Holds a replica against a log with each command, and gives their errors."""

    def run(logged, kind, replica, status):
        seal(logged, kind, ALL, "--repair", "10", "--id", "id", "--dialect", "postgres")
        Path("replica.csv").write_text(table_of(replica))
        verified = flowseal("verify", "seal", "replica.csv", status=status)
        compared = flowseal("diff", "--changes", "debezium", "log", "replica.csv", status=status)
        repaired = flowseal("repair", "seal", "replica.csv", "--sql", "t", status=2 if status == 2 else 0)
        assert ("COMMIT" in repaired.stdout) == (status == 1)
        return [own.stderr for own in [verified, compared, repaired]]

    return run


@pytest.mark.parametrize("kind", [None, STRING])
@pytest.mark.parametrize("replica", [["12.5", "3"], ["12.5", "3.0"], ["12.500", "3.000"], ["$12.50", "$3.00"]])
def test_decimals_as_strings_that_a_replica_spells_otherwise(judge, kind, replica):
    assert all("CAST(v AS DECIMAL" in said for said in judge(PRICES, kind, replica, 2))


@pytest.mark.parametrize("kind", [None, STRING | {"name": "io.debezium.time.ZonedTime"}])
def test_times_with_a_zone(judge, kind):
    logged = ["10:00:00Z", "08:30:00.5Z"]
    assert all("times with a zone" in said for said in judge(logged, kind, ["10:00:00+00", "10:30:00.5+02"], 2))
    judge(logged, kind, ["10:00:00Z", "08:30:01Z"], 1)


@pytest.mark.parametrize(("bound", "status"), [("'20250101'", 2), ("20250101", 1)])
def test_a_date_that_is_compared_with_digits_in_a_string(seal, verify, bound, status):
    seal(DAYS, None, f"SELECT COUNT(*) AS n FROM t WHERE v > {bound}")
    verify("n\n2\n", status)


@pytest.mark.parametrize(
    ("condition", "status"), [("due > paid", 2), ("CAST(due AS BIGINT) > CAST(paid AS BIGINT)", 1)]
)
def test_times_of_different_units_that_are_compared(flowseal, verify, condition, status):
    # The date is the later one, but counts days where the timestamp counts microseconds.
    Path("log").write_text(lines(event("c", None, {"due": 20460, "paid": 1_767_225_600_000_000}, 1)))
    sql = f"SELECT COUNT(*) AS n FROM t WHERE {condition}"
    flowseal("seal", "log", "--changes", "debezium", "-q", sql, "-o", "seal")
    verify("n\n1\n", status)


def test_one_late_decimal_of_another_scale(judge):
    judge(["1.25"] * 100 + ["1.5"], None, ["1.25"] * 100 + ["1.50"], 2)


@pytest.mark.parametrize("kind", [None, STRING])
@pytest.mark.parametrize(
    ("logged", "damaged"),
    [
        (PRICES, ["12.50", "3.10"]),
        (PRICES, ["12.50"]),
        (PRICES, ["12.50", ""]),
        (PRICES, []),
        (["12.5", "3.25", "7"], ["12.5", "3.2", "7"]),
        (["10115", "80331"], ["10115", "80332"]),
        (["01067", "80331"], ["1067", "80331"]),
        (["1.10", "new"], ["1.1", "new"]),
        ([THREE_DAYS], ["P0Y0M4DT0H0M0S"]),
    ],
)
def test_a_replica_in_the_logs_own_form_is_judged(judge, kind, logged, damaged):
    judge(logged, kind, logged, 0)
    judge(logged, kind, damaged, 1)


@pytest.mark.parametrize("kind", [None, STRING])
def test_a_cast_settles_a_decimal(seal, verify, kind):
    seal(PRICES, kind, "SELECT id, CAST(v AS DECIMAL(18, 2)) AS v FROM t")
    verify(table_of(["12.5", "3"]), 0)
    verify(table_of(["12.5", "4"]), 1)
    seal(PRICES, kind, "SELECT id, CAST(v AS TEXT) AS v FROM t")
    verify(table_of(["12.5", "3.00"]), 1)


def test_a_schema_that_names_the_decimal_settles_it(judge):
    source = {"type": "NUMERIC", "length": "10", "scale": "2"}
    kind = STRING | {"parameters": {f"__debezium.source.column.{key}": own for key, own in source.items()}}
    judge(PRICES, kind, ["12.5", "3"], 0)
    judge(PRICES, kind, ["12.5", "4"], 1)


def test_decimals_as_strings_in_avro(flowseal):
    file = io.BytesIO()
    fastavro.writer(file, avro_schema({"id": "int", "v": "string"}), events_of(PRICES))
    Path("log.avro").write_bytes(file.getvalue())
    for replica, status in [(PRICES, 0), (["12.5", "3"], 2), (["12.50", "4.00"], 1)]:
        Path("replica.csv").write_text(table_of(replica))
        flowseal("diff", "log.avro", "replica.csv", "--changes", "debezium", status=status)


@pytest.mark.parametrize("kind", [None, STRING])
def test_decimals_as_strings_are_not_compared_or_ordered_as_text(seal, verify, kind):
    seal(PRICES, kind, "SELECT COUNT(*) AS n FROM t WHERE v = '12.5'")
    assert "decimals as strings" in verify("n\n1\n", 2)
    seal(PRICES, kind, "SELECT MAX(v) AS most FROM t")
    Path("witness.csv").write_text("v,row_count\n3.00,1\n12.50,1\n")
    assert "decimals as strings" in verify("most\n12.50\n", 2, "--witness", "witness.csv")
    seal(PRICES, kind, "SELECT id, v FROM t ORDER BY v LIMIT 1")
    Path("witness.csv").write_text("id,v,row_count\n1,12.50,1\n2,3.00,1\n")
    assert "decimals as strings" in verify("id,v\n2,3.00\n", 2, "--witness", "witness.csv")
    seal(PRICES, kind, "SELECT id, v FROM t ORDER BY v", "--dialect", "postgres")
    assert "decimals as strings" in verify("id,v\n2,3.00\n1,12.50\n", 2)
    seal(PRICES, kind, "SELECT id, v FROM t ORDER BY id")
    verify("id,v\n2,3.00\n1,12.50\n", 1)


def test_intervals_as_strings(judge, seal, verify):
    assert all("ISO 8601" in said for said in judge([THREE_DAYS], None, ["3 days"], 2))
    judge([THREE_DAYS], INTERVAL, ["3 days"], 0)
    assert all("other spellings" in said for said in judge([THREE_DAYS], INTERVAL, ["72:00:00"], 2))
    seal([THREE_DAYS], None, "SELECT COUNT(*) AS n FROM t WHERE v = '3 days'")
    assert "ISO 8601" in verify("n\n1\n", 2)
    seal([THREE_DAYS], INTERVAL, "SELECT COUNT(*) AS n FROM t WHERE v > '2 days'", status=2)
    seal([THREE_DAYS, "P0Y0M0DT99H0M0S", "P0Y1M0DT0H0M0S"], INTERVAL, ALL + " ORDER BY v")
    verify(table_of(["3 days", "99:00:00", "1 mon"]), 2)


@pytest.mark.parametrize("kind", [None, DURATION])
def test_intervals_as_microseconds(judge, seal, verify, kind):
    micros = [259_200_000_000]
    assert all("interval.handling.mode" in said for said in judge(micros, kind, ["3 days"], 2))
    judge(micros, kind, micros, 0)
    seal(micros, kind, "SELECT CAST(v AS TEXT) AS own FROM t")
    assert "interval.handling.mode" in verify("own\n3 days\n", 2)


@pytest.mark.parametrize(
    ("value", "right"),
    [
        ("CAST(v AS TEXT)", ["2026-01-01", "2026-01-02"]),
        ("v || 'x'", ["2026-01-01x", "2026-01-02x"]),
        ("CAST(v + 1 AS TEXT)", ["2026-01-02", "2026-01-03"]),
        ("substr(CAST(v AS TEXT), 1, 4)", ["2026", "2026"]),
        ("length(CAST(v AS TEXT))", [10, 10]),
        ("CAST(v AS TEXT) LIKE '2026-%'", ["true", "true"]),
    ],
)
def test_the_text_of_a_date(seal, verify, value, right):
    sql = f"SELECT id, {value} AS v FROM t"
    seal(DAYS, None, sql)
    assert "schemas.enable" in verify(table_of(right), 2)
    seal(DAYS, DATE, sql)
    verify(table_of(right), 0)
    verify(table_of(right[:1]), 1)


@pytest.mark.parametrize(
    ("logged", "right"),
    [(1_767_225_600_000_000, "2026-01-01 00:00:00"), (3_600_000_000, "01:00:00"), (1, "1970-01-02")],
)
def test_the_text_of_other_times(seal, verify, logged, right):
    seal([logged], None, "SELECT id, CAST(v AS TEXT) AS v FROM t")
    assert "schemas.enable" in verify(table_of([right]), 2)


@pytest.mark.parametrize(
    ("value", "right"),
    [
        ("CAST(v AS TEXT)", DAYS),
        ("v + 1", [20455, 20456]),
        ("CASE WHEN v > 20454 THEN 'high' ELSE 'low' END", ["low", "high"]),
        ("id || 'x'", ["1x", "2x"]),
        ("CAST(v AS BIGINT) || 'x'", ["20454x", "20455x"]),
    ],
)
def test_integers_are_still_judged(seal, verify, value, right):
    seal(DAYS, None, f"SELECT id, {value} AS v FROM t")
    verify(table_of(right), 0)
    verify(table_of([right[0], right[0]]), 1)


def test_the_seal_of_a_log_beside_that_of_its_table(flowseal, seal):
    seal([THREE_DAYS], None, ALL)
    flowseal("seal", "-", "-q", ALL, "-o", "table", input=table_of(["3 days"]))
    assert "ISO 8601" in flowseal("diff", "seal", "table", status=2).stderr
