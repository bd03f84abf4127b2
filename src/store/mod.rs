//! Keys, the encrypted envelope around stored files, and atomic writes.

mod atomic;
mod envelope;
mod key;
mod kind;
mod lock;
mod position;
mod private;
mod random;

mod stored;

pub(crate) use crate::sections::Sections;
pub(crate) use atomic::AtomicFile;
pub(crate) use envelope::{Version, open, read_file, version_of, wrap};
#[cfg(fuzzing)]
pub(crate) use envelope::{open_bytes, wrap_bytes};
pub use key::Key;
pub use kind::FileKind;
pub(crate) use kind::IDENTITY_LABEL;
pub(crate) use lock::Lock;
pub(crate) use private::require_private;
pub(crate) use random::random_bytes;
pub(crate) use stored::{Provenance, Stored};

#[cfg(feature = "kafka")]
pub(crate) use position::{Layout, PayloadFormat};
pub(crate) use position::{Position, Stand};
