"""The habits of pandas, Polars, DuckDB and pyarrow."""

import json

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import flowseal as fs

pytestmark = pytest.mark.usefixtures("flowseal")

QUERY = "SELECT k, SUM(v) AS s FROM t GROUP BY k"
ROWS = {"k": [1, 2, 3, 1, 2], "v": [5, 6, 7, 8, 9]}


def test_a_named_index_is_a_column_though_it_is_a_range():
    t = pd.DataFrame(ROWS)
    totals = t.groupby("k")["v"].sum()
    ranged = totals.set_axis(pd.RangeIndex(1, 4, name="k"))
    seal = fs.seal(QUERY, t)
    assert seal.verify(totals).ok and seal.verify(ranged.to_frame()).ok
    assert not seal.verify(ranged.set_axis(ranged.index + 1)).ok
    assert fs.seal("SELECT k, COUNT(*) FROM t GROUP BY k", t).verify(t.k.value_counts()).ok
    assert not fs.diff(ranged, ranged.set_axis(ranged.index + 10)).same
    assert fs.seal("SELECT * FROM t", ranged.to_frame()).verify(ranged).ok
    assert seal.verify(totals.reset_index().set_axis(["a", "b"], axis=1).rename_axis("row")).ok
    assert fs.diff(t, t.assign(v=0), ignore=t.columns[1:]).same


def test_a_file_with_its_index_in_the_metadata_gets_a_note(flowseal):
    pd.DataFrame({"v": [5, 6]}, pd.RangeIndex(1, 3, name="id")).to_parquet("t.parquet")
    assert 'index "id"' in json.loads(flowseal("diff", "t.parquet", "t.parquet", "--format=json").stdout)["notes"][0]


def test_polars_own_types_and_lazy_sources_are_read():
    t = pl.DataFrame({**ROWS, "unused": None}).cast({"v": pl.Int128})
    totals = t.lazy().group_by("k").agg(s=pl.col("v").sum())
    dataset = pyarrow.dataset.dataset(pa.table(ROWS))
    for source in [t, t.lazy(), dataset, dataset.scanner()]:
        assert fs.seal(QUERY, source).verify(totals).ok


def test_polars_can_run_the_witness_of_a_float_sum():
    t = pl.DataFrame({"k": "a", "v": [1.5, 2.25]})
    seal, ask = fs.seal(QUERY, t), pl.SQLContext(t=t).execute
    assert seal.verify(ask(QUERY), witness=ask(seal.queries[0])).ok


def test_several_relations_of_one_connection_go_into_one_call():
    connection = duckdb.connect()
    connection.sql("CREATE TABLE t AS SELECT range % 7 AS k, range AS v FROM range(5000)")
    top, halves = QUERY + " ORDER BY s LIMIT 2", [connection.sql(f"FROM t WHERE v % 2 = {own}") for own in (0, 1)]
    seal = fs.seal(top, halves)
    assert seal.rows == 5000 and seal.verify(connection.sql(top), witness=connection.sql(seal.queries[0])).ok
    assert fs.diff(connection.sql("FROM t"), connection.sql("FROM t WHERE v <> 9")).count.estimate == 1


def test_an_enum_that_is_put_in_order_is_refused():
    levels = pd.DataFrame({"level": pd.Categorical(["low", "high"], ["low", "high"], ordered=True)})
    enum = duckdb.sql("SELECT 'low'::ENUM('low', 'high') AS level").to_arrow_table()
    for rows in [levels, enum]:
        for sql in ["SELECT MAX(level) FROM t", "SELECT COUNT(*) FROM t WHERE level >= 'low'"]:
            with pytest.raises(fs.Error, match="rank it with CASE"):
                fs.seal(sql, rows, dialect="duckdb")
        fs.seal("SELECT level, COUNT(*) FROM t WHERE level <> 'low' GROUP BY level", rows, dialect="duckdb")


def test_text_that_became_numbers_differs_where_it_lost_zeros():
    numbers = pa.table({"zip": [501, 1002]})
    assert fs.diff(pa.table({"zip": ["501", "1002"]}), numbers).same
    assert fs.diff(pa.table({"zip": ["00501", "1002"]}), numbers).count.estimate == 2


def test_float_bits_make_whole_floats_floats():
    whole, halves = (fs.seal(QUERY, pa.table({"k": [1], "v": [v]}), float_bits=30) for v in (3.0, 1.5))
    t = pa.table({"k": [1, 1], "v": [3.0, 1.5]})  # noqa: F841
    assert whole.merge(halves).verify(duckdb.sql(QUERY).to_arrow_table(), witness=duckdb.sql(whole.queries[0])).ok


def test_mistakes_are_not_silent():
    reader, seal = pa.table(ROWS).to_reader(), fs.seal(QUERY, pa.table(ROWS))
    assert fs.seal(QUERY, reader).notes == [] and "only once" in fs.seal(QUERY, reader).notes[0]
    assert "counts twice" in seal.merge(fs.seal(QUERY, pa.table(ROWS))).notes[0]
    with pytest.raises(fs.UsageError, match="the last is 0"):
        seal.verify(pa.table(ROWS), query=1)
    with pytest.raises(fs.Error, match="nope"):
        fs.seal("SELECT * FROM t", pa.table(ROWS), id=["nope", "v"], repair=3)
    with pytest.raises(TypeError, match="same"):
        bool(fs.diff(pa.table(ROWS), pa.table(ROWS)))


def test_a_key_is_counted_however_python_holds_it():
    sketch = fs.sketch("k", pa.table({"k": [b"ab"] * 5 + [None] * 3}))
    counts = [sketch.count(key).rows[0].estimate for key in [b"ab", "ab", None, float("nan"), pd.NA, pd.NaT]]
    assert counts == [5, 5, 3, 3, 3, 3]
