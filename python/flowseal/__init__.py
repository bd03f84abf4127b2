"""Check another system's GROUP BY result against a tiny secret seal of the rows.

    seal = flowseal.seal("SELECT user, SUM(bytes) AS total FROM t GROUP BY user", rows)
    assert seal.verify(result).ok

Data is a path, or anything with the Arrow C stream interface. `flowseal.spark` does the same on a cluster.
"""

import atexit
import importlib
import types

from ._audit import audit
from ._diff import diff, diff_sql, diff_tables
from ._errors import (
    DamagedError,
    Error,
    FileError,
    IncompatibleError,
    InputError,
    LimitError,
    QueryError,
    SecretKeyError,
    UndecidedError,
    UsageError,
)
from ._key import Key
from ._native import VERSION
from ._native import wait_for_driver as _wait_for_driver
from ._reports import (
    Answer,
    Audit,
    AuditedFeed,
    AuditedPeriod,
    ColumnDifference,
    Count,
    Derived,
    Estimate,
    Repair,
    RowDifference,
    TableDiff,
    TableReport,
    TimeRange,
    Verdict,
    WrongGroup,
)
from ._seal import Seal, seal
from ._sketch import Sketch, sketch

atexit.register(_wait_for_driver)

__version__ = VERSION
__all__ = [
    "Answer",
    "Audit",
    "AuditedFeed",
    "AuditedPeriod",
    "Count",
    "DamagedError",
    "Derived",
    "Error",
    "Estimate",
    "FileError",
    "IncompatibleError",
    "InputError",
    "Key",
    "LimitError",
    "QueryError",
    "Repair",
    "RowDifference",
    "Seal",
    "SecretKeyError",
    "Sketch",
    "ColumnDifference",
    "TableDiff",
    "TableReport",
    "TimeRange",
    "UndecidedError",
    "UsageError",
    "Verdict",
    "WrongGroup",
    "audit",
    "diff",
    "diff_sql",
    "diff_tables",
    "seal",
    "sketch",
]


def __getattr__(name: str) -> types.ModuleType:
    """`flowseal.spark` needs pyspark, so it is imported only when it is used."""
    if name == "spark":
        return importlib.import_module(".spark", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
