//! Keys, the encrypted envelope around stored files, and atomic writes.

mod atomic;
mod envelope;
mod key;

pub(crate) use atomic::AtomicFile;
pub(crate) use envelope::{Kind, open, read_file, wrap};
pub use key::Key;
pub(crate) use key::random_bytes;
