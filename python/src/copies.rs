//! Comparing two copies.

use flowseal::Comparer;
use flowseal::report::{Report, ToReport};
use pyo3::prelude::*;

use crate::convert::{Given, make, options, raised, report};
use crate::data::{Data, read};

#[pyfunction]
pub fn compare<'py>(
    python: Python<'py>,
    first: Py<Data>,
    second: Py<Data>,
    given: Given,
) -> PyResult<Bound<'py, PyAny>> {
    let options = options::<Comparer>(given)?;
    let diff = read(python, &[first, second], &options, |mut inputs| {
        options.apply(Comparer::new())?.compare(inputs.remove(0), inputs.remove(0))
    })?;
    make(python, "diff_of", (report(python, &diff.report())?,))
}

#[pyfunction]
pub fn compare_tables<'py>(
    python: Python<'py>,
    first: Py<Data>,
    second: Py<Data>,
    given: Given,
    patterns: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let options = options::<Comparer>(given)?;
    let tables = read(python, &[first, second], &options, |mut inputs| {
        options.apply(Comparer::new())?.compare_tables(inputs.remove(0), inputs.remove(0), patterns, |_| {})
    })?;
    make(python, "tables_of", (report(python, &Report::array(tables.iter().map(ToReport::report)))?,))
}

#[pyfunction]
pub fn mend_copy<'py>(
    python: Python<'py>,
    first: Py<Data>,
    second: Py<Data>,
    given: Given,
    table: &str,
    dialect: Option<&str>,
) -> PyResult<(String, Bound<'py, PyAny>)> {
    let options = options::<Comparer>(given)?;
    let dialect = dialect.map(str::parse).transpose().map_err(raised)?;
    let mut statements = Vec::new();
    let diff = read(python, &[first, second], &options, |mut inputs| {
        let output = flowseal::Output::writer(&mut statements);
        options.apply(Comparer::new())?.mend_sql(inputs.remove(0), inputs.remove(0), table, dialect, output)
    })?;
    let diff = make(python, "diff_of", (report(python, &diff.report())?,))?;
    Ok((String::from_utf8_lossy(&statements).into(), diff))
}
