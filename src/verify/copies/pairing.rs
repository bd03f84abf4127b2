//! Which comparison suits two files: that of two tables, of a seal with a table, or of two seals.

use std::path::Path;

use super::outcome::TableDiff;
use crate::error::Result;
use crate::seal::Seal;
use crate::store::FileKind;
use crate::verify::diff::Diff;
use crate::verify::verifier::Verifier;

/// What the two sides of a comparison are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing<'p> {
    /// They are for [`Comparer::compare`](crate::Comparer::compare).
    Tables,
    /// They are for [`Verifier::compare_rows`].
    SealAndTable,
    /// They are for [`Verifier::compare_seal`].
    Seals {
        /// The file of the second seal.
        second: &'p Path,
    },
    /// They must be swapped, since a seal is always the first side.
    TableAndSeal,
}

fn is_sealed(path: &Path) -> bool {
    FileKind::of_file(path).is_some()
}

fn is_pipe(path: &Path) -> bool {
    path.exists() && !path.is_file() && !path.is_dir()
}

impl<'p> Pairing<'p> {
    /// Looks at the start of each file. `second` is `None` where that side has no path.
    ///
    /// A pipe cannot be looked into. If `pipes_may_be_seals`, one that follows a seal or another pipe is taken for a
    /// seal. A pipe that comes before a seal always is.
    pub fn of(first: &Path, second: Option<&'p Path>, pipes_may_be_seals: bool) -> Self {
        let first_is_sealed = is_sealed(first);
        let first_may_be_sealed = first_is_sealed || is_pipe(first);
        let takes_pipe_for_seal = first_may_be_sealed && pipes_may_be_seals;
        let sealed_second = second.filter(|path| is_sealed(path) || (takes_pipe_for_seal && is_pipe(path)));
        match sealed_second {
            Some(second) if first_may_be_sealed => Self::Seals { second },
            Some(_) if first.exists() => Self::TableAndSeal,
            None if first_is_sealed => Self::SealAndTable,
            _ => Self::Tables,
        }
    }
}

/// How two sealed streams differ.
#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "a comparison has one")]
pub enum SealDiff {
    /// The seals list rows that have identifiers.
    Rows(TableDiff),
    /// The seals are of any other query.
    Groups(Diff),
}

impl Verifier<'_> {
    /// Compares two sealed streams: by their rows if the seals were made with identifiers, and else by their groups.
    pub fn compare_seal(&self, other: &Seal) -> Result<SealDiff> {
        if self.has_identifiers() {
            self.diff_rows(other).map(SealDiff::Rows)
        } else {
            self.diff(other).map(SealDiff::Groups)
        }
    }
}
