"""Random changes to one table, and their logs as each connector writes them."""

import base64
import datetime as dt
import io
import json
from dataclasses import dataclass
from decimal import Decimal

import duckdb
import fastavro
import pyarrow as pa
import pyarrow.parquet as pq

EPOCH = dt.date(1970, 1, 1)
DECIMAL = "org.apache.kafka.connect.data.Decimal"
COLUMNS = {"id": "BIGINT", "k": "TEXT", "v": "BIGINT", "price": "DECIMAL(10, 2)", "x": "DOUBLE", "day": "DATE"}
MYSQL_TYPES = {
    "id": "bigint",
    "k": "varchar(9)",
    "v": "int(11)",
    "price": "decimal(10,2)",
    "x": "double",
    "day": "date",
}
CONNECT_TYPES = {
    "id": {"type": "int64"},
    "k": {"type": "string"},
    "v": {"type": "int32"},
    "price": {"type": "bytes", "name": DECIMAL, "parameters": {"scale": "2", "connect.decimal.precision": "10"}},
    "x": {"type": "double"},
    "day": {"type": "int32", "name": "io.debezium.time.Date"},
}
AVRO_TYPES = {
    "id": "long",
    "k": "string",
    "v": "int",
    "price": {"type": "bytes", "logicalType": "decimal", "precision": 10, "scale": 2, "connect.name": DECIMAL},
    "x": "double",
    "day": {"type": "int", "connect.name": "io.debezium.time.Date"},
}


@dataclass
class Change:
    op: str
    old: dict | None
    new: dict | None
    position: int


def random_row(random, number):
    def maybe(value):
        return None if random.random() < 0.15 else value

    return {
        "id": number,
        "k": maybe(random.choice(["a", "b", "c", "d", 'é/"', f"rare{random.randrange(40)}"])),
        "v": maybe(random.choice([0, 0, 1, -1, random.randint(-999, 999)])),
        "price": maybe(Decimal(random.randint(-99_999, 99_999) * 10 + 1).scaleb(-2)),
        "x": maybe(random.choice([-1, 1]) * random.random() * 10.0 ** random.randint(-8, 3)),
        "day": EPOCH + dt.timedelta(random.randint(20_450, 20_460)),
    }


