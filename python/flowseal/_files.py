"""Reading a DataFrame's own Parquet files on the executors, so that no row goes through the JVM.

This must give just the rows and the types that Spark would. So the driver asks Spark's planner for the splits, and
each task holds its files against the DataFrame's schema. At any doubt the answer is None, and Spark reads the rows.
"""

import datetime
import os
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from . import _cluster, _errors, _native

_PARQUET = "org.apache.spark.sql.execution.datasources.parquet.ParquetFileFormat"
_TYPES: tuple[str, ...] = (
    "boolean",
    "tinyint",
    "smallint",
    "int",
    "bigint",
    "float",
    "double",
    "decimal",
    "string",
    "binary",
    "date",
)
_TYPES += ("timestamp", "timestamp_ntz")
#: Other metadata of a column can change how Spark reads it: a field's id, or a default value.
_HARMLESS_METADATA = {"comment", "__CHAR_VARCHAR_TYPE_STRING"}
_LEGACY_CALENDAR = (b"org.apache.spark.legacyDateTime", b"org.apache.spark.legacyINT96")
#: The driver adds up the results of so many tasks itself.
_MOST_AT_THE_DRIVER = 64


class _UnfitError(Exception):
    """Only Spark knows what these rows are."""


class Split(NamedTuple):
    path: str
    start: int
    end: int
    #: The file's size when Spark listed it.
    size: int
    #: The partition columns, each with its value as text.
    constants: list[tuple[str, str | None]]


class Demand(NamedTuple):
    """What Spark asks of every file."""

    columns: list[str]
    #: Whether it takes the days and instants of other writers as they are.
    keeps_times: bool


class Scan(NamedTuple):
    tasks: list[list[Split]]
    demand: Demand


def _require(condition: bool) -> None:
    if not condition:
        raise _UnfitError


def _class_of(node: Any) -> str:
    return str(node.getClass().getSimpleName())


def _items(sequence: Any) -> list[Any]:
    """The items of a Scala sequence."""
    return [sequence.apply(at) for at in range(sequence.size())]


def _scan_node(frame: DataFrame) -> Any:
    """The plan's scan, if all that the plan does besides is choose columns. A filter on partitions is in the scan."""
    node = frame._jdf.queryExecution().sparkPlan()
    if _class_of(node) == "ProjectExec":
        _require(all(_class_of(column) == "AttributeReference" for column in _items(node.projectList())))
        node = node.child()
    _require(_class_of(node) == "FileSourceScanExec")
    _require(node.dataFilters().isEmpty() and node.relation().fileFormat().getClass().getName() == _PARQUET)
    return node


def _constant(values: Any, position: int, kind: Any) -> str | None:
    """A partition's value, as Spark has read it from the name of the folder."""
    if values.isNullAt(position):
        return None
    name = kind.simpleString()
    if name == "date":
        return (datetime.date(1970, 1, 1) + datetime.timedelta(days=values.getInt(position))).isoformat()
    if name == "string":
        text = str(values.getUTF8String(position).toString())
        # A folder's value is read as a quoted field is, and in a column of addresses that would make these NULL.
        _require(text.strip() not in ("", "NULL", "null", "\\N"))
        return text
    _require(name in ("tinyint", "smallint", "int", "bigint"))
    return str(values.get(position, kind))


def _split(file: Any, partitions: list[tuple[str, int, Any]]) -> Split:
    url = urlsplit(file.urlEncodedPath())
    _require(url.scheme == "file" and not url.netloc)
    constants = [(name, _constant(file.partitionValues(), at, kind)) for name, at, kind in partitions]
    start = file.start()
    return Split(unquote(url.path), start, start + file.length(), file.fileSize(), constants)


def _keeps_times(frame: DataFrame, relation: Any) -> bool:
    setting = frame.sparkSession.conf.get
    modes = [setting(f"spark.sql.parquet.{kind}RebaseModeInRead") for kind in ("datetime", "int96")]
    has_own_mode = "rebasemode" in relation.options().keySet().mkString(" ").lower()
    return modes == ["CORRECTED", "CORRECTED"] and not has_own_mode


