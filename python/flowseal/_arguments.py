"""Python's arguments as the native module takes them."""

import datetime as dt
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

from . import _native
from ._frames import as_stream, library_of


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    def collect_schema(self) -> Any: ...


class Dataset(Protocol):
    def count_rows(self) -> int: ...


Lazy: TypeAlias = LazyFrame | Dataset
Path: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Path | ArrowStream | Lazy
Duration: TypeAlias = str | dt.timedelta
Instant: TypeAlias = str | dt.date
Options: TypeAlias = list[tuple[str, str]]
Kernel: TypeAlias = Literal["auto", "scalar", "avx2", "avx512"]


class Reading(TypedDict, total=False):
    """How files are read, as on the command line."""

    encoding: str
    tsv: Literal["quoted", "escaped"]
    columns: str | Sequence[str]
    null: str
    trim: bool
    lower_uuids: bool
    decimal: Literal["point", "comma"]
    dates: Literal["day-first", "month-first"]
    repeated_header: Literal["skip", "keep"]
    server_query: str
    timeout: Duration
    flows: bool


def is_in_memory(source: object) -> bool:
    return library_of(source) in ("pyarrow", "polars") and type(source).__name__ in ("Table", "DataFrame")


def data(source: object, name: str, wanted: str | None = None) -> _native.Data:
    if isinstance(source, _native.Data):
        return source
    if isinstance(source, str | os.PathLike):
        return _native.Data.path(source)
    if hasattr(stream := as_stream(source, wanted), "__arrow_c_stream__"):
        return _native.Data.table(stream, name) if is_in_memory(stream) else _native.Data.stream(stream, name, None)
    remedy = (
        "use flowseal.spark" if hasattr(source, "mapInArrow") else "give a path, or a table with __arrow_c_stream__"
    )
    raise TypeError(f"cannot read {name}, a {type(source).__name__}; {remedy}")


def several(sources: Sequence[tuple[object, str]], wanted: str | None = None) -> list[_native.Data]:
    """A DuckDB connection has one open result at a time, so all its relations but the last are read at once."""
    held = [at for at, (source, _) in enumerate(sources) if library_of(source) == "duckdb"][:-1]
    return [_native.Data.held(*own) if at in held else data(*own, wanted) for at, own in enumerate(sources)]


def parts(sources: Data | Sequence[Data]) -> list[tuple[object, str]]:
    if isinstance(sources, list | tuple):
        return [(source, f"table {number}") for number, source in enumerate(sources, 1)]
    return [(sources, "the table")]


def key_text(value: object) -> str | None:
    """None for what any library takes for NULL."""
    is_nan = isinstance(value, float) and math.isnan(value)
    return None if value is None or is_nan or type(value).__name__ in ("NAType", "NaTType") else text(value)


def text(value: object) -> str:
    """As the command line would have it. A `datetime` without a zone is in UTC."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, dt.timedelta):
        return f"{value // dt.timedelta(microseconds=1)}us"
    return value.isoformat() if isinstance(value, dt.date | dt.time) else str(value)


def keywords(arguments: Mapping[str, Any], *others: str) -> Options:
    """A function's `locals()`, but for `others`, as options."""
    given = {name: value for name, value in arguments.items() if name not in (*others, "reading")}
    return options(given | arguments.get("reading", {}))


def options(given: Mapping[str, object]) -> Options:
    """None leaves an option out. A list gives it several times, or else its columns between commas."""
    of_columns = ("columns", "id", "ignore", "as_text", "as_numbers", "as_json", "primary_key", "unique")
    lists = {name: own for name in of_columns if isinstance(own := given.get(name), Iterable)}
    given = {**given, **{name: own if isinstance(own, str) else ",".join(own) or None for name, own in lists.items()}}
    return [
        (name.rstrip("_").replace("_", "-"), text(value))
        for name, values in given.items()
        for value in (values if isinstance(values, list | tuple) else [values])
        if value is not None
    ]
