//! Sketches and their questions.

use std::path::PathBuf;

use flowseal::{Curve, Norm, Sketcher, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::Key;
use crate::convert::{Given, answer, options, raised};
use crate::data::{Data, read};

#[pyclass(frozen, module = "flowseal._native")]
pub struct Sketch(flowseal::Sketch);

#[pymethods]
impl Sketch {
    #[staticmethod]
    fn make(python: Python, key: &Key, by: String, data: Vec<Py<Data>>, given: Given) -> PyResult<Self> {
        let options = options::<Sketcher>(given)?;
        read(python, &data, &options, |inputs| options.apply(Sketcher::new(&key.0, by))?.sketch(inputs).map(Self))
    }

    #[staticmethod]
    fn load(python: Python, path: PathBuf, key: &Key) -> PyResult<Self> {
        python.detach(|| flowseal::Sketch::load(path, &key.0)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8], key: &Key) -> PyResult<Self> {
        flowseal::Sketch::from_bytes(bytes, &key.0).map(Self).map_err(raised)
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        self.0.to_bytes().map_err(raised)
    }

    fn save(&self, python: Python, path: PathBuf, force: bool) -> PyResult<()> {
        python.detach(|| if force { self.0.save_forced(path) } else { self.0.save(path) }).map_err(raised)
    }

    /// With `as_one`, the sum is a single new part, and does not keep the name of each.
    fn merge(&self, python: Python, others: Vec<Py<Self>>, as_one: bool) -> PyResult<Self> {
        let mut sum = self.0.clone();
        let add = || -> flowseal::Result<()> {
            sum.merge_all(others.iter().map(|other| &other.get().0))?;
            if as_one {
                sum.rename()?;
            }
            Ok(())
        };
        python.detach(add).map_err(raised)?;
        Ok(Self(sum))
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().into()
    }

    fn rows(&self) -> u64 {
        self.0.info().rows
    }

    /// `values` are text, which is parsed as the key's types; `None` is NULL.
    fn ask<'py>(
        &self,
        python: Python<'py>,
        question: &str,
        values: Vec<Option<String>>,
        numbers: Vec<f64>,
        other: Option<&Self>,
        last: Option<&str>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut ask = self.0.ask();
        if let Some(last) = last {
            ask = ask.last(last.parse::<flowseal::Window>().map_err(raised)?);
        }
        let values = Vec::from_iter(values.into_iter().map(|text| text.map_or(Value::Null, Value::Text)));
        let norm = |norm| other.map_or_else(|| ask.norm(norm), |other| ask.distance(&other.0, norm));
        let asked = match (question, &values[..], &numbers[..], other) {
            ("count", key, ..) => ask.count(key),
            ("top", _, &[count], _) => ask.top(count as usize),
            ("heavy", _, &[share], _) => ask.heavy(share),
            ("range", [from, to], ..) => ask.range(from, to),
            ("quantiles", _, shares, _) => ask.quantiles(shares),
            ("key_quantiles", _, shares, _) => ask.key_quantiles(shares),
            ("prefixes", _, &[share], _) => ask.prefixes(share),
            ("join", .., Some(other)) => ask.join(&other.0),
            ("join", ..) => ask.self_join(),
            ("changes", _, &[count], Some(other)) => ask.changes(&other.0, count as usize),
            ("distinct", ..) => ask.distinct(),
            ("rarity", _, &[times], _) => ask.rarity(times as u64),
            ("similarity", .., Some(other)) => ask.similarity(&other.0),
            ("frequent", _, &[share], _) => ask.frequent(share),
            ("sum", [Value::Text(condition)], ..) => ask.sum(condition),
            ("L1", ..) => norm(Norm::L1),
            ("L2", ..) => norm(Norm::L2),
            ("F2", ..) => norm(Norm::F2),
            ("shape", _, &[buckets], _) => ask.shape(Curve::Histogram(buckets as usize)),
            _ => return Err(PyValueError::new_err(format!("there is no question {question:?} with these arguments"))),
        };
        answer(python, &asked.map_err(raised)?)
    }
}
