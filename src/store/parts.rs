//! What every kind of file keeps about the runs that were merged into it.

use std::collections::BTreeSet;

use crate::error::{Error, ErrorKind, Result};

/// Each run has a random name.
pub(crate) fn add_parts(ours: &mut BTreeSet<[u8; 16]>, theirs: &BTreeSet<[u8; 16]>) -> Result<()> {
    if !ours.is_disjoint(theirs) {
        return Err(Error::new(
            ErrorKind::Incompatible,
            "the same part is in two of the files, and would count twice; give each part once",
        ));
    }
    ours.extend(theirs);
    Ok(())
}

/// Only the first are kept, so that merging cannot grow a file without end.
pub(crate) fn add_warnings(ours: &mut Vec<String>, theirs: &[String]) {
    const MOST: usize = 100;
    ours.extend_from_slice(theirs);
    if ours.len() > MOST {
        ours.truncate(MOST);
        ours.push("there are more warnings; inspect the parts".into());
    }
}
