"""Other libraries' tables, as Arrow streams with the columns that their users see.

None of those libraries is imported: it is there already if one of its objects is.
"""

import sys
from typing import Any


def library_of(source: object) -> str:
    modules = (kind.__module__.lstrip("_").split(".")[0] for kind in type(source).__mro__)
    return next((name for name in modules if name in ("duckdb", "pandas", "polars", "pyarrow")), "")


def _from_pandas(frame: Any, wanted: str | None) -> Any:
    pandas = sys.modules["pandas"]
    if isinstance(frame, pandas.Series) and not str(frame.dtype).startswith("struct"):
        frame = frame.to_frame("value" if frame.name is None or frame.name in frame.index.names else frame.name)
        return frame.reset_index(drop=not any(frame.index.names))
    # pandas exports any other index, but takes a range for row numbers even if it has a name.
    index = getattr(frame, "index", None)
    is_lost = isinstance(index, pandas.RangeIndex) and index.name not in (None, *getattr(frame, "columns", ()))
    if index is not None and is_lost and (wanted is None or str(index.name).lower() in wanted.lower()):
        return frame.set_axis(pandas.Index(index.to_numpy(), name=index.name))
    return frame


def _from_polars(frame: Any) -> Any:
    """Polars exports two of its types in ways that are not Arrow's."""
    polars = sys.modules["polars"]
    if not isinstance(frame, polars.DataFrame | polars.LazyFrame):
        return frame
    standard = {"Null": polars.String, "Int128": polars.Decimal(38, 0)}
    casts = {name: standard[str(kind)] for name, kind in frame.collect_schema().items() if str(kind) in standard}
    frame = frame.cast(casts) if casts else frame
    return frame.collect_batches() if hasattr(frame, "collect_batches") else frame


def as_stream(source: Any, wanted: str | None) -> Any:
    """`wanted` has the names of all columns that may matter; None stands for any."""
    library = library_of(source)
    if library == "pyarrow" and not hasattr(source, "__arrow_c_stream__"):
        scanner = source.scanner() if hasattr(source, "scanner") else source
        return scanner.to_reader() if hasattr(scanner, "to_reader") else source
    if library == "pandas":
        return _from_pandas(source, wanted)
    return _from_polars(source) if library == "polars" else source
