//! Errors, values and reports as Python objects.

use flowseal::options::{Configurable, Options};
use flowseal::report::{Report, ToReport};
use flowseal::{Answer, Error, Input, Value, Verdict};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

/// Options by their names on the command line.
pub type Given = Vec<(String, String)>;

pub fn options<B: Configurable>(given: Given) -> PyResult<Options> {
    Options::of::<B, Input>(given).map_err(raised)
}

pub fn exception(kind: &str, message: String) -> PyErr {
    Python::attach(|python| {
        let made = python.import("flowseal._errors").and_then(|errors| errors.call_method1("of_kind", (kind, message)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

pub fn raised(error: Error) -> PyErr {
    exception(&format!("{:?}", error.kind()), error.to_string())
}

/// Calls a class or a function of `flowseal._reports`.
pub fn make<'py>(
    python: Python<'py>,
    name: &str,
    arguments: impl pyo3::call::PyCallArgs<'py>,
) -> PyResult<Bound<'py, PyAny>> {
    python.import("flowseal._reports")?.getattr(name)?.call1(arguments)
}

pub fn value<'py>(python: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Null => Ok(python.None().into_bound(python)),
        Value::Integer(number) => number.into_bound_py_any(python),
        Value::Float(number) => f64::from(*number).into_bound_py_any(python),
        Value::Boolean(truth) => truth.into_bound_py_any(python),
        Value::Text(text) => text.into_bound_py_any(python),
        Value::Address(address) => address.into_bound_py_any(python),
        Value::Decimal(..) => make(python, "Decimal", (value.to_string(),)),
        Value::Date(days) => make(python, "date_of", (days, value.to_string())),
        Value::Time(nanos) => make(python, "time_of", (nanos, value.to_string())),
        Value::Timestamp(nanos) => make(python, "instant_of", (nanos, value.to_string())),
        _ => value.to_string().into_bound_py_any(python),
    }
}

/// Turns a report into dictionaries and lists.
pub fn report<'py>(python: Python<'py>, part: &Report) -> PyResult<Bound<'py, PyAny>> {
    match part {
        Report::Value(own) => value(python, own),
        Report::Float(number) => number.into_bound_py_any(python),
        Report::Digits(digits) => make(python, "Decimal", (digits,)),
        Report::List(items) => {
            items.iter().map(|item| report(python, item)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(python)
        }
        Report::Object(members) => {
            let pairs = members.iter().map(|(name, own)| Ok((name, report(python, own)?)));
            pyo3::types::IntoPyDict::into_py_dict(pairs.collect::<PyResult<Vec<_>>>()?, python).map(Bound::into_any)
        }
    }
}

pub fn verdict<'py>(python: Python<'py>, verdict: &Verdict) -> PyResult<Bound<'py, PyAny>> {
    make(python, "verdict_of", (report(python, &verdict.report())?,))
}

pub fn answer<'py>(python: Python<'py>, answer: &Answer) -> PyResult<Bound<'py, PyAny>> {
    make(python, "answer_of", (report(python, &answer.report())?,))
}
