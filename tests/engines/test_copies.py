"""`diff` of tampered copies in every format, judged by plain equality of the values that were written.

COPY_ROUNDS sets how many pairs each of the seeds tries.
"""

import csv
import datetime as dt
import io
import json
import math
import os
import random
import shutil
import struct
import subprocess
from collections import Counter
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP, Context, Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import BINARY
from pyarrow import ipc

ROUNDS = int(os.environ.get("COPY_ROUNDS", 30))
NOON = dt.datetime(2026, 1, 31, 12, tzinfo=dt.UTC)
# Each column's type, and values that lie close together.
COLUMNS = {
    "whole": (pa.int64(), [0, 1, -1, 7, 2**53, 2**53 + 1, 1234567890123456768, 1234567890123456800]),
    "price": (pa.decimal128(30, 2), [*map(Decimal, ["0.00", "0.10", "5.50", "5.51", "-5.50", "12345678901234567.89"])]),
    "share": (pa.float64(), [0.0, 0.3, 0.1 + 0.2, 1e-7, 2.5, math.nextafter(2.5, 3), 1e23, math.inf]),
    "word": (pa.string(), ["", " ", "a", "A", "a ", "NULL", "é", "a,b", 'a"b', "two\nlines", "x" * 70, "x" * 69 + "y"]),
    "code": (pa.string(), ["7", "007", "+7", "1.1", "1.10", "7e0", "true"]),
    "host": (pa.string(), ["10.0.0.1", "10.0.0.2", "2001:db8::1", "2001:db8::2"]),
    "day": (pa.date32(), [dt.date(1969, 12, 31), dt.date(2026, 1, 31), dt.date(2026, 2, 1)]),
    "at": (pa.timestamp("us", "UTC"), [NOON, NOON + dt.timedelta(microseconds=1), NOON.replace(hour=0)]),
    "ok": (pa.bool_(), [False, True]),
}
DECLARING = ["parquet", "arrow", "folder"]


def field(value, marks, null):
    """A value in CSV or JSON."""
    if value is None:
        return null
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | dt.date):
        return marks(value if isinstance(value, str) else value.isoformat())
    return marks("Infinity") if value == math.inf else str(value)


def write(name, form, kinds, rows):
    table = pa.table({column: pa.array([row[column] for row in rows], kind) for column, kind in kinds.items()})
    if form == "parquet":
        pq.write_table(table, name)
    elif form == "arrow":
        with ipc.new_file(name, table.schema) as writer:
            writer.write_table(table)
    elif form == "folder":
        Path(name).mkdir()
        pq.write_table(table.slice(0, 3), f"{name}/0.parquet")
        pq.write_table(table.slice(3), f"{name}/1.parquet", use_dictionary=False)
    elif form == "jsonl":
        members = [[f'"{column}":{field(row[column], json.dumps, "null")}' for column in kinds] for row in rows]
        Path(name).write_text("".join(f"{{{','.join(line)}}}\n" for line in members))
    else:
        quote = '"{}"'.format
        lines = [
            [field(row[column], lambda text: quote(text.replace('"', '""')), "") for column in kinds] for row in rows
        ]
        Path(name).write_text("".join(",".join(line) + "\n" for line in [kinds, *lines]))
    return name


def single(value):
    return struct.unpack("f", struct.pack("f", value))[0]


def shortest(value, kind):
    spellings = (f"{value:.{digits}e}" for digits in range(17))
    return next(text for text in spellings if (single if kind == pa.float32() else float)(float(text)) == value)


def is_equal(number, value, kind):
    """Whether an exact number equals a float."""
    digits = len(Decimal(shortest(value, kind)).as_tuple().digits)
    spellings = [Context(digits, rounding).plus(Decimal(value)) for rounding in (ROUND_HALF_EVEN, ROUND_HALF_UP)]
    return Decimal(value) == number or (number in spellings and digits <= 15)


def tamper(chance, rows):
    """Does one thing to the rows, which may turn out to change nothing."""
    row, other = chance.sample(rows[1:], 2)
    column = chance.choice([name for name in row if name != "id"])
    match chance.choice(["nothing", "cell", "cell", "cell", "null", "swap", "drop", "double", "replace"]):
        case "cell":
            row[column] = chance.choice(COLUMNS[column][1])
        case "null":
            row[column] = COLUMNS[column][1][0] if row[column] is None else None
        case "swap":
            row[column], other[column] = other[column], row[column]
        case "drop":
            rows.remove(row)
        case "double":
            rows.append(dict(row))
        case "replace":
            row.update(other)


