//! Paths and Arrow streams as inputs.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::ArrowError;
use flowseal::Input;
use flowseal::options::{Options, interruptible};
use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::convert::raised;

enum Source {
    Path(PathBuf),
    /// With the rows by which its text columns are typed, if not its own first.
    Stream(Box<dyn RecordBatchReader + Send>, Option<RecordBatch>),
}

/// Something that can be read once, without the GIL.
#[pyclass(frozen, module = "flowseal._native")]
pub struct Data(Mutex<Option<(Source, String)>>);

#[allow(unsafe_code)]
fn stream_of(object: &Bound<PyAny>) -> PyResult<RecordBatchStreamReader> {
    let capsule = object.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: by Arrow's C API, a capsule of that name holds such a stream. This moves it out, and
    // leaves one that is marked as released.
    unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) }.map_err(unreadable)
}

fn unreadable(cause: ArrowError) -> PyErr {
    crate::convert::exception("Input", format!("cannot read the Arrow stream: {cause}"))
}

/// Takes the GIL now and then, so that Ctrl-C can end a long stream.
fn watched(batch: Result<RecordBatch, ArrowError>, checked: &mut Instant) -> PyResult<RecordBatch> {
    if checked.elapsed().as_millis() > 200 {
        *checked = Instant::now();
        Python::attach(|python| python.check_signals())?;
    }
    // An exception in the producer crosses Arrow's interface only as text.
    batch.map_err(|cause| {
        if cause.to_string().contains("KeyboardInterrupt") {
            PyKeyboardInterrupt::new_err(())
        } else {
            unreadable(cause)
        }
    })
}

/// Where the exception that stopped an input is left, to be raised in place of the library's error.
pub type Interrupt = Arc<Mutex<Option<PyErr>>>;

/// Lets Ctrl-C end a wait for a server.
fn heeding_signals<'a>(input: Input<'a>, interrupt: Interrupt) -> Input<'a> {
    let checked = Mutex::new(Instant::now());
    interruptible(input, move || {
        let (Ok(mut checked), Ok(mut exception)) = (checked.lock(), interrupt.lock()) else { return true };
        if exception.is_none() && checked.elapsed().as_millis() > 200 {
            *checked = Instant::now();
            *exception = Python::attach(|python| python.check_signals()).err();
        }
        exception.is_some()
    })
}

#[pymethods]
impl Data {
    #[staticmethod]
    fn path(path: PathBuf) -> Self {
        Self(Mutex::new(Some((Source::Path(path), String::new()))))
    }

    #[staticmethod]
    fn stream(object: &Bound<PyAny>, name: String, sample: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let first = |mut rows: RecordBatchStreamReader| {
            rows.next().unwrap_or_else(|| Ok(RecordBatch::new_empty(rows.schema())))
        };
        let sample = sample.map(stream_of).transpose()?.map(first).transpose().map_err(unreadable)?;
        Ok(Self(Mutex::new(Some((Source::Stream(Box::new(stream_of(object)?), sample), name)))))
    }

    /// Reads the stream to its end at once, for a producer that can have only one open.
    #[staticmethod]
    fn held(object: &Bound<PyAny>, name: String) -> PyResult<Self> {
        let (reader, mut checked) = (stream_of(object)?, Instant::now());
        let schema = reader.schema();
        let batches: PyResult<Vec<_>> =
            object.py().detach(|| reader.map(|batch| watched(batch, &mut checked)).collect());
        let reader = RecordBatchIterator::new(batches?.into_iter().map(Ok), schema);
        Ok(Self(Mutex::new(Some((Source::Stream(Box::new(reader), None), name)))))
    }
}

impl Data {
    /// Needs no GIL. If the stream stops, the exception to raise is left in `interrupt`.
    pub fn input<'a>(&self, interrupt: &'a Interrupt) -> PyResult<Input<'a>> {
        let taken = self.0.lock().ok().and_then(|mut source| source.take());
        match taken.ok_or_else(|| PyValueError::new_err("this data has been read already"))? {
            (Source::Path(path), _) => Ok(heeding_signals(Input::path(path), interrupt.clone())),
            (Source::Stream(reader, sample), name) => {
                let (schema, mut checked) = (reader.schema(), Instant::now());
                let batches = reader.map(move |batch| {
                    watched(batch, &mut checked).map_err(|failure| {
                        interrupt
                            .lock()
                            .into_iter()
                            .zip([failure])
                            .for_each(|(mut kept, failure)| *kept = Some(failure));
                        ArrowError::ExternalError("stopped".into())
                    })
                });
                Ok(flowseal::options::arrow(RecordBatchIterator::new(batches, schema), sample).named(&name))
            }
        }
    }
}

/// Runs `work` on the inputs with the GIL released.
pub fn read<T: Send>(
    python: Python,
    data: &[Py<Data>],
    options: &Options,
    work: impl FnOnce(Vec<Input>) -> flowseal::Result<T> + Send,
) -> PyResult<T> {
    python.detach(|| {
        let interrupt = Interrupt::default();
        let outcome = work(
            data.iter()
                .map(|data| options.apply(data.get().input(&interrupt)?).map_err(raised))
                .collect::<PyResult<_>>()?,
        );
        interrupt.lock().ok().and_then(|mut kept| kept.take()).map_or(outcome.map_err(raised), Err)
    })
}

pub fn read_one<T: Send>(
    python: Python,
    data: Py<Data>,
    options: &Options,
    work: impl FnOnce(Input) -> flowseal::Result<T> + Send,
) -> PyResult<T> {
    read(python, &[data], options, |mut inputs| work(inputs.remove(0)))
}
