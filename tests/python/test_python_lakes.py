"""The wheel reads lakes. `tests/run` installs the package without them, and `pip install ./python` with them."""

import tomllib

import deltalake
import pyarrow as pa
import pytest
from conftest import ROOT

import flowseal as fs


def test_the_wheel_is_built_with_lakes():
    features = tomllib.loads((ROOT / "python/Cargo.toml").read_text())["features"]
    assert "lakes" in features["default"] and features["lakes"] == ["flowseal/lakes"]
    assert "no-default-features" not in tomllib.loads((ROOT / "python/pyproject.toml").read_text())["tool"]["maturin"]


def test_a_delta_table_is_read_by_its_log(flowseal):
    rows = pa.table({"id": [1, 2, 3], "city": ["Oslo", "Oslo", "Lima"]})
    deltalake.write_deltalake("sales", rows, partition_by=["city"])
    deltalake.DeltaTable("sales").delete("id = 2")
    try:
        found = fs.diff("sales", rows, id="id")
    except fs.InputError as error:
        assert "--features lakes" in str(error)
        pytest.skip("this package was built without lakes")
    assert [row.change for row in found.differences] == ["extra"]
    assert fs.diff("sales?version=0", rows).same
    assert fs.seal("SELECT SUM(id) AS total FROM t", "sales").verify(pa.table({"total": [4]})).ok
