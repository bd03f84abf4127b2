//! Seals, and the steps of a verification that is spread over a cluster.

use std::path::PathBuf;

use flowseal::options::Partial;
use flowseal::report::ToReport;
use flowseal::{Output, Sealer, TableFormat, Verifier};
use pyo3::prelude::*;

use crate::Key;
use crate::convert::{Given, options, raised, report, verdict};
use crate::data::{Data, read, read_one};

#[pyclass(frozen, module = "flowseal._native")]
pub struct Seal(flowseal::Seal);

type Report<'py> = PyResult<Bound<'py, PyAny>>;

#[pymethods]
impl Seal {
    #[staticmethod]
    fn make(python: Python, key: &Key, data: Vec<Py<Data>>, tables: Vec<String>, given: Given) -> PyResult<Self> {
        let options = options::<Sealer>(given)?;
        read(python, &data, &options, |mut inputs| {
            // The first inputs are the tables.
            let mut sealer = Sealer::new(&key.0);
            for (name, rows) in tables.iter().zip(inputs.drain(..tables.len())) {
                sealer = sealer.table(name, rows)?;
            }
            options.apply(sealer)?.seal(inputs).map(Self)
        })
    }

    #[staticmethod]
    fn load(python: Python, path: PathBuf, key: &Key) -> PyResult<Self> {
        python.detach(|| flowseal::Seal::load(path, &key.0)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8], key: &Key) -> PyResult<Self> {
        flowseal::Seal::from_bytes(bytes, &key.0).map(Self).map_err(raised)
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
        let add_all = || -> flowseal::Result<()> {
            for other in &others {
                sum.merge(&other.get().0)?;
                if as_one {
                    sum.rename()?;
                }
            }
            Ok(())
        };
        python.detach(add_all).map_err(raised)?;
        Ok(Self(sum))
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().into()
    }

    /// All that `flowseal inspect` shows.
    fn describe<'py>(&self, python: Python<'py>) -> Report<'py> {
        report(python, &self.0.info().report())
    }

    fn verify<'py>(
        &self,
        python: Python<'py>,
        result: Option<Py<Data>>,
        witnesses: Vec<Py<Data>>,
        given: Given,
    ) -> Report<'py> {
        let options = options::<Verifier>(given)?;
        let has_result = result.is_some();
        let data = Vec::from_iter(result.into_iter().chain(witnesses));
        let checked = read(python, &data, &options, |inputs| {
            let mut inputs = inputs.into_iter();
            let result = if has_result { inputs.next() } else { None };
            options.apply(self.0.verifier())?.check(result, inputs.collect(), None)
        });
        verdict(python, &checked?)
    }

    /// Whether it was written, the witness's verdict, and without a path the answer as an Arrow file.
    fn answer<'py>(
        &self,
        python: Python<'py>,
        witnesses: Vec<Py<Data>>,
        path: Option<PathBuf>,
        given: Given,
    ) -> PyResult<(bool, Bound<'py, PyAny>, Vec<u8>)> {
        let options = options::<Verifier>(given)?;
        let mut bytes = Vec::new();
        let found = read(python, &witnesses, &options, |inputs| {
            let output = path.map_or_else(|| Output::writer(&mut bytes).format(TableFormat::Arrow), Output::path);
            options.apply(self.0.verifier())?.answer_from_all(inputs, output)
        })?;
        Ok((found.exact, verdict(python, &found)?, bytes))
    }

    /// Whether it was mended, the verdict, and without a path the mended result as an Arrow file.
    fn repair<'py>(
        &self,
        python: Python<'py>,
        result: Py<Data>,
        path: Option<PathBuf>,
        given: Given,
    ) -> PyResult<(bool, Bound<'py, PyAny>, Vec<u8>)> {
        let options = options::<Verifier>(given)?;
        let mut bytes = Vec::new();
        let repair = read_one(python, result, &options, |input| {
            let output = path.map_or_else(|| Output::writer(&mut bytes).format(TableFormat::Arrow), Output::path);
            options.apply(self.0.verifier())?.repair(input, output)
        })?;
        Ok((repair.written, verdict(python, &repair.verdict)?, bytes))
    }

    /// What some rows of a result claim, and the digests of their keys in so many buckets.
    fn claim(&self, python: Python, rows: Py<Data>, buckets: usize, given: Given) -> PyResult<(Vec<u8>, Vec<Vec<u8>>)> {
        let options = options::<Verifier>(given)?;
        read_one(python, rows, &options, |input| {
            let (partial, digests) = options.apply(self.0.verifier())?.claim(input)?;
            let mut split = vec![Vec::new(); buckets];
            for digest in digests {
                split[(digest >> 32) as usize % buckets].extend(digest.to_le_bytes());
            }
            Ok((partial.to_bytes(&self.0)?, split))
        })
    }

    fn add_claims(&self, claims: Vec<Vec<u8>>, suspects: Vec<u64>) -> PyResult<Vec<u8>> {
        Partial::sum(&self.0, &claims, suspects).and_then(|sum| sum.to_bytes(&self.0)).map_err(raised)
    }

    /// The positions of the rows whose keys have these digests, which rise.
    fn find(&self, python: Python, rows: Py<Data>, wanted: Vec<u64>, given: Given) -> PyResult<Vec<usize>> {
        let options = options::<Verifier>(given)?;
        let digests = read_one(python, rows, &options, |input| options.apply(self.0.verifier())?.digests(input))?;
        Ok((0..digests.len()).filter(|&row| wanted.binary_search(&digests[row]).is_ok()).collect())
    }

    /// `fetch` is given digests, and returns all rows of the result that have them.
    fn conclude<'py>(
        &self,
        python: Python<'py>,
        claims: Vec<Vec<u8>>,
        fetch: Bound<'py, PyAny>,
        given: Given,
    ) -> Report<'py> {
        let options = options::<Verifier>(given)?;
        let failure = std::cell::Cell::new(None);
        let interrupt = crate::data::Interrupt::default();
        let rows = |wanted: Vec<u64>| {
            let fetched = fetch.call1((wanted,)).and_then(|data| data.cast::<Data>()?.get().input(&interrupt));
            fetched.map_err(|error| failure.set(Some(error))).ok()
        };
        let found = Partial::sum(&self.0, &claims, Vec::new())
            .and_then(|sum| options.apply(self.0.verifier())?.conclude(sum, rows));
        verdict(python, &found.map_err(|error| failure.take().unwrap_or_else(|| raised(error)))?)
    }
}

/// The digests that occur more than once in a bucket.
#[pyfunction]
pub fn repeated(python: Python, bucket: &[u8]) -> Vec<u64> {
    python.detach(|| {
        let mut digests = Vec::from_iter(bucket.as_chunks().0.iter().copied().map(u64::from_le_bytes));
        digests.sort_unstable();
        digests.chunk_by(u64::eq).filter(|run| run.len() > 1).map(|run| run[0]).collect()
    })
}
