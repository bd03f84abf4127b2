"""Times sealing from Python beside pyarrow's group_by, or on Spark beside its GROUP BY. Prints seconds.

Usage: python_peer.py arrow|spark FILE KERNEL
"""

import os
import statistics
import sys
import time
from collections.abc import Callable
from typing import TypeVar, cast

import pyarrow as pa
from pyspark.sql import SparkSession

import flowseal
import flowseal.spark
from flowseal._arguments import Kernel

QUERY = "SELECT k, SUM(w) AS w_sum FROM t GROUP BY k"
T = TypeVar("T")


def timed(runs: int, work: Callable[[], T]) -> T:
    """The first run warms up."""
    answer, times = work(), []
    for _ in range(runs):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    print(statistics.median(times))
    return answer


def arrow(path: str, kernel: Kernel) -> None:
    table = pa.ipc.open_file(pa.OSFile(path)).read_all()
    pa.set_cpu_count(2)
    seal = timed(15, lambda: flowseal.seal(QUERY, table, threads=2, kernel=kernel))
    result = timed(3, lambda: table.group_by("k").aggregate([("w", "sum")]))
    assert seal.verify(result).exact


def spark(path: str, kernel: Kernel) -> None:
    os.environ.update(SPARK_SCALA_VERSION="2.13", SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    builder = SparkSession.builder.master("local-cluster[2,1,3072]").config("spark.executor.memory", "3g")
    builder = builder.config("spark.driver.host", "127.0.0.1").config("spark.ui.enabled", False)
    session = builder.config("spark.sql.shuffle.partitions", 4).getOrCreate()
    session.read.parquet(path).createTempView("t")
    seal = timed(3, lambda: flowseal.spark.seal(QUERY, session.table("t"), kernel=kernel))
    timed(3, lambda: session.sql(QUERY).write.format("noop").mode("overwrite").save())
    assert flowseal.spark.verify(seal, session.sql(QUERY)).exact
    session.stop()


if __name__ == "__main__":
    {"arrow": arrow, "spark": spark}[sys.argv[1]](sys.argv[2], cast(Kernel, sys.argv[3]))