def changed_ids(first, second):
    ours, theirs = (Counter(tuple(sorted(row.items())) for row in rows) for rows in (first, second))
    return {dict(row)["id"] for row in (ours - theirs) + (theirs - ours)}


def listed_ids(*arguments):
    done = subprocess.run([BINARY, "diff", *arguments, "--id", "id", "--format", "csv"], capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stderr
    ids = {int(row["id"]) for row in csv.DictReader(io.StringIO(done.stdout))}
    assert done.returncode == bool(ids)
    return ids


@pytest.mark.parametrize("seed", range(3))
def test_exactly_the_tampered_rows_are_listed(flowseal, seed):
    chance, verdicts = random.Random(seed), Counter()
    for _ in range(ROUNDS):
        names = chance.sample(sorted(COLUMNS), chance.randrange(1, 5))
        kinds = {"id": pa.int32()} | {name: COLUMNS[name][0] for name in names}
        first = [{"id": n} | {name: chance.choice([None, *COLUMNS[name][1]]) for name in names} for n in range(8)]
        # Text declares no types, so one row shows which columns are text, and which are floats.
        first[0] |= {
            name: value for name, value in [("code", "x"), ("word", "x"), ("share", 0.1 + 0.2)] if name in names
        }
        second = [dict(row) for row in first]
        tamper(chance, second)
        chance.shuffle(second)
        forms = chance.choices([*DECLARING, "csv", "csv", "jsonl"], k=2)
        Path("copies").mkdir()
        files = (
            write("copies/a", forms[0], kinds, first),
            write("copies/b", forms[1], dict(reversed(kinds.items())), second),
        )
        due = changed_ids(first, second)
        assert listed_ids(*files) == due, (forms, first, second)
        verdicts[bool(due)] += 1
        shutil.rmtree("copies")
    assert min(verdicts[True], verdicts[False]) >= ROUNDS // 10


@pytest.mark.parametrize("kind", [pa.float32(), pa.float64()], ids=str)
@pytest.mark.parametrize("scale", [0, 2, 20])
def test_a_float_equals_its_exact_value_and_a_short_spelling(flowseal, kind, scale):
    chance, narrow = random.Random(scale), single if kind == pa.float32() else float
    numbers = [
        Decimal(chance.randrange(10 ** chance.randrange(1, 18))).scaleb(-chance.randrange(scale + 1))
        for _ in range(300)
    ]
    numbers += [Decimal(10) ** power for power in range(38 - scale)]
    floats = [narrow(float(number)) for number in numbers]
    # Each float also meets its exact value and its shortest spelling, where the column holds those.
    pairs = [*zip(numbers, floats, strict=True)]
    pairs += [(Decimal(own), value) for value in floats for own in (value, shortest(value, kind))]
    pairs = [(number, value) for number, value in pairs if -number.as_tuple().exponent <= scale]
    pairs = [
        (number.copy_negate(), -value) if n % 3 == 0 else (number, value) for n, (number, value) in enumerate(pairs)
    ]
    for name, own, side in [("exact", pa.decimal128(38, scale), 0), ("floats", kind, 1)]:
        write(
            name, "parquet", {"id": pa.int32(), "v": own}, [{"id": n, "v": pair[side]} for n, pair in enumerate(pairs)]
        )
    due = {n for n, pair in enumerate(pairs) if not is_equal(*pair, kind)}
    assert 0 < len(due) < len(pairs)
    assert listed_ids("exact", "floats") == listed_ids("floats", "exact") == due


def column(name, values, kind=None):
    """One column beside an id: in Parquet if it has a type, and otherwise in CSV as it is spelt."""
    if kind:
        return write(name, "parquet", {"id": pa.int32(), "v": kind}, [{"id": n, "v": v} for n, v in enumerate(values)])
    Path(name).write_text("id,v\n" + "".join(f"{n},{value}\n" for n, value in enumerate(values)))
    return name


@pytest.mark.parametrize(
    ("text", "kind", "value", "status"),
    [
        ("0.30000000000000004", pa.float64(), 0.1 + 0.2, 0),
        ("12345.678901234567", pa.float64(), 12345.678901234567, 0),
        ("0.10000000000000001", pa.float64(), 0.1, 0),
        ("1.2345678901234568e+18", pa.float64(), 1234567890123456768.0, 0),
        ("0.10000000149011612", pa.float32(), 0.1, 0),
        ("0.1", pa.float32(), 0.1, 0),
        ("1234567890123456768", pa.float64(), 1234567890123456768.0, 0),
        ("1234567890123456800", pa.float64(), 1234567890123456768.0, 1),
        ("0.123456789012345678", pa.float64(), 0.123456789012345678, 1),
        ("16777217", pa.float32(), 16777216.0, 1),
        ("0.30000000000000004", pa.decimal128(9, 2), Decimal("0.30"), 1),
    ],
)
def test_text_equals_the_float_that_it_spells(flowseal, text, kind, value, status):
    flowseal("diff", column("a", [text]), column("b", [value], kind), status=status)


def test_printed_floats_hide_no_longer_number(flowseal):
    first, second = (column(name, [0.1 + 0.2, 2**53 + more]) for name, more in [("a", 0), ("b", 1)])
    flowseal("diff", first, second, status=1)


@pytest.mark.parametrize("kind", [None, pa.decimal128(9, 2), pa.float64()], ids=str)
def test_versions_are_in_doubt_until_an_option_says(flowseal, kind):
    plain = ["2.25", "1.1", "1.1"]
    first = column("a", ["2.25", "1.1", "1.10"])
    second = column("b", plain if kind is None else map(float if kind == pa.float64() else Decimal, plain), kind)
    assert "--as-text v" in flowseal("diff", first, second, status=2).stderr
    flowseal("diff", first, second, "--as-numbers", "v")
    flowseal("diff", first, second, "--as-text", "v", status=1)


@pytest.mark.parametrize(
    ("ours", "theirs", "status"), [("1.10", "1.100", 2), ("1.125", "1.125", 0), ("1.125", "1.120", 1)]
)
def test_rows_past_the_first_megabyte_count_too(flowseal, ours, theirs, status):
    for name, early, late in [("a", "1.1", ours), ("b", "1.100", theirs)]:
        Path(name).write_text("note,v\n" + f"{'x' * 999},{early}\n" * 1200 + f"y,{late}\n")
    flowseal("diff", "a", "b", status=status)


@pytest.mark.parametrize(("ours", "theirs"), [("5.50 7.25", "5.5 7.25"), ("5.0 7.25", "5 7.25"), ("5.50 7", "5.5 7.0")])
def test_each_copy_may_pad_its_numbers_in_its_own_way(flowseal, ours, theirs):
    flowseal("diff", column("a", ours.split()), column("b", theirs.split()))


@pytest.mark.parametrize("codes", ["02134 7", "-07 7", "+7 7", "7e1 70"])
@pytest.mark.parametrize("kind", [pa.int64(), pa.float64()], ids=str)
def test_codes_are_not_the_numbers_that_a_copy_declares(flowseal, codes, kind):
    first, second = column("a", codes.split()), column("b", [int(float(code)) for code in codes.split()], kind)
    assert "--as-numbers v" in flowseal("diff", first, second, status=2).stderr
    flowseal("diff", first, second, "--as-numbers", "v")


@pytest.mark.parametrize(
    ("name", "texts", "kind", "values"),
    [
        ("proto", ["tcp"], pa.int32(), [6]),
        ("v", ["1.1", "1.10"], pa.decimal128(9, 2), [Decimal("1.10")] * 2),
        ("v", ["1.1", "1.10"], pa.float64(), [1.1, 1.1]),
        ("v", ["2026-01-31", ""], pa.date32(), [dt.date(2026, 1, 31), None]),
    ],
)
def test_declared_text_is_not_bent_to_fit_its_copy(flowseal, name, texts, kind, values):
    pq.write_table(pa.table({name: texts}), "a")
    pq.write_table(pa.table({name: pa.array(values, kind)}), "b")
    flowseal("diff", "a", "b", status=1)


@pytest.mark.parametrize("form", ["parquet", "jsonl"])
def test_a_column_of_a_later_part_is_compared(flowseal, form):
    for name, refund in [("a", 1), ("b", 1), ("c", 2)]:
        Path(name).mkdir()
        write(f"{name}/0", form, {"id": pa.int32()}, [{"id": 0}])
        write(f"{name}/1", form, {"id": pa.int32(), "refund": pa.int32()}, [{"id": 1, "refund": refund}])
    assert [listed_ids("a", "b"), listed_ids("a", "c")] == [set(), {1}]


def test_two_columns_do_not_share_one_copy(flowseal):
    Path("a").write_text("id,V,v\n1,5,5\n")
    Path("b").write_text("id,v\n1,5\n")
    assert 'only a has the column "V"' in flowseal("diff", "a", "b", status=1).stderr
