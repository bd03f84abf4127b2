"""Two copies of a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import _native
from ._arguments import Data, Kernel, Reading, options, several
from ._reports import TableDiff

if TYPE_CHECKING:
    from typing_extensions import Unpack


def diff(
    first: Data,
    second: Data,
    *,
    id: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    as_text: str | Sequence[str] = (),
    as_numbers: str | Sequence[str] = (),
    first_query: str | None = None,
    second_query: str | None = None,
    most: int | None = None,
    kernel: Kernel | None = None,
    threads: int | None = None,
    **reading: "Unpack[Reading]",
) -> TableDiff:
    """Lists the rows that differ, with no key or seal. `id` names the columns that tell which row is which."""
    columns = {"id": id, "ignore": ignore, "as_text": as_text, "as_numbers": as_numbers}
    queries = {"first_query": first_query, "second_query": second_query}
    given = options({**columns, **queries, "most": most, "kernel": kernel, "threads": threads, **reading})
    ours, theirs = several([(first, "the first table"), (second, "the second table")])
    found: TableDiff = _native.compare(ours, theirs, given)
    return found
