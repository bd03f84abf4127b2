"""Writes first inputs for the targets whose formats a fuzzer would be slow to find by itself."""

import json
import struct
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

CORPUS = Path(__file__).parent / "corpus"
HEADER = ["ip", "name", "ts", "n", "total"]
ROW = ["10.0.0.1", "ann", "2026-01-01 00:00:00", "1", "1.50"]


def tables() -> list[str]:
    header, row = (" | ".join(f"{cell:19}" for cell in cells) for cells in (HEADER, ROW))
    rule, record = "-+-".join(["-" * 19] * 5), dict(zip(HEADER, ROW, strict=True))
    return [
        f" {header}\n-{rule}-\n {row}\n(1 row)\n",
        f"+-{rule}-+\n| {header} |\n+-{rule}-+\n| {row} |\n+-{rule}-+\n1 row in set (0.00 sec)\n",
        f"| {header} |\n|{'---|' * 5}\n| {row} |\n",
        f"{header}\n{rule}\n{row}\n\n(1 rows affected)\n".replace("-+-", " | ").replace(" | ", " "),
        f"┌─{header}─┐\n│ {row} │\n└─{rule}─┘\n".replace("|", "│"),
        "   ┏━━━┳━━━┓\n   ┃ a ┃ n ┃\n   ┡━━━╇━━━┩\n1. │ x │ 1 │ -- 1\n   ├───┼───┤\n2. │ y │ 2 │\n   └───┴───┘\n",
        "┌───┐\n│ a │\n│ i │\n├───┤\n│ 1 │\n├───┤\n│ 1 rows │\n└───┘\n",
        "┌─a─┐\n│ 1 │\n└───┘\n",
        "| a | n |\n|:-|-:|\n| \\N | 1 |\n",
        json.dumps([record, {**record, "more": {"inner": [1]}}], indent=1),
        json.dumps({"meta": [{"name": name, "type": "String"} for name in HEADER], "data": [record], "rows": 1}),
        "#separator \\x09\n#unset_field\t-\n#fields\tts\tid.orig_h\tn\n#types\ttime\taddr\tcount\n"
        "1.5\t::1\t-\n#close\t1\n",
        "version srcaddr dstaddr bytes\n2 10.0.0.1 - 7\nversion srcaddr dstaddr bytes\n2 - - -\n",
        "ts,te,td,sa,da\n2026-01-01 00:00:00,2026-01-01 00:00:01,1.0,::1,::2\nSummary\nflows,bytes\n1,2\n",
        "sep=;\nday;price\n31.01.2026;1.234,50\n",
    ]


def flows() -> list[bytes]:
    def pack(code: str, *values: int) -> bytes:
        return struct.pack(f">{len(values)}{code}", *values)

    def a_set(number: int, body: bytes) -> bytes:
        return pack("H", number, 4 + len(body)) + body

    fields, record = pack("H", 8, 4, 1, 2, 22, 4, 48, 1), bytes(range(1, 12))
    nine, ten = pack("H", 9, 2) + pack("I", 9, 9, 1, 1), pack("H", 10, 0) + pack("I", 9, 0, 1)
    frame = bytes(12) + b"\x08\0\x45\0\0\x1c\0\0\0\0\x40\x11" + bytes(20)
    sample = pack("I", 1, 1, 100, 0, 0, 1, 2, 1, 1, 16 + len(frame), 1, 64, 4, len(frame)) + frame
    return [
        pack("H", 5, 1) + bytes(range(20)) + bytes(range(48)),
        nine + a_set(256, record) + b"\xfe" + nine + a_set(0, pack("H", 256, 4) + fields),
        nine + a_set(1, pack("H", 257, 4, 8, 1, 4, 48, 1, 50, 4, 0)) + a_set(257, bytes(range(9))),
        ten
        + a_set(2, pack("H", 256, 6) + fields + pack("H", 82, 65535, 0x8001, 1, 0, 9))
        + a_set(256, record + b"\1a\2"),
        ten + a_set(3, pack("H", 257, 3, 1, 149, 4, 160, 8, 305, 4)) + a_set(257, bytes(range(16))),
        pack("I", 5, 1, 0x0A000001, 0, 1, 9, 1, 1, len(sample)) + sample,
    ]


