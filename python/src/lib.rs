//! `flowseal._native`: the library with Python's types. The package's own modules give it its face.

mod audit;
mod convert;
mod copies;
mod data;
mod seals;
mod sketches;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::convert::raised;

#[pyclass(frozen, module = "flowseal._native")]
struct Key(flowseal::Key);

#[pymethods]
impl Key {
    #[staticmethod]
    fn generate() -> PyResult<Self> {
        flowseal::Key::generate().map(Self).map_err(raised)
    }

    #[staticmethod]
    fn from_bytes(secret: [u8; 32]) -> Self {
        Self(flowseal::Key::from_bytes(secret))
    }

    #[staticmethod]
    fn load(path: Option<PathBuf>) -> PyResult<Self> {
        path.map_or_else(flowseal::Key::default_path, Ok).and_then(flowseal::Key::load).map(Self).map_err(raised)
    }

    /// Makes the default key if there is none, and then returns its path.
    #[staticmethod]
    fn create_default() -> PyResult<Option<PathBuf>> {
        flowseal::Key::create_default().map_err(raised)
    }

    fn save_new(&self, path: PathBuf) -> PyResult<()> {
        self.0.save_new(path).map_err(raised)
    }

    fn id(&self) -> String {
        self.0.id()
    }

    fn secret(&self) -> &[u8] {
        flowseal::options::secret(&self.0)
    }
}

/// Gives a driver that is still loading some time to finish, since its exit handlers could crash before that.
#[pyfunction]
fn wait_for_driver() {
    let deadline = Instant::now() + Duration::from_secs(10);
    while flowseal::Device::is_opening() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::Key;
    #[pymodule_export]
    use super::audit::audit;
    #[pymodule_export]
    use super::copies::{compare, compare_tables, mend_copy};
    #[pymodule_export]
    use super::data::Data;
    #[pymodule_export]
    use super::seals::{Seal, repeated};
    #[pymodule_export]
    use super::sketches::Sketch;
    #[pymodule_export]
    use super::wait_for_driver;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
