"""Has Spark write Delta tables into the current folder.

It is a program of its own, since a process can give Java its jars only once.
"""

import sys
from pathlib import Path

from pyspark.sql import SparkSession

HERE = Path.cwd()
jars = Path(sys.argv[1]).glob("delta-*.jar")
settings = {
    "spark.driver.extraClassPath": ":".join(map(str, jars)),
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.databricks.delta.snapshotPartitions": "1",
    # Many row groups, so that a deleted row's position must be counted through them.
    "spark.hadoop.parquet.block.size": "20000",
}
spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
ROWS = """SELECT /*+ COALESCE(1) */ int(id) AS id, concat('note ', id) AS note, int(id % 2) AS half,
    timestamp_seconds(253402300799 - id) AS at, named_struct('x', id, 'y', array(timestamp'9999-12-31')) AS place
    FROM range(20000)"""

table = f"delta.`{HERE}/by_name`"
features = "delta.columnMapping.mode = 'name', delta.enableDeletionVectors = true, delta.enableTypeWidening = true"
spark.sql(f"CREATE TABLE {table} USING delta PARTITIONED BY (half) TBLPROPERTIES ({features}) AS {ROWS}")
spark.sql(f"DELETE FROM {table} WHERE id % 7 = 0 AND id < 9000 OR id BETWEEN 12000 AND 17000 OR id = 19999")
spark.sql(f"ALTER TABLE {table} RENAME COLUMN half TO side")
spark.sql(f"ALTER TABLE {table} RENAME COLUMN place.x TO east")
spark.sql(f"ALTER TABLE {table} ALTER COLUMN id TYPE bigint")

table = f"delta.`{HERE}/by_id`"
spark.sql(f"CREATE TABLE {table} USING delta TBLPROPERTIES (delta.columnMapping.mode = 'id') AS {ROWS}")