def avro() -> list[bytes]:
    inner = {"type": "record", "name": "inner", "fields": [{"name": "next", "type": ["null", "inner"]}]}
    types = [
        (["null", "string"], b"\2\2a"),
        ({"type": "long", "logicalType": "timestamp-millis"}, b"\x10"),
        ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}, b"\2\7"),
        ({"type": "fixed", "name": "addr", "size": 4}, b"\1\2\3\4"),
        ({"type": "enum", "name": "e", "symbols": ["A"]}, b"\0"),
        ({"type": "map", "values": {"type": "array", "items": "double"}}, b"\2\2k\0\0"),
        (inner, b"\2\0"),
    ]
    records = [({"type": "record", "name": "r", "fields": [{"name": "a", "type": kind}]}, row) for kind, row in types]
    return [json.dumps(schema).encode() + b"\0\1" + row for schema, row in records]


def queries() -> list[str]:
    return [
        "SELECT ip, COUNT(*), AVG(n) FILTER (WHERE price > 0) FROM t GROUP BY 1 HAVING MAX(n) > 1 ORDER BY 2 LIMIT 3",
        "SELECT date_trunc('month', ts + INTERVAL '1 day'), strftime(ts, '%Y'),"
        " SUM(round(price / 3, 1)) FROM t GROUP BY ALL",
        "SELECT owner, COUNT(DISTINCT upper(substr(t.name, 2))) FROM t"
        " LEFT JOIN owners o ON ip << net GROUP BY ROLLUP (owner)",
        r"""SELECT translate(name, "a'\"", '\u00e9\101'), stddev(n / 2.0), avg(n DIV 2) /* " */ FROM t GROUP BY 1""",
        "WITH a AS (SELECT name, SUM(n * n % 7) AS s FROM t GROUP BY name) SELECT quantile_disc(s, 0.95) FROM a",
        "SELECT DISTINCT CASE WHEN name LIKE 'a%' THEN regexp_replace(name, 'n+', 'x') ELSE CAST(n AS TEXT) END FROM t",
        "SELECT toStartOfHour(ts AT TIME ZONE 'Europe/Oslo'),"
        " split_part(name || 'a', 'a', n), prefix(ip, 24, 48) FROM t",
    ]


def payloads() -> list[bytes]:
    def part(number: int, body: bytes) -> bytes:
        return bytes([number << 3 | 2, len(body)]) + body

    def message(name: bytes, *fields: tuple[int, bytes]) -> bytes:
        """Each field has the number of its type, and whatever else its descriptor says."""
        described = (
            part(2, part(1, bytes([96 + number])) + bytes([0x18, number, 0x28, kind]) + more)
            for number, (kind, more) in enumerate(fields, 1)
        )
        return part(4, part(1, name) + b"".join(described))

    in_oneof, inner = b"\x48\0", message(b"In", (1, b""), (18, b""))
    outer = message(b"Out", (4, b""), (9, in_oneof), (11, part(6, b".In") + in_oneof), (14, b""), (7, b"\x20\3"))
    descriptors = part(1, inner + outer + part(12, b"proto3"))
    record = b"\x08\x07" + part(2, b"text") + part(3, b"\x10\x03") + b"\x20\1"
    framings = [record, bytes([len(record)]) + record, bytes(6) + record, b'[{"a": 1},\n{"a": 2}]']
    return [descriptors + b"\xfe" + payload for payload in framings]


