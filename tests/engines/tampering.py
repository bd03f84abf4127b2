"""Results as plain rows, every way to tamper with them, and SQL's own equality to judge by."""

import json
import math
from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

PARSERS = {"exact": Decimal, "float": float, "text": str, "truth": lambda text: text in ("t", "true", "1")}
ARROW_TYPES = {"exact": pa.decimal128(38, 2), "float": pa.float64(), "text": pa.string(), "truth": pa.bool_()}


@dataclass(frozen=True)
class Column:
    name: str
    sql: str
    kind: str
    is_key: bool = False


@dataclass(frozen=True)
class Result:
    columns: list
    rows: list
    # The positions of the columns in ORDER BY.
    order: list

    def equals(self, other):
        """The same rows as often, and the same run of sort keys. Rows that tie may have changed places."""

        def sort_keys(result):
            return [[row[at] for at in self.order] for row in result.rows]

        return Counter(self.rows) == Counter(other.rows) and sort_keys(self) == sort_keys(other)

    def with_rows(self, rows):
        return replace(self, rows=list(rows))

    def with_cell(self, row, column, value):
        rows = list(self.rows)
        rows[row] = (*rows[row][:column], value, *rows[row][column + 1 :])
        return self.with_rows(rows)

    def cells(self, test):
        return [
            (row, at)
            for row, values in enumerate(self.rows)
            for at, column in enumerate(self.columns)
            if test(column, values[at])
        ]

    def write(self, stem, chance):
        """JSON lines cannot hold an empty table, and in CSV a row of NULLs may be a spreadsheet's litter."""
        has_empty_row = (None,) * len(self.columns) in self.rows
        forms = ["parquet"] + ["jsonl"] * bool(self.rows) + ["csv"] * (not has_empty_row)
        path = Path(f"{stem}.{chance.choice(forms)}")
        names = [column.name for column in self.columns]
        if path.suffix == ".parquet":
            values = [[row[at] for row in self.rows] for at in range(len(names))]
            types = [ARROW_TYPES[column.kind] for column in self.columns]
            pq.write_table(pa.table(list(map(pa.array, values, types)), names), path)
        elif path.suffix == ".jsonl":
            lines = [
                [f'"{name}":{as_json(value)}' for name, value in zip(names, row, strict=True)] for row in self.rows
            ]
            path.write_text("".join("{" + ",".join(members) + "}\n" for members in lines))
        else:
            path.write_text("".join(",".join(map(as_csv, row)) + "\n" for row in [names, *self.rows]))
        return path


def as_json(value):
    return f"{value:f}" if isinstance(value, Decimal) else json.dumps(value)


def as_csv(value):
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"'
    return "" if value is None else as_json(value)


def read_rows(path, columns):
    """From CSV in which only an unquoted empty field, or `\\N`, is NULL."""
    texts = pyarrow.csv.read_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(ignore_empty_lines=False),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types={column.name: pa.string() for column in columns},
            null_values=["", "\\N"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return [
        tuple(None if row[column.name] is None else PARSERS[column.kind](row[column.name]) for column in columns)
        for row in texts.to_pylist()
    ]


def zero_of(column):
    return {"exact": Decimal(0), "float": 0.0, "text": "", "truth": False}[column.kind]


def another(column, value):
    if value is None:
        return zero_of(column)
    if column.kind == "truth":
        return not value
    return value + ("x" if column.kind == "text" else 1)


# Each way gives a tampered result, or raises IndexError if this result offers it nothing.


def change_a_cell(result, chance):
    row, at = chance.choice(result.cells(lambda column, _: column.kind != "float"))
    return result.with_cell(row, at, another(result.columns[at], result.rows[row][at]))


def swap_two_cells(result, chance):
    row, at = chance.choice(result.cells(lambda column, _: column.kind != "float"))
    other = chance.randrange(len(result.rows))
    if any(column.kind == "float" for column in result.columns) and result.columns[at].is_key:
        # Two groups would trade floats, which may lie within each other's tolerance.
        raise IndexError
    return result.with_cell(row, at, result.rows[other][at]).with_cell(other, at, result.rows[row][at])


def null_a_cell(result, chance):
    return result.with_cell(*chance.choice(result.cells(lambda _, value: value is not None)), None)


def null_for_zero(result, chance):
    return result.with_cell(*chance.choice(result.cells(lambda column, value: value == zero_of(column))), None)


def zero_for_null(result, chance):
    row, at = chance.choice(result.cells(lambda _, value: value is None))
    return result.with_cell(row, at, zero_of(result.columns[at]))


def zero_for_every_null(result, chance):
    _, at = chance.choice(result.cells(lambda column, value: value is None and not column.is_key))
    zero = zero_of(result.columns[at])
    return result.with_rows((*row[:at], zero, *row[at + 1 :]) if row[at] is None else row for row in result.rows)


def drop_a_row(result, chance):
    row = chance.choice(range(len(result.rows)))
    return result.with_rows(result.rows[:row] + result.rows[row + 1 :])


def double_a_row(result, chance):
    row = chance.choice(range(len(result.rows)))
    return result.with_rows(result.rows[: row + 1] + result.rows[row:])


def rows_of_zeros(result):
    totals = [at for at, column in enumerate(result.columns) if not column.is_key]
    return [row for row, values in enumerate(result.rows) if not any(values[at] for at in totals)]


def drop_a_row_of_zeros(result, chance):
    row = chance.choice(rows_of_zeros(result))
    return result.with_rows(result.rows[:row] + result.rows[row + 1 :])


def rename_a_row_of_zeros(result, chance):
    row = chance.choice(rows_of_zeros(result))
    at = chance.choice([at for at, column in enumerate(result.columns) if column.is_key])
    return result.with_cell(row, at, another(result.columns[at], result.rows[row][at]))


def invent_a_row_of_zeros(result, chance):
    row = chance.choice(range(len(result.rows)))
    invented = tuple(
        another(column, value) if column.is_key else chance.choice([zero_of(column), None])
        for column, value in zip(result.columns, result.rows[row], strict=True)
    )
    return result.with_rows([*result.rows[: row + 1], invented, *result.rows[row + 1 :]])


def swap_two_neighbours(result, chance):
    row, rows = chance.choice(range(len(result.rows) - 1)), result.rows
    return result.with_rows([*rows[:row], rows[row + 1], rows[row], *rows[row + 2 :]])


def turn_upside_down(result, _):
    return result.with_rows(reversed(result.rows))


def shuffle(result, chance):
    return result.with_rows(chance.sample(result.rows, len(result.rows)))


WAYS = [
    change_a_cell,
    swap_two_cells,
    null_a_cell,
    null_for_zero,
    zero_for_null,
    zero_for_every_null,
    drop_a_row,
    double_a_row,
    drop_a_row_of_zeros,
    rename_a_row_of_zeros,
    invent_a_row_of_zeros,
    swap_two_neighbours,
    turn_upside_down,
    shuffle,
]


def nudge_a_float(result, chance, tolerance):
    """The server's own value may lie anywhere within the tolerance, so a little over twice that is surely past it."""
    row, at = chance.choice(result.cells(lambda column, value: column.kind == "float" and value is not None))
    value, sign = result.rows[row][at], chance.choice([-1, 1])
    return result.with_cell(row, at, math.nextafter(value + sign * 2.1 * tolerance(row, at), sign * math.inf))
