"""Patterns, object stores, and tables with a log."""

import pyarrow as pa
import pyarrow.parquet as pq


def assert_rows(flowseal, source, rows):
    """`source` has these rows of Arrow, and is told from a table that lacks one of them."""
    rows = rows if isinstance(rows, pa.Table) else pa.table(rows)
    pq.write_table(rows, "expected.parquet")
    flowseal("diff", source, "expected.parquet")
    if rows.num_rows:
        pq.write_table(rows.slice(1), "fewer.parquet")
        flowseal("diff", source, "fewer.parquet", status=1)


def refusal(flowseal, source, *options):
    return flowseal("seal", source, "-q", "SELECT SUM(id) FROM t", "-o", "refused", *options, status=2).stderr
