"""Seals each micro-batch of a Structured Streaming query, and survives a restart without counting one twice.

After a failure Spark runs the unfinished micro-batch again, with the same number and the same rows. Its seal
then replaces the earlier one, since the file is named by that number.

Usage: seal_a_spark_stream.py INPUT_FOLDER STATE_FOLDER
"""

import sys
from collections.abc import Callable
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession

import flowseal
import flowseal.spark

QUERY = "SELECT customer, COUNT(*) AS orders, SUM(cents) AS cents FROM orders GROUP BY customer"


def run(spark: SparkSession, source: Path, state: Path, deliver: Callable[[DataFrame], object]) -> None:
    """Takes all the input there is. `deliver` hands a micro-batch to the system that is to be checked."""
    (state / "seals").mkdir(parents=True, exist_ok=True)

    def seal_batch(batch: DataFrame, number: int) -> None:
        flowseal.spark.seal(QUERY, batch).save(state / "seals" / f"{number}.seal")
        deliver(batch)

    orders = spark.readStream.schema("customer bigint, cents bigint").option("maxFilesPerTrigger", 1).json(str(source))
    writer = orders.writeStream.foreachBatch(seal_batch).option("checkpointLocation", str(state / "checkpoint"))
    writer.trigger(availableNow=True).start().awaitTermination()


def total(state: Path) -> flowseal.Seal:
    first, *others = map(flowseal.Seal.load, (state / "seals").glob("*.seal"))
    return first.merge(*others)


if __name__ == "__main__":
    source, state = map(Path, sys.argv[1:])
    run(SparkSession.builder.getOrCreate(), source, state, DataFrame.show)
    total(state).save(state / "total.seal")