def pages() -> list[bytes]:
    def written(write: Callable[[pa.BufferOutputStream], object]) -> bytes:
        sink = pa.BufferOutputStream()
        write(sink)
        return bytes(sink.getvalue())

    def parquet(table: pa.Table, **options: object) -> bytes:
        plain = {"compression": "none", "store_schema": False, "use_deprecated_int96_timestamps": True}
        return written(lambda sink: pq.write_table(table, sink, **plain, **options))

    def stream(table: pa.Table) -> bytes:
        return written(lambda sink: pa.ipc.new_stream(sink, table.schema).write_table(table))

    columns: list[list[object]] = [[1, None, -7], ["a", "bb", None], [0.5, 2.0, None], [{"b": 1}]]
    columns += [[Decimal("1.5")], [datetime.now(UTC)]]
    tables = [pa.table({"a": values * 7}) for values in columns]
    options: list[dict[str, object]] = [{"use_dictionary": False}, {"data_page_version": "2.0"}, {"row_group_size": 9}]
    return [parquet(table, **own) for table in tables for own in options] + [stream(table) for table in tables]


def bursts() -> list[bytes]:
    """The frames of the captures that fuzz/run has generated."""
    frames = []
    for capture in (CORPUS / "captures").glob("*.pcap"):
        rest = capture.read_bytes()[24:]
        while rest:
            end = 16 + int.from_bytes(rest[8:12], "little")
            frames.append(b"\0\xff\xff\xff\0" + rest[16:end])
            rest = rest[end:]
    return frames


def changes() -> list[bytes]:
    """A byte chooses the connector and the query."""
    old, new = {"id": 1, "k": "a", "v": "AeI="}, {"id": 1, "k": "__debezium_unavailable_value", "v": None}
    sources = [{"table": "t", "sequence": '["1","2"]', "ts_ms": 1}, {"db": "d", "file": "b.01", "pos": 4, "row": 0}]
    events = [
        {"before": old, "after": new if op == "u" else old, "source": own, "op": op} for own in sources for op in "cudt"
    ]
    names = ["org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal", "io.debezium.time.Date"]
    columns = [
        {"field": field, "type": kind, "name": name, "parameters": {"scale": "2"}}
        for field, kind, name in zip(["v", "w", "id"], ["bytes", "struct", "int32"], names, strict=True)
    ]
    schema = {"fields": [{"field": "after", "fields": columns}]}
    snapshot = {"op": "r", "after": old | {"w": {"scale": 1, "value": "AQ=="}}, "source": {"snapshot": "first"}}
    logs: list[tuple[int, Sequence[object]]] = [
        (0, [*events[:3], None, *events]),
        (0, [{"schema": schema, "payload": own} for own in [snapshot, *events[:3]]]),
        (1, [{"type": kind, "data": old, "old": {"k": "b"}, "position": "b.1:4"} for kind in ["insert", "update"]]),
        (2, [{"type": "UPDATE", "data": [old, old], "old": [{"k": None}], "mysqlType": {"id": "decimal(5,2)"}}]),
        (3, [old | {"s": sign} for sign in [1, -1]]),
    ]
    texts = [(choice, "".join(json.dumps(own, separators=(",", ":")) + "\n" for own in log)) for choice, log in logs]
    return [bytes([choice + 4 * query]) + text.encode() for choice, text in texts for query in range(3)]


def pgoutput() -> list[bytes]:
    relation, row = b"\0\0\x40\1", b"\0\3t\0\0\0\2abnu"
    column = b"\1id\0" + struct.pack(">Ii", 23, -1)
    return [
        b"B" + bytes(20),
        b"C" + bytes(25),
        b"R" + relation + b"public\0t\0f\0\1" + column,
        b"I" + relation + b"N" + row,
        b"U" + relation + b"O" + row + b"N" + row,
        b"D" + relation + b"K" + row,
        b"T\0\0\0\1\0" + relation,
    ]


def main() -> None:
    targets: list[Callable[[], Sequence[str | bytes]]] = [
        tables,
        flows,
        avro,
        queries,
        payloads,
        pages,
        bursts,
        changes,
        pgoutput,
    ]
    for target in targets:
        (CORPUS / target.__name__).mkdir(exist_ok=True)
        for number, seed in enumerate(target()):
            (CORPUS / target.__name__ / f"seed-{number}").write_bytes(seed.encode() if isinstance(seed, str) else seed)


if __name__ == "__main__":
    main()