def _plan(frame: DataFrame) -> Scan:
    for field in frame.schema:
        _require(field.dataType.simpleString().split("(")[0] in _TYPES and field.metadata.keys() <= _HARMLESS_METADATA)
    node = _scan_node(frame)
    relation = node.relation()
    partition_fields = relation.partitionSchema().fields()
    partitions = [(field.name(), at, field.dataType()) for at, field in enumerate(partition_fields)]
    partitions = [partition for partition in partitions if partition[0] in frame.columns]
    stored = list(node.requiredSchema().fieldNames())
    _require(sorted(frame.columns) == sorted(stored + [name for name, _, _ in partitions]))
    tasks = [[_split(file, partitions) for file in task.files()] for task in node.inputRDD().partitions()]
    return Scan([task for task in tasks if task], Demand(stored, _keeps_times(frame, relation)))


def scan_of(frame: DataFrame, columns: list[str]) -> Scan | None:
    """The splits that Spark would read, if these columns come straight from local or mounted Parquet files."""
    if _cluster.is_connected(frame):
        return None
    # A client of Spark Connect need not have this package.
    from py4j.protocol import Py4JError  # type: ignore[import-untyped]

    try:
        scan = _plan(frame.select([_cluster.column(name) for name in columns]))
        return scan if scan.tasks else None
    except (_UnfitError, Py4JError, PySparkException, OverflowError):
        # The planner's classes are not part of Spark's public interface, and another version may lack a method.
        return None


def _is_same_type(stored: pa.DataType, expected: pa.DataType) -> bool:
    if pa.types.is_dictionary(stored):
        stored = stored.value_type
    if pa.types.is_decimal(stored) and pa.types.is_decimal(expected):
        return bool((stored.precision, stored.scale) == (expected.precision, expected.scale))
    if pa.types.is_timestamp(stored) and pa.types.is_timestamp(expected):
        return stored.unit in ("ms", "us") and (stored.tz is None) == (expected.tz is None)
    texts = (pa.string(), pa.large_string(), pa.string_view())
    return bool(stored == expected) or (stored in texts and expected in texts)


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _require_fit(split: Split, demand: Demand, schema: pa.Schema) -> None:
    """Each column must be in the file under its very name and type, with days and instants in today's calendar."""
    _require(os.path.getsize(split.path) == split.size)
    footer = pq.read_metadata(split.path)
    own = footer.schema.to_arrow_schema()
    notes = footer.metadata or {}
    version = notes.get(b"org.apache.spark.version")
    has_new_calendar = demand.keeps_times
    if version is not None:
        has_new_calendar = version >= b"3.1" and not any(mark in notes for mark in _LEGACY_CALENDAR)
    # Spark drops the nanoseconds of an INT96, and its own files have none.
    int96 = {column.path for column in footer.schema if column.physical_type == "INT96" and version is not None}

    names = [_letters(name) for name in own.names]
    _require(not any(_letters(name) in names for name, _ in split.constants))
    for name in demand.columns:
        _require(name in own.names and names.count(_letters(name)) == 1)
        expected = schema.field(name).type
        stored = pa.timestamp("us", "UTC") if name in int96 else own.field(name).type
        _require(_is_same_type(stored, expected))
        _require(has_new_calendar or not pa.types.is_temporal(expected))


def summarise(
    frame: DataFrame,
    scan: Scan,
    no_rows: pa.Table,
    sample: pa.Table,
    make: Callable[[list[_native.Data]], bytes],
    add: Callable[[list[bytes]], bytes],
    branches: int,
) -> list[bytes] | None:
    """What the tasks make of their splits, or sums of that. An error is left for Spark's own reading to report."""
    # Every task is sent `run`, which must therefore not hold the splits of all.
    demand = scan.demand

    def run(task: tuple[int, list[Split]]) -> tuple[int, bytes | None]:
        number, splits = task
        try:
            for split in splits:
                _require_fit(split, demand, no_rows.schema)
            return number % branches, make([_native.Data.splits(splits, no_rows, sample)])
        except (_UnfitError, _errors.Error, OSError, pa.ArrowException):
            return number % branches, None

    def add_two(first: bytes | None, second: bytes | None) -> bytes | None:
        try:
            return None if first is None or second is None else add([first, second])
        except _errors.Error:
            return None

    results = frame.sparkSession.sparkContext.parallelize(list(enumerate(scan.tasks)), len(scan.tasks)).map(run)
    if len(scan.tasks) > _MOST_AT_THE_DRIVER:
        results = results.reduceByKey(add_two, branches, lambda branch: branch)
    parts = results.values().collect()
    return None if None in parts else [part for part in parts if part is not None]