def random_changes(random, count, truncates=True):
    """A snapshot, and then inserts, updates, deletes, changes of a key and perhaps a truncation."""
    table = {number: random_row(random, number) for number in range(1, 21)}
    changes = [Change("r", None, row, 1) for row in table.values()]
    truncation = random.randrange(count // 2) if truncates and random.random() < 0.5 else None
    for step in range(count):
        position, fresh = 100 + step, 100 + step
        action = random.choice("ccuuudk") if table else "c"
        if step == truncation:
            table.clear()
            changes.append(Change("t", None, None, position))
            continue
        old = None if action == "c" else table.pop(random.choice(list(table)))
        if action in "dk":
            changes.append(Change("d", old, None, position))
        if action == "u":
            other = random_row(random, old["id"])
            table[old["id"]] = old | {name: other[name] for name in random.sample(list(other), 3)}
            changes.append(Change("u", old, table[old["id"]], position))
        elif action in "ck":
            table[fresh] = old | {"id": fresh} if old else random_row(random, fresh)
            changes.append(Change("c", None, table[fresh], position))
    return changes


def with_replays(random, changes, count=3):
    """At each restart, the connector goes back some way, though not into its snapshot."""
    first = sum(change.op == "r" for change in changes)
    sent, start = [], 0
    for end in sorted(random.sample(range(first + 1, len(changes)), count)):
        sent += changes[start:end]
        start = max(first, end - random.choice([1, 2, 30]))
    return sent + changes[start:]


def rebuilt(changes):
    """A DuckDB whose table t has the last version of each row since the last truncation."""
    rows = [{"number": at, "op": own.op, **(own.new or own.old or {})} for at, own in enumerate(changes)]
    database = duckdb.connect()
    database.register("log", pa.Table.from_pylist(rows))
    typed = ", ".join(f"CAST({name} AS {kind}) AS {name}" for name, kind in COLUMNS.items())
    database.execute(f"""CREATE TABLE t AS SELECT {typed} FROM log
        WHERE number > (SELECT coalesce(max(number), -1) FROM log WHERE op = 't')
        QUALIFY row_number() OVER (PARTITION BY id ORDER BY number DESC) = 1 AND op <> 'd'""")
    return database


def plain(row):
    convert = {Decimal: float, dt.date: str}
    return row and {name: convert.get(type(value), lambda own: own)(value) for name, value in row.items()}


def base_64(units):
    return base64.b64encode(units.to_bytes(units.bit_length() // 8 + 1, "big", signed=True)).decode()


def coded(row, decimals=lambda value: base_64(int(value * 100))):
    convert = {Decimal: decimals, dt.date: lambda day: (day - EPOCH).days}
    return row and {name: convert.get(type(value), lambda own: own)(value) for name, value in row.items()}


def event(op, old, new, position=None, table="t", **source):
    """Debezium's, for PostgreSQL. Its own LSN falls now and then, as it does where transactions overlap."""
    if position is not None:
        lsn = 1000 + (position ^ 1)
        source = {"sequence": json.dumps([str(position), str(lsn)]), "lsn": lsn, "ts_ms": 10**12 + position} | source
    return {"before": old, "after": new, "source": {"db": "db", "schema": "public", "table": table, **source}, "op": op}


def with_schema(payload, types=CONNECT_TYPES):
    columns = [{"optional": True, **own, "field": name} for name, own in types.items()]
    parts = [{"type": "struct", "fields": columns, "optional": True, "field": part} for part in ["before", "after"]]
    return {"schema": {"type": "struct", "fields": parts, "name": "t.Envelope"}, "payload": payload}


def maxwell_event(kind, data, seconds=100):
    return {"database": "db", "table": "t", "type": kind, "ts": seconds, "data": data}


def lines(*events):
    return "".join(json.dumps(own, separators=(",", ":")) + "\n" for own in events)


def debezium(changes):
    events = [[event(own.op, plain(own.old), plain(own.new), own.position)] for own in changes]
    tombstones = [[None] * (own.op == "d") for own in changes]
    return "".join(lines(*own, *more) for own, more in zip(events, tombstones, strict=True)).encode()


def debezium_with_schema(changes):
    return lines(
        *(with_schema(event(own.op, coded(own.old), coded(own.new), own.position)) for own in changes)
    ).encode()


def debezium_for_mysql(changes):
    def one(own):
        place = {
            "file": f"db.{999_998 + own.position // 100}",
            "pos": 4 + own.position % 100 // 3,
            "row": own.position % 100 % 3,
        }
        return event(own.op, plain(own.old), plain(own.new), **place)

    return "".join(json.dumps(one(own)) + "\r\n" for own in changes).encode()


def avro_schema(types=AVRO_TYPES):
    def record(name, **fields):
        return {"type": "record", "name": name, "fields": [{"name": key, "type": own} for key, own in fields.items()]}

    row = record("Value", **{name: ["null", own] for name, own in types.items()})
    source = record("Source", db="string", schema="string", table="string", sequence="string", ts_ms="long")
    return record("Envelope", before=["null", row], after=["null", "Value"], source=source, op="string")


def avro_event(change):
    return event(change.op, coded(change.old, Decimal), coded(change.new, Decimal), change.position)


def debezium_in_avro(changes):
    file = io.BytesIO()
    fastavro.writer(file, avro_schema(), map(avro_event, changes), codec="deflate", sync_interval=2000)
    return file.getvalue()


def changed_columns(change):
    return {name: value for name, value in change.old.items() if change.new[name] != value}


def maxwell(changes):
    def one(own):
        kind = {"r": "bootstrap-insert", "c": "insert", "u": "update", "d": "delete", "t": "table-drop"}[own.op]
        message = {"database": "db", "table": "t", "type": kind, "position": f"master.000006:{own.position}"}
        return (
            message
            | {"data": plain(own.new or own.old)}
            | ({"old": plain(changed_columns(own))} if own.op == "u" else {})
        )

    return lines({"database": "db", "table": "t", "type": "bootstrap-start", "data": {}}, *map(one, changes)).encode()


def canal(changes):
    """Neighbours of one kind share a message."""

    def strings(row):
        return {name: None if value is None else str(value) for name, value in row.items()}

    messages = []
    for own in changes:
        kind = {"r": "INSERT", "c": "INSERT", "u": "UPDATE", "d": "DELETE", "t": "TRUNCATE"}[own.op]
        if not messages or messages[-1]["type"] != kind:
            about = {"database": "db", "table": "t", "isDdl": own.op == "t", "mysqlType": MYSQL_TYPES}
            messages.append({"data": None, "old": None, "type": kind, **about})
        message = messages[-1]
        if own.op != "t":
            message["data"] = [*(message["data"] or []), strings(own.new or own.old)]
        if own.op == "u" and (changed_columns(own) or message["old"]):
            message["old"] = [*(message["old"] or []), strings(changed_columns(own))]
    return lines(*messages).encode()


def signed_rows(changes):
    return [(row, sign, own.op) for own in changes for row, sign in [(own.old, -1), (own.new, 1)] if row]


def delta(changes):
    def kind(sign, op):
        return ("update_postimage", "update_preimage")[sign < 0] if op == "u" else ("insert", "delete")[sign < 0]

    rows = [row | {"_change_type": kind(sign, op), "_commit_version": 1} for row, sign, op in signed_rows(changes)]
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), file, row_group_size=100)
    return file.getvalue()


def signs(changes):
    """Their order is of no matter."""
    return lines(*(plain(row) | {"s": sign} for row, sign, _ in reversed(signed_rows(changes)))).encode()
