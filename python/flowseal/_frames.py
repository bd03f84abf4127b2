"""Other libraries' tables, as Arrow streams with the columns that their users see.

None of those libraries is imported: it is there already if one of its objects is.
"""

import sys
from typing import Any


def library_of(source: object) -> str:
    modules = (kind.__module__.lstrip("_").split(".")[0] for kind in type(source).__mro__)
    return next((name for name in modules if name in ("duckdb", "pandas", "polars", "pyarrow")), "")


def _from_pandas(frame: Any) -> Any:
    """Named levels of the index become columns, and row numbers go.

    Left to itself, pandas exports neither if they happen to be a range, and both otherwise.
    """
    pandas = sys.modules["pandas"]
    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("value" if frame.name is None or frame.name in frame.index.names else frame.name)
    if not isinstance(frame, pandas.DataFrame):
        return frame
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    has_no_data = pandas.api.types.is_integer_dtype(frame.index) or all(frame.index.names)
    return frame.reset_index(drop=True) if has_no_data else frame


def _from_polars(frame: Any) -> Any:
    """Polars exports two of its types in ways that are not Arrow's."""
    polars = sys.modules["polars"]
    if not isinstance(frame, polars.DataFrame | polars.LazyFrame):
        return frame
    standard = {"Null": polars.String, "Int128": polars.Decimal(38, 0)}
    casts = {name: standard[str(kind)] for name, kind in frame.collect_schema().items() if str(kind) in standard}
    frame = frame.cast(casts) if casts else frame
    return frame.collect_batches() if hasattr(frame, "collect_batches") else frame


def as_stream(source: Any) -> Any:
    library = library_of(source)
    if library == "pyarrow" and not hasattr(source, "__arrow_c_stream__"):
        scanner = source.scanner() if hasattr(source, "scanner") else source
        return scanner.to_reader() if hasattr(scanner, "to_reader") else source
    return _from_pandas(source) if library == "pandas" else _from_polars(source) if library == "polars" else source
