//! Calling into the Arrow crates.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, Result, quoted};
use crate::source::bytes::STORE_FAILED;

/// Runs a call into the Arrow crates, which answer some damaged files with a panic.
pub(super) fn guarded<T, E: ToString>(name: &str, call: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string(),
        Err(panic) => {
            match panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied()) {
                Some(text) if is_unsupported(text) => text.into(),
                _ => "its structure is inconsistent".into(),
            }
        }
    };

    if let Some(start) = cause.find(STORE_FAILED) {
        return Err(Error::io(format_args!("read {name}"), std::io::Error::other(&cause[start..])));
    }
    if is_unsupported(&cause) {
        return Err(Error::input(format!(
            "{name} has something that flowseal cannot read: {}; export only the query's columns, \
             in common types and compression",
            quoted(cause)
        )));
    }
    if cause.contains("and the limit is") {
        return Err(Error::input(format!("{name}: {}; write it with smaller pages or batches", quoted(cause))));
    }
    Err(Error::input(format!("{name} is cut short or damaged: {}; copy or export it again", quoted(cause))))
}

/// The crates tell what they lack from what is broken only in words.
fn is_unsupported(cause: &str) -> bool {
    let cause = cause.to_ascii_lowercase();
    [
        "nyi",
        "not supported",
        "unsupported",
        "not yet implemented",
        "not implemented",
        "disabled feature",
        "endianness",
        "encrypted",
    ]
    .iter()
    .any(|words| cause.contains(words))
}
