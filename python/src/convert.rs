//! Errors, values and reports as Python objects.

use flowseal::{Answer, Error, TimeRange, Value, Verdict, WrongGroup};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

/// An option's name on the command line, and its value.
pub type Options = Vec<(String, String)>;

pub fn configured<B>(
    builder: B,
    options: &Options,
    set: impl Fn(B, &str, &str) -> flowseal::Result<B>,
) -> flowseal::Result<B> {
    options.iter().try_fold(builder, |builder, (name, value)| set(builder, name, value))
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

fn named<'py>(python: Python<'py>, names: &[String], values: &[Value]) -> PyResult<Bound<'py, PyAny>> {
    let pairs = names.iter().zip(values).map(|(name, own)| Ok((name, value(python, own)?)));
    pyo3::types::IntoPyDict::into_py_dict(pairs.collect::<PyResult<Vec<_>>>()?, python).map(Bound::into_any)
}

fn time<'py>(python: Python<'py>, range: Option<&TimeRange>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let made = |range: &TimeRange| {
        make(python, "TimeRange", (value(python, &range.start)?, value(python, &range.end)?, range.end_included))
    };
    range.map(made).transpose()
}

pub fn verdict<'py>(python: Python<'py>, verdict: &Verdict) -> PyResult<Bound<'py, PyAny>> {
    let side = |values: &Option<Vec<Value>>| {
        values.as_ref().map(|values| named(python, &verdict.aggregates, values)).transpose()
    };
    let group = |group: &WrongGroup| {
        let key = named(python, &verdict.keys, &group.key)?;
        make(
            python,
            "WrongGroup",
            (group.fault.to_string(), key, side(&group.claimed)?, side(&group.actual)?, group.key_is_whole),
        )
    };
    let count = verdict
        .wrong_count
        .map(|count| make(python, "Count", (count.estimate, count.lower, count.upper)))
        .transpose()?;
    let groups = verdict.groups.iter().map(group).collect::<PyResult<Vec<_>>>()?;
    let Verdict { ok, exact, reasons, bound, groups_complete, sql, rows, notes, warnings, .. } = verdict;
    let time = time(python, verdict.time.as_ref())?;
    make(
        python,
        "Verdict",
        (ok, exact, reasons, bound, groups, groups_complete, count, sql, time, rows, notes, warnings),
    )
}

pub fn answer<'py>(python: Python<'py>, answer: &Answer) -> PyResult<Bound<'py, PyAny>> {
    let row = |row: &flowseal::Estimate| {
        let [estimate, lower, upper] = [&row.estimate, &row.lower, &row.upper].map(|number| value(python, number));
        make(python, "Estimate", (named(python, &answer.columns, &row.key)?, estimate?, lower?, upper?))
    };
    let (rows, total) = (answer.rows.iter().map(row).collect::<PyResult<Vec<_>>>()?, value(python, &answer.total)?);
    let unlisted = answer.unlisted.as_ref().map(|most| value(python, most)).transpose()?;
    make(
        python,
        "Answer",
        (rows, answer.confidence, total, time(python, answer.time.as_ref())?, unlisted, &answer.notes),
    )
}
