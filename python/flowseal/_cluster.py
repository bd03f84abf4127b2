"""Getting the key and the rows to Spark's executors, and small results back."""

import itertools
import re
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from . import _errors, _native
from ._key import Key

#: As many as one machine types its text columns by.
_SAMPLE_ROWS = 8192
#: A message's receiver, and its bytes.
Message = tuple[int, bytes]
_FAILED = -1


def is_connected(frame: DataFrame) -> bool:
    """Whether it belongs to a session of Spark Connect."""
    return type(frame).__module__.startswith("pyspark.sql.connect")


def _key_in_artifact(name: str) -> Key:
    from pyspark import SparkFiles

    # Spark chooses the file's permissions, and `Key.load` would refuse those.
    return Key.from_bytes(Path(SparkFiles.get(name)).read_bytes())


@contextmanager
def shared_key(frame: DataFrame, key: _native.Key, executor_key: str | None) -> Iterator[Callable[[], Key]]:
    """Gives a function that yields the key on an executor. A broadcast keeps it out of the plan."""
    if executor_key is not None:
        yield lambda: Key.load(executor_key)
        return
    if is_connected(frame):
        # Spark Connect has no broadcasts. An artifact stays out of the plan too, and goes when the session ends.
        name = f"flowseal-{uuid.uuid4().hex}"
        with tempfile.TemporaryDirectory() as folder:
            artifact = Path(folder, name)
            artifact.write_bytes(key.secret())
            frame.sparkSession.addArtifacts(str(artifact), file=True)
        yield lambda: _key_in_artifact(name)
        return
    secret = frame.sparkSession.sparkContext.broadcast(key.secret())
    try:
        yield lambda: Key.from_bytes(secret.value)
    finally:
        secret.destroy()


def column(name: str) -> Any:
    return sql.col("`" + name.replace("`", "``") + "`")


def narrowed(frame: DataFrame, texts: Iterable[object]) -> DataFrame:
    """Only the columns whose names occur in the texts, since the rest would cross into Python for nothing."""

    def letters(text: object) -> str:
        return "".join(filter(str.isalnum, str(text).lower()))

    whole = " ".join(map(str, texts))
    if re.search(r"(select|distinct|[,.])\s*\*", whole, re.IGNORECASE):
        return frame
    mentioned = letters(whole)
    return frame.select([column(name) for name in frame.columns if letters(name) in mentioned] or [sql.lit(1)])


def no_rows(frame: DataFrame) -> pa.Table:
    return frame.limit(0).toArrow()


def first_rows(frame: DataFrame) -> pa.Table:
    """They tell whether text holds addresses, and how large numbers are. All partitions must agree on both."""
    told = ("string", "binary", "varchar", "char", "float", "double", "bigint", "decimal", "int")
    names = [name for name, kind in frame.dtypes if kind.startswith(told)]
    if not names:
        return no_rows(frame)
    return frame.select([column(name) for name in names]).limit(_SAMPLE_ROWS).toArrow().combine_chunks()


def as_data(batches: Iterator[pa.RecordBatch], sample: pa.Table | None = None) -> list[_native.Data]:
    """A partition as one stream, or none if it is empty."""
    first = next(batches, None)
    if first is None:
        return []
    task = TaskContext.get()
    reader = pa.RecordBatchReader.from_batches(first.schema, itertools.chain([first], batches))
    return [_native.Data.stream(reader, f"partition {task.partitionId() if task else 0}", sample)]


def send(frame: DataFrame, work: Callable[[Iterator[pa.RecordBatch]], Iterable[Message]]) -> DataFrame:
    """Runs `work` on each partition.

    Messages are a task's output, and Spark keeps the output of one attempt only. So a retried or speculative
    task counts once. An error in the data is a message too: it keeps its type, and is not retried.
    """

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        def batch(receiver: int, payload: bytes) -> pa.RecordBatch:
            return pa.record_batch({"receiver": pa.array([receiver], pa.int32()), "payload": [payload]})

        broken: list[Exception] = []

        def watched() -> Iterator[pa.RecordBatch]:
            try:
                yield from batches
            except Exception as failure:
                broken.append(failure)
                raise

        try:
            yield from itertools.starmap(batch, work(watched()))
        except _errors.Error as error:
            # A failure of Spark's own stream is Spark's to retry.
            if broken:
                raise broken[0] from None
            yield batch(_FAILED, f"{type(error).__name__} {error}".encode())

    return frame.mapInArrow(run, "receiver int, payload binary")


def _inboxes(rows: Iterable[tuple[int, bytes]]) -> dict[int, list[bytes]]:
    inboxes: dict[int, list[bytes]] = {}
    for receiver, payload in rows:
        inboxes.setdefault(receiver, []).append(bytes(payload))
    if _FAILED in inboxes:
        name, _, message = inboxes[_FAILED][0].decode().partition(" ")
        raise getattr(_errors, name)(message)
    return inboxes


def gather(messages: DataFrame, receivers: int, reduce: Callable[[dict[int, list[bytes]]], bytes]) -> list[bytes]:
    """The middle of the tree: each of so many tasks reduces its receivers' messages to one, for the driver."""

    def receive(batches: Iterator[pa.RecordBatch]) -> list[Message]:
        inboxes = _inboxes(row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True))
        return [(0, reduce(inboxes))] if inboxes else []

    reduced = send(messages.repartition(receivers, "receiver"), receive).collect()
    return _inboxes((row.receiver, row.payload) for row in reduced).get(0, [])


def parent(receivers: int) -> int:
    """Depends on the partition alone, so that a recomputed task sends to the same one."""
    task = TaskContext.get()
    return task.partitionId() % receivers if task else 0
