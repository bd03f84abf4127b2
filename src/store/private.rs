//! Who may have access to a file that holds a secret.
//!
//! The rule is libpq's for private keys. A file that root owns may be read by its group, which is how systemd hands a
//! credential to a service. Any other file is for its owner alone.

use std::path::Path;

use crate::error::Result;

/// Refuses a secret's file that others can read or write. `what` comes before the path in the message.
///
/// A pipe passes, since it stores nothing. So does a file that is not there, for which opening it has better words.
#[cfg(unix)]
pub(crate) fn require_private(path: &Path, what: &str) -> Result<()> {
    use std::os::unix::fs::MetadataExt;

    use crate::error::{Error, ErrorKind, printable};

    let Ok(found) = path.metadata() else { return Ok(()) };
    let forbidden = if found.uid() == 0 { 0o037 } else { 0o077 };
    // A file without a name, as a shell makes for a here-document, cannot be opened by others.
    let is_stored = found.is_file() && found.nlink() > 0;
    if !is_stored || found.mode() & forbidden == 0 {
        return Ok(());
    }
    let name = printable(&path.to_string_lossy());
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    let word = if is_plain { name.clone() } else { format!("'{}'", name.replace('\'', r"'\''")) };
    let mode = found.mode() & 0o777;
    let message = format!("other users have access to {what} {name} (mode {mode:04o}); run `chmod 600 {word}`");
    Err(Error::new(ErrorKind::Key, message))
}

/// Other systems have no such modes.
#[cfg(not(unix))]
pub(crate) fn require_private(_: &Path, _: &str) -> Result<()> {
    Ok(())
}

/// Whether a file is this user's or root's. Others may be able to write in its folder too.
#[cfg(unix)]
pub(crate) fn has_trusted_owner(file: &std::fs::Metadata) -> bool {
    let owner = std::os::unix::fs::MetadataExt::uid(file);
    owner == 0 || owner == rustix::process::geteuid().as_raw()
}

#[cfg(not(unix))]
pub(crate) fn has_trusted_owner(_: &std::fs::Metadata) -> bool {
    true
}
