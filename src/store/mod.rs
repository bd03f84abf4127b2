//! Keys, the encrypted envelope around stored files, and atomic writes.

mod atomic;
mod chain;
mod envelope;
mod key;
mod kind;
mod lock;
mod log_positions;
mod origin;
mod paths;
mod position;
mod private;
mod random;
mod replacing;
mod stored;
mod stored_file;

pub(crate) use crate::sections::Sections;
pub(crate) use atomic::AtomicFile;
pub(crate) use chain::Chain;
pub(crate) use envelope::{open, read_envelope, read_file, wrap};
#[cfg(fuzzing)]
pub(crate) use envelope::{open_bytes, wrap_bytes};
pub use key::Key;
pub use kind::FileKind;
pub(crate) use kind::{IDENTITY_LABEL, Version, is_chain, version_of};
pub(crate) use lock::Lock;
pub(crate) use log_positions::Positions;
pub(crate) use origin::feeds::{Feed, Feeds, overlaps};
pub(crate) use origin::guessed_rates::{GuessedRates, RateReader};
pub(crate) use origin::log::{CodedKey, LogOrigin, RowSample};
pub(crate) use origin::rate_history::{
    AssumedRate, LONGEST_REPEAT, MOST_RATE_ENTRIES, RateGuess, RateHistory, RateSubject, StatedRate,
};
pub(crate) use origin::recent::{CommitRun, KeptCommit, Oldest, Recent};
pub(crate) use origin::repeats::{
    ColumnMemory, LogMemory, NO_PARTITION, NewRows, OldRows, PartitionMemory, Repeats, Truncation, UniqueMemory,
    made_otherwise,
};
pub(crate) use origin::slot::{Premises, SlotPosition, Storage};
pub(crate) use origin::totals_rows::TotalsRows;
pub(crate) use origin::trail::{Landmark, Trail};
pub(crate) use paths::{destination, folder_of, hidden_beside, is_written_directly};
pub(crate) use private::{has_trusted_owner, require_private};
pub(crate) use random::random_bytes;
pub(crate) use replacing::{is_chain_file, require_same_sort};
pub(crate) use stored::{Extent, Provenance, Stored};
pub(crate) use stored_file::StoredFile;

pub(crate) use position::{Layout, PayloadFormat, Position, Stand};
