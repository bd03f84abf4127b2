"""Two copies of a table."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from . import _native
from ._arguments import Data, Kernel, Reading, options, several, text
from ._reports import TableDiff, TableReport

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Comparing(Reading, total=False):
    """The options of a comparison. `rename` and `within` go by the first copy's names."""

    id: str | Sequence[str]
    ignore: str | Sequence[str]
    as_text: str | Sequence[str]
    as_numbers: str | Sequence[str]
    as_json: str | Sequence[str]
    rename: Mapping[str, str]
    where: str | None
    within: Mapping[str, float | str | dt.timedelta]
    first_query: str | None
    second_query: str | None
    lag: str | dt.timedelta | None
    read_rows: bool
    most: int | None
    changes: str | None
    primary_key: str | Sequence[str] | None
    kernel: Kernel | None
    threads: int | None


def _arguments(
    first: Data, second: Data, comparing: Comparing
) -> tuple[_native.Data, _native.Data, list[tuple[str, str]]]:
    given = cast("dict[str, Any]", dict(comparing))
    for option in ("rename", "within"):
        pairs = given.get(option) or {}
        given[option] = [f"{column}={text(value)}" for column, value in pairs.items()]
    ours, theirs = several([(first, "the first table"), (second, "the second table")])
    return ours, theirs, options(given)


def diff(first: Data, second: Data, **comparing: "Unpack[Comparing]") -> TableDiff:
    """Lists the rows that differ, with no key or seal. `id` names the columns that tell which row is which."""
    found: TableDiff = _native.compare(*_arguments(first, second, comparing))
    return found


def diff_tables(
    first: str | os.PathLike[str], second: str | os.PathLike[str], tables: str = "*", **comparing: "Unpack[Comparing]"
) -> list[TableReport]:
    """Compares the tables of two servers or folders whose names fit a pattern, and goes on past any that fails."""
    found: list[TableReport] = _native.compare_tables(*_arguments(first, second, comparing), tables)
    return found


def diff_sql(
    first: Data, second: Data, table: str, *, dialect: str | None = None, **comparing: "Unpack[Comparing]"
) -> tuple[str | None, TableDiff]:
    """Gives the statements that make `table`, which holds the second copy, like the first, and how the two differ.

    There are no statements if the differences are too many to list.
    """
    statements, found = _native.mend_copy(*_arguments(first, second, comparing), table, dialect)
    return statements if found.complete else None, found
